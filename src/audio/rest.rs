//! ALSA's PulseAudio plug-in says that input is ready when less than a block is, and cpal's capture
//! thread then spins until the rest comes, which can take a fifth of a core. So, having handed on
//! a block, that thread sleeps until the next has just arrived. It serves no other stream.

use std::time::Duration;

/// A callback that follows our waking by longer than this had to wait for its block.
const NO_WAIT: Duration = Duration::from_micros(150);

/// The schedule creeps earlier, and steps later whenever it proves too early, so that it settles
/// where one block in twenty is waited for. The creep also outruns any device's clock.
const STEP: Duration = Duration::from_micros(500);
const CREEP: Duration = Duration::from_micros(25);

/// It starts this early, so that it cannot settle behind a backlog.
const HEAD_START: Duration = Duration::from_millis(30);

#[derive(Default)]
pub(super) struct Rest {
    due: Option<Duration>,
    woke: Duration,
}

impl Rest {
    /// When to wake, given when this block's callback began.
    pub fn until(&mut self, called: Duration, block: Duration) -> Duration {
        let waited = called > self.woke + NO_WAIT;
        let due = self.due.unwrap_or(called.saturating_sub(HEAD_START));
        *self.due.insert(block + if waited { due + STEP } else { due.saturating_sub(CREEP) })
    }

    pub fn woke(&mut self, now: Duration) {
        self.woke = now;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_settles_just_after_each_arrival_and_catches_up_after_a_stall() {
        let mut rest = Rest::default();
        let mut now = Duration::ZERO;
        let block = Duration::from_millis(10);
        let mut spun = Duration::ZERO;
        let mut latest = Duration::ZERO;
        for number in 0..1000 {
            let arrives = Duration::from_secs(1) + block * if (500..520).contains(&number) { 520 } else { number };
            if number >= 600 {
                spun += arrives.saturating_sub(now);
                latest = latest.max(now.saturating_sub(arrives));
            }
            now = now.max(arrives);
            now = now.max(rest.until(now, block));
            rest.woke(now);
        }
        assert!(spun < Duration::from_millis(40) && latest <= STEP * 2, "spun {spun:?}, up to {latest:?} late");
    }
}
