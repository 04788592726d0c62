//! Raising and lowering a group, and alerts: who may, and what their answer says (TS 24.379 clause 6.3.3.1).

use crate::{
    config::lab::User,
    protocol::{Moment, sip::Incoming},
    server::{
        Server,
        context::Refusal,
        group::{Alert, Group},
    },
    vocabulary::{AlertState, EventKind, Priority},
    wire::{
        GroupId, UserId,
        sip::{Draft, Message, Status, Warning},
        xml::{Info, LocationReport, Xml},
    },
};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Change {
    None,
    Raise(Priority),
    /// Of this type, and nothing if the group is of another.
    Lower(Priority),
}

impl Change {
    /// What a request about a call asks for.
    pub fn of(info: &Info) -> Result<Self, Refusal> {
        Ok(match (info.emergency, info.imminent_peril, info.alert) {
            (Some(true), None | Some(false), _) => Self::Raise(Priority::Emergency),
            (None | Some(false), Some(true), None | Some(false)) => Self::Raise(Priority::ImminentPeril),
            (Some(false), None | Some(false), None | Some(false)) => Self::Lower(Priority::Emergency),
            (None, Some(false), None | Some(false)) => Self::Lower(Priority::ImminentPeril),
            (None, None, None | Some(false)) => Self::None,
            _ => {
                return Err(Refusal::numbered(
                    Status::FORBIDDEN,
                    Warning::BAD_INDICATORS,
                    "invalid combinations of data received in MIME body",
                ));
            }
        })
    }

    /// A call that begins with a cancellation is only a basic one.
    pub fn at_start(info: &Info) -> Result<Self, Refusal> {
        Self::of(info).map(|change| if matches!(change, Self::Lower(_)) { Self::None } else { change })
    }

    /// Whether this user may ask it of this group.
    fn check(self, user: &UserId, rights: &User, group: &Group, info: &Info, now: Moment) -> Result<(), Refusal> {
        let ended = group.raises.ended_by(user, info, now);
        let ends_anothers = |level| level == group.raises.level() && ended.iter().any(|raiser| raiser != user);
        let reason = match self {
            Self::Raise(Priority::Emergency) if !rights.emergency => "you may not raise an emergency",
            Self::Raise(Priority::ImminentPeril) if !rights.imminent_peril => "you may not raise imminent peril",
            Self::Lower(level) if ends_anothers(level) && !rights.cancel_others => {
                "you may not end what another has raised"
            }
            _ => return Ok(()),
        };
        Err(refusal_of(Status::FORBIDDEN, reason, info))
    }
}

/// A 403 gives each indicator back reversed, to show what has not changed.
pub(super) fn refusal_of(status: Status, reason: &str, asked: &Info) -> Refusal {
    let refusal = Refusal::because(status, reason);
    let reversed = |indicator: Option<bool>| indicator.map(|value| !value);
    let info = Info {
        emergency: reversed(asked.emergency),
        imminent_peril: reversed(asked.imminent_peril),
        ..Info::default()
    };
    if status == Status::FORBIDDEN && info != Info::default() { refusal.part(info.part()) } else { refusal }
}

/// What an accepted request's answer is to say.
#[derive(Debug, Default)]
pub(super) struct Verdict {
    /// How the group stands, unless it is basic and was not asked to change.
    state: Option<Info>,
    /// For the INFO that follows warning 149.
    pub later: Option<Info>,
}

impl Verdict {
    /// Whether the answer bears on the group's type.
    pub fn says_anything(&self) -> bool {
        self.state.is_some() || self.later.is_some()
    }

    pub fn draft(&self) -> Draft {
        let draft = Draft::default().parts(self.state.as_ref().map(Info::part));
        if self.later.is_some() {
            draft.warning(&Warning::numbered(Warning::INFO_FOLLOWS, "SIP INFO request pending"))
        } else {
            draft
        }
    }
}

impl Server {
    pub(super) fn check(&mut self, user: &UserId, id: &GroupId, change: Change, info: &Info) -> Result<(), Refusal> {
        let (rights, now) = (self.cx.lab.rights_of(user), self.cx.now);
        change.check(user, &rights, self.group_for(user, id)?, info, now)
    }

