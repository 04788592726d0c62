//! States pending request and queued: clauses 7.2.3.6 and 7.2.3.8.

use std::time::Duration;

use super::{Floor, State, Timer, holding::QUEUE_FULL};
use crate::{
    config::Departure,
    protocol::{Outcome, Refusal, off_network::context::Context},
    vocabulary::Cue,
    wire::{
        Ssrc,
        floor::{Kind, Message},
    },
};

/// How long we go on asking a talker who does not answer.
pub(super) const PATIENCE: Duration = Duration::from_secs(4);

/// The queue position that means "not queued". The one above it means "not disclosed".
pub(super) const NOT_QUEUED: u8 = 254;

impl Floor {
    pub(super) fn ask(&mut self, cx: &mut Context, clause: &'static str) {
        self.enter(cx, clause, State::PendingRequest);
        self.asked_as = self.call_type;
        self.send_request(cx);
        self.restart_count(cx);
        if cx.departs(Departure::GiveUpAsking) {
            self.start_timer(cx, Timer::GiveUp);
        }
    }

    /// A request queued before the call was raised would now pre-empt the talker.
    pub(super) fn ask_again_if_raised(&mut self, cx: &mut Context) {
        if self.state == State::Queued && self.call_type > self.asked_as && cx.depart(Departure::RankBurstsByTheirStart)
        {
            self.ask(cx, "F10");
        }
    }

    fn restart_count(&mut self, cx: &Context) {
        self.count = 1;
        self.start_timer(cx, Timer::T201);
    }

    pub(super) fn repeat_request(&mut self, cx: &mut Context) {
        if self.count >= cx.settings.timers.c201 {
            self.send_taken(cx);
            return self.take_floor(cx, "7.2.3.6.6", None);
        }
        self.stay(cx, "7.2.3.6.9");
        self.send_request(cx);
        self.count += 1;
        self.start_timer(cx, Timer::T201);
    }

    pub(super) fn stop_asking(&mut self, cx: &mut Context, clause: &'static str) {
        self.send_release(cx);
        self.enter(cx, clause, State::Silence);
    }

    pub(super) fn hear_while_asking(&mut self, cx: &mut Context, message: &Message, for_me: bool) {
        let now = cx.now.moment;
        let from = message.ssrc;
        match message.kind {
            Kind::QueuePositionInfo if for_me && self.sources.admit(from, now) => {
                if let Some(key) = &mut cx.key {
                    key.queued = true;
                }
                self.enter(cx, "7.2.3.6.3", State::Queued);
                self.take_position(cx, message);
            }
            Kind::Deny if for_me && self.sources.admit(from, now) => {
                self.start_timer(cx, Timer::T203);
                self.denied(cx, "7.2.3.6.4", message);
            }
            // One reading of the standard puts the requester's own SSRC in the header (F8).
            Kind::Granted if for_me && (from == message.subject_ssrc() || self.sources.admit(from, now)) => {
                self.take_floor(cx, "7.2.3.6.7", Some(message));
            }
            Kind::Granted if !for_me && self.sources.is_current_or_none_is(from) => {
                self.restart_count(cx);
                self.expect(cx, "7.2.3.6.8", message);
            }
            Kind::Request if (message.priority(), from) > (cx.settings.floor.priority, cx.ssrc) => {
                self.restart_count(cx);
                self.stay(cx, "7.2.3.6.10");
            }
            Kind::Request => cx.ignore("our own request outranks it"),
            Kind::Taken => {
                self.sources.set_current(message.subject_ssrc(), now);
                self.restart_count(cx);
                self.stay(cx, "7.2.3.6.11");
            }
            _ => {}
        }
    }

    pub(super) fn hear_talker_while_waiting(&mut self, cx: &mut Context, ssrc: Ssrc, is_new: bool) {
        let asking = self.state == State::PendingRequest;
        if asking {
            self.count = 1;
        }
        if self.timers.is_running(Timer::T233) && self.grant.as_ref().is_some_and(|grant| grant.ssrc != ssrc) {
            self.lose_turn(cx, "F5", State::HasNoPermission);
        } else if is_new {
            self.stay(cx, if asking { "7.2.3.6.2" } else { "7.2.3.8.2" });
        }
    }

