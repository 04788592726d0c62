//! From a link-layer frame to UDP datagrams and SIP messages, putting fragments back together.

use std::{collections::BTreeSet, net::IpAddr, time::Duration};

use etherparse::{EtherType, IpNumber, NetSlice, SlicedPacket, TcpSlice, UdpSlice, defrag::IpDefragPool};
use pcap_file::DataLink;

use super::streams::Streams;
use crate::{engine::Captured, wire::Transport};

/// A datagram's fragments come close together; those of one that never completes are let go.
const FRAGMENT_WINDOW: u64 = 256;

/// No file has a real time beyond the year 9999, and later sums must not overflow.
const LATEST: Duration = Duration::from_secs(1 << 38);

const MOST_UNKNOWN_LINKS: usize = 8;

/// What macOS and OpenBSD write for raw IP, as on a tunnel.
const BSD_RAW: [u32; 2] = [12, 14];

/// macOS's tcpdump puts a header before each frame when it listens on several interfaces. It gives its own
/// length, the kind of record, and the frame's link type. Apple writes it under the number of `USER2`.
fn within_pktap(link: DataLink, frame: &[u8]) -> Option<(DataLink, &[u8])> {
    let word = |at: usize| Some(u32::from_le_bytes(*frame.get(at..)?.first_chunk()?));
    let is_pktap = matches!(link, DataLink::PKTAP | DataLink::USER2) && word(4) == Some(1);
    Some((word(8).filter(|_| is_pktap)?.into(), frame.get(word(0)? as usize..)?))
}

#[derive(Default)]
pub(super) struct Unwrapper {
    /// Stamped with the count of fragments seen.
    pool: IpDefragPool<u64>,
    fragments: u64,
    streams: Streams,
    unreadable: u64,
    unknown_links: BTreeSet<u32>,
}

impl Unwrapper {
    fn slice<'a>(&mut self, link: DataLink, frame: &'a [u8]) -> Option<SlicedPacket<'a>> {
        let (link, frame) = within_pktap(link, frame).unwrap_or((link, frame));
        let after_header = |ether_type_at: usize, header_length: usize| {
            let ether_type = EtherType(u16::from_be_bytes(*frame.get(ether_type_at..)?.first_chunk()?));
            SlicedPacket::from_ether_type(ether_type, frame.get(header_length..)?).ok()
        };
        let sliced = match link {
            DataLink::ETHERNET => after_header(12, 14),
            DataLink::LINUX_SLL => after_header(14, 16),
            DataLink::LINUX_SLL2 => after_header(0, 20),
            DataLink::NULL | DataLink::LOOP => frame.get(4..).and_then(|packet| SlicedPacket::from_ip(packet).ok()),
            DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => SlicedPacket::from_ip(frame).ok(),
            other if BSD_RAW.contains(&other.into()) => SlicedPacket::from_ip(frame).ok(),
            other => {
                if self.unknown_links.len() < MOST_UNKNOWN_LINKS {
                    self.unknown_links.insert(other.into());
                }
                return None;
            }
        };
        if sliced.is_none() {
            self.unreadable += 1;
        }
        sliced
    }

    /// Its datagram, or the SIP messages that its segment completes.
    pub fn unwrap(&mut self, link: DataLink, utc: Duration, frame: &[u8]) -> Vec<Captured> {
        self.try_to_unwrap(link, utc.min(LATEST), frame).unwrap_or_default()
    }

    fn try_to_unwrap(&mut self, link: DataLink, utc: Duration, frame: &[u8]) -> Option<Vec<Captured>> {
        let sliced = self.slice(link, frame)?;
        let (from, to, payload): (IpAddr, IpAddr, _) = match sliced.net.as_ref()? {
            NetSlice::Ipv4(ip) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into(), ip.payload())
            }
            NetSlice::Ipv6(ip) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into(), ip.payload())
            }
            _ => return None,
        };
        if ![IpNumber::UDP, IpNumber::TCP].contains(&payload.ip_number) {
            return None;
        }
        let whole = if payload.fragmented { Some(self.reassemble(&sliced)?) } else { None };
        let octets = whole.as_deref().unwrap_or(payload.payload);
        if payload.ip_number == IpNumber::UDP {
            let udp = UdpSlice::from_slice(octets).ok()?;
            let (from, to) = ((from, udp.source_port()).into(), (to, udp.destination_port()).into());
            return Some(vec![Captured::udp(utc, from, to, udp.payload().into())]);
        }
        let tcp = TcpSlice::from_slice(octets).ok()?;
        let (from, to) = ((from, tcp.source_port()).into(), (to, tcp.destination_port()).into());
        let messages = self.streams.push((from, to), tcp.sequence_number(), tcp.payload());
        Some(
            messages
                .into_iter()
                .map(|bytes| Captured { transport: Transport::Tcp, ..Captured::udp(utc, from, to, bytes) })
                .collect(),
        )
    }

    fn reassemble(&mut self, fragment: &SlicedPacket<'_>) -> Option<Vec<u8>> {
        self.fragments += 1;
        let count = self.fragments;
        self.pool.retain(|seen| count - seen < FRAGMENT_WINDOW);
        Some(self.pool.process_sliced_packet(fragment, count, ()).ok()??.payload)
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let cut =
            format!("{} frames are damaged, or were cut by the snapshot length; capture with `-s 0`", self.unreadable);
        let links = self.unknown_links.iter().map(|link| {
            format!("frames of link type {link} were skipped; capture on an IP interface, not in monitor mode")
        });
        (self.unreadable > 0).then_some(cut).into_iter().chain(links)
    }
}
