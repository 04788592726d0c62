//! The emergency alert machine, E1 and E2: TS 24.379 clause 12.2.

use std::time::Duration;

use super::{
    Outcome,
    context::{Context, EXTRA_SEND_GAP, Route, require},
    roster::{NEWCOMERS, REGULARS},
    time::{Moment, Timers, earliest},
    view::MachineView,
};
use crate::{
    config::Departure,
    vocabulary::{AlertState, EventKind, Priority, Scope},
    wire::{
        Location, UserId,
        monp::{Alert, AlertParties, Message},
    },
};

const MACHINE: &str = "alert";
const LISTED: usize = REGULARS + NEWCOMERS;

/// Every member acknowledges every new name, so a flood of forged names must not be echoed.
const ACKS_PER_WINDOW: u8 = 20;
const ACK_WINDOW: Duration = Duration::from_millis(200);

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr)]
enum Timer {
    #[strum(serialize = "TFE2")]
    Tfe2,
    #[strum(serialize = "repeat")]
    Repeat,
}

/// Another user who is in an emergency.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Alerter {
    pub user: UserId,
    pub organization: String,
    pub location: Option<Location>,
    pub since: Moment,
    /// TFE1. Once it has expired contact is lost, and the entry stays until it is dismissed (W19).
    pub expiry: Option<Moment>,
    pub dismissed: bool,
    regular: bool,
}

pub(super) struct Alerts {
    route: Route,
    /// Who has acknowledged our alert; `Some` is state E2.
    own: Option<Vec<UserId>>,
    others: Vec<Alerter>,
    timers: Timers<Timer>,
    /// `Some` once we have cancelled an alert.
    cancels_left: Option<u8>,
    acks: (Moment, u8),
}

impl Alerts {
    pub fn new(route: Route) -> Self {
        Self {
            route,
            own: None,
            others: Vec::new(),
            timers: Timers::new(),
            cancels_left: None,
            acks: Default::default(),
        }
    }

    pub fn own(&self) -> Option<&Vec<UserId>> {
        self.own.as_ref()
    }

    pub fn others(&self) -> &[Alerter] {
        &self.others
    }

    pub fn is_active(&self) -> bool {
        self.own.is_some() || self.others.iter().any(|other| other.expiry.is_some())
    }

