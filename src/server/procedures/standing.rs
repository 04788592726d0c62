//! Pre-established sessions: REFER (TS 24.379 clause 10.1.1.3.1.2), and Connect and Disconnect
//! (TS 24.380 clause 9.3).

use super::changing::Change;
use crate::{
    net::Flow,
    protocol::sip::Incoming,
    server::{
        Server, Timer,
        context::Refusal,
        group::{Seat, Stage},
        legs::{Control, Leg, LegId},
        registrar::uri_of,
    },
    wire::{
        Channel, GroupId, MAX_ID_OCTETS, Signal, UserId,
        mcpc::{self, Field, Kind, Reason, SessionIdentity},
        sdp::Section,
        sip::{self, DialogName, Draft, Message, Method, Status, Uri},
        xml::{BodyError, Info, ResourceList, Xml},
    },
};

/// What stands between a Refer-To's brackets.
fn referred_to(refer: &Message) -> String {
    let value = refer.header("Refer-To").unwrap_or_default();
    value.split_once('<').and_then(|(_, rest)| rest.split_once('>')).map_or(value.as_str(), |(uri, _)| uri).into()
}

pub(super) fn is_a_leaving(refer: &Message) -> bool {
    referred_to(refer).to_ascii_lowercase().contains("method=bye")
}

/// The group is the list's first entry, or the Refer-To itself. The rest is in that URI's body, or in a part.
pub(super) fn info_in_refer(refer: &Message) -> Result<Option<Info>, BodyError> {
    let entry =
        ResourceList::of(refer)?.and_then(|list| list.0.into_iter().next()).unwrap_or_else(|| referred_to(refer));
    let (group, body) = Uri::split_header(&entry, "body");
    let xml = body
        .as_deref()
        .and_then(|body| body.get(body.find("<mcpttinfo")?..body.rfind("</mcpttinfo>")? + "</mcpttinfo>".len()));
    let info = match xml {
        Some(xml) => Info::read(xml)?,
        None => Info::of(refer)?.unwrap_or_default(),
    };
    let is_a_group = (1..=MAX_ID_OCTETS).contains(&group.len()) && !group.starts_with("cid:");
    Ok(Some(Info { request_uri: is_a_group.then(|| group.into()), ..info }))
}

fn no_subscription() -> Draft {
    Draft::default().header("Refer-Sub", "false")
}

impl Server {
    /// A user has one at a time.
    pub(super) fn on_standing_invite(&mut self, incoming: &Incoming, user: &UserId) -> Result<(), Refusal> {
        let mut media = self.media_in(user, incoming.flow, &incoming.message, None)?;
        media.remote.floor_options.implicit_request = false;
        if let Some(earlier) = self.legs.standing_of(user) {
            self.end_leg(earlier, "you have made another pre-established session");
        }
        let name = self.cx.fresh_name("session");
        let id = self.accept_leg(incoming, user, &name, media, &Draft::default())?;
        if let Some(leg) = self.legs.get_mut(id) {
            leg.is_standing = true;
        }
        Ok(())
    }

    /// The pre-established session that a REFER is about. Senders differ over which tag is the local one.
    fn session_of(&self, refer: &Incoming, user: &UserId) -> Result<LegId, Refusal> {
        let id = self
            .legs
            .standing_of(user)
            .ok_or_else(|| Refusal::because(Status::NO_SUCH_DIALOG, "you have no pre-established session"))?;
        let Some(named) =
            refer.message.header("Target-Dialog").and_then(|value| DialogName::from_target_dialog(&value))
        else {
            return Ok(id);
        };
        let ours = self.legs.get(id).and_then(|leg| self.cx.agent.name_of(leg.dialog));
        let is_it = ours.is_some_and(|ours| ours == named || ours.reversed() == named) || self.legs.has_ended(&named);
        if is_it {
            Ok(id)
        } else {
            Err(Refusal::because(Status::NO_SUCH_DIALOG, "Target-Dialog names no session of yours"))
        }
    }

    pub(super) fn on_refer(
        &mut self,
        refer: &Incoming,
        user: &UserId,
        id: &GroupId,
        info: &Info,
    ) -> Result<(), Refusal> {
        let leg = self.session_of(refer, user)?;
        let change = self.admit_to_call(user, id, info)?;
        let media =
            self.legs.get(leg).and_then(|leg| leg.media()).cloned().ok_or(Refusal::bare(Status::NO_SUCH_DIALOG))?;
        self.check_codec(refer.flow, &media, self.coding_of_call(id).as_ref())?;
        self.open_call(user, id, info, &media.coding)?;
        self.cx.agent.respond(refer.ticket, Status::OK, no_subscription());

        // It may have crossed a Connect of ours: for this call, which then serves, or for another.
        if self.legs.group_of(leg) != Some(id) {
            self.dismiss(leg, "you have called another group");
            self.unseat_user(id, user, "you have joined again");
            self.connect(id, leg, Stage::Referred, user);
        }
        let verdict = self.apply(user, id, change, info, &refer.message);
        if let Some((leg, group)) =
            self.legs.get_mut(leg).zip(self.groups.get_mut(id)).filter(|_| change != Change::None)
        {
            // The REFER's answer confirms nothing, so a re-INVITE is owed.
            group.note_answered(user, false);
            leg.has_been_answered = true;
            let is_alert_refused = verdict.later.is_some_and(|later| later.alert.is_some());
            if let Some(member) = group.members.get_mut(user).filter(|_| is_alert_refused) {
                member.alerts.insert(user.clone(), None);
            }
        }
        Ok(())
    }

