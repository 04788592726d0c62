//! Which of a source's packets have come, and what a new sequence number means.

use std::{collections::BTreeMap, ops::Add};

use super::{Clock, Incoming};
use crate::media::MS;

/// How many numbers back a packet can still be told for a copy, or fill a gap.
pub(super) const WINDOW: i64 = 512;

/// A longer run of missing numbers is a restart, whatever else it looks like.
const MOST_LOST: i64 = 1000;

/// This many numbers can be missing by chance, and so need no explanation.
const A_FEW: i64 = 16;

/// How far behind the first packet to come the true first can be (RFC 3550 appendix A.1), and how long after it.
const MOST_MISORDER: i64 = 100;
const LATEST_START: i64 = 1000 * MS as i64;

/// What looks like a copy, later than this, may be a sender that starts each burst from the same numbers.
const LATEST_COPY: i64 = 500 * MS as i64;

/// Packets of speech.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Count {
    pub expected: u64,
    /// Copies do not count.
    pub received: u64,
    /// Of those received, the ones that came only because their source sent them again.
    pub repaired: u64,
}

impl Count {
    /// Those that the link delivered at the first try.
    pub fn delivered(self) -> u64 {
        self.received.saturating_sub(self.repaired)
    }

    /// By the link, whether or not they were repaired.
    pub fn lost(self) -> u64 {
        self.expected.saturating_sub(self.delivered())
    }
}

impl Add for Count {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            expected: self.expected + other.expected,
            received: self.received + other.received,
            repaired: self.repaired + other.repaired,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Fit {
    /// No speech is missing before it.
    Next,
    /// This many packets are.
    AfterLoss(i64),
    /// It is the next speech, under a number that does not follow.
    Renumbered,
    Late(i64),
    Copy,
    Nowhere,
}

#[derive(Debug, Clone, Copy)]
enum Seen {
    Speech { fingerprint: u64, arrival: i64 },
    Other,
}

#[derive(Debug, Default)]
pub(super) struct Numbering {
    /// By our number. One that is absent, between `first` and `front`, is speech that has not come.
    seen: BTreeMap<i64, Seen>,
    /// Our number for the newest speech, and the sender's with its wraps counted.
    front: i64,
    front_sequence: i64,
    /// The lowest number since the sender last began anew, and when it did.
    first: i64,
    began: i64,
    count: Count,
}

impl Numbering {
    pub fn count(&self) -> Count {
        self.count
    }

    pub fn highest_sequence(&self) -> u32 {
        self.front_sequence as u32
    }

    fn step_to(&self, sequence: u16) -> i64 {
        (sequence.wrapping_sub(self.front_sequence as u16) as i16).into()
    }

    pub fn is_just_behind(&self, sequence: u16) -> bool {
        (-MOST_MISORDER..=0).contains(&self.step_to(sequence))
    }

    /// How many numbers, strictly between these two, are not known to be anything.
    fn missing_between(&self, low: i64, high: i64) -> i64 {
        high - low - 1 - self.seen.range(low + 1..high).count() as i64
    }

    pub fn speech_before(&self, number: i64) -> i64 {
        let mut before = number - 1;
        while matches!(self.seen.get(&before), Some(Seen::Other)) {
            before -= 1;
        }
        before
    }

    /// Packets that are not speech take numbers from the same run.
    pub fn note_other(&mut self, sequence: u16) {
        let number = self.front + self.step_to(sequence);
        let is_in_reach = (self.first.max(self.front - WINDOW)..self.front + MOST_LOST).contains(&number);
        if self.count.received > 0 && is_in_reach && !self.seen.contains_key(&number) {
            self.seen.insert(number, Seen::Other);
            self.count.expected -= u64::from(number < self.front);
        }
    }

    pub fn fit(&self, packet: &Incoming, clock: &Clock) -> Fit {
        let step = self.step_to(packet.rtp.sequence);
        let fit = if step > 0 { self.fit_ahead(step, packet, clock) } else { self.fit_behind(step, packet, clock) };
        if fit == Fit::Nowhere && clock.goes_on_with(packet) { Fit::Renumbered } else { fit }
    }

    fn fit_ahead(&self, step: i64, packet: &Incoming, clock: &Clock) -> Fit {
        let missing = self.missing_between(self.front, self.front + step);
        match missing {
            0 => Fit::Next,
            _ if step > MOST_LOST => Fit::Nowhere,
            1..=A_FEW if clock.leaves_no_gap(packet) => Fit::Next,
            1..=A_FEW => Fit::AfterLoss(missing),
            _ if clock.has_time_for(missing, packet) => Fit::AfterLoss(missing),
            _ => Fit::Nowhere,
        }
    }

    fn fit_behind(&self, step: i64, packet: &Incoming, clock: &Clock) -> Fit {
        let number = self.front + step;
        let has_just_begun = packet.arrival - self.began < LATEST_START;
        match self.seen.get(&number) {
            Some(&Seen::Speech { fingerprint, arrival })
                if number >= self.first && fingerprint == packet.fingerprint() =>
            {
                if packet.arrival - arrival < LATEST_COPY { Fit::Copy } else { Fit::Nowhere }
            }
            _ if number < self.first => {
                let is_early = has_just_begun && self.first - number < MOST_MISORDER && clock.is_shortly_before(packet);
                if is_early && self.seen.range(..self.first).next().is_none() {
                    Fit::Late(number)
                } else {
                    Fit::Nowhere
                }
            }
            None if step > -WINDOW => Fit::Late(number),
            // We only assumed that it was not speech.
            Some(Seen::Other) if clock.is_shortly_before(packet) => Fit::Late(number),
            _ => Fit::Nowhere,
        }
    }

    /// Makes the packet the newest, and returns our number for it.
    pub fn advance(&mut self, packet: &Incoming, fit: Fit) -> i64 {
        let before = self.front;
        if fit == Fit::Renumbered {
            self.seen.split_off(&(before + 1));
            self.front += 1;
            self.front_sequence = packet.rtp.sequence.into();
            self.first = self.front;
            self.began = packet.arrival;
        } else {
            let step = self.step_to(packet.rtp.sequence);
            self.front += step;
            self.front_sequence += step;
        }
        if let Fit::AfterLoss(lost) = fit {
            self.count.expected += lost as u64;
        } else {
            self.seen.extend((before + 1..self.front).map(|number| (number, Seen::Other)));
        }
        self.count.expected += 1;
        self.receive(packet, self.front);
        while self.seen.first_key_value().is_some_and(|(&oldest, _)| oldest <= self.front - WINDOW) {
            self.seen.pop_first();
        }
        self.front
    }

    /// Notes a packet that was overtaken.
    pub fn fill(&mut self, packet: &Incoming, number: i64) {
        if number < self.first {
            self.count.expected += self.first.abs_diff(number);
            self.first = number;
        } else if self.seen.contains_key(&number) {
            self.count.expected += 1;
        }
        self.receive(packet, number);
    }

    fn receive(&mut self, packet: &Incoming, number: i64) {
        self.seen.insert(number, Seen::Speech { fingerprint: packet.fingerprint(), arrival: packet.arrival });
        self.count.received += 1;
    }
}
