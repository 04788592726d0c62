//! Bringing a prearranged group's members into its call, at its start or when they turn up later.

use super::Purpose;
use crate::{
    protocol::sip::Outcome,
    server::{
        Server,
        group::{Seat, Stage},
        legs::{Leg, LegId},
    },
    vocabulary::Priority,
    wire::{
        GroupId, UserId,
        sdp::{Description, FloorOptions},
        sip::{Draft, FEATURE_TAGS, ICSI, Method, Status},
        xml::{Info, SessionType, Xml},
    },
};

/// What every request of ours to a member begins with.
pub(super) fn to_member(level: Priority) -> Draft {
    let resource_priority = match level {
        Priority::Basic => "mcpttp.0",
        Priority::ImminentPeril => "mcpttp.10",
        Priority::Emergency => "mcpttp.15",
    };
    let mut draft = Draft::default().header("P-Asserted-Service", ICSI).header("Resource-Priority", resource_priority);
    for tag in FEATURE_TAGS.split(';') {
        draft = draft.header("Accept-Contact", format_args!("*;{tag};require;explicit"));
    }
    draft
}

impl Server {
    pub(super) fn invite_members(&mut self, id: &GroupId) {
        let Some(group) = self.groups.get(id).filter(|group| group.is_prearranged()) else { return };
        let Some(call) = &group.call else { return };
        let is_reachable = |user: &UserId| self.registrar.get(user).is_some_and(|binding| binding.is_reachable());
        let wanted = group.members.keys().filter(|user| call.should_invite(user, self.cx.now) && is_reachable(user));
        for user in wanted.cloned().collect::<Vec<_>>() {
            if !self.connect_invitee(id, &user) {
                self.invite(id, &user);
            }
        }
    }

    fn invite(&mut self, id: &GroupId, user: &UserId) {
        let Some((group, binding)) = self.groups.get(id).zip(self.registrar.get(user)) else { return };
        let Some(call) = &group.call else { return };
        let most_priority = Some(self.cx.lab.rights_of(user).priority);
        let floor_options =
            FloorOptions { priority: most_priority, ssrc: Some(self.cx.ssrc), ..FloorOptions::default() };
        let local = Description { queueing: true, floor_options, ..self.cx.media_at(binding.flow.local.ip()) };
        let mut leg = Leg::new(&mut self.cx, user.clone(), binding.flow, local.offering(call.coding.answer()));
        leg.dialog = self.cx.agent.open(binding.parties(&call.name));

        let level = group.raises.level();
        let state = (level > Priority::Basic).then(|| group.raises.info(self.cx.now, user));
        let revision = state.as_ref().map(|_| group.raises.revision());
        let info = Info {
            session_type: Some(SessionType::Prearranged),
            request_uri: Some(user.to_string()),
            calling_user: Some(call.originator.clone()),
            calling_group: Some(id.clone()),
            ..state.unwrap_or_default()
        };
        let request =
            self.cx.agent.request(leg.dialog, Method::Invite, to_member(level).part(leg.sdp()).part(info.part()));
        let leg = self.legs.add(leg);
        self.purposes.insert(request, Purpose::Invitation { leg, user: user.clone(), group: id.clone(), revision });
        self.seat(id, Seat { leg, stage: Stage::Invited, identity: None });
    }

    pub(super) fn on_ringing(&mut self, id: LegId) {
        let Some(leg) = self.legs.get(id) else { return };
        let call = leg.group.as_ref().and_then(|group| self.groups.get_mut(group)?.call.as_mut());
        if let Some(seat) = call.and_then(|call| call.seats.get_mut(&leg.user)) {
            seat.stage = Stage::Ringing;
        }
        self.unsettle_groups_of(id);
    }

    pub(super) fn on_invitation_answer(
        &mut self,
        id: LegId,
        user: &UserId,
        group: &GroupId,
        revision: Option<u64>,
        outcome: &Outcome,
    ) {
        if let Some((it, told)) = self.groups.get_mut(group).zip(revision) {
            it.note_answered(user, outcome.is_ok() && told == it.raises.revision());
        }
        self.unsettled.insert(group.clone());
        let Some(flow) = self.legs.get(id).map(|leg| leg.flow) else { return };
        let response = match outcome {
            Ok(response) => response,
            Err(failure) => {
                let is_by_choice =
                    failure.status().is_some_and(|status| status != Status::BUSY && status.code() / 100 != 5);
                return self.drop_leg(id, "declined", is_by_choice);
            }
        };
        let Ok(media) = self.media_in(user, flow, response, self.coding_of_call(group).as_ref()) else {
            self.unseat(id, "", true);
            return self.end_leg(id, "your answer's SDP is of no use");
        };
        self.legs.set_media(id, media, self.cx.now);
        if let Some(leg) = self.legs.get_mut(id) {
            leg.contact = response.uri("Contact");
        }
        self.join(id, false);
    }
}
