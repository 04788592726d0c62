//! How much delay the link from one talker calls for. Times here are in samples.

use std::collections::VecDeque;

use crate::media::{MS, RATE, SOONEST_REPEAT};

/// Lateness is judged over this much speech, however many bursts it spans.
const MEMORY: usize = 5 * RATE as usize;

/// One packet in this many may be later than the buffer allows for; a lone stall of the sender's
/// machine should not deepen the buffer for seconds.
const ONE_LATE_IN: usize = 50;

/// Repeats are waited for until this much speech has come without a gap that needed them.
const GAP_MEMORY: usize = 10 * RATE as usize;

const MARGIN: i64 = 2 * MS as i64;
const DEEPEST: i64 = 1000 * MS as i64;

#[derive(Debug, Clone, Default)]
pub(crate) struct Link {
    lateness: VecDeque<i64>,
    usual_lateness: i64,
    /// Speech still to be heard without a loss before the link counts as clean.
    lossy_for: usize,
    /// The same for a loss that a packet's own redundancy cannot bridge.
    gappy_for: usize,
    /// How long after a packet the talker sends it for the last time; 0 if it sends each once.
    pub repeat_lag: i64,
    scratch: Vec<i64>,
}

impl Link {
    /// `lateness` is how much longer a packet took than the quickest recent one.
    pub(super) fn observe(&mut self, lateness: i64, samples: usize) {
        self.lossy_for = self.lossy_for.saturating_sub(samples);
        self.gappy_for = self.gappy_for.saturating_sub(samples);
        self.lateness.push_back(lateness);
        self.lateness.drain(..self.lateness.len().saturating_sub(MEMORY / samples));
        self.find_usual_lateness();
    }

    pub(super) fn forget_latest(&mut self, packets: usize) {
        self.lateness.truncate(self.lateness.len().saturating_sub(packets));
        self.find_usual_lateness();
    }

    fn find_usual_lateness(&mut self) {
        self.scratch.clear();
        self.scratch.extend(&self.lateness);
        let rank = self.scratch.len().saturating_sub(2 + self.scratch.len() / ONE_LATE_IN);
        self.usual_lateness = if self.scratch.is_empty() { 0 } else { *self.scratch.select_nth_unstable(rank).1 };
    }

    pub(super) fn note_loss(&mut self) {
        self.lossy_for = MEMORY;
    }

    pub(super) fn note_gap(&mut self) {
        self.gappy_for = GAP_MEMORY;
    }

    /// Repeats are waited for only while they are needed.
    pub(super) fn wait_for_repeats(&self) -> i64 {
        if self.gappy_for > 0 { self.repeat_lag } else { 0 }
    }

    /// Whether a packet is this late by its sender's design, which says nothing of the link. The last
    /// repeats of a burst have nothing to be overtaken by.
    pub(super) fn is_a_repeat(&self, lateness: i64, was_overtaken: bool) -> bool {
        let is_expected = lateness < self.wait_for_repeats() + SOONEST_REPEAT;
        self.repeat_lag > 0 && lateness >= SOONEST_REPEAT && (was_overtaken || is_expected)
    }

    /// How long the quickest packet should wait. A lost frame's coarse copy comes a frame later, so
    /// that wait is added, but only while packets are being lost.
    pub(super) fn depth(&self, frame: usize) -> i64 {
        let wait_for_redundancy = if self.lossy_for > 0 { frame as i64 } else { 0 };
        (self.usual_lateness + MARGIN).min(DEEPEST) + wait_for_redundancy.max(self.wait_for_repeats())
    }
}

/// The least of the last few values.
#[derive(Debug, Default)]
pub(super) struct Least(VecDeque<i64>);

impl Least {
    pub fn push(&mut self, value: i64, keep: usize) {
        self.0.push_back(value);
        self.keep_latest(keep.max(1));
    }

    pub fn keep_latest(&mut self, keep: usize) {
        self.0.drain(..self.0.len().saturating_sub(keep));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self) -> i64 {
        self.0.iter().copied().min().unwrap_or(0)
    }

    pub fn shift(&mut self, by: i64) {
        for value in &mut self.0 {
            *value += by;
        }
    }
}
