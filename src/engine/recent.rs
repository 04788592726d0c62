//! The latest datagrams, for a tester who wants a capture only once something has happened.

use std::sync::Arc;

use super::Captured;
use crate::{ring::Ring, wire::Channel};

/// In octets: tens of thousands of messages, and several minutes of speech.
const SIGNALLING: usize = 16 << 20;
const MEDIA: usize = 4 << 20;

#[derive(Clone)]
pub(super) struct RecentDatagrams(Ring<Arc<Captured>, 2>);

impl Default for RecentDatagrams {
    fn default() -> Self {
        Self(Ring::new([SIGNALLING, MEDIA]))
    }
}

impl RecentDatagrams {
    pub fn keep(&mut self, channel: Channel, datagram: Captured) {
        let is_media = matches!(channel, Channel::Speech | Channel::Reports);
        self.0.push(is_media.into(), size_of::<Captured>() + datagram.bytes.len(), Arc::new(datagram));
    }

    pub fn in_order(self) -> Vec<Arc<Captured>> {
        self.0.in_order()
    }
}
