//! A burst kept as its packets, which take a thirtieth of the room that its samples would.

use std::{collections::BTreeMap, sync::Arc};

use super::codec::{
    Decoder, {self},
};
use crate::wire::rtp::Rtp;

/// Ten minutes of 20 ms frames, and no more than this many octets however large the packets.
const MOST_PACKETS: usize = 30_000;
const MOST_OCTETS: usize = 4 << 20;

/// A longer gap is cut to this many frames.
const LONGEST_GAP: i64 = 50;

#[derive(Debug, Clone, Default)]
pub(crate) struct Recording {
    /// By extended sequence number.
    packets: BTreeMap<i64, Arc<Rtp>>,
    octets: usize,
}

impl Recording {
    pub fn push(&mut self, rtp: &Arc<Rtp>) {
        let latest = self.packets.last_key_value().map_or(rtp.sequence.into(), |(sequence, _)| *sequence);
        if self.packets.len() < MOST_PACKETS && self.octets < MOST_OCTETS && codec::samples(&rtp.payload).is_some() {
            self.octets += rtp.payload.len();
            self.packets.insert(rtp.extended_sequence(latest), rtp.clone());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    /// Decodes a packet at a time, filling gaps from redundancy or by concealment.
    pub fn into_samples(self) -> impl Iterator<Item = f32> + Send + use<> {
        let (mut decoder, mut expected) = (Decoder::new(), None);
        self.packets.into_iter().flat_map(move |(sequence, rtp)| {
            let mut out = Vec::new();
            let missing = (sequence - expected.replace(sequence + 1).unwrap_or(sequence)).min(LONGEST_GAP);
            if let (Some(decoder), Some(samples)) = (&mut decoder, codec::samples(&rtp.payload)) {
                (1..missing).for_each(|_| decoder.conceal(samples, &mut out));
                if missing > 0 {
                    decoder.recover(&rtp.payload, samples, &mut out);
                }
                decoder.decode(&rtp.payload, &mut out);
            }
            out
        })
    }
}
