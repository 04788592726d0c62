//! What a radio starts with, and what it first tells its user.

use super::io::Outbox;
use crate::{
    config::Settings,
    net::{Interface, interface::Kind},
    vocabulary::{EventKind, LOG_FORMAT},
    wire::{Ssrc, UserId, srtp},
};

/// What a simulation may do without. A live radio has them all.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Options {
    /// An event for each command, and for each message sent and received.
    pub traces: bool,
    /// RTCP, and the link figures.
    pub reports: bool,
    /// Asking at the start what is going on.
    pub asks_at_start: bool,
}

impl Options {
    pub const LIVE: Self = Self { traces: true, reports: true, asks_at_start: true };
}

/// Who a radio is, for one run.
pub(crate) struct Identity {
    pub me: UserId,
    pub ssrc: Ssrc,
    pub nonces: srtp::Start,
}

pub(super) fn ready(settings: &Settings, me: &UserId, interface: &Interface) -> EventKind {
    EventKind::Ready {
        format: LOG_FORMAT,
        user: me.clone(),
        address: interface.addresses.first().copied(),
        interface: interface.name.clone(),
        groups: settings.groups.iter().map(|group| group.id.clone()).collect(),
        protected: settings.protected_groups().cloned().collect(),
        strict: settings.general.strict,
        version: env!("CARGO_PKG_VERSION"),
        server: settings.server.address.as_ref().map(ToString::to_string),
        location: settings.general.location.clone(),
    }
}

pub(super) fn warn(settings: &Settings, interface: &Interface, is_on_network: bool, out: &mut Outbox) {
    for warning in settings.warnings() {
        out.emit(EventKind::warning(warning));
    }
    if interface.kind == Kind::Loopback && !is_on_network && settings.network.interface.is_none() {
        out.emit(EventKind::warning("no network is up, so only clients on this machine can hear us"));
    }
}
