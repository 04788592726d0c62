//! This build in one call with an earlier release, whose source and binary are in the folder that
//! `TALKAROUND_RELEASED` names. `scripts/beside-release` runs these.

use std::process::Command;

use serde_json::json;

use crate::support::{self, Client, NO_SETTINGS, Stage, id, run, sound};

fn folder() -> String {
    std::env::var("TALKAROUND_RELEASED").expect("TALKAROUND_RELEASED names the release's folder")
}

fn released(stage: &Stage, name: &str, extra: &[&str]) -> Client {
    let mut command = Command::new(format!("{}/talkaround", folder()));
    let mut client = Client::start(command.envs(NO_SETTINGS).arg("headless").args(stage.options(name, extra)));
    client.send("respond nobody");
    client.expect(json!({"event": "refused", "reason": "unknown*"}));
    client
}

/// `ann` and `ben` on this build, and `old` on the release, all in one call. Each has an address of its own.
fn in_one_call(stage: &Stage, settings: &[&str]) -> [Client; 3] {
    let hosts = [1, 2, 3].map(|number| stage.host(number));
    let options = |index: usize| [&["--interface", &hosts[index]], settings].concat();
    let mut clients =
        [stage.client("ann", &options(0)), stage.client("ben", &options(1)), released(stage, "old", &options(2))];
    clients[2].send("call");
    all_become(&mut clients, "basic");
    clients
}

#[track_caller]
fn all_become(clients: &mut [Client], call_type: &str) {
    for client in clients {
        let change = client.expect(json!({"event": "call_type"}));
        assert_eq!(change["call_type"], call_type, "{}: {change}", client.seen[0]["user"]);
    }
}

#[test]
#[ignore = "needs an earlier release"]
fn the_main_job_works_whichever_part_the_release_plays() {
    for part in 0..3 {
        let stage = Stage::new();
        let mut names = ["alice", "bob", "carol"].into_iter().enumerate();
        let mut clients = [(); 3].map(|()| match names.next().unwrap() {
            (index, name) if index == part => released(&stage, name, &[]),
            (_, name) => stage.client(name, &[]),
        });
        support::call_talk_upgrade_downgrade_and_alert(&mut clients);
    }
}

#[test]
#[ignore = "needs an earlier release"]
fn either_side_ends_what_either_side_raised() {
    let stage = Stage::new();
    let mut clients = in_one_call(&stage, &[]);
    for call_type in ["emergency", "imminent-peril"] {
        for (raiser, ender) in [(0, 2), (2, 0), (2, 2), (0, 0), (0, 1)] {
            clients[raiser].send(&format!("upgrade {call_type}"));
            all_become(&mut clients, call_type);
            clients[ender].send("downgrade");
            all_become(&mut clients, "basic");
        }
    }
    for client in &mut clients {
        assert_eq!(client.finish(), Some(0));
        assert_eq!(client.count(json!({"event": "call_type"})), 21);
        assert_eq!(client.count(json!({"event": "malformed"})), 0);
    }
}

#[test]
#[ignore = "needs an earlier release"]
fn the_release_stays_raised_while_any_raise_is_live() {
    let stage = Stage::new();
    let mut clients = in_one_call(&stage, &[]);
    clients[2].send("upgrade emergency");
    all_become(&mut clients, "emergency");
    let [ann, ben, old] = &mut clients;
    ann.send("upgrade emergency");
    ben.expect(json!({"event": "raise", "user": id("ann"), "state": "raised", "others": 1}));
    ann.send("downgrade");
    ben.expect(json!({"event": "raise", "user": id("ann"), "state": "ended", "others": 1}));
    ann.talk_to(&mut [ben, old]);
    assert_eq!(old.count(json!({"event": "call_type"})), 2);
    old.send("downgrade");
    all_become(&mut clients, "basic");
}

#[test]
#[ignore = "needs an earlier release"]
fn the_release_falls_to_the_imminent_peril_beneath_an_emergency() {
    let stage = Stage::new();
    let mut clients = in_one_call(&stage, &[]);
    clients[2].send("upgrade imminent-peril");
    all_become(&mut clients, "imminent-peril");
    clients[0].send("upgrade emergency");
    all_become(&mut clients, "emergency");
    clients[0].send("downgrade");
    all_become(&mut clients, "imminent-peril");
    clients[2].send("downgrade");
    all_become(&mut clients, "basic");
}

#[test]
#[ignore = "needs an earlier release"]
fn a_raise_from_either_side_lapses_on_both_and_a_renewal_holds_on_both() {
    let stage = Stage::new();
    let mut clients = in_one_call(&stage, &["--set", "call.emergency_lapse=4s"]);
    for (raiser, lines) in [(2, "upgrade emergency"), (0, "upgrade emergency\nwait 2.5\nupgrade emergency")] {
        clients[raiser].send(lines);
        all_become(&mut clients, "emergency");
        all_become(&mut clients, "basic");
    }
    // The release's own clock shows that it held the second raise past the first press's lapse.
    let changes = clients[2].seen.iter().filter(|event| event["event"] == "call_type");
    let times: Vec<_> = changes.map(|event| event["t"].as_u64().unwrap()).collect();
    assert!(times[4] - times[3] > 5000, "{times:?}");
}

