//! Each press that won the floor, and how much of it each listener got.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    Member, Period, Report, Who,
    attention::{Attention, Stance},
    entry::{Call, Entry, Field, Name},
    sources::Kind,
};

/// A press of which less arrived was missed.
const HEARD: f64 = 0.5;

/// How early speech may seem to arrive, by the error in placing the logs, and how late it may really.
const EARLY_MS: f64 = 300.0;
const LATE_MS: f64 = 2000.0;

const SAME_PRESS_MS: f64 = 10.0;

/// A client tells of speech this long after its last packet, at the most.
const UNTOLD_MS: f64 = 4500.0;

/// Anyone can send under any number of names.
const MOST_TALKERS: usize = 256;

#[derive(Debug, Clone, Copy)]
pub(super) struct Access {
    pub ms: f64,
    pub has_call_setup: bool,
    pub was_queued: bool,
}

#[derive(Debug)]
pub(super) struct Press {
    pub by: Who,
    /// As its talker names it.
    pub call: Call,
    /// While its packets were leaving.
    pub period: Period,
    pub access: Option<Access>,
    /// The first release does not log how many.
    pub packets: Option<f64>,
    pub is_beacon: bool,
    /// Otherwise it is known only from those who heard it.
    pub is_talkers_own: bool,
    pub receipts: Vec<Receipt>,
}

impl Press {
    pub fn pressed_at(&self) -> f64 {
        self.period.from - self.access.map_or(0.0, |access| access.ms)
    }

    /// What is said while the floor is being won is sent too.
    fn speech_ms(&self) -> f64 {
        self.period.length() + self.access.filter(|access| !access.was_queued).map_or(0.0, |access| access.ms)
    }

    /// How many packets it had, or about.
    pub fn size(&self) -> f64 {
        self.packets.unwrap_or(self.speech_ms() / 20.0).max(1.0)
    }

    pub fn listeners(&self, have_heard: bool) -> impl Iterator<Item = Who> {
        let telling = self.receipts.iter().filter(|receipt| !receipt.is_only_its_own_capture);
        telling
            .filter(move |receipt| (receipt.share_after_repair >= HEARD) == have_heard)
            .map(|receipt| receipt.listener)
    }

    /// `None` if no log can tell.
    pub fn was_heard(&self) -> Option<bool> {
        self.listeners(true).next().map(|_| true).or(self.listeners(false).next().map(|_| false))
    }
}

#[derive(Debug)]
pub(super) struct Receipt {
    pub listener: Who,
    /// From 0 to 1.
    pub share: f64,
    /// With what came only because the talker sent it again.
    pub share_after_repair: f64,
    pub runs: Vec<Run>,
    /// Otherwise their client may not have known of the call, however good the link.
    pub was_in_call: bool,
    /// That a capture holds what it holds is no news.
    is_only_its_own_capture: bool,
}

/// Packets that reached one listener with no long hole among them.
#[derive(Debug, Clone, Copy)]
pub(super) struct Run {
    member: usize,
    pub period: Period,
    pub packets: f64,
    lost: f64,
    /// Of those lost.
    repaired: f64,
    /// How many of the talker's numbers went by between the run before and this.
    pub skipped: f64,
}

struct Heard<'a> {
    run: Run,
    talker: Option<Who>,
    call: Call,
    entry: &'a Entry,
}

/// Those whom the logs heard, whether or not their own logs are there.
pub(super) fn talkers(members: &[Member]) -> Vec<Name> {
    let entries = members.iter().flat_map(|member| &member.source.entries);
    let names: BTreeSet<_> =
        entries.filter(|it| matches!(it.kind(), "heard" | "burst")).filter_map(|it| it.name(Field::Talker)).collect();
    names.into_iter().take(MOST_TALKERS).cloned().collect()
}

