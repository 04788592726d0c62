//! The list of every alert and raise, and all that is known of the selected one.

use ratatui::{
    Frame,
    layout::{
        Constraint::{Fill, Length},
        Layout, Rect,
    },
    style::Style,
    text::Line,
    widgets::{Block, Borders, Paragraph},
};

use super::boxed;
use crate::{
    protocol::view::GroupView,
    tui::{
        app::App,
        solitude::LATELY,
        style,
        troubles::{self, Kind, Trouble},
    },
    vocabulary::Scope,
    wire::UserId,
};

/// The type, the age, the way and the count of radios, with the gaps between all columns.
const FIXED_COLUMNS: usize = 50;
/// With the line above them.
const DETAIL_ROWS: u16 = 4;

/// A user, and the organisation that their alert names.
pub(super) fn who(app: &App, trouble: &Trouble<'_>) -> String {
    let name = app.name_of(trouble.user);
    match trouble.alerter.map(|alerter| style::clip(&alerter.organization, 22)) {
        Some(organization) if !organization.is_empty() => format!("{name} ({organization})"),
        _ => name,
    }
}

/// Someone who said that they were coming may since have gone quiet.
fn responder(app: &App, user: &UserId) -> String {
    let member = app.snapshot.view.heard.iter().find(|(each, _)| each == user);
    match member.map(|(_, member)| app.snapshot.now.since(member.heard)) {
        Some(silence) if silence > LATELY => format!("{} (heard {} ago)", app.name_of(user), style::minutes(silence)),
        _ => app.name_of(user),
    }
}

/// Such as "COMING: bob", if anyone is.
pub(super) fn coming(app: &App, trouble: &Trouble<'_>) -> Option<String> {
    let names: Vec<_> = trouble.responders.iter().map(|user| responder(app, user)).collect();
    match names.as_slice() {
        [] => None,
        [first, _, _, ..] => Some(format!("COMING: {first} and {} more", names.len() - 1)),
        _ => Some(format!("COMING: {}", names.join(", "))),
    }
}

/// Whose radios have it, the latest first. A radio answers by itself, so no person is implied.
pub(super) fn reached(app: &App, trouble: &Trouble<'_>) -> String {
    let view = &app.snapshot.view;
    if view.server.as_ref().is_some_and(|server| server.is_lost) {
        return "The server is LOST".into();
    }
    if view.server.is_some() {
        let is_unsent = |group: &GroupView| Some(&group.id) == trouble.place.group() && !group.has_server_own_alert;
        let is_unsent = *trouble.user == view.me && trouble.kind == Kind::Alert && view.groups.iter().any(is_unsent);
        return if is_unsent { "The server does NOT have it" } else { "The server has it" }.into();
    }
    let is_brief = trouble.reached_count < 3;
    let mut radios = Vec::new();
    for &(user, at) in trouble.reached.iter().rev() {
        let whose = match (*user == app.snapshot.view.me, is_brief && radios.is_empty()) {
            (true, true) => "your radio".into(),
            (true, false) => "yours".into(),
            (false, true) => format!("{}'s radio", app.name_of(user)),
            (false, false) => format!("{}'s", app.name_of(user)),
        };
        let when = at.map(|at| format!(" {} ago", style::minutes(app.snapshot.now.since(at)))).unwrap_or_default();
        radios.push(whose + &when);
    }
    match trouble.reached_count {
        0 => "It has reached NO radio that we know of".into(),
        _ if is_brief => format!("Reached {}", radios.join(", ")),
        count => format!("Reached {count} radios: {}", radios.join(", ")),
    }
}

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let all = troubles::all(&app.snapshot);
    let selected = troubles::position(&all, app.selected_trouble.as_ref());
    let Some(chosen) = all.get(selected) else {
        return boxed(frame, area, "Alerts and raises", vec![Line::raw(" Nobody is in trouble.")], 0);
    };
    let lost = match all.iter().filter(|trouble| trouble.kind == Kind::Lost).count() {
        0 => String::new(),
        count => format!(" · {count} CONTACT LOST"),
    };
    let block = style::panel(&format!("Alerts and raises · {} of {}{lost}", selected + 1, all.len()));
    let inner = block.inner(area);
    frame.render_widget(block, area);
    let detail_rows = match inner.height {
        24.. => DETAIL_ROWS * 2,
        8.. => DETAIL_ROWS,
        _ => 0,
    };
    let [list, detail] = Layout::vertical([Fill(1), Length(detail_rows)]).areas(inner);

    let table = Table::new(list.width.into());
    let rows = usize::from(list.height).saturating_sub(1);
    let first = (selected + rows / 2 + 1).min(all.len()).saturating_sub(rows);
    let mut lines = vec![Line::styled(
        table.row(' ', ["", "who", "group", "how long", "where", "radios", "coming"]),
        style::STRONG,
    )];
    for (index, trouble) in all.iter().enumerate().skip(first).take(rows) {
        lines.push(table.line(app, trouble, index == selected));
    }
    frame.render_widget(Paragraph::new(lines), list);
    let divider = Block::new().borders(Borders::TOP).title(format!(" {} ", who(app, chosen)));
    frame.render_widget(Paragraph::new(details(app, chosen, detail)).block(divider), detail);
}

