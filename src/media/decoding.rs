//! Turning one source's pieces into samples, in whichever coding each comes.

use super::{Coding, MS, Piece, RATE, codec::Decoder};

/// Invented speech fades out by then; silence follows.
const LONGEST_CONCEALMENT: usize = 120 * MS;

/// A sender that pauses describes its background noise several times a second.
const LONGEST_COMFORT_NOISE: usize = RATE as usize;

/// Each method appends to `out`.
#[derive(Default)]
pub(super) struct Decoding {
    current: Option<(Coding, Box<dyn Decoder>)>,
    /// Samples made up since the last real ones.
    invented: usize,
}

impl Decoding {
    pub fn invented(&self) -> usize {
        self.invented
    }

    fn decoder_for(&mut self, piece: &Piece) -> Option<&mut Box<dyn Decoder>> {
        let coding = piece.coding.as_ref()?;
        if self.current.as_ref().is_none_or(|(current, _)| current != coding) {
            self.current = Some((coding.clone(), coding.codec().decoder().ok()?));
        }
        self.current.as_mut().map(|(_, decoder)| decoder)
    }

    /// Leaves out whatever lies before the position `from`. A piece that cannot be played is made up.
    pub fn decode(&mut self, piece: &Piece, from: i64, out: &mut Vec<f32>) {
        let heard = (from - piece.position).max(0) as usize;
        if heard >= piece.samples {
            return;
        }
        match self.decoder_for(piece) {
            Some(decoder) => {
                decoder.decode(&piece.rtp.payload, heard, out);
                self.invented = 0;
            }
            None => self.invent(piece.samples - heard, out),
        }
    }

    /// Rebuilds this much of what came just before the piece.
    pub fn recover(&mut self, piece: &Piece, samples: usize, out: &mut Vec<f32>) {
        if let Some(decoder) = self.decoder_for(piece) {
            decoder.recover(&piece.rtp.payload, samples, out);
        }
    }

    /// Fills a loss or a pause with at least this much.
    pub fn invent(&mut self, samples: usize, out: &mut Vec<f32>) {
        let before = out.len();
        let longest =
            |decoder: &dyn Decoder| if decoder.is_pausing() { LONGEST_COMFORT_NOISE } else { LONGEST_CONCEALMENT };
        match &mut self.current {
            Some((_, decoder)) if self.invented < longest(decoder.as_ref()) => decoder.conceal(samples, out),
            _ => out.resize(before + samples, 0.0),
        }
        self.invented += out.len() - before;
    }
}
