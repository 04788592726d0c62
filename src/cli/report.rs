//! `talkaround report`: one HTML page and one CSV file from event logs.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};

use super::options::UsageError;
use crate::{files, text::printable, trace::report::Report};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Files written by --log; times are given by the first one's clock
    #[arg(value_name = "LOG", required = true)]
    logs: Vec<PathBuf>,
    /// The page to write
    #[arg(short, long, value_name = "FILE.html")]
    output: PathBuf,
    /// Where to write the same events as CSV [default: beside the page]
    #[arg(long, value_name = "FILE.csv")]
    csv: Option<PathBuf>,
}

pub(super) fn run(args: &Args) -> Result<()> {
    let csv = args.csv.clone().unwrap_or_else(|| args.output.with_extension("csv"));
    if !files::are_distinct(args.logs.iter().chain([&csv, &args.output]).map(PathBuf::as_path)) {
        bail!(UsageError("the page, the CSV file and the logs must all have different names".into()));
    }
    let report = Report::from_files(&args.logs)?;
    for warning in report.warnings() {
        writeln!(io::stderr(), "warning: {}", printable(warning))?;
    }
    write(&args.output, report.html().as_bytes())?;
    write(&csv, &report.csv()?)
}

fn write(path: &Path, contents: &[u8]) -> Result<()> {
    let (mut file, moved) = files::create(path)?;
    file.write_all(contents).with_context(|| format!("{} cannot be written", path.display()))?;
    let note = moved.map(|moved| format!("; {moved}")).unwrap_or_default();
    Ok(writeln!(io::stdout(), "wrote {}{note}", path.display())?)
}
