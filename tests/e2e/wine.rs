//! The Windows build under Wine, beside this one. `scripts/other-systems` runs these, one at a time.

use std::process::Command;

use portable_pty::CommandBuilder;
use serde_json::json;

use crate::support::{
    self, Client, Stage, finish, id, project, sound,
    terminal::{Keys, Terminal},
};

fn command_line(arguments: Vec<String>) -> Vec<String> {
    let program = std::env::var("TALKAROUND_WINDOWS").expect("TALKAROUND_WINDOWS names the Windows build");
    [vec![project("scripts/cross"), "wine".into(), program], arguments].concat()
}

fn windows(subcommand: &str, options: Vec<String>) -> Command {
    let words = command_line([vec![subcommand.into()], options].concat());
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]);
    command
}

#[test]
#[ignore = "needs the Windows build"]
fn the_main_job_works_whichever_part_windows_plays() {
    for part in ["alice", "bob", "carol"] {
        let stage = Stage::new();
        let start = |name| match name == part {
            true => Client::start(&mut windows("headless", stage.options(name, &[]))),
            false => stage.client(name, &[]),
        };
        let mut clients = ["alice", "bob", "carol"].map(start);
        support::call_talk_upgrade_downgrade_and_alert(&mut clients);
        assert_eq!(clients.map(|mut client| client.finish()), [Some(0); 3]);
    }
}

#[test]
#[ignore = "needs the Windows build"]
fn speech_is_whole_both_ways_off_network_and_through_a_server() {
    for is_on_network in [false, true] {
        let stage = Stage::new();
        let [phrase, by_alice, by_bob] = ["phrase.wav", "alice.wav", "bob.wav"].map(|name| stage.path(name));
        sound::write_phrase(&phrase, 48_000);
        let _server = Client::start(support::talkaround().args(["server", "--listen", "127.0.0.1:5060"]));
        let server = if is_on_network { "--set=server.address=127.0.0.1" } else { "--set=server.address=" };
        let options = |name, heard| stage.options(name, &["--input", &phrase, "--output", heard, server]);
        let alice = Client::start(&mut windows("headless", options("alice", &by_alice)));
        let bob = Client::start(support::talkaround().arg("headless").args(options("bob", &by_bob)));
        let mut clients = [alice, bob];
        for client in clients.iter_mut().filter(|_| is_on_network) {
            client.expect(json!({"event": "affiliation", "affiliated": true}));
        }
        for talker in 0..2 {
            for _ in 0..3 {
                clients[talker].talk(sound::PHRASE_SECONDS + 0.2);
                clients[1 - talker].expect(json!({"event": "burst"}));
            }
        }
        assert_eq!(clients.map(|mut client| client.finish()), [Some(0); 2]);
        for heard in [by_alice, by_bob] {
            sound::assert_whole_phrases(&sound::read(heard), 3);
        }
    }
}

#[test]
#[ignore = "needs the Windows build"]
fn its_console_takes_a_key_and_not_a_paste() {
    let stage = Stage::new();
    let mut bob = stage.client("bob", &[]);
    let words = command_line(stage.options("alice", &[]));
    let mut screen = Terminal::run(
        CommandBuilder::from_argv(words.into_iter().map(Into::into).collect()),
        Keys::Unasked("microphone"),
    );
    // Wine's console does not follow escape sequences, so its lines may break anywhere.
    screen.press("an idea");
    screen.until("the paste's refusal", |screen| screen.wrote("pasted") || screen.wrote("prompt"));
    // What follows a paste at once counts as more of it.
    bob.send("wait 0.5\nmark later");
    bob.expect(json!({"event": "marker"}));
    screen.press("e");
    bob.expect(json!({"event": "call_type", "call_type": "emergency", "by": id("alice")}));
    assert_eq!(bob.count(json!({"event": "alert"})), 0);
    screen.press("\x03");
    assert!(screen.program.exits());
}

#[test]
#[ignore = "needs the Windows build"]
fn its_doctor_names_the_cures_of_windows() {
    let options = Stage::new().options("alice", &["--listen", "1s"]);
    let found = finish(&mut windows("doctor", options)).out;
    assert!(
        ["Windows Security", "New-NetQosPolicy", "a wait of 1 ms"].iter().all(|text| found.contains(text)),
        "{found}"
    );
}
