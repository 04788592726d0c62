//! Seeded random runs, each checked against the properties that the protocol must keep.

mod oracle;
mod story;

use std::{ops::Range, thread};

pub(crate) use oracle::Property;
use strum::EnumCount;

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

/// For each property, the seeds of the runs that broke it.
#[derive(Debug, Default)]
pub(crate) struct Tally(pub [Vec<u64>; Property::COUNT]);

impl Tally {
    pub fn violations(&self) -> usize {
        Property::all().filter(|property| property.is_promised()).map(|property| self.0[property as usize].len()).sum()
    }
}

/// Runs every seed, on every core.
pub(crate) fn run_many(seeds: Range<u64>, population: Population) -> Tally {
    let threads = thread::available_parallelism().map_or(1, usize::from);
    let share =
        |first| seeds.clone().skip(first).step_by(threads).map(|seed| (seed, story::run(seed, population, false).0));
    let mut findings: Vec<_> = thread::scope(|scope| {
        let workers: Vec<_> = (0..threads)
            .map(|first| scope.spawn(move || share(first).filter(|(_, found)| !found.is_empty()).collect::<Vec<_>>()))
            .collect();
        workers
            .into_iter()
            .flat_map(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    });
    findings.sort_by_key(|(seed, _)| *seed);
    let mut tally = Tally::default();
    for (seed, found) in findings {
        found.iter().for_each(|(property, _)| tally.0[*property as usize].push(seed));
    }
    tally
}

/// One run's ladder, followed by what it broke.
pub(crate) fn explain(seed: u64, population: Population) -> String {
    let (found, ladder) = story::run(seed, population, true);
    found.iter().fold(ladder, |text, (property, detail)| format!("{text}{property}: {detail}\n"))
}
