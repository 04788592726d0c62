//! When our beacons are due, and what became of each.

use std::{collections::VecDeque, time::Duration};

use super::keyer::Obstacle;
use crate::{
    audio::Order,
    media::Tone,
    protocol::{Moment, earliest},
    radio::io::Outbox,
    vocabulary::{BeaconState, EventKind},
    wire::UserId,
};

/// An answer takes half a second, and the echo of a parrot that knows nothing of beacons a whole one.
const LONGEST_ANSWER: Duration = Duration::from_secs(2);

const RESULTS_KEPT: usize = 12;

/// What became of one beacon.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Echo {
    pub state: BeaconState,
    pub by: Option<UserId>,
    pub out_percent: Option<u8>,
    pub back_percent: Option<u8>,
    pub reason: Option<&'static str>,
}

impl Echo {
    fn plain(state: BeaconState) -> Self {
        Self { state, by: None, out_percent: None, back_percent: None, reason: None }
    }

    fn event(self, interval: Option<Duration>) -> EventKind {
        let Self { state, by, out_percent, back_percent, reason } = self;
        let interval_ms = interval.map(|interval| interval.as_millis() as u64);
        EventKind::Beacon { state, interval_ms, by, out_percent, back_percent, reason }
    }
}

/// What the screen shows of them.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct BeaconStatus {
    pub interval: Duration,
    /// The latest is last.
    pub results: VecDeque<Echo>,
}

pub(super) struct Walker {
    status: BeaconStatus,
    next: Moment,
    /// When the beacon that has left counts as unanswered.
    awaited_until: Option<Moment>,
    /// Whoever answered last, and whether they have been heard since the latest beacon was due.
    partner: Option<UserId>,
    hears_partner: bool,
}

impl Walker {
    pub fn start(interval: Duration, out: &mut Outbox) -> Self {
        out.emit(Echo::plain(BeaconState::On).event(Some(interval)));
        let status = BeaconStatus { interval, results: VecDeque::new() };
        Self { status, next: out.now.moment, awaited_until: None, partner: None, hears_partner: false }
    }

    pub fn stop(out: &mut Outbox) {
        out.emit(Echo::plain(BeaconState::Off).event(None));
    }

    pub fn status(&self) -> &BeaconStatus {
        &self.status
    }

    /// If a beacon is due, returns when the one after it will be.
    pub fn take_due(&mut self, now: Moment) -> Option<Moment> {
        if now < self.next {
            return None;
        }
        let on_time = self.next + self.status.interval;
        self.next = if on_time > now { on_time } else { now + self.status.interval };
        Some(self.next)
    }

    /// The next beacon is leaving, so no answer can be told from that one's.
    pub fn note_keying(&mut self, out: &mut Outbox) {
        self.give_up(out);
        self.hears_partner = false;
    }

    pub fn note_end(&mut self, outcome: Result<(), Obstacle>, out: &mut Outbox) {
        self.give_up(out);
        let Err(obstacle) = outcome else { return self.awaited_until = Some(out.now.moment + LONGEST_ANSWER) };
        let is_a_failure = matches!(obstacle, Obstacle::NoNetwork | Obstacle::NoCall | Obstacle::NoFloor);
        let state = if is_a_failure { BeaconState::Lost } else { BeaconState::Held };
        self.record(Echo { reason: Some(obstacle.into()), ..Echo::plain(state) }, out);
    }

    pub fn note_answer(
        &mut self,
        by: Option<UserId>,
        out_percent: Option<u8>,
        back_percent: Option<u8>,
        out: &mut Outbox,
    ) {
        if self.awaited_until.take().is_some() {
            self.partner = by.clone().or(self.partner.take());
            self.record(Echo { by, out_percent, back_percent, ..Echo::plain(BeaconState::Answered) }, out);
        }
    }

    /// A person has taken the floor, so the answer is not sent.
    pub fn note_person(&mut self, out: &mut Outbox) {
        if self.awaited_until.take().is_some() {
            self.note_end(Err(Obstacle::Talker), out);
        }
    }

    pub fn note_report(&mut self, from: &UserId) {
        self.hears_partner |= self.partner.as_ref() == Some(from);
    }

    pub fn advance(&mut self, out: &mut Outbox) {
        if self.awaited_until.is_some_and(|until| until <= out.now.moment) {
            self.give_up(out);
        }
    }

    fn give_up(&mut self, out: &mut Outbox) {
        if self.awaited_until.take().is_none() {
            return;
        }
        let one_way = Echo { by: self.partner.clone(), ..Echo::plain(BeaconState::OneWay) };
        self.record(if self.hears_partner { one_way } else { Echo::plain(BeaconState::Lost) }, out);
    }

    fn record(&mut self, echo: Echo, out: &mut Outbox) {
        if matches!(echo.state, BeaconState::Lost | BeaconState::OneWay) {
            out.audio(Order::Tone(Tone::BeaconLost));
        }
        out.emit(echo.clone().event(Some(self.status.interval)));
        let results = &mut self.status.results;
        results.push_back(echo);
        results.drain(..results.len().saturating_sub(RESULTS_KEPT));
    }

    /// `is_busy` is whether a burst is under way, which the next must wait for.
    pub fn deadline(&self, is_busy: bool) -> Option<Moment> {
        earliest([(!is_busy).then_some(self.next), self.awaited_until])
    }
}
