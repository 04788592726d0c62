//! The session description of a call: one speech stream and one floor control channel
//! (TS 24.379 clause 10.2.1.1.2).

use std::net::{IpAddr, SocketAddr};

use sdp_types::{Connection, Media, MediaType, Origin, Session, TransportProto};
use thiserror::Error;

use super::{Channel, monp};

const QUEUEING: &str = "mc_queueing";

/// RTP has seven bits for it.
const HIGHEST_PAYLOAD_TYPE: u8 = 127;

/// A forged SDP could list thousands.
const MOST_FORMATS: usize = 32;

/// One way in which speech may be coded: an `rtpmap` line, and its `fmtp` line.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Format {
    pub payload_type: u8,
    pub encoding: String,
    pub clock_rate: u32,
    pub channels: Option<u8>,
    pub parameters: String,
}

/// Why a session description is of no use.
#[derive(Debug, Clone, PartialEq, Eq, Error)]
pub(crate) enum SdpError {
    #[error("the SDP cannot be read: {0}")]
    Syntax(String),
    #[error("the SDP has no speech stream")]
    NoSpeech,
    #[error("the SDP has no IP address")]
    NoAddress,
    #[error("the SDP puts media on the call control port")]
    OnCallControlPort,
    #[error("the SDP's address {0} is not multicast")]
    NotMulticast(IpAddr),
    #[error("the SDP has no floor control")]
    NoFloorControl,
}

/// Where a call's media goes, and in what form.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Description {
    pub address: IpAddr,
    pub speech_port: u16,
    pub reports_port: u16,
    /// A private call may go without floor control.
    pub floor_port: Option<u16>,
    /// In order of preference.
    pub formats: Vec<Format>,
    pub queueing: bool,
}

impl Description {
    /// Speech, reports and floor control on three ports in a row.
    pub fn consecutive(address: IpAddr, speech_port: u16, queueing: bool) -> Self {
        Self {
            address,
            speech_port,
            reports_port: speech_port + 1,
            floor_port: Some(speech_port + 2),
            formats: Vec::new(),
            queueing,
        }
    }

    pub fn offering(self, format: Format) -> Self {
        Self { formats: vec![format], ..self }
    }

    pub fn endpoint(&self, channel: Channel) -> Option<SocketAddr> {
        let port = match channel {
            Channel::Monp => monp::PORT,
            Channel::Speech => self.speech_port,
            Channel::Reports => self.reports_port,
            Channel::Floor => self.floor_port?,
        };
        Some(SocketAddr::new(self.address, port))
    }

    pub fn media_endpoints(&self) -> impl Iterator<Item = (Channel, SocketAddr)> {
        Channel::MEDIA.into_iter().filter_map(|channel| Some((channel, self.endpoint(channel)?)))
    }

    pub fn parse(text: &str) -> Result<Self, SdpError> {
        let session = Session::parse(text.as_bytes()).map_err(|error| SdpError::Syntax(error.to_string()))?;
        let stream = |kind: &str| session.medias.iter().find(|media| media.media == kind && media.port != 0);
        let speech = stream("audio").ok_or(SdpError::NoSpeech)?;
        let floor = stream("application").filter(|media| media.fmt.eq_ignore_ascii_case("MCPTT"));
        let connection = speech.connections.first().or(session.connection.as_ref());
        let address = connection
            .and_then(|connection| connection.connection_address.split('/').next()?.trim().parse().ok())
            .ok_or(SdpError::NoAddress)?;
        let reports_port = attributes(speech, "rtcp").find_map(|value| value.split(' ').next()?.parse().ok());
        let description = Self {
            address,
            speech_port: speech.port,
            reports_port: reports_port.filter(|&port| port != 0).unwrap_or(speech.port.saturating_add(1)),
            floor_port: floor.map(|media| media.port),
            formats: speech.fmt.split(' ').take(MOST_FORMATS).filter_map(|number| format(speech, number)).collect(),
            queueing: floor.is_some_and(|media| {
                attributes(media, "fmtp").flat_map(|value| value.split([' ', ';'])).any(|word| word == QUEUEING)
            }),
        };
        if description.media_endpoints().any(|(_, endpoint)| endpoint.port() == monp::PORT) {
            return Err(SdpError::OnCallControlPort);
        }
        Ok(description)
    }

    /// The same, for a group or broadcast call.
    pub fn parse_for_group(text: &str) -> Result<Self, SdpError> {
        match Self::parse(text)? {
            // Otherwise a forged announcement could aim everyone's speech at one machine.
            media if !media.address.is_multicast() => Err(SdpError::NotMulticast(media.address)),
            Self { floor_port: None, .. } => Err(SdpError::NoFloorControl),
            media => Ok(media),
        }
    }

