//! Reading pcap and pcapng files as a stream of MCPTT messages and bursts of speech.

mod bursts;
mod file;
mod frames;
mod senders;
mod sessions;
mod sieve;
mod streams;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, HashMap},
    io::{self, Read},
    net::{IpAddr, SocketAddr},
    time::Duration,
};

pub(crate) use bursts::Burst;
use bursts::Bursts;
pub(crate) use file::is_a_capture;
use frames::Unwrapper;
pub(crate) use senders::Senders;
use sessions::Sessions;
pub(crate) use sieve::Sieve;

use crate::{
    config::Keys,
    engine::Captured,
    inspection::{Dossier, Inspector, Sighting},
    media::{Formats, best_stream},
    protection::{Gate, KeyFault, Verdict},
    vocabulary::Scope,
    wire::{
        Body, Channel, DecodeError, GroupId, Packet, Signal, Transport, app, monp,
        rtcp::Report,
        sip,
        xml::{Info, Xml},
    },
};

/// Endpoints learnt from SDP; beyond this they are forgotten and learnt again.
const MOST_ENDPOINTS: usize = 16_384;

/// Forged addresses cost nothing.
const MOST_KEY_FAULTS: usize = 64;

pub(crate) enum Finding<'a> {
    /// With the call that it belongs to, if that is known.
    Message(&'a Captured, Packet, Option<Scope>),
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
    pub oddities: Vec<(IpAddr, Dossier)>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{0}")]
    NotACapture(String),
    #[error(transparent)]
    Output(#[from] io::Error),
}

/// What a port carries, and for which call.
#[derive(Clone)]
struct Endpoint {
    channel: Channel,
    call: String,
    /// `None` in a private call.
    group: Option<GroupId>,
    /// Whether the group's key bears on it.
    may_be_protected: bool,
    formats: Formats,
    is_on_network: bool,
}

#[derive(Default)]
struct Endpoints {
    off_network: HashMap<SocketAddr, Endpoint>,
    on_network: Sessions,
}

impl Endpoints {
    fn of(&self, datagram: &Captured) -> Option<&Endpoint> {
        self.off_network.get(&datagram.to).or_else(|| self.on_network.endpoint(datagram.from, datagram.to))
    }

    /// `None` if it is nothing of ours.
    fn channel_of(&self, datagram: &Captured) -> Option<Channel> {
        let known = self.of(datagram).map(|endpoint| endpoint.channel);
        Some(match app::name_in(&datagram.bytes) {
            _ if datagram.transport == Transport::Tcp => Channel::Sip,
            _ if datagram.to.port() == monp::PORT => Channel::Monp,
            _ if known == Some(Channel::Control) => Channel::Control,
            // Floor control names itself, so it is known even before any SDP.
            Some(b"MCPC") => Channel::Control,
            Some(b"MCPT") if known.is_none() && is_a_servers(datagram) => Channel::Control,
            Some(b"MCPT") => Channel::Floor,
            _ if known.is_none() && sip::looks_like_sip(&datagram.bytes) => Channel::Sip,
            _ => known?,
        })
    }
}

/// For floor control whose SDP is not in the capture.
fn is_a_servers(datagram: &Captured) -> bool {
    let is_readable = |channel| Packet::decode(channel, &datagram.bytes).iter().all(Result::is_ok);
    !datagram.to.ip().is_multicast() && !is_readable(Channel::Floor) && is_readable(Channel::Control)
}

#[derive(Default)]
pub(crate) struct Options {
    pub keeps_speech: bool,
    pub keys: Keys,
}

struct Reader<F> {
    endpoints: Endpoints,
    keys: Keys,
    gate: Gate<Captured>,
    /// How many packets were left out, by call and by sender.
    key_faults: BTreeMap<(String, IpAddr, KeyFault), u64>,
    inspector: Inspector,
    bursts: Bursts,
    summary: Summary,
    found: F,
}

/// Calls `found` for everything in the capture, in bounded memory.
pub(crate) fn read(
    source: impl Read,
    Options { keeps_speech, keys }: Options,
    found: impl FnMut(Finding<'_>) -> io::Result<()>,
) -> Result<Summary, Error> {
    let mut reader = Reader {
        endpoints: Endpoints::default(),
        gate: Gate::new(keys.clone()),
        keys,
        key_faults: BTreeMap::new(),
        inspector: Inspector::default(),
        bursts: Bursts::new(keeps_speech),
        summary: Summary::default(),
        found,
    };
    let mut unwrapper = Unwrapper::default();
    let damage = file::each_frame(source, |link, utc, frame| {
        reader.summary.frames += 1;
        unwrapper.unwrap(link, utc, frame).iter().try_for_each(|datagram| reader.take(datagram))
    })?;
    reader.end_bursts(None)?;
    let mut summary = reader.summary;
    summary.oddities = reader.inspector.dossiers().map(|(address, dossier)| (address, dossier.clone())).collect();
    summary.warnings.extend(damage.into_iter().chain(unwrapper.warnings()));
    for ((call, address, fault), packets) in reader.key_faults {
        summary.warnings.push(format!("{call}: {}: {address} {fault} ({packets} left out)", fault.headline()));
    }
    Ok(summary)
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
        let Some(channel) = self.endpoints.channel_of(datagram) else { return Ok(()) };
        let Some(Endpoint { group: Some(group), call, may_be_protected: true, .. }) = self.endpoints.of(datagram)
        else {
            return self.read_packets(datagram, channel, &datagram.bytes);
        };
        match self.gate.judge(group, &datagram.bytes, datagram) {
            Verdict::Clear { held } => {
                if let Some(held) = held {
                    self.read_packets(&held, Channel::Speech, &held.bytes)?;
                }
                self.read_packets(datagram, channel, &datagram.bytes)
            }
            Verdict::Opened(packet) => self.read_packets(datagram, channel, &packet),
            Verdict::Held => Ok(()),
            Verdict::Repeated => {
                self.bursts.note_copy(datagram);
                Ok(())
            }
            Verdict::Refused(fault) => {
                let sender = (call.clone(), datagram.from.ip(), fault);
                if self.key_faults.len() < MOST_KEY_FAULTS || self.key_faults.contains_key(&sender) {
                    *self.key_faults.entry(sender).or_default() += 1;
                }
                Ok(())
            }
        }
    }

    fn read_packets(&mut self, datagram: &Captured, channel: Channel, octets: &[u8]) -> io::Result<()> {
        let &Captured { utc, from, to, ref bytes, .. } = datagram;
        let sighting = Sighting { now: utc, utc, channel, from, to, octets: bytes };
        // The rules are those of off-network radios.
        let is_inspected = !matches!(channel, Channel::Sip | Channel::Control)
            && self.endpoints.of(datagram).is_none_or(|it| !it.is_on_network);
        for packet in Packet::decode(channel, octets) {
            if let Ok(whole @ Packet { body: Body::Speech(rtp), .. }) = &packet {
                if let Some(endpoint @ Endpoint { formats, .. }) = self.endpoints.of(datagram) {
                    let payload = formats.payload_of(rtp);
                    self.summary.speech_packets += u64::from(payload.is_speech());
                    if is_inspected {
                        self.inspector.inspect(&sighting, Ok(whole), Some(payload));
                    }
                    self.bursts.push(datagram, endpoint, payload, rtp);
                }
                continue;
            }
            if is_inspected {
                self.inspector.inspect(&sighting, packet.as_ref(), None);
            }
            match packet {
                Ok(packet) => {
                    self.learn(datagram, &packet.body);
                    self.summary.messages += 1;
                    let scope = self.scope_of(datagram, &packet.body);
                    (self.found)(Finding::Message(datagram, packet, scope))?;
                }
                Err(error) => {
                    self.summary.malformed += 1;
                    (self.found)(Finding::Malformed(datagram, error))?;
                }
            }
        }
        Ok(())
    }

    fn scope_of(&self, datagram: &Captured, body: &Body) -> Option<Scope> {
        match body.call_control().map(monp::Message::subject) {
            Some(monp::Subject::Group(group)) => Some(Scope::Group(group.clone())),
            Some(monp::Subject::Private { callee, .. }) => Some(Scope::Private(callee.clone())),
            None => {
                let named = body.sip().and_then(|message| Info::of(message).ok()??.group());
                named.or_else(|| self.endpoints.of(datagram)?.group.clone()).map(Scope::Group)
            }
        }
    }

    fn learn(&mut self, datagram: &Captured, body: &Body) {
        match body {
            Body::Signal(signal) => match &**signal {
                Signal::Monp(message) => {
                    self.gate.note_call_control(message);
                    self.learn_endpoints(message);
                }
                Signal::Floor(message) => {
                    let call = self.endpoints.of(datagram).map(|endpoint| endpoint.call.as_str());
                    self.bursts.follow_floor(datagram, call, message);
                }
                Signal::Sip(message) => self.endpoints.on_network.learn(message),
                Signal::ServerFloor(message) => {
                    let call = self.endpoints.of(datagram).map(|endpoint| endpoint.call.as_str());
                    self.bursts.follow_server_floor(datagram, call, message);
                }
                Signal::Mcpc(message) => {
                    if let Some(group) = message.group() {
                        self.endpoints.on_network.connect(datagram.from, datagram.to, group);
                    }
                }
            },
            Body::Report(Report { ssrc, user: Some(user), .. }) => self.bursts.name(*ssrc, user),
            Body::Report(_) | Body::Speech(_) => {}
        }
    }

    fn learn_endpoints(&mut self, message: &monp::Message) {
        let Some(media) = message.media().and_then(|(sdp, cast)| best_stream(sdp, cast).ok()) else { return };
        let group = match message.subject() {
            monp::Subject::Group(group) => Some(group),
            monp::Subject::Private { .. } => None,
        };
        let call: String = group.map_or("private", GroupId::short).chars().take(100).collect();
        if self.endpoints.off_network.len() >= MOST_ENDPOINTS {
            self.endpoints.off_network.clear();
        }
        let formats = Formats::in_call(&media, group.is_some_and(|group| self.keys.of(group).is_some()));
        for (channel, address) in media.media_endpoints() {
            let endpoint = Endpoint {
                channel,
                call: call.clone(),
                group: group.cloned(),
                may_be_protected: true,
                formats: formats.clone(),
                is_on_network: false,
            };
            self.endpoints.off_network.insert(address, endpoint);
        }
    }
}
