//! `talkaround wireshark`: the Lua dissector for MONP.

use std::{
    fs,
    io::{self, Write},
    path::PathBuf,
};

use anyhow::{Context, Result};

use crate::wire::monp;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Put it in your Wireshark plug-in folder, in place of any earlier one, rather than print it
    #[arg(long)]
    install: bool,
}

/// What Wireshark's About window calls "Personal Lua Plugins".
fn plugin_folder() -> Option<PathBuf> {
    if cfg!(windows) {
        Some(dirs::config_dir()?.join("Wireshark").join("plugins"))
    } else {
        Some(dirs::home_dir()?.join(".local/lib/wireshark/plugins"))
    }
}

pub(super) fn run(args: &Args) -> Result<()> {
    let dissector = monp::dissector();
    if !args.install {
        return Ok(io::stdout().write_all(dissector.as_bytes())?);
    }
    let folder = plugin_folder().context("you have no home folder; leave out --install, and save what is printed")?;
    let path = folder.join("talkaround-monp.lua");
    let written = fs::create_dir_all(&folder).and_then(|()| fs::write(&path, dissector));
    written.with_context(|| format!("{} cannot be written", path.display()))?;
    Ok(writeln!(io::stdout(), "wrote {}; restart Wireshark to load it", path.display())?)
}
