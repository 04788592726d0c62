//! When a listener reports loss ahead of its turn, so that the talker need not wait seconds to hear of it.

use std::time::Duration;

use fastrand::Rng;

use crate::protocol::Moment;

/// By then, packets that were only overtaken have come.
const SETTLING: Duration = Duration::from_millis(60);

/// A fade at the talker reaches every listener, so they spread their reports over this long for each member.
const SPREAD: Duration = Duration::from_millis(10);

/// Not every talker answers with repeats. So the gap between such reports doubles, until none has been
/// called for in a while.
const FIRST_GAP: Duration = Duration::from_millis(400);
const LONGEST_GAP: Duration = Duration::from_secs(60);
const CALM: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(in crate::radio) struct Plea {
    due: Option<Moment>,
    /// When the last was made, and how long after it another may be.
    last: Option<(Moment, Duration)>,
}

impl Plea {
    pub fn ask(&mut self, members: usize, random: &mut Rng, now: Moment) {
        if self.due.is_none() && self.last.is_none_or(|(made, gap)| now >= made + gap) {
            self.due = Some(now + SETTLING + SPREAD.mul_f64(members as f64 * random.f64()));
        }
    }

    /// Whether to report now. The loss may have turned out to be none, or another's report may have been answered.
    pub fn take_due(&mut self, now: Moment, is_still_needed: impl FnOnce() -> bool) -> bool {
        if self.due.take_if(|due| *due <= now).is_none() || !is_still_needed() {
            return false;
        }
        let recent = self.last.filter(|&(made, gap)| now < made + gap + CALM);
        self.last = Some((now, recent.map_or(FIRST_GAP, |(_, gap)| (gap * 2).min(LONGEST_GAP))));
        true
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.due
    }
}
