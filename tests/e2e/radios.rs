//! What other vendors' radios need: AMR-WB in every kind of call, and patience with their habits.

use std::{net::UdpSocket, time::Duration};

use serde_json::{Value, json};

use crate::support::{self, Client, PATIENCE, Peer, Stage, files_in, id, run, sound};

const AMR_WB: [&str; 2] = ["--set", "audio.codec=amr-wb"];

/// One frame of Opus that holds nothing.
const SILENCE: &[u8] = &[0x48];

fn decoded(capture: &str, message: &str) -> Vec<Value> {
    let objects = run(&["decode", "--json", capture]).out;
    let objects = objects.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    objects.filter(|object| object["message"] == message).map(|object| object["fields"].clone()).collect()
}

fn say_phrase(talker: &mut Client, listener: &mut Client) {
    talker.send(&format!("press\nwait {}\nrelease", sound::PHRASE_SECONDS + 0.2));
    listener.expect(json!({"event": "burst", "concealed": 0}));
}

#[test]
fn amr_wb_needs_no_setting_to_join_in_any_kind_of_call() {
    for (start, packing) in
        [("call", "efficient"), ("broadcast", "octet-aligned"), ("private bob automatic", "efficient")]
    {
        let stage = Stage::new();
        let [phrase, heard, capture] = ["phrase.wav", "heard", "alice.pcap"].map(|name| stage.path(name));
        sound::write_phrase(&phrase, 44_100);
        let record = format!("audio.record={heard}");
        let common = ["--input", &phrase, "--set", &record, "--set", "audio.tones=false"];
        let settings = [format!("audio.amr_packing={packing}"), format!("contacts.bob={}", stage.host(2))];
        let own = ["--interface", &stage.host(1), "--pcap", &capture, "--set", &settings[0], "--set", &settings[1]];
        let mut alice = stage.client("alice", &[&common[..], &own, &AMR_WB].concat());
        let mut bob = stage.client("bob", &[&common[..], &["--interface", &stage.host(2)]].concat());
        alice.send(start);
        alice.expect(json!({"event": "floor", "state": "silence"}));
        say_phrase(&mut alice, &mut bob);
        if start != "broadcast" {
            say_phrase(&mut bob, &mut alice);
        }
        bob.send(&format!("output {}\nwait 0.3\nreplay\nwait 1.2", stage.path("replayed.wav")));
        assert_eq!((bob.finish(), alice.finish()), (Some(0), Some(0)));

        let bursts = decoded(&capture, "RTP");
        assert!(!bursts.is_empty() && bursts.iter().all(|burst| burst["codec"] == "AMR-WB"), "{bursts:?}");
        assert_eq!((decoded(&capture, "ODDITY"), bob.count(json!({"event": "oddity"}))), (vec![], 0));
        run(&["decode", &capture, "--wav", &stage.path("decoded")]);
        let files =
            [files_in(&heard), files_in(&stage.path("decoded")), vec![stage.path("replayed.wav").into()]].concat();
        assert_eq!(files.len(), 2 * bursts.len() + 1);
        for file in files {
            sound::assert_whole_phrase(&sound::read(file));
        }
    }
}

