//! A world with the oracle looking on.

use std::{sync::Arc, time::Duration};

use super::{
    ladder,
    oracle::{Findings, Oracle},
    record::{Detail, Record, Rtcp},
    world::World,
};
use crate::{config::Settings, wire::UserId};

/// What a run broke, and, if it was asked for, its ladder.
#[derive(Debug, Default)]
pub(crate) struct Outcome {
    pub findings: Findings,
    pub ladder: String,
}

pub(super) struct Trial {
    pub world: World,
    oracle: Oracle,
    /// Only when a ladder is wanted.
    kept: Option<Vec<Record>>,
}

impl Trial {
    pub fn new(
        cast: impl IntoIterator<Item = (UserId, Arc<Settings>)>,
        seed: u64,
        rtcp: Rtcp,
        with_ladder: bool,
    ) -> Self {
        let world = World::new(cast, seed, Detail::Oracle, rtcp);
        Self { oracle: Oracle::new(&world), world, kept: with_ladder.then(Vec::new) }
    }

    pub fn wait(&mut self, span: Duration) {
        self.world.run_until(self.world.now + span);
        self.judge();
    }

    fn judge(&mut self) {
        self.oracle.observe(&self.world);
        match &mut self.kept {
            Some(kept) => kept.append(&mut self.world.records),
            None => self.world.records.clear(),
        }
    }

    /// Every change to the links goes through here, so that the oracle knows of it.
    pub fn change_links(&mut self, change: impl FnOnce(&mut World)) {
        self.judge();
        change(&mut self.world);
        self.oracle.survey_links(&self.world);
    }

    pub fn note(&mut self, client: usize, text: impl FnOnce() -> String) {
        if self.kept.is_some() {
            self.world.note(client, text());
        }
    }

    pub fn look_at(&mut self, client: usize) {
        self.judge();
        self.oracle.look_at(&self.world, client);
    }

    pub fn check_interface(&mut self, client: usize) {
        self.judge();
        self.oracle.check_interface(&self.world, client);
    }

    pub fn finish(mut self) -> Outcome {
        self.judge();
        let names: Vec<_> = self.world.nodes.iter().map(|node| node.name.clone()).collect();
        let ladder = self.kept.map(|records| ladder::draw(&names, &records)).unwrap_or_default();
        Outcome { findings: self.oracle.into_findings(), ladder }
    }
}
