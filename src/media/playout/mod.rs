//! The adaptive jitter buffer: one [`Playout`] for each burst of one talker.
//!
//! A late packet is waited for, never skipped, so lateness costs delay and not words. Delay beyond
//! what the [`Link`] calls for is then worked off, in pauses where possible. That one mechanism
//! also absorbs clock drift, a slow speaker, and the speech that a talker kept while winning the
//! floor. Times here are in samples.

mod link;
mod stretch;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, sync::Arc};

use link::Least;
pub(super) use link::Link;
use stretch::Pauses;

use super::{Codec, MS, RATE, codec::Decoder};
use crate::wire::rtp::Rtp;

/// The quickest transit is taken over this long, so that it follows a drifting clock.
const TRANSIT_MEMORY: usize = 3 * RATE as usize;
const NEED_MEMORY: usize = 100 * MS;
const MOST_PACKETS: usize = 600;

/// A jump beyond these is another burst, whatever its source.
const SEQUENCE_JUMP: i64 = 1000;
const TIMESTAMP_JUMP: i64 = 20 * RATE as i64;

/// Concealment comes in pieces, so that a late packet is used as soon as it is here.
const CONCEAL_STEP: usize = 10 * MS;
/// Invented speech fades out by then; silence follows.
const LONGEST_CONCEALMENT: usize = 120 * MS;

/// After the floor is released, how long packets that it overtook may still come.
const STRAGGLE: i64 = 200 * MS as i64;
const ABANDONED: i64 = 10 * RATE as i64;

/// Speech itself is spliced only for this much excess, with no pause for this long.
const WORTH_SPLICING: i64 = 15 * MS as i64;
const NO_PAUSE_FOR: usize = 1500 * MS;
const SPLICE_WINDOW: usize = 30 * MS;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Tally {
    pub packets: u32,
    /// Frames rebuilt from the next packet's copy.
    pub recovered: u32,
    /// Frames that never came.
    pub concealed: u32,
    /// Times that the buffer ran dry.
    pub underruns: u32,
    /// Speech received or made up for.
    pub samples: usize,
}

struct Waiting {
    rtp: Arc<Rtp>,
    timestamp: i64,
}

pub(super) struct Playout {
    codec: &'static dyn Codec,
    decoder: Box<dyn Decoder>,
    /// By extended sequence number.
    waiting: BTreeMap<i64, Waiting>,
    /// The sequence number and timestamp of the next frame to decode.
    next: (i64, i64),
    frame: usize,
    started: bool,
    last_arrival: i64,
    ended: Option<i64>,
    /// Arrival time less timestamp.
    transit: Least,
    /// The time at which a frame was needed, less its timestamp.
    need: Least,
    decoded: Vec<f32>,
    /// Samples made up since the last real frame.
    invented: usize,
    pauses: Pauses,
    since_splice: usize,
    pub tally: Tally,
}

impl Playout {
    pub fn new(codec: &'static dyn Codec, first: &Rtp) -> Option<Self> {
        Some(Self {
            codec,
            frame: codec.samples(&first.payload)?,
            decoder: codec.decoder().ok()?,
            waiting: BTreeMap::new(),
            next: (first.sequence.into(), first.timestamp.into()),
            started: false,
            last_arrival: 0,
            ended: None,
            transit: Least::default(),
            need: Least::default(),
            decoded: Vec::new(),
            invented: 0,
            pauses: Pauses::new(),
            since_splice: 0,
            tally: Tally::default(),
        })
    }

    /// Whether a packet from this talker belongs to this burst.
    pub fn continues(&self, now: i64, rtp: &Rtp) -> bool {
        let ahead = rtp.extended_sequence(self.next.0) - self.next.0;
        let close =
            ahead.abs() < SEQUENCE_JUMP && (rtp.extended_timestamp(self.next.1) - self.next.1).abs() < TIMESTAMP_JUMP;
        close && self.ended.is_none_or(|ended| now - ended < STRAGGLE && !(rtp.marker && ahead >= 0 && self.started))
    }

    pub fn push(&mut self, link: &mut Link, now: i64, rtp: &Arc<Rtp>) {
        let Some(samples) = self.codec.samples(&rtp.payload) else { return };
        let sequence = rtp.extended_sequence(self.next.0);
        let timestamp = rtp.extended_timestamp(self.next.1);
        if self.waiting.contains_key(&sequence) || self.waiting.len() >= MOST_PACKETS {
            return;
        }
        self.last_arrival = now;
        self.transit.push(now - timestamp, TRANSIT_MEMORY / samples);
        link.observe(now - timestamp - self.transit.get(), samples);
        if !self.started {
            self.next = self.next.min((sequence, timestamp));
        }
        if sequence >= self.next.0 {
            self.waiting.insert(sequence, Waiting { rtp: rtp.clone(), timestamp });
        }
    }

    /// The talker has let go: what is here is played out, and nothing is made up after it.
    pub fn end(&mut self, now: i64) {
        self.ended.get_or_insert(now);
    }

    pub fn has_run_out(&self) -> bool {
        self.ended.is_some() && self.waiting.is_empty() && self.decoded.is_empty()
    }

    pub fn is_finished(&self, now: i64) -> bool {
        (self.has_run_out() && self.ended.is_some_and(|ended| now - ended >= STRAGGLE))
            || now - self.last_arrival > ABANDONED
    }

