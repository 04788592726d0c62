//! The top and bottom lines.

use ratatui::{
    Frame,
    layout::Rect,
    text::{Line, Span},
};
use unicode_width::UnicodeWidthStr;

use crate::{
    audio::PortStatus,
    engine::Snapshot,
    tui::{
        app::{App, Tab},
        bindings::{self, Action, label_of},
        overlay::{Overlay, Prompt, Purpose},
        style,
    },
    vocabulary::RegistrationState,
};

fn port(label: &str, status: &PortStatus) -> Span<'static> {
    match status.fault {
        Some(_) => Span::styled(format!("  no {label}"), style::CAUTION),
        None if status.name.eq_ignore_ascii_case("none") => Span::styled(format!("  {label} off"), style::FAINT),
        None => Span::raw(format!("  {label} {}", style::meter(status.level, 4))),
    }
}

/// A client with no server has only one mode, and no need to be told which.
fn mode(snapshot: &Snapshot) -> Span<'static> {
    match &snapshot.view.server {
        Some(server) if server.registration == RegistrationState::Registered => {
            Span::styled("  ON-NETWORK", style::GOOD)
        }
        Some(_) => Span::styled("  ON-NETWORK?", style::CAUTION),
        None if snapshot.radio.has_server => Span::styled("  OFF-NETWORK", style::STRONG),
        None => Span::raw(""),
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
    let mode = mode(snapshot);
    let place = snapshot
        .view
        .server
        .as_ref()
        .map_or(snapshot.radio.interface.as_str(), |server| server.place.as_deref().unwrap_or_default());
    let room = usize::from(area.width).saturating_sub(right.width() + title.len() + mode.width() + 2);
    let name = style::clip(snapshot.view.me.short(), room.saturating_sub(place.len()).max(8));
    let left = Line::from(vec![
        Span::styled(title, style::FAINT),
        Span::styled(name, style::STRONG),
        mode,
        Span::raw(format!("  {place}")),
    ]);
    frame.render_widget(left, Rect { width: area.width.saturating_sub(right.width() as u16), ..area });
    frame.render_widget(right.right_aligned(), area);
}

pub(super) fn footer(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let width = area.width.into();
    let line = match (&app.overlay, &app.question, &app.flash) {
        (Some(Overlay::Prompt(prompt)), ..) => typing(prompt, width),
        (_, Some(question), _) => {
            let text = format!(" {}  y yes, n no", style::clip(&question.text, width.saturating_sub(14)));
            Line::styled(style::fit(&text, width), style::CAUTION_BAND.patch(style::STRONG))
        }
        (.., Some((text, _))) => Line::styled(style::fit(&format!(" {text}"), width), style::SELECTED),
        _ => hints(app.tab, width),
    };
    frame.render_widget(line, area);
}

pub(in crate::tui) fn typing(prompt: &Prompt, width: usize) -> Line<'static> {
    let label = match prompt.purpose {
        Purpose::Command => " command (Esc cancels): ",
        Purpose::Marker => " marker (Esc cancels): ",
        Purpose::Filter => " filter, -word excludes: ",
        Purpose::Save => " save as NAME.jsonl, NAME.pcap, or Enter for both: ",
    };
    let mut shown = prompt.line();
    while !shown.is_empty() && label.len() + shown.width() >= width {
        shown = &shown[shown.ceil_char_boundary(1)..];
    }
    Line::from(vec![
        Span::styled(label, style::STRONG),
        Span::raw(shown.to_owned()),
        Span::styled(" ", style::SELECTED),
    ])
}

/// As many hints as fit, the view's own first, always ending with the way to the rest.
fn hints(tab: Tab, width: usize) -> Line<'static> {
    let mut wanted: Vec<_> = match tab {
        Tab::Call | Tab::Machines | Tab::Links | Tab::Oddities => Vec::new(),
        Tab::Trace => vec![(label_of(Action::Filter), "filter"), (label_of(Action::Save), "save")],
        Tab::Alerts => vec![(label_of(Action::Respond), "respond"), (label_of(Action::Silence), "silence")],
    };
    let rows = bindings::in_force(tab, false).filter(|binding| !binding.hint.is_empty());
    wanted.extend(rows.map(|binding| (binding.label, binding.hint)));

    let hint =
        |key: &str, action: &str| [Span::styled(format!(" {key}"), style::STRONG), Span::raw(format!(" {action} "))];
    let next = tab.after(1).to_string().to_lowercase();
    let last = [hint(label_of(Action::ChangeView(1)), &next), hint(label_of(Action::Help), "help")].concat();
    let room = width.saturating_sub(last.iter().map(Span::width).sum());
    let mut line = Line::default();
    for (key, action) in wanted {
        let spans = hint(key, action);
        if line.width() + spans[0].width() + spans[1].width() > room {
            break;
        }
        line.extend(spans);
    }
    line.extend(last);
    line
}
