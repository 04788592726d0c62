//! Spans, disagreements and results, worked out from the aligned logs.

use std::collections::{BTreeMap, BTreeSet};

use super::{Member, Report, log::Entry};

/// A change takes a moment to arrive, and alignment has its own error.
pub(super) const SHORTEST_DISAGREEMENT_MS: f64 = 250.0;
/// Speech that starts later than this after joining was not in progress at the time.
const SPEECH_IN_PROGRESS_MS: f64 = 100.0;

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Span {
    pub from: f64,
    pub to: f64,
    /// A word that picks the colour.
    pub class: String,
    pub label: String,
}

/// Builds spans from changes: each lasts until the next, or until the end.
#[derive(Default)]
pub(super) struct Lane {
    pub spans: Vec<Span>,
    open: bool,
}

impl Lane {
    fn set(&mut self, at: f64, end: f64, state: Option<(&str, String)>) {
        if let Some(last) = self.spans.last_mut().filter(|_| self.open) {
            if state.as_ref().is_some_and(|(_, label)| *label == last.label) {
                return;
            }
            last.to = at;
        }
        self.open = state.is_some();
        self.spans.extend(state.map(|(class, label)| Span { from: at, to: end, class: class.into(), label }));
    }
}

/// A member's lanes by title, in the order to draw them.
pub(super) fn lanes(member: &Member) -> Vec<(String, Lane)> {
    let mut lanes = BTreeMap::<(u8, String), Lane>::new();
    for (at, entry) in member.entries() {
        let call = entry.call();
        let state = entry.text("state");
        let call_type = entry.text("call_type");
        let (order, title, now) = match (entry.kind(), state.as_str()) {
            ("call_type", _) => (
                0,
                format!("{call} call"),
                Some((call_type.as_str(), format!("{call_type} ({}, by {})", entry.text("cause"), entry.text("by")))),
            ),
            ("call", "S1" | "S2" | "S6" | "S7") | ("private", "P1") | ("broadcast", "B1" | "B4") => {
                (0, format!("{call} call"), None)
            }
            ("private", "P4") => (0, format!("{call} call"), Some((call_type.as_str(), call_type.clone()))),
            ("broadcast", "B2") => {
                (0, format!("{call} call"), Some(("basic", format!("broadcast by {}", entry.text("originator")))))
            }
            ("floor", "has-permission") => (0, format!("{call} floor"), Some(("talking", "talking".into()))),
            ("floor", "queued" | "pending-request") => {
                (0, format!("{call} floor"), Some(("waiting", "waiting for the floor".into())))
            }
            ("floor", "has-no-permission") => {
                (0, format!("{call} floor"), Some(("listening", format!("hears {}", entry.text("talker")))))
            }
            ("floor", _) => (0, format!("{call} floor"), None),
            ("alert", _) => {
                let class = if state == "lost" { "lost" } else { "alert" };
                (
                    1,
                    format!("{} alert, {call}", entry.text("user")),
                    (state != "cancelled").then(|| (class, format!("alert {state}"))),
                )
            }
            ("impairment", _) => (
                2,
                "impairment".into(),
                Some(entry.text("settings")).filter(|words| !words.is_empty()).map(|words| ("impaired", words)),
            ),
            ("range", _) => {
                (2, "out of range".into(), (!entry.flag("in_range")).then(|| ("impaired", "out of range".into())))
            }
            ("network", _) => {
                (2, "network down".into(), (!entry.flag("up")).then(|| ("impaired", entry.text("detail"))))
            }
            _ => continue,
        };
        lanes.entry((order, title)).or_default().set(at, member.end(), now);
    }
    lanes.into_iter().filter(|(_, lane)| !lane.spans.is_empty()).map(|((_, title), lane)| (title, lane)).collect()
}

