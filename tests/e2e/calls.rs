//! Calls between clients on one machine.

use serde_json::json;

use crate::support::{self, Stage, files_in, id, sound};

const QUIET: [&str; 2] = ["--set", "audio.tones=false"];

#[test]
fn three_clients_do_the_main_job_without_hearing_themselves_or_another_group() {
    let stage = Stage::new();
    let elsewhere = Stage::new();
    let mut stranger = elsewhere.client("stranger", &[]);
    let mut clients = ["alice", "bob", "carol"].map(|name| stage.client(name, &[]));
    support::call_talk_upgrade_downgrade_and_alert(&mut clients);
    assert_eq!((clients[0].finish(), stranger.finish()), (Some(0), Some(0)));
    assert_eq!(clients[0].count(json!({"event": "burst", "talker": id("alice")})), 0);
    assert_eq!(clients[0].count(json!({"event": "received", "message": "Floor Granted"})), 0);
    assert_eq!(stranger.count(json!({"event": "received"})), 0);
}

#[test]
fn speech_arrives_whole_from_file_to_file_and_can_be_recorded_and_replayed() {
    let stage = Stage::new();
    let phrase = stage.path("phrase.wav");
    let heard = stage.path("heard.wav");
    let bursts = stage.path("bursts");
    sound::write_phrase(&phrase, 44_100);
    let mut bob =
        stage.client("bob", &["--output", &heard, "--set", &format!("audio.record={bursts}"), QUIET[0], QUIET[1]]);
    let mut alice = stage.client("alice", &["--input", &phrase]);
    alice.send(&format!("press\nwait {}\nrelease", sound::PHRASE_SECONDS + 0.01));
    bob.expect(json!({"event": "burst", "concealed": 0}));
    bob.send(&format!("output {}\nwait 0.3\nreplay\nwait 1", stage.path("replayed.wav")));
    bob.finish();
    let recorded = files_in(&bursts).remove(0);
    assert!(recorded.display().to_string().ends_with(&format!("Z_{}_alice.wav", stage.group)), "{recorded:?}");
    for file in [heard.into(), stage.path("replayed.wav").into(), recorded] {
        sound::assert_whole_phrase(&sound::read(file));
    }
}

#[test]
fn an_alert_carries_organization_and_location_and_sounds_at_the_far_end() {
    let stage = Stage::new();
    let mut bob = stage.client("bob", &["--output", &stage.path("bob.wav")]);
    let mut alice = stage.client("alice", &["--set", "organization=Engine 7", "--set", "location=51.5,-0.12"]);
    alice.send("alert");
    bob.expect(json!({"event": "alert", "state": "raised", "organization": "Engine 7", "location": "51.5,-0.12"}));
    bob.send("wait 1");
    bob.finish();
    assert!(sound::milliseconds_of(&sound::read(stage.path("bob.wav")), 2500.0) > 200);
}

#[test]
fn an_emergency_on_another_group_is_heard_through_a_mute_and_redirects_nothing() {
    let stage = Stage::new();
    let other = Stage::new();
    let mut alice = stage.client(
        "alice",
        &[
            "--group",
            &format!("{}={}", other.group, other.address),
            "--output",
            &stage.path("alice.wav"),
            QUIET[0],
            QUIET[1],
        ],
    );
    sound::write_phrase(&other.path("phrase.wav"), 16_000);
    let mut bob = stage.client("bob", &[]);
    let mut carol = other.client("carol", &["--input", &other.path("phrase.wav")]);
    alice.send(&format!("group {}\nmute\ngroup {}\npress", other.group, stage.group));
    bob.expect(json!({"event": "floor", "talker": id("alice")}));
    carol.send("upgrade emergency");
    alice.expect(json!({"event": "call_type", "group": id(&other.group), "call_type": "emergency"}));
    carol.talk(sound::PHRASE_SECONDS);
    alice.expect(json!({"event": "burst", "talker": id("carol")}));
    alice.finish();
    assert!(bob.expect(json!({"event": "burst", "talker": id("alice")}))["duration_ms"].as_u64() > Some(900));
    carol.finish();
    assert_eq!(carol.count(json!({"event": "burst"})), 0);
    sound::assert_whole_phrase(&sound::read(stage.path("alice.wav")));
}

