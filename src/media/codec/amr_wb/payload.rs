//! The RTP payload of AMR-WB, in both packings (RFC 4867 clauses 4.3 and 4.4).

use thiserror::Error;

use crate::config::AmrPacking;

pub(super) const HIGHEST_MODE: u8 = 8;
pub(super) const COMFORT_NOISE: u8 = 9;
pub(super) const LOST: u8 = 14;
pub(super) const NO_DATA: u8 = 15;

/// The mode request that asks for nothing.
pub(super) const NO_REQUEST: u8 = 15;

/// Two seconds, which is more than fits an Ethernet frame as speech.
const MOST_FRAMES: usize = 100;

/// By frame type, up to comfort noise.
const BITS: [usize; 10] = [132, 177, 253, 285, 317, 365, 397, 461, 477, 40];

#[derive(Debug, Clone, PartialEq, Error)]
pub(super) enum PayloadError {
    #[error("its table of contents has no end")]
    NoEnd,
    #[error("it has the reserved frame type {0}")]
    Reserved(u8),
    #[error("it has over {MOST_FRAMES} frames")]
    TooManyFrames,
    #[error("its table of contents calls for {0} octets")]
    Length(usize),
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Frame {
    /// A mode, or one of the constants above.
    pub kind: u8,
    pub is_intact: bool,
    /// Padded with zeros to whole octets.
    pub bits: Vec<u8>,
}

impl Frame {
    pub fn blank(kind: u8) -> Self {
        Self { kind, is_intact: true, bits: vec![0; bits_in(kind).div_ceil(8)] }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Payload {
    pub request: u8,
    /// Oldest first, and never empty.
    pub frames: Vec<Frame>,
}

fn bits_in(kind: u8) -> usize {
    BITS.get(usize::from(kind)).copied().unwrap_or(0)
}

/// How much room a field takes. The two packings differ in nothing else.
fn width(packing: AmrPacking, bits: usize) -> usize {
    match packing {
        AmrPacking::Efficient => bits,
        AmrPacking::OctetAligned => bits.next_multiple_of(8),
    }
}

/// The eight bits from `at` on, with zeros past the end.
fn octet_at(octets: &[u8], at: usize) -> u8 {
    let pair = [0, 1].map(|next| octets.get(at / 8 + next).copied().unwrap_or(0));
    (u16::from_be_bytes(pair) << (at % 8)).to_be_bytes()[0]
}

fn read_bits(octets: &[u8], at: usize, count: usize) -> Vec<u8> {
    let mut bits: Vec<_> = (0..count).step_by(8).map(|offset| octet_at(octets, at + offset)).collect();
    if let Some(last) = bits.last_mut() {
        *last &= 0xff << (count.next_multiple_of(8) - count);
    }
    bits
}

struct Writer {
    packing: AmrPacking,
    octets: Vec<u8>,
    at: usize,
}

impl Writer {
    /// Adds the first `count` of `bits` as one field.
    fn field(&mut self, bits: &[u8], count: usize) {
        let end = self.at + width(self.packing, count);
        self.octets.resize(end.div_ceil(8) + 1, 0);
        for (index, octet) in (self.at / 8..).zip(read_bits(bits, 0, count)) {
            let [high, low] = (u16::from_be_bytes([octet, 0]) >> (self.at % 8)).to_be_bytes();
            self.octets[index] |= high;
            self.octets[index + 1] |= low;
        }
        self.octets.truncate(end.div_ceil(8));
        self.at = end;
    }
}

/// An entry of the table of contents is these two bits, with the frame type between them.
const HAS_NEXT: u8 = 0x80;
const IS_INTACT: u8 = 0x04;
const ENTRY_BITS: usize = 6;
const REQUEST_BITS: usize = 4;

impl Payload {
    pub fn unpack(packing: AmrPacking, octets: &[u8]) -> Result<Self, PayloadError> {
        let mut at = width(packing, REQUEST_BITS);
        let mut frames = Vec::new();
        let mut has_next = true;
        while has_next {
            let entry = octet_at(octets, at);
            let kind = (entry >> 3) & 0x0f;
            at += width(packing, ENTRY_BITS);
            if at > octets.len() * 8 {
                return Err(PayloadError::NoEnd);
            } else if (COMFORT_NOISE + 1..LOST).contains(&kind) {
                return Err(PayloadError::Reserved(kind));
            } else if frames.len() == MOST_FRAMES {
                return Err(PayloadError::TooManyFrames);
            }
            frames.push(Frame { kind, is_intact: entry & IS_INTACT != 0, bits: Vec::new() });
            has_next = entry & HAS_NEXT != 0;
        }
        for frame in &mut frames {
            frame.bits = read_bits(octets, at, bits_in(frame.kind));
            at += width(packing, bits_in(frame.kind));
        }
        if at.div_ceil(8) != octets.len() {
            return Err(PayloadError::Length(at.div_ceil(8)));
        }
        Ok(Self { request: octet_at(octets, 0) >> 4, frames })
    }

    pub fn pack(&self, packing: AmrPacking) -> Vec<u8> {
        let mut writer = Writer { packing, octets: Vec::new(), at: 0 };
        writer.field(&[self.request << 4], REQUEST_BITS);
        for (index, frame) in self.frames.iter().enumerate() {
            let has_next = if index + 1 < self.frames.len() { HAS_NEXT } else { 0 };
            let is_intact = if frame.is_intact { IS_INTACT } else { 0 };
            writer.field(&[has_next | (frame.kind << 3) | is_intact], ENTRY_BITS);
        }
        for frame in &self.frames {
            writer.field(&frame.bits, bits_in(frame.kind));
        }
        writer.octets
    }
}
