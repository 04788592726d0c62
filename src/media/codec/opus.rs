//! Opus (RFC 6716 and RFC 7587), set up for speech over a lossy link.

use std::{sync::Arc, time::Duration};

use opusic_c::{Application, Bandwidth, Bitrate, Channels, ErrorCode, InbandFec, SampleRate, Signal};

use super::{Codec, CodecError, Contents, Decoder, Encoder, Family};
use crate::{
    config::{self, CodecName},
    media::{MS, samples_in},
    wire::{Oddity, Rule, sdp::Format},
};

pub(super) const FAMILY: Family =
    Family { setting: CodecName::Opus, name: NAME, is_universal: false, offer: |_| format(PAYLOAD_TYPE), set_up };

const NAME: &str = "Opus";
const ENCODING: &str = "opus";
const PAYLOAD_TYPE: u8 = 96;

/// Whatever is coded, RTP time counts at this rate, and SDP says two channels (RFC 7587 clause 7).
const CLOCK_RATE: u32 = 48_000;

const LOOKAHEAD: usize = 7 * MS;
const LONGEST_FRAME: usize = 1275;

/// With all of its bits for the speech itself, the encoder does better for two fifths of the work.
const COMPLEXITY_WITH_REDUNDANCY: u8 = 5;
const COMPLEXITY_WITHOUT: u8 = 1;

/// The lengths of one wideband speech frame, by its configuration from 8 up (RFC 6716 clause 3.1).
const SPEECH_FRAMES: [usize; 4] = [10 * MS, 20 * MS, 40 * MS, 60 * MS];

/// libopus makes up speech only in multiples of this.
const SHORTEST_FRAME: usize = 5 * MS / 2;

/// It sets how many of the bits go to redundancy.
const EXPECTED_LOSS_PERCENT: u8 = 20;

/// From here up, libopus conceals loss with its neural model.
const DEEP_CONCEALMENT: u8 = 5;

fn format(payload_type: u8) -> Format {
    Format {
        payload_type,
        encoding: ENCODING.into(),
        clock_rate: CLOCK_RATE,
        channels: Some(2),
        parameters: "useinbandfec=1".into(),
        longest_packet: None,
    }
}

/// The meaning is clear whatever rate and channels the SDP gives.
fn set_up(format: &Format) -> Option<Arc<dyn Codec>> {
    let opus = Opus { longest_packet: format.longest_packet };
    format.encoding.eq_ignore_ascii_case(ENCODING).then(|| Arc::new(opus) as _)
}

#[derive(Debug)]
struct Opus {
    longest_packet: Option<Duration>,
}

impl Codec for Opus {
    fn clock_rate(&self) -> u32 {
        CLOCK_RATE
    }

    fn answer(&self, payload_type: u8) -> Format {
        format(payload_type)
    }

    fn repeatable_frame(&self) -> Option<usize> {
        None
    }

    fn conceals_well(&self) -> bool {
        true
    }

    fn inspect(&self, payload: &[u8]) -> Result<Contents, Oddity> {
        let complaint = || Rule::PayloadMalformed.broken_by(format_args!("{} octets are not Opus", payload.len()));
        let samples = samples_of(payload).ok_or_else(complaint)?;
        Ok(Contents { samples, has_redundancy: has_redundancy(payload, samples) == Some(true), ..Contents::default() })
    }

    fn encoder(&self, settings: &config::Audio) -> Result<Box<dyn Encoder>, CodecError> {
        let mut opus = opusic_c::Encoder::new(Channels::Mono, SampleRate::Hz48000, Application::Voip)?;
        opus.set_bitrate(Bitrate::Value(settings.bitrate))?;
        opus.set_signal(Signal::Voice)?;
        // In-band FEC protects only the wideband layer, and above it a packet costs twice the CPU.
        opus.set_max_bandwidth(Bandwidth::Wide)?;
        set_redundancy(&mut opus, true)?;
        let longest = samples_in(settings.frame.min(self.longest_packet.unwrap_or(Duration::MAX)));
        Ok(Box::new(OpusEncoder { opus, frame: SPEECH_FRAMES[longest_frame_within(longest)] }))
    }

    fn decoder(&self) -> Result<Box<dyn Decoder>, CodecError> {
        let mut opus = opusic_c::Decoder::new(Channels::Mono, SampleRate::Hz48000)?;
        opus.set_complexity(DEEP_CONCEALMENT)?;
        Ok(Box::new(OpusDecoder(opus)))
    }

    fn filler(&self, samples: usize) -> Vec<u8> {
        let mut payload = vec![0; 10];
        payload[0] = (8 + longest_frame_within(samples) as u8) << 3;
        payload
    }
}

fn set_redundancy(opus: &mut opusic_c::Encoder, is_on: bool) -> Result<(), ErrorCode> {
    opus.set_complexity(if is_on { COMPLEXITY_WITH_REDUNDANCY } else { COMPLEXITY_WITHOUT })?;
    opus.set_inband_fec(if is_on { InbandFec::Mode1 } else { InbandFec::Off })?;
    opus.set_packet_loss(if is_on { EXPECTED_LOSS_PERCENT } else { 0 })
}

