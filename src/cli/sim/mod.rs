//! `talkaround sim`: scenarios, random runs, the exhaustive search and the scale table.

mod scenarios;

use std::{
    fmt::Display,
    io::{self, Write},
    path::PathBuf,
    time::Instant,
};

use anyhow::{Result, bail, ensure};

use super::options;
use crate::{
    config::Settings,
    sim::{
        exhaustive::{MEMBERS, MOST_ACTIONS, Search},
        oracle::Property,
        random::{Breaches, Conditions, Plan, Population, on_network},
        scale,
    },
};

const WORKS: [&str; 5] = ["scenarios", "list", "random", "exhaustive", "scale"];

fn all_but(work: &'static str) -> impl Iterator<Item = &'static str> {
    WORKS.into_iter().filter(move |other| *other != work)
}

#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("work").required(true).args(WORKS))]
pub(super) struct Args {
    /// Scenario files, folders of them, or names and folders from --list
    #[arg(value_name = "SCENARIO")]
    scenarios: Vec<PathBuf>,
    /// List the built-in scenarios
    #[arg(long)]
    list: bool,
    /// Print only verdicts and failures, not ladders
    #[arg(long, short)]
    quiet: bool,
    /// Replace the scenario's seed, or start random runs from this one
    #[arg(long)]
    seed: Option<u64>,
    /// Check the protocol's properties over this many random runs; one run prints its ladder
    #[arg(long, value_name = "RUNS")]
    random: Option<u64>,
    /// Who is strict in random runs
    #[arg(long, value_enum, default_value = "default", conflicts_with_all = all_but("random"))]
    mode: Population,
    /// Make the random runs of clients and the lab server together
    #[arg(long, requires = "random", conflicts_with = "mode")]
    on_network: bool,
    /// What random runs put the clients through
    #[arg(long, value_enum, default_value = "hostile", conflicts_with_all = all_but("random"))]
    conditions: Conditions,
    /// Change one setting of every client, such as departures.relay=false; repeatable
    #[arg(long, value_name = "KEY=VALUE", conflicts_with_all = ["list", "scale"])]
    set: Vec<String>,
    /// Check the promises over every short history of three members
    #[arg(long)]
    exhaustive: bool,
    /// The most steps in a history, each a user's action or a message's arrival
    #[arg(long, value_name = "STEPS", default_value_t = 5, conflicts_with_all = all_but("exhaustive"))]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=7))]
    depth: u8,
    /// Simulate a busy hour for groups of 2 to 200, and print the signalling rates
    #[arg(long)]
    scale: bool,
}

pub(super) fn run(args: &Args) -> Result<()> {
    let out = &mut io::stdout().lock();
    if let Some(runs) = args.random {
        return if args.on_network { runs_with_a_server(out, args, runs) } else { random_runs(out, args, runs) };
    }
    if args.exhaustive {
        return search(out, args);
    }
    if args.scale {
        return scale_table(out, args.seed.unwrap_or(1));
    }
    if args.list {
        return scenarios::list(out);
    }
    scenarios::run(out, args)
}

impl Args {
    fn settings(&self) -> Result<Settings> {
        let mut settings = Settings::default();
        options::apply_assignments(&mut settings, &self.set)?;
        Ok(settings)
    }
}

fn random_runs(out: &mut impl Write, args: &Args, runs: u64) -> Result<()> {
    let first = args.seed.unwrap_or(0);
    let plan = Plan { population: args.mode, conditions: args.conditions, settings: args.settings()? };
    if runs == 1 && !args.quiet {
        let outcome = plan.run(first, true);
        writeln!(out, "{}\n{}", outcome.ladder, outcome.findings)?;
    }
    let tally = plan.run_many(first..first.saturating_add(runs));
    writeln!(
        out,
        "Of {runs} runs from seed {first} in {} mode and {} conditions, those in which:",
        args.mode, args.conditions
    )?;
    print_tally(out, Property::all().map(|property| (property, tally.of(property))))
}

fn runs_with_a_server(out: &mut impl Write, args: &Args, runs: u64) -> Result<()> {
    let first = args.seed.unwrap_or(0);
    let plan = on_network::Plan { conditions: args.conditions, settings: args.settings()? };
    if runs == 1 && !args.quiet {
        let outcome = plan.run(first, true);
        writeln!(out, "{}", outcome.ladder)?;
        for (property, detail) in outcome.findings {
            writeln!(out, "{property}: {detail}")?;
        }
    }
    let tally = plan.run_many(first..first.saturating_add(runs));
    writeln!(out, "Of {runs} on-network runs from seed {first} in {} conditions, those in which:", args.conditions)?;
    print_tally(out, tally.each())
}

fn print_tally(out: &mut impl Write, tally: impl Iterator<Item = (impl Display, Breaches)>) -> Result<()> {
    let mut is_clean = true;
    for (property, breaches) in tally {
        let example = breaches.first_seed.map(|seed| format!(" (first: --seed {seed})")).unwrap_or_default();
        writeln!(out, "{:>8}  {property}{example}", breaches.runs)?;
        is_clean &= breaches.runs == 0;
    }
    ensure!(is_clean, "a property was broken; to see how, run that seed with --random 1");
    Ok(())
}

fn search(out: &mut impl Write, args: &Args) -> Result<()> {
    writeln!(
        out,
        "Every history of {MEMBERS} members with up to {} steps, at most {MOST_ACTIONS} of them user actions or restarts.\n\
         An action is made in touch with both others or with neither. Any other step is the arrival of\n\
         any message sent so far.\n\n\
         steps  histories  broke a promise",
        args.depth
    )?;
    let mut search = Search::new(&args.settings()?, args.depth.into(), args.seed.unwrap_or(0));
    let mut steps = 0;
    while let Some(level) = search.deepen() {
        writeln!(out, "{steps:>5}  {:>9}  {:>15}", level.histories, level.broken)?;
        if let Some(outcome) = search.explain(&level) {
            let ladder = if args.quiet { "" } else { &outcome.ladder };
            write!(out, "\n{ladder}{}", outcome.findings)?;
            bail!("a promise was broken; the first history of the shortest is above");
        }
        steps += 1;
    }
    Ok(())
}

fn scale_table(out: &mut impl Write, seed: u64) -> Result<()> {
    writeln!(out, "clients  call control  floor control  per member per minute  seconds to simulate")?;
    for clients in [2, 5, 10, 20, 50, 100, 200] {
        let started = Instant::now();
        let load = scale::busy_hour(clients, seed);
        let rate = (load.call_control + load.floor_control) as f64 / 60.0 / clients as f64;
        let seconds = started.elapsed().as_secs_f64();
        writeln!(
            out,
            "{clients:>7}  {:>12}  {:>13}  {rate:>21.2}  {seconds:>19.2}",
            load.call_control, load.floor_control
        )?;
    }
    Ok(())
}
