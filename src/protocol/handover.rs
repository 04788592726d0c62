//! What a user takes along between on-network and off-network. Calls and floors stay behind.

use super::view::Alerter;
use crate::vocabulary::Priority;

#[derive(Debug)]
pub(crate) struct Handover {
    pub(super) selected: usize,
    /// In the order of the settings.
    pub(super) groups: Vec<Troubles>,
}

/// In one group.
#[derive(Debug)]
pub(super) struct Troubles {
    /// The user's own.
    pub raise: Option<Priority>,
    pub has_alert: bool,
    /// Others, who stay listed as lost contacts until they are heard again or cleared.
    pub alerters: Vec<Alerter>,
    pub is_muted: bool,
}
