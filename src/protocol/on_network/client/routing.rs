//! Finds the machine that something from the server is meant for.

use std::{net::SocketAddr, sync::Arc};

use super::Client;
use crate::{
    protocol::{
        on_network::{context::Route, group::Ending, session::Media, standing},
        sip::{DialogId, Failure, Incoming, News},
    },
    vocabulary::{Cause, Priority},
    wire::{
        Body, Channel, Signal,
        mcpc::{self, Field, Kind, Reason, SessionIdentity},
        sip::{Draft, Message, Method, Status, Warning},
        xml::{Affiliations, Info, SessionType, Xml},
    },
};

impl Client {
    pub(super) fn route(&mut self, from: SocketAddr, to: SocketAddr, body: &Body) {
        if let Some(message) = body.sip() {
            let mut flows = self.cx.live_routes.iter().map(|route| route.ports.flow);
            if let Some(flow) = flows.find(|flow| (flow.local, flow.remote) == (to, from)) {
                self.cx.agent.receive(flow, message);
            }
            return;
        }
        let Some(slot) = self.slot_of(to) else { return };
        match (body, self.group_on(slot)) {
            (Body::Signal(signal), _) if let Signal::Mcpc(message) = &**signal => {
                self.on_session_control(from, slot, message)
            }
            (Body::Report(report), Some(index)) => {
                let is_relayed = self.groups[index].call.floor().is_some_and(|floor| floor.is_from_server(from));
                if let Some(user) = report.user.as_ref().filter(|user| is_relayed && **user != self.cx.me) {
                    self.cx.roster.hear(user, from.ip(), self.cx.now.moment);
                    self.cx.roster.name_source(report.ssrc, user);
                }
            }
            (_, Some(index)) => self.groups[index].call.on_media(&mut self.cx, from, body),
            (Body::Signal(_), None) => self.cx.ignore("we are in no call there"),
            _ => {}
        }
    }

    // SIP.

    pub(super) fn follow_sip(&mut self, news: News) {
        let cx = &mut self.cx;
        match news {
            News::Request(incoming) => self.on_request(incoming),
            News::Answer(request, outcome) => {
                let is_awaited = self.groups.iter().any(|group| group.awaits(request));
                let is_forgotten =
                    is_awaited && matches!(&outcome, Err(Failure::Refused(it)) if it.warns_of(Warning::USER_UNKNOWN));
                // What was refused for that alone is asked for again once we are known.
                let outcome = if is_forgotten && self.access.has_been_steady(cx) {
                    self.access.start_afresh(cx, false);
                    Err(Failure::Unreachable)
                } else {
                    outcome
                };
                self.access.on_answer(cx, request, &outcome);
                self.standing.on_answer(cx, request, &outcome);
                for group in &mut self.groups {
                    group.on_answer(cx, request, &outcome);
                }
                if !is_awaited && let Ok(response) = &outcome {
                    self.on_late_answer(response);
                }
            }
            News::Ended(dialog, _, how) => {
                self.standing.on_end(cx, dialog);
                for group in &mut self.groups {
                    group.call.on_dialog_end(cx, dialog, &how);
                }
            }
            News::Cancelled(ticket) => {
                for group in &mut self.groups {
                    group.call.on_cancel(cx, ticket);
                }
            }
            News::Ringing(_) | News::Acknowledged(_) => {}
        }
    }

    /// A request that we had given up may still have changed the group, and the server counts its answer as
    /// having told us. Only a numbered state is heeded, since any other may have been overtaken.
    fn on_late_answer(&mut self, response: &Message) {
        let Ok(Some(state)) = Info::of(response) else { return };
        if state.revision.is_some()
            && self.cx.route.is_some()
            && let Some(index) = self.group_named_in(&state)
        {
            self.groups[index].follow(&mut self.cx, &state, response, Cause::Upgrade);
        }
    }

    fn answer_with(&mut self, incoming: &Incoming, status: Status) {
        self.cx.agent.respond(incoming.ticket, status, Draft::default());
    }