    fn code(&self) -> &'static str {
        if self.own.is_some() { "E2" } else { "E1" }
    }

    fn note(&self, cx: &mut Context, clause: &'static str, from: &'static str) {
        cx.transition(Scope::Group(self.route.group.clone()), MACHINE, clause, from, self.code());
    }

    fn send(&self, cx: &mut Context, message: Message) {
        cx.send_to_group(&self.route, Priority::Emergency, message);
    }

    fn parties(&self, cx: &Context, originator: &UserId) -> AlertParties {
        AlertParties {
            group_id: self.route.group.clone(),
            originating_user_id: originator.clone(),
            sending_user_id: cx.me.clone(),
            extension: None,
        }
    }

    fn own_alert(&self, cx: &Context) -> Alert {
        Alert {
            group_id: self.route.group.clone(),
            originating_user_id: cx.me.clone(),
            organization_name: cx.settings.general.organization.clone(),
            user_location: cx.settings.general.location.clone(),
            extension: None,
        }
    }

    fn report(&self, cx: &mut Context, alerter: &Alerter, state: AlertState) {
        let Alerter { user, organization, location, .. } = alerter.clone();
        cx.emit(EventKind::Alert { group: self.route.group.clone(), user, state, organization, location });
    }

    pub fn raise(&mut self, cx: &mut Context) -> Outcome {
        if self.own.is_some() {
            return Err("your alert is already on".into());
        }
        require!(cx, alert).and(require!(cx, group_alert))?;
        self.own = Some(Vec::new());
        self.timers.stop(&[Timer::Repeat]);
        self.note(cx, "12.2.3.1", "E1");
        self.send_alert(cx);
        self.report(cx, &Alerter::new(cx, &self.own_alert(cx)), AlertState::Raised);
        Ok(())
    }

    /// After an outage, says again whichever we last said.
    pub fn catch_up(&mut self, cx: &mut Context) {
        if self.own.is_some() {
            self.send_alert(cx);
        } else if self.cancels_left.is_some() {
            self.send_cancel(cx);
        }
    }

    fn send_alert(&mut self, cx: &mut Context) {
        self.send(cx, Message::Alert(self.own_alert(cx)));
        self.timers.start(Timer::Tfe2, cx.after(cx.settings.timers.tfe2));
    }

    pub fn cancel(&mut self, cx: &mut Context) -> Outcome {
        if self.own.is_none() {
            return Err("you have no alert to cancel".into());
        }
        require!(cx, cancel_alert)?;
        self.own = None;
        self.timers.stop(&[Timer::Tfe2]);
        self.note(cx, "12.2.3.5", "E2");
        self.cancels_left = Some(cx.extra_sends());
        self.send_cancel(cx);
        self.report(cx, &Alerter::new(cx, &self.own_alert(cx)), AlertState::Cancelled);
        Ok(())
    }

    fn send_cancel(&mut self, cx: &mut Context) {
        self.send(cx, Message::AlertCancel(self.parties(cx, &cx.me)));
        if let Some(left @ 1..) = &mut self.cancels_left {
            *left -= 1;
            self.timers.start(Timer::Repeat, cx.after(EXTRA_SEND_GAP));
        }
    }

    /// Returns whether there was anything to dismiss.
    pub fn dismiss(&mut self) -> bool {
        let any = self.others.iter().any(|other| !other.dismissed);
        self.others.retain(|other| other.expiry.is_some());
        self.others.iter_mut().for_each(|other| other.dismissed = true);
        any
    }

    pub fn on_alert(&mut self, cx: &mut Context, alert: &Alert) {
        let heard = Alerter::new(cx, alert);
        let listed = self.others.iter_mut().find(|other| other.user == heard.user && other.expiry.is_some());
        if let Some(listed) = listed {
            (listed.location, listed.expiry) = (heard.location, heard.expiry);
            return self.note(cx, "12.2.3.4", self.code());
        }
        self.note(cx, "12.2.3.3", self.code());
        self.acknowledge(cx, Message::AlertAck(self.parties(cx, &heard.user)));
        self.report(cx, &heard, AlertState::Raised);
        self.others.retain(|other| other.user != heard.user);
        if self.others.len() >= LISTED
            && let Some(oldest_newcomer) = self.others.iter().position(|other| !other.regular)
        {
            self.others.remove(oldest_newcomer);
        }
        self.others.push(heard);
    }

    pub fn on_cancel(&mut self, cx: &mut Context, cancel: &AlertParties) {
        let Some(index) = self.others.iter().position(|other| other.user == cancel.originating_user_id) else {
            return cx.ignore("that user has no alert listed");
        };
        let alerter = self.others.remove(index);
        self.note(cx, "12.2.3.6", self.code());
        if alerter.expiry.is_some() {
            self.acknowledge(cx, Message::AlertCancelAck(self.parties(cx, &alerter.user)));
        }
        self.report(cx, &alerter, AlertState::Cancelled);
    }

    fn acknowledge(&mut self, cx: &mut Context, ack: Message) {
        if cx.now.moment >= self.acks.0 {
            self.acks = (cx.after(ACK_WINDOW), ACKS_PER_WINDOW);
        }
        if let Some(left) = self.acks.1.checked_sub(1) {
            self.acks.1 = left;
            self.send(cx, ack);
        }
    }

    pub fn on_ack(&mut self, cx: &mut Context, ack: &AlertParties) {
        let user = &ack.sending_user_id;
        match self.own.as_mut().filter(|_| ack.originating_user_id == cx.me) {
            Some(acks) if !acks.contains(user) && acks.len() < LISTED => {
                acks.push(user.clone());
                cx.ignored = None;
                cx.emit(EventKind::AlertAck { group: self.route.group.clone(), user: user.clone() });
            }
            _ => cx.ignore("it tells us nothing new of an alert of ours"),
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        earliest(self.others.iter().map(|other| other.expiry).chain([self.timers.deadline()]))
    }

    pub fn advance(&mut self, cx: &mut Context) {
        while let Some(timer) = self.timers.take_expired(cx.now.moment) {
            cx.trigger = timer.into();
            if timer == Timer::Tfe2 {
                self.note(cx, "12.2.3.2", "E2");
                self.send_alert(cx);
            } else {
                cx.depart(Departure::RepeatOneOffs);
                self.note(cx, "W19", "E1");
                self.send_cancel(cx);
            }
        }
        for index in 0..self.others.len() {
            if self.others[index].expiry.take_if(|expiry| *expiry <= cx.now.moment).is_some() {
                self.others[index].dismissed = false;
                cx.trigger = "TFE1";
                self.note(cx, "12.2.3.7", self.code());
                self.report(cx, &self.others[index], AlertState::Lost);
            }
        }
    }

    pub fn machine(&self) -> MachineView {
        let listed = || self.others.iter().filter_map(|other| Some((other, other.expiry?))).take(8);
        MachineView {
            name: MACHINE,
            scope: Scope::Group(self.route.group.clone()),
            state: self.code(),
            values: listed().map(|(other, _)| ("in emergency", other.user.short().into())).collect(),
            timers: self.timers.list().into_iter().chain(listed().map(|(_, expiry)| ("TFE1", expiry))).collect(),
        }
    }
}

impl Alerter {
    /// Long values are cut, so that the list's memory is bounded too.
    fn new(cx: &Context, alert: &Alert) -> Self {
        Self {
            user: alert.originating_user_id.clone(),
            organization: alert.organization_name.chars().take(1000).collect(),
            location: alert.user_location.clone().filter(|location| location.as_bytes().len() <= 1000),
            since: cx.now.moment,
            expiry: Some(cx.after(cx.settings.timers.tfe1)),
            dismissed: false,
            regular: cx.roster.member(&alert.originating_user_id).is_some_and(|member| member.regular),
        }
    }
}
