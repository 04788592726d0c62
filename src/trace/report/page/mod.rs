//! The page. It has no script and loads nothing, and `maud` escapes all text put into it. However long the
//! logs, each part has a bounded size, and says what it has left out.

mod answer;
mod distance;
mod map;
mod plots;
mod tables;
mod timeline;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{Report, disagreements, links::Grade, utc};

const STYLE: &str = include_str!("../../../../assets/report.css");

/// How many colours the style sheet has for the series of a chart.
const MOST_SERIES: usize = 8;

/// In characters, in a table or a key.
const LONGEST_TEXT: usize = 300;

impl Report {
    pub fn html(&self) -> String {
        let disagreements = disagreements::find(self);
        let reaches = self.reaches();
        let notes = super::reach::notes(self);
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                    title { "talkaround report, " (utc(self.period.from)[..10]) }
                    style { (PreEscaped(STYLE)) }
                }
                body {
                    h1 { "Field test report" }
                    p.faint {
                        (utc(self.period.from)) " to " (utc(self.period.to)) ". All times are UTC by the first log's clock."
                    }
                    (answer::headline(self))
                    @for warning in self.warnings().take(20) { p.missed { (clip(warning, LONGEST_TEXT)) } }
                    (section("Where and when it failed", answer::outages(self, &notes)))
                    (section("Map", map::maps(self, &reaches, &notes)))
                    (section("Delivery against distance", distance::chart(self, &reaches)))
                    (section("Marked stretches", answer::stretches(self, &notes)))
                    (section("Delivery over time", timeline::delivery(self)))
                    (section("Each direction", answer::directions(self)))
                    (section("Presses", tables::presses(self)))
                    (section("Targets", tables::targets(self)))
                    (section("Timeline", timeline::members(self, &disagreements)))
                    (section("When members disagreed", tables::disagreements(self, &disagreements)))
                    (section("Access time", plots::access(self)))
                    (section("Jitter", plots::jitter(self)))
                    (section("Wi-Fi signal", plots::wifi(self)))
                    (section("Markers and faults", tables::notes(self)))
                    (section("Logs and clocks", tables::clocks(self)))
                }
            }
        };
        page.into_string()
    }
}

fn section(title: &str, body: Markup) -> Markup {
    html! { h2 { (title) } (body) }
}

fn remark(text: &str) -> Markup {
    html! { p.faint { (text) } }
}

/// Says how many of `all` are beyond the `most` that are shown, and where they are.
fn left_out(all: usize, most: usize, what: &str) -> Markup {
    html! { @if all > most { p.faint { (all - most) " more " (what) "." } } }
}

/// Each item is the class of its sample, and what that means.
fn key<C: AsRef<str>, T: AsRef<str>>(items: impl IntoIterator<Item = (C, T)>) -> Markup {
    html! { p.key { @for (class, text) in items { span { i class=(class.as_ref()) {} (clip(text.as_ref(), 80)) } " " } } }
}

fn grades() -> impl Iterator<Item = (&'static str, &'static str)> {
    [Grade::Good, Grade::Poor, Grade::Failed, Grade::NotMeasured]
        .into_iter()
        .map(|grade| (grade.into(), grade.in_words()))
}

fn table(headings: &[&str], rows: impl IntoIterator<Item = Markup>, if_empty: &str) -> Markup {
    let rows: Vec<_> = rows.into_iter().collect();
    html! {
        @if rows.is_empty() { (remark(if_empty)) } @else {
            div.wide { table {
                thead { tr { @for heading in headings { th { (heading) } } } }
                @for row in rows { tr { (row) } }
            } }
        }
    }
}

fn clip(text: &str, room: usize) -> String {
    match text.chars().count() {
        length if length <= room => text.into(),
        _ if room < 5 => String::new(),
        _ => text.chars().take(room - 1).chain(['…']).collect(),
    }
}

/// Never 100% of what was not whole, nor 0% of what partly arrived.
fn percent(share: Option<f64>) -> Markup {
    html! {
        @match share {
            None => span.faint { "not measured" },
            Some(share) => span.whole {
                i class=(<&str>::from(Grade::of(Some(share)))) {}
                (if share > 0.0 { (share * 100.0 + 1e-6).floor().max(1.0) } else { 0.0 }) "%"
            }
        }
    }
}

fn duration(milliseconds: f64) -> String {
    match (milliseconds / 1000.0).round() as u64 {
        ..10 => format!("{:.1} s", milliseconds / 1000.0),
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min {} s", seconds / 60, seconds % 60),
        seconds => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
    }
}

/// The greatest of 1, 2, 5, 10, 20 and so on that is no more than `limit`.
fn round_number(limit: f64) -> f64 {
    let magnitude = 10_f64.powf(limit.log10().floor());
    magnitude * [5.0, 2.0].into_iter().find(|factor| factor * magnitude <= limit).unwrap_or(1.0)
}

/// A coordinate, as finely as it can be seen.
fn tenths(value: f64) -> f64 {
    (value * 10.0).round() / 10.0
}
