//! Between a device's or a file's sample rate and ours.

use std::ops::RangeInclusive;

use rubato::{
    Async, FixedAsync, Resampler as _, SincInterpolationParameters, WindowFunction,
    audioadapter_buffers::direct::InterleavedSlice,
};
use thiserror::Error;

/// Short enough to add under 4 ms at 8 kHz, and flat over the speech band.
const FILTER_TAPS: usize = 64;

const RATES: RangeInclusive<u32> = 1000..=768_000;

#[derive(Debug, Error)]
#[error("cannot convert from {from} Hz to {to} Hz")]
pub(crate) struct RateError {
    from: u32,
    to: u32,
}

/// A streaming converter. Between equal rates it only copies.
pub(crate) struct Resampler {
    filter: Option<Async<f32>>,
    pending: Vec<f32>,
}

/// Converts one chunk into `room`, and returns how much of that it filled.
fn convert(filter: &mut Async<f32>, chunk: &[f32], room: &mut [f32]) -> Option<usize> {
    let input = InterleavedSlice::new(chunk, 1, chunk.len()).ok()?;
    let mut output = InterleavedSlice::new_mut(room, 1, filter.output_frames_max()).ok()?;
    let (_, written) = filter.process_into_buffer(&input, &mut output, None).ok()?;
    Some(written)
}

impl Resampler {
    pub fn new(from: u32, to: u32) -> Result<Self, RateError> {
        if !RATES.contains(&from) || !RATES.contains(&to) {
            return Err(RateError { from, to });
        }
        if from == to {
            return Ok(Self { filter: None, pending: Vec::new() });
        }
        let taps = FILTER_TAPS * from.div_ceil(to) as usize;
        let parameters = SincInterpolationParameters::new(taps, WindowFunction::Blackman2);
        let ratio = f64::from(to) / f64::from(from);
        let one_millisecond = from as usize / 1000;
        let filter = Async::new_sinc(ratio, 1.0, &parameters, one_millisecond, 1, FixedAsync::Input);
        Ok(Self { filter: Some(filter.map_err(|_| RateError { from, to })?), pending: Vec::new() })
    }

    pub fn process(&mut self, input: &[f32], out: &mut Vec<f32>) {
        let Some(filter) = &mut self.filter else { return out.extend(input) };
        self.pending.extend(input);
        let chunks = self.pending.chunks_exact(filter.input_frames_next());
        let used = self.pending.len() - chunks.remainder().len();
        for chunk in chunks {
            let start = out.len();
            out.resize(start + filter.output_frames_max(), 0.0);
            let written = convert(filter, chunk, &mut out[start..]).unwrap_or(0);
            out.truncate(start + written);
        }
        self.pending.drain(..used);
    }

    /// Pushes out what the filter still holds, so that none of it can begin the next burst.
    pub fn flush(&mut self, out: &mut Vec<f32>) {
        if let Some(filter) = &self.filter {
            let inside =
                (filter.output_delay() as f64 / filter.resample_ratio()) as usize * 2 + filter.input_frames_next();
            self.process(&vec![0.0; inside], out);
        }
        self.pending.clear();
    }
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use super::*;
    use crate::media::{RATE, peak};

    #[test]
    fn a_tone_keeps_its_pitch_length_and_level_at_every_rate() {
        for (from, to) in
            [8000, 16_000, 24_000, 44_100, 48_000, 96_000].into_iter().flat_map(|rate| [(rate, RATE), (RATE, rate)])
        {
            let tone: Vec<_> = (0..from / 4).map(|n| (TAU * 1000.0 * n as f32 / from as f32).sin() / 2.0).collect();
            let mut resampler = Resampler::new(from, to).unwrap();
            let mut out = Vec::new();
            for chunk in tone.chunks(37) {
                resampler.process(chunk, &mut out);
            }
            resampler.flush(&mut out);
            let cycles = out.windows(2).filter(|pair| pair[0] < 0.2 && pair[1] >= 0.2).count();
            let extra_ms = out.len() as f32 * 1000.0 / to as f32 - 250.0;
            assert!(
                cycles == 250 && (0.0..12.0).contains(&extra_ms),
                "{from} to {to}: {cycles} cycles, {extra_ms} ms extra"
            );
            assert!((0.45..0.56).contains(&peak(&out)), "{from} to {to}: {}", peak(&out));
        }
    }
}
