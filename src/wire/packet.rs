//! Any datagram, read according to the port it came in on.

use std::sync::Arc;

use serde::{Serialize, Serializer, ser::SerializeMap};
use serde_json::{Value, json};
use strum::VariantArray;

use super::{
    DecodeError, Notes, Span, UserId, app, floor, mcpc,
    monp::{
        IeiBase,
        extension::Extension,
        {self},
    },
    reader::Reader,
    rtcp::{self, Report},
    rtp::Rtp,
    sip,
};

/// What a port carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Channel {
    Monp,
    Sip,
    Speech,
    Floor,
    /// Floor control with a server, and the control of a pre-established session.
    Control,
    Reports,
}

/// A signalling message. It serialises as `message`, `fields`, and for floor control `ssrc`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Signal {
    /// Off-network call control.
    Monp(monp::Message),
    /// Off-network floor control.
    Floor(floor::Message),
    /// On-network call control.
    Sip(sip::Message),
    /// Floor control between a client and a server.
    ServerFloor(floor::Message),
    /// The control of calls within a pre-established session.
    Mcpc(mcpc::Message),
}

impl Signal {
    /// The standard's name for the message.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Monp(message) => message.name(),
            Self::Floor(message) | Self::ServerFloor(message) => message.kind.name(),
            Self::Sip(message) => message.name(),
            Self::Mcpc(message) => message.name(),
        }
    }

    pub(crate) fn names() -> impl Iterator<Item = &'static str> {
        let of_floors = floor::Kind::all().map(floor::Kind::name);
        let of_sessions = mcpc::Kind::VARIANTS.iter().map(Into::into);
        monp::Message::NAMES.iter().copied().chain(of_floors).chain(of_sessions).chain(sip::Message::names())
    }

    pub(crate) fn channel(&self) -> Channel {
        match self {
            Self::Monp(_) => Channel::Monp,
            Self::Floor(_) => Channel::Floor,
            Self::Sip(_) => Channel::Sip,
            Self::ServerFloor(_) | Self::Mcpc(_) => Channel::Control,
        }
    }

    pub(crate) fn encode(&self, base: IeiBase) -> Vec<u8> {
        match self {
            Self::Monp(message) => message.encode_in(base),
            Self::Floor(message) | Self::ServerFloor(message) => message.encode(),
            Self::Sip(message) => message.encode(),
            Self::Mcpc(message) => message.encode(),
        }
    }

    pub(crate) fn sender(&self) -> Option<&UserId> {
        match self {
            Self::Monp(message) => message.sender(),
            Self::Floor(message) => message.sender(),
            Self::Sip(_) | Self::ServerFloor(_) | Self::Mcpc(_) => None,
        }
    }

    /// As events tell of it, with these octets or with ones that hold no secret. `None` for an OPTIONS
    /// or its answer, which come every few seconds and would bury the rest.
    pub(crate) fn for_trace(self: &Arc<Self>, octets: &[u8]) -> Option<(Arc<Self>, Arc<[u8]>)> {
        let Self::Sip(message) = &**self else { return Some((self.clone(), octets.into())) };
        if message.method() == sip::Method::Options {
            return None;
        }
        Some(match message.redacted() {
            Some(redacted) => (Arc::new(Self::Sip(redacted.clone())), redacted.encode().into()),
            None => (self.clone(), octets.into()),
        })
    }

    pub(super) fn location(&self) -> Option<&super::Location> {
        match self {
            Self::Monp(monp::Message::Alert(alert)) => alert.user_location.as_ref(),
            Self::Monp(monp::Message::PrivateSetup(setup)) => setup.user_location.as_ref(),
            _ => None,
        }
    }

    /// The name and the few values that tell one message of a kind from the next.
    pub(crate) fn summary(&self) -> String {
        use monp::Message::{Announcement, EmergencyEnd, ImminentPerilEnd, PrivateReject, PrivateSetup};
        let detail = match self {
            Self::Monp(Announcement(it)) => {
                format!(
                    " {} {:?} by {} at {}",
                    it.call_id,
                    it.call_type,
                    it.last_change_user_id.short(),
                    it.last_change_time
                )
            }
            Self::Monp(EmergencyEnd(it) | ImminentPerilEnd(it)) => {
                format!(" {} by {} at {}", it.call_id, it.last_change_user_id.short(), it.last_change_time)
            }
            Self::Monp(monp::Message::Alert(it)) => {
                let place = self.location().map(|location| format!(" at {}", location.in_words()));
                format!(" by {}{}", it.originating_user_id.short(), place.unwrap_or_default())
            }
            Self::Monp(PrivateSetup(it)) => format!(" {:?} {:?}", it.call_type, it.commencement_mode),
            Self::Monp(PrivateReject(it)) => format!(" {:?}", it.reason),
            Self::Floor(it) if it.sender().is_none() => {
                it.user().map(|user| format!(" for {}", user.short())).unwrap_or_default()
            }
            Self::Sip(it) => return it.summary(),
            Self::ServerFloor(it) => {
                let talker = it.granted_party().map(|user| format!(" by {}", user.short()));
                talker.or_else(|| it.reject_cause().map(|cause| format!(" cause {cause}"))).unwrap_or_default()
            }
            Self::Mcpc(it) => it.reason().map(|reason| format!(" reason {}", reason.0)).unwrap_or_default(),
            _ => String::new(),
        };
        match self.extension() {
            Some(extension) => format!("{}{detail} [{}]", self.name(), extension.in_words().join("; ")),
            None => format!("{}{detail}", self.name()),
        }
    }

    pub(super) fn extension(&self) -> Option<&Extension> {
        match self {
            Self::Monp(message) => message.extension(),
            _ => None,
        }
    }

    /// Each field's name and value, in wire order.
    pub(crate) fn fields(&self) -> Vec<(String, Value)> {
        match self {
            Self::Monp(message) => json!(message)
                .as_object()
                .into_iter()
                .flatten()
                .map(|(name, value)| (name.clone(), value.clone()))
                .collect(),
            Self::Floor(message) | Self::ServerFloor(message) => {
                message.fields.iter().map(|field| (field.name().into(), field.value())).collect()
            }
            Self::Sip(message) => message.fields(),
            Self::Mcpc(message) => message.described().map(|(_, name, value)| (name.into(), value)).collect(),
        }
    }
}

