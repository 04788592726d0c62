//! Keeping a registered path to the server: finding one, noticing its loss, and moving to another
//! (TS 24.379 clause 14A.2). The old path is kept until every session has moved.

mod candidates;
mod registration;

use std::{sync::Arc, time::Duration};

use candidates::Candidates;
use registration::{Fault, Milestone, Registration, STEP_PATIENCE, Tags};

use super::{
    context::{Context, Route},
    standing,
};
use crate::{
    config::{ServerAddress, SessionKind},
    net::{Flow, Interface, PathError, PathId, PathNews, PathOrder, PathPlan, interface::NoInterface},
    protocol::{
        Moment, Output, earliest,
        sip::{DialogId, Outcome, RequestId},
        time::Timers,
    },
    vocabulary::{EventKind, RegistrationState as State, TransferState},
    wire::sip::Uri,
};

/// How long after losing a path we may look for another before the server counts as lost. With the
/// three keep-alive periods in which silence is noticed, it makes nine seconds.
const GRACE: Duration = Duration::from_secs(3);

/// The same at the start, if nothing fails sooner.
const FIRST_GRACE: Duration = Duration::from_secs(8);

/// An interface has this long to connect while others are waiting their turn.
const HASTE: Duration = Duration::from_millis(1200);

/// The wait after each failure in a row, in milliseconds. The last is repeated.
const RETRIES: [u64; 6] = [0, 100, 500, 1000, 2000, 4000];
const AFTER_REFUSAL: Duration = Duration::from_secs(15);

/// A path that has worked this long is no part of a run of failures.
const STEADY: Duration = Duration::from_secs(5);

/// A path that we have left stays open this long, for what is still on its way.
const LINGER: Duration = Duration::from_secs(2);

const MOST_STALE_CONTACTS: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
enum Timer {
    Connect,
    Retry,
    GiveUp,
}

/// What the rest of the client must act on.
#[derive(Debug, PartialEq)]
pub(super) enum Change {
    /// The server knows nothing of what we told it before.
    Afresh,
    Ready,
    Lost,
}

/// A path that is being opened, or registered on.
struct Attempt {
    id: PathId,
    registration: Option<Registration>,
}

struct Transfer {
    interface: String,
    is_the_users: bool,
}

pub(super) struct Access {
    candidates: Candidates,
    is_on: bool,
    current: Option<(Registration, Moment)>,
    attempt: Option<Attempt>,
    /// The path that sessions are leaving.
    previous: Option<Registration>,
    lingering: Vec<(Arc<Route>, Moment)>,
    transfer: Option<Transfer>,
    /// Why we are looking for a path, if it is because an interface has gone.
    gone: Option<Fault>,
    /// Registered on paths that died before they could be removed.
    stale_contacts: Vec<Uri>,
    tags: Tags,
    paths_opened: u32,
    failures: usize,
    timers: Timers<Timer>,
    state: State,
    reason: Option<String>,
    is_lost: bool,
    changes: Vec<Change>,
}

impl Access {
    pub fn new(server: ServerAddress, wanted: Option<String>) -> Self {
        Self {
            candidates: Candidates::new(server, wanted),
            is_on: false,
            current: None,
            attempt: None,
            previous: None,
            lingering: Vec::new(),
            transfer: None,
            gone: None,
            stale_contacts: Vec::new(),
            tags: Tags::default(),
            paths_opened: 0,
            failures: 0,
            timers: Timers::new(),
            state: State::Ended,
            reason: None,
            is_lost: false,
            changes: Vec::new(),
        }
    }

    pub fn server(&self) -> &ServerAddress {
        self.candidates.server()
    }

    pub fn state(&self) -> (State, Option<&str>) {
        (self.state, self.reason.as_deref())
    }

    pub fn is_lost(&self) -> bool {
        self.is_lost
    }

