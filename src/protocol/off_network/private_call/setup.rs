//! Setting up a private call, as caller and as callee (clauses 11.2.2.4.2 to 11.2.2.4.4).

use super::{PrivateCall, PrivateRaises, State, Timer};
use crate::{
    config::Departure,
    media::{Formats, best_stream, codec},
    protocol::{
        Outcome, Refusal,
        off_network::{context::Context, floor::Role},
    },
    vocabulary::Priority,
    wire::{
        CallId,
        monp::{CallType, CommencementMode, Message, PrivateAccept, PrivateParties, PrivateSetup, RejectReason},
        sdp::{Cast, Description, Format},
    },
};

impl PrivateCall {
    /// `priority` is higher than `asked` where the user's alert makes the call an emergency.
    pub fn call(&mut self, cx: &mut Context, mode: CommencementMode, priority: Priority, asked: Priority) -> Outcome {
        if self.state == State::Releasing {
            return Err(Refusal::StillEnding);
        }
        if self.is_active() {
            return Err(Refusal::AlreadyWith(self.peer.clone()));
        }
        // The peer ignores the identifier of the call that it has just had.
        let call_id = CallId(self.parties.call_id.0.wrapping_add(cx.random.u16(1..)));
        self.parties =
            PrivateParties { call_id, caller_id: cx.me.clone(), callee_id: self.peer.clone(), extension: None };
        self.mode = mode;
        self.priority = priority;
        self.media = None;
        self.was_answered_for_us = false;
        self.has_rung = false;
        self.raises = PrivateRaises::default();
        self.is_asked_for = asked == Priority::Emergency;
        if priority == Priority::Emergency {
            self.raises.press(cx.now.moment);
        }
        let setup = self.setup(cx, mode)?;
        self.go(cx, "11.2.2.4.2.1", State::Calling, None);
        self.note_type(cx, "11.2.3.4.2", "Q0");
        self.send_until_answered(cx, Timer::Tfp1, setup);
        Ok(())
    }

    pub(super) fn setup(&self, cx: &mut Context, commencement_mode: CommencementMode) -> Result<Message, Refusal> {
        let emergency = self.priority == Priority::Emergency;
        let PrivateParties { call_id, caller_id, callee_id, .. } = self.parties.clone();
        Ok(Message::PrivateSetup(PrivateSetup {
            call_id,
            commencement_mode,
            call_type: if emergency { CallType::EmergencyPrivate } else { CallType::Private },
            caller_id,
            callee_id,
            sdp: self.own_sdp(cx, true).ok_or(Refusal::Unreachable(self.address))?,
            user_location: cx.location().filter(|_| emergency),
            extension: None,
        }))
    }

    pub(super) fn repeat_setup(&mut self, cx: &mut Context) {
        if self.resend(cx, Timer::Tfp1) {
            self.note(cx, "11.2.2.4.2.2");
        } else if self.mode == CommencementMode::Automatic {
            self.give_up(cx, "11.2.2.4.2.4");
        } else if self.is_asked_for && !self.has_rung && cx.depart(Departure::FallBackToGroup) {
            // An emergency cannot wait out TFP9 for a radio that is not there.
            self.give_up(cx, "11.2.2.4.2.4");
        } else {
            self.note(cx, "11.2.2.4.2.5");
            self.timers.start(Timer::Tfp9, cx.after(cx.settings.timers.tfp9));
        }
    }

    pub(super) fn on_ringing(&mut self, cx: &mut Context) {
        self.note(cx, "11.2.2.4.2.3");
        self.has_rung = true;
        if let Some(unanswered) = &mut self.unanswered {
            unanswered.patient_until = None;
        }
    }

    pub(super) fn on_answer(&mut self, cx: &mut Context, accept: &PrivateAccept) {
        self.media = self.usable_media(cx, &accept.sdp);
        // What comes to us bears the number in our offer, which the answer need not repeat (RFC 3264 clause 6.1).
        if let Some(media) = &mut self.media {
            let ours = codec::offer(&cx.settings.audio);
            let answered = media.formats.iter().find(|format| format.encoding.eq_ignore_ascii_case(&ours.encoding));
            media.formats.extend(answered.map(|format| Format { payload_type: ours.payload_type, ..format.clone() }));
        }
        self.send(cx, Message::PrivateAcceptAck(self.parties.clone()));
        self.connect(cx, "11.2.2.4.2.8", Role::Originator);
        if self.media.is_none() {
            cx.warn(format!("{}: no sound, because the answer has no unicast {} stream", self.scope(), codec::names()));
        }
    }

    pub(super) fn usable_media(&self, cx: &Context, sdp: &str) -> Option<Description> {
        let media = best_stream(sdp, Cast::Private).ok()?;
        let has_codec = Formats::of(&media.formats).best(Cast::Private).is_some();
        (has_codec && cx.host.facing(self.address).is_some()).then_some(media)
    }

