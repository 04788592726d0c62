//! The emergency alert machine, E1 and E2: TS 24.379 clause 12.2.

mod alerter;
mod receipts;
mod responses;

use std::time::Duration;

pub(crate) use alerter::Alerter;
use alerter::status_in;
use receipts::Receipts;
pub(crate) use responses::Response;
use responses::Responses;

use super::context::{Context, EXTRA_SEND_GAP, Route};
use crate::{
    config::Departure,
    protocol::{
        Outcome, Refusal,
        refusal::require,
        roster::{NEWCOMERS, REGULARS},
        time::{Moment, Timers, earliest},
        view::MachineView,
    },
    vocabulary::{AlertState, EventKind, Priority, Scope},
    wire::{
        UserId,
        monp::{
            Alert, AlertParties, Message,
            extension::{AlertId, AlertStatus, Extension, wire_age},
        },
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
    #[strum(serialize = "response")]
    Response,
}

/// Our own alert, in state E2.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct OwnAlert {
    id: AlertId,
    pub since: Moment,
    pub reached: Receipts,
}

impl OwnAlert {
    /// One that goes through a server, which names no radio that it has reached.
    pub(in crate::protocol) fn since(since: Moment) -> Self {
        Self { id: AlertId(0), since, reached: Receipts::default() }
    }
}

pub(super) struct Alerts {
    route: Route,
    own: Option<OwnAlert>,
    responses: Responses,
    others: Vec<Alerter>,
    timers: Timers<Timer>,
    /// `Some` once we have cancelled an alert.
    cancels_left: Option<u8>,
    acks: (Moment, u8),
}

impl Alerts {
    pub fn new(route: Route) -> Self {
        Self {
            responses: Responses::new(route.group.clone()),
            route,
            own: None,
            others: Vec::new(),
            timers: Timers::new(),
            cancels_left: None,
            acks: Default::default(),
        }
    }

    pub fn move_to(&mut self, route: Route) {
        self.route = route;
    }

    /// Lost contacts from on-network.
    pub fn inherit(&mut self, alerters: Vec<Alerter>) {
        self.others = alerters;
    }

    pub fn own(&self) -> Option<&OwnAlert> {
        self.own.as_ref()
    }