    /// The interface and address in use.
    pub fn place(&self, cx: &Context) -> Option<String> {
        let address = cx.route.as_ref()?.ports.flow.local.ip();
        Some(self.candidates.having(address).map_or_else(|| address.to_string(), |it| format!("{} {address}", it.name)))
    }

    pub fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changes)
    }

    fn report(&mut self, cx: &mut Context, state: State, reason: Option<String>) {
        if (state, &reason) != (self.state, &self.reason) || state == State::Registered {
            cx.emit(EventKind::Registration { user: cx.me.clone(), state, reason: reason.clone() });
        }
        (self.state, self.reason) = (state, reason);
    }

    // Beginning and ending.

    pub fn start(&mut self, cx: &mut Context) {
        self.is_on = true;
        self.failures = 0;
        self.report(cx, State::Registering, None);
        self.timers.start(Timer::GiveUp, cx.after(FIRST_GRACE));
        self.try_next(cx);
    }

    pub fn stop(&mut self, cx: &mut Context) {
        if !std::mem::take(&mut self.is_on) {
            return;
        }
        self.end_transfer(cx, Some("we have left the server".into()));
        let attempt = self.attempt.take();
        if let Some(Attempt { id, registration: None }) = attempt {
            cx.outputs.push(Output::Path(PathOrder::Close(id)));
        }
        let current = self.current.take().map(|(registration, _)| registration);
        let all = [current, attempt.and_then(|it| it.registration), self.previous.take()];
        for registration in all.into_iter().flatten() {
            registration.withdraw(cx, &mut self.tags);
            self.retire(cx, &registration);
        }
        cx.route = None;
        self.tags = Tags::default();
        self.timers.keep_only(&[]);
        self.is_lost = false;
        self.gone = None;
        self.report(cx, State::Ended, None);
    }

    /// Leaves a path that still works.
    fn retire(&mut self, cx: &mut Context, registration: &Registration) {
        registration.deregister(cx, &super::requests::contact_uri(cx, registration.route()));
        registration.close(cx);
        self.lingering.push((registration.route().clone(), cx.after(LINGER)));
    }

    /// Leaves one that does not.
    fn bury(&mut self, cx: &mut Context, registration: &Registration) {
        self.stale_contacts.extend(registration.close(cx));
        self.stale_contacts.drain(..self.stale_contacts.len().saturating_sub(MOST_STALE_CONTACTS));
        close(cx, registration.route());
    }

    // Finding a path.

    fn try_next(&mut self, cx: &mut Context) {
        let all = self.candidates.in_order(self.gone.is_some());
        let via = all[self.failures % all.len()].clone();
        if let Some((interface, cause)) = via.as_ref().zip(self.gone.clone()).filter(|_| !self.is_lost) {
            self.begin_transfer(cx, Transfer { interface: interface.name.clone(), is_the_users: false }, Some(cause));
        }
        let is_hasty = self.gone.is_some() && self.failures + 2 < all.len();
        self.open(cx, via, if is_hasty { HASTE } else { STEP_PATIENCE });
    }

    fn open(&mut self, cx: &mut Context, via: Option<Interface>, patience: Duration) {
        self.paths_opened += 1;
        let id = PathId(self.paths_opened);
        let server = &cx.settings.server;
        let calls = standing::slot(cx) + usize::from(server.session == SessionKind::PreEstablished);
        let plan = PathPlan { server: self.server().clone(), transport: server.transport, via, calls };
        cx.outputs.push(Output::Path(PathOrder::Open(id, plan)));
        self.attempt = Some(Attempt { id, registration: None });
        self.timers.stop(&[Timer::Retry]);
        self.timers.start(Timer::Connect, cx.after(patience));
    }

    pub fn on_news(&mut self, cx: &mut Context, news: PathNews) {
        match news {
            PathNews::Opened(id, ports) => {
                let Some(attempt) = self.attempt.as_mut().filter(|attempt| attempt.id == id) else { return };
                let route = Arc::new(Route { id, ports });
                cx.live_routes.push(route.clone());
                attempt.registration = Some(Registration::start(cx, route, &self.tags));
                self.timers.stop(&[Timer::Connect]);
            }
            PathNews::Failed(id, error) => self.fail(cx, id, error.into()),
        }
    }

    pub fn on_interfaces(&mut self, cx: &mut Context, present: &[Interface]) {
        let owner = |access: &Self, route: &Route| {
            access.candidates.having(route.ports.flow.local.ip()).map(|it| it.name.clone())
        };
        let owned: Vec<_> =
            cx.live_routes.iter().filter_map(|route| Some((route.clone(), owner(self, route)?))).collect();
        if !self.candidates.note(present) {
            return;
        }
        for (route, name) in owned {
            if owner(self, &route).is_none() {
                self.fail(cx, route.id, Fault::InterfaceGone(name));
            }
        }
        if self.timers.is_running(Timer::Retry) {
            self.failures = 0;
            self.try_next(cx);
        }
    }

    pub fn on_answer(&mut self, cx: &mut Context, request: RequestId, outcome: &Outcome) {
        let current = self.current.as_mut().map(|(registration, _)| registration);
        let attempt = self.attempt.as_mut().and_then(|attempt| attempt.registration.as_mut());
        let Some(registration) = current.into_iter().chain(attempt).find(|it| it.awaits(request)) else { return };
        let id = registration.route().id;
        match registration.on_answer(cx, request, outcome, &mut self.tags) {
            Ok(None) => {}
            Ok(Some(Milestone::Registered)) => self.report(cx, State::Registered, None),
            Ok(Some(Milestone::Afresh)) => self.changes.push(Change::Afresh),
            Ok(Some(Milestone::Ready)) => self.on_ready(cx, id),
            Err(fault) => self.fail(cx, id, fault),
        }
    }

    fn on_ready(&mut self, cx: &mut Context, id: PathId) {
        if let Some(Attempt { registration: Some(registration), .. }) = self.attempt.take_if(|attempt| attempt.id == id)
        {
            cx.route = Some(registration.route().clone());
            self.previous = self.current.replace((registration, cx.now.moment)).map(|(previous, _)| previous);
        }
        if let Some((registration, _)) = &self.current {
            let own = super::requests::contact_uri(cx, registration.route());
            for contact in self.stale_contacts.drain(..).filter(|contact| *contact != own) {
                registration.deregister(cx, &contact);
            }
        }
        if self.state != State::Registered {
            self.report(cx, State::Registered, None);
        }
        self.timers.stop(&[Timer::GiveUp]);
        self.is_lost = false;
        self.gone = None;
        self.changes.push(Change::Ready);
    }

    // Losing one.

    fn fail(&mut self, cx: &mut Context, id: PathId, fault: Fault) {
        if let Some(attempt) = self.attempt.take_if(|attempt| attempt.id == id) {
            match &attempt.registration {
                Some(registration) => self.bury(cx, registration),
                None => cx.outputs.push(Output::Path(PathOrder::Close(id))),
            }
            self.on_failed_attempt(cx, &fault, attempt.registration.is_some());
        } else if let Some((registration, since)) = self.current.take_if(|(it, _)| it.route().id == id) {
            self.bury(cx, &registration);
            self.on_lost_path(cx, fault, cx.now.moment.since(since) >= STEADY);
        } else if let Some(previous) = self.previous.take_if(|it| it.route().id == id) {
            self.bury(cx, &previous);
        } else if let Some(place) = self.lingering.iter().position(|(route, _)| route.id == id) {
            close(cx, &self.lingering.remove(place).0);
        }
    }

    fn on_failed_attempt(&mut self, cx: &mut Context, fault: &Fault, may_have_registered: bool) {
        self.timers.stop(&[Timer::Connect]);
        self.end_transfer(cx, Some(fault.to_string()));
        if let Some((current, _)) = &mut self.current {
            if may_have_registered {
                current.start_over(cx, &self.tags);
            }
            return;
        }
        self.report(cx, State::Failed, Some(fault.to_string()));
        if !self.is_lost {
            self.timers.bring_forward(Timer::GiveUp, cx.after(GRACE));
        }
        self.failures += 1;
        self.retry(cx, fault);
    }

    fn on_lost_path(&mut self, cx: &mut Context, fault: Fault, was_steady: bool) {
        cx.route = None;
        if self.previous.is_some() {
            return self.go_back(cx, fault.to_string());
        }
        self.report(cx, State::Registering, Some(fault.to_string()));
        self.timers.start(Timer::GiveUp, cx.after(GRACE));
        self.failures = if was_steady || matches!(fault, Fault::InterfaceGone(_)) { 0 } else { self.failures + 1 };
        if self.attempt.is_none() {
            self.end_transfer(cx, Some(fault.to_string()));
            self.retry(cx, &fault);
        }
        self.gone = Some(fault).filter(|fault| matches!(fault, Fault::InterfaceGone(_)));
    }

    fn retry(&mut self, cx: &Context, fault: &Fault) {
        let usual = Duration::from_millis(RETRIES[self.failures.min(RETRIES.len() - 1)]);
        self.timers.start(Timer::Retry, cx.after(if fault.is_a_refusal() { AFTER_REFUSAL } else { usual }));
    }

    /// The search goes on, but nothing that the server has said can be relied on any longer.
    fn give_up(&mut self, cx: &mut Context) {
        let reason = self.reason.clone().unwrap_or_else(|| Fault::TooSlow.to_string());
        self.report(cx, State::Failed, Some(reason));
        self.is_lost = true;
        self.changes.push(Change::Lost);
        // A new subscription is what makes the server say it all again.
        if let Some(registration) = self.attempt.as_mut().and_then(|attempt| attempt.registration.as_mut()) {
            registration.start_over_if_watching(cx, &self.tags);
        }
    }

    /// Whether the path in use is older than any refusal that starting afresh has failed to cure.
    pub fn has_been_steady(&self, cx: &Context) -> bool {
        self.current.as_ref().is_some_and(|(_, since)| cx.now.moment.since(*since) >= GRACE)
    }

    /// The server says that it does not know us, or that another client has taken our place.
    pub fn start_afresh(&mut self, cx: &mut Context, is_displaced: bool) {
        if let Some(route) = cx.route.clone() {
            self.fail(cx, route.id, if is_displaced { Fault::Displaced } else { Fault::Forgotten });
        }
    }

    // Moving.

    pub fn is_moving(&self) -> bool {
        self.previous.is_some() || (self.current.is_some() && self.attempt.is_some())
    }

    /// The user wants another interface.
    pub fn transfer(&mut self, cx: &mut Context, words: &str) -> Result<(), NoInterface> {
        let via = self.candidates.named(words)?;
        if let Some(attempt) = self.attempt.take() {
            match &attempt.registration {
                Some(registration) => self.bury(cx, registration),
                None => cx.outputs.push(Output::Path(PathOrder::Close(attempt.id))),
            }
        }
        self.begin_transfer(cx, Transfer { interface: words.into(), is_the_users: true }, None);
        self.open(cx, Some(via), STEP_PATIENCE);
        Ok(())
    }

    fn begin_transfer(&mut self, cx: &mut Context, transfer: Transfer, cause: Option<Fault>) {
        self.end_transfer(cx, Some("another has begun".into()));
        let reason = cause.map(|cause| cause.to_string());
        cx.emit(EventKind::Transfer { state: TransferState::Started, interface: transfer.interface.clone(), reason });
        self.transfer = Some(transfer);
    }

    /// With why it failed, if it did.
    fn end_transfer(&mut self, cx: &mut Context, failure: Option<String>) {
        let Some(Transfer { interface, is_the_users }) = self.transfer.take() else { return };
        if is_the_users && failure.is_none() {
            self.candidates.prefer(interface.clone());
        }
        let state = if failure.is_some() { TransferState::Failed } else { TransferState::Done };
        cx.emit(EventKind::Transfer { state, interface, reason: failure });
    }

    /// Makes the previous path the one in use again. Sessions that have moved come back.
    fn go_back(&mut self, cx: &mut Context, reason: String) {
        let Some(mut previous) = self.previous.take() else { return };
        self.end_transfer(cx, Some(reason));
        previous.start_over(cx, &self.tags);
        cx.route = Some(previous.route().clone());
        self.previous = self.current.replace((previous, cx.now.moment)).map(|(failed, _)| failed);
    }

    /// To be told after each input whether every session is on the path in use.
    pub fn follow_sessions(&mut self, cx: &mut Context, are_all_home: bool) {
        match cx.failed_move.take() {
            Some(failure) if self.transfer.is_some() && self.previous.is_some() => {
                self.go_back(cx, failure.to_string())
            }
            // It could not come back either, so it has nowhere to stay.
            Some(_) => {
                if let Some(previous) = self.previous.take() {
                    self.bury(cx, &previous);
                }
            }
            None if are_all_home && self.current.is_some() && self.attempt.is_none() => {
                if let Some(previous) = self.previous.take() {
                    self.retire(cx, &previous);
                }
                self.end_transfer(cx, None);
            }
            None => {}
        }
    }

    // What the server sends.

    fn registrations(&mut self) -> impl Iterator<Item = &mut Registration> {
        let attempt = self.attempt.as_mut().and_then(|attempt| attempt.registration.as_mut());
        self.current.as_mut().map(|(registration, _)| registration).into_iter().chain(attempt)
    }

    /// The path of a request from the server, unless it is one that we have left.
    pub fn hear_request(&mut self, cx: &Context, flow: Flow) -> Option<Arc<Route>> {
        if let Some(previous) = self.previous.as_ref().filter(|it| it.route().ports.flow == flow) {
            return Some(previous.route().clone());
        }
        let registration = self.registrations().find(|it| it.route().ports.flow == flow)?;
        registration.hear(cx);
        Some(registration.route().clone())
    }

    pub fn is_watching(&mut self, dialog: DialogId) -> bool {
        self.registrations().any(|registration| registration.is_watching(dialog))
    }

    pub fn watch_again(&mut self, cx: &mut Context, dialog: DialogId) {
        if let Some(registration) = self.registrations().find(|registration| registration.is_watching(dialog)) {
            registration.watch_again(cx);
        }
    }

    // Time.

    pub fn advance(&mut self, cx: &mut Context) {
        let now = cx.now.moment;
        for (route, _) in self.lingering.extract_if(.., |(_, until)| *until <= now) {
            close(cx, &route);
        }
        if let Some((registration, _)) = &mut self.current
            && let Err(fault) = registration.advance(cx, &self.tags)
        {
            let id = registration.route().id;
            self.fail(cx, id, fault);
        }
        while let Some(timer) = self.timers.take_expired(now) {
            match (timer, &self.attempt) {
                (Timer::Connect, Some(attempt)) => self.fail(cx, attempt.id, PathError::Silent(STEP_PATIENCE).into()),
                (Timer::Retry, None) => self.try_next(cx),
                (Timer::GiveUp, _) => self.give_up(cx),
                _ => {}
            }
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        let refresh = self.current.as_ref().and_then(|(registration, _)| registration.deadline());
        earliest([self.timers.deadline(), refresh, self.lingering.iter().map(|(_, until)| *until).min()])
    }

    pub fn timers(&self) -> Vec<(&'static str, Moment)> {
        let refreshes = self.current.iter().flat_map(|(registration, _)| registration.timers());
        self.timers.list().into_iter().chain(refreshes).collect()
    }
}

fn close(cx: &mut Context, route: &Route) {
    cx.live_routes.retain(|live| live.id != route.id);
    cx.agent.fail_flow(route.ports.flow);
    cx.outputs.push(Output::Path(PathOrder::Close(route.id)));
}
