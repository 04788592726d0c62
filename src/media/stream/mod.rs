//! Following one source's RTP stream. The speaker, recordings, the link figures and `decode` all
//! take their view of a stream from here.
//!
//! Neither sequence numbers nor timestamps are trusted: each is believed only as far as the other,
//! and the time of arrival, bear it out. The marker bit decides nothing. Times here are in samples.

mod clock;
mod numbering;
mod repeats;
mod standstill;
#[cfg(test)]
mod tests;

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    sync::Arc,
};

use clock::Clock;
pub(crate) use clock::Pause;
pub(crate) use numbering::Count;
use numbering::{Fit, Numbering};
use repeats::Repeats;
pub(crate) use repeats::{LATEST_REPEAT, SOONEST_REPEAT};

use super::{Coding, MS, Payload, RATE};
use crate::wire::{Oddity, Rule, rtp::Rtp};

/// Packets that fit nowhere are a new start once they have followed each other for this long, and
/// there are at least two (RFC 3550 appendix A.1).
const PROBATION: usize = 60 * MS;

/// Of those, a few in a row may be lost or out of order.
const PROBATION_SPREAD: u16 = 8;

/// Taken for a packet whose length nothing tells.
const USUAL_PACKET: usize = 20 * MS;

/// One packet of speech, in its place.
#[derive(Debug, Clone)]
pub(crate) struct Piece {
    /// Rises with each packet of the source, through wraps and restarts.
    pub number: i64,
    /// The number of the speech before it, whether or not that has come.
    pub follows: i64,
    /// Where it begins, counted from the first packet to come.
    pub position: i64,
    pub samples: usize,
    /// `None` if it cannot be played.
    pub coding: Option<Coding>,
    pub has_redundancy: bool,
    pub rtp: Arc<Rtp>,
    pub arrival: i64,
}

impl Piece {
    pub fn end(&self) -> i64 {
        self.position + self.samples as i64
    }
}

/// What one packet has brought to light.
#[derive(Debug, Default)]
pub(crate) struct Followed {
    /// None if it is a copy, is not speech, or is on probation. Several when a probation ends.
    pub pieces: Vec<Piece>,
    /// One that the sender left out of its timestamps, some packets ago.
    pub pause: Option<Pause>,
    pub oddities: Vec<Oddity>,
}

/// A packet of speech that has yet to be placed.
#[derive(Debug, Clone)]
struct Incoming {
    rtp: Arc<Rtp>,
    arrival: i64,
    clock_rate: u32,
    /// `None` if we lack its codec, or it is damaged.
    known: Option<Known>,
}

#[derive(Debug, Clone)]
struct Known {
    coding: Coding,
    samples: usize,
    has_redundancy: bool,
    ends_in_silence: bool,
}

