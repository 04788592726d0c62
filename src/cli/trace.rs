//! `talkaround trace`: the trace view on a log or a capture.

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
};

use anyhow::{Context, Result, ensure};

use super::{keys, signals};
use crate::tui;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// A log, or a pcap or pcapng file
    file: PathBuf,
    /// Begin with this filter: each word must be found, and a word after - must not
    #[arg(long, value_name = "WORDS", allow_hyphen_values = true)]
    filter: Option<String>,
    /// Group keys, for a capture of protected calls
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,
}

pub(super) fn run(args: &Args) -> Result<()> {
    let keys = keys::load(args.keys.as_deref())?;
    let viewer = tui::Viewer::open(&args.file, keys, args.filter.as_deref().unwrap_or_default())?;
    ensure!(
        io::stdout().is_terminal(),
        "the trace view needs a terminal; in a script or a pipe, use `talkaround decode`"
    );
    let has_to_stop = Arc::<AtomicBool>::default();
    let for_signals = has_to_stop.clone();
    signals::on_request_to_stop(move || for_signals.store(true, SeqCst)).context("cannot handle signals")?;
    viewer.run(|| has_to_stop.load(SeqCst))
}
