//! SDP as we write it, and as other radios might.

use super::*;
use crate::wire::{Notes, Rule};

const OURS: &str = "v=0\r\no=- 7 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 239.1.2.3/255\r\nt=0 0\r\n\
    m=audio 5000 RTP/AVP 96\r\ni=speech\r\na=rtpmap:96 opus/48000/2\r\na=fmtp:96 useinbandfec=1\r\n\
    m=application 5002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n";

fn ours() -> Description {
    let format = Format {
        payload_type: 96,
        encoding: "opus".into(),
        clock_rate: 48_000,
        channels: Some(2),
        parameters: "useinbandfec=1".into(),
        longest_packet: None,
    };
    Description::consecutive([239, 1, 2, 3].into(), 5000, true).offering(format)
}

fn edited(from: &str, to: &str) -> Result<Description, SdpError> {
    assert!(OURS.contains(from));
    streams(&OURS.replace(from, to), Cast::Group).map(|mut streams| streams.remove(0))
}

fn rules(from: &str, to: &str) -> Vec<Rule> {
    let mut notes = Notes::default();
    notes_on(&OURS.replace(from, to), Cast::Group, &mut notes);
    let mut rules: Vec<_> = notes.into_iter().map(|oddity| oddity.rule).collect();
    rules.dedup();
    rules
}

fn endpoints(from: &str, to: &str) -> String {
    let in_words = |(channel, endpoint)| format!("{channel:?} {endpoint}");
    edited(from, to).unwrap().media_endpoints().map(in_words).collect::<Vec<_>>().join(", ").replace("239.1.2.3", "")
}

#[test]
fn ours_matches_its_literal_text() {
    assert_eq!(ours().write([192, 0, 2, 1].into(), 7), OURS);
    assert_eq!(streams(OURS, Cast::Group), Ok(vec![ours()]));
    assert_eq!(rules("", ""), []);
}

#[test]
fn only_ipv4_multicast_has_a_ttl_and_any_ports_of_ours_survive() {
    for (address, cast, speech_port) in [("ff15::1", Cast::Group, 5001), ("192.0.2.9", Cast::Private, 5000)] {
        let mut description = Description::consecutive(address.parse().unwrap(), speech_port, false);
        description.formats = ours().formats;
        for reports_port in [9, speech_port + 1] {
            description.reports.set_port(reports_port);
            let text = description.write(description.address, 1);
            assert!(text.contains(&format!(" {address}\r\nt=")), "{text}");
            assert_eq!(streams(&text, cast), Ok(vec![description.clone()]));
        }
    }
}

#[test]
fn slightly_wrong_text_means_the_same_and_is_noted() {
    for (from, to, rule) in [
        ("v=0", "v=0 ", Rule::SdpBlanks),
        ("udp MCPTT", "udp MCPTT ", Rule::SdpBlanks),
        ("rtpmap:", "rtpmap: ", Rule::SdpBlanks),
        ("96 opus", "96\t opus", Rule::SdpBlanks),
        ("c=IN", " c = IN", Rule::SdpBlanks),
        ("audio 5000", "audio  5000", Rule::SdpBlanks),
        ("v=0", "\r\nv=0", Rule::SdpBlanks),
        ("t=0 0\r\n", "t=0 0\r\n\r\n", Rule::SdpBlanks),
        ("\r\n", "\n", Rule::SdpLineEnds),
        ("\r\n", "\r", Rule::SdpLineEnds),
        ("queueing\r\n", "queueing", Rule::SdpLineEnds),
        ("t=0 0", "t=now", Rule::SdpBadLine),
        ("7 1 IN IP4 192.0.2.1", "7", Rule::SdpBadLine),
        ("i=speech", "i=speech\r\nb=fast\r\nnonsense", Rule::SdpBadLine),
        ("m=app", "m=video x\r\nc=IN IP4 239.9.9.9/1\r\na=rtcp:9\r\nm=app", Rule::SdpBadLine),
        ("t=0 0\r\n", "", Rule::SdpMissingLine),
        ("/255", "", Rule::SdpTtl),
        ("s=-", "s=A call", Rule::SdpProfile),
        ("o=-", "o=radio", Rule::SdpProfile),
        ("i=speech\r\n", "", Rule::SdpProfile),
    ] {
        assert_eq!(edited(from, to), Ok(ours()), "{to:?}");
        assert_eq!(rules(from, to), [rule], "{to:?}");
    }
    assert_eq!(edited("queueing\r\n", "queueing\r\n\0"), Ok(ours()));
    assert_eq!(edited("udp MCPTT", "UDP mcptt"), Ok(ours()));
}

