//! The whole protocol core: two clients, driven by commands, time, and damaged copies of each
//! other's datagrams.

use std::{net::IpAddr, sync::Arc, time::Duration};

use crate::{
    config::Settings,
    media::Frame,
    protocol::{Calls, Datagram, Host, Moment, NetworkChange, Now, Output, off_network::Client},
    vocabulary::Command,
    wire::{Body, Packet, Ssrc, UserId, sdp::Description},
};

const LINES: [&str; 27] = [
    "press",
    "release",
    "call",
    "upgrade emergency",
    "upgrade imminent-peril",
    "downgrade",
    "alert",
    "alert cancel",
    "leave",
    "accept",
    "reject",
    "broadcast",
    "private x:0",
    "private x:1",
    "private x:0 automatic emergency",
    "private x:1 automatic",
    "withdraw",
    "position",
    "group ems",
    "group fire",
    "dismiss",
    "quit",
    "downgrade all",
    "respond x:1",
    "downgrade own",
    "silence",
    "clear x:1",
];

struct Pair {
    clients: [Client; 2],
    key_down: [bool; 2],
    has_had_private_call: [bool; 2],
    sent: Vec<(usize, Datagram)>,
    now: Now,
}

fn address(client: usize) -> IpAddr {
    [192, 0, 2, client as u8 + 1].into()
}

fn name(client: usize) -> UserId {
    UserId::verbatim(&format!("x:{client}"))
}

/// Each client has two bits of `options`.
fn client(index: usize, options: u8, now: Now) -> Client {
    let mut settings = Settings::default();
    settings.general.strict = options >> index & 1 != 0;
    settings.call.acknowledge = options >> index & 4 != 0;
    settings.contacts.insert(name(1 - index), address(1 - index));
    let random = fastrand::Rng::with_seed(index as u64);
    let mut client = Client::new(Arc::new(settings), name(index), Ssrc(index as u32), random, now);
    let host = Host(vec![Description::consecutive(address(index), 4000, false)]);
    client.follow_network(now, NetworkChange::Joined(host));
    client
}

pub(super) fn run(bytes: &[u8]) {
    let Some((&options, script)) = bytes.split_first() else { return };
    let now = Now { utc: Duration::from_secs(1_800_000_000), ..Now::default() };
    let clients = [0, 1].map(|index| client(index, options, now));
    let mut pair = Pair { clients, key_down: [false; 2], has_had_private_call: [false; 2], sent: Vec::new(), now };
    for &step in script.as_chunks().0.iter().take(200) {
        pair.take(step);
    }
    assert!(pair.clients.iter().all(|client| !client.view().machines.is_empty()));
}

impl Pair {
    fn take(&mut self, [action, a, b, c]: [u8; 4]) {
        let index = usize::from(action & 1);
        let link_is_up = action & 2 == 0;
        let now = self.now;
        let client = &mut self.clients[index];
        match action >> 2 & 7 {
            0 | 1 => {
                let command: Command = LINES[usize::from(a) % LINES.len()].parse().unwrap();
                self.key_down[index] =
                    command == Command::Press || (self.key_down[index] && command != Command::Release);
                client.command(now, &command);
            }
            2 => {
                let span = Duration::from_millis(u64::from(a) << (b % 12));
                self.now = Now { moment: Moment(now.moment.0 + span), utc: now.utc + span };
                client.advance(self.now);
            }
            3 => client.send_speech(now, Frame { payload: vec![a], samples: 960, beacon: None }),
            4 => self.now.utc = Duration::from_secs(u64::from(a) << (b % 40)),
            damage => {
                let Some((sender, datagram)) = self.sent.iter().nth_back(usize::from(a) % self.sent.len().max(1))
                else {
                    return;
                };
                let mut octets = datagram.body.encode(Default::default());
                if damage > 5 {
                    let at = (usize::from(b) + usize::from(action >> 7) * 256) % octets.len();
                    octets[at] = c;
                }
                for packet in Packet::decode(datagram.body.channel(), &octets).into_iter().flatten() {
                    client.receive(now, (address(*sender), 1).into(), datagram.to, &packet.body);
                }
            }
        }
        self.settle(index, link_is_up, 0);
    }

    fn settle(&mut self, index: usize, link_is_up: bool, depth: usize) {
        assert!(depth < 20, "two rules are feeding each other");
        let mut outputs = Vec::new();
        self.clients[index].drain(&mut outputs);
        self.has_had_private_call[index] |=
            outputs.iter().any(|output| matches!(output, Output::Event(crate::EventKind::Private { .. })));
        for output in outputs {
            let Output::Send(datagram) = output else { continue };
            if let Body::Speech(_) = datagram.body {
                assert!(self.key_down[index], "speech with the key up");
                assert!(
                    datagram.to.ip().is_multicast() || self.has_had_private_call[index],
                    "group speech to one machine"
                );
            }
            if link_is_up {
                self.clients[1 - index].receive(self.now, (address(index), 1).into(), datagram.to, &datagram.body);
                self.settle(1 - index, true, depth + 1);
            }
            self.sent.push((index, datagram));
        }
    }
}
