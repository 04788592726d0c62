//! The intervals at which one sender repeats itself. Each timer may be configured, so another interval
//! is no fault, but it explains why a call is slow to start or an alert is taken for lost.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use crate::wire::{Oddity, Rule, Signal, floor::Kind, monp::Message};

/// Closer than this it is a copy, or came in one batch.
const SAME_INSTANT: Duration = Duration::from_millis(5);

/// Further apart than this many defaults, it is another attempt.
const NEW_ATTEMPT: u32 = 12;

/// How many times two intervals in a row must agree; more often if loss could make them of the default.
const ENOUGH: u8 = 3;
const ENOUGH_FOR_A_MULTIPLE: u8 = 6;

/// Answers and news may come quickly, but not this many in a row that say the same.
const HASTY_ANNOUNCEMENTS: u8 = 5;

fn timer_of(signal: &Signal) -> Option<(Rule, Duration)> {
    let (rule, milliseconds) = match signal {
        // With our IE it follows our own rules.
        Signal::Monp(message) if message.extension().is_some() => return None,
        Signal::Monp(Message::Announcement(it)) if !it.probe_response => {
            (Rule::TimerAnnouncement, it.refresh_interval_ms)
        }
        Signal::Monp(Message::Probe(_)) => (Rule::TimerProbe, 40),
        Signal::Monp(Message::EmergencyEnd(_) | Message::ImminentPerilEnd(_)) => (Rule::TimerEnd, 1000),
        Signal::Monp(Message::Broadcast(_)) => (Rule::TimerBroadcast, 3000),
        Signal::Monp(Message::PrivateSetup(_)) => (Rule::TimerSetup, 40),
        Signal::Monp(Message::Alert(_)) => (Rule::TimerAlert, 5000),
        Signal::Floor(message) if message.kind == Kind::Request => (Rule::TimerFloorRequest, 40),
        _ => return None,
    };
    Some((rule, Duration::from_millis(milliseconds.into())))
}

fn is_near(interval: Duration, other: Duration) -> bool {
    interval.abs_diff(other) <= other / 4
}

#[derive(Default)]
struct Meter {
    /// The last such message, and when it came.
    last: Option<(Arc<[u8]>, Duration)>,
    interval: Option<Duration>,
    evidence: u8,
    /// Loss lengthens intervals, but sooner or later lets one through whole.
    has_kept_the_default: bool,
}

impl Meter {
    /// The time since the same message last came.
    fn measure(&mut self, now: Duration, octets: &Arc<[u8]>) -> Option<Duration> {
        let (earlier, then) = self.last.replace((octets.clone(), now))?;
        (earlier == *octets).then(|| now.saturating_sub(then))
    }

    fn is_steadily_off(&mut self, interval: Option<Duration>, default: Duration) -> bool {
        let interval = interval.filter(|&interval| interval <= default * NEW_ATTEMPT);
        self.has_kept_the_default |= interval.is_some_and(|interval| is_near(interval, default));
        let Some((before, interval)) = std::mem::replace(&mut self.interval, interval).zip(interval) else {
            return false;
        };
        let agrees = interval.abs_diff(before) <= before / 10;
        self.evidence = self.evidence.saturating_add(agrees.into());
        let is_a_multiple = (2..=NEW_ATTEMPT).any(|times| interval.abs_diff(default * times) <= default / 4);
        let enough = if is_a_multiple { ENOUGH_FOR_A_MULTIPLE } else { ENOUGH };
        agrees && self.evidence >= enough && !self.has_kept_the_default
    }

    /// The standard's interval is random, from two thirds of the refresh interval up.
    fn is_hasty(&mut self, interval: Option<Duration>, refresh_interval: Duration) -> bool {
        let is_hasty = interval.is_some_and(|interval| interval < refresh_interval / 2);
        self.evidence = if is_hasty { self.evidence.saturating_add(1) } else { 0 };
        self.evidence >= HASTY_ANNOUNCEMENTS
    }
}

#[derive(Default)]
pub(super) struct Timers(BTreeMap<Rule, Meter>);

impl Timers {
    pub fn follow(&mut self, now: Duration, signal: &Signal, octets: &Arc<[u8]>) -> Option<Oddity> {
        let (rule, default) = timer_of(signal)?;
        let meter = self.0.entry(rule).or_default();
        let interval = meter.measure(now, octets);
        let is_odd = match rule {
            _ if interval.is_some_and(|interval| interval < SAME_INSTANT) => false,
            Rule::TimerAnnouncement => meter.is_hasty(interval, default),
            _ => meter.is_steadily_off(interval, default),
        };
        let interval = interval.filter(|_| is_odd)?.as_millis();
        Some(rule.broken_by(format_args!("{} after {interval} ms, not {} ms", signal.name(), default.as_millis())))
    }
}