    /// Carries out a change that has been checked, and any alert or end of one that comes with it.
    pub(super) fn apply(
        &mut self,
        user: &UserId,
        id: &GroupId,
        change: Change,
        info: &Info,
        request: &Message,
    ) -> Verdict {
        let now = self.cx.now;
        let alert = match (change, info.alert) {
            (Change::Raise(Priority::Emergency), Some(true)) | (Change::Lower(_), Some(false)) => info.alert,
            _ => None,
        };
        let is_alert_refused = alert.is_some_and(|is_on| self.change_alert(user, id, is_on, info, request).is_err());
        let Some(group) = self.groups.get_mut(id) else { return Verdict::default() };
        self.unsettled.insert(id.clone());
        let mut later = is_alert_refused.then(|| Info { alert: alert.map(|is_on| !is_on), ..Info::default() });
        match change {
            Change::Raise(level) if level < group.raises.level() => {
                later = Some(Info { imminent_peril: Some(false), ..group.raises.info(now, user) });
            }
            Change::Raise(level) => group.raises.raise(user, level, now),
            Change::Lower(level) if level == group.raises.level() => group.raises.lower(user, info, now),
            Change::Lower(_) | Change::None => {}
        }
        let implied = if let Change::Raise(level) = change { level } else { Priority::Basic };
        let shows_all = group.raises.level() == implied && !group.raises.has_others_than(user);
        let bears_on_type = change != Change::None || !shows_all;
        if bears_on_type {
            // Another vendor's client may not read the state in an answer.
            group.note_answered(user, shows_all && later.is_none());
        }
        // It names the group, for a client that no longer remembers what it asked.
        let state = (bears_on_type && later.is_none())
            .then(|| Info { calling_group: Some(id.clone()), ..group.raises.info(now, user) });
        Verdict { state, later }
    }

    fn change_alert(
        &mut self,
        user: &UserId,
        id: &GroupId,
        is_on: bool,
        info: &Info,
        request: &Message,
    ) -> Result<(), Refusal> {
        let rights = self.cx.lab.rights_of(user);
        let alerter = info.originated_by.as_ref().filter(|_| !is_on).unwrap_or(user);
        if (is_on && !rights.alert) || (alerter != user && !rights.cancel_others) {
            let refusal = Refusal::because(
                Status::FORBIDDEN,
                if is_on { "you may not raise an alert" } else { "you may not end another's alert" },
            );
            return Err(refusal.part(Info { alert: Some(!is_on), ..Info::default() }.part()));
        }
        let location = LocationReport::of(request).ok().flatten().and_then(|report| report.0);
        let alert = Alert { organization: info.organization.clone(), location, is_lost: false };
        let group = self.group_for(user, id)?;
        // Whatever the outcome, a receipt is owed.
        if let Some(member) = group.members.get_mut(user).filter(|_| alerter == user) {
            member.alerts.insert(user.clone(), None);
        }
        if group.set_alert(alerter, is_on.then(|| alert.clone())) {
            let state = if is_on { AlertState::Raised } else { AlertState::Cancelled };
            let (organization, location) = (alert.organization.unwrap_or_default(), alert.location);
            self.cx.emit(EventKind::Alert {
                group: id.clone(),
                user: alerter.clone(),
                state,
                organization,
                location,
                location_age_ms: None,
            });
        }
        Ok(())
    }

    /// An alert, its end, or the end of a raise by someone who is not in the call.
    pub(super) fn on_message(
        &mut self,
        incoming: &Incoming,
        user: &UserId,
        id: &GroupId,
        info: &Info,
    ) -> Result<(), Refusal> {
        let change = Change::of(&Info { alert: None, ..info.clone() })?;
        match (change, info.alert) {
            (Change::Lower(_), _) => {
                self.check(user, id, change, info)?;
                self.apply(user, id, change, info, &incoming.message);
                // Its answer may be overtaken, so it is not counted on.
                self.group_for(user, id)?.note_answered(user, false);
            }
            (_, Some(is_on)) => {
                if is_on {
                    self.affiliate_implicitly(user, id)?;
                }
                self.change_alert(user, id, is_on, info, &incoming.message)?;
            }
            _ => {
                return Err(Refusal::because(
                    Status::NOT_IMPLEMENTED,
                    "a MESSAGE is only for an alert or a cancellation",
                ));
            }
        }
        self.cx.agent.respond(incoming.ticket, Status::OK, Draft::default());
        Ok(())
    }

    /// A client that has been refused may take the group's own state to have gone too.
    pub(super) fn doubt_if_raised(&mut self, user: &UserId, id: &GroupId) {
        if let Some(group) = self.groups.get_mut(id).filter(|group| group.raises.level() > Priority::Basic) {
            group.note_answered(user, false);
            self.unsettled.insert(id.clone());
        }
    }
}