#[test]
fn a_private_callers_mode_set_and_mode_request_are_obeyed() {
    let stage = Stage::new();
    let mut bob = stage.client("bob", &["--interface", &stage.host(2)]);
    let radio = UdpSocket::bind((stage.host(1), 0)).unwrap();
    radio.set_read_timeout(Some(PATIENCE)).unwrap();
    let port = radio.local_addr().unwrap().port();
    let sdp = format!(
        "v=0\r\nc=IN IP4 {}\r\nm=audio {port} RTP/AVP 104\r\na=rtcp:9\r\na=rtpmap:104 AMR-WB/16000\r\n\
         a=fmtp:104 octet-align=1;mode-set=0,1,2\r\nm=application 9 udp MCPTT\r\n",
        stage.host(1)
    );
    let setup = [vec![8, 0, 7, 0, 5], support::text(&id("radio")), support::text(&id("bob")), support::text(&sdp)];
    radio.send_to(&setup.concat(), (stage.host(2), 8809)).unwrap();
    let answer = bob.expect(json!({"message": "PRIVATE CALL ACCEPT"}))["fields"]["sdp"].as_str().unwrap().to_owned();
    assert!(answer.contains("a=fmtp:104 octet-align=1;mode-set=0,1,2;"), "{answer}");
    let bobs_port: u16 = answer.split("m=audio ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();

    // Each packet is of mode 0, and asks for the mode in its first four bits.
    let ask_for = |mode: u8| {
        let payload = [&[mode << 4, 0x04][..], &[0; 17]].concat();
        radio.send_to(&support::rtp(104, mode.into(), 0, &payload), (stage.host(2), bobs_port)).unwrap();
    };
    let wait_for_mode = |mode: u8| {
        let mut packet = [0; 200];
        while radio.recv(&mut packet).unwrap() < 14 || packet[13] >> 3 != mode {
            assert!(packet[13] >> 3 <= 2 && packet[1] & 0x7f == 104, "{packet:?}");
        }
    };
    ask_for(15);
    bob.expect(json!({"event": "private", "state": "P4"}));
    bob.expect(json!({"event": "floor", "state": "silence"}));
    bob.send("press");
    wait_for_mode(2);
    ask_for(1);
    wait_for_mode(1);
}

/// `alice` in a call that a peer has announced, with its speech on this port.
fn with_peer(stage: &Stage, port: u16) -> (Client, Peer) {
    let mut alice = stage.client("alice", &["--pcap", &stage.path("alice.pcap")]);
    let peer = Peer::new(stage);
    peer.announce(&stage.address, port, "opus/48000/2");
    alice.expect(json!({"event": "floor", "state": "silence"}));
    alice.send("mark listening");
    alice.expect(json!({"event": "marker"}));
    (alice, peer)
}

#[test]
fn what_is_not_speech_does_not_take_the_floor_and_is_reported() {
    let stage = Stage::new();
    let (mut alice, peer) = with_peer(&stage, 45_100);
    peer.send(45_100, &support::rtp(20, 1, 0, SILENCE));
    alice.expect(
        json!({"event": "oddity", "name": "rtp-payload-type", "clause": "RFC 3550 5.1", "example": "payload type 20"}),
    );
    peer.send(45_100, b"\x80\xc9\x00\x01\x00\x00\x00\x07");
    alice.expect(json!({"event": "oddity", "name": "rtp-wrong-port"}));
    alice.finish();
    assert_eq!(alice.count(json!({"event": "floor", "state": "has-no-permission"})), 0);
    let listing = run(&["decode", &stage.path("alice.pcap")]).out;
    let (_, oddities) = listing.split_once("\nOddities of 127.0.0.1").unwrap();
    assert!(oddities.contains("It sends a payload type that the SDP does not list (RFC 3550 5.1;"), "{oddities}");
    assert!(!listing.contains("RTP burst"));
}

#[test]
fn loss_is_counted_alike_live_and_in_decode_through_copies_and_a_restart() {
    let stage = Stage::new();
    let (mut alice, peer) = with_peer(&stage, 45_104);
    peer.send(45_106, &support::floor_message(0, "peer"));
    peer.send(45_106, &support::floor_message(2, "peer"));
    alice.expect(json!({"event": "floor", "talker": id("peer")}));
    for number in (0..100_u16).filter(|number| number % 5 != 2) {
        let sequence = if number < 50 { 1000 + number } else { 400 + number };
        for _ in 0..2 {
            peer.send(45_104, &support::rtp(111, sequence, u32::from(number) * 960, SILENCE));
        }
        // It stands for a sender's pace, and nothing is waited for.
        std::thread::sleep(Duration::from_millis(20));
    }
    peer.send(45_106, &support::floor_message(4, "peer"));
    alice.expect(json!({"event": "link", "loss_percent": 20.0}));
    alice.expect(json!({"event": "burst", "packets": 80, "duration_ms": 2000}));
    alice.finish();
    let burst = &decoded(&stage.path("alice.pcap"), "RTP")[0];
    assert_eq!([&burst["packets"], &burst["lost"], &burst["seconds"]], [&json!(80), &json!(20), &json!(2.0)]);
    assert_eq!(alice.count(json!({"event": "oddity", "name": "rtp-sequence", "user": id("peer")})), 1);
}

#[test]
fn a_codecs_own_comfort_noise_does_not_take_an_idle_floor() {
    let stage = Stage::new();
    let mut alice = stage.client("alice", &["--set", "network.speech_port=45120"]);
    let peer = Peer::new(&stage);
    peer.announce(&stage.address, 45_120, "AMR-WB/16000");
    alice.expect(json!({"event": "floor", "state": "silence"}));
    peer.send(45_120, &support::rtp(111, 1, 0, &[0xf7, 0xc0]));
    peer.send(45_120, &support::rtp(20, 2, 0, SILENCE));
    alice.expect(json!({"event": "oddity", "name": "rtp-payload-type"}));
    assert_eq!(alice.count(json!({"event": "floor"})), 1);
}

#[test]
fn a_file_of_silence_is_named_at_the_press() {
    let stage = Stage::new();
    let spec =
        hound::WavSpec { channels: 1, sample_rate: 8000, bits_per_sample: 16, sample_format: hound::SampleFormat::Int };
    let mut file = hound::WavWriter::create(stage.path("mute.wav"), spec).unwrap();
    file.write_sample(0).unwrap();
    file.finalize().unwrap();
    let mut alice = stage.client("alice", &["--input", &stage.path("mute.wav")]);
    alice.send("press");
    alice.expect(json!({"event": "warning", "text": "mute.wav holds only silence*"}));
}

#[test]
fn speech_is_heard_on_both_sides_of_an_odd_port() {
    for (announced, used) in [(45_109, 45_108), (45_113, 45_113)] {
        let stage = Stage::new();
        let (mut alice, peer) = with_peer(&stage, announced);
        peer.send(used, &support::rtp(111, 1, 0, SILENCE));
        alice.expect(json!({"event": "floor", "state": "has-no-permission"}));
    }
}
