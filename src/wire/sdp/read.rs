//! Finding the speech streams and the floor control channel in another radio's SDP.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use sdp_types::Media;

use super::{
    Description, FLOOR_SSRC, FloorOptions, Format, GRANTED, IMPLICIT_REQUEST, PRIORITY, QUEUEING, SdpError, Section,
    lines::{self, Parsed},
};
use crate::wire::{Notes, Rule, Ssrc, monp};

/// RTP has seven bits for it, and RFC 3551 clause 3 leaves the last 32 to the SDP.
const HIGHEST_PAYLOAD_TYPE: u8 = 127;
const FIRST_DYNAMIC_TYPE: u8 = 96;

/// RFC 3551 clause 6 gives comfort noise this number. Nearly all its static types count at this rate.
const COMFORT_NOISE: u8 = 13;
const STATIC_CLOCK_RATE: u32 = 8000;

/// A forged SDP could list thousands.
const MOST_FORMATS: usize = 32;

/// Whom a call's media is for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Cast {
    /// A group or broadcast call.
    Group,
    /// One other machine: a private call's peer, a server, or a server's client.
    Private,
}

/// Each speech stream that such a call could use, in the SDP's order. There is at least one.
pub(crate) fn streams(text: &str, cast: Cast) -> Result<Vec<Description>, SdpError> {
    read(text, cast, &mut Notes::default())
}

pub(crate) fn notes_on(text: &str, cast: Cast, notes: &mut Notes) {
    if let Err(error) = read(text, cast, notes) {
        notes.add(Rule::SdpUnusable, error);
    }
}

fn read(text: &str, cast: Cast, notes: &mut Notes) -> Result<Vec<Description>, SdpError> {
    let parsed = lines::parse(text, notes)?;
    if !parsed.medias.iter().any(|media| media.media_title.as_deref() == Some("speech")) {
        notes.add(Rule::SdpProfile, "the SDP has no `i=speech`");
    }
    let mut streams = Vec::new();
    let mut first_error = None;
    for index in (0..parsed.medias.len()).filter(|&index| is_speech(&parsed.medias[index])) {
        match describe(&parsed, index, notes).and_then(|stream| checked(stream, cast)) {
            Ok(stream) => streams.push(stream),
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }
    if streams.is_empty() { Err(first_error.unwrap_or(SdpError::NoSpeech)) } else { Ok(streams) }
}

fn is_speech(media: &Media) -> bool {
    let transports = ["RTP/AVP", "RTP/AVPF", "RTP/SAVP", "RTP/SAVPF"];
    let is_rtp = transports.iter().any(|transport| media.proto.eq_ignore_ascii_case(transport));
    media.media.eq_ignore_ascii_case("audio") && media.port != 0 && is_rtp
}

fn is_floor_control(media: &Media) -> bool {
    media.media.eq_ignore_ascii_case("application") && media.port != 0 && media.fmt.eq_ignore_ascii_case("MCPTT")
}

fn checked(stream: Description, cast: Cast) -> Result<Description, SdpError> {
    for (_, endpoint) in stream.media_endpoints() {
        let address = endpoint.ip();
        match cast {
            _ if endpoint.port() == monp::PORT => return Err(SdpError::OnCallControlPort),
            // Otherwise a forged announcement could aim everyone's speech at one machine.
            Cast::Group if !address.is_multicast() => return Err(SdpError::NotMulticast(address)),
            Cast::Private if address.is_multicast() || address.is_unspecified() => {
                return Err(SdpError::NotUnicast(address));
            }
            _ => {}
        }
    }
    if cast == Cast::Group && stream.floor.is_none() { Err(SdpError::NoFloorControl) } else { Ok(stream) }
}

/// The section's own `c=`, or else the session's.
fn address_of(parsed: &Parsed, media: &Media, notes: &mut Notes) -> Option<IpAddr> {
    let text = &media.connections.first().or(parsed.connection.as_ref())?.connection_address;
    let address: IpAddr = text.split('/').next()?.trim().parse().ok()?;
    if address.is_ipv4() && address.is_multicast() && !text.contains('/') {
        notes.add(Rule::SdpTtl, format_args!("the SDP gives {address} no TTL"));
    }
    Some(address)
}

fn describe(parsed: &Parsed, index: usize, notes: &mut Notes) -> Result<Description, SdpError> {
    let speech = &parsed.medias[index];
    let address = address_of(parsed, speech, notes).ok_or(SdpError::NoAddress)?;
    let floor_index = parsed.medias.iter().position(is_floor_control);
    let floor_media = floor_index.map(|index| &parsed.medias[index]);
    let floor = floor_media.map(|media| (address_of(parsed, media, notes).unwrap_or(address), media.port).into());
    let floor_parameter = |name| floor_parameter(floor_media?, name);
    let section = |(at, media): (usize, &Media)| match at {
        _ if at == index => Section::Speech,
        _ if Some(at) == floor_index => Section::Floor,
        _ => unused(media),
    };
    let reports = own_reports_endpoint(speech, address);
    let mut stream = Description {
        address,
        speech_port: speech.port,
        literal_port: None,
        reports: reports.unwrap_or((address, speech.port.saturating_add(1)).into()),
        floor,
        formats: formats(speech, notes),
        is_secure: speech.proto.to_ascii_uppercase().contains("SAVP"),
        queueing: floor_parameter(QUEUEING).is_some(),
        floor_options: FloorOptions {
            priority: floor_parameter(PRIORITY).and_then(|value| value.parse().ok()),
            implicit_request: floor_parameter(IMPLICIT_REQUEST).is_some(),
            granted: floor_parameter(GRANTED).is_some(),
            ssrc: floor_parameter(FLOOR_SSRC).and_then(|value| value.parse().ok()).map(Ssrc),
        },
        sections: parsed.medias.iter().enumerate().map(section).collect(),
    };
    if reports.is_none() && speech.port > 1 && !speech.port.is_multiple_of(2) {
        let odd = speech.port;
        notes.add(Rule::SdpOddPort, format_args!("speech port {odd} is odd, so speech goes to {} too", odd - 1));
        move_to_even_port(&mut stream);
    }
    Ok(stream)
}

/// Its value, which is empty if it is only named.
fn floor_parameter<'a>(floor: &'a Media, name: &str) -> Option<&'a str> {
    let words = attributes(floor, "fmtp").flat_map(|value| value.split([' ', ';']));
    words.map(|word| word.split_once('=').unwrap_or((word, ""))).find(|(key, _)| *key == name).map(|(_, value)| value)
}

