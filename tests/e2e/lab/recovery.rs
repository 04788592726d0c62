//! A passing state of the network must not become permanent, nor a small failure a large one.

use serde_json::json;

use super::{Lan, Machine, firewall};
use crate::support::{BINARY, Client, id};

#[test]
#[ignore = "lab"]
fn a_client_that_started_before_dhcp_answered_moves_to_ipv4_with_its_emergency() {
    let lan = Lan::<2>::new();
    lan.laptops[0].sh("ip addr del 192.0.2.1/24 dev eth0; ip addr del fd00::1/64 dev eth0");
    let mut alice = lan.laptops[0].client("alice", &[]);
    let mut bob = lan.laptops[1].client("bob", &[]);
    assert!(alice.seen[0]["address"].as_str().unwrap().starts_with("fe80:"), "{}", alice.seen[0]);
    alice.send("upgrade emergency");
    alice.expect(json!({"event": "call_type", "call_type": "emergency"}));

    lan.laptops[0].sh("ip addr add 192.0.2.1/24 dev eth0");
    alice.expect(json!({"event": "network", "up": true, "interface": "eth0 192.0.2.1"}));
    bob.expect(json!({"event": "raise", "user": id("alice"), "call_type": "emergency"}));
    bob.talk_to(&mut [&mut alice]);
    alice.talk_to(&mut [&mut bob]);
}

#[test]
#[ignore = "lab"]
fn a_client_goes_back_to_wifi_from_a_second_adapter() {
    let lan = Lan::<2>::new();
    let laptop = &lan.laptops[0];
    laptop.sh("ip link set eth0 down name wlan0; ip link set wlan0 up");
    laptop.sh(&format!(
        "ip link add eth1 type veth peer name spare netns {}; ip addr add 198.51.100.1/24 dev eth1; ip link set eth1 up",
        lan.switch.pid()
    ));
    lan.switch.sh("ip link set spare up");
    laptop.wait_for_link("wlan0");
    laptop.wait_for_link("eth1");
    let mut alice = laptop.client("alice", &[]);
    let mut bob = lan.laptops[1].client("bob", &[]);
    assert_eq!(alice.seen[0]["interface"], "wlan0");

    laptop.sh("ip link set wlan0 down");
    alice.expect(json!({"event": "network", "up": true, "interface": "eth1 198.51.100.1"}));
    bob.send("upgrade emergency");
    bob.expect(json!({"event": "call_type", "call_type": "emergency"}));
    laptop.sh("ip link set wlan0 up");
    alice.expect(json!({"event": "network", "up": true, "interface": "wlan0 192.0.2.1"}));
    alice.expect(json!({"event": "call_type", "call_type": "emergency"}));
    bob.talk_to(&mut [&mut alice]);
}

const SPEECH_PORT: [&str; 2] = ["--set", "network.speech_port=30000"];

#[test]
#[ignore = "lab"]
fn one_refused_send_costs_one_packet() {
    let lan = Lan::<2>::new();
    lan.laptops[0].sh(&firewall("output", "udp dport 30000 numgen inc mod 10000 == 20"));
    let mut alice = lan.laptops[0].client("alice", &SPEECH_PORT);
    let mut bob = lan.laptops[1].client("bob", &SPEECH_PORT);
    alice.talk(1.5);
    let burst = bob.expect(json!({"event": "burst", "talker": id("alice")}));
    let count = |field: &str| burst[field].as_u64().unwrap();
    assert!(count("packets") >= 70 && count("recovered") + count("concealed") >= 1, "{burst}");
    assert_eq!(bob.count(json!({"event": "received", "message": "Floor Release"})), 1);
    assert_eq!(alice.count(json!({"event": "warning", "text": "cannot send*"})), 1);
    assert_eq!(alice.count(json!({"event": "network"})), 0);
}

#[test]
#[ignore = "lab"]
fn speech_that_keeps_being_refused_ends_the_burst_with_a_cue_and_a_floor_release() {
    let lan = Lan::<2>::new();
    lan.laptops[0].sh(&firewall("output", "udp dport 30000"));
    let mut alice = lan.laptops[0].client("alice", &SPEECH_PORT);
    let mut bob = lan.laptops[1].client("bob", &SPEECH_PORT);
    alice.send("press");
    alice.expect(json!({"event": "cue", "cue": "not-sent"}));
    bob.expect(json!({"event": "received", "message": "Floor Release"}));
    bob.talk_to(&mut [&mut alice]);
}

const GROUPS: usize = 60;

/// `limits` are options of the shell's `ulimit`.
fn in_sixty_groups(laptop: &Machine, name: &str, limits: &str) -> Client {
    let mut command = laptop.command("sh");
    command.args(["-c", &format!("ulimit {limits}; exec \"$0\" \"$@\""), BINARY, "headless", "--user", name]);
    command.args(["--input", "none", "--output", "none"]);
    for group in 0..GROUPS {
        command.args(["--group", &format!("g{group}")]);
    }
    Client::start(&mut command)
}

fn start_sixty_calls(caller: &mut Client, listener: &mut Client) {
    for group in 0..GROUPS {
        caller.send(&format!("group g{group}\ncall"));
    }
    for _ in 0..GROUPS {
        listener.expect(json!({"event": "call", "state": "S3"}));
    }
}

#[test]
#[ignore = "lab"]
fn a_soft_limit_on_open_files_is_raised() {
    let lan = Lan::<2>::new();
    let mut alice = in_sixty_groups(&lan.laptops[0], "alice", "-Sn 256");
    let mut bob = in_sixty_groups(&lan.laptops[1], "bob", "-Sn 256");
    start_sixty_calls(&mut bob, &mut alice);
    bob.talk_to(&mut [&mut alice]);
    assert_eq!(alice.count(json!({"event": "warning"})) + alice.count(json!({"event": "network"})), 0);
}

#[test]
#[ignore = "lab"]
fn past_the_hard_limit_only_some_calls_suffer_and_never_an_emergency() {
    let lan = Lan::<2>::new();
    let mut alice = in_sixty_groups(&lan.laptops[0], "alice", "-n 160");
    let mut bob = in_sixty_groups(&lan.laptops[1], "bob", "-Sn 256");
    start_sixty_calls(&mut bob, &mut alice);
    for (group, command) in [(0, "mark selected"), (GROUPS - 1, "upgrade emergency")] {
        bob.send(&format!("group g{group}\n{command}\nwait 0.3"));
        bob.talk_to(&mut [&mut alice]);
    }
    assert!(alice.count(json!({"event": "warning", "text": "ulimit*"})) > 0);
    assert_eq!(alice.count(json!({"event": "network"})), 0);
}
