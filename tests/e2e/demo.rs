//! The demo, as a presenter uses it.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::support::{
    run,
    terminal::{Keys, Terminal},
};

/// Every demo uses the same groups, so two at once would hear each other.
static STAGE: Mutex<()> = Mutex::new(());

fn demo(options: &[&str]) -> (Terminal, MutexGuard<'static, ()>) {
    let turn = STAGE.lock().unwrap_or_else(PoisonError::into_inner);
    let arguments = ["demo", "--user", "alice", "--input", "none", "--output", "none"].iter().chain(options);
    (Terminal::start(arguments.map(ToString::to_string).collect(), Keys::Legacy), turn)
}

#[test]
fn it_tells_its_whole_story_in_captions_with_no_sound_card() {
    let (mut screen, _turn) = demo(&[]);
    screen.shows("no sound device");
    screen.answers(":interface 127.0.0.9\r", "the demo stays on loopback");
    for text in [
        "bob: “",
        "dave is talking",
        "ALERT  carol (Engine 7)",
        "COMING: bob",
        "EMERGENCY raised by carol",
        "Nobody went back",
        "Both are listed",
        "dave's is still on",
        "CONTACT LOST  dave",
        "ALERT  dave",
        "The calls have merged",
        "ON-NETWORK",
        "emergency and alert came with her",
        "9/9 Your turn",
    ] {
        screen.shows(text);
    }
    screen.answers(" ", "ON AIR");
}

#[test]
fn it_steps_repeats_and_jumps_from_a_flag_and_from_keys() {
    let (mut screen, _turn) = demo(&["--chapter", "alert", "--paused"]);
    screen.shows("PAUSED 3/9");
    screen.shows("ALERT  carol");
    screen.answers(".", "COMING: bob");
    screen.press(",");
    screen.stops_showing("COMING: bob");
    screen.shows("carol raises an alert");
    screen.answers("\x1b[C", "PAUSED 4/9");
    screen.answers("\x1b[D\x1b[D", "PAUSED 2/9");
    screen.answers("0jjjj\r", "PAUSED 6/9");
    screen.answers("h", "He walks out of range");
}

#[test]
fn its_help_lists_the_chapters_and_only_the_flags_that_apply() {
    let help = run(&["demo", "--help"]).out;
    assert!(["--chapter", "--paused", "--repeat", "two-emergencies"].iter().all(|text| help.contains(text)), "{help}");
    assert!(!help.contains("--interface") && !help.contains("--group"), "{help}");
    for (chapter, complaint) in [("10", "the chapters are 1 to 9"), ("marge", "merge")] {
        let refusal = run(&["demo", "--chapter", chapter]);
        assert!(refusal.code == 2 && refusal.err.contains(complaint), "{}", refusal.err);
    }
}
