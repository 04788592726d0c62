//! A client's INVITEs: to start or join a call, to change it, and to move it to another path.

use super::changing::Change;
use crate::{
    media::Coding,
    net::Flow,
    protocol::sip::Incoming,
    server::{
        Server, Timer,
        context::Refusal,
        group::{Call, Seat, Stage},
        legs::{Leg, LegId, Media},
        registrar::focus,
    },
    vocabulary::{EventKind, TransferState},
    wire::{
        GroupId, UserId,
        sip::{DialogName, Draft, INFO_PACKAGE, Message, Method, Part, SDP, Status, Warning},
        xml::{Info, SessionType, Xml},
    },
};

impl Server {
    /// Whether this user may start or join this group's call as they ask.
    pub(super) fn admit_to_call(&mut self, user: &UserId, id: &GroupId, info: &Info) -> Result<Change, Refusal> {
        let change = Change::at_start(info)?;
        let asked_kind = match info.session_type {
            Some(SessionType::Private | SessionType::Other) => {
                return Err(Refusal::because(
                    Status::NOT_IMPLEMENTED,
                    "this server has only prearranged and chat group calls",
                ));
            }
            kind => kind,
        };
        self.check(user, id, change, info)?;
        let group = self.group_for(user, id)?;
        let kind = group.rules.kind.or(asked_kind).unwrap_or(SessionType::Prearranged);
        // A call for help is not turned away for a setting.
        if change == Change::None && asked_kind.is_some_and(|asked| asked != kind) {
            return Err(Refusal::because(Status::NOT_FOUND, format_args!("it is a {kind} group")));
        }
        if change == Change::None && kind == SessionType::Prearranged && !group.members.contains_key(user) {
            return Err(Refusal::numbered(
                Status::FORBIDDEN,
                Warning::NOT_AFFILIATED,
                "user is not affiliated to this group",
            ));
        }
        Ok(change)
    }

    /// What a client's SDP says, if it will do. With passwords it must name the client's own address,
    /// and in any case no port that is another's.
    pub(super) fn media_in(
        &self,
        user: &UserId,
        flow: Flow,
        message: &Message,
        coding: Option<&Coding>,
    ) -> Result<Media, Refusal> {
        let media = Media::read(message, coding.map(Coding::name))?;
        let is_elsewhere = media.remote.media_endpoints().any(|(_, port)| port.ip() != flow.remote.ip());
        if is_elsewhere && self.cx.lab.has_passwords() && !self.gate.trusts(flow) {
            return Err(Refusal::because(
                Status::NOT_ACCEPTABLE,
                "the SDP's address is not the one that you send from",
            ));
        }
        if self.legs.is_anothers(user, &media.remote) {
            return Err(Refusal::because(Status::NOT_ACCEPTABLE, "the SDP's ports are another user's"));
        }
        self.check_codec(flow, &media, coding)?;
        Ok(media)
    }

    /// Nothing is transcoded, so the refusal shows what would be taken.
    pub(super) fn check_codec(&self, flow: Flow, media: &Media, coding: Option<&Coding>) -> Result<(), Refusal> {
        let Some(coding) = coding.filter(|coding| coding.name() != media.coding.name()) else { return Ok(()) };
        let ours = self.cx.media_at(flow.local.ip()).offering(coding.answer());
        let refusal = Refusal::because(Status::NOT_ACCEPTABLE, format_args!("the call is in {}", coding.name()));
        Err(refusal.part(Part::new(SDP, ours.write(ours.address, 1))))
    }

    pub(super) fn coding_of_call(&self, id: &GroupId) -> Option<Coding> {
        Some(self.groups.get(id)?.call.as_ref()?.coding.clone())
    }

