//! A setting that a key has changed, and that the snapshots may take a moment to show.

use std::time::Duration;

/// If they still do not show it after this long, it was refused.
const LONGEST_LAG: Duration = Duration::from_millis(2500);

/// Without it, quick presses would each start from the same old value.
pub(super) struct Wanted<T>(Option<(T, Duration)>);

impl<T> Default for Wanted<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: Copy + PartialEq> Wanted<T> {
    pub fn set(&mut self, value: T, now: Duration) {
        self.0 = Some((value, now + LONGEST_LAG));
    }

    /// The value that the next press should start from.
    pub fn or(&self, shown: T, now: Duration) -> T {
        self.0.filter(|&(_, until)| now < until).map_or(shown, |(value, _)| value)
    }

    /// Something other than its key has changed it.
    pub fn forget(&mut self) {
        self.0 = None;
    }
}
