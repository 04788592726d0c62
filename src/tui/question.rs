//! What the screen asks before a key does something that one stray press must not.

use std::time::Duration;

use super::app::App;
use crate::{
    protocol::view::{RaiseView, View},
    vocabulary::{Command, Mode, Priority, PrivateState, Scope},
    wire::UserId,
};

/// A `y` that comes later is more likely meant for something else.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

pub(super) struct Question {
    pub text: String,
    pub on_yes: Command,
    until: Duration,
    /// What the user was told that a yes would end. If it changes, they must be asked again.
    stake: Option<Stake>,
}

/// Where commands go, and the others' raises that they could end.
#[derive(PartialEq)]
struct Stake {
    target: Scope,
    raises: Vec<(UserId, Priority)>,
}

impl Stake {
    fn of(view: &View) -> Self {
        let private = view.private.iter().flat_map(|call| &call.raises);
        let all = private.chain(&view.group().raises).map(|raise| (raise.stamp.user.clone(), raise.priority));
        let mut raises: Vec<_> = all.collect();
        raises.sort();
        Self { target: view.target.clone(), raises }
    }
}

/// Such as "bob's EMERGENCY".
fn in_words(app: &App, raises: &[&RaiseView]) -> String {
    match raises {
        [only] => format!("{}'s {}", app.name_of(&only.stamp.user), only.priority.in_words()),
        _ => {
            let names: Vec<_> = raises.iter().take(3).map(|raise| app.name_of(&raise.stamp.user)).collect();
            format!("{} raises ({}{})", raises.len(), names.join(", "), if raises.len() > 3 { ", …" } else { "" })
        }
    }
}

fn of_others<'a>(view: &View, raises: &'a [RaiseView]) -> Vec<&'a RaiseView> {
    raises.iter().filter(|raise| raise.stamp.user != view.me).collect()
}

impl Question {
    fn new(text: String, on_yes: Command, now: Duration) -> Self {
        Self { text, on_yes, until: now + LONGEST_WAIT, stake: None }
    }

    fn about_raises(app: &App, verb: &str, raises: &[&RaiseView], on_yes: Command, now: Duration) -> Option<Self> {
        let question = Self::new(format!("{verb} {}?", in_words(app, raises)), on_yes, now);
        (!raises.is_empty()).then(|| Self { stake: Some(Stake::of(&app.snapshot.view)), ..question })
    }

    pub fn has_timed_out(&self, now: Duration) -> bool {
        now >= self.until
    }

    pub fn is_overtaken(&self, view: &View) -> bool {
        self.stake.as_ref().is_some_and(|stake| *stake != Stake::of(view))
    }

    /// `None` if the user has a raise of their own to end, or nobody has one.
    pub fn before_downgrade(app: &App, now: Duration) -> Option<Self> {
        let view = &app.snapshot.view;
        let private = view.private_call(&view.target);
        let has_own_in_private =
            private.is_some_and(|call| call.raises.iter().any(|raise| raise.stamp.user == view.me));
        if has_own_in_private || view.group().has_own_raise {
            return None;
        }
        let connected = private.filter(|call| call.state == PrivateState::InCall);
        let raises = of_others(view, connected.map_or(&view.group().raises, |call| &call.raises));
        Self::about_raises(app, "End", &raises, Command::Downgrade, now)
    }

    pub fn before_leaving(app: &App, now: Duration) -> Option<Self> {
        let view = &app.snapshot.view;
        let raises = of_others(view, &view.private_call(&view.target)?.raises);
        Self::about_raises(app, "Hang up on", &raises, Command::Leave, now)
    }

    pub fn before_declining(app: &App, now: Duration) -> Option<Self> {
        let view = &app.snapshot.view;
        let ringing = view.private.iter().filter(|call| call.ringing).max_by_key(|call| call.priority)?;
        Self::about_raises(app, "Decline", &of_others(view, &ringing.raises), Command::Reject, now)
    }

    pub fn before_quitting(app: &App, now: Duration) -> Option<Self> {
        let view = &app.snapshot.view;
        let in_private = || view.private.iter().flat_map(|call| &call.raises);
        let text = if view.groups.iter().any(|group| group.own_alert.is_some()) {
            "Your ALERT is on, and others will see CONTACT LOST. Quit?".into()
        } else if let Some(group) = view.groups.iter().find(|group| group.has_own_raise) {
            let own = group.raises.iter().find(|raise| raise.stamp.user == view.me);
            format!("Your {} is on, and will stay on. Quit?", own.map_or("raise", |own| own.priority.in_words()))
        } else if in_private().next().is_some() {
            "Quitting hangs up an EMERGENCY private call. Quit?".into()
        } else {
            return None;
        };
        Some(Self::new(text, Command::Quit, now))
    }

    pub fn change_mode(app: &App, now: Duration) -> Self {
        let mode = if app.snapshot.view.server.is_some() { Mode::OffNetwork } else { Mode::OnNetwork };
        Self::new(format!("Leave your calls and go {mode}?"), Command::Mode(mode), now)
    }

    pub fn cancel_alert(now: Duration) -> Self {
        Self::new("Your ALERT is on. Cancel it?".into(), Command::CancelAlert, now)
    }

    pub fn clear_lost(app: &App, user: &UserId, now: Duration) -> Self {
        let text = format!("{} never cancelled the alert. Clear it?", app.name_of(user));
        Self::new(text, Command::Clear(user.clone()), now)
    }
}
