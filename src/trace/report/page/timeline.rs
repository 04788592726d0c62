//! Rows of spans along the time axis, which the plots share so that they can be read together.

use std::{collections::BTreeMap, fmt::Write};

use maud::{Markup, html};

use super::{clip, grades, key, left_out, remark, tenths};
use crate::trace::report::{
    Member, Period, Report,
    entry::Field,
    lanes::{self, Lane, Span, State},
    links::{Grade, Link},
    time_of_day,
};

const WIDTH: f64 = 1000.0;
pub(super) const LEFT: f64 = 170.0;
pub(super) const RIGHT: f64 = 970.0;
const ROW: f64 = 20.0;
/// About how wide a character of the labels is.
const CHARACTER: f64 = 6.2;

/// A row with more is drawn without labels, and only as finely as it can be seen.
const MOST_SPANS: usize = 120;
const MOST_ROWS: usize = 100;
const MOST_LINKS: usize = 24;

const KEY: [(&str, &str); 9] = [
    ("basic", "basic call, or registered"),
    ("imminentperil", "imminent peril"),
    ("emergency", "emergency, or alert"),
    ("talking", "talking"),
    ("listening", "listening"),
    ("waiting", "waiting"),
    ("lost", "lost"),
    ("impaired", "impaired, or no network"),
    ("disagree", "members disagree"),
];

fn fitted(text: &str, width: f64) -> String {
    clip(text, (width / CHARACTER) as usize)
}

/// The time axis.
#[derive(Clone, Copy)]
pub(super) struct Axis(pub Period);

impl Axis {
    pub fn x(self, at: f64) -> f64 {
        tenths(LEFT + (RIGHT - LEFT) * ((at - self.0.from) / self.0.length()).clamp(0.0, 1.0))
    }

    pub fn figure(self, title: &str, height: f64, body: &Markup, key: &Markup) -> Markup {
        let steps = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600]
            .map(|seconds| f64::from(seconds) * 1000.0);
        let step = steps.into_iter().find(|step| self.0.length() / step <= 10.0).unwrap_or(self.0.length() / 10.0);
        let ticks =
            (0..=10).map(|tick| ((self.0.from / step).ceil() + f64::from(tick)) * step).filter(|&at| at <= self.0.to);
        html! {
            figure {
                div.wide { svg viewBox=(format!("0 0 {WIDTH} {}", height + ROW)) role="img" aria-label=(title) {
                    @for at in ticks {
                        line.grid x1=(self.x(at)) x2=(self.x(at)) y1="0" y2=(height) {}
                        text.axis x=(self.x(at)) y=(height + 14.0) text-anchor="middle" { (time_of_day(at)[..8]) }
                    }
                    (body)
                } }
                (key)
            }
        }
    }

    fn row(self, y: f64, title: &str, spans: &[Span]) -> Markup {
        let class = |span: &Span| format!("span {}", span.state.class.replace(|c: char| !c.is_ascii_alphabetic(), ""));
        html! {
            text x="12" y=(y + 13.0) { title { (clip(title, 200)) } (fitted(title, LEFT - 16.0)) }
            @if spans.len() > MOST_SPANS {
                @for (class, path) in self.outlines(y, spans, class) { path class=(class) d=(path) {} }
            } @else {
                @for span in spans {
                    @let (x, width) = (self.x(span.from), tenths(self.x(span.to) - self.x(span.from)).max(1.0));
                    g class=(class(span)) {
                        title { (time_of_day(span.from)) " to " (time_of_day(span.to)) ": " (clip(&span.state.label, 100)) }
                        rect x=(x) y=(y + 1.0) width=(width) height=(ROW - 3.0) {}
                        text x=(x + 4.0) y=(y + 13.0) { (fitted(&span.state.label, width - 6.0)) }
                    }
                }
            }
        }
    }

    /// One path for each class. The commonest is first, so that it hides no other.
    fn outlines(self, y: f64, spans: &[Span], class: impl Fn(&Span) -> String) -> Vec<(String, String)> {
        let mut columns = BTreeMap::<String, Vec<(f64, f64)>>::new();
        for span in spans {
            let (from, to) = (self.x(span.from).floor(), self.x(span.to).ceil());
            let of_class = columns.entry(class(span)).or_default();
            match of_class.last_mut().filter(|last| (last.0..=last.1).contains(&from)) {
                Some(last) => last.1 = last.1.max(to),
                None => of_class.push((from, to)),
            }
        }
        let mut classes: Vec<_> = columns.into_iter().take(KEY.len()).collect();
        classes.sort_by_key(|(_, runs)| -(runs.iter().map(|(from, to)| to - from).sum::<f64>() as i64));
        let outline = |runs: Vec<(f64, f64)>| {
            let mut path = String::new();
            for (from, to) in runs {
                let _ = write!(path, "M{from} {}H{to}v{}H{from}", y + 1.0, ROW - 3.0);
            }
            path
        };
        classes.into_iter().map(|(class, runs)| (class, outline(runs))).collect()
    }

    fn markers(self, y: f64, member: &Member) -> Option<Markup> {
        let mut markers: Vec<_> = member.entries_of("marker").collect();
        markers.dedup_by_key(|(at, _)| (self.x(*at) / 8.0) as i64);
        markers.truncate(MOST_SPANS);
        let ends = markers.iter().skip(1).map(|(at, _)| self.x(*at)).chain([WIDTH]);
        markers.first().map(|_| html! {
            text x="12" y=(y + 13.0) { "markers" }
            @for ((at, marker), end) in markers.iter().zip(ends) {
                g.marker {
                    title { (time_of_day(*at)) ": " (clip(marker.text(Field::Text), 100)) }
                    path d=(format!("M{} {} l5 12 h-10 z", self.x(*at), y + 3.0)) {}
                    text x=(self.x(*at) + 8.0) y=(y + 13.0) { (fitted(marker.text(Field::Text), end - self.x(*at) - 14.0)) }
                }
            }
        })
    }
}