pub(super) fn find(report: &Report) -> Vec<Press> {
    let attention: Vec<_> = report.members.iter().map(Attention::of).collect();
    let mut by_talker: Vec<Vec<(Press, Vec<Run>)>> = report.people.iter().map(|_| Vec::new()).collect();
    for member in report.members.iter().filter(|member| member.is_a_client()) {
        by_talker[member.who.0].extend(own_presses(member).into_iter().map(|press| (press, Vec::new())));
    }
    let sort = |presses: &mut Vec<(Press, _)>| presses.sort_by(|a, b| a.0.period.from.total_cmp(&b.0.period.from));
    by_talker.iter_mut().for_each(sort);

    let mut unclaimed = Vec::new();
    for (index, member) in report.members.iter().enumerate() {
        for heard in heard_by(report, index, member) {
            let is_logged =
                |talker| {
                    report.members.iter().zip(&attention).any(|(it, attention)| {
                        it.who == talker && it.is_a_client() && attention.covers(heard.run.period)
                    })
                };
            if !claim(report, &mut by_talker, &heard) && heard.talker.is_some_and(|talker| !is_logged(talker)) {
                unclaimed.push(heard);
            }
        }
    }
    let mut presses: Vec<_> = by_talker.into_iter().flatten().chain(presses_from(report, unclaimed)).collect();
    sort(&mut presses);
    let judge =
        |(press, runs): (Press, Vec<Run>)| Press { receipts: receipts(report, &attention, &press, &runs), ..press };
    presses.into_iter().map(judge).collect()
}

fn own_presses(member: &Member) -> Vec<Press> {
    let mut presses: Vec<Press> = Vec::new();
    let mut is_open = false;
    for (at, entry) in member.entries() {
        let (Some(call), "access" | "floor" | "spoke") = (entry.call(), entry.kind()) else { continue };
        let new = |period, access| Press {
            by: member.who,
            call: call.clone(),
            period,
            access,
            packets: None,
            is_beacon: false,
            is_talkers_own: true,
            receipts: Vec::new(),
        };
        let latest = presses.last_mut().filter(|press| press.call == call);
        match (entry.kind(), latest) {
            // When two calls merge, one press wins the floor twice.
            ("access", Some(press)) if (at - entry.amount(Field::Ms) - press.pressed_at()).abs() < SAME_PRESS_MS => {
                press.period.to = member.period().to;
                is_open = true;
            }
            ("access", _) => {
                if let Some(unfinished) = presses.last_mut().filter(|_| is_open) {
                    unfinished.period.to = at;
                }
                let (has_call_setup, was_queued) = (entry.flag(Field::CallSetup), entry.flag(Field::Queued));
                let access = Access { ms: entry.amount(Field::Ms), has_call_setup, was_queued };
                presses.push(new(Period { from: at, to: member.period().to }, Some(access)));
                is_open = true;
            }
            ("floor", Some(press)) if is_open && entry.text(Field::State) != "has-permission" => {
                press.period.to = at;
                is_open = false;
            }
            ("spoke", latest) => {
                let period = period_of(at, entry);
                // The log may have lost the press.
                let press = match latest.filter(|press| press.period.widened(EARLY_MS).contains(period.from)) {
                    Some(press) => press,
                    None => presses.push_mut(new(period, None)),
                };
                press.period.to = period.to.max(press.period.from);
                press.packets = Some(press.packets.unwrap_or_default() + entry.amount(Field::Packets));
                press.is_beacon = entry.flag(Field::Beacon);
                is_open = false;
            }
            _ => {}
        }
    }
    presses
}

fn period_of(at: f64, entry: &Entry) -> Period {
    let to = at - entry.amount(Field::AgoMs);
    Period { from: to - entry.amount(Field::SpanMs), to }
}

fn heard_by<'a>(report: &Report, index: usize, member: &'a Member) -> Vec<Heard<'a>> {
    let has_runs = member.entries_of("heard").next().is_some();
    let mut found = Vec::new();
    // When each talker was seen to begin, in each call.
    let mut starts = BTreeMap::<Call, Vec<f64>>::new();
    for (at, entry) in member.entries() {
        let (Some(call), "heard" | "burst" | "floor") = (entry.call(), entry.kind()) else { continue };
        let packets = entry.amount(Field::Packets);
        let run = match entry.kind() {
            "heard" => Run {
                member: index,
                period: period_of(at, entry),
                packets,
                lost: entry.amount(Field::Lost),
                repaired: entry.amount(Field::Repaired),
                skipped: entry.amount(Field::Skipped),
            },
            "burst" if !has_runs => {
                let period =
                    period_of_burst(at, entry.amount(Field::DurationMs), starts.entry(call.clone()).or_default());
                Run {
                    member: index,
                    period,
                    packets,
                    lost: entry.amount(Field::Recovered) + entry.amount(Field::Concealed),
                    repaired: 0.0,
                    skipped: 0.0,
                }
            }
            "floor" if !has_runs && entry.text(Field::State) == "has-no-permission" => {
                starts.entry(call).or_default().push(at);
                continue;
            }
            _ => continue,
        };
        found.push(Heard { run, talker: entry.name(Field::Talker).and_then(|name| report.who(name)), call, entry });
    }
    found
}