#[test]
fn a_broadcast_outlasts_the_key_and_only_its_originator_talks() {
    let stage = Stage::new();
    let mut alice = stage.client("alice", &[]);
    let mut bob = stage.client("bob", &[]);
    alice.send("broadcast");
    bob.expect(json!({"event": "broadcast", "state": "B2", "originator": id("alice")}));
    alice.talk_to(&mut [&mut bob]);
    bob.send("press");
    bob.expect(json!({"event": "refused", "command": "press"}));
    alice.talk_to(&mut [&mut bob]);
    alice.send("leave");
    bob.expect(json!({"event": "broadcast", "state": "B1"}));
}

#[test]
#[cfg(target_os = "linux")]
fn a_private_call_rings_carries_speech_both_ways_and_changes_type() {
    let stage = Stage::new();
    let start = |name, host| stage.client(name, &["--interface", &stage.host(host), "--set", "timers.preset=wifi"]);
    let mut alice = start("alice", 1);
    let mut bob = start("bob", 2);
    let mut carol = start("carol", 3);
    alice.send("private bob");
    alice.expect(json!({"event": "refused", "reason": "has not been heard*"}));
    alice.send("call");
    alice.expect(json!({"event": "joined", "user": id("bob")}));
    for (answer, outcome) in
        [("reject", json!({"state": "P1", "reason": "rejected"})), ("accept", json!({"state": "P4"}))]
    {
        alice.send("private bob");
        bob.expect(json!({"event": "private", "state": "P5", "peer": id("alice")}));
        bob.send(answer);
        alice.expect(outcome);
    }
    bob.expect(json!({"event": "private", "state": "P4"}));
    alice.talk_to(&mut [&mut bob]);
    bob.talk_to(&mut [&mut alice]);
    for (line, outcome) in [
        ("upgrade emergency", json!({"call_type": "emergency"})),
        ("downgrade", json!({"call_type": "basic"})),
        ("leave", json!({"state": "P1"})),
    ] {
        bob.send(line);
        assert_eq!(alice.expect(outcome)["event"], "private");
    }
    carol.finish();
    assert_eq!(carol.count(json!({"event": "burst"})), 0);
}

#[test]
fn a_member_who_missed_a_downgrade_out_of_range_is_put_right() {
    let stage = Stage::new();
    let quick = ["--set", "call.refresh_interval=1s", "--set", "timers.CFG11=1"];
    let mut alice = stage.client("alice", &quick);
    let mut bob = stage.client("bob", &quick);
    let mut carol = stage.client("carol", &quick);
    alice.send("call emergency");
    carol.expect(json!({"call_type": "emergency"}));
    carol.send("range out");
    carol.expect(json!({"event": "range"}));
    bob.expect(json!({"call_type": "emergency"}));
    bob.send("downgrade");
    carol.expect(json!({"event": "withheld", "message": "GROUP CALL EMERGENCY END"}));
    carol.send("range in");
    carol.expect(json!({"event": "call_type", "call_type": "basic", "by": id("bob")}));
    alice.finish();
    assert_eq!(alice.count(json!({"event": "call_type", "call_type": "emergency"})), 1);
}

#[test]
fn the_talk_limit_warns_then_ends_the_burst_until_a_fresh_press() {
    let stage = Stage::new();
    let mut alice = stage.client("alice", &["--set", "timers.T206=200ms", "--set", "timers.T207=200ms"]);
    alice.send("press");
    for cue in ["permit", "limit-warning", "limit"] {
        alice.expect(json!({"event": "cue", "cue": cue}));
    }
    alice.send("wait 0.4");
    alice.finish();
    assert_eq!(alice.count(json!({"event": "floor", "state": "has-permission"})), 1);
}

#[test]
fn rtcp_tells_each_side_its_loss_and_the_others_clock() {
    let stage = Stage::new();
    let mut alice = stage.client("alice", &[]);
    // With repair, bob would report after two losses, on too few packets to judge.
    let mut bob = stage.client("bob", &["--set", "impair.clock_offset=-300s", "--set", "audio.repair=false"]);
    bob.expect(json!({"event": "impairment", "settings": "clock_offset=-300s"}));
    alice.send("press");
    let offset = alice.expect(json!({"event": "link", "user": id("bob")}))["clock_offset_ms"].as_f64().unwrap();
    assert!((offset + 300_000.0).abs() < 2000.0, "{offset}");
    bob.send("impair loss=30%");
    let loss = alice.expect(json!({"event": "link", "user": id("bob")}))["their_loss_percent"].as_f64().unwrap();
    assert!((12.0..48.0).contains(&loss), "{loss}");
}

