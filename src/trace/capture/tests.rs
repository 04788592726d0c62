//! Captures of every shape that a recorder writes.

use etherparse::PacketBuilder;
use pcap_file::{
    DataLink,
    pcap::{PcapHeader, PcapPacket, PcapWriter},
    pcapng::{
        PcapNgWriter,
        blocks::{enhanced_packet::EnhancedPacketBlock, interface_description::InterfaceDescriptionBlock},
    },
};

use super::*;
use crate::wire::{Ssrc, rtp::Rtp, sdp::Description};

const PROBE: &[u8] = b"\x01\x00\x10sip:fire@example";

fn ipv4(port: u16, payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv4([192, 0, 2, 1], [239, 1, 2, 3], 255).udp(1000, port).write(&mut packet, payload).unwrap();
    packet
}

fn ipv6(payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv6([0x20; 16], [0xff; 16], 255).udp(1000, 8809).write(&mut packet, payload).unwrap();
    packet
}

fn pcap(datalink: DataLink, frames: &[Vec<u8>]) -> Vec<u8> {
    let mut writer = PcapWriter::with_header(Vec::new(), PcapHeader { datalink, ..PcapHeader::default() }).unwrap();
    for frame in frames {
        writer.write_packet(&PcapPacket::new(Duration::from_secs(5), frame.len() as u32, frame).unwrap()).unwrap();
    }
    writer.into_inner()
}

fn pcapng(linktype: DataLink, frames: &[Vec<u8>]) -> Vec<u8> {
    let mut writer = PcapNgWriter::new(Vec::new()).unwrap();
    writer.write_pcapng_block(InterfaceDescriptionBlock { linktype, snaplen: 0, options: Vec::new() }).unwrap();
    for frame in frames {
        writer
            .write_pcapng_block(EnhancedPacketBlock {
                original_len: frame.len() as u32,
                data: frame.into(),
                ..Default::default()
            })
            .unwrap();
    }
    writer.into_inner()
}

fn findings(capture: &[u8]) -> (Vec<String>, Summary) {
    let mut found = Vec::new();
    let summary = read(capture, Options::default(), |finding| {
        found.push(match finding {
            Finding::Message(_, packet, _) => packet.body.name().into(),
            Finding::Malformed(_, error) => error.to_string(),
            Finding::Burst(burst) => {
                format!("{}: {} packets, {} lost", burst.call, burst.count.received, burst.count.lost())
            }
        });
        Ok(())
    });
    (found, summary.unwrap())
}

#[test]
fn every_link_layer_gives_the_same_message_in_both_containers() {
    for (packet, ether_type) in [(ipv4(8809, PROBE), "0800"), (ipv6(PROBE), "86dd")] {
        let macs = "00".repeat(12);
        for (link, header) in [
            (DataLink::ETHERNET, format!("{macs}{ether_type}")),
            (DataLink::ETHERNET, format!("{macs}88a8000581000007{ether_type}")),
            (DataLink::LINUX_SLL, format!("{}{ether_type}", "00".repeat(14))),
            (DataLink::LINUX_SLL2, format!("{ether_type}{}", "00".repeat(18))),
            (DataLink::NULL, "02000000".into()),
            (DataLink::RAW, String::new()),
            (DataLink::PKTAP, format!("6c0000000100000001000000{}{macs}{ether_type}", "00".repeat(96))),
            (DataLink::USER2, format!("9c000000010000000c000000{}", "00".repeat(144))),
        ] {
            let frames = [[hex::decode(header).unwrap(), packet.clone()].concat()];
            for capture in [pcap(link, &frames), pcapng(link, &frames)] {
                assert_eq!(findings(&capture).0, ["GROUP CALL PROBE"], "{link:?}");
            }
        }
    }
}

#[test]
fn fragments_are_put_together_in_any_order() {
    let four = ipv4(8809, PROBE);
    let six = ipv6(PROBE);
    let piece = |packet: &[u8], first: bool| if first { packet[..16].to_vec() } else { packet[16..].to_vec() };
    let fragment4 = |first| {
        let mut fragment = [&four[..20], &piece(&four[20..], first)].concat();
        fragment[3] = fragment.len() as u8;
        fragment[6..8].copy_from_slice(if first { &[0x20, 0] } else { &[0, 2] });
        fragment
    };
    let fragment6 = |first| {
        let mut fragment =
            [&six[..40], &[17, 0, 0, if first { 1 } else { 16 }, 0, 0, 0, 9], &piece(&six[40..], first)].concat();
        (fragment[5], fragment[6]) = (fragment.len() as u8 - 40, 44);
        fragment
    };
    let frames = [fragment4(false), fragment6(true), fragment4(true), fragment6(false)];
    assert_eq!(findings(&pcap(DataLink::RAW, &frames)).0, ["GROUP CALL PROBE"; 2]);
}