    /// No text typed by a user goes into it.
    pub fn write(&self, origin: IpAddr, session_id: u16) -> String {
        let mut session = Session::new(Origin::with_ip_addr(session_id, 1, origin), "-");
        let ttl = (self.address.is_ipv4() && self.address.is_multicast()).then_some(255);
        session.connection = Some(Connection::from_ip_addr_ttl(self.address, ttl));

        let payload_types: Vec<_> = self.formats.iter().map(|format| format.payload_type.to_string()).collect();
        let mut speech =
            Media::new(MediaType::Audio, self.speech_port, TransportProto::RtpAvp, payload_types.join(" "));
        speech.set_media_title("speech");
        for Format { payload_type, encoding, clock_rate, channels, parameters } in &self.formats {
            let channels = channels.map(|channels| format!("/{channels}")).unwrap_or_default();
            speech.add_attribute_with_value("rtpmap", format!("{payload_type} {encoding}/{clock_rate}{channels}"));
            if !parameters.is_empty() {
                speech.add_attribute_with_value("fmtp", format!("{payload_type} {parameters}"));
            }
        }
        if self.speech_port.checked_add(1) != Some(self.reports_port) {
            speech.add_attribute_with_value("rtcp", self.reports_port);
        }
        session.medias.push(speech);

        if let Some(port) = self.floor_port {
            let mut floor = Media::new(MediaType::Application, port, TransportProto::Udp, "MCPTT");
            // The clause asks for this line even when there is no parameter to put in it.
            let parameters = if self.queueing { format!("MCPTT {QUEUEING}") } else { "MCPTT".into() };
            floor.add_attribute_with_value("fmtp", parameters);
            session.medias.push(floor);
        }
        let mut text = Vec::new();
        session.write(&mut text).expect("writing to memory cannot fail");
        String::from_utf8_lossy(&text).into()
    }
}

fn attributes<'a>(media: &'a Media, name: &'a str) -> impl Iterator<Item = &'a str> {
    media.get_attribute_values(name).flatten()
}

/// The format that the `m=` line lists under this number, if an `rtpmap` line describes it.
fn format(speech: &Media, number: &str) -> Option<Format> {
    let line = |name| attributes(speech, name).find_map(|value| value.strip_prefix(number)?.strip_prefix(' '));
    let mut parts = line("rtpmap")?.trim().split('/');
    Some(Format {
        payload_type: number.parse().ok().filter(|&number| number <= HIGHEST_PAYLOAD_TYPE)?,
        encoding: parts.next()?.into(),
        clock_rate: parts.next()?.parse().ok()?,
        channels: parts.next().and_then(|channels| channels.parse().ok()),
        parameters: line("fmtp").unwrap_or_default().trim().into(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const OURS: &str = "v=0\r\no=- 7 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 239.1.2.3/255\r\nt=0 0\r\n\
        m=audio 5000 RTP/AVP 96\r\ni=speech\r\na=rtpmap:96 opus/48000/2\r\na=fmtp:96 useinbandfec=1\r\n\
        m=application 5002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n";

    fn ours(address: IpAddr, queueing: bool) -> Description {
        let encoding = "opus".into();
        let parameters = "useinbandfec=1".into();
        let format = Format { payload_type: 96, encoding, clock_rate: 48_000, channels: Some(2), parameters };
        Description::consecutive(address, 5000, queueing).offering(format)
    }

    fn edited(from: &str, to: &str) -> Result<Description, SdpError> {
        Description::parse(&OURS.replace(from, to))
    }

    #[test]
    fn ours_matches_its_literal_text() {
        let description = ours([239, 1, 2, 3].into(), true);
        assert_eq!(description.write([192, 0, 2, 1].into(), 7), OURS);
        assert_eq!(Description::parse(OURS), Ok(description));
    }

    #[test]
    fn only_ipv4_multicast_has_a_ttl_and_odd_ports_survive() {
        for address in ["ff15::1", "192.0.2.9"] {
            let description = Description { reports_port: 9, ..ours(address.parse().unwrap(), false) };
            let text = description.write(description.address, 1);
            assert!(text.contains(&format!(" {address}\r\nt=")), "{text}");
            assert_eq!(Description::parse(&text), Ok(description));
        }
    }

    #[test]
    fn a_format_counts_only_if_it_is_both_listed_and_described() {
        let payload_types =
            |from, to| Vec::from_iter(edited(from, to).unwrap().formats.iter().map(|format| format.payload_type));
        assert_eq!(payload_types("96", "127"), [127]);
        assert_eq!(payload_types("AVP 96", "AVP 9 96"), [96]);
        assert_eq!(payload_types("96", "128"), [0; 0]);
        assert_eq!(payload_types("AVP 96", "AVP 0"), [0; 0]);
    }

    #[test]
    fn queueing_is_found_among_other_parameters() {
        assert!(edited("mc_queueing", "mc_priority=5;mc_queueing").unwrap().queueing);
        assert!(!edited("mc_queueing", "mc_priority=5").unwrap().queueing);
    }

    #[test]
    fn unusable_descriptions_say_why() {
        assert_eq!(edited("audio 5000", "audio 0").unwrap_err(), SdpError::NoSpeech);
        assert_eq!(edited("239.1.2.3", "example.org").unwrap_err(), SdpError::NoAddress);
        assert_eq!(edited("5002", "8809").unwrap_err(), SdpError::OnCallControlPort);
        assert_eq!(edited("udp MCPTT", "udp BFCP").unwrap().floor_port, None);
    }
}
