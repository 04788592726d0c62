//! When a beacon that we have been answering does not come, we send RTCP in place of the answer. It is
//! silent and takes no floor, and it goes on measuring the way back while the way here is dead.

use std::time::Duration;

use crate::{protocol::Moment, vocabulary::BEACON_INTERVALS};

/// So many that their all being lost means something.
const REPORTS: u32 = 3;
const GAP: Duration = Duration::from_millis(110);

/// Nothing says that beacons have been switched off.
const LONGEST: Duration = Duration::from_secs(20 * 60);

pub(super) struct Vigil {
    interval: Duration,
    /// When the next beacon should have ended.
    expected: Moment,
    reports_sent: u32,
    until: Moment,
}

impl Vigil {
    pub fn after_beacon(ended: Moment, interval: Duration) -> Self {
        let interval = interval.clamp(*BEACON_INTERVALS.start(), *BEACON_INTERVALS.end());
        Self { interval, expected: ended + interval, reports_sent: 0, until: ended + LONGEST.max(interval * 3) }
    }

    pub fn deadline(&self) -> Option<Moment> {
        Some(self.expected + GAP * (self.reports_sent + 1)).filter(|&due| due < self.until)
    }

    /// Whether a report is due.
    pub fn take_due(&mut self, now: Moment) -> bool {
        let is_due = self.deadline().is_some_and(|due| due <= now);
        self.reports_sent += u32::from(is_due);
        // After sleep, those that were missed are not made up.
        while self.reports_sent == REPORTS || self.expected + self.interval < now.min(self.until) {
            self.expected = self.expected + self.interval;
            self.reports_sent = 0;
        }
        is_due
    }
}
