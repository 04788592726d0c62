//! The top and bottom lines.

use ratatui::{
    Frame,
    layout::Rect,
    text::{Line, Span},
};

use crate::{
    audio::PortStatus,
    tui::{
        app::{App, Tab},
        overlay::{Overlay, Purpose},
        style,
    },
};

fn port(label: &str, status: &PortStatus) -> Span<'static> {
    match status.fault {
        Some(_) => Span::styled(format!("  no {label}"), style::CAUTION),
        None if status.name.eq_ignore_ascii_case("none") => Span::styled(format!("  {label} off"), style::FAINT),
        None => Span::raw(format!("  {label} {}", style::meter(status.level, 4))),
    }
}

pub(super) fn header(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let snapshot = &app.snapshot;
    let right = Line::from(vec![
        Span::styled(if snapshot.view.strict { " STRICT" } else { "" }, style::STRONG),
        port("mic", &snapshot.audio.input),
        port("spk", &snapshot.audio.output),
        Span::raw(if app.talk_key.has_releases() { "  Space: hold" } else { "  Space: tap/hold" }),
        Span::raw(format!("  {}Z ", style::time_of_day(snapshot.utc))),
    ]);
    let title = if area.width >= 100 { " talkaround  " } else { " " };
    let room = usize::from(area.width).saturating_sub(right.width() + title.len() + 2);
    let name = style::clip(snapshot.view.me.short(), room.saturating_sub(snapshot.interface.len()).max(8));
    let left = Line::from(vec![
        Span::styled(title, style::FAINT),
        Span::styled(name, style::STRONG),
        Span::raw(format!("  {}", snapshot.interface)),
    ]);
    frame.render_widget(left, Rect { width: area.width.saturating_sub(right.width() as u16), ..area });
    frame.render_widget(right.right_aligned(), area);
}

pub(super) fn footer(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let line = match (&app.overlay, &app.flash) {
        (Some(Overlay::Typing(purpose, typed)), _) => {
            let prompt = match purpose {
                Purpose::Command => " command (Esc cancels): ",
                Purpose::Marker => " marker (Esc cancels): ",
                Purpose::Filter => " filter, -word excludes: ",
            };
            let hidden = (prompt.len() + typed.chars().count() + 1).saturating_sub(area.width.into());
            Line::from(vec![
                Span::styled(prompt, style::STRONG),
                Span::raw(typed.chars().skip(hidden).collect::<String>()),
                Span::styled(" ", style::SELECTED),
            ])
        }
        (_, Some((text, _))) => Line::styled(style::fit(&format!(" {text}"), area.width.into()), style::SELECTED),
        _ => hints(app.tab, area.width.into()),
    };
    frame.render_widget(line, area);
}

/// As many hints as fit, always ending with the way to the rest.
fn hints(tab: Tab, width: usize) -> Line<'static> {
    let wanted: &[(&str, &str)] = match tab {
        Tab::Call => &[
            ("Space", "talk"),
            ("e", "emergency"),
            ("i", "peril"),
            ("d", "downgrade"),
            ("a", "alert"),
            ("l", "leave"),
            ("p", "private"),
            ("r", "replay"),
            ("q", "quit"),
        ],
        Tab::Trace => {
            &[("↑↓", "scroll"), ("f", "freeze"), ("End", "live"), ("/", "filter"), ("Enter", "expand"), ("t", "marker")]
        }
        Tab::Machines | Tab::Links => {
            &[("↑↓", "scroll"), ("1-9", "group"), ("z", "impair"), ("t", "marker"), ("Space", "talk")]
        }
    };
    let next = Tab::ALL[(tab as usize + 1) % Tab::ALL.len()].to_string().to_lowercase();
    let hint =
        |key: &str, action: &str| [Span::styled(format!(" {key}"), style::STRONG), Span::raw(format!(" {action} "))];
    let last = Line::from_iter(hint("Tab", &next).into_iter().chain(hint("?", "help")));
    let mut room = width.saturating_sub(last.width());
    let fits = |spans: &[Span<'_>; 2]| {
        room.checked_sub(spans[0].width() + spans[1].width()).inspect(|left| room = *left).is_some()
    };
    wanted.iter().map(|(key, action)| hint(key, action)).take_while(fits).flatten().chain(last).collect()
}
