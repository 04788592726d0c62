//! The options of every live client, and how they combine with the settings file.

use std::{fmt::Display, path::PathBuf};

use anyhow::Result;
use thiserror::Error;

use super::keys;
use crate::config::Settings;

/// A mistake on the command line that clap could not have seen. It exits with 2.
#[derive(Debug, Error)]
#[error("{0}")]
pub(super) struct UsageError(pub String);

impl UsageError {
    fn in_option(option: &str, cause: impl Display) -> Self {
        Self(format!("{option}: {cause}"))
    }
}

#[derive(Debug, Clone, clap::Args)]
pub(super) struct ClientOptions {
    /// Your name; one containing ':' is the MCPTT ID as it stands [default: LOGIN-HOST]
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// A group to follow; repeatable, and the first is selected [default: fire, ems, ops]
    #[arg(long, value_name = "NAME[=ADDRESS]")]
    pub group: Vec<String>,
    /// A chat group to follow, after any --group; repeatable. Off-network it is like any other
    #[arg(long, value_name = "NAME[=ADDRESS]")]
    pub chat_group: Vec<String>,
    /// Start on-network, through this SIP proxy or MCPTT server [default port: 5060]
    #[arg(long, value_name = "HOST[:PORT]")]
    pub server: Option<String>,
    /// Where to send and listen [default: the likeliest local network]
    #[arg(long, value_name = "NAME|ADDRESS")]
    pub interface: Option<String>,
    /// The microphone; a file plays from its start at each press
    #[arg(long, value_name = "DEVICE|FILE.wav|none")]
    input: Option<String>,
    /// The speaker; a file records in real time
    #[arg(long, value_name = "DEVICE|FILE.wav|none")]
    output: Option<String>,
    /// A talk key that works from any window, such as F9; on Linux also an input device's, as DEVICE:KEY_F13
    #[arg(long, value_name = "KEY")]
    talk_key: Option<String>,
    /// Where positions come from; a file plays in real time
    #[arg(long, value_name = "gpsd[=HOST:PORT]|DEVICE|FILE.nmea")]
    gps: Option<String>,
    /// The settings file [default: talkaround/config.toml in your configuration folder]
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Override one setting, such as timers.TFG1=500ms; repeatable
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Group keys, from `talkaround keys new`: those groups' speech and floor control are encrypted
    #[arg(long, value_name = "FILE")]
    pub keys: Option<PathBuf>,
    /// Follow the standard to the letter, faults included
    #[arg(long)]
    strict: bool,
    /// Write every event to this file, as JSON Lines
    #[arg(long, value_name = "FILE")]
    pub log: Option<PathBuf>,
    /// Write every datagram sent and received to this file
    #[arg(long, value_name = "FILE")]
    pub pcap: Option<PathBuf>,
}

pub(super) fn default_config_path() -> Option<PathBuf> {
    Some(dirs::config_dir()?.join("talkaround").join("config.toml"))
}

/// Applies each `--set KEY=VALUE` in turn.
pub(super) fn apply_assignments(settings: &mut Settings, assignments: &[String]) -> Result<(), UsageError> {
    for assignment in assignments {
        let (key, value) =
            assignment.split_once('=').ok_or_else(|| UsageError(format!("--set {assignment}: expected KEY=VALUE")))?;
        settings.set(key, value).map_err(|error| UsageError::in_option("--set", error))?;
    }
    Ok(())
}

impl ClientOptions {
    /// The file, then `--set`, then the other options.
    pub fn settings(&self) -> Result<Settings> {
        let file = self.config.clone().or_else(|| default_config_path().filter(|path| path.exists()));
        self.apply_to(file.map_or_else(|| Ok(Settings::default()), Settings::load)?)
    }

    pub fn apply_to(&self, mut settings: Settings) -> Result<Settings> {
        apply_assignments(&mut settings, &self.set)?;
        let named = [
            ("--user", "user", &self.user),
            ("--interface", "network.interface", &self.interface),
            ("--server", "server.address", &self.server),
            ("--talk-key", "talk_key", &self.talk_key),
            ("--gps", "gps", &self.gps),
            ("--input", "audio.input", &self.input),
            ("--output", "audio.output", &self.output),
        ];
        for (option, key, value) in named {
            if let Some(value) = value {
                settings.set(key, value).map_err(|error| UsageError::in_option(option, error))?;
            }
        }
        if !self.group.is_empty() || !self.chat_group.is_empty() {
            let groups = self.group.iter().chain(&self.chat_group).map(String::as_str);
            let option = if self.group.is_empty() { "--chat-group" } else { "--group" };
            settings.set_groups(groups).map_err(|error| UsageError::in_option(option, error))?;
            settings.server.chat_groups.0 =
                settings.groups[self.group.len()..].iter().map(|it| it.id.clone()).collect();
        }
        settings.keys = keys::load(self.keys.as_deref())?;
        settings.general.strict |= self.strict;
        Ok(settings)
    }
}
