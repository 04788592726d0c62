//! `talkaround config`: writing and checking settings files.

use std::{
    fs::{self, File},
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};

use super::options::default_config_path;
use crate::{config, config::Settings, text::printable};

#[derive(Debug, clap::Subcommand)]
pub(super) enum Action {
    /// Write a commented sample
    Init {
        /// Where to write it, or - for standard output [default: where the client looks]
        file: Option<PathBuf>,
    },
    /// Validate a file and print the settings in force
    Check {
        /// The file to check [default: where the client looks]
        file: Option<PathBuf>,
    },
}

pub(super) fn run(action: &Action) -> Result<()> {
    let (Action::Init { file } | Action::Check { file }) = action;
    let path =
        file.clone().or_else(default_config_path).context("this system has no configuration folder; name a file")?;
    match action {
        Action::Init { .. } if path.as_os_str() == "-" => Ok(io::stdout().write_all(config::sample().as_bytes())?),
        Action::Init { .. } => write_sample(&path),
        Action::Check { .. } => check(&path),
    }
}

fn write_sample(path: &Path) -> Result<()> {
    let created = path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| File::create_new(path));
    if created.as_ref().is_err_and(|error| error.kind() == ErrorKind::AlreadyExists) {
        bail!("{} already exists; remove it, or name another file", path.display());
    }
    let written = created.and_then(|mut file| file.write_all(config::sample().as_bytes()));
    written.with_context(|| format!("{} cannot be written", path.display()))?;
    Ok(writeln!(io::stdout(), "wrote {}", path.display())?)
}

fn check(path: &Path) -> Result<()> {
    let settings = Settings::load(path)?;
    for line in config::to_toml(&settings).lines() {
        writeln!(io::stdout(), "{}", printable(line))?;
    }
    for warning in settings.warnings() {
        writeln!(io::stderr(), "warning: {warning}")?;
    }
    Ok(())
}
