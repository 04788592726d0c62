//! The talk key that works without the focus. A named pipe stands for an input device.

use std::{
    fs::{self, File},
    io::Write,
    process::Command,
};

use serde_json::json;

use crate::support::{
    Stage, finish, id, talkaround,
    terminal::{Keys, Terminal},
};

const KEY_F13: u16 = 183;
const KEY_S: u16 = 31;

/// Dropping it unplugs it.
struct Pedal {
    pipe: File,
    path: String,
}

impl Pedal {
    fn plug_in(path: &str) -> Self {
        let made = format!("{path}.new");
        assert!(Command::new("mkfifo").arg(&made).status().unwrap().success());
        let pipe = File::options().read(true).write(true).open(&made).unwrap();
        fs::rename(made, path).unwrap();
        Self { pipe, path: path.into() }
    }

    fn option(&self) -> String {
        format!("--talk-key={}:KEY_F13", self.path)
    }

    /// 1 is a press, 2 a repeat and 0 a release.
    fn send(&mut self, code: u16, value: i32) {
        let time = [0; 2 * size_of::<usize>()];
        let event = [&time[..], &1_u16.to_ne_bytes(), &code.to_ne_bytes(), &value.to_ne_bytes()].concat();
        self.pipe.write_all(&event).unwrap();
    }
}

impl Drop for Pedal {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

#[test]
fn a_pedal_talks_and_one_that_is_unplugged_lets_go() {
    let stage = Stage::new();
    let path = stage.path("pedal");
    let mut pedal = Pedal::plug_in(&path);
    let mut alice = stage.client("alice", &[&pedal.option()]);
    let mut bob = stage.client("bob", &[]);
    for (code, value) in [(KEY_S, 1), (KEY_S, 0), (KEY_F13, 1), (KEY_F13, 2), (KEY_S, 0)] {
        pedal.send(code, value);
    }
    bob.expect(json!({"event": "floor", "talker": id("alice")}));
    drop(pedal);
    bob.expect(json!({"event": "floor", "state": "silence"}));

    let mut pedal = Pedal::plug_in(&path);
    alice.expect(json!({"event": "warning", "text": "the talk key is back"}));
    pedal.send(KEY_F13, 1);
    alice.expect(json!({"event": "cue", "cue": "permit"}));
    pedal.send(KEY_F13, 0);
    alice.expect(json!({"event": "floor", "state": "silence"}));
    let commands: Vec<_> = alice.seen.iter().filter_map(|event| event["command"].as_str()).collect();
    assert_eq!(commands, ["press", "release", "press", "release"]);
    assert_eq!(alice.count(json!({"event": "warning", "text": "THE TALK KEY IS GONE*"})), 1);
}

#[test]
fn on_the_screen_it_outlasts_the_focus_and_a_prompt() {
    let stage = Stage::new();
    let mut pedal = Pedal::plug_in(&stage.path("pedal"));
    let mut screen = Terminal::start(stage.options("alice", &[&pedal.option()]), Keys::Legacy);
    pedal.send(KEY_F13, 1);
    screen.shows("ON AIR");
    screen.answers("\x1b[Otnorth stairs\r", "north stairs");
    screen.answers("e", "EMERGENCY raised by you");
    screen.shows("ON AIR");
    pedal.send(KEY_F13, 0);
    screen.stops_showing("ON AIR");
}

#[test]
fn a_key_that_cannot_be_had_is_an_error_with_its_cure() {
    let stage = Stage::new();
    for (key, code, cure) in [
        ("F99", 2, "such as F9"),
        ("/dev/input/event99", 2, "evtest"),
        ("/dev/input/event99:KEY_F13", 1, "plug it in"),
        (concat!(env!("CARGO_MANIFEST_DIR"), "/README.md:KEY_F13"), 1, "not an input device"),
        ("F9", 1, "no X11 desktop"),
    ] {
        let mut command = talkaround();
        command.env_remove("DISPLAY").env_remove("WAYLAND_DISPLAY").arg("headless");
        let refusal = finish(command.args(stage.options("alice", &["--talk-key", key])));
        assert!(refusal.code == code && refusal.err.contains(cure), "{key}: {} {}", refusal.code, refusal.err);
    }
}
