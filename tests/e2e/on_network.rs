//! Clients and the lab server, each a process of its own.

use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
};

use serde_json::{Value, json};

use crate::support::{
    Client, PATIENCE, Stage, id, run, sound, talkaround,
    terminal::{Keys, Terminal},
};

struct Lab {
    stage: Stage,
    server: Client,
    address: String,
}

impl Lab {
    fn new() -> Self {
        Self::with(Stage::new(), &[])
    }

    fn with(stage: Stage, options: &[&str]) -> Self {
        let address = format!("{}:5060", stage.host(100));
        let server = Client::start(talkaround().args(["server", "--listen", &address]).args(options));
        Self { stage, server, address }
    }

    /// Each of `settings` is a key of `[server]` and its value.
    fn start_client(&self, name: &str, settings: &[&str], extra: &[&str]) -> Client {
        let settings: Vec<_> = settings.iter().map(|setting| format!("--set=server.{setting}")).collect();
        let options =
            settings.iter().map(String::as_str).chain(["--server", &self.address]).chain(extra.iter().copied());
        self.stage.client(name, &options.collect::<Vec<_>>())
    }

    fn client(&self, name: &str, settings: &[&str], extra: &[&str]) -> Client {
        let mut client = self.start_client(name, settings, extra);
        client.expect(json!({"event": "affiliation", "affiliated": true}));
        client
    }

    fn tell(&mut self, line: &str) {
        self.server.send(line);
        self.server.expect(json!({"event": "command"}));
    }
}

fn states([meg, megc, mig, migc, mea]: [u8; 5]) -> Value {
    json!({"event": "priority", "meg": meg, "megc": megc, "mig": mig, "migc": migc, "mea": mea})
}

#[test]
fn the_main_job_is_done_by_tcp_by_udp_and_in_a_pre_established_session() {
    let lab = Lab::new();
    let mut alice = lab.client("alice", &[], &[]);
    let mut bob = lab.client("bob", &["transport=udp"], &[]);
    let mut carol = lab.client("carol", &["session=pre-established"], &[]);
    alice.talk_to(&mut [&mut bob, &mut carol]);
    bob.send("upgrade emergency");
    for client in [&mut alice, &mut bob, &mut carol] {
        client.expect(json!({"event": "call_type", "call_type": "emergency", "by": id("bob")}));
    }
    carol.talk_to(&mut [&mut alice, &mut bob]);
    carol.send("downgrade");
    for client in [&mut alice, &mut bob, &mut carol] {
        client.expect(json!({"event": "call_type", "call_type": "basic", "by": id("carol")}));
    }
    for (line, state) in [("alert", "raised"), ("alert cancel", "cancelled")] {
        alice.send(line);
        for client in [&mut bob, &mut carol] {
            client.expect(json!({"event": "alert", "user": id("alice"), "state": state}));
        }
    }
    alice.send("broadcast");
    alice.expect(json!({"event": "refused", "reason": "off-network*"}));
    assert_eq!([alice, bob, carol].map(|mut client| client.finish()), [Some(0); 3]);
}

#[test]
fn the_press_that_starts_a_call_is_heard_whole_in_either_codec() {
    for codec in ["--set=audio.codec=", "--set=audio.codec=opus"] {
        let lab = Lab::new();
        let [phrase, heard] = ["phrase.wav", "heard.wav"].map(|name| lab.stage.path(name));
        sound::write_phrase(&phrase, 48_000);
        let mut bob = lab.client("bob", &[], &["--output", &heard]);
        let mut alice = lab.client("alice", &[], &["--input", &phrase, codec]);
        alice.talk(sound::PHRASE_SECONDS + 0.2);
        bob.expect(json!({"event": "burst", "concealed": 0}));
        bob.finish();
        sound::assert_whole_phrase(&sound::read(heard));
    }
}

#[test]
fn the_fault_lines_hold_back_refuse_and_release() {
    let mut lab = Lab::new();
    let mut alice = lab.client("alice", &["alert_with_emergency=true"], &[]);
    let mut bob = lab.client("bob", &[], &[]);
    alice.send("call");
    bob.expect(json!({"event": "session", "state": "active"}));

    lab.tell("answer after 60s");
    alice.send("upgrade emergency");
    alice.expect(states([4, 2, 1, 1, 2]));
    lab.server.expect(json!({"event": "received", "message": "INVITE"}));
    lab.tell(&format!("release {}", lab.stage.group));
    alice.expect(states([1; 5]));

    lab.tell("answer after 0s");
    lab.tell("answer with 403");
    alice.send("upgrade emergency");
    alice.expect(json!({"event": "refused", "reason": "403 Forbidden*"}));
    lab.tell("answer normally");
    alice.send("upgrade emergency");
    alice.expect(states([2, 3, 1, 1, 3]));
    lab.server.send("answer with tea");
    lab.server.expect(json!({"event": "refused", "command": "answer with tea"}));
}

