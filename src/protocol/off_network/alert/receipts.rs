//! Whose radios have acknowledged one alert. A radio does that by itself, so it says nothing of any person.

use super::LISTED;
use crate::{protocol::time::Moment, wire::UserId};

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Receipts(Vec<(UserId, Moment)>);

impl Receipts {
    /// Returns whether it is new, and there was room for it.
    pub(super) fn add(&mut self, user: &UserId, now: Moment) -> bool {
        let is_new = self.0.len() < LISTED && !self.users().any(|listed| listed == user);
        if is_new {
            self.0.push((user.clone(), now));
        }
        is_new
    }

    /// Each user, and when their radio first answered, in that order.
    pub fn all(&self) -> &[(UserId, Moment)] {
        &self.0
    }

    pub fn users(&self) -> impl Iterator<Item = &UserId> {
        self.0.iter().map(|(user, _)| user)
    }
}
