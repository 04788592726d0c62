//! What has happened, in plain words, newest last.

use ratatui::{
    Frame,
    layout::Rect,
    text::{Line, Span},
};

use super::{boxed, inside};
use crate::tui::{app::App, style};

const TIME: usize = 10;

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let (width, rows) = inside(area);
    let activity = &app.history.activity;
    let mut lines = Vec::new();
    for entry in activity.iter().skip(activity.len().saturating_sub(rows)) {
        // A warning ends with its cure, so it is wrapped rather than cut.
        for (index, text) in style::wrap(&entry.text, width.saturating_sub(TIME)).into_iter().enumerate() {
            let time = if index == 0 { format!(" {} ", style::time_of_day(entry.utc)) } else { " ".repeat(TIME) };
            lines.push(Line::from(vec![Span::styled(time, style::FAINT), Span::styled(text, entry.style)]));
        }
    }
    let skip = lines.len().saturating_sub(rows);
    boxed(frame, area, "Activity", lines, skip);
}
