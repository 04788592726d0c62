//! A range walk in virtual time, and the logs that its laptops would write. What really happened is
//! then known, to hold a report against.

use std::{
    sync::Arc,
    time::{Duration, UNIX_EPOCH},
};

use super::{
    links::Path,
    record::{Detail, Happening, Rtcp},
    world::{EPOCH, World},
};
use crate::{
    config::{Impair, Settings},
    gps::News,
    vocabulary::{Event, EventKind},
};

pub(crate) struct Walk {
    world: World,
    /// When each was last switched on.
    started: Vec<Duration>,
}

impl Walk {
    /// True UTC at its start.
    pub const START: Duration = EPOCH;

    /// Each client has a name, and settings as `KEY=VALUE` words. All are off at first.
    pub fn new(seed: u64, clients: &[(&str, &str)]) -> Self {
        let client = |&(name, words): &(&str, &str)| {
            let mut settings = Settings::default();
            settings.set_groups(["fire"]).unwrap();
            for (key, value) in words.split_whitespace().filter_map(|word| word.split_once('=')) {
                settings.set(key, value).unwrap();
            }
            (name.parse().unwrap(), Arc::new(settings))
        };
        let mut world = World::new(clients.iter().map(client), seed, Detail::Ladder, Rtcp::On);
        for client in 0..clients.len() {
            world.power(client, false);
        }
        Self { world, started: vec![Duration::ZERO; clients.len()] }
    }

    /// Runs until then.
    pub fn at(&mut self, seconds: f64) -> &mut Self {
        self.world.run_until(Duration::from_secs_f64(seconds));
        self
    }

    pub fn switch_on(&mut self, client: usize) {
        self.started[client] = self.world.now;
        self.world.power(client, true);
    }

    pub fn command(&mut self, client: usize, line: &str) {
        self.world.command(client, line.parse().unwrap());
    }

    pub fn position(&mut self, client: usize, news: News) {
        self.world.tell_of_position(client, news);
    }

    /// `words` are those of `impair`.
    pub fn link(&mut self, from: usize, to: usize, words: &str) {
        self.world
            .links
            .impair(&Path { from: vec![from], to: vec![to] }, &Impair::default().changed_by(words).unwrap());
    }

    /// With its true time.
    pub fn events(&self, client: usize) -> impl Iterator<Item = (Duration, &EventKind)> {
        self.world.records.iter().filter(move |record| record.client == client).filter_map(|record| {
            match &record.what {
                Happening::Event(event) => Some((record.at, event)),
                _ => None,
            }
        })
    }

    /// As a laptop would write it whose crystal gains this share of the time.
    pub fn log(&self, client: usize, drift: f64) -> String {
        let offset = self.world.nodes[client].settings.impair.clock_offset;
        let started = self.started[client];
        let line = |(at, kind): (Duration, &EventKind)| {
            let t = (at - started).mul_f64(1.0 + drift);
            Event { kind: kind.clone(), t, utc: UNIX_EPOCH + offset.apply(EPOCH + started + t) }.to_json() + "\n"
        };
        self.events(client).map(line).collect()
    }
}