#[test]
fn each_stream_is_found_at_its_own_address() {
    const USUAL: &str = "Speech :5000, Floor :5002, Reports :5001";
    for before in ["m=audio 0 RTP/AVP 0", "m=audio 7 TCP/RTP/AVP 0", "m=audio 8 RTP/AVP 0\r\nc=IN IP4 192.0.2.1"] {
        assert_eq!(endpoints("m=audio", &format!("{before}\r\nm=audio")), USUAL);
    }
    assert_eq!(endpoints("m=app", "m=application 7000 udp BFCP\r\nm=app"), USUAL);
    assert_eq!(
        endpoints("udp MCPTT", "udp MCPTT\r\nc=IN IP4 239.9.9.9/255"),
        "Speech :5000, Floor 239.9.9.9:5002, Reports :5001"
    );
    assert_eq!(
        endpoints("i=speech", "c=IN IP4 239.8.8.8/255\r\na=rtcp:9 IN IP4 239.7.7.7/255"),
        "Speech 239.8.8.8:5000, Floor :5002, Reports 239.7.7.7:9"
    );
    assert_eq!(endpoints("i=speech", "a=rtcp:5000"), "Speech :5000, Floor :5002");
}

#[test]
fn an_odd_speech_port_stands_for_the_even_one_below_it() {
    assert_eq!(endpoints("5000", "4001"), "Speech :4000, Speech :4001, Floor :5002");
    assert_eq!(edited("5000", "4001").unwrap().reports.port(), 4001);
    assert_eq!(rules("5000", "4001"), [Rule::SdpOddPort]);
    assert_eq!(endpoints("5000 RTP/AVP 96", "4001 RTP/AVP 96\r\na=rtcp:9"), "Speech :4001, Floor :5002, Reports :9");

    // As the first release writes it, when it is given an odd `network.speech_port`.
    let in_a_row = streams(&OURS.replace("5000", "5001").replace("5002", "5003"), Cast::Group).unwrap().remove(0);
    assert_eq!((in_a_row.literal_port, in_a_row.reports.port()), (Some(5001), 5002));
}

#[test]
fn an_answer_declines_each_section_that_it_does_not_use_in_its_place() {
    let offer = edited("m=audio", "m=video 7000 RTP/AVP 31;\x1b 32\r\nm=audio").unwrap();
    let answer = Description { sections: offer.sections, ..ours() }.write([192, 0, 2, 1].into(), 7);
    assert_eq!(answer, OURS.replace("m=audio", "m=video 0 RTP/AVP 31\r\nm=audio"));
}

#[test]
fn every_listed_payload_type_is_a_format_and_not_all_are_speech() {
    let listed = "AVP 9 13 128 101 96\r\na=rtpmap:101 telephone-event/8000\r\na=maxptime:240";
    let formats = edited("AVP 96", listed).unwrap().formats;
    let kinds: Vec<_> = formats.iter().map(|format| (format.payload_type, format.is_speech())).collect();
    assert_eq!(kinds, [(9, true), (13, false), (101, false), (96, true)]);
    assert_eq!(formats[3].longest_packet, Some(Duration::from_millis(240)));
    assert_eq!(rules("AVP 96", "AVP 97"), [Rule::SdpRtpmap]);
    assert!(edited("RTP/AVP", "RTP/SAVP").unwrap().is_secure);
}

#[test]
fn parameters_are_found_among_others() {
    assert!(edited("mc_queueing", "mc_priority=5;mc_queueing").unwrap().queueing);
    assert!(!edited("mc_queueing", "mc_priority=5").unwrap().queueing);
    let format = edited("useinbandfec=1", "a=1; Octet-Align = 1 ;crc").unwrap().formats.remove(0);
    assert_eq!(["octet-align", "crc", "b"].map(|name| format.parameter(name)), [Some("1"), Some(""), None]);
}

#[test]
fn unusable_descriptions_say_why() {
    let unicast = "192.0.2.1".parse().unwrap();
    for (from, to, error) in [
        ("v=0", "v=1", SdpError::NotSdp),
        ("audio 5000", "audio 0", SdpError::NoSpeech),
        ("239.1.2.3", "example.org", SdpError::NoAddress),
        ("5002", "8809", SdpError::OnCallControlPort),
        ("udp MCPTT", "udp BFCP", SdpError::NoFloorControl),
        ("udp MCPTT", "udp MCPTT\r\nc=IN IP4 192.0.2.1", SdpError::NotMulticast(unicast)),
        ("i=speech", "a=rtcp:9 IN IP4 192.0.2.1", SdpError::NotMulticast(unicast)),
    ] {
        assert_eq!(edited(from, to), Err(error));
        assert!(rules(from, to).contains(&Rule::SdpUnusable));
    }
    assert_eq!(streams(OURS, Cast::Private), Err(SdpError::NotUnicast(ours().address)));
}
