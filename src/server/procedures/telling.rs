//! Settling a group: ending its call if that is over, and telling each member what they do not yet know.

use std::time::Duration;

use super::{Purpose, inviting::to_member};
use crate::{
    protocol::sip::{Failure, Outcome, RequestId},
    server::{
        Server, Timer,
        group::{Group, Member, Stage},
        legs::LegId,
    },
    vocabulary::{EventKind, Priority},
    wire::{
        GroupId, UserId,
        sip::{Method, Status},
        xml::{Info, LocationReport, Xml},
    },
};

/// A member is told again if they have not answered by then. They may have moved meanwhile.
const TELLING_PATIENCE: Duration = Duration::from_secs(8);

/// How a member can be told of the group's type now.
enum Way {
    InCall(LegId),
    ByMessage,
}

/// Whether telling them again could go any better.
fn is_worth_repeating(failure: &Failure) -> bool {
    let passing = [Status::CROSSED, Status::TERMINATED, Status::NO_SUCH_DIALOG, Status::TIMEOUT, Status::UNAVAILABLE];
    failure.has_crossed() || failure.status().is_none_or(|status| passing.contains(&status))
}

fn addressed(info: Info, user: &UserId, group: &Group) -> Info {
    Info { request_uri: Some(user.to_string()), calling_group: Some(group.id.clone()), ..info }
}

impl Server {
    pub(in crate::server) fn settle_group(&mut self, id: &GroupId) {
        let now = self.cx.now;
        let Some(group) = self.groups.get_mut(id) else { return };
        group.raises.lapse(now, self.cx.lab.timers.tng2);
        self.follow_raises_of(id);
        let ending = self.groups.get(id).and_then(|group| {
            group.call.as_ref()?.ending(now, group.is_prearranged(), group.longest_call(&self.cx.lab))
        });
        if let Some(reason) = ending {
            self.end_call(id, reason);
        }
        self.invite_members(id);
        let call = self.groups.get(id).and_then(|group| group.call.as_ref());
        if call.is_some_and(|call| call.floor.is_gathering() && call.has_gathered(now)) {
            self.with_floor(id, |floor, now| floor.open(now));
        }
        for user in self.groups.get(id).map(Group::members_behind).unwrap_or_default() {
            self.tell_level(id, &user);
            self.tell_alert(id, &user);
        }
        if self.groups.get(id).is_some_and(Group::is_vacant) {
            self.groups.remove(id);
        }
        self.timers
            .set(Timer::Group(id.clone()), self.groups.get(id).and_then(|group| group.deadline(now, &self.cx.lab)));
    }

    pub(super) fn follow_raises(&mut self, leg: LegId) {
        if let Some(id) = self.legs.group_of(leg).cloned() {
            self.follow_raises_of(&id);
        }
    }

    /// Keeps the floor, and our own events, in step with the raises.
    fn follow_raises_of(&mut self, id: &GroupId) {
        let Some(Group { raises, call, level_reported, .. }) = self.groups.get_mut(id) else { return };
        let call_type = raises.level();
        if let Some((by, cause)) = raises.latest().cloned().filter(|_| *level_reported != call_type) {
            *level_reported = call_type;
            self.cx.emit(EventKind::CallType { group: id.clone(), call_type, by, cause });
        }
        if let Some(call) = call.as_mut().filter(|call| call.revision_followed != Some(raises.revision())) {
            call.revision_followed = Some(raises.revision());
            call.floor.follow_raises(self.cx.now, call_type, |user| raises.rank_of(user));
            self.timers.set(Timer::Floor(id.clone()), call.floor.deadline());
        }
    }

    pub(super) fn track(&mut self, request: RequestId, purpose: Purpose) {
        self.cx.agent.wait_only(request, TELLING_PATIENCE);
        self.purposes.insert(request, purpose);
    }

    fn member_mut(&mut self, user: &UserId, id: &GroupId) -> Option<&mut Member> {
        self.unsettled.insert(id.clone());
        self.groups.get_mut(id)?.members.get_mut(user)
    }

    // The group's type.

    /// `None` while anything is under way that the news could cross.
    fn way_to(&self, group: &Group, user: &UserId) -> Option<Way> {
        let is_busy = |id| {
            self.legs.get(id).is_some_and(|leg| self.cx.agent.is_busy(leg.dialog) && leg.unreachable_until.is_none())
        };
        let is_reachable = |id| self.legs.get(id).is_some_and(|leg| leg.unreachable_until.is_none());
        match group.call.as_ref().and_then(|call| call.seats.get(user)) {
            Some(seat) if seat.stage == Stage::Joined && is_reachable(seat.leg) => {
                (!is_busy(seat.leg)).then_some(Way::InCall(seat.leg))
            }
            Some(seat) if matches!(seat.stage, Stage::Invited | Stage::Referred) => None,
            _ if self.legs.standing_of(user).is_some_and(|id| is_busy(id) && self.legs.group_of(id).is_none()) => None,
            _ => self.registrar.get(user)?.is_reachable().then_some(Way::ByMessage),
        }
    }

