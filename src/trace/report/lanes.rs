//! What one member was doing from moment to moment, as rows of spans.

use std::collections::BTreeMap;

use super::{
    Member,
    entry::{Entry, Field},
};

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Span {
    pub from: f64,
    pub to: f64,
    pub state: State,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct State {
    /// A word that picks the colour.
    pub class: String,
    pub label: String,
}

impl State {
    pub fn new(class: &str, label: impl Into<String>) -> Self {
        Self { class: class.into(), label: label.into() }
    }
}

/// Builds spans from changes: each lasts until the next, or until the end.
#[derive(Default)]
pub(super) struct Lane {
    spans: Vec<Span>,
    is_open: bool,
}

impl Lane {
    /// `None` leaves a gap.
    pub fn change(&mut self, at: f64, end: f64, state: Option<State>) {
        if let Some(last) = self.spans.last_mut().filter(|_| self.is_open) {
            if state.as_ref().is_some_and(|state| state.label == last.state.label) {
                return;
            }
            last.to = at;
        }
        self.is_open = state.is_some();
        if let Some(state) = state {
            self.spans.push(Span { from: at, to: end, state });
        }
    }

    pub fn into_spans(self) -> Vec<Span> {
        self.spans
    }
}

/// Lanes are drawn in this order, and then by title.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Section {
    Calls,
    Alerts,
    Network,
}

/// A member's lanes with their titles, in the order to draw them.
pub(super) fn of(member: &Member) -> Vec<(String, Vec<Span>)> {
    let mut lanes = BTreeMap::<(Section, String), Lane>::new();
    for (at, entry) in member.entries() {
        if let Some(lane) = lane_changed_by(entry) {
            lanes.entry(lane).or_default().change(at, member.period().to, state_after(entry));
        }
    }
    let titled = lanes.into_iter().map(|((_, title), lane)| (title, lane.into_spans()));
    titled.filter(|(_, spans)| !spans.is_empty()).collect()
}

fn lane_changed_by(entry: &Entry) -> Option<(Section, String)> {
    let call = || entry.call().map(|call| call.to_string()).unwrap_or_default();
    Some(match (entry.kind(), entry.text(Field::State)) {
        ("call_type", _)
        | ("call", "S1" | "S2" | "S6" | "S7")
        | ("session", "idle" | "releasing")
        | ("private", "P1" | "P4")
        | ("broadcast", "B1" | "B2" | "B4") => (Section::Calls, format!("{} call", call())),
        ("floor", _) => (Section::Calls, format!("{} floor", call())),
        ("alert", _) => (Section::Alerts, format!("{} alert, {}", entry.text(Field::User), call())),
        ("impairment", _) => (Section::Network, "impairment".into()),
        ("range", _) => (Section::Network, "out of range".into()),
        ("network", _) => (Section::Network, "network down".into()),
        ("registration", _) => (Section::Network, "server".into()),
        ("gps", _) => (Section::Network, "GPS".into()),
        ("transfer", _) => (Section::Network, "transfer".into()),
        _ => return None,
    })
}

fn state_after(entry: &Entry) -> Option<State> {
    let call_type = entry.text(Field::CallType);
    Some(match (entry.kind(), entry.text(Field::State)) {
        ("call_type", _) => {
            State::new(call_type, format!("{call_type} ({}, by {})", entry.text(Field::Cause), entry.text(Field::By)))
        }
        ("private", "P4") => State::new(call_type, call_type),
        ("broadcast", "B2") => State::new("basic", format!("broadcast by {}", entry.text(Field::Originator))),
        ("floor", "has-permission") => State::new("talking", "talking"),
        ("floor", "queued" | "pending-request") => State::new("waiting", "waiting for the floor"),
        ("floor", "has-no-permission") => State::new("listening", format!("hears {}", entry.text(Field::Talker))),
        ("registration", "registered") => State::new("basic", "registered"),
        ("registration", "registering") => State::new("waiting", "registering"),
        ("registration", "failed") => State::new("lost", format!("not registered: {}", entry.text(Field::Reason))),
        ("transfer", "started") => State::new("waiting", format!("moving to {}", entry.text(Field::Interface))),
        ("gps", "lost" | "old") => State::new("lost", entry.text(Field::Detail)),
        ("alert", "lost") => State::new("lost", "alert lost"),
        ("alert", state) if state != "cancelled" => State::new("alert", format!("alert {state}")),
        ("impairment", _) if !entry.text(Field::Settings).is_empty() => {
            State::new("impaired", entry.text(Field::Settings))
        }
        ("range", _) if !entry.flag(Field::InRange) => State::new("impaired", "out of range"),
        ("network", _) if !entry.flag(Field::Up) => State::new("impaired", entry.text(Field::Detail)),
        _ => return None,
    })
}
