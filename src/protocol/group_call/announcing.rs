//! What a group call sends, and when.

use std::time::Duration;

use super::{Call, GroupCall, Timer};
use crate::{
    config::Departure,
    protocol::{
        call_type::wire_type,
        context::{CORRECTION_GAP, Context, EXTRA_SEND_GAP},
        floor::Role,
    },
    vocabulary::{CallState, Cause, Priority},
    wire::{
        CallId,
        monp::{Accept, Announcement, Message, Probe},
    },
};

const SHORTEST_REFRESH_MS: u16 = 1000;

impl GroupCall {
    fn send_probe(&self, cx: &mut Context, priority: Priority) {
        cx.send_to_group(
            &self.route,
            priority,
            Message::Probe(Probe { group_id: self.route.group.clone(), extension: None }),
        );
    }

    pub(super) fn probe(&mut self, cx: &mut Context) {
        self.send_probe(cx, self.wanted);
        self.timers.start(Timer::Tfg3, cx.after(cx.settings.timers.tfg3));
    }

    /// Nobody answered the probe, so the call is ours to start.
    pub(super) fn originate(&mut self, cx: &mut Context) {
        let call = self.call.insert(Call {
            id: CallId(cx.random.u16(..)),
            originator: cx.me.clone(),
            start: cx.now.seconds(),
            refresh_interval_ms: cx.settings.call.refresh_interval.as_millis() as u16,
            sdp: cx.group_sdp(self.route.address, self.route.speech_port, cx.settings.floor.queueing),
        });
        self.call_type.originate(cx, call, self.wanted);
        self.go(cx, "10.2.2.4.3.1", CallState::InCall);
        self.call_type.establish(cx, "10.2.3.4.6", Cause::Started);
        self.announce_change(cx, cx.settings.call.confirm);
        self.open(cx, Role::Originator);
    }

    pub(super) fn announce_change(&mut self, cx: &mut Context, confirm_mode: bool) {
        self.announce(cx, confirm_mode, false);
        self.repeats_left = if self.priority() == Priority::Basic { 0 } else { cx.extra_sends() };
        self.schedule_repeat(cx);
    }

    fn schedule_repeat(&mut self, cx: &Context) {
        if self.repeats_left > 0 {
            self.repeats_left -= 1;
            self.timers.start(Timer::Repeat, cx.after(EXTRA_SEND_GAP));
        }
    }

    pub(super) fn repeat_announcement(&mut self, cx: &mut Context) {
        cx.depart(Departure::RepeatOneOffs);
        self.go(cx, "W7", CallState::InCall);
        self.announce(cx, false, false);
        self.schedule_repeat(cx);
    }

    pub(super) fn announce_periodically(&mut self, cx: &mut Context) {
        self.go(cx, "10.2.2.4.4.1", CallState::InCall);
        let probe_response = std::mem::take(&mut self.probe_response);
        if !self.call_type.is_hearsay() {
            self.announce(cx, false, probe_response);
        }
        self.schedule_announcement(cx);
    }

    /// TFG2: the refresh interval, give or take a third (clause 10.2.2.4.1.1.1).
    pub(super) fn schedule_announcement(&mut self, cx: &mut Context) {
        let Some(call) = &self.call else { return };
        // Even the letter of the standard needs time to move on between two announcements.
        let would_flood = call.refresh_interval_ms < SHORTEST_REFRESH_MS;
        let shortest = if would_flood && cx.depart(Departure::DistrustWireTimes) { SHORTEST_REFRESH_MS } else { 1 };
        let refresh = Duration::from_millis(call.refresh_interval_ms.max(shortest).into());
        let span = refresh.mul_f64((1.0 + cx.random.f64()) * 2.0 / 3.0);
        self.timers.start(Timer::Tfg2, cx.after(span));
    }

    /// Brings our next announcement forward, because a member is out of date.
    pub(super) fn correct(&mut self, cx: &mut Context) {
        if !cx.depart(Departure::CorrectPromptly) {
            return;
        }
        self.go(cx, "H7", CallState::InCall);
        if self.timers.expiry(Timer::Tfg2).is_some_and(|expiry| expiry <= self.next_correction) {
            return;
        }
        let at = cx.soon().max(self.next_correction);
        self.next_correction = at + CORRECTION_GAP;
        self.timers.start(Timer::Tfg2, self.timers.expiry(Timer::Tfg2).map_or(at, |expiry| expiry.min(at)));
    }

    fn announce(&mut self, cx: &mut Context, confirm_mode: bool, probe_response: bool) {
        let Some(call) = &self.call else { return };
        let stamp = self.call_type.announced_stamp();
        let announcement = Announcement {
            call_id: call.id,
            call_type: wire_type(self.priority()),
            refresh_interval_ms: call.refresh_interval_ms,
            call_start_time: call.start,
            last_change_time: stamp.time,
            group_id: self.route.group.clone(),
            sdp: call.sdp.clone(),
            originating_user_id: call.originator.clone(),
            last_change_user_id: stamp.user,
            confirm_mode,
            probe_response,
            extension: None,
        };
        self.last_heard = cx.now.moment;
        cx.send_to_group(&self.route, self.priority(), Message::Announcement(announcement));
    }

    pub(super) fn confirm(&self, cx: &mut Context) {
        let Some(call) = &self.call else { return };
        let accept = Accept {
            call_id: call.id,
            call_type: wire_type(self.priority()),
            group_id: self.route.group.clone(),
            sending_user_id: cx.me.clone(),
            extension: None,
        };
        cx.send_to_group(&self.route, self.priority(), Message::Accept(accept));
    }

    /// After an outage, asks what we missed and says what the others did.
    pub fn catch_up(&mut self, cx: &mut Context) {
        self.send_probe(cx, self.priority());
        if self.state == CallState::InCall {
            self.announce_periodically(cx);
        }
    }
}
