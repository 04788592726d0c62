//! A floor control message is one RTCP APP packet (TS 24.380 clause 8.1.2).

use std::time::Duration;

use super::{Field, QueueEntry};
use crate::wire::{
    DecodeError, Ssrc, UserId,
    app::{self, Header},
    reader::Reader,
};

const APP_NAME: &[u8; 4] = b"MCPT";

/// The messages, by subtype (clause 8.2.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// Asks for the floor.
    Request = 0,
    /// Hands the floor to the user named.
    Granted = 1,
    /// Claims an idle floor.
    Taken = 2,
    /// Refuses the user named.
    Deny = 3,
    /// Gives up the floor, or a request for it.
    Release = 4,
    /// Asks for one's place in the queue.
    QueuePositionRequest = 8,
    /// Tells a user their place in the queue.
    QueuePositionInfo = 9,
    /// Says that nobody has the floor; on-network.
    Idle = 5,
    /// Takes the floor back; on-network.
    Revoke = 6,
    /// Acknowledges a message that asked for it; on-network.
    Ack = 10,
}

impl Kind {
    pub(crate) const ON_NETWORK_ONLY: [Self; 3] = [Self::Idle, Self::Revoke, Self::Ack];

    pub(crate) const OFF_NETWORK: [Self; 7] = [
        Self::Request,
        Self::Granted,
        Self::Taken,
        Self::Deny,
        Self::Release,
        Self::QueuePositionRequest,
        Self::QueuePositionInfo,
    ];

    /// The standard's name for the message.
    pub fn name(self) -> &'static str {
        match self {
            Self::Request => "Floor Request",
            Self::Granted => "Floor Granted",
            Self::Taken => "Floor Taken",
            Self::Deny => "Floor Deny",
            Self::Release => "Floor Release",
            Self::QueuePositionRequest => "Floor Queue Position Request",
            Self::QueuePositionInfo => "Floor Queue Position Info",
            Self::Idle => "Floor Idle",
            Self::Revoke => "Floor Revoke",
            Self::Ack => "Floor Ack",
        }
    }

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        Self::OFF_NETWORK.into_iter().chain(Self::ON_NETWORK_ONLY)
    }

    fn from_subtype(subtype: u8) -> Option<Self> {
        // These five ask for a Floor Ack, which exists only on-network.
        let base = if matches!(subtype, 17..=20 | 25) { subtype - 16 } else { subtype };
        Self::OFF_NETWORK.into_iter().find(|&kind| kind as u8 == base)
    }
}

/// One floor control message.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// Which message this is.
    pub kind: Kind,
    /// The sender's source.
    pub ssrc: Ssrc,
    /// The fields, in wire order.
    pub fields: Vec<Field>,
    /// Only on-network.
    pub(crate) wants_ack: bool,
}

macro_rules! first {
    ($message:expr, $pattern:pat => $value:expr) => {
        $message.fields.iter().find_map(|field| if let $pattern = field { Some($value) } else { None })
    };
}

impl Message {
    /// A message with these fields, in this order.
    pub fn new(kind: Kind, ssrc: Ssrc, fields: Vec<Field>) -> Self {
        Self { kind, ssrc, fields, wants_ack: false }
    }

    /// Reads an off-network UDP payload, which may hold several messages. A bad one does not spoil the rest.
    pub fn decode(datagram: &[u8]) -> Vec<Result<Self, DecodeError>> {
        app::split(datagram).into_iter().map(|octets| Self::read(&mut Reader::new(octets))).collect()
    }

    /// The UDP payload.
    pub fn encode(&self) -> Vec<u8> {
        let mut fields = Vec::new();
        for field in &self.fields {
            field.write(&mut fields);
        }
        app::packet(self.subtype(), self.ssrc, APP_NAME, &fields)
    }

    pub(in crate::wire) fn read(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let header = Header::read(reader, APP_NAME)?;
        let subtype = header.subtype;
        let kind =
            Kind::from_subtype(subtype).ok_or_else(|| DecodeError::Foreign(format!("floor subtype {subtype}")))?;
        let message = Self::read_fields(reader, kind, &header)?;
        message.user().ok_or(DecodeError::Missing("user_id"))?;
        Ok(message)
    }

