//! When each repeat leaves.

use std::{collections::VecDeque, time::Duration};

use crate::{
    media::{LATEST_REPEAT, span_of},
    protocol::{Datagram, Moment},
};

/// Repeats leave at even steps up to this long after their packet, and a lone one half way. The further apart
/// they are, the fewer fades cover them all, and the longer a listener must wait.
pub(in crate::radio) const LAST_LAG: Duration = span_of(LATEST_REPEAT as usize);

/// A repeat leaves just behind a new packet, if one leaves within this long before it is due or this
/// long after. That saves a wake-up, and lets a listener see by the order that it is a repeat.
const EARLY: Duration = Duration::from_millis(10);
const LATE: Duration = Duration::from_millis(15);

/// No speech may follow our Floor Release, so the last repeats are squeezed into this long before it.
const LONGEST_HOLD: Duration = Duration::from_millis(120);

#[derive(Default)]
pub(in crate::radio) struct Schedule {
    /// In order of when they are due.
    waiting: VecDeque<(Moment, Datagram)>,
    /// When the last new packet left, if more are to come.
    last_new: Option<Moment>,
}

fn goes_the_same_way(one: &Datagram, other: &Datagram) -> bool {
    one.flow == other.flow && one.to.ip() == other.to.ip()
}

/// How many repeats a talker sends at least, if its last comes this long after the packet.
pub(in crate::radio) fn repeats_within(lag: Duration) -> u8 {
    u8::from(!lag.is_zero()) + u8::from(lag > LAST_LAG * 3 / 4)
}

impl Schedule {
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn clear(&mut self) {
        *self = Self::default();
    }

    /// A new packet has just left.
    pub fn add(&mut self, datagram: &Datagram, repeats: u8, now: Moment) {
        // The call has moved, and the old path may be gone.
        if self.waiting.back().is_some_and(|(_, last)| !goes_the_same_way(last, datagram)) {
            self.waiting.clear();
        }
        self.last_new = Some(now);
        let step = LAST_LAG / u32::from(repeats.max(2));
        for nth in 1..=repeats {
            let due = now + step * u32::from(nth);
            self.waiting.insert(self.waiting.partition_point(|(other, _)| *other <= due), (due, datagram.clone()));
        }
    }

    /// The burst's last packet has left.
    pub fn finish(&mut self, now: Moment) {
        self.last_new = None;
        let Some(left) = self.waiting.back().map(|(due, _)| due.since(now)).filter(|&left| left > LONGEST_HOLD) else {
            return;
        };
        for (due, _) in &mut self.waiting {
            *due = now + LONGEST_HOLD.mul_f64(due.since(now).div_duration_f64(left));
        }
    }

    pub fn take_due(&mut self, now: Moment) -> Option<Datagram> {
        let &(due, _) = self.waiting.front()?;
        let can_follow = self.last_new.is_some_and(|last| due <= last + EARLY);
        if can_follow || self.deadline()? <= now { self.take_next() } else { None }
    }

    /// Due or not.
    pub fn take_next(&mut self) -> Option<Datagram> {
        self.waiting.pop_front().map(|(_, datagram)| datagram)
    }

    pub fn deadline(&self) -> Option<Moment> {
        let &(due, _) = self.waiting.front()?;
        Some(if self.last_new.is_some() { due + LATE } else { due })
    }
}
