//! What a laptop's network does in a day outdoors.

use serde_json::json;

use super::{Lan, firewall};
use crate::support::{self, BINARY, Client, Finished, finish, id, signal};

fn pair_in_a_call(lan: &Lan<2>) -> (Client, Client) {
    let mut alice = lan.laptops[0].client("alice", &[]);
    let mut bob = lan.laptops[1].client("bob", &[]);
    alice.talk_to(&mut [&mut bob]);
    (alice, bob)
}

#[test]
#[ignore = "lab"]
fn three_laptops_do_the_main_job_over_ipv4_with_no_configuration_and_over_ipv6() {
    for options in [&[][..], &["--group", "six=ff15::1:2"]] {
        let lan = Lan::<3>::new();
        let mut clients =
            [(0, "alice"), (1, "bob"), (2, "carol")].map(|(laptop, name)| lan.laptops[laptop].client(name, options));
        support::call_talk_upgrade_downgrade_and_alert(&mut clients);
        let [alice, bob, _] = &mut clients;
        alice.send("private bob automatic");
        bob.expect(json!({"event": "private", "state": "P4"}));
        alice.expect(json!({"event": "private", "state": "P4"}));
        alice.talk_to(&mut [bob]);
        assert!(
            bob.count(
                json!({"event": "received", "address": if options.is_empty() { "192.0.2.1:*" } else { "[fd00::1]:*" }})
            ) > 0
        );
    }
}

#[test]
#[ignore = "lab"]
fn a_vpn_with_the_default_route_is_passed_over_and_the_interface_can_be_changed_live() {
    let lan = Lan::<2>::new();
    lan.laptops[0].sh("ip link add wg0 type veth peer name wg1; ip addr add 198.51.100.1/24 dev wg0; ip link set wg0 up; ip link set wg1 up; ip route add default dev wg0");
    let (mut alice, mut bob) = pair_in_a_call(&lan);
    assert_eq!(alice.seen[0]["interface"], "eth0");
    for interface in ["wg0 198.51.100.1", "eth0 192.0.2.1"] {
        alice.send(&format!("interface {}", interface.split(' ').next().unwrap()));
        alice.expect(json!({"event": "network", "up": true, "interface": interface}));
    }
    alice.talk_to(&mut [&mut bob]);
    lan.laptops[0].sh("ip link set eth0 down");
    alice.expect(json!({"event": "network", "up": false}));
    alice.send("wait 1.2");
    alice.finish();
    assert_eq!(alice.count(json!({"event": "network", "interface": "wg0*"})), 1);
}

#[test]
#[ignore = "lab"]
fn after_each_kind_of_outage_the_client_says_so_drops_the_floor_and_catches_up() {
    let blocked = firewall("output", "meta l4proto udp");
    for (fault, cure) in [
        ("ip link set eth0 down", "ip link set eth0 up"),
        ("ip addr del 192.0.2.1/24 dev eth0", "ip addr add 192.0.2.77/24 dev eth0"),
        (&blocked, "nft delete table ip wall"),
    ] {
        let lan = Lan::<2>::new();
        let (mut alice, mut bob) = pair_in_a_call(&lan);
        alice.send("press");
        alice.expect(json!({"event": "cue", "cue": "permit"}));
        lan.laptops[0].sh(fault);
        alice.expect(json!({"event": "network", "up": false}));
        alice.expect(json!({"event": "floor", "state": "silence"}));
        alice.send("alert");
        alice.expect(json!({"event": "alert"}));
        assert_eq!(alice.count(json!({"event": "sent", "message": "GROUP EMERGENCY ALERT"})), 0);
        lan.laptops[0].sh(cure);
        alice.expect(json!({"event": "network", "up": true}));
        bob.expect(json!({"event": "alert", "user": id("alice")}));
        bob.talk_to(&mut [&mut alice]);
        assert_eq!(alice.count(json!({"event": "cue", "cue": "permit"})), 2, "{fault}");
    }
}

#[test]
#[ignore = "lab"]
fn after_sleep_there_is_no_stale_floor_no_old_speech_and_no_missed_emergency() {
    let lan = Lan::<2>::new();
    let (mut alice, mut bob) = pair_in_a_call(&lan);
    alice.send("press");
    bob.expect(json!({"event": "floor", "talker": id("alice")}));
    signal(alice.pid(), "STOP");
    bob.expect(json!({"event": "floor", "state": "silence"}));
    bob.send("upgrade emergency");
    bob.talk(0.5);
    let bursts = bob.count(json!({"event": "floor", "talker": id("alice")}));
    signal(alice.pid(), "CONT");
    alice.expect(json!({"event": "network", "up": false, "detail": "asleep*"}));
    alice.expect(json!({"event": "call_type", "call_type": "emergency"}));
    alice.finish();
    bob.finish();
    assert_eq!(
        (alice.count(json!({"event": "burst"})), bob.count(json!({"event": "floor", "talker": id("alice")}))),
        (0, bursts)
    );
}

#[test]
#[ignore = "lab"]
fn a_switch_that_forgets_the_group_is_reminded() {
    let lan = Lan::<2>::new();
    let (mut alice, mut bob) = pair_in_a_call(&lan);
    let remembers = "bridge mdb | grep -q 'port2 grp 239.195.20.167'";
    lan.switch.sh(&format!("sleep 3; bridge mdb del dev hub port port2 grp 239.195.20.167; ! {remembers}"));
    lan.switch.sh(&format!("for _ in $(seq 120); do {remembers} && exit; sleep 0.5; done; false"));
    alice.talk_to(&mut [&mut bob]);
}

#[test]
#[ignore = "lab"]
fn a_firewall_that_drops_multicast_is_named() {
    let lan = Lan::<1>::new();
    lan.laptops[0].sh(&firewall("input", "ip daddr 224.0.0.0/4"));
    let mut alice = lan.laptops[0].client("alice", &[]);
    alice.send("call");
    alice.expect(json!({"event": "warning", "text": "a firewall is probably dropping it*"}));
}

fn doctors(lan: &Lan<2>) -> [Finished; 2] {
    let doctor = |laptop: usize, name, offset| {
        let options =
            ["doctor", "--listen", "3s", "--input", "none", "--output", "none", "--user", name, "--set", offset];
        move || finish(lan.laptops[laptop].command(BINARY).args(options))
    };
    std::thread::scope(|scope| {
        let both = [doctor(0, "alice", "impair.clock_offset=0s"), doctor(1, "bob", "impair.clock_offset=90.5s")];
        both.map(|doctor| scope.spawn(doctor)).map(|thread| thread.join().unwrap())
    })
}

#[test]
#[ignore = "lab"]
fn two_doctors_show_who_hears_whom_and_how_their_clocks_differ() {
    let lan = Lan::<2>::new();
    let [alice, _] = doctors(&lan);
    assert!(
        alice.code == 0 && alice.out.contains("bob at 192.0.2.2 and we hear each other, but its clock is 90"),
        "{}",
        alice.out
    );
    assert!(alice.out.contains("threads     sound has "), "{}", alice.out);
    lan.laptops[1].sh(&firewall("input", "ip saddr 192.0.2.1"));
    let [alice, bob] = doctors(&lan);
    assert!(
        alice.code == 1 && alice.out.contains("we hear bob at 192.0.2.2, but it does not hear us"),
        "{}",
        alice.out
    );
    assert!(bob.out.contains("none heard"));
}
