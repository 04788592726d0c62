//! Reading pcap and pcapng files as a stream of MCPTT messages and bursts of speech.

mod bursts;
mod file;
mod frames;
#[cfg(test)]
mod tests;

use std::{
    collections::HashMap,
    io::{self, Read},
    net::SocketAddr,
    time::Duration,
};

pub(crate) use bursts::Burst;
use bursts::Bursts;
use frames::Unwrapper;

use crate::{
    engine::Captured,
    media::{Formats, best_stream},
    wire::{Body, Channel, DecodeError, Packet, Signal, monp, rtcp::Report},
};

/// Endpoints learnt from SDP; beyond this they are forgotten and learnt again.
const MOST_ENDPOINTS: usize = 16_384;

pub(crate) enum Finding<'a> {
    Message(&'a Captured, Packet),
    Malformed(&'a Captured, DecodeError),
    Burst(Burst),
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Summary {
    pub frames: u64,
    pub messages: u64,
    pub malformed: u64,
    pub speech_packets: u64,
    pub warnings: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{0}")]
    NotACapture(String),
    #[error(transparent)]
    Output(#[from] io::Error),
}

/// What a port carries, and for speech, the call's name and the formats that we can decode.
#[derive(Clone)]
struct Endpoint {
    channel: Channel,
    call: String,
    formats: Formats,
}

struct Reader<F> {
    endpoints: HashMap<SocketAddr, Endpoint>,
    bursts: Bursts,
    summary: Summary,
    found: F,
}

/// Calls `found` for everything in the capture, in bounded memory. Speech is kept only if asked.
pub(crate) fn read(
    source: impl Read,
    keep_speech: bool,
    found: impl FnMut(Finding<'_>) -> io::Result<()>,
) -> Result<Summary, Error> {
    let mut reader =
        Reader { endpoints: HashMap::new(), bursts: Bursts::new(keep_speech), summary: Summary::default(), found };
    let mut unwrapper = Unwrapper::default();
    let cut_short = file::each_frame(source, |link, utc, frame| {
        reader.summary.frames += 1;
        unwrapper.udp(link, utc, frame).map_or(Ok(()), |datagram| reader.take(&datagram))
    })?;
    reader.end_bursts(None)?;
    reader.summary.warnings.extend(cut_short.into_iter().chain(unwrapper.warnings()));
    Ok(reader.summary)
}

impl<F: FnMut(Finding<'_>) -> io::Result<()>> Reader<F> {
    fn end_bursts(&mut self, now: Option<Duration>) -> io::Result<()> {
        for burst in self.bursts.take_ended(now) {
            (self.found)(Finding::Burst(burst))?;
        }
        Ok(())
    }

    fn take(&mut self, datagram: &Captured) -> io::Result<()> {
        self.end_bursts(Some(datagram.utc))?;
        let endpoint = self.endpoints.get(&datagram.to);
        let channel = match endpoint {
            _ if datagram.to.port() == monp::PORT => Channel::Monp,
            // Floor control names itself, so it is known even before any SDP.
            _ if matches!(datagram.bytes[..], [_, 204, _, _, _, _, _, _, b'M', b'C', b'P', b'T', ..]) => Channel::Floor,
            Some(endpoint) => endpoint.channel,
            None => return Ok(()),
        };
        for packet in Packet::decode(channel, &datagram.bytes) {
            match packet {
                Ok(Packet { body: Body::Speech(rtp), .. }) => {
                    if let Some(Endpoint { call, formats, .. }) = self.endpoints.get(&datagram.to) {
                        let payload = formats.payload_of(&rtp);
                        self.summary.speech_packets += u64::from(payload.is_speech());
                        self.bursts.push(datagram, call, payload, &rtp);
                    }
                }
                Ok(packet) => {
                    self.learn(datagram, &packet.body);
                    self.summary.messages += 1;
                    (self.found)(Finding::Message(datagram, packet))?;
                }
                Err(error) => {
                    self.summary.malformed += 1;
                    (self.found)(Finding::Malformed(datagram, error))?;
                }
            }
        }
        Ok(())
    }

    fn learn(&mut self, datagram: &Captured, body: &Body) {
        match body {
            Body::Signal(signal) => match &**signal {
                Signal::Monp(message) => self.learn_endpoints(message),
                Signal::Floor(message) => {
                    let call = self.endpoints.get(&datagram.to).map(|endpoint| endpoint.call.as_str());
                    self.bursts.follow_floor(datagram, call, message);
                }
            },
            Body::Report(Report { ssrc, user: Some(user), .. }) => self.bursts.name(*ssrc, user),
            Body::Report(_) | Body::Speech(_) => {}
        }
    }

    fn learn_endpoints(&mut self, message: &monp::Message) {
        let Some(media) = message.media().and_then(|(sdp, cast)| best_stream(sdp, cast).ok()) else { return };
        let call: String = match message.subject() {
            monp::Subject::Group(group) => group.short().chars().take(100).collect(),
            monp::Subject::Private { .. } => "private".into(),
        };
        if self.endpoints.len() >= MOST_ENDPOINTS {
            self.endpoints.clear();
        }
        let formats = if media.is_secure { Formats::sealed(&media.formats) } else { Formats::of(&media.formats) };
        for (channel, address) in media.media_endpoints() {
            self.endpoints.insert(address, Endpoint { channel, call: call.clone(), formats: formats.clone() });
        }
    }
}
