//! A group's emergency or imminent peril, and whose raises keep it on.

use std::time::Duration;

use crate::{
    protocol::Moment,
    vocabulary::{Cause, Priority},
    wire::{
        UserId,
        xml::{Info, Raiser, Revision},
    },
};

/// So that a message stays small however many have raised.
const MOST_NAMED: usize = 16;

/// How far a client's clock may drift from ours in the life of a raise.
const CLOCK_ERROR: Duration = Duration::from_millis(100);

#[derive(Debug)]
struct Raise {
    user: UserId,
    /// When it was last made, and the revision that made.
    made: Moment,
    revision: Revision,
}

#[derive(Debug)]
pub(in crate::server) struct Raises {
    level: Priority,
    /// All of that level, the latest first.
    raisers: Vec<Raise>,
    /// It goes up with each change, so that it can stand for what a member has been told.
    revision: u64,
    series: u32,
    latest: Option<(UserId, Cause)>,
    has_had_emergency: bool,
}

impl Raises {
    pub fn new(series: u32) -> Self {
        Self {
            level: Priority::Basic,
            raisers: Vec::new(),
            revision: 0,
            series,
            latest: None,
            has_had_emergency: false,
        }
    }

    pub fn level(&self) -> Priority {
        self.level
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Who made the latest change, and how.
    pub fn latest(&self) -> Option<&(UserId, Cause)> {
        self.latest.as_ref()
    }

    pub fn users(&self) -> impl Iterator<Item = &UserId> {
        self.raisers.iter().map(|raise| &raise.user)
    }

    pub fn rank_of(&self, user: &UserId) -> Priority {
        if self.users().any(|raiser| raiser == user) { self.level } else { Priority::Basic }
    }

    pub fn has_others_than(&self, user: &UserId) -> bool {
        self.users().any(|raiser| raiser != user)
    }

    fn note_change(&mut self, by: &UserId, cause: Cause) {
        self.revision += 1;
        self.latest = Some((by.clone(), cause));
        if self.raisers.is_empty() {
            self.level = Priority::Basic;
        }
    }

    /// An emergency ends any imminent peril, which is not to be raised over one.
    pub fn raise(&mut self, user: &UserId, level: Priority, now: Moment) {
        self.raisers.retain(|raise| raise.user != *user && self.level == level);
        let revision = Revision { series: self.series, number: self.revision + 1 };
        self.raisers.insert(0, Raise { user: user.clone(), made: now, revision });
        self.level = level;
        self.has_had_emergency |= level == Priority::Emergency;
        self.note_change(user, Cause::Upgrade);
    }

    /// Whose raises a cancellation would end. It spares any that it shows to be later than its sender knew,
    /// even their own, since it may have been overtaken.
    pub fn ended_by(&self, sender: &UserId, cancellation: &Info, now: Moment) -> Vec<UserId> {
        let named = &cancellation.raisers;
        let is_ended = |raise: &&Raise| {
            if raise.user == *sender {
                return !cancellation.revision.is_some_and(|known| known.is_before(raise.revision));
            }
            let age = now.since(raise.made) + CLOCK_ERROR;
            named.is_empty() || named.iter().any(|known| known.user == raise.user && known.age <= age)
        };
        self.raisers.iter().filter(is_ended).map(|raise| raise.user.clone()).collect()
    }

    pub fn lower(&mut self, sender: &UserId, cancellation: &Info, now: Moment) {
        let ended = self.ended_by(sender, cancellation, now);
        if !ended.is_empty() {
            self.raisers.retain(|raise| !ended.contains(&raise.user));
            self.note_change(sender, Cause::Downgrade);
        }
    }

    /// TNG2, which each raise has of its own.
    pub fn lapse(&mut self, now: Moment, life: Duration) {
        while let Some(Raise { user, .. }) = self.raisers.pop_if(|raise| raise.made + life <= now) {
            self.note_change(&user, Cause::Lapse);
        }
    }

    pub fn next_lapse(&self, life: Duration) -> Option<Moment> {
        self.raisers.last().map(|raise| raise.made + life)
    }

    /// How the group stands, for `reader`, whose own raise is always among those named.
    pub fn info(&self, now: Moment, reader: &UserId) -> Info {
        let named =
            self.raisers.iter().enumerate().filter(|(place, raise)| *place < MOST_NAMED || raise.user == *reader);
        let (emergency, imminent_peril) = match self.level {
            Priority::Emergency => (Some(true), None),
            Priority::ImminentPeril => (self.has_had_emergency.then_some(false), Some(true)),
            Priority::Basic => (Some(false), Some(false)),
        };
        let cause = self.latest.as_ref().map(|(_, cause)| *cause);
        Info {
            calling_user: self.users().next().or(self.latest.as_ref().map(|(by, _)| by)).cloned(),
            emergency,
            imminent_peril,
            raisers: named.map(|(_, raise)| Raiser { user: raise.user.clone(), age: now.since(raise.made) }).collect(),
            revision: Some(Revision { series: self.series, number: self.revision }),
            has_lapsed: cause == Some(Cause::Lapse),
            ..Info::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cancellation_that_its_senders_next_raise_has_overtaken_ends_nothing() {
        let (ben, now) = (UserId::verbatim("x:ben"), Moment::default());
        let mut raises = Raises::new(1);
        raises.raise(&ben, Priority::Emergency, now);
        let stale = raises.info(now, &ben);
        raises.raise(&ben, Priority::Emergency, now);
        raises.lower(&ben, &stale, now);
        assert_eq!(raises.level(), Priority::Emergency);
        raises.lower(&ben, &raises.info(now, &ben), now);
        assert_eq!(raises.level(), Priority::Basic);
    }
}