pub(super) fn members(report: &Report, disagreements: &[(String, Span)]) -> Markup {
    let axis = Axis(report.period);
    let mut rows = Vec::new();
    let y = |rows: &Vec<Markup>| rows.len() as f64 * ROW;
    if !disagreements.is_empty() {
        rows.push(axis.row(
            0.0,
            "members disagree",
            &disagreements.iter().map(|(_, span)| span.clone()).collect::<Vec<_>>(),
        ));
    }
    let mut undrawn = 0;
    for member in &report.members {
        let lanes = lanes::of(member);
        let room = (MOST_ROWS / report.members.len()).max(4).min(MOST_ROWS.saturating_sub(rows.len()));
        undrawn += lanes.len().saturating_sub(room);
        if room > 0 && (!lanes.is_empty() || member.is_a_client()) {
            rows.push(html! { text.member x="0" y=(y(&rows) + 15.0) { (fitted(report.name(member.who).short(), WIDTH / 2.0)) } });
            for (title, spans) in lanes.iter().take(room) {
                rows.push(axis.row(y(&rows), title, spans));
            }
            rows.extend(axis.markers(y(&rows), member));
        }
    }
    html! {
        (axis.figure("Timeline", y(&rows), &html! { @for row in &rows { (row) } }, &key(KEY)))
        (left_out(undrawn, 0, "rows are not drawn; their events are in the CSV file"))
    }
}

/// A column for each pixel, and then each outage just where it was.
fn spans_of(link: &Link, whole: Period) -> Vec<Span> {
    let state = |grade: Grade| State::new(grade.into(), grade.in_words());
    let mut lane = Lane::default();
    let width = whole.length() / (RIGHT - LEFT);
    for from in (0..(RIGHT - LEFT) as usize).map(|column| whole.from + column as f64 * width) {
        let grade = Grade::of(link.share_in(Period { from, to: from + width }));
        lane.change(from, whole.to, (grade != Grade::NotMeasured).then(|| state(grade)));
    }
    let outage =
        |period: Period| Span { from: period.from, to: period.to, state: State::new(Grade::Failed.into(), "outage") };
    let mut spans = lane.into_spans();
    for span in &mut spans {
        span.state.label.clear();
    }
    spans.extend(link.outages.iter().map(|it| outage(it.period)));
    spans
}

pub(super) fn delivery(report: &Report) -> Markup {
    if report.links.is_empty() {
        return remark("Not measured.");
    }
    let axis = Axis(report.period);
    let links = &report.links[..report.links.len().min(MOST_LINKS)];
    let body = html! {
        @for (index, link) in links.iter().enumerate() {
            @let y = index as f64 * ROW;
            rect.span.notmeasured x=(LEFT) y=(y + 9.0) width=(RIGHT - LEFT) height="1" {}
            (axis.row(y, &link.title(report), &spans_of(link, report.period)))
        }
    };
    html! {
        (axis.figure("Delivery over time", links.len() as f64 * ROW, &body, &key(grades())))
        (left_out(report.links.len(), MOST_LINKS, "directions did no worse"))
    }
}
