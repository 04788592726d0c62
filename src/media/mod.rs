//! Speech as samples and as packets. It touches nothing. Samples are mono `f32` at [`RATE`].

pub(crate) mod codec;
mod decoding;
mod formats;
mod mixer;
mod playout;
mod recording;
mod resample;
mod stream;
mod tones;
mod track;
mod transmit;
mod wideband;

use std::time::Duration;

pub(crate) use codec::{CodecError, Coding, ModeRequest};
pub(crate) use formats::{Formats, Payload, best_stream};
pub(crate) use mixer::{Burst, Mixer, Speech, WORTH_REPLAYING};
pub(crate) use recording::Recording;
pub(crate) use resample::{RateError, Resampler};
pub(crate) use stream::{Count, Followed, LATEST_REPEAT, Piece, SOONEST_REPEAT, Stream};
pub(crate) use tones::Tone;
pub(crate) use track::{Ending, STRAGGLE, Track};
#[cfg(test)]
pub(crate) use transmit::encoded;
pub(crate) use transmit::{Frame, LONGEST_BACKLOG, Transmitter};

pub(crate) const RATE: u32 = 48_000;

/// Samples in a millisecond.
pub(crate) const MS: usize = RATE as usize / 1000;

pub(crate) fn samples_in(span: Duration) -> usize {
    (span.as_micros() * MS as u128 / 1000) as usize
}

pub(crate) const fn span_of(samples: usize) -> Duration {
    Duration::from_micros(samples as u64 * 1000 / MS as u64)
}

pub(crate) fn peak(samples: &[f32]) -> f32 {
    samples.iter().fold(0.0, |peak, sample| peak.max(sample.abs()))
}
