//! The page. It has no script and loads nothing, and `maud` escapes all text put into it.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{
    Report,
    disagreements::{self, SHORTEST_MS},
    lanes::Span,
    log::Entry,
    measures::{self, Measure, percentile},
    time_of_day, utc,
};

const STYLE: &str = include_str!("../../../assets/report.css");
const MOST_NOTES: usize = 500;

impl Report {
    pub fn html(&self) -> String {
        let disagreements = disagreements::find(self);
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                    title { "talkaround report, " (utc(self.start())[..10]) }
                    style { (PreEscaped(STYLE)) }
                }
                body {
                    h1 { "Field test report" }
                    p.faint {
                        (utc(self.start())) " to " (utc(self.end())) ". All times are UTC by the first log's clock."
                    }
                    @for warning in self.warnings() { p.missed { (warning) } }
                    h2 { "Results" }
                    (self.results())
                    h2 { "Timeline" }
                    (self.timeline(&disagreements))
                    h2 { "When members disagreed" }
                    (self.disagreement_table(&disagreements))
                    h2 { "Access time" }
                    (self.plot("access", "ms", "ms", 300.0))
                    h2 { "Loss" }
                    (self.plot("link", "loss_percent", "%", 10.0))
                    h2 { "Jitter" }
                    (self.plot("link", "jitter_ms", "ms", 10.0))
                    h2 { "Markers and faults" }
                    (self.notes())
                    h2 { "Logs and clocks" }
                    (self.clocks())
                }
            }
        };
        page.into_string()
    }

    fn results(&self) -> Markup {
        let rows = measures::of(self).map(|measure| result_row(&measure));
        let is_a_failed_press = |entry: &&Entry| {
            entry.kind() == "cue" && matches!(entry.text("cue").as_str(), "denied" | "queue-full" | "no-answer")
        };
        let failed = self.members.iter().flat_map(|member| &member.log.entries).filter(is_a_failed_press).count();
        html! {
            (table(&["Measure", "Samples", "Median", "95th percentile", "Target", "Result"], rows, ""))
            p.faint {
                "Presses denied or unanswered: " (failed) ". "
                "The targets are those of TS 22.179 clause 6.15, which is not confirmed to bind off-network. "
                "Mouth-to-ear delay (KPI 3) and clipping are not given, because a log cannot measure them: "
                "they take a recording of both ends."
            }
        }
    }

    fn disagreement_table(&self, disagreements: &[(String, Span)]) -> Markup {
        let rows = disagreements.iter().map(|(group, span)| {
            html! {
                td.whole { (time_of_day(span.from)) }
                td.whole { (format!("{:.1} s", (span.to - span.from) / 1000.0)) }
                td { (group) }
                td { (span.state.label) }
            }
        });
        let none = match self.members.len() {
            1 => "It takes two logs to tell.".into(),
            _ => format!("Never for {SHORTEST_MS} ms or more: those in a call shared one call and one type."),
        };
        table(&["From", "For", "Group", "Who held what"], rows, &none)
    }

    fn notes(&self) -> Markup {
        let mut notes = Vec::new();
        for member in &self.members {
            for (at, entry) in member.entries() {
                if let Some(text) = note_on(entry) {
                    notes.push((at, &member.log.user, entry.kind(), text));
                }
            }
        }
        let left_out = notes.len().saturating_sub(MOST_NOTES);
        // If there are too many, the markers are the last to go.
        notes.sort_by_key(|(_, _, kind, _)| *kind != "marker");
        notes.truncate(MOST_NOTES);
        notes.sort_by(|a, b| a.0.total_cmp(&b.0));
        let rows = notes.iter().map(|(at, user, kind, text)| {
            html! { td.whole { (time_of_day(*at)) } td { (user) } td.whole { (kind) } td { (text) } }
        });
        html! {
            (table(&["Time", "Member", "Kind", "What"], rows, "None."))
            @if left_out > 0 { p.faint { (left_out) " more are in the CSV file." } }
        }
    }

    fn clocks(&self) -> Markup {
        let rows = self.members.iter().map(|member| {
            let ahead = (member.log.start - member.alignment.start) / 1000.0;
            html! {
                td { (member.log.user) }
                td { (member.log.file) }
                td.whole { @if member.log.strict { "strict" } @else { "default" } }
                td.whole { (format!("{ahead:+.3} s")) }
                td { (member.alignment.method) }
            }
        });
        table(&["Member", "Log", "Mode", "Clock ahead by", "Placed by"], rows, "")
    }
}

fn result_row(measure: &Measure) -> Markup {
    let figure = |value: Option<f64>| value.map_or_else(|| "–".into(), |value| format!("{value:.0} ms"));
    let p95 = percentile(&measure.samples, 95);
    html! {
        td { (measure.name) br; small.faint { (measure.method) } }
        td.whole { (measure.samples.len()) }
        td.whole { (figure(percentile(&measure.samples, 50))) }
        td.whole { (figure(p95)) }
        td.whole { "under " (measure.target_ms.to_string()) " ms" }
        td.whole {
            @match p95 {
                None => span.faint { "no samples" },
                Some(p95) if p95 < measure.target_ms => span.met { "met" },
                Some(_) => span.missed { "missed" },
            }
        }
    }
}

fn note_on(entry: &Entry) -> Option<String> {
    Some(match entry.kind() {
        "marker" | "warning" => entry.text("text"),
        "refused" => format!("{}: {}", entry.text("command"), entry.text("reason")),
        "mode" => format!("{}: {}", entry.text("mode"), entry.text("cause")),
        "registration" | "transfer" if entry.text("state") == "failed" => format!("failed: {}", entry.text("reason")),
        "impairment" if entry.text("settings").is_empty() => "off".into(),
        "impairment" => entry.text("settings"),
        "withheld" => entry.text("message"),
        "malformed" => entry.text("reason"),
        "network" => entry.text("detail"),
        "audio" if !entry.flag("ok") => format!("{}: {}", entry.text("port"), entry.text("detail")),
        "dropped" => format!("{} events are missing from the log", entry.text("count")),
        _ => return None,
    })
}

fn table(headings: &[&str], rows: impl IntoIterator<Item = Markup>, if_empty: &str) -> Markup {
    let rows: Vec<_> = rows.into_iter().collect();
    html! {
        @if rows.is_empty() { p.faint { (if_empty) } } @else {
            div.figure { table {
                tr { @for heading in headings { th { (heading) } } }
                @for row in rows { tr { (row) } }
            } }
        }
    }
}