impl Incoming {
    /// Only a copy has the same.
    fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        (self.rtp.timestamp, &self.rtp.payload).hash(&mut hasher);
        hasher.finish()
    }

    /// How much later than `timestamp` it says that it begins.
    fn step_from(&self, timestamp: u32) -> i64 {
        let ticks = self.rtp.timestamp.wrapping_sub(timestamp) as i32;
        i64::from(ticks) * i64::from(RATE) / i64::from(self.clock_rate)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Stream {
    numbering: Numbering,
    /// From the first speech on.
    clock: Option<Clock>,
    on_probation: Vec<Incoming>,
    repeats: Repeats,
}

impl Stream {
    pub fn count(&self) -> Count {
        Count { repaired: self.repeats.repaired(), ..self.numbering.count() }
    }

    /// How long after a packet its source sends it for the last time; 0 if it sends each once.
    pub fn repeat_lag(&self) -> i64 {
        self.repeats.lag()
    }

    /// For a copy that a key's replay check has kept from [`Self::follow`].
    pub fn note_copy(&mut self, now: i64, sequence: u16) {
        self.repeats.note_copy(sequence, now);
    }

    /// With its wraps counted, as RTCP gives it.
    pub fn highest_sequence(&self) -> u32 {
        self.numbering.highest_sequence()
    }

    /// Whether the sender has marked it as the first of new speech.
    pub fn is_marked_as_new(&self, rtp: &Rtp) -> bool {
        let follows_unmarked = self.clock.as_ref().is_some_and(|clock| !clock.front_is_marked());
        rtp.marker && follows_unmarked && !self.numbering.is_just_behind(rtp.sequence)
    }

    pub fn follow(&mut self, now: i64, rtp: &Arc<Rtp>, payload: &Payload) -> Followed {
        let mut followed = Followed::default();
        let (clock_rate, known) = match payload {
            Payload::Speech(coding) => (coding.codec().clock_rate(), inspect(coding, rtp, &mut followed.oddities)),
            Payload::Foreign { clock_rate } => (*clock_rate, None),
            Payload::NotSpeech | Payload::Unlisted => {
                self.numbering.note_other(rtp.sequence);
                return followed;
            }
        };
        let packet = Incoming { rtp: rtp.clone(), arrival: now, clock_rate, known };
        if let Some(misfit) = self.place(packet, &mut followed) {
            self.put_on_probation(misfit, &mut followed);
        }
        followed
    }

    /// Decides what was waiting on later packets, since none are coming.
    pub fn settle(&mut self) -> Followed {
        let mut followed = Followed::default();
        if let Some(clock) = &mut self.clock {
            clock.settle(&mut followed);
        }
        followed
    }

    /// Gives the packet back if it fits nowhere.
    fn place(&mut self, packet: Incoming, followed: &mut Followed) -> Option<Incoming> {
        let Some(clock) = &mut self.clock else {
            let number = self.numbering.advance(&packet, Fit::Renumbered);
            self.clock = Some(Clock::new(&packet, number));
            self.finish(packet, number, 0, followed);
            return None;
        };
        match self.numbering.fit(&packet, clock) {
            Fit::Copy => self.repeats.note_copy(packet.rtp.sequence, packet.arrival),
            Fit::Nowhere => return Some(packet),
            Fit::Late(number) => {
                let position = clock.place_late(&packet, number);
                self.numbering.fill(&packet, number);
                self.finish(packet, number, position, followed);
            }
            fit => {
                self.on_probation.clear();
                self.advance(packet, fit, followed);
            }
        }
        None
    }

    fn advance(&mut self, packet: Incoming, fit: Fit, followed: &mut Followed) {
        let Some(clock) = &mut self.clock else { return };
        if fit == Fit::Renumbered && clock.is_in_a_burst(packet.arrival) {
            let before = self.numbering.highest_sequence() as u16;
            let example = format_args!("sequence number {} follows {before}", packet.rtp.sequence);
            followed.oddities.push(Rule::RtpSequence.broken_by(example));
        }
        let number = self.numbering.advance(&packet, fit);
        let lost = if let Fit::AfterLoss(lost) = fit { lost } else { 0 };
        let position = clock.advance(&packet, number, lost, followed);
        self.finish(packet, number, position, followed);
    }

    fn finish(&mut self, packet: Incoming, number: i64, position: i64, followed: &mut Followed) {
        let overtaken_by = self.clock.as_ref().map_or(0, |clock| clock.front_position() - position);
        self.repeats.note_new(packet.rtp.sequence, packet.arrival, overtaken_by);
        followed.pieces.push(Piece {
            number,
            follows: self.numbering.speech_before(number),
            position,
            samples: self.clock.as_ref().map_or(USUAL_PACKET, |clock| clock.length_of(&packet)),
            has_redundancy: packet.known.as_ref().is_some_and(|known| known.has_redundancy),
            coding: packet.known.map(|known| known.coding),
            rtp: packet.rtp,
            arrival: packet.arrival,
        });
    }

    fn put_on_probation(&mut self, packet: Incoming, followed: &mut Followed) {
        let sequence = packet.rtp.sequence;
        let step_to = |other: &Incoming| other.rtp.sequence.wrapping_sub(sequence) as i16;
        self.on_probation.retain(|other| (1..=PROBATION_SPREAD).contains(&step_to(other).unsigned_abs()));
        self.on_probation.push(packet);
        let length = |held: &Incoming| held.known.as_ref().map_or(USUAL_PACKET, |known| known.samples);
        let is_long_enough = self.on_probation.iter().map(length).sum::<usize>() >= PROBATION;
        if self.on_probation.len() < 2 || !is_long_enough && self.on_probation.len() < PROBATION_SPREAD.into() {
            return;
        }
        let mut held = std::mem::take(&mut self.on_probation);
        held.sort_by_key(step_to);
        self.advance(held.remove(0), Fit::Renumbered, followed);
        for packet in held {
            self.place(packet, followed);
        }
    }
}

fn inspect(coding: &Coding, rtp: &Rtp, oddities: &mut Vec<Oddity>) -> Option<Known> {
    let contents = coding.codec().inspect(&rtp.payload).map_err(|oddity| oddities.push(oddity)).ok()?;
    oddities.extend(contents.oddity);
    let length = super::span_of(contents.samples);
    if let Some(longest) = coding.format().longest_packet.filter(|&longest| length > longest) {
        let example = format_args!("{} ms, where {} ms is the most", length.as_millis(), longest.as_millis());
        oddities.push(Rule::RtpTooLong.broken_by(example));
    }
    Some(Known {
        coding: coding.clone(),
        samples: contents.samples,
        has_redundancy: contents.has_redundancy,
        ends_in_silence: contents.ends_in_silence,
    })
}
