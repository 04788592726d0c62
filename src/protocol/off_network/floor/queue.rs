//! The users waiting for us to stop talking, by priority and then by arrival.

use crate::wire::{
    UserId,
    floor::{Field, QueueEntry},
};

/// What the entries may add to a Floor Granted, so that it stays within 1200 octets (F12).
const MAX_OCTETS: usize = 880;
/// An entry's three fields, without the user ID itself.
const ENTRY_OVERHEAD: usize = 17;

#[derive(Debug, Default)]
pub(super) struct Queue(Vec<QueueEntry>);

impl Queue {
    pub fn entries(&self) -> &[QueueEntry] {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Counted from 1.
    pub fn position(&self, user: &UserId) -> Option<u8> {
        (1..=u8::MAX).zip(&self.0).find(|(_, entry)| entry.user == *user).map(|(position, _)| position)
    }

    /// Returns the user's position, or `None` if there is no room. A user appears once.
    pub fn insert(&mut self, entry: QueueEntry, capacity: u8) -> Option<u8> {
        let user = entry.user.clone();
        let octets: usize = self.0.iter().chain([&entry]).map(|each| ENTRY_OVERHEAD + each.user.as_str().len()).sum();
        if self.position(&user).is_none() && self.0.len() < capacity.into() && octets <= MAX_OCTETS {
            self.0.insert(self.0.partition_point(|ahead| ahead.priority >= entry.priority), entry);
        }
        self.position(&user)
    }

    pub fn remove(&mut self, user: &UserId) -> bool {
        self.0.extract_if(.., |entry| entry.user == *user).count() > 0
    }

    pub fn pop(&mut self) -> Option<QueueEntry> {
        (!self.is_empty()).then(|| self.0.remove(0))
    }

    /// The fields that hand the queue on.
    pub fn fields(&self) -> Vec<Field> {
        if self.is_empty() {
            return Vec::new();
        }
        let mut fields = vec![Field::QueueSize(self.0.len() as u16)];
        for (position, entry) in (1..=u8::MAX).zip(&self.0) {
            fields.extend(entry_fields(entry, position));
        }
        fields
    }
}

pub(super) fn entry_fields(entry: &QueueEntry, position: u8) -> [Field; 3] {
    [Field::Ssrc(entry.ssrc), Field::QueuedUserId(entry.user.clone()), Field::QueueInfo(position, entry.priority)]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{
        Ssrc,
        floor::{Kind, Message},
    };

    #[test]
    fn a_full_queue_still_fits_in_one_datagram() {
        let mut queue = Queue::default();
        for number in 0..100 {
            queue.insert(
                QueueEntry { ssrc: Ssrc(0), user: UserId::verbatim(&format!("{number:03}")), priority: 0 },
                253,
            );
        }
        assert_eq!(queue.entries().len(), 44);
        let mut fields = vec![Field::Duration(0), Field::Ssrc(Ssrc(0)), Field::Priority(0), Field::Indicator(0)];
        fields.extend(queue.fields().into_iter().chain([Field::UserId(UserId::verbatim(&"x".repeat(255)))]));
        assert!(Message::new(Kind::Granted, Ssrc(0), fields).encode().len() <= 1200);
    }
}
