//! Whom we believe to be talking: the current arbitrator and the candidate for it.

use std::time::Duration;

use crate::{protocol::time::Moment, wire::Ssrc};

/// Speech and floor messages use different ports, so either can overtake the other by this much.
pub(super) const GRACE: Duration = Duration::from_millis(200);

/// Strangers who follow each other within this long are noise, and it lasts as long again.
const NOISE: Duration = Duration::from_secs(1);

/// A quarter of all random datagrams pass for RTP, each from a new source. While that goes on, only
/// sources that a floor message or a report has named are believed.
#[derive(Debug, Default)]
pub(super) struct Strangers {
    last: Option<(Ssrc, Moment)>,
    noisy_until: Moment,
}

impl Strangers {
    pub fn is_noise(&mut self, ssrc: Ssrc, now: Moment) -> bool {
        if self.last.replace((ssrc, now)).is_some_and(|(last, heard)| last != ssrc && now < heard + NOISE) {
            self.noisy_until = now + NOISE;
        }
        now < self.noisy_until
    }
}

#[derive(Debug, Default)]
pub(super) struct Sources {
    current: Option<Ssrc>,
    /// Granted or has taken the floor, but not yet heard.
    candidate: Option<Ssrc>,
    /// Until then the current talker counts as still talking.
    current_until: Moment,
    /// Until then the old talker's speech does not cancel the candidate.
    candidate_until: Moment,
    released: Option<(Ssrc, Moment)>,
}

impl Sources {
    pub fn current(&self) -> Option<Ssrc> {
        self.current
    }

    pub fn candidate(&self) -> Option<Ssrc> {
        self.candidate
    }

    pub fn speaker(&self) -> Option<Ssrc> {
        self.candidate.or(self.current)
    }

    pub fn includes(&self, ssrc: Ssrc) -> bool {
        [self.current, self.candidate].contains(&Some(ssrc))
    }

    pub fn is_current_or_none_is(&self, ssrc: Ssrc) -> bool {
        self.current.is_none_or(|current| current == ssrc)
    }

    pub fn clear(&mut self) {
        self.current = None;
        self.candidate = None;
    }

    pub fn set_current(&mut self, ssrc: Ssrc, now: Moment) {
        *self = Self { current: Some(ssrc), current_until: now + GRACE, ..Self::default() };
    }

    pub fn set_candidate(&mut self, ssrc: Ssrc, now: Moment) {
        self.candidate = Some(ssrc);
        self.candidate_until = now + GRACE;
        self.released = None;
    }

    pub fn rename(&mut self, from: Ssrc, to: Ssrc) {
        for source in [&mut self.current, &mut self.candidate] {
            if *source == Some(from) {
                *source = Some(to);
            }
        }
    }

    /// Whether the current talker has not been heard for a moment.
    pub fn has_paused(&self, now: Moment) -> bool {
        now >= self.current_until
    }

    pub fn note_release(&mut self, ssrc: Ssrc, now: Moment) {
        self.released = Some((ssrc, now + GRACE));
    }

    /// Speech that its sender's Floor Release overtook must not bring the talker back (F2).
    pub fn is_straggler(&self, ssrc: Ssrc, now: Moment) -> bool {
        self.released.is_some_and(|(released, until)| released == ssrc && now < until)
    }

    /// Whether a message comes from the arbitrator, whom it may establish.
    pub fn admit(&mut self, ssrc: Ssrc, now: Moment) -> bool {
        let admitted = self.current.is_none() || self.includes(ssrc);
        if admitted && self.current != Some(ssrc) {
            self.set_current(ssrc, now);
        }
        admitted
    }

    /// As [`Self::admit`], but a talker gone quiet gives way to whoever is heard, in case the
    /// Floor Release was lost (F1).
    pub fn admit_speech(&mut self, ssrc: Ssrc, now: Moment) -> bool {
        if self.current == Some(ssrc) {
            self.current_until = now + GRACE;
            self.candidate.take_if(|_| now >= self.candidate_until);
        } else if now >= self.current_until {
            self.set_current(ssrc, now);
        }
        self.admit(ssrc, now)
    }
}
