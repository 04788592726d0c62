//! Every alert and raise, in every group and private call, as one list.

use std::{cmp::Reverse, time::Duration};

use super::style;
use crate::{
    engine::Snapshot,
    protocol::{
        Moment,
        view::{Alerter, GroupView, OwnAlert, RaiseView},
    },
    vocabulary::{Priority, Scope},
    wire::{Location, UserId, distance_in_words},
};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// An alert that stopped without being cancelled.
    Lost,
    Alert,
    Raise(Priority),
}

impl Kind {
    pub fn in_words(self) -> &'static str {
        match self {
            Self::Lost => "✗ LOST",
            Self::Alert => "! ALERT",
            Self::Raise(Priority::Emergency) => "▲ EMERGENCY",
            Self::Raise(_) => "△ PERIL",
        }
    }

    fn rank(self) -> u8 {
        match self {
            Self::Lost => 0,
            Self::Raise(Priority::Emergency) => 1,
            Self::Alert => 2,
            Self::Raise(_) => 3,
        }
    }
}

/// What keeps a selection on its row while the list changes round it.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Identity {
    pub user: UserId,
    place: Scope,
    raised_to: Option<Priority>,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Span {
    Exactly(Duration),
    /// It may have begun before we first heard of it.
    AtLeast(Duration),
}

impl Span {
    pub fn of(raise: &RaiseView, now: Moment) -> Self {
        if raise.is_age_certain { Self::Exactly(raise.age.on(now)) } else { Self::AtLeast(raise.least_age.on(now)) }
    }

    fn least(self) -> Duration {
        let (Self::Exactly(span) | Self::AtLeast(span)) = self;
        span
    }
}

impl std::fmt::Display for Span {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let doubt = if matches!(self, Self::AtLeast(_)) { "at least " } else { "" };
        f.pad(&format!("{doubt}{}", style::minutes(self.least())))
    }
}

pub(super) struct Trouble<'a> {
    pub kind: Kind,
    pub user: &'a UserId,
    pub place: Scope,
    pub age: Span,
    pub location: Option<&'a Location>,
    /// Only if it is known not to be up to date.
    pub location_age: Option<Duration>,
    /// Whose radios have it, and, for an alert, when each said so.
    pub reached: Vec<(&'a UserId, Option<Moment>)>,
    /// With those that we know of only by their number.
    pub reached_count: usize,
    pub responders: Vec<&'a UserId>,
    pub alerter: Option<&'a Alerter>,
    pub lapses_at: Option<Moment>,
}

impl<'a> Trouble<'a> {
    fn new(kind: Kind, user: &'a UserId, place: Scope, age: Span) -> Self {
        let reached = Vec::new();
        let responders = Vec::new();
        Self {
            kind,
            user,
            place,
            age,
            location: None,
            location_age: None,
            reached,
            reached_count: 0,
            responders,
            alerter: None,
            lapses_at: None,
        }
    }

    fn of_alerter(snapshot: &'a Snapshot, group: &'a GroupView, alerter: &'a Alerter) -> Self {
        let age = alerter.age.on(snapshot.now);
        let age = if alerter.id.is_some() { Span::Exactly(age) } else { Span::AtLeast(age) };
        let kind = if alerter.is_lost() { Kind::Lost } else { Kind::Alert };
        let mut reached = vec![(&snapshot.view.me, None)];
        reached.extend(alerter.reached.all().iter().map(|(user, at)| (user, Some(*at))));
        Self {
            location: alerter.location.as_ref(),
            location_age: alerter.location_age.map(|age| age.on(snapshot.now)),
            reached_count: alerter.reached_count.max(reached.len()),
            reached,
            responders: group.responders_to(&alerter.user).collect(),
            alerter: Some(alerter),
            ..Self::new(kind, &alerter.user, Scope::Group(group.id.clone()), age)
        }
    }

