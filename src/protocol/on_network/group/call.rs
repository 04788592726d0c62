//! Our part in one group's call: on demand (TS 24.379 clauses 10.1.1.2.1 and 10.1.2.2.1), or within the
//! pre-established session (clauses 10.1.1.2.2 and 10.1.2.2.2; TS 24.380 clause 9.2.2).

use std::{net::SocketAddr, sync::Arc, time::Duration};

use crate::{
    media::{Formats, best_stream},
    protocol::{
        Moment, earliest,
        numbering::Numbering,
        on_network::{
            context::{Context, Route},
            floor::Floor,
            requests::{self, Purport},
            session::{Fate, Session, Unusable, usual_format},
            standing,
        },
        sip::{self, DialogId, Failure, Incoming, Outcome, RequestId, TransactionId},
        view::MachineView,
    },
    vocabulary::{Cue, EventKind, Priority, Scope, SessionState},
    wire::{
        Body, GroupId, Signal, UserId,
        mcpc::SessionIdentity,
        sdp::{Cast, Format},
        sip::{Draft, SDP, Status, Uri},
    },
};

/// How long a Connect may take after the REFER's 2xx.
const CONNECT_PATIENCE: Duration = Duration::from_secs(10);

/// A new call waits no longer than this for the server to confirm the end of the last.
const RELEASE_PATIENCE: Duration = Duration::from_secs(2);

/// Of floor messages and speech that have overtaken the answer: a second's worth.
const MOST_EARLY: usize = 100;

const MOST_FINISHED: usize = 8;

/// How long after the server knows of a call's end a Connect for it may still arrive. After that, the same
/// identity is a new call's.
const LATE_CONNECT: Duration = Duration::from_secs(1);

/// How a server says that it has no pre-established session of ours, or takes no calls in one.
const REFER_NOT_TAKEN: [Status; 4] =
    [Status::NO_SUCH_DIALOG, Status::METHOD_NOT_ALLOWED, Status::BAD_EXTENSION, Status::NOT_IMPLEMENTED];

enum Stage {
    Idle,
    Ringing {
        invite: Box<Incoming>,
        route: Arc<Route>,
        until: Moment,
    },
    Inviting {
        session: Session,
        request: RequestId,
    },
    /// The wait for Connect is timed from the 2xx.
    Referring {
        session: Session,
        request: RequestId,
        until: Option<Moment>,
    },
    /// Only a call in the pre-established session has an identity apart from the session's.
    Active {
        session: Session,
        floor: Box<Floor>,
        identity: Option<SessionIdentity>,
    },
    Releasing {
        request: RequestId,
        until: Moment,
    },
}

/// Why we are out of a call.
#[derive(Debug, Clone, thiserror::Error)]
pub(in crate::protocol::on_network) enum Ending {
    #[error("you left")]
    Left,
    #[error("it gave way to your call for help")]
    GaveWay,
    #[error("you did not answer")]
    Missed,
    #[error("{0}")]
    NotSetUp(Failure),
    #[error(transparent)]
    Unusable(Unusable),
    #[error("the server ended it{}", .0.as_ref().map(|text| format!(": {text}")).unwrap_or_default())]
    Released(Option<String>),
    #[error("it was cut off, since {0}")]
    CutOff(Failure),
}

pub(in crate::protocol::on_network) struct Call {
    group: GroupId,
    slot: usize,
    stage: Stage,
    originator: Option<UserId>,
    /// That of a second try at setting the call up, which is always on demand.
    format: Option<Format>,
    /// Here between calls, and in the floor during one.
    numbering: Option<Numbering>,
    early: Vec<(SocketAddr, Body)>,
    /// As last told.
    state: SessionState,
    ending: Option<Ending>,
    finished: Vec<Finished>,
    /// Until then, an INVITE to the call that we are in may be one that crossed our own.
    may_cross_until: Moment,
}

/// A call in the pre-established session that is over.
struct Finished {
    identity: SessionIdentity,
    /// Until then, a Connect for it is a late one.
    late_until: Moment,
    /// Our request to leave it, while that is unanswered.
    farewell: Option<RequestId>,
}

impl Call {
    pub fn new(group: GroupId, slot: usize) -> Self {
        Self {
            group,
            slot,
            stage: Stage::Idle,
            originator: None,
            format: None,
            numbering: None,
            early: Vec::new(),
            state: SessionState::Idle,
            ending: None,
            finished: Vec::new(),
            may_cross_until: Moment::default(),
        }
    }

