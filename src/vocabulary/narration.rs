//! Events in plain words, for the activity panel and the simulator's ladder.

use super::{EventKind, states::*};
use crate::wire::UserId;

impl EventKind {
    /// One sentence, or `None` for detail that belongs in the trace. It may hold untrusted text.
    pub(crate) fn narrate(&self, me: &UserId) -> Option<String> {
        let name = |user: &UserId| if user == me { "you".to_owned() } else { user.short().to_owned() };
        let starter = |user: &Option<UserId>| user.as_ref().map_or_else(|| "someone".into(), name);
        Some(match self {
            Self::Call { group, state, originator, .. } => {
                let what = match state {
                    CallState::InCall if originator.as_ref() == Some(me) => "in your call".into(),
                    CallState::InCall => format!("in the call that {} started", starter(originator)),
                    CallState::Asking | CallState::AskingToConfirm => format!("{} is calling", starter(originator)),
                    CallState::Ignoring | CallState::LeftProbing => "out of the call".into(),
                    CallState::Idle | CallState::Probing => return None,
                };
                format!("{}: {what}", group.short())
            }
            Self::CallType { group, call_type, by, cause } => {
                format!("{}: {}", group.short(), type_change(*call_type, &name(by), *cause)?)
            }
            // When it is the only one, the change of the call's type says it all.
            Self::Raise { state, others: 0, .. } if *state != RaiseState::Renewed => return None,
            Self::Raise { group, user, call_type, state, by, .. } => {
                let group = group.short();
                let kind = call_type.in_words();
                let raiser = name(user);
                let whose = if user == me { "your".to_owned() } else { format!("{raiser}'s") };
                match state {
                    RaiseState::Raised => format!("{group}: {kind} raised by {raiser}"),
                    RaiseState::Renewed => format!("{group}: {kind} renewed by {raiser}"),
                    RaiseState::Ended => format!("{group}: {} ended {whose} {kind}; others are still on", starter(by)),
                    RaiseState::Lapsed => format!("{group}: {whose} {kind} lapsed; others are still on"),
                }
            }
            Self::Joined { group, user } => format!("{}: {} joined", group.short(), name(user)),
            Self::Broadcast { group, state, originator, .. } => {
                let what = match state {
                    BroadcastState::Idle => "the broadcast is over".into(),
                    BroadcastState::InCall | BroadcastState::Asking => {
                        format!("{} began a broadcast", starter(originator))
                    }
                    BroadcastState::Ignoring => "out of the broadcast".into(),
                };
                format!("{}: {what}", group.short())
            }
            Self::Private { peer, state, call_type, reason, .. } => {
                let call = if *call_type == Priority::Basic { "private call" } else { "EMERGENCY private call" };
                match state {
                    PrivateState::Calling => format!("making a {call} to {}", name(peer)),
                    PrivateState::Incoming => format!("{call} from {}", name(peer)),
                    PrivateState::InCall => format!("in the {call} with {}", name(peer)),
                    PrivateState::Ended => {
                        format!("private call with {} ended: {}", name(peer), reason.unwrap_or("over"))
                    }
                    PrivateState::Idle | PrivateState::Releasing => return None,
                }
            }
            Self::Floor { scope, state: FloorState::HasNoPermission, talker: Some(talker) } => {
                format!("{scope}: {} has the floor", name(talker))
            }
            Self::Cue { scope, reason: Some(reason), .. } => format!("{scope}: {reason}"),
            Self::Cue { scope, cue, position, .. } => format!("{scope}: {}", cue.in_words(*position)),
            Self::Alert { group, user, state, .. } => match state {
                AlertState::Raised => format!("{}: {} raised an EMERGENCY ALERT", group.short(), name(user)),
                AlertState::Cancelled => format!("{}: {} cancelled the alert", group.short(), name(user)),
                AlertState::Lost => format!("{}: CONTACT LOST with {}, alert not cancelled", group.short(), name(user)),
            },
            Self::AlertAck { group, user } => format!("{}: your alert reached {}'s radio", group.short(), name(user)),
            Self::Responding { group, user, alerter } => {
                let verb = if user == me { "are" } else { "is" };
                format!("{}: {} {verb} coming to {}", group.short(), name(user), name(alerter))
            }
            Self::Refused { command, reason } => format!("{command}: {reason}"),
            Self::Muted { group, muted } => format!("{}: {}", group.short(), if *muted { "muted" } else { "unmuted" }),
            Self::Network { interface, detail, .. } => format!("{interface}: {detail}"),
            Self::Audio { port: Port::Input, detail, .. } => format!("microphone: {detail}"),
            Self::Audio { port: Port::Output, detail, .. } => format!("speaker: {detail}"),
            Self::Range { in_range } => if *in_range { "back in range" } else { "out of range (simulated)" }.into(),
            Self::Repair { repeats, cause: RepairCause::Loss } => {
                format!("a listener reports loss: your speech is sent {} times", repeats + 1)
            }
            Self::Repair { repeats: 0, cause: RepairCause::Clearing } => "the loss has cleared: no more repeats".into(),
            Self::Repair { cause: RepairCause::Congestion, .. } => "the link seems full: no repeats for now".into(),
            Self::Impairment { settings } if settings.is_empty() => "impairment off".into(),
            Self::Impairment { settings } => format!("impairment on: {settings}"),
            Self::Oddity { address, user, text, .. } => {
                format!("odd: {} {text}", user.as_ref().map_or_else(|| address.to_string(), name))
            }
            Self::Mode { mode, cause } => format!("{mode}: {cause}"),
            Self::Registration { user, state, reason } => {
                let what = match state {
                    RegistrationState::Registering => "registering with the server",
                    RegistrationState::Registered => "registered with the server",
                    RegistrationState::Failed => "NOT REGISTERED",
                    RegistrationState::Ended => "no longer registered",
                };
                let whose = if user == me { String::new() } else { format!("{}: ", name(user)) };
                format!("{whose}{what}{}", because(reason))
            }
            Self::Affiliation { group, user, affiliated: false } if user == me => {
                format!("{}: not affiliated", group.short())
            }
            Self::Session { group, user, state, reason, originator, ringing } if user == me => {
                let what = match state {
                    SessionState::Calling if *ringing => format!("{} is calling", starter(originator)),
                    SessionState::Active if originator.as_ref() == Some(me) => "in the call".into(),
                    SessionState::Active => format!("in the call that {} started", starter(originator)),
                    SessionState::Idle => format!("out of the call{}", because(reason)),
                    SessionState::Calling | SessionState::Releasing => return None,
                };
                format!("{}: {what}", group.short())
            }
            Self::Transfer { state, interface, reason } => match state {
                TransferState::Started => format!("moving to {interface}{}", because(reason)),
                TransferState::Done => format!("moved to {interface}"),
                TransferState::Failed => format!("could not move to {interface}{}", because(reason)),
            },
            Self::Beacon { state: BeaconState::On, interval_ms: Some(ms), .. } => {
                format!("a beacon goes out every {} s", *ms as f64 / 1000.0)
            }
            Self::Beacon { state: BeaconState::Off, .. } => "beacons are off".into(),
            Self::Gps { state: GpsState::Fixed, .. } => "GPS has a fix".into(),
            Self::Gps { detail, .. } => format!("GPS: {detail}"),
            Self::Marker { text } => format!("marker: {text}"),
            Self::Warning { text } => text.clone(),
            Self::Dropped { count } => format!("{count} events came too fast and were left out"),
            _ => return None,
        })
    }
}

