//! The private call type machine, Q0 to Q2: TS 24.379 clause 11.2.3.
//!
//! Its state follows from the call's: Q0 outside P4, and inside it Q1 or Q2 by the stored type.
//! The type follows from `raises`. By the standard, only one of the two is ever live.

use super::{PrivateCall, State, Timer};
use crate::{
    config::Departure,
    protocol::{
        Outcome, Refusal,
        off_network::{context::Context, raises::Whose},
        refusal::require,
        view::MachineView,
    },
    vocabulary::Priority,
    wire::{
        monp::{
            CommencementMode, Message, PrivateAccept, PrivateParties, PrivateSetup, RejectReason, extension::Extension,
        },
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
        self.raises.start_our_lapse(cx);
        self.raises.start_their_lapse(cx);
        self.set_tfp8();
    }

    fn set_tfp8(&mut self) {
        match self.raises.next_lapse() {
            Some(lapse) => self.timers.start(Timer::Tfp8, lapse),
            None => self.timers.stop(&[Timer::Tfp8]),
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

    /// Brings the type into line with the raises.
    fn retype(&mut self, cx: &mut Context, clause: &'static str) {
        let from = self.type_code();
        let priority = self.raises.priority();
        let changed = std::mem::replace(&mut self.priority, priority) != priority;
        self.note_type(cx, clause, from);
        if changed {
            self.timers.stop(&[Timer::Tfp1, Timer::Tfp6]);
            self.use_emergency_media(None);
            self.publish(cx, None);
        }
        self.raises.start_their_lapse(cx);
        self.set_tfp8();
        if let Some(floor) = &mut self.floor {
            floor.set_call_type(cx, priority, self.raises.has_ours());
        }
    }

    pub(super) fn lapse(&mut self, cx: &mut Context) {
        let had_ours = self.raises.has_ours();
        self.raises.lapse(cx.now.moment);
        self.retype(cx, "11.2.3.4.6A");
        if had_ours && !self.raises.has_ours() {
            cx.warn(format!("{}: your emergency has lapsed; raise it again if it still holds", self.scope()));
        }
    }

    /// Merges our IE. Returns whether the peer knows all that we do, or `None` if the message has none.
    pub(super) fn hear_raises(&mut self, cx: &Context, extension: Option<&Extension>) -> Option<bool> {
        match extension {
            Some(&Extension::Private { sender, receiver }) if cx.departs(Departure::PrivateRaises) => {
                Some(self.raises.merge(sender, receiver, cx.now.moment))
            }
            _ => None,
        }
    }

    fn use_emergency_media(&mut self, media: Option<Description>) {
        self.emergency_media = media;
        if let Some((media, floor)) = self.present_media().cloned().zip(self.floor.as_mut()) {
            floor.move_media(media);
        }
    }

    /// Only in P4.
    pub fn upgrade(&mut self, cx: &mut Context) -> Outcome {
        if self.priority == Priority::Emergency && !cx.depart(Departure::PrivateRaises) {
            return Err(Refusal::AlreadyOfType(Priority::Emergency));
        }
        require!(cx, emergency_private_call)?;
        self.raises.press(cx.now.moment);
        self.is_asked_for = true;
        self.retype(cx, "11.2.3.4.5.1");
        self.request_emergency(cx)
    }

    fn request_emergency(&mut self, cx: &mut Context) -> Outcome {
        self.parties.caller_id = cx.me.clone();
        self.parties.callee_id = self.peer.clone();
        let setup = self.setup(cx, CommencementMode::Automatic).inspect_err(|_| self.give_up(cx, "11.2.2.4.5.8"))?;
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
        // One that has our IE shows whether it answers our latest request or an earlier one.
        if self.hear_raises(cx, accept.extension.as_ref()) != Some(false) {
            self.timers.stop(&[Timer::Tfp1]);
            self.raises.start_our_lapse(cx);
        }
        if self.raises.priority() == Priority::Basic {
            return self.retype(cx, "W17");
        }
        self.retype(cx, "11.2.3.4.5.3");
        self.use_emergency_media(self.usable_media(cx, &accept.sdp));
    }

    pub(super) fn on_upgrade_rejected(&mut self, cx: &mut Context) {
        if self.timers.is_running(Timer::Tfp1) {
            self.timers.stop(&[Timer::Tfp1]);
            cx.warn(format!("{} rejected the upgrade to emergency", self.peer.short()));
            self.abandon_own_raise(cx);
            self.retype(cx, "11.2.3.4.5.4");
        }
    }

    pub(super) fn on_upgrade(&mut self, cx: &mut Context, setup: &PrivateSetup) {
        let offer = self.usable_media(cx, &setup.sdp);
        if offer.is_none() {
            self.note_type(cx, "11.2.3.4.5.6", self.type_code());
            return self.send_reject(cx, RejectReason::MediaFailure);
        }
        self.parties.caller_id = self.peer.clone();
        self.parties.callee_id = cx.me.clone();
        let is_plain = self.hear_raises(cx, setup.extension.as_ref()).is_none();
        if is_plain && (self.priority == Priority::Basic || cx.departs(Departure::PrivateRaises)) {
            self.raises.hear_plain_upgrade(cx.now.moment);
        }
        self.retype(cx, "11.2.3.4.5.6");
        if self.priority == Priority::Emergency {
            self.use_emergency_media(offer);
        }
        let acceptance = self.acceptance(cx);
        self.send(cx, acceptance);
    }

    /// Only in P4.
    pub fn downgrade(&mut self, cx: &mut Context, whose: Whose) -> Outcome {
        if self.priority == Priority::Basic {
            return Err(Refusal::AlreadyOfType(Priority::Basic));
        }
        let keeps_both = cx.departs(Departure::PrivateRaises);
        let is_ours = if keeps_both { self.raises.has_ours() } else { self.parties.caller_id == cx.me };
        if !is_ours {
            require!(cx, cancel_private_emergency)?;
        }
        let ends_both = !keeps_both || (whose == Whose::All && cx.settings.permissions.cancel_private_emergency);
        if !is_ours || ends_both {
            self.raises.end_theirs();
        }
        self.raises.end_ours();
        self.retype(cx, "11.2.3.4.6.1");
        if self.priority == Priority::Emergency {
            // A cancellation would end a standard radio's emergency too.
            cx.depart(Departure::PrivateRaises);
            return self.request_emergency(cx);
        }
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

    pub(super) fn on_cancel(&mut self, cx: &mut Context, cancel: &PrivateParties) {
        let had_ours = self.raises.has_ours();
        if self.hear_raises(cx, cancel.extension.as_ref()).is_none() {
            self.raises.hear_plain_cancel();
        }
        if self.raises.has_ours() && !cx.depart(Departure::PrivateRaises) {
            self.raises.end_ours();
        }
        self.retype(cx, "11.2.3.4.6.5");
        if had_ours && !self.raises.has_ours() {
            cx.warn(format!("{} ended your emergency; raise it again if it still holds", self.peer.short()));
        }
        self.send(cx, Message::PrivateEmergencyCancelAck(self.parties.clone()));
    }

    pub(super) fn on_cancel_ack(&mut self, cx: &mut Context, ack: &PrivateParties) {
        let is_for_this_cancel = self.hear_raises(cx, ack.extension.as_ref()) != Some(false);
        if self.timers.is_running(Timer::Tfp6) && is_for_this_cancel {
            self.timers.stop(&[Timer::Tfp6]);
        } else if self.priority == self.raises.priority() {
            return;
        }
        self.retype(cx, "11.2.3.4.6.3");
    }

    pub(super) fn type_machine(&self) -> MachineView {
        let values = vec![("call type", self.priority.to_string())];
        MachineView { name: MACHINE, scope: self.scope(), state: self.type_code(), values, timers: Vec::new() }
    }
}
