//! Each rule is broken by what it names, and by nothing that a network does.

use std::collections::BTreeSet;

use super::*;
use crate::{
    media::codec,
    wire::{Ssrc, rtcp::Report, rtp::Rtp},
};

const UTC: Duration = Duration::from_secs(1_800_000_000);
const SDP: &str = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 239.1.2.3/255\r\nt=0 0\r\n\
    m=audio 5000 RTP/AVP 97\r\ni=speech\r\na=rtpmap:97 AMR-WB/16000\r\nm=application 5002 udp MCPTT\r\n";

const PROBE: &str = "01 0003673a67";
const ALERT: &str = "11 0003673a67 0003753a75 00016f";
const REQUEST: &str = "80cc0004 00000007 4d435054 0603753a75000000";
const TAKEN: &str = "82cc0006 00000007 4d435054 0603753a75000000 0e06000000070000";
const RELEASE: &str = "84cc0004 00000007 4d435054 0603753a75000000";

fn announcement(sdp: &str) -> String {
    let time = format!("{:010x}", UTC.as_secs());
    format!("02 0007 01 2710 {time} {time} 0003673a67 {:04x}{} 0003753a75 0003753a75", sdp.len(), hex::encode(sdp))
}

#[derive(Default)]
struct Bench {
    inspector: Inspector,
    /// The last octet of the sender's address.
    sender: u8,
    sequence: u16,
}

impl Bench {
    fn receive(&mut self, milliseconds: u64, channel: Channel, octets: &[u8], payload: Option<&Payload>) {
        let now = Duration::from_millis(milliseconds);
        let from = ([192, 0, 2, self.sender], 9).into();
        let sighting = Sighting { now, utc: UTC + now, channel, from, to: ([239, 1, 2, 3], 5000).into(), octets };
        for packet in Packet::decode(channel, octets) {
            self.inspector.inspect(&sighting, packet.as_ref(), payload);
        }
    }

    fn signal(&mut self, milliseconds: u64, spaced_hex: &str) {
        let channel = if spaced_hex.starts_with(['8', '9']) { Channel::Floor } else { Channel::Monp };
        self.receive(milliseconds, channel, &hex::decode(spaced_hex.replace(' ', "")).unwrap(), None);
    }

    fn talk(&mut self, milliseconds: std::ops::Range<u64>, ssrc: u32, edit: fn(&mut Rtp)) {
        let coding = codec::with(&[("codec", "amr-wb")]);
        for at in milliseconds.step_by(20) {
            self.sequence += 1;
            let payload = coding.codec().filler(960);
            let timestamp = at as u32 * 16;
            let mut rtp = Rtp {
                ssrc: Ssrc(ssrc),
                sequence: self.sequence,
                timestamp,
                marker: false,
                payload_type: 97,
                payload,
                beacon: None,
            };
            edit(&mut rtp);
            let payload = if rtp.payload_type == 97 { Payload::Speech(coding.clone()) } else { Payload::Unlisted };
            self.receive(at, Channel::Speech, &rtp.encode(), Some(&payload));
        }
    }

    fn rules(&self) -> Vec<Rule> {
        self.inspector.dossiers().flat_map(|(_, dossier)| &dossier.findings).map(|finding| finding.rule).collect()
    }
}

fn rules_after(act: impl FnOnce(&mut Bench)) -> Vec<Rule> {
    let mut bench = Bench::default();
    act(&mut bench);
    bench.rules()
}

