//! Software that we did not write must agree with us.

use serde_json::json;

use super::{Helper, Lan};
use crate::support::{Stage, run, sound};

#[test]
#[ignore = "lab"]
fn tshark_finds_nothing_malformed_and_we_read_its_captures_and_tcpdumps() {
    let lan = Lan::<2>::new();
    let stage = Stage::new();
    let [ours, theirs, cooked] = ["ours.pcap", "tshark.pcapng", "tcpdump.pcap"].map(|name| stage.path(name));
    // Each says on standard error when it is ready, and must be able to go on writing there.
    let capture = |tool: &str, ready: &str| {
        let script = format!("exec {tool} 2> >(grep --line-buffered '{ready}')");
        Helper::start(lan.laptops[1].command("bash").args(["-c", &script])).0
    };
    let tools = [
        capture(&format!("tshark -i eth0 -f udp -w {theirs}"), "Capture started"),
        capture(&format!("tcpdump -Z root --immediate-mode -U -i any -w {cooked} udp"), "listening"),
    ];
    let mut alice = lan.laptops[0].client("alice", &["--pcap", &ours, "--set", "network.speech_port=30000"]);
    let mut bob = lan.laptops[1].client("bob", &[]);
    alice.send("press");
    bob.expect(json!({"event": "floor", "state": "has-no-permission"}));
    bob.send("press");
    bob.expect(json!({"event": "cue", "cue": "queued"}));
    bob.send("position\nwait 0.1\nupgrade emergency\nwait 0.1\nwithdraw\npress");
    alice.expect(json!({"event": "cue", "cue": "preempted"}));
    bob.send("wait 0.2\nrelease");
    alice.expect(json!({"event": "burst"}));
    alice.talk(1.5);
    alice.send("wait 1.5");
    alice.finish();
    drop(tools);

    let tshark = |file: &str, rest: &str| {
        lan.switch.sh(&format!("tshark -r {file} -d udp.port==30000,rtp -d udp.port==30001-30002,rtcp {rest}"))
    };
    for file in [&ours, &theirs] {
        assert_eq!(
            tshark(file, "-o udp.check_checksum:FALSE -Y '_ws.malformed || _ws.expert.severity >= warning'"),
            ""
        );
        assert_eq!(tshark(file, "-T fields -e rtcp.app.subtype | sort -u | xargs"), "0 1 2 4 8 9\n");
        assert_eq!(tshark(file, "-T fields -e rtp.p_type | sort -u | xargs"), "96\n");
    }
    assert_eq!(tshark(&theirs, "-Y rtp -T fields -e ip.ttl -e ip.dsfield.dscp | uniq | xargs"), "255 40 255 48\n");
    let headers = "-Y udp -T fields -e ip.src -e ip.ttl -e ip.dsfield.dscp -e udp.dstport | sort -u";
    assert_eq!(tshark(&ours, headers), tshark(&theirs, headers));
    for file in [&ours, &theirs, &cooked] {
        let decoded = run(&["decode", "--brief", file]);
        assert!(
            decoded.out.contains("Floor Granted for bob") && decoded.out.contains("RTP burst by bob on fire"),
            "{file}: {}",
            decoded.out
        );
        assert!(decoded.err.ends_with(" 0 malformed\n"), "{}", decoded.err);
    }
}

#[test]
#[ignore = "lab"]
fn ffmpeg_plays_our_stream_given_only_our_sdp() {
    let lan = Lan::<2>::new();
    let stage = Stage::new();
    let [phrase, sdp, played] = ["phrase.wav", "call.sdp", "played.wav"].map(|name| stage.path(name));
    sound::write_phrase(&phrase, 48_000);
    let mut alice = lan.laptops[0].client("alice", &["--input", &phrase]);
    alice.send("call");
    std::fs::write(
        &sdp,
        alice.expect(json!({"message": "GROUP CALL ANNOUNCEMENT"}))["fields"]["sdp"].as_str().unwrap(),
    )
    .unwrap();
    lan.laptops[1].sh("ip route add 224.0.0.0/4 dev eth0");
    // Left to itself, ffmpeg takes the floor control port for a second audio stream.
    let ffmpeg = format!(
        "timeout 60 ffmpeg -v error -nostdin -allowed_media_types audio -protocol_whitelist file,udp,rtp -i {sdp} -t 1 -ac 1 {played}"
    );
    std::thread::scope(|scope| {
        scope.spawn(|| lan.laptops[1].sh(&ffmpeg));
        lan.laptops[1].sh("for _ in $(seq 400); do ip maddr | grep -q 239.195.20.167 && exit; sleep 0.1; done; false");
        alice.send("press");
    });
    sound::assert_whole_phrase(&sound::read(played));
}
