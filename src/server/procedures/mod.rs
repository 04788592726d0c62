//! What the server does with each message, one kind of business to a file. This one sorts them.

mod calling;
mod changing;
mod inviting;
mod registering;
mod relaying;
mod seating;
mod standing;
mod telling;

use super::{Line, Output, Server, Timer, context::Refusal, faults::Held, legs::LegId};
use crate::{
    net::Flow,
    protocol::{
        Moment,
        sip::{Ending, Incoming, News, Outcome, PATIENCE},
    },
    text,
    vocabulary::{EventKind, RegistrationState},
    wire::{
        GroupId, Transport, UserId,
        sip::{self, Draft, Message, Method, Status},
        xml::{Info, Xml},
    },
};

/// An INVITE is under 3 KiB, and an affiliation to 128 groups about 9.
const LONGEST_MESSAGE: usize = 16 * 1024;

/// What a request of ours is for.
#[derive(Debug)]
pub(super) enum Purpose {
    /// With the revision of the group's raises that it told of, if it told of any.
    Invitation { leg: LegId, user: UserId, group: GroupId, revision: Option<u64> },
    /// It tells a member how the group stands, in this leg if they are in the call.
    Level { revision: u64, user: UserId, group: GroupId, leg: Option<LegId> },
    Alert {
        /// `None` if it told of the alert's end.
        revision: Option<u64>,
        user: UserId,
        group: GroupId,
        alerter: UserId,
    },
    /// A BYE or an INFO, before whose answer the member is told nothing more.
    Farewell { user: UserId, group: GroupId },
    /// With when it was sent.
    Probe(UserId, Moment),
}

impl Server {
    pub(super) fn on_sip(&mut self, flow: Flow, message: &Message, octets: usize) {
        let method = message.method();
        let needs_proof = message.status().is_none()
            && !matches!(method, Method::Ack | Method::Cancel)
            && !self.cx.agent.is_repeat(message);
        let verdict = match method {
            _ if !needs_proof && octets > LONGEST_MESSAGE => return,
            _ if !needs_proof => Ok(()),
            _ if octets > LONGEST_MESSAGE => Err(Refusal::bare(Status::TOO_LARGE)),
            Method::Options => return self.on_options(flow, message),
            _ => self.gate.admit(self.cx.now, flow, message),
        };
        let Err(Refusal { status, draft }) = verdict else { return self.cx.agent.receive(flow, message) };
        self.cx.agent.answer_and_forget(flow, message, status, &draft);
        if let Some(from) = message.uri("From").filter(|_| status == Status::FORBIDDEN) {
            let reason = Some(format!("wrong name or password in {} from {}", method.name(), flow.remote));
            self.cx.emit(EventKind::Registration {
                user: UserId::verbatim(&from.bare()),
                state: RegistrationState::Failed,
                reason,
            });
        }
    }

    /// The warning tells a client that we have restarted, which over UDP nothing else would.
    fn on_options(&mut self, flow: Flow, request: &Message) {
        let user = self.gate.identity_of(flow, request).and_then(|identity| self.registrar.user_of(&identity).cloned());
        let known = user.filter(|user| self.registrar.get(user).is_some_and(|binding| binding.is_on(flow)));
        if let Some(user) = &known
            && self.registrar.get_mut(user).is_some_and(|binding| binding.note_probe(flow, self.cx.now))
        {
            self.reach_by(user, flow);
        }
        let draft = if known.is_some() { Draft::default() } else { Refusal::unknown_user().draft };
        self.cx.agent.answer_and_forget(flow, request, Status::OK, &draft);
    }

    pub(super) fn on_closed(&mut self, flow: Flow) {
        self.cx.agent.fail_flow(flow);
        for user in self.registrar.users_on(flow) {
            if let Some(binding) = self.registrar.get_mut(&user) {
                binding.lose_flow(flow, self.cx.now);
            }
            self.schedule_binding(&user);
        }
        for id in self.legs.all() {
            if self.legs.get(id).is_some_and(|leg| leg.flow == flow) {
                self.set_reachable(id, false);
            }
        }
    }

    /// One that is not is kept for a while, so that it can be replaced.
    fn set_reachable(&mut self, id: LegId, is_reachable: bool) {
        let Some(leg) = self.legs.get_mut(id) else { return };
        leg.unreachable_until = (!is_reachable).then(|| leg.unreachable_until.unwrap_or(self.cx.now + PATIENCE));
        self.timers.set(Timer::Leg(id), leg.deadline());
    }

