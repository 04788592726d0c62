//! `talkaround sim`: scenarios, random runs and the scale table.

mod scenarios;

use std::{
    io::{self, Write},
    path::PathBuf,
    time::Instant,
};

use anyhow::{Result, ensure};

use crate::sim::{
    random::{self, Population, Property},
    scale,
};

#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("work").required(true).args(["scenarios", "list", "random", "scale"]))]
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
    #[arg(long, value_enum, default_value = "default", conflicts_with_all = ["scenarios", "list", "scale"])]
    mode: Population,
    /// Simulate a busy hour for groups of 2 to 200, and print the signalling rates
    #[arg(long)]
    scale: bool,
}

pub(super) fn run(args: &Args) -> Result<()> {
    let out = &mut io::stdout().lock();
    if let Some(runs) = args.random {
        return random_runs(out, args, runs);
    }
    if args.scale {
        return scale_table(out, args.seed.unwrap_or(1));
    }
    if args.list {
        return scenarios::list(out);
    }
    scenarios::run(out, &args.scenarios, args.seed, args.quiet)
}

fn random_runs(out: &mut impl Write, args: &Args, runs: u64) -> Result<()> {
    let first = args.seed.unwrap_or(0);
    if runs == 1 && !args.quiet {
        writeln!(out, "{}", random::explain(first, args.mode))?;
    }
    let tally = random::run_many(first..first.saturating_add(runs), args.mode);
    writeln!(out, "Of {runs} runs from seed {first} in {} mode, those in which:", args.mode)?;
    for property in Property::all() {
        let seeds = &tally.0[property as usize];
        let example = seeds.first().map(|seed| format!(" (first: --seed {seed})")).unwrap_or_default();
        writeln!(out, "{:>8}  {property}{example}", seeds.len())?;
    }
    ensure!(tally.violations() == 0, "a property was broken; to see how, run that seed with --random 1");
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
