//! A sender with any mix of habits, and a path that loses, copies and reorders what it sends.

use std::sync::Arc;

use fastrand::Rng;

use crate::{
    media::{Coding, MS, Payload, RATE, codec},
    wire::{Rule, Ssrc, rtp::Rtp},
};

const FRAME: i64 = 20 * MS as i64;

/// What the RFCs do not allow, and real senders do.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Vice {
    /// Halfway, its sequence number moves by this much.
    SequenceJumps(i16),
    TimestampJumps,
    /// Halfway, its timestamp goes back half a second.
    TimestampStepsBack,
    /// Halfway, both take new random values.
    Restarts,
    /// Halfway, after a second's pause, both begin again from their first values.
    StartsOver,
    ClockStandsInPauses,
    /// Its timestamps advance by this many sixths of what they should.
    ClockRate(i64),
    MarksEveryPacket,
}

impl Vice {
    pub const ALL: [Self; 14] = [
        Self::SequenceJumps(-600),
        Self::SequenceJumps(-5),
        Self::SequenceJumps(500),
        Self::SequenceJumps(20_000),
        Self::TimestampJumps,
        Self::TimestampStepsBack,
        Self::Restarts,
        Self::StartsOver,
        Self::ClockStandsInPauses,
        Self::ClockRate(0),
        Self::ClockRate(2),
        Self::ClockRate(3),
        Self::ClockRate(18),
        Self::MarksEveryPacket,
    ];

    pub fn rule(self) -> Rule {
        match self {
            Self::SequenceJumps(_) | Self::Restarts | Self::StartsOver => Rule::RtpSequence,
            Self::TimestampJumps | Self::TimestampStepsBack => Rule::RtpTimestampJump,
            Self::ClockStandsInPauses => Rule::RtpClockStands,
            Self::ClockRate(_) => Rule::RtpClockRate,
            Self::MarksEveryPacket => Rule::RtpMarker,
        }
    }
}

pub struct Sender {
    pub coding: Coding,
    /// It picks one of these for each packet.
    pub lengths: Vec<i64>,
    /// It falls silent now and then (RFC 3551 clause 4.1; RFC 7587 clause 3.1.3).
    pub pauses: bool,
    /// It sends comfort noise in its pauses, as speech (RFC 4867) or under a type of its own (RFC 3389).
    pub comfort: Option<Payload>,
    /// It sends key presses beside its speech (RFC 4733).
    pub presses_keys: bool,
    /// Each packet repeats the frame before it (RFC 4867 clause 3.7.1).
    pub repeats: bool,
    /// It stamps packets by a wall clock.
    pub is_sloppy: bool,
    pub marks: bool,
    pub vice: Option<Vice>,
}

#[derive(Debug, Clone)]
pub struct Sent {
    pub at: i64,
    pub rtp: Arc<Rtp>,
    pub payload: Payload,
    /// Where its speech truly begins and ends; `None` if it has none.
    pub speech: Option<(i64, i64)>,
}

impl Sender {
    pub fn random(random: &mut Rng, vice: Option<Vice>) -> Self {
        let is_amr = random.bool();
        let packing = if random.bool() { "efficient" } else { "octet-aligned" };
        let coding = codec::with(&[("codec", if is_amr { "amr-wb" } else { "opus" }), ("amr_packing", packing)]);
        let choices: &[i64] = if is_amr { &[20, 20, 40, 60, 240] } else { &[10, 20, 20, 40, 60] };
        let is_lawful = vice.is_none();
        let kinds = if is_lawful && random.u8(..4) == 0 { 3 } else { 1 };
        let lengths: Vec<_> = (0..kinds).map(|_| random.choice(choices).unwrap() * MS as i64).collect();
        let repeats = is_lawful && is_amr && lengths == [FRAME] && random.bool();
        let comfort = random.choice([None, Some(Payload::NotSpeech), Some(Payload::Speech(coding.clone()))]).unwrap();
        Self {
            pauses: vice == Some(Vice::ClockStandsInPauses) || (is_lawful && random.bool()),
            comfort: comfort.filter(|_| is_lawful),
            presses_keys: is_lawful && random.u8(..4) == 0,
            is_sloppy: is_lawful && !repeats && random.u8(..4) == 0,
            marks: random.bool(),
            lengths: if is_lawful { lengths } else { vec![lengths[0].min(3 * FRAME)] },
            repeats,
            coding,
            vice,
        }
    }

    pub fn in_words(&self) -> String {
        let habits = [
            (self.pauses, "pauses"),
            (self.comfort.is_some(), "comfort"),
            (self.presses_keys, "keys"),
            (self.repeats, "repeats"),
            (self.is_sloppy, "sloppy"),
        ];
        let habits: Vec<_> = habits.iter().filter(|(has, _)| *has).map(|(_, name)| name).collect();
        format!("{} {:?} {habits:?} {:?}", self.coding.name(), self.lengths, self.vice)
    }

