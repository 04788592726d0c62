//! How well each member is heard, and the RTCP that tells them (RFC 3550 clause 6.4).

use std::{collections::BTreeMap, net::SocketAddr, ops::Range, sync::Arc, time::Duration};

use fastrand::Rng;

use super::repair::{LAST_LAG, Plea, Protection, repeats_within};
use crate::{
    media::{Count, Payload, RATE, Stream, samples_in, span_of},
    protocol::{Moment, Now, earliest},
    vocabulary::LinkQuality,
    wire::{
        Ssrc, UserId,
        rtcp::{Heard, Report, Sent, to_ntp},
        rtp::Rtp,
    },
};

const MOST_SOURCES: usize = 512;
const FORGOTTEN: Duration = Duration::from_secs(120);

/// RFC 3550's minimum interval, which holds for up to this many members and then grows with them.
const INTERVAL: Duration = Duration::from_secs(5);
const MEMBERS_PER_INTERVAL: usize = 20;

/// Short, so that a member who joins is soon listed as heard.
const FIRST_REPORT: Duration = Duration::from_secs(1);

/// Only a sender report carries a clock, so even a listener makes every sixth report one.
const CLOCK_EVERY: u32 = 6;

/// A longer silence between two packets is a pause, whose length says nothing of jitter.
const LONGEST_STEP: i64 = RATE as i64 / 2;

/// RTCP gives short spans in these parts of a second.
const FRACTIONS: f32 = 65_536.0;

/// Any other round trip comes of a step of our clock.
const BELIEVABLE_ROUND_TRIP_MS: Range<f32> = -1.0..30_000.0;

/// A talker who is heard after this long has begun another burst.
const BETWEEN_BURSTS: Duration = Duration::from_secs(1);

/// By this far into a burst, its repeats have shown themselves.
const REPEATS_SHOW: Duration = Duration::from_millis(600);

/// Less loss than this waits for the next regular report.
const FEWEST_LOST: u64 = 2;

/// The share of packets that were missing between two counts, if any were expected.
fn loss_between(earlier: Count, later: Count, arrived: fn(Count) -> u64) -> Option<f32> {
    let expected = later.expected.saturating_sub(earlier.expected);
    let lost = expected.saturating_sub(arrived(later).saturating_sub(arrived(earlier)));
    (expected > 0).then(|| lost as f32 / expected as f32)
}

#[derive(Default)]
struct Source {
    heard: Moment,
    /// When its burst began, and when its last speech came.
    burst: Option<(Moment, Moment)>,
    /// A source has a run of numbers for each call that it talks in.
    stream: Stream,
    call: Option<SocketAddr>,
    /// That of its streams in earlier calls.
    earlier: Count,
    clock_rate: u32,
    /// The count when we last reported, and when the user was last told.
    reported: Count,
    shown: Count,
    /// Of its last packet, in samples: when it came, and where it belongs.
    last_piece: Option<(i64, i64)>,
    /// In samples.
    jitter: f32,
    /// The time in its last sender report, and when that came.
    last_report: Option<(u32, Moment)>,
    quality: LinkQuality,
}

impl Source {
    fn count(&self) -> Count {
        self.earlier + self.stream.count()
    }

    /// Whether it would repeat more, if it knew what has been lost since we last reported.
    fn needs_telling(&self) -> bool {
        let count = self.count();
        let repeats_seen = repeats_within(span_of(self.stream.repeat_lag() as usize));
        let loss = loss_between(self.reported, count, Count::delivered).unwrap_or(0.0);
        // A third repeat gains too little to ask for ahead of our turn.
        let wanted = Protection::against(loss).min(Protection::TwoRepeats);
        count.lost() >= self.reported.lost() + FEWEST_LOST && wanted.repeats() > repeats_seen
    }

