//! Our own SDP.

use std::net::IpAddr;

use sdp_types::{Connection, Media, MediaType, Origin, Session, TransportProto};

use super::{Description, FLOOR_SSRC, Format, GRANTED, IMPLICIT_REQUEST, PRIORITY, QUEUEING, Section};

/// The packet length that MCPTT clients ask for, in milliseconds.
const PTIME: u8 = 20;

impl Description {
    /// No text typed by a user goes into it.
    pub fn write(&self, origin: IpAddr, session_id: u16) -> String {
        self.write_version(origin, session_id, 1)
    }

    /// Within one dialog, the version goes up whenever the rest changes (RFC 3264 clause 8).
    pub fn write_version(&self, origin: IpAddr, session_id: u16, version: u64) -> String {
        let mut session = Session::new(Origin::with_ip_addr(session_id, version, origin), "-");
        let ttl = (self.address.is_ipv4() && self.address.is_multicast()).then_some(255);
        session.connection = Some(Connection::from_ip_addr_ttl(self.address, ttl));
        for section in &self.sections {
            session.medias.extend(match section {
                Section::Speech => Some(self.speech_section()),
                Section::Floor => self.floor_section(),
                Section::Unused { media, transport, format } => Some(declined(media, transport, format)),
            });
        }
        let mut text = Vec::new();
        session.write(&mut text).expect("writing to memory cannot fail");
        String::from_utf8_lossy(&text).into()
    }

    fn speech_section(&self) -> Media {
        let payload_types: Vec<_> = self.formats.iter().map(|format| format.payload_type.to_string()).collect();
        let mut speech =
            Media::new(MediaType::Audio, self.speech_port, TransportProto::RtpAvp, payload_types.join(" "));
        speech.set_media_title("speech");
        for Format { payload_type, encoding, clock_rate, channels, parameters, .. } in &self.formats {
            let channels = channels.map(|channels| format!("/{channels}")).unwrap_or_default();
            speech.add_attribute_with_value("rtpmap", format!("{payload_type} {encoding}/{clock_rate}{channels}"));
            if !parameters.is_empty() {
                speech.add_attribute_with_value("fmtp", format!("{payload_type} {parameters}"));
            }
        }
        if let Some(longest) = self.formats.iter().find_map(|format| format.longest_packet) {
            speech.add_attribute_with_value("ptime", PTIME);
            speech.add_attribute_with_value("maxptime", longest.as_millis());
        }
        let is_usual_pair = self.speech_port.is_multiple_of(2) && self.speech_port + 1 == self.reports.port();
        if !is_usual_pair {
            speech.add_attribute_with_value("rtcp", self.reports.port());
        }
        speech
    }

    fn floor_section(&self) -> Option<Media> {
        let mut floor = Media::new(MediaType::Application, self.floor?.port(), TransportProto::Udp, "MCPTT");
        let options = self.floor_options;
        let parameters = [
            self.queueing.then(|| QUEUEING.into()),
            options.priority.map(|priority| format!("{PRIORITY}={priority}")),
            options.granted.then(|| GRANTED.into()),
            options.implicit_request.then(|| IMPLICIT_REQUEST.into()),
            options.ssrc.map(|ssrc| format!("{FLOOR_SSRC}={}", ssrc.0)),
        ];
        let parameters: Vec<String> = parameters.into_iter().flatten().collect();
        // The clause asks for this line even when there is no parameter to put in it.
        floor.add_attribute_with_value("fmtp", format!("MCPTT {}", parameters.join(";")).trim_end());
        Some(floor)
    }
}

fn declined(media: &str, transport: &str, format: &str) -> Media {
    Media {
        media: media.into(),
        proto: transport.into(),
        ..Media::new(MediaType::Audio, 0, TransportProto::Udp, format)
    }
}