#[test]
fn each_odd_message_breaks_its_own_rule_and_no_other() {
    let usual = announcement(SDP);
    assert_eq!(rules_after(|bench| bench.signal(0, &usual)), []);
    assert_eq!(rules_after(|bench| bench.signal(0, "15 00")), []);
    for (hex, rule) in [
        ("02 0007".into(), Rule::MonpMalformed),
        (format!("{usual} 50"), Rule::MonpDecimalIei),
        (format!("{usual} 9f"), Rule::MonpUnknownIei),
        (format!("{ALERT} 78 0009 aa"), Rule::MonpDamagedIe),
        (format!("{usual} 80 80"), Rule::MonpRepeatedIe),
        (usual.replace("01 2710", "05 2710"), Rule::MonpCallType),
        (usual.replace("2710", "000a"), Rule::MonpRefreshInterval),
        ("01 000167".into(), Rule::MonpId),
        (usual.replace("2710 00", "2710 ff"), Rule::MonpTime),
        ("0c 0007 0003753a75 0003763a76".into(), Rule::MonpAddress),
        (announcement(&SDP.replace("v=0", "v=0 ")), Rule::SdpBlanks),
        (announcement(&SDP.replace("MCPTT", "BFCP")), Rule::SdpUnusable),
        (announcement(&SDP.replace("/16000", "/8000")), Rule::SdpRtpmap),
        (REQUEST.replace("0004", "0009"), Rule::FloorMalformed),
        (REQUEST.replace("80cc", "85cc"), Rule::FloorSubtype),
        (RELEASE.replace("84cc", "94cc"), Rule::FloorAck),
        (format!("{} 00010500", REQUEST.replace("0004", "0005")), Rule::FloorBadField),
        (format!("{} 66020000", REQUEST.replace("0004", "0005")), Rule::FloorUnknownField),
        (REQUEST.replace("80cc", "82cc"), Rule::FloorMissingField),
    ] {
        assert_eq!(rules_after(|bench| bench.signal(0, &hex)), [rule], "{hex}");
    }
}

#[test]
fn a_dossier_has_the_senders_name_the_first_example_and_a_count() {
    let mut bench = Bench::default();
    for (at, iei) in [(1000, "9f"), (2000, "9e"), (3000, "9d")] {
        bench.signal(at, &format!("{ALERT} {iei}"));
    }
    let (address, dossier) = bench.inspector.dossiers().next().unwrap();
    let Finding { count, example, utc, .. } = &dossier.findings[0];
    assert_eq!(dossier.title(address), "192.0.2.0 (u:u)");
    assert_eq!((*count, example.as_str(), *utc), (3, "unknown IEI 0x9f skipped", UTC + Duration::from_secs(1)));
}

#[test]
fn a_member_who_repeats_an_odd_announcement_is_not_blamed_unless_it_changes_it() {
    let mut bench = Bench::default();
    let odd = SDP.replace("/255", "");
    for (sender, sdp) in [(1, odd.as_str()), (2, &odd), (3, SDP)] {
        bench.sender = sender;
        bench.signal(0, &announcement(sdp));
    }
    let blamed = bench.inspector.dossiers().map(|(address, it)| format!("{address} {}", it.findings[0].rule.name()));
    assert_eq!(blamed.collect::<Vec<_>>(), ["192.0.2.1 sdp-ttl", "192.0.2.3 sdp-changed"]);
}

#[test]
fn a_timer_that_is_steadily_off_is_measured() {
    let usual = announcement(SDP);
    let sdp = hex::encode(SDP);
    let broadcast = format!("06 0007 02 0003753a75 0003673a67 {:04x}{sdp}", SDP.len());
    for (hex, interval, rule) in [
        (PROBE, 20, Rule::TimerProbe),
        (ALERT, 10_000, Rule::TimerAlert),
        (REQUEST, 100, Rule::TimerFloorRequest),
        ("04 0007 0000000009 0003753a75 0003673a67 0003753a75", 500, Rule::TimerEnd),
        (&broadcast, 1000, Rule::TimerBroadcast),
        (&usual, 1000, Rule::TimerAnnouncement),
    ] {
        let mut bench = Bench::default();
        for repeat in 0..12 {
            bench.signal(repeat * interval, hex);
        }
        assert_eq!(bench.rules(), [rule]);
        let (_, dossier) = bench.inspector.dossiers().next().unwrap();
        assert!(dossier.findings[0].example.contains(&format!("after {interval} ms")));
    }
}