    /// Between a client and a server no message need name a user.
    pub(in crate::wire) fn read_on_network(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let header = Header::read(reader, APP_NAME)?;
        let kind = Kind::all().find(|&kind| kind as u8 == header.kind());
        let kind = kind.ok_or(DecodeError::Reserved("the floor subtype", header.subtype))?;
        Ok(Self { wants_ack: header.wants_ack(), ..Self::read_fields(reader, kind, &header)? })
    }

    fn read_fields(reader: &mut Reader<'_>, kind: Kind, header: &Header) -> Result<Self, DecodeError> {
        let mut message = Self::new(kind, header.ssrc, Vec::new());
        while reader.peek().is_some() {
            message.fields.push(Field::read(reader)?);
        }
        header.check_length(reader)?;
        Ok(message)
    }

    pub(in crate::wire) fn subtype(&self) -> u8 {
        self.kind as u8 + if self.wants_ack { app::WANTS_ACK } else { 0 }
    }

    /// Whom the message is about. Sources disagree on Queue Position Info, so Queued User ID
    /// counts there if present, and User ID otherwise.
    pub(crate) fn user(&self) -> Option<&UserId> {
        let queued = first!(self, Field::QueuedUserId(user) => user);
        queued.filter(|_| self.kind == Kind::QueuePositionInfo).or(first!(self, Field::UserId(user) => user))
    }

    /// Who sent the message, where it says.
    pub(crate) fn sender(&self) -> Option<&UserId> {
        self.user().filter(|_| match self.kind {
            Kind::Request | Kind::Taken | Kind::Release | Kind::QueuePositionRequest => true,
            Kind::Granted | Kind::Deny | Kind::QueuePositionInfo | Kind::Idle | Kind::Revoke | Kind::Ack => false,
        })
    }

    /// The source of the taker or grantee.
    pub(crate) fn subject_ssrc(&self) -> Ssrc {
        let mut before_queue = self.fields.iter().take_while(|field| !matches!(field, Field::QueueSize(_)));
        before_queue
            .find_map(|field| if let Field::Ssrc(ssrc) = field { Some(*ssrc) } else { None })
            .unwrap_or(self.ssrc)
    }

    pub(crate) fn granted_party(&self) -> Option<&UserId> {
        first!(self, Field::GrantedParty(user) => user)
    }

    /// The source that a server says the talker's speech has.
    pub(crate) fn speech_ssrc(&self) -> Option<Ssrc> {
        first!(self, Field::Ssrc(ssrc) => *ssrc)
    }

    pub(crate) fn duration(&self) -> Option<Duration> {
        first!(self, Field::Duration(seconds) => Duration::from_secs((*seconds).into()))
    }

    pub(crate) fn sequence_number(&self) -> Option<u16> {
        first!(self, Field::SequenceNumber(number) => *number)
    }

    pub(crate) fn priority(&self) -> u8 {
        first!(self, Field::Priority(priority) => *priority).unwrap_or(0)
    }

    pub(crate) fn indicates(&self, bit: u16) -> bool {
        first!(self, Field::Indicator(bits) => bits & bit != 0).unwrap_or(false)
    }

    pub(crate) fn reject_cause(&self) -> Option<u16> {
        first!(self, Field::RejectCause(cause, _) => *cause)
    }

    pub(crate) fn queue_position(&self) -> Option<u8> {
        first!(self, Field::QueueInfo(position, _) => *position)
    }

    pub(crate) fn queue(&self) -> impl Iterator<Item = QueueEntry> {
        self.fields.windows(3).filter_map(|entry| match entry {
            &[Field::Ssrc(ssrc), Field::QueuedUserId(ref user), Field::QueueInfo(_, priority)] => {
                Some(QueueEntry { ssrc, user: user.clone(), priority })
            }
            _ => None,
        })
    }
}
