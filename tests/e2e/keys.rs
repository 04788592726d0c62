//! Groups that are protected with a key.

use std::collections::HashSet;

use serde_json::json;

use crate::support::{self, Peer, Stage, files_in, id, run, sound};

fn new_keys(stage: &Stage, name: &str) -> String {
    let path = stage.path(name);
    let made = run(&["keys", "new", &stage.group, "another", "-o", &path]);
    assert_eq!(made.code, 0, "{}", made.err);
    path
}

/// The GMKs and RANDs in a key file, in hexadecimal.
fn secrets(path: &str) -> Vec<String> {
    let text = std::fs::read_to_string(path).unwrap();
    text.split('"').filter(|word| word.len() == 32 && hex::decode(word).is_ok()).map(String::from).collect()
}

/// The port and the payload of each datagram in a capture of ours, which is of IPv4 with no options.
fn datagrams(capture: &str) -> Vec<(u16, Vec<u8>)> {
    let mut reader = pcap_file::pcap::PcapReader::new(std::fs::File::open(capture).unwrap()).unwrap();
    let frames = std::iter::from_fn(|| Some(reader.next_packet()?.unwrap().data().to_vec()));
    frames.map(|frame| (u16::from_be_bytes([frame[22], frame[23]]), frame[28..].into())).collect()
}

#[test]
fn new_keys_are_private_and_fresh_and_replace_nothing() {
    let stage = Stage::new();
    let [first, second] = ["first.toml", "second.toml"].map(|name| new_keys(&stage, name));
    let before = secrets(&first);
    assert_eq!(HashSet::<_>::from_iter([before.clone(), secrets(&second)].concat()).len(), 8);
    assert_eq!(std::os::unix::fs::MetadataExt::mode(&std::fs::metadata(&first).unwrap()) & 0o777, 0o600);
    let again = run(&["keys", "new", "fire", "-o", &first]);
    assert!(again.code == 1 && again.err.contains("already exists") && secrets(&first) == before, "{}", again.err);
    assert_eq!(run(&["keys", "new", "fire", "-o", "-"]).code, 2);
}

#[test]
fn the_main_job_works_under_a_key_which_nothing_shows() {
    let stage = Stage::new();
    let keys = new_keys(&stage, "keys.toml");
    let [log, capture, page] = ["alice.jsonl", "alice.pcap", "walk.html"].map(|name| stage.path(name));
    let mut clients = ["alice", "bob", "carol"].map(|name| {
        let files = if name == "alice" { vec!["--log", &log, "--pcap", &capture] } else { Vec::new() };
        stage.client(name, &[&["--keys", &keys], &files[..]].concat())
    });
    assert_eq!(clients[0].seen[0]["protected"], json!([id(&stage.group)]));
    support::call_talk_upgrade_downgrade_and_alert(&mut clients);
    clients[0].finish();
    assert_eq!(clients[0].count(json!({"event": "warning"})) + clients[0].count(json!({"event": "malformed"})), 0);
    assert!(!datagrams(&capture).iter().any(|(_, octets)| octets.get(8..12) == Some(b"MCPT")));

    let opened = run(&["decode", "--brief", &capture, "--keys", &keys]);
    assert!(opened.out.contains("Floor Release") && opened.out.contains("RTP burst by carol"), "{}", opened.out);
    let sealed = run(&["decode", "--brief", &capture]);
    assert!(
        !sealed.out.contains("Floor") && !sealed.out.contains("RTP") && sealed.err.contains("NO KEY"),
        "{}",
        sealed.out
    );

    run(&["report", &log, "-o", &page]);
    let doctor = support::finish(
        support::talkaround().args(["doctor", "--listen", "1s"]).args(stage.options("d", &["--keys", &keys])),
    );
    assert!(doctor.out.contains(&format!("{} is protected", stage.group)), "{}", doctor.out);
    let misused =
        [run(&["config", "check", &keys]), run(&["sim", &keys]), run(&["report", &keys]), run(&["decode", &keys])];
    let printed = misused.into_iter().chain([opened, doctor]).map(|run| (run.out + &run.err).into_bytes());
    for octets in [log, capture, page].map(|path| std::fs::read(path).unwrap()).into_iter().chain(printed) {
        let as_text = format!("{} {}", String::from_utf8_lossy(&octets), hex::encode(&octets));
        assert!(secrets(&keys).iter().all(|secret| !as_text.contains(&secret[..12])));
    }
}

