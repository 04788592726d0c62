//! A burst kept as its packets, which take a thirtieth of the room that its samples would.

use std::{collections::BTreeMap, sync::Arc};

use super::{Codec, codec::Decoder};
use crate::wire::rtp::Rtp;

/// Ten minutes of 20 ms frames, and no more than this many octets however large the packets.
const MOST_PACKETS: usize = 30_000;
const MOST_OCTETS: usize = 4 << 20;

/// A longer gap is cut to this many frames.
const LONGEST_GAP: i64 = 50;

#[derive(Debug, Clone)]
pub(crate) struct Recording {
    codec: &'static dyn Codec,
    /// By extended sequence number.
    packets: BTreeMap<i64, Arc<Rtp>>,
    octets: usize,
}

impl Recording {
    pub fn new(codec: &'static dyn Codec) -> Self {
        Self { codec, packets: BTreeMap::new(), octets: 0 }
    }

    pub fn push(&mut self, rtp: &Arc<Rtp>) {
        let latest = self.packets.last_key_value().map_or(rtp.sequence.into(), |(sequence, _)| *sequence);
        let has_room = self.packets.len() < MOST_PACKETS && self.octets < MOST_OCTETS;
        if has_room && self.codec.samples(&rtp.payload).is_some() {
            self.octets += rtp.payload.len();
            self.packets.insert(rtp.extended_sequence(latest), rtp.clone());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    /// Decodes a packet at a time, so that a long burst never takes much memory.
    pub fn into_samples(self) -> impl Iterator<Item = f32> + Send + use<> {
        let mut decoder = self.codec.decoder().ok();
        let mut expected = None;
        self.packets.into_iter().flat_map(move |(sequence, rtp)| {
            let missing = sequence - expected.replace(sequence + 1).unwrap_or(sequence);
            match (&mut decoder, self.codec.samples(&rtp.payload)) {
                (Some(decoder), Some(samples)) => decode_after_gap(decoder.as_mut(), missing, &rtp.payload, samples),
                _ => Vec::new(),
            }
        })
    }
}

/// Of the frames that are missing before a packet, the last comes from its redundancy and the rest are made up.
fn decode_after_gap(decoder: &mut dyn Decoder, missing: i64, packet: &[u8], samples: usize) -> Vec<f32> {
    let mut out = Vec::new();
    for _ in 1..missing.min(LONGEST_GAP) {
        decoder.conceal(samples, &mut out);
    }
    if missing > 0 {
        decoder.recover(packet, samples, &mut out);
    }
    decoder.decode(packet, &mut out);
    out
}