    /// It names the call, or its group if the client has had no Connect yet.
    pub(super) fn on_leaving_refer(&mut self, refer: &Incoming) -> Result<(), Refusal> {
        let user = self.sender_of(refer)?;
        let id = self.session_of(refer, &user)?;
        let named = sip::name_of(&referred_to(&refer.message));
        let is_named = |group: &GroupId| sip::name_of(group.as_str()) == named;
        let seat_is_named =
            self.seat_of(id).and_then(|seat| seat.identity.as_ref()).is_some_and(|it| sip::name_of(&it.uri) == named);
        let is_leaving = seat_is_named || self.legs.group_of(id).is_some_and(is_named);
        let dialog = self.legs.get(id).map(|leg| leg.dialog).filter(|_| is_leaving);
        self.cx.agent.respond(refer.ticket, Status::OK, no_subscription());
        self.drop_held(|server, held| {
            let is_their_refer = held.incoming.message.method() == Method::Refer
                && server.sender_of(&held.incoming).ok().as_ref() == Some(&user);
            (is_their_refer && is_named(&held.group)) || (dialog.is_some() && held.incoming.dialog == dialog)
        });
        if !is_leaving {
            return Ok(());
        }
        let identity = self.unseat(id, "left", true).and_then(|seat| seat.identity);
        self.unsettle_groups_of(id);
        self.set_control(id, None);
        // One that names only the group may have been overtaken by a later call's REFER.
        if let Some(identity) = identity.filter(|_| !seat_is_named) {
            self.send_disconnect(id, identity);
        }
        Ok(())
    }

    /// Whether no acknowledgement can still be on its way.
    fn is_quiet(&self, leg: &Leg) -> bool {
        let is_repeating = leg.control.as_ref().is_some_and(|control| control.next.is_some());
        !is_repeating && leg.last_control.is_none_or(|last| self.cx.now >= last + self.cx.lab.timers.t56)
    }

    /// Returns false if the user has no pre-established session that can take the call now.
    pub(super) fn connect_invitee(&mut self, id: &GroupId, user: &UserId) -> bool {
        let Some((leg_id, leg)) = self.legs.standing_of(user).and_then(|id| Some((id, self.legs.get(id)?))) else {
            return false;
        };
        let Some(call) = self.groups.get(id).and_then(|group| group.call.as_ref()) else { return false };
        let is_free = leg.group.is_none()
            && leg.unreachable_until.is_none()
            && self.is_quiet(leg)
            && !self.cx.agent.is_busy(leg.dialog);
        let has_the_codec = leg.media().is_some_and(|media| media.coding.name() == call.coding.name());
        let can_connect =
            is_free && has_the_codec && self.registrar.get(user).is_some_and(|binding| binding.answers_by_itself);
        if can_connect {
            let originator = call.originator.clone();
            self.connect(id, leg_id, Stage::Invited, &originator);
        }
        can_connect
    }

    fn connect(&mut self, id: &GroupId, leg: LegId, stage: Stage, inviter: &UserId) {
        let Some((group, it)) = self.groups.get(id).zip(self.legs.get(leg)) else { return };
        let Some(call) = &group.call else { return };
        let kind = if group.is_prearranged() { SessionIdentity::PREARRANGED } else { SessionIdentity::CHAT };
        let identity = SessionIdentity { kind, uri: uri_of(&self.cx.fresh_name(&call.name), it.flow).bare() };
        self.seat(id, Seat { leg, stage, identity: Some(identity) });
        self.send_connect(leg, inviter);
    }

    fn send_connect(&mut self, id: LegId, inviter: &UserId) {
        let Some((leg, identity)) = self.legs.get(id).zip(self.seat_of(id).and_then(|seat| seat.identity.clone()))
        else {
            return;
        };
        let line_of =
            |wanted: Section| leg.local.sections.iter().position(|it| *it == wanted).map_or(0, |place| place as u8 + 1);
        let mut fields = vec![Field::Session(identity)];
        fields.extend(leg.group.clone().map(Field::Group));
        fields.push(Field::MediaStreams(line_of(Section::Speech), line_of(Section::Floor)));
        fields.push(Field::InvitingUser(inviter.clone()));
        self.begin_control(id, Kind::Connect, fields);
    }