    fn note_speech(&mut self, now: Moment, to: SocketAddr, rtp: &Arc<Rtp>, payload: &Payload) {
        // Speech may go to both ports of a pair.
        let call = SocketAddr::new(to.ip(), to.port() & !1);
        if self.call.replace(call) != Some(call) {
            self.earlier = self.count();
            self.stream = Stream::default();
            self.last_piece = None;
        }
        self.clock_rate = payload.clock_rate().unwrap_or(self.clock_rate);
        let repaired = self.stream.count().repaired;
        for piece in self.stream.follow(samples_in(now.0) as i64, rtp, payload).pieces {
            let going_on = self.burst.filter(|&(_, last)| now.since(last) < BETWEEN_BURSTS && !piece.rtp.marker);
            self.burst = Some((going_on.map_or(now, |(began, _)| began), now));
            // A repeat is late on purpose.
            if self.stream.count().repaired > repaired {
                continue;
            }
            let Some((arrival, position)) = self.last_piece.replace((piece.arrival, piece.position)) else { continue };
            // The estimator of clause 6.4.1. The silence before a burst is not jitter.
            let waited = piece.arrival - arrival;
            if waited < LONGEST_STEP && !(piece.rtp.marker && piece.position - position > piece.samples as i64) {
                let change = waited.abs_diff(piece.position - position).min(RATE.into());
                self.jitter += (change as f32 - self.jitter) / 16.0;
            }
        }
    }

    fn take_quality(&mut self) -> LinkQuality {
        let quality = self.quality_so_far();
        self.shown = self.count();
        quality
    }

    fn quality_so_far(&self) -> LinkQuality {
        let loss = loss_between(self.shown, self.count(), Count::delivered);
        let loss_after_repair = loss_between(self.shown, self.count(), |count| count.received);
        LinkQuality {
            loss_percent: loss.map(|loss| tenths(loss * 100.0)),
            loss_after_repair_percent: loss_after_repair.map(|loss| tenths(loss * 100.0)),
            jitter_ms: loss.map(|_| ticks_to_ms(self.jitter, RATE)),
            ..self.quality
        }
    }

    /// `None` if it has sent no speech since the last.
    fn take_block(&mut self, ssrc: Ssrc, now: Moment) -> Option<Heard> {
        let loss = loss_between(self.reported, self.count(), Count::delivered)?;
        self.reported = self.count();
        let (last_report, came) = self.last_report.unwrap_or((0, now));
        Some(Heard {
            ssrc,
            fraction_lost: (loss * 256.0) as u8,
            total_lost: self.count().lost() as u32,
            highest_sequence: self.stream.highest_sequence(),
            jitter: (self.jitter * self.clock_rate as f32 / RATE as f32) as u32,
            last_report,
            report_delay: (now.since(came).as_secs_f32() * FRACTIONS) as u32,
        })
    }
}

fn tenths(value: f32) -> f32 {
    (value * 10.0).round() / 10.0
}

fn ticks_to_ms(ticks: f32, clock_rate: u32) -> f32 {
    tenths(ticks * 1000.0 / clock_rate as f32)
}

fn ticks(span: Duration, clock_rate: u32) -> u32 {
    (span.as_micros() * u128::from(clock_rate) / 1_000_000) as u32
}

/// The middle 32 bits of NTP time.
fn compact(utc: Duration) -> u32 {
    (to_ntp(utc) >> 16) as u32
}

pub(super) struct Reception {
    sources: BTreeMap<Ssrc, Source>,
    /// Our latest packet's timestamp and when it left.
    last_sent: Option<(u32, Moment)>,
    /// That of our latest packet.
    clock_rate: u32,
    packets: u32,
    octets: u32,
    reports: u32,
    next_report: Option<Moment>,
    plea: Plea,
    random: Rng,
}

impl Reception {
    pub fn new(random: Rng) -> Self {
        Self {
            sources: BTreeMap::new(),
            last_sent: None,
            clock_rate: RATE,
            packets: 0,
            octets: 0,
            reports: 0,
            next_report: None,
            plea: Plea::default(),
            random,
        }
    }

    /// `None` if there are too many to follow another.
    fn source(&mut self, ssrc: Ssrc, now: Moment) -> Option<&mut Source> {
        let has_room = self.sources.len() < MOST_SOURCES || self.sources.contains_key(&ssrc);
        let source = has_room.then(|| self.sources.entry(ssrc).or_default())?;
        source.heard = now;
        Some(source)
    }

