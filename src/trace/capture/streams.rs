//! SIP messages out of TCP segments, which may be split, repeated, out of order or missing.

use std::{collections::HashMap, net::SocketAddr};

use crate::wire::sip::{Framer, looks_like_sip};

/// Beyond this they are forgotten, and each is picked up again at its next message.
const MOST_STREAMS: usize = 1024;

/// Segments kept while one before them is awaited.
const MOST_EARLY: usize = 8;

/// A sequence number further back than this is of a new connection between the same ports.
const WINDOW: i32 = 1 << 20;

#[derive(Default)]
struct Stream {
    next: u32,
    framer: Framer,
    early: Vec<(u32, Vec<u8>)>,
}

#[derive(Default)]
pub(super) struct Streams(HashMap<(SocketAddr, SocketAddr), Stream>);

impl Streams {
    /// The messages that this segment completes. A stream is followed from any segment that begins one.
    pub fn push(&mut self, ends: (SocketAddr, SocketAddr), sequence: u32, payload: &[u8]) -> Vec<Vec<u8>> {
        let ahead = self.0.get(&ends).map(|stream| sequence.wrapping_sub(stream.next).cast_signed());
        if !ahead.is_some_and(|ahead| (-WINDOW..=0).contains(&ahead)) && looks_like_sip(payload) {
            if self.0.len() >= MOST_STREAMS {
                self.0.clear();
            }
            self.0.insert(ends, Stream { next: sequence, ..Stream::default() });
        }
        let Some(stream) = self.0.get_mut(&ends).filter(|_| !payload.is_empty()) else { return Vec::new() };
        stream.early.truncate(MOST_EARLY);
        stream.early.push((sequence, payload.into()));
        let mut messages = Vec::new();
        while let Some(place) =
            stream.early.iter().position(|(start, _)| start.wrapping_sub(stream.next).cast_signed() <= 0)
        {
            let (start, octets) = stream.early.remove(place);
            let new = octets.get(stream.next.wrapping_sub(start) as usize..).unwrap_or_default();
            stream.next = stream.next.wrapping_add(new.len() as u32);
            let Ok(whole) = stream.framer.push(new) else {
                self.0.remove(&ends);
                break;
            };
            messages.extend(whole);
        }
        messages
    }
}