    pub(super) fn send_disconnect(&mut self, id: LegId, identity: SessionIdentity) {
        let dialog = self.legs.get(id).map(|leg| leg.dialog);
        self.begin_control(id, Kind::Disconnect, vec![Field::Session(identity)]);
        self.drop_held(|_, held| held.incoming.dialog == dialog);
        self.unsettle_groups_of(id);
    }

    fn begin_control(&mut self, id: LegId, kind: Kind, fields: Vec<Field>) {
        let named = self.legs.get(id).and_then(|leg| leg.media()?.remote.floor_options.ssrc);
        let message = mcpc::Message { kind, wants_ack: true, ssrc: named.unwrap_or(self.cx.ssrc), fields };
        let (now, sends) = (self.cx.now, self.cx.lab.timers.c55);
        let is_quiet = self.legs.get(id).is_some_and(|leg| self.is_quiet(leg));
        let unambiguous_from = if is_quiet { now } else { now + self.cx.lab.timers.t55 };
        let control = Control { message, sends_left: sends, revivals_left: sends, unambiguous_from, next: Some(now) };
        self.set_control(id, Some(control));
        self.review_control(id);
    }

    fn set_control(&mut self, id: LegId, control: Option<Control>) {
        if let Some(leg) = self.legs.get_mut(id) {
            leg.control = control;
            self.timers.set(Timer::Leg(id), leg.deadline());
        }
    }

    /// T55 and T56. A Disconnect is kept, in case the client turns out to have missed it.
    pub(super) fn review_control(&mut self, id: LegId) {
        let now = self.cx.now;
        let Some(leg) = self.legs.get_mut(id) else { return };
        let flow = leg.media_flow(Channel::Control);
        let Some(control) = leg.control.as_mut().filter(|control| control.next.is_some_and(|due| due <= now)) else {
            return;
        };
        let is_connect = control.message.kind == Kind::Connect;
        control.next = None;
        if let Some((flow, left)) = flow.zip(control.sends_left.checked_sub(1)) {
            control.sends_left = left;
            control.next = Some(now + if is_connect { self.cx.lab.timers.t55 } else { self.cx.lab.timers.t56 });
            leg.last_control = Some(now);
            self.cx.send(flow, Signal::Mcpc(control.message.clone()), leg.group.as_ref());
        } else if is_connect {
            return self.dismiss(id, "you did not acknowledge");
        }
        self.timers.set(Timer::Leg(id), leg.deadline());
    }

    /// The client may have missed how its session stands, or we its leaving. Either message settles that.
    pub(super) fn repeat_control(&mut self, id: LegId) {
        let Some(leg) = self.legs.get_mut(id).filter(|leg| leg.is_standing) else { return };
        match &mut leg.control {
            Some(control) => {
                control.sends_left = self.cx.lab.timers.c55;
                control.next = Some(self.cx.now);
                self.review_control(id);
            }
            None => {
                let user = leg.user.clone();
                self.send_connect(id, &user);
            }
        }
    }

    /// Media from a session that is in no call shows that its client has missed the Disconnect.
    pub(super) fn on_stray_media(&mut self, id: LegId) {
        let is_quiet = self.legs.get(id).is_some_and(|leg| self.is_quiet(leg));
        let control = self.legs.get_mut(id).and_then(|leg| leg.control.as_mut());
        if let Some(control) = control.filter(|control| is_quiet && control.revivals_left > 0) {
            control.revivals_left -= 1;
            // The call that it believes in may be an earlier one than this names.
            control.message.fields.clear();
            self.repeat_control(id);
        }
    }

    pub(in crate::server) fn on_session_control(&mut self, flow: Flow, message: &mcpc::Message) {
        let Some(id) = self.legs.sending_from(flow.remote).filter(|_| message.kind == Kind::Acknowledgement) else {
            return;
        };
        let mut must_repeat = false;
        if let Some(control) = self.legs.get_mut(id).and_then(|leg| leg.control.as_mut()) {
            if control.message.kind == Kind::Disconnect {
                control.next = None;
                return;
            }
            must_repeat = self.cx.now < control.unambiguous_from && control.sends_left > 0;
        }
        if !must_repeat {
            self.set_control(id, None);
        }
        // A refusal counts even after an acceptance, which may have been of an earlier message.
        let reason = message.reason().unwrap_or(Reason::ACCEPTED);
        if reason == Reason::ACCEPTED {
            self.join(id, false);
        } else if let Some(identity) = self.unseat(id, "declined", reason != Reason::BUSY).and_then(|it| it.identity) {
            self.send_disconnect(id, identity);
        }
    }
}
