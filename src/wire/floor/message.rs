//! A floor control message is one RTCP APP packet (TS 24.380 clause 8.1.2).

use super::{Field, QueueEntry};
use crate::wire::{DecodeError, Ssrc, UserId, reader::Reader};

const VERSION_2: u8 = 0x80;
const RTCP_APP: u8 = 204;
const APP_NAME: &[u8] = b"MCPT";

/// The seven messages used off-network, by subtype (clause 8.2.2).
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
}

impl Kind {
    pub(crate) const ALL: [Self; 7] = [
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
        }
    }

    fn from_subtype(subtype: u8) -> Option<Self> {
        // These five ask for a Floor Ack, which exists only on-network.
        let base = if matches!(subtype, 17..=20 | 25) { subtype - 16 } else { subtype };
        Self::ALL.into_iter().find(|&kind| kind as u8 == base)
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
}

macro_rules! first {
    ($message:expr, $pattern:pat => $value:expr) => {
        $message.fields.iter().find_map(|field| if let $pattern = field { Some($value) } else { None })
    };
}

impl Message {
    /// A message with these fields, in this order.
    pub fn new(kind: Kind, ssrc: Ssrc, fields: Vec<Field>) -> Self {
        Self { kind, ssrc, fields }
    }

    /// Reads a UDP payload, which may hold several messages. A bad one does not spoil the rest.
    pub fn decode(datagram: &[u8]) -> Vec<Result<Self, DecodeError>> {
        Self::split(datagram).into_iter().map(|octets| Self::read(&mut Reader::new(octets))).collect()
    }

    /// The UDP payload.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = vec![VERSION_2 + self.kind as u8, RTCP_APP, 0, 0];
        out.extend(self.ssrc.0.to_be_bytes());
        out.extend(APP_NAME);
        for field in &self.fields {
            field.write(&mut out);
        }
        let words = (out.len() / 4 - 1) as u16;
        out[2..4].copy_from_slice(&words.to_be_bytes());
        out
    }

    /// Cuts at each length word. Whatever cannot be framed is the last piece.
    pub(in crate::wire) fn split(mut datagram: &[u8]) -> Vec<&[u8]> {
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

    pub(in crate::wire) fn read(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let first = reader.u8("subtype")?;
        if first >> 6 != 2 {
            return Err(DecodeError::Header(format!("RTCP version {} is not 2", first >> 6)));
        }
        let packet_type = reader.u8("packet_type")?;
        if packet_type != RTCP_APP {
            return Err(DecodeError::Header(format!("RTCP packet type {packet_type} is not APP (204)")));
        }
        let needed = octets(reader.u16("length")?);
        let ssrc = Ssrc(reader.number("sender_ssrc", 4)? as u32);
        if reader.take("name", 4)? != APP_NAME {
            return Err(DecodeError::Header("the RTCP APP name is not MCPT".into()));
        }
        let subtype = first & 0x1f;
        let kind =
            Kind::from_subtype(subtype).ok_or_else(|| DecodeError::Foreign(format!("floor subtype {subtype}")))?;
        let mut message = Self::new(kind, ssrc, Vec::new());
        while reader.peek().is_some() {
            message.fields.push(Field::read(reader)?);
        }
        let left = reader.spans.last().map_or(0, |span| span.octets.end);
        if left != needed {
            return Err(DecodeError::Truncated { field: "the message", needed, left });
        }
        message.user().ok_or(DecodeError::Missing("user_id"))?;
        Ok(message)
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
            Kind::Granted | Kind::Deny | Kind::QueuePositionInfo => false,
        })
    }

    /// The source of the taker or grantee.
    pub(crate) fn subject_ssrc(&self) -> Ssrc {
        let mut before_queue = self.fields.iter().take_while(|field| !matches!(field, Field::QueueSize(_)));
        before_queue
            .find_map(|field| if let Field::Ssrc(ssrc) = field { Some(*ssrc) } else { None })
            .unwrap_or(self.ssrc)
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

/// RTCP gives a packet's size in words, less one.
fn octets(length_word: u16) -> usize {
    (usize::from(length_word) + 1) * 4
}