fn because(reason: &Option<String>) -> String {
    reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default()
}

fn type_change(to: Priority, by: &str, cause: Cause) -> Option<String> {
    let words = to.in_words();
    Some(match cause {
        Cause::Started | Cause::Joined | Cause::Merge if to == Priority::Basic => return None,
        Cause::Started | Cause::Upgrade => format!("{by} raised the call to {words}"),
        Cause::Joined | Cause::Merge => format!("the call is {words}, raised by {by}"),
        Cause::Downgrade => format!("{by} lowered the call to {words}"),
        Cause::Lapse => format!("time ran out and the call fell to {words}"),
        Cause::Announcement => format!("an announcement lowered the call to {words}, with no END"),
        Cause::Reset => format!("the call counts as {words} until the server says otherwise"),
    })
}

impl Cue {
    pub(crate) fn in_words(self, position: Option<u8>) -> String {
        match (self, position) {
            (Self::Queued, Some(position)) => return format!("you are number {position} in the queue"),
            (Self::Queued, None) => "you are in the queue",
            (Self::Permit, _) => "you have the floor",
            (Self::Denied, _) => "denied: someone else has the floor",
            (Self::QueueFull, _) => "denied: the queue is full",
            (Self::YourTurn, _) => "your turn: press to talk",
            (Self::TurnLost, _) => "you are no longer in the queue",
            (Self::Preempted, _) => "pre-empted by a more urgent talker",
            (Self::Collision, _) => "two were talking at once; you gave way",
            (Self::NoAnswer, _) => "the talker does not hear your request",
            (Self::TooSoon, _) => "you let go before the floor was won; nothing was sent",
            (Self::LimitWarning, _) => "the talk limit is near",
            (Self::NotSent, _) => "cut off: your speech cannot be sent",
            (Self::Limit, _) => "talk limit reached; press again to go on",
        }
        .into()
    }
}
