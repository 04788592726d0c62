//! Each user's list of raises, held against the ledger: E2, E3 and E6.

use std::time::Duration;

use super::{
    Property, Verdict,
    asks::{Leave, asked_of_the_group, leave_to_raise},
    ledger::{Fact, FactId, Facts, Ledger},
    scene::{Focus, Member, Scene, Screen},
    spreading::SPREAD,
    turn::Turn,
};
use crate::{
    protocol::{Moment, view::View},
    vocabulary::{CallState, Command, EventKind, Priority, PrivateState, RaiseState},
    wire::{UserId, monp::Message},
};

/// The standard counts whole seconds, so a lapse that it times can be this much early.
const ROUNDING: Duration = Duration::from_secs(1);

const LAPSE_GRACE: Duration = Duration::from_secs(5);

/// One line of a user's list.
#[derive(Debug, Clone)]
pub(super) struct Line {
    pub user: usize,
    /// As it is shown, which for a standard radio may be with a URI parameter.
    name: UserId,
    pub priority: Priority,
    /// The press that it stands for.
    pub press: FactId,
    pub since: Duration,
    /// When it says that the press was, if it claims to know.
    dated: Option<Duration>,
}

#[derive(Default)]
struct List {
    lines: Vec<Line>,
    /// When the highest type on it last changed.
    level_since: Duration,
    /// The presses that have been on it.
    seen: Facts,
    /// The presses that this user has seen end or lapse.
    seen_over: Facts,
    /// The ends that this user made, or saw take effect, and when.
    ends_seen: Vec<(Facts, Duration)>,
}

pub(super) struct Lists {
    ledger: Ledger,
    lists: Vec<List>,
    /// Presses that were refused in a call of that type already.
    unlisted: Facts,
}

fn level_of(lines: &[Line]) -> Priority {
    lines.iter().map(|line| line.priority).max().unwrap_or(Priority::Basic)
}

fn lapse_time(member: &Member, priority: Priority) -> Duration {
    let call = &member.settings.call;
    if priority == Priority::Emergency { call.emergency_lapse } else { call.imminent_peril_lapse }
}

