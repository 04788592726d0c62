//! Where in time each of a source's packets belongs, however its timestamps behave.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    Followed, Incoming, USUAL_PACKET,
    numbering::WINDOW,
    standstill::{Standstill, Timing},
};
use crate::{
    media::{MS, RATE},
    wire::{Rule, rtp::Rtp},
};

const SECOND: i64 = RATE as i64;

/// Speech cannot come before it is spoken, but a path may become this much quicker.
const SLACK: i64 = SECOND;

/// The quickest transit is allowed to grow by one part in this many, for a sender whose clock is slow.
const DRIFT: i64 = 1000;

/// After this long without a packet a burst is over (T203), and its sender may number the next as it likes.
const LONGEST_PAUSE: i64 = 4 * SECOND;

/// Senders that stamp packets by a wall clock are out by less than this.
const SLOPPINESS: i64 = 20 * MS as i64;

/// Steps that differ by no more than this are the same but for rounding.
const ROUNDING: i64 = MS as i64 / 8;

/// Opus may have shorter packets, but nobody sends speech in them.
const SHORTEST_PACKET: i64 = 10 * MS as i64;
const LONGEST_USUAL_PACKET: i64 = 240 * MS as i64;

/// The same wrong step this many times in a row is a clock at the wrong rate. Comfort noise also
/// comes at even steps, but further apart than any two clock rates are.
const HABIT: i64 = 3;
const GREATEST_RATE_RATIO: i64 = 6;

/// Across a jump of the timestamp, a packet this much later than it should be has a pause before it.
const SURELY_A_PAUSE: i64 = 400 * MS as i64;

/// Less time than this, missing from the timestamps, could as well be a change of path.
const STANDSTILL_WORTH_NOTING: i64 = 500 * MS as i64;

/// A frame that is sent again is of use only so long after it was first sent.
const OLDEST_REPEAT: i64 = 300 * MS as i64;

/// Silence that the sender's timestamps do not show.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Pause {
    pub position: i64,
    pub samples: i64,
    /// How many packets have come since.
    pub packets: usize,
}

/// A packet that has been placed.
#[derive(Debug, Clone, Copy)]
struct Mark {
    timestamp: u32,
    position: i64,
    /// Whether its timestamp was believed.
    is_timed: bool,
}

/// The newest packet.
#[derive(Debug)]
struct Front {
    rtp: Arc<Rtp>,
    position: i64,
    samples: i64,
    arrival: i64,
    /// Its sender has said that a pause follows.
    ends_in_silence: bool,
}

impl Front {
    fn new(packet: &Incoming, position: i64, samples: i64) -> Self {
        let ends_in_silence = packet.known.as_ref().is_some_and(|known| known.ends_in_silence);
        Self { rtp: packet.rtp.clone(), position, samples, arrival: packet.arrival, ends_in_silence }
    }
}

/// The latest packets, whose timestamps have each been one same step on.
#[derive(Debug)]
struct Run {
    step: i64,
    /// The length of each.
    samples: i64,
    packets: i64,
}

#[derive(Debug)]
pub(super) struct Clock {
    front: Front,
    /// By number.
    marks: BTreeMap<i64, Mark>,
    /// How long after its end a packet arrives, at the least.
    quickest: i64,
    run: Run,
    /// Marked packets in a row, with no pause between them.
    markers: i64,
    standstill: Standstill,
    /// The length of all the pauses that its timestamps have left out.
    stood: i64,
}

impl Clock {
    pub fn new(first: &Incoming, number: i64) -> Self {
        let timestamp = first.rtp.timestamp;
        let samples = first.known.as_ref().map_or(USUAL_PACKET, |known| known.samples) as i64;
        Self {
            front: Front::new(first, 0, samples),
            marks: [(number, Mark { timestamp, position: 0, is_timed: true })].into(),
            quickest: first.arrival - samples,
            run: Run { step: samples, samples, packets: 0 },
            markers: 0,
            standstill: Standstill::default(),
            stood: 0,
        }
    }

    pub fn front_is_marked(&self) -> bool {
        self.front.rtp.marker
    }

    pub fn front_position(&self) -> i64 {
        self.front.position
    }

    pub fn is_in_a_burst(&self, now: i64) -> bool {
        now - self.front.arrival < LONGEST_PAUSE
    }

