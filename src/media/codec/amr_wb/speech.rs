//! Between our samples and AMR-WB's frames.

use codec_core::{
    codecs::amr::AmrCodec,
    types::{AudioCodec, CodecConfig, CodedFrame, VariableRateCodec},
};

use super::{
    AmrWb, FRAME, NAME,
    payload::{COMFORT_NOISE, Frame, HIGHEST_MODE, LOST, NO_DATA, NO_REQUEST, Payload},
};
use crate::media::{
    MS,
    codec::{CodecError, Decoder, Encoder, ModeRequest},
    wideband::{self, Downsampler, Upsampler},
};

/// The codec's own delay is 95 samples at 16 kHz.
const CODEC_DELAY: usize = 6 * MS;

const FULL_SCALE: f32 = 32_768.0;

fn new_codec() -> Result<AmrCodec, CodecError> {
    AmrCodec::new(&CodecConfig::amr_wb()).map_err(|cause| CodecError { codec: NAME, cause: cause.to_string() })
}

/// It sends without DTX, since a listener takes a talker who falls silent to be gone.
pub(super) struct Encoding {
    setup: AmrWb,
    codec: AmrCodec,
    downsampler: Downsampler,
    /// The user's choice, which a request can only lower.
    best_mode: u8,
    mode: u8,
    frames: usize,
}

impl Encoding {
    pub fn new(setup: AmrWb, best_mode: u8, frames: usize) -> Result<Self, CodecError> {
        let mode = setup.mode_within(best_mode);
        Ok(Self { setup, codec: new_codec()?, downsampler: Downsampler::default(), best_mode, mode, frames })
    }
}

impl Encoder for Encoding {
    fn packet_samples(&self) -> usize {
        self.frames * FRAME
    }

    fn lookahead(&self) -> usize {
        // The listener's filter holds as much back as ours does.
        CODEC_DELAY + 2 * wideband::DELAY
    }

    fn reset(&mut self) {
        let _ = self.codec.reset();
        self.downsampler = Downsampler::default();
    }

    fn obey(&mut self, request: ModeRequest) {
        let wanted = match request {
            ModeRequest::Any => self.best_mode,
            ModeRequest::AtMost(mode) => mode.min(self.best_mode),
        };
        self.mode = self.setup.mode_within(wanted);
    }

    fn encode(&mut self, samples: &[f32]) -> Option<Vec<u8>> {
        self.codec.set_mode(self.mode).ok()?;
        let mut frames = Vec::new();
        for frame in samples.chunks(FRAME) {
            let narrow = self.downsampler.process(frame);
            let whole: Vec<_> = narrow.iter().map(|sample| (sample * FULL_SCALE).round() as i16).collect();
            let coded = self.codec.encode_frame(&whole).ok()?;
            frames.push(Frame { kind: coded.mode, is_intact: true, bits: coded.data });
        }
        Some(Payload { request: NO_REQUEST, frames }.pack(self.setup.packing))
    }
}

pub(super) struct Decoding {
    setup: AmrWb,
    codec: AmrCodec,
    upsampler: Upsampler,
    /// Frames that hold no speech are made up in the last mode heard.
    mode: u8,
    is_pausing: bool,
}

impl Decoding {
    pub fn new(setup: AmrWb) -> Result<Self, CodecError> {
        Ok(Self { setup, codec: new_codec()?, upsampler: Upsampler::default(), mode: 0, is_pausing: false })
    }

    fn play(&mut self, Frame { kind, is_intact, bits }: Frame, out: &mut Vec<f32>) {
        let coded = match kind {
            0..=HIGHEST_MODE => {
                self.mode = kind;
                self.is_pausing = false;
                CodedFrame { quality_ok: is_intact, ..CodedFrame::speech(kind, bits) }
            }
            COMFORT_NOISE => {
                self.is_pausing = true;
                CodedFrame { quality_ok: is_intact, ..CodedFrame::comfort_noise(bits) }
            }
            _ if self.is_pausing => CodedFrame::no_data(),
            _ => CodedFrame::lost(),
        };
        let whole = self.codec.decode_frame(&CodedFrame { mode: self.mode, ..coded }).unwrap_or_default();
        let mut narrow: Vec<_> = whole.into_iter().map(|sample| f32::from(sample) / FULL_SCALE).collect();
        narrow.resize(FRAME / wideband::RATIO, 0.0);
        self.upsampler.process(&narrow, out);
    }
}

impl Decoder for Decoding {
    fn decode(&mut self, payload: &[u8], heard: usize, out: &mut Vec<f32>) {
        let frames = self.setup.unpack(payload).map_or_else(|_| vec![Frame::blank(NO_DATA)], |(it, _)| it.frames);
        for frame in frames.into_iter().skip(heard / FRAME) {
            self.play(frame, out);
        }
    }

    fn recover(&mut self, _: &[u8], samples: usize, out: &mut Vec<f32>) {
        self.conceal(samples, out);
    }

    fn conceal(&mut self, samples: usize, out: &mut Vec<f32>) {
        for _ in 0..samples.div_ceil(FRAME) {
            self.play(Frame::blank(LOST), out);
        }
    }

    fn is_pausing(&self) -> bool {
        self.is_pausing
    }
}
