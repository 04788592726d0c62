//! Notices that the user is talking, or calling for help, where nobody has been heard lately.

use std::time::Duration;

use super::style;
use crate::{
    engine::Snapshot,
    protocol::{Moment, Talk},
    vocabulary::Scope,
};

/// Members of a call report every 5 s or so, and a standard radio announces about every 10 s.
pub(super) const LATELY: Duration = Duration::from_secs(20);
/// Time for a new call to be answered.
const GRACE: Duration = Duration::from_millis(500);
/// So that the warning outlasts a short press.
const LINGER: Duration = Duration::from_secs(5);

struct Effort {
    scope: Scope,
    since: Moment,
    until: Moment,
}

/// The user's latest effort to reach anyone.
#[derive(Default)]
pub(super) struct Solitude(Option<Effort>);

/// Where the user is talking, or else where their own raise or alert is on.
fn reaching_out(snapshot: &Snapshot) -> Option<Scope> {
    let view = &snapshot.view;
    if view.talk != Talk::Off {
        return Some(view.focus.clone());
    }
    let in_trouble = view.groups.iter().filter(|group| group.has_own_raise || group.own_alert.is_some());
    let longest_unheard = in_trouble.min_by_key(|group| group.last_heard);
    longest_unheard.map(|group| Scope::Group(group.id.clone()))
}

impl Solitude {
    pub fn follow(&mut self, snapshot: &Snapshot) {
        let now = snapshot.now;
        self.0.take_if(|effort| now >= effort.until);
        if let Some(scope) = reaching_out(snapshot) {
            let since = self.0.take().filter(|effort| effort.scope == scope).map_or(now, |effort| effort.since);
            self.0 = Some(Effort { scope, since, until: now + LINGER });
        }
    }

    pub fn warning(&self, snapshot: &Snapshot) -> Option<String> {
        let view = &snapshot.view;
        let now = snapshot.now;
        let effort = self.0.as_ref().filter(|effort| now >= effort.since + GRACE)?;
        let (place, last_heard) = match &effort.scope {
            Scope::Private(peer) => {
                let heard = view.heard.iter().find(|(user, _)| user == peer).map(|(_, member)| member.heard);
                ("in this private call".into(), heard)
            }
            Scope::Group(id) | Scope::Broadcast(id) => {
                (format!("in {}", style::group(id)), view.groups.iter().find(|group| group.id == *id)?.last_heard)
            }
        };
        match last_heard.map(|heard| now.since(heard)) {
            None => Some(format!("NOBODY has been heard {place}: you may be reaching no one")),
            Some(silence) if silence > LATELY => {
                Some(format!("NOBODY has been heard {place} for {}: you may be reaching no one", style::ago(silence)))
            }
            Some(_) => None,
        }
    }
}
