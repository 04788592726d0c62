//! Help, and lists to pick from.

use ratatui::{
    Frame,
    layout::{Constraint::Length, Rect},
    text::{Line, Span},
    widgets::Paragraph,
};

use super::inside;
use crate::tui::{
    app::App,
    bindings::{self, Binding},
    overlay::{Overlay, Picker},
    style,
};

const KEY: usize = 8;
const HELP_COLUMN: usize = 37;

/// Whether one takes the place of the view.
pub(super) fn is_open(app: &App) -> bool {
    matches!(app.overlay, Some(Overlay::Help | Overlay::Picker(_)))
}

fn centred(area: Rect, columns: usize, rows: usize) -> Rect {
    area.centered(Length(columns as u16 + 2), Length(rows as u16 + 2))
}

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &mut App) {
    match &app.overlay {
        Some(Overlay::Picker(picker)) => pick(frame, centred(area, 64, picker.choices.len().clamp(1, 30)), picker),
        _ => help(frame, area, app),
    }
}

fn help(frame: &mut Frame<'_>, area: Rect, app: &mut App) {
    let bindings: Vec<_> = bindings::in_force(app.tab, app.slide.is_some()).collect();
    let columns = (inside(area).0 / HELP_COLUMN).clamp(1, 2);
    let rows = bindings.len().div_ceil(columns);
    let entry = |binding: &&Binding| {
        let key = Span::styled(style::fit(&format!(" {}", binding.label), KEY), style::STRONG);
        [key, Span::raw(style::fit(binding.help, HELP_COLUMN - KEY))]
    };
    let lines: Vec<_> =
        (0..rows).map(|row| Line::from_iter(bindings.iter().skip(row).step_by(rows).flat_map(entry))).collect();

    let area = centred(area, columns * HELP_COLUMN, rows);
    let hidden = rows.saturating_sub(inside(area).1);
    app.scroll = app.scroll.min(hidden);
    let mode = if app.talk_key.has_releases() {
        " This terminal reports key release: talk while Space is down "
    } else {
        " No key release here: hold Space, or tap it to latch and again to stop "
    };
    let block = style::panel(if hidden > 0 { "Keys · ↑↓ for more" } else { "Keys" }).title_bottom(mode);
    frame.render_widget(Paragraph::new(lines).block(block).scroll((app.scroll as u16, 0)), area);
}

fn pick(frame: &mut Frame<'_>, area: Rect, picker: &Picker) {
    let (width, rows) = inside(area);
    let mut lines = Vec::new();
    for (index, (label, _)) in picker.choices.iter().enumerate().skip((picker.selected + 1).saturating_sub(rows)) {
        let is_selected = index == picker.selected && !picker.has_found_nothing();
        let text = style::fit(&format!(" {label}"), width);
        lines.push(Line::styled(text, if is_selected { style::SELECTED } else { style::PLAIN }));
    }
    let title = match picker.search() {
        "" => picker.title.into(),
        search => format!("{} · find: {search} · Esc closes", picker.title),
    };
    let block = style::panel(&title).title_bottom(format!(" {} ", picker.hint));
    frame.render_widget(Paragraph::new(lines).block(block), area);
}