#[test]
fn a_missing_or_wrong_key_is_named_and_gives_silence_but_loses_no_emergency() {
    let stage = Stage::new();
    let [right, wrong] = ["right.toml", "wrong.toml"].map(|name| new_keys(&stage, name));
    let mut alice = stage.client("alice", &["--keys", &right]);
    let mut others =
        [(stage.client("bob", &[]), "NO KEY*"), (stage.client("carol", &["--keys", &wrong]), "WRONG KEY*")];
    alice.talk(0.3);
    alice.send("upgrade emergency");
    for (other, warning) in &mut others {
        other.expect(json!({"event": "warning", "text": warning}));
        other.expect(json!({"event": "call_type", "call_type": "emergency"}));
    }
    others[0].0.talk(0.3);
    others[0].0.send("alert");
    alice.expect(json!({"event": "alert"}));
    assert_eq!(alice.count(json!({"event": "warning", "text": "UNPROTECTED SENDER*"})), 1);
    for client in others.iter_mut().map(|(other, _)| other).chain([&mut alice]) {
        client.finish();
        assert_eq!(client.count(json!({"event": "burst"})), 0);
        assert_eq!(client.count(json!({"event": "floor", "state": "has-no-permission"})), 0);
    }
}

#[test]
fn a_late_joiner_hears_at_once_and_a_recording_played_back_moves_nothing() {
    let stage = Stage::new();
    let keys = new_keys(&stage, "keys.toml");
    let [phrase, heard, capture] = ["phrase.wav", "heard", "bob.pcap"].map(|name| stage.path(name));
    sound::write_phrase(&phrase, 48_000);
    let mut alice = stage.client("alice", &["--keys", &keys, "--input", &phrase]);
    alice.send("press");
    alice.expect(json!({"event": "cue", "cue": "permit"}));
    let mut bob =
        stage.client("bob", &["--keys", &keys, "--pcap", &capture, "--set", &format!("audio.record={heard}")]);
    bob.expect(json!({"event": "floor", "state": "has-no-permission"}));
    alice.send("release\nwait 0.3");
    bob.expect(json!({"event": "burst"}));
    alice.talk(sound::PHRASE_SECONDS);
    bob.expect(json!({"event": "burst"}));

    let recorded = datagrams(&capture).into_iter().filter(|(port, _)| *port != 8809);
    let eavesdropper = Peer::new(&stage);
    let replayed = recorded.map(|(port, octets)| eavesdropper.send(port, &octets)).count();
    assert!(replayed > 30);
    eavesdropper.alert("last", "org");
    for client in [&mut alice, &mut bob] {
        client.expect(json!({"event": "alert"}));
        client.send("wait 0.3");
        client.seen.clear();
        client.finish();
    }
    assert_eq!(bob.count(json!({"event": "floor", "state": "has-no-permission"})), 0);
    assert_eq!((alice.count(json!({"event": "burst"})), files_in(&heard).len()), (0, 2));
    sound::assert_whole_phrase(&sound::read(&files_in(&heard)[1]));
}

#[test]
fn no_nonce_repeats_across_calls_or_restarts() {
    let stage = Stage::new();
    let keys = new_keys(&stage, "keys.toml");
    let mut nonces = HashSet::new();
    for run in 0..3 {
        let capture = stage.path(&format!("{run}.pcap"));
        let mut alice = stage.client("alice", &["--keys", &keys, "--pcap", &capture]);
        alice.talk(0.1);
        alice.send("broadcast\npress\nwait 0.2\nrelease\nleave\npress\nwait 0.3\nrelease");
        alice.finish();
        for (_, octets) in datagrams(&capture).into_iter().filter(|(port, _)| *port != 8809) {
            let end = octets.len();
            let is_rtcp = (200..=204).contains(&octets[1]);
            let nonce = if is_rtcp {
                [&octets[4..8], &octets[end - 12..end - 8], &[]]
            } else {
                [&octets[8..12], &octets[end - 4..], &octets[2..4]]
            };
            assert!(nonces.insert(nonce.concat()));
        }
    }
    assert!(nonces.len() > 60);
}
