//! Where in time each of a source's packets belongs, however its timestamps behave.

use std::collections::BTreeMap;

use super::{Followed, Incoming, USUAL_PACKET, numbering::WINDOW};
use crate::{
    media::{MS, RATE},
    wire::Rule,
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

/// Packets that come this late, and go on doing so for twice as long, were not held up: their clock was.
const STANDSTILL: i64 = 200 * MS as i64;
const STANDSTILL_PACKETS: usize = 8;
/// A shorter one could as well be a change of path.
const STANDSTILL_WORTH_NOTING: i64 = 500 * MS as i64;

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
    timestamp: u32,
    position: i64,
    samples: i64,
    arrival: i64,
    is_marked: bool,
}

/// The latest packets, whose timestamps have each been one same step on.
#[derive(Debug)]
struct Run {
    step: i64,
    /// The length of each.
    samples: i64,
    packets: i64,
    since: i64,
}

/// Packets that have been late since a gap in their arrival.
#[derive(Debug)]
struct Suspicion {
    /// When they last caught up by much, and how late that left them.
    since: i64,
    lateness_then: i64,
    pause: Pause,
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
    suspicion: Option<Suspicion>,
}

impl Clock {
    pub fn new(first: &Incoming, number: i64) -> Self {
        let timestamp = first.rtp.timestamp;
        let samples = first.known.as_ref().map_or(USUAL_PACKET, |known| known.samples) as i64;
        Self {
            front: Front { timestamp, position: 0, samples, arrival: first.arrival, is_marked: first.rtp.marker },
            marks: [(number, Mark { timestamp, position: 0, is_timed: true })].into(),
            quickest: first.arrival - samples,
            run: Run { step: samples, samples, packets: 0, since: first.arrival },
            markers: 0,
            suspicion: None,
        }
    }

    pub fn front_is_marked(&self) -> bool {
        self.front.is_marked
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
        packet.step_from(self.front.timestamp)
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
        if repeats_frames(packet, USUAL_PACKET as i64, self.front.samples) {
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

    fn runs_at_the_wrong_rate(&self, packet: &Incoming) -> bool {
        let Run { step, samples, packets, since } = self.run;
        // Packets that repeat frames come as often as their timestamps say, rather than their lengths.
        let keeps_pace = packet.arrival - since < packets * (step + samples) / 2 + 2 * STANDSTILL;
        let is_redundancy = step > 0 && repeats_frames(packet, step, samples) && keeps_pace;
        let is_off = (step - samples).abs() > samples / 4 && step <= samples * GREATEST_RATE_RATIO;
        packet.known.is_some() && packets >= HABIT && is_off && !is_redundancy
    }

    fn note_step(&mut self, step: i64, lost: i64, arrival: i64) {
        if (step / (lost + 1) - self.run.step).abs() <= ROUNDING && self.front.samples == self.run.samples {
            self.run.packets += lost + 1;
        } else if lost == 0 {
            self.run = Run { step, samples: self.front.samples, packets: 1, since: arrival };
        } else {
            self.run = Run { packets: 0, since: arrival, ..self.run };
        }
    }

    /// Returns its position. `lost` packets are missing before it.
    pub fn advance(&mut self, packet: &Incoming, number: i64, lost: i64, followed: &mut Followed) -> i64 {
        self.note_step(self.step_to(packet), lost, packet.arrival);
        let samples = self.length_of(packet) as i64;
        if packet.known.is_none() {
            self.front.samples = samples;
        }
        let unbroken = self.front.samples * (lost + 1);
        let believed = self.believed_distance(packet, lost, followed);
        // Across a jump of the timestamp, only the time of arrival can tell of a pause.
        let has_paused = self.run.packets < HABIT && self.elapsed(packet) > unbroken + 2 * STANDSTILL;
        let distance = believed.unwrap_or(if has_paused { self.elapsed(packet) } else { unbroken });
        let position = self.front.position + distance;

        self.note_marker(packet, distance == unbroken && lost == 0, followed);
        self.watch_for_standstill(packet, position, followed);
        self.quickest = (self.quickest + distance.max(0) / DRIFT).min(packet.arrival - position - samples);
        self.front = Front {
            timestamp: packet.rtp.timestamp,
            position,
            samples,
            arrival: packet.arrival,
            is_marked: packet.rtp.marker,
        };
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
        if repeats_frames(packet, step, samples) || (step >= samples && self.is_possible(step, packet)) {
            return Some(step);
        }
        if !(0..samples).contains(&step) && self.is_in_a_burst(packet.arrival) {
            let example = format_args!("timestamp {} follows {}", packet.rtp.timestamp, self.front.timestamp);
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

    /// Packets that the network held up are followed by others that catch up. If none do, the
    /// sender paused, and its clock with it.
    fn watch_for_standstill(&mut self, packet: &Incoming, position: i64, followed: &mut Followed) {
        let lateness = self.elapsed(packet) - (position - self.front.position);
        let front_lateness = self.front.arrival - self.quickest - self.front.position - self.front.samples;
        let is_after_a_gap = lateness - front_lateness >= STANDSTILL;
        let enough_packets = (2 * STANDSTILL as usize / self.length_of(packet)).max(STANDSTILL_PACKETS);
        let Some(suspicion) = &mut self.suspicion else {
            let pause = Pause { position, samples: lateness, packets: 1 };
            self.suspicion =
                is_after_a_gap.then_some(Suspicion { since: packet.arrival, lateness_then: lateness, pause });
            return;
        };
        let pause = &mut suspicion.pause;
        pause.samples = pause.samples.min(lateness);
        pause.packets += 1;
        if pause.samples < STANDSTILL {
            self.suspicion = None;
        } else if suspicion.lateness_then - lateness > STANDSTILL / 2 {
            suspicion.since = packet.arrival;
            suspicion.lateness_then = lateness;
        } else if packet.arrival - suspicion.since >= 2 * STANDSTILL && pause.packets >= enough_packets {
            if (STANDSTILL_WORTH_NOTING..LONGEST_PAUSE).contains(&pause.samples) {
                let example = format_args!("a pause of {:.0} ms is missing from the timestamps", ms(pause.samples));
                followed.oddities.push(Rule::RtpClockStands.broken_by(example));
            }
            self.quickest += pause.samples;
            followed.pause = Some(*pause);
            self.suspicion = None;
        }
    }
}

/// Whether a packet that begins `step` after one of this length may hold some of the same frames.
fn repeats_frames(packet: &Incoming, step: i64, samples: i64) -> bool {
    let frame = packet.known.as_ref().and_then(|known| known.coding.codec().repeatable_frame());
    frame.is_some_and(|frame| step % frame as i64 == 0 && (-SECOND..samples).contains(&step))
}

fn ms(samples: i64) -> f64 {
    samples as f64 / MS as f64
}
