//! The RTCP APP framing that floor control and pre-established session control share (TS 24.380 clause 8.1).

use super::{DecodeError, Ssrc, reader::Reader};

const VERSION_2: u8 = 0x80;
const RTCP_APP: u8 = 204;

/// The subtype bit that asks for an acknowledgement.
pub(super) const WANTS_ACK: u8 = 0x10;

/// Field IDs from here up have a two-octet length.
const FIRST_LONG_ID: u8 = 192;

/// The name of the APP packet that a datagram begins with, if it does.
pub(crate) fn name_in(datagram: &[u8]) -> Option<&[u8]> {
    datagram.get(8..12).filter(|_| datagram[1] == RTCP_APP)
}

pub(super) struct Header {
    pub subtype: u8,
    pub ssrc: Ssrc,
    octets: usize,
}

impl Header {
    pub fn read(reader: &mut Reader<'_>, name: &[u8; 4]) -> Result<Self, DecodeError> {
        let first = reader.u8("subtype")?;
        if first >> 6 != 2 {
            return Err(DecodeError::Header(format!("RTCP version {} is not 2", first >> 6)));
        }
        let packet_type = reader.u8("packet_type")?;
        if packet_type != RTCP_APP {
            return Err(DecodeError::Header(format!("RTCP packet type {packet_type} is not APP (204)")));
        }
        let octets = octets(reader.u16("length")?);
        let ssrc = Ssrc(reader.number("sender_ssrc", 4)? as u32);
        if reader.take("name", 4)? != name {
            return Err(DecodeError::Header(format!("the RTCP APP name is not {}", name.escape_ascii())));
        }
        Ok(Self { subtype: first & 0x1f, ssrc, octets })
    }

    /// The subtype, without any request for an acknowledgement.
    pub fn kind(&self) -> u8 {
        self.subtype & !WANTS_ACK
    }

    pub fn wants_ack(&self) -> bool {
        self.subtype & WANTS_ACK != 0
    }

    /// Once all the fields have been read.
    pub fn check_length(&self, reader: &Reader<'_>) -> Result<(), DecodeError> {
        let left = reader.spans.last().map_or(0, |span| span.octets.end);
        if left == self.octets {
            Ok(())
        } else {
            Err(DecodeError::Truncated { field: "the message", needed: self.octets, left })
        }
    }
}

/// RTCP gives a packet's size in words, less one.
fn octets(length_word: u16) -> usize {
    (usize::from(length_word) + 1) * 4
}

/// Cuts at each length word. Whatever cannot be framed is the last piece.
pub(super) fn split(mut datagram: &[u8]) -> Vec<&[u8]> {
    let mut pieces = Vec::new();
    while let &[0x80..0xc0, _, high, low, ..] = datagram
        && let Some((piece, rest @ [_, ..])) = datagram.split_at_checked(octets(u16::from_be_bytes([high, low])))
    {
        pieces.push(piece);
        datagram = rest;
    }
    pieces.push(datagram);
    pieces
}

pub(super) fn packet(subtype: u8, ssrc: Ssrc, name: &[u8; 4], fields: &[u8]) -> Vec<u8> {
    let words = (fields.len() / 4 + 2) as u16;
    [&[VERSION_2 + subtype, RTCP_APP][..], &words.to_be_bytes(), &ssrc.0.to_be_bytes(), name, fields].concat()
}

/// Its ID and its value.
pub(super) fn read_field<'a>(reader: &mut Reader<'a>) -> Result<(u8, &'a [u8]), DecodeError> {
    const UNNAMED: &str = "a floor field";
    let id = reader.u8(UNNAMED)?;
    let value = reader.sized(UNNAMED, length_octets(id))?;
    reader.take(UNNAMED, padding(id, value.len()))?;
    Ok((id, value))
}

pub(super) fn write_field(out: &mut Vec<u8>, id: u8, mut value: Vec<u8>) {
    out.push(id);
    if id < FIRST_LONG_ID {
        value.truncate(u8::MAX.into());
        out.push(value.len() as u8);
    } else {
        value.truncate(u16::MAX.into());
        out.extend((value.len() as u16).to_be_bytes());
    }
    out.extend(&value);
    out.resize(out.len() + padding(id, value.len()), 0);
}

fn length_octets(id: u8) -> usize {
    if id < FIRST_LONG_ID { 1 } else { 2 }
}

fn padding(id: u8, value_octets: usize) -> usize {
    let unpadded = 1 + length_octets(id) + value_octets;
    unpadded.next_multiple_of(4) - unpadded
}
