//! The two clocks, and the table in which a machine keeps its timers.

use std::{ops::Add, time::Duration};

use crate::wire::UtcSeconds;

/// A point on the monotonic clock, counted from the client's start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(pub Duration);

impl Moment {
    pub fn since(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}

impl Add<Duration> for Moment {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span))
    }
}

/// Timers run on `moment`. `utc`, counted from 1970, may be wrong and may jump.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Now {
    pub moment: Moment,
    pub utc: Duration,
}

impl Now {
    pub fn seconds(self) -> UtcSeconds {
        UtcSeconds::new(self.utc.as_secs())
    }
}

/// How old something is that may have begun before this client started.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Age {
    pub was: Duration,
    pub at: Moment,
}

impl Age {
    pub fn since(at: Moment) -> Self {
        Self { was: Duration::ZERO, at }
    }

    pub fn on(self, now: Moment) -> Duration {
        self.was + now.since(self.at)
    }
}

/// What is left of `limit` after `age` seconds. The age is negative when clocks disagree.
pub(super) fn remaining(limit: Duration, age: i64) -> Duration {
    let span = Duration::from_secs(age.unsigned_abs());
    if age.is_negative() { limit + span } else { limit.saturating_sub(span) }
}

/// The running timers of one machine.
#[derive(Debug)]
pub(crate) struct Timers<T>(Vec<(T, Moment)>);

impl<T: Copy + PartialEq + Into<&'static str>> Timers<T> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    /// Starts a timer, or restarts it.
    pub fn start(&mut self, timer: T, expiry: Moment) {
        self.stop(&[timer]);
        self.0.push((timer, expiry));
    }

    pub fn start_unless_running(&mut self, timer: T, expiry: Moment) {
        if !self.is_running(timer) {
            self.start(timer, expiry);
        }
    }

    /// Starts a timer, unless it is due sooner already.
    pub fn bring_forward(&mut self, timer: T, expiry: Moment) {
        self.start(timer, self.expiry(timer).map_or(expiry, |running| running.min(expiry)));
    }

    pub fn stop(&mut self, timers: &[T]) {
        self.0.retain(|(timer, _)| !timers.contains(timer));
    }

    pub fn keep_only(&mut self, timers: &[T]) {
        self.0.retain(|(timer, _)| timers.contains(timer));
    }

    pub fn expiry(&self, timer: T) -> Option<Moment> {
        self.0.iter().find(|(each, _)| *each == timer).map(|&(_, expiry)| expiry)
    }

    pub fn is_running(&self, timer: T) -> bool {
        self.expiry(timer).is_some()
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.0.iter().map(|&(_, expiry)| expiry).min()
    }

    /// Stops and returns the timer that expired first, if any has.
    pub fn take_expired(&mut self, now: Moment) -> Option<T> {
        let &(timer, _) = self.0.iter().filter(|&&(_, expiry)| expiry <= now).min_by_key(|(_, expiry)| expiry)?;
        self.stop(&[timer]);
        Some(timer)
    }

    pub fn list(&self) -> Vec<(&'static str, Moment)> {
        self.0.iter().map(|&(timer, expiry)| (timer.into(), expiry)).collect()
    }
}

/// The earliest of several deadlines.
pub(crate) fn earliest(deadlines: impl IntoIterator<Item = Option<Moment>>) -> Option<Moment> {
    deadlines.into_iter().flatten().min()
}
