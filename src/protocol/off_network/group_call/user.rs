//! What the user does to a group call.

use super::{GroupCall, Timer};
use crate::{
    config::Departure,
    protocol::{
        Outcome, Refusal,
        off_network::{call_type::by_type, context::Context, raises::Whose},
        refusal::require,
    },
    vocabulary::{CallState, Priority},
};

/// Whether an emergency cannot stand in for the user's imminent peril, because it will be refused
/// if there turns out to be a call already.
pub(in crate::protocol::off_network) fn may_lose_a_peril(cx: &Context) -> bool {
    !cx.settings.permissions.upgrade_emergency && cx.departs(Departure::RaiseSet)
}

impl GroupCall {
    /// Starts or joins a call that is at least of the type `wanted`.
    pub fn call(&mut self, cx: &mut Context, wanted: Priority) -> Outcome {
        match self.state {
            CallState::Idle => self.start_probing(cx, "10.2.2.4.2.1", wanted),
            CallState::LeftProbing => self.start_probing(cx, "10.2.2.4.5.6", wanted),
            CallState::Probing => self.want(cx, wanted),
            CallState::Ignoring if self.is_stale(cx) && cx.depart(Departure::DistrustStaleCalls) => {
                self.start_probing(cx, "W12", wanted)
            }
            CallState::Ignoring => {
                self.join(cx, "10.2.2.4.5.3", "10.2.3.4.6");
                self.raise_to(cx, wanted);
            }
            CallState::Asking | CallState::AskingToConfirm => {
                self.accept(cx);
                self.raise_to(cx, wanted);
            }
            CallState::InCall if wanted == Priority::Basic => return Err(Refusal::AlreadyInCall),
            CallState::InCall => return self.upgrade(cx, wanted),
        }
        Ok(())
    }

    pub(super) fn start_probing(&mut self, cx: &mut Context, clause: &'static str, wanted: Priority) {
        self.forget_call(cx);
        self.want(cx, wanted);
        self.go(cx, clause, CallState::Probing);
        self.call_type.stay(cx, "10.2.3.4.2");
        self.probe(cx);
        self.timers.start(Timer::Tfg1, cx.after(cx.settings.timers.tfg1));
    }

    fn want(&mut self, cx: &Context, priority: Priority) {
        if priority > Priority::Basic {
            self.wanted.retain(|&earlier| earlier > priority || (earlier < priority && may_lose_a_peril(cx)));
            self.wanted.push(priority);
        }
    }

    fn is_stale(&self, cx: &Context) -> bool {
        self.call.as_ref().is_none_or(|call| {
            let expired = cx.now.seconds().since(call.start) >= cx.settings.call.max_duration.as_secs() as i64;
            expired || cx.now.moment.since(self.last_heard) > Self::longest_silence(call)
        })
    }

    /// Only while [`Self::is_asking`].
    pub fn accept(&mut self, cx: &mut Context) {
        if self.state == CallState::AskingToConfirm {
            self.join(cx, "10.2.2.4.3.4", "10.2.3.4.6");
            self.confirm(cx);
        } else {
            self.join(cx, "10.2.2.4.3.5", "10.2.3.4.6");
        }
    }

    /// Only while [`Self::is_asking`].
    pub fn reject(&mut self, cx: &mut Context) {
        self.ignore_call(cx, "10.2.2.4.3.7");
    }

    pub fn leave(&mut self, cx: &mut Context) -> Outcome {
        match self.state {
            CallState::Probing => {
                cx.lift_key(&self.scope());
                self.go(cx, "10.2.2.4.5.5", CallState::LeftProbing);
                // Leaving is no downgrade.
                for priority in std::mem::take(&mut self.wanted) {
                    self.press(cx, priority);
                }
            }
            CallState::InCall | CallState::Asking | CallState::AskingToConfirm => {
                self.ignore_call(cx, "10.2.2.4.5.1");
            }
            CallState::Idle | CallState::Ignoring | CallState::LeftProbing => return Err(Refusal::NoCallToLeave),
        }
        Ok(())
    }

    fn upgrade(&mut self, cx: &mut Context, to: Priority) -> Outcome {
        let is_renewal = self.raises.is_some() && self.listing().own(&cx.me) == Some(to);
        if !is_renewal {
            by_type(to, require!(cx, upgrade_emergency), require!(cx, upgrade_imminent_peril))?;
        }
        self.raise(cx, to)?;
        if to < self.priority() {
            cx.warn(format!(
                "{}: the call is already {}; your {to} is listed beneath that",
                self.scope(),
                self.priority()
            ));
        }
        Ok(())
    }

    fn raise(&mut self, cx: &mut Context, to: Priority) -> Outcome {
        if self.raises.is_some() {
            self.press(cx, to);
        } else if to > self.priority() {
            self.call_type.raise(cx, to)?;
        } else {
            return Err(Refusal::AlreadyOfType(self.priority()));
        }
        self.publish_type(cx);
        self.announce_change(cx, None);
        Ok(())
    }

    /// Makes the raise that the user asked for, in a call just joined.
    pub(super) fn raise_to(&mut self, cx: &mut Context, wanted: Priority) {
        let outcome = if wanted > self.priority() {
            self.upgrade(cx, wanted)
        } else if wanted > Priority::Basic && self.raises.is_some() {
            // The call's type stays as it is, so the permission to start such a call is enough.
            self.raise(cx, wanted)
        } else {
            Ok(())
        };
        if let Err(reason) = outcome {
            cx.warn(format!("{}: joined, but could not raise the call to {wanted}: {reason}", self.scope()));
        }
    }

    pub fn downgrade(&mut self, cx: &mut Context, whose: Whose) -> Outcome {
        let was_about_to_raise = !std::mem::take(&mut self.wanted).is_empty();
        let is_in_call = self.state == CallState::InCall;
        let is_raised = self.priority() > Priority::Basic;
        if was_about_to_raise && !(is_raised && (whose == Whose::All || self.has_own_raise(&cx.me))) {
            return Ok(());
        }
        if is_raised && self.raises.is_some() {
            self.end_raises(cx, whose)?;
        } else {
            let call = self.call.as_ref().filter(|_| is_in_call).ok_or(Refusal::NoCallToDowngrade)?;
            if !is_raised {
                return Err(Refusal::AlreadyOfType(Priority::Basic));
            }
            let end = self.call_type.lower(cx, call)?;
            self.timers.stop(&[Timer::Repeat]);
            self.send(cx, end);
        }
        self.publish_type(cx);
        Ok(())
    }
}