    pub fn state(&self) -> SessionState {
        match self.stage {
            Stage::Idle => SessionState::Idle,
            Stage::Ringing { .. } | Stage::Inviting { .. } | Stage::Referring { .. } => SessionState::Calling,
            Stage::Active { .. } => SessionState::Active,
            Stage::Releasing { .. } => SessionState::Releasing,
        }
    }

    pub fn is_ringing(&self) -> bool {
        matches!(self.stage, Stage::Ringing { .. })
    }

    pub fn is_referring(&self) -> bool {
        matches!(self.stage, Stage::Referring { .. })
    }

    /// Whether it is the INVITE or the REFER that is to begin the call.
    pub fn is_set_up_by(&self, answered: RequestId) -> bool {
        matches!(self.stage, Stage::Inviting { request, .. } | Stage::Referring { request, .. } if request == answered)
    }

    pub fn originator(&self) -> Option<&UserId> {
        self.originator.as_ref()
    }

    pub fn session(&self) -> Option<&Session> {
        match &self.stage {
            Stage::Inviting { session, .. } | Stage::Referring { session, .. } | Stage::Active { session, .. } => {
                Some(session)
            }
            _ => None,
        }
    }

    pub fn session_mut(&mut self) -> Option<&mut Session> {
        match &mut self.stage {
            Stage::Inviting { session, .. } | Stage::Referring { session, .. } | Stage::Active { session, .. } => {
                Some(session)
            }
            _ => None,
        }
    }

    pub fn floor(&self) -> Option<&Floor> {
        if let Stage::Active { floor, .. } = &self.stage { Some(floor) } else { None }
    }

    pub fn floor_mut(&mut self) -> Option<&mut Floor> {
        if let Stage::Active { floor, .. } = &mut self.stage { Some(floor) } else { None }
    }

    /// Why the call has ended, once for each end.
    pub fn take_ending(&mut self) -> Option<Ending> {
        self.ending.take()
    }

    fn enter(&mut self, cx: &mut Context, stage: Stage, reason: Option<String>) {
        self.stage = stage;
        self.publish(cx, self.state(), reason);
    }

    fn publish(&mut self, cx: &mut Context, state: SessionState, reason: Option<String>) {
        let before = std::mem::replace(&mut self.state, state);
        if before != state {
            cx.transition(&self.group, "session", "10.1", before.as_str(), state.as_str());
            let (group, user, originator) = (self.group.clone(), cx.me.clone(), self.originator.clone());
            cx.emit(EventKind::Session { group, user, state, reason, originator, ringing: self.is_ringing() });
        }
    }

    fn take_stage(&mut self) -> Stage {
        std::mem::replace(&mut self.stage, Stage::Idle)
    }

    // Beginning.

    /// Returns its first request, and whether that is a REFER.
    pub fn start(&mut self, cx: &mut Context, route: Arc<Route>, purport: &Purport) -> (RequestId, bool) {
        self.originator = Some(cx.me.clone());
        self.early.clear();
        let is_usable = cx.standing.as_ref().is_some_and(|session| session.is_home(cx)) && self.format.is_none();
        if let Some(session) = cx.standing.take_if(|_| is_usable) {
            let request = session.refer(cx, &purport.refer_draft(cx, &self.group));
            self.enter(cx, Stage::Referring { session, request, until: None }, None);
            return (request, true);
        }
        let format = self.format.clone().unwrap_or_else(|| usual_format(cx));
        let mut session = Session::towards(cx, route, self.slot, cx.names.psi.clone(), format);
        let asks_for_floor = cx.key_is_down(&self.group) && cx.settings.server.implicit_request;
        let request = session.invite(cx, &purport.draft(cx), asks_for_floor);
        self.enter(cx, Stage::Inviting { session, request }, None);
        (request, false)
    }

    /// Whether our first request was refused only for its form, so that it is worth making in another:
    /// on demand in place of a REFER, or in the codec that the refusal names.
    pub fn learns_from(&mut self, cx: &mut Context, request: RequestId, outcome: &Outcome) -> bool {
        let Err(Failure::Refused(refusal)) = outcome else { return false };
        if !self.is_set_up_by(request) || self.format.is_some() {
            return false;
        }
        let status = refusal.status().unwrap_or(Status::SERVER_ERROR);
        if status == Status::NOT_ACCEPTABLE {
            let theirs = refusal.part(SDP).and_then(|sdp| best_stream(&sdp, Cast::Private).ok());
            self.format = theirs.and_then(|it| Some(Formats::of(&it.formats).best(Cast::Private)?.answer()));
        } else if self.is_referring() && REFER_NOT_TAKEN.contains(&status) {
            self.format = Some(usual_format(cx));
        }
        if self.format.is_none() {
            return false;
        }
        match self.take_stage() {
            Stage::Referring { session, .. } if status == Status::NO_SUCH_DIALOG => drop(session.hang_up(cx)),
            Stage::Referring { session, .. } => cx.standing = Some(session),
            _ => {}
        }
        true
    }