    pub(super) fn follow_sip(&mut self, news: News) {
        match news {
            News::Request(incoming) => {
                let outcome = self.on_request(&incoming);
                self.refuse_if_failed(&incoming, outcome);
            }
            News::Cancelled(ticket) => drop(self.faults.take_where(|held| held.incoming.ticket == ticket)),
            News::Ringing(request) => {
                if let Some(&Purpose::Invitation { leg, .. }) = self.purposes.get(&request) {
                    self.on_ringing(leg);
                }
            }
            News::Answer(request, outcome) => {
                if let Some(purpose) = self.purposes.remove(&request) {
                    self.on_answer(purpose, &outcome);
                }
            }
            News::Acknowledged(dialog) => {
                if let Some(leg) = self.legs.in_dialog(dialog) {
                    self.on_acknowledged(leg);
                }
            }
            News::Ended(dialog, name, ending) => {
                self.legs.note_ended(name);
                if let Some(leg) = self.legs.in_dialog(dialog) {
                    self.drop_leg(leg, &ending.to_string(), matches!(ending, Ending::Bye(_)));
                }
            }
        }
    }

    fn on_answer(&mut self, purpose: Purpose, outcome: &Outcome) {
        match purpose {
            Purpose::Invitation { leg, user, group, revision } => {
                self.on_invitation_answer(leg, &user, &group, revision, outcome)
            }
            Purpose::Level { user, group, leg, revision } => {
                self.on_level_answer(&user, &group, leg, revision, outcome)
            }
            Purpose::Alert { user, group, alerter, revision } => {
                self.on_alert_answer(&user, &group, alerter, revision, outcome)
            }
            Purpose::Farewell { user, group } => self.on_farewell_answer(&user, &group),
            Purpose::Probe(user, asked) => self.on_probe_answer(&user, asked, outcome),
        }
    }

    fn refuse_if_failed(&mut self, incoming: &Incoming, outcome: Result<(), Refusal>) {
        if let Err(Refusal { status, draft }) = outcome {
            self.cx.agent.respond(incoming.ticket, status, draft);
        }
    }

    /// The registered user whom a request is from.
    fn sender_of(&self, incoming: &Incoming) -> Result<UserId, Refusal> {
        if let Some(leg) = incoming.dialog.and_then(|dialog| self.legs.get(self.legs.in_dialog(dialog)?)) {
            return Ok(leg.user.clone());
        }
        let identity = self.gate.identity_of(incoming.flow, &incoming.message);
        identity.and_then(|identity| self.registrar.user_of(&identity).cloned()).ok_or_else(Refusal::unknown_user)
    }

    fn on_request(&mut self, incoming: &Incoming) -> Result<(), Refusal> {
        let request = &incoming.message;
        if incoming.flow.transport == Transport::Tcp {
            self.cx.outputs.push(Output::Keep(incoming.flow));
        }
        match (request.method(), incoming.dialog) {
            (Method::Register, _) => self.on_register(incoming),
            (Method::Publish, _) => self.on_publish(incoming),
            (Method::Subscribe, _) => self.on_subscribe(incoming),
            (Method::Invite, None) if request.header("Replaces").is_some() => self.on_replaces(incoming),
            (Method::Refer, _) if standing::is_a_leaving(request) => self.on_leaving_refer(incoming),
            (Method::Invite | Method::Update | Method::Refer | Method::Message, _) => self.consider(incoming),
            (Method::Info, _) => {
                self.cx.agent.respond(incoming.ticket, Status::OK, Draft::default());
                Ok(())
            }
            _ => Err(Refusal::bare(Status::METHOD_NOT_ALLOWED)
                .header("Allow", "REGISTER, PUBLISH, SUBSCRIBE, INVITE, REFER, MESSAGE")),
        }
    }

    /// What a request says of the call that it is about.
    fn info_of(&self, incoming: &Incoming) -> Result<Info, Refusal> {
        let request = &incoming.message;
        let info = if request.method() == Method::Refer { standing::info_in_refer(request) } else { Info::of(request) };
        let mut info = info.map_err(|error| Refusal::because(Status::BAD_REQUEST, error))?.unwrap_or_default();
        // A client's own idea of who is calling counts for nothing.
        info.calling_group = None;
        let in_leg = incoming.dialog.and_then(|dialog| self.legs.group_of(self.legs.in_dialog(dialog)?));
        info.request_uri = info.request_uri.or(in_leg.map(GroupId::to_string));
        Ok(info)
    }

