//! Running a scenario, and the report of how it went.

use std::{fmt, sync::Arc};

use super::{
    Mistake, Mode, Scenario,
    expectation::Expectation,
    forgery::Forgery,
    step::{Action, Deed, Step},
};
use crate::{
    config::Settings,
    sim::{
        ladder,
        links::Path,
        record::{Detail, Happening, Record},
        world::World,
    },
    text::printable,
    wire::UserId,
};

/// The outcome of a scenario. It displays as a ladder, followed by each failed expectation.
#[derive(Debug)]
pub struct Report {
    title: String,
    names: Vec<UserId>,
    runs: Vec<Run>,
}

#[derive(Debug)]
struct Run {
    mode: Mode,
    records: Vec<Record>,
    checks: usize,
    failures: Vec<String>,
}

impl Scenario {
    /// Runs it once in each of its modes. The same seed gives the same run.
    pub fn run(&self) -> Report {
        let runs = self.casts.iter().map(|(mode, cast)| self.run_in(*mode, cast)).collect();
        Report { title: self.title.clone(), names: self.names.clone(), runs }
    }

    fn run_in(&self, mode: Mode, cast: &[Arc<Settings>]) -> Run {
        let clients = self.names.iter().cloned().zip(cast.iter().cloned());
        let mut runner = Runner {
            names: &self.names,
            world: World::with_server(clients, self.lab.clone(), self.seed, Detail::Ladder, self.rtcp),
            counted_from: 0,
            checks: 0,
            failures: Vec::new(),
        };
        for step in &self.steps {
            if step.only_in.is_none_or(|only| only == mode) {
                runner.take(step);
            }
        }
        Run { mode, records: runner.world.records, checks: runner.checks, failures: runner.failures }
    }
}

struct Runner<'a> {
    names: &'a [UserId],
    world: World,
    counted_from: usize,
    checks: usize,
    failures: Vec<String>,
}

impl Runner<'_> {
    fn take(&mut self, step: &Step) {
        let world = &mut self.world;
        world.run_until(step.at);
        match &step.action {
            Action::Do(clients, deed) => {
                for &client in clients {
                    carry_out(deed, client, world);
                }
            }
            Action::Link(path, settings) => world.links.impair(path, settings),
            Action::Drop(path, message, count) => world.links.drop_next(path, *message, *count),
            Action::Partition(sides) => world.links.partition(sides),
            Action::TellServer(line) => {
                world.note(self.names.len() - 1, line.to_string());
                world.tell_server(line.clone());
            }
            Action::Heal => world.links.heal(),
            Action::Recount => self.counted_from = world.records.len(),
            Action::Forge(path, forgery) => {
                if let Err(reason) = forge(world, path, forgery) {
                    self.fail(step, &reason.to_string());
                }
            }
            Action::Expect(clients, expectations) => {
                for &client in clients {
                    for expectation in expectations {
                        self.check(step, expectation, client, clients);
                    }
                }
            }
        }
    }

    fn check(&mut self, step: &Step, expectation: &Expectation, client: usize, named: &[usize]) {
        self.checks += 1;
        let actual = expectation.subject.observe(&self.world, &self.world.records[self.counted_from..], client, named);
        if !expectation.is_met_by(&actual) {
            let name = self.names[client].short();
            let label = expectation.subject.label(self.names);
            self.fail(step, &format!("{name}, {label}: expected {}, actual {actual}", expectation.wanted));
        }
    }

    fn fail(&mut self, step: &Step, reason: &str) {
        self.failures.push(format!("line {}: {}\n    {}", step.line, printable(&step.text), printable(reason)));
    }
}

fn carry_out(deed: &Deed, client: usize, world: &mut World) {
    let node = &mut world.nodes[client];
    match deed {
        Deed::Command(command) => world.command(client, command.clone()),
        Deed::Power(on) => world.power(client, *on),
        Deed::Adapter(name, state) => world.set_adapter(client, name, *state),
        Deed::Microphone(on) => node.microphone.is_on = *on,
        Deed::MicrophoneDelay(delay) => node.microphone.delay = *delay,
        Deed::Clock(offset) => node.set_clock(*offset),
        Deed::Refusals(refusals) => node.laptop.refusals = *refusals,
        Deed::SocketLimit(limit) => node.laptop.socket_limit = Some(*limit),
        Deed::Firewall(on) => node.laptop.has_firewall = *on,
    }
}

fn forge(world: &mut World, path: &Path, forgery: &Forgery) -> Result<(), Mistake> {
    let original = world.records.iter().rev().find_map(|record| match &record.what {
        Happening::Sent(datagram, _)
            if path.from.contains(&record.client) && datagram.body.name() == forgery.message.0 =>
        {
            Some((record.client, datagram))
        }
        _ => None,
    });
    let (sender, datagram) = original.ok_or(Mistake::NothingToCopy(forgery.message.0))?;
    let forged = forgery.apply(datagram, world)?;
    world.inject(sender, &forged, path.to.clone());
    Ok(())
}

impl Report {
    /// Whether every expectation held, in every mode.
    pub fn passed(&self) -> bool {
        self.runs.iter().all(|run| run.failures.is_empty())
    }

    /// The verdict and the failures, without the ladder.
    pub fn summary(&self) -> String {
        self.runs.iter().map(|run| self.verdict(run)).collect()
    }

    fn verdict(&self, run: &Run) -> String {
        let outcome = if run.failures.is_empty() { "PASS" } else { "FAIL" };
        let failures: String = run.failures.iter().map(|failure| format!("  {failure}\n")).collect();
        format!(
            "{outcome} {} ({} mode; {} checks, {} failed)\n{failures}",
            printable(&self.title),
            run.mode,
            run.checks,
            run.failures.len()
        )
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for run in &self.runs {
            writeln!(f, "{}\n{}", ladder::draw(&self.names, &run.records), self.verdict(run))?;
        }
        Ok(())
    }
}
