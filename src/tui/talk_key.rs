//! Whether the user is holding the talk key, from what little a terminal may say.
//!
//! Where releases are reported, it is down from press to release. Elsewhere a held key looks like
//! one press, a pause, and a quick run of presses; so a lone press latches, and a second one is
//! judged by whether a third follows at once. A terminal is trusted only after a release has
//! really come, because a multiplexer may claim them and swallow them.

use std::time::Duration;

/// The longest that a system waits before it starts repeating a key.
const FIRST_REPEAT: Duration = Duration::from_millis(1100);
/// Longer than the gap between repeats.
const REPEAT_GAP: Duration = Duration::from_millis(180);

/// Over ssh the last repeat of a hold can come this much later still, and must not latch.
const LATE_REPEAT: Duration = Duration::from_millis(400);

#[derive(Debug, Clone, Copy, PartialEq)]
enum State {
    Up,
    /// Down until the next tap, unless that turns out to be the first repeat.
    Latched {
        since: Duration,
    },
    /// Down until the repeats stop. Until `sure`, there has been only one, which may be a tap.
    Repeating {
        until: Duration,
        sure: bool,
    },
    /// Down until the terminal reports a release.
    Held,
    Mouse,
    /// Up, but the key that was pressed at `since` may still be down and about to repeat.
    Spent {
        since: Duration,
    },
    /// Up; a press came that is either a fresh tap or the spent key's first repeat.
    Doubting {
        until: Duration,
    },
    /// Up, and ignoring the spent key's repeats.
    Swallowing {
        until: Duration,
    },
}

#[derive(Debug)]
pub(super) struct TalkKey {
    state: State,
    claimed: bool,
    proven: bool,
}

impl TalkKey {
    pub fn new(terminal_claims_releases: bool) -> Self {
        Self { state: State::Up, claimed: terminal_claims_releases, proven: false }
    }

    pub fn is_down(&self) -> bool {
        matches!(self.state, State::Latched { .. } | State::Repeating { .. } | State::Held | State::Mouse)
    }

    pub fn is_latched(&self) -> bool {
        matches!(self.state, State::Latched { .. }) && !self.claimed
    }

    pub fn has_releases(&self) -> bool {
        self.claimed || self.proven
    }

    pub fn deadline(&self) -> Option<Duration> {
        match self.state {
            State::Repeating { until, .. } | State::Doubting { until } | State::Swallowing { until } => Some(until),
            _ => None,
        }
    }

    /// `repeat` is set only where the terminal tells repeats from presses.
    pub fn press(&mut self, now: Duration, repeat: bool) {
        self.tick(now);
        let until = now + REPEAT_GAP;
        self.state = match self.state {
            State::Mouse => State::Mouse,
            state if self.proven && repeat => state,
            _ if self.proven => State::Held,
            State::Latched { since } if now - since > FIRST_REPEAT && !repeat => State::Spent { since: now },
            State::Latched { .. } => State::Repeating { until, sure: false },
            State::Repeating { .. } | State::Held => State::Repeating { until, sure: true },
            State::Doubting { .. } | State::Swallowing { .. } => State::Swallowing { until },
            _ if repeat => State::Swallowing { until },
            State::Spent { since } if now - since <= FIRST_REPEAT => State::Doubting { until },
            State::Up | State::Spent { .. } => State::Latched { since: now },
        };
        self.claimed &= self.proven || !matches!(self.state, State::Spent { .. });
    }

    /// The release of any key shows that releases get through.
    pub fn release(&mut self, is_talk_key: bool) {
        self.proven = true;
        self.state = match self.state {
            State::Mouse => State::Mouse,
            _ if !is_talk_key && self.is_down() => State::Held,
            _ => State::Up,
        };
    }

    pub fn mouse(&mut self, down: bool) {
        if down || self.state == State::Mouse {
            self.state = if down { State::Mouse } else { State::Up };
        }
    }

