//! States and other small values that events report.

use std::fmt;

use serde::{Serialize, Serializer, ser::SerializeMap};

use crate::wire::{GroupId, UserId, floor::Indicator};

macro_rules! words {
    ($($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $word:literal,)* })*) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_doc])* #[serde(rename = $word)] $variant,)*
        }

        impl $name {
            /// The word that events use for it.
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $word,)* }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.as_str())
            }
        }
    )*};
}

words! {
    /// Why our speech is repeated as often as it is.
    RepairCause {
        /// The call is raised.
        Raised = "raised",
        /// We are now talking in one that is not.
        Basic = "basic",
        /// A listener reports loss.
        Loss = "loss",
        /// The loss has eased, or stopped.
        Clearing = "clearing",
        /// The link seems to be full, and repeats would make it worse.
        Congestion = "congestion",
    }
    /// How urgent a call is, from least to most.
    Priority {
        /// An ordinary call.
        Basic = "basic",
        /// Danger is close.
        ImminentPeril = "imminent-peril",
        /// The highest.
        Emergency = "emergency",
    }

    /// Why a call has the type it has.
    Cause {
        /// We started the call.
        Started = "started",
        /// We joined a call in progress.
        Joined = "joined",
        /// A user raised it.
        Upgrade = "upgrade",
        /// A user lowered it.
        Downgrade = "downgrade",
        /// Its time ran out.
        Lapse = "lapse",
        /// Our call merged into another.
        Merge = "merge",
        /// An announcement lowered it, with no END message.
        Announcement = "announcement",
        /// The server has restarted or refused us, so that we no longer know of any raise.
        Reset = "reset",
    }

    /// The group call machine (TS 24.379 clause 10.2.2).
    CallState {
        /// No call.
        Idle = "S1",
        /// Asking whether there is a call.
        Probing = "S2",
        /// In the call.
        InCall = "S3",
        /// Asking the user.
        Asking = "S4",
        /// Asking the user, and the originator wants confirmation.
        AskingToConfirm = "S5",
        /// Ignoring a call that was left or declined.
        Ignoring = "S6",
        /// Left while probing.
        LeftProbing = "S7",
    }

    /// The broadcast call machine (TS 24.379 clause 10.3.2).
    BroadcastState {
        /// No broadcast.
        Idle = "B1",
        /// In the broadcast.
        InCall = "B2",
        /// Asking the user.
        Asking = "B3",
        /// Ignoring a broadcast that was left or declined.
        Ignoring = "B4",
    }

    /// The private call machine (TS 24.379 clause 11.2.2).
    PrivateState {
        /// No call.
        Idle = "P0",
        /// No call, but the last one is remembered.
        Ended = "P1",
        /// Waiting for an answer.
        Calling = "P2",
        /// Waiting for the release to be acknowledged.
        Releasing = "P3",
        /// In the call.
        InCall = "P4",
        /// An incoming call is pending.
        Incoming = "P5",
    }

    /// The floor control machine (TS 24.380 clause 7.2.3).
    FloorState {
        /// Floor control is not running, or is resting.
        StartStop = "start-stop",
        /// Nobody is talking.
        Silence = "silence",
        /// Someone else has the floor.
        HasNoPermission = "has-no-permission",
        /// We have the floor.
        HasPermission = "has-permission",
        /// We are asking for the floor.
        PendingRequest = "pending-request",
        /// We are handing the floor over.
        PendingGranted = "pending-granted",
        /// We are waiting our turn.
        Queued = "queued",
        /// We have let go, and the server has yet to answer; on-network.
        PendingRelease = "pending-release",
    }

    /// Whether calls go through a server.
    Mode {
        /// Straight to the other radios, over multicast.
        OffNetwork = "off-network",
        /// Through a server.
        OnNetwork = "on-network",
    }

    /// Where we stand with the server.
    RegistrationState {
        /// We are trying.
        Registering = "registering",
        /// It has accepted us.
        Registered = "registered",
        /// It has refused us, or cannot be reached. We go on trying.
        Failed = "failed",
        /// We have left it.
        Ended = "ended",
    }

    /// A group's call through a server.
    SessionState {
        /// We are not in one.
        Idle = "idle",
        /// We are calling, or being called.
        Calling = "calling",
        /// We are in it.
        Active = "active",
        /// We are leaving it.
        Releasing = "releasing",
    }

    /// How far a move to another interface has got.
    TransferState {
        /// We are registering there.
        Started = "started",
        /// The registration and the calls have moved.
        Done = "done",
        /// They have not.
        Failed = "failed",
    }

    /// What floor control tells the user.
    Cue {
        /// Talk now.
        Permit = "permit",
        /// Someone else has the floor.
        Denied = "denied",
        /// Someone else has the floor and their queue is full.
        QueueFull = "queue-full",
        /// The request was queued, or its place changed.
        Queued = "queued",
        /// The wait is over: press to talk.
        YourTurn = "your-turn",
        /// The place in the queue, or the turn, is gone.
        TurnLost = "turn-lost",
        /// A more urgent request took the floor.
        Preempted = "preempted",
        /// Two were talking at once, and we gave way.
        Collision = "collision",
        /// The talker does not answer our requests.
        NoAnswer = "no-answer",
        /// The key came up before the floor was won, so nothing was sent.
        TooSoon = "too-soon",
        /// The talk limit is near.
        LimitWarning = "limit-warning",
        /// The talk limit ended the burst.
        Limit = "limit",
        /// The network would not take our speech, so the burst was ended.
        NotSent = "not-sent",
    }

    /// What became of a user's emergency alert.
    AlertState {
        /// It is on.
        Raised = "raised",
        /// The user cancelled it.
        Cancelled = "cancelled",
        /// The user is no longer heard, and did not cancel.
        Lost = "lost",
    }

    /// What became of one user's emergency or imminent peril.
    RaiseState {
        /// It is live.
        Raised = "raised",
        /// Its user pressed again.
        Renewed = "renewed",
        /// A user ended it.
        Ended = "ended",
        /// Its time ran out.
        Lapsed = "lapsed",
    }

    /// What has become of beacons, or of one of them.
    BeaconState {
        /// They have begun, or their interval has changed.
        On = "on",
        /// They have stopped.
        Off = "off",
        /// One was answered.
        Answered = "answered",
        /// One was not answered, though we still hear whoever answered last.
        OneWay = "one-way",
        /// One was not answered, or could not be sent.
        Lost = "lost",
        /// One gave way to something that matters more.
        Held = "held",
    }

    /// How far our position can be trusted.
    GpsState {
        /// Fixes are coming.
        Fixed = "fixed",
        /// They have stopped, and nothing has said why.
        Old = "old",
        /// The receiver has no fix, or cannot be reached.
        Lost = "lost",
    }

    /// The two ends of the sound path.
    Port {
        /// The microphone.
        Input = "input",
        /// The speaker.
        Output = "output",
    }
}

