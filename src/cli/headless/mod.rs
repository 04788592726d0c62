//! `talkaround headless`: lines in, JSON events out.

mod expect;
mod line;
mod parrot;

use std::{
    io::{self, Write},
    sync::{Arc, OnceLock, mpsc},
    thread,
};

use anyhow::{Error, Result};
use expect::Backlog;
pub(crate) use line::Line;

use super::{options::ClientOptions, session};
use crate::{
    engine::{Remote, default_user},
    vocabulary::{Command, EventKind},
};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    client: ClientOptions,
    /// Repeat back each burst heard, and go on after the end of input
    #[arg(long)]
    parrot: bool,
}

pub(super) fn run(args: &Args) -> Result<()> {
    let mut settings = args.client.settings()?;
    if args.parrot {
        settings.general.user =
            settings.general.user.or(format!("{}-{}", parrot::NAME, default_user().short()).parse().ok());
        settings.set("audio.input", "none")?;
    }
    session::run(&args.client, settings, |remote, events| {
        let script = Arc::new(Script {
            remote: remote.clone(),
            backlog: Backlog::default(),
            failure: OnceLock::new(),
            outlives_input: args.parrot,
        });
        let for_input = script.clone();
        thread::spawn(move || for_input.follow(io::stdin().lock()));
        let parrot = args.parrot.then(|| {
            let ((sender, receiver), remote) = (mpsc::sync_channel(64), remote.clone());
            thread::spawn(move || parrot::run(&remote, &receiver));
            sender
        });
        let out = &mut io::stdout().lock();
        for event in events {
            let json = event.to_json();
            if let Err(error) = writeln!(out, "{json}") {
                return script.verdict().and(Err(error.into()));
            }
            script.backlog.push(json);
            if let Some(parrot) = parrot.as_ref().filter(|_| !event.kind.is_detail()) {
                let _ = parrot.try_send(event.kind);
            }
        }
        script.verdict()
    })
}

struct Script {
    remote: Remote,
    backlog: Backlog,
    /// The first reason for exiting with 1.
    failure: OnceLock<String>,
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
                        let _ = self.failure.set(format!("line {number}: `{}` timed out", text.trim()));
                        return self.remote.send(Command::Quit);
                    }
                }
                Err(reason) => {
                    // A check that was never made must not look like one that passed.
                    if Line::is_an_expect(&text) || reason.ends_with("`expect`?") {
                        let _ = self.failure.set(format!("line {number}: {reason}"));
                    }
                    self.remote.emit(EventKind::Refused { command: text.trim().into(), reason });
                }
            }
        }
        if !self.outlives_input {
            self.remote.send(Command::Quit);
        }
    }

    fn verdict(&self) -> Result<()> {
        let interrupted = self.backlog.is_awaited().then(|| "stopped while an `expect` line was waiting".to_owned());
        self.failure.get().cloned().or(interrupted).map_or(Ok(()), |reason| Err(Error::msg(reason)))
    }
}
