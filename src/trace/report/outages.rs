//! When nothing got from one person to another. An outage runs from the first thing that was lost to the last,
//! with nothing between them arriving, so it claims no time that was not measured.

use std::collections::BTreeSet;

use super::{
    Member, Period, Report, Who,
    alignment::Census,
    attention::{Attention, Stance},
    entry::{Call, Field},
    measures::percentile,
    presses::{Press, Receipt},
    sources::Sighting,
};

/// A shorter hole in a press is loss, and no outage.
const SHORTEST_HOLE_MS: f64 = 1000.0;

/// Nothing is known of a longer time between two losses.
const LONGEST_SILENCE_MS: f64 = 90_000.0;

/// A message arrives within this of when the link's usual delay would have it, allowing for the error in the clocks.
const SLACK_MS: f64 = 300.0;
const LONGEST_DELAY_MS: f64 = 5000.0;

/// A shorter press, lost whole, counts as one message.
const FEWEST_PACKETS: f64 = 10.0;

/// Messages alone show an outage if the link's usual loss would take so many in a row less often than this.
const CHANCE: f64 = 1e-4;

/// Even a link that loses no speech is allowed this, which makes three messages the fewest.
const LEAST_LOSS: f64 = 0.04;

/// Messages that leave together are lost together.
const SHORTEST_RUN_MS: f64 = 200.0;

#[derive(Debug, Clone, Copy)]
pub(super) struct Outage {
    pub period: Period,
    /// What last arrived before it, and first after it. The link failed and returned somewhere between.
    pub last_heard: Option<f64>,
    pub next_heard: Option<f64>,
    /// It is known only that speech was lost at some time within it.
    pub is_vague: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Loss {
    Message,
    Speech,
    /// The talker's numbers show that whole bursts went by.
    Unseen,
}

#[derive(Default)]
pub(super) struct Evidence {
    arrivals: Vec<Period>,
    losses: Vec<(Period, Loss)>,
    /// While one of the two had no network, by its own account.
    without_network: Vec<Period>,
    /// Between two runs of a talker who left no log, with how many packets are missing there.
    skips: Vec<(Period, f64)>,
    last_run: Option<f64>,
    /// Of the presses that mostly arrived, in packets.
    sent: f64,
    lost: f64,
}

impl Evidence {
    pub fn add_press(&mut self, press: &Press, receipt: &Receipt) {
        let mut unaccounted = press.period.from;
        let mut holes = Vec::new();
        for run in &receipt.runs {
            self.arrivals.push(run.period);
            holes.push(Period { from: unaccounted, to: run.period.from });
            unaccounted = unaccounted.max(run.period.to);
            if let Some(from) = self.last_run.replace(run.period.to).filter(|_| !press.is_talkers_own) {
                self.skips.push((Period { from, to: run.period.from }, run.skipped));
            }
        }
        holes.push(Period { from: unaccounted, to: press.period.to });
        // A talker may pause, and send nothing.
        let missing_ms = (1.0 - receipt.share) * press.period.length();
        holes.retain(|hole| receipt.runs.is_empty() || hole.length().min(missing_ms * 1.5) >= SHORTEST_HOLE_MS);
        if holes.is_empty() {
            self.sent += press.size();
            self.lost += press.size() * (1.0 - receipt.share);
        }
        let loss = if press.size() < FEWEST_PACKETS { Loss::Message } else { Loss::Speech };
        self.losses.extend(holes.into_iter().map(|hole| (hole, loss)));
    }

    pub fn add_round_trip(&mut self, period: Period, was_answered: bool) {
        if was_answered { self.arrivals.push(period) } else { self.losses.push((period, Loss::Speech)) }
    }

