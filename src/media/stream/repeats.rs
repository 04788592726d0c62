//! Whether a source sends its packets again, and which losses that has made good.
//!
//! A repeat is the same as its original, octet for octet. So one that stands in for a lost packet is
//! told from a packet that was merely overtaken only by how many copies come in the end.

use std::collections::VecDeque;

use crate::media::MS;

/// A copy that comes sooner was made by the network, and a packet that is less late was only overtaken.
pub(crate) const SOONEST_REPEAT: i64 = 60 * MS as i64;

/// A later one is not worth the delay of waiting for it.
pub(crate) const LATEST_REPEAT: i64 = 240 * MS as i64;

/// Copies that come closer together than this left as one, or went to two ports.
const TOGETHER: i64 = 5 * MS as i64;

/// A source may have stopped repeating between two bursts, so a repair needs a copy this near to bear it out.
const NEARBY: i64 = 600 * MS as i64;

const PACKETS_KEPT: usize = 128;
const COPIES_KEPT: usize = 100;
const USUAL_REPEATS: u8 = 2;
const MOST_REPEATS: u8 = 3;

/// Each copy adds this much evidence and each new packet takes one away, so it builds up only while
/// more than a third of the packets come twice. The most is gone after a second without copies.
const EVIDENCE_OF_A_COPY: u8 = 3;
const ENOUGH_EVIDENCE: u8 = 12;
const MOST_EVIDENCE: u8 = 50;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Origin {
    Original,
    /// It came far out of order, before its source was known to repeat.
    Doubtful,
    Repeat,
}

#[derive(Debug)]
struct Packet {
    sequence: u16,
    origin: Origin,
    first_arrival: i64,
    last_arrival: i64,
    copies: u8,
}

#[derive(Debug)]
struct Copy {
    /// 1 for the first copy of its packet.
    rank: u8,
    lag: i64,
}

#[derive(Debug, Default)]
pub(super) struct Repeats {
    packets: VecDeque<Packet>,
    copies: VecDeque<Copy>,
    evidence: u8,
    is_repeating: bool,
    last_copy: i64,
    lag: i64,
    repaired: u64,
}

impl Repeats {
    pub fn repaired(&self) -> u64 {
        self.repaired
    }

    /// How long after a packet its last repeat comes; 0 if there are none.
    pub fn lag(&self) -> i64 {
        if self.is_repeating { self.lag } else { 0 }
    }

    /// `overtaken_by` is how much later speech had come before it.
    pub fn note_new(&mut self, sequence: u16, now: i64, overtaken_by: i64) {
        self.evidence = self.evidence.saturating_sub(1);
        self.is_repeating &= self.evidence > 0;
        let origin = match (overtaken_by >= SOONEST_REPEAT, self.is_repeating && now - self.last_copy < NEARBY) {
            (false, _) => Origin::Original,
            (true, false) => Origin::Doubtful,
            (true, true) => Origin::Repeat,
        };
        self.repaired += u64::from(origin == Origin::Repeat);
        if self.packets.len() == PACKETS_KEPT {
            self.packets.pop_front();
        }
        self.packets.push_back(Packet { sequence, origin, first_arrival: now, last_arrival: now, copies: 0 });
    }

    pub fn note_copy(&mut self, sequence: u16, now: i64) {
        let repeats_sent = self.repeats_sent();
        let Some(packet) = self.packets.iter_mut().rfind(|packet| packet.sequence == sequence) else { return };
        if now - packet.last_arrival < TOGETHER {
            return;
        }
        packet.last_arrival = now;
        packet.copies = packet.copies.saturating_add(1);
        if packet.copies >= repeats_sent {
            // Every repeat has come as well, so it was the original after all.
            self.repaired -= u64::from(packet.origin == Origin::Repeat);
            packet.origin = Origin::Original;
        }
        let copy = Copy { rank: packet.copies, lag: now - packet.first_arrival };
        if copy.lag >= SOONEST_REPEAT {
            self.copies.push_back(copy);
            self.copies.drain(..self.copies.len().saturating_sub(COPIES_KEPT));
            self.find_lag();
            self.add_evidence(now);
        }
    }

    fn repeats_sent(&self) -> u8 {
        // The network's own copies make a few packets come once more than they were sent.
        if self.copies.iter().filter(|copy| copy.rank >= MOST_REPEATS).count() > COPIES_KEPT / 8 {
            return MOST_REPEATS;
        }
        let seen = self.copies.iter().map(|copy| copy.rank).max().filter(|_| self.copies.len() == COPIES_KEPT);
        seen.map_or(USUAL_REPEATS, |rank| rank.min(USUAL_REPEATS))
    }

    /// Between fades, far fewer than half of the copies may be the last of their packet.
    fn find_lag(&mut self) {
        let mut room = [0; COPIES_KEPT];
        let lags = &mut room[..self.copies.len()];
        for (lag, copy) in lags.iter_mut().zip(&self.copies) {
            *lag = copy.lag;
        }
        let rank = lags.len() - 1 - lags.len() / 8;
        self.lag = (*lags.select_nth_unstable(rank).1).min(LATEST_REPEAT);
    }

    fn add_evidence(&mut self, now: i64) {
        self.last_copy = now;
        self.evidence = (self.evidence + EVIDENCE_OF_A_COPY).min(MOST_EVIDENCE);
        self.is_repeating |= self.evidence >= ENOUGH_EVIDENCE;
        for packet in self.packets.iter_mut().rev().take_while(|packet| now - packet.first_arrival < NEARBY) {
            if self.is_repeating && packet.origin == Origin::Doubtful {
                packet.origin = Origin::Repeat;
                self.repaired += 1;
            }
        }
    }
}
