//! A story that the fuzzer writes: commands, silences, and damaged copies of what has been sent.

use std::{sync::Arc, time::Duration};

use crate::{
    config::Settings,
    net::{Arrival, Flow},
    protocol::Datagram,
    sim::{
        record::{Detail, Happening, Rtcp},
        world::{World, server_address},
    },
};

const SERVER: usize = 2;

const LINES: [&str; 12] = [
    "press",
    "release",
    "call",
    "upgrade emergency",
    "upgrade imminent-peril",
    "downgrade",
    "alert",
    "alert cancel",
    "leave",
    "transfer wlan0",
    "mode off-network",
    "mode on-network",
];

/// Each step is eight octets. It panics if anything sent cannot be read back.
pub(crate) fn follow_script(bytes: &[u8]) {
    let member = |name: &str, session| {
        let mut settings = Settings::default();
        let address = server_address(SERVER).to_string();
        for (key, value) in [("server.address", &*address), ("server.transport", "udp"), ("server.session", session)] {
            settings.set(key, value).expect("each is a sound setting");
        }
        (name.parse().expect("it is a name"), Arc::new(settings))
    };
    let cast = [member("ann", "on-demand"), member("ben", "pre-established"), member("server", "on-demand")];
    let mut world = World::with_server(cast, Some(Arc::default()), 1, Detail::Ladder, Rtcp::Off);
    for &[action, choice, high, low, ref damage @ ..] in bytes.as_chunks::<8>().0.iter().take(60) {
        match action % 8 {
            0 | 1 => {
                let line = LINES[usize::from(choice) % LINES.len()];
                world.command(usize::from(action % 8), line.parse().expect("each is a command"));
            }
            2 => world.run_until(world.now + Duration::from_millis(u64::from(choice) << (low % 6))),
            3 if choice % 2 == 0 => world.links.heal(),
            // What is sent now is lost, so that its damaged copy is the first to arrive.
            3 => world.links.partition(&[vec![SERVER]]),
            _ => deliver_damaged(
                &mut world,
                choice,
                u16::from_be_bytes([high, low]),
                &damage[..usize::from(action / 8) % 5],
            ),
        }
    }
}

fn deliver_damaged(world: &mut World, back: u8, place: u16, damage: &[u8]) {
    let mut sent = world.records.iter().rev().filter_map(|record| match &record.what {
        Happening::Sent(Datagram { flow: Some(flow), body, .. }, _) => Some((*flow, body)),
        _ => None,
    });
    let Some((flow, body)) = sent.nth(usize::from(back % 16)) else { return };
    let mut octets = body.encode(Default::default());
    let start = usize::from(place) % octets.len();
    for (octet, new) in octets[start..].iter_mut().zip(damage) {
        *octet = *new;
    }
    let arrival = Arrival::by_flow(body.channel(), Flow::udp(flow.remote, flow.local), octets);
    world.land_by_flow(&Arc::new(arrival));
}
