//! The groups, and who has been heard.

use std::cmp::Reverse;

use ratatui::{
    Frame,
    layout::{
        Constraint::{Fill, Length},
        Layout, Rect,
    },
    text::{Line, Span},
    widgets::Paragraph,
};

use super::{boxed, inside};
use crate::{
    protocol::{Moment, view::GroupView},
    tui::{app::App, style},
    vocabulary::{BroadcastState, CallState, Priority},
    wire::UserId,
};

/// Before the name of a group that we have a key for.
const PROTECTED: char = '◆';

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let view = &app.snapshot.view;
    let groups_height = (view.groups.len() as u16 + 2).min(area.height * 2 / 3);
    let [top, bottom] = Layout::vertical([Length(groups_height), Fill(1)]).areas(area);
    let (width, rows) = inside(top);
    let groups =
        view.groups.iter().enumerate().map(|(index, group)| group_line(index, group, index == view.selected, width));
    let has_keys = view.groups.iter().any(|group| group.is_protected);
    let title = if has_keys { format!("Groups {PROTECTED} protected") } else { "Groups".into() };
    boxed(frame, top, &title, groups.collect(), (view.selected + 1).saturating_sub(rows));
    draw_heard(frame, bottom, app);
}

fn draw_heard(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let (width, rows) = inside(area);
    // By the minute, so that rows do not change places at every packet.
    let minute = |moment: Moment| moment.0.as_secs() / 60;
    let is_recent = |heard| minute(heard) + 1 >= minute(app.snapshot.now);
    let mut heard: Vec<_> = app.snapshot.view.heard.iter().collect();
    heard.sort_by_key(|(_, member)| Reverse(is_recent(member.heard)));

    let lines: Vec<_> =
        heard.iter().take(rows).map(|(user, member)| member_line(app, user, member.heard, width)).collect();
    let block = style::panel("Heard").title_top(Line::raw(" loss ").right_aligned());
    frame.render_widget(Paragraph::new(lines).block(block), area);
}

fn member_line(app: &App, user: &UserId, heard: Moment, width: usize) -> Line<'static> {
    let mut alerters = app.snapshot.view.groups.iter().flat_map(|group| &group.alerters);
    let state = if alerters.any(|alerter| alerter.user == *user) {
        Span::styled(" ALERT", style::DANGER)
    } else {
        let loss = app.history.links.get(user).and_then(|link| link.latest.loss_percent);
        Span::raw(loss.map(|loss| format!("{loss:>5.0}%")).unwrap_or_default())
    };
    let name = style::fit(user.short(), width.saturating_sub(14));
    let age = style::ago(app.snapshot.now.since(heard));
    Line::from(vec![Span::raw(format!(" {name}{age:>7}")), state])
}

fn group_line(index: usize, group: &GroupView, selected: bool, width: usize) -> Line<'static> {
    let (state, state_style) = match (group.priority(), group.state) {
        (Priority::Emergency, _) => ("EMERGENCY", style::DANGER_BAND),
        (Priority::ImminentPeril, _) => ("PERIL", style::CAUTION_BAND),
        _ if !group.alerters.is_empty() || group.own_alert.is_some() => ("ALERT", style::DANGER),
        _ if group.muted => ("muted", style::CAUTION),
        _ if group.broadcast.state == BroadcastState::InCall => ("broadcast", style::PLAIN),
        (_, CallState::InCall) => ("basic", style::PLAIN),
        (_, CallState::Probing) => ("calling", style::PLAIN),
        (_, CallState::Asking | CallState::AskingToConfirm) => ("incoming", style::STRONG),
        (_, CallState::Ignoring) => ("left", style::FAINT),
        (_, CallState::Idle | CallState::LeftProbing) => ("idle", style::FAINT),
    };
    let talking = group.floor.iter().chain(&group.broadcast.floor).any(|floor| floor.talker.is_some());
    let digit = if index < 9 { (index + 1).to_string() } else { " ".into() };
    let name = format!(
        "{}{digit}{}{} ",
        if selected { '▶' } else { ' ' },
        if group.is_protected { PROTECTED } else { ' ' },
        style::fit(group.id.short(), width.saturating_sub(15))
    );
    Line::from(vec![
        Span::styled(name, if selected { style::STRONG } else { style::PLAIN }),
        Span::styled(state, state_style),
        Span::styled(format!("{:>1$}", if talking { "●" } else { "" }, 11 - state.len()), style::GOOD),
    ])
}
