//! Inline SVG: the timeline and the plots. They share one time axis, so they can be read together.

use std::collections::BTreeMap;

use maud::{Markup, html};

use super::{
    Report,
    lanes::{self, Span},
    log::Entry,
    time_of_day,
};

const WIDTH: f64 = 1000.0;
const LEFT: f64 = 150.0;
const RIGHT: f64 = 970.0;
const ROW: f64 = 20.0;
const PLOT_HEIGHT: f64 = 130.0;
/// About how wide a character of the labels is.
const CHARACTER: f64 = 6.2;
const SERIES_COLOURS: usize = 8;

fn clip(text: &str, width: f64) -> String {
    let room = (width / CHARACTER) as usize;
    match text.chars().count() {
        length if length <= room => text.into(),
        _ if room < 5 => String::new(),
        _ => text.chars().take(room - 1).chain(['…']).collect(),
    }
}

impl Report {
    fn x(&self, at: f64) -> f64 {
        ((LEFT + (RIGHT - LEFT) * (at - self.start()) / (self.end() - self.start())) * 10.0).round() / 10.0
    }

    fn figure(&self, title: &str, height: f64, body: &Markup) -> Markup {
        let span = self.end() - self.start();
        let steps = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600]
            .map(|seconds| f64::from(seconds) * 1000.0);
        let step = steps.into_iter().find(|step| span / step <= 10.0).unwrap_or(span / 10.0);
        let ticks =
            (0..=10).map(|tick| ((self.start() / step).ceil() + f64::from(tick)) * step).filter(|&at| at <= self.end());
        html! {
            div.figure { svg viewBox=(format!("0 0 {WIDTH} {}", height + ROW)) role="img" aria-label=(title) {
                @for at in ticks {
                    line.grid x1=(self.x(at)) x2=(self.x(at)) y1="0" y2=(height) {}
                    text.axis x=(self.x(at)) y=(height + 14.0) text-anchor="middle" { (time_of_day(at)[..8]) }
                }
                (body)
            } }
        }
    }

    fn lane<'a>(&self, y: f64, title: &str, spans: impl IntoIterator<Item = &'a Span>) -> Markup {
        html! {
            text x="12" y=(y + 13.0) { title { (title) } (clip(title, LEFT - 16.0)) }
            @for span in spans {
                @let (x, width) = (self.x(span.from), (self.x(span.to) - self.x(span.from)).max(1.0));
                g class=(format!("span {}", span.state.class.replace(|c: char| !c.is_ascii_alphabetic(), ""))) {
                    title { (time_of_day(span.from)) " to " (time_of_day(span.to)) ": " (span.state.label) }
                    rect x=(x) y=(y + 1.0) width=(format!("{width:.1}")) height=(ROW - 3.0) rx="2" {}
                    text x=(x + 4.0) y=(y + 13.0) { (clip(&span.state.label, width - 6.0)) }
                }
            }
        }
    }

    fn markers(&self, y: f64, markers: &[(f64, &Entry)]) -> Markup {
        let ends = markers.iter().skip(1).map(|(at, _)| self.x(*at)).chain([WIDTH]);
        html! {
            text x="12" y=(y + 13.0) { "markers" }
            @for ((at, marker), end) in markers.iter().zip(ends) {
                g.marker {
                    title { (time_of_day(*at)) ": " (marker.text("text")) }
                    path d=(format!("M{} {} l5 12 h-10 z", self.x(*at), y + 3.0)) {}
                    text x=(self.x(*at) + 8.0) y=(y + 13.0) { (clip(&marker.text("text"), end - self.x(*at) - 14.0)) }
                }
            }
        }
    }

    pub(super) fn timeline(&self, disagreements: &[(String, Span)]) -> Markup {
        let mut rows = Vec::new();
        let y = |rows: &Vec<Markup>| rows.len() as f64 * ROW;
        if !disagreements.is_empty() {
            rows.push(self.lane(0.0, "members disagree", disagreements.iter().map(|(_, span)| span)));
        }
        for member in &self.members {
            rows.push(html! { text.member x="0" y=(y(&rows) + 15.0) { (clip(&member.log.user, WIDTH / 2.0)) } });
            for (title, spans) in lanes::of(member) {
                rows.push(self.lane(y(&rows), &title, &spans));
            }
            let markers: Vec<_> = member.entries().filter(|(_, entry)| entry.kind() == "marker").collect();
            if !markers.is_empty() {
                rows.push(self.markers(y(&rows), &markers));
            }
        }
        self.figure("Timeline", y(&rows), &html! { @for row in &rows { (row) } })
    }

    /// The times and values of one field of one kind of event, by whose they are.
    fn series(&self, kind: &str, field: &str) -> BTreeMap<String, Vec<(f64, f64)>> {
        let mut series = BTreeMap::<_, Vec<_>>::new();
        for member in &self.members {
            for (at, entry) in member.entries().filter(|(_, entry)| entry.kind() == kind && !entry.flag("queued")) {
                let Some(value) = entry.number(field) else { continue };
                let user = &member.log.user;
                let name = if kind == "link" { format!("{user} hearing {}", entry.text("user")) } else { user.clone() };
                series.entry(name).or_default().push((at, value));
            }
        }
        series
    }

    /// The scale reaches at least `least_top`.
    pub(super) fn plot(&self, kind: &str, field: &str, unit: &str, least_top: f64) -> Markup {
        let series = self.series(kind, field);
        if series.is_empty() {
            return html! { p.faint { "The logs hold no measurement of this." } };
        }
        let highest = series.values().flatten().map(|(_, value)| *value).fold(least_top, f64::max);
        let magnitude = 10_f64.powf(highest.log10().floor());
        let top = (highest / magnitude).ceil() * magnitude;
        let y = |value: f64| ((PLOT_HEIGHT - (PLOT_HEIGHT - 10.0) * value / top) * 10.0).round() / 10.0;
        let body = html! {
            @for value in [0.0, top / 2.0, top] {
                line.grid x1=(LEFT) x2=(RIGHT) y1=(y(value)) y2=(y(value)) {}
                text.axis x=(LEFT - 8.0) y=(y(value) + 4.0) text-anchor="end" { (value) " " (unit) }
            }
            @for (index, (name, points)) in series.iter().enumerate() {
                g class=(format!("series s{}", index % SERIES_COLOURS)) {
                    @for &(at, value) in points {
                        circle cx=(self.x(at)) cy=(y(value)) r="4" {
                            title { (name) ", " (time_of_day(at)) ": " (format!("{value:.1} {unit}")) }
                        }
                    }
                }
            }
        };
        html! {
            (self.figure(field, PLOT_HEIGHT + 4.0, &body))
            p.legend {
                @for (index, name) in series.keys().enumerate() {
                    span { b class=(format!("s{}", index % SERIES_COLOURS)) { "● " } (name) }
                }
            }
        }
    }
}
