//! The screen in the hands of a hurried user, and on a terminal that misbehaves.

use std::process::{Command, Stdio};

use portable_pty::CommandBuilder;
use serde_json::json;

use crate::support::{
    BINARY, Client, NO_SETTINGS, Peer, Stage, id, signal,
    terminal::{Keys, Terminal},
};

const SPACE_DOWN: &str = "\x1b[32u";
const SPACE_UP: &str = "\x1b[32;1:3u";

fn bob_and_alice(stage: &Stage, keys: Keys, options: &[&str]) -> (Client, Terminal) {
    (stage.client("bob", &[]), Terminal::start(stage.options("alice", options), keys))
}

/// What alice's log holds once she has quit.
fn final_log(mut screen: Terminal, stage: &Stage) -> String {
    screen.press("\x03");
    assert!(screen.program.exits());
    std::fs::read_to_string(stage.path("log.jsonl")).unwrap()
}

#[test]
fn the_tap_after_a_latch_was_cut_off_only_clears_it() {
    let talk_limit = ["--set", "timers.T206=1s", "--set", "timers.T207=1s"];
    for (options, bobs_lines, keys) in
        [(&talk_limit[..], "", ""), (&[], "upgrade emergency\npress\nwait 2\nrelease", ""), (&[], "", "l")]
    {
        let stage = Stage::new();
        let log = stage.path("log.jsonl");
        let (mut bob, mut screen) = bob_and_alice(&stage, Keys::Legacy, &[options, &["--log", &log]].concat());
        screen.answers(" ", "latched: tap Space to stop");
        screen.shows("sending silence  0:01");
        bob.send(bobs_lines);
        screen.answers(keys, "Space still latched");
        screen.stops_showing("bob is talking");

        screen.answers(" ", "latch cleared");
        screen.stops_showing("latch cleared");
        screen.answers(" ", "ON AIR");
        assert_eq!(final_log(screen, &stage).matches(r#""cue":"permit""#).count(), 2);
    }
}

#[test]
fn keys_are_heeded_while_the_terminal_takes_no_output() {
    for (keys, down, up) in [(Keys::Kitty, SPACE_DOWN, SPACE_UP), (Keys::Legacy, " ", " ")] {
        let stage = Stage::new();
        let (mut bob, mut screen) = bob_and_alice(&stage, keys, &[]);
        screen.answers(down, "ON AIR");
        screen.stop_output();
        // It changes the screen, so a frame is stuck by the time that the next keys come.
        screen.press("e");
        bob.expect(json!({"event": "raise", "state": "raised"}));
        bob.send("wait 0.5\nmark later");
        bob.expect(json!({"event": "marker"}));
        screen.press(up);
        bob.expect(json!({"message": "Floor Release"}));
        screen.press("\x03");
        assert!(screen.program.exits());
    }
}

#[test]
fn a_dead_terminal_means_release_and_exit_even_with_no_signal() {
    for trap in ["trap : HUP", "trap '' HUP"] {
        let stage = Stage::new();
        let mut bob = stage.client("bob", &[]);
        let mut shell = CommandBuilder::new("sh");
        shell.args(["-c", &format!("{trap}; \"$@\"; exit"), "sh", BINARY]);
        shell.args(stage.options("alice", &[]));
        let mut screen = Terminal::run(shell, Keys::Legacy);
        screen.answers(" ", "ON AIR");
        let mut program = screen.close();
        bob.expect(json!({"message": "Floor Release"}));
        assert!(program.exits(), "{trap}");
        assert_eq!(bob.count(json!({"message": "Floor Release"})), 1);
    }
}

#[test]
fn anothers_emergency_survives_a_typed_word_and_a_single_key() {
    let stage = Stage::new();
    let (mut bob, mut screen) = bob_and_alice(&stage, Keys::Legacy, &[]);
    bob.send("call emergency");
    screen.shows("EMERGENCY raised by bob");
    screen.answers("/dropped", "excludes: dropped");
    screen.answers("\rd", "End bob's EMERGENCY?");
    screen.answers("n", "left as it was");
    screen.press("a");
    bob.expect(json!({"event": "alert"}));
    assert_eq!(bob.count(json!({"event": "raise", "state": "ended"})), 0);

    screen.press("ed");
    bob.expect(json!({"event": "raise", "user": id("alice"), "state": "ended"}));
    screen.press("dy");
    bob.expect(json!({"event": "raise", "user": id("bob"), "state": "ended"}));
}

#[test]
fn capitals_modifiers_and_foreign_chords_run_nothing_unmeant() {
    let alt = "\x1b[57443;3u\x1b[57443;1:3u";
    let cmd_e = "\x1b[101;9u";
    let cmd_a = "\x1b[97;9u";
    let hyper_and_meta = "\x1b[105;17u\x1b[97;33u";
    for (keys, typed, marker) in [
        (Keys::Legacy, "TSTAIRWELL B\r".to_owned(), "STAIRWELL B"),
        (Keys::Kitty, format!("{cmd_e}{cmd_a}{hyper_and_meta}tst{alt}airwell\r"), "stairwell"),
    ] {
        let stage = Stage::new();
        let mut screen = Terminal::start(stage.options("alice", &["--log", &stage.path("log.jsonl")]), keys);
        screen.answers(&typed, &format!("marker: {marker}"));
        screen.answers("C", "basic call");
        let log = final_log(screen, &stage);
        assert!(![r#""event":"raise""#, r#""event":"alert""#].iter().any(|event| log.contains(event)), "{log}");
    }
}

#[test]
fn keys_go_by_their_place_in_a_russian_layout() {
    for (keys, e, control_c) in [(Keys::Kitty, "\x1b[1091::101u", "\x1b[1089::99;5u"), (Keys::Legacy, "у", "\x03")] {
        let stage = Stage::new();
        let mut screen = Terminal::start(stage.options("alice", &[]), keys);
        screen.answers(e, "EMERGENCY raised by you");
        screen.press(control_c);
        assert!(screen.program.exits());
    }
}

#[test]
fn a_hang_up_that_nohup_ignores_stays_ignored() {
    let stage = Stage::new();
    let mut nohup = Command::new("nohup");
    nohup.args([BINARY, "headless", "--parrot"]).args(stage.options("parrot", &[]));
    let mut parrot = Client::start(nohup.envs(NO_SETTINGS).stderr(Stdio::null()));
    let mut bob = stage.client("bob", &[]);
    bob.talk_to(&mut [&mut parrot]);
    bob.expect(json!({"event": "burst", "talker": id("parrot")}));

    signal(parrot.pid(), "HUP");
    bob.talk(0.4);
    bob.expect(json!({"event": "burst", "talker": id("parrot")}));
    signal(parrot.pid(), "TERM");
    assert_eq!(parrot.wait(), Some(0));
}

#[test]
fn silencing_leaves_a_lost_contact_on_the_screen_until_it_is_cleared() {
    let stage = Stage::new();
    let mut screen = Terminal::start(stage.options("alice", &["--set", "timers.TFE1=1s"]), Keys::Legacy);
    Peer::new(&stage).alert("carol", "Engine 7");
    screen.shows("CONTACT LOST  carol (Engine 7)");
    screen.press("x");
    screen.stops_showing("x silences");
    screen.answers("xx", "no alert is sounding");
    screen.shows("CONTACT LOST");
    screen.answers("v\x1b[3~", "carol never cancelled the alert. Clear it?");
    screen.answers("y", "Nobody is in trouble");
}

#[test]
fn fifty_alerts_are_counted_and_each_can_be_found() {
    let stage = Stage::new();
    let mut screen = Terminal::start(stage.options("alice", &["--set", "timers.TFE1=60s"]), Keys::Legacy);
    let peer = Peer::new(&stage);
    for number in 0..50 {
        peer.alert(&format!("unit-{number:02}"), "Engine 7");
    }
    screen.shows("50 ALERTS");
    screen.answers("xv", "1 of 50");
    let mut unseen: Vec<_> = (0..50).map(|number| format!("unit-{number:02}")).collect();
    for row in [11, 21, 31, 41, 50] {
        unseen.retain(|name| !screen.contents().contains(name));
        screen.answers("\x1b[6~", &format!("{row} of 50"));
        // The title is drawn before the rows, and the bottom line last.
        screen.answers(&format!(":row{row}\r"), &format!("row{row}"));
    }
    unseen.retain(|name| !screen.contents().contains(name));
    assert_eq!(unseen, [""; 0]);
}

#[test]
fn quitting_in_trouble_asks_first_but_control_c_does_not() {
    for (raise, question, quit) in [("a", "Your ALERT is on", "qy"), ("e", "Your EMERGENCY is on", "\x03")] {
        let stage = Stage::new();
        let mut screen = Terminal::start(stage.options("alice", &[]), Keys::Legacy);
        screen.answers(raise, "NOBODY");
        screen.answers("q", question);
        screen.answers("n", "left as it was");
        screen.press(quit);
        assert!(screen.program.exits());
    }
}

#[test]
fn a_late_joiner_shows_the_true_age_or_says_at_least() {
    for (options, age) in [(&[][..], " 0:0"), (&["--strict"], " at least 0:0")] {
        let stage = Stage::new();
        let mut bob = stage.client("bob", &[options, &["--set", "timers.TFE2=1s"]].concat());
        bob.send("call emergency\nalert\nwait 3\nmark three seconds on");
        bob.expect(json!({"event": "marker"}));
        let mut screen = Terminal::start(stage.options("alice", &[]), Keys::Legacy);
        screen.press("v");
        let ages = |screen: &Terminal| -> Vec<String> {
            let contents = screen.contents();
            let rows = contents.lines().filter(|line| line.contains("! ALERT  ") || line.contains("▲ EMERGENCY bob"));
            rows.filter_map(|row| Some(row.split_once(age)?.1.chars().next()?.to_string())).collect()
        };
        screen.until("both ages", |screen| ages(screen).len() == 2);
        let is_certain = options.is_empty();
        assert!(!is_certain || ages(&screen).iter().all(|seconds| seconds.as_str() >= "3"), "{}", screen.contents());
        assert_eq!(screen.contents().contains("at least"), !is_certain);
    }
}

#[test]
fn a_radios_receipt_has_an_age_and_is_not_a_persons_answer() {
    let stage = Stage::new();
    let (mut bob, mut screen) = bob_and_alice(&stage, Keys::Legacy, &[]);
    screen.answers("a", "Reached bob's radio 0:01 ago");
    assert!(!screen.contents().contains("COMING") && !screen.contents().contains("cknowledged"));
    bob.send("respond alice");
    screen.shows("COMING: bob");
}

#[test]
fn one_key_responds_to_an_alert_whose_group_is_named_as_one() {
    let stage = Stage::new();
    let (mut bob, mut screen) = bob_and_alice(&stage, Keys::Legacy, &[]);
    bob.send("alert");
    screen.shows(&format!("in group {}", stage.group));
    screen.answers("gx", &format!("bob in group {}", stage.group));
    bob.expect(json!({"event": "responding", "user": id("alice"), "alerter": id("bob")}));
}

#[test]
fn two_laptops_with_one_name_are_both_warned() {
    let stage = Stage::new();
    let [mut first, mut second] = [(); 2].map(|()| Terminal::start(stage.options("alice", &[]), Keys::Legacy));
    first.press("c");
    first.shows("has your name");
    second.shows("has your name");
}

#[test]
fn every_quick_press_of_plus_counts() {
    let stage = Stage::new();
    let mut screen = Terminal::start(stage.options("alice", &[]), Keys::Legacy);
    screen.answers("+++++++--", "volume 150%");
    screen.stops_showing("volume 150%");
    screen.answers("+", "volume 160%");
}
