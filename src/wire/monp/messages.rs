//! The twenty messages. Fields are declared in wire order (TS 24.379 clause 15.1).

use serde::{Serialize, Serializer};

use super::{
    CallType, CommencementMode, RejectReason,
    elements::Element,
    extension::{Extension, Stamp},
    lua::{HasForm, Layout},
    optional::{IeiBase, Optional, OptionalPart},
};
use crate::wire::{CallId, DecodeError, GroupId, Location, Notes, UserId, UtcSeconds, reader::Reader};

/// Declares a message body: the imperative part, then `optional` IEs by their slot in
/// [`OptionalPart`]. Any of them may end with our own IE.
macro_rules! body {
    (
        $(#[$doc:meta])* $name:ident { $($field:ident: $type:ty,)* }
        $(optional { $($(#[$attribute:meta])* $slot:ident: $slot_type:ty = $ie:ident,)* })?
    ) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, Serialize)]
        #[non_exhaustive]
        #[allow(missing_docs, reason = "fields bear the standard's names")]
        pub struct $name {
            $(pub $field: $type,)*
            $($($(#[$attribute])* pub $slot: $slot_type,)*)?
            #[serde(rename = "talkaround", skip_serializing_if = "Option::is_none")]
            pub(crate) extension: Option<Extension>,
        }

        impl $name {
            const LAYOUT: Layout = Layout {
                mandatory: &[$((stringify!($field), <$type>::FORM)),*],
                optional: &[$($((stringify!($slot), Optional::$ie)),*)?],
            };

            fn read(reader: &mut Reader<'_>, notes: &mut Notes) -> Result<Self, DecodeError> {
                $(let $field = Element::read(reader, stringify!($field))?;)*
                let optional = OptionalPart::read(reader, &[$($(Optional::$ie),*)?], notes);
                Ok(Self { $($field,)* $($($slot: optional.$slot,)*)? extension: optional.extension })
            }

            fn write(&self, base: IeiBase, out: &mut Vec<u8>) {
                $(self.$field.write(out);)*
                let extension = self.extension.clone();
                OptionalPart { $($($slot: self.$slot.to_owned(),)*)? extension, ..Default::default() }.write(base, out);
            }
        }
    };
}

body! {
    /// Asks whether a group has a call.
    Probe { group_id: GroupId, }
}

body! {
    /// Starts a group call, and keeps repeating its present values.
    Announcement {
        call_id: CallId,
        call_type: CallType,
        refresh_interval_ms: u16,
        call_start_time: UtcSeconds,
        last_change_time: UtcSeconds,
        group_id: GroupId,
        sdp: String,
        originating_user_id: UserId,
        last_change_user_id: UserId,
    }
    optional {
        confirm_mode: bool = ConfirmMode,
        probe_response: bool = ProbeResponse,
    }
}

body! {
    /// Confirms joining a group call.
    Accept { call_id: CallId, call_type: CallType, group_id: GroupId, sending_user_id: UserId, }
}

body! {
    /// Ends emergency or imminent peril. The originating user started the call; the last change
    /// user ended the mode.
    ModeEnd {
        call_id: CallId,
        last_change_time: UtcSeconds,
        last_change_user_id: UserId,
        group_id: GroupId,
        originating_user_id: UserId,
    }
}

body! {
    /// Starts a broadcast call, and keeps it alive.
    Broadcast {
        call_id: CallId,
        call_type: CallType,
        originating_user_id: UserId,
        group_id: GroupId,
        sdp: String,
    }
}

body! {
    /// Ends a broadcast call.
    BroadcastEnd { call_id: CallId, group_id: GroupId, originating_user_id: UserId, }
}

body! {
    /// Offers a private call, or upgrades one.
    PrivateSetup {
        call_id: CallId,
        commencement_mode: CommencementMode,
        call_type: CallType,
        caller_id: UserId,
        callee_id: UserId,
        sdp: String,
    }
    optional {
        #[serde(rename = "user_location_hex", serialize_with = "as_hex")]
        #[serde(skip_serializing_if = "Option::is_none")]
        user_location: Option<Location> = UserLocation,
    }
}

body! {
    /// Names a private call. Caller and callee keep their meaning whichever side sends.
    PrivateParties { call_id: CallId, caller_id: UserId, callee_id: UserId, }
}

body! {
    /// Answers a private call.
    PrivateAccept { call_id: CallId, caller_id: UserId, callee_id: UserId, sdp: String, }
}

body! {
    /// Refuses a private call or its upgrade.
    PrivateReject { call_id: CallId, reason: RejectReason, caller_id: UserId, callee_id: UserId, }
}

body! {
    /// Says that a user is in an emergency.
    Alert { group_id: GroupId, originating_user_id: UserId, organization_name: String, }
    optional {
        #[serde(rename = "user_location_hex", serialize_with = "as_hex")]
        #[serde(skip_serializing_if = "Option::is_none")]
        user_location: Option<Location> = UserLocation,
    }
}

body! {
    /// Refers to an alert. The originating user raised it; the sending user sent this message.
    AlertParties { group_id: GroupId, originating_user_id: UserId, sending_user_id: UserId, }
}

impl Announcement {
    pub(crate) fn stamp(&self) -> Stamp {
        Stamp { time: self.last_change_time, user: self.last_change_user_id.clone() }
    }
}

impl ModeEnd {
    pub(crate) fn stamp(&self) -> Stamp {
        Stamp { time: self.last_change_time, user: self.last_change_user_id.clone() }
    }
}

fn as_hex<S: Serializer>(location: &Option<Location>, serializer: S) -> Result<S::Ok, S::Error> {
    location.as_ref().map(|location| hex::encode(location.as_bytes())).serialize(serializer)
}

macro_rules! messages {
    ($($code:literal $name:literal $variant:ident($body:ident),)*) => {
        /// One MONP message. It serialises as its fields.
        #[derive(Debug, Clone, PartialEq, Eq, Serialize)]
        #[serde(untagged)]
        #[non_exhaustive]
        pub enum Message {
            $(#[doc = $name] $variant($body),)*
        }

        impl Message {
            pub(crate) const NAMES: &[&str] = &[$($name),*];

            pub(super) const LAYOUTS: &[(u8, &str, Layout)] = &[$(($code, $name, $body::LAYOUT)),*];

            /// The message type octet (clause 15.2.2).
            pub fn code(&self) -> u8 {
                match self { $(Self::$variant(_) => $code,)* }
            }

            /// The standard's name for the message.
            pub fn name(&self) -> &'static str {
                match self { $(Self::$variant(_) => $name,)* }
            }

            /// The UDP payload. Text is cut to the 65,535 octets that an IE holds.
            pub fn encode(&self) -> Vec<u8> {
                self.encode_in(IeiBase::Hex)
            }

            pub(crate) fn encode_in(&self, base: IeiBase) -> Vec<u8> {
                let mut out = vec![self.code()];
                match self { $(Self::$variant(body) => body.write(base, &mut out),)* }
                out
            }

            pub(crate) fn extension(&self) -> Option<&Extension> {
                match self { $(Self::$variant(body) => body.extension.as_ref(),)* }
            }

            pub(crate) fn with_extension(mut self, extension: Option<Extension>) -> Self {
                match &mut self { $(Self::$variant(body) => body.extension = extension,)* }
                self
            }

            pub(in crate::wire) fn read(
                reader: &mut Reader<'_>,
                notes: &mut Notes,
            ) -> Result<Self, DecodeError> {
                match reader.u8("message_type")? {
                    $($code => $body::read(reader, notes).map(Self::$variant),)*
                    21 => Err(DecodeError::Foreign("MCDATA MESSAGE CARRIER".into())),
                    22 => Err(DecodeError::Foreign("MCVIDEO MESSAGE CARRIER".into())),
                    other => Err(DecodeError::Reserved("message_type", other)),
                }
            }
        }
    };
}

messages! {
    1 "GROUP CALL PROBE" Probe(Probe),
    2 "GROUP CALL ANNOUNCEMENT" Announcement(Announcement),
    3 "GROUP CALL ACCEPT" Accept(Accept),
    4 "GROUP CALL EMERGENCY END" EmergencyEnd(ModeEnd),
    5 "GROUP CALL IMMINENT PERIL END" ImminentPerilEnd(ModeEnd),
    6 "GROUP CALL BROADCAST" Broadcast(Broadcast),
    7 "GROUP CALL BROADCAST END" BroadcastEnd(BroadcastEnd),
    8 "PRIVATE CALL SETUP REQUEST" PrivateSetup(PrivateSetup),
    9 "PRIVATE CALL RINGING" PrivateRinging(PrivateParties),
    10 "PRIVATE CALL ACCEPT" PrivateAccept(PrivateAccept),
    11 "PRIVATE CALL REJECT" PrivateReject(PrivateReject),
    12 "PRIVATE CALL RELEASE" PrivateRelease(PrivateParties),
    13 "PRIVATE CALL RELEASE ACK" PrivateReleaseAck(PrivateParties),
    14 "PRIVATE CALL ACCEPT ACK" PrivateAcceptAck(PrivateParties),
    15 "PRIVATE EMERGENCY CALL CANCEL" PrivateEmergencyCancel(PrivateParties),
    16 "PRIVATE EMERGENCY CALL CANCEL ACK" PrivateEmergencyCancelAck(PrivateParties),
    17 "GROUP EMERGENCY ALERT" Alert(Alert),
    18 "GROUP EMERGENCY ALERT ACK" AlertAck(AlertParties),
    19 "GROUP EMERGENCY ALERT CANCEL" AlertCancel(AlertParties),
    20 "GROUP EMERGENCY ALERT CANCEL ACK" AlertCancelAck(AlertParties),
}

/// Whom a message is about.
pub(crate) enum Subject<'a> {
    Group(&'a GroupId),
    Private { call_id: CallId, caller: &'a UserId, callee: &'a UserId },
}

impl Message {
    /// Reads one UDP payload.
    pub fn decode(datagram: &[u8]) -> Result<Self, DecodeError> {
        Self::read(&mut Reader::new(datagram), &mut Notes::default())
    }

    pub(crate) fn subject(&self) -> Subject<'_> {
        match self {
            Self::Probe(Probe { group_id, .. })
            | Self::Announcement(Announcement { group_id, .. })
            | Self::Accept(Accept { group_id, .. })
            | Self::EmergencyEnd(ModeEnd { group_id, .. })
            | Self::ImminentPerilEnd(ModeEnd { group_id, .. })
            | Self::Broadcast(Broadcast { group_id, .. })
            | Self::BroadcastEnd(BroadcastEnd { group_id, .. })
            | Self::Alert(Alert { group_id, .. })
            | Self::AlertAck(AlertParties { group_id, .. })
            | Self::AlertCancel(AlertParties { group_id, .. })
            | Self::AlertCancelAck(AlertParties { group_id, .. }) => Subject::Group(group_id),
            Self::PrivateSetup(PrivateSetup { call_id, caller_id, callee_id, .. })
            | Self::PrivateAccept(PrivateAccept { call_id, caller_id, callee_id, .. })
            | Self::PrivateReject(PrivateReject { call_id, caller_id, callee_id, .. })
            | Self::PrivateRinging(PrivateParties { call_id, caller_id, callee_id, .. })
            | Self::PrivateRelease(PrivateParties { call_id, caller_id, callee_id, .. })
            | Self::PrivateReleaseAck(PrivateParties { call_id, caller_id, callee_id, .. })
            | Self::PrivateAcceptAck(PrivateParties { call_id, caller_id, callee_id, .. })
            | Self::PrivateEmergencyCancel(PrivateParties { call_id, caller_id, callee_id, .. })
            | Self::PrivateEmergencyCancelAck(PrivateParties { call_id, caller_id, callee_id, .. }) => {
                Subject::Private { call_id: *call_id, caller: caller_id, callee: callee_id }
            }
        }
    }

    /// Who sent a group message, where it says. An announcement names the call's originator,
    /// whoever repeats it.
    pub(crate) fn sender(&self) -> Option<&UserId> {
        match self {
            Self::Accept(Accept { sending_user_id: sender, .. })
            | Self::Alert(Alert { originating_user_id: sender, .. })
            | Self::AlertAck(AlertParties { sending_user_id: sender, .. })
            | Self::AlertCancel(AlertParties { sending_user_id: sender, .. })
            | Self::AlertCancelAck(AlertParties { sending_user_id: sender, .. }) => Some(sender),
            _ => None,
        }
    }

    pub(crate) fn sdp(&self) -> Option<&str> {
        match self {
            Self::Announcement(Announcement { sdp, .. })
            | Self::Broadcast(Broadcast { sdp, .. })
            | Self::PrivateSetup(PrivateSetup { sdp, .. })
            | Self::PrivateAccept(PrivateAccept { sdp, .. }) => Some(sdp),
            _ => None,
        }
    }
}
