//! The talk key on an X11 desktop, where no window of ours has the focus.

use std::process::Command;

use serde_json::json;

use super::Helper;
use crate::support::{Client, Stage, finish, id, talkaround};

#[test]
#[ignore = "lab"]
fn a_desktops_key_talks_while_it_is_down_and_lets_go_when_the_desktop_dies() {
    let (desktop, number) = Helper::start(Command::new("Xvfb").args(["-displayfd", "1", "-nolisten", "tcp"]));
    let display = format!(":{number}");
    let keyboard = |words: &str| {
        assert!(Command::new("xdotool").env("DISPLAY", &display).args(words.split(' ')).status().unwrap().success());
    };
    let stage = Stage::new();
    let with_key = |name| {
        let mut command = talkaround();
        command.env("DISPLAY", &display).env_remove("WAYLAND_DISPLAY").arg("headless");
        command.args(stage.options(name, &["--talk-key", "F9"]));
        command
    };
    let mut alice = Client::start(&mut with_key("alice"));
    let mut bob = stage.client("bob", &[]);
    assert!(finish(&mut with_key("carol")).err.contains("another program has it"));

    // It is held for long enough to repeat, and let go with Shift down.
    keyboard("type secret");
    keyboard("keydown F9 sleep 1.2 keydown shift keyup F9 keyup shift");
    let burst = bob.expect(json!({"event": "burst", "talker": id("alice")}));
    assert!(burst["packets"].as_u64() >= Some(40), "{burst}");

    keyboard("keydown F9");
    bob.expect(json!({"event": "floor", "talker": id("alice")}));
    drop(desktop);
    bob.expect(json!({"event": "floor", "state": "silence"}));
    alice.finish();
    let commands: Vec<_> = alice.seen.iter().filter_map(|event| event["command"].as_str()).collect();
    assert_eq!(commands, ["press", "release", "press", "release", "quit"]);
}