    /// Whether `samples` can be rendered without giving up on anything that may yet come.
    pub fn is_ready(&self, samples: usize) -> bool {
        self.started
            && (self.decoded.len() >= samples
                || (self.waiting.contains_key(&self.next.0) && self.decoded.len() + self.frame >= samples))
    }

    /// How long the quickest packet waits at present.
    pub fn delay(&self) -> i64 {
        if self.started { self.need.get() - self.transit.get() } else { 0 }
    }

    /// Adds the next `out.len()` samples, which are needed at `now`, onto `out`.
    pub fn render(&mut self, link: &mut Link, now: i64, gain: f32, out: &mut [f32]) {
        let overdue =
            |playout: &Self, link: &Link| now - playout.next.1 - playout.transit.get() - link.depth(playout.frame);
        self.started |= overdue(self, link) >= 0 || self.ended.is_some();
        while self.started && self.decoded.len() < out.len() && !(self.ended.is_some() && self.waiting.is_empty()) {
            if self.waiting.contains_key(&self.next.0) {
                self.decode_and_adapt(link, now, out.len());
            } else if self.waiting.is_empty() || overdue(self, link) < 0 {
                self.tally.underruns += u32::from(self.invented == 0);
                self.invent(CONCEAL_STEP);
            } else {
                self.give_up_frame(link, now);
            }
        }
        let available = self.decoded.len().min(out.len());
        for (out, sample) in out.iter_mut().zip(self.decoded.drain(..available)) {
            *out += sample * gain;
        }
    }

    fn invent(&mut self, samples: usize) {
        if self.invented < LONGEST_CONCEALMENT {
            self.decoder.conceal(samples, &mut self.decoded);
        } else {
            self.decoded.resize(self.decoded.len() + samples, 0.0);
        }
        self.invented += samples;
    }

    fn step(&mut self, samples: usize) {
        self.next = (self.next.0 + 1, self.next.1 + samples as i64);
        self.tally.samples += samples;
    }

    /// The next frame is lost, and a later one is here.
    fn give_up_frame(&mut self, link: &mut Link, now: i64) {
        link.note_loss();
        let surplus = now - self.next.1 - self.transit.get() - link.depth(self.frame);
        let copy =
            self.waiting.get(&(self.next.0 + 1)).filter(|following| self.codec.has_redundancy(&following.rtp.payload));
        match copy {
            Some(following) => {
                self.decoder.recover(&following.rtp.payload, self.frame, &mut self.decoded);
                self.tally.recovered += 1;
            }
            // What was made up while we waited has already stood in for it.
            None if self.invented >= self.frame && surplus >= self.frame as i64 => self.tally.concealed += 1,
            None => {
                self.invent(self.frame);
                self.tally.concealed += 1;
            }
        }
        self.step(self.frame);
    }

    fn decode_next(&mut self) -> bool {
        let Some(Waiting { rtp, timestamp }) = self.waiting.remove(&self.next.0) else { return false };
        let before = self.decoded.len();
        self.decoder.decode(&rtp.payload, &mut self.decoded);
        self.frame = self.decoded.len() - before;
        self.next.1 = timestamp;
        self.invented = 0;
        self.tally.packets += 1;
        self.step(self.frame);
        true
    }

    fn decode_and_adapt(&mut self, link: &Link, now: i64, block: usize) {
        let at = self.decoded.len();
        let stalled = self.invented > 0;
        self.decode_next();
        self.need.push(now - (self.next.1 - self.frame as i64), if stalled { 1 } else { NEED_MEMORY / self.frame + 1 });
        let in_pause = self.pauses.follow(&self.decoded[at..]);
        self.since_splice += self.frame;

        // Frames are needed only at the start of a block, so delay changes a block at a time. Where
        // blocks divide frames, what is left over from the last frame is delay that buys nothing.
        let excess = self.delay() - link.depth(self.frame);
        let left_over = if self.frame.is_multiple_of(block) { at } else { 0 };
        let spare = usize::try_from(excess).map(|excess| excess / block * block + left_over);
        let length = match spare {
            Ok(0) => None,
            // The end of a quiet frame may be the start of a word.
            Ok(spare) if in_pause => Some(spare.min(block.max(self.frame / 2)).min(self.frame)),
            Err(_) if in_pause => Some(block.min(self.frame / 2)),
            _ if self.may_splice(excess) => {
                while self.decoded.len() - at < SPLICE_WINDOW && self.decode_next() {}
                stretch::period(&self.decoded[at..], spare.unwrap_or(usize::MAX))
            }
            _ => None,
        };
        if let Some(length) = length {
            let splice = if spare.is_ok() { stretch::remove } else { stretch::repeat };
            let change = if spare.is_ok() { -(length as i64) } else { length as i64 };
            splice(&mut self.decoded, at, length);
            self.need.shift((left_over as i64 + change).div_euclid(block as i64) * block as i64);
            self.since_splice = 0;
        }
    }

    /// The larger the excess, the sooner and the more often.
    fn may_splice(&self, excess: i64) -> bool {
        let urgency = (excess.unsigned_abs() as usize / (80 * MS)).clamp(1, 4);
        !(0..WORTH_SPLICING).contains(&excess)
            && self.pauses.since_last >= NO_PAUSE_FOR / urgency
            && self.since_splice >= 160 * MS / urgency
    }
}