impl Priority {
    /// Its bit of the Floor Indicator.
    pub(crate) fn indicator(self) -> u16 {
        match self {
            Self::Basic => Indicator::NORMAL,
            Self::ImminentPeril => Indicator::IMMINENT_PERIL,
            Self::Emergency => Indicator::EMERGENCY,
        }
    }

    pub(crate) fn in_words(self) -> &'static str {
        match self {
            Self::Basic => "basic",
            Self::ImminentPeril => "IMMINENT PERIL",
            Self::Emergency => "EMERGENCY",
        }
    }
}

/// Which call something belongs to. It serialises as `group`, with `broadcast` or `peer` where
/// they apply.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Scope {
    /// A group's call.
    Group(GroupId),
    /// A group's broadcast call.
    Broadcast(GroupId),
    /// The private call with a user.
    Private(UserId),
}

impl Scope {
    /// The full ID of its group or its peer.
    pub(crate) fn id(&self) -> &str {
        match self {
            Self::Group(group) | Self::Broadcast(group) => group.as_str(),
            Self::Private(peer) => peer.as_str(),
        }
    }

    pub(crate) fn group(&self) -> Option<&GroupId> {
        match self {
            Self::Group(group) | Self::Broadcast(group) => Some(group),
            Self::Private(_) => None,
        }
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Group(group) => f.write_str(group.short()),
            Self::Broadcast(group) => write!(f, "{} broadcast", group.short()),
            Self::Private(peer) => write!(f, "private {}", peer.short()),
        }
    }
}

impl Serialize for Scope {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("group", &self.group())?;
        match self {
            Self::Group(_) => {}
            Self::Broadcast(_) => map.serialize_entry("broadcast", &true)?,
            Self::Private(peer) => map.serialize_entry("peer", peer)?,
        }
        map.end()
    }
}