    pub fn tick(&mut self, now: Duration) {
        self.state = match self.state {
            State::Doubting { until } if now >= until => State::Latched { since: until - REPEAT_GAP },
            State::Repeating { until, sure } if now >= until => {
                self.claimed = false;
                if sure {
                    State::Swallowing { until: until + LATE_REPEAT }
                } else {
                    State::Spent { since: until - REPEAT_GAP }
                }
            }
            State::Swallowing { until } if now >= until => State::Up,
            state => state,
        };
    }

    /// Focus is lost, or the floor was refused or taken. Talking again takes a fresh press.
    pub fn cancel(&mut self, now: Duration) {
        self.state = match self.state {
            State::Latched { since } => State::Spent { since },
            State::Repeating { .. } => State::Swallowing { until: now + REPEAT_GAP },
            State::Held | State::Mouse | State::Doubting { .. } => State::Up,
            state => state,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Presses at these milliseconds, with an optional cancel; returns when the key changed.
    fn changes(key: &mut TalkKey, presses: impl IntoIterator<Item = u64>, cancel: Option<u64>) -> Vec<u64> {
        let presses: Vec<_> = presses.into_iter().collect();
        let changed = |&ms: &u64| {
            let (was_down, now) = (key.is_down(), Duration::from_millis(ms));
            key.tick(now);
            if presses.contains(&ms) {
                key.press(now, false);
            }
            if cancel == Some(ms) {
                key.cancel(now);
            }
            key.is_down() != was_down
        };
        (0..8000).step_by(10).filter(changed).collect()
    }

    fn hold(from: u64, first_repeat: u64, to: u64) -> impl Iterator<Item = u64> {
        [from].into_iter().chain((from + first_repeat..=to).step_by(40))
    }

    #[test]
    fn a_hold_is_one_unbroken_burst_whenever_the_first_repeat_comes() {
        for first_repeat in [240, 680, 1000] {
            assert_eq!(changes(&mut TalkKey::new(false), hold(0, first_repeat, 2000), None), [0, 2180]);
        }
    }

    #[test]
    fn a_late_last_repeat_does_not_latch() {
        assert_eq!(changes(&mut TalkKey::new(false), hold(0, 680, 2000).chain([2300]), None), [0, 2180]);
    }

    #[test]
    fn taps_latch_and_unlatch() {
        assert_eq!(changes(&mut TalkKey::new(false), [0, 3000, 5000, 5500], None), [0, 3000, 5000, 5680]);
        assert_eq!(changes(&mut TalkKey::new(false), [0, 3000, 3500], None), [0, 3000, 3680]);
    }

    #[test]
    fn holding_the_key_that_unlatched_does_not_open_the_microphone_again() {
        assert_eq!(changes(&mut TalkKey::new(false), [0].into_iter().chain(hold(3000, 660, 5000)), None), [0, 3000]);
    }

    #[test]
    fn a_key_held_through_a_denial_needs_a_fresh_press() {
        for denial in [50, 1500] {
            assert_eq!(
                changes(&mut TalkKey::new(false), hold(0, 660, 3000).chain([5000]), Some(denial)),
                [0, denial, 5000]
            );
        }
    }

    #[test]
    fn a_terminal_that_claims_releases_and_sends_none_falls_back() {
        let mut key = TalkKey::new(true);
        assert_eq!(changes(&mut key, hold(0, 680, 2000), None), [0, 2180]);
        assert!(!key.has_releases());
    }

    #[test]
    fn with_releases_a_hold_outlasts_other_keys_and_the_end_of_its_repeats() {
        let mut key = TalkKey::new(true);
        key.press(Duration::ZERO, false);
        key.press(Duration::from_millis(500), true);
        key.release(false);
        key.tick(Duration::from_secs(9));
        assert!(key.is_down());
        key.release(true);
        assert!(!key.is_down() && key.has_releases());
    }
}
