//! Which tone goes with which event, and which ones repeat.

use std::time::Duration;

use super::io::Outbox;
use crate::{
    audio::Order,
    media::Tone,
    protocol::{Calls, Moment, Summons, Talk},
    vocabulary::{
        AlertState, BroadcastState, CallState, Cause, Cue, EventKind, Priority, PrivateState, RaiseState,
        RegistrationState,
    },
    wire::UserId,
};

/// How often an alert, or a call waiting for an answer, sounds again.
const REMINDER: Duration = Duration::from_secs(4);

/// How often a reminder that is held back by the talk key is tried again.
const RETRY: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct Sounds {
    next_reminder: Option<Moment>,
}

impl Sounds {
    pub fn follow(&mut self, event: &EventKind, calls: &dyn Calls, out: &mut Outbox) {
        match tone_for(event, calls.me(), calls.talk()) {
            Some(tone) => self.sound(tone, out),
            None if matches!(event, EventKind::Floor { .. } | EventKind::Call { .. } | EventKind::Session { .. }) => {
                out.audio(Order::Warm)
            }
            None => {}
        }
    }

    fn sound(&mut self, tone: Tone, out: &mut Outbox) {
        let later = out.now.moment + REMINDER;
        match tone {
            Tone::Alert | Tone::Ring => self.next_reminder = Some(later),
            // An emergency private call begins with the siren, and then rings like any other.
            Tone::Emergency => self.next_reminder = self.next_reminder.or(Some(later)),
            _ => {}
        }
        out.audio(Order::Tone(tone));
    }

    pub fn advance(&mut self, calls: &dyn Calls, out: &mut Outbox) {
        if self.next_reminder.take_if(|due| *due <= out.now.moment).is_none() {
            return;
        }
        match calls.summons() {
            None => {}
            // The microphone would pick it up.
            Some(_) if calls.talk() != Talk::Off => self.next_reminder = Some(out.now.moment + RETRY),
            Some(Summons::Alert) => self.sound(Tone::Alert, out),
            Some(Summons::Call) => self.sound(Tone::Ring, out),
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.next_reminder
    }
}

fn tone_for(event: &EventKind, me: &UserId, talk: Talk) -> Option<Tone> {
    Some(match event {
        // Our own microphone would pick it up.
        EventKind::CallType { by, .. } if by == me && talk != Talk::Off => return None,
        EventKind::Cue { cue, .. } => match cue {
            Cue::Permit => Tone::Permit,
            Cue::Queued => Tone::Queued,
            Cue::YourTurn => Tone::YourTurn,
            Cue::Preempted | Cue::Collision => Tone::Preempted,
            Cue::LimitWarning => Tone::LimitWarning,
            Cue::Denied | Cue::QueueFull | Cue::TurnLost | Cue::NoAnswer | Cue::TooSoon | Cue::Limit | Cue::NotSent => {
                Tone::Deny
            }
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
        | EventKind::Session { ringing: true, .. }
        | EventKind::Broadcast { state: BroadcastState::Asking, .. }
        | EventKind::Private { state: PrivateState::Incoming, .. } => Tone::Ring,
        EventKind::Network { up: false, .. } | EventKind::Registration { state: RegistrationState::Failed, .. } => {
            Tone::Deny
        }
        // The user may not be looking at the screen, and now reaches other people.
        EventKind::Mode { .. } => Tone::Preempted,
        _ => return None,
    })
}
