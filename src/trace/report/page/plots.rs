//! Figures against time, a dot for each.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt::Write,
};

use maud::{Markup, html};

use super::{
    MOST_SERIES, key, left_out, remark,
    timeline::{Axis, LEFT, RIGHT},
};
use crate::trace::report::{
    Report, Who,
    entry::{Field, Name},
};

const HEIGHT: f64 = 130.0;

/// Dots nearer than this are one.
const GRAIN: f64 = 3.0;

/// The times and values of one person's figures, or of what they measured of another.
type Series<'a> = BTreeMap<(Who, Option<&'a Name>), Vec<(f64, f64)>>;

struct Scale {
    unit: &'static str,
    bottom: f64,
    /// It reaches at least this.
    top: f64,
}

fn logged<'a>(report: &'a Report, kind: &'static str, field: Field) -> Series<'a> {
    let mut series = Series::new();
    for member in &report.members {
        for (at, entry) in member.entries_of(kind) {
            if let Some(value) = entry.number(field) {
                series.entry((member.who, entry.name(Field::User))).or_default().push((at, value));
            }
        }
    }
    series
}

pub(super) fn access(report: &Report) -> Markup {
    let mut series = Series::new();
    for press in report.presses.iter().filter(|press| press.was_heard() != Some(false)) {
        if let Some(access) = press.access.filter(|access| !access.was_queued) {
            series.entry((press.by, None)).or_default().push((press.pressed_at(), access.ms));
        }
    }
    plot(report, "Access time", series, &Scale { unit: "ms", bottom: 0.0, top: 300.0 })
}

pub(super) fn jitter(report: &Report) -> Markup {
    plot(report, "Jitter", logged(report, "link", Field::JitterMs), &Scale { unit: "ms", bottom: 0.0, top: 10.0 })
}

pub(super) fn wifi(report: &Report) -> Markup {
    plot(report, "Wi-Fi signal", logged(report, "wifi", Field::Dbm), &Scale { unit: "dBm", bottom: -100.0, top: -20.0 })
}

fn plot(report: &Report, title: &str, series: Series<'_>, scale: &Scale) -> Markup {
    let highest = |points: &[(f64, f64)]| points.iter().map(|(_, value)| *value).fold(scale.top, f64::max);
    let all = series.len();
    let mut series: Vec<_> = series.into_iter().collect();
    series.sort_by_cached_key(|(_, points)| -(highest(points) as i64).max(-i64::MAX));
    series.truncate(MOST_SERIES);
    let Some(highest) = series.first().map(|(_, points)| highest(points)) else { return remark("Not measured.") };
    let magnitude = 10_f64.powf(highest.abs().max(1.0).log10().floor());
    let top = (highest / magnitude).ceil() * magnitude;

    let axis = Axis(report.period);
    let y = |value: f64| {
        (HEIGHT - (HEIGHT - 10.0) * ((value - scale.bottom) / (top - scale.bottom)).clamp(0.0, 1.0)).round()
    };
    let dots = |points: &[(f64, f64)]| {
        let mut taken = BTreeSet::new();
        let mut path = String::new();
        for (x, y) in points.iter().map(|&(at, value)| (axis.x(at).round(), y(value))) {
            if taken.insert(((x / GRAIN) as i64, (y / GRAIN) as i64)) {
                let _ = write!(path, "M{x} {y}h0");
            }
        }
        path
    };
    let body = html! {
        @for value in [scale.bottom, scale.bottom.midpoint(top), top] {
            line.grid x1=(LEFT) x2=(RIGHT) y1=(y(value)) y2=(y(value)) {}
            text.axis x=(LEFT - 8.0) y=(y(value) + 4.0) text-anchor="end" { (value) " " (scale.unit) }
        }
        @for (index, (_, points)) in series.iter().enumerate() { path class=(format!("dots s{index}")) d=(dots(points)) {} }
    };
    let name = |(who, other): (Who, Option<&Name>)| match other {
        Some(other) => format!("{other} → {}", report.name(who)),
        None => report.name(who).to_string(),
    };
    let key = key(series.iter().enumerate().map(|(index, (whose, _))| (format!("s{index}"), name(*whose))));
    html! { (axis.figure(title, HEIGHT + 4.0, &body, &key)) (left_out(all, MOST_SERIES, "series are in the CSV file")) }
}
