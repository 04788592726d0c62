//! Where a user is, as far as is known.

use super::time::Age;
use crate::{config::Settings, wire::Location};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Position {
    pub location: Location,
    /// `None` while it is up to date. An old position is still worth sending to those who would help.
    pub age: Option<Age>,
}

impl Position {
    /// The one that was typed in, which stands until a receiver gives another.
    pub fn configured(settings: &Settings) -> Option<Self> {
        Some(Self { location: settings.general.location.clone()?, age: None })
    }
}
