//! The tables of detail.

use maud::{Markup, html};

use super::{LONGEST_TEXT, clip, duration, left_out, remark, table};
use crate::trace::report::{
    Report,
    disagreements::SHORTEST_MS,
    entry::{Entry, Field},
    lanes::Span,
    measures::{self, Measure, Verdict},
    presses::Press,
    sources::Kind,
    time_of_day,
};

const MOST_PRESSES: usize = 300;
const MOST_NOTES: usize = 500;
const MOST_DISAGREEMENTS: usize = 200;
const MOST_LOGS: usize = 100;

pub(super) fn presses(report: &Report) -> Markup {
    let has_been_missed = |press: &Press| press.listeners(false).next().is_some();
    let mut presses: Vec<_> = report.presses.iter().collect();
    // If there are too many, people's are kept before beacons, and of each the missed ones.
    presses.sort_by_key(|press| (press.is_beacon, !has_been_missed(press)));
    presses.truncate(MOST_PRESSES);
    presses.sort_by(|a, b| a.period.from.total_cmp(&b.period.from));
    let (beacons, spoken): (Vec<_>, Vec<_>) = presses.into_iter().partition(|press| press.is_beacon);
    let list = |presses: &[&Press]| {
        let rows = presses.iter().map(|press| press_row(report, press));
        table(&["Time", "By", "Heard by", "Missed by"], rows, "Nobody spoke.")
    };
    html! {
        (list(&spoken))
        @if !beacons.is_empty() { details { summary { (beacons.len()) " beacons and answers" } (list(&beacons)) } }
        (left_out(report.presses.len(), MOST_PRESSES, "presses are given by --json"))
    }
}

fn press_row(report: &Report, press: &Press) -> Markup {
    let names = |have_heard| {
        let name =
            |who| match press.receipts.iter().find(|receipt| receipt.listener == who).map(|receipt| receipt.share) {
                Some(share @ 0.005..0.995) => format!("{} ({:.0}%)", report.name(who), share * 100.0),
                _ => report.name(who).to_string(),
            };
        clip(&press.listeners(have_heard).map(name).collect::<Vec<_>>().join(", "), LONGEST_TEXT)
    };
    html! {
        td.whole { (time_of_day(press.pressed_at())) }
        td { (clip(report.name(press.by).short(), 80)) " " small.faint { (clip(&press.call.to_string(), 80)) ", " (duration(press.period.length())) } }
        td {
            @match press.was_heard() {
                None => span.faint { "not measured" },
                Some(false) => span.missed { "nobody" },
                Some(true) => (names(true)),
            }
        }
        td { (names(false)) }
    }
}

pub(super) fn targets(report: &Report) -> Markup {
    let rows = measures::of(report).map(|measure| target_row(&measure));
    let cues = report.members.iter().flat_map(|member| member.entries_of("cue"));
    let failed = cues.filter(|(_, cue)| matches!(cue.text(Field::Cue), "denied" | "queue-full" | "no-answer")).count();
    html! {
        (table(&["Measure", "Result", "Target", "Median", "95th percentile", "Samples", "Unheard"], rows, ""))
        p.faint {
            "A press that nobody heard counts against its target, and none passes unless a listener's log confirms it. "
            "Presses denied or unanswered: " (failed) ". "
            "The targets are those of TS 22.179 clause 6.15, which is not confirmed to bind off-network. "
            "Mouth-to-ear delay (KPI 3) and clipping are not given, because a log cannot measure them: "
            "they take a recording of both ends."
        }
    }
}

fn target_row(measure: &Measure) -> Markup {
    let figure = |percent| measure.percentile(percent).map_or_else(|| "–".into(), |value| format!("{value:.0} ms"));
    let class = match measure.verdict() {
        Verdict::Met => "met",
        Verdict::Missed => "missed",
        Verdict::NotMeasured => "faint",
    };
    html! {
        td.roomy { (measure.name) br; small.faint { (measure.method) } }
        td.whole { span class=(class) { (measure.verdict()) } }
        td.whole { "under " (measure.target_ms.to_string()) " ms" }
        td.whole { (figure(50)) }
        td.whole { (figure(95)) }
        td.whole { (measure.samples.len()) }
        td.whole { (measure.unheard) }
    }
}