#[test]
#[ignore = "needs an earlier release"]
fn an_alert_from_the_release_can_be_responded_to() {
    let stage = Stage::new();
    let [mut ann, mut ben, mut old] = in_one_call(&stage, &[]);
    old.send("alert");
    ann.expect(json!({"event": "alert", "user": id("old"), "state": "raised"}));
    ben.expect(json!({"event": "alert", "user": id("old"), "state": "raised"}));
    ann.send("respond old");
    ben.expect(json!({"event": "responding", "user": id("ann"), "alerter": id("old")}));
    old.send("alert cancel");
    ann.expect(json!({"event": "alert", "user": id("old"), "state": "cancelled"}));
    assert_eq!(old.finish(), Some(0));
    assert_eq!(old.count(json!({"event": "alert_ack"})), 2);
}

#[test]
#[ignore = "needs an earlier release"]
fn a_private_call_is_raised_and_lowered_from_either_side() {
    let stage = Stage::new();
    let [ann, _ben, old] = in_one_call(&stage, &[]);
    let mut pair = [ann, old];
    pair[0].expect(json!({"event": "floor", "state": "silence"}));
    pair[0].send("private old automatic");
    for (sender, line, call_type) in [
        (0, "", "basic"),
        (0, "upgrade emergency", "emergency"),
        (1, "downgrade", "basic"),
        (1, "upgrade emergency", "emergency"),
        (0, "downgrade", "basic"),
    ] {
        pair[sender].send(line);
        for client in &mut pair {
            client.expect(json!({"event": "private", "state": "P4", "call_type": call_type}));
        }
        // Each side's exchange is over once speech has passed.
        let [ann, old] = &mut pair;
        ann.talk_to(&mut [old]);
    }
}

#[test]
#[ignore = "needs an earlier release"]
fn every_scenario_of_the_release_opens() {
    let library = format!("{}/assets/scenarios", folder());
    let files: usize = support::files_in(&library).iter().map(|part| std::fs::read_dir(part).unwrap().count()).sum();
    let ran = run(&["sim", "-q", &library]);
    // Those that assert a fault of the release now fail, but none may be unreadable.
    let verdicts = ran.out.lines().filter(|line| line.starts_with("PASS ") || line.starts_with("FAIL ")).count();
    assert!(files > 300 && verdicts >= files, "{verdicts} verdicts for {files} files\n{}", ran.err);
    assert!(ran.err.is_empty() || ran.err.contains(&format!("of {files} scenarios failed")), "{}", ran.err);
}

#[test]
#[ignore = "needs an earlier release"]
fn speech_goes_both_ways_on_an_odd_port_whoever_chose_it() {
    for (starter, port) in [(0, "network.speech_port=45201"), (1, "network.speech_port=45211")] {
        let stage = Stage::new();
        let mut clients = [stage.client("ann", &["--set", port]), released(&stage, "old", &["--set", port])];
        clients.rotate_left(starter);
        let [first, second] = &mut clients;
        first.talk_to(&mut [second]);
        second.talk_to(&mut [first]);
    }
}

#[test]
#[ignore = "needs an earlier release"]
fn the_release_plays_repeated_speech_once() {
    let stage = Stage::new();
    let [phrase, heard] = ["phrase.wav", "heard.wav"].map(|name| stage.path(name));
    sound::write_phrase(&phrase, 48_000);
    let mut old = released(&stage, "old", &["--output", &heard, "--set", "audio.tones=false"]);
    let mut ann = stage.client("ann", &["--input", &phrase]);
    ann.send("call emergency");
    old.expect(json!({"event": "call_type", "call_type": "emergency"}));
    ann.talk(1.0);
    let burst = old.expect(json!({"event": "burst"}));
    assert_eq!((ann.finish(), old.finish()), (Some(0), Some(0)));
    assert!(ann.seen.iter().any(|event| event["event"] == "repair" && event["repeats"] == 2));
    let spoken = ann.seen.iter().find(|event| event["event"] == "spoke").unwrap();
    assert_eq!((&burst["packets"], &burst["concealed"]), (&spoken["packets"], &json!(0)));
    sound::assert_whole_phrase(&sound::read(&heard));
}

#[test]
#[ignore = "needs an earlier release"]
fn the_releases_parrot_answers_a_beacon() {
    let stage = Stage::new();
    let mut command = Command::new(format!("{}/talkaround", folder()));
    let _parrot = Client::start(command.envs(NO_SETTINGS).arg("headless").args(stage.options("parrot", &["--parrot"])));
    let mut ann = stage.client("ann", &[]);
    ann.send("beacon 3");
    ann.expect(json!({"event": "beacon", "state": "answered", "by": id("parrot"), "out_percent": null}));
}
