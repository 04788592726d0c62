//! Whether the user is holding the talk key, from what little a terminal may say.
//!
//! Where releases are reported, it is down from press to release. Elsewhere a held key looks like
//! one press, a pause, and a quick run of presses; so a lone press latches, and a second one is
//! judged by whether a third follows at once. A terminal is trusted only after a release has
//! really come, because a multiplexer may claim them and swallow them.
//!
//! Wherever a press could mean either that the user is starting or that they are stopping, the
//! microphone stays shut.

use std::time::Duration;

/// The longest that a system waits before it starts repeating a key.
const FIRST_REPEAT: Duration = Duration::from_millis(1100);
/// Longer than the gap between repeats.
const REPEAT_GAP: Duration = Duration::from_millis(180);
/// No finger taps twice this quickly.
const QUICKEST_TAP: Duration = Duration::from_millis(100);
/// How closely a keyboard keeps to its delay before the first repeat.
const REPEAT_JITTER: Duration = Duration::from_millis(25);

/// Over ssh the last repeat of a hold can come this much later still, and must not latch.
const LATE_REPEAT: Duration = Duration::from_millis(400);

/// What it means if the key now turns out to be held.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Hold {
    /// It is the key that ended a burst, or whose burst was ended.
    IsSpent,
    Talks,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum State {
    Up,
    /// Down until the next tap, unless that turns out to be the first repeat.
    Latched {
        since: Duration,
    },
    /// Down until the repeats stop. While `first_after` is set there has been only one, which may be a tap.
    Repeating {
        until: Duration,
        first_after: Option<Duration>,
    },
    /// Down until the terminal reports a release.
    Held,
    /// Down until the button is up. The user may believe that a latch from before it still holds.
    Mouse {
        latched_since: Option<Duration>,
    },
    /// Up, but the user may believe it latched since then. So the next tap does not talk.
    Stranded {
        since: Duration,
        hold: Hold,
    },
    /// Up, but the key that was pressed at `since` may still be down and about to repeat.
    Spent {
        since: Duration,
        hold: Hold,
        /// That press may itself have been a repeat.
        may_be_repeating: bool,
    },
    /// Up; a press came that is either a fresh tap or the spent key's first repeat.
    Doubting {
        until: Duration,
        hold: Hold,
        is_like_a_repeat: bool,
    },
    /// Up, and ignoring the spent key's repeats.
    Swallowing {
        until: Duration,
    },
    /// Up, after a hold whose last repeat may yet come.
    Cooling {
        until: Duration,
    },
}

#[derive(Debug, PartialEq)]
pub(super) enum Tap {
    /// It ended a latch whose burst was already over.
    OnlyCleared,
    Other,
}

#[derive(Debug)]
pub(super) struct TalkKey {
    state: State,
    claimed: bool,
    proven: bool,
    /// This keyboard's delay before it repeats, once a hold has shown it.
    repeat_delay: Option<Duration>,
}

impl TalkKey {
    pub fn new(terminal_claims_releases: bool) -> Self {
        Self { state: State::Up, claimed: terminal_claims_releases, proven: false, repeat_delay: None }
    }

    pub fn is_down(&self) -> bool {
        matches!(self.state, State::Latched { .. } | State::Repeating { .. } | State::Held | State::Mouse { .. })
    }

    pub fn is_latched(&self) -> bool {
        matches!(self.state, State::Latched { .. }) && !self.claimed
    }

    /// Whether the next tap will only clear a latch.
    pub fn is_stranded(&self) -> bool {
        matches!(self.state, State::Stranded { .. }) && !self.claimed
    }

    pub fn has_releases(&self) -> bool {
        self.claimed || self.proven
    }

    pub fn deadline(&self) -> Option<Duration> {
        match self.state {
            State::Repeating { until, .. }
            | State::Doubting { until, .. }
            | State::Swallowing { until }
            | State::Cooling { until } => Some(until),
            _ => None,
        }
    }

    /// `is_repeat` is set only where the terminal tells repeats from presses.
    pub fn press(&mut self, now: Duration, is_repeat: bool) -> Tap {
        self.tick(now);
        let before = self.state;
        self.state = match before {
            state if self.proven && is_repeat => state,
            // The button's release may have been lost, so Space can end a hold of the mouse.
            State::Mouse { .. } if !self.proven => {
                State::Spent { since: now, hold: Hold::IsSpent, may_be_repeating: false }
            }
            _ if self.proven => State::Held,
            _ => self.guess(now, is_repeat),
        };
        // A second press with no release between shows that releases do not get through.
        self.claimed &= self.proven || !matches!(self.state, State::Spent { .. });
        match (before, self.state) {
            (State::Stranded { .. }, State::Spent { .. }) => Tap::OnlyCleared,
            _ => Tap::Other,
        }
    }

