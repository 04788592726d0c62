//! A datagram as it came in.

use std::{net::SocketAddr, sync::OnceLock};

use crate::wire::{Channel, DecodeError, Packet};

#[derive(Debug)]
pub(crate) struct Arrival {
    pub channel: Channel,
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub bytes: Vec<u8>,
    packets: OnceLock<Vec<Result<Packet, DecodeError>>>,
}

impl Arrival {
    pub fn new(channel: Channel, from: SocketAddr, to: SocketAddr, bytes: Vec<u8>) -> Self {
        Self { channel, from, to, bytes, packets: OnceLock::new() }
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