#[test]
fn a_radio_that_keeps_the_rules_breaks_none_on_a_bad_link() {
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let alerts = (0..20).map(|repeat| (repeat * 5000, ALERT));
        let press = |press: u64| {
            [(0, REQUEST), (40, REQUEST), (80, REQUEST), (120, TAKEN), (900, RELEASE)]
                .map(|(at, hex)| (press * 3000 + at, hex))
        };
        let clump = if seed % 3 == 0 { 300 } else { 1 };
        let mut arrivals = Vec::new();
        for (at, hex) in alerts.chain((0..20).flat_map(press)) {
            for _ in 0..random.choice([0, 1, 1, 1, 2]).unwrap() {
                arrivals.push(((at + random.u64(..4)).next_multiple_of(clump), hex));
            }
        }
        arrivals.sort_unstable();
        let mut bench = Bench::default();
        for (at, hex) in arrivals {
            bench.signal(at, hex);
        }
        assert_eq!(bench.rules(), [], "seed {seed}");
    }
}

#[test]
fn speech_and_floor_messages_that_do_not_go_together_are_noted() {
    let bursts = |before: &'static [&str], after: &'static [&str], ssrc, overrun| {
        rules_after(|bench| {
            for start in (0..5).map(|burst| burst * 6000) {
                for hex in before {
                    bench.signal(start, hex);
                }
                bench.talk(start..start + 1000, ssrc, |_| {});
                for hex in after {
                    bench.signal(start + 1000, hex);
                }
                bench.talk(start + 1000..start + 1000 + overrun, ssrc, |_| {});
            }
        })
    };
    assert_eq!(bursts(&[REQUEST, TAKEN], &[RELEASE], 7, 200), []);
    assert_eq!(bursts(&[REQUEST, TAKEN], &[RELEASE], 7, 700), [Rule::FloorTalksOn]);
    assert_eq!(bursts(&[REQUEST, TAKEN], &[RELEASE], 8, 0), [Rule::FloorSsrc]);
    assert_eq!(bursts(&[TAKEN], &[RELEASE], 7, 0), [Rule::FloorNeverAsks]);
    assert_eq!(bursts(&[REQUEST, TAKEN], &[], 7, 0), [Rule::FloorNeverReleases]);
}

#[test]
fn odd_rtp_breaks_its_own_rule() {
    let cases: [(fn(&mut Rtp), _); 5] = [
        (|rtp| rtp.payload_type = 20, Rule::RtpPayloadType),
        (|rtp| rtp.payload.truncate(5), Rule::PayloadMalformed),
        (|rtp| rtp.payload[0] &= 0x2f, Rule::AmrRequest),
        (|rtp| rtp.timestamp *= 3, Rule::RtpClockRate),
        (|rtp| rtp.marker = true, Rule::RtpMarker),
    ];
    for (edit, rule) in cases {
        assert_eq!(rules_after(|bench| bench.talk(0..200, 7, edit)), [rule]);
    }
    let report = Report { ssrc: Ssrc(7), user: None, sent: None, heard: Vec::new() }.encode();
    assert_eq!(rules_after(|bench| bench.receive(0, Channel::Speech, &report, None)), [Rule::RtpWrongPort]);
    assert_eq!(rules_after(|bench| bench.receive(0, Channel::Reports, &report, None)), []);
    assert_eq!(rules_after(|bench| bench.receive(0, Channel::Speech, b"x", None)), [Rule::RtpMalformed]);
}

#[test]
fn the_manual_lists_every_rule_with_its_clause() {
    let page = include_str!("../../docs/other-radios.md");
    let row = |rule: &Rule| format!("| `{}` | {} | {} |", rule.name(), rule.complaint(), rule.clause());
    let listed: BTreeSet<_> = page.lines().collect();
    let missing: Vec<_> = Rule::ALL.iter().map(row).filter(|row| !listed.contains(row.as_str())).collect();
    assert!(missing.is_empty(), "\n{}", missing.join("\n"));
}