/// RFC 3550 clause 11 leaves the odd port to RTCP. But a writer who put floor control two above it
/// has counted three ports in a row from there, and would take our reports for speech.
fn move_to_even_port(stream: &mut Description) {
    let odd = stream.speech_port;
    stream.speech_port = odd - 1;
    stream.literal_port = Some(odd);
    if stream.floor.map(|floor| floor.port()) != odd.checked_add(2) {
        stream.reports.set_port(odd);
    }
}

/// `a=rtcp:PORT`, perhaps with `IN IP4 ADDRESS` (RFC 3605).
fn own_reports_endpoint(speech: &Media, address: IpAddr) -> Option<SocketAddr> {
    let mut words = attributes(speech, "rtcp").next()?.split([' ', '/']);
    let port = words.next()?.parse().ok().filter(|&port| port != 0)?;
    let own = words.nth(2).and_then(|word| word.parse().ok()).filter(|own: &IpAddr| !own.is_unspecified());
    Some((own.unwrap_or(address), port).into())
}

/// Its words go back to the peer in our answer, so only what a token may hold is kept.
fn unused(media: &Media) -> Section {
    let token = |text: &str| {
        let is_plain = |character: &char| character.is_ascii_alphanumeric() || "/-_.".contains(*character);
        let token: String = text.chars().take_while(is_plain).take(32).collect();
        if token.is_empty() { "0".into() } else { token }
    };
    Section::Unused { media: token(&media.media), transport: token(&media.proto), format: token(&media.fmt) }
}

fn attributes<'a>(media: &'a Media, name: &'a str) -> impl Iterator<Item = &'a str> {
    let named = media.attributes.iter().filter(move |attribute| attribute.attribute.eq_ignore_ascii_case(name));
    named.filter_map(|attribute| attribute.value.as_deref())
}

fn formats(speech: &Media, notes: &mut Notes) -> Vec<Format> {
    let milliseconds = attributes(speech, "maxptime").find_map(|value| value.split('.').next()?.parse::<u16>().ok());
    let longest_packet = milliseconds.filter(|&it| it > 0).map(|it| Duration::from_millis(it.into()));
    let listed = speech.fmt.split(' ').take(MOST_FORMATS).filter_map(|number| number.parse().ok());
    let mut formats = Vec::new();
    for payload_type in listed.filter(|&number| number <= HIGHEST_PAYLOAD_TYPE) {
        let format = described(speech, payload_type).unwrap_or_else(|| undescribed(payload_type));
        if format.encoding.is_empty() && payload_type >= FIRST_DYNAMIC_TYPE {
            notes.add(Rule::SdpRtpmap, format_args!("payload type {payload_type} has no sound `a=rtpmap` line"));
        }
        formats.push(Format { longest_packet, ..format });
    }
    formats
}

fn described(speech: &Media, payload_type: u8) -> Option<Format> {
    let prefix = format!("{payload_type} ");
    let line = |name| attributes(speech, name).find_map(|value| value.strip_prefix(&prefix));
    let mut parts = line("rtpmap")?.split('/').map(str::trim);
    Some(Format {
        payload_type,
        encoding: parts.next()?.into(),
        clock_rate: parts
            .next()
            .and_then(|rate| rate.parse().ok())
            .filter(|&rate| rate > 0)
            .unwrap_or(STATIC_CLOCK_RATE),
        channels: parts.next().and_then(|channels| channels.parse().ok()),
        parameters: line("fmtp").unwrap_or_default().into(),
        longest_packet: None,
    })
}

fn undescribed(payload_type: u8) -> Format {
    Format {
        payload_type,
        encoding: if payload_type == COMFORT_NOISE { "CN".into() } else { String::new() },
        clock_rate: STATIC_CLOCK_RATE,
        channels: None,
        parameters: String::new(),
        longest_packet: None,
    }
}
