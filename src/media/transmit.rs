//! From microphone samples to frames ready to send.

use std::{collections::VecDeque, time::Duration};

use super::{Codec, CodecError, codec::Encoder, samples_in, span_of};

/// The most speech kept while the floor is being won. Winning takes a fraction of this.
const LONGEST_BACKLOG: Duration = Duration::from_secs(5);

/// A backlog leaves this many times faster than real time: soon gone, yet not one burst of packets.
const CATCH_UP: u32 = 4;

#[derive(Debug)]
pub(crate) struct Frame {
    pub payload: Vec<u8>,
    pub samples: u32,
}

impl Frame {
    /// 20 ms with nothing in it.
    pub fn empty() -> Self {
        Self { payload: Vec::new(), samples: super::RATE / 50 }
    }
}

pub(crate) struct Transmitter {
    encoder: Box<dyn Encoder>,
    frame: usize,
    unframed: Vec<f32>,
    backlog: VecDeque<Vec<u8>>,
    next_send: Duration,
}

impl Transmitter {
    pub fn new(codec: &dyn Codec, settings: &crate::config::Audio) -> Result<Self, CodecError> {
        let encoder = codec.encoder(settings)?;
        Ok(Self {
            encoder,
            frame: samples_in(settings.frame),
            unframed: Vec::new(),
            backlog: VecDeque::new(),
            next_send: Duration::ZERO,
        })
    }

    /// Forgets everything, so that no burst can carry a sample of the one before.
    pub fn clear(&mut self) {
        self.unframed.clear();
        self.backlog.clear();
        self.encoder.reset();
    }

    /// How many more samples complete a frame.
    pub fn wanted(&self) -> usize {
        self.frame - self.unframed.len()
    }

    pub fn push(&mut self, samples: &[f32]) {
        self.unframed
            .extend(samples.iter().map(|sample| if sample.is_finite() { sample.clamp(-1.0, 1.0) } else { 0.0 }));
        let whole = self.unframed.len() / self.frame * self.frame;
        self.backlog.extend(self.unframed[..whole].chunks(self.frame).filter_map(|frame| self.encoder.encode(frame)));
        self.unframed.drain(..whole);
        let excess = self.backlog.len().saturating_sub(samples_in(LONGEST_BACKLOG) / self.frame);
        self.backlog.drain(..excess);
    }

    /// Pads the last frame, and adds enough silence to push the last sample through the encoder.
    pub fn finish(&mut self) {
        let padded = (self.unframed.len() + self.encoder.lookahead()).next_multiple_of(self.frame);
        self.push(&vec![0.0; padded - self.unframed.len()]);
    }

    /// When [`Self::take`] will next have a frame.
    pub fn deadline(&self) -> Option<Duration> {
        (!self.backlog.is_empty()).then_some(self.next_send)
    }

    pub fn take(&mut self, now: Duration) -> Option<Frame> {
        let payload = self.backlog.pop_front_if(|_| now >= self.next_send)?;
        self.next_send = if self.backlog.len() > 1 { now + span_of(self.frame) / CATCH_UP } else { now };
        Some(Frame { payload, samples: self.frame as u32 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::media::{MS, Tone, peak};

    fn heard(transmitter: &mut Transmitter) -> Vec<f32> {
        let (mut decoder, mut out) = (crate::media::codec::usual().decoder().unwrap(), Vec::new());
        while let Some(frame) = transmitter.deadline().and_then(|due| transmitter.take(due)) {
            decoder.decode(&frame.payload, &mut out);
        }
        out
    }

    #[test]
    fn the_last_sample_before_the_release_gets_out() {
        let mut transmitter = Transmitter::new(crate::media::codec::usual(), &Default::default()).unwrap();
        transmitter.push(&[0.0; 95 * MS]);
        transmitter.push(&Tone::Emergency.samples().collect::<Vec<_>>()[10 * MS..15 * MS]);
        transmitter.finish();
        assert!(peak(&heard(&mut transmitter)[100 * MS..]) > 0.2);
    }

    #[test]
    fn a_burst_holds_nothing_from_before_its_press() {
        let mut transmitter = Transmitter::new(crate::media::codec::usual(), &Default::default()).unwrap();
        transmitter.push(&Tone::Emergency.samples().collect::<Vec<_>>()[..55 * MS]);
        transmitter.clear();
        transmitter.push(&[0.0; 60 * MS]);
        let heard = heard(&mut transmitter);
        assert!(heard.len() == 60 * MS && peak(&heard) < 0.001);
    }
}
