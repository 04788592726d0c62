//! What has happened, in plain words, newest last.

use ratatui::{
    Frame,
    layout::Rect,
    text::{Line, Span},
};
use unicode_width::UnicodeWidthStr;

use super::{boxed, inside};
use crate::tui::{app::App, style};

const TIME: usize = 10;

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let ((width, rows), activity) = (inside(area), &app.history.activity);
    let mut lines = Vec::new();
    for entry in activity.iter().skip(activity.len().saturating_sub(rows)) {
        for (index, text) in wrap(&entry.text, width.saturating_sub(TIME)).into_iter().enumerate() {
            let time = if index == 0 { format!(" {} ", style::time_of_day(entry.utc)) } else { " ".repeat(TIME) };
            lines.push(Line::from(vec![Span::styled(time, style::FAINT), Span::styled(text, entry.style)]));
        }
    }
    let skip = lines.len().saturating_sub(rows);
    boxed(frame, area, "Activity", lines, skip);
}

/// A warning ends with its cure, so it is wrapped rather than cut.
fn wrap(text: &str, width: usize) -> Vec<String> {
    text.split(' ').fold(Vec::new(), |mut lines: Vec<String>, word| {
        match lines.last_mut().filter(|line| line.width() + word.width() < width) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(word.into()),
        }
        lines
    })
}
