//! The sequence numbers and timestamps of our RTP packets in one call (RFC 3550 clause 5.1).

use fastrand::Rng;

use super::Moment;
use crate::{
    media::{Coding, Frame, RATE},
    wire::{Ssrc, rtp::Rtp},
};

#[derive(Debug, Clone)]
pub(super) struct Numbering {
    sequence: u16,
    timestamp: u32,
    /// When the last packet left, if it was of an earlier burst.
    idle_since: Option<Moment>,
    last_sent: Moment,
}

impl Numbering {
    pub fn new(random: &mut Rng, now: Moment) -> Self {
        Self { sequence: random.u16(..), timestamp: random.u32(..), idle_since: None, last_sent: now }
    }

    pub fn begin_burst(&mut self) {
        self.idle_since = Some(self.last_sent);
    }

    /// The first of a burst is marked, and its timestamp counts the silence before it.
    pub fn packet(&mut self, now: Moment, ssrc: Ssrc, coding: &Coding, frame: Frame) -> Rtp {
        let Frame { payload, samples, beacon } = frame;
        let clock_rate = coding.codec().clock_rate();
        let idle_since = self.idle_since.take();
        let silence = idle_since.map_or(0, |since| now.since(since).as_millis() as u64 * u64::from(clock_rate / 1000));
        let sequence = self.sequence;
        let timestamp = self.timestamp.wrapping_add(silence as u32);
        self.sequence = sequence.wrapping_add(1);
        self.timestamp = timestamp.wrapping_add(samples / (RATE / clock_rate));
        self.last_sent = now;
        let payload_type = coding.format().payload_type;
        Rtp { ssrc, sequence, timestamp, marker: idle_since.is_some(), payload_type, payload, beacon }
    }
}