#[test]
fn speech_is_found_once_an_sdp_has_named_its_port() {
    let sdp = Description::consecutive([239, 1, 2, 3].into(), 5000, false)
        .offering(crate::media::codec::offer(&Default::default()))
        .write([192, 0, 2, 1].into(), 1);
    let broadcast = [b"\x06\x00\x01\x02\x00\x01a\x00\x04fire\x00", &[sdp.len() as u8][..], sdp.as_bytes()].concat();
    let speech = |sequence, marker| {
        ipv4(
            5000,
            &Rtp { ssrc: Ssrc(1), sequence, timestamp: 0, marker, payload_type: 96, payload: vec![8], beacon: None }
                .encode(),
        )
    };
    let frames = [
        speech(9, true),
        ipv4(8809, &broadcast),
        speech(65_535, true),
        speech(1, false),
        speech(2, true),
        ipv4(5002, b"x"),
    ];
    assert_eq!(
        findings(&pcap(DataLink::RAW, &frames)).0,
        ["GROUP CALL BROADCAST", "RTCP version 1 is not 2", "fire: 3 packets, 1 lost"]
    );
}

#[test]
fn a_capture_cut_short_gives_what_it_holds_and_a_warning() {
    let frames = [ipv4(8809, PROBE), ipv4(8809, PROBE)];
    for capture in [pcap(DataLink::RAW, &frames), pcapng(DataLink::RAW, &frames)] {
        let (found, summary) = findings(&capture[..capture.len() - 9]);
        assert_eq!(found, ["GROUP CALL PROBE"]);
        assert!(summary.warnings[0].starts_with("the capture is cut short"));
    }
    assert!(
        read(&b"{\"event\":\"ready\",\"format\":1}"[..], Options::default(), |_| Ok(()))
            .unwrap_err()
            .to_string()
            .starts_with("not a pcap")
    );
}

#[test]
fn no_one_damaged_octet_costs_more_than_the_packet_that_it_is_in() {
    let frames = vec![ipv4(8809, PROBE); 4];
    for write in [pcap, pcapng] {
        let capture = write(DataLink::RAW, &frames);
        let first_packet = write(DataLink::RAW, &[]).len();
        for (place, octet) in (first_packet..capture.len()).flat_map(|place| [0, 1, 0x7f, 0xff].map(|it| (place, it))) {
            let mut damaged = capture.clone();
            damaged[place] = octet;
            let (found, _) = findings(&damaged);
            let kept = found.iter().filter(|name| *name == "GROUP CALL PROBE").count();
            assert!((3..=4).contains(&kept), "{kept} with {octet} at {place}");
        }
    }
}

#[test]
fn captures_that_were_cut_and_joined_keep_every_whole_packet() {
    let frames = vec![ipv4(8809, PROBE); 3];
    for (first, second) in
        [pcap, pcapng].into_iter().flat_map(|first| [(first, pcap as fn(_, &[_]) -> _), (first, pcapng)])
    {
        let (first, second) = (first(DataLink::RAW, &frames), second(DataLink::IPV4, &frames));
        let (found, summary) = findings(&[&first[..], &second].concat());
        assert_eq!((found.len(), summary.warnings), (6, vec![]));
        let (found, summary) = findings(&[&first[..first.len() - 30], &second].concat());
        assert_eq!(found.iter().filter(|name| *name == "GROUP CALL PROBE").count(), 5);
        assert!(summary.warnings[0].starts_with("the capture is damaged in 1 place"), "{summary:?}");
    }
}

#[test]
fn odd_descriptions_cost_no_packet() {
    let block = |kind: u32, body: &str| {
        let length = 12 + body.len() as u32 / 2;
        format!("{kind:08x}{length:08x}{body}{length:08x}")
    };
    let packet = hex::encode(ipv4(8809, PROBE)) + "00";
    let blocks = [
        // A name that is not UTF-8, an option longer than its block, and a block of names that is nonsense.
        block(0x0a0d_0d0a, "1a2b3c4d00010000ffffffffffffffff00020002e9ff0000"),
        block(1, "00650000000000000009000103000000000200ff41414141"),
        block(4, "00010063ffffffff"),
        block(6, &format!("000000000000000000001388{0:08x}{0:08x}{packet}00010001ff000000", packet.len() / 2 - 1)),
    ];
    let mut times = Vec::new();
    let summary = read(&hex::decode(blocks.concat()).unwrap()[..], Options::default(), |finding| {
        times.extend(if let Finding::Message(datagram, ..) = finding { Some(datagram.utc) } else { None });
        Ok(())
    });
    assert_eq!(times, [Duration::from_secs(5)]);
    assert_eq!(
        summary.unwrap().warnings,
        ["the descriptions in 3 blocks of the capture are odd; its packets are all shown"]
    );
}