    /// A server invites only those who are not in the call. So unless the INVITE crossed our own, we have
    /// missed the call's end. A second one settles it.
    pub fn end_if_stale(&mut self, cx: &mut Context) {
        let now = cx.now.moment;
        if self.floor().is_some() && std::mem::replace(&mut self.may_cross_until, now) <= now {
            self.end(cx, Ending::Released(None));
        }
    }

    pub fn on_invite(
        &mut self,
        cx: &mut Context,
        route: Arc<Route>,
        invite: Incoming,
        caller: Option<UserId>,
        call_type: Priority,
    ) {
        if !matches!(self.stage, Stage::Idle | Stage::Releasing { .. }) {
            return cx.agent.respond(invite.ticket, Status::BUSY, Draft::default());
        }
        self.originator = caller;
        self.early.clear();
        let (ticket, until) = (invite.ticket, cx.after(cx.settings.timers.tfg4));
        let ringing = Stage::Ringing { invite: Box::new(invite), route, until };
        if cx.settings.call.acknowledge {
            cx.agent.respond(ticket, Status::RINGING, Draft::default());
            self.enter(cx, ringing, None);
        } else {
            self.stage = ringing;
            self.accept(cx, call_type);
        }
    }

    pub fn accept(&mut self, cx: &mut Context, call_type: Priority) {
        match self.take_stage() {
            Stage::Ringing { invite, route, .. } => match Session::accept(cx, route, self.slot, &invite) {
                Some(session) => self.begin(cx, session, None, call_type),
                None => self.enter(cx, Stage::Idle, Some("it could not be answered".into())),
            },
            other => self.stage = other,
        }
    }

    /// Whether a Connect is one that we have dealt with: `Some(true)` if its call is this one, still up.
    pub fn knows(&self, wanted: &SessionIdentity, now: Moment) -> Option<bool> {
        let is_up = matches!(&self.stage, Stage::Active { identity: Some(identity), .. } if identity == wanted);
        // A server may give the call that we have just asked for the identity of the last.
        let is_late = |it: &Finished| {
            it.identity == *wanted && now < it.late_until && (it.farewell.is_some() || !self.is_referring())
        };
        (is_up || self.finished.iter().any(is_late)).then_some(is_up)
    }

    /// Returns false if we are otherwise engaged.
    pub fn on_connect(
        &mut self,
        cx: &mut Context,
        identity: &SessionIdentity,
        caller: Option<&UserId>,
        call_type: Priority,
    ) -> bool {
        // The one that we took for our call's was a late copy, or we have missed a Disconnect.
        if let Stage::Active { identity: Some(present), .. } = &mut self.stage {
            let earlier = std::mem::replace(present, identity.clone());
            self.note_finished(cx, Some(earlier));
            return true;
        }
        let session = match self.take_stage() {
            Stage::Referring { session, .. } => session,
            Stage::Idle if let Some(session) = cx.standing.take() => {
                self.early.clear();
                session
            }
            other => {
                self.stage = other;
                return false;
            }
        };
        self.originator = caller.or(Some(&cx.me)).cloned();
        self.begin(cx, session, Some(identity.clone()), call_type);
        true
    }

    fn begin(&mut self, cx: &mut Context, session: Session, identity: Option<SessionIdentity>, call_type: Priority) {
        let Some(media) = session.media().cloned() else { return };
        self.format = None;
        self.may_cross_until = cx.after(sip::PATIENCE);
        // The call is told of before its floor.
        self.publish(cx, SessionState::Active, None);
        let numbering = self.numbering.take().unwrap_or_else(|| Numbering::new(&mut cx.random, cx.now.moment));
        let floor = Box::new(Floor::start(cx, self.group.clone(), media, numbering, call_type));
        self.stage = Stage::Active { session, floor, identity };
    }