/// The first release tells only when a burst finished playing, which is seconds late if its release was lost.
/// It began when the floor last said so before that.
fn period_of_burst(finished: f64, duration: f64, starts: &mut Vec<f64>) -> Period {
    let latest = finished - duration;
    let earlier = starts.partition_point(|&start| start <= latest + EARLY_MS / 2.0);
    let from = starts.drain(..earlier).next_back().filter(|start| latest - start < UNTOLD_MS).unwrap_or(latest);
    Period { from, to: from + duration }
}

/// The call as the listener would name it.
fn as_heard(report: &Report, press: &Press) -> Call {
    match &press.call {
        Call::Private(_) => Call::Private(report.name(press.by).clone()),
        call => call.clone(),
    }
}

/// A capture cannot tell a group's broadcast from its call.
fn is_same_call(one: &Call, other: &Call) -> bool {
    match (one, other) {
        (Call::Group(one) | Call::Broadcast(one), Call::Group(other) | Call::Broadcast(other)) => one == other,
        _ => one == other,
    }
}

/// Gives a run to the press that it is of. Returns whether there is one.
fn claim(report: &Report, by_talker: &mut [Vec<(Press, Vec<Run>)>], heard: &Heard<'_>) -> bool {
    let run = heard.run;
    let mut candidates = Vec::new();
    for (_, presses) in
        (0..).map(Who).zip(by_talker).filter(|(who, _)| heard.talker.is_none_or(|talker| talker == *who))
    {
        let begun = presses.partition_point(|(press, _)| press.period.from <= run.period.to + EARLY_MS);
        let recent =
            presses[..begun].iter_mut().rev().take_while(|(press, _)| press.period.to + LATE_MS >= run.period.from);
        candidates.extend(recent.filter(|(press, _)| is_same_call(&as_heard(report, press), &heard.call)));
    }
    let overlap = |press: &Press| press.period.overlap(run.period);
    candidates.sort_by(|a, b| overlap(&b.0).total_cmp(&overlap(&a.0)));
    let Some((likeliest, _)) = candidates.first() else { return false };
    if run.period.length() <= likeliest.speech_ms() + 2.0 * EARLY_MS || overlap(likeliest) <= 0.0 {
        candidates[0].1.push(run);
        return true;
    }
    // The messages between two presses were lost, so they arrived as one.
    candidates.retain(|(press, _)| overlap(press) > 0.0);
    let whole: f64 = candidates.iter().map(|(press, _)| overlap(press)).sum();
    for (press, runs) in candidates {
        let share = overlap(press) / whole;
        let period = Period { from: press.period.from.max(run.period.from), to: press.period.to.min(run.period.to) };
        runs.push(Run {
            period,
            packets: run.packets * share,
            lost: run.lost * share,
            repaired: run.repaired * share,
            ..run
        });
    }
    true
}