#[test]
fn a_parrot_says_back_what_it_heard() {
    let stage = Stage::new();
    sound::write_phrase(&stage.path("phrase.wav"), 8000);
    let _parrot = stage.client("parrot", &["--parrot"]);
    let mut alice = stage.client(
        "alice",
        &["--input", &stage.path("phrase.wav"), "--output", &stage.path("echo.wav"), QUIET[0], QUIET[1]],
    );
    alice.talk(sound::PHRASE_SECONDS);
    alice.expect(json!({"event": "burst", "talker": id("parrot")}));
    alice.finish();
    sound::assert_whole_phrase(&sound::read(stage.path("echo.wav")));
}

#[test]
fn expect_lines_decide_the_exit_status() {
    let stage = Stage::new();
    for (script, status) in [
        ("call\nexpect 30 call state=S3 originator=alice", 0),
        ("expect 0.1 alert\nmark not reached", 1),
        ("expect alret", 1),
        ("expcet alert", 1),
    ] {
        let mut alice = stage.client("alice", &[]);
        alice.send(script);
        assert_eq!((alice.finish(), alice.count(json!({"event": "marker"}))), (Some(status), 0), "{script}");
    }
}

#[test]
fn impossible_lines_are_refused_and_input_goes_on() {
    let mut alice = Stage::new().client("alice", &["--set", "permissions.alert=false"]);
    for (line, reason) in [
        ("downgrade", "no call to downgrade"),
        ("alert", "permissions.alert*"),
        ("cal", "did you mean `call`*"),
        ("input gone.wav", "gone.wav*"),
    ] {
        alice.send(line);
        alice.expect(json!({"event": "refused", "command": line, "reason": reason}));
    }
    assert_eq!(alice.finish(), Some(0));
}

#[test]
fn with_no_sound_device_the_client_says_so_and_still_holds_the_floor() {
    let stage = Stage::new();
    let mut alice = stage.client("alice", &["--input", "no such device"]);
    alice.expect(json!({"event": "audio", "port": "input", "ok": false}));
    alice.talk_to(&mut [&mut stage.client("bob", &[])]);
}

#[test]
fn quitting_at_once_still_gets_an_emergency_and_its_end_across_a_lost_packet() {
    let stage = Stage::new();
    let mut alice = stage.client("alice", &[]);
    let mut bob = stage.client("bob", &[]);
    alice.send("upgrade emergency");
    alice.finish();
    assert_eq!(
        alice.count(json!({"event": "sent", "message": "GROUP CALL ANNOUNCEMENT", "fields": {"call_type": 3}})),
        3
    );
    bob.expect(json!({"event": "call_type", "call_type": "emergency"}));
    bob.send("downgrade");
    bob.finish();
    assert!(bob.count(json!({"event": "sent", "message": "GROUP CALL EMERGENCY END"})) >= 2);
}

#[test]
fn lines_take_effect_in_order_behind_a_file_being_opened_or_a_bursts_tail() {
    let stage = Stage::new();
    sound::write_phrase(&stage.path("phrase.wav"), 44_100);
    let mut bob = stage.client("bob", &["--output", &stage.path("bob.wav")]);
    let mut alice = stage.client("alice", &[]);
    alice.send(&format!("input {}\ninput none\npress\nwait 0.8\nrelease\nrange out", stage.path("phrase.wav")));
    bob.expect(json!({"event": "received", "message": "Floor Release"}));
    bob.finish();
    assert_eq!(sound::milliseconds_of(&sound::read(stage.path("bob.wav")), 900.0), 0);
}

#[test]
fn two_clients_with_one_name_are_told_so() {
    let stage = Stage::new();
    let mut first = stage.client("alice", &[]);
    let mut second = stage.client("alice", &[]);
    first.send("alert");
    second.expect(json!({"event": "warning", "text": "has our name*"}));
}

#[test]
fn a_microphone_that_is_slow_to_open_is_not_taken_for_a_machine_asleep() {
    let stage = Stage::new();
    let [phrase, pipe] = ["phrase.wav", "slow.wav"].map(|name| stage.path(name));
    sound::write_phrase(&phrase, 8000);
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let options = ["--input", &pipe];
    let mut alice = std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut writer = std::fs::File::create(&pipe).unwrap();
            std::thread::sleep(std::time::Duration::from_secs(2));
            std::io::copy(&mut std::fs::File::open(&phrase).unwrap(), &mut writer).unwrap();
        });
        stage.client("alice", &options)
    });
    alice.send("call");
    alice.expect(json!({"event": "call", "state": "S3"}));
    assert_eq!(alice.count(json!({"event": "network"})), 0);
}
