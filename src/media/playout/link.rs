//! How much delay the link from one talker calls for. Times here are in samples.

use std::collections::VecDeque;

use crate::media::{MS, RATE};

/// Lateness is judged over this much speech, however many bursts it spans.
const MEMORY: usize = 5 * RATE as usize;

/// One packet in this many may be later than the buffer allows for; a lone stall of the sender's
/// machine should not deepen the buffer for seconds.
const ONE_LATE_IN: usize = 50;

const MARGIN: i64 = 2 * MS as i64;
const DEEPEST: i64 = 1000 * MS as i64;

#[derive(Debug, Clone, Default)]
pub(crate) struct Link {
    lateness: VecDeque<i64>,
    usual_lateness: i64,
    /// Speech still to be heard without a loss before the link counts as clean.
    lossy_for: usize,
    scratch: Vec<i64>,
}

impl Link {
    /// `lateness` is how much longer a packet took than the quickest recent one.
    pub(super) fn observe(&mut self, lateness: i64, samples: usize) {
        self.lossy_for = self.lossy_for.saturating_sub(samples);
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

    /// How long the quickest packet should wait. A lost frame's copy comes a frame later, so
    /// that wait is added, but only while packets are being lost.
    pub(super) fn depth(&self, frame: usize) -> i64 {
        (self.usual_lateness + MARGIN).min(DEEPEST) + if self.lossy_for > 0 { frame as i64 } else { 0 }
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
