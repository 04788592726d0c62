//! Emergency alerts in one group, ours and others' (TS 24.379 clause 12.1.1).

use std::time::Duration;

use crate::{
    protocol::{
        Moment, Outcome, Refusal,
        on_network::{
            context::Context,
            priorities::{AlertState as Mea, Priorities},
            requests::{self, Purport},
        },
        sip::{self, Failure, RequestId},
        view::{Alerter, OwnAlert},
    },
    vocabulary::{AlertState, Command, EventKind, Priority},
    wire::{GroupId, Location, UserId, sip::Method, xml::Info},
};

/// How long a receipt, or the INFO that warning 149 promises, is waited for.
pub(super) const CONFIRMATION: Duration = Duration::from_secs(10);

const MOST_LISTED: usize = 320;

pub(in crate::protocol::on_network) struct Alerts {
    group: GroupId,
    /// What the user wants. The server may not have it.
    own: Option<OwnAlert>,
    /// The user has cancelled, so if the server still has the alert, it is to be told again.
    is_disowned: bool,
    /// What the user wants has yet to be sent.
    is_due: bool,
    request: Option<RequestId>,
    unconfirmed_until: Option<Moment>,
    others: Vec<Alerter>,
}

impl Alerts {
    pub fn new(group: GroupId) -> Self {
        Self {
            group,
            own: None,
            is_disowned: false,
            is_due: false,
            request: None,
            unconfirmed_until: None,
            others: Vec::new(),
        }
    }

    pub fn own(&self) -> Option<&OwnAlert> {
        self.own.as_ref()
    }

    pub fn others(&self) -> &[Alerter] {
        &self.others
    }

    pub fn others_mut(&mut self) -> &mut Vec<Alerter> {
        &mut self.others
    }

    /// Whether anything is waiting to be sent, or to be answered.
    pub fn is_under_way(&self) -> bool {
        self.is_due || self.request.is_some()
    }

    fn report(
        &self,
        cx: &mut Context,
        user: &UserId,
        state: AlertState,
        organization: String,
        location: Option<Location>,
    ) {
        cx.emit(EventKind::Alert {
            group: self.group.clone(),
            user: user.clone(),
            state,
            organization,
            location,
            location_age_ms: None,
        });
    }

    fn set_own(&mut self, cx: &mut Context, is_on: bool) {
        if is_on != self.own.is_some() {
            self.own = is_on.then(|| OwnAlert::since(cx.now.moment));
            let general = &cx.settings.general;
            let state = if is_on { AlertState::Raised } else { AlertState::Cancelled };
            self.report(cx, &cx.me.clone(), state, general.organization.clone(), cx.location());
        }
    }

    // Ours.

    /// One that the server has refused may be raised again.
    pub fn raise(&mut self, cx: &mut Context, priorities: &Priorities) -> Outcome {
        if self.own.is_some() && (self.is_due || priorities.alert() != Mea::None) {
            return Err(Refusal::AlreadyAlerting);
        }
        self.want(cx, true);
        Ok(())
    }

    pub fn want(&mut self, cx: &mut Context, is_on: bool) {
        self.is_disowned = !is_on && (self.is_disowned || self.own.is_some());
        self.set_own(cx, is_on);
        self.is_due = true;
    }

    /// From the other mode, where the user has seen them already.
    pub fn take_over(&mut self, cx: &mut Context, has_own: bool, others: Vec<Alerter>) {
        self.is_disowned = !has_own && (self.is_disowned || self.own.is_some());
        self.own = None;
        self.set_own(cx, has_own);
        self.is_due = true;
        self.others = others;
        self.lose_contact(cx);
    }

    /// Takes what is due, for a request about the call to carry, if it is this change.
    pub fn take_due(&mut self, priorities: &Priorities, is_on: bool) -> bool {
        let can_ride = self.is_due && self.request.is_none() && self.change_needed(priorities) == Some(is_on);
        self.is_due &= !can_ride;
        can_ride
    }

    fn change_needed(&self, priorities: &Priorities) -> Option<bool> {
        match (self.own.is_some(), priorities.alert()) {
            (true, Mea::None) => Some(true),
            (false, Mea::Initiated) => Some(false),
            _ => None,
        }
    }

    /// The server has lost it, or may never have had it.
    pub fn send_again(&mut self) {
        self.is_due = true;
    }

    pub fn forget_request(&mut self) {
        self.request = None;
        self.unconfirmed_until = None;
    }

    pub fn pursue(&mut self, cx: &mut Context, priorities: &mut Priorities) {
        // A new alert does not wait for the receipt of the last one's cancellation, which may never come.
        let awaits_receipt = priorities.alert() == Mea::CancelPending && self.unconfirmed_until.is_some();
        if awaits_receipt && self.is_due && self.own.is_some() {
            priorities.set_alert(Mea::None, "12.1.1.1");
        }
        let is_pending = matches!(priorities.alert(), Mea::ConfirmPending | Mea::CancelPending);
        if !is_pending {
            self.unconfirmed_until = None;
        }
        let Some(route) = cx.route.clone().filter(|_| self.is_due && self.request.is_none() && !is_pending) else {
            return;
        };
        self.is_due = false;
        let Some(is_on) = self.change_needed(priorities) else { return };
        let organization = is_on.then(|| cx.settings.general.organization.clone());
        let info = Info { alert: Some(is_on), organization, ..requests::about_group(cx, &self.group) };
        let draft = Purport { info, priority: if is_on { Priority::Emergency } else { Priority::Basic } }.draft(cx);
        self.request =
            Some(cx.agent.request_alone(requests::parties(cx, &route, &cx.names.psi), Method::Message, draft));
        if is_on {
            priorities.set_alert(Mea::ConfirmPending, "12.1.1.1");
        } else {
            priorities.set_alert(Mea::CancelPending, "12.1.1.2");
        }
    }