    /// What call control, floor control and RTCP show, which fills the time between presses.
    pub fn add_signalling(
        &mut self,
        report: &Report,
        from: Who,
        listener: &Member,
        attention: &Attention<'_>,
        census: &Census,
    ) {
        let reports = reports_from(report, from, listener);
        self.arrivals.extend(reports.iter().map(|&at| Period::at(at)));
        for talker in report.members_of(from).filter(|talker| talker.is_a_client()) {
            let delay = usual_delay(talker, listener);
            let is_due = |call: Call, least: Stance, at: f64| {
                let can_tell = listener.is_a_client() && !listener.source.has_dropped_any;
                let stance = attention.stance(&call, Period::at(at + delay).widened(2.0 * SLACK_MS));
                can_tell && stance >= Some(least)
            };
            self.add_messages(talker, listener, delay, census, is_due);
            for (at, entry) in talker.entries_of("reported") {
                let next = reports.get(reports.partition_point(|&arrival| arrival < at + delay - SLACK_MS));
                if !next.is_some_and(|&next| next <= at + delay + SLACK_MS)
                    && entry.call().is_some_and(|call| is_due(call, Stance::InCall, at))
                {
                    self.losses.push((Period::at(at), Loss::Message));
                }
            }
            for (one, other) in [(talker, listener), (listener, talker)] {
                let whole = other.period();
                let shared = without_network(one)
                    .into_iter()
                    .map(|it| Period { from: it.from.max(whole.from), to: it.to.min(whole.to) });
                self.without_network.extend(shared.filter(|period| period.length() >= SHORTEST_HOLE_MS));
            }
        }
    }

    fn add_messages(
        &mut self,
        talker: &Member,
        listener: &Member,
        delay: f64,
        census: &Census,
        is_due: impl Fn(Call, Stance, f64) -> bool,
    ) {
        let mut talkers_ports = BTreeSet::new();
        let mut arrived = Vec::new();
        for sent in &talker.source.sent {
            let at = talker.time(sent.t);
            let next = next_arrival(listener, sent, at + delay - SLACK_MS);
            match (next.filter(|it| listener.time(it.t) <= at + delay + SLACK_MS), &sent.audience) {
                (Some(arrival), _) => {
                    talkers_ports.extend(census.has_one_sender(sent.octets).then_some(arrival.source));
                    arrived.push((listener.time(arrival.t), arrival.source));
                }
                (None, Some(audience)) => {
                    let least = if audience.is_the_calls { Stance::InCall } else { Stance::Following };
                    if is_due(Call::Group(audience.group.clone()), least, at) {
                        self.losses.push((Period::at(at), Loss::Message));
                    }
                }
                (None, None) => {}
            }
        }
        arrived.retain(|(_, source)| talkers_ports.contains(source));
        self.arrivals.extend(arrived.into_iter().map(|(at, _)| Period::at(at)));
    }

    pub fn sort_arrivals(&mut self) {
        self.arrivals.sort_by(|a, b| a.from.total_cmp(&b.from));
        self.arrivals.dedup_by(|later, earlier| {
            let do_meet = later.from <= earlier.to;
            earlier.to = if do_meet { earlier.to.max(later.to) } else { earlier.to };
            do_meet
        });
    }

    /// The arrivals that meet a period. They must have been sorted.
    fn arrivals_in(&self, period: Period) -> &[Period] {
        let later = &self.arrivals[self.arrivals.partition_point(|it| it.to < period.from)..];
        &later[..later.partition_point(|it| it.from <= period.to)]
    }

    /// Whether anything arrived during a press, or with its floor control. They must have been sorted.
    pub fn has_arrival_near(&self, press: Period) -> bool {
        !self.arrivals_in(press.widened(SLACK_MS)).is_empty()
    }

    /// Puts them in the longest time that nothing arrived. Returns each such time, and how many packets it took.
    pub fn place_unseen_bursts(&mut self) -> Vec<(Period, f64)> {
        /// If the numbers ran faster, they began again.
        const SHORTEST_PACKET_MS: f64 = 10.0;
        self.sort_arrivals();
        let mut unseen = Vec::new();
        // Where another listener heard them, they are counted already.
        let is_explained = |period: Period| {
            self.losses.iter().any(|(lost, loss)| *loss == Loss::Speech && period.contains(lost.middle()))
        };
        for &(period, packets) in
            self.skips.iter().filter(|(period, packets)| *packets >= FEWEST_PACKETS && !is_explained(*period))
        {
            let silences =
                self.arrivals_in(period).windows(2).map(|pair| Period { from: pair[0].to, to: pair[1].from });
            let longest = silences.max_by(|a, b| a.length().total_cmp(&b.length()));
            let is_likely = |silence: &Period| silence.length() >= SHORTEST_HOLE_MS.max(packets * SHORTEST_PACKET_MS);
            unseen.extend(longest.filter(is_likely).map(|silence| (silence, packets)));
        }
        self.losses.extend(unseen.iter().map(|&(silence, _)| (silence, Loss::Unseen)));
        unseen
    }

