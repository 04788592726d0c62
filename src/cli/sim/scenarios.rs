//! Finding the scenarios that the user names, on disk or built in, and running them.

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};

use super::Args;
use crate::{
    cli::options,
    config,
    sim::{Scenario, library},
    text::{self, printable},
};

struct Found {
    name: String,
    scenario: Result<Scenario, config::Error>,
}

pub(super) fn list(out: &mut impl Write) -> Result<()> {
    let entries = library::entries();
    let width = entries.iter().map(|entry| entry.name().len()).max().unwrap_or_default();
    for entry in entries {
        writeln!(out, "{:width$}  {}", entry.name(), entry.scenario()?.title())?;
    }
    Ok(())
}

pub(super) fn run(out: &mut impl Write, args: &Args) -> Result<()> {
    let mut found = Vec::new();
    for path in &args.scenarios {
        found.extend(find(path)?);
    }
    let total = found.len();
    let mut failed = 0;
    let mut unreadable = Vec::new();
    for Found { name, scenario } in found {
        let mut scenario = match scenario {
            Ok(scenario) => scenario,
            Err(error) => {
                unreadable.push(error.to_string());
                continue;
            }
        };
        if let Some(seed) = args.seed {
            scenario = scenario.with_seed(seed);
        }
        if !args.set.is_empty() {
            scenario.change_settings(|settings| options::apply_assignments(settings, &args.set))?;
        }
        let report = scenario.run();
        write!(out, "{}", if args.quiet { report.summary() } else { report.to_string() })?;
        if !report.passed() {
            writeln!(out, "  in {}", printable(&name))?;
            failed += 1;
        }
    }
    let failures = (failed > 0).then(|| format!("{failed} of {total} scenarios failed"));
    let complaints: Vec<_> = unreadable.into_iter().chain(failures).collect();
    ensure!(complaints.is_empty(), "{}", complaints.join("; "));
    Ok(())
}

/// What is on disk comes before what is built in.
fn find(path: &Path) -> Result<Vec<Found>> {
    let load = |file: &Path| Found { name: file.display().to_string(), scenario: Scenario::load(file) };
    if path.is_dir() {
        let files = toml_files(path)?;
        ensure!(!files.is_empty(), "{}: this folder holds no .toml file", path.display());
        return Ok(files.iter().map(|file| load(file)).collect());
    }
    if path.exists() {
        return Ok(vec![load(path)]);
    }
    let word = path.to_string_lossy();
    let (named, others): (Vec<_>, Vec<_>) = library::entries().into_iter().partition(|entry| entry.answers_to(&word));
    if named.is_empty() {
        let complaint = text::unknown("scenario", &word, others.iter().map(library::Entry::name));
        bail!("{word}: cannot be read: there is no such file or folder; {complaint} (--list shows them all)");
    }
    Ok(named.iter().map(|entry| Found { name: entry.name(), scenario: entry.scenario() }).collect())
}

/// In order, at any depth. Hidden files are left out, since macOS puts a `._NAME` beside each copy.
fn toml_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let unreadable = || format!("{}: cannot be read", folder.display());
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).with_context(unreadable)? {
        let entry = entry.with_context(unreadable)?;
        let path = entry.path();
        if entry.file_name().as_encoded_bytes().starts_with(b".") {
            continue;
        }
        if entry.file_type().with_context(unreadable)?.is_dir() {
            files.extend(toml_files(&path)?);
        } else if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml")) {
            files.push(path);
        }
    }
    files.sort();
    Ok(files)
}
