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
    media::Coding,
    wire::{Body, Channel, DecodeError, Packet, Signal, monp, sdp::Description},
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
    codings: Vec<Coding>,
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
    reader.end_bursts(Duration::MAX)?;
    reader.summary.warnings.extend(cut_short.into_iter().chain(unwrapper.warnings()));
    Ok(reader.summary)
}

impl<F: FnMut(Finding<'_>) -> io::Result<()>> Reader<F> {
    fn end_bursts(&mut self, now: Duration) -> io::Result<()> {
        for burst in self.bursts.take_ended(now) {
            (self.found)(Finding::Burst(burst))?;
        }
        Ok(())
    }

    fn take(&mut self, datagram: &Captured) -> io::Result<()> {
        self.end_bursts(datagram.utc)?;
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
                    self.summary.speech_packets += 1;
                    if let Some(Endpoint { call, codings, .. }) = self.endpoints.get(&datagram.to) {
                        self.bursts.push(datagram, call, codings, &rtp);
                    }
                }
                Ok(packet) => {
                    self.learn(&packet.body);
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

    fn learn(&mut self, body: &Body) {
        self.bursts.learn_name(body);
        let Body::Signal(signal) = body else { return };
        let Signal::Monp(message) = &**signal else { return };
        let Some(media) = message.sdp().and_then(|sdp| Description::parse(sdp).ok()) else { return };
        let call: String = match message.subject() {
            monp::Subject::Group(group) => group.short().chars().take(100).collect(),
            monp::Subject::Private { .. } => "private".into(),
        };
        if self.endpoints.len() >= MOST_ENDPOINTS {
            self.endpoints.clear();
        }
        let endpoint = |(channel, address)| {
            (address, Endpoint { channel, call: call.clone(), codings: Coding::usable(&media.formats).collect() })
        };
        self.endpoints.extend(media.media_endpoints().map(endpoint));
    }
}
