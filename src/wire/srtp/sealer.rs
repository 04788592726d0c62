//! Protecting what we send, with a nonce that is never used for anything else.

use std::collections::BTreeMap;

use super::{ENCRYPTED, GroupKey, RTCP_HEADER, keys::Session, rtp_header_length, sequence_of, ssrc_of};
use crate::wire::{UserId, rtcp::is_rtcp};

/// Where a run's counters begin. A member's keys are the same in every run, so this must come from
/// the operating system's random source, as the SSRC must.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Start(pub u64);

/// Each counter begins below this, which leaves it room for years.
const START_LIMIT: u64 = 1 << 30;

/// A packet this far behind the newest can still be sent again, and pass a listener's replay check.
const REACH: u64 = 128;

const SEQUENCES: u64 = 1 << 16;

struct Sealed {
    clear: Vec<u8>,
    sealed: Vec<u8>,
}

/// There must be only one for each key.
pub(crate) struct Sealer {
    session: Session,
    /// The group key's ID, and then ours.
    mki: Vec<u8>,
    first_rollovers: u32,
    /// Every RTP packet within [`REACH`] of the newest, by its index.
    recent: BTreeMap<u64, Sealed>,
    rtcp_index: u32,
}

impl Sealer {
    pub fn new(key: &GroupKey, me: &UserId, start: Start) -> Self {
        let member = key.id_for(me);
        Self {
            session: key.session_of(member),
            mki: [key.id.to_be_bytes(), member.0.to_be_bytes()].concat(),
            first_rollovers: ((start.0 >> 32) % START_LIMIT) as u32,
            recent: BTreeMap::new(),
            rtcp_index: (start.0 % START_LIMIT) as u32,
        }
    }

    /// `None` if it is neither RTP nor RTCP, or the nonces have run out. It must then not be sent.
    pub fn seal(&mut self, packet: &[u8]) -> Option<Vec<u8>> {
        if is_rtcp(packet) { self.seal_rtcp(packet) } else { self.seal_rtp(packet) }
    }

    /// A group's calls each have their own sequence numbers. The rollover count goes up whenever the
    /// number would give an index that another packet may have had, and the trailer tells listeners so.
    fn index_for(&self, packet: &[u8], sequence: u16) -> u64 {
        let Some((&newest, _)) = self.recent.last_key_value() else {
            return u64::from(self.first_rollovers) * SEQUENCES + u64::from(sequence);
        };
        let behind = u64::from((newest as u16).wrapping_sub(sequence));
        let is_free = |index: &u64| self.recent.get(index).is_none_or(|earlier| earlier.clear == packet);
        newest
            .checked_sub(behind)
            .filter(|index| behind < REACH && is_free(index))
            .unwrap_or(newest + SEQUENCES - behind)
    }

    fn seal_rtp(&mut self, packet: &[u8]) -> Option<Vec<u8>> {
        let (header, payload) = packet.split_at(rtp_header_length(packet)?);
        let index = self.index_for(packet, sequence_of(packet)?);
        if let Some(earlier) = self.recent.get(&index) {
            return Some(earlier.sealed.clone());
        }
        let rollovers = u32::try_from(index / SEQUENCES).ok()?;
        let body = self.session.rtp.seal(ssrc_of(packet)?, index, header, payload)?;
        let sealed = [header, &body, &self.mki, &rollovers.to_be_bytes()].concat();
        self.recent.insert(index, Sealed { clear: packet.into(), sealed: sealed.clone() });
        while self.recent.first_key_value().is_some_and(|(&oldest, _)| oldest + REACH <= index) {
            self.recent.pop_first();
        }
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
        self.first_rollovers = rollovers;
        self.recent.clear();
        self.rtcp_index = rtcp_index;
    }
}
