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

use std::collections::BTreeMap;

use link::Least;
pub(super) use link::Link;
use stretch::Pauses;

use super::{Followed, MS, Piece, RATE, STRAGGLE, decoding::Decoding};

/// The quickest transit is taken over this long, so that it follows a drifting clock.
const TRANSIT_MEMORY: usize = 3 * RATE as usize;

/// The earliest need for a frame is taken over this long. Long blocks beat slowly against frames, and a memory
/// shorter than the beat would have delay cut and added in turn.
const NEED_MEMORY: usize = 100 * MS;
const GULPED_NEED_MEMORY: usize = 1000 * MS;

const MOST_PACKETS: usize = 600;

/// Concealment comes in pieces, so that a late packet is used as soon as it is here.
const CONCEAL_STEP: usize = 10 * MS;

/// However far behind we are, this much of a pause is kept, or words would run together.
const SHORTEST_PAUSE: i64 = 100 * MS as i64;

/// With this much delay wanting, a pause is drawn out at once. One frame made any longer than the most would hum.
const FAR_TOO_SHALLOW: i64 = 60 * MS as i64;
const MOST_DRAWN_OUT: usize = 60 * MS;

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
}

pub(super) struct Playout {
    /// How this talker's packets have been coming.
    link: Link,
    decoding: Decoding,
    /// By position, and then by number.
    waiting: BTreeMap<(i64, i64), Piece>,
    /// Where the next speech to be decoded begins.
    position: i64,
    /// The highest number that has been decoded, or given up.
    last: i64,
    /// The length of the last packet.
    frame: usize,
    /// The speaker takes several renderings at once, and so needs frames in clumps.
    pub is_gulped: bool,
    started: bool,
    /// The highest number that has come.
    newest: Option<i64>,
    first_arrival: i64,
    last_arrival: i64,
    ended: Option<i64>,
    /// Arrival time less position.
    transit: Least,
    /// The time at which a frame was needed, less its position.
    need: Least,
    decoded: Vec<f32>,
    /// How much of what has been made up since the last real frame stood for a pause or a lost frame.
    accounted_for: usize,
    has_run_dry: bool,
    pauses: Pauses,
    since_splice: usize,
    pub tally: Tally,
}

/// What lies at the position that is to be played next.
enum Next {
    Speech,
    /// The sender's own silence, up to this position.
    Pause(i64),
    /// Speech that has not come, although later speech has.
    Missing,
    Nothing,
}

impl Playout {
    pub fn new(link: Link) -> Self {
        Self {
            link,
            decoding: Decoding::default(),
            waiting: BTreeMap::new(),
            position: 0,
            last: 0,
            frame: 20 * MS,
            is_gulped: false,
            started: false,
            newest: None,
            first_arrival: 0,
            last_arrival: 0,
            ended: None,
            transit: Least::default(),
            need: Least::default(),
            decoded: Vec::new(),
            accounted_for: 0,
            has_run_dry: false,
            pauses: Pauses::new(),
            since_splice: 0,
            tally: Tally::default(),
        }
    }

    pub fn link(&self) -> &Link {
        &self.link
    }

    /// `lag` is how long after a packet its sender sends it for the last time.
    pub fn expect_repeats(&mut self, lag: i64) {
        self.link.repeat_lag = lag;
    }

    pub fn push(&mut self, followed: Followed) {
        for piece in followed.pieces {
            self.push_piece(piece);
        }
        // Those packets were not late after all.
        if let Some(pause) = followed.pause {
            self.link.forget_latest(pause.packets);
            self.transit.keep_latest(pause.packets);
        }
    }

    fn push_piece(&mut self, piece: Piece) {
        if self.waiting.len() >= MOST_PACKETS {
            return;
        }
        self.learn_from(&piece);
        if !self.started && (self.waiting.is_empty() || piece.position < self.position) {
            self.position = piece.position;
            self.last = piece.follows;
            self.frame = piece.samples;
        }
        if piece.end() > self.position {
            self.waiting.insert((piece.position, piece.number), piece);
        } else if piece.follows <= self.last {
            self.last = self.last.max(piece.number);
        }
    }

