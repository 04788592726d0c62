//! The page. It has no script and loads nothing, and `maud` escapes all text put into it.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{
    Report,
    analysis::{self, SHORTEST_DISAGREEMENT_MS, Span, percentile},
    time_of_day, utc,
};

const STYLE: &str = include_str!("../../../assets/report.css");
const MOST_NOTES: usize = 500;

impl Report {
    pub fn html(&self) -> String {
        let disagreements = analysis::disagreements(self);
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
                    p.faint { (utc(self.start())) " to " (utc(self.end())) ". All times are UTC by the first log's clock." }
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
        let figure = |value: Option<f64>| value.map_or_else(|| "–".into(), |value| format!("{value:.0} ms"));
        let rows = analysis::measures(self).map(|measure| {
            let p95 = percentile(&measure.samples, 95);
            let verdict = match p95 {
                None => html! { span.faint { "no samples" } },
                Some(p95) if p95 < measure.target_ms => html! { span.met { "met" } },
                Some(_) => html! { span.missed { "missed" } },
            };
            let cells = [measure.samples.len().to_string(), figure(percentile(&measure.samples, 50)), figure(p95), format!("under {} ms", measure.target_ms)];
            html! { td { (measure.name) br; small.faint { (measure.method) } } @for cell in cells { td.whole { (cell) } } td.whole { (verdict) } }
        });
        let failed = self.members.iter().flat_map(|member| &member.log.entries).filter(|entry| entry.kind() == "cue");
        let failed =
            failed.filter(|entry| ["denied", "queue-full", "no-answer"].contains(&entry.text("cue").as_str())).count();
        html! {
            (table(&["Measure", "Samples", "Median", "95th percentile", "Target", "Result"], rows, ""))
            p.faint {
                "Presses denied or unanswered: " (failed) ". The targets are those of TS 22.179 clause 6.15, which is not confirmed to bind off-network. "
                "Mouth-to-ear delay (KPI 3) and clipping are not given, because a log cannot measure them: they take a recording of both ends."
            }
        }
    }

    fn disagreement_table(&self, disagreements: &[(String, Span)]) -> Markup {
        let rows = disagreements.iter().map(|(group, span)| {
            html! { td.whole { (time_of_day(span.from)) } td.whole { (format!("{:.1} s", (span.to - span.from) / 1000.0)) } td { (group) } td { (span.label) } }
        });
        let none = match self.members.len() {
            1 => "It takes two logs to tell.".into(),
            _ => format!(
                "Never for {SHORTEST_DISAGREEMENT_MS} ms or more: those in a call shared one call and one type."
            ),
        };
        table(&["From", "For", "Group", "Who held what"], rows, &none)
    }

    fn notes(&self) -> Markup {
        let mut notes = Vec::new();
        for member in &self.members {
            for (at, entry) in member.entries() {
                let text = match entry.kind() {
                    "marker" | "warning" => entry.text("text"),
                    "impairment" => {
                        Some(entry.text("settings")).filter(|words| !words.is_empty()).unwrap_or_else(|| "off".into())
                    }
                    "withheld" => entry.text("message"),
                    "malformed" => entry.text("reason"),
                    "network" => entry.text("detail"),
                    "audio" if !entry.flag("ok") => format!("{}: {}", entry.text("port"), entry.text("detail")),
                    "dropped" => format!("{} events are missing from the log", entry.text("count")),
                    _ => continue,
                };
                notes.push((at, &member.log.user, entry.kind(), text));
            }
        }
        let left_out = notes.len().saturating_sub(MOST_NOTES);
        notes.sort_by_key(|(_, _, kind, _)| *kind != "marker");
        notes.truncate(MOST_NOTES);
        notes.sort_by(|a, b| a.0.total_cmp(&b.0));
        let rows = notes.iter().map(|(at, user, kind, text)| html! { td.whole { (time_of_day(*at)) } td { (user) } td.whole { (kind) } td { (text) } });
        html! {
            (table(&["Time", "Member", "Kind", "What"], rows, "None."))
            @if left_out > 0 { p.faint { (left_out) " more are in the CSV file." } }
        }
    }

    fn clocks(&self) -> Markup {
        let rows = self.members.iter().map(|member| {
            let ahead = (member.log.start - member.alignment.start) / 1000.0;
            html! {
                td { (member.log.user) } td { (member.log.file) } td.whole { @if member.log.strict { "strict" } @else { "default" } }
                td.whole { (format!("{ahead:+.3} s")) } td { (member.alignment.method) }
            }
        });
        table(&["Member", "Log", "Mode", "Clock ahead by", "Placed by"], rows, "")
    }
}

fn table(headings: &[&str], rows: impl IntoIterator<Item = Markup>, if_empty: &str) -> Markup {
    let rows: Vec<_> = rows.into_iter().collect();
    html! {
        @if rows.is_empty() { p.faint { (if_empty) } } @else {
            div.figure { table { tr { @for heading in headings { th { (heading) } } } @for row in rows { tr { (row) } } } }
        }
    }
}
