//! What was sent and received, as the records of a pcap file. Sockets give only addresses and payload,
//! so the rest of the headers is made up.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
};

use etherparse::PacketBuilder;
use pcap_file::{
    DataLink,
    pcap::{PcapHeader, PcapPacket, PcapWriter},
};

use crate::{engine::Captured, wire::Transport};

/// Beyond this the counts begin again, which a reader takes for lost segments.
const MOST_STREAMS: usize = 16_384;

fn empty_capture() -> Option<PcapWriter<Vec<u8>>> {
    let header = PcapHeader { datalink: DataLink::RAW, snaplen: 262_144, ..PcapHeader::default() };
    PcapWriter::with_header(Vec::new(), header).ok()
}

pub(super) fn preamble() -> Vec<u8> {
    empty_capture().map(PcapWriter::into_inner).unwrap_or_default()
}

#[derive(Default)]
pub(super) struct Packets {
    /// How many octets have gone from one end of a TCP connection to the other.
    sent: HashMap<(SocketAddr, SocketAddr), u32>,
}

impl Packets {
    pub fn record(&mut self, captured: &Captured) -> Option<Vec<u8>> {
        let packet = self.ip_packet(captured)?;
        let mut writer = empty_capture()?;
        let length = writer.write_packet(&PcapPacket::new(captured.utc, packet.len() as u32, packet).ok()?).ok()?;
        let mut octets = writer.into_inner();
        Some(octets.split_off(octets.len() - length))
    }

    fn ip_packet(&mut self, &Captured { from, to, transport, ref bytes, .. }: &Captured) -> Option<Vec<u8>> {
        let builder = match (from.ip(), to.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => PacketBuilder::ipv4(from.octets(), to.octets(), u8::MAX),
            (IpAddr::V6(from), IpAddr::V6(to)) => PacketBuilder::ipv6(from.octets(), to.octets(), u8::MAX),
            _ => return None,
        };
        let mut packet = Vec::new();
        if transport == Transport::Udp {
            builder.udp(from.port(), to.port()).write(&mut packet, bytes).ok()?;
            return Some(packet);
        }
        if self.sent.len() >= MOST_STREAMS {
            self.sent.clear();
        }
        let acknowledged = *self.sent.entry((to, from)).or_insert(1);
        let sent = self.sent.entry((from, to)).or_insert(1);
        let sequence = std::mem::replace(sent, sent.wrapping_add(bytes.len() as u32));
        builder
            .tcp(from.port(), to.port(), sequence, u16::MAX)
            .ack(acknowledged)
            .psh()
            .write(&mut packet, bytes)
            .ok()?;
        Some(packet)
    }
}