    pub fn note_sent(&mut self, now: Now, rtp: &Rtp, clock_rate: u32) {
        self.clock_rate = clock_rate;
        self.last_sent = Some((rtp.timestamp, now.moment));
        self.packets = self.packets.wrapping_add(1);
        self.octets = self.octets.wrapping_add(rtp.payload.len() as u32);
    }

    pub fn note_speech(&mut self, now: Now, to: SocketAddr, rtp: &Arc<Rtp>, payload: &Payload) {
        let is_worth_following = payload.is_speech() || self.sources.contains_key(&rtp.ssrc);
        if is_worth_following && let Some(source) = self.source(rtp.ssrc, now.moment) {
            source.note_speech(now.moment, to, rtp, payload);
        }
    }

    /// A key's replay check has refused it.
    pub fn note_copy(&mut self, now: Moment, ssrc: Ssrc, sequence: u16) {
        if let Some(source) = self.sources.get_mut(&ssrc) {
            source.stream.note_copy(samples_in(now.0) as i64, sequence);
        }
    }

    pub fn repaired(&self, ssrc: Ssrc) -> u64 {
        self.sources.get(&ssrc).map_or(0, |source| source.count().repaired)
    }

    /// How long after a packet the source is expected to send it for the last time. In a raised call
    /// repeats are counted on from the first packet.
    pub fn repeat_lag(&self, ssrc: Ssrc, is_raised: bool, now: Moment) -> Duration {
        let Some(source) = self.sources.get(&ssrc) else { return Duration::ZERO };
        let has_just_begun = source.burst.is_some_and(|(began, _)| now.since(began) < REPEATS_SHOW);
        if is_raised && has_just_begun { LAST_LAG } else { span_of(source.stream.repeat_lag() as usize) }
    }

    /// Brings the next report forward if the source should hear of our loss without waiting for it.
    pub fn report_loss_early(&mut self, ssrc: Ssrc, now: Moment) {
        if self.sources.get(&ssrc).is_some_and(Source::needs_telling) {
            self.plea.ask(self.sources.len(), &mut self.random, now);
        }
    }

    /// Loss and jitter are since this was last asked for that source.
    pub fn take_quality(&mut self, ssrc: Ssrc) -> LinkQuality {
        self.sources.get_mut(&ssrc).map(Source::take_quality).unwrap_or_default()
    }

    /// The same without starting afresh, for a source whose own reports we would otherwise wait for.
    pub fn interim_quality(&self, ssrc: Ssrc) -> Option<LinkQuality> {
        self.sources.get(&ssrc).filter(|source| source.last_report.is_some()).map(Source::quality_so_far)
    }

    pub fn note_report(&mut self, now: Now, ours: Ssrc, report: &Report) -> LinkQuality {
        let clock_rate = self.clock_rate;
        let Some(source) = self.source(report.ssrc, now.moment) else { return LinkQuality::default() };
        let of_us = report.heard.iter().find(|heard| heard.ssrc == ours);
        if let Some(heard) = of_us.filter(|heard| heard.last_report != 0) {
            let round_trip = compact(now.utc).wrapping_sub(heard.last_report).wrapping_sub(heard.report_delay) as i32;
            let ms = round_trip as f32 * 1000.0 / FRACTIONS;
            source.quality.round_trip_ms = BELIEVABLE_ROUND_TRIP_MS.contains(&ms).then(|| tenths(ms.max(0.0)));
        }
        if let Some(sent) = report.sent {
            source.last_report = Some((compact(sent.utc), now.moment));
            let flight_ms = f64::from(source.quality.round_trip_ms.unwrap_or(0.0)) / 2.0;
            let ahead_ms = (sent.utc.as_secs_f64() - now.utc.as_secs_f64()) * 1000.0 + flight_ms;
            // Adding zero turns -0 into 0.
            source.quality.clock_offset_ms = Some(ahead_ms.round() + 0.0);
        }
        LinkQuality {
            their_loss_percent: of_us.map(|heard| tenths(heard.percent_lost())),
            their_jitter_ms: of_us.map(|heard| ticks_to_ms(heard.jitter as f32, clock_rate)),
            ..source.take_quality()
        }
    }