    pub fn length_of(&self, packet: &Incoming) -> usize {
        match &packet.known {
            Some(known) => known.samples,
            None if (SHORTEST_PACKET..=LONGEST_USUAL_PACKET).contains(&self.run.step) => self.run.step as usize,
            None => USUAL_PACKET,
        }
    }

    fn step_to(&self, packet: &Incoming) -> i64 {
        packet.step_from(self.front.rtp.timestamp)
    }

    /// How far after the newest packet this one begins, if it has come by the quickest path.
    fn elapsed(&self, packet: &Incoming) -> i64 {
        packet.arrival - self.quickest - self.length_of(packet) as i64 - self.front.position
    }

    fn is_possible(&self, step: i64, packet: &Incoming) -> bool {
        step <= self.front.samples.max(self.elapsed(packet) + SLACK)
    }

    // What the timestamp says of a sequence number that is in doubt.

    /// Whether it is new speech, at a time that could be true.
    pub fn goes_on_with(&self, packet: &Incoming) -> bool {
        let step = self.step_to(packet);
        step > 0 && self.is_possible(step, packet)
    }

    pub fn leaves_no_gap(&self, packet: &Incoming) -> bool {
        let usual_step = self.front.samples.min(self.run.step);
        let frame = packet.known.as_ref().and_then(|known| known.coding.codec().repeatable_frame());
        // Its frames may be those of a lost packet, sent again.
        if frame.is_some_and(|frame| self.front.samples > frame as i64) {
            return false;
        }
        self.length_of(packet) as i64 == self.front.samples
            && (1..=usual_step + MS as i64).contains(&self.step_to(packet))
    }

    pub fn has_time_for(&self, lost: i64, packet: &Incoming) -> bool {
        if self.runs_at_the_wrong_rate(packet) {
            return self.is_possible(lost * self.front.samples, packet);
        }
        self.goes_on_with(packet) && self.step_to(packet) >= lost * self.front.samples.min(SHORTEST_PACKET)
    }

    pub fn is_shortly_before(&self, packet: &Incoming) -> bool {
        (-LONGEST_PAUSE..=0).contains(&self.step_to(packet))
    }

    // Placing.

    /// Whether it holds frames that the newest packet, or one shortly before, has already brought.
    fn repeats_frames(&self, packet: &Incoming) -> bool {
        let step = self.step_to(packet);
        let Some(codec) = packet.known.as_ref().map(|known| known.coding.codec()) else { return false };
        let overlaps = |frame| step % frame as i64 == 0 && (-OLDEST_REPEAT..self.front.samples).contains(&step);
        codec.repeatable_frame().is_some_and(overlaps)
            && self.elapsed(packet) - step < SLACK
            && codec.agree(&self.front.rtp.payload, step, &packet.rtp.payload)
    }

    fn runs_at_the_wrong_rate(&self, packet: &Incoming) -> bool {
        let Run { step, samples, packets } = self.run;
        let is_off = (step - samples).abs() > samples / 4 && step <= samples * GREATEST_RATE_RATIO;
        packet.known.is_some() && packets >= HABIT && is_off && !(step > 0 && self.repeats_frames(packet))
    }

    fn note_step(&mut self, packet: &Incoming, lost: i64) {
        let step = self.step_to(packet);
        let samples = self.front.samples;
        // What is a pause or a repeat tells nothing of the clock's rate.
        let is_explained = (self.front.ends_in_silence && step > samples) || (step > 0 && self.repeats_frames(packet));
        let is_the_same = (step / (lost + 1) - self.run.step).abs() <= ROUNDING && samples == self.run.samples;
        if is_explained {
            self.run = Run { step, samples, packets: 0 };
        } else if is_the_same && self.run.packets > 0 {
            self.run.packets += 1;
        } else if lost == 0 {
            self.run = Run { step, samples, packets: 1 };
        } else {
            self.run.packets = 0;
        }
    }