    pub(super) fn hear_while_queued(&mut self, cx: &mut Context, message: &Message, for_me: bool) {
        let from_arbitrator = self.sources.includes(message.ssrc);
        match message.kind {
            Kind::QueuePositionInfo if for_me && from_arbitrator => {
                self.timers.stop(&[Timer::T204]);
                self.stay(cx, "7.2.3.8.3");
                self.take_position(cx, message);
            }
            Kind::Deny if for_me && from_arbitrator => self.denied(cx, "7.2.3.8.4", message),
            Kind::Granted if for_me && (from_arbitrator || message.ssrc == message.subject_ssrc()) => {
                self.offered_turn(cx, message)
            }
            Kind::Granted if from_arbitrator => {
                self.expect(cx, "7.2.3.8.9", message);
                let place = (1..=u8::MAX).zip(message.queue()).find(|(_, entry)| entry.user == cx.me);
                self.position = place.map(|(position, _)| position).or(self.position);
            }
            Kind::Taken if self.timers.is_running(Timer::T233) => {
                self.sources.set_current(message.subject_ssrc(), cx.now.moment);
                self.lose_turn(cx, "F5", State::HasNoPermission);
            }
            Kind::Taken => self.expect(cx, "F1", message),
            _ => {}
        }
    }

    fn take_position(&mut self, cx: &mut Context, message: &Message) {
        if message.queue_position() == Some(NOT_QUEUED) {
            return self.lose_turn(cx, "F7", State::HasNoPermission);
        }
        self.position = message.queue_position().filter(|position| (1..NOT_QUEUED).contains(position));
        self.cue(cx, Cue::Queued);
    }

    fn denied(&mut self, cx: &mut Context, clause: &'static str, deny: &Message) {
        self.enter(cx, clause, State::HasNoPermission);
        self.end_press(cx, if deny.reject_cause() == Some(QUEUE_FULL) { Cue::QueueFull } else { Cue::Denied });
    }

    fn offered_turn(&mut self, cx: &mut Context, grant: &Message) {
        self.stop_playing(cx);
        self.stay(cx, "7.2.3.8.6");
        self.grant = Some(grant.clone());
        // Otherwise T203 could run out during our turn, and ask for the floor with the key up (F4).
        self.start_timer(cx, Timer::T203);
        if cx.key_is_down(&self.scope) {
            self.take_turn(cx);
        } else if !self.timers.is_running(Timer::T233) {
            self.start_timer(cx, Timer::T233);
            self.cue(cx, Cue::YourTurn);
        }
    }

    pub(super) fn take_turn(&mut self, cx: &mut Context) {
        let grant = self.grant.take();
        self.take_floor(cx, "7.2.3.8.8", grant.as_ref());
    }

    pub(super) fn lose_turn(&mut self, cx: &mut Context, clause: &'static str, next: State) {
        self.enter(cx, clause, next);
        self.end_press(cx, Cue::TurnLost);
    }

    /// The talker who had queued us is gone.
    pub(super) fn ask_again(&mut self, cx: &mut Context) {
        self.stop_playing(cx);
        self.sources.clear();
        self.ask(cx, "7.2.3.8.10");
    }

    fn check_queued(&self) -> Outcome {
        if self.state == State::Queued { Ok(()) } else { Err(Refusal::NotQueued) }
    }

    pub fn withdraw(&mut self, cx: &mut Context) -> Outcome {
        self.check_queued()?;
        cx.lift_key(&self.scope);
        self.send_release(cx);
        self.enter(cx, "7.2.3.8.5", State::HasNoPermission);
        Ok(())
    }

    pub fn ask_position(&mut self, cx: &mut Context) -> Outcome {
        self.check_queued()?;
        self.count = 0;
        self.request_position(cx, "7.2.3.8.11");
        Ok(())
    }

    pub(super) fn repeat_position_request(&mut self, cx: &mut Context) {
        if self.count >= cx.settings.timers.c204 {
            self.lose_turn(cx, "7.2.3.8.13", State::Silence);
        } else {
            self.request_position(cx, "7.2.3.8.12");
        }
    }

    fn request_position(&mut self, cx: &mut Context, clause: &'static str) {
        self.stay(cx, clause);
        self.send_position_request(cx);
        self.count += 1;
        self.start_timer(cx, Timer::T204);
    }
}
