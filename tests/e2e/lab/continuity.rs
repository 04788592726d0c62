//! A call goes on through a router that stands for a relay, or off-network when there is no way left.

use serde_json::json;

use super::{Lan, Machine, firewall};
use crate::support::{BINARY, Client, Stage, id};

/// Alice, Bob and the server share a network. Alice's `relay0` leads to it too, through a router.
struct Site {
    lan: Lan<4>,
    server: Client,
}

impl Site {
    fn new() -> Self {
        let lan = Lan::<4>::new();
        let [alice, _, server, router] = &lan.laptops;
        router.sh(&format!(
            "ip link add side0 type veth peer name relay0 netns {}; ip addr add 198.51.100.4/24 dev side0
             ip link set side0 up; echo 1 >/proc/sys/net/ipv4/ip_forward",
            alice.pid()
        ));
        alice
            .sh("ip addr add 198.51.100.1/24 dev relay0; ip link set relay0 up; ip route add default via 198.51.100.4");
        alice.wait_for_link("relay0");
        server.sh("ip route add 198.51.100.0/24 via 192.0.2.4");

        let stage = Stage::new();
        let file = stage.path("server.toml");
        std::fs::write(&file, "users.alice.password = 'secret'\nusers.bob.password = 'secret'").unwrap();
        let server =
            Client::start(server.command(BINARY).args(["server", "--listen", "192.0.2.3:5060", "--config", &file]));
        Self { lan, server }
    }

    /// Alice and Bob, with Alice's emergency on.
    fn clients(&self, setting: &str) -> [Client; 2] {
        let client = |laptop: &Machine, name| {
            let mut client =
                laptop.client(name, &["--server", "192.0.2.3", "--set=server.password=secret", "--set", setting]);
            client.expect(json!({"event": "affiliation", "affiliated": true}));
            client
        };
        let [mut alice, mut bob] = [client(&self.lan.laptops[0], "alice"), client(&self.lan.laptops[1], "bob")];
        alice.send("upgrade emergency");
        bob.expect(json!({"event": "session", "state": "active"}));
        [alice, bob]
    }
}

fn begin_talking(client: &mut Client) {
    client.send("press");
    client.expect(json!({"event": "cue", "cue": "permit"}));
}

#[test]
#[ignore = "lab"]
fn a_talker_moves_to_the_relay_and_loses_under_200_ms() {
    for setting in ["server.transport=tcp", "server.transport=udp", "server.session=pre-established"] {
        let mut site = Site::new();
        let [mut alice, mut bob] = site.clients(setting);
        begin_talking(&mut alice);
        let changes = alice.count(json!({"event": "priority"}));
        alice.send("wait 0.3\ntransfer relay0");
        alice.expect(json!({"event": "transfer", "state": "done", "interface": "relay0"}));
        site.server.expect(json!({"event": "transfer", "interface": "198.51.100.1"}));
        site.lan.laptops[0].sh("ip link set eth0 down");
        alice.send("wait 0.5\nrelease");

        let burst = bob.expect(json!({"event": "burst", "talker": id("alice")}));
        let [arrived, recovered, concealed] =
            ["packets", "recovered", "concealed"].map(|key| burst[key].as_u64().unwrap());
        assert!(arrived >= 40 && recovered + concealed < 10, "{setting}: {burst}");
        bob.talk_to(&mut [&mut alice]);
        assert_eq!(alice.count(json!({"event": "priority"})), changes, "{setting}");
        assert_eq!(bob.count(json!({"event": "session"})), 1, "{setting}");
    }
}

#[test]
#[ignore = "lab"]
fn a_call_moves_by_itself_when_its_interface_goes_down() {
    let site = Site::new();
    let [mut alice, mut bob] = site.clients("floor.queueing=true");
    begin_talking(&mut alice);
    bob.send("press");
    bob.expect(json!({"event": "floor", "state": "queued"}));
    site.lan.laptops[0].sh("ip link set eth0 down");
    alice.expect(json!({"event": "transfer", "state": "done", "interface": "relay0"}));
    alice.send("release");
    bob.expect(json!({"event": "cue", "cue": "permit"}));
    bob.send("wait 0.4\nrelease");
    alice.expect(json!({"event": "burst", "talker": id("bob")}));
    assert_eq!(bob.count(json!({"event": "call_type", "call_type": "basic"})), 0);
}

#[test]
#[ignore = "lab"]
fn a_transfer_that_fails_keeps_the_old_path() {
    let site = Site::new();
    let [mut alice, mut bob] = site.clients("server.transport=tcp");
    site.lan.laptops[3].sh("echo 0 >/proc/sys/net/ipv4/ip_forward");
    alice.send("transfer relay0");
    alice.expect(json!({"event": "transfer", "state": "failed"}));
    alice.talk_to(&mut [&mut bob]);
    assert_eq!(alice.count(json!({"event": "session", "state": "idle"})), 0);
}

#[test]
#[ignore = "lab"]
fn when_the_server_goes_silent_an_emergency_goes_off_network() {
    let site = Site::new();
    let [mut alice, mut bob] = site.clients("server.fallback=automatic");
    begin_talking(&mut bob);
    site.lan.laptops[2].sh(&firewall("input", ""));
    for client in [&mut alice, &mut bob] {
        client.expect(json!({"event": "mode", "mode": "off-network", "cause": "server-lost"}));
    }
    bob.expect(json!({"event": "call_type", "call_type": "emergency", "by": id("alice")}));
    alice.talk_to(&mut [&mut bob]);
}
