//! `talkaround devices`: what `--input`, `--output` and `--interface` can name.

use std::io::{self, Write};

use anyhow::{Context, Result};

use super::stderr;
use crate::{audio::devices, net::system, text::printable, vocabulary::Port};

pub(super) fn run() -> Result<()> {
    let _diverted = stderr::divert();
    let out = &mut io::stdout().lock();
    for (port, heading) in [(Port::Input, "Microphones (--input)"), (Port::Output, "Speakers (--output)")] {
        writeln!(out, "{heading}")?;
        let found = devices::list(port);
        for device in &found {
            writeln!(out, "  {:<28} {}", printable(&device.name), printable(&device.description))?;
        }
        if found.is_empty() {
            writeln!(out, "  no sound device; a WAV file or `none` still works")?;
        }
    }
    writeln!(out, "Network interfaces (--interface), likeliest first")?;
    for each in system::interfaces().context("the network interfaces cannot be listed")? {
        let addresses: Vec<_> = each.addresses.iter().map(ToString::to_string).collect();
        writeln!(out, "  {:<12} {}  ({})", printable(&each.name), addresses.join(" "), each.kind)?;
    }
    Ok(())
}