    fn on_request(&mut self, incoming: Incoming) {
        let Some(route) = self.access.hear_request(&self.cx, incoming.flow) else {
            return self.answer_with(&incoming, Status::UNAVAILABLE);
        };
        let info = match Info::of(&incoming.message) {
            Ok(info) => info.unwrap_or_default(),
            Err(error) => {
                self.cx.warn(format_args!("the server's {} was refused: {error}", incoming.message.name()));
                return self.answer_with(&incoming, Status::BAD_REQUEST);
            }
        };
        match (incoming.message.method(), incoming.dialog) {
            (Method::Invite, None) => self.on_invite(route, incoming, &info),
            (Method::Invite | Method::Update | Method::Info, Some(dialog)) => {
                self.on_request_in_session(dialog, &incoming, &info)
            }
            (Method::Message, _) => self.on_message(&incoming, &info),
            (Method::Notify, Some(dialog)) => self.on_notify(dialog, &incoming),
            (Method::Notify, None) => self.answer_with(&incoming, Status::NO_SUCH_DIALOG),
            _ => self.answer_with(&incoming, Status::NOT_IMPLEMENTED),
        }
    }

    fn group_named_in(&self, info: &Info) -> Option<usize> {
        let named = info.group()?;
        self.groups.iter().position(|group| group.id == named)
    }

    fn on_invite(&mut self, route: Arc<Route>, invite: Incoming, info: &Info) {
        let caller = info.calling_user.as_ref().map_or("someone", |user| user.short());
        let urgency = if info.emergency == Some(true) { "an EMERGENCY" } else { "a" };
        if info.session_type == Some(SessionType::Private) {
            self.cx.warn(format_args!(
                "{urgency} private call from {caller} was refused: private calls are only off-network"
            ));
            return self.answer_with(&invite, Status::NOT_ACCEPTABLE);
        }
        let Some(index) = self.group_named_in(info) else {
            let group = info.calling_group.as_ref().map_or("no group", |group| group.short());
            self.cx.warn(format_args!(
                "{urgency} call from {caller} was refused: it is in {group}, which you do not follow"
            ));
            return self.answer_with(&invite, Status::UNAVAILABLE);
        };
        let group = &mut self.groups[index];
        group.make_way_for_invite(&mut self.cx);
        group.follow(&mut self.cx, info, &invite.message, Cause::Joined);
        let level = group.level();
        group.call.on_invite(&mut self.cx, route, invite, info.calling_user.clone(), level);
    }

    fn on_request_in_session(&mut self, dialog: DialogId, incoming: &Incoming, info: &Info) {
        let cx = &mut self.cx;
        let holder = self.groups.iter().position(|group| group.call.session().is_some_and(|it| it.dialog() == dialog));
        if incoming.message.method() == Method::Info {
            cx.agent.respond(incoming.ticket, Status::OK, Draft::default());
        } else if let Some(session) = holder.and_then(|index| self.groups[index].call.session_mut()) {
            session.answer_again(cx, incoming);
        } else if let Some(mut session) = cx.standing.take_if(|session| session.dialog() == dialog) {
            session.answer_again(cx, incoming);
            cx.standing = Some(session);
        } else {
            // It is on the leg that a move has just replaced, and the server will say it again on the new one.
            return self.answer_with(incoming, Status::CROSSED);
        }
        if let Some(index) = self.group_named_in(info).or(holder) {
            self.groups[index].follow(&mut self.cx, info, &incoming.message, Cause::Upgrade);
        }
    }

    fn on_message(&mut self, incoming: &Incoming, info: &Info) {
        self.answer_with(incoming, Status::OK);
        // A receipt need not name the group.
        let awaiting =
            || self.groups.iter().position(|group| group.awaits_receipt()).filter(|_| info.alert_received.is_some());
        match self.group_named_in(info).or_else(awaiting) {
            Some(index) => self.groups[index].follow(&mut self.cx, info, &incoming.message, Cause::Upgrade),
            None if info.alert == Some(true) || info.emergency == Some(true) => {
                let user = info.calling_user.as_ref().map_or("someone", |user| user.short());
                let group = info.calling_group.as_ref().map_or("a group", |group| group.short());
                self.cx.warn(format_args!("{user} has an EMERGENCY in {group}, which you do not follow"));
            }
            None => self.cx.ignore("it is about no group of ours"),
        }
    }

