//! The media plane: floor messages, and passing on the talker's speech and everyone's reports.

use std::sync::Arc;

use crate::{
    media::Coding,
    net::Flow,
    protocol::Moment,
    server::{
        Output, Server, Timer,
        floor::{Floor, Notice},
        legs::LegId,
    },
    vocabulary::{EventKind, FloorState, Scope},
    wire::{
        Channel, GroupId, Signal,
        floor::{Kind, Message},
        rtcp::Report,
        rtp::Rtp,
    },
};

impl Server {
    /// Does something to a call's floor, and then sends and tells whatever comes of it.
    pub(in crate::server) fn with_floor(&mut self, id: &GroupId, act: impl FnOnce(&mut Floor, Moment)) {
        let Some(call) = self.groups.get_mut(id).and_then(|group| group.call.as_mut()) else { return };
        act(&mut call.floor, self.cx.now);
        for Notice { to, kind, fields } in call.floor.take_notices() {
            let Some((leg, flow)) = self.legs.get(to).and_then(|leg| Some((leg, leg.media_flow(Channel::Control)?)))
            else {
                continue;
            };
            let ssrc = leg.media().and_then(|media| media.remote.floor_options.ssrc).unwrap_or(self.cx.ssrc);
            self.cx.send(flow, Signal::ServerFloor(Message::new(kind, ssrc, fields)), Some(id));
        }
        if call.talker_reported.as_ref() != call.floor.talker() {
            call.talker_reported = call.floor.talker().cloned();
            let state = if call.talker_reported.is_some() { FloorState::HasNoPermission } else { FloorState::Silence };
            self.cx.emit(EventKind::Floor {
                scope: Scope::Group(id.clone()),
                state,
                talker: call.talker_reported.clone(),
            });
        }
        if call.floor.is_inactive() {
            self.unsettled.insert(id.clone());
        }
        self.timers.set(Timer::Floor(id.clone()), call.floor.deadline());
    }

    /// The leg that something has come from, and its call.
    fn source_of(&mut self, flow: Flow) -> Option<(LegId, GroupId)> {
        let leg = self.legs.sending_from(flow.remote)?;
        let group = self.legs.group_of(leg).cloned();
        if group.is_none() {
            self.on_stray_media(leg);
        }
        Some((leg, group?))
    }

    pub(in crate::server) fn on_floor_message(&mut self, flow: Flow, message: &Message) {
        let Some((leg, group)) = self.source_of(flow) else { return };
        // It may have overtaken the acknowledgement of our Connect.
        if message.kind == Kind::Request {
            self.join(leg, false);
        }
        self.with_floor(&group, |floor, now| floor.on_message(now, leg, message));
    }

    fn others_in(&self, group: &GroupId, sender: LegId) -> Vec<LegId> {
        let call = self.groups.get(group).and_then(|group| group.call.as_ref());
        call.iter().flat_map(|call| call.floor.legs()).filter(|&leg| leg != sender).collect()
    }

    pub(in crate::server) fn on_speech(&mut self, flow: Flow, rtp: &Rtp, octets: &[u8]) {
        let Some((sender, group)) = self.source_of(flow) else { return };
        let Some(theirs) = self.legs.get(sender).and_then(|leg| leg.media()).map(|media| media.coding.clone()) else {
            return;
        };
        // Keep-alives and key presses are no claim on the floor.
        if rtp.payload_type != theirs.format().payload_type || rtp.payload.is_empty() {
            return;
        }
        let mut is_the_talkers = false;
        self.with_floor(&group, |floor, now| is_the_talkers = floor.on_speech(now, sender, rtp.ssrc));
        if !is_the_talkers {
            return;
        }
        // Nearly always every listener takes it in one form.
        let mut forms: Vec<(&Coding, Arc<[u8]>)> = vec![(&theirs, octets.into())];
        for leg in self.others_in(&group, sender).into_iter().filter_map(|id| self.legs.get(id)) {
            let Some((flow, media)) = leg.media_flow(Channel::Speech).zip(leg.media()) else { continue };
            let octets = match forms.iter().find(|(coding, _)| **coding == media.coding) {
                Some((_, octets)) => octets.clone(),
                None => forms.push_mut((&media.coding, recoded(rtp, &theirs, &media.coding))).1.clone(),
            };
            self.cx.outputs.push(Output::Send { flow, channel: Channel::Speech, octets });
        }
    }

    /// Passing them on lets members see who is there, and how well they are heard.
    pub(in crate::server) fn on_report(&mut self, flow: Flow, report: &Report, octets: &[u8]) {
        let Some((sender, group)) = self.source_of(flow) else { return };
        let Some(leg) = self.legs.get_mut(sender) else { return };
        // Only in its sender's own name, and at no rate that could make us a flood.
        if report.user.as_ref() != Some(&leg.user) || !leg.may_report(self.cx.now) {
            return;
        }
        let octets: Arc<[u8]> = octets.into();
        for leg in self.others_in(&group, sender) {
            if let Some(flow) = self.legs.get(leg).and_then(|leg| leg.media_flow(Channel::Reports)) {
                self.cx.outputs.push(Output::Send { flow, channel: Channel::Reports, octets: octets.clone() });
            }
        }
    }
}

/// With the listener's payload type and packing.
fn recoded(rtp: &Rtp, from: &Coding, to: &Coding) -> Arc<[u8]> {
    let payload = from.codec().repack(&rtp.payload, to.format()).unwrap_or_else(|| rtp.payload.clone());
    Rtp { payload_type: to.format().payload_type, payload, ..*rtp }.encode().into()
}
