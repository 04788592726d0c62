//! Help, and lists to pick from.

use ratatui::{
    Frame,
    layout::{Constraint::Length, Rect},
    text::{Line, Span},
    widgets::{Clear, Paragraph},
};

use super::{boxed, inside};
use crate::tui::{
    app::App,
    overlay::{Overlay, Picker},
    style,
};

const KEYS: [[(&str, &str); 2]; 13] = [
    [("Space", "talk; or hold the mouse"), ("↑↓ j k 1-9", "select a group")],
    [("c", "start or join a call"), ("m", "mute the group")],
    [("e", "emergency; again renews"), ("r", "replay; again for earlier")],
    [("i", "imminent peril, likewise"), ("+ -", "volume")],
    [("d", "end your raise, or others'"), ("s", "network and sound devices")],
    [("a", "raise your alert"), ("Tab", "trace, machines, links")],
    [("A", "cancel your alert"), ("t", "type a marker for the log")],
    [("x", "silence others' alerts"), ("z", "impair the link")],
    [("l", "leave or hang up"), ("o", "go out of range, or back")],
    [("y n", "answer, decline"), (":", "type any headless command")],
    [("b", "broadcast"), ("?", "this help")],
    [("p", "private call"), ("Esc", "close")],
    [("w", "leave the floor queue"), ("q Ctrl-C", "quit")],
];

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &App) {
    // The first row stays clear, so that nothing here can hide a live microphone.
    let below = Rect { y: area.y + 1, height: area.height.saturating_sub(1), ..area }.intersection(area);
    let mut open = |width: usize, height: usize| {
        let inner = below.centered(Length(width as u16 + 2), Length(height as u16 + 2));
        frame.render_widget(Clear, area);
        super::call::strip(frame, Rect { height: area.height.min(1), ..area }, app);
        inner
    };
    match &app.overlay {
        Some(Overlay::Help) => {
            let area = open(74, KEYS.len() + 2);
            help(frame, area, app);
        }
        Some(Overlay::Picker(picker)) => {
            let area = open(64, picker.choices.len().clamp(1, 30));
            pick(frame, area, picker);
        }
        _ => {}
    }
}

fn help(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let row = |[(left_key, left), (right_key, right)]: [(&str, &str); 2]| {
        let key = |text: String| Span::styled(text, style::STRONG);
        Line::from(vec![
            key(format!(" {left_key:<7}")),
            Span::raw(format!("{left:<27}")),
            key(format!("{right_key:<12}")),
            Span::raw(right.to_owned()),
        ])
    };
    let mode = match app.talk_key.has_releases() {
        true => " This terminal reports key release: talk for as long as Space is down.",
        false => " No key release here: hold Space, or tap it to latch and again to stop.",
    };
    boxed(frame, area, "Keys", KEYS.into_iter().map(row).chain([Line::default(), Line::raw(mode)]).collect(), 0);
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