    /// Begins the group's call unless it has one. Returns its name.
    pub(super) fn open_call(
        &mut self,
        user: &UserId,
        id: &GroupId,
        info: &Info,
        coding: &Coding,
    ) -> Result<String, Refusal> {
        self.affiliate_implicitly(user, id)?;
        let fresh = Call::new(self.cx.fresh_name("call"), user.clone(), coding.clone(), &self.cx.lab, self.cx.now);
        let group = self.group_for(user, id)?;
        group.rules.kind.get_or_insert(info.session_type.unwrap_or(SessionType::Prearranged));
        Ok(group.call.get_or_insert(fresh).name.clone())
    }

    /// Accepts an INVITE as a new leg, known to its client as `name`.
    pub(super) fn accept_leg(
        &mut self,
        incoming: &Incoming,
        user: &UserId,
        name: &str,
        media: Media,
        more: &Draft,
    ) -> Result<LegId, Refusal> {
        let local = media.answer(&self.cx, incoming.flow, self.cx.lab.rights_of(user).priority);
        let mut leg = Leg::new(&mut self.cx, user.clone(), incoming.flow, local);
        let answer = Draft::default().part(leg.sdp()).and(more);
        leg.dialog = self
            .cx
            .agent
            .accept(incoming.ticket, focus(name, incoming.flow), answer)
            .ok_or(Refusal::bare(Status::TERMINATED))?;
        leg.contact = incoming.message.uri("Contact");
        let id = self.legs.add(leg);
        self.legs.set_media(id, media, self.cx.now);
        Ok(id)
    }

    pub(super) fn on_invite(
        &mut self,
        incoming: &Incoming,
        user: &UserId,
        id: &GroupId,
        info: &Info,
    ) -> Result<(), Refusal> {
        let change = self.admit_to_call(user, id, info)?;
        let media = self.media_in(user, incoming.flow, &incoming.message, self.coding_of_call(id).as_ref())?;
        let name = self.open_call(user, id, info, &media.coding)?;
        // An invitation of ours may have crossed it, or the client may have lost an earlier leg.
        self.unseat_user(id, user, "you have joined again");
        let verdict = self.apply(user, id, change, info, &incoming.message);
        let asks_for_floor = media.remote.floor_options.implicit_request;
        let leg = self.accept_leg(incoming, user, &name, media, &verdict.draft())?;
        if let Some(leg) = self.legs.get_mut(leg) {
            leg.has_been_answered = change != Change::None || verdict.says_anything();
            leg.info_after_ack = verdict.later;
            leg.local.floor_options.implicit_request = false;
        }
        self.seat(id, Seat { leg, stage: Stage::Invited, identity: None });
        self.join(leg, asks_for_floor);
        Ok(())
    }

    /// `changing` is the group whose type it asks to change, if it does.
    pub(super) fn on_reinvite(
        &mut self,
        incoming: &Incoming,
        user: &UserId,
        changing: Option<&GroupId>,
        info: &Info,
    ) -> Result<(), Refusal> {
        let leg = incoming
            .dialog
            .and_then(|dialog| self.legs.in_dialog(dialog))
            .ok_or(Refusal::bare(Status::NO_SUCH_DIALOG))?;
        let change = Change::of(info)?;
        if let Some(id) = changing {
            if self.legs.group_of(leg) != Some(id) {
                return Err(Refusal::because(Status::UNAVAILABLE, "you are not in that group's call"));
            }
            self.check(user, id, change, info)?;
        }
        if incoming.message.part(SDP).is_some() {
            self.change_media(leg, incoming, user)?;
        }
        let verdict = changing.map(|id| self.apply(user, id, change, info, &incoming.message)).unwrap_or_default();
        let Some(it) = self.legs.get_mut(leg) else { return Err(Refusal::bare(Status::NO_SUCH_DIALOG)) };
        self.cx.agent.respond(incoming.ticket, Status::OK, Draft::default().part(it.sdp()).and(&verdict.draft()));
        it.has_been_answered |= changing.is_some();
        it.info_after_ack = verdict.later;
        self.follow_raises(leg);
        Ok(())
    }

