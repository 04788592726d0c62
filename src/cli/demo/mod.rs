//! `talkaround demo`: the client, with colleagues who are real engines on loopback.

mod colleague;
mod story;

use std::thread;

use anyhow::{Result, bail};
use colleague::Colleague;

use super::{
    options::{ClientOptions, UsageError},
    session,
};
use crate::{config::Settings, tui};

pub(super) fn run(options: &ClientOptions) -> Result<()> {
    if options.interface.is_some() || !options.group.is_empty() {
        bail!(UsageError(
            "the demo has its own groups and stays on loopback; leave out --group and --interface".into()
        ));
    }
    // The user's own settings file could hide half of the story, so it counts only when named.
    let mut settings =
        options.apply_to(options.config.as_ref().map_or_else(|| Ok(Settings::default()), Settings::load)?)?;
    settings.set("groups", "fire,ems,ops")?;
    settings.set("network.interface", "127.0.0.1")?;
    settings.loopback_only = true;
    // Announcing more often than the standard's 10 s keeps the story moving.
    settings.set("call.refresh_interval", "3s")?;
    tui::check_terminal()?;

    let mut engines = Vec::new();
    let mut hire = |name, host| Colleague::start(name, host, &settings, &mut engines);
    let (bob, carol, dave) = (hire("bob", 2)?, hire("carol", 3)?, hire("dave", 4)?);
    session::run(options, settings, |remote, events| {
        let caption = tui::Caption::default();
        let story = story::Story { bob, carol, dave, caption: caption.clone() };
        thread::spawn(move || while story.tell().is_some() {});
        tui::run(remote, &events, &caption)
    })
}
