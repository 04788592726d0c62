//! What the client reports. Field names are those of the JSON, and are a promise.

use std::{
    fmt,
    fmt::Write,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use serde::{Serialize, Serializer};

use super::{Command, states::*};
use crate::{
    text,
    wire::{CallId, GroupId, Location, Signal, UserId},
};

/// The version of the event stream, given in its `ready` event.
pub(crate) const LOG_FORMAT: u32 = 1;

/// The last instant that RFC 3339 can write.
const END_OF_9999: Duration = Duration::from_secs(253_402_300_799);

/// Something that happened, and when.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Event {
    /// What happened.
    #[serde(flatten)]
    pub kind: EventKind,
    /// Time since the client started; milliseconds in JSON.
    #[serde(serialize_with = "milliseconds")]
    pub t: Duration,
    /// This client's wall clock; RFC 3339 in JSON.
    #[serde(serialize_with = "rfc3339")]
    pub utc: SystemTime,
}

impl Event {
    /// One line of JSON that is safe to print: every control character is escaped.
    pub fn to_json(&self) -> String {
        json_line(self)
    }
}

pub(crate) fn json_line(value: &impl Serialize) -> String {
    let json = serde_json::to_string(value).unwrap_or_default();
    if !json.contains(text::is_unprintable) {
        return json;
    }
    json.chars().fold(String::new(), |mut line, c| {
        let _ = if text::is_unprintable(c) { write!(line, "\\u{:04x}", u32::from(c)) } else { line.write_char(c) };
        line
    })
}

/// Such as `2026-01-02T14:02:11.123Z`.
pub(crate) fn timestamp(utc: SystemTime) -> String {
    humantime::format_rfc3339_millis(utc.clamp(UNIX_EPOCH, UNIX_EPOCH + END_OF_9999)).to_string()
}

fn milliseconds<S: Serializer>(duration: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_u64(duration.as_millis() as u64)
}

fn rfc3339<S: Serializer>(utc: &SystemTime, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&timestamp(*utc))
}

fn as_hex<S: Serializer>(octets: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&hex::encode(octets))
}

/// How well a member and we hear each other. What has not been measured is `None`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LinkQuality {
    /// The share of their speech that the link lost.
    pub loss_percent: Option<f32>,
    /// The share that was still missing after their repeats.
    pub loss_after_repair_percent: Option<f32>,
    /// The interarrival jitter of their speech (RFC 3550 clause 6.4.1).
    pub jitter_ms: Option<f32>,
    /// The share of our speech that they report losing.
    pub their_loss_percent: Option<f32>,
    /// The jitter that they report in our speech.
    pub their_jitter_ms: Option<f32>,
    /// The round trip to them.
    pub round_trip_ms: Option<f32>,
    /// How far their clock is ahead of ours.
    pub clock_offset_ms: Option<f64>,
}

