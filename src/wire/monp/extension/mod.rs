//! This project's own optional IE, which says what the standard's fields cannot.
//!
//! It is a TLV-E with an IEI that MONP does not assign, so other radios skip it (TS 24.379 annex I).
//! Its value opens with a tag, a version and a kind. The manual's protocol page has the layouts.

mod octets;
#[cfg(test)]
mod tests;

use std::{fmt, ops::RangeInclusive, time::Duration};

use serde::{Serialize, Serializer};

use super::CallType;
use crate::wire::{UserId, UtcSeconds};

pub(super) const IEI: u8 = 0x7e;
pub(in crate::wire) const NAME: &str = "talkaround";

/// A datagram of this size crosses any IPv6 link whole.
pub(crate) const LONGEST_DATAGRAM: usize = 1200;

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(untagged)]
pub(crate) enum Extension {
    /// In a probe, an announcement or an END.
    Raises(RaiseList),
    /// In a probe: it is meant for standard radios, and whoever can read this need not answer.
    #[serde(serialize_with = "roll_call")]
    RollCall,
    /// In an alert.
    Alert(AlertStatus),
    /// In an alert's acknowledgement: its sender is coming.
    Responding { responding_to: Option<AlertId> },
    /// In the messages that change a private call's type.
    Private { sender: PrivateRaise, receiver: PrivateRaise },
}

/// When a call's type changed, and who changed it. Later, then greater ID, is greater.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Stamp {
    pub time: UtcSeconds,
    pub user: UserId,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct RaiseId(pub u32);

/// What a raise's age rests on, from the least trusted to the most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Dating {
    /// A standard radio's raise, found in progress and dated by the wall clocks.
    Inferred = 0,
    /// A standard radio's raise, timed from when a member saw the call rise.
    Witnessed = 1,
    /// Timed from the press, by its raiser.
    Timed = 2,
}

/// One user's emergency or imminent peril, as of its latest press.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) struct Raise {
    pub id: RaiseId,
    pub user: UserId,
    pub call_type: CallType,
    pub dating: Dating,
    #[serde(rename = "age_ms", serialize_with = "milliseconds")]
    pub age: Duration,
    /// The change times of its first and latest presses. They number the presses, and let us know
    /// a standard radio's echo of one. They are never taken for the time of day.
    pub first_press: UtcSeconds,
    pub last_press: UtcSeconds,
    pub ended: Option<Stamp>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) struct RaiseList {
    pub raises: Vec<Raise>,
    /// The identities for which the list is complete. A long list takes several messages.
    #[serde(skip_serializing_if = "is_everything")]
    pub covers: RangeInclusive<RaiseId>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub(crate) struct AlertId(pub u32);

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) struct AlertStatus {
    pub alert: AlertId,
    #[serde(rename = "age_ms", serialize_with = "milliseconds")]
    pub age: Duration,
    pub responders: Vec<UserId>,
    /// The [`Self::digest`] of each user whose acknowledgement has arrived.
    pub reached: Vec<u16>,
    /// In milliseconds, if the alert's position is not up to date.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location_age_ms: Option<u32>,
}

/// One party's emergency in a private call.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub(crate) struct PrivateRaise {
    pub presses: u32,
    pub live: bool,
}

const EVERYTHING: RangeInclusive<RaiseId> = RaiseId(0)..=RaiseId(u32::MAX);

fn is_everything(range: &RangeInclusive<RaiseId>) -> bool {
    *range == EVERYTHING
}

fn roll_call<S: Serializer>(serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map([("roll_call", true)])
}

fn milliseconds<S: Serializer>(age: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_u64(age.as_millis() as u64)
}

/// The 32-bit FNV-1a hash, which every release must compute alike.
pub(crate) fn fingerprint(parts: &[&[u8]]) -> u32 {
    let octets = parts.iter().flat_map(|part| part.iter());
    octets.fold(0x811c_9dc5, |hash, &octet| (hash ^ u32::from(octet)).wrapping_mul(0x0100_0193))
}

impl RaiseList {
    /// The IE's octets, raises aside.
    const OVERHEAD: usize = 15;

