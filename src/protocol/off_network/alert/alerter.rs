//! What we know of one other user's alert.

use std::time::Duration;

use super::Receipts;
use crate::{
    config::Departure,
    protocol::{
        off_network::context::{Context, EXTRA_SENDS},
        time::{Age, Moment},
    },
    wire::{
        Location, UserId,
        monp::{
            Alert,
            extension::{AlertId, AlertStatus, Extension},
        },
    },
};

/// Another user who is in an emergency.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Alerter {
    pub user: UserId,
    pub organization: String,
    pub location: Option<Location>,
    /// Only if its sender has said that it is not up to date.
    pub location_age: Option<Age>,
    pub age: Age,
    /// Only an alert with our IE has one, and with it a true age. Another is at least as old as `age`.
    pub id: Option<AlertId>,
    /// TFE1. Once it has expired contact is lost, and the entry stays until it is cleared (W19).
    pub expiry: Option<Moment>,
    pub last_heard: Moment,
    /// When it was first listed, or when contact was lost.
    pub noticed: Moment,
    pub is_silenced: bool,
    /// The acknowledgements that we have heard, our own aside.
    pub reached: Receipts,
    /// How many radios its sender says that it has reached.
    pub reached_count: usize,
    pub(super) regular: bool,
    /// A standard radio does not say whose acknowledgements it has, so its first repeats get one each.
    pub(super) blind_acks_left: u8,
    /// How many more times our response is sent unasked.
    pub(super) responses_left: u8,
}

/// Our IE in an alert, if it has one and we are to read it.
pub(super) fn status_in<'a>(cx: &Context, alert: &'a Alert) -> Option<&'a AlertStatus> {
    match &alert.extension {
        Some(Extension::Alert(status)) if cx.departs(Departure::RepairAcks) || cx.departs(Departure::Responses) => {
            Some(status)
        }
        _ => None,
    }
}

impl Alerter {
    pub fn is_lost(&self) -> bool {
        self.expiry.is_none()
    }

    /// One that a server has told of. It does not repeat itself, so there is nothing to time.
    pub(in crate::protocol) fn told_of(
        user: UserId,
        organization: String,
        location: Option<Location>,
        now: Moment,
    ) -> Self {
        Self {
            user,
            organization,
            location,
            location_age: None,
            age: Age::since(now),
            id: None,
            expiry: Some(Moment(Duration::MAX)),
            last_heard: now,
            noticed: now,
            is_silenced: false,
            reached: Receipts::default(),
            reached_count: 0,
            regular: true,
            blind_acks_left: 0,
            responses_left: 0,
        }
    }

    /// On-network. Either change sounds again.
    pub(in crate::protocol) fn set_contact(&mut self, has_contact: bool, now: Moment) {
        self.expiry = has_contact.then_some(Moment(Duration::MAX));
        self.last_heard = now;
        self.noticed = now;
        self.is_silenced = false;
    }

    /// Takes from a repeat of the alert whatever can have changed.
    pub(super) fn refresh(&mut self, repeat: Self) {
        self.location = repeat.location;
        self.location_age = repeat.location_age;
        self.expiry = repeat.expiry;
        self.last_heard = repeat.last_heard;
        self.reached_count = repeat.reached_count;
    }

    /// Long values are cut, so that the list's memory is bounded too.
    pub(super) fn new(cx: &Context, alert: &Alert) -> Self {
        let status = status_in(cx, alert);
        Self {
            user: alert.originating_user_id.clone(),
            organization: alert.organization_name.chars().take(1000).collect(),
            location: alert.user_location.clone().filter(|location| location.as_bytes().len() <= 1000),
            location_age: status
                .and_then(|status| status.location_age_ms)
                .map(|ms| Age { was: Duration::from_millis(ms.into()), at: cx.now.moment }),
            age: Age { was: status.map(|status| status.age).unwrap_or_default(), at: cx.now.moment },
            id: status.map(|status| status.alert),
            blind_acks_left: EXTRA_SENDS,
            responses_left: 0,
            expiry: Some(cx.after(cx.settings.timers.tfe1)),
            last_heard: cx.now.moment,
            noticed: cx.now.moment,
            is_silenced: false,
            reached: Receipts::default(),
            reached_count: status.map_or(0, |status| status.reached.len()),
            regular: cx.roster.member(&alert.originating_user_id).is_some_and(|member| member.regular),
        }
    }
}
