//! What each other radio does wrong, with the clause and the first example.

use std::time::UNIX_EPOCH;

use ratatui::{Frame, layout::Rect, style::Style, text::Line};

use super::{boxed, inside};
use crate::{
    inspection::Finding,
    tui::{app::App, style},
};

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &mut App) {
    let (width, rows) = inside(area);
    let mut lines = Vec::new();
    let mut add = |indent: usize, text: &str, style: Style| {
        let wrapped = style::wrap(text, width.saturating_sub(indent + 1).max(1));
        lines.extend(wrapped.into_iter().map(|row| Line::styled(format!("{:indent$}{row}", ""), style)));
    };
    for (address, dossier) in &app.snapshot.radio.oddities {
        add(1, &dossier.title(*address), style::STRONG);
        for Finding { rule, count, example, utc, .. } in &dossier.findings {
            add(3, &format!("{} ({})", rule.complaint(), rule.clause()), style::PLAIN);
            add(5, &format!("{count}×, first at {}: {example}", style::time_of_day(UNIX_EPOCH + *utc)), style::FAINT);
        }
    }
    if app.snapshot.radio.oddities.is_empty() {
        add(1, "Nothing odd has been seen in any other radio's traffic.", style::PLAIN);
    }
    app.scroll = app.scroll.min(lines.len().saturating_sub(rows));
    let title =
        if lines.len() > rows { "What other radios do wrong · ↑↓ scroll" } else { "What other radios do wrong" };
    boxed(frame, area, title, lines, app.scroll);
}
