//! Pre-established session call control: TS 24.380 clause 8.3. It shares the floor port and its framing.

use serde_json::{Value, json};

use super::{
    DecodeError, GroupId, Ssrc, UserId,
    app::{self, Header},
    reader::Reader,
};

pub(super) const APP_NAME: &[u8; 4] = b"MCPC";

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::FromRepr, strum::VariantArray)]
#[repr(u8)]
pub(crate) enum Kind {
    Connect = 0,
    Disconnect = 1,
    Acknowledgement = 2,
}

/// What an Acknowledgement says of a Connect.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Reason(pub u16);

impl Reason {
    pub const ACCEPTED: Self = Self(0);
    pub const BUSY: Self = Self(1);
    pub const NOT_ACCEPTED: Self = Self(2);
}

/// Names one call.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct SessionIdentity {
    pub kind: u8,
    pub uri: String,
}

impl SessionIdentity {
    pub const PRIVATE: u8 = 1;
    pub const PREARRANGED: u8 = 3;
    pub const CHAT: u8 = 4;
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Field {
    /// Which `m=` lines carry speech and floor control, counted from 1.
    MediaStreams(u8, u8),
    Session(SessionIdentity),
    Warning(String),
    Group(GroupId),
    AnswerState(u16),
    InvitingUser(UserId),
    Reason(Reason),
    Cause(u16),
    Unknown(u8, Vec<u8>),
}

impl Field {
    fn parse(id: u8, value: &[u8]) -> Option<Self> {
        let text = |octets| str::from_utf8(octets).ok().filter(|text| !text.is_empty());
        let number = || value.try_into().ok().map(u16::from_be_bytes);
        Some(match (id, value) {
            (0, &[speech, control]) => Self::MediaStreams(speech, control),
            (1, &[kind, ref uri @ ..]) => Self::Session(SessionIdentity { kind, uri: text(uri)?.into() }),
            (2, _) => Self::Warning(text(value)?.into()),
            (3, _) => Self::Group(GroupId::verbatim(text(value)?)),
            (4, _) => Self::AnswerState(number()?),
            (5, _) => Self::InvitingUser(UserId::verbatim(text(value)?)),
            (6, _) => Self::Reason(Reason(number()?)),
            (7, _) => Self::Cause(number()?),
            _ => return None,
        })
    }

    /// Its ID, its name, and its value for the trace.
    fn describe(&self) -> (u8, &'static str, Value) {
        match self {
            Self::MediaStreams(speech, control) => (0, "media_streams", json!({"speech": speech, "control": control})),
            Self::Session(it) => (1, "session_identity", json!({"type": it.kind, "uri": it.uri})),
            Self::Warning(text) => (2, "warning_text", json!(text)),
            Self::Group(group) => (3, "group_identity", json!(group)),
            Self::AnswerState(state) => (4, "answer_state", json!(state)),
            Self::InvitingUser(user) => (5, "inviting_user", json!(user)),
            Self::Reason(Reason(code)) => (6, "reason_code", json!(code)),
            Self::Cause(cause) => (7, "reason_cause", json!(cause)),
            Self::Unknown(id, octets) => (*id, "unknown", json!(hex::encode(octets))),
        }
    }

    fn octets(&self) -> Vec<u8> {
        match self {
            Self::MediaStreams(speech, control) => vec![*speech, *control],
            Self::Session(it) => [&[it.kind], it.uri.as_bytes()].concat(),
            Self::Warning(text) => text.as_bytes().into(),
            Self::Group(group) => group.as_str().into(),
            Self::InvitingUser(user) => user.as_str().into(),
            Self::AnswerState(number) | Self::Reason(Reason(number)) | Self::Cause(number) => {
                number.to_be_bytes().into()
            }
            Self::Unknown(_, octets) => octets.clone(),
        }
    }
}

/// A Connect, a Disconnect or an Acknowledgement.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    pub(crate) kind: Kind,
    pub(crate) wants_ack: bool,
    pub(crate) ssrc: Ssrc,
    pub(crate) fields: Vec<Field>,
}

impl Message {
    /// The standard's name for the message.
    pub fn name(&self) -> &'static str {
        self.kind.into()
    }

    /// The UDP payload.
    pub fn encode(&self) -> Vec<u8> {
        let mut fields = Vec::new();
        for field in &self.fields {
            app::write_field(&mut fields, field.describe().0, field.octets());
        }
        app::packet(self.subtype(), self.ssrc, APP_NAME, &fields)
    }

    pub(super) fn subtype(&self) -> u8 {
        self.kind as u8 + if self.wants_ack { app::WANTS_ACK } else { 0 }
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let header = Header::read(reader, APP_NAME)?;
        let kind = Kind::from_repr(header.kind()).ok_or(DecodeError::Reserved("the MCPC subtype", header.subtype))?;
        let mut fields = Vec::new();
        while reader.peek().is_some() {
            let (id, value) = app::read_field(reader)?;
            let field = Field::parse(id, value).unwrap_or_else(|| Field::Unknown(id, value.into()));
            reader.name_last_span(field.describe().1);
            fields.push(field);
        }
        header.check_length(reader)?;
        Ok(Self { kind, wants_ack: header.wants_ack(), ssrc: header.ssrc, fields })
    }

    /// Each field's ID, name and value.
    pub(super) fn described(&self) -> impl Iterator<Item = (u8, &'static str, Value)> {
        self.fields.iter().map(Field::describe)
    }

    pub(crate) fn session(&self) -> Option<&SessionIdentity> {
        self.fields.iter().find_map(|field| if let Field::Session(it) = field { Some(it) } else { None })
    }

    pub(crate) fn group(&self) -> Option<&GroupId> {
        self.fields.iter().find_map(|field| if let Field::Group(it) = field { Some(it) } else { None })
    }

    pub(crate) fn inviting_user(&self) -> Option<&UserId> {
        self.fields.iter().find_map(|field| if let Field::InvitingUser(it) = field { Some(it) } else { None })
    }

    pub(crate) fn reason(&self) -> Option<Reason> {
        self.fields.iter().find_map(|field| if let Field::Reason(it) = field { Some(*it) } else { None })
    }
}