/// The kinds of event. The scripting page of the manual explains each field.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "fields are documented with the JSON")]
pub enum EventKind {
    /// Always first: the sockets are listening.
    #[non_exhaustive]
    Ready {
        format: u32,
        user: UserId,
        interface: String,
        address: Option<IpAddr>,
        groups: Vec<GroupId>,
        protected: Vec<GroupId>,
        strict: bool,
        version: &'static str,
        #[serde(skip_serializing_if = "Option::is_none")]
        server: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        location: Option<Location>,
    },
    /// A group call changed state, identifier or originator.
    #[non_exhaustive]
    Call { group: GroupId, state: CallState, call_id: Option<CallId>, originator: Option<UserId> },
    /// We joined a group call, or its type changed.
    #[non_exhaustive]
    CallType { group: GroupId, call_type: Priority, by: UserId, cause: Cause },
    /// One user's emergency or imminent peril, ours or another's, changed.
    #[non_exhaustive]
    Raise {
        group: GroupId,
        user: UserId,
        call_type: Priority,
        state: RaiseState,
        age_ms: Option<u64>,
        by: Option<UserId>,
        others: usize,
    },
    /// A member confirmed joining.
    #[non_exhaustive]
    Joined { group: GroupId, user: UserId },
    /// A broadcast call changed state.
    #[non_exhaustive]
    Broadcast { group: GroupId, state: BroadcastState, call_id: Option<CallId>, originator: Option<UserId> },
    /// A private call changed state or type.
    #[non_exhaustive]
    Private { peer: UserId, state: PrivateState, call_id: CallId, call_type: Priority, reason: Option<&'static str> },
    /// The floor changed state or talker.
    #[non_exhaustive]
    Floor {
        #[serde(flatten)]
        scope: Scope,
        state: FloorState,
        talker: Option<UserId>,
    },
    /// Floor control has something to tell the user.
    #[non_exhaustive]
    Cue {
        #[serde(flatten)]
        scope: Scope,
        cue: Cue,
        position: Option<u8>,
        #[serde(skip_serializing_if = "Option::is_none")]
        reason: Option<&'static str>,
    },
    /// How long a press took to win the floor.
    #[non_exhaustive]
    Access {
        #[serde(flatten)]
        scope: Scope,
        ms: f64,
        call_setup: bool,
        queued: bool,
    },
    /// An emergency alert, ours or another's, changed.
    #[non_exhaustive]
    Alert {
        group: GroupId,
        user: UserId,
        state: AlertState,
        organization: String,
        location: Option<Location>,
        #[serde(skip_serializing_if = "Option::is_none")]
        location_age_ms: Option<u64>,
    },
    /// A member acknowledged our alert.
    #[non_exhaustive]
    AlertAck { group: GroupId, user: UserId },
    /// A person, `user`, is coming to someone whose alert is on.
    #[non_exhaustive]
    Responding { group: GroupId, user: UserId, alerter: UserId },
    /// A signalling message left.
    #[non_exhaustive]
    Sent {
        #[serde(flatten)]
        signal: Arc<Signal>,
        #[serde(flatten)]
        scope: Option<Scope>,
        address: SocketAddr,
        #[serde(rename = "hex", serialize_with = "as_hex")]
        octets: Arc<[u8]>,
    },
    /// A signalling message arrived.
    #[non_exhaustive]
    Received {
        #[serde(flatten)]
        signal: Arc<Signal>,
        #[serde(flatten)]
        scope: Option<Scope>,
        address: SocketAddr,
        #[serde(rename = "hex", serialize_with = "as_hex")]
        octets: Arc<[u8]>,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        notes: Vec<String>,
    },
    /// An impairment or simulated range kept a signalling message from leaving or arriving.
    #[non_exhaustive]
    Withheld {
        #[serde(flatten)]
        signal: Arc<Signal>,
        #[serde(flatten)]
        scope: Option<Scope>,
        address: SocketAddr,
        #[serde(rename = "hex", serialize_with = "as_hex")]
        octets: Arc<[u8]>,
        outgoing: bool,
    },
    /// A datagram could not be read. It changed nothing.
    #[non_exhaustive]
    Malformed {
        address: SocketAddr,
        reason: String,
        #[serde(rename = "hex", serialize_with = "as_hex")]
        octets: Arc<[u8]>,
    },
    /// Another radio has broken a rule of the standards, for the first time.
    #[non_exhaustive]
    Oddity {
        address: IpAddr,
        user: Option<UserId>,
        name: &'static str,
        clause: &'static str,
        text: &'static str,
        example: String,
    },
    /// A state machine followed a clause.
    #[non_exhaustive]
    Transition {
        #[serde(flatten)]
        scope: Scope,
        machine: &'static str,
        trigger: &'static str,
        clause: &'static str,
        from: &'static str,
        to: &'static str,
    },
    /// The client did otherwise than the standard says. `name` is the key under `[departures]`.
    #[non_exhaustive]
    Departure { name: &'static str, trigger: &'static str },
    /// The message just received had no effect.
    #[non_exhaustive]
    Ignored { trigger: &'static str, reason: &'static str },
    /// The user asked for something.
    #[non_exhaustive]
    Command { command: String },
    /// A command was unknown or impossible.
    #[non_exhaustive]
    Refused { command: String, reason: String },
    /// Commands now go to this call.
    #[non_exhaustive]
    Selected {
        #[serde(flatten)]
        scope: Scope,
    },
    /// A group was muted or unmuted.
    #[non_exhaustive]
    Muted { group: GroupId, muted: bool },
    /// A burst of speech finished playing.
    #[non_exhaustive]
    Burst {
        #[serde(flatten)]
        scope: Scope,
        talker: Option<UserId>,
        duration_ms: u64,
        packets: u32,
        recovered: u32,
        concealed: u32,
        underruns: u32,
        buffer_ms: f32,
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        beacon: bool,
    },
    /// New figures for the link with a member.
    #[non_exhaustive]
    Link {
        user: UserId,
        #[serde(flatten)]
        quality: LinkQuality,
    },
    /// The network failed, returned or changed.
    #[non_exhaustive]
    Network { up: bool, interface: String, detail: String },
    /// A sound device failed, returned or changed.
    #[non_exhaustive]
    Audio { port: Port, ok: bool, device: String, detail: String },
    /// Simulated coverage changed.
    #[non_exhaustive]
    Range { in_range: bool },
    /// The impairment in force; empty when there is none.
    #[non_exhaustive]
    Impairment { settings: String },
    /// A note from the user.
    #[non_exhaustive]
    Marker { text: String },
    /// Something the user should know.
    #[non_exhaustive]
    Warning { text: String },
    /// Text that a sound library wrote to standard error.
    #[non_exhaustive]
    Diagnostic { text: String },
    /// An `expect` line was met, or timed out.
    #[non_exhaustive]
    Expect { line: String, met: bool },
    /// Events were left out because they came too fast.
    #[non_exhaustive]
    Dropped { count: u64 },
    /// We went on-network or off-network.
    #[non_exhaustive]
    Mode { mode: Mode, cause: &'static str },
    /// A registration with the server changed state.
    #[non_exhaustive]
    Registration { user: UserId, state: RegistrationState, reason: Option<String> },
    /// The server began or ceased to count a user as present in a group.
    #[non_exhaustive]
    Affiliation { group: GroupId, user: UserId, affiliated: bool },
    /// A user's part in a group's call through the server changed state.
    #[non_exhaustive]
    Session {
        group: GroupId,
        user: UserId,
        state: SessionState,
        reason: Option<String>,
        originator: Option<UserId>,
        ringing: bool,
    },
    /// A group's on-network priority states changed (TS 24.379 annex G).
    #[non_exhaustive]
    Priority { group: GroupId, meg: u8, megc: u8, mig: u8, migc: u8, mea: u8 },
    /// A move to another interface began or ended.
    #[non_exhaustive]
    Transfer { state: TransferState, interface: String, reason: Option<String> },
    /// We have sent the last packet of a burst.
    #[non_exhaustive]
    Spoke {
        #[serde(flatten)]
        scope: Scope,
        span_ms: u64,
        ago_ms: u64,
        packets: u32,
        beacon: bool,
    },
    /// A run of one talker's packets has stopped coming.
    #[non_exhaustive]
    Heard {
        #[serde(flatten)]
        scope: Scope,
        talker: Option<UserId>,
        span_ms: u64,
        ago_ms: u64,
        packets: u32,
        lost: u32,
        repaired: u32,
        skipped: u32,
        beacon: bool,
    },
    /// Our speech is now sent again this many times.
    #[non_exhaustive]
    Repair { repeats: u8, cause: RepairCause },
    /// We have sent RTCP to a group.
    #[non_exhaustive]
    Reported { group: GroupId },
    /// Beacons began or stopped, or one has its result.
    #[non_exhaustive]
    Beacon {
        state: BeaconState,
        interval_ms: Option<u64>,
        by: Option<UserId>,
        out_percent: Option<u8>,
        back_percent: Option<u8>,
        reason: Option<&'static str>,
    },
    /// Where we are, in degrees.
    #[non_exhaustive]
    Fix { latitude: f64, longitude: f64 },
    /// Fixes began or stopped coming.
    #[non_exhaustive]
    Gps { state: GpsState, detail: String },
    /// How strongly the Wi-Fi adapter in use hears its network.
    #[non_exhaustive]
    Wifi { interface: String, dbm: i16 },
}

impl EventKind {
    /// Where an error or a note becomes text for the user.
    pub(crate) fn warning(cause: impl fmt::Display) -> Self {
        Self::Warning { text: cause.to_string() }
    }

    /// Where a refusal does.
    pub(crate) fn refusal(command: &Command, reason: impl fmt::Display) -> Self {
        Self::Refused { command: command.to_string(), reason: reason.to_string() }
    }

    /// A cue that needs no more said of it.
    pub(crate) fn cue(scope: Scope, cue: Cue) -> Self {
        Self::Cue { scope, cue, position: None, reason: None }
    }

    /// The values of the JSON's `event` field.
    pub(crate) const NAMES: [&str; 48] = [
        "ready",
        "call",
        "call_type",
        "raise",
        "joined",
        "broadcast",
        "private",
        "floor",
        "cue",
        "access",
        "alert",
        "alert_ack",
        "responding",
        "sent",
        "received",
        "withheld",
        "malformed",
        "oddity",
        "transition",
        "departure",
        "ignored",
        "command",
        "refused",
        "selected",
        "muted",
        "burst",
        "link",
        "network",
        "audio",
        "range",
        "impairment",
        "marker",
        "warning",
        "diagnostic",
        "dropped",
        "mode",
        "registration",
        "affiliation",
        "session",
        "priority",
        "transfer",
        "spoke",
        "heard",
        "reported",
        "beacon",
        "fix",
        "gps",
        "wifi",
    ];

    /// Whether it belongs to the message trace, rather than to what the user follows.
    pub(crate) fn is_detail(&self) -> bool {
        self.octets().is_some()
            || matches!(
                self,
                Self::Transition { .. }
                    | Self::Departure { .. }
                    | Self::Ignored { .. }
                    | Self::Link { .. }
                    | Self::Reported { .. }
            )
    }

    pub(crate) fn octets(&self) -> Option<&[u8]> {
        match self {
            Self::Sent { octets, .. }
            | Self::Received { octets, .. }
            | Self::Withheld { octets, .. }
            | Self::Malformed { octets, .. } => Some(octets),
            _ => None,
        }
    }

    /// Its share of any queue that holds it: 1, or more for a large datagram.
    pub(crate) fn weight(&self) -> usize {
        1 + self.octets().map_or(0, <[u8]>::len) / 512
    }
}
