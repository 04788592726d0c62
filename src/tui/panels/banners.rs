//! What must be seen whichever view is open, most urgent first.

use ratatui::text::Line;

use crate::{
    protocol::view::{Alerter, GroupView},
    tui::{app::App, style},
    vocabulary::{BroadcastState, CallState, Priority, Scope},
    wire::{Location, UserId},
};

const NAME: usize = 22;

/// At most `most` lines, except that the state of our own network is never left out.
pub(super) fn lines(app: &App, most: usize) -> Vec<Line<'static>> {
    let (snapshot, view) = (&app.snapshot, &app.snapshot.view);
    let mut alerters: Vec<_> =
        view.groups.iter().flat_map(|group| group.alerters.iter().map(move |alerter| (group, alerter))).collect();
    alerters.sort_by_key(|(_, alerter)| (alerter.is_silenced, alerter.age.on(snapshot.now)));
    let alerts = alerters.iter().map(|(group, alerter)| alert(app, group, alerter));

    let groups = || view.groups.iter().enumerate();
    let ringing = view.private.iter().filter(|call| call.ringing).map(|call| match call.priority {
        Priority::Basic => Line::styled(
            format!(" ☎ Private call from {}: y answers, n declines", name(call.peer.short())),
            style::INFO_BAND,
        ),
        _ => Line::styled(
            format!(" ☎ EMERGENCY private call from {}: y answers, n declines", name(call.peer.short())),
            style::DANGER_BAND,
        ),
    });
    let unfocused =
        view.private.iter().filter(|call| call.floor.is_some() && view.private_call(&view.target) != Some(call)).map(
            |call| {
                let style = if call.priority == Priority::Basic { style::INFO_BAND } else { style::DANGER_BAND };
                Line::styled(
                    format!(
                        " ☎ Still in a {} private call with {}: p returns to it",
                        call.priority.in_words(),
                        name(call.peer.short())
                    ),
                    style,
                )
            },
        );
    let mut lines: Vec<_> = groups().filter_map(|(index, group)| raised_elsewhere(app, index, group)).collect();
    lines.extend(
        ringing
            .chain(groups().filter_map(|(_, group)| prompt(group)))
            .chain(groups().filter_map(|(_, group)| own_alert(app, group))),
    );
    // The newest alert always leads; the others follow whatever else there is.
    for (index, alert) in alerts.enumerate() {
        lines.insert(if index == 0 { 0 } else { lines.len() }, alert);
    }
    lines.extend(unfocused);
    if lines.len() > most.max(2) {
        let hidden = lines.split_off(most.max(2) - 1).len();
        lines.push(Line::styled(format!(" … and {hidden} more; {} alerts in all", alerters.len()), style::DANGER_BAND));
    }

    lines.extend(
        snapshot.network_fault.iter().map(|fault| Line::styled(format!(" ✗ NOT SENDING: {fault}"), style::DANGER_BAND)),
    );
    let range = (!snapshot.in_range).then(|| "OUT OF RANGE (simulated): o returns".to_owned());
    let impaired = (!snapshot.impairment.is_empty()).then(|| format!("IMPAIRED {}: z changes", snapshot.impairment));
    let simulated: Vec<_> = range.into_iter().chain(impaired).collect();
    lines.extend(
        (!simulated.is_empty()).then(|| Line::styled(format!(" ≈ {}", simulated.join("   ")), style::CAUTION_BAND)),
    );
    lines
}

fn name(text: &str) -> String {
    style::clip(text, NAME)
}

fn place(location: &Location) -> String {
    match location.degrees() {
        Some((north, east)) => format!(
            "{:.4} {} {:.4} {}",
            north.abs(),
            if north < 0.0 { 'S' } else { 'N' },
            east.abs(),
            if east < 0.0 { 'W' } else { 'E' }
        ),
        None => style::clip(&location.to_string(), 20),
    }
}

fn alert(app: &App, group: &GroupView, alerter: &Alerter) -> Line<'static> {
    let (what, cure) =
        if alerter.expiry.is_some() { ("ALERT", "x silences") } else { ("ALERT, CONTACT LOST", "x clears") };
    let who = format!("{} ({}) on {}", name(alerter.user.short()), name(&alerter.organization), name(group.id.short()));
    let location = alerter.location.as_ref().map(|location| place(location) + "  ").unwrap_or_default();
    let age = style::minutes(alerter.age.on(app.snapshot.now));
    let doubt = if alerter.id.is_some() { "" } else { "≥" };
    let coming = coming(app, group, &alerter.user);
    Line::styled(
        format!(
            " ! {what}  {who}  {coming}{location}{doubt}{age} ago  {}",
            if alerter.is_silenced { "" } else { cure }
        ),
        style::DANGER_BAND,
    )
}

/// Who is coming to an alerter, with a gap after it; empty if nobody is.
fn coming(app: &App, group: &GroupView, alerter: &UserId) -> String {
    let names: Vec<_> = group.responders_to(alerter).map(|user| app.name_of(user)).collect();
    match names.as_slice() {
        [] => String::new(),
        [first, _, _, ..] => format!("COMING: {first} and {} more  ", names.len() - 1),
        _ => format!("COMING: {}  ", names.join(", ")),
    }
}

fn own_alert(app: &App, group: &GroupView) -> Option<Line<'static>> {
    let acks: Vec<_> = group.own_alert.as_ref()?.reached.users().map(|user| name(user.short())).collect();
    let heard = if acks.is_empty() {
        "NOBODY has acknowledged".into()
    } else {
        format!("{} acknowledged: {}", acks.len(), acks.join(", "))
    };
    Some(Line::styled(
        format!(
            " ! YOUR ALERT is on in {} (A cancels)  {}{heard}",
            name(group.id.short()),
            coming(app, group, &app.snapshot.view.me)
        ),
        style::DANGER_BAND,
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
    let text = format!(
        " ▲ {} on {}, raised by {}: {way}",
        raise.priority.in_words(),
        name(group.id.short()),
        app.name_of(&raise.stamp.user)
    );
    Some(Line::styled(text, style::band(raise.priority)))
}

fn prompt(group: &GroupView) -> Option<Line<'static>> {
    let (what, from) = match (group.state, group.broadcast.state) {
        (CallState::Asking | CallState::AskingToConfirm, _) => ("Call", &group.call.as_ref()?.originator),
        (_, BroadcastState::Asking) => ("Broadcast", group.broadcast.originator.as_ref()?),
        _ => return None,
    };
    Some(Line::styled(
        format!(" ☎ {what} on {} from {}: y joins, n declines", name(group.id.short()), name(from.short())),
        style::INFO_BAND,
    ))
}
