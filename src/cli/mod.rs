//! The command line: one file for each subcommand. It may touch anything, and is the only module that
//! prints to standard output or turns an error into an exit status.

mod config;
mod decode;
mod demo;
mod devices;
mod doctor;
mod headless;
mod keys;
mod options;
mod report;
mod server;
mod session;
mod signals;
mod sim;
mod stderr;
mod talk_key;
mod trace;
mod wireshark;

use std::{
    io::{self, Write},
    process::ExitCode,
};

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
#[cfg(any(test, fuzzing))]
pub(crate) use headless::Line;
use options::{ClientOptions, UsageError};

use crate::{text::printable, tui};

/// Mission-critical push-to-talk (3GPP MCPTT) in a terminal: over IP multicast, or through a server.
///
/// With no subcommand, this is the client: hold Space to talk, and press ? for the other keys.
/// It is a test tool, not life-safety equipment.
#[derive(Debug, Parser)]
#[command(version, args_conflicts_with_subcommands = true, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    client: ClientOptions,
}

#[derive(Debug, Subcommand)]
enum Action {
    /// The client with scripted colleagues, on loopback only
    Demo(demo::Args),
    /// The client without a screen: commands on standard input, JSON events on standard output
    Headless(headless::Args),
    /// A lab server for on-network calls: fault lines on standard input, JSON events on standard output
    Server(server::Args),
    /// Run scenarios in virtual time
    Sim(sim::Args),
    /// Explain a capture file or one datagram
    Decode(decode::Args),
    /// Open a log or a capture in the trace view
    Trace(trace::Args),
    /// Make one HTML report, with a map, from laptops' logs and from captures
    Report(report::Args),
    /// Check network, sound, terminal and clock; run it on two laptops at once to check both ways
    Doctor(doctor::Args),
    /// List sound devices and network interfaces
    Devices,
    /// Write or check a settings file
    #[command(subcommand)]
    Config(config::Action),
    /// Make group keys
    #[command(subcommand)]
    Keys(keys::Action),
    /// Print a Wireshark dissector for call control, which also finds each call's speech and floor control
    Wireshark(wireshark::Args),
    /// Print a shell's completion script
    Completions {
        /// The shell to complete for
        shell: clap_complete::Shell,
    },
    /// Print the manual page, in roff
    Man,
    /// The process that a client starts for --talk-key
    #[command(name = talk_key::HELPER, hide = true)]
    TalkKeyHelper { key: String },
}

/// Runs the program with the process's arguments. This is the binary's entry, not a stable API.
pub fn main() -> ExitCode {
    let Err(error) = run(Cli::parse()) else { return ExitCode::SUCCESS };
    // A reader such as `head` has had all that it wants.
    if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let _ = writeln!(io::stderr(), "talkaround: {}", printable(&format!("{error:#}")));
    ExitCode::from(if error.is::<UsageError>() { 2 } else { 1 })
}

fn run(cli: Cli) -> Result<()> {
    match cli.action {
        None => {
            let settings = cli.client.settings()?;
            tui::check_terminal()?;
            session::run_screen(&cli.client, settings, None)
        }
        Some(Action::Demo(args)) => demo::run(&args),
        Some(Action::Headless(args)) => headless::run(&args),
        Some(Action::Server(args)) => server::run(&args),
        Some(Action::Sim(args)) => sim::run(&args),
        Some(Action::Decode(args)) => decode::run(&args),
        Some(Action::Trace(args)) => trace::run(&args),
        Some(Action::Report(args)) => report::run(&args),
        Some(Action::Doctor(args)) => doctor::run(&args),
        Some(Action::Devices) => devices::run(),
        Some(Action::Config(action)) => config::run(&action),
        Some(Action::Keys(action)) => keys::run(&action),
        Some(Action::Wireshark(args)) => wireshark::run(&args),
        Some(Action::Completions { shell }) => {
            // The generator panics if it cannot write, so it writes to memory.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "talkaround", &mut script);
            Ok(io::stdout().write_all(&script)?)
        }
        Some(Action::TalkKeyHelper { key }) => talk_key::run_helper(&key),
        Some(Action::Man) => Ok(clap_mangen::Man::new(Cli::command()).render(&mut io::stdout())?),
    }
}