    /// Speech or a floor message. What overtakes the answer is kept until that says where the server sends from.
    pub fn on_media(&mut self, cx: &mut Context, from: SocketAddr, body: &Body) {
        let is_early = self.state() == SessionState::Calling && self.early.len() < MOST_EARLY;
        match (self.floor_mut().filter(|floor| floor.is_from_server(from)), body) {
            (Some(floor), Body::Speech(rtp)) => floor.on_speech(cx, rtp),
            (Some(floor), Body::Signal(signal)) if let Signal::ServerFloor(message) = &**signal => {
                floor.on_message(cx, message)
            }
            _ if is_early => self.early.push((from, body.clone())),
            (_, Body::Signal(_)) => cx.ignore("we are in no call with its sender"),
            _ => {}
        }
    }

    // Answers to our requests.

    pub fn on_answer(&mut self, cx: &mut Context, answered: RequestId, outcome: &Outcome, call_type: Priority) {
        if let Some(session) = self.session_mut().filter(|session| session.is_moved_by(answered)) {
            let fate = session.finish_move(cx, outcome.clone());
            return self.follow_fate(cx, fate);
        }
        if let Some(left) = self.finished.iter_mut().find(|it| it.farewell == Some(answered) && outcome.is_ok()) {
            left.farewell = None;
            left.late_until = cx.after(LATE_CONNECT);
        }
        match (self.take_stage(), outcome) {
            (Stage::Inviting { mut session, request }, Ok(response)) if request == answered => {
                match session.take_answer(response) {
                    Ok(()) => self.begin(cx, session, None, call_type),
                    Err(reason) => {
                        session.hang_up(cx);
                        self.finish(cx, Ending::Unusable(reason), None);
                    }
                }
            }
            (Stage::Referring { session, request, .. }, Ok(_)) if request == answered => {
                self.stage = Stage::Referring { session, request, until: Some(cx.after(CONNECT_PATIENCE)) };
            }
            (Stage::Releasing { request, .. }, _) if request == answered => {
                self.enter(cx, Stage::Idle, Some(Ending::Left.to_string()))
            }
            (stage @ (Stage::Inviting { request, .. } | Stage::Referring { request, .. }), Err(failure))
                if request == answered =>
            {
                self.stage = stage;
                self.end(cx, Ending::NotSetUp(failure.clone()));
            }
            (other, _) => self.stage = other,
        }
    }

    // Ending.

    /// Leaves the call, and tells the server unless the ending is its own doing.
    pub fn end(&mut self, cx: &mut Context, ending: Ending) {
        let does_server_know = matches!(ending, Ending::Released(_) | Ending::NotSetUp(Failure::Refused(_)));
        let (session, identity) = match self.close_stage(cx) {
            Stage::Ringing { invite, .. } => {
                let status = if matches!(ending, Ending::Left) { Status::DECLINE } else { Status::UNAVAILABLE };
                cx.agent.respond(invite.ticket, status, Draft::default());
                return self.finish(cx, ending, None);
            }
            Stage::Inviting { session, .. } | Stage::Referring { session, .. } => (session, None),
            Stage::Active { session, identity, .. } => (session, identity),
            // It is between two tries.
            Stage::Idle if self.format.is_some() => return self.finish(cx, ending, None),
            other => return self.stage = other,
        };
        let farewell = if session.slot() != standing::slot(cx) {
            session.hang_up(cx)
        } else {
            // Before Connect the call has no identity, and the group has to stand for it.
            let has_identity = identity.is_some();
            let call = identity.map_or_else(|| Uri::of_id(self.group.as_str()).to_string(), |identity| identity.uri);
            let draft = requests::to_service().header("Refer-To", format_args!("<{call};method=BYE>"));
            // The next REFER is for the same call, and the answers to a farewell could be taken for its own.
            let needs_farewell = !does_server_know && !matches!(ending, Ending::GaveWay);
            let farewell = needs_farewell.then(|| session.refer(cx, &draft));
            cx.standing = Some(session);
            if let Some(left) = self.finished.last_mut().filter(|_| has_identity && farewell.is_some()) {
                left.farewell = farewell;
                left.late_until = cx.after(sip::PATIENCE);
            }
            farewell
        };
        let is_awaited = matches!(ending, Ending::Left);
        self.finish(cx, ending, farewell.filter(|_| is_awaited));
    }

    /// The same where the session itself is at an end, even if it is the pre-established one.
    pub fn break_off(&mut self, cx: &mut Context, ending: Ending) {
        match self.close_stage(cx) {
            Stage::Inviting { session, .. } | Stage::Referring { session, .. } | Stage::Active { session, .. } => {
                session.hang_up(cx);
                self.finish(cx, ending, None);
            }
            other => self.stage = other,
        }
    }

