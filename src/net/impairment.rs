//! Loss, delay and duplication on one path. The live client and the simulator share it.

use std::time::Duration;

use fastrand::Rng;

use crate::config::{Impair, value::MessageName};

/// Linux's shortest retransmission timeout, which doubles. After these tries a connection counts as dead.
const TCP_TIMEOUT: Duration = Duration::from_millis(200);
const TCP_TRIES: u32 = 8;

#[derive(Debug, Clone, Default)]
pub(crate) struct Impairment {
    pub settings: Impair,
    losing: bool,
    last_in_stream: Duration,
}

impl Impairment {
    pub fn new(settings: Impair) -> Self {
        Self { settings, losing: false, last_in_stream: Duration::ZERO }
    }

    /// When a packet that sets out at `now` arrives: never, once or twice.
    pub fn arrivals(&mut self, random: &mut Rng, now: Duration, message: &'static str) -> [Option<Duration>; 2] {
        if self.settings.drop == Some(MessageName(message)) || self.loses(random) {
            return [None, None];
        }
        let twice = random.f64() < self.settings.duplicate.0;
        [Some(self.arrival(random, now)), twice.then(|| self.arrival(random, now))]
    }

    /// The same for a message in a TCP stream, which is sent again when it is lost, and never overtakes.
    pub fn arrival_in_stream(&mut self, random: &mut Rng, now: Duration, message: &'static str) -> Option<Duration> {
        let mut tries = (0..TCP_TRIES).map(|retries| now + TCP_TIMEOUT * ((1 << retries) - 1));
        let at = tries.find_map(|sent| self.arrivals(random, sent, message)[0])?;
        self.last_in_stream = self.last_in_stream.max(at);
        Some(self.last_in_stream)
    }

    /// A Gilbert model: two states, chosen so that the mean loss and mean run are as set.
    fn loses(&mut self, random: &mut Rng) -> bool {
        let loss = self.settings.loss.0;
        let run = f64::from(self.settings.burst);
        let chance = if self.settings.burst == 1 || loss >= run / (run + 1.0) {
            // Losses that are independent already come in runs this long.
            loss
        } else if self.losing {
            1.0 - 1.0 / run
        } else {
            loss / (run * (1.0 - loss))
        };
        self.losing = loss > 0.0 && random.f64() < chance;
        self.losing
    }

    fn arrival(&self, random: &mut Rng, now: Duration) -> Duration {
        let Impair { delay, jitter, clump, .. } = self.settings;
        let at = now + delay + if jitter.is_zero() { jitter } else { jitter.mul_f64(random.f64()) };
        if clump.is_zero() {
            at
        } else {
            Duration::from_micros(at.as_micros().next_multiple_of(clump.as_micros()) as u64)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn arrivals(words: &str, count: u64) -> Vec<[Option<Duration>; 2]> {
        let mut path = Impairment::new(Impair::default().changed_by(words).unwrap());
        let mut random = Rng::with_seed(1);
        (0..count).map(|index| path.arrivals(&mut random, Duration::from_millis(index * 20), "RTP")).collect()
    }

    #[test]
    fn bursts_keep_the_mean_loss_and_have_the_mean_length() {
        let lost: Vec<_> = arrivals("loss=20% burst=5", 100_000).iter().map(|fate| fate[0].is_none()).collect();
        let total = lost.iter().filter(|&&lost| lost).count() as f64;
        let runs = lost.windows(2).filter(|pair| pair == &[false, true]).count() as f64;
        assert!((total / 100_000.0 - 0.2).abs() < 0.01 && (total / runs - 5.0).abs() < 0.25, "{total} in {runs}");
    }

    #[test]
    fn clumps_arrive_together_after_the_delay() {
        let times: Vec<_> =
            arrivals("clump=100ms delay=30ms", 5).iter().map(|fate| fate[0].unwrap().as_millis()).collect();
        assert_eq!(times, [100, 100, 100, 100, 200]);
    }

    #[test]
    fn only_the_named_message_is_dropped() {
        assert_eq!(arrivals("drop=rtp", 1), [[None, None]]);
        assert_eq!(arrivals("drop=probe duplicate=100%", 1), [[Some(Duration::ZERO); 2]]);
    }
}
