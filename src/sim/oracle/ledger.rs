//! Every press and every downgrade of a run, and who can have known of which.
//!
//! Knowledge travels with messages: whoever receives a probe with a list, an announcement or an END
//! can know all that its sender could when it was sent. Of a list, only whether it is whole is read.

use std::{
    ops::{BitAnd, BitOr, BitOrAssign, Sub},
    time::Duration,
};

use super::turn::Delivery;
use crate::{
    vocabulary::Priority,
    wire::monp::{Message, extension::Extension},
};

/// A story must make no more presses and downgrades than this.
pub(crate) const MOST_FACTS: usize = u128::BITS as usize;

/// Facts are numbered in order of time.
pub(super) type FactId = usize;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Facts(u128);

impl Facts {
    pub fn only(id: FactId) -> Self {
        Self(1 << id)
    }

    pub fn has(self, id: FactId) -> bool {
        self.0 >> id & 1 == 1
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn latest(self) -> Option<FactId> {
        self.0.checked_ilog2().map(|id| id as FactId)
    }

    pub fn latest_first(self) -> impl Iterator<Item = FactId> {
        std::iter::successors(self.latest(), move |&id| Self(self.0 & ((1 << id) - 1)).latest())
    }
}

impl FromIterator<FactId> for Facts {
    fn from_iter<I: IntoIterator<Item = FactId>>(ids: I) -> Self {
        ids.into_iter().map(Self::only).fold(Self::default(), Self::bitor)
    }
}

impl BitOr for Facts {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Facts {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for Facts {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Facts {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

/// A press or a downgrade. A press ends the earlier ones of its user's that it takes the place of.
#[derive(Debug, Clone, Copy)]
pub(super) struct Fact {
    pub by: usize,
    pub at: Duration,
    /// A press's type, and when it lapses.
    pub raises: Option<(Priority, Duration)>,
    /// The presses that its user meant, and can have known of.
    pub may_end: Facts,
    /// Those of them that were on that user's screen.
    pub must_end: Facts,
}

#[derive(Debug, Clone, Copy, Default)]
struct Knowledge {
    possible: Facts,
    /// What came by an unbroken chain of whole lists, which leave nothing out.
    certain: Facts,
}

#[derive(Default)]
struct Mind {
    knowledge: Knowledge,
    /// When each fact became possible knowledge.
    learned: Vec<(Facts, Duration)>,
    may_be_ended: Facts,
    known_to_be_ended: Facts,
}

/// A message, as it was sent.
struct Posted {
    at: Duration,
    knowledge: Knowledge,
    /// The presses on its sender's screen.
    showing: Facts,
}

pub(super) struct Ledger {
    facts: Vec<Fact>,
    minds: Vec<Mind>,
    letters: Vec<Posted>,
    longest_flight: Duration,
    /// One for each member, and one more for each restart.
    lives: u32,
}

impl Ledger {
    pub fn new(members: usize) -> Self {
        let minds = (0..members).map(|_| Mind::default()).collect();
        Self { facts: Vec::new(), minds, letters: Vec::new(), longest_flight: Duration::ZERO, lives: members as u32 }
    }

    pub fn facts(&self) -> &[Fact] {
        &self.facts
    }

    pub fn add(&mut self, fact: Fact) -> FactId {
        let id = self.facts.len();
        self.facts.push(fact);
        self.learn(fact.by, Knowledge { possible: Facts::only(id), certain: Facts::only(id) }, fact.at);
        id
    }

    fn learn(&mut self, member: usize, told: Knowledge, now: Duration) {
        let mind = &mut self.minds[member];
        let news = told.possible - mind.knowledge.possible;
        if !news.is_empty() {
            mind.learned.push((news, now));
        }
        for id in news.latest_first() {
            mind.may_be_ended |= self.facts[id].may_end;
        }
        for id in (told.certain - mind.knowledge.certain).latest_first() {
            mind.known_to_be_ended |= self.facts[id].must_end;
        }
        mind.knowledge.possible |= told.possible;
        mind.knowledge.certain |= told.certain;
    }

    pub fn forget_everything(&mut self, member: usize) {
        self.minds[member] = Mind::default();
        self.lives += 1;
    }

    pub fn post(&mut self, sender: usize, showing: Facts, at: Duration) {
        self.letters.push(Posted { at, knowledge: self.minds[sender].knowledge, showing });
    }

    /// How much younger than it is a raise may seem. No message knows how long it was on its way,
    /// and each gives ages in whole milliseconds.
    pub fn age_error(&self) -> Duration {
        (self.longest_flight + Duration::from_millis(1)) * self.lives
    }

    pub fn deliver(&mut self, member: usize, delivery: Delivery<'_>, reads_lists: bool, now: Duration) {
        let Posted { at: sent, knowledge: mut told, .. } = self.letters[delivery.number];
        self.longest_flight = self.longest_flight.max(now - sent);
        let list = match delivery.message.extension() {
            Some(Extension::Raises(list)) if reads_lists => Some(list),
            _ => None,
        };
        if !list.is_some_and(|list| list.is_whole()) {
            told.certain = Facts::default();
        }
        let tells_the_type = matches!(
            delivery.message,
            Message::Announcement(_) | Message::EmergencyEnd(_) | Message::ImminentPerilEnd(_)
        );
        if tells_the_type || list.is_some() {
            self.learn(member, told, now);
        }
    }

    /// The presses on the sender's screen when it sent this.
    pub fn shown_by_sender(&self, delivery: Delivery<'_>) -> Facts {
        self.letters[delivery.number].showing
    }

    pub fn could_know(&self, member: usize) -> Facts {
        self.minds[member].knowledge.possible
    }

    /// When this member could first know any of these.
    pub fn could_know_since(&self, member: usize, facts: Facts) -> Option<Duration> {
        self.minds[member].learned.iter().find(|(news, _)| !(*news & facts).is_empty()).map(|&(_, at)| at)
    }

    /// The presses that this member has reason to think ended.
    pub fn may_be_ended_for(&self, member: usize) -> Facts {
        self.minds[member].may_be_ended
    }

    /// The presses whose end this member has certainly been told of.
    pub fn known_to_be_ended_by(&self, member: usize) -> Facts {
        self.minds[member].known_to_be_ended
    }

    pub fn such_that(&self, chosen: impl Fn(&Fact) -> bool) -> Facts {
        (0..self.facts.len()).filter(|&id| chosen(&self.facts[id])).collect()
    }

    /// The presses that `chosen` picks by their user and type.
    pub fn presses(&self, chosen: impl Fn(usize, Priority) -> bool) -> Facts {
        self.such_that(|fact| fact.raises.is_some_and(|(priority, _)| chosen(fact.by, priority)))
    }

    /// These presses, and the earlier ones that they took the place of.
    pub fn with_replaced(&self, presses: Facts) -> Facts {
        presses.latest_first().fold(presses, |all, id| all | self.facts[id].must_end)
    }

    pub fn lapse_of(&self, press: FactId) -> Duration {
        self.facts[press].raises.map_or(Duration::ZERO, |(_, lapses_at)| lapses_at)
    }
}
