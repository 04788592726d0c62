//! The groups, and who has been heard.

use std::cmp::Reverse;

use ratatui::{
    Frame,
    layout::{
        Constraint::{Fill, Length},
        Layout, Rect,
    },
    text::{Line, Span},
};

use super::{boxed, inside};
use crate::{
    protocol::view::GroupView,
    tui::{app::App, style},
    vocabulary::{BroadcastState, CallState, Priority},
};

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let view = &app.snapshot.view;
    let [top, bottom] =
        Layout::vertical([Length((view.groups.len() as u16 + 2).min(area.height * 2 / 3)), Fill(1)]).areas(area);
    let (width, rows) = inside(top);
    let groups =
        view.groups.iter().enumerate().map(|(index, group)| group_line(index, group, index == view.selected, width));
    boxed(frame, top, "Groups", groups.collect(), (view.selected + 1).saturating_sub(rows));

    let mut heard: Vec<_> = view.heard.iter().collect();
    let alerting = |user: &crate::wire::UserId| {
        view.groups.iter().flat_map(|group| &group.alerters).any(|alerter| alerter.user == *user)
    };
    // By the minute, so that rows do not change places at every packet.
    heard.sort_by_key(|(_, member)| Reverse(member.heard.0.as_secs() / 60 + 1 >= app.snapshot.now.0.as_secs() / 60));
    let lines = heard.into_iter().take(inside(bottom).1).map(|(user, member)| {
        let loss = app.history.links.get(user).and_then(|link| link.latest.loss_percent);
        let state = match loss {
            _ if alerting(user) => Span::styled(" ALERT", style::DANGER),
            Some(loss) => Span::raw(format!("{loss:>5.0}%")),
            None => Span::raw(""),
        };
        let age = style::ago(app.snapshot.now.since(member.heard));
        Line::from(vec![Span::raw(format!(" {}{age:>7}", style::fit(user.short(), width.saturating_sub(14)))), state])
    });
    frame.render_widget(
        ratatui::widgets::Paragraph::new(lines.collect::<Vec<_>>())
            .block(style::panel("Heard").title_top(Line::raw(" loss ").right_aligned())),
        bottom,
    );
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
        "{}{digit} {} ",
        if selected { '▶' } else { ' ' },
        style::fit(group.id.short(), width.saturating_sub(15))
    );
    Line::from(vec![
        Span::styled(name, if selected { style::STRONG } else { style::PLAIN }),
        Span::styled(state, state_style),
        Span::styled(format!("{:>1$}", if talking { "●" } else { "" }, 11 - state.len()), style::GOOD),
    ])
}
