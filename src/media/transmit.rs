//! From microphone samples to frames.

use std::time::Duration;

use super::{CodecError, Coding, ModeRequest, codec::Encoder, samples_in, span_of};
use crate::{config, wire::beacon::Mark};

/// The most speech kept while the floor is being won. Winning takes a fraction of this.
pub(crate) const LONGEST_BACKLOG: Duration = Duration::from_secs(5);

#[derive(Debug, Clone)]
pub(crate) struct Frame {
    pub payload: Vec<u8>,
    pub samples: u32,
    pub beacon: Option<Mark>,
}

impl Frame {
    pub fn span(&self) -> Duration {
        span_of(self.samples as usize)
    }
}

/// Keeps samples as they are until it is told their coding, since the press that looks for a call
/// comes before the call's SDP.
pub(crate) struct Transmitter {
    settings: config::Audio,
    /// An encoder is slow to make, so the last one is kept for the next burst.
    coding: Coding,
    encoder: Box<dyn Encoder>,
    is_encoding: bool,
    has_redundancy: bool,
    unframed: Vec<f32>,
}

impl Transmitter {
    pub fn new(settings: &config::Audio) -> Result<Self, CodecError> {
        let coding = Coding::offered(settings);
        Ok(Self {
            settings: settings.clone(),
            encoder: coding.codec().encoder(settings)?,
            coding,
            is_encoding: false,
            has_redundancy: true,
            unframed: Vec::new(),
        })
    }

    /// Forgets everything, so that no burst can carry a sample of the one before.
    pub fn clear(&mut self) {
        self.unframed.clear();
        self.encoder.reset();
        self.is_encoding = false;
    }

    pub fn encode_as(&mut self, coding: Coding, request: ModeRequest) -> Result<(), CodecError> {
        self.is_encoding = false;
        if coding != self.coding {
            self.encoder = coding.codec().encoder(&self.settings)?;
            self.encoder.set_redundancy(self.has_redundancy);
            self.coding = coding;
        }
        self.encoder.obey(request);
        self.is_encoding = true;
        Ok(())
    }

    pub fn set_redundancy(&mut self, is_on: bool) {
        self.has_redundancy = is_on;
        self.encoder.set_redundancy(is_on);
    }

    fn frame(&self) -> usize {
        self.encoder.packet_samples()
    }

    /// How many more samples complete a frame.
    pub fn wanted(&self) -> usize {
        self.frame() - self.unframed.len() % self.frame()
    }

    pub fn push(&mut self, samples: &[f32]) {
        let tamed = samples.iter().map(|sample| if sample.is_finite() { sample.clamp(-1.0, 1.0) } else { 0.0 });
        self.unframed.extend(tamed);
        self.unframed.drain(..self.unframed.len().saturating_sub(samples_in(LONGEST_BACKLOG)));
    }

    /// Pads the last frame, and adds enough silence to push the last sample through the encoder.
    pub fn finish(&mut self) {
        let padded = (self.unframed.len() + self.encoder.lookahead()).next_multiple_of(self.frame());
        self.unframed.resize(padded, 0.0);
    }

    pub fn next_frame(&mut self) -> Option<Frame> {
        while self.is_encoding && self.unframed.len() >= self.frame() {
            let samples = self.frame();
            let payload = self.encoder.encode(&self.unframed[..samples]);
            self.unframed.drain(..samples);
            if let Some(payload) = payload {
                return Some(Frame { payload, samples: samples as u32, beacon: None });
            }
        }
        None
    }
}

/// The packets that some speech makes, with the default settings.
#[cfg(test)]
pub(crate) fn encoded(samples: &[f32]) -> Vec<Vec<u8>> {
    let mut transmitter = Transmitter::new(&config::Audio::default()).unwrap();
    transmitter.push(samples);
    transmitter.is_encoding = true;
    std::iter::from_fn(|| transmitter.next_frame()).map(|frame| frame.payload).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::media::{MS, Tone, peak};

    fn transmitter() -> Transmitter {
        Transmitter::new(&config::Audio::default()).unwrap()
    }

    fn heard(transmitter: &mut Transmitter) -> Vec<f32> {
        let coding = Coding::offered(&transmitter.settings);
        let mut decoder = coding.codec().decoder().unwrap();
        transmitter.encode_as(coding, ModeRequest::Any).unwrap();
        let mut out = Vec::new();
        while let Some(frame) = transmitter.next_frame() {
            decoder.decode(&frame.payload, 0, &mut out);
        }
        out
    }

    #[test]
    fn the_last_sample_before_the_release_gets_out() {
        let mut transmitter = transmitter();
        transmitter.push(&[0.0; 95 * MS]);
        transmitter.push(&Tone::Emergency.samples().collect::<Vec<_>>()[10 * MS..15 * MS]);
        transmitter.finish();
        assert!(peak(&heard(&mut transmitter)[100 * MS..]) > 0.2);
    }

    #[test]
    fn a_burst_holds_nothing_from_before_its_press() {
        let mut transmitter = transmitter();
        transmitter.push(&Tone::Emergency.samples().collect::<Vec<_>>()[..55 * MS]);
        heard(&mut transmitter);
        transmitter.clear();
        transmitter.push(&[0.0; 60 * MS]);
        let heard = heard(&mut transmitter);
        assert!(heard.len() == 60 * MS && peak(&heard) < 0.001);
    }
}
