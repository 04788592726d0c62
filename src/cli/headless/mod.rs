//! `talkaround headless`: lines in, JSON events out.

mod expect;
mod line;
mod parrot;

use std::{
    io::{self, Write},
    sync::{Arc, OnceLock},
    thread,
};

use anyhow::Result;
use expect::Backlog;
use line::BadLine;
pub(super) use line::LONGEST_LINE;
pub(crate) use line::Line;
use thiserror::Error;

use super::{options::ClientOptions, session};
use crate::{
    engine::{Events, Remote, default_user},
    radio::PARROT,
    vocabulary::{Command, EventKind},
};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    client: ClientOptions,
    /// Repeat back each burst heard, answer beacons, and go on after the end of input
    #[arg(long)]
    parrot: bool,
}

pub(super) fn run(args: &Args) -> Result<()> {
    let mut settings = args.client.settings()?;
    if args.parrot {
        settings.general.user = settings.general.user.or(format!("{PARROT}-{}", default_user().short()).parse().ok());
        settings.set("audio.input", "none")?;
        settings.general.answer_beacons = true;
    }
    session::run(&args.client, settings, |remote, events| relay(remote, events, args.parrot))
}

/// Passes lines to the engine and its events to standard output, until it stops.
fn relay(remote: &Remote, events: Events, is_parrot: bool) -> Result<()> {
    let script = Arc::new(Script {
        remote: remote.clone(),
        backlog: Backlog::default(),
        failure: OnceLock::new(),
        outlives_input: is_parrot,
    });
    let for_input = script.clone();
    thread::spawn(move || for_input.follow(io::stdin().lock()));
    let parrot = is_parrot.then(|| parrot::start(remote.clone()));

    let out = &mut io::stdout().lock();
    for event in events {
        let json = event.to_json();
        if let Err(error) = writeln!(out, "{json}") {
            script.verdict()?;
            return Err(error.into());
        }
        script.backlog.push(json);
        if let Some(parrot) = parrot.as_ref().filter(|_| !event.kind.is_detail()) {
            let _ = parrot.try_send(event.kind);
        }
    }
    Ok(script.verdict()?)
}

/// A reason for exiting with 1.
#[derive(Debug, Clone, Error)]
enum Failure {
    #[error("line {0}: `{1}` timed out")]
    TimedOut(u64, String),
    #[error("line {0}: {1}")]
    NeverChecked(u64, BadLine),
    #[error("stopped while an `expect` line was waiting")]
    Interrupted,
}

struct Script {
    remote: Remote,
    backlog: Backlog,
    /// Only the first is kept.
    failure: OnceLock<Failure>,
    outlives_input: bool,
}

impl Script {
    fn follow(&self, input: impl io::BufRead) {
        for (number, text) in (1_u64..).zip(crate::text::lines(input, line::LONGEST_LINE)) {
            match Line::parse(&text) {
                Ok(Line::Blank) => {}
                Ok(Line::Command(Command::Quit)) => return self.remote.send(Command::Quit),
                Ok(Line::Command(command)) => self.remote.send(command),
                Ok(Line::Wait(span)) => thread::sleep(span),
                Ok(Line::Expect(pattern)) => {
                    let met = self.backlog.wait_for(&pattern);
                    self.remote.emit(EventKind::Expect { line: text.trim().into(), met });
                    if !met {
                        let _ = self.failure.set(Failure::TimedOut(number, text.trim().into()));
                        return self.remote.send(Command::Quit);
                    }
                }
                Err(reason) => {
                    self.remote.emit(EventKind::Refused { command: text.trim().into(), reason: reason.to_string() });
                    // A check that was never made must not look like one that passed.
                    if Line::is_an_expect(&text) || reason.is_a_misspelt_expect() {
                        let _ = self.failure.set(Failure::NeverChecked(number, reason));
                    }
                }
            }
        }
        if !self.outlives_input {
            self.remote.send(Command::Quit);
        }
    }

    fn verdict(&self) -> Result<(), Failure> {
        match self.failure.get() {
            Some(failure) => Err(failure.clone()),
            None if self.backlog.is_awaited() => Err(Failure::Interrupted),
            None => Ok(()),
        }
    }
}
