//! Seeded random runs, each judged by the oracle.

mod cast;
mod drills;
pub(crate) mod on_network;
mod story;
mod weather;

use std::ops::Range;

use fastrand::Rng;
use strum::EnumCount;

use super::{oracle::Property, parallel, trial::Outcome};
use crate::config::Settings;

/// Who follows the standard to the letter.
#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum Population {
    /// Nobody
    Default,
    /// Everybody
    Strict,
    /// About half
    Mixed,
}

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum Conditions {
    /// Up to 30% loss, chains, one-way links, wrong clocks, missing permissions and hurried users
    Hostile,
    /// 5% loss and true clocks, with one member out of range now and then
    Field,
}

/// What a seed does not decide.
#[derive(Debug, Clone)]
pub(crate) struct Plan {
    pub population: Population,
    pub conditions: Conditions,
    /// Every client's, before each is varied.
    pub settings: Settings,
}

/// The runs that broke one property.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Breaches {
    pub runs: u64,
    pub first_seed: Option<u64>,
}

impl Breaches {
    fn add(&mut self, more: Self) {
        self.runs += more.runs;
        self.first_seed = self.first_seed.into_iter().chain(more.first_seed).min();
    }
}

#[derive(Debug, Default)]
pub(crate) struct Tally([Breaches; Property::COUNT]);

impl Tally {
    pub fn of(&self, property: Property) -> Breaches {
        self.0[property as usize]
    }

    #[cfg(test)]
    pub fn is_clean(&self) -> bool {
        self.0.iter().all(|breaches| breaches.runs == 0)
    }

    fn add(&mut self, property: Property, more: Breaches) {
        self.0[property as usize].add(more);
    }
}

impl Plan {
    pub fn run(&self, seed: u64, with_ladder: bool) -> Outcome {
        let random = &mut Rng::with_seed(seed);
        let mut outcome = story::run(self, &mut random.fork(), with_ladder);
        drills::run(self, random, with_ladder, &mut outcome);
        outcome
    }

    /// Runs every seed, on every core.
    pub fn run_many(&self, seeds: Range<u64>) -> Tally {
        let shares = parallel::share_out(seeds, |tally: &mut Tally, seed| {
            for property in self.run(seed, false).findings.properties() {
                tally.add(property, Breaches { runs: 1, first_seed: Some(seed) });
            }
        });
        let mut total = Tally::default();
        for share in shares {
            for property in Property::all() {
                total.add(property, share.of(property));
            }
        }
        total
    }
}
