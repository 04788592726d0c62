//! When those in a group's call did not share one call and one type.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    Report,
    entry::{Entry, Field},
    lanes::{Lane, Span, State},
};

/// A change takes a moment to arrive, and alignment has its own error.
pub(super) const SHORTEST_MS: f64 = 250.0;

struct Change<'a> {
    at: f64,
    member: usize,
    /// `None` is the end of that member's log.
    entry: Option<&'a Entry>,
}

/// What one member in a call takes it to be.
#[derive(Default)]
struct Belief {
    call: String,
    /// Empty until it is known.
    call_type: String,
}

/// Each with the name of its group.
pub(super) fn find(report: &Report) -> Vec<(String, Span)> {
    let changes = changes(report);
    let groups: BTreeSet<_> = changes.iter().filter_map(|change| Some(change.entry?.text(Field::Group))).collect();
    let mut found = Vec::new();
    for group in groups {
        for span in in_group(report, &changes, group) {
            if span.to - span.from >= SHORTEST_MS {
                found.push((group.into(), span));
            }
        }
    }
    found
}

fn changes(report: &Report) -> Vec<Change<'_>> {
    let mut changes = Vec::new();
    for (index, member) in report.members.iter().enumerate().filter(|(_, member)| member.is_a_client()) {
        for (at, entry) in member.entries() {
            if matches!(entry.kind(), "call" | "session" | "call_type") {
                changes.push(Change { at, member: index, entry: Some(entry) });
            }
        }
        changes.push(Change { at: member.period().to, member: index, entry: None });
    }
    changes.sort_by(|a, b| a.at.total_cmp(&b.at));
    changes
}

fn in_group(report: &Report, changes: &[Change<'_>], group: &str) -> Vec<Span> {
    let mut beliefs = BTreeMap::<usize, Belief>::new();
    let mut lane = Lane::default();
    for &Change { at, member, entry } in changes {
        match entry {
            Some(entry) if entry.text(Field::Group) != group => continue,
            Some(entry) if entry.kind() == "call_type" => {
                if let Some(belief) = beliefs.get_mut(&member) {
                    belief.call_type = entry.text(Field::CallType).into();
                }
            }
            Some(entry) if entry.text(Field::State) == "S3" => {
                beliefs.entry(member).or_default().call =
                    format!("call {} of {}", entry.shown(Field::CallId), entry.text(Field::Originator));
            }
            Some(entry) if entry.text(Field::State) == "active" => {
                beliefs.entry(member).or_default().call = "the server's call".into()
            }
            _ => {
                beliefs.remove(&member);
            }
        }
        lane.change(at, report.period.to, describe(report, &beliefs));
    }
    lane.into_spans()
}

/// `None` if they agree.
fn describe(report: &Report, beliefs: &BTreeMap<usize, Belief>) -> Option<State> {
    let calls: BTreeSet<_> = beliefs.values().map(|belief| &belief.call).collect();
    let mut camps = BTreeMap::<String, Vec<&str>>::new();
    for (&member, Belief { call, call_type }) in beliefs {
        if !call_type.is_empty() {
            let camp = if calls.len() == 1 { call_type.clone() } else { format!("{call_type}, {call}") };
            camps.entry(camp).or_default().push(report.name(report.members[member].who).short());
        }
    }
    let phrases: Vec<_> = camps.iter().map(|(camp, users)| format!("{}: {camp}", users.join(", "))).collect();
    (phrases.len() > 1).then(|| State::new("disagree", phrases.join("; ")))
}
