//! Between our rate and the 16 kHz of a wideband codec.
//!
//! Unlike [`Resampler`](super::Resampler), these give exactly one frame for one frame, from the first on.

use std::{f32::consts::PI, sync::LazyLock};

pub(super) const RATIO: usize = 3;

/// In our samples, each way.
pub(super) const DELAY: usize = TAPS / 2;

/// Flat up to the 7 kHz that such a codec carries, and 70 dB down from 9 kHz, which would fold onto that.
const TAPS: usize = 144;

/// A Blackman-windowed low-pass filter at 8 kHz. It is symmetrical, so needs no reversing.
static FILTER: LazyLock<[f32; TAPS]> = LazyLock::new(|| {
    std::array::from_fn(|tap| {
        let offset = tap as f32 - (TAPS - 1) as f32 / 2.0;
        let phase = 2.0 * PI * offset / TAPS as f32;
        let window = 0.42 + 0.5 * phase.cos() + 0.08 * (2.0 * phase).cos();
        window * (PI * offset / RATIO as f32).sin() / (PI * offset)
    })
});

pub(super) struct Downsampler {
    history: Vec<f32>,
}

impl Default for Downsampler {
    fn default() -> Self {
        Self { history: vec![0.0; TAPS - RATIO] }
    }
}

impl Downsampler {
    /// `samples` must be a multiple of [`RATIO`] long.
    pub fn process(&mut self, samples: &[f32]) -> Vec<f32> {
        self.history.extend(samples);
        let filter = &*FILTER;
        let filtered = |window: &[f32]| window.iter().zip(filter).map(|(sample, tap)| sample * tap).sum();
        let out = self.history.windows(TAPS).step_by(RATIO).map(filtered).collect();
        self.history.drain(..samples.len());
        out
    }
}

pub(super) struct Upsampler {
    history: Vec<f32>,
}

impl Default for Upsampler {
    fn default() -> Self {
        Self { history: vec![0.0; TAPS / RATIO - 1] }
    }
}

impl Upsampler {
    pub fn process(&mut self, samples: &[f32], out: &mut Vec<f32>) {
        self.history.extend(samples);
        let (phases, _) = FILTER.as_chunks::<RATIO>();
        for window in self.history.windows(TAPS / RATIO) {
            let mut sums = [0.0; RATIO];
            for (sample, taps) in window.iter().rev().zip(phases) {
                for (sum, tap) in sums.iter_mut().zip(taps) {
                    *sum += sample * tap;
                }
            }
            out.extend(sums.map(|sum| sum * RATIO as f32));
        }
        self.history.drain(..samples.len());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::media::{MS, RATE, peak};

    fn there_and_back(hertz: f32) -> (Vec<f32>, Vec<f32>) {
        let tone: Vec<_> = (0..60 * MS).map(|n| (2.0 * PI * hertz * n as f32 / RATE as f32).sin()).collect();
        let mut down = Downsampler::default();
        let mut up = Upsampler::default();
        let mut out = Vec::new();
        for frame in tone.chunks(20 * MS) {
            up.process(&down.process(frame), &mut out);
        }
        (tone, out)
    }

    #[test]
    fn the_speech_band_comes_back_unchanged_and_nothing_folds_into_it() {
        for hertz in [100.0, 1000.0, 3400.0, 6900.0] {
            let (tone, out) = there_and_back(hertz);
            assert_eq!(out.len(), tone.len());
            let errors: Vec<_> = tone.iter().zip(&out[2 * DELAY - RATIO..]).map(|(a, b)| a - b).skip(TAPS).collect();
            assert!(peak(&errors) < 0.01, "{hertz} Hz: {}", peak(&errors));
        }
        for hertz in [9000.0, 12_000.0, 20_000.0] {
            assert!(peak(&there_and_back(hertz).1[2 * TAPS..]) < 0.0005, "{hertz} Hz");
        }
    }
}
