//! One group: its raises and alerts, which outlive any call, its members, and its call.

mod call;
mod member;
mod raises;

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

pub(super) use call::{Call, Seat, Stage};
use fastrand::Rng;
pub(super) use member::Member;
use raises::Raises;

use crate::{
    config::lab::{self, Lab},
    protocol::{Moment, earliest},
    vocabulary::Priority,
    wire::{GroupId, Location, UserId, xml::SessionType},
};

/// Beyond this, those whose users are long gone make room.
const MOST_ALERTS: usize = 1024;

const MOST_FORMER_MEMBERS: usize = 256;

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Alert {
    pub organization: Option<String>,
    pub location: Option<Location>,
    /// Its user is no longer registered.
    pub is_lost: bool,
}

pub(super) struct Group {
    pub id: GroupId,
    pub rules: lab::Group,
    pub raises: Raises,
    /// The type that our own events have told of.
    pub level_reported: Priority,
    pub members: BTreeMap<UserId, Member>,
    /// The latest last, each with the alerts that they may believe to be on. What was on its way to a client
    /// that restarted can reach the new one.
    former_members: VecDeque<(UserId, Vec<UserId>)>,
    pub call: Option<Call>,
    /// Each with its revision.
    alerts: BTreeMap<UserId, (Alert, u64)>,
    alert_revision: u64,
}

/// How a group stands, for the simulator.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct GroupView {
    /// `None` if it is basic.
    pub raised_to: Option<Priority>,
    pub raisers: Vec<UserId>,
    pub alerters: Vec<UserId>,
    pub affiliated: Vec<UserId>,
    pub participants: Vec<UserId>,
    pub talker: Option<UserId>,
    pub queue: Vec<UserId>,
}

impl Group {
    pub fn new(id: GroupId, rules: lab::Group, random: &mut Rng) -> Self {
        Self {
            id,
            rules,
            raises: Raises::new(random.u32(..)),
            level_reported: Priority::Basic,
            members: BTreeMap::new(),
            former_members: VecDeque::new(),
            call: None,
            alerts: BTreeMap::new(),
            alert_revision: 0,
        }
    }

    pub fn is_prearranged(&self) -> bool {
        self.rules.kind != Some(SessionType::Chat)
    }

    /// Whether there is nothing to lose by forgetting it.
    pub fn is_vacant(&self) -> bool {
        self.members.is_empty()
            && self.call.is_none()
            && self.alerts.is_empty()
            && self.raises.level() == Priority::Basic
    }

    pub fn affiliate(&mut self, user: &UserId) {
        if !self.members.contains_key(user) {
            let member = self.welcome(user);
            self.members.insert(user.clone(), member);
        }
        self.set_contact(user, true);
    }

    /// A newcomer takes the group to be basic, and to have no alerts. One who returns may not.
    fn welcome(&mut self, user: &UserId) -> Member {
        let mut member = Member::new((self.raises.level() == Priority::Basic).then(|| self.raises.revision()));
        let place = self.former_members.iter().position(|(former, _)| former == user);
        if let Some((_, alerters)) = place.and_then(|place| self.former_members.remove(place)) {
            member.doubt_level();
            member.alerts.extend(alerters.into_iter().map(|alerter| (alerter, None)));
        }
        member
    }

    pub fn deaffiliate(&mut self, user: &UserId) {
        if let Some(member) = self.members.remove(user) {
            let others = member.alerts.into_keys().filter(|alerter| alerter != user).collect();
            self.former_members.push_back((user.clone(), others));
            self.former_members.drain(..self.former_members.len().saturating_sub(MOST_FORMER_MEMBERS));
        }
        self.set_contact(user, false);
        if let Some(call) = &mut self.call {
            call.forgive(user, true);
        }
    }

    /// The answer to a request of theirs is about to show them how the group stands, or may not.
    pub fn note_answered(&mut self, user: &UserId, shows_all: bool) {
        let revision = self.raises.revision();
        if let Some(member) = self.members.get_mut(user) {
            member.level = (revision == 0 || (shows_all && member.level_lane.is_idle())).then_some(revision);
        }
    }

    /// Those who have yet to be told something.
    pub fn members_behind(&self) -> Vec<UserId> {
        let is_behind =
            |member: &Member| member.level != Some(self.raises.revision()) || self.untold_alert(member).is_some();
        self.members.iter().filter(|(_, member)| is_behind(member)).map(|(user, _)| user.clone()).collect()
    }

    // Alerts.

    pub fn alert_of(&self, user: &UserId) -> Option<&(Alert, u64)> {
        self.alerts.get(user)
    }

    /// Returns whether anything has changed.
    pub fn set_alert(&mut self, user: &UserId, alert: Option<Alert>) -> bool {
        if self.alerts.get(user).map(|(present, _)| present) == alert.as_ref() {
            return false;
        }
        self.alert_revision += 1;
        match alert {
            Some(alert) => self.alerts.insert(user.clone(), (alert, self.alert_revision)),
            None => self.alerts.remove(user),
        };
        let lost = self.alerts.iter().filter(|(_, (alert, _))| alert.is_lost);
        if let Some((oldest, _)) =
            lost.min_by_key(|(_, (_, revision))| *revision).filter(|_| self.alerts.len() > MOST_ALERTS)
        {
            self.alerts.remove(&oldest.clone());
        }
        true
    }

    fn set_contact(&mut self, user: &UserId, has_contact: bool) {
        if let Some((alert, _)) = self.alerts.get(user) {
            self.set_alert(user, Some(Alert { is_lost: !has_contact, ..alert.clone() }));
        }
    }

    /// Whose alert this member has yet to be told of, or of the end of.
    pub fn untold_alert(&self, member: &Member) -> Option<UserId> {
        let is_news = |(user, (alert, revision)): &(&UserId, &(Alert, u64))| match member.alerts.get(*user) {
            Some(told) => *told != Some(*revision),
            None => !alert.is_lost,
        };
        let on = self.alerts.iter().find(is_news).map(|(user, _)| user);
        on.or_else(|| member.alerts.keys().find(|user| !self.alerts.contains_key(*user))).cloned()
    }

    // Time.

    /// TNG3, which an emergency stops.
    pub fn longest_call(&self, lab: &Lab) -> Option<Duration> {
        (self.raises.level() != Priority::Emergency).then_some(lab.timers.tng3)
    }

    pub fn deadline(&self, now: Moment, lab: &Lab) -> Option<Moment> {
        let call = self.call.as_ref().and_then(|call| call.deadline(now, self.longest_call(lab)));
        let lanes = self.members.values().flat_map(|member| [&member.level_lane, &member.alert_lane]);
        earliest(
            [call, self.raises.next_lapse(lab.timers.tng2)].into_iter().chain(lanes.map(|lane| lane.deadline(now))),
        )
    }

    pub fn view(&self) -> GroupView {
        let seats = self.call.iter().flat_map(|call| &call.seats).filter(|(_, seat)| seat.stage == Stage::Joined);
        GroupView {
            raised_to: Some(self.raises.level()).filter(|&level| level > Priority::Basic),
            raisers: self.raises.users().cloned().collect(),
            alerters: self
                .alerts
                .iter()
                .filter(|(_, (alert, _))| !alert.is_lost)
                .map(|(user, _)| user.clone())
                .collect(),
            affiliated: self.members.keys().cloned().collect(),
            participants: seats.map(|(user, _)| user.clone()).collect(),
            talker: self.call.as_ref().and_then(|call| call.floor.talker()).cloned(),
            queue: self.call.as_ref().map(|call| call.floor.waiting()).unwrap_or_default(),
        }
    }
}
