//! What the user does to a group call.

use super::{GroupCall, Timer};
use crate::{
    config::Departure,
    protocol::{
        Outcome,
        context::{Context, require},
    },
    vocabulary::{CallState, Priority},
};

impl GroupCall {
    /// Starts or joins a call that is at least of the type `wanted`.
    pub fn call(&mut self, cx: &mut Context, wanted: Priority) -> Outcome {
        match self.state {
            CallState::Idle => self.start_probing(cx, "10.2.2.4.2.1", wanted),
            CallState::LeftProbing => self.start_probing(cx, "10.2.2.4.5.6", wanted),
            CallState::Probing => self.wanted = self.wanted.max(wanted),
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
            CallState::InCall if wanted == Priority::Basic => return Err("already in the call".into()),
            CallState::InCall => return self.upgrade(cx, wanted),
        }
        Ok(())
    }

    fn start_probing(&mut self, cx: &mut Context, clause: &'static str, wanted: Priority) {
        self.call = None;
        self.wanted = wanted;
        self.go(cx, clause, CallState::Probing);
        self.call_type.prepare(cx);
        self.probe(cx);
        self.timers.start(Timer::Tfg1, cx.after(cx.settings.timers.tfg1));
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
            }
            CallState::InCall | CallState::Asking | CallState::AskingToConfirm => {
                self.ignore_call(cx, "10.2.2.4.5.1");
            }
            CallState::Idle | CallState::Ignoring | CallState::LeftProbing => return Err("no call to leave".into()),
        }
        Ok(())
    }

    fn upgrade(&mut self, cx: &mut Context, to: Priority) -> Outcome {
        if to <= self.priority() {
            return Err(format!("the call is already {}", self.priority()));
        }
        if to == Priority::Emergency {
            require!(cx, upgrade_emergency)?
        } else {
            require!(cx, upgrade_imminent_peril)?
        }
        self.call_type.raise(cx, to)?;
        self.publish_type(cx);
        self.announce_change(cx, false);
        Ok(())
    }

    /// Upgrades a call just joined, if it is lower than the user asked for.
    pub(super) fn raise_to(&mut self, cx: &mut Context, wanted: Priority) {
        if wanted > self.priority()
            && let Err(reason) = self.upgrade(cx, wanted)
        {
            cx.warn(format!("{}: joined, but could not raise the call to {wanted}: {reason}", self.scope()));
        }
    }

    pub fn downgrade(&mut self, cx: &mut Context) -> Outcome {
        if self.state == CallState::Probing && self.wanted > Priority::Basic {
            self.wanted = Priority::Basic;
            return Ok(());
        }
        let call = self.call.as_ref().filter(|_| self.state == CallState::InCall).ok_or("no call to downgrade")?;
        self.call_type.lower(cx, call)?;
        self.timers.stop(&[Timer::Repeat]);
        self.publish_type(cx);
        Ok(())
    }
}