impl Lists {
    pub fn new(members: usize) -> Self {
        Self {
            ledger: Ledger::new(members),
            lists: (0..members).map(|_| List::default()).collect(),
            unlisted: Facts::default(),
        }
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn lines(&self, member: usize) -> &[Line] {
        &self.lists[member].lines
    }

    pub fn shown(&self, member: usize) -> Facts {
        self.lines(member).iter().map(|line| line.press).collect()
    }

    /// The type that this user's screen gives the call.
    pub fn level(&self, member: usize) -> Priority {
        level_of(self.lines(member))
    }

    pub fn level_since(&self, member: usize) -> Duration {
        self.lists[member].level_since
    }

    pub fn has_own_raise(&self, member: usize) -> bool {
        self.lines(member).iter().any(|line| line.user == member)
    }

    pub fn seen(&self, member: usize) -> Facts {
        self.lists[member].seen
    }

    pub fn seen_over(&self, member: usize) -> Facts {
        self.lists[member].seen_over
    }

    /// When this user made one of these ends, or saw one take effect.
    pub fn saw_an_end_at(&self, member: usize, ends: Facts) -> Option<Duration> {
        self.lists[member].ends_seen.iter().find(|(seen, _)| !(*seen & ends).is_empty()).map(|&(_, at)| at)
    }

    /// `has_asked` is whether the user has just asked for a raise. Returns the type of any press that they made.
    pub fn follow(
        &mut self,
        turn: &Turn<'_>,
        before: &Screen,
        has_asked: bool,
        scene: &Scene,
        verdict: &mut Verdict<'_>,
    ) -> Option<Priority> {
        let member = turn.member;
        if turn.power.is_some() {
            self.lists[member] = List::default();
            self.ledger.forget_everything(member);
        }
        if let Some(delivery) = turn.delivery {
            self.ledger.deliver(member, delivery, !scene.members[member].is_standard(), turn.at);
            self.move_lines_to_later_presses(turn);
        }
        if let Some(command @ (Command::Downgrade | Command::DowngradeAll)) = turn.obeyed() {
            self.downgrade(turn, command, before, scene);
        }

        let earlier = self.lists[member].lines.clone();
        // A user who has just restarted may be told of a press of their own that is no older than a new one.
        let is_merely_told = turn.delivery.is_some() && !scene.members[member].is_standard() && !turn.announces();
        let mut pressed = None;
        for event in turn.events() {
            let &EventKind::Raise { user: ref name, call_type: priority, state, age_ms, .. } = event else { continue };
            let is_live = matches!(state, RaiseState::Raised | RaiseState::Renewed);
            if is_live && *name == scene.members[member].name && age_ms == Some(0) && has_asked && !is_merely_told {
                self.press(turn, priority, scene);
                pressed = pressed.max(Some(priority));
            }
            self.lists[member].lines.retain(|line| (&line.name, line.priority) != (name, priority));
            if is_live {
                self.add_line(turn, name, priority, age_ms.map(Duration::from_millis), scene, verdict);
            }
        }
        self.follow_unlisted(turn, before, scene, verdict);
        self.check_nothing_known_to_be_over(turn, verdict);
        for line in &earlier {
            self.check_still_listed(turn, line, scene, verdict);
        }
        self.check_membership(turn, before, &earlier, scene, verdict);

        let shown = self.shown(member);
        self.lists[member].seen |= shown;
        if self.level(member) != level_of(&earlier) {
            self.lists[member].level_since = turn.at;
        }
        for _ in 0..turn.letters_sent() {
            self.ledger.post(member, shown, turn.at);
        }
        pressed
    }

    /// A press whose news was long on its way looks younger than it is. If the user has pressed again
    /// since, its line may already show an age that is right for the later press, and so never change.
    fn move_lines_to_later_presses(&mut self, turn: &Turn<'_>) {
        for index in 0..self.lines(turn.member).len() {
            let Line { user, priority, press, dated: Some(dated), .. } = self.lines(turn.member)[index] else {
                continue;
            };
            let live = self.candidates(turn.member, user, priority) - self.known_over(turn.member);
            let fits = |&later: &FactId| later > press && self.is_its_age(later, turn.at - dated, turn.at);
            if let Some(later) = live.latest_first().find(fits) {
                let line = &mut self.lists[turn.member].lines[index];
                line.press = later;
                line.since = turn.at;
            }
        }
    }

    /// A user who is refused because the call is raised already is in trouble for no less long.
    fn follow_unlisted(&mut self, turn: &Turn<'_>, before: &Screen, scene: &Scene, verdict: &mut Verdict<'_>) {
        let member = turn.member;
        let level = self.level(turn.member);
        let refused = turn.command.filter(|_| turn.obeyed().is_none());
        if let Some(priority) = refused.and_then(|command| asked_of_the_group(command, before))
            && leave_to_raise(&scene.members[member], priority) == Leave::Full
            && level >= priority
        {
            let raises = Some((priority, turn.at + lapse_time(&scene.members[member], priority)));
            let nothing = Facts::default();
            let id = self.ledger.add(Fact { by: member, at: turn.at, raises, may_end: nothing, must_end: nothing });
            self.unlisted |= Facts::only(id);
        }
        let unended = (self.unlisted & self.ledger.could_know(member)) - self.ledger.may_be_ended_for(member);
        for press in unended.latest_first().map(|id| &self.ledger.facts()[id]) {
            let is_live_here = press.by == member && Some(press.at) >= scene.members[member].on_since;
            let is_lost = |(priority, lapses_at)| level < priority && turn.at + ROUNDING < lapses_at;
            if is_live_here && press.raises.is_some_and(is_lost) && scene.screen(member).is_in_call() {
                verdict.breaks(Property::Lasts, member);
            }
        }
    }

    fn press(&mut self, turn: &Turn<'_>, priority: Priority, scene: &Scene) {
        let lapse = lapse_time(&scene.members[turn.member], priority);
        let replaced = self.ledger.presses(|user, earlier| user == turn.member && earlier <= priority);
        self.add_fact(turn, Some((priority, turn.at + lapse)), replaced);
    }

    fn downgrade(&mut self, turn: &Turn<'_>, command: &Command, before: &Screen, scene: &Scene) {
        let me = turn.member;
        let member = &scene.members[turn.member];
        let is_connected = |peer| before.private_call(peer).is_some_and(|(state, _)| state == PrivateState::InCall);
        let changes_a_raise = turn.events().any(|event| matches!(event, EventKind::Raise { .. }));
        // It may have been meant for a private call, or for a raise that is still waiting for its call.
        let has_another_use = match before.focus {
            Focus::Private(peer) => is_connected(peer) || before.shows_private_emergency(peer),
            _ => false,
        };
        if (has_another_use || before.call_state == CallState::Probing) && !changes_a_raise {
            return;
        }
        let permissions = &member.settings.permissions;
        let is_for_own_only = *command == Command::Downgrade && self.has_own_raise(me);
        let meant = self.ledger.presses(|user, priority| match priority {
            // The standard's END is for the whole call.
            _ if user == me || member.is_standard() => true,
            _ if is_for_own_only => false,
            Priority::Emergency => permissions.cancel_emergency,
            _ => permissions.cancel_imminent_peril,
        });
        self.add_fact(turn, None, meant);
    }

    fn add_fact(&mut self, turn: &Turn<'_>, raises: Option<(Priority, Duration)>, meant: Facts) {
        let may_end = meant & self.ledger.could_know(turn.member);
        let must_end = self.ledger.with_replaced(meant & self.shown(turn.member));
        let id = self.ledger.add(Fact { by: turn.member, at: turn.at, raises, may_end, must_end });
        self.lists[turn.member].ends_seen.push((Facts::only(id), turn.at));
    }

    fn known_over(&self, member: usize) -> Facts {
        self.seen_over(member) | self.ledger.known_to_be_ended_by(member)
    }

    /// The presses that a line of this member's list could stand for.
    fn candidates(&self, member: usize, user: usize, priority: Priority) -> Facts {
        self.ledger.presses(|by, of| (by, of) == (user, priority)) & (self.ledger.could_know(member) - self.unlisted)
    }

    /// Works out which press a new line stands for: by its age, or else by what its sender was showing.
    fn add_line(
        &mut self,
        turn: &Turn<'_>,
        name: &UserId,
        priority: Priority,
        age: Option<Duration>,
        scene: &Scene,
        verdict: &mut Verdict<'_>,
    ) {
        let without_parameters = name.as_str().split(';').next().unwrap_or_default();
        let Some(user) = scene.members.iter().position(|member| member.name.as_str() == without_parameters) else {
            return verdict.breaks(Property::TellsTheTruth, turn.member);
        };
        let candidates = self.candidates(turn.member, user, priority);
        let fitting = match (age, turn.delivery) {
            (Some(age), _) => candidates.latest_first().filter(|&press| self.is_its_age(press, age, turn.at)).collect(),
            (None, Some(delivery)) => candidates & self.ledger.shown_by_sender(delivery),
            (None, None) => candidates,
        };
        if candidates.is_empty() || (fitting.is_empty() && age.is_some()) {
            verdict.breaks(Property::TellsTheTruth, turn.member);
        }
        let over = self.known_over(turn.member);
        let best = [fitting - over, fitting, candidates - over, candidates].into_iter().find_map(Facts::latest);
        let name = name.clone();
        let dated = age.map(|age| turn.at.saturating_sub(age));
        let line = best.map(|press| Line { user, name, priority, press, since: turn.at, dated });
        self.lists[turn.member].lines.extend(line);
    }

    fn is_its_age(&self, press: FactId, shown: Duration, now: Duration) -> bool {
        let true_age = now - self.ledger.facts()[press].at;
        (shown..=shown + self.ledger.age_error()).contains(&true_age)
    }

    fn check_nothing_known_to_be_over(&mut self, turn: &Turn<'_>, verdict: &mut Verdict<'_>) {
        if self.lines(turn.member).is_empty() {
            return;
        }
        let over = self.known_over(turn.member);
        let is_standard = verdict.scene.members[turn.member].is_standard();
        for index in 0..self.lines(turn.member).len() {
            let Line { user, priority, press, .. } = self.lines(turn.member)[index];
            if !over.has(press) {
                continue;
            }
            // Two presses on either side of a restart can be too close to tell apart by their ages.
            let pressed_at = |press: FactId| self.ledger.facts()[press].at;
            let is_its_twin =
                |&other: &FactId| pressed_at(other).abs_diff(pressed_at(press)) <= self.ledger.age_error();
            match (self.candidates(turn.member, user, priority) - over).latest_first().find(is_its_twin) {
                Some(twin) => self.lists[turn.member].lines[index].press = twin,
                None if !is_standard => verdict.breaks(Property::StaysOver, turn.member),
                None => {}
            }
        }
    }

    /// A line may go only when its raise has lapsed, or has been ended by someone who knew of it.
    fn check_still_listed(&mut self, turn: &Turn<'_>, line: &Line, scene: &Scene, verdict: &mut Verdict<'_>) {
        let member = turn.member;
        let successor = self.lines(member).iter().find(|now| (now.user, now.priority) == (line.user, line.priority));
        if successor.is_some_and(|successor| successor.press >= line.press) {
            return;
        }
        let is_replaced_by_an_older = successor.is_some();
        let is_exact = line.dated.is_some() && !scene.members[member].is_standard();
        let has_lapsed = turn.at + if is_exact { Duration::ZERO } else { ROUNDING } >= self.ledger.lapse_of(line.press);
        let ends = self.ledger.could_know(member) & self.ledger.such_that(|fact| fact.may_end.has(line.press));
        if has_lapsed || !ends.is_empty() {
            // An end that merely may have been for this press excuses the member, but teaches it nothing.
            let was_meant = ends.latest_first().any(|end| self.ledger.facts()[end].must_end.has(line.press));
            let is_displaced = scene.members[member].is_standard() && self.level(member) >= line.priority;
            if has_lapsed || (was_meant && !is_displaced) {
                let list = &mut self.lists[member];
                list.seen_over |= self.ledger.with_replaced(Facts::only(line.press));
                list.ends_seen.push((ends, turn.at));
            }
        } else if self.level(member) < line.priority && scene.screen(member).is_in_call() {
            verdict.breaks(Property::Lasts, member);
        } else if !is_replaced_by_an_older || line.dated.is_some() {
            verdict.breaks(Property::TellsTheTruth, member);
        }
    }

    fn check_membership(
        &self,
        turn: &Turn<'_>,
        before: &Screen,
        earlier: &[Line],
        scene: &Scene,
        verdict: &mut Verdict<'_>,
    ) {
        let screen = scene.screen(turn.member);
        let lines = self.lines(turn.member);
        // On another version of IP, the call has to be looked for again.
        let has_moved = turn.events().any(|event| matches!(event, EventKind::Network { .. }));
        let is_looking_again = has_moved && screen.call_state == CallState::Probing;
        let is_out = !screen.is_in_call() && !is_looking_again;
        let is_dropped = before.is_in_call() && is_out && turn.command.is_none() && !lines.is_empty();
        let is_announced = turn.delivery.is_some_and(|delivery| matches!(delivery.message, Message::Announcement(_)));
        let is_new = |line: &Line| earlier.iter().all(|old| old.press != line.press) && line.since == turn.at;
        let is_hidden = is_announced && screen.call_state == CallState::Ignoring && lines.iter().any(is_new);
        if is_dropped || is_hidden {
            verdict.breaks(Property::KeepsMembers, turn.member);
        }
    }

    pub fn check_overstays(&self, now: Duration, verdict: &mut Verdict<'_>) {
        for (member, list) in self.lists.iter().enumerate() {
            if list.lines.iter().any(|line| now > self.ledger.lapse_of(line.press) + LAPSE_GRACE) {
                verdict.breaks(Property::Lapses, member);
            }
            // A standard radio remembers nothing, so it has the time that E8 allows to be put right.
            if list.lines.iter().any(|line| list.seen_over.has(line.press) && now > line.since + SPREAD) {
                verdict.breaks(Property::StaysOver, member);
            }
        }
    }

    /// The screen must list what the events have said, with ages that have stayed true since.
    pub fn check_view(&self, member: usize, view: &View, scene: &Scene, verdict: &mut Verdict<'_>) {
        let raises = &view.group().raises;
        let lines = self.lines(member);
        let is_true = raises.iter().all(|raise| {
            let is_its_line = |line: &&Line| line.name == raise.stamp.user && line.priority == raise.priority;
            let has_its_age = |line: &Line| {
                let mut presses = self.candidates(member, line.user, line.priority).latest_first();
                presses.any(|press| self.is_its_age(press, raise.age.on(Moment(scene.now)), scene.now))
            };
            lines.iter().find(is_its_line).is_some_and(|line| !raise.is_age_certain || has_its_age(line))
        });
        if !is_true || raises.len() != lines.len() {
            verdict.breaks(Property::TellsTheTruth, member);
        }
    }
}