    fn change_media(&mut self, id: LegId, incoming: &Incoming, user: &UserId) -> Result<(), Refusal> {
        let coding = self.legs.get(id).and_then(Leg::media).map(|media| media.coding.clone());
        let mut media = self.media_in(user, incoming.flow, &incoming.message, coding.as_ref())?;
        media.remote.floor_options.implicit_request = false;
        let local = media.answer(&self.cx, incoming.flow, self.cx.lab.rights_of(user).priority);
        self.legs.set_media(id, media, self.cx.now);
        if let Some(leg) = self.legs.get_mut(id) {
            leg.set_local(local);
            self.timers.set(Timer::Leg(id), leg.deadline());
        }
        Ok(())
    }

    pub(super) fn on_acknowledged(&mut self, id: LegId) {
        let Some(leg) = self.legs.get_mut(id) else { return };
        if let Some(info) = leg.info_after_ack.take() {
            let info = Info { calling_group: leg.group.clone(), request_uri: Some(leg.user.to_string()), ..info };
            let draft =
                Draft::default().header("Info-Package", INFO_PACKAGE).header("Content-Disposition", "Info-Package");
            let request = self.cx.agent.request(leg.dialog, Method::Info, draft.part(info.part()));
            if let Some(group) = leg.group.clone() {
                let user = leg.user.clone();
                self.hold_back_news(request, user, group);
            }
        }
        self.unsettle_groups_of(id);
    }

    /// TS 24.237 clause 10.3.2, and RFC 3891 clause 3. The floor, the queue and the raises know only the leg,
    /// so they are as they were, and nobody else is told.
    pub(super) fn on_replaces(&mut self, incoming: &Incoming) -> Result<(), Refusal> {
        let user = self.sender_of(incoming)?;
        let header = incoming.message.header("Replaces").unwrap_or_default();
        let (name, is_early_only) = DialogName::from_replaces(&header).ok_or(Refusal::bare(Status::BAD_REQUEST))?;
        let Some(id) = self.cx.agent.named(&name).and_then(|dialog| self.legs.in_dialog(dialog)) else {
            return Err(Refusal::bare(if self.legs.has_ended(&name) {
                Status::DECLINE
            } else {
                Status::NO_SUCH_DIALOG
            }));
        };
        if self.legs.get(id).is_none_or(|leg| leg.user != user) {
            return Err(Refusal::because(Status::FORBIDDEN, "that call is another user's"));
        }
        if is_early_only {
            return Err(Refusal::bare(Status::BUSY));
        }
        self.change_media(id, incoming, &user)?;
        let Some(leg) = self.legs.get_mut(id) else { return Err(Refusal::bare(Status::NO_SUCH_DIALOG)) };
        let may_have_missed_an_answer = leg.has_been_answered && self.cx.agent.is_busy(leg.dialog);
        let contact = focus(&incoming.message.target().map(|target| target.name()).unwrap_or_default(), incoming.flow);
        let dialog = self.cx.agent.accept(incoming.ticket, contact, Draft::default().part(leg.sdp()));
        let dialog = dialog.ok_or(Refusal::bare(Status::TERMINATED))?;
        self.cx.agent.hang_up(leg.dialog, Draft::default());
        leg.flow = incoming.flow;
        leg.contact = incoming.message.uri("Contact");
        self.legs.note_ended(Some(name));
        self.legs.set_dialog(id, dialog);
        self.set_reachable(id, true);
        let reason = Some(format!("by {}", user.short()));
        self.cx.emit(EventKind::Transfer {
            state: TransferState::Done,
            interface: incoming.flow.remote.ip().to_string(),
            reason,
        });
        self.repeat_control(id);
        if let Some(group) = self.legs.group_of(id).cloned() {
            self.with_floor(&group, |floor, _| floor.remind(id));
            if may_have_missed_an_answer {
                self.groups.entry(group.clone()).and_modify(|group| group.note_answered(&user, false));
                self.unsettled.insert(group);
            }
        }
        Ok(())
    }
}
