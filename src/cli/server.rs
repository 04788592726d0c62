//! `talkaround server`: the lab server, with fault lines in and JSON events out.

use std::{
    io::{self, Write},
    net::SocketAddr,
    path::PathBuf,
    thread,
};

use anyhow::{Context, Result, bail};

use super::{headless::LONGEST_LINE, options::UsageError, session::Files, signals};
use crate::{
    config::{Invalid, lab::Lab, value::seconds},
    engine::lab::{LabServer, Plan, Remote},
    files,
    text::{self, first_word, same_word},
    vocabulary::EventKind,
};

const SAMPLE: &str = include_str!("../../assets/server.toml");

#[derive(Debug, clap::Args)]
#[command(after_help = "Lines on standard input:
  answer after DURATION   Hold back each request that starts, raises or lowers a call; 0s ends that
  answer with CODE        Refuse them with that status
  answer normally         Stop refusing them
  release GROUP           End that call for everyone")]
pub(super) struct Args {
    /// Where to take SIP, by TCP and UDP. Beyond loopback it needs a file that gives passwords
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:5060")]
    listen: SocketAddr,
    /// Users, passwords, groups and timers [default: anyone may join any group]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Take identities from this proxy, with no challenge
    #[arg(long, value_name = "ADDRESS:PORT")]
    trust: Option<SocketAddr>,
    /// The first of three UDP ports for speech, reports and floor control [default: any that are free]
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1024..=65_532))]
    media_port: Option<u16>,
    /// Write every event to this file, as JSON Lines
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Write everything sent and received to this file
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Print a file for --config, with every key explained, and stop
    #[arg(long, exclusive = true)]
    sample: bool,
}

pub(super) fn run(args: &Args) -> Result<()> {
    if args.sample {
        return Ok(io::stdout().write_all(SAMPLE.as_bytes())?);
    }
    if !files::are_distinct([&args.config, &args.log, &args.pcap].into_iter().filter_map(|path| path.as_deref())) {
        bail!(UsageError("--config, --log and --pcap must name different files".into()));
    }
    let lab = args.config.as_deref().map(Lab::load).transpose()?.unwrap_or_default();
    if !args.listen.ip().is_loopback() && !lab.has_passwords() {
        bail!(UsageError(format!(
            "--listen {}: beyond loopback, anyone could act in another's name; give --config a file with passwords (--sample prints one)",
            args.listen
        )));
    }
    let (files, taps) = Files::new(args.log.as_deref(), args.pcap.as_deref());
    let (server, events) =
        LabServer::start(Plan { lab, listen: args.listen, trusted: args.trust, media_port: args.media_port }, taps)?;
    let remote = || server.remote.clone();
    let for_files = remote();
    let writers = files.start(move |warning| for_files.emit(warning))?;
    let for_signals = remote();
    signals::on_request_to_stop(move || for_signals.stop()).context("cannot handle signals")?;
    let for_input = remote();
    thread::spawn(move || follow(&for_input, io::stdin().lock()));

    let out = &mut io::stdout().lock();
    let outcome = events.into_iter().try_for_each(|event| writeln!(out, "{}", event.to_json()));
    drop(server);
    for writer in writers {
        let _ = writer.join();
    }
    Ok(outcome?)
}

/// The end of the input does not stop the server.
fn follow(remote: &Remote, input: impl io::BufRead) {
    for line in text::lines(input, LONGEST_LINE) {
        if let Err(reason) = obey(remote, &line) {
            remote.emit(EventKind::Refused { command: line.trim().into(), reason: reason.to_string() });
        }
    }
}

fn obey(remote: &Remote, line: &str) -> Result<(), Invalid> {
    match first_word(line) {
        (verb, _) if verb.is_empty() || verb.starts_with('#') => {}
        (verb, span) if same_word(verb, "wait") => thread::sleep(seconds(span)?),
        (verb, "") if same_word(verb, "quit") => remote.stop(),
        _ => remote.send(line.parse()?),
    }
    Ok(())
}
