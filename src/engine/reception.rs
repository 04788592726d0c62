//! How well each member is heard, and the RTCP that tells them (RFC 3550 clause 6.4).

use std::{collections::HashMap, time::Duration};

use crate::{
    media::RATE as CLOCK_RATE,
    protocol::{Moment, Now},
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

/// Only a sender report carries a clock, so even a listener makes every sixth report one.
const CLOCK_EVERY: u32 = 6;

/// A larger step in sequence numbers is another call, not loss.
const SEQUENCE_JUMP: i64 = 1000;

#[derive(Default)]
struct Source {
    heard: Moment,
    highest: Option<i64>,
    expected: i64,
    received: i64,
    /// The same two counts when we last reported, and when the user was last told.
    reported: (i64, i64),
    shown: (i64, i64),
    transit: Option<u32>,
    /// In RTP clock ticks.
    jitter: f32,
    last_report: Option<(u32, Moment)>,
    quality: LinkQuality,
}

impl Source {
    fn loss_since(&self, (expected, received): (i64, i64)) -> Option<f32> {
        let expected = self.expected - expected;
        (expected > 0).then(|| (expected - (self.received - received)).max(0) as f32 / expected as f32)
    }

    fn quality(&mut self) -> LinkQuality {
        let loss = self.loss_since(self.shown);
        self.shown = (self.expected, self.received);
        LinkQuality {
            loss_percent: loss.map(|loss| tenths(loss * 100.0)),
            jitter_ms: loss.map(|_| ticks_to_ms(self.jitter)),
            ..self.quality
        }
    }
}

fn tenths(value: f32) -> f32 {
    (value * 10.0).round() / 10.0
}

fn ticks_to_ms(ticks: f32) -> f32 {
    tenths(ticks * 1000.0 / CLOCK_RATE as f32)
}

fn ticks(span: Duration) -> u32 {
    (span.as_micros() * u128::from(CLOCK_RATE) / 1_000_000) as u32
}

/// The middle 32 bits of NTP time: 65,536ths of a second.
fn compact(utc: Duration) -> u32 {
    (to_ntp(utc) >> 16) as u32
}

#[derive(Default)]
pub(super) struct Reception {
    sources: HashMap<Ssrc, Source>,
    /// Our latest packet's timestamp and when it left.
    last_sent: Option<(u32, Moment)>,
    packets: u32,
    octets: u32,
    reports: u32,
}

impl Reception {
    fn source(&mut self, ssrc: Ssrc, now: Moment) -> Option<&mut Source> {
        let room = self.sources.len() < MOST_SOURCES || self.sources.contains_key(&ssrc);
        let source = room.then(|| self.sources.entry(ssrc).or_default())?;
        source.heard = now;
        Some(source)
    }

    pub fn note_sent(&mut self, now: Now, rtp: &Rtp) {
        self.last_sent = Some((rtp.timestamp, now.moment));
        (self.packets, self.octets) =
            (self.packets.wrapping_add(1), self.octets.wrapping_add(rtp.payload.len() as u32));
    }

    pub fn note_speech(&mut self, now: Now, rtp: &Rtp) {
        let Some(source) = self.source(rtp.ssrc, now.moment) else { return };
        let step = source
            .highest
            .map(|highest| rtp.extended_sequence(highest) - highest)
            .filter(|step| step.abs() < SEQUENCE_JUMP);
        source.highest =
            Some(step.zip(source.highest).map_or(rtp.sequence.into(), |(step, highest)| highest + step.max(0)));
        source.expected += step.map_or(1, |step| step.max(0));
        source.received += 1;
        let transit = ticks(now.moment.0).wrapping_sub(rtp.timestamp);
        if let Some(previous) = source.transit.replace(transit).filter(|_| step.is_some() && !rtp.marker) {
            let change = (transit.wrapping_sub(previous) as i32).unsigned_abs().min(CLOCK_RATE);
            source.jitter += (change as f32 - source.jitter) / 16.0;
        }
    }

    /// Loss and jitter are since this was last asked for that source.
    pub fn quality(&mut self, ssrc: Ssrc) -> LinkQuality {
        self.sources.get_mut(&ssrc).map(Source::quality).unwrap_or_default()
    }

    pub fn note_report(&mut self, now: Now, ours: Ssrc, report: &Report) -> LinkQuality {
        let Some(source) = self.source(report.ssrc, now.moment) else { return LinkQuality::default() };
        let of_us = report.heard.iter().find(|heard| heard.ssrc == ours);
        if let Some(heard) = of_us.filter(|heard| heard.last_report != 0) {
            let round_trip = compact(now.utc).wrapping_sub(heard.last_report).wrapping_sub(heard.report_delay) as i32;
            // A step of our clock in between would make nonsense of it.
            source.quality.round_trip_ms = Some(round_trip as f32 / 65.536)
                .filter(|ms| (-1.0..30_000.0).contains(ms))
                .map(|ms| tenths(ms.max(0.0)));
        }
        if let Some(sent) = report.sent {
            source.last_report = Some((compact(sent.utc), now.moment));
            let flight = f64::from(source.quality.round_trip_ms.unwrap_or(0.0)) / 2.0;
            source.quality.clock_offset_ms =
                Some(((sent.utc.as_secs_f64() - now.utc.as_secs_f64()) * 1000.0 + flight).round() + 0.0);
        }
        LinkQuality {
            their_loss_percent: of_us.map(|heard| tenths(f32::from(heard.fraction_lost) / 2.56)),
            their_jitter_ms: of_us.map(|heard| ticks_to_ms(heard.jitter as f32)),
            ..source.quality()
        }
    }

    /// The mean time until the next report.
    pub fn interval(&self) -> Duration {
        INTERVAL * (self.sources.len() / MEMBERS_PER_INTERVAL).max(1) as u32
    }

    pub fn report(&mut self, now: Now, ssrc: Ssrc, user: &UserId) -> Report {
        self.sources.retain(|_, source| now.moment.since(source.heard) < FORGOTTEN);
        let talked = self.last_sent.is_some_and(|(_, at)| now.moment.since(at) < self.interval() * 2);
        let rtp_timestamp =
            self.last_sent.map_or(0, |(timestamp, at)| timestamp.wrapping_add(ticks(now.moment.since(at))));
        let sent = Sent { utc: now.utc, rtp_timestamp, packets: self.packets, octets: self.octets };
        let heard = self.sources.iter_mut().filter_map(|(&ssrc, source)| {
            let loss = source.loss_since(source.reported)?;
            source.reported = (source.expected, source.received);
            let (last_report, at) = source.last_report.unwrap_or((0, now.moment));
            Some(Heard {
                ssrc,
                fraction_lost: (loss * 256.0) as u8,
                total_lost: (source.expected - source.received).max(0) as u32,
                highest_sequence: source.highest? as u32,
                jitter: source.jitter as u32,
                last_report,
                report_delay: (now.moment.since(at).as_secs_f64() * 65_536.0) as u32,
            })
        });
        let report = Report {
            ssrc,
            user: Some(user.clone()),
            sent: (talked || self.reports.is_multiple_of(CLOCK_EVERY)).then_some(sent),
            heard: heard.collect(),
        };
        self.reports += 1;
        report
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
        let (mut alice, mut bob, name) = (Reception::default(), Reception::default(), UserId::verbatim("x:y"));
        for n in 0..=100_u16 {
            let rtp = Rtp {
                ssrc: Ssrc(1),
                sequence: n.wrapping_sub(50),
                timestamp: u32::from(n) * 960,
                marker: false,
                payload_type: 96,
                payload: vec![0],
            };
            alice.note_sent(at(u64::from(n) * 20, 0), &rtp);
            if n % 4 != 1 {
                bob.note_speech(at(u64::from(n) * 20 + 30, 7000), &rtp);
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