    /// The mean time between reports.
    fn interval(&self) -> Duration {
        INTERVAL * (self.sources.len() / MEMBERS_PER_INTERVAL).max(1) as u32
    }

    /// Reports are sent only while there is a call to send them in.
    pub fn follow_calls(&mut self, now: Moment, has_a_route: bool) {
        if !has_a_route {
            self.next_report = None;
        } else if self.next_report.is_none() {
            self.next_report = Some(now + FIRST_REPORT.mul_f64(self.random.f64()));
        }
    }

    pub fn bring_report_forward(&mut self, now: Moment) {
        self.next_report = self.next_report.and(Some(now));
    }

    pub fn take_due_report(&mut self, now: Now, ssrc: Ssrc, user: &UserId) -> Option<Report> {
        if self.plea.take_due(now.moment, || self.sources.values().any(Source::needs_telling)) {
            self.bring_report_forward(now.moment);
        }
        self.next_report.filter(|due| *due <= now.moment)?;
        self.next_report = Some(now.moment + self.interval().mul_f64(0.5 + self.random.f64()));
        Some(self.report(now, ssrc, user))
    }

    fn report(&mut self, now: Now, ssrc: Ssrc, user: &UserId) -> Report {
        self.sources.retain(|_, source| now.moment.since(source.heard) < FORGOTTEN);
        let has_talked = self.last_sent.is_some_and(|(_, at)| now.moment.since(at) < self.interval() * 2);
        let gives_clock = has_talked || self.reports.is_multiple_of(CLOCK_EVERY);
        self.reports += 1;
        let rtp_timestamp = self
            .last_sent
            .map_or(0, |(timestamp, at)| timestamp.wrapping_add(ticks(now.moment.since(at), self.clock_rate)));
        Report {
            ssrc,
            user: Some(user.clone()),
            sent: gives_clock.then_some(Sent {
                utc: now.utc,
                rtp_timestamp,
                packets: self.packets,
                octets: self.octets,
            }),
            heard: self.sources.iter_mut().filter_map(|(&ssrc, source)| source.take_block(ssrc, now.moment)).collect(),
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        earliest([self.next_report, self.plea.deadline()])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_members_learn_their_loss_round_trip_and_clocks() {
        let at = |ms: u64, ahead: u64| Now {
            moment: Moment(Duration::from_millis(ms)),
            utc: Duration::from_millis(1_800_000_000_000 + ms + ahead),
        };
        let [mut alice, mut bob] = [1, 2].map(|seed| Reception::new(Rng::with_seed(seed)));
        let name = UserId::verbatim("x:y");
        let coding = crate::media::codec::with(&[("codec", "amr-wb")]);
        let payload = Payload::Speech(coding.clone());
        for n in 0..=100_u16 {
            let rtp = Arc::new(Rtp {
                ssrc: Ssrc(1),
                sequence: n.wrapping_sub(50),
                timestamp: u32::from(n) * 320,
                marker: false,
                payload_type: 97,
                payload: coding.codec().filler(960),
                beacon: None,
            });
            alice.note_sent(at(u64::from(n) * 20, 0), &rtp, 16_000);
            // Copies must not make up for losses.
            for _ in 0..if n % 4 == 1 { 0 } else { 2 } {
                bob.note_speech(at(u64::from(n) * 20 + 30, 7000), ([239, 1, 1, 1], 2).into(), &rtp, &payload);
            }
        }
        let at_bob = bob.note_report(at(3030, 7000), Ssrc(2), &alice.report(at(3000, 0), Ssrc(1), &name));
        assert_eq!(
            (at_bob.loss_percent, at_bob.jitter_ms, at_bob.clock_offset_ms),
            (Some(24.8), Some(0.0), Some(-7030.0))
        );
        let at_alice = alice.note_report(at(4030, 0), Ssrc(1), &bob.report(at(4000, 7000), Ssrc(2), &name));
        assert_eq!(
            (at_alice.their_loss_percent, at_alice.round_trip_ms, at_alice.clock_offset_ms),
            (Some(24.6), Some(60.0), Some(7000.0))
        );
    }
}