    /// What a press means in a terminal that may never report its release.
    fn guess(&mut self, now: Duration, is_repeat: bool) -> State {
        let until = now + REPEAT_GAP;
        let after = |since: Duration| now.saturating_sub(since);
        let held = |hold| match hold {
            Hold::Talks => State::Repeating { until, first_after: None },
            Hold::IsSpent => State::Swallowing { until },
        };
        match self.state {
            State::Latched { since } if after(since) > FIRST_REPEAT && !is_repeat => {
                State::Spent { since: now, hold: Hold::IsSpent, may_be_repeating: false }
            }
            State::Latched { since } => State::Repeating { until, first_after: Some(after(since)) },
            State::Repeating { first_after, .. } => {
                self.repeat_delay = first_after.or(self.repeat_delay);
                held(Hold::Talks)
            }
            State::Held | State::Mouse { .. } => self.state,
            State::Doubting { hold, .. } => held(hold),
            State::Swallowing { .. } => held(Hold::IsSpent),
            _ if is_repeat => held(Hold::IsSpent),
            State::Cooling { .. } => State::Stranded { since: now, hold: Hold::Talks },
            State::Stranded { since, .. } if after(since) < QUICKEST_TAP => held(Hold::IsSpent),
            State::Stranded { since, hold } if after(since) <= FIRST_REPEAT => {
                State::Spent { since: now, hold, may_be_repeating: true }
            }
            State::Stranded { .. } => State::Spent { since: now, hold: Hold::IsSpent, may_be_repeating: false },
            State::Spent { since, hold, may_be_repeating: true } if after(since) < QUICKEST_TAP => held(hold),
            State::Spent { since, hold, .. } if after(since) <= FIRST_REPEAT => {
                let is_like_a_repeat =
                    self.repeat_delay.is_some_and(|delay| after(since).abs_diff(delay) <= REPEAT_JITTER);
                State::Doubting { until, hold, is_like_a_repeat }
            }
            State::Up | State::Spent { .. } => State::Latched { since: now },
        }
    }

    /// The release of any key shows that releases get through.
    pub fn release(&mut self, is_talk_key: bool) {
        self.proven = true;
        self.state = match self.state {
            State::Mouse { .. } if !is_talk_key => self.state,
            _ if !is_talk_key && self.is_down() => State::Held,
            _ => State::Up,
        };
    }

    pub fn mouse_down(&mut self) {
        let latched_since = match self.state {
            State::Latched { since } | State::Stranded { since, .. } if !self.proven => Some(since),
            State::Mouse { latched_since } => latched_since,
            _ => None,
        };
        self.state = State::Mouse { latched_since };
    }

    pub fn mouse_up(&mut self) {
        if let State::Mouse { latched_since } = self.state {
            self.state = latched_since.map_or(State::Up, |since| State::Stranded { since, hold: Hold::IsSpent });
        }
    }

    pub fn tick(&mut self, now: Duration) {
        while let Some(until) = self.deadline().filter(|&until| now >= until) {
            let since = until.saturating_sub(REPEAT_GAP);
            self.claimed &= !matches!(self.state, State::Repeating { .. });
            self.state = match self.state {
                State::Doubting { is_like_a_repeat: true, .. } => State::Stranded { since, hold: Hold::Talks },
                State::Doubting { .. } => State::Latched { since },
                State::Repeating { first_after: Some(_), .. } => {
                    State::Spent { since, hold: Hold::IsSpent, may_be_repeating: false }
                }
                State::Repeating { .. } | State::Swallowing { .. } => State::Cooling { until: until + LATE_REPEAT },
                _ => State::Up,
            };
        }
    }

    /// Focus is lost, or the floor was refused or taken. Talking again takes a fresh press.
    pub fn cancel(&mut self, now: Duration) {
        self.tick(now);
        let hold = Hold::IsSpent;
        self.state = match self.state {
            State::Latched { since } | State::Mouse { latched_since: Some(since) } => State::Stranded { since, hold },
            State::Doubting { until, .. } => State::Stranded { since: until.saturating_sub(REPEAT_GAP), hold },
            State::Repeating { until, first_after: Some(_) } => {
                State::Spent { since: until.saturating_sub(REPEAT_GAP), hold, may_be_repeating: true }
            }
            State::Repeating { until, .. } => State::Swallowing { until },
            State::Held | State::Mouse { .. } => State::Up,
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
            let was_down = key.is_down();
            let now = Duration::from_millis(ms);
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
    fn the_tap_after_a_latched_burst_was_cut_off_only_clears_the_latch() {
        assert_eq!(changes(&mut TalkKey::new(false), [0, 4000, 6000], Some(2000)), [0, 2000, 6000]);
    }

    #[test]
    fn a_tap_too_soon_after_a_hold_does_not_make_the_next_one_talk() {
        assert_eq!(
            changes(&mut TalkKey::new(false), hold(0, 680, 2000).chain([2400, 5000, 7000]), None),
            [0, 2180, 7000]
        );
    }

    #[test]
    fn a_second_hold_soon_after_the_first_talks_once_it_repeats() {
        assert_eq!(
            changes(&mut TalkKey::new(false), hold(0, 680, 2000).chain(hold(2400, 680, 4000)), None),
            [0, 2180, 3120, 4180]
        );
    }

    #[test]
    fn a_stop_held_for_just_one_repeat_does_not_latch_once_the_delay_is_known() {
        let presses = hold(0, 680, 1000).chain([2000, 4000, 4680]);
        assert_eq!(changes(&mut TalkKey::new(false), presses, None), [0, 1180, 2000, 4000]);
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
