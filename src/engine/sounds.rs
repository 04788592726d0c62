//! Which tone goes with which event.

use crate::{
    media::Tone,
    vocabulary::{AlertState, BroadcastState, CallState, Cause, Cue, EventKind, Priority, PrivateState},
    wire::UserId,
};

pub(super) fn tone_for(event: &EventKind, me: &UserId, key_is_down: bool) -> Option<Tone> {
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