    /// `busy` means that the limit on simultaneous private calls has been reached.
    pub fn on_setup(&mut self, cx: &mut Context, setup: &PrivateSetup, busy: bool) {
        let priority = match setup.call_type {
            CallType::Private => Priority::Basic,
            CallType::EmergencyPrivate => Priority::Emergency,
            _ => return cx.ignore("its call type is not that of a private call"),
        };
        if !matches!(self.state, State::Idle | State::Calling) && setup.call_id == self.parties.call_id {
            if self.state == State::InCall && priority == Priority::Emergency {
                self.on_upgrade(cx, setup);
            } else if self.is_ringing() && cx.depart(Departure::ResolveCrossings) {
                self.note(cx, "W18");
                self.send(cx, Message::PrivateRinging(self.parties.clone()));
            }
            return cx.ignore("it repeats a request already handled");
        }
        match self.state {
            State::Idle | State::Ended => {}
            _ if self.outranked == Some(setup.call_id) || self.outranks(cx, setup, priority) => {
                self.outranked = Some(setup.call_id);
                return cx.ignore("it crossed our own request, which wins");
            }
            // Ours crossed theirs and loses, or the peer has restarted and forgotten our call.
            _ if cx.depart(Departure::ResolveCrossings) => self.finish(cx, "W18", "replaced by a new call from them"),
            _ => return,
        }
        self.take_offer(cx, setup, priority, busy);
    }

    fn outranks(&self, cx: &Context, theirs: &PrivateSetup, their_priority: Priority) -> bool {
        self.state == State::Calling
            && (self.priority, theirs.call_id, &self.peer) > (their_priority, self.parties.call_id, &cx.me)
    }

    fn take_offer(&mut self, cx: &mut Context, setup: &PrivateSetup, priority: Priority, busy: bool) {
        self.parties = PrivateParties {
            call_id: setup.call_id,
            caller_id: self.peer.clone(),
            callee_id: cx.me.clone(),
            extension: None,
        };
        self.mode = setup.commencement_mode;
        self.priority = priority;
        self.media = self.usable_media(cx, &setup.sdp);
        self.was_answered_for_us = self.mode == CommencementMode::Automatic;
        self.raises = PrivateRaises::default();
        if priority == Priority::Emergency {
            self.hear_raises(cx, setup.extension.as_ref());
            if self.raises.priority() == Priority::Basic {
                self.raises.hear_plain_upgrade(cx.now.moment);
            }
        }
        self.secured = setup.sdp.contains("a=key-mgmt:") || self.media.as_ref().is_some_and(|media| media.is_secure);
        if self.media.is_none() {
            return self.refuse(cx, "11.2.2.4.3.1", RejectReason::MediaFailure);
        }
        if busy && priority == Priority::Basic {
            return self.refuse(cx, "MaxCallN10", RejectReason::Busy);
        }
        if self.secured && self.mode == CommencementMode::Automatic {
            self.note(cx, "11.2.2.4.3.2");
            cx.warn(format!("{}: rejected, because it asks for encryption, which private calls lack", self.scope()));
            return self.send_reject(cx, RejectReason::SecurityContextFailure);
        }
        self.go(cx, self.by_mode("11.2.2.4.3.2", "11.2.2.4.4.1"), State::Incoming, None);
        self.note_type(cx, "11.2.3.4.3", "Q0");
        if self.mode == CommencementMode::Automatic {
            self.answer(cx);
        } else {
            self.send(cx, Message::PrivateRinging(self.parties.clone()));
            self.timers.start(Timer::Tfp2, cx.after(cx.settings.timers.tfp2));
        }
    }

    fn refuse(&mut self, cx: &mut Context, clause: &'static str, reason: RejectReason) {
        self.send_reject(cx, reason);
        self.finish(cx, clause, super::in_words(reason));
    }

    fn answer(&mut self, cx: &mut Context) {
        let acceptance = self.acceptance(cx);
        self.send_until_answered(cx, Timer::Tfp4, acceptance);
    }

    /// Only while ringing.
    pub fn accept(&mut self, cx: &mut Context) {
        if self.secured {
            return self.refuse(cx, "11.2.2.4.4.3", RejectReason::SecurityContextFailure);
        }
        self.note(cx, "11.2.2.4.4.3");
        self.timers.stop(&[Timer::Tfp2]);
        self.answer(cx);
    }

    /// Only while ringing.
    pub fn reject(&mut self, cx: &mut Context) {
        self.send_reject(cx, RejectReason::Reject);
        self.finish(cx, "11.2.2.4.4.7", "you declined");
    }

    /// ACCEPT ACK has come, or speech, which shows just as well that our ACCEPT arrived.
    pub fn on_caller_heard(&mut self, cx: &mut Context) {
        if self.timers.is_running(Timer::Tfp4) {
            self.connect(cx, self.by_mode("11.2.2.4.3.4", "11.2.2.4.4.5"), Role::Addressee);
        }
    }
}
