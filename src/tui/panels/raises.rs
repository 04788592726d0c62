//! Every live emergency and imminent peril: whose it is, where, and how old.

use std::cmp::Reverse;

use ratatui::{Frame, layout::Rect, text::Line};

use super::{boxed, call, inside};
use crate::{
    protocol::view::RaiseView,
    tui::{
        app::App,
        style,
        troubles::{Kind, Span},
    },
};

/// Room for the type, the age and the lapse. The rest is shared by the name and the call.
const FIXED_COLUMNS: usize = 37;
const WIDEST_NAME: usize = 24;

pub(super) fn age(app: &App, raise: &RaiseView) -> String {
    format!("{} ago", Span::of(raise, app.snapshot.now))
}

pub(super) fn lapse(app: &App, raise: &RaiseView) -> Option<String> {
    Some(format!("lapses in {}", style::minutes(raise.lapses_at?.since(app.snapshot.now))))
}

/// Each raise beside the name of its call, the most urgent first.
fn all(app: &App) -> Vec<(&str, &RaiseView)> {
    let view = &app.snapshot.view;
    let mut raises = Vec::new();
    for group in &view.groups {
        raises.extend(group.raises.iter().map(|raise| (group.id.short(), raise)));
    }
    for call in &view.private {
        raises.extend(call.raises.iter().map(|raise| ("private", raise)));
    }
    raises.sort_by_key(|(_, raise)| Reverse(raise.priority));
    raises
}

/// The panel's height, out of the room that it shares with the activity. It has none while the
/// call panel says all that it would.
pub(super) fn height(app: &App, available: u16) -> u16 {
    match all(app).len() {
        0 => 0,
        1 if call::raises_shown(app).len() == 1 => 0,
        count => available.min(count.saturating_add(2).try_into().unwrap_or(u16::MAX)),
    }
}

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let raises = all(app);
    let (width, rows) = inside(area);
    let mut lines: Vec<_> = raises.iter().map(|(place, raise)| line(app, place, raise, width)).collect();
    if lines.len() > rows && rows > 0 {
        let hidden = lines.split_off(rows - 1).len();
        lines.push(Line::styled(format!(" … and {hidden} more: v lists them all"), style::DANGER));
    }
    boxed(frame, area, &format!("Raised: {}", raises.len()), lines, 0);
}

pub(super) fn kind(raise: &RaiseView) -> &'static str {
    Kind::Raise(raise.priority).in_words()
}

fn line(app: &App, place: &str, raise: &RaiseView, width: usize) -> Line<'static> {
    let left = raise.lapses_at.map(|at| format!(" {} left", style::minutes(at.since(app.snapshot.now))));
    // A lapse that follows from an age in doubt is in doubt too.
    let times = age(app, raise) + &left.filter(|_| raise.is_age_certain).unwrap_or_default();
    let room = width.saturating_sub(FIXED_COLUMNS);
    let name_width = (room * 3 / 5).min(WIDEST_NAME);
    let name = style::fit(&style::clip_name(&app.name_of(&raise.stamp.user), name_width), name_width);
    let place = style::fit(place, (room * 2 / 5).min(WIDEST_NAME));
    let text = format!(" {:<11} {name} {place} {times:>20}", kind(raise));
    Line::styled(style::fit(&text, width), style::band(raise.priority))
}
