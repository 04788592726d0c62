//! Opus, set up for speech over a lossy link.

use opusic_c::{Application, Bandwidth, Bitrate, Channels, ErrorCode, InbandFec, SampleRate, Signal};

use super::MS;

/// How far the encoder's output trails its input.
pub(super) const LOOKAHEAD: usize = 7 * MS;

const LONGEST_PACKET: usize = 1275;
const ENCODER_COMPLEXITY: u8 = 5;

/// A multicast talker cannot know who is losing packets, so it always carries redundancy.
const EXPECTED_LOSS_PERCENT: u8 = 20;

/// From here up, libopus conceals loss with its neural model.
const DEEP_CONCEALMENT: u8 = 5;

#[derive(Debug, thiserror::Error)]
#[error("{codec} cannot start: {cause}")]
pub(crate) struct CodecError {
    codec: &'static str,
    cause: &'static str,
}

pub(super) struct Encoder(opusic_c::Encoder);

impl Encoder {
    pub fn new(bitrate: u32) -> Result<Self, CodecError> {
        let build = || {
            let mut opus = opusic_c::Encoder::new(Channels::Mono, SampleRate::Hz48000, Application::Voip)?;
            opus.set_bitrate(Bitrate::Value(bitrate))?;
            opus.set_signal(Signal::Voice)?;
            // In-band FEC protects only the wideband layer, and above it a packet costs twice the CPU.
            opus.set_max_bandwidth(Bandwidth::Wide)?;
            opus.set_complexity(ENCODER_COMPLEXITY)?;
            opus.set_inband_fec(InbandFec::Mode1)?;
            opus.set_packet_loss(EXPECTED_LOSS_PERCENT)?;
            Ok(Self(opus))
        };
        build().map_err(|error: ErrorCode| CodecError { codec: "Opus", cause: error.message() })
    }

    pub fn reset(&mut self) {
        let _ = self.0.reset();
    }

    pub fn encode(&mut self, frame: &[f32]) -> Option<Vec<u8>> {
        let mut packet = [0; LONGEST_PACKET];
        self.0.encode_float_to_slice(frame, &mut packet).ok().map(|length| packet[..length].to_vec())
    }
}

pub(super) struct Decoder(opusic_c::Decoder);

impl Decoder {
    pub fn new() -> Option<Self> {
        let mut opus = opusic_c::Decoder::new(Channels::Mono, SampleRate::Hz48000).ok()?;
        opus.set_complexity(DEEP_CONCEALMENT).ok()?;
        Some(Self(opus))
    }

    /// A packet that does not decode becomes silence.
    fn run(&mut self, packet: &[u8], samples: usize, redundancy: bool, out: &mut Vec<f32>) {
        let start = out.len();
        out.resize(start + samples, 0.0);
        if self.0.decode_float_to_slice(packet, &mut out[start..], redundancy).is_err() {
            out[start..].fill(0.0);
        }
    }

    pub fn decode(&mut self, packet: &[u8], out: &mut Vec<f32>) {
        self.run(packet, samples(packet).unwrap_or(0), false, out);
    }

    /// Rebuilds the frame before `packet` from the copy that it carries.
    pub fn recover(&mut self, packet: &[u8], samples: usize, out: &mut Vec<f32>) {
        self.run(packet, samples, true, out);
    }

    pub fn conceal(&mut self, samples: usize, out: &mut Vec<f32>) {
        self.run(&[], samples, false, out);
    }
}

/// How much speech a packet holds; `None` if it is not Opus.
pub(super) fn samples(packet: &[u8]) -> Option<usize> {
    let plausible = (1..=LONGEST_PACKET * 2).contains(&packet.len());
    plausible.then(|| opusic_c::utils::get_nb_samples(packet, SampleRate::Hz48000).ok())?.filter(|&samples| samples > 0)
}

/// Whether a one-frame packet carries a copy of the frame before (RFC 6716 clause 4.2.3).
pub(super) fn has_redundancy(packet: &[u8]) -> bool {
    let (&[contents, flags, ..], Some(samples)) = (packet, samples(packet)) else { return false };
    let has_silk = contents >> 3 < 16 && contents & 3 == 0;
    has_silk && flags & (0x80 >> samples.div_ceil(20 * MS)) != 0
}
