//! Tests that build networks of their own, or use outside tools. They need Linux and the right to
//! make network namespaces, so they are ignored unless `scripts/test` finds both.

mod continuity;
mod desktop;
mod devices;
mod networks;
mod recovery;
mod tools;

use std::{
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
};

use crate::support::{BINARY, Client, NO_SETTINGS, finish};

/// A shell command that has nftables drop what `rule` matches.
fn firewall(hook: &str, rule: &str) -> String {
    format!(
        "nft 'add table ip wall; add chain ip wall gate {{ type filter hook {hook} priority 0; }}; add rule ip wall gate {rule} drop'"
    )
}

/// A process that lives until it is dropped.
struct Helper(Child);

impl Helper {
    /// Also returns its first line of output, which it prints when it is ready.
    fn start(command: &mut Command) -> (Self, String) {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        assert!(!line.is_empty(), "{command:?} did not start");
        (Self(child), line.trim().into())
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        let _ = Command::new("sh").args(["-c", &format!("kill {} 2>/dev/null", self.0.id())]).status();
        let _ = self.0.wait();
    }
}

/// A network namespace with nothing in it but loopback.
struct Machine(Helper);

impl Machine {
    fn new() -> Self {
        let script = "ip link set lo up && echo ready && exec cat";
        let (keeper, _) = Helper::start(Command::new("unshare").args(["-n", "sh", "-c", script]));
        Self(keeper)
    }

    /// It names the namespace.
    fn pid(&self) -> u32 {
        self.0.0.id()
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["-n", "-t", &self.pid().to_string(), program]).envs(NO_SETTINGS);
        command
    }

    #[track_caller]
    fn sh(&self, script: &str) -> String {
        let finished = finish(self.command("sh").args(["-ec", script]));
        assert_eq!(finished.code, 0, "{script}: {}", finished.err);
        finished.out
    }

    fn wait_until(&self, test: &str) {
        self.sh(&format!("for _ in $(seq 400); do {test} && exit; sleep 0.05; done; false"));
    }

    fn wait_for_link(&self, name: &str) {
        self.wait_until(&format!("ip link show {name} | grep -q 'state UP'"));
    }

    fn client(&self, name: &str, options: &[&str]) -> Client {
        let silent =
            ["--input", "--output"].into_iter().filter(|port| !options.contains(port)).flat_map(|port| [port, "none"]);
        Client::start(self.command(BINARY).args(["headless", "--user", name]).args(silent).args(options))
    }
}

/// Laptops on one bridge. Each has `eth0`, with 192.0.2.N and fd00::N.
struct Lan<const N: usize> {
    switch: Machine,
    laptops: [Machine; N],
}

impl<const N: usize> Lan<N> {
    fn new() -> Self {
        let lan = Self { switch: Machine::new(), laptops: std::array::from_fn(|_| Machine::new()) };
        lan.switch.sh("ip link add hub type bridge; ip link set hub up");
        for (number, laptop) in (1..).zip(&lan.laptops) {
            lan.switch.sh(&format!(
                "ip link add port{number} type veth peer name eth0 netns {}; ip link set port{number} master hub up",
                laptop.pid()
            ));
            laptop.sh(&format!("ip addr add 192.0.2.{number}/24 dev eth0; ip addr add fd00::{number}/64 dev eth0 nodad; ip link set eth0 up"));
        }
        // The kernel marks a link as running, and a bridge port as forwarding, a moment later.
        lan.switch.wait_until(&format!("[ $(bridge link | grep -c forwarding) = {N} ]"));
        for laptop in &lan.laptops {
            laptop.wait_for_link("eth0");
        }
        lan
    }
}
