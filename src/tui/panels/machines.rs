//! Each state machine's state and stored values, and its timers counting down.

use ratatui::{
    Frame,
    layout::{Constraint::Fill, Layout, Rect},
    text::{Line, Span},
    widgets::Paragraph,
};

use super::raises;
use crate::{
    protocol::view::MachineView,
    tui::{app::App, style},
};

const COLUMN: u16 = 39;
const LABEL: usize = 18;

fn in_words(state: &str) -> &'static str {
    match state {
        "S1" | "B1" | "P0" => "idle",
        "S2" => "probing",
        "S3" | "B2" | "P4" => "in the call",
        "S4" | "S5" | "B3" => "asking you",
        "S6" | "B4" => "ignoring the call",
        "S7" => "left while probing",
        "T0" | "Q0" => "not established",
        "T1" | "Q2" => "emergency",
        "T2" | "Q1" => "basic",
        "T3" => "imminent peril",
        "E1" => "your alert is off",
        "E2" => "your alert is on",
        "P1" => "just ended",
        "P2" => "calling",
        "P3" => "releasing",
        "P5" => "incoming",
        _ => "",
    }
}

fn lines(machine: &MachineView, app: &App) -> Vec<Line<'static>> {
    let heading =
        Line::styled(format!(" {}: {} {}", machine.name, machine.state, in_words(machine.state)), style::STRONG);
    let values = machine.values.iter().map(|(name, value)| {
        Line::from(vec![Span::styled(format!("   {name:<LABEL$}"), style::FAINT), Span::raw(value.clone())])
    });
    let timers = machine.timers.iter().map(|(name, expiry)| {
        Line::styled(format!("   {name:<LABEL$}{:.1} s", expiry.since(app.snapshot.now).as_secs_f32()), style::GOOD)
    });
    let mut lines: Vec<_> = [heading].into_iter().chain(values).chain(timers).collect();
    if machine.name == "raises" {
        lines.extend(app.snapshot.view.group().raises.iter().map(|raise| {
            let name = style::fit(&app.name_of(&raise.stamp.user), 12);
            Line::styled(format!("   {:<11} {name} {}", raises::kind(raise), raises::age(app, raise)), style::DANGER)
        }));
    }
    lines
}

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &mut App) {
    let block = style::panel(&format!("Machines of {}", style::clip(app.snapshot.view.group().id.short(), 30)));
    let inner = block.inner(area);
    frame.render_widget(block, area);
    let mut columns = vec![Vec::new(); (inner.width / COLUMN).max(1).into()];
    // Dealt out in turn, so that a machine keeps its place as its timers come and go.
    for (machine, column) in app.snapshot.view.machines.iter().zip((0..columns.len()).cycle()) {
        columns[column].extend(lines(machine, app));
    }
    app.scroll = app.scroll.min(columns.iter().map(Vec::len).max().unwrap_or(0).saturating_sub(inner.height.into()));
    for (area, column) in Layout::horizontal(vec![Fill(1); columns.len()]).split(inner).iter().zip(columns) {
        frame.render_widget(Paragraph::new(column).scroll((app.scroll as u16, 0)), *area);
    }
}
