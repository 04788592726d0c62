//! What is odd about the values in a call control message that could be read.

use super::{CallType, Message, Subject};
use crate::wire::{
    Notes, Rule, UserId,
    sdp::{self, Cast},
};

/// Clause 15.2.4 fixes it.
const REFRESH_INTERVAL_MS: u16 = 10_000;

impl Message {
    /// Its SDP, and whom that is for.
    pub(crate) fn media(&self) -> Option<(&str, Cast)> {
        let cast = if matches!(self.subject(), Subject::Group(_)) { Cast::Group } else { Cast::Private };
        Some((self.sdp()?, cast))
    }

    pub(in crate::wire) fn note_values(&self, notes: &mut Notes) {
        if let Some(call_type) = self.misplaced_call_type() {
            notes.add(Rule::MonpCallType, format_args!("call type {} in {}", call_type as u8, self.name()));
        }
        if let Self::Announcement(announcement) = self
            && announcement.refresh_interval_ms != REFRESH_INTERVAL_MS
        {
            let interval = announcement.refresh_interval_ms;
            notes.add(Rule::MonpRefreshInterval, format_args!("the refresh interval is {interval} ms"));
        }
        if let Some(id) = self.own_id().filter(|id| !id.contains(':')) {
            notes.add(Rule::MonpId, format_args!("the ID `{id}` is not a URI"));
        }
        if let Some((text, cast)) = self.media() {
            sdp::notes_on(text, cast, notes);
        }
    }

    fn misplaced_call_type(&self) -> Option<CallType> {
        const OF_GROUPS: &[CallType] = &[CallType::Basic, CallType::ImminentPeril, CallType::Emergency];
        let (given, allowed) = match self {
            Self::Announcement(it) => (it.call_type, OF_GROUPS),
            Self::Accept(it) => (it.call_type, OF_GROUPS),
            Self::Broadcast(it) => (it.call_type, &[CallType::Broadcast][..]),
            Self::PrivateSetup(it) => (it.call_type, &[CallType::Private, CallType::EmergencyPrivate][..]),
            _ => return None,
        };
        (!allowed.contains(&given)).then_some(given)
    }

    /// An ID that its author chose, rather than copied from another's message.
    fn own_id(&self) -> Option<&str> {
        match self {
            Self::Probe(it) => Some(it.group_id.as_str()),
            _ => self.author().map(|user| user.as_str()),
        }
    }

    /// The user whose radio first wrote these values. Any member may repeat an announcement.
    pub(crate) fn author(&self) -> Option<&UserId> {
        match self {
            Self::Announcement(it) => Some(&it.originating_user_id),
            Self::Broadcast(it) => Some(&it.originating_user_id),
            Self::PrivateSetup(it) => Some(&it.caller_id),
            _ => self.sender(),
        }
    }
}
