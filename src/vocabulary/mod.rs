//! The words that the screen, `headless`, scenarios and logs all share. It touches nothing.

mod command;
mod event;
mod narration;
mod states;

pub(crate) use command::BEACON_INTERVALS;
pub use command::{Command, ParseCommandError};
pub use event::{Event, EventKind, LinkQuality};
pub(crate) use event::{LOG_FORMAT, json_line, timestamp};
pub use states::*;