/// The widths of the columns.
struct Table([usize; 7]);

impl Table {
    fn new(width: usize) -> Self {
        let room = width.saturating_sub(FIXED_COLUMNS);
        let name = (room * 2 / 5).min(28);
        let group = (room / 4).min(20);
        Self([11, name, group, 14, 11, 6, room - name - group])
    }

    fn row(&self, pointer: char, cells: [&str; 7]) -> String {
        let cells: Vec<_> = cells.iter().zip(self.0).map(|(cell, width)| style::fit(cell, width)).collect();
        format!("{pointer}{} ", cells.join(" "))
    }

    fn line(&self, app: &App, trouble: &Trouble<'_>, is_selected: bool) -> Line<'static> {
        let group = match &trouble.place {
            Scope::Group(group) | Scope::Broadcast(group) => group.short(),
            Scope::Private(_) => "private",
        };
        let way = trouble.way_from(app.snapshot.view.location.as_ref()).unwrap_or_else(|| "-".into());
        let way = if trouble.location_age.is_some() { way + "?" } else { way };
        let coming: Vec<_> = trouble.responders.iter().map(|user| app.name_of(user)).collect();
        let text = self.row(
            if is_selected { '▶' } else { ' ' },
            [
                trouble.kind.in_words(),
                &style::clip_name(&app.name_of(trouble.user), self.0[1]),
                group,
                &trouble.age.to_string(),
                &way,
                &trouble.reached_count.to_string(),
                &if coming.is_empty() { "-".into() } else { coming.join(", ") },
            ],
        );
        Line::styled(text, if is_selected { style::SELECTED.patch(style::STRONG) } else { emphasis(trouble) })
    }
}

/// What nobody has taken up stands out.
fn emphasis(trouble: &Trouble<'_>) -> Style {
    match trouble.kind {
        Kind::Lost => style::DANGER_BAND,
        Kind::Alert if !trouble.responders.is_empty() => style::PLAIN,
        Kind::Alert | Kind::Raise(_) => style::DANGER,
    }
}

fn details(app: &App, trouble: &Trouble<'_>, area: Rect) -> Vec<Line<'static>> {
    let now = app.snapshot.now;
    let here = app.snapshot.view.location.as_ref();
    let state = match (trouble.alerter, trouble.lapses_at) {
        (Some(alerter), _) if alerter.is_lost() => {
            Some(format!("CONTACT LOST: last heard {} ago", style::minutes(now.since(alerter.last_heard))))
        }
        (Some(alerter), _) => Some(format!("Last heard {} ago", style::minutes(now.since(alerter.last_heard)))),
        (_, Some(lapse)) => Some(format!("Lapses in {}", style::minutes(lapse.since(now)))),
        _ => None,
    };
    let coming = coming(app, trouble)
        .or_else(|| (!matches!(trouble.kind, Kind::Raise(_))).then(|| "Nobody has said that they are coming".into()));
    let at = trouble.location.map(|there| format!("At {}{}", there.in_words(), trouble.doubt())).unwrap_or_default();
    let position = match (trouble.location, here) {
        (None, _) => "No position given".into(),
        (Some(_), None) => format!("{at}; set `location` for distance and bearing"),
        (Some(there), Some(here)) => match here.course_to(there).zip(trouble.way_from(Some(here))) {
            Some((course, way)) => {
                format!("{at}: {way}, bearing {:03.0}°", course.bearing.round() % 360.0)
            }
            None => at,
        },
    };
    let width = usize::from(area.width).saturating_sub(1);
    let mut lines = vec![Vec::from_iter(state.into_iter().chain(coming)).join(" · "), position];
    let reached = reached(app, trouble);
    lines.extend(if area.height > DETAIL_ROWS { style::wrap(&reached, width) } else { vec![reached] });
    lines.iter().map(|text| Line::raw(format!(" {}", style::clip(text, width)))).collect()
}
