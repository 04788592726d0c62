//! Protecting what we send, with a nonce that is never used for anything else.

use super::{ENCRYPTED, GroupKey, RTCP_HEADER, keys::Session, rtp_header_length, sequence_of, ssrc_of};
use crate::wire::{UserId, rtcp::is_rtcp};

/// Where a run's counters begin. A member's keys are the same in every run, so this must come from
/// the operating system's random source, as the SSRC must.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Start(pub u64);

/// Each counter begins below this, which leaves it room for years.
const START_LIMIT: u64 = 1 << 30;

/// There must be only one for each key.
pub(crate) struct Sealer {
    session: Session,
    /// The group key's ID, and then ours.
    mki: Vec<u8>,
    rollovers: u32,
    /// The last RTP packet, before and after.
    last: Option<(Vec<u8>, Vec<u8>)>,
    rtcp_index: u32,
}

impl Sealer {
    pub fn new(key: &GroupKey, me: &UserId, start: Start) -> Self {
        let member = key.id_for(me);
        Self {
            session: key.session_of(member),
            mki: [key.id.to_be_bytes(), member.0.to_be_bytes()].concat(),
            rollovers: ((start.0 >> 32) % START_LIMIT) as u32,
            last: None,
            rtcp_index: (start.0 % START_LIMIT) as u32,
        }
    }

    /// `None` if it is neither RTP nor RTCP, or the nonces have run out. It must then not be sent.
    pub fn seal(&mut self, packet: &[u8]) -> Option<Vec<u8>> {
        if is_rtcp(packet) { self.seal_rtcp(packet) } else { self.seal_rtp(packet) }
    }

    /// A group's calls each have their own sequence numbers. The rollover count goes up whenever the
    /// number does not, so the two together only ever rise, and the trailer tells listeners so.
    fn seal_rtp(&mut self, packet: &[u8]) -> Option<Vec<u8>> {
        let (header, payload) = packet.split_at(rtp_header_length(packet)?);
        let sequence = sequence_of(packet)?;
        match &self.last {
            Some((last, sealed)) if last == packet => return Some(sealed.clone()),
            Some((last, _)) if sequence <= sequence_of(last)? => self.rollovers = self.rollovers.checked_add(1)?,
            _ => {}
        }
        let index = (u64::from(self.rollovers) << 16) + u64::from(sequence);
        let body = self.session.rtp.seal(ssrc_of(packet)?, index, header, payload)?;
        let sealed = [header, &body, &self.mki, &self.rollovers.to_be_bytes()].concat();
        self.last = Some((packet.into(), sealed.clone()));
        Some(sealed)
    }

    fn seal_rtcp(&mut self, packet: &[u8]) -> Option<Vec<u8>> {
        let (header, rest) = packet.split_at_checked(RTCP_HEADER)?;
        self.rtcp_index = Some(self.rtcp_index + 1).filter(|&index| index < ENCRYPTED)?;
        let word = (ENCRYPTED + self.rtcp_index).to_be_bytes();
        let body = self.session.rtcp.seal(ssrc_of(packet)?, self.rtcp_index.into(), &[header, &word].concat(), rest)?;
        Some([header, &body, &word, &self.mki].concat())
    }

    #[cfg(test)]
    pub(super) fn skip_to(&mut self, rollovers: u32, rtcp_index: u32) {
        self.rollovers = rollovers;
        self.rtcp_index = rtcp_index;
    }
}
