//! What the end-to-end tests share.

mod client;
mod peer;
pub mod sound;
pub mod terminal;

use std::{
    path::{Path, PathBuf},
    process::{Command, Output, Stdio},
    sync::atomic::{AtomicU32, Ordering},
    time::Duration,
};

pub use client::Client;
pub use peer::{Peer, floor_message, rtp, text};

pub const BINARY: &str = env!("CARGO_BIN_EXE_talkaround");

/// Only a test that is failing waits this long.
pub const PATIENCE: Duration = Duration::from_secs(40);

/// Keeps the developer's own settings file out of a test.
pub const NO_SETTINGS: [(&str, &str); 2] =
    [("XDG_CONFIG_HOME", env!("CARGO_TARGET_TMPDIR")), ("HOME", env!("CARGO_TARGET_TMPDIR"))];

pub fn talkaround() -> Command {
    let mut command = Command::new(BINARY);
    command.envs(NO_SETTINGS).stdin(Stdio::null());
    command
}

pub struct Finished {
    pub code: i32,
    pub out: String,
    pub err: String,
}

pub fn finish(command: &mut Command) -> Finished {
    let Output { status, stdout, stderr } = command.output().unwrap();
    Finished {
        code: status.code().unwrap(),
        out: String::from_utf8_lossy(&stdout).into(),
        err: String::from_utf8_lossy(&stderr).into(),
    }
}

pub fn run(arguments: &[&str]) -> Finished {
    finish(talkaround().args(arguments))
}

pub fn project(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

pub fn id(name: &str) -> String {
    format!("sip:{name}@talkaround.local")
}

pub fn signal(pid: u32, name: &str) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{name} {pid}")]).status().unwrap().success());
}

/// A group and a folder that no other test shares.
pub struct Stage {
    pub group: String,
    pub address: String,
    number: u32,
    folder: tempfile::TempDir,
}

impl Stage {
    pub fn new() -> Self {
        static NEXT: AtomicU32 = AtomicU32::new(1);
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        Self {
            group: format!("g{number}"),
            address: format!("239.77.{}.{number}", std::process::id() % 256),
            number,
            folder: tempfile::tempdir().unwrap(),
        }
    }

    pub fn path(&self, name: &str) -> String {
        self.folder().join(name).display().to_string()
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// A loopback address of the client's own, as private calls need.
    pub fn host(&self, number: u8) -> String {
        format!("127.7.{}.{number}", self.number)
    }

    /// The options of a client on loopback with no sound; those in `extra` take their place.
    pub fn options(&self, name: &str, extra: &[&str]) -> Vec<String> {
        let group = format!("{}={}", self.group, self.address);
        let defaults =
            [("--user", name), ("--interface", "lo"), ("--group", &group), ("--input", "none"), ("--output", "none")];
        let kept = defaults.into_iter().filter(|(option, _)| *option == "--group" || !extra.contains(option));
        kept.flat_map(|(option, value)| [option, value]).chain(extra.iter().copied()).map(String::from).collect()
    }

    pub fn client(&self, name: &str, extra: &[&str]) -> Client {
        Client::start(talkaround().arg("headless").args(self.options(name, extra)))
    }
}

pub fn files_in(folder: &str) -> Vec<PathBuf> {
    let mut files: Vec<_> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

/// The main job, start to finish, among clients who follow one group.
pub fn call_talk_upgrade_downgrade_and_alert([alice, bob, carol]: &mut [Client; 3]) {
    use serde_json::json;
    alice.talk_to(&mut [bob, carol]);
    bob.send("upgrade emergency");
    for client in [&mut *alice, bob, carol] {
        client.expect(json!({"event": "call_type", "call_type": "emergency", "by": id("bob"), "cause": "upgrade"}));
    }
    carol.talk_to(&mut [alice, bob]);
    carol.send("downgrade");
    for client in [&mut *alice, bob, carol] {
        client.expect(json!({"event": "call_type", "call_type": "basic", "by": id("carol"), "cause": "downgrade"}));
    }
    for (line, state) in [("alert", "raised"), ("alert cancel", "cancelled")] {
        alice.send(line);
        for client in [&mut *bob, carol] {
            client.expect(json!({"event": "alert", "user": id("alice"), "state": state}));
        }
        if state == "raised" {
            let mut acknowledged =
                [(); 2].map(|()| alice.expect(json!({"event": "alert_ack"}))["user"].as_str().unwrap().to_owned());
            acknowledged.sort();
            assert_eq!(acknowledged, [id("bob"), id("carol")]);
        }
    }
}
