//! E4: raises and their ends cross every chain of loss-free links in time.

use std::time::Duration;

use super::{
    Property, Verdict,
    ledger::{Fact, FactId, Facts},
    lists::Lists,
    scene::Scene,
};
use crate::vocabulary::Priority;

pub(super) const SPREAD: Duration = Duration::from_secs(2);
const START_UP: Duration = Duration::from_secs(1);

pub(super) fn check(scene: &Scene, lists: &Lists, verdict: &mut Verdict<'_>) {
    for (id, fact) in lists.ledger().facts().iter().enumerate() {
        if scene.now <= fact.at + START_UP {
            break;
        }
        if let Some((priority, _)) = fact.raises {
            check_press(id, fact, scene, lists, verdict);
            check_end(id, priority, scene, lists, verdict);
        }
    }
}

fn check_press(id: FactId, press: &Fact, scene: &Scene, lists: &Lists, verdict: &mut Verdict<'_>) {
    let Some((priority, _)) = press.raises.filter(|&(_, lapses_at)| scene.now < lapses_at) else { return };
    let line_of = |member| lists.lines(member).iter().find(|line| (line.user, line.priority) == (press.by, priority));
    let shown_since = |member| line_of(member).filter(|line| line.press == id).map(|line| line.since);
    if scene.everyone().all(|member| shown_since(member).is_none()) {
        return;
    }
    let is_for = |member: usize| {
        let is_over = (lists.seen_over(member) | lists.ledger().may_be_ended_for(member)).has(id);
        scene.members[member].on_since.is_some() && !is_over
    };
    // One who showed it and has lost it has broken E2, not this.
    let is_behind = |&member: &usize| {
        !lists.seen(member).has(id) && line_of(member).is_none_or(|line| line.press < id) && is_for(member)
    };
    let behind: Vec<_> = scene.everyone().filter(is_behind).collect();
    if behind.is_empty() {
        return;
    }

    let waves = waves(Facts::only(id), scene, lists, shown_since, is_for);
    for member in behind {
        let started = scene.members[member].on_since.unwrap_or_default();
        let could_answer = |holder| {
            shown_since(holder).is_some_and(|since| since <= started) && scene.is_two_way_since(holder, member, started)
        };
        let property = if scene.now > started + START_UP && scene.everyone().any(could_answer) {
            Property::ReachesStarters
        } else if waves[member].is_some_and(|wave| scene.now > wave + SPREAD) {
            Property::Spreads
        } else {
            continue;
        };
        // The call is of the right type, or was until a moment ago, and only the list is short.
        let is_type_right = lists.level(member) >= priority || scene.now <= lists.level_since(member) + SPREAD;
        verdict.breaks(if is_type_right { Property::TellsTheTruth } else { property }, member);
    }
}

/// That a press is over is one piece of news, however many users have ended it.
fn check_end(press: FactId, priority: Priority, scene: &Scene, lists: &Lists, verdict: &mut Verdict<'_>) {
    // One who saw it end and shows it again has broken E3, not this.
    let is_behind = |member: usize| (lists.shown(member) - lists.seen_over(member)).has(press);
    if !scene.everyone().any(is_behind) {
        return;
    }
    let is_a_renewal = |fact: &Fact| fact.raises.is_some_and(|(renewed, _)| renewed == priority);
    let ends = lists.ledger().such_that(|fact| fact.must_end.has(press) && !is_a_renewal(fact));
    if ends.is_empty() {
        return;
    }
    let news = lists.ledger().such_that(|fact| fact.may_end.has(press));
    let known_since = |member| lists.saw_an_end_at(member, ends).filter(|_| !lists.shown(member).has(press));
    let waves = waves(news, scene, lists, known_since, |_| true);
    for member in scene.everyone() {
        if is_behind(member) && waves[member].is_some_and(|wave| scene.now > wave + SPREAD) {
            // Those who know of the end still hold a raise as high, so only the name is wrong.
            let holds_another = |other| known_since(other).is_some() && lists.level(other) >= priority;
            if scene.members[member].is_standard() && scene.everyone().any(holds_another) {
                verdict.breaks(Property::TellsTheTruth, member);
                continue;
            }
            verdict.breaks(Property::Spreads, member);
        }
    }
}

/// For each member, when the 2 s began in which the news had to reach it. That is when it was news
/// at the start of a whole chain, or a period after the return of a link from someone who knew it already.
fn waves(
    news: Facts,
    scene: &Scene,
    lists: &Lists,
    held_since: impl Fn(usize) -> Option<Duration>,
    passes_it_on: impl Fn(usize) -> bool,
) -> Vec<Option<Duration>> {
    let mut waves: Vec<_> = scene.everyone().map(held_since).collect();
    let mut to_visit: Vec<_> = scene.everyone().filter(|&member| waves[member].is_some()).collect();
    while let Some(from) = to_visit.pop() {
        let Some(wave) = waves[from].filter(|_| passes_it_on(from)) else { continue };
        let learned = lists.ledger().could_know_since(from, news);
        let longest_period = scene.members[from].settings.call.refresh_interval * 4 / 3;
        let raised_since = (lists.level(from) > Priority::Basic).then(|| lists.level_since(from));
        for to in scene.everyone() {
            let Some(whole) = scene.whole_since(from, to) else { continue };
            let next_word = match learned {
                Some(learned) if learned <= whole && whole > Duration::ZERO => {
                    scene.reminds_since(from, to, raised_since).map(|reminds| reminds.max(whole) + longest_period)
                }
                _ => Some(whole),
            };
            let Some(onward) = next_word.map(|word| word.max(wave)) else { continue };
            if waves[to].is_none_or(|known| onward < known) {
                waves[to] = Some(onward);
                to_visit.push(to);
            }
        }
    }
    waves
}