    pub fn awaits(&self, request: RequestId) -> bool {
        self.request == Some(request)
    }

    pub fn on_answer(
        &mut self,
        cx: &mut Context,
        priorities: &mut Priorities,
        request: RequestId,
        outcome: &sip::Outcome,
    ) {
        if self.request.take_if(|awaited| *awaited == request).is_none() {
            return;
        }
        let is_a_cancellation = priorities.alert() == Mea::CancelPending;
        match outcome {
            // Only the receipt says that a cancellation has been carried out.
            Ok(_) if is_a_cancellation => self.await_confirmation(cx),
            Ok(_) => priorities.set_alert(Mea::Initiated, "12.1.1.1"),
            Err(failure) => {
                priorities.fail_alert();
                self.on_failure(cx, is_a_cancellation, failure);
            }
        }
    }

    pub fn on_failure(&mut self, cx: &mut Context, is_a_cancellation: bool, failure: &Failure) {
        if !matches!(failure, Failure::Refused(_)) {
            return self.send_again();
        }
        let command = if is_a_cancellation { Command::CancelAlert } else { Command::Alert };
        cx.emit(EventKind::refusal(&command, failure));
        if is_a_cancellation {
            self.keep_own(cx);
        }
    }

    /// A cancellation has failed, so the alert is still ours.
    pub fn keep_own(&mut self, cx: &mut Context) {
        if !self.is_due {
            self.is_disowned = false;
            self.set_own(cx, true);
        }
    }

    pub fn await_confirmation(&mut self, cx: &Context) {
        self.unconfirmed_until = Some(cx.after(CONFIRMATION));
    }

    /// The server says whether it has our alert: in a receipt, an INFO, or another's cancellation of it.
    pub fn on_word(&mut self, cx: &mut Context, priorities: &mut Priorities, is_on: bool) {
        let awaits_answer = self.unconfirmed_until.is_none();
        match (priorities.alert(), is_on) {
            // It is about an earlier request than the one under way.
            (Mea::ConfirmPending, false) | (Mea::CancelPending, true) if awaits_answer => return,
            (Mea::ConfirmPending, false) => {
                cx.emit(EventKind::refusal(&Command::Alert, "the server took the emergency, but not the alert"));
            }
            (Mea::CancelPending, true) => {
                cx.emit(EventKind::refusal(&Command::CancelAlert, "the server has kept the alert"));
                self.keep_own(cx);
            }
            (_, true) if self.own.is_none() && std::mem::take(&mut self.is_disowned) => self.is_due = true,
            _ if self.is_due => {}
            // Ours may have been refused, and stays what the user wants.
            (Mea::None, false) => {}
            _ => self.set_own(cx, is_on),
        }
        self.forget_request();
        priorities.set_alert(if is_on { Mea::Initiated } else { Mea::None }, "12.1.1.3");
    }

    pub fn advance(&mut self, cx: &mut Context, priorities: &mut Priorities) {
        if self.unconfirmed_until.take_if(|until| *until <= cx.now.moment).is_none() {
            return;
        }
        if priorities.alert() == Mea::ConfirmPending {
            cx.emit(EventKind::refusal(&Command::Alert, "the server has not said that it took the alert"));
        }
        if priorities.alert() != Mea::Initiated {
            priorities.set_alert(Mea::None, "no confirmation");
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.unconfirmed_until
    }

    // Others'.

    pub fn on_other(&mut self, cx: &mut Context, user: &UserId, info: &Info, location: Option<Location>) {
        let place = self.others.iter().position(|other| other.user == *user);
        match (info.alert, place) {
            (Some(true), Some(place)) => {
                self.others[place].location = location.or(self.others[place].location.take());
                self.set_contact(cx, place, !info.is_contact_lost);
            }
            (Some(true), None) => {
                if self.others.len() >= MOST_LISTED {
                    self.others.remove(self.others.iter().position(Alerter::is_lost).unwrap_or(MOST_LISTED - 1));
                }
                let organization = info.organization.clone().unwrap_or_default();
                self.report(cx, user, AlertState::Raised, organization.clone(), location.clone());
                self.others.push(Alerter::told_of(user.clone(), organization, location, cx.now.moment));
                self.set_contact(cx, self.others.len() - 1, !info.is_contact_lost);
            }
            (Some(false), Some(place)) => {
                let gone = self.others.remove(place);
                self.report(cx, user, AlertState::Cancelled, gone.organization, gone.location);
            }
            _ => {}
        }
    }

    fn set_contact(&mut self, cx: &mut Context, place: usize, has_contact: bool) {
        let alerter = &mut self.others[place];
        if alerter.is_lost() == has_contact {
            alerter.set_contact(has_contact, cx.now.moment);
            let Alerter { user, organization, location, .. } = alerter.clone();
            self.report(
                cx,
                &user,
                if has_contact { AlertState::Raised } else { AlertState::Lost },
                organization,
                location,
            );
        }
    }

    /// We would not hear of a cancellation now.
    pub fn lose_contact(&mut self, cx: &mut Context) {
        for place in 0..self.others.len() {
            self.set_contact(cx, place, false);
        }
    }
}
