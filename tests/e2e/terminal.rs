//! The screen in ordinary use, through a pseudo-terminal.

use serde_json::json;

use crate::support::{
    Peer, Stage, files_in, id, run, signal,
    terminal::{Keys, Terminal},
};

#[test]
fn keys_talk_raise_lower_and_alert() {
    let stage = Stage::new();
    let mut bob = stage.client("bob", &[]);
    let mut screen = Terminal::start(stage.options("alice", &[]), Keys::Legacy);
    for (keys, shown, heard) in [
        ("d", "no call to downgrade", None),
        (" ", "latched: tap Space to stop", Some(json!({"event": "floor", "talker": id("alice")}))),
        (" ", "nobody is talking", Some(json!({"event": "burst"}))),
        ("i", "IMMINENT PERIL raised by you", Some(json!({"call_type": "imminent-peril"}))),
        ("e", "EMERGENCY raised by you", Some(json!({"call_type": "emergency"}))),
        ("d", "basic call", Some(json!({"call_type": "basic"}))),
        ("a", "Reached bob's radio", Some(json!({"event": "alert", "state": "raised"}))),
        ("A", "you cancelled the alert", Some(json!({"event": "alert", "state": "cancelled"}))),
        ("tstairwell B\r", "marker: stairwell B", None),
        ("z\x1b[B\r", "IMPAIRED loss=10%", None),
        (":impair off\r\t/emergency end\r", "GROUP CALL EMERGENCY END to", None),
        ("\t", "TFG2", None),
        ("\t", "with call set-up", None),
        ("\t", "Nothing odd has been seen", None),
        ("\t", "Nobody is in trouble", None),
        ("\tb", "broadcast by you", Some(json!({"event": "broadcast", "state": "B2"}))),
        ("l", "basic call", Some(json!({"event": "broadcast", "state": "B1"}))),
        ("?", "imminent peril, likewise", None),
    ] {
        screen.press(keys);
        screen.shows(shown);
        heard.map(|event| bob.expect(event));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn private_calls_are_made_and_answered_from_the_keyboard() {
    let stage = Stage::new();
    let mut bob = stage.client("bob", &["--interface", &stage.host(2), "--set", "timers.preset=wifi"]);
    let mut screen = Terminal::start(
        stage.options("alice", &["--interface", &stage.host(1), "--set", "timers.preset=wifi"]),
        Keys::Legacy,
    );
    screen.press("c");
    screen.shows("bob joined");
    screen.press("p\r");
    bob.expect(json!({"event": "private", "state": "P5"}));
    bob.send("reject\nprivate alice emergency");
    screen.shows("EMERGENCY private call from bob: y answers");
    screen.press("y");
    screen.shows("EMERGENCY: private call with bob");
    screen.answers("l", "Hang up on bob's EMERGENCY?");
    screen.press("y");
    bob.expect(json!({"event": "private", "reason": "they hung up"}));
}

#[test]
fn a_hold_ends_with_its_release_its_mouse_button_or_the_focus() {
    let stage = Stage::new();
    let mut bob = stage.client("bob", &[]);
    let mut screen = Terminal::start(stage.options("alice", &[]), Keys::Kitty);
    let space_and_repeats = "\x1b[32u\x1b[32;1:2u\x1b[32;1:2u";
    for (down, up) in [("\x1b[32u", "\x1b[32;1:3u"), (space_and_repeats, "\x1b[O"), ("\x1b[<0;50;9M", "\x1b[<0;3;20m")]
    {
        screen.press(down);
        screen.shows("ON AIR");
        screen.press(up);
        screen.shows("nobody is talking");
        bob.expect(json!({"event": "burst", "talker": id("alice")}));
    }
    bob.finish();
    assert_eq!(bob.count(json!({"message": "Floor Release"})), 3);
}

#[test]
fn the_terminal_is_restored_and_the_floor_released_however_it_is_told_to_stop() {
    for way in ["q", "\x03", "TERM", "INT", "HUP"] {
        let stage = Stage::new();
        let mut bob = stage.client("bob", &[]);
        let mut screen = Terminal::start(stage.options("alice", &[]), Keys::Kitty);
        screen.press("\x1b[32u");
        screen.shows("ON AIR");
        if way.len() == 1 {
            screen.press(way)
        } else {
            signal(screen.program.0.process_id().unwrap(), way)
        }
        screen.until("the ordinary screen", |terminal| {
            !terminal.parser.screen().alternate_screen() && !terminal.parser.screen().hide_cursor()
        });
        assert!(screen.program.exits());
        assert!(screen.wrote("\x1b[<1u") && screen.wrote("\x1b[?1000l") && screen.wrote("\x1b[?1004l"), "{way}");
        assert!(format!("{:?}", screen.pty.get_termios().unwrap().local_flags).contains("ICANON"));
        bob.expect(json!({"message": "Floor Release"}));
    }
}

#[test]
fn neither_a_peers_escape_codes_nor_pasted_text_take_effect() {
    let stage = Stage::new();
    let mut screen = Terminal::start(stage.options("alice", &[]), Keys::Legacy);
    screen.press("\x1b[200~ease\x1b[201~");
    Peer::new(&stage).alert("mal\x1b]0;title\x07", "\u{9b}2Jorg");
    screen.shows("2Jorg");
    // Filtered, because the trace opens its last message, and probes may follow the acknowledgement.
    screen.press("\t/alert\r");
    screen.shows("GROUP EMERGENCY ALERT ACK to");
    assert!(!screen.wrote("\x1b]0;") && !screen.wrote("\u{9b}") && !screen.wrote("CALLING"));
    assert!(!screen.wrote("ANNOUNCEMENT") && !screen.wrote("you raised"));
}

#[test]
#[cfg(target_os = "linux")]
fn alsas_complaints_go_to_the_log_and_not_to_the_screen() {
    let stage = Stage::new();
    let mut screen = Terminal::start(
        stage.options("alice", &["--input", "no such device", "--log", &stage.path("a.jsonl")]),
        Keys::Legacy,
    );
    screen.shows("no mic");
    // Stands in for ALSA, which complains only on some machines.
    std::fs::write(format!("/proc/{}/fd/2", screen.program.0.process_id().unwrap()), "ALSA lib pcm.c: underrun\n")
        .unwrap();
    screen.press("c");
    screen.shows("basic call");
    screen.press("q");
    assert!(screen.program.exits());
    assert!(
        !screen.wrote("ALSA")
            && std::fs::read_to_string(stage.path("a.jsonl")).unwrap().contains("ALSA lib pcm.c: underrun")
    );
}

#[test]
fn the_trace_shows_groups_markers_and_positions_and_is_saved_after_the_fact() {
    let stage = Stage::new();
    let mut screen = Terminal::start(stage.options("alice", &[]), Keys::Legacy);
    let mut bob = stage.client("bob", &["--set", "location=51.5007,-0.1246"]);
    bob.talk(0.3);
    bob.send("alert");
    screen.shows("ALERT  bob");
    screen.answers("xtsecond floor\r\t", "MARKER: second floor");
    screen.answers("/alert -ack\r", "51.5007 N 0.1246 W");
    screen.answers(&format!("/\x15{} probe\r", stage.group), "●───────▶       PROBE");

    screen.answers(&format!(">{}\r", stage.path("walk")), "saved");
    screen.press(&format!(">{}\rq", stage.path("walk.pcap")));
    assert!(screen.program.exits());
    assert_eq!(files_in(&stage.path("")).len(), 3, "a file was replaced, or quitting cut a save short");
    let decoded = run(&["decode", &stage.path("walk.pcap")]);
    assert!(
        decoded.code == 0 && decoded.out.contains("GROUP EMERGENCY ALERT") && decoded.out.contains("Floor Release")
    );
    let report = run(&["report", &stage.path("walk.jsonl"), "-o", &stage.path("walk.html")]);
    assert_eq!(report.code, 0, "{}", report.err);
    assert!(std::fs::read_to_string(stage.path("walk.html")).unwrap().contains("second floor"));

    let mut screen = Terminal::start(stage.options("alice", &[]), Keys::Legacy);
    screen.answers(">/no/folder.pcap\r", "/no/folder.pcap cannot be written");
}

#[test]
fn a_user_is_told_when_nobody_is_there_and_no_longer_once_somebody_is() {
    let stage = Stage::new();
    let mut screen = Terminal::start(stage.options("alice", &[]), Keys::Legacy);
    screen.answers("e", "NOBODY has been heard");
    let _bob = stage.client("bob", &[]);
    screen.stops_showing("NOBODY");
}
