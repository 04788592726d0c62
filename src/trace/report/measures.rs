//! The logs' results against the targets of TS 22.179.

use super::{
    Member, Report,
    entry::{Call, Field},
};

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
    /// Presses that won the floor and that nobody heard. They are failures, however quick.
    pub unheard: usize,
    /// Whether any log shows that a sample was heard.
    is_confirmed: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub(super) enum Verdict {
    Met,
    Missed,
    #[strum(to_string = "not measured")]
    NotMeasured,
}

impl Measure {
    pub fn percentile(&self, percent: usize) -> Option<f64> {
        percentile(&self.samples, percent)
    }

    pub fn verdict(&self) -> Verdict {
        let with_failures = [self.samples.clone(), vec![f64::INFINITY; self.unheard]].concat();
        match percentile(&with_failures, 95) {
            Some(p95) if p95 >= self.target_ms => Verdict::Missed,
            Some(_) if self.is_confirmed => Verdict::Met,
            _ => Verdict::NotMeasured,
        }
    }
}

fn access(report: &Report, has_call_setup: bool, name: &'static str, method: &'static str, target_ms: f64) -> Measure {
    let mut measure = Measure { name, method, target_ms, samples: Vec::new(), unheard: 0, is_confirmed: false };
    for press in &report.presses {
        let Some(access) = press.access.filter(|it| !it.was_queued && it.has_call_setup == has_call_setup) else {
            continue;
        };
        match press.was_heard() {
            Some(false) => measure.unheard += 1,
            was_heard => {
                measure.samples.push(access.ms);
                measure.is_confirmed |= was_heard.is_some();
            }
        }
    }
    measure
}

pub(super) fn of(report: &Report) -> [Measure; 3] {
    [
        access(
            report,
            false,
            "Access time (KPI 1)",
            "press to permission, in a call; queued and denied presses left out",
            300.0,
        ),
        access(report, true, "End-to-end access time (KPI 2)", "press to permission, with call set-up", 1000.0),
        Measure {
            name: "Late entry (KPI 4)",
            method: "call command to the first packet of speech in progress; the speaker's own delay is not in the log",
            target_ms: 350.0,
            samples: report.members.iter().flat_map(late_entries).collect(),
            unheard: 0,
            is_confirmed: true,
        },
    ]
}

/// The user asked for a call, and found one going on.
struct Joining {
    asked_at: f64,
    joined_at: f64,
    call: Option<Call>,
}

fn late_entries(member: &Member) -> Vec<f64> {
    let mut asked_at = None;
    let mut joining = None;
    let mut samples = Vec::new();
    for entry in &member.source.entries {
        match entry.kind() {
            "command" => asked_at = entry.text(Field::Command).starts_with("call").then_some(entry.t),
            "refused" => asked_at = None,
            "call_type" => {
                let asked_at = asked_at.take().filter(|_| entry.text(Field::Cause) == "joined");
                joining = asked_at.map(|asked_at| Joining { asked_at, joined_at: entry.t, call: entry.call() });
            }
            "floor" if entry.text(Field::State) == "has-no-permission" => {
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
