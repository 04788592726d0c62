//! Opus (RFC 6716 and RFC 7587), set up for speech over a lossy link.

use opusic_c::{Application, Bandwidth, Bitrate, Channels, ErrorCode, InbandFec, SampleRate, Signal};

use super::{Codec, CodecError, Decoder, Encoder};
use crate::{config, media::MS, wire::sdp::Format};

const NAME: &str = "Opus";
const ENCODING: &str = "opus";
const PAYLOAD_TYPE: u8 = 96;

/// Whatever is coded, RTP time counts at this rate, and SDP says two channels (RFC 7587 clause 7).
const CLOCK_RATE: u32 = 48_000;

const LOOKAHEAD: usize = 7 * MS;
const LONGEST_FRAME: usize = 1275;
const ENCODER_COMPLEXITY: u8 = 5;

/// A multicast talker cannot know who is losing packets, so it always carries redundancy.
const EXPECTED_LOSS_PERCENT: u8 = 20;

/// From here up, libopus conceals loss with its neural model.
const DEEP_CONCEALMENT: u8 = 5;

#[derive(Debug)]
pub(super) struct Opus;

impl Codec for Opus {
    fn name(&self) -> &'static str {
        NAME
    }

    fn format(&self, _: &config::Audio) -> Format {
        Format {
            payload_type: PAYLOAD_TYPE,
            encoding: ENCODING.into(),
            clock_rate: CLOCK_RATE,
            channels: Some(2),
            parameters: "useinbandfec=1".into(),
        }
    }

    fn is_described_by(&self, format: &Format) -> bool {
        format.encoding.eq_ignore_ascii_case(ENCODING) && format.clock_rate == CLOCK_RATE
    }

    fn encoder(&self, settings: &config::Audio) -> Result<Box<dyn Encoder>, CodecError> {
        let mut opus = opusic_c::Encoder::new(Channels::Mono, SampleRate::Hz48000, Application::Voip)?;
        opus.set_bitrate(Bitrate::Value(settings.bitrate))?;
        opus.set_signal(Signal::Voice)?;
        // In-band FEC protects only the wideband layer, and above it a packet costs twice the CPU.
        opus.set_max_bandwidth(Bandwidth::Wide)?;
        opus.set_complexity(ENCODER_COMPLEXITY)?;
        opus.set_inband_fec(InbandFec::Mode1)?;
        opus.set_packet_loss(EXPECTED_LOSS_PERCENT)?;
        Ok(Box::new(OpusEncoder(opus)))
    }

    fn decoder(&self) -> Result<Box<dyn Decoder>, CodecError> {
        let mut opus = opusic_c::Decoder::new(Channels::Mono, SampleRate::Hz48000)?;
        opus.set_complexity(DEEP_CONCEALMENT)?;
        Ok(Box::new(OpusDecoder(opus)))
    }

    fn samples(&self, packet: &[u8]) -> Option<usize> {
        if !(1..=LONGEST_FRAME * 2).contains(&packet.len()) {
            return None;
        }
        opusic_c::utils::get_nb_samples(packet, SampleRate::Hz48000).ok().filter(|&samples| samples > 0)
    }

    /// It reads the LBRR flag, which follows one voice flag for each 20 ms (RFC 6716 clause 4.2.3).
    fn has_redundancy(&self, packet: &[u8]) -> bool {
        let &[contents, flags, ..] = packet else { return false };
        let Some(samples) = self.samples(packet) else { return false };
        let has_silk = contents >> 3 < 16;
        let is_one_frame = contents & 3 == 0;
        has_silk && is_one_frame && flags & (0x80 >> samples.div_ceil(20 * MS)) != 0
    }
}

impl From<ErrorCode> for CodecError {
    fn from(error: ErrorCode) -> Self {
        Self { codec: NAME, cause: error.message() }
    }
}

struct OpusEncoder(opusic_c::Encoder);

impl Encoder for OpusEncoder {
    fn lookahead(&self) -> usize {
        LOOKAHEAD
    }

    fn reset(&mut self) {
        let _ = self.0.reset();
    }

    fn encode(&mut self, frame: &[f32]) -> Option<Vec<u8>> {
        let mut packet = [0; LONGEST_FRAME];
        let length = self.0.encode_float_to_slice(frame, &mut packet).ok()?;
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
    fn run(&mut self, packet: &[u8], part: Part, samples: usize, out: &mut Vec<f32>) {
        let start = out.len();
        out.resize(start + samples, 0.0);
        if self.0.decode_float_to_slice(packet, &mut out[start..], part == Part::Redundant).is_err() {
            out[start..].fill(0.0);
        }
    }
}

impl Decoder for OpusDecoder {
    fn decode(&mut self, packet: &[u8], out: &mut Vec<f32>) {
        self.run(packet, Part::Own, Opus.samples(packet).unwrap_or(0), out);
    }

    fn recover(&mut self, packet: &[u8], samples: usize, out: &mut Vec<f32>) {
        self.run(packet, Part::Redundant, samples, out);
    }

    fn conceal(&mut self, samples: usize, out: &mut Vec<f32>) {
        self.run(&[], Part::Own, samples, out);
    }
}
