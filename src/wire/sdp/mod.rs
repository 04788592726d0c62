//! The session description of a call: one speech stream and one floor control channel
//! (TS 24.379 clause 10.2.1.1.2).

mod lines;
mod read;
#[cfg(test)]
mod tests;
mod write;

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

pub(crate) use read::{Cast, notes_on, streams};
use thiserror::Error;

use super::{Channel, Ssrc, monp};

const QUEUEING: &str = "mc_queueing";
const PRIORITY: &str = "mc_priority";
const IMPLICIT_REQUEST: &str = "mc_implicit_request";
const GRANTED: &str = "mc_granted";
const FLOOR_SSRC: &str = "mc_floor_ssrc";

/// One way in which speech may be coded: an `rtpmap` line, and its `fmtp` line.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Format {
    pub payload_type: u8,
    /// Empty if nothing describes the payload type.
    pub encoding: String,
    pub clock_rate: u32,
    pub channels: Option<u8>,
    pub parameters: String,
    /// The stream's `a=maxptime`.
    pub longest_packet: Option<Duration>,
}

impl Format {
    /// The value of an `fmtp` parameter, which is empty if it is only named.
    pub fn parameter(&self, name: &str) -> Option<&str> {
        let mut pairs = self.parameters.split(';').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        pairs.find(|(key, _)| key.trim().eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
    }

    /// Key presses (RFC 4733) and comfort noise (RFC 3389) share the stream, and are not speech.
    pub fn is_speech(&self) -> bool {
        !["telephone-event", "tone", "CN"].iter().any(|other| self.encoding.eq_ignore_ascii_case(other))
    }
}

/// Why a session description is of no use.
#[derive(Debug, Clone, PartialEq, Eq, Error)]
pub(crate) enum SdpError {
    #[error("the SDP cannot be read: it does not begin with v=0")]
    NotSdp,
    #[error("the SDP has no speech stream")]
    NoSpeech,
    #[error("the SDP has no IP address")]
    NoAddress,
    #[error("the SDP puts media on the call control port")]
    OnCallControlPort,
    #[error("the SDP's address {0} is not multicast")]
    NotMulticast(IpAddr),
    #[error("the SDP's address {0} is not that of one machine")]
    NotUnicast(IpAddr),
    #[error("the SDP has no floor control")]
    NoFloorControl,
}

/// One `m=` section. An answer has the same ones as its offer, in the same order (RFC 3264 clause 6).
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Section {
    Speech,
    Floor,
    Unused { media: String, transport: String, format: String },
}

/// What the floor control line says between a client and a server, besides queueing (TS 24.380 clause 14).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct FloorOptions {
    /// The highest priority that a request may have.
    pub priority: Option<u8>,
    /// The offer itself asks for the floor.
    pub implicit_request: bool,
    /// The answer itself grants it.
    pub granted: bool,
    /// The SSRC that floor messages to this end are to bear.
    pub ssrc: Option<Ssrc>,
}

/// Where a call's media goes, and in what form.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Description {
    pub address: IpAddr,
    pub speech_port: u16,
    /// An odd port that the SDP gave for speech. RFC 3550 clause 11 says to use the even one below
    /// it, but some radios take it as it stands, so speech goes to both.
    pub literal_port: Option<u16>,
    pub reports: SocketAddr,
    /// A private call may go without floor control.
    pub floor: Option<SocketAddr>,
    /// In order of preference.
    pub formats: Vec<Format>,
    /// Whether the transport is SRTP, as the SDP has it.
    pub is_secure: bool,
    pub queueing: bool,
    pub floor_options: FloorOptions,
    pub sections: Vec<Section>,
}

impl Description {
    /// Speech, reports and floor control on three ports in a row.
    pub fn consecutive(address: IpAddr, speech_port: u16, queueing: bool) -> Self {
        Self {
            address,
            speech_port,
            literal_port: None,
            reports: (address, speech_port + 1).into(),
            floor: Some((address, speech_port + 2).into()),
            formats: Vec::new(),
            is_secure: false,
            queueing,
            floor_options: FloorOptions::default(),
            sections: vec![Section::Speech, Section::Floor],
        }
    }

    /// The same ports on another address.
    pub fn moved_to(&self, address: IpAddr) -> Self {
        let moved = |endpoint: SocketAddr| SocketAddr::new(address, endpoint.port());
        Self { address, reports: moved(self.reports), floor: self.floor.map(moved), ..self.clone() }
    }

    pub fn offering(self, format: Format) -> Self {
        Self { formats: vec![format], ..self }
    }

    pub fn endpoint(&self, channel: Channel) -> Option<SocketAddr> {
        match channel {
            Channel::Monp => Some((self.address, monp::PORT).into()),
            Channel::Speech => Some((self.address, self.speech_port).into()),
            Channel::Reports => Some(self.reports),
            Channel::Floor | Channel::Control => self.floor,
            Channel::Sip => None,
        }
    }

    /// With an odd speech port as it stands. Between a client and a server, the port below may be another call's.
    pub fn taken_literally(mut self) -> Self {
        if let Some(odd) = self.literal_port.take() {
            self.speech_port = odd;
            self.reports.set_port(odd.saturating_add(1));
        }
        self
    }

    pub fn speech_endpoints(&self) -> impl Iterator<Item = SocketAddr> + use<> {
        let address = self.address;
        [self.speech_port].into_iter().chain(self.literal_port).map(move |port| (address, port).into())
    }

    pub fn carries(&self, channel: Channel, to: SocketAddr) -> bool {
        match channel {
            Channel::Speech => self.speech_endpoints().any(|endpoint| endpoint == to),
            _ => self.endpoint(channel) == Some(to),
        }
    }

    /// What to listen on. Reports that share a port with speech come in with it.
    pub fn media_endpoints(&self) -> impl Iterator<Item = (Channel, SocketAddr)> + use<> {
        let speech = self.speech_endpoints().map(|endpoint| (Channel::Speech, endpoint));
        let floor = self.floor.map(|endpoint| (Channel::Floor, endpoint));
        let reports = (!self.carries(Channel::Speech, self.reports)).then_some((Channel::Reports, self.reports));
        speech.chain(floor).chain(reports)
    }

    pub fn has_address(&self, address: IpAddr) -> bool {
        self.media_endpoints().any(|(_, endpoint)| endpoint.ip() == address)
    }
}
