//! Checking and decrypting what others send. Nothing is remembered of a packet until its tag has passed.

use std::collections::{HashMap, VecDeque};

use super::{
    ENCRYPTED, GroupKey, RTCP_HEADER, TAG,
    keys::{Session, UserKeyId},
    rtp_header_length, sequence_of, ssrc_of,
    window::Window,
    word_at,
};
use crate::wire::{Ssrc, UserId, rtcp::is_rtcp};

/// Only a holder of the key can make us follow a source. Beyond this the longest silent is forgotten.
const MOST_SOURCES: usize = 4096;

/// Each is tried on a packet that does not say whose it is.
const MOST_NAMES: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Rejection {
    /// It does not bear our key's ID.
    NotOurKey,
    /// It does, and its tag is wrong.
    Forged,
    Repeated,
}

/// One way of reading what follows a packet's tag.
struct Reading<'a> {
    /// The packet up to its MKI.
    packet: &'a [u8],
    /// `None` if the MKI is only the group key's ID.
    member: Option<UserKeyId>,
    rollovers: Option<u32>,
}

#[derive(Default)]
struct Source {
    rtp: Window,
    rtcp: Window,
    /// By the count of packets opened.
    last_heard: u64,
}

pub(crate) struct Opener {
    key: GroupKey,
    /// Of members who have been heard, or named.
    sessions: HashMap<UserKeyId, Session>,
    /// Oldest first.
    named: VecDeque<UserKeyId>,
    sources: HashMap<(UserKeyId, Ssrc), Source>,
    opened: u64,
}

impl Opener {
    pub fn new(key: GroupKey) -> Self {
        Self { key, sessions: HashMap::new(), named: VecDeque::new(), sources: HashMap::new(), opened: 0 }
    }

    pub fn key(&self) -> &GroupKey {
        &self.key
    }

    /// A sender may leave its own ID out of the MKI, and can then be understood only by name.
    pub fn expect(&mut self, user: &UserId) {
        let member = self.key.id_for(user);
        if !self.named.contains(&member) {
            self.named.push_back(member);
            self.named.drain(..self.named.len().saturating_sub(MOST_NAMES));
        }
    }

    /// The RTP or RTCP packet that was protected.
    pub fn open(&mut self, datagram: &[u8]) -> Result<Vec<u8>, Rejection> {
        let readings = self.readings(datagram);
        let (Some(ssrc), [_, ..]) = (ssrc_of(datagram), &readings[..]) else { return Err(Rejection::NotOurKey) };
        for reading in &readings {
            for member in reading.member.map_or_else(|| self.suspects(ssrc), |member| vec![member]) {
                if let Some((index, packet)) = self.try_member(reading, member, ssrc) {
                    let source = self.source(member, ssrc);
                    let window = if is_rtcp(datagram) { &mut source.rtcp } else { &mut source.rtp };
                    return if window.accept(index) { Ok(packet) } else { Err(Rejection::Repeated) };
                }
            }
        }
        Err(Rejection::Forged)
    }

    /// The MKI is four or eight octets, and on RTP the rollover count may follow it. The tag decides.
    fn readings<'a>(&self, datagram: &'a [u8]) -> Vec<Reading<'a>> {
        let mut readings = Vec::new();
        for (has_member, has_rollovers) in [(true, true), (false, true), (true, false), (false, false)] {
            let length = 4 * (1 + usize::from(has_member) + usize::from(has_rollovers));
            let Some((packet, tail)) = datagram.split_at_checked(datagram.len().wrapping_sub(length)) else { continue };
            if word_at(tail, 0) == Some(self.key.id) && !(has_rollovers && is_rtcp(datagram)) {
                let member = word_at(tail, 4).filter(|_| has_member).map(UserKeyId);
                let rollovers = word_at(tail, length - 4).filter(|_| has_rollovers);
                readings.push(Reading { packet, member, rollovers });
            }
        }
        readings
    }

    /// Whoever has used this source, and then everyone who has been named.
    fn suspects(&self, ssrc: Ssrc) -> Vec<UserKeyId> {
        let known = self.sources.keys().filter(|(_, known)| *known == ssrc).map(|(member, _)| *member);
        known.chain(self.named.iter().rev().copied()).collect()
    }

    fn try_member(&mut self, reading: &Reading<'_>, member: UserKeyId, ssrc: Ssrc) -> Option<(u64, Vec<u8>)> {
        let was_kept = self.sessions.contains_key(&member);
        if self.sessions.len() >= MOST_SOURCES && !was_kept {
            self.sessions.clear();
        }
        let session = self.sessions.entry(member).or_insert_with(|| self.key.session_of(member));
        let opened = if is_rtcp(reading.packet) {
            open_rtcp(session, ssrc, reading.packet)
        } else {
            open_rtp(session, ssrc, reading, self.sources.get(&(member, ssrc)))
        };
        // A forger can make up any number of members.
        if opened.is_none() && !was_kept && reading.member.is_some() {
            self.sessions.remove(&member);
        }
        opened
    }

    fn source(&mut self, member: UserKeyId, ssrc: Ssrc) -> &mut Source {
        if self.sources.len() >= MOST_SOURCES
            && !self.sources.contains_key(&(member, ssrc))
            && let Some((&oldest, _)) = self.sources.iter().min_by_key(|(_, source)| source.last_heard)
        {
            self.sources.remove(&oldest);
        }
        self.opened += 1;
        let source = self.sources.entry((member, ssrc)).or_default();
        source.last_heard = self.opened;
        source
    }
}

fn open_rtp(session: &Session, ssrc: Ssrc, reading: &Reading<'_>, source: Option<&Source>) -> Option<(u64, Vec<u8>)> {
    let (header, body) = reading.packet.split_at(rtp_header_length(reading.packet)?);
    let sequence = sequence_of(header)?;
    let index = match (reading.rollovers, source) {
        (Some(rollovers), _) => (u64::from(rollovers) << 16) + u64::from(sequence),
        (None, Some(source)) => source.rtp.nearest(sequence),
        (None, None) => sequence.into(),
    };
    Some((index, [header, &session.rtp.open(ssrc, index, header, body)?].concat()))
}

fn open_rtcp(session: &Session, ssrc: Ssrc, packet: &[u8]) -> Option<(u64, Vec<u8>)> {
    let (rest, word) = packet.split_last_chunk()?;
    let is_encrypted = u32::from_be_bytes(*word) & ENCRYPTED != 0;
    let index = (u32::from_be_bytes(*word) & !ENCRYPTED).into();
    // A packet may be vouched for without being encrypted (RFC 7714 clause 9.3).
    let (readable, body) =
        rest.split_at_checked(if is_encrypted { RTCP_HEADER } else { rest.len().checked_sub(TAG)? })?;
    Some((index, [readable, &session.rtcp.open(ssrc, index, &[readable, word].concat(), body)?].concat()))
}