    pub fn responses(&self) -> &[Response] {
        self.responses.all()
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
            user_location: cx.location(),
            extension: None,
        }
    }

    fn report(&self, cx: &mut Context, alerter: &Alerter, state: AlertState) {
        let Alerter { user, organization, location, location_age, .. } = alerter.clone();
        let location_age = if user == cx.me { cx.location_age() } else { location_age };
        let location_age_ms = location_age.map(|age| age.on(cx.now.moment).as_millis() as u64);
        let group = self.route.group.clone();
        cx.emit(EventKind::Alert { group, user, state, organization, location, location_age_ms });
    }

    pub fn raise(&mut self, cx: &mut Context) -> Outcome {
        if self.own.is_some() {
            return Err(Refusal::AlreadyAlerting);
        }
        require!(cx, alert).and(require!(cx, group_alert))?;
        self.own =
            Some(OwnAlert { id: AlertId(cx.random.u32(..)), since: cx.now.moment, reached: Receipts::default() });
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
        let alert = Message::Alert(self.own_alert(cx));
        let status = self.status(cx, alert.encode().len());
        self.send(cx, alert.with_extension(status.map(Extension::Alert)));
        self.timers.start(Timer::Tfe2, cx.after(cx.settings.timers.tfe2));
    }

    /// What our IE says in an alert that has `taken` octets without it.
    fn status(&self, cx: &mut Context, taken: usize) -> Option<AlertStatus> {
        let own = self.own.as_ref()?;
        if !cx.depart(Departure::RepairAcks) && !cx.depart(Departure::Responses) {
            return None;
        }
        let responders = self.responses.to(&cx.me).cloned().collect();
        let now = cx.now.moment;
        let location_age_ms = cx.location_age().map(|age| wire_age(age.on(now)));
        let mut status =
            AlertStatus { alert: own.id, age: now.since(own.since), responders, reached: Vec::new(), location_age_ms };
        status.reached = own.reached.users().map(|user| status.digest(user)).collect();
        status.shorten(taken);
        Some(status)
    }

    pub fn cancel(&mut self, cx: &mut Context) -> Outcome {
        if self.own.is_none() {
            return Err(Refusal::NoAlertToCancel);
        }
        require!(cx, cancel_alert)?;
        self.own = None;
        self.responses.clear(&cx.me);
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

    /// Returns whether any was sounding.
    pub fn silence(&mut self) -> bool {
        let any = self.others.iter().any(|other| !other.is_silenced);
        for other in &mut self.others {
            other.is_silenced = true;
        }
        any
    }

    /// Forgets an alerter whose contact is lost. Returns whether there was one.
    pub fn clear(&mut self, alerter: &UserId) -> bool {
        self.clear_lost(|other| other.user == *alerter)
    }

    /// Silences every alert and clears every lost contact. Returns whether there was anything to do.
    pub fn dismiss(&mut self) -> bool {
        self.silence() | self.clear_lost(|_| true)
    }

    fn clear_lost(&mut self, chosen: impl Fn(&Alerter) -> bool) -> bool {
        let before = self.others.len();
        for lost in self.others.extract_if(.., |other| other.is_lost() && chosen(other)) {
            self.responses.clear(&lost.user);
        }
        self.others.len() < before
    }

    /// Tells an alerter, and the group, that our user is coming.
    pub fn respond(&mut self, cx: &mut Context, alerter: &UserId) {
        let Some(listed) = self.others.iter_mut().find(|other| other.user == *alerter) else { return };
        listed.is_silenced = true;
        listed.responses_left = cx.extra_sends();
        let id = listed.id;
        let me = cx.me.clone();
        self.responses.add(cx, &me, alerter, id);
        self.send(cx, self.response(cx, alerter, id));
        self.timers.start(Timer::Response, cx.after(EXTRA_SEND_GAP));
    }

    /// To a standard radio it is one more acknowledgement.
    fn response(&self, cx: &Context, alerter: &UserId, id: Option<AlertId>) -> Message {
        Message::AlertAck(self.parties(cx, alerter)).with_extension(Some(Extension::Responding { responding_to: id }))
    }

    fn repeat_responses(&mut self, cx: &mut Context) {
        for index in 0..self.others.len() {
            let Some(left) = self.others[index].responses_left.checked_sub(1) else { continue };
            self.others[index].responses_left = left;
            cx.depart(Departure::RepeatOneOffs);
            self.send(cx, self.response(cx, &self.others[index].user, self.others[index].id));
            self.timers.start(Timer::Response, cx.after(EXTRA_SEND_GAP));
        }
    }

    pub fn on_alert(&mut self, cx: &mut Context, alert: &Alert) {
        let heard = Alerter::new(cx, alert);
        let alerter = heard.user.clone();
        let id = heard.id;
        let status = status_in(cx, alert);
        // Another identity is another alert: we missed a cancellation, or its user has restarted.
        let listed =
            self.others.iter_mut().find(|other| other.user == alerter && other.id == id && other.expiry.is_some());
        let mut is_acknowledged = true;
        if let Some(listed) = listed {
            listed.refresh(heard);
            is_acknowledged =
                status.map_or(listed.blind_acks_left == 0, |status| status.reached.contains(&status.digest(&cx.me)));
            listed.blind_acks_left = listed.blind_acks_left.saturating_sub(1);
            self.note(cx, "12.2.3.4", self.code());
        } else {
            self.list(cx, heard);
        }

        let responders =
            status.filter(|_| cx.departs(Departure::Responses)).map_or(&[][..], |status| &status.responders);
        for responder in responders {
            self.responses.add(cx, responder, &alerter, id);
        }
        let is_response_unheard =
            self.responses.to(&alerter).any(|user| *user == cx.me) && !responders.contains(&cx.me);
        if is_response_unheard && cx.depart(Departure::Responses) {
            self.acknowledge(cx, self.response(cx, &alerter, id));
        } else if !is_acknowledged && cx.depart(Departure::RepairAcks) {
            self.acknowledge(cx, Message::AlertAck(self.parties(cx, &alerter)));
        }
    }

    fn list(&mut self, cx: &mut Context, heard: Alerter) {
        self.note(cx, "12.2.3.3", self.code());
        self.acknowledge(cx, Message::AlertAck(self.parties(cx, &heard.user)));
        self.report(cx, &heard, AlertState::Raised);
        self.responses.keep_only(&heard.user, heard.id);
        self.others.retain(|other| other.user != heard.user);
        if self.others.len() >= LISTED
            && let Some(oldest_newcomer) = self.others.iter().position(|other| !other.regular)
        {
            self.others.remove(oldest_newcomer);
        }
        self.others.push(heard);
    }

    pub fn on_cancel(&mut self, cx: &mut Context, cancel: &AlertParties) {
        if cancel.originating_user_id != cx.me {
            self.responses.clear(&cancel.originating_user_id);
        }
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
        let alerter = &ack.originating_user_id;
        cx.ignore("it tells us nothing new of an alert of ours");
        if let Some(own) = self.own.as_mut().filter(|_| *alerter == cx.me)
            && own.reached.add(user, cx.now.moment)
        {
            cx.ignored = None;
            cx.emit(EventKind::AlertAck { group: self.route.group.clone(), user: user.clone() });
        }
        if let Some(listed) = self.others.iter_mut().find(|other| other.user == *alerter) {
            listed.reached.add(user, cx.now.moment);
        }
        if let Some(Extension::Responding { responding_to }) = ack.extension
            && self.is_present_alert(cx, alerter, responding_to)
            && cx.departs(Departure::Responses)
        {
            self.responses.add(cx, user, alerter, responding_to);
        }
    }

    /// Whether, for all that we know, this is the alert that the user has on. We may hear a
    /// responder and not the alerter.
    fn is_present_alert(&self, cx: &Context, alerter: &UserId, id: Option<AlertId>) -> bool {
        if *alerter == cx.me {
            return self.own.as_ref().is_some_and(|own| id.is_none_or(|id| id == own.id));
        }
        self.others.iter().find(|other| other.user == *alerter).is_none_or(|listed| listed.id == id)
    }

    pub fn deadline(&self) -> Option<Moment> {
        earliest(self.others.iter().map(|other| other.expiry).chain([self.timers.deadline()]))
    }

    pub fn advance(&mut self, cx: &mut Context) {
        while let Some(timer) = self.timers.take_expired(cx.now.moment) {
            cx.trigger = timer.into();
            match timer {
                Timer::Tfe2 => {
                    self.note(cx, "12.2.3.2", "E2");
                    self.send_alert(cx);
                }
                Timer::Repeat => {
                    cx.depart(Departure::RepeatOneOffs);
                    self.note(cx, "W19", "E1");
                    self.send_cancel(cx);
                }
                Timer::Response => self.repeat_responses(cx),
            }
        }
        for index in 0..self.others.len() {
            if self.others[index].expiry.take_if(|expiry| *expiry <= cx.now.moment).is_some() {
                self.others[index].is_silenced = false;
                self.others[index].noticed = cx.now.moment;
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
