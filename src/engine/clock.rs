//! The real clocks, in the form that a radio takes.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::protocol::{Moment, Now};

pub(super) struct Clock {
    start: Duration,
}

impl Clock {
    pub fn start() -> Self {
        crate::os::sharpen_timers();
        Self { start: uptime() }
    }

    pub fn now(&self) -> Now {
        let utc = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Now { moment: Moment(uptime().saturating_sub(self.start)), utc }
    }
}

/// Unlike `Instant`, this runs on while the laptop sleeps, so that an emergency lapses on time.
#[cfg(unix)]
fn uptime() -> Duration {
    use rustix::time::{ClockId, clock_gettime};
    #[cfg(target_os = "linux")]
    const CLOCK: ClockId = ClockId::Boottime;
    #[cfg(not(target_os = "linux"))]
    const CLOCK: ClockId = ClockId::Monotonic;
    clock_gettime(CLOCK).try_into().unwrap_or_default()
}

#[cfg(not(unix))]
fn uptime() -> Duration {
    static START: std::sync::LazyLock<std::time::Instant> = std::sync::LazyLock::new(std::time::Instant::now);
    START.elapsed()
}
