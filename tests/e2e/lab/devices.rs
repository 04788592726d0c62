//! Speech through sound devices, with a private PulseAudio standing in for sound cards.

use std::process::Command;

use serde_json::json;

use super::Helper;
use crate::support::{Client, Stage, project, signal, sound, talkaround};

/// The server is reached by a link, so that a new one can take a dead one's place.
struct Rig {
    _script: Helper,
    server: u32,
    address: String,
}

impl Rig {
    fn start(stage: &Stage) -> Self {
        let (script, line) = Helper::start(Command::new(project("scripts/rig/audio-rig")).args([
            "sh",
            "-c",
            "echo $AUDIO_RIG_PID ${PULSE_SERVER#unix:}; exec cat",
        ]));
        let (server, socket) = line.split_once(' ').unwrap();
        let link = stage.path("pulse");
        // The rig asks for no cookie, but cpal's PulseAudio host will not connect without one.
        std::fs::write(stage.path("cookie"), [0; 256]).unwrap();
        let _ = std::fs::remove_file(&link);
        std::os::unix::fs::symlink(socket, &link).unwrap();
        Self { _script: script, server: server.parse().unwrap(), address: format!("unix:{link}") }
    }

    fn client(&self, stage: &Stage, name: &str, port: &str, device: &str) -> Client {
        // Large blocks, because this checks what arrives on a busy machine, not how soon.
        let options =
            stage.options(name, &[port, device, "--set", "audio.tones=false", "--set", "audio.output_buffer=40ms"]);
        let mut client = Client::start(
            talkaround()
                .env("PULSE_SERVER", &self.address)
                .env("PULSE_COOKIE", stage.path("cookie"))
                .arg("headless")
                .args(options),
        );
        client.expect(json!({"event": "audio", "ok": true}));
        client
    }

    fn sh(&self, script: &str) -> Command {
        let mut command = Command::new("sh");
        command.args(["-ec", script]).env("PULSE_SERVER", &self.address);
        command
    }

    /// Speaks the phrase into the microphone while `alice` holds the key, and checks the speaker.
    /// It is spoken thrice, since a machine that stalls the sound server may spoil one.
    fn assert_carried(&self, stage: &Stage, alice: &mut Client, bob: &mut Client) {
        let phrase = stage.path("phrase.wav");
        let heard = stage.path("heard.wav");
        sound::write_phrase(&phrase, 48_000);
        let ear = Helper::start(&mut self.sh(&format!("echo ready; exec parecord -d spk.monitor --channels=1 --rate=48000 --format=s16le --latency-msec=40 {heard}")));
        alice.send("press");
        alice.expect(json!({"event": "cue", "cue": "permit"}));
        bob.expect(json!({"event": "floor", "state": "has-no-permission"}));
        assert!(
            self.sh(&format!("sleep 1; for _ in 1 2 3; do paplay -d mic_in {phrase}; done"))
                .status()
                .unwrap()
                .success()
        );
        alice.send("wait 0.2\nrelease");
        bob.expect(json!({"event": "burst"}));
        drop(ear);
        sound::assert_whole_phrases(&sound::read(heard), 3);
    }
}

#[test]
#[ignore = "lab"]
fn speech_goes_from_microphone_to_speaker_even_after_the_sound_server_dies() {
    let stage = Stage::new();
    let rig = Rig::start(&stage);
    let mut alice = rig.client(&stage, "alice", "--input", "default");
    let mut bob = rig.client(&stage, "bob", "--output", "default");
    rig.assert_carried(&stage, &mut alice, &mut bob);
    signal(rig.server, "KILL");
    for client in [&mut alice, &mut bob] {
        client.expect(json!({"event": "audio", "ok": false}));
    }
    let rig = Rig::start(&stage);
    for client in [&mut alice, &mut bob] {
        client.expect(json!({"event": "audio", "ok": true}));
    }
    rig.assert_carried(&stage, &mut alice, &mut bob);
    assert_eq!((alice.finish(), bob.finish()), (Some(0), Some(0)));
}

#[test]
#[ignore = "lab"]
fn speech_goes_through_alsa_too() {
    let stage = Stage::new();
    let rig = Rig::start(&stage);
    let mut alice = rig.client(&stage, "alice", "--input", "pulse");
    let mut bob = rig.client(&stage, "bob", "--output", "pulse");
    rig.assert_carried(&stage, &mut alice, &mut bob);
}