    fn learn_from(&mut self, piece: &Piece) {
        let has_gap_before = match self.newest {
            Some(newest) => piece.follows - newest > i64::from(piece.has_redundancy),
            None => !piece.rtp.marker,
        };
        if has_gap_before {
            self.link.note_gap();
        }
        if self.newest.is_none() {
            self.first_arrival = piece.arrival;
        }
        let was_overtaken = self.newest > Some(piece.number);
        self.newest = self.newest.max(Some(piece.number));
        self.last_arrival = self.last_arrival.max(piece.arrival);

        let transit = piece.arrival - piece.position;
        self.transit.push(transit, TRANSIT_MEMORY / piece.samples);
        let lateness = transit - self.transit.get();
        if !self.link.is_a_repeat(lateness, was_overtaken) {
            self.link.observe(lateness, piece.samples);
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
                || (matches!(self.next(), Next::Speech) && self.decoded.len() + self.frame >= samples))
    }

    /// How long the quickest packet waits at present.
    pub fn delay(&self) -> i64 {
        if self.need.is_empty() { 0 } else { self.need.get() - self.transit.get() }
    }

    /// How long the quickest packet should wait. Under a speaker that gulps, the smallest cut can bring
    /// the need for a frame forward by a whole frame.
    fn depth(&self) -> i64 {
        self.link.depth(self.frame) + if self.is_gulped { self.frame as i64 } else { 0 }
    }

    fn next(&self) -> Next {
        let Some((_, piece)) = self.waiting.first_key_value() else { return Next::Nothing };
        // Whatever is missing is taken to lie just before the piece, where it is waited for longest.
        let missing = (piece.follows - self.last).max(0) * self.frame as i64;
        if piece.position - missing > self.position {
            Next::Pause(piece.position - missing)
        } else if piece.position > self.position {
            Next::Missing
        } else {
            Next::Speech
        }
    }

    /// How long ago the speech at this position should have been played.
    fn overdue(&self, now: i64, position: i64) -> i64 {
        now - position - self.transit.get() - self.depth()
    }

    /// How much later than it should be the next speech would be played, behind what is decoded already.
    fn behind(&self, now: i64) -> i64 {
        self.overdue(now, self.position) + self.decoded.len() as i64
    }

    /// Whether the next speech is to be waited for no longer. A burst's first packets leave faster than
    /// they were spoken, so they are overdue before their repeats can have come.
    fn is_due(&self, now: i64) -> bool {
        self.behind(now) >= 0 && now >= self.first_arrival + self.link.wait_for_repeats()
    }

    /// Adds the next `out.len()` samples, which are needed at `now`, onto `out`.
    pub fn render(&mut self, now: i64, gain: f32, out: &mut [f32]) {
        self.started |= self.is_due(now) || self.ended.is_some();
        while self.started && self.decoded.len() < out.len() {
            match self.next() {
                Next::Speech => self.decode_and_adapt(now, out.len()),
                Next::Pause(end) => self.sit_out_pause(now, end),
                Next::Missing if self.is_due(now) => self.give_up_frame(now),
                Next::Nothing if self.ended.is_some() => break,
                Next::Missing | Next::Nothing => {
                    self.has_run_dry = true;
                    self.decoding.invent(CONCEAL_STEP, &mut self.decoded);
                }
            }
        }
        let available = self.decoded.len().min(out.len());
        for (out, sample) in out.iter_mut().zip(self.decoded.drain(..available)) {
            *out += sample * gain;
        }
    }

    /// What has been made up while waiting, since the last real frame.
    fn stalled_for(&self) -> usize {
        self.decoding.invented().saturating_sub(self.accounted_for)
    }

