//! A burst kept as its packets, which take a thirtieth of the room that its samples would.

use std::collections::BTreeMap;

use super::{Followed, MS, Piece, RATE, decoding::Decoding};

/// Ten minutes of 20 ms frames, and no more than this many octets however large the packets.
const MOST_PACKETS: usize = 30_000;
const MOST_OCTETS: usize = 4 << 20;

/// A longer silence would have ended a burst on the floor, and is cut to this.
const LONGEST_GAP: i64 = 10 * RATE as i64;

/// However little each packet holds.
const MOST_SAMPLES: usize = 3600 * RATE as usize;

/// Silence is made a step at a time, so that a codec's comfort noise can fill it.
const STEP: i64 = 20 * MS as i64;

#[derive(Debug, Clone, Default)]
pub(crate) struct Recording {
    /// By position, and then by number.
    pieces: BTreeMap<(i64, i64), Piece>,
    /// The length of each pause that the positions leave out, by the position that it comes before.
    hidden: BTreeMap<i64, i64>,
    octets: usize,
}

impl Recording {
    pub(super) fn add(&mut self, followed: &Followed) {
        if self.pieces.len() >= MOST_PACKETS || self.octets >= MOST_OCTETS {
            return;
        }
        for piece in followed.pieces.iter().filter(|piece| piece.coding.is_some()) {
            self.octets += piece.rtp.payload.len();
            self.pieces.insert((piece.position, piece.number), piece.clone());
        }
        self.hidden.extend(followed.pause.map(|pause| (pause.position, pause.samples)));
    }

    pub fn is_empty(&self) -> bool {
        self.pieces.is_empty()
    }

    /// Decodes a packet at a time, so that a long burst never takes much memory.
    pub fn into_samples(self) -> impl Iterator<Item = f32> + Send + use<> {
        let mut player = Player { decoding: Decoding::default(), last: None, hidden: self.hidden };
        self.pieces.into_values().flat_map(move |piece| player.play(&piece)).take(MOST_SAMPLES)
    }
}

struct Player {
    decoding: Decoding,
    /// The highest number played, and where the speech so far ends.
    last: Option<(i64, i64)>,
    hidden: BTreeMap<i64, i64>,
}

impl Player {
    /// The piece, after whatever belongs between it and the one before.
    fn play(&mut self, piece: &Piece) -> Vec<f32> {
        let (number, end) = self.last.unwrap_or((piece.follows, piece.position));
        self.last = Some((number.max(piece.number), end.max(piece.end())));
        let hidden = self.hidden.remove(&piece.position).unwrap_or(0);
        let gap = (piece.position - end + hidden).clamp(0, LONGEST_GAP);
        let is_after_loss = piece.follows > number && piece.has_redundancy;
        let rebuilt = if is_after_loss { gap.min(piece.samples as i64) } else { 0 };

        let mut out = Vec::new();
        while (out.len() as i64) < gap - rebuilt {
            self.decoding.invent(STEP as usize, &mut out);
        }
        out.truncate((gap - rebuilt) as usize);
        if rebuilt > 0 {
            self.decoding.recover(piece, rebuilt as usize, &mut out);
        }
        self.decoding.decode(piece, end, &mut out);
        out
    }
}