    pub fn outages(mut self) -> Vec<Outage> {
        self.sort_arrivals();
        for period in std::mem::take(&mut self.without_network) {
            // It may have been able to hear, or have had another way to a server.
            if self.arrivals_in(period.widened(-SLACK_MS)).is_empty() {
                self.losses.push((period, Loss::Speech));
            }
        }
        // Losses are of one outage if the same arrival is the last before them.
        let arrivals_before = |period: Period| self.arrivals.partition_point(|it| it.from < period.middle());
        let mut losses: Vec<_> =
            self.losses.iter().map(|&(period, loss)| (arrivals_before(period), period, loss)).collect();
        losses.retain(|&(_, period, loss)| loss != Loss::Message || self.arrivals_in(period).is_empty());
        losses.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.from.total_cmp(&b.1.from)));

        let usual_loss = (self.lost / self.sent.max(1.0)).clamp(LEAST_LOSS, 0.9);
        let fewest_messages = (CHANCE.ln() / usual_loss.ln()).ceil() as usize;
        // So that a long loss is not parted from what follows a short one within it.
        for index in 1..losses.len() {
            if losses[index].0 == losses[index - 1].0 {
                losses[index].1.to = losses[index].1.to.max(losses[index - 1].1.to);
            }
        }
        let mut outages: Vec<Outage> = Vec::new();
        for run in losses.chunk_by(|a, b| a.0 == b.0 && b.1.from - a.1.to < LONGEST_SILENCE_MS) {
            let period = run.iter().map(|it| it.1).fold(run[0].1, Period::joined);
            let has = |loss| run.iter().any(|it| it.2 == loss);
            if has(Loss::Speech)
                || has(Loss::Unseen)
                || (run.len() >= fewest_messages && period.length() >= SHORTEST_RUN_MS)
            {
                let (before, after) = self.arrivals.split_at(run[0].0);
                let last_heard = before.last().map(|it| it.to.min(period.from));
                let next_heard = after.first().map(|it| it.from.max(period.to));
                outages.push(Outage { period, last_heard, next_heard, is_vague: has(Loss::Unseen) });
            }
        }
        outages
    }
}

/// Of the same octets, from then on.
fn next_arrival<'a>(listener: &'a Member, sent: &Sighting, from: f64) -> Option<&'a Sighting> {
    let arrivals = listener.source.arrivals_of(sent.octets);
    arrivals.get(arrivals.partition_point(|arrival| listener.time(arrival.t) < from))
}

/// A low percentile, since a lost message is paired with the next that is like it.
fn usual_delay(talker: &Member, listener: &Member) -> f64 {
    let delay = |sent: &Sighting| {
        let at = talker.time(sent.t);
        Some(listener.time(next_arrival(listener, sent, at - SLACK_MS / 10.0)?.t) - at)
    };
    let spread = talker.source.sent.iter().step_by(talker.source.sent.len().div_ceil(500).max(1));
    percentile(&Vec::from_iter(spread.filter_map(delay).filter(|&delay| delay < LONGEST_DELAY_MS)), 30)
        .unwrap_or_default()
}

/// When its RTCP arrived. A `link` event also comes at the end of a burst, with the floor's, and shows nothing.
fn reports_from(report: &Report, from: Who, listener: &Member) -> Vec<f64> {
    const SAME_STEP_MS: f64 = 3.0;
    let entries = &listener.source.entries;
    let mut times = Vec::new();
    for (place, entry) in entries.iter().enumerate() {
        if entry.kind() == "link" && entry.name(Field::User) == Some(report.name(from)) {
            let is_near = |other: &&super::entry::Entry| (other.t - entry.t).abs() < SAME_STEP_MS;
            let around = entries[..place].iter().rev().take_while(is_near).take(8);
            if !around.chain(entries[place..].iter().take_while(is_near).take(8)).any(|other| other.kind() == "floor") {
                times.push(listener.time(entry.t));
            }
        }
    }
    times
}

fn without_network(member: &Member) -> Vec<Period> {
    let mut periods: Vec<Period> = Vec::new();
    let mut is_up = true;
    for (at, entry) in member.entries_of("network") {
        match (std::mem::replace(&mut is_up, entry.flag(Field::Up)), is_up, periods.last_mut()) {
            (true, false, _) => periods.push(Period { from: at, to: member.period().to }),
            (false, true, Some(period)) => period.to = at,
            _ => {}
        }
    }
    periods
}
