//! Telling a link that is full from one that fades. Repeats cure the second, and make the first worse.

use std::{collections::BTreeMap, time::Duration};

use super::{Feedback, Protection};
use crate::{protocol::Moment, wire::Ssrc};

const MOST_LISTENERS: usize = 512;
const LISTENER_GONE: Duration = Duration::from_secs(60);

/// A round trip this much over the least shows a queue. The least creeps up with each report, so that a
/// slower path is in time taken for what it is.
const QUEUE: Duration = Duration::from_millis(200);
const CREEP: Duration = Duration::from_millis(10);

/// A raised call may fill the link before its least round trip is known. It is then taken to be this.
const USUAL_ROUND_TRIP: Duration = Duration::from_millis(100);

/// Not even Wi-Fi power saving, both ways, explains this much, so one report is enough. Others may not get through.
const LONG_QUEUE: Duration = Duration::from_millis(600);

/// This much loss under repeats, if it is also twice the loss without them, is put down to them.
const SWAMPED: f32 = 0.35;

/// Fewer packets than this can lie wholly in one fade.
const FAIR_SAMPLE: u32 = 50;

/// One report alone may be chance.
const SIGNS_NEEDED: u8 = 2;

const BACK_OFF: Duration = Duration::from_secs(30);

#[derive(Default)]
struct Listener {
    heard: Moment,
    /// As of its last report.
    repeats_sent: u64,
    highest_sequence: Option<u32>,
    loss_without_repeats: f32,
    least_round_trip: Option<Duration>,
    /// Reports in a row that showed congestion, and the loss in the last of them.
    signs: u8,
    loss_when_full: f32,
    is_full_until: Moment,
}

impl Listener {
    /// How much of a round trip was spent in queues.
    fn queue(&mut self, round_trip: Duration, had_repeats: bool) -> Duration {
        if self.least_round_trip.is_none() && had_repeats && round_trip >= USUAL_ROUND_TRIP + QUEUE {
            return round_trip - USUAL_ROUND_TRIP;
        }
        let least = self.least_round_trip.map_or(round_trip, |least| round_trip.min(least + CREEP));
        self.least_round_trip = Some(least);
        round_trip - least
    }

    fn note(&mut self, feedback: Feedback, repeats_sent: u64, now: Moment) {
        let Feedback { loss, highest_sequence, round_trip, .. } = feedback;
        self.heard = now;
        let had_repeats = std::mem::replace(&mut self.repeats_sent, repeats_sent) != repeats_sent;
        let sequence_before = self.highest_sequence.replace(highest_sequence);
        let is_fair = sequence_before.is_none_or(|before| highest_sequence.wrapping_sub(before) >= FAIR_SAMPLE);
        let is_swamped = had_repeats && is_fair && loss >= SWAMPED && loss > 2.0 * self.loss_without_repeats;
        if !had_repeats && is_fair {
            self.loss_without_repeats = loss;
        }
        let queue = round_trip.map_or(Duration::ZERO, |round_trip| self.queue(round_trip, had_repeats));
        if queue >= QUEUE || is_swamped {
            self.signs = self.signs.saturating_add(1);
            self.loss_when_full = loss;
        } else if is_fair {
            self.signs = 0;
            let is_no_better = loss >= self.loss_when_full / 2.0 && Protection::against(loss).repeats() > 0;
            if !had_repeats && is_no_better {
                self.is_full_until = now;
            }
        }
        if self.signs >= SIGNS_NEEDED || queue >= LONG_QUEUE {
            self.is_full_until = now + BACK_OFF;
        }
    }
}

#[derive(Default)]
pub(super) struct Congestion {
    listeners: BTreeMap<Ssrc, Listener>,
    repeats_sent: u64,
    until: Moment,
}

impl Congestion {
    pub fn note_repeat(&mut self) {
        self.repeats_sent += 1;
    }

    pub fn note_feedback(&mut self, feedback: Feedback, now: Moment) {
        self.listeners.retain(|_, listener| now.since(listener.heard) < LISTENER_GONE);
        if self.listeners.len() < MOST_LISTENERS || self.listeners.contains_key(&feedback.listener) {
            self.listeners.entry(feedback.listener).or_default().note(feedback, self.repeats_sent, now);
        }
        // It takes half of them. One listener at the edge of range must not cost the rest their repeats.
        let mut ends: Vec<_> = self.listeners.values().map(|listener| listener.is_full_until).collect();
        ends.sort();
        self.until = ends.get(ends.len() / 2).copied().unwrap_or_default();
    }

    pub fn is_suspected(&self, now: Moment) -> bool {
        now < self.until
    }
}
