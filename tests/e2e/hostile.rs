//! Traffic that our own client would never send.

use std::net::UdpSocket;

use serde_json::json;

use crate::support::{Peer, Stage, id};

#[test]
fn a_malformed_datagram_is_reported_and_changes_nothing() {
    let stage = Stage::new();
    let mut alice = stage.client("alice", &[]);
    Peer::new(&stage).send(8809, &[2, 0, 7, 9]);
    alice.expect(json!({"event": "malformed", "reason": "call_type has the reserved value 9", "hex": "02000709"}));
    alice.finish();
    assert_eq!(alice.count(json!({"event": "transition"})), 0);
}

#[test]
fn a_joiner_takes_its_ports_and_payload_type_from_the_sdp() {
    let stage = Stage::new();
    let mut alice = stage.client("alice", &["--pcap", &stage.path("alice.pcap")]);
    Peer::new(&stage).announce(&stage.address, 45_000, "opus/48000/2");
    alice.expect(json!({"event": "call", "state": "S3", "call_id": 7}));
    alice.talk(0.1);
    alice.finish();
    assert!(
        alice.count(json!({"event": "sent", "message": "Floor Taken", "address": format!("{}:45002", stage.address)}))
            == 1
    );
    let capture = std::fs::read(stage.path("alice.pcap")).unwrap();
    // The destination port, then after UDP's length and checksum, RTP with the marker and type 111.
    assert!(
        capture.windows(8).any(|octets| octets[..2] == 45_000_u16.to_be_bytes() && octets[6..] == [0x80, 0x80 + 111])
    );
}

#[test]
fn with_no_codec_in_common_the_call_and_floor_are_still_followed() {
    let stage = Stage::new();
    let mut alice = stage.client("alice", &[]);
    Peer::new(&stage).announce(&stage.address, 45_004, "EVS/16000");
    alice.expect(json!({"event": "warning", "text": "does not offer Opus*"}));
    alice.talk(0.0);
}

#[test]
fn an_sdp_cannot_aim_group_speech_at_one_machine() {
    let stage = Stage::new();
    let victim = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut alice = stage.client("alice", &[]);
    Peer::new(&stage).announce("127.0.0.1", victim.local_addr().unwrap().port(), "opus/48000/2");
    alice.expect(json!({"event": "warning", "text": "is not multicast*"}));
    alice.send("press\nwait 0.3\nupgrade emergency");
    alice.expect(json!({"event": "refused", "command": "press"}));
    alice.expect(json!({"event": "call_type", "call_type": "emergency"}));
    victim.set_nonblocking(true).unwrap();
    assert!(victim.recv(&mut [0; 2000]).is_err());
}

#[test]
fn a_port_that_cannot_be_bound_is_named_with_its_cure() {
    let stage = Stage::new();
    let _hog = UdpSocket::bind((stage.address.as_str(), 45_008)).unwrap();
    let mut alice = stage.client("alice", &[]);
    Peer::new(&stage).announce(&stage.address, 45_008, "opus/48000/2");
    alice.expect(json!({"event": "warning", "text": "another program holds the port*"}));
    assert_eq!(alice.finish(), Some(0));

    let _hog = UdpSocket::bind((stage.address.as_str(), 8809)).unwrap();
    let failed = crate::support::finish(crate::support::talkaround().arg("headless").args(stage.options("alice", &[])));
    assert!(failed.code == 1 && failed.err.contains("another program holds the port"), "{}", failed.err);
}

#[test]
fn junk_that_passes_for_speech_does_not_stop_the_talker() {
    let stage = Stage::new();
    let port = ["--set", "network.speech_port=45016"];
    let mut alice = stage.client("alice", &port);
    let mut bob = stage.client("bob", &port);
    let forger = Peer::new(&stage);
    alice.send("press\nwait 0.3\nmark talking");
    alice.expect(json!({"event": "marker"}));
    for source in 0..=255 {
        forger.send(45_016, &[0x80, 96, 0, 1, 0, 0, 0, 1, 0xff, 0xff, 0xff, source, 8]);
    }
    alice.send("wait 0.3\nrelease");
    assert!(bob.expect(json!({"event": "burst", "talker": id("alice")}))["duration_ms"].as_u64() >= Some(550));
    alice.finish();
    assert_eq!(alice.count(json!({"event": "cue", "cue": "collision"})), 0);
}

#[test]
fn a_flood_of_names_is_counted_and_hides_neither_speech_nor_the_next_alert() {
    let stage = Stage::new();
    let mut alice = stage.client("alice", &[]);
    let mut bob = stage.client("bob", &[]);
    let forger = Peer::new(&stage);
    alice.send("press");
    bob.expect(json!({"event": "floor", "talker": id("alice")}));
    for batch in 0..60 {
        for name in 0..100 {
            forger.alert(&format!("n{batch}-{name}"), "junk");
        }
        // Keeps the flood within what the system will queue, so that it is our limits that act.
        bob.send(&format!("mark {batch}"));
        bob.expect(json!({"event": "marker", "text": batch.to_string()}));
    }
    alice.send("release");
    bob.expect(json!({"event": "burst", "talker": id("alice"), "concealed": 0}));
    alice.send("alert");
    bob.expect(json!({"event": "alert", "user": id("alice")}));
    bob.finish();
    assert!(bob.count(json!({"event": "dropped"})) > 0 && bob.count(json!({"event": "alert"})) < 4000);
}
