//! Seeded random runs of clients and the lab server together.

mod oracle;
#[cfg(any(test, fuzzing))]
mod script;
mod story;

use std::ops::Range;

use fastrand::Rng;
pub(crate) use oracle::Property;
#[cfg(any(test, fuzzing))]
pub(crate) use script::follow_script;
use strum::{EnumCount, VariantArray};

use super::{Breaches, Conditions};
use crate::{config::Settings, sim::parallel};

#[derive(Debug, Clone)]
pub(crate) struct Plan {
    pub conditions: Conditions,
    /// Every client's, before each is varied.
    pub settings: Settings,
}

pub(crate) struct Outcome {
    /// Empty unless it was asked for.
    pub ladder: String,
    pub findings: Vec<(Property, String)>,
}

#[derive(Debug, Default)]
pub(crate) struct Tally([Breaches; Property::COUNT]);

impl Tally {
    pub fn each(&self) -> impl Iterator<Item = (Property, Breaches)> {
        Property::VARIANTS.iter().copied().zip(self.0)
    }
}

impl Plan {
    pub fn run(&self, seed: u64, with_ladder: bool) -> Outcome {
        story::run(self, &mut Rng::with_seed(seed), with_ladder)
    }

    /// Runs every seed, on every core.
    pub fn run_many(&self, seeds: Range<u64>) -> Tally {
        let shares = parallel::share_out(seeds, |tally: &mut Tally, seed| {
            let findings = self.run(seed, false).findings;
            for &property in Property::VARIANTS.iter().filter(|property| findings.iter().any(|(it, _)| it == *property))
            {
                tally.0[property as usize].add(Breaches { runs: 1, first_seed: Some(seed) });
            }
        });
        let mut total = Tally::default();
        for share in shares {
            for (property, breaches) in share.each() {
                total.0[property as usize].add(breaches);
            }
        }
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn random_runs_with_a_server_break_nothing() {
        for conditions in [Conditions::Field, Conditions::Hostile] {
            let tally = Plan { conditions, settings: Settings::default() }.run_many(0..40);
            assert!(tally.each().all(|(_, breaches)| breaches.runs == 0), "{conditions}: {tally:?}");
        }
    }
}
