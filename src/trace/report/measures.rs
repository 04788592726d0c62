//! The logs' results against the targets of TS 22.179.

use super::{Member, Report};

/// Speech that starts later than this after joining was not in progress at the time.
const SPEECH_IN_PROGRESS_MS: f64 = 100.0;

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

pub(super) fn of(report: &Report) -> [Measure; 3] {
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

/// The user asked for a call, and found one going on.
struct Joining {
    asked_at: f64,
    joined_at: f64,
    call: String,
}

fn late_entries(member: &Member) -> Vec<f64> {
    let mut asked_at = None;
    let mut joining = None;
    let mut samples = Vec::new();
    for entry in &member.log.entries {
        match entry.kind() {
            "command" => asked_at = entry.text("command").starts_with("call").then_some(entry.t),
            "refused" => asked_at = None,
            "call_type" => {
                let asked_at = asked_at.take().filter(|_| entry.text("cause") == "joined");
                joining = asked_at.map(|asked_at| Joining { asked_at, joined_at: entry.t, call: entry.call() });
            }
            "floor" if entry.text("state") == "has-no-permission" => {
                if let Some(Joining { asked_at, joined_at, call }) = joining.take()
                    && entry.t - joined_at < SPEECH_IN_PROGRESS_MS
                    && call == entry.call()
                {
                    samples.push(entry.t - asked_at);
                }
            }
            _ => {}
        }
    }
    samples
}