/// For each group, when those in its call did not share one call and one type.
pub(super) fn disagreements(report: &Report) -> Vec<(String, Span)> {
    let mut changes: Vec<(f64, usize, Option<&Entry>)> = Vec::new();
    for (index, member) in report.members.iter().enumerate() {
        let relevant = member.entries().filter(|(_, entry)| ["call", "call_type"].contains(&entry.kind()));
        changes.extend(relevant.map(|(at, entry)| (at, index, Some(entry))).chain([(member.end(), index, None)]));
    }
    changes.sort_by(|a, b| a.0.total_cmp(&b.0));
    let groups: BTreeSet<_> = changes.iter().filter_map(|(.., entry)| Some((*entry)?.text("group"))).collect();
    let mut found = Vec::new();
    for group in groups {
        // For each member in the call: which call, and its type once known.
        let mut held = BTreeMap::<usize, (String, String)>::new();
        let mut lane = Lane::default();
        for &(at, index, entry) in
            changes.iter().filter(|(.., entry)| entry.is_none_or(|entry| entry.text("group") == group))
        {
            match entry {
                Some(entry) if entry.kind() == "call_type" => {
                    held.get_mut(&index).into_iter().for_each(|held| held.1 = entry.text("call_type"))
                }
                Some(entry) if entry.text("state") == "S3" => {
                    held.entry(index).or_default().0 =
                        format!("call {} of {}", entry.text("call_id"), entry.text("originator"))
                }
                _ => drop(held.remove(&index)),
            }
            lane.set(at, report.end(), describe(report, &held).map(|label| ("disagree", label)));
        }
        found.extend(
            lane.spans
                .into_iter()
                .filter(|span| span.to - span.from >= SHORTEST_DISAGREEMENT_MS)
                .map(|span| (group.clone(), span)),
        );
    }
    found
}

fn describe(report: &Report, held: &BTreeMap<usize, (String, String)>) -> Option<String> {
    let one_call = held.values().map(|(call, _)| call).collect::<BTreeSet<_>>().len() == 1;
    let mut camps = BTreeMap::<String, Vec<&str>>::new();
    for (&index, (call, call_type)) in held.iter().filter(|(_, (_, call_type))| !call_type.is_empty()) {
        camps
            .entry(if one_call { call_type.clone() } else { format!("{call_type}, {call}") })
            .or_default()
            .push(&report.members[index].log.user);
    }
    (camps.len() > 1).then(|| {
        camps.iter().map(|(view, users)| format!("{}: {view}", users.join(", "))).collect::<Vec<_>>().join("; ")
    })
}

/// By nearest rank.
pub(super) fn percentile(values: &[f64], percent: usize) -> Option<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted.get((sorted.len() * percent).div_ceil(100).checked_sub(1)?).copied()
}

/// A target of TS 22.179 clause 6.15, and the samples that bear on it.
pub(super) struct Measure {
    pub name: &'static str,
    pub method: &'static str,
    pub target_ms: f64,
    pub samples: Vec<f64>,
}

pub(super) fn measures(report: &Report) -> [Measure; 3] {
    let entries = || report.members.iter().flat_map(|member| &member.log.entries);
    let access = |call_setup| {
        let presses = entries().filter(|entry| {
            entry.kind() == "access" && !entry.flag("queued") && entry.flag("call_setup") == call_setup
        });
        presses.filter_map(|entry| entry.number("ms")).collect()
    };
    [
        Measure {
            name: "Access time (KPI 1)",
            method: "press to permission, in a call; queued and failed presses left out",
            target_ms: 300.0,
            samples: access(false),
        },
        Measure {
            name: "End-to-end access time (KPI 2)",
            method: "press to permission, with call set-up",
            target_ms: 1000.0,
            samples: access(true),
        },
        Measure {
            name: "Late entry (KPI 4)",
            method: "call command to the first packet of speech in progress; the speaker's own delay is not in the log",
            target_ms: 350.0,
            samples: report.members.iter().flat_map(late_entries).collect(),
        },
    ]
}

fn late_entries(member: &Member) -> Vec<f64> {
    let mut asked = None;
    let mut joined = None;
    let mut samples = Vec::new();
    for entry in &member.log.entries {
        match entry.kind() {
            "command" => asked = entry.text("command").starts_with("call").then_some(entry.t),
            "refused" => asked = None,
            "call_type" => {
                joined =
                    asked.take().filter(|_| entry.text("cause") == "joined").map(|asked| (asked, entry.t, entry.call()))
            }
            "floor" if entry.text("state") == "has-no-permission" => {
                let prompt =
                    joined.take().filter(|(_, at, call)| entry.t - at < SPEECH_IN_PROGRESS_MS && *call == entry.call());
                samples.extend(prompt.map(|(asked, ..)| entry.t - asked));
            }
            _ => {}
        }
    }
    samples
}
