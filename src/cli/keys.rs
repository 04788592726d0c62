//! `talkaround keys`: making group keys, and the option that reads them.

use std::{
    fs::{self, OpenOptions},
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};

use super::options::UsageError;
use crate::{
    config::{Group, Keys},
    text::printable,
    wire::srtp::GroupKey,
};

/// The top four bits of a key's ID give its purpose, which is 0 for a group key.
const RANDOM_ID_BITS: u32 = 0x0fff_ffff;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Action {
    /// Write a fresh key for each group, to a file that only you can read
    New {
        /// The groups to protect, named as for --group
        #[arg(required = true, value_name = "GROUP")]
        groups: Vec<Group>,
        /// The file to write; it must not exist
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
}

pub(super) fn run(Action::New { groups, output }: &Action) -> Result<()> {
    if output.as_os_str() == "-" {
        bail!(UsageError("keys are never printed; give -o the name of a file".into()));
    }
    let keys: Result<Keys, _> = groups.iter().map(|group| fresh_key().map(|key| (group.id.clone(), key))).collect();
    let keys = keys.context("the system has no random numbers to give")?;
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = match options.open(output) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            bail!("{} already exists, and its keys may be in use; name another file", output.display())
        }
        opened => opened.with_context(|| format!("{} cannot be written", output.display()))?,
    };
    if let Err(error) = file.write_all(keys.to_toml().as_bytes()).and_then(|()| file.sync_all()) {
        let _ = fs::remove_file(output);
        bail!("{} cannot be written: {error}", output.display());
    }
    let name = output.display().to_string();
    Ok(writeln!(io::stdout(), "wrote {}; copy it to each laptop, and give it with --keys", printable(&name))?)
}

fn fresh_key() -> Result<GroupKey, getrandom::Error> {
    let mut key = GroupKey { gmk: [0; 16], id: (getrandom::u32()? & RANDOM_ID_BITS).max(1), rand: [0; 16] };
    getrandom::fill(&mut key.gmk)?;
    getrandom::fill(&mut key.rand)?;
    Ok(key)
}

/// No keys, if no file is named.
pub(super) fn load(path: Option<&Path>) -> Result<Keys> {
    let is_a_key =
        |path: &Path| !path.exists() && path.to_str().is_some_and(|it| it.len() >= 32 && hex::decode(it).is_ok());
    if path.is_some_and(is_a_key) {
        bail!(UsageError("--keys takes the name of a key file, never a key; `talkaround keys new` writes one".into()));
    }
    Ok(path.map(Keys::load).transpose()?.unwrap_or_default())
}

#[cfg(unix)]
pub(super) fn is_readable_by_others(path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    fs::metadata(path).is_ok_and(|file| file.is_file() && file.mode() & 0o044 != 0)
}

/// Elsewhere a file has the permissions of the folder that it is in.
#[cfg(not(unix))]
pub(super) fn is_readable_by_others(_: &Path) -> bool {
    false
}