    fn tell_level(&mut self, id: &GroupId, user: &UserId) {
        let Some(group) = self.groups.get(id) else { return };
        let revision = group.raises.revision();
        let is_due =
            group.members.get(user).is_some_and(|it| it.level != Some(revision) && it.level_lane.is_open(self.cx.now));
        let Some(way) = is_due.then(|| self.way_to(group, user)).flatten() else { return };
        let info = addressed(group.raises.info(self.cx.now, user), user, group).part();
        let head = to_member(group.raises.level());
        let (request, leg) = match (way, self.registrar.get(user)) {
            (Way::InCall(id), _) if let Some(leg) = self.legs.get(id) => {
                (self.cx.agent.request(leg.dialog, Method::Invite, head.part(leg.sdp()).part(info)), Some(id))
            }
            (_, Some(binding)) => {
                (self.cx.agent.request_alone(binding.parties("mcptt"), Method::Message, head.part(info)), None)
            }
            _ => return,
        };
        self.track(request, Purpose::Level { user: user.clone(), group: id.clone(), leg, revision });
        if let Some(member) = self.groups.get_mut(id).and_then(|group| group.members.get_mut(user)) {
            member.level = Some(revision);
            member.level_lane.enter();
        }
    }

    pub(super) fn on_level_answer(
        &mut self,
        user: &UserId,
        id: &GroupId,
        leg: Option<LegId>,
        told: u64,
        outcome: &Outcome,
    ) {
        let now = self.cx.now;
        // It may have been on its way to them since before they restarted, and have overtaken later news.
        let is_stale = self.groups.get(id).is_some_and(|group| group.raises.revision() != told);
        let must_repeat = outcome.as_ref().is_err_and(is_worth_repeating);
        if let Some(member) = self.member_mut(user, id) {
            member.level_lane.leave(now, must_repeat);
            if must_repeat || is_stale {
                member.level = None;
            }
        }
        if let Some(leg) = leg {
            self.unsettle_groups_of(leg);
        }
    }

    pub(super) fn on_farewell_answer(&mut self, user: &UserId, id: &GroupId) {
        let now = self.cx.now;
        if let Some(member) = self.member_mut(user, id) {
            member.level_lane.leave(now, false);
        }
    }

    // Alerts.

    fn tell_alert(&mut self, id: &GroupId, user: &UserId) {
        let Some((group, binding)) =
            self.groups.get_mut(id).zip(self.registrar.get(user).filter(|it| it.is_reachable()))
        else {
            return;
        };
        let member = group.members.get(user).filter(|member| member.alert_lane.is_open(self.cx.now));
        let Some(alerter) = member.and_then(|member| group.untold_alert(member)) else { return };
        let (alert, revision) = group.alert_of(&alerter).cloned().unzip();
        let mut info = addressed(
            Info { alert: Some(alert.is_some()), calling_user: Some(alerter.clone()), ..Info::default() },
            user,
            group,
        );
        let mut location = None;
        if alerter == *user {
            info.alert_received = Some(true);
            info.client_id.clone_from(&binding.client_id);
        } else if let Some(alert) = alert {
            info.organization = alert.organization;
            info.is_contact_lost = alert.is_lost;
            location = Some(LocationReport(alert.location).part());
        }
        let draft = to_member(if revision.is_some() { Priority::Emergency } else { Priority::Basic })
            .part(info.part())
            .parts(location);
        let request = self.cx.agent.request_alone(binding.parties("mcptt"), Method::Message, draft);
        if let Some(member) = group.members.get_mut(user) {
            member.alert_lane.enter();
            match revision {
                Some(_) => member.alerts.insert(alerter.clone(), revision),
                None => member.alerts.remove(&alerter),
            };
        }
        self.track(request, Purpose::Alert { user: user.clone(), group: id.clone(), alerter, revision });
    }

    pub(super) fn on_alert_answer(
        &mut self,
        user: &UserId,
        id: &GroupId,
        alerter: UserId,
        told: Option<u64>,
        outcome: &Outcome,
    ) {
        let now = self.cx.now;
        let is_stale = self.groups.get(id).is_some_and(|group| group.alert_of(&alerter).map(|(_, it)| *it) != told);
        let must_repeat = outcome.as_ref().is_err_and(is_worth_repeating);
        if let Some(member) = self.member_mut(user, id) {
            member.alert_lane.leave(now, must_repeat);
            if must_repeat || is_stale {
                member.alerts.insert(alerter, None);
            }
        }
    }
}