    /// As few lists as hold `raises`, each fitting in a message that has `taken` octets without it.
    pub fn split(mut raises: Vec<Raise>, taken: usize) -> Vec<Self> {
        raises.sort_by_key(|raise| raise.id);
        let largest = raises.iter().map(Raise::octets).max().unwrap_or_default();
        let mut room = LONGEST_DATAGRAM.saturating_sub(taken + Self::OVERHEAD);
        if room < largest {
            // Another radio's SDP has filled the message. Fragments are better than silence.
            room = LONGEST_DATAGRAM;
        }
        let mut lists = Vec::new();
        let mut list = Self { raises: Vec::new(), covers: EVERYTHING };
        let mut used = 0;
        for raise in raises {
            if used > 0 && used + raise.octets() > room {
                let rest = Self { raises: Vec::new(), covers: raise.id..=RaiseId(u32::MAX) };
                list.covers = *list.covers.start()..=RaiseId(raise.id.0.saturating_sub(1));
                lists.push(std::mem::replace(&mut list, rest));
                used = 0;
            }
            used += raise.octets();
            list.raises.push(raise);
        }
        lists.push(list);
        lists
    }

    pub fn is_first_part(&self) -> bool {
        self.covers.start() == EVERYTHING.start()
    }

    /// Whether one message carries it all.
    pub fn is_whole(&self) -> bool {
        self.covers == EVERYTHING
    }
}

impl Raise {
    fn octets(&self) -> usize {
        23 + self.user.as_str().len() + self.ended.as_ref().map_or(0, |end| 7 + end.user.as_str().len())
    }
}

impl AlertStatus {
    /// The IE's octets, the two lists aside.
    const OVERHEAD: usize = 19;

    /// Two octets for a user. The age salts them, so two users who clash in one repeat part in the next.
    pub fn digest(&self, user: &UserId) -> u16 {
        let hash = fingerprint(&[&wire_age(self.age).to_be_bytes(), user.as_str().as_bytes()]);
        (hash >> 16) as u16 ^ hash as u16
    }

    /// Leaves out whoever does not fit in a message that has `taken` octets without this IE.
    /// They will say so again.
    pub fn shorten(&mut self, taken: usize) {
        let for_location_age = self.location_age_ms.map_or(0, |age| size_of_val(&age));
        let mut room = LONGEST_DATAGRAM.saturating_sub(taken + Self::OVERHEAD + for_location_age);
        let mut fits = |octets: usize| room.checked_sub(octets).map(|left| room = left).is_some();
        self.responders.retain(|user| fits(2 + user.as_str().len()));
        self.reached.retain(|_| fits(2));
    }
}

pub(crate) fn wire_age(age: Duration) -> u32 {
    age.as_millis().try_into().unwrap_or(u32::MAX)
}

impl Extension {
    /// What it says, a phrase at a time. The phrases may hold untrusted text.
    pub fn in_words(&self) -> Vec<String> {
        match self {
            Self::Raises(list) if list.raises.is_empty() => vec!["no raise".into()],
            Self::Raises(list) => {
                let live_first = list.raises.iter().filter(|raise| raise.ended.is_none());
                let ended = list.raises.iter().filter(|raise| raise.ended.is_some());
                live_first.chain(ended).map(Raise::to_string).collect()
            }
            Self::RollCall => vec!["roll call of standard radios".into()],
            Self::Alert(status) => {
                let headline = format!("on for {:.1} s, reached {}", status.age.as_secs_f32(), status.reached.len());
                let responders = status.responders.iter().map(|user| format!("{} is coming", user.short()));
                let old = status.location_age_ms.map(|ms| format!("position {} s old", ms / 1000));
                [headline].into_iter().chain(old).chain(responders).collect()
            }
            Self::Responding { .. } => vec!["its sender is coming".into()],
            Self::Private { sender, receiver } => vec![format!("sender: {sender}"), format!("receiver: {receiver}")],
        }
    }
}

impl fmt::Display for Raise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = if self.call_type == CallType::Emergency { "emergency" } else { "peril" };
        let doubt = if self.dating == Dating::Timed { "" } else { "~" };
        write!(f, "{} {kind} {doubt}{:.1} s", self.user.short(), self.age.as_secs_f32())?;
        match &self.ended {
            Some(end) => write!(f, ", ended by {}", end.user.short()),
            None => Ok(()),
        }
    }
}

impl fmt::Display for PrivateRaise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.presses, self.live) {
            (0, _) => f.write_str("no raise"),
            (press, true) => write!(f, "press {press} is live"),
            (press, false) => write!(f, "press {press} is over"),
        }
    }
}