    fn on_notify(&mut self, dialog: DialogId, incoming: &Incoming) {
        self.answer_with(incoming, Status::OK);
        let message = &incoming.message;
        if !self.access.is_watching(dialog) {
            return;
        }
        if message.token("Subscription-State").as_deref() == Some("terminated") {
            let is_displaced = message.header("Subscription-State").is_some_and(|state| state.contains("rejected"));
            return if is_displaced {
                self.access.start_afresh(&mut self.cx, true)
            } else {
                self.access.watch_again(&mut self.cx, dialog)
            };
        }
        match Affiliations::of(message) {
            Ok(Some(affiliations)) => {
                for group in &mut self.groups {
                    group.set_affiliated(&mut self.cx, affiliations.groups.contains(&group.id));
                }
            }
            Ok(None) => {}
            Err(error) => self.cx.warn(format_args!("the server's NOTIFY was of no use: {error}")),
        }
    }

    // The pre-established session: TS 24.380 clause 9.2.2.

    fn standing_media(&self) -> Option<Media> {
        let lent = self.group_on(standing::slot(&self.cx)).and_then(|index| self.groups[index].call.session());
        lent.or(self.cx.standing.as_ref())?.media().cloned()
    }

    fn on_session_control(&mut self, from: SocketAddr, slot: usize, message: &mcpc::Message) {
        let flow = self.standing_media().and_then(|media| media.flow(Channel::Control));
        let Some(flow) = flow.filter(|flow| flow.remote == from && slot == standing::slot(&self.cx)) else {
            return self.cx.ignore("it is not from the server's end of a pre-established session");
        };
        let was_in_use = self.cx.standing.is_none();
        let reason = match (message.kind, message.session()) {
            (Kind::Connect, Some(identity)) => self.on_connect(message, identity),
            (Kind::Connect, None) => Reason::NOT_ACCEPTED,
            (Kind::Disconnect, identity) => self.on_disconnect(identity),
            (Kind::Acknowledgement, _) => return,
        };
        if message.wants_ack || (message.kind == Kind::Connect && !was_in_use) {
            let fields = vec![Field::Reason(reason)];
            let ack = mcpc::Message { kind: Kind::Acknowledgement, wants_ack: false, ssrc: self.cx.ssrc, fields };
            // Before any floor request that the Connect has let go.
            let datagram = self.cx.datagram(flow, Signal::Mcpc(ack).into(), Priority::Basic, None);
            self.cx.send_first(datagram);
        }
    }

    fn on_connect(&mut self, connect: &mcpc::Message, identity: &SessionIdentity) -> Reason {
        if let Some(is_up) = self.groups.iter().find_map(|group| group.call.knows(identity, self.cx.now.moment)) {
            self.cx.ignore("we have dealt with that call already");
            return if is_up { Reason::ACCEPTED } else { Reason::NOT_ACCEPTED };
        }
        let index = match connect.group() {
            _ if identity.kind == SessionIdentity::PRIVATE => None,
            Some(named) => self.groups.iter().position(|group| group.id == *named),
            None => self.groups.iter().position(|group| group.call.is_referring()),
        };
        let Some(group) = index.map(|index| &mut self.groups[index]) else { return Reason::NOT_ACCEPTED };
        let caller = connect.inviting_user();
        // It answers a REFER of ours that we have thought better of.
        if caller == Some(&self.cx.me) && !group.call.is_referring() && group.call.floor().is_none() {
            return Reason::NOT_ACCEPTED;
        }
        let level = group.level();
        if group.call.on_connect(&mut self.cx, identity, caller, level) { Reason::ACCEPTED } else { Reason::BUSY }
    }

    fn on_disconnect(&mut self, identity: Option<&SessionIdentity>) -> Reason {
        let holder = self.group_on(standing::slot(&self.cx));
        let call = &mut self.groups[holder.unwrap_or(self.selected)].call;
        match identity.map(|identity| call.knows(identity, self.cx.now.moment)) {
            Some(Some(true)) | None if holder.is_some() => call.end(&mut self.cx, Ending::Released(None)),
            Some(None) => call.note_finished(&self.cx, identity.cloned()),
            _ => {}
        }
        Reason::ACCEPTED
    }
}