#[test]
#[ignore = "lab"]
fn a_silent_or_stalled_microphone_is_reported_and_the_call_goes_on() {
    let stage = Stage::new();
    let rig = Rig::start(&stage);
    let mut alice = rig.client(&stage, "alice", "--input", "default");
    alice.send("press");
    alice.expect(json!({"event": "warning", "text": "only silence*"}));
    signal(rig.server, "STOP");
    alice.expect(json!({"event": "audio", "ok": false, "detail": "stopped responding*"}));
    alice.send("release");
    alice.expect(json!({"message": "Floor Release"}));
    signal(rig.server, "CONT");
    alice.expect(json!({"event": "audio", "ok": true}));
}

/// Lets `story` stop a talker who is in a call, and gives it a way to speak meanwhile. Nothing else is said, and
/// nothing may be heard.
fn assert_unheard(story: impl FnOnce(&Rig, &mut Client, &mut Client, &dyn Fn())) {
    let stage = Stage::new();
    let rig = Rig::start(&stage);
    let phrase = stage.path("phrase.wav");
    sound::write_phrase(&phrase, 48_000);
    let mut alice = rig.client(&stage, "alice", "--input", "default");
    let mut bob = stage.client("bob", &["--set", &format!("audio.record={}", stage.path("heard"))]);
    // The microphone stays open in the call.
    alice.talk_to(&mut [&mut bob]);
    let speech = format!("for _ in 1 2 3; do paplay --latency-msec=40 -d mic_in {phrase}; done; sleep 0.3");
    story(&rig, &mut alice, &mut bob, &|| assert!(rig.sh(&speech).status().unwrap().success()));
    assert_eq!((alice.finish(), bob.finish()), (Some(0), Some(0)));

    let recordings = std::fs::read_dir(stage.path("heard")).unwrap();
    let loudest = |file: std::fs::DirEntry| sound::read(file.path()).into_iter().fold(0.0, f32::max);
    let peaks: Vec<_> = recordings.map(|file| loudest(file.unwrap())).collect();
    assert!(peaks.len() > 1 && peaks.iter().all(|&peak| peak < 0.01), "{peaks:?}");
}

#[test]
#[ignore = "lab"]
fn what_was_said_while_the_client_was_stopped_is_not_sent_by_the_next_press() {
    assert_unheard(|rig, alice, bob, speak| {
        for _ in 0..3 {
            signal(alice.pid(), "STOP");
            // At real-time priority, the microphone's thread would be through its backlog before the press was read.
            assert!(rig.sh(&format!("chrt --all-tasks --other --pid 0 {}", alice.pid())).status().unwrap().success());
            speak();
            alice.send("press\nwait 0.7\nrelease");
            signal(alice.pid(), "CONT");
            bob.expect(json!({"event": "burst"}));
        }
    });
}

#[test]
#[ignore = "lab"]
fn what_was_said_after_a_release_that_the_stopped_client_missed_is_not_sent() {
    assert_unheard(|_, alice, bob, speak| {
        alice.send("press\nwait 0.5\nmark talking");
        alice.expect(json!({"event": "marker"}));
        signal(alice.pid(), "STOP");
        alice.send("release");
        speak();
        signal(alice.pid(), "CONT");
        bob.expect(json!({"event": "burst"}));
    });
}

#[test]
#[ignore = "lab"]
fn a_call_survives_a_headset_being_unplugged_and_picked_again_at_another_rate() {
    let stage = Stage::new();
    let rig = Rig::start(&stage);
    let plug = |rate: u32| {
        assert!(
            rig.sh(&format!(
                "pactl load-module module-null-sink sink_name=headset rate={rate} channels=2 >{}",
                stage.path("module")
            ))
            .status()
            .unwrap()
            .success()
        )
    };
    plug(44_100);
    let mut bob = rig.client(&stage, "bob", "--output", "headset");
    let mut alice = stage.client("alice", &[]);
    alice.talk_to(&mut [&mut bob]);
    alice.send("press");
    assert!(rig.sh(&format!("pactl unload-module $(cat {})", stage.path("module"))).status().unwrap().success());
    plug(16_000);
    alice.send("release");
    alice.expect(json!({"event": "floor", "state": "silence"}));
    bob.send("output headset");
    bob.expect(json!({"event": "audio", "ok": true}));
    alice.talk_to(&mut [&mut bob]);
    assert_eq!(bob.finish(), Some(0));
}