impl Serialize for Signal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("message", self.name())?;
        match self {
            Self::Monp(message) => {
                map.serialize_entry("type", &message.code())?;
                map.serialize_entry("fields", message)?;
            }
            Self::Sip(message) => {
                map.serialize_entry("fields", &Value::Object(message.fields().into_iter().collect()))?
            }
            Self::Mcpc(message) => {
                let fields =
                    message.described().map(|(id, name, value)| json!({"id": id, "name": name, "value": value}));
                map.serialize_entry("subtype", &message.subtype())?;
                map.serialize_entry("ssrc", &message.ssrc)?;
                map.serialize_entry("fields", &fields.collect::<Vec<_>>())?;
            }
            Self::Floor(message) | Self::ServerFloor(message) => {
                map.serialize_entry("subtype", &message.subtype())?;
                map.serialize_entry("ssrc", &message.ssrc)?;
                map.serialize_entry("fields", &message.fields)?;
            }
        }
        map.end()
    }
}

#[derive(Debug, Clone)]
pub(crate) enum Body {
    Signal(Arc<Signal>),
    Speech(Arc<Rtp>),
    Report(Report),
}

impl From<Signal> for Body {
    fn from(signal: Signal) -> Self {
        Self::Signal(Arc::new(signal))
    }
}

impl Body {
    /// The message, if it is one of call control.
    pub fn call_control(&self) -> Option<&monp::Message> {
        let Self::Signal(signal) = self else { return None };
        let Signal::Monp(message) = &**signal else { return None };
        Some(message)
    }

    pub fn sip(&self) -> Option<&sip::Message> {
        let Self::Signal(signal) = self else { return None };
        let Signal::Sip(message) = &**signal else { return None };
        Some(message)
    }

    /// The standard's name for a signalling message, or else `RTP` or `RTCP`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Signal(signal) => signal.name(),
            Self::Speech(_) => "RTP",
            Self::Report(_) => "RTCP",
        }
    }

    pub fn channel(&self) -> Channel {
        match self {
            Self::Signal(signal) => signal.channel(),
            Self::Speech(_) => Channel::Speech,
            Self::Report(_) => Channel::Reports,
        }
    }

    pub fn encode(&self, base: IeiBase) -> Vec<u8> {
        match self {
            Self::Signal(signal) => signal.encode(base),
            Self::Speech(rtp) => rtp.encode(),
            Self::Report(report) => report.encode(),
        }
    }
}

/// One decoded message, with what a tester needs to see how it was read.
#[derive(Debug, Clone)]
pub(crate) struct Packet {
    pub body: Body,
    /// What was odd about its framing.
    framing: Notes,
    pub spans: Vec<Span>,
    /// The octets of a signalling message.
    pub octets: Arc<[u8]>,
}

