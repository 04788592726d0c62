//! Speech codecs, behind one trait. A new one needs a file here, and a place in [`FAMILIES`].

mod amr_wb;
mod opus;

use std::{fmt, sync::Arc};

use thiserror::Error;

use crate::{
    config::{self, CodecName},
    wire::{Oddity, sdp::Format},
};

const FAMILIES: [Family; 2] = [opus::FAMILY, amr_wb::FAMILY];

/// A codec, before any SDP has set it up.
struct Family {
    setting: CodecName,
    /// As the user knows it.
    name: &'static str,
    /// Whether the standard obliges every radio to have it.
    is_universal: bool,
    /// How our SDP describes it.
    offer: fn(&config::Audio) -> Format,
    /// `None` if another's SDP describes something else, or a form of it that we lack.
    set_up: fn(&Format) -> Option<Arc<dyn Codec>>,
}

/// A codec, as one call's SDP has set it up. Lengths of speech are in samples at [`RATE`](super::RATE).
pub(crate) trait Codec: fmt::Debug + Send + Sync {
    /// How many ticks of RTP time make a second.
    fn clock_rate(&self) -> u32;

    /// How we describe it in answer to an offer.
    fn answer(&self, payload_type: u8) -> Format;

    /// The length of a frame, if a sender may send one again in a later packet.
    fn repeatable_frame(&self) -> Option<usize>;

    /// Whether its decoder makes up lost speech convincingly.
    fn conceals_well(&self) -> bool {
        false
    }

    /// Whether two payloads could hold the same speech where they overlap. `later` begins `step` after `earlier`.
    fn agree(&self, _earlier: &[u8], _step: i64, _later: &[u8]) -> bool {
        false
    }

    fn inspect(&self, payload: &[u8]) -> Result<Contents, Oddity>;

    /// The same speech for a receiver that has this codec as `format`. `None` if it needs no change.
    fn repack(&self, _payload: &[u8], _format: &Format) -> Option<Vec<u8>> {
        None
    }

    fn encoder(&self, settings: &config::Audio) -> Result<Box<dyn Encoder>, CodecError>;

    fn decoder(&self) -> Result<Box<dyn Decoder>, CodecError>;

    /// A well-formed payload of about this length, whose last nine octets carry no structure.
    fn filler(&self, samples: usize) -> Vec<u8>;
}

/// What can be told of a payload without decoding it.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Contents {
    pub samples: usize,
    /// It carries a coarse copy of the frame before it.
    pub has_redundancy: bool,
    /// It holds only comfort noise, or nothing.
    pub is_silence: bool,
    pub ends_in_silence: bool,
    /// What its sender asks us to send in.
    pub request: Option<ModeRequest>,
    pub oddity: Option<Oddity>,
}

/// The highest of a codec's bit rates that a peer wants to be sent.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum ModeRequest {
    #[default]
    Any,
    AtMost(u8),
}

pub(crate) trait Encoder: Send {
    /// How many samples go into each packet.
    fn packet_samples(&self) -> usize;

    /// How many samples its output trails its input by.
    fn lookahead(&self) -> usize;

    /// Forgets all that it has heard.
    fn reset(&mut self);

    fn obey(&mut self, _: ModeRequest) {}

    /// Whether each packet is to carry a coarse copy of the one before, if the codec can. At first it does.
    fn set_redundancy(&mut self, _is_on: bool) {}

    fn encode(&mut self, samples: &[f32]) -> Option<Vec<u8>>;
}

/// Each method appends to `out`.
pub(crate) trait Decoder: Send {
    /// Leaves out the frames in the first `heard` samples. A payload that does not decode becomes silence.
    fn decode(&mut self, payload: &[u8], heard: usize, out: &mut Vec<f32>);

    /// Rebuilds the speech just before `payload`, from the copy that it carries if it has one.
    fn recover(&mut self, payload: &[u8], samples: usize, out: &mut Vec<f32>);

    /// Makes up speech that never came. It may add more than is asked for, to end on a whole frame.
    fn conceal(&mut self, samples: usize, out: &mut Vec<f32>);

