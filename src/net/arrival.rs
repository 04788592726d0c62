//! A datagram as it came in.

use std::{
    net::SocketAddr,
    sync::{Arc, OnceLock},
};

use super::{Flow, Header};
use crate::wire::{Channel, DecodeError, Packet, Transport, sip};

#[derive(Debug)]
pub(crate) struct Arrival {
    pub channel: Channel,
    pub from: SocketAddr,
    pub to: SocketAddr,
    /// `Some` if it is on-network.
    pub flow: Option<Flow>,
    pub header: Header,
    pub bytes: Vec<u8>,
    packets: OnceLock<Vec<Result<Packet, DecodeError>>>,
}

impl Arrival {
    pub fn new(channel: Channel, from: SocketAddr, to: SocketAddr, bytes: Vec<u8>) -> Self {
        Self { channel, from, to, flow: None, header: Header::default(), bytes, packets: OnceLock::new() }
    }

    /// A datagram, or one SIP message of a stream.
    pub fn by_flow(channel: Channel, flow: Flow, bytes: Vec<u8>) -> Self {
        Self { flow: Some(flow), ..Self::new(channel, flow.remote, flow.local, bytes) }
    }

    pub fn with_header(self, header: Header) -> Self {
        Self { header, ..self }
    }

    pub fn transport(&self) -> Transport {
        self.flow.map_or(Transport::Udp, |flow| flow.transport)
    }

    /// For an event about one that cannot be read.
    pub fn octets_for_trace(&self) -> Arc<[u8]> {
        let mut octets = self.bytes.clone();
        if self.channel == Channel::Sip {
            sip::blank_secrets(&mut octets);
        }
        octets.into()
    }

    /// The same datagram, read as the packet that its protection held.
    pub fn opened(&self, packet: &[u8]) -> Self {
        Self { bytes: self.bytes.clone(), packets: Packet::decode(self.channel, packet).into(), ..*self }
    }

    /// At least one. They are decoded once, and only if wanted: our own echoes are not, and in the
    /// simulator hundreds of radios may share one arrival.
    pub fn packets(&self) -> &[Result<Packet, DecodeError>] {
        self.packets.get_or_init(|| Packet::decode(self.channel, &self.bytes))
    }
}