impl Packet {
    /// One result for each message in the datagram, and always at least one.
    pub fn decode(channel: Channel, datagram: &[u8]) -> Vec<Result<Self, DecodeError>> {
        let plain = |body| Self { body, framing: Notes::default(), spans: Vec::new(), octets: Arc::default() };
        match channel {
            Channel::Monp => {
                vec![Self::signal(datagram, |reader, notes| monp::Message::read(reader, notes).map(Signal::Monp))]
            }
            Channel::Floor => app::split(datagram)
                .into_iter()
                .map(|octets| Self::signal(octets, |reader, _| floor::Message::read(reader).map(Signal::Floor)))
                .collect(),
            Channel::Sip => vec![Self::signal(datagram, |_, _| sip::Message::decode(datagram).map(Signal::Sip))],
            Channel::Control => app::split(datagram).into_iter().map(Self::control).collect(),
            Channel::Speech if !rtcp::is_rtcp(datagram) => {
                vec![Rtp::decode(datagram).map(|rtp| plain(Body::Speech(Arc::new(rtp))))]
            }
            Channel::Speech | Channel::Reports => {
                vec![Report::decode(datagram).map(|report| plain(Body::Report(report)))]
            }
        }
    }

    /// Whether it makes sense only between a client and a server. A plain Floor Request or Floor Release
    /// of theirs is just like an off-network one that lacks its User ID.
    pub fn is_surely_on_network(datagram: &[u8]) -> bool {
        let is_theirs = |packet: &Self| match &packet.body {
            Body::Signal(signal) if let Signal::ServerFloor(message) = &**signal => {
                let is_plain = floor::Kind::OFF_NETWORK.contains(&message.kind)
                    && !message.wants_ack
                    && message.granted_party().is_none();
                message.user().is_none() && !is_plain
            }
            _ => true,
        };
        Self::decode(Channel::Control, datagram).first().is_some_and(|first| first.as_ref().is_ok_and(is_theirs))
    }

    fn control(octets: &[u8]) -> Result<Self, DecodeError> {
        Self::signal(octets, |reader, _| match app::name_in(octets) {
            Some(name) if name == mcpc::APP_NAME => mcpc::Message::read(reader).map(Signal::Mcpc),
            _ => floor::Message::read_on_network(reader).map(Signal::ServerFloor),
        })
    }

    fn signal(
        octets: &[u8],
        read: impl FnOnce(&mut Reader<'_>, &mut Notes) -> Result<Signal, DecodeError>,
    ) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(octets);
        let mut framing = Notes::default();
        let body = Body::Signal(Arc::new(read(&mut reader, &mut framing)?));
        Ok(Self { body, framing, spans: reader.spans, octets: octets.into() })
    }

    /// Whatever was odd but tolerable.
    pub fn notes(&self) -> Notes {
        let mut notes = self.framing.clone();
        if let Body::Signal(signal) = &self.body {
            match &**signal {
                Signal::Monp(message) => message.note_values(&mut notes),
                Signal::Floor(message) => message.note_values(&self.octets, &mut notes),
                Signal::Sip(_) | Signal::ServerFloor(_) | Signal::Mcpc(_) => {}
            }
        }
        notes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn signal(channel: Channel, spaced_hex: &str) -> Arc<Signal> {
        let octets = hex::decode(spaced_hex.replace(' ', "")).unwrap();
        let body = Packet::decode(channel, &octets).remove(0).unwrap().body;
        assert_eq!((body.channel(), body.encode(IeiBase::Hex)), (channel, octets));
        let Body::Signal(signal) = body else { panic!("{body:?}") };
        signal
    }

    #[test]
    fn a_summary_tells_one_message_of_a_kind_from_the_next() {
        for (channel, hex, summary) in [
            (Channel::Monp, "01 000167", "GROUP CALL PROBE"),
            (
                Channel::Monp,
                "02 0007 03 2710 0000000002 0000000003 000167 000173 00016f 000163",
                "GROUP CALL ANNOUNCEMENT 0x0007 Emergency by c at 00:00:03",
            ),
            (
                Channel::Monp,
                "04 0007 0000000009 000163 000167 00016f",
                "GROUP CALL EMERGENCY END 0x0007 by c at 00:00:09",
            ),
            (Channel::Monp, "08 0007 01 05 000161 000162 000173", "PRIVATE CALL SETUP REQUEST Private Manual"),
            (Channel::Monp, "0b 0007 02 000161 000162", "PRIVATE CALL REJECT Busy"),
            (Channel::Floor, "80cc0003 00000007 4d435054 06026d65", "Floor Request"),
            (Channel::Floor, "83cc0003 00000007 4d435054 06026d65", "Floor Deny for me"),
        ] {
            assert_eq!(signal(channel, hex).summary(), summary);
        }
    }

    #[test]
    fn a_signal_serialises_with_its_name_and_number() {
        assert_eq!(
            json!(signal(Channel::Monp, "01 000167")),
            json!({"message": "GROUP CALL PROBE", "type": 1, "fields": {"group_id": "g"}})
        );
        assert_eq!(
            json!(signal(Channel::Floor, "84cc0003 00000007 4d435054 06026d65")),
            json!({"message": "Floor Release", "subtype": 4, "ssrc": 7,
                "fields": [{"id": 6, "name": "user_id", "value": "me"}]})
        );
    }
}