pub(super) fn disagreements(report: &Report, disagreements: &[(String, Span)]) -> Markup {
    if report.members.iter().filter(|member| member.is_a_client()).count() < 2 {
        return remark("Not measured: it takes two logs to tell.");
    }
    let rows = disagreements.iter().take(MOST_DISAGREEMENTS).map(|(group, span)| {
        html! {
            td.whole { (time_of_day(span.from)) }
            td.whole { (duration(span.to - span.from)) }
            td { (clip(group, 80)) }
            td { (clip(&span.state.label, LONGEST_TEXT)) }
        }
    });
    let none = format!("Never for {SHORTEST_MS} ms or more: those in a call shared one call and one type.");
    html! {
        (table(&["From", "For", "Group", "Who held what"], rows, &none))
        (left_out(disagreements.len(), MOST_DISAGREEMENTS, "are drawn in the timeline"))
    }
}

pub(super) fn notes(report: &Report) -> Markup {
    let mut notes = Vec::new();
    for member in &report.members {
        notes.extend(member.entries().filter_map(|(at, entry)| Some((at, member.who, entry.kind(), note_on(entry)?))));
    }
    let all = notes.len();
    // If there are too many, the markers are the last to go.
    notes.sort_by_key(|(_, _, kind, _)| (*kind != "marker", *kind == "withheld"));
    notes.truncate(MOST_NOTES);
    notes.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (withheld, others): (Vec<_>, Vec<_>) = notes.iter().partition(|(_, _, kind, _)| *kind == "withheld");
    let list = |notes: &[&(f64, _, &str, String)]| {
        let rows = notes.iter().map(|(at, who, kind, text)| {
            html! { td.whole { (time_of_day(*at)) } td { (clip(report.name(*who).short(), 80)) } td.whole { (kind) } td { (clip(text, 1000)) } }
        });
        table(&["Time", "Member", "Kind", "What"], rows, "None.")
    };
    html! {
        (list(&others))
        @if !withheld.is_empty() { details { summary { (withheld.len()) " messages withheld by an impairment" } (list(&withheld)) } }
        (left_out(all, MOST_NOTES, "are in the CSV file"))
    }
}

fn note_on(entry: &Entry) -> Option<String> {
    Some(match entry.kind() {
        "marker" | "warning" => entry.text(Field::Text).into(),
        "refused" => format!("{}: {}", entry.text(Field::Command), entry.text(Field::Reason)),
        "mode" => format!("{}: {}", entry.text(Field::Mode), entry.text(Field::Cause)),
        "registration" | "transfer" if entry.text(Field::State) == "failed" => {
            format!("failed: {}", entry.text(Field::Reason))
        }
        "impairment" if entry.text(Field::Settings).is_empty() => "off".into(),
        "impairment" => entry.text(Field::Settings).into(),
        "withheld" => entry.text(Field::Message).into(),
        "malformed" => entry.text(Field::Reason).into(),
        "network" => entry.text(Field::Detail).into(),
        "audio" if !entry.flag(Field::Ok) => format!("{}: {}", entry.text(Field::Port), entry.text(Field::Detail)),
        "oddity" => format!("{} {} ({})", entry.text(Field::User), entry.text(Field::Text), entry.text(Field::Clause)),
        "gps" if entry.text(Field::State) != "fixed" => entry.text(Field::Detail).into(),
        "dropped" => format!("{} events are missing from the log", entry.shown(Field::Count)),
        _ => return None,
    })
}

pub(super) fn clocks(report: &Report) -> Markup {
    let members = report.members.iter().filter(|member| member.source.kind != Kind::Overheard);
    let rows = members.take(MOST_LOGS).map(|member| {
        let source = &member.source;
        let ahead = (source.origin - member.time(0.0)) / 1000.0;
        let mode = match source.kind {
            Kind::Client if !source.has_head => "unknown",
            Kind::Client if source.is_strict => "strict",
            Kind::Client => "default",
            _ => "capture",
        };
        html! {
            td { (clip(report.name(member.who).short(), 80)) }
            td { (source.file) }
            td.whole { (mode) }
            td.whole { (format!("{ahead:+.3} s")) }
            td.roomy { (member.alignment.method) }
        }
    });
    table(&["Member", "Log", "Mode", "Clock ahead by", "Placed by"], rows, "")
}
