//! Asking the server for a call, a raise or the end of one, and what follows from its answer.

use std::time::Duration;

use super::{Ending, Group, Whose, alerts::CONFIRMATION};
use crate::{
    protocol::{
        Moment, Refusal,
        on_network::{
            context::Context,
            priorities::Ask,
            requests::{self, Purport},
        },
        sip::{Failure, Outcome, PATIENCE, RequestId},
    },
    vocabulary::{Cause, Command, EventKind, Priority, SessionState},
    wire::{
        sip::{Message, Method, Warning},
        xml::{Info, SessionType, Xml},
    },
};

/// After a request of ours has crossed the server's. RFC 3261 clause 14.1 would wait up to 4 s, which
/// is too long for an emergency. The lab server waits longer than this, so that we go first.
const AFTER_CROSSING: Duration = Duration::from_millis(200);

/// A raise waits this long for the answer to a lesser request, which is then withdrawn.
pub(super) const BEHIND_A_LESSER: Duration = Duration::from_millis(500);

/// A raise made by REFER that the server has not confirmed by then is made again, by re-INVITE.
const AFTER_REFER: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Wish {
    Raise(Priority),
    Lower(Whose),
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Carrier {
    /// The INVITE that begins the call.
    Invite,
    /// Its 2xx confirms nothing: the server's re-INVITE does.
    Refer,
    ReInvite,
    /// A cancellation, when we are in no call.
    Message,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Progress {
    /// It is to be sent, at once or after a wait.
    Unsent(Option<Moment>),
    Sent(RequestId, Carrier),
    /// Its REFER has had a 2xx, and the server's re-INVITE is waited for until then.
    Referred(Moment),
    /// The same for the INFO that warning 149 promises.
    Unconfirmed(Moment),
}

pub(super) struct Asking {
    wish: Wish,
    ask: Ask,
    progress: Progress,
    began: Moment,
    /// Whether the server has said how the group stands since we asked.
    was_told: bool,
}

impl Asking {
    pub fn deadline(&self) -> Option<Moment> {
        match self.progress {
            Progress::Unsent(not_before) => not_before,
            Progress::Sent(..) => None,
            Progress::Referred(until) | Progress::Unconfirmed(until) => Some(until),
        }
    }

    fn command(&self) -> Command {
        match self.wish {
            Wish::Raise(priority) => Command::Upgrade(priority),
            Wish::Lower(_) => Command::Downgrade,
        }
    }
}

impl Group {
    pub(super) fn pursue(&mut self, cx: &mut Context, may_start: bool) {
        let is_free = match (self.call.state(), self.call.session()) {
            (SessionState::Idle, _) => may_start,
            (SessionState::Active, Some(session)) => session.is_free(cx),
            _ => false,
        };
        let Some(route) = cx.route.clone().filter(|_| is_free) else { return };
        if self.asking.is_none()
            && let Some(wish) = self.wish.take()
        {
            self.begin_asking(cx, wish);
        }
        let unsent = self.asking.as_ref().filter(|asking| asking.progress == Progress::Unsent(None));
        let is_idle = self.call.state() == SessionState::Idle;
        let wants_to_start = is_idle && self.wants_call && self.asking.is_none();
        if unsent.is_none() && !wants_to_start {
            self.wants_call &= is_idle;
            return;
        }
        let purport = self.purport(cx, unsent);
        let is_a_cancellation = unsent.is_some_and(|asking| asking.ask.aim() == Priority::Basic);
        let (request, carrier) = match self.call.session_mut() {
            Some(session) => (session.invite(cx, &purport.draft(cx), false), Carrier::ReInvite),
            None if is_a_cancellation => {
                let parties = requests::parties(cx, &route, &cx.names.psi);
                (cx.agent.request_alone(parties, Method::Message, purport.draft(cx)), Carrier::Message)
            }
            None => {
                self.wants_call = false;
                let (request, is_refer) = self.call.start(cx, route, &purport);
                (request, if is_refer { Carrier::Refer } else { Carrier::Invite })
            }
        };
        if let Some(asking) = &mut self.asking {
            asking.progress = Progress::Sent(request, carrier);
        }
    }

    fn begin_asking(&mut self, cx: &mut Context, wish: Wish) {
        let ask = match (wish, self.level()) {
            (Wish::Raise(priority), _) if self.priorities.is_granted(priority) => Ask::Renewal(priority),
            (Wish::Raise(Priority::Emergency), _) => Ask::Emergency { with_alert: self.take_alert(cx, true) },
            (Wish::Raise(_), Priority::Emergency) if self.raises.is_disowned && self.raises.lists(&cx.me) => {
                self.wish = Some(wish);
                return self.begin_asking(cx, Wish::Lower(Whose::Own));
            }
            (Wish::Raise(priority), Priority::Emergency) => {
                self.raises.wanted.take_if(|wanted| *wanted == priority);
                return cx.emit(EventKind::refusal(
                    &Command::Upgrade(priority),
                    Refusal::AlreadyOfType(Priority::Emergency),
                ));
            }
            (Wish::Raise(_), _) => Ask::Peril,
            // The server never had ours, and a cancellation would end another's.
            (Wish::Lower(Whose::Own), _) if !self.raises.lists(&cx.me) => return,
            (Wish::Lower(_), Priority::Basic) => return,
            (Wish::Lower(Whose::All), _) if self.raises.has_outgrown_downgrade() => {
                return self.begin_asking(cx, Wish::Lower(Whose::Own));
            }
            (Wish::Lower(_), Priority::Emergency) => Ask::CancelEmergency { with_alert: self.take_alert(cx, false) },
            (Wish::Lower(_), Priority::ImminentPeril) => Ask::CancelPeril,
        };
        self.raises.is_disowned &= ask.aim() == Priority::Basic;
        self.priorities.ask(ask);
        self.asking =
            Some(Asking { wish, ask, progress: Progress::Unsent(None), began: cx.now.moment, was_told: false });
    }

    fn take_alert(&mut self, cx: &Context, is_on: bool) -> bool {
        cx.settings.server.alert_with_emergency && self.alerts.take_due(&self.priorities, is_on)
    }

    fn purport(&self, cx: &Context, asking: Option<&Asking>) -> Purport {
        let info = Info { session_type: Some(self.kind), ..requests::about_group(cx, &self.id) };
        let Some(asking) = asking else { return Purport { info, priority: Priority::Basic } };
        let mut info = asking.ask.put_into(info);
        if let Wish::Lower(whose) = asking.wish {
            info.raisers = self.raises.to_end(cx, whose);
            info.revision = self.latest_state.as_ref().and_then(|state| state.revision);
        }
        info.organization = (info.alert == Some(true)).then(|| cx.settings.general.organization.clone());
        Purport { info, priority: asking.ask.aim() }
    }

    fn carrier_of(&self, request: RequestId) -> Option<Carrier> {
        match self.asking.as_ref()?.progress {
            Progress::Sent(awaited, carrier) if awaited == request => Some(carrier),
            _ => None,
        }
    }

    pub fn awaits(&self, request: RequestId) -> bool {
        self.carrier_of(request).is_some() || self.call.is_set_up_by(request) || self.alerts.awaits(request)
    }

    pub fn on_answer(&mut self, cx: &mut Context, request: RequestId, outcome: &Outcome) {
        self.alerts.on_answer(cx, &mut self.priorities, request, outcome);
        if self.call.learns_from(cx, request, outcome) {
            self.wants_call = true;
            if let Some(asking) = &mut self.asking {
                asking.progress = Progress::Unsent(None);
            }
            return;
        }
        let carrier = self.carrier_of(request);
        let is_ours = carrier.is_some() || self.call.is_set_up_by(request);
        match (outcome, carrier) {
            (Ok(response), Some(carrier)) => self.on_success(cx, response, carrier),
            (Ok(response), None) if is_ours => self.follow_answer(cx, response),
            (Err(failure), Some(carrier)) => self.on_failure(cx, failure, carrier),
            (Err(Failure::Unreachable), None) if is_ours => self.wants_call = true,
            (Err(failure), None) if is_ours => cx.emit(EventKind::refusal(&Command::Call(Priority::Basic), failure)),
            _ => {}
        }
        self.call.on_answer(cx, request, outcome, self.priorities.level());
    }

    fn on_success(&mut self, cx: &mut Context, response: &Message, carrier: Carrier) {
        if carrier == Carrier::ReInvite
            && let Some(session) = self.call.session_mut()
        {
            let _ = session.take_answer(response);
        }
        let Some(asking) = &mut self.asking else { return };
        let info_follows = response.warns_of(Warning::INFO_FOLLOWS);
        if carrier == Carrier::Refer {
            asking.progress = Progress::Referred(cx.after(AFTER_REFER));
            return;
        }
        if info_follows && asking.ask.aim() == Priority::ImminentPeril {
            asking.progress = Progress::Unconfirmed(cx.after(CONFIRMATION));
            return;
        }
        if info_follows && asking.ask.has_alert() {
            self.alerts.await_confirmation(cx);
        }
        // The answer may say that others' raises go on, and then the type never falls.
        let state = Info::of(response).ok().flatten().filter(|info| info.revision.is_some());
        // A MESSAGE's answer says nothing, so what overtook it stands: the server may have spared our raise.
        let overtook = self.latest_state.clone().filter(|_| carrier == Carrier::Message && asking.was_told);
        let state = state.or(overtook.filter(|it| it.revision.is_some()).map(|it| Info { alert: None, ..it }));
        let state = state.map(|state| self.later_of(&state));
        self.grant(cx, info_follows, state.as_ref());
        if let Some(state) = state {
            self.follow(cx, &state, response, Cause::Upgrade);
        }
    }

    /// The answer to a basic call's INVITE may say that the group is in an emergency.
    fn follow_answer(&mut self, cx: &mut Context, response: &Message) {
        if let Ok(Some(info)) = Info::of(response) {
            self.follow(cx, &info, response, Cause::Joined);
        }
    }

    fn grant(&mut self, cx: &mut Context, info_follows: bool, state: Option<&Info>) {
        let Some(Asking { ask, .. }) = self.asking.take() else { return };
        self.priorities.grant(ask, info_follows);
        if let Some(state) = state {
            self.priorities.follow(state);
        }
        let cause = match ask.aim() {
            Priority::Basic => Cause::Downgrade,
            _ if self.has_announced => Cause::Upgrade,
            _ => Cause::Started,
        };
        self.raises.note_own(cx, self.priorities.level(), ask.aim() > Priority::Basic, cause);
    }

    /// The server has said how the group stands, which may be the last word on what we asked.
    pub(super) fn confirm_by(&mut self, cx: &mut Context, info: &Info) {
        let Some(asking) = &mut self.asking else { return };
        asking.was_told = true;
        if !matches!(
            asking.progress,
            Progress::Referred(_) | Progress::Unconfirmed(_) | Progress::Sent(_, Carrier::Refer)
        ) {
            return;
        }
        let names_us = info.raisers.is_empty() || info.raisers.iter().any(|raiser| raiser.user == cx.me);
        match (asking.ask.aim(), info.emergency, info.imminent_peril) {
            (Priority::ImminentPeril, Some(true), _) => {
                cx.emit(EventKind::refusal(&asking.command(), Refusal::AlreadyOfType(Priority::Emergency)));
                self.raises.wanted.take_if(|wanted| *wanted == Priority::ImminentPeril);
                self.asking = None;
            }
            (Priority::Emergency, Some(true), _) | (Priority::ImminentPeril, _, Some(true)) if names_us => {
                // The alert has a word of its own: in this request, or in a receipt.
                let has_alert = asking.ask.has_alert();
                if has_alert {
                    self.alerts.await_confirmation(cx);
                }
                self.grant(cx, has_alert, None);
            }
            _ => {}
        }
    }

    fn on_failure(&mut self, cx: &mut Context, failure: &Failure, carrier: Carrier) {
        let Some(asking) = &mut self.asking else { return };
        if carrier == Carrier::ReInvite && failure.has_crossed() && cx.now.moment.since(asking.began) < PATIENCE {
            let wait = AFTER_CROSSING.mul_f64(0.5 + cx.random.f64()) + cx.now.moment.since(asking.began) / 4;
            asking.progress = Progress::Unsent(Some(cx.after(wait)));
            return;
        }
        let is_call_over = carrier == Carrier::ReInvite && failure.ends_dialog();
        self.fail(cx, failure, is_call_over || !matches!(failure, Failure::Refused(_)));
        if is_call_over {
            self.call.break_off(cx, Ending::CutOff(failure.clone()));
        }
    }

    /// What the server has not refused, but only failed to answer, is asked for again.
    fn fail(&mut self, cx: &mut Context, failure: &Failure, tries_again: bool) {
        let Some(asking) = self.asking.take() else { return };
        self.priorities.fail(asking.ask);
        if asking.ask.has_alert() {
            self.alerts.on_failure(cx, asking.ask.aim() == Priority::Basic, failure);
        }
        if tries_again {
            self.wish = self.wish.or(Some(asking.wish));
            return;
        }
        cx.emit(EventKind::refusal(&asking.command(), failure));
        match asking.ask {
            Ask::Peril if !asking.was_told && matches!(failure, Failure::Refused(_)) => {
                self.priorities.forget_peril();
                self.raises.note_level(cx, self.priorities.level());
            }
            Ask::CancelEmergency { .. } | Ask::CancelPeril => self.keep_own_raise(cx),
            _ => {}
        }
    }

    /// A cancellation has failed, so whatever the server has of ours is still ours.
    fn keep_own_raise(&mut self, cx: &Context) {
        if !matches!(self.wish, Some(Wish::Lower(_))) {
            self.raises.is_disowned = false;
            self.raises.wanted = self.raises.wanted.max(self.raises.granted(&cx.me));
        }
    }

    pub(super) fn advance_asking(&mut self, cx: &mut Context) {
        let Some(asking) = self.asking.as_mut().filter(|it| it.deadline().is_some_and(|due| due <= cx.now.moment))
        else {
            return;
        };
        match asking.progress {
            // What it was to change has changed, so it is worked out afresh.
            Progress::Unsent(_) if asking.was_told => self.fail(cx, &Failure::NoAnswer, true),
            Progress::Unsent(_) => asking.progress = Progress::Unsent(None),
            Progress::Referred(_) if self.call.is_referring() => {
                asking.progress = Progress::Referred(cx.after(AFTER_REFER));
            }
            Progress::Referred(_) => self.fail(cx, &Failure::NoAnswer, true),
            _ => self.fail(cx, &Failure::NoAnswer, false),
        }
    }

    /// Withdraws whatever lesser request a raise is still waiting behind. A server may take long over one.
    pub(super) fn hurry(&mut self, cx: &mut Context) {
        let Some(Wish::Raise(priority)) = self.wish else { return };
        match (self.call.state(), self.asking.as_ref().map(|asking| (asking.ask.aim(), asking.progress))) {
            (_, Some((aim, _))) if aim >= priority => {}
            (SessionState::Calling, _) => self.call.end(cx, Ending::GaveWay),
            (_, Some((_, Progress::Sent(_, Carrier::ReInvite)))) if let Some(session) = self.call.session() => {
                cx.agent.cancel_invite(session.dialog());
            }
            // Only an emergency is worth going on without knowing what became of the last request.
            (_, Some((Priority::ImminentPeril, _))) => self.fail(cx, &Failure::NoAnswer, true),
            _ => {}
        }
    }

    /// Applies clause 6.2.8.1.17, if the call has just ended.
    pub(super) fn follow_ending(&mut self, cx: &mut Context) {
        let Some(ending) = self.call.take_ending() else { return };
        let pending = self.asking.take_if(|asking| !matches!(asking.progress, Progress::Sent(_, Carrier::Message)));
        let carried = pending.as_ref().map(|asking| asking.ask);
        self.priorities.release(carried);
        let is_our_loss = matches!(
            ending,
            Ending::GaveWay | Ending::CutOff(_) | Ending::NotSetUp(Failure::Unreachable | Failure::NoAnswer)
        );
        if is_our_loss {
            let is_granted = self.raises.granted(&cx.me).is_some();
            let own = self.raises.wanted.filter(|_| is_granted).map(Wish::Raise);
            self.wish = self.wish.or(pending.map(|asking| asking.wish)).or(own);
            self.wants_call |= self.kind == SessionType::Chat && matches!(ending, Ending::CutOff(_));
            if carried.is_some_and(Ask::has_alert) {
                self.alerts.send_again();
            }
            return;
        }
        if carried.is_some_and(|ask| ask.has_alert() && ask.aim() == Priority::Basic) {
            self.alerts.keep_own(cx);
        }
        match carried.map(Ask::aim) {
            None => {}
            Some(Priority::Basic) => self.keep_own_raise(cx),
            Some(priority) => {
                let (group, kind) = (self.id.short(), priority.in_words());
                cx.warn(format_args!(
                    "{group}: the call ended before the server confirmed your {kind}; raise it again if it still holds"
                ));
            }
        }
    }
}
