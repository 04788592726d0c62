//! Which tone goes with which event, and which ones repeat.

use std::time::Duration;

use super::task::Task;
use crate::{
    audio::Order,
    media::Tone,
    protocol::{Moment, Talk},
    vocabulary::{AlertState, BroadcastState, CallState, Cause, Cue, EventKind, Priority, PrivateState, RaiseState},
    wire::{Signal, UserId},
};

/// How often an alert, or a call waiting for an answer, sounds again.
const REMINDER: Duration = Duration::from_secs(4);

impl Task {
    pub(super) fn sound_for(&mut self, event: &EventKind) {
        match (tone_for(event, self.client.me(), self.talk.0 != Talk::Off), event) {
            (Some(tone), _) => self.sound(tone),
            // Floor requests come 120 ms before speech, which is time enough to open the speaker.
            (_, EventKind::Floor { .. } | EventKind::Call { .. }) => self.audio.order(Order::Warm),
            (_, EventKind::Received { signal, .. }) if matches!(**signal, Signal::Floor(_)) => {
                self.audio.order(Order::Warm)
            }
            _ => {}
        }
    }

    fn sound(&mut self, tone: Tone) {
        let now = self.clock.now().moment;
        if matches!(tone, Tone::Alert | Tone::Ring) {
            self.next_reminder = now + REMINDER;
        }
        self.audio.order(Order::Tone(tone));
    }

    pub(super) fn remind(&mut self, now: Moment) {
        match () {
            // The microphone would pick it up.
            () if now < self.next_reminder || self.client.talk() != Talk::Off => {}
            () if self.client.has_unsilenced_alert() => self.sound(Tone::Alert),
            () if self.client.is_prompting() => self.sound(Tone::Ring),
            () => {}
        }
    }
}

fn tone_for(event: &EventKind, me: &UserId, key_is_down: bool) -> Option<Tone> {
    Some(match event {
        // Our own microphone would pick it up.
        EventKind::CallType { by, .. } if by == me && key_is_down => return None,
        EventKind::Cue { cue, .. } => match cue {
            Cue::Permit => Tone::Permit,
            Cue::Queued => Tone::Queued,
            Cue::YourTurn => Tone::YourTurn,
            Cue::Preempted | Cue::Collision => Tone::Preempted,
            Cue::LimitWarning => Tone::LimitWarning,
            Cue::Denied | Cue::QueueFull | Cue::TurnLost | Cue::NoAnswer | Cue::TooSoon | Cue::Limit => Tone::Deny,
        },
        EventKind::CallType { call_type: Priority::Emergency, .. }
        | EventKind::Private {
            call_type: Priority::Emergency,
            state: PrivateState::InCall | PrivateState::Incoming,
            ..
        } => Tone::Emergency,
        EventKind::CallType { call_type: Priority::ImminentPeril, .. } => Tone::ImminentPeril,
        // A second person in trouble may leave the call's type as it is.
        EventKind::Raise { state: RaiseState::Raised, others: 1.., user, call_type, .. } if user != me => {
            if *call_type == Priority::Emergency { Tone::Emergency } else { Tone::ImminentPeril }
        }
        EventKind::CallType { cause: Cause::Downgrade | Cause::Lapse | Cause::Announcement, .. } => Tone::Lowered,
        EventKind::Alert { state: AlertState::Cancelled, .. } => Tone::Lowered,
        // The raiser's own alert is silent: they may be hiding.
        EventKind::Alert { user, .. } if user != me => Tone::Alert,
        EventKind::Call { state: CallState::Asking | CallState::AskingToConfirm, .. }
        | EventKind::Broadcast { state: BroadcastState::Asking, .. }
        | EventKind::Private { state: PrivateState::Incoming, .. } => Tone::Ring,
        EventKind::Refused { command, .. } if command == "press" => Tone::Deny,
        EventKind::Network { up: false, .. } => Tone::Deny,
        _ => return None,
    })
}
