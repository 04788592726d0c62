//! Makes decoded speech shorter or longer without changing its pitch.

use crate::media::MS;

/// Pitch periods from 400 Hz down to 70 Hz.
const SHORTEST_PERIOD: usize = 5 * MS / 2;
const LONGEST_PERIOD: usize = 14 * MS;

/// Speech has nothing above 8 kHz that matters to its pitch.
const STRIDE: usize = 3;
const ALIKE: f32 = 0.9;

/// The closure of a stop consonant is quiet too, so a pause must be longer than one.
const PAUSE: usize = 60 * MS;
const QUIET: f32 = 0.002;
const QUIET_RELATIVE: f32 = 0.02;

/// Finds the pauses in a burst, where any change of length goes unheard.
pub(super) struct Pauses {
    loudest: f32,
    quiet_for: usize,
    pub since_last: usize,
}

impl Pauses {
    pub fn new() -> Self {
        Self { loudest: 0.0, quiet_for: PAUSE, since_last: 0 }
    }

    /// Whether the next frame lies in a pause.
    pub fn follow(&mut self, frame: &[f32]) -> bool {
        let level = (frame.iter().map(|sample| sample * sample).sum::<f32>() / frame.len() as f32).sqrt();
        self.loudest = level.max(self.loudest * 0.999);
        self.quiet_for =
            if level < QUIET.max(self.loudest * QUIET_RELATIVE) { self.quiet_for + frame.len() } else { 0 };
        let in_pause = self.quiet_for > PAUSE;
        self.since_last = if in_pause { 0 } else { self.since_last + frame.len() };
        in_pause
    }
}

/// The length by which `samples` repeats itself, if it does so closely enough to splice unheard.
pub(super) fn period(samples: &[f32], longest: usize) -> Option<usize> {
    let likeness = |period: usize| {
        let pairs = samples[..period].iter().zip(&samples[period..]).step_by(STRIDE);
        let (cross, power) =
            pairs.fold((0.0, f32::EPSILON), |(cross, power), (a, b)| (cross + a * b, power + a * a + b * b));
        2.0 * cross / power
    };
    let periods = (SHORTEST_PERIOD..=LONGEST_PERIOD.min(longest).min(samples.len() / 2)).step_by(STRIDE);
    periods
        .map(|period| (period, likeness(period)))
        .max_by(|a, b| a.1.total_cmp(&b.1))
        .filter(|best| best.1 > ALIKE)
        .map(|best| best.0)
}

fn crossfade(from: &[f32], to: &[f32]) -> Vec<f32> {
    let weight = |n: usize| n as f32 / from.len() as f32;
    from.iter().zip(to).enumerate().map(|(n, (from, to))| from + (to - from) * weight(n)).collect()
}

/// Takes `length` samples out at `at`. There must be at least `length` from there on.
pub(super) fn remove(samples: &mut Vec<f32>, at: usize, length: usize) {
    let overlap = length.min(samples.len() - at - length);
    let joint = crossfade(&samples[at..at + overlap], &samples[at + length..]);
    samples.splice(at..at + length + overlap, joint);
}

/// Plays the `length` samples at `at` twice. There must be twice `length` from there on.
pub(super) fn repeat(samples: &mut Vec<f32>, at: usize, length: usize) {
    let joint = crossfade(&samples[at + length..at + 2 * length], &samples[at..]);
    samples.splice(at + length..at + length, joint);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spliced_vowel_is_the_same_vowel() {
        let vowel =
            |length: usize| (0..length).map(|n| (n as f32 * std::f32::consts::TAU / 420.0).sin()).collect::<Vec<_>>();
        let mut shorter = vowel(1500);
        let mut longer = vowel(1500);
        assert_eq!(period(&shorter, usize::MAX), Some(420));
        remove(&mut shorter, 10, 420);
        repeat(&mut longer, 10, 420);
        for (spliced, length) in [(shorter, 1080), (longer, 1920)] {
            assert_eq!(spliced.len(), length);
            assert!(spliced.iter().zip(vowel(length)).all(|(a, b)| (a - b).abs() < 0.001));
        }
    }

    #[test]
    fn noise_has_no_period() {
        let mut random = fastrand::Rng::with_seed(1);
        assert_eq!(period(&(0..1500).map(|_| random.f32() - 0.5).collect::<Vec<_>>(), usize::MAX), None);
    }
}