    /// A pause is the best place to make up for lost time, so it ends when the speech after it is due.
    fn sit_out_pause(&mut self, now: i64, end: i64) {
        let length = end - self.position;
        let so_far = self.stalled_for() as i64;
        if so_far < length && (so_far < SHORTEST_PAUSE || self.overdue(now, end) < 0) {
            return self.decoding.invent(CONCEAL_STEP, &mut self.decoded);
        }
        self.has_run_dry = so_far > length + self.frame as i64;
        self.accounted_for = self.decoding.invented();
        self.need.keep_latest(0);
        self.need.push(now - end, 1);
        self.position = end;
    }

    /// The next frame is lost, and a later one is here.
    fn give_up_frame(&mut self, now: i64) {
        self.link.note_loss();
        let Some((_, following)) = self.waiting.first_key_value() else { return };
        let length = (following.position - self.position).min(self.frame as i64) as usize;
        // What was made up while we waited stands in for it, so that the speech keeps its rhythm, unless
        // the link calls for that much more delay.
        let spare = self.stalled_for().min(self.behind(now).max(0) as usize);
        let covered = if spare >= length { length } else { spare / CONCEAL_STEP * CONCEAL_STEP };
        let is_the_last_lost = self.position + length as i64 == following.position;
        if is_the_last_lost && following.has_redundancy && covered < length / 2 {
            self.decoding.recover(following, length, &mut self.decoded);
            self.tally.recovered += 1;
        } else {
            if covered < length {
                self.decoding.invent(length - covered, &mut self.decoded);
            }
            self.accounted_for += length;
            self.tally.concealed += 1;
        }
        self.position += length as i64;
        self.last += 1;
    }

    fn decode_next(&mut self) -> bool {
        let Next::Speech = self.next() else { return false };
        let Some((_, piece)) = self.waiting.pop_first() else { return false };
        if piece.follows > self.last {
            // Its sender repeats frames, so a moment's wait would make up for the next loss too.
            self.link.note_loss();
        }
        let before = self.decoded.len();
        self.decoding.decode(&piece, self.position, &mut self.decoded);
        if self.decoded.len() > before {
            self.frame = self.decoded.len() - before;
        }
        self.position = self.position.max(piece.end());
        self.last = self.last.max(piece.number);
        self.accounted_for = 0;
        self.tally.underruns += u32::from(std::mem::take(&mut self.has_run_dry));
        self.tally.packets += u32::from(piece.coding.is_some());
        self.tally.concealed += u32::from(piece.coding.is_none());
        true
    }

    fn decode_and_adapt(&mut self, now: i64, block: usize) {
        let at = self.decoded.len();
        let stalled = self.stalled_for() > 0;
        self.decode_next();
        if self.decoded.len() == at {
            return;
        }
        let memory = if self.is_gulped { GULPED_NEED_MEMORY } else { NEED_MEMORY };
        self.need.push(now - (self.position - self.frame as i64), if stalled { 1 } else { memory / self.frame + 1 });
        let in_pause = self.pauses.follow(&self.decoded[at..]);
        self.since_splice += self.frame;

        // Frames are needed only at the start of a block, so delay changes a block at a time. Where
        // blocks divide frames, what is left over from the last frame is delay that buys nothing.
        let excess = self.delay() - self.depth();
        if in_pause && excess <= -FAR_TOO_SHALLOW {
            return self.draw_out_pause(at, -excess as usize, block);
        }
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

    /// Lengthens the quiet frame at `at`, so that a wait for repeats is in place before the next word.
    fn draw_out_pause(&mut self, at: usize, wanted: usize, block: usize) {
        let half = self.frame / 2;
        let times = wanted.min(MOST_DRAWN_OUT).checked_div(half).unwrap_or(0);
        for _ in 0..times {
            stretch::repeat(&mut self.decoded, at, half);
        }
        self.need.shift((times * half / block * block) as i64);
        self.since_splice = 0;
    }

    /// The larger the excess, the sooner and the more often.
    fn may_splice(&self, excess: i64) -> bool {
        let urgency = (excess.unsigned_abs() as usize / (80 * MS)).clamp(1, 4);
        !(0..WORTH_SPLICING).contains(&excess)
            && self.pauses.since_last >= NO_PAUSE_FOR / urgency
            && self.since_splice >= 160 * MS / urgency
    }
}
