//! What the screen remembers of past events, other than the trace. Every list is bounded.

use std::{
    collections::{BTreeMap, VecDeque},
    time::{Duration, SystemTime},
};

use ratatui::style::Style;

use super::style;
use crate::{
    protocol::Moment,
    vocabulary::{
        AlertState, Cue, Event, EventKind, LinkQuality, Priority, RaiseState, RegistrationState, Scope, TransferState,
    },
    wire::UserId,
};

const ACTIVITY: usize = 300;
const SAMPLES: usize = 60;
const MEMBERS: usize = 512;
const LONGEST_SENTENCE: usize = 400;
const WIFI_FRESH: Duration = Duration::from_secs(8);

/// A call's originator takes the floor and, if their key is up, gives it straight back. Nobody is
/// said to have the floor until they have had it for this long.
pub(super) const MERE_FORMALITY: Duration = Duration::from_millis(80);

pub(super) struct Activity {
    pub utc: SystemTime,
    pub text: String,
    pub style: Style,
}

pub(super) struct Press {
    pub utc: SystemTime,
    pub scope: Scope,
    pub ms: f64,
    pub note: &'static str,
}

#[derive(Default)]
pub(super) struct Link {
    /// The last known value of each figure.
    pub latest: LinkQuality,
    pub samples: VecDeque<LinkQuality>,
}

#[derive(Default)]
pub(super) struct History {
    pub activity: VecDeque<Activity>,
    pub presses: VecDeque<Press>,
    pub links: BTreeMap<UserId, Link>,
    /// The last reading in dBm, and when.
    wifi: Option<(i16, Duration)>,
    /// A talker's taking the floor, which has yet to prove more than a formality.
    new_talker: Option<(Scope, Duration, Activity)>,
}

fn push<T>(list: &mut VecDeque<T>, item: T, limit: usize) {
    list.push_back(item);
    list.drain(..list.len().saturating_sub(limit));
}

impl History {
    pub fn remark(&mut self, utc: SystemTime, text: &str) {
        push(&mut self.activity, Activity { utc, text: text.into(), style: style::CAUTION }, ACTIVITY);
    }

    pub fn wifi_dbm(&self, now: Moment) -> Option<i16> {
        self.wifi.filter(|&(_, at)| now.0 < at + WIFI_FRESH).map(|(dbm, _)| dbm)
    }

    /// `now` is the time since the client started.
    pub fn catch_up(&mut self, now: Duration) {
        if let Some((.., activity)) = self.new_talker.take_if(|(_, since, _)| now >= *since + MERE_FORMALITY) {
            push(&mut self.activity, activity, ACTIVITY);
        }
    }

    fn narrate(&mut self, event: &Event, me: &UserId) {
        self.catch_up(event.t);
        let line = |text: String| Activity {
            utc: event.utc,
            text: style::clip(&text, LONGEST_SENTENCE),
            style: emphasis(&event.kind),
        };
        let activity = event.kind.narrate(me).map(line);
        match (&event.kind, activity) {
            (EventKind::Floor { scope, .. }, Some(activity)) => {
                self.catch_up(Duration::MAX);
                self.new_talker = Some((scope.clone(), event.t, activity));
            }
            (EventKind::Floor { scope, .. }, None) => drop(self.new_talker.take_if(|(taken, ..)| taken == scope)),
            (_, Some(activity)) => push(&mut self.activity, activity, ACTIVITY),
            (_, None) => {}
        }
    }

    pub fn record(&mut self, event: &Event, me: &UserId) {
        let utc = event.utc;
        self.narrate(event, me);
        match &event.kind {
            &EventKind::Access { ref scope, ms, call_setup, queued } => {
                let note = if queued {
                    "after queueing"
                } else if call_setup {
                    "with call set-up"
                } else {
                    ""
                };
                push(&mut self.presses, Press { utc, scope: scope.clone(), ms, note }, SAMPLES);
            }
            &EventKind::Wifi { dbm, .. } => self.wifi = Some((dbm, event.t)),
            EventKind::Link { user, quality } if self.links.len() < MEMBERS || self.links.contains_key(user) => {
                let Link { latest, samples } = self.links.entry(user.clone()).or_default();
                *latest = LinkQuality {
                    loss_percent: quality.loss_percent.or(latest.loss_percent),
                    loss_after_repair_percent: quality.loss_after_repair_percent.or(latest.loss_after_repair_percent),
                    jitter_ms: quality.jitter_ms.or(latest.jitter_ms),
                    their_loss_percent: quality.their_loss_percent.or(latest.their_loss_percent),
                    their_jitter_ms: quality.their_jitter_ms.or(latest.their_jitter_ms),
                    ..*quality
                };
                if quality.loss_percent.is_some() {
                    push(samples, *quality, SAMPLES);
                }
            }
            _ => {}
        }
    }
}

fn emphasis(event: &EventKind) -> Style {
    match event {
        EventKind::CallType { call_type, .. } | EventKind::Private { call_type, .. }
            if *call_type > Priority::Basic =>
        {
            style::DANGER
        }
        EventKind::Raise { state: RaiseState::Raised | RaiseState::Renewed, .. }
        | EventKind::Alert { state: AlertState::Raised | AlertState::Lost, .. }
        | EventKind::Registration { state: RegistrationState::Failed, .. }
        | EventKind::Network { up: false, .. } => style::DANGER,
        EventKind::Cue { cue: Cue::Permit | Cue::YourTurn, .. } => style::GOOD,
        EventKind::Cue { .. }
        | EventKind::Refused { .. }
        | EventKind::Warning { .. }
        | EventKind::Transfer { state: TransferState::Failed, .. }
        | EventKind::Audio { ok: false, .. } => style::CAUTION,
        EventKind::CallType { .. }
        | EventKind::Raise { .. }
        | EventKind::Responding { .. }
        | EventKind::Alert { .. }
        | EventKind::Mode { .. }
        | EventKind::Marker { .. } => style::STRONG,
        _ => style::PLAIN,
    }
}
