//! The screen in a pseudo-terminal: keys in, cells out.

use std::{
    io::{Read, Write},
    sync::mpsc::{self, Receiver},
    time::Instant,
};

use portable_pty::{Child, CommandBuilder, MasterPty, PtySize};
use serde_json::json;

use crate::support::{BINARY, NO_SETTINGS, PATIENCE, Peer, Stage, id, signal};

struct Terminal {
    child: Box<dyn Child + Send + Sync>,
    pty: Box<dyn MasterPty + Send>,
    keys: Box<dyn Write + Send>,
    output: Receiver<Vec<u8>>,
    parser: vt100::Parser,
    raw: Vec<u8>,
}

impl Terminal {
    fn start(arguments: Vec<String>, reports_releases: bool) -> Self {
        let pair =
            portable_pty::native_pty_system().openpty(PtySize { rows: 24, cols: 80, ..PtySize::default() }).unwrap();
        let mut command = CommandBuilder::new(BINARY);
        command.args(arguments);
        NO_SETTINGS.into_iter().for_each(|(name, value)| command.env(name, value));
        let child = pair.slave.spawn_command(command).unwrap();
        let (mut reader, (sender, output)) = (pair.master.try_clone_reader().unwrap(), mpsc::channel());
        std::thread::spawn(move || {
            let mut chunk = [0; 4096];
            while let Ok(length @ 1..) = reader.read(&mut chunk) {
                let _ = sender.send(chunk[..length].to_vec());
            }
        });
        let keys = pair.master.take_writer().unwrap();
        let mut terminal =
            Self { child, pty: pair.master, keys, output, parser: vt100::Parser::default(), raw: Vec::new() };
        terminal.until("the query for key release", |terminal| terminal.raw.ends_with(b"\x1b[c"));
        terminal.press(if reports_releases { "\x1b[?0u\x1b[?62c" } else { "\x1b[?62c" });
        terminal.shows(if reports_releases { "Space: hold" } else { "Space: tap/hold" });
        terminal
    }

    fn press(&mut self, keys: &str) {
        self.keys.write_all(keys.as_bytes()).unwrap();
    }

    #[track_caller]
    fn until(&mut self, what: &str, holds: impl Fn(&Self) -> bool) {
        let deadline = Instant::now() + PATIENCE * 2;
        while !holds(self) {
            let Ok(chunk) = self.output.recv_timeout(deadline.saturating_duration_since(Instant::now())) else {
                panic!("{what} never came:\n{}", self.parser.screen().contents());
            };
            self.parser.process(&chunk);
            self.raw.extend(chunk);
        }
    }

    #[track_caller]
    fn shows(&mut self, text: &str) {
        self.until(text, |terminal| terminal.parser.screen().contents().contains(text));
    }

    fn wrote(&self, text: &str) -> bool {
        self.raw.windows(text.len()).any(|octets| octets == text.as_bytes())
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.child.kill();
    }
}

