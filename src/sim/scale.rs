//! What a busy hour costs a group of a given size.

use std::{sync::Arc, time::Duration};

use super::{
    record::{Detail, Happening, Rtcp},
    world::World,
};
use crate::{
    config::Settings,
    vocabulary::{Command, Priority},
    wire::{Channel, UserId},
};

/// Messages sent by the whole group in the hour.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Load {
    pub call_control: u64,
    pub floor_control: u64,
    pub speech: u64,
}

/// One call. Each 30 s somebody talks for 3 s; each ten minutes it has a minute of emergency,
/// with an alert.
pub(crate) fn busy_hour(clients: usize, seed: u64) -> Load {
    busy_hour_in(Detail::Traffic, clients, seed)
}

pub(super) fn busy_hour_in(detail: Detail, clients: usize, seed: u64) -> Load {
    let mut settings = Settings::default();
    settings.groups.truncate(1);
    let settings = Arc::new(settings);
    let names = (0..clients).flat_map(|index| format!("u{index}").parse::<UserId>());
    let mut world = World::new(names.map(|name| (name, settings.clone())), seed, detail, Rtcp::Off);
    let mut load = Load::default();
    for slot in 0..120 {
        let talker = slot % clients;
        let raiser = slot / 20 % clients;
        let commands: &[Command] = match slot % 20 {
            5 => &[Command::Upgrade(Priority::Emergency), Command::Alert],
            7 => &[Command::Downgrade, Command::CancelAlert],
            _ => &[],
        };
        for command in commands {
            world.command(raiser, command.clone());
        }
        for (command, seconds) in [(Command::Press, 3), (Command::Release, 27)] {
            world.command(talker, command);
            world.run_until(world.now + Duration::from_secs(seconds));
        }
        for record in world.records.drain(..) {
            if let Happening::Sent(datagram, _) = record.what {
                *match datagram.body.channel() {
                    Channel::Monp | Channel::Sip => &mut load.call_control,
                    Channel::Floor | Channel::Control => &mut load.floor_control,
                    Channel::Speech | Channel::Reports => &mut load.speech,
                } += 1;
            }
        }
    }
    load
}
