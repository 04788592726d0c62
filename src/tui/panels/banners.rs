//! What must be seen whichever view is open, most urgent first.

use std::collections::BTreeSet;

use ratatui::text::Line;

use super::{alerts, walk};
use crate::{
    protocol::view::{GroupView, PrivateView, ServerView, Unconfirmed},
    radio::Mismatch,
    tui::{
        app::{App, Tab},
        style,
        troubles::{self, Kind, Trouble},
    },
    vocabulary::{BroadcastState, CallState, Priority, RegistrationState, Scope},
};

/// At most `most` lines about others, and then those about our own state, which are never left out.
/// `has_alarm` is whether the alarm is already showing the foremost alert.
pub(super) fn lines(app: &App, has_alarm: bool, most: usize) -> Vec<Line<'static>> {
    let view = &app.snapshot.view;
    let mut lines = Vec::new();
    if !has_alarm && app.tab != Tab::Alerts {
        lines.extend(troubles::foremost(&app.snapshot).map(|trouble| alert(app, &trouble)));
    }
    lines.extend(lost_contacts(app));
    lines.extend(view.private.iter().filter(|call| call.ringing).map(|call| ringing(app, call)));
    lines.extend(view.groups.iter().enumerate().filter_map(|(index, group)| raised_elsewhere(app, index, group)));
    lines.extend(view.groups.iter().filter_map(|group| invitation(app, group)));
    lines.extend(view.groups.iter().filter_map(|group| own_alert(app, group)));
    lines.extend(view.private.iter().filter_map(|call| left_aside(app, call)));
    if lines.len() > most.max(2) {
        let hidden = lines.split_off(most.max(2) - 1).len();
        lines.push(Line::styled(format!(" … and {hidden} more: v lists every alert and raise"), style::DANGER_BAND));
    }
    lines.extend(own_state(app));
    lines.extend(walk::lines(app));
    lines
}

fn own_state(app: &App) -> Vec<Line<'static>> {
    let snapshot = &app.snapshot;
    let mut lines = Vec::new();
    if let Some(server) = &snapshot.view.server {
        lines.extend(snapshot.view.groups.iter().find_map(unconfirmed_raise));
        lines.extend(server_state(server));
    } else if let Some(fault) = &snapshot.radio.network_fault {
        lines.push(Line::styled(format!(" ✗ NOT SENDING: {fault}"), style::DANGER_BAND));
    } else if let Some(warning) = app.solitude.warning(snapshot) {
        lines.push(Line::styled(format!(" ? {warning}"), style::CAUTION_BAND));
    }
    if let Some(address) = snapshot.radio.namesake {
        let text = format!(" ! Another client, at {address}, has your name: restart one with --user");
        lines.push(Line::styled(text, style::CAUTION_BAND));
    }
    if let [Mismatch { fault, group, address }, others @ ..] = &snapshot.radio.mismatches[..] {
        let more = if others.is_empty() { String::new() } else { format!(" (+{})", others.len()) };
        let text = format!(" ✗ {} in {}{more}: {address} {fault}", fault.headline(), style::group(group));
        lines.push(Line::styled(text, style::CAUTION_BAND));
    }
    let range = (!snapshot.radio.in_range).then(|| "OUT OF RANGE (simulated): o returns".to_owned());
    let impaired =
        (!snapshot.radio.impairment.is_empty()).then(|| format!("IMPAIRED {}: z changes", snapshot.radio.impairment));
    let simulated: Vec<_> = range.into_iter().chain(impaired).collect();
    if !simulated.is_empty() {
        lines.push(Line::styled(format!(" ≈ {}", simulated.join("   ")), style::CAUTION_BAND));
    }
    lines
}

fn server_state(server: &ServerView) -> Option<Line<'static>> {
    let reason = server.reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
    Some(match server.registration {
        _ if server.offers_fallback => {
            Line::styled(format!(" ✗ NO SERVER (y goes off-network, n waits){reason}"), style::DANGER_BAND)
        }
        _ if server.is_lost => Line::styled(format!(" ✗ NO SERVER (u goes off-network){reason}"), style::DANGER_BAND),
        RegistrationState::Registered | RegistrationState::Ended => return None,
        _ => Line::styled(format!(" ? Registering{reason}"), style::CAUTION_BAND),
    })
}

/// Until the server grants a raise, nobody else knows of it.
fn unconfirmed_raise(group: &GroupView) -> Option<Line<'static>> {
    let Unconfirmed { priority, is_being_asked } = group.unconfirmed_raise?;
    let key = if priority == Priority::Emergency { 'e' } else { 'i' };
    let state = if is_being_asked {
        "waits for the server".into()
    } else {
        format!("was NOT GRANTED: {key} tries again, d clears")
    };
    Some(Line::styled(
        format!(" ▲ Your {} in {} {state}", priority.in_words(), style::group(&group.id)),
        style::band(priority),
    ))
}

