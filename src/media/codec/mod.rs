//! Speech codecs, behind one trait. A new one needs a file here, and a place in [`ALL`].

mod opus;

use std::{fmt, sync::Arc};

use thiserror::Error;

use crate::{config, wire::sdp::Format};

/// The first is the one that we offer.
const ALL: [&dyn Codec; 1] = [&opus::Opus];

pub(crate) trait Codec: fmt::Debug + Sync {
    /// As the user knows it.
    fn name(&self) -> &'static str;

    /// How our SDP describes it.
    fn format(&self, settings: &config::Audio) -> Format;

    /// Whether another's SDP describes it.
    fn is_described_by(&self, format: &Format) -> bool;

    fn encoder(&self, settings: &config::Audio) -> Result<Box<dyn Encoder>, CodecError>;

    fn decoder(&self) -> Result<Box<dyn Decoder>, CodecError>;

    /// How much speech a packet holds, at [`RATE`](super::RATE); `None` if it is not of this codec.
    fn samples(&self, packet: &[u8]) -> Option<usize>;

    /// Whether a packet carries a copy of the frame before it.
    fn has_redundancy(&self, packet: &[u8]) -> bool;
}

pub(crate) trait Encoder: Send {
    /// How many samples its output trails its input by.
    fn lookahead(&self) -> usize;

    /// Forgets all that it has heard.
    fn reset(&mut self);

    fn encode(&mut self, frame: &[f32]) -> Option<Vec<u8>>;
}

/// Each method appends to `out`. A packet that does not decode becomes silence.
pub(crate) trait Decoder: Send {
    fn decode(&mut self, packet: &[u8], out: &mut Vec<f32>);

    /// Rebuilds the frame before `packet`, from the copy that it carries if it has one.
    fn recover(&mut self, packet: &[u8], samples: usize, out: &mut Vec<f32>);

    /// Makes up speech that never came.
    fn conceal(&mut self, samples: usize, out: &mut Vec<f32>);
}

#[derive(Debug, Error)]
#[error("{codec} cannot start: {cause}")]
pub(crate) struct CodecError {
    codec: &'static str,
    cause: &'static str,
}

/// A codec, as one call's SDP has it.
#[derive(Debug, Clone)]
pub(crate) struct Coding {
    pub codec: &'static dyn Codec,
    pub format: Arc<Format>,
}

impl PartialEq for Coding {
    fn eq(&self, other: &Self) -> bool {
        self.format == other.format
    }
}

impl Coding {
    /// The one for calls that we start.
    pub fn offered(settings: &config::Audio) -> Self {
        Self { codec: ALL[0], format: Arc::new(offer(settings)) }
    }

    /// Those of an SDP's formats that we have a codec for, in its order of preference.
    pub fn usable(formats: &[Format]) -> impl Iterator<Item = Self> {
        formats.iter().filter_map(|format| {
            let codec = ALL.into_iter().find(|codec| codec.is_described_by(format))?;
            Some(Self { codec, format: Arc::new(format.clone()) })
        })
    }

    /// How we describe it in answer to an offer.
    pub fn answer(&self, settings: &config::Audio) -> Format {
        Format { payload_type: self.format.payload_type, ..self.codec.format(settings) }
    }
}

/// The format of the calls that we start.
pub(crate) fn offer(settings: &config::Audio) -> Format {
    ALL[0].format(settings)
}

/// The codecs that we have, for a sentence about a call that offers none of them.
pub(crate) fn names() -> String {
    ALL.map(Codec::name).join(" or ")
}

#[cfg(any(test, fuzzing))]
pub(crate) fn usual() -> &'static dyn Codec {
    ALL[0]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_format_is_known_in_any_case_and_under_any_payload_type() {
        let ours = Coding::offered(&config::Audio::default()).format;
        let theirs = Format { payload_type: 111, encoding: ours.encoding.to_uppercase(), ..(*ours).clone() };
        let other = Format { encoding: "G722".into(), ..(*ours).clone() };
        let usable: Vec<_> = Coding::usable(&[other, theirs]).collect();
        assert_eq!(usable.len(), 1);
        assert_eq!(usable[0].answer(&config::Audio::default()), Format { payload_type: 111, ..(*ours).clone() });
    }
}