/// The presses of talkers whose own logs are not there.
fn presses_from(report: &Report, mut heard: Vec<Heard<'_>>) -> Vec<(Press, Vec<Run>)> {
    heard.sort_by(|a, b| a.talker.cmp(&b.talker).then(a.run.period.from.total_cmp(&b.run.period.from)));
    let mut presses: Vec<(Press, Vec<Run>)> = Vec::new();
    for Heard { run, talker, call, entry } in heard {
        let Some(by) = talker else { continue };
        let listener = &report.members[run.member];
        let goes_on = |(press, _): &(Press, _)| {
            press.by == by && is_same_call(&as_heard(report, press), &call) && press.period.overlap(run.period) >= 0.0
        };
        if !presses.last().is_some_and(goes_on) {
            let call =
                if let Call::Private(_) = call { Call::Private(report.name(listener.who).clone()) } else { call };
            let (period, receipts) = (run.period, Vec::new());
            presses.push((
                Press {
                    by,
                    call,
                    period,
                    access: None,
                    packets: None,
                    is_beacon: false,
                    is_talkers_own: false,
                    receipts,
                },
                Vec::new(),
            ));
        }
        let Some((press, runs)) = presses.last_mut() else { continue };
        press.period = press.period.joined(run.period);
        press.packets = Some(press.packets.unwrap_or_default().max(run.packets + run.lost));
        press.is_beacon |= entry.flag(Field::Beacon);
        press.is_talkers_own |= listener.who == by;
        press.access =
            press.access.or(entry.number(Field::Ms).map(|ms| Access { ms, has_call_setup: false, was_queued: false }));
        runs.push(run);
    }
    presses
}

fn share_of(press: &Press, runs: &[Run], is_all_logged: bool) -> f64 {
    let arrived: f64 = runs.iter().map(|run| run.packets).sum();
    let within_runs = arrived / runs.iter().map(|run| run.packets + run.lost).sum::<f64>().max(1.0);
    let share = match press.packets {
        _ if !is_all_logged => within_runs,
        Some(sent) => arrived / sent.max(1.0),
        None => {
            // Its length is known only roughly.
            let heard_ms: f64 = runs.iter().map(|run| run.period.length()).sum();
            within_runs * if heard_ms + EARLY_MS >= press.speech_ms() { 1.0 } else { heard_ms / press.speech_ms() }
        }
    };
    // Adding zero turns the -0 of an empty sum into 0.
    share.clamp(0.0, 1.0) + 0.0
}

/// Whether its log ends while speech that it has yet to tell of may be arriving.
fn ends_while_listening(member: &Member, press: &Press) -> bool {
    let is_untold = |(at, entry): &(f64, &Entry)| {
        let tells_of_later_speech = entry.kind() == "heard" && *at > press.period.to;
        *at >= press.period.from - EARLY_MS && !tells_of_later_speech
    };
    let mut since = member.entries().rev().take_while(is_untold);
    member.period().to < press.period.to + UNTOLD_MS
        && since.any(|(_, entry)| entry.text(Field::State) == "has-no-permission")
}

fn receipts(report: &Report, attention: &[Attention<'_>], press: &Press, runs: &[Run]) -> Vec<Receipt> {
    let call = as_heard(report, press);
    let mut receipts: Vec<Receipt> = Vec::new();
    for (index, member) in report.members.iter().enumerate().filter(|(_, member)| member.who != press.by) {
        let own_runs: Vec<_> = runs.iter().filter(|run| run.member == index).copied().collect();
        let is_addressed = !matches!(&press.call, Call::Private(peer) if peer != report.name(member.who));
        let stance = attention[index].stance(&call, press.period);
        let is_listening = stance > Some(Stance::Away) && is_addressed;
        if own_runs.is_empty() && (!is_listening || ends_while_listening(member, press)) {
            continue;
        }
        let is_of_this_file = |run: &Run| report.members[run.member].source.file == member.source.file;
        let after_repair =
            |run: &Run| Run { packets: run.packets + run.repaired, lost: run.lost - run.repaired, ..*run };
        let repaired_runs: Vec<_> = own_runs.iter().map(after_repair).collect();
        let receipt = Receipt {
            listener: member.who,
            was_in_call: stance != Some(Stance::Following) || !member.is_a_client(),
            share: share_of(press, &own_runs, is_listening),
            share_after_repair: share_of(press, &repaired_runs, is_listening),
            is_only_its_own_capture: member.source.kind == Kind::Capture
                && report.name(member.who).full() == member.source.file
                && !press.is_talkers_own
                && runs.iter().all(is_of_this_file),
            runs: own_runs.into_iter().filter(|run| run.packets > 0.0).collect(),
        };
        match receipts.iter_mut().find(|other| other.listener == member.who) {
            Some(other) if other.share < receipt.share => *other = receipt,
            Some(_) => {}
            None => receipts.push(receipt),
        }
    }
    receipts
}