    /// A few seconds, in order of departure.
    pub fn talk(&self, random: &mut Rng) -> Vec<Sent> {
        // Both counters often wrap on the way.
        let first = if random.bool() { (65_500, u32::MAX - 9000) } else { (random.u16(..), random.u32(..)) };
        let mut run = Run { sender: self, sequence: first.0, origin: first.1, now: 0, stood: 0, sent: Vec::new() };
        for spurt in 0..4 {
            let is_halfway = spurt == 2;
            if spurt > 0 && self.pauses {
                run.pause(random.i64(if self.vice.is_some() { 30..100 } else { 1..100 }) * FRAME);
            }
            match self.vice.filter(|_| is_halfway) {
                Some(Vice::SequenceJumps(step)) => run.sequence = run.sequence.wrapping_add_signed(step),
                Some(Vice::TimestampJumps) => run.origin = run.origin.wrapping_add(random.u32(1 << 20..u32::MAX << 20)),
                Some(Vice::TimestampStepsBack) => run.stood += i64::from(RATE) / 2,
                Some(Vice::Restarts) => {
                    run.sequence = run.sequence.wrapping_add(random.u16(1000..65_000));
                    run.origin = run.origin.wrapping_add(random.u32(1 << 20..u32::MAX << 20));
                }
                Some(Vice::StartsOver) => {
                    run.now += i64::from(RATE);
                    run.stood = run.now;
                    run.sequence = first.0;
                }
                _ => {}
            }
            run.talk_until(run.now + random.i64(15..80) * FRAME, spurt == 0 || self.pauses, random);
        }
        run.sent
    }
}

struct Run<'a> {
    sender: &'a Sender,
    sequence: u16,
    origin: u32,
    now: i64,
    /// How long its clock has stood still.
    stood: i64,
    sent: Vec<Sent>,
}

impl Run<'_> {
    fn send(&mut self, payload: Payload, (start, end): (i64, i64), error: i64, marker: bool) {
        let sixths = if let Some(Vice::ClockRate(sixths)) = self.sender.vice { sixths } else { 6 };
        let codec = self.sender.coding.codec();
        let ticks = (start - self.stood + error) * sixths / 6 * i64::from(codec.clock_rate()) / i64::from(RATE);
        let is_speech = payload.is_speech();
        let mut speech = codec.filler((end - start) as usize);
        // No two frames are alike, unless one is sent again.
        if !self.sender.repeats {
            let last = speech.len() - 1;
            speech[last - 8..last].copy_from_slice(&end.to_be_bytes());
        }
        let rtp = Rtp {
            ssrc: Ssrc(1),
            sequence: self.sequence,
            timestamp: self.origin.wrapping_add(ticks as u32),
            marker: marker || self.sender.vice == Some(Vice::MarksEveryPacket),
            payload_type: if is_speech { self.sender.coding.format().payload_type } else { 101 },
            payload: if is_speech { speech } else { vec![1, 10, 0, 160] },
            beacon: None,
        };
        self.sequence = self.sequence.wrapping_add(1);
        self.sent.push(Sent { at: end, rtp: Arc::new(rtp), payload, speech: is_speech.then_some((start, end)) });
    }

    fn talk_until(&mut self, end: i64, is_new: bool, random: &mut Rng) {
        let began = self.now;
        while self.now < end {
            let start = self.now - if self.sender.repeats && self.now > began { FRAME } else { 0 };
            let marker = is_new && self.now == began && self.sender.marks;
            let error = if self.sender.is_sloppy { random.i64(0..=2 * MS as i64) } else { 0 };
            self.now += random.choice(&self.sender.lengths).unwrap();
            self.send(Payload::Speech(self.sender.coding.clone()), (start, self.now), error, marker);
            if self.sender.presses_keys && random.u8(..5) == 0 {
                self.send(Payload::NotSpeech, (began, self.now), 0, random.bool());
            }
        }
    }

    fn pause(&mut self, length: i64) {
        if let Some(comfort) = &self.sender.comfort {
            for start in (self.now..self.now + length).step_by(8 * FRAME as usize) {
                self.send(comfort.clone(), (start, start + FRAME), 0, false);
            }
        }
        self.now += length;
        if self.sender.vice == Some(Vice::ClockStandsInPauses) {
            self.stood += length;
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Path {
    pub loss: f32,
    pub copies: f32,
    pub jitter: i64,
    /// It delivers in batches, this far apart.
    pub clump: i64,
}

impl Path {
    pub fn random(random: &mut Rng) -> Self {
        Self {
            loss: random.choice([0.0, 0.05, 0.2]).unwrap(),
            copies: random.choice([0.0, 0.1, 1.0]).unwrap(),
            jitter: random.choice([0, 5, 60]).unwrap() * MS as i64,
            clump: random.choice([0, 0, 300]).unwrap() * MS as i64,
        }
    }

    /// When each packet arrives, and its place in `sent`, in order of arrival.
    pub fn carry(self, sent: &[Sent], random: &mut Rng) -> Vec<(i64, usize)> {
        let mut arrivals = Vec::new();
        for (index, packet) in sent.iter().enumerate() {
            let copies = if random.f32() < self.loss { 0 } else { 1 + usize::from(random.f32() < self.copies) };
            arrivals.extend((0..copies).map(|_| (packet.at + random.i64(0..=self.jitter), index)));
        }
        arrivals.sort_unstable();
        for (at, _) in arrivals.iter_mut().filter(|_| self.clump > 0) {
            *at += self.clump - *at % self.clump;
        }
        arrivals
    }
}
