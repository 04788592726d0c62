//! What was sent and received, as the records of a pcap file. What a socket does not tell of the
//! headers is made up.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
};

use etherparse::{IpDscp, IpEcn, IpHeaders, Ipv4Header, Ipv6Header, PacketBuilder};
use pcap_file::{
    DataLink,
    pcap::{PcapHeader, PcapPacket, PcapWriter},
};

use crate::{engine::Captured, net::Header, wire::Transport};

/// Beyond this the counts begin again, which a reader takes for lost segments.
const MOST_STREAMS: usize = 16_384;

/// No system sends with this, so it cannot pass for a measurement.
const UNKNOWN_TIME_TO_LIVE: u8 = 99;

fn empty_capture() -> Option<PcapWriter<Vec<u8>>> {
    let header = PcapHeader { datalink: DataLink::RAW, snaplen: 262_144, ..PcapHeader::default() };
    PcapWriter::with_header(Vec::new(), header).ok()
}

fn ip_headers(from: IpAddr, to: IpAddr, header: Header) -> Option<IpHeaders> {
    let time_to_live = header.time_to_live.unwrap_or(UNKNOWN_TIME_TO_LIVE);
    let traffic_class = header.traffic_class.unwrap_or_default();
    Some(match (from, to) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            let (source, destination) = (from.octets(), to.octets());
            let dscp = IpDscp::try_new(traffic_class >> 2).ok()?;
            let ecn = IpEcn::try_new(traffic_class & 0b11).ok()?;
            let header = Ipv4Header { source, destination, time_to_live, dscp, ecn, ..Ipv4Header::default() };
            IpHeaders::Ipv4(header, Default::default())
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            let (source, destination) = (from.octets(), to.octets());
            let header =
                Ipv6Header { source, destination, hop_limit: time_to_live, traffic_class, ..Ipv6Header::default() };
            IpHeaders::Ipv6(header, Default::default())
        }
        _ => return None,
    })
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

    fn ip_packet(&mut self, &Captured { from, to, transport, header, ref bytes, .. }: &Captured) -> Option<Vec<u8>> {
        let builder = PacketBuilder::ip(ip_headers(from.ip(), to.ip(), header)?);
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
