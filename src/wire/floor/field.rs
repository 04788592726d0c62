//! The fields of a floor control message (TS 24.380 clause 8.2.3).

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use crate::wire::{DecodeError, Ssrc, UserId, app, reader::Reader};

/// One field. It serialises as `{"id", "name", "value"}`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Field {
    /// Larger wins.
    Priority(u8),
    /// Seconds the grantee may talk.
    Duration(u16),
    /// A cause number and a phrase, which may be empty.
    RejectCause(u16, String),
    /// A place in the queue, from 1, and the priority it was queued with.
    QueueInfo(u8, u8),
    /// Who was granted the floor; on-network.
    GrantedParty(UserId),
    /// Whether listeners may ask for the floor; on-network.
    PermissionToRequest(u16),
    /// The sender, or in Granted and Deny the user addressed.
    UserId(UserId),
    /// How many queue entries follow.
    QueueSize(u16),
    /// A message sequence number; on-network.
    SequenceNumber(u16),
    /// A user who is waiting.
    QueuedUserId(UserId),
    /// The Floor Indicator bits.
    Indicator(u16),
    /// The source of the user named next to it.
    Ssrc(Ssrc),
    /// The ID and value of a field that is unknown or ill-formed, and so ignored.
    Unknown(u8, Vec<u8>),
    /// Who sends a Floor Ack: 0 for a participant, 2 for the controlling server; on-network.
    Source(u16),
    /// The subtype that a Floor Ack acknowledges; on-network.
    MessageType(u8),
}

/// Bits of [`Field::Indicator`] (clause 8.2.3.15).
pub(crate) struct Indicator;

impl Indicator {
    pub const NORMAL: u16 = 0x8000;
    pub const BROADCAST: u16 = 0x4000;
    pub const EMERGENCY: u16 = 0x1000;
    pub const IMMINENT_PERIL: u16 = 0x0800;
    pub const QUEUEING: u16 = 0x0400;
}

/// Values of [`Field::RejectCause`] in a server's Floor Deny (clause 8.2.6.2).
pub(crate) struct Denial;

impl Denial {
    pub const ANOTHER_TALKS: u16 = 1;
    pub const ALONE: u16 = 3;
    pub const RECEIVE_ONLY: u16 = 5;
    pub const QUEUE_FULL: u16 = 7;
}

/// The same in a Floor Revoke (clause 8.2.10.2).
pub(crate) struct Revocation;

impl Revocation {
    pub const TOO_LONG: u16 = 2;
    pub const NO_PERMISSION: u16 = 3;
    pub const PREEMPTED: u16 = 4;
}

/// The place in [`Field::QueueInfo`] of a user who is not in the queue.
pub(crate) const NOT_QUEUED: u8 = 254;

/// A waiting user, as Floor Granted hands the queue on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct QueueEntry {
    pub ssrc: Ssrc,
    pub user: UserId,
    pub priority: u8,
}

impl Field {
    fn id(&self) -> u8 {
        self.identity().0
    }

    pub(crate) fn name(&self) -> &'static str {
        self.identity().1
    }

    fn identity(&self) -> (u8, &'static str) {
        match self {
            Self::Priority(_) => (0, "floor_priority"),
            Self::Duration(_) => (1, "duration"),
            Self::RejectCause(..) => (2, "reject_cause"),
            Self::QueueInfo(..) => (3, "queue_info"),
            Self::GrantedParty(_) => (4, "granted_party_identity"),
            Self::PermissionToRequest(_) => (5, "permission_to_request"),
            Self::UserId(_) => (6, "user_id"),
            Self::QueueSize(_) => (7, "queue_size"),
            Self::SequenceNumber(_) => (8, "message_sequence_number"),
            Self::QueuedUserId(_) => (9, "queued_user_id"),
            Self::Source(_) => (10, "source"),
            Self::MessageType(_) => (12, "message_type"),
            Self::Indicator(_) => (13, "floor_indicator"),
            Self::Ssrc(_) => (14, "ssrc"),
            Self::Unknown(id, _) => (*id, "unknown"),
        }
    }

    pub(crate) fn value(&self) -> Value {
        match self {
            Self::Priority(number) | Self::MessageType(number) => json!(number),
            Self::Duration(number)
            | Self::PermissionToRequest(number)
            | Self::QueueSize(number)
            | Self::SequenceNumber(number)
            | Self::Source(number)
            | Self::Indicator(number) => json!(number),
            Self::RejectCause(cause, phrase) if phrase.is_empty() => json!({"cause": cause}),
            Self::RejectCause(cause, phrase) => json!({"cause": cause, "phrase": phrase}),
            Self::QueueInfo(position, priority) => json!({"position": position, "priority": priority}),
            Self::GrantedParty(user) | Self::UserId(user) | Self::QueuedUserId(user) => json!(user),
            Self::Ssrc(ssrc) => json!(ssrc),
            Self::Unknown(_, octets) => json!(hex::encode(octets)),
        }
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let (id, value) = app::read_field(reader)?;
        let field = Self::parse(id, value).unwrap_or_else(|| Self::Unknown(id, value.to_vec()));
        reader.name_last_span(field.name());
        Ok(field)
    }

    fn parse(id: u8, value: &[u8]) -> Option<Self> {
        let user = || str::from_utf8(value).ok().map(UserId::verbatim);
        let number = || value.try_into().ok().map(u16::from_be_bytes);
        Some(match (id, value) {
            (0, &[priority, _]) => Self::Priority(priority),
            (1, _) => Self::Duration(number()?),
            (2, &[high, low, ref phrase @ ..]) => {
                Self::RejectCause(u16::from_be_bytes([high, low]), String::from_utf8_lossy(phrase).into())
            }
            (3, &[position, priority]) => Self::QueueInfo(position, priority),
            (4, [_, ..]) => Self::GrantedParty(user()?),
            (5, _) => Self::PermissionToRequest(number()?),
            (6, [_, ..]) => Self::UserId(user()?),
            (7, _) => Self::QueueSize(number()?),
            (8, _) => Self::SequenceNumber(number()?),
            (9, [_, ..]) => Self::QueuedUserId(user()?),
            (10, _) => Self::Source(number()?),
            (12, &[subtype, _]) => Self::MessageType(subtype),
            (13, _) => Self::Indicator(number()?),
            (14, &[a, b, c, d, _, _]) => Self::Ssrc(Ssrc(u32::from_be_bytes([a, b, c, d]))),
            _ => return None,
        })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let value = match self {
            Self::Priority(number) | Self::MessageType(number) => vec![*number, 0],
            Self::Duration(number)
            | Self::PermissionToRequest(number)
            | Self::QueueSize(number)
            | Self::SequenceNumber(number)
            | Self::Source(number)
            | Self::Indicator(number) => number.to_be_bytes().to_vec(),
            Self::RejectCause(cause, phrase) => [&cause.to_be_bytes(), phrase.as_bytes()].concat(),
            Self::QueueInfo(position, priority) => vec![*position, *priority],
            Self::GrantedParty(user) | Self::UserId(user) | Self::QueuedUserId(user) => user.as_str().into(),
            Self::Ssrc(ssrc) => [&ssrc.0.to_be_bytes()[..], &[0, 0]].concat(),
            Self::Unknown(_, octets) => octets.clone(),
        };
        app::write_field(out, self.id(), value);
    }
}

impl Serialize for Field {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        json!({"id": self.id(), "name": self.name(), "value": self.value()}).serialize(serializer)
    }
}
