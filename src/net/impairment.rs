//! Loss, fades, delay and duplication on one path. The live client and the simulator share it.

use std::time::Duration;

use fastrand::Rng;

use crate::config::{
    Impair,
    value::{Fade, MessageName},
};

/// Linux's shortest retransmission timeout, which doubles. After these tries a connection counts as dead.
const TCP_TIMEOUT: Duration = Duration::from_millis(200);
const TCP_TRIES: u32 = 8;

#[derive(Debug, Clone, Default)]
pub(crate) struct Impairment {
    pub settings: Impair,
    losing: bool,
    /// When the link was last tried, and whether it was in a fade.
    last_try: Option<(Duration, bool)>,
    last_in_stream: Duration,
}

impl Impairment {
    pub fn new(settings: Impair) -> Self {
        Self { settings, ..Self::default() }
    }

    /// When a packet that sets out at `now` arrives: never, once or twice.
    pub fn arrivals(&mut self, random: &mut Rng, now: Duration, message: &'static str) -> [Option<Duration>; 2] {
        if self.settings.drop == Some(MessageName(message)) || self.is_faded(random, now) || self.loses(random) {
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

    /// Fades and the spells between them have exponential lengths. So the link forgets its state at a
    /// fixed rate, and needs looking at only when a packet comes.
    fn is_faded(&mut self, random: &mut Rng, now: Duration) -> bool {
        let Some(Fade { share, length }) = self.settings.fade else { return false };
        let mut chance = share.0;
        if let Some((tried, was_faded)) = self.last_try.filter(|_| share.0 < 1.0) {
            let memory = (-now.abs_diff(tried).div_duration_f64(length) / (1.0 - share.0)).exp();
            chance += (f64::from(was_faded) - share.0) * memory;
        }
        let is_faded = random.f64() < chance;
        self.last_try = Some((now, is_faded));
        is_faded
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
    fn fades_have_their_share_and_length_however_often_packets_come() {
        for (packets, step) in [(100_000, Duration::from_millis(20)), (1_000_000, Duration::from_millis(2))] {
            let mut path = Impairment::new(Impair::default().changed_by("fade=20%/500ms").unwrap());
            let mut random = Rng::with_seed(1);
            let lost: Vec<_> = (0..packets).map(|n| path.arrivals(&mut random, step * n, "RTP")[0].is_none()).collect();
            let total = lost.iter().filter(|&&lost| lost).count() as f64;
            let fades = lost.windows(2).filter(|pair| pair == &[false, true]).count() as f64;
            let (share, seconds) = (total / f64::from(packets), total * step.as_secs_f64() / fades);
            assert!((share - 0.2).abs() < 0.02 && (seconds - 0.5).abs() < 0.06, "{share} in fades of {seconds} s");
        }
        assert_eq!(arrivals("fade=100%/1s", 2), [[None, None]; 2]);
        assert_eq!(Impair::default().changed_by("fade=20%/1s fade=off").unwrap(), Impair::default());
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
