//! The private call type machine, Q0 to Q2: TS 24.379 clause 11.2.3.
//!
//! Its state follows from the call's: Q0 outside P4, and inside it Q1 or Q2 by the stored type.

use super::{PrivateCall, State, Timer};
use crate::{
    protocol::{
        Outcome,
        context::{Context, require},
        view::MachineView,
    },
    vocabulary::Priority,
    wire::{
        monp::{CommencementMode, Message, PrivateAccept, PrivateSetup, RejectReason},
        sdp::Description,
    },
};

const MACHINE: &str = "private-type";

impl PrivateCall {
    fn type_code(&self) -> &'static str {
        match (self.state, self.priority) {
            (State::InCall, Priority::Basic) => "Q1",
            (State::InCall, _) => "Q2",
            _ => "Q0",
        }
    }

    pub(super) fn note_type(&self, cx: &mut Context, clause: &'static str, from: &'static str) {
        cx.transition(self.scope(), MACHINE, clause, from, self.type_code());
    }

    pub(super) fn establish_type(&mut self, cx: &mut Context) {
        self.note_type(cx, "11.2.3.4.4", "Q0");
        self.start_lapse(cx);
    }

    fn start_lapse(&mut self, cx: &Context) {
        if self.priority == Priority::Emergency {
            self.timers.start_unless_running(Timer::Tfp8, cx.after(cx.settings.timers.tfp8));
        }
    }

    pub(super) fn drop_type(&self, cx: &mut Context) {
        let clause = match cx.trigger {
            "TFP1" => "11.2.3.4.5.5",
            "TFP6" => "11.2.3.4.6.4",
            _ => "11.2.3.4.7",
        };
        cx.transition(self.scope(), MACHINE, clause, self.type_code(), "Q0");
    }

    pub(super) fn retype(&mut self, cx: &mut Context, clause: &'static str, priority: Priority) {
        let from = self.type_code();
        let changed = std::mem::replace(&mut self.priority, priority) != priority;
        self.note_type(cx, clause, from);
        if changed {
            self.timers.stop(&[Timer::Tfp1, Timer::Tfp6, Timer::Tfp8]);
            self.use_emergency_media(None);
            self.publish(cx, None);
        }
        if let Some(floor) = &mut self.floor {
            let ours = self.parties.caller_id == cx.me;
            floor.set_call_type(cx, priority, ours);
        }
    }

    fn use_emergency_media(&mut self, media: Option<Description>) {
        self.emergency_media = media;
        if let Some((media, floor)) = self.present_media().cloned().zip(self.floor.as_mut()) {
            floor.move_media(media);
        }
    }

    /// Only in P4.
    pub fn upgrade(&mut self, cx: &mut Context, to: Priority) -> Outcome {
        if to != Priority::Emergency {
            return Err("a private call has no imminent peril type".into());
        }
        if self.priority == to {
            return Err("the call is already emergency".into());
        }
        require!(cx, emergency_private_call)?;
        (self.parties.caller_id, self.parties.callee_id) = (cx.me.clone(), self.peer.clone());
        self.retype(cx, "11.2.3.4.5.1", to);
        let setup = self.setup(cx, CommencementMode::Automatic)?;
        self.send_until_answered(cx, Timer::Tfp1, setup);
        Ok(())
    }

    pub(super) fn repeat_upgrade(&mut self, cx: &mut Context) {
        if self.resend(cx, Timer::Tfp1) {
            self.note_type(cx, "11.2.3.4.5.2", "Q2");
        } else {
            self.give_up(cx, "11.2.2.4.5.8");
        }
    }

    /// Every ACCEPT is acknowledged, since a repeat means that our acknowledgement was lost (W17).
    pub(super) fn on_accept_in_call(&mut self, cx: &mut Context, accept: &PrivateAccept) {
        self.send(cx, Message::PrivateAcceptAck(self.parties.clone()));
        if self.priority == Priority::Basic {
            return self.note_type(cx, "W17", "Q1");
        }
        self.note_type(cx, "11.2.3.4.5.3", "Q2");
        self.use_emergency_media(self.usable_media(cx, &accept.sdp));
        self.timers.stop(&[Timer::Tfp1]);
        self.start_lapse(cx);
    }

    pub(super) fn on_upgrade_rejected(&mut self, cx: &mut Context) {
        if self.timers.is_running(Timer::Tfp1) {
            self.retype(cx, "11.2.3.4.5.4", Priority::Basic);
            cx.warn(format!("{} rejected the upgrade to emergency", self.peer.short()));
        }
    }

    pub(super) fn on_upgrade(&mut self, cx: &mut Context, setup: &PrivateSetup) {
        let offer = self.usable_media(cx, &setup.sdp);
        if offer.is_none() {
            self.note_type(cx, "11.2.3.4.5.6", self.type_code());
            return self.send_reject(cx, RejectReason::MediaFailure);
        }
        (self.parties.caller_id, self.parties.callee_id) = (self.peer.clone(), cx.me.clone());
        self.retype(cx, "11.2.3.4.5.6", Priority::Emergency);
        self.use_emergency_media(offer);
        self.start_lapse(cx);
        let acceptance = self.acceptance(cx);
        self.send(cx, acceptance);
    }

    /// Only in P4.
    pub fn downgrade(&mut self, cx: &mut Context) -> Outcome {
        if self.priority == Priority::Basic {
            return Err("the call is already basic".into());
        }
        if self.parties.caller_id != cx.me {
            require!(cx, cancel_private_emergency)?;
        }
        self.retype(cx, "11.2.3.4.6.1", Priority::Basic);
        self.send_until_answered(cx, Timer::Tfp6, Message::PrivateEmergencyCancel(self.parties.clone()));
        Ok(())
    }

    pub(super) fn repeat_cancel(&mut self, cx: &mut Context) {
        if self.resend(cx, Timer::Tfp6) {
            self.note_type(cx, "11.2.3.4.6.2", "Q1");
        } else {
            self.give_up(cx, "11.2.2.4.5.9");
        }
    }

    pub(super) fn on_cancel(&mut self, cx: &mut Context) {
        self.retype(cx, "11.2.3.4.6.5", Priority::Basic);
        self.send(cx, Message::PrivateEmergencyCancelAck(self.parties.clone()));
    }

    pub(super) fn on_cancel_ack(&mut self, cx: &mut Context) {
        if self.timers.is_running(Timer::Tfp6) {
            self.timers.stop(&[Timer::Tfp6]);
            self.note_type(cx, "11.2.3.4.6.3", "Q1");
        }
    }

    pub(super) fn type_machine(&self) -> MachineView {
        let values = vec![("call type", self.priority.to_string())];
        MachineView { name: MACHINE, scope: self.scope(), state: self.type_code(), values, timers: Vec::new() }
    }
}