    pub fn of_own_alert(snapshot: &'a Snapshot, group: &'a GroupView, own: &'a OwnAlert) -> Self {
        let me = &snapshot.view.me;
        let age = Span::Exactly(snapshot.now.since(own.since));
        Self {
            reached: own.reached.all().iter().map(|(user, at)| (user, Some(*at))).collect(),
            reached_count: own.reached.all().len(),
            responders: group.responders_to(me).collect(),
            ..Self::new(Kind::Alert, me, Scope::Group(group.id.clone()), age)
        }
    }

    fn of_raise(snapshot: &'a Snapshot, place: Scope, raise: &'a RaiseView, others_reached: &'a [UserId]) -> Self {
        let view = &snapshot.view;
        let user = &raise.stamp.user;
        let knowing = [&view.me].into_iter().chain(others_reached).filter(|knower| *knower != user);
        let reached: Vec<_> = knowing.map(|knower| (knower, None)).collect();
        // A raise gives no position, but its user's alert may.
        let alerter = view.groups.iter().flat_map(|group| &group.alerters).find(|alerter| alerter.user == *user);
        Self {
            location: alerter.and_then(|alerter| alerter.location.as_ref()),
            location_age: alerter.and_then(|alerter| alerter.location_age).map(|age| age.on(snapshot.now)),
            reached_count: reached.len(),
            reached,
            lapses_at: raise.lapses_at,
            ..Self::new(Kind::Raise(raise.priority), user, place, Span::of(raise, snapshot.now))
        }
    }

    pub fn identity(&self) -> Identity {
        let raised_to = if let Kind::Raise(priority) = self.kind { Some(priority) } else { None };
        Identity { user: self.user.clone(), place: self.place.clone(), raised_to }
    }

    /// Such as "1.2 km NE", if both positions are known.
    pub fn way_from(&self, here: Option<&Location>) -> Option<String> {
        let course = here?.course_to(self.location?)?;
        let point = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"][(course.bearing / 45.0).round() as usize % 8];
        Some(if course.metres < 5.0 { "here".into() } else { format!("{} {point}", distance_in_words(course.metres)) })
    }

    /// What to say after a position that is not up to date.
    pub fn doubt(&self) -> String {
        self.location_age.map(|age| format!(" (OLD FIX, {} ago)", style::minutes(age))).unwrap_or_default()
    }
}

/// The most urgent kind first, and then the latest.
pub(super) fn all(snapshot: &Snapshot) -> Vec<Trouble<'_>> {
    let mut all = Vec::new();
    for group in &snapshot.view.groups {
        all.extend(group.alerters.iter().map(|alerter| Trouble::of_alerter(snapshot, group, alerter)));
        all.extend(group.own_alert.iter().map(|own| Trouble::of_own_alert(snapshot, group, own)));
        for raise in &group.raises {
            all.push(Trouble::of_raise(snapshot, Scope::Group(group.id.clone()), raise, &group.raises_reached));
        }
    }
    for call in &snapshot.view.private {
        for raise in &call.raises {
            // Its lapse is timed from the peer's acceptance.
            let reached = if raise.lapses_at.is_some() { std::slice::from_ref(&call.peer) } else { &[] };
            all.push(Trouble::of_raise(snapshot, Scope::Private(call.peer.clone()), raise, reached));
        }
    }
    all.sort_by_key(|trouble| (trouble.kind.rank(), trouble.age.least()));
    all
}

/// The selected row, or the first.
pub(super) fn position(all: &[Trouble<'_>], selected: Option<&Identity>) -> usize {
    all.iter().position(|trouble| Some(&trouble.identity()) == selected).unwrap_or(0)
}

/// The alert that the banner shows: one that is still sounding, or else one that we have not
/// responded to, and of those the newest.
pub(super) fn foremost(snapshot: &Snapshot) -> Option<Trouble<'_>> {
    let view = &snapshot.view;
    let alerters = view.groups.iter().flat_map(|group| group.alerters.iter().map(move |alerter| (group, alerter)));
    let (group, alerter) = alerters.min_by_key(|(group, alerter)| {
        let is_ours_to_help = group.responders_to(&alerter.user).any(|user| *user == view.me);
        (alerter.is_silenced, is_ours_to_help, Reverse(alerter.noticed))
    })?;
    Some(Trouble::of_alerter(snapshot, group, alerter))
}
