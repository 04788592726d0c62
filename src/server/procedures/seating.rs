//! Taking legs into a call and out of it, and ending it.

use crate::{
    protocol::sip::RequestId,
    server::{
        Server, Timer,
        floor::Participant,
        group::{Seat, Stage},
        legs::LegId,
    },
    vocabulary::{EventKind, SessionState},
    wire::{
        GroupId, UserId,
        sip::{Draft, Warning},
    },
};

impl Server {
    pub(super) fn seat(&mut self, id: &GroupId, seat: Seat) {
        let call = self.groups.get_mut(id).and_then(|group| group.call.as_mut());
        if let Some((call, leg)) = call.zip(self.legs.get_mut(seat.leg)) {
            leg.group = Some(id.clone());
            call.seats.insert(leg.user.clone(), seat);
            self.unsettled.insert(id.clone());
        }
    }

    pub(super) fn seat_of(&self, id: LegId) -> Option<&Seat> {
        let leg = self.legs.get(id)?;
        self.groups.get(leg.group.as_ref()?)?.call.as_ref()?.seats.get(&leg.user)
    }

    /// A seated leg becomes a participant, unless it is one.
    pub(super) fn join(&mut self, id: LegId, asks_for_floor: bool) {
        if self.seat_of(id).is_none_or(|seat| seat.stage == Stage::Joined) {
            return;
        }
        self.follow_raises(id);
        let Some(leg) = self.legs.get(id) else { return };
        let Some((group, media)) = leg.group.as_ref().and_then(|group| self.groups.get_mut(group)).zip(leg.media())
        else {
            return;
        };
        let rights = self.cx.lab.rights_of(&leg.user);
        let options = media.remote.floor_options;
        let participant = Participant {
            user: leg.user.clone(),
            ssrc: options.ssrc,
            has_named_ssrc: options.ssrc.is_some(),
            queueing: media.remote.queueing && leg.local.queueing,
            most_priority: options.priority.unwrap_or(0).min(rights.priority),
            may_talk: rights.talk,
            rank: group.raises.rank_of(&leg.user),
            last_rebuked: None,
        };
        let Some(call) = &mut group.call else { return };
        call.floor.join(self.cx.now, id, participant, asks_for_floor);
        call.note_joined(&leg.user);
        let (group, user, originator) = (group.id.clone(), leg.user.clone(), Some(call.originator.clone()));
        self.cx.emit(EventKind::Session {
            group: group.clone(),
            user,
            state: SessionState::Active,
            reason: None,
            originator,
            ringing: false,
        });
        self.with_floor(&group, |_, _| {});
        self.unsettled.insert(group);
    }

    /// Takes a leg out of its call, with no word to its client. Returns its seat.
    pub(super) fn unseat(&mut self, id: LegId, reason: &str, is_by_choice: bool) -> Option<Seat> {
        let leg = self.legs.get_mut(id)?;
        let group = self.groups.get_mut(&leg.group.take()?)?;
        let user = leg.user.clone();
        // Leaving may have made them forget a raise that we had granted, or the end of one.
        if std::mem::take(&mut leg.has_been_answered) {
            group.note_answered(&user, false);
        }
        let call = group.call.as_mut()?;
        let seat = call.seats.remove(&user)?;
        call.note_absent(&user, is_by_choice, self.cx.now);
        let (group, originator) = (group.id.clone(), Some(call.originator.clone()));
        if seat.stage == Stage::Joined {
            let reason = Some(reason.into());
            self.cx.emit(EventKind::Session {
                group: group.clone(),
                user,
                state: SessionState::Idle,
                reason,
                originator,
                ringing: false,
            });
        }
        self.with_floor(&group, |floor, now| floor.leave(now, id));
        self.unsettled.insert(group);
        Some(seat)
    }

    /// Takes a leg out of its call, and tells its client. A pre-established session goes on.
    pub(super) fn dismiss(&mut self, id: LegId, reason: &str) {
        if self.legs.get(id).is_some_and(|leg| !leg.is_standing) {
            return self.end_leg(id, reason);
        }
        if let Some(identity) = self.unseat(id, reason, false).and_then(|seat| seat.identity) {
            self.send_disconnect(id, identity);
        }
    }

    pub(super) fn unseat_user(&mut self, id: &GroupId, user: &UserId, reason: &str) {
        let seat = self.groups.get(id).and_then(|group| group.call.as_ref()?.seats.get(user));
        if let Some(leg) = seat.map(|seat| seat.leg) {
            self.dismiss(leg, reason);
        }
    }

    /// By BYE, or by CANCEL if it is still an invitation.
    pub(in crate::server) fn end_leg(&mut self, id: LegId, reason: &str) {
        let Some(leg) = self.legs.get(id) else { return };
        let (dialog, user, group) = (leg.dialog, leg.user.clone(), leg.group.clone());
        let name = self.cx.agent.name_of(dialog);
        let farewell = self.cx.agent.hang_up(dialog, Draft::default().warning(&Warning::plain(reason)));
        if let Some((request, group)) = farewell.zip(group).filter(|_| name.is_some()) {
            self.hold_back_news(request, user, group);
        }
        self.legs.note_ended(name);
        self.drop_leg(id, reason, false);
    }

    /// Its dialog is over.
    pub(super) fn drop_leg(&mut self, id: LegId, reason: &str, is_by_choice: bool) {
        self.unseat(id, reason, is_by_choice);
        self.unsettle_groups_of(id);
        self.legs.remove(id);
        self.timers.stop(&Timer::Leg(id));
    }

    /// Tells the member nothing of the group's type until this request has been answered, lest the two cross.
    pub(super) fn hold_back_news(&mut self, request: RequestId, user: UserId, group: GroupId) {
        if let Some(member) = self.groups.get_mut(&group).and_then(|group| group.members.get_mut(&user)) {
            member.level_lane.enter();
            self.track(request, super::Purpose::Farewell { user, group });
        }
    }

    /// A pre-established session that is busy holds up news of every group of its user's.
    pub(super) fn unsettle_groups_of(&mut self, id: LegId) {
        let Some(leg) = self.legs.get(id) else { return };
        self.unsettled.extend(leg.group.clone());
        if let Some(binding) = self.registrar.get(&leg.user).filter(|_| leg.is_standing) {
            self.unsettled.extend(binding.groups.iter().cloned());
        }
    }

    pub(super) fn end_call(&mut self, id: &GroupId, reason: &str) {
        let Some(call) = self.groups.get_mut(id).and_then(|group| group.call.as_mut()) else { return };
        call.floor.close();
        for leg in call.seats.values().map(|seat| seat.leg).collect::<Vec<_>>() {
            self.dismiss(leg, reason);
        }
        self.groups.entry(id.clone()).and_modify(|group| group.call = None);
        self.timers.stop(&Timer::Floor(id.clone()));
        self.unsettled.insert(id.clone());
    }

    pub(in crate::server) fn review_leg(&mut self, id: LegId) {
        let now = self.cx.now;
        if self.legs.get(id).and_then(|leg| leg.unreachable_until).is_some_and(|until| until <= now) {
            return self.end_leg(id, "you could not be reached");
        }
        self.legs.forget_former(id, Some(now));
        self.review_control(id);
        self.timers.set(Timer::Leg(id), self.legs.get(id).and_then(|leg| leg.deadline()));
    }
}
