//! How much protection our speech needs, going by the call's priority and the listeners' reports.

use std::{collections::BTreeMap, time::Duration};

use super::{Protection, congestion::Congestion};
use crate::{protocol::Moment, vocabulary::RepairCause, wire::Ssrc};

/// Only speech can show that a link has cleared, so a report of loss counts for this much of it,
/// which is two more reports' worth. After the longer time the listener may be anywhere.
const COUNTS_FOR_SPEECH: Duration = Duration::from_secs(12);
const COUNTS_AT_MOST: Duration = Duration::from_secs(120);

/// What one listener's report says of our speech.
#[derive(Debug, Clone, Copy)]
pub(in crate::radio) struct Feedback {
    pub listener: Ssrc,
    /// Since its last report, from 0 to 1.
    pub loss: f32,
    pub highest_sequence: u32,
    pub round_trip: Option<Duration>,
}

/// When a level was last called for.
struct Call {
    at: Moment,
    spoken: Duration,
}

#[derive(Default)]
pub(in crate::radio) struct Need {
    /// How much we have said in all.
    spoken: Duration,
    calls: BTreeMap<Protection, Call>,
    congestion: Congestion,
    /// The number of repeats that the user was last told of, and why.
    told: Option<(u8, RepairCause)>,
}

impl Need {
    pub fn note_speech(&mut self, span: Duration) {
        self.spoken += span;
    }

    pub fn note_repeat(&mut self) {
        self.congestion.note_repeat();
    }

    pub fn note_feedback(&mut self, feedback: Feedback, now: Moment) {
        self.calls.insert(Protection::against(feedback.loss), Call { at: now, spoken: self.spoken });
        self.congestion.note_feedback(feedback, now);
    }

    fn reported(&self, now: Moment) -> Protection {
        let counts = |call: &Call| self.spoken - call.spoken < COUNTS_FOR_SPEECH && now.since(call.at) < COUNTS_AT_MOST;
        self.calls.iter().rfind(|(_, call)| counts(call)).map_or(Protection::None, |(level, _)| *level)
    }

    /// Gives a cause too, if the user is to be told of a change.
    pub fn review(&mut self, is_urgent: bool, most: Protection, now: Moment) -> (Protection, Option<RepairCause>) {
        let least = if is_urgent { Protection::TwoRepeats } else { Protection::None };
        let wanted = self.reported(now).min(most).max(least);
        let (repeats_before, cause_before) = self.told.unwrap_or((0, RepairCause::Clearing));
        let (level, cause) = if wanted.repeats() > 0 && self.congestion.is_suspected(now) {
            (Protection::Redundancy, RepairCause::Congestion)
        } else if is_urgent && wanted == least {
            (wanted, RepairCause::Raised)
        } else if wanted.repeats() > repeats_before {
            (wanted, RepairCause::Loss)
        } else if cause_before == RepairCause::Raised {
            (wanted, RepairCause::Basic)
        } else {
            (wanted, RepairCause::Clearing)
        };
        let is_held_back = |cause| cause == RepairCause::Congestion;
        let is_news = level.repeats() != repeats_before || is_held_back(cause) != is_held_back(cause_before);
        if is_news {
            self.told = Some((level.repeats(), cause));
        }
        (level, is_news.then_some(cause))
    }
}
