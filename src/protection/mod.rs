//! Which media datagrams to believe: in a group with a key only those that it opens, and in any
//! other only those that are not protected. The live client and `decode` share it. It touches nothing.

mod sniffer;
#[cfg(test)]
mod tests;

use sniffer::{Look, Sniffer};
use thiserror::Error;

use crate::{
    config::Keys,
    wire::{
        GroupId,
        monp::{Message, Subject},
        srtp::{Opener, Rejection},
    },
};

/// Why a datagram was not taken in, as what its sender does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Error)]
pub(crate) enum KeyFault {
    #[error("sends protected packets, and you have no key for the group; give it with --keys")]
    MissingKey,
    #[error("uses another key than yours; give everyone the same key file")]
    OtherKey,
    #[error("sends packets that fail your key's check; its key differs, or they are forged")]
    FailsCheck,
    #[error("has no key, so its clear packets are ignored; give it the key file")]
    Clear,
}

impl KeyFault {
    pub fn headline(self) -> &'static str {
        match self {
            Self::MissingKey => "NO KEY",
            Self::OtherKey | Self::FailsCheck => "WRONG KEY",
            Self::Clear => "UNPROTECTED SENDER",
        }
    }
}

#[derive(Debug, PartialEq)]
pub(crate) enum Verdict<T> {
    /// It is to be read as it is, after any earlier one that was held back.
    Clear {
        held: Option<T>,
    },
    Opened(Vec<u8>),
    /// It may be protected. The next one from its source will tell.
    Held,
    /// The network doubles packets too, so this is no fault of the sender's.
    Repeated,
    Refused(KeyFault),
}

/// `T` is the caller's own form of a datagram.
pub(crate) struct Gate<T> {
    keys: Keys,
    /// Groups that share a key share one, so that no packet can be replayed from one into another.
    openers: Vec<Opener>,
    sniffer: Sniffer<T>,
}

impl<T: Clone> Gate<T> {
    pub fn new(keys: Keys) -> Self {
        Self { keys, openers: Vec::new(), sniffer: Sniffer::default() }
    }

    fn opener(&mut self, group: &GroupId) -> Option<&mut Opener> {
        let key = self.keys.of(group)?;
        Some(match self.openers.iter().position(|opener| opener.key() == key) {
            Some(index) => &mut self.openers[index],
            None => self.openers.push_mut(Opener::new(key.clone())),
        })
    }

    /// Learns who may be sending in a group.
    pub fn note_call_control(&mut self, message: &Message) {
        let Subject::Group(group) = message.subject() else { return };
        let Some(opener) = self.opener(group) else { return };
        let last_change = match message {
            Message::Announcement(it) => Some(&it.last_change_user_id),
            Message::EmergencyEnd(it) | Message::ImminentPerilEnd(it) => Some(&it.last_change_user_id),
            _ => None,
        };
        for user in message.author().into_iter().chain(last_change) {
            opener.expect(user);
        }
    }

    /// Judges the `octets` of a `datagram` that came to one of a group's media ports.
    pub fn judge(&mut self, group: &GroupId, octets: &[u8], datagram: &T) -> Verdict<T> {
        let has_key = match self.opener(group).map(|opener| opener.open(octets)) {
            Some(Ok(packet)) => return Verdict::Opened(packet),
            Some(Err(Rejection::Repeated)) => return Verdict::Repeated,
            Some(Err(Rejection::Forged)) => return Verdict::Refused(KeyFault::FailsCheck),
            Some(Err(Rejection::NotOurKey)) => true,
            None => false,
        };
        // In a group with a key, nothing is kept that a later packet could let through.
        match self.sniffer.look_at(octets, (!has_key).then_some(datagram)) {
            Look::Doubtful => Verdict::Held,
            Look::Protected if has_key => Verdict::Refused(KeyFault::OtherKey),
            Look::Protected => Verdict::Refused(KeyFault::MissingKey),
            Look::Clear(_) if has_key => Verdict::Refused(KeyFault::Clear),
            Look::Clear(held) => Verdict::Clear { held },
        }
    }
}