    fn close_stage(&mut self, cx: &mut Context) -> Stage {
        if let Stage::Active { floor, identity, .. } = &mut self.stage {
            self.numbering = Some(floor.close(cx));
            let identity = identity.clone();
            self.note_finished(cx, identity);
        }
        self.take_stage()
    }

    pub fn note_finished(&mut self, cx: &Context, identity: Option<SessionIdentity>) {
        self.finished.extend(identity.map(|identity| Finished {
            identity,
            late_until: cx.after(LATE_CONNECT),
            farewell: None,
        }));
        self.finished.drain(..self.finished.len().saturating_sub(MOST_FINISHED));
    }

    fn finish(&mut self, cx: &mut Context, ending: Ending, farewell: Option<RequestId>) {
        let reason = ending.to_string();
        if cx.lift_key(&self.group) && !matches!(ending, Ending::Left) {
            let scope = Scope::Group(self.group.clone());
            cx.emit(EventKind::Cue {
                scope,
                cue: Cue::NotSent,
                position: None,
                reason: Some("cut off: there is no call"),
            });
        }
        self.format = None;
        self.ending = Some(ending);
        let until = cx.after(RELEASE_PATIENCE);
        self.enter(cx, farewell.map_or(Stage::Idle, |request| Stage::Releasing { request, until }), Some(reason));
    }

    pub fn on_dialog_end(&mut self, cx: &mut Context, dialog: DialogId, how: &sip::Ending) {
        if self.session_mut().is_some_and(|session| session.is_ended_by(dialog)) {
            let ending = match how {
                sip::Ending::Bye(text) => Ending::Released(text.clone()),
                _ => Ending::CutOff(Failure::NoAnswer),
            };
            self.break_off(cx, ending);
        }
    }

    pub fn on_cancel(&mut self, cx: &mut Context, ticket: TransactionId) {
        if matches!(&self.stage, Stage::Ringing { invite, .. } if invite.ticket == ticket) {
            self.end(cx, Ending::Released(None));
        }
    }

    fn follow_fate(&mut self, cx: &mut Context, fate: Fate) {
        if let Fate::Lost(failure) = fate {
            self.break_off(cx, Ending::CutOff(failure));
        }
    }

    /// After each input: keeps the session on the path in use, and the floor in step with the session.
    pub fn settle(&mut self, cx: &mut Context) {
        if let Some(fate) = self.session_mut().map(|session| session.follow_route(cx)) {
            self.follow_fate(cx, fate);
        }
        match &mut self.stage {
            Stage::Active { session, floor, .. } => {
                if let Some(media) = session.media() {
                    floor.follow_media(media);
                }
                for (from, body) in std::mem::take(&mut self.early) {
                    self.on_media(cx, from, &body);
                }
            }
            Stage::Ringing { route, .. } if !cx.is_live(route) => self.end(cx, Ending::Missed),
            _ => {}
        }
    }

    fn own_deadline(&self) -> Option<Moment> {
        match self.stage {
            Stage::Ringing { until, .. } | Stage::Releasing { until, .. } => Some(until),
            Stage::Referring { until, .. } => until,
            _ => None,
        }
    }

    pub fn advance(&mut self, cx: &mut Context) {
        if let Some(floor) = self.floor_mut() {
            floor.advance(cx);
        }
        match self.stage {
            _ if self.own_deadline().is_none_or(|due| due > cx.now.moment) => {}
            Stage::Ringing { .. } => self.end(cx, Ending::Missed),
            Stage::Referring { .. } => self.end(cx, Ending::NotSetUp(Failure::NoAnswer)),
            _ => self.enter(cx, Stage::Idle, Some(Ending::Left.to_string())),
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        earliest([
            self.own_deadline(),
            self.floor().and_then(Floor::deadline),
            self.session().and_then(Session::deadline),
        ])
    }

    pub fn machine(&self, cx: &Context) -> MachineView {
        let mut values = Vec::new();
        if let Some(session) = self.session() {
            let is_standing = session.slot() == standing::slot(cx);
            values.push(("set-up", if is_standing { "pre-established" } else { "on-demand" }.into()));
            values.push(("identity", session.identity().bare()));
        }
        let timers = self.own_deadline().map(|due| ("give-up", due)).into_iter().collect();
        MachineView {
            name: "session",
            scope: Scope::Group(self.group.clone()),
            state: self.state().as_str(),
            values,
            timers,
        }
    }
}
