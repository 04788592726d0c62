//! What a group call sends, and when.

use std::time::Duration;

use super::{Call, GroupCall, Timer};
use crate::{
    config::Departure,
    protocol::off_network::{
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

/// Time for a script's first line to come first, since a call of its own finds out just as much.
const FIRST_PROBE: Duration = Duration::from_millis(50);

/// An announcement's optional IEs, of which it never has both.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Flag {
    ConfirmMode,
    ProbeResponse,
}

impl GroupCall {
    pub(super) fn probe_message(&self) -> Message {
        Message::Probe(Probe { group_id: self.route.group.clone(), extension: None })
    }

    pub(super) fn probe(&mut self, cx: &mut Context) {
        self.send(cx, self.probe_message());
        self.timers.start(Timer::Tfg3, cx.after(cx.settings.timers.tfg3));
    }

    /// A client that has just started asks what is going on, rather than wait for an announcement.
    pub fn start_up(&mut self, cx: &Context) {
        self.repeats_left = cx.extra_sends();
        self.timers.start(Timer::StartUp, cx.after(FIRST_PROBE));
    }

    pub(super) fn look_for_a_call(&mut self, cx: &mut Context) {
        cx.depart(Departure::CatchUp);
        self.send(cx, self.probe_message());
        self.has_probed = true;
        if self.state == CallState::Idle {
            self.schedule_repeat(cx, Timer::StartUp);
        }
    }

    /// Nobody answered the probe, so the call is ours to start.
    pub(super) fn originate(&mut self, cx: &mut Context) {
        let call = Call {
            id: CallId(cx.random.u16(..)),
            originator: cx.me.clone(),
            start: cx.now.seconds(),
            refresh_interval_ms: cx.settings.call.refresh_interval.as_millis() as u16,
            sdp: cx.group_sdp(self.route.address, self.route.speech_port, cx.settings.floor.queueing),
        };
        if self.raises.is_none() {
            self.call_type.originate(cx, self.highest_wanted());
        }
        for priority in std::mem::take(&mut self.wanted) {
            self.press(cx, priority);
        }
        if let Some(raises) = &mut self.raises {
            raises.enter_call(&call, None);
        }
        self.call = Some(call);
        self.follow_raises(cx, "10.2.3.4.6");
        self.go(cx, "10.2.2.4.3.1", CallState::InCall);
        self.call_type.establish(cx, "10.2.3.4.6", Cause::Started);
        self.announce_change(cx, cx.settings.call.confirm.then_some(Flag::ConfirmMode));
        self.open(cx, Role::Originator);
    }

    pub(super) fn announce_change(&mut self, cx: &mut Context, flag: Option<Flag>) {
        self.announce(cx, flag);
        self.repeats_left = if self.priority() == Priority::Basic { 0 } else { cx.extra_sends() };
        self.schedule_repeat(cx, Timer::Repeat);
    }

    fn schedule_repeat(&mut self, cx: &Context, timer: Timer) {
        if self.repeats_left > 0 {
            self.repeats_left -= 1;
            self.timers.start(timer, cx.after(EXTRA_SEND_GAP));
        }
    }

    pub(super) fn repeat_announcement(&mut self, cx: &mut Context) {
        cx.depart(Departure::RepeatOneOffs);
        self.go(cx, "W7", CallState::InCall);
        self.announce(cx, None);
        self.schedule_repeat(cx, Timer::Repeat);
    }

    pub(super) fn announce_periodically(&mut self, cx: &mut Context) {
        self.go(cx, "10.2.2.4.4.1", CallState::InCall);
        let answers_a_probe = std::mem::take(&mut self.probe_response);
        self.announce(cx, answers_a_probe.then_some(Flag::ProbeResponse));
        self.schedule_announcement(cx);
    }

    pub(super) fn schedule_announcement(&mut self, cx: &mut Context) {
        let Some(call) = &self.call else { return };
        // Even the letter of the standard needs time to move on between two announcements.
        let would_flood = call.refresh_interval_ms < SHORTEST_REFRESH_MS;
        let shortest = if would_flood && cx.depart(Departure::DistrustWireTimes) { SHORTEST_REFRESH_MS } else { 1 };
        let refresh = Duration::from_millis(call.refresh_interval_ms.max(shortest).into());
        self.timers.start(Timer::Tfg2, cx.about(refresh));
    }

    /// Brings our next announcement forward, because a member is out of date.
    pub(super) fn correct(&mut self, cx: &mut Context) {
        if !cx.depart(Departure::CorrectPromptly) {
            return;
        }
        self.go(cx, "W11", CallState::InCall);
        if self.timers.expiry(Timer::Tfg2).is_some_and(|expiry| expiry <= self.next_correction) {
            return;
        }
        let at = cx.soon().max(self.next_correction);
        self.next_correction = at + CORRECTION_GAP;
        self.timers.bring_forward(Timer::Tfg2, at);
    }

    pub(super) fn announce(&mut self, cx: &mut Context, flag: Option<Flag>) {
        self.refute(cx);
        let Some(call) = &self.call else { return };
        let stamp = match &self.raises {
            Some(raises) => raises.stamp(cx.now.moment),
            None => self.call_type.stamp().clone(),
        };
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
            confirm_mode: flag == Some(Flag::ConfirmMode),
            probe_response: flag == Some(Flag::ProbeResponse),
            extension: None,
        };
        if self.state == CallState::InCall {
            self.last_heard = cx.now.moment;
        }
        self.send(cx, Message::Announcement(announcement));
        if let Some(raises) = &mut self.raises {
            raises.spoke(cx);
        }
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
        self.send(cx, self.probe_message());
        if self.state == CallState::InCall {
            self.announce_periodically(cx);
        }
    }
}
