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
    bindings::{
        Binding, {self},
    },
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
    let mode = match app.talk_key.has_releases() {
        true => " This terminal reports key release: talk while Space is down ",
        false => " No key release here: hold Space, or tap it to latch and again to stop ",
    };
    let block = style::panel(if hidden > 0 { "Keys · ↑↓ for more" } else { "Keys" }).title_bottom(mode);
    frame.render_widget(Paragraph::new(lines).block(block).scroll((app.scroll as u16, 0)), area);
}

fn pick(frame: &mut Frame<'_>, area: Rect, picker: &Picker) {
    let (width, rows) = inside(area);
    let lines = picker.choices.iter().enumerate().skip((picker.selected + 1).saturating_sub(rows)).map(
        |(index, (label, _))| {
            Line::styled(
                style::fit(&format!(" {label}"), width),
                if index == picker.selected { style::SELECTED } else { style::PLAIN },
            )
        },
    );
    frame.render_widget(
        Paragraph::new(lines.collect::<Vec<_>>())
            .block(style::panel(picker.title).title_bottom(format!(" {} ", picker.hint))),
        area,
    );
}