    /// Whether the sender has said that it is pausing, so that what is made up is its background noise.
    fn is_pausing(&self) -> bool {
        false
    }
}

#[derive(Debug, Error)]
#[error("{codec} cannot start: {cause}")]
pub(crate) struct CodecError {
    codec: &'static str,
    cause: String,
}

/// One of a call's formats, with the codec for it.
#[derive(Debug, Clone)]
pub(crate) struct Coding(Arc<Binding>);

#[derive(Debug)]
struct Binding {
    name: &'static str,
    is_universal: bool,
    codec: Arc<dyn Codec>,
    format: Format,
}

impl PartialEq for Coding {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.format() == other.format()
    }
}

impl Coding {
    /// `None` if we have no codec for it.
    pub fn of(format: &Format) -> Option<Self> {
        FAMILIES.iter().find_map(|&Family { name, is_universal, set_up, .. }| {
            Some(Self(Arc::new(Binding { name, is_universal, codec: set_up(format)?, format: format.clone() })))
        })
    }

    /// The one for calls that we start.
    pub fn offered(settings: &config::Audio) -> Self {
        Self::of(&offer(settings)).expect("each family sets up what it offers")
    }

    pub fn name(&self) -> &'static str {
        self.0.name
    }

    pub fn is_universal(&self) -> bool {
        self.0.is_universal
    }

    pub fn codec(&self) -> &dyn Codec {
        self.0.codec.as_ref()
    }

    pub fn format(&self) -> &Format {
        &self.0.format
    }

    /// How we describe it in answer to an offer.
    pub fn answer(&self) -> Format {
        self.codec().answer(self.format().payload_type)
    }
}

/// The format of the calls that we start off-network.
pub(crate) fn offer(settings: &config::Audio) -> Format {
    offer_or(CodecName::Opus, settings)
}

/// The same, where `usual` stands in for an empty setting.
pub(crate) fn offer_or(usual: CodecName, settings: &config::Audio) -> Format {
    let family = FAMILIES.iter().find(|family| family.setting == settings.codec.unwrap_or(usual));
    (family.expect("each value of the setting has a family").offer)(settings)
}

/// The codecs that we have, for a sentence about a call that offers none of them.
pub(crate) fn names() -> String {
    FAMILIES.map(|family| family.name).join(" or ")
}

/// The coding of the calls that we start with these settings.
#[cfg(any(test, fuzzing))]
pub(crate) fn with(settings: &[(&str, &str)]) -> Coding {
    let mut audio = config::Audio::default();
    for (key, value) in settings {
        config::Section::set(&mut audio, key, value).unwrap();
    }
    Coding::offered(&audio)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::media::MS;

    #[test]
    fn a_format_is_known_in_any_case_and_under_any_payload_type() {
        for name in ["opus", "amr-wb"] {
            let ours = with(&[("codec", name)]).format().clone();
            let encoding = ours.encoding.chars().map(|letter| letter.to_ascii_lowercase()).collect();
            for encoding in [encoding, ours.encoding.to_uppercase()] {
                let theirs = Coding::of(&Format { payload_type: 111, encoding, ..ours.clone() }).unwrap();
                assert_eq!(theirs.answer(), Format { payload_type: 111, ..ours.clone() });
            }
            assert_eq!(Coding::of(&Format { encoding: "G722".into(), ..ours }), None);
        }
    }

    #[test]
    fn filler_is_well_formed_whatever_its_last_octets_hold() {
        for (name, lengths) in [("opus", &[10, 20, 40, 60][..]), ("amr-wb", &[20, 40, 60])] {
            for samples in lengths.iter().map(|ms| ms * MS) {
                let coding = with(&[("codec", name)]);
                let mut filler = coding.codec().filler(samples);
                let tail = filler.len() - 9;
                filler[tail..].fill(0xff);
                assert_eq!(coding.codec().inspect(&filler).map(|it| (it.samples, it.oddity)), Ok((samples, None)));
            }
        }
    }
}
