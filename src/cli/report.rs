//! `talkaround report`: an HTML page, a CSV file and a GeoJSON file from logs and captures.

use std::{
    fs::File,
    io::{self, Write},
    path::{Path, PathBuf},
    thread,
};

use anyhow::{Context, Result, bail};

use super::{keys, options::UsageError};
use crate::{files, text::printable, trace::report::Report};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Files written by --log, and pcap or pcapng files; times are given by the first one's clock
    #[arg(value_name = "LOG", required = true)]
    logs: Vec<PathBuf>,
    /// The page to write; FILE.geojson is written beside it when there are positions
    #[arg(short, long, value_name = "FILE.html")]
    output: PathBuf,
    /// Where to write the same events as CSV [default: beside the page]
    #[arg(long, value_name = "FILE.csv")]
    csv: Option<PathBuf>,
    /// Where that user was, from a phone's or a watch's GPX file or a logger's NMEA; repeatable
    #[arg(long, value_name = "USER=FILE.gpx", value_parser = track)]
    track: Vec<(String, PathBuf)>,
    /// Also print the results as one JSON object
    #[arg(long)]
    json: bool,
    /// Group keys, for a capture of protected calls
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,
}

fn track(text: &str) -> Result<(String, PathBuf), &'static str> {
    let parts = text.split_once('=').filter(|(user, file)| !user.is_empty() && !file.is_empty());
    let (user, file) = parts.ok_or("expected whose it is and the file, such as alice=walk.gpx")?;
    // No shell expands this after an equals sign.
    let in_home = file.strip_prefix("~/").zip(dirs::home_dir()).map(|(rest, home)| home.join(rest));
    Ok((user.into(), in_home.unwrap_or_else(|| file.into())))
}

pub(super) fn run(args: &Args) -> Result<()> {
    let csv = args.csv.clone().unwrap_or_else(|| args.output.with_extension("csv"));
    let geojson = args.output.with_extension("geojson");
    let is_distinct =
        |input: &PathBuf| files::are_distinct([input, &csv, &geojson, &args.output].map(PathBuf::as_path));
    if !args.logs.iter().chain(args.track.iter().map(|(_, file)| file)).all(is_distinct) {
        bail!(UsageError("the page, the CSV file, the GeoJSON file and the logs must all have different names".into()));
    }
    let report = Report::from_files(&args.logs, &args.track, &keys::load(args.keys.as_deref())?)?;
    for warning in report.warnings() {
        writeln!(io::stderr(), "warning: {}", printable(warning))?;
    }
    // Standard output is then the object's alone.
    let news: &mut dyn Write = if args.json { &mut io::stderr() } else { &mut io::stdout() };
    // A long day's CSV takes as long as all the rest.
    let written = thread::scope(|scope| {
        let sheet = scope.spawn(|| write(&csv, |file| report.write_csv(file)));
        let page = write(&args.output, |file| file.write_all(report.html().as_bytes()));
        let map = report.geojson().map(|features| write(&geojson, |file| file.write_all(features.as_bytes())));
        [Some(page), Some(sheet.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))), map]
    });
    for outcome in written.into_iter().flatten() {
        writeln!(news, "{}", outcome?)?;
    }
    if args.json {
        writeln!(io::stdout(), "{}", report.json())?;
    }
    Ok(())
}

/// Returns what to tell the user.
fn write(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> Result<String> {
    let (mut file, moved) = files::create(path)?;
    fill(&mut file).with_context(|| format!("{} cannot be written", path.display()))?;
    let note = moved.map(|moved| format!("; {moved}")).unwrap_or_default();
    Ok(format!("wrote {}{note}", path.display()))
}