    /// Holds back whatever starts, raises or lowers a call, for as long as the tester has asked.
    fn consider(&mut self, incoming: &Incoming) -> Result<(), Refusal> {
        let user = self.sender_of(incoming)?;
        let info = self.info_of(incoming)?;
        let method = incoming.message.method();
        let changes_type = info.emergency.is_some() || info.imminent_peril.is_some();
        let starts_call = method == Method::Refer || (method == Method::Invite && incoming.dialog.is_none());
        match (info.group(), method) {
            (Some(group), _) if starts_call || changes_type => {
                self.faults.hold(self.cx.now, incoming.clone(), group);
                self.decide_those_due();
                Ok(())
            }
            (Some(group), Method::Message) => self.on_message(incoming, &user, &group, &info),
            (None, Method::Invite) if starts_call && info == Info::default() => {
                self.on_standing_invite(incoming, &user)
            }
            (_, Method::Invite | Method::Update) if incoming.dialog.is_some() => {
                self.on_reinvite(incoming, &user, None, &info)
            }
            _ => Err(Refusal::because(
                Status::NOT_IMPLEMENTED,
                "it names no group, and this server has only group calls",
            )),
        }
    }

    pub(super) fn decide_those_due(&mut self) {
        while let Some(held) = self.faults.take_due(self.cx.now) {
            let outcome = self.decide(&held);
            if outcome.is_err()
                && let Ok(user) = self.sender_of(&held.incoming)
            {
                self.doubt_if_raised(&user, &held.group);
            }
            self.refuse_if_failed(&held.incoming, outcome);
        }
    }

    fn decide(&mut self, Held { incoming, group, .. }: &Held) -> Result<(), Refusal> {
        let user = self.sender_of(incoming)?;
        let info = self.info_of(incoming)?;
        if let Some(status) = self.faults.status {
            return Err(changing::refusal_of(status, "the tester has asked for this refusal", &info));
        }
        match (incoming.message.method(), incoming.dialog) {
            (Method::Refer, _) => self.on_refer(incoming, &user, group, &info),
            (Method::Message, _) => self.on_message(incoming, &user, group, &info),
            (_, None) => self.on_invite(incoming, &user, group, &info),
            (_, Some(_)) => self.on_reinvite(incoming, &user, Some(group), &info),
        }
    }

    /// Answers 487 to those of these held requests.
    fn drop_held(&mut self, is_meant: impl Fn(&Self, &Held) -> bool) -> usize {
        let all = self.faults.take_where(|_| true);
        let (meant, others): (Vec<_>, Vec<_>) = all.into_iter().partition(|held| is_meant(self, held));
        self.faults.put_back(others);
        for held in &meant {
            self.cx.agent.respond(held.incoming.ticket, Status::TERMINATED, Draft::default());
            if let Ok(user) = self.sender_of(&held.incoming) {
                self.doubt_if_raised(&user, &held.group);
            }
        }
        meant.len()
    }

    /// A bare name stands for that group in any domain. Returns whether it had a call, or a request for one.
    fn release(&mut self, named: &GroupId) -> bool {
        let is_it = |id: &GroupId| id == named || text::same_word(&sip::name_of(id.as_str()), named.short());
        let in_call = self.groups.values().filter(|group| is_it(&group.id) && group.call.is_some());
        let in_call: Vec<_> = in_call.map(|group| group.id.clone()).collect();
        for group in &in_call {
            self.end_call(group, "released at the server");
        }
        self.drop_held(|_, held| is_it(&held.group)) + in_call.len() > 0
    }

    pub(super) fn obey(&mut self, line: Line) {
        self.cx.emit(EventKind::Command { command: line.to_string() });
        match &line {
            Line::AnswerAfter(delay) => self.faults.delay = *delay,
            Line::AnswerWith(status) => self.faults.status = *status,
            Line::Release(named) if self.release(named) => {}
            Line::Release(_) => {
                self.cx.emit(EventKind::Refused { command: line.to_string(), reason: "that group has no call".into() });
            }
        }
        self.decide_those_due();
    }
}