    /// Returns its position. `lost` packets are missing before it.
    pub fn advance(&mut self, packet: &Incoming, number: i64, lost: i64, followed: &mut Followed) -> i64 {
        self.note_step(packet, lost);
        let samples = self.length_of(packet) as i64;
        if packet.known.is_none() {
            self.front.samples = samples;
        }
        let unbroken = self.front.samples * (lost + 1);
        let believed = self.believed_distance(packet, lost, followed);
        // Across a jump of the timestamp, only the time of arrival can tell of a pause.
        let has_paused = self.run.packets < HABIT && self.elapsed(packet) > unbroken + SURELY_A_PAUSE;
        let distance = believed.unwrap_or(if has_paused { self.elapsed(packet) } else { unbroken });
        let position = self.front.position + distance;

        self.note_marker(packet, distance == unbroken && lost == 0, followed);
        let lateness = self.elapsed(packet) - distance;
        let pause = self.standstill.watch(Timing { arrival: packet.arrival, position, samples, lateness });
        self.allow_for(pause, followed);
        self.quickest = (self.quickest + distance.max(0) / DRIFT).min(packet.arrival - position - samples);
        self.front = Front::new(packet, position, samples);
        self.marks.insert(number, Mark { timestamp: packet.rtp.timestamp, position, is_timed: believed.is_some() });
        while self.marks.first_key_value().is_some_and(|(&oldest, _)| oldest <= number - WINDOW) {
            self.marks.pop_first();
        }
        position
    }

    /// How far after the newest packet its timestamp puts it, if that can be true.
    fn believed_distance(&self, packet: &Incoming, lost: i64, followed: &mut Followed) -> Option<i64> {
        let step = self.step_to(packet);
        let samples = self.front.samples;
        if self.runs_at_the_wrong_rate(packet) {
            let example = format_args!("{:.1} ms of timestamp for {:.1} ms of speech", ms(self.run.step), ms(samples));
            followed.oddities.push(Rule::RtpClockRate.broken_by(example));
            return None;
        }
        let unbroken = ((step + samples / 2) / samples).clamp(1, lost + 1) * samples;
        let leeway = if lost == 0 { samples.min(SLOPPINESS) } else { SHORTEST_PACKET / 2 };
        if (step - unbroken).abs() < leeway {
            return Some(unbroken);
        }
        if self.repeats_frames(packet) || (step >= samples && self.is_possible(step, packet)) {
            return Some(step);
        }
        if !(0..samples).contains(&step) && self.is_in_a_burst(packet.arrival) {
            let example = format_args!("timestamp {} follows {}", packet.rtp.timestamp, self.front.rtp.timestamp);
            followed.oddities.push(Rule::RtpTimestampJump.broken_by(example));
        }
        None
    }

    /// A packet that was overtaken is placed from the next one that was not.
    pub fn place_late(&self, packet: &Incoming, number: i64) -> i64 {
        let Some((next_number, next)) = self.marks.range(number..).next() else { return self.front.position };
        let samples = self.length_of(packet) as i64;
        let unbroken = (number - next_number) * samples;
        let step = packet.step_from(next.timestamp);
        let earliest = match self.marks.range(..number).next_back() {
            Some((_, previous)) => previous.position - SECOND,
            None => next.position + unbroken - LONGEST_PAUSE,
        };
        let is_possible = next.position + step >= earliest && step < SECOND;
        let is_near_enough = (step - unbroken).abs() < samples.min(SLOPPINESS) && next_number - number == 1;
        let is_believed = next.is_timed && is_possible && !is_near_enough;
        next.position + if is_believed { step } else { unbroken }
    }

    fn note_marker(&mut self, packet: &Incoming, is_unbroken: bool, followed: &mut Followed) {
        self.markers = if packet.rtp.marker && is_unbroken { self.markers + 1 } else { 0 };
        if self.markers == HABIT {
            let example = format_args!("{HABIT} packets in a row, up to sequence number {}", packet.rtp.sequence);
            followed.oddities.push(Rule::RtpMarker.broken_by(example));
        }
    }

    /// For when the burst is over.
    pub fn settle(&mut self, followed: &mut Followed) {
        let pause = self.standstill.settle();
        self.allow_for(pause, followed);
    }

    fn allow_for(&mut self, pause: Option<Pause>, followed: &mut Followed) {
        let Some(pause) = pause else { return };
        self.quickest += pause.samples;
        followed.pause = Some(pause);
        // Between bursts, a sender may do as it likes.
        self.stood += if pause.samples < LONGEST_PAUSE { pause.samples } else { 0 };
        if self.stood >= STANDSTILL_WORTH_NOTING {
            let example = format_args!("{:.0} ms of pause is missing from the timestamps", ms(self.stood));
            followed.oddities.push(Rule::RtpClockStands.broken_by(example));
            self.stood = 0;
        }
    }
}

fn ms(samples: i64) -> f64 {
    samples as f64 / MS as f64
}