/// Such as "12 ALERTS", if others have more than one.
pub(super) fn count_of_alerts(app: &App) -> Option<String> {
    let count: usize = app.snapshot.view.groups.iter().map(|group| group.alerters.len()).sum();
    (count > 1).then(|| format!("{count} ALERTS"))
}

fn alert(app: &App, trouble: &Trouble<'_>) -> Line<'static> {
    let what = match (count_of_alerts(app), trouble.kind) {
        (Some(count), _) => format!("{count} (v lists):"),
        (None, Kind::Lost) => "ALERT, CONTACT LOST ".into(),
        (None, _) => "ALERT ".into(),
    };
    let help = alerts::coming(app, trouble).unwrap_or_else(|| {
        if app.snapshot.view.strict || app.snapshot.view.server.is_some() { "v lists" } else { "g responds" }.into()
    });
    let who = app.name_of(trouble.user);
    let place = style::place(&trouble.place);
    Line::styled(format!(" ! {what} {who} in {place}, {} ago · {help}", trouble.age), style::DANGER_BAND)
}

/// No other alert may push them out of sight.
fn lost_contacts(app: &App) -> Option<Line<'static>> {
    let alerters = app.snapshot.view.groups.iter().flat_map(|group| &group.alerters);
    let users: BTreeSet<_> = alerters.filter(|alerter| alerter.is_lost()).map(|alerter| &alerter.user).collect();
    let names: Vec<_> = users.into_iter().map(|user| app.name_of(user)).collect();
    if names.is_empty() || count_of_alerts(app).is_none() || app.tab == Tab::Alerts {
        return None;
    }
    Some(Line::styled(format!(" ✗ CONTACT LOST with {}: {}", names.len(), names.join(", ")), style::DANGER_BAND))
}

fn own_alert(app: &App, group: &GroupView) -> Option<Line<'static>> {
    let trouble = Trouble::of_own_alert(&app.snapshot, group, group.own_alert.as_ref()?);
    let news: Vec<_> = alerts::coming(app, &trouble).into_iter().chain([alerts::reached(app, &trouble)]).collect();
    let text = format!(" ! YOUR ALERT in {} (A cancels) · {}", style::group(&group.id), news.join(" · "));
    Some(Line::styled(text, style::DANGER_BAND))
}

fn ringing(app: &App, call: &PrivateView) -> Line<'static> {
    let (what, band) = match call.priority {
        Priority::Basic => ("Private", style::INFO_BAND),
        _ => ("EMERGENCY private", style::DANGER_BAND),
    };
    Line::styled(format!(" ☎ {what} call from {}: y answers, n declines", app.name_of(&call.peer)), band)
}

/// A private call that is connected, and does not have the keys.
fn left_aside(app: &App, call: &PrivateView) -> Option<Line<'static>> {
    let view = &app.snapshot.view;
    let (what, band) = match call.priority {
        _ if call.floor.is_none() || view.private_call(&view.target) == Some(call) => return None,
        Priority::Basic => ("a", style::INFO_BAND),
        _ => ("an EMERGENCY", style::DANGER_BAND),
    };
    Some(Line::styled(
        format!(" ☎ Still in {what} private call with {}: p returns to it", app.name_of(&call.peer)),
        band,
    ))
}

/// A raised call that the call panel is not showing us to be in.
fn raised_elsewhere(app: &App, index: usize, group: &GroupView) -> Option<Line<'static>> {
    let raise = group.raises.first()?;
    let way = match (app.snapshot.view.target == Scope::Group(group.id.clone()), group.state) {
        (true, CallState::InCall) => return None,
        (true, _) => "you are not in it: c joins".into(),
        (false, _) if index < 9 => format!("{} goes there", index + 1),
        (false, _) => "↑↓ go there".into(),
    };
    let what = raise.priority.in_words();
    let raiser = app.name_of(&raise.stamp.user);
    let text = format!(" ▲ {what} in {}, raised by {raiser}: {way}", style::group(&group.id));
    Some(Line::styled(text, style::band(raise.priority)))
}

fn invitation(app: &App, group: &GroupView) -> Option<Line<'static>> {
    let (what, from) = match (group.state, group.broadcast.state) {
        (CallState::Asking | CallState::AskingToConfirm, _) => ("Call", &group.call.as_ref()?.originator),
        (_, BroadcastState::Asking) => ("Broadcast", group.broadcast.originator.as_ref()?),
        _ => return None,
    };
    let text = format!(" ☎ {what} in {} from {}: y joins, n declines", style::group(&group.id), app.name_of(from));
    Some(Line::styled(text, style::INFO_BAND))
}