/// Its place in [`SPEECH_FRAMES`].
fn longest_frame_within(samples: usize) -> usize {
    SPEECH_FRAMES.iter().rposition(|&frame| frame <= samples).unwrap_or(0)
}

fn samples_of(payload: &[u8]) -> Option<usize> {
    payload.first()?;
    opusic_c::utils::get_nb_samples(payload, SampleRate::Hz48000).ok().filter(|&samples| samples > 0)
}

/// Reads the first frame's LBRR flag, which follows one voice flag for each 20 ms (RFC 6716 clause 4.2.3).
fn has_redundancy(payload: &[u8], samples: usize) -> Option<bool> {
    let has_silk = payload.first()? >> 3 < 16;
    let (frames, first_frame) = first_frame(payload)?;
    let voice_flags = (samples / frames).div_ceil(20 * MS);
    Some(has_silk && first_frame.first()? & (0x80 >> voice_flags) != 0)
}

/// How many frames there are, and the octets from the first one on (RFC 6716 clause 3.2).
fn first_frame(payload: &[u8]) -> Option<(usize, &[u8])> {
    const HAS_LENGTHS: u8 = 0x80;
    const HAS_PADDING: u8 = 0x40;
    fn after_length(octets: &[u8]) -> Option<&[u8]> {
        octets.get(if *octets.first()? < 252 { 1 } else { 2 }..)
    }
    let (contents, rest) = payload.split_first()?;
    match contents & 3 {
        0 => Some((1, rest)),
        1 => Some((2, rest)),
        2 => Some((2, after_length(rest)?)),
        _ => {
            let (count, mut rest) = rest.split_first()?;
            let frames = usize::from(count & 0x3f);
            if count & HAS_PADDING != 0 {
                rest = &rest[rest.iter().position(|&octet| octet != 255)? + 1..];
            }
            if count & HAS_LENGTHS != 0 {
                for _ in 1..frames {
                    rest = after_length(rest)?;
                }
            }
            (frames > 0).then_some((frames, rest))
        }
    }
}

impl From<ErrorCode> for CodecError {
    fn from(error: ErrorCode) -> Self {
        Self { codec: NAME, cause: error.message().into() }
    }
}

struct OpusEncoder {
    opus: opusic_c::Encoder,
    frame: usize,
}

impl Encoder for OpusEncoder {
    fn packet_samples(&self) -> usize {
        self.frame
    }

    fn lookahead(&self) -> usize {
        LOOKAHEAD
    }

    fn reset(&mut self) {
        let _ = self.opus.reset();
    }

    fn set_redundancy(&mut self, is_on: bool) {
        let _ = set_redundancy(&mut self.opus, is_on);
    }

    fn encode(&mut self, samples: &[f32]) -> Option<Vec<u8>> {
        let mut packet = [0; LONGEST_FRAME];
        let length = self.opus.encode_float_to_slice(samples, &mut packet).ok()?;
        Some(packet[..length].to_vec())
    }
}

struct OpusDecoder(opusic_c::Decoder);

#[derive(PartialEq)]
enum Part {
    Own,
    Redundant,
}

impl OpusDecoder {
    fn run(&mut self, payload: &[u8], part: Part, samples: usize, out: &mut Vec<f32>) {
        let start = out.len();
        out.resize(start + samples.next_multiple_of(SHORTEST_FRAME), 0.0);
        if self.0.decode_float_to_slice(payload, &mut out[start..], part == Part::Redundant).is_err() {
            out[start..].fill(0.0);
        }
    }
}

impl Decoder for OpusDecoder {
    fn decode(&mut self, payload: &[u8], _: usize, out: &mut Vec<f32>) {
        self.run(payload, Part::Own, samples_of(payload).unwrap_or(0), out);
    }

    fn recover(&mut self, payload: &[u8], samples: usize, out: &mut Vec<f32>) {
        self.run(payload, Part::Redundant, samples, out);
    }

    fn conceal(&mut self, samples: usize, out: &mut Vec<f32>) {
        self.run(&[], Part::Own, samples, out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn redundancy_is_found_in_packets_of_every_length_and_framing() {
        // Each ends with its first frame's flags.
        for (hex, milliseconds) in [
            ("48 40", 20),
            ("58 10", 60),
            ("51 20 00", 80),
            ("5a 01 10", 120),
            ("5a fc00 10", 120),
            ("4b 04 40", 80),
            ("4b 85 01 01 fd00 01 40", 100),
            ("4b c2 ff01 01 40", 40),
        ] {
            let mut payload = hex::decode(hex.replace(' ', "")).unwrap();
            let inspect = |payload: &[u8]| Opus { longest_packet: None }.inspect(payload).unwrap();
            assert_eq!(
                (inspect(&payload).samples, inspect(&payload).has_redundancy),
                (milliseconds * MS, true),
                "{hex}"
            );
            *payload.iter_mut().rfind(|octet| **octet != 0).unwrap() ^= 0xff;
            assert!(!inspect(&payload).has_redundancy, "{hex}");
        }
    }
}