#[test]
fn keys_talk_raise_lower_and_alert() {
    let stage = Stage::new();
    let (mut bob, mut screen) = (stage.client("bob", &[]), Terminal::start(stage.options("alice", &[]), false));
    for (keys, shown, heard) in [
        ("d", "no call to downgrade", None),
        (" ", "latched: tap Space to stop", Some(json!({"event": "floor", "talker": id("alice")}))),
        (" ", "nobody is talking", Some(json!({"event": "burst"}))),
        ("i", "IMMINENT PERIL raised by you", Some(json!({"call_type": "imminent-peril"}))),
        ("e", "EMERGENCY raised by you", Some(json!({"call_type": "emergency"}))),
        ("d", "basic call", Some(json!({"call_type": "basic"}))),
        ("a", "1 acknowledged: bob", Some(json!({"event": "alert", "state": "raised"}))),
        ("A", "you cancelled the alert", Some(json!({"event": "alert", "state": "cancelled"}))),
        ("tstairwell B\r", "marker: stairwell B", None),
        ("zj\r", "IMPAIRED loss=10%", None),
        (":impair off\r\t/emergency end\r", "GROUP CALL EMERGENCY END to", None),
        ("\t", "TFG2", None),
        ("\t", "with call set-up", None),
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
    let mut screen =
        Terminal::start(stage.options("alice", &["--interface", &stage.host(1), "--set", "timers.preset=wifi"]), false);
    screen.press("c");
    screen.shows("bob joined");
    screen.press("p\r");
    bob.expect(json!({"event": "private", "state": "P5"}));
    bob.send("reject\nprivate alice emergency");
    screen.shows("EMERGENCY private call from bob: y answers");
    screen.press("y");
    screen.shows("EMERGENCY: private call with bob");
    screen.press("l");
    bob.expect(json!({"event": "private", "reason": "they hung up"}));
}

#[test]
fn a_hold_ends_with_its_release_its_mouse_button_or_the_focus() {
    let stage = Stage::new();
    let (mut bob, mut screen) = (stage.client("bob", &[]), Terminal::start(stage.options("alice", &[]), true));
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
        let (mut bob, mut screen) = (stage.client("bob", &[]), Terminal::start(stage.options("alice", &[]), true));
        screen.press("\x1b[32u");
        screen.shows("ON AIR");
        if way.len() == 1 {
            screen.press(way)
        } else {
            signal(screen.child.process_id().unwrap(), way)
        }
        screen.until("the ordinary screen", |terminal| {
            !terminal.parser.screen().alternate_screen() && !terminal.parser.screen().hide_cursor()
        });
        assert!(screen.child.wait().unwrap().success());
        assert!(screen.wrote("\x1b[<1u") && screen.wrote("\x1b[?1000l") && screen.wrote("\x1b[?1004l"), "{way}");
        assert!(format!("{:?}", screen.pty.get_termios().unwrap().local_flags).contains("ICANON"));
        bob.expect(json!({"message": "Floor Release"}));
    }
}

#[test]
fn neither_a_peers_escape_codes_nor_pasted_text_take_effect() {
    let stage = Stage::new();
    let mut screen = Terminal::start(stage.options("alice", &[]), false);
    screen.press("\x1b[200~ease\x1b[201~");
    Peer::new(&stage).alert("mal\x1b]0;title\x07", "\u{9b}2Jorg");
    screen.shows("2Jorg");
    screen.press("\t");
    screen.shows("GROUP EMERGENCY ALERT ACK to");
    assert!(!screen.wrote("\x1b]0;") && !screen.wrote("\u{9b}") && !screen.wrote("CALLING"));
    assert!(!screen.wrote("ANNOUNCEMENT") && !screen.wrote("you raised"));
}

#[test]
#[cfg(target_os = "linux")]
fn alsas_complaints_go_to_the_log_and_not_to_the_screen() {
    let stage = Stage::new();
    let mut screen =
        Terminal::start(stage.options("alice", &["--input", "no such device", "--log", &stage.path("a.jsonl")]), false);
    screen.shows("no mic");
    // Stands in for ALSA, which complains only on some machines.
    std::fs::write(format!("/proc/{}/fd/2", screen.child.process_id().unwrap()), "ALSA lib pcm.c: underrun\n").unwrap();
    screen.press("c");
    screen.shows("basic call");
    screen.press("q");
    screen.child.wait().unwrap();
    assert!(
        !screen.wrote("ALSA")
            && std::fs::read_to_string(stage.path("a.jsonl")).unwrap().contains("ALSA lib pcm.c: underrun")
    );
}

#[test]
fn the_demo_tells_its_whole_story_with_no_sound_card() {
    let mut screen = Terminal::start(
        ["demo", "--user", "alice", "--input", "none", "--output", "none"].map(String::from).into(),
        false,
    );
    screen.press(":interface 127.0.0.9\r");
    screen.shows("the demo stays on loopback");
    for text in [
        "bob is talking",
        "dave is talking",
        "ALERT  carol (Engine 7)",
        "EMERGENCY raised by carol",
        "bob lowered the call",
        "Nobody went back",
    ] {
        screen.shows(text);
    }
    screen.press(" ");
    screen.shows("ON AIR");
}
