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
pub(in crate::server) struct Raises {
    level: Priority,
    /// All of that level, the latest first, each with when it was last made.
    raisers: Vec<(UserId, Moment)>,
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
        self.raisers.iter().map(|(user, _)| user)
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
        self.raisers.retain(|(raiser, _)| raiser != user && self.level == level);
        self.raisers.insert(0, (user.clone(), now));
        self.level = level;
        self.has_had_emergency |= level == Priority::Emergency;
        self.note_change(user, Cause::Upgrade);
    }

    /// Whose raises a cancellation would end. One that names raises spares any that is later than its sender knew.
    pub fn ended_by(&self, sender: &UserId, named: &[Raiser], now: Moment) -> Vec<UserId> {
        let is_named = |user: &UserId, made: Moment| {
            named.iter().any(|known| known.user == *user && known.age <= now.since(made) + CLOCK_ERROR)
        };
        let ended =
            self.raisers.iter().filter(|(user, made)| user == sender || named.is_empty() || is_named(user, *made));
        ended.map(|(user, _)| user.clone()).collect()
    }

    pub fn lower(&mut self, sender: &UserId, named: &[Raiser], now: Moment) {
        let ended = self.ended_by(sender, named, now);
        if !ended.is_empty() {
            self.raisers.retain(|(user, _)| !ended.contains(user));
            self.note_change(sender, Cause::Downgrade);
        }
    }

    /// TNG2, which each raise has of its own.
    pub fn lapse(&mut self, now: Moment, life: Duration) {
        while let Some((user, _)) = self.raisers.pop_if(|(_, made)| *made + life <= now) {
            self.note_change(&user, Cause::Lapse);
        }
    }

    pub fn next_lapse(&self, life: Duration) -> Option<Moment> {
        self.raisers.last().map(|(_, made)| *made + life)
    }

    /// How the group stands, for `reader`, whose own raise is always among those named.
    pub fn info(&self, now: Moment, reader: &UserId) -> Info {
        let named = self.raisers.iter().enumerate().filter(|(place, (user, _))| *place < MOST_NAMED || user == reader);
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
            raisers: named.map(|(_, (user, made))| Raiser { user: user.clone(), age: now.since(*made) }).collect(),
            revision: Some(Revision { series: self.series, number: self.revision }),
            has_lapsed: cause == Some(Cause::Lapse),
            ..Info::default()
        }
    }
}
