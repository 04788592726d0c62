//! SRTP and SRTCP under a group key: AEAD_AES_128_GCM (RFC 7714), with the keys, the MKI and the
//! rollover trailer of TS 33.180 and RFC 4771.

mod keys;
mod opener;
mod sealer;
#[cfg(test)]
mod tests;
mod window;

pub(crate) use keys::GroupKey;
pub(crate) use opener::{Opener, Rejection};
pub(crate) use sealer::{Sealer, Start};

pub(crate) const TAG: usize = 16;

/// What stays readable of an RTCP packet: its type, its length and its SSRC.
const RTCP_HEADER: usize = 8;

/// The top bit of an SRTCP index's word, which says that the packet is encrypted.
pub(crate) const ENCRYPTED: u32 = 1 << 31;

/// With its CSRCs and its extension. `None` if it is not RTP, or is cut short.
fn rtp_header_length(packet: &[u8]) -> Option<usize> {
    let first = packet.first().filter(|first| *first >> 6 == 2)?;
    let mut length = 12 + 4 * usize::from(first & 0x0f);
    if first & 0x10 != 0 {
        length += 4 + 4 * (word_at(packet, length)? & 0xffff) as usize;
    }
    (length <= packet.len()).then_some(length)
}

pub(crate) fn word_at(packet: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*packet.get(at..)?.first_chunk()?))
}

/// That of an RTP or an RTCP packet, protected or not.
pub(crate) fn ssrc_of(packet: &[u8]) -> Option<super::Ssrc> {
    word_at(packet, if super::rtcp::is_rtcp(packet) { 4 } else { 8 }).map(super::Ssrc)
}

/// What names an RTP packet, protected or not. `None` for RTCP.
pub(crate) fn identity_of(packet: &[u8]) -> Option<(super::Ssrc, u16)> {
    ssrc_of(packet).zip(sequence_of(packet)).filter(|_| !super::rtcp::is_rtcp(packet))
}

fn sequence_of(packet: &[u8]) -> Option<u16> {
    word_at(packet, 0).map(|word| word as u16)
}
