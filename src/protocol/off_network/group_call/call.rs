//! The stored values of one group call, and the rule that says which of two calls survives.

use std::cmp::Reverse;

use crate::{
    vocabulary::Priority,
    wire::{CallId, UserId, UtcSeconds, monp::Announcement},
};

#[derive(Debug, Clone)]
pub(in crate::protocol::off_network) struct Call {
    pub id: CallId,
    pub originator: UserId,
    pub start: UtcSeconds,
    pub refresh_interval_ms: u16,
    pub sdp: String,
}

impl Call {
    pub fn announced(announcement: &Announcement) -> Self {
        Self {
            id: announcement.call_id,
            originator: announcement.originating_user_id.clone(),
            start: announcement.call_start_time,
            refresh_interval_ms: announcement.refresh_interval_ms,
            sdp: announcement.sdp.clone(),
        }
    }

    pub fn is(&self, announcement: &Announcement) -> bool {
        self.id == announcement.call_id && self.originator == announcement.originating_user_id
    }

    /// Larger wins: the higher type, the earlier start, the lower identifier (clause 10.2.2.4.6.1).
    pub fn rank(&self, priority: Priority) -> impl Ord {
        (priority, Reverse((self.start, self.id)))
    }
}
