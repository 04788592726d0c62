//! Keeping a pre-established session ready (TS 24.379 clause 8.2). A call borrows it from the context.

use std::time::Duration;

use super::{
    context::Context,
    requests,
    session::{Fate, Session, usual_format},
};
use crate::{
    config::SessionKind,
    protocol::{
        Moment, earliest,
        sip::{DialogId, Failure, Outcome, RequestId},
    },
};

/// Calls wait no longer than this for it, and are then made on demand.
const WORTH_WAITING: Duration = Duration::from_secs(2);

const AFTER_REFUSAL: Duration = Duration::from_secs(30);
const AFTER_END: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Standing {
    /// With when calls stop waiting for it.
    creating: Option<(Session, RequestId, Option<Moment>)>,
    not_before: Option<Moment>,
    last_failure: Option<String>,
}

/// It has the set of media ports after the groups'.
pub(super) fn slot(cx: &Context) -> usize {
    cx.settings.groups.len()
}

impl Standing {
    /// `is_lent` is whether a call has it.
    pub fn pursue(&mut self, cx: &mut Context, is_lent: bool) {
        let now = cx.now.moment;
        self.not_before.take_if(|due| *due <= now);
        if let Some((.., patience)) = &mut self.creating {
            patience.take_if(|due| *due <= now);
        }
        self.with_idle(cx, |session, cx| session.follow_route(cx));
        let exists = is_lent || cx.standing.is_some() || self.creating.is_some();
        let is_wanted = cx.settings.server.session == SessionKind::PreEstablished && self.not_before.is_none();
        if let Some(route) = cx.route.clone().filter(|_| is_wanted && !exists) {
            let target = cx.settings.server.session_psi.clone().unwrap_or_else(|| cx.names.psi.clone());
            let mut session = Session::towards(cx, route, slot(cx), target, usual_format(cx));
            let request = session.invite(cx, &requests::to_members(), false);
            self.creating = Some((session, request, Some(cx.after(WORTH_WAITING))));
        }
    }

    fn with_idle(&mut self, cx: &mut Context, act: impl FnOnce(&mut Session, &mut Context) -> Fate) {
        let Some(mut session) = cx.standing.take() else { return };
        match act(&mut session, cx) {
            Fate::Kept => cx.standing = Some(session),
            Fate::Lost(_) => drop(session.hang_up(cx)),
        }
    }

    /// Whether a call should wait for it.
    pub fn is_coming(&self, cx: &Context) -> bool {
        matches!(self.creating, Some((.., Some(_)))) || cx.standing.as_ref().is_some_and(|it| !it.is_home(cx))
    }

    pub fn on_answer(&mut self, cx: &mut Context, request: RequestId, outcome: &Outcome) {
        if cx.standing.as_ref().is_some_and(|session| session.is_moved_by(request)) {
            return self.with_idle(cx, |session, cx| session.finish_move(cx, outcome.clone()));
        }
        let Some((mut session, ..)) = self.creating.take_if(|(_, awaited, _)| *awaited == request) else { return };
        let reason = match outcome.as_ref().map(|response| session.take_answer(response)) {
            Ok(Ok(())) => {
                self.last_failure = None;
                cx.standing = Some(session);
                return;
            }
            Err(Failure::Unreachable) => return,
            Err(failure) => failure.to_string(),
            Ok(Err(unusable)) => unusable.to_string(),
        };
        session.hang_up(cx);
        self.not_before = Some(cx.after(AFTER_REFUSAL));
        if self.last_failure.as_ref() != Some(&reason) {
            cx.warn(format_args!("there is no pre-established session, so calls are made on demand: {reason}"));
        }
        self.last_failure = Some(reason);
    }

    pub fn on_end(&mut self, cx: &mut Context, dialog: DialogId) {
        if let Some(session) = cx.standing.take_if(|session| session.is_ended_by(dialog)) {
            session.hang_up(cx);
            self.not_before = Some(cx.after(AFTER_END));
        }
    }

    pub fn stop(&mut self, cx: &mut Context) {
        for session in self.creating.take().map(|(session, ..)| session).into_iter().chain(cx.standing.take()) {
            session.hang_up(cx);
        }
        self.not_before = None;
    }

    pub fn deadline(&self, cx: &Context) -> Option<Moment> {
        let patience = self.creating.as_ref().and_then(|(.., patience)| *patience);
        earliest([patience, self.not_before, cx.standing.as_ref().and_then(Session::deadline)])
    }
}
