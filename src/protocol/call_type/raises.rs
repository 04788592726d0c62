//! Every raise that we have seen in a group, and what became of it (H3).
//!
//! The call's type is that of its best live raise. A raise is known by its type and stamp, so it
//! stays the same raise through a merge, and through our leaving and coming back.

use super::Stamp;
use crate::{
    protocol::time::Moment,
    vocabulary::Priority,
    wire::{UserId, UtcSeconds},
};

const REMEMBERED: usize = 64;

#[derive(Debug, Clone)]
pub(super) struct Raise {
    pub priority: Priority,
    pub stamp: Stamp,
    /// Set once, when we first see it, so that nothing can prolong it (H5).
    pub lapses_at: Moment,
    /// The stamp of the downgrade that ended it.
    pub ended_by: Option<Stamp>,
    pub own: bool,
    /// Ours, and announced with [`Tag::Still`].
    pub insisting: bool,
    /// Whether it belongs to the call that we now know.
    pub in_call: bool,
    /// For a raise that looked past its lapse when we joined: we hold it until then, and longer
    /// only if somebody keeps announcing it.
    pub confirm_by: Option<Moment>,
}

impl Raise {
    pub fn new(priority: Priority, stamp: Stamp, lapses_at: Moment) -> Self {
        Self {
            priority,
            stamp,
            lapses_at,
            ended_by: None,
            own: false,
            insisting: false,
            in_call: true,
            confirm_by: None,
        }
    }

    pub fn is_over(&self, now: Moment) -> bool {
        self.ended_by.is_some() || self.lapses_at <= now
    }

    pub fn held_until(&self) -> Moment {
        self.confirm_by.map_or(self.lapses_at, |confirm_by| confirm_by.min(self.lapses_at))
    }

    fn is_live(&self, now: Moment) -> bool {
        self.in_call && self.ended_by.is_none() && now < self.held_until()
    }

    /// Whether an END with this stamp is meant for it (H2).
    pub fn is_covered_by(&self, end: &Stamp) -> bool {
        end.time > self.stamp.time || *end == self.stamp
    }
}

/// A URI parameter on a raise's own stamp, to say something of exactly that raise.
///
/// A plain END ends every earlier raise, including one made out of range that its sender never
/// saw; a tagged END ends just one. To a peer that follows the standard it is merely another user.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Tag {
    Lapsed,
    Ended,
    /// In an announcement: its raiser still means it.
    Still,
}

impl Tag {
    fn parameter(self) -> &'static str {
        match self {
            Self::Lapsed => ";lapsed",
            Self::Ended => ";ended",
            Self::Still => ";still",
        }
    }

    pub fn write(self, raise: &Stamp) -> Stamp {
        Stamp { time: raise.time, user: UserId::verbatim(&format!("{}{}", raise.user, self.parameter())) }
    }

    pub fn read(tagged: &Stamp) -> Option<(Self, Stamp)> {
        [Self::Lapsed, Self::Ended, Self::Still].into_iter().find_map(|tag| {
            let raiser = tagged.user.as_str().strip_suffix(tag.parameter())?;
            Some((tag, Stamp { time: tagged.time, user: UserId::verbatim(raiser) }))
        })
    }
}

#[derive(Debug, Default)]
pub(super) struct Raises {
    seen: Vec<Raise>,
    /// The highest change time seen in this call.
    highest: Option<UtcSeconds>,
}

impl Raises {
    pub fn len(&self) -> usize {
        self.seen.len()
    }

    pub fn observe(&mut self, time: UtcSeconds) {
        self.highest = self.highest.max(Some(time));
    }

    /// A time later than any other in this call, and than any that we have used before (H1).
    pub fn next_time(&mut self, now: UtcSeconds) -> UtcSeconds {
        let own = self.seen.iter().filter(|raise| raise.own).map(|raise| raise.stamp.time);
        let time = own.chain(self.highest).map(|time| time.plus(1)).fold(now, UtcSeconds::max);
        self.observe(time);
        time
    }

    pub fn find(&mut self, priority: Priority, stamp: &Stamp) -> Option<&mut Raise> {
        self.seen.iter_mut().find(|raise| raise.priority == priority && raise.stamp == *stamp)
    }

    /// When full, forgets the raise that matters least: others' before ours, over before live.
    pub fn insert(&mut self, raise: Raise, now: Moment) {
        let worth = |raise: &Raise| raise.is_live(now).then_some((raise.own, raise.priority, raise.stamp.time));
        if self.seen.len() >= REMEMBERED
            && let Some(least) = (0..self.seen.len()).min_by_key(|&index| worth(&self.seen[index]))
        {
            self.seen.remove(least);
        }
        self.seen.push(raise);
    }

    pub fn best(&self, now: Moment) -> Option<&Raise> {
        self.seen.iter().filter(|raise| raise.is_live(now)).max_by_key(|raise| (raise.priority, &raise.stamp))
    }

    pub fn holds_own(&self, priority: Priority, now: Moment) -> bool {
        self.seen.iter().any(|raise| raise.own && raise.priority == priority && raise.is_live(now))
    }

    /// The raises of this call that are not yet over.
    pub fn open(&mut self, now: Moment) -> impl Iterator<Item = &mut Raise> {
        self.seen.iter_mut().filter(move |raise| raise.in_call && !raise.is_over(now))
    }

    pub fn leave_call(&mut self) {
        self.highest = None;
        self.seen.iter_mut().for_each(|raise| raise.in_call = false);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_flood_of_raises_cannot_evict_our_own() {
        let (now, lapse) = (Moment::default(), Moment(Duration::from_secs(9)));
        let raise = |time| {
            Raise::new(Priority::Emergency, Stamp { time: UtcSeconds::new(time), user: UserId::verbatim("u") }, lapse)
        };
        let mut raises = Raises::default();
        raises.insert(Raise { own: true, ..raise(0) }, now);
        (1..500).for_each(|time| raises.insert(raise(time), now));
        assert_eq!(raises.len(), REMEMBERED);
        assert!(raises.holds_own(Priority::Emergency, now));
        assert_eq!(raises.best(now).unwrap().stamp.time.get(), 499);
    }
}