#[test]
fn an_emergency_and_an_alert_follow_their_user_off_the_network_and_back() {
    let lab = Lab::new();
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| lab.client(name, &["fallback=automatic"], &[]));
    alice.send("upgrade emergency\nalert");
    bob.expect(json!({"event": "alert", "state": "raised"}));

    let Lab { stage, server, .. } = lab;
    drop(server);
    for client in [&mut alice, &mut bob] {
        client.expect(json!({"event": "mode", "mode": "off-network", "cause": "server-lost"}));
    }
    bob.expect(json!({"event": "call_type", "call_type": "emergency", "by": id("alice")}));
    alice.talk_to(&mut [&mut bob]);

    let mut lab = Lab::with(stage, &[]);
    alice.send("mode on-network");
    alice.expect(states([2, 3, 1, 1, 3]));
    lab.server.expect(json!({"event": "alert", "user": id("alice"), "state": "raised"}));
}

#[test]
fn a_password_is_checked_and_reaches_no_file_which_decode_and_report_can_read() {
    let stage = Stage::new();
    let [file, log, capture, alices_log, page] =
        ["server.toml", "server.jsonl", "server.pcap", "alice.jsonl", "page.html"].map(|name| stage.path(name));
    fs::write(&file, "users.alice.password = 'hunter2'\nusers.bob.password = 'hunter2'").unwrap();
    let mut lab = Lab::with(stage, &["--config", &file, "--log", &log, "--pcap", &capture]);
    let mut guesser = lab.start_client("bob", &["password=hunter3"], &[]);
    guesser.expect(json!({"event": "registration", "state": "failed", "reason": "wrong name or password*"}));
    let mut alice = lab.client("alice", &["password=hunter2"], &["--log", &alices_log]);
    let mut bob = lab.client("bob", &["password=hunter2", "transport=udp"], &[]);
    alice.talk_to(&mut [&mut bob]);
    alice.finish();
    lab.server.send("quit");
    assert_eq!(lab.server.wait(), Some(0));

    for path in [&log, &capture, &alices_log] {
        let text = String::from_utf8_lossy(&fs::read(path).unwrap()).replace('\\', "");
        let digests: Vec<_> = text.split("response=\"").skip(1).map(|rest| &rest[..32]).collect();
        assert!(!digests.is_empty() && digests.iter().all(|digest| *digest == "x".repeat(32)), "{path}");
        assert!(!text.contains("hunter"), "{path}");
    }
    let decoded = run(&["decode", &capture]).out;
    for text in ["REGISTER", "401 Unauthorized", "<session-type>prearranged", "Floor Granted", "AMR-WB"] {
        assert!(decoded.contains(text), "{text}");
    }
    assert!(!decoded.contains("malformed"), "{decoded}");
    assert_eq!(run(&["report", &alices_log, "-o", &page]).code, 0);
    assert!(fs::read_to_string(page).unwrap().contains("alice"));
}

#[test]
fn doctor_tries_the_server() {
    let lab = Lab::new();
    let doctor = |address: &str| {
        let options = lab.stage.options("alice", &["--server", address]);
        run(&["doctor"].into_iter().chain(options.iter().map(String::as_str)).collect::<Vec<_>>())
    };
    let found = doctor(&lab.address);
    assert!(found.out.contains("registered us") && found.out.contains("affiliation"), "{}", found.out);
    let missed = doctor(&format!("{}:5060", lab.stage.host(101)));
    assert!(missed.code == 1 && missed.out.contains("nothing is listening"), "{}", missed.out);
}

#[test]
fn the_server_will_not_listen_beyond_loopback_without_passwords() {
    let refusal = run(&["server", "--listen", "192.0.2.1:5060"]);
    assert!(refusal.code == 2 && refusal.err.contains("passwords"), "{}", refusal.err);
}

#[test]
fn a_connection_that_is_not_sip_is_closed_and_harms_no_other() {
    let lab = Lab::new();
    let mut alice = lab.client("alice", &[], &[]);
    let endless_header = format!("OPTIONS sip:a SIP/2.0\r\nSubject: {}", "x".repeat(100_000));
    for text in ["GET / HTTP/1.1\r\n\r\n", &endless_header] {
        let mut stream = TcpStream::connect(&lab.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let _ = stream.write_all(text.as_bytes());
        let outcome = stream.read(&mut [0; 1]).map_err(|error| error.kind());
        assert!(matches!(outcome, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)), "{outcome:?}");
    }
    alice.send("alert");
    alice.expect(states([1, 1, 1, 1, 3]));
}

#[test]
fn the_screen_shows_the_mode_the_states_and_sip_and_offers_to_fall_back() {
    let Lab { stage, server, address } = Lab::new();
    let mut screen = Terminal::start(stage.options("alice", &["--server", &address]), Keys::Legacy);
    screen.shows("ON-NETWORK  lo");
    screen.answers("e", "EMERGENCY raised by you");
    screen.answers("\t", "INVITE emergency=true");
    screen.answers("\t", "3 emergency-call-granted");
    for name in ["MEG: 2", "MEGC: 3", "MIG: 1", "MIGC: 1", "MEA: 1"] {
        screen.shows(name);
    }
    screen.press("\x1b");
    drop(server);
    screen.shows("NO SERVER (y goes off-network");
    screen.answers("y", "OFF-NETWORK");
    screen.shows("EMERGENCY raised by you");
}
