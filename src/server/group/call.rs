//! One call: who is in it, who is on the way, and when it is over.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    config::lab::Lab,
    media::Coding,
    protocol::{Moment, earliest},
    server::{floor::Floor, legs::LegId},
    wire::{UserId, mcpc::SessionIdentity},
};

/// The first request for the floor waits this long for the slowest invitee, once there is one listener.
const GATHERING: Duration = Duration::from_millis(400);

/// And this long for the first.
const LONGEST_GATHERING: Duration = Duration::from_millis(2500);

const MOST_INVITATIONS: u8 = 3;
const BETWEEN_INVITATIONS: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::server) enum Stage {
    /// By INVITE or by Connect.
    Invited,
    /// A person is being asked.
    Ringing,
    /// They have asked by REFER, and have yet to acknowledge the Connect.
    Referred,
    Joined,
}

#[derive(Debug, Clone)]
pub(in crate::server) struct Seat {
    pub leg: LegId,
    pub stage: Stage,
    /// Only in a pre-established session. It is new for each seat, so that a late Disconnect ends no other.
    pub identity: Option<SessionIdentity>,
}

/// Why a member has no seat.
#[derive(Debug, Clone, Copy)]
enum Absence {
    Chosen,
    Missed { invitations: u8, not_before: Moment },
}

pub(in crate::server) struct Call {
    /// The user part of its session identity.
    pub name: String,
    pub originator: UserId,
    pub coding: Coding,
    pub floor: Floor,
    pub seats: BTreeMap<UserId, Seat>,
    /// The revision of the group's raises that the floor has been given.
    pub revision_followed: Option<u64>,
    /// Whom our own events have told of as having the floor.
    pub talker_reported: Option<UserId>,
    began: Moment,
    has_had_company: bool,
    absent: BTreeMap<UserId, Absence>,
}

impl Call {
    pub fn new(name: String, originator: UserId, coding: Coding, lab: &Lab, now: Moment) -> Self {
        Self {
            name,
            originator,
            coding,
            floor: Floor::new(lab, now),
            seats: BTreeMap::new(),
            revision_followed: None,
            talker_reported: None,
            began: now,
            has_had_company: false,
            absent: BTreeMap::new(),
        }
    }

    fn count(&self, stage: Stage) -> usize {
        self.seats.values().filter(|seat| seat.stage == stage).count()
    }

    pub fn note_joined(&mut self, user: &UserId) {
        self.seats.entry(user.clone()).and_modify(|seat| seat.stage = Stage::Joined);
        self.has_had_company |= self.floor.legs().nth(1).is_some();
        self.absent.remove(user);
    }

    /// Someone who has left or declined is not invited again. Someone who could not be reached is.
    pub fn note_absent(&mut self, user: &UserId, is_by_choice: bool, now: Moment) {
        let earlier = match self.absent.get(user) {
            Some(Absence::Missed { invitations, .. }) => *invitations,
            _ => 0,
        };
        let missed = Absence::Missed { invitations: earlier.saturating_add(1), not_before: now + BETWEEN_INVITATIONS };
        self.absent.insert(user.clone(), if is_by_choice { Absence::Chosen } else { missed });
    }

    /// They have come back, by another path or with another client.
    pub fn forgive(&mut self, user: &UserId, is_another_client: bool) {
        if is_another_client || matches!(self.absent.get(user), Some(Absence::Missed { .. })) {
            self.absent.remove(user);
        }
    }

    pub fn should_invite(&self, user: &UserId, now: Moment) -> bool {
        let is_due = match self.absent.get(user) {
            None => true,
            Some(Absence::Chosen) => false,
            Some(&Absence::Missed { invitations, not_before }) => invitations < MOST_INVITATIONS && not_before <= now,
        };
        is_due && !self.seats.contains_key(user)
    }

    pub fn has_gathered(&self, now: Moment) -> bool {
        let has_listener = self.count(Stage::Joined) > 1;
        let is_anyone_coming = self.count(Stage::Invited) + self.count(Stage::Referred) > 0;
        !is_anyone_coming || now >= self.began + if has_listener { GATHERING } else { LONGEST_GATHERING }
    }

    /// Why it is over, if it is. `longest` is TNG3, unless that is stopped.
    pub fn ending(&self, now: Moment, is_prearranged: bool, longest: Option<Duration>) -> Option<&'static str> {
        if self.count(Stage::Joined) + self.count(Stage::Referred) == 0 {
            Some("everyone has left")
        } else if self.has_had_company && self.seats.len() == 1 {
            Some("everyone else has left")
        } else if is_prearranged && self.floor.is_inactive() {
            Some("nobody has spoken for a while")
        } else if longest.is_some_and(|longest| now >= self.began + longest) {
            Some("it has reached its longest")
        } else {
            None
        }
    }

    pub fn deadline(&self, now: Moment, longest: Option<Duration>) -> Option<Moment> {
        let gathering = [GATHERING, LONGEST_GATHERING].map(|span| self.floor.is_gathering().then(|| self.began + span));
        let retries = self.absent.values().map(|absence| match absence {
            Absence::Missed { not_before, .. } => Some(*not_before),
            Absence::Chosen => None,
        });
        let all = gathering.into_iter().chain(retries).chain([longest.map(|longest| self.began + longest)]);
        earliest(all.map(|due| due.filter(|due| *due > now)))
    }
}
