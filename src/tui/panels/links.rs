//! How well each member and we hear each other, and how long each press took.

use ratatui::{
    Frame,
    layout::{
        Constraint::{Fill, Length},
        Layout, Rect,
    },
    text::Line,
};

use super::{boxed, inside};
use crate::tui::{app::App, history::Link, style};

/// The figures' columns, without the name and the two sparklines.
const FIXED: usize = 59;
const SHORTEST_NAME: usize = 8;
/// TS 22.179 asks for the floor within this long.
const ACCESS_TARGET_MS: f32 = 300.0;

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &mut App) {
    let [top, bottom] = Layout::vertical([Fill(1), Length((area.height * 2 / 5).min(14))]).areas(area);
    draw_links(frame, top, app);
    draw_access_times(frame, bottom, app);
}

fn draw_links(frame: &mut Frame<'_>, area: Rect, app: &mut App) {
    let (width, rows) = inside(area);
    let spark = (width.saturating_sub(FIXED + SHORTEST_NAME) * 2 / 5).min(30);
    let name = width.saturating_sub(FIXED + 2 * spark).min(30);
    let heading = format!(
        " {:name$}{:>6}{:>7}{:>7} {:spark$}{:>7} {:spark$}{:>10}{:>8}{:>11}",
        "member", "heard", "loss", "left", "", "jitter", "", "clock", "rtt", "loses ours"
    );
    let heard = &app.snapshot.view.heard;
    app.scroll = app.scroll.min((heard.len() + 1).saturating_sub(rows));
    let unmeasured = Link::default();
    let members = heard.iter().skip(app.scroll).take(rows).map(|(user, member)| {
        let Link { latest, samples } = app.history.links.get(user).unwrap_or(&unmeasured);
        let figure = |value: Option<f32>, unit| value.map_or_else(|| "-".into(), |value| format!("{value:.1}{unit}"));
        Line::raw(format!(
            " {}{:>6}{:>7}{:>7} {}{:>7} {}{:>10}{:>8}{:>11}",
            style::fit(user.short(), name),
            style::ago(app.snapshot.now.since(member.heard)),
            figure(latest.loss_percent, "%"),
            figure(latest.loss_after_repair_percent, "%"),
            style::sparkline(samples.iter().filter_map(|sample| sample.loss_percent), spark, 20.0),
            figure(latest.jitter_ms, "ms"),
            style::sparkline(samples.iter().filter_map(|sample| sample.jitter_ms), spark, 20.0),
            latest.clock_offset_ms.map_or_else(|| "-".into(), clock),
            figure(latest.round_trip_ms, "ms"),
            figure(latest.their_loss_percent, "%"),
        ))
    });
    let mut lines = vec![Line::styled(heading, style::STRONG)];
    lines.extend(members);
    if heard.is_empty() {
        lines.push(Line::raw(" Nobody has been heard yet."));
    }
    boxed(frame, area, "Links", lines, 0);
}

fn draw_access_times(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let (width, _) = inside(area);
    let presses = &app.history.presses;
    let trend =
        style::sparkline(presses.iter().map(|press| press.ms as f32), width.saturating_sub(2), ACCESS_TARGET_MS);
    let lines = presses.iter().rev().map(|press| {
        let scope = style::clip(&press.scope.to_string(), 24);
        Line::raw(format!(" {}  {:>7.0} ms  {scope}  {}", style::time_of_day(press.utc), press.ms, press.note))
    });
    let first =
        Line::raw(if presses.is_empty() { " No press has won the floor yet.".into() } else { format!(" {trend}") });
    boxed(frame, area, "Access time: press to permission", [first].into_iter().chain(lines).collect(), 0);
}

fn clock(ahead_ms: f64) -> String {
    if ahead_ms.abs() < 10_000.0 { format!("{ahead_ms:+.0}ms") } else { format!("{:+.0}s", ahead_ms / 1000.0) }
}
