//! Finds the machine that a received message belongs to.

use std::net::{IpAddr, SocketAddr};

use super::Client;
use crate::{
    config::Departure,
    protocol::off_network::{context::Context, floor::Floor, private_call::PrivateCall},
    vocabulary::{CallState, EventKind, Priority, Scope},
    wire::{
        Body, CallId, Channel, GroupId, Signal, UserId,
        monp::{Message, Subject},
    },
};

/// Private call machines, including those that only remember a call.
const PRIVATE_MACHINES: usize = 32;
/// However urgent they claim to be, so that forged calls cannot take every machine.
const PRIVATE_CALLS: usize = 8;

/// Keeping longer names would let a forger use up memory.
const LONGEST_NAME: usize = 1024;

impl Client {
    pub(super) fn route(&mut self, from: IpAddr, to: SocketAddr, body: &Body) {
        match body {
            _ if !self.cx.settings.permissions.off_network => {}
            Body::Signal(signal) => self.on_signal(from, to, signal),
            Body::Speech(rtp) => {
                if let Some(call) = self.private_media(from, to) {
                    self.private[call].on_caller_heard(&mut self.cx);
                    self.follow_private(call);
                }
                self.hear_media(Channel::Speech, to);
                self.with_floor_at(Channel::Speech, from, to, |floor, cx| floor.on_speech(cx, from, rtp));
            }
            Body::Report(report) => {
                self.hear_media(Channel::Reports, to);
                if let Some(user) = &report.user {
                    self.hear(user, from);
                    self.cx.roster.name_source(report.ssrc, user);
                }
            }
        }
    }

    pub(super) fn scope_of_floor_message(&self, peer: IpAddr, to: SocketAddr) -> Option<Scope> {
        if !to.ip().is_multicast() {
            let call = self.private.iter().find(|call| call.address() == peer || call.is_media_from(peer))?;
            return Some(call.scope());
        }
        match self.floors().find(|floor| floor.carries(Channel::Floor, to)) {
            Some(floor) => Some(floor.scope().clone()),
            // A floor's last message leaves after it has closed.
            None => Some(self.groups.iter().find(|group| group.route.address == to.ip())?.call.scope()),
        }
    }

    pub(super) fn scope_of_call_control(&self, message: &Message) -> Scope {
        match message.subject() {
            Subject::Group(group) if matches!(message, Message::Broadcast(_) | Message::BroadcastEnd(_)) => {
                Scope::Broadcast(group.clone())
            }
            Subject::Group(group) => Scope::Group(group.clone()),
            Subject::Private { caller, callee, .. } => {
                Scope::Private(if *caller == self.cx.me { callee } else { caller }.clone())
            }
        }
    }

    fn hear(&mut self, user: &UserId, from: IpAddr) {
        if *user != self.cx.me {
            self.cx.roster.hear(user, from, self.cx.now.moment);
        }
    }

    fn hear_media(&mut self, channel: Channel, to: SocketAddr) {
        for group in &mut self.groups {
            if group.floors().any(|floor| floor.carries(channel, to)) {
                group.last_heard = Some(self.cx.now.moment);
            }
        }
    }

    fn on_signal(&mut self, from: IpAddr, to: SocketAddr, signal: &Signal) {
        self.cx.ignored = Some("there is no procedure for it in this state");
        match signal {
            _ if signal.sender().is_some_and(|sender| sender.as_str().len() > LONGEST_NAME) => {
                self.cx.ignore("its sender's ID is over 1024 octets");
            }
            // It was on its way when we moved. Its call would have media that we can neither send nor hear.
            Signal::Monp(message) if message.sdp().is_some() && self.cx.host.facing(to.ip()).is_none() => {
                self.cx.ignore("it came over a version of IP that we have left");
            }
            Signal::Monp(message) => match message.subject() {
                Subject::Group(group) => self.on_group_message(from, group, message),
                Subject::Private { call_id, caller, callee } => {
                    match [caller, callee].map(|party| *party == self.cx.me) {
                        [true, false] => self.on_private_message(from, callee, call_id, message),
                        [false, true] => self.on_private_message(from, caller, call_id, message),
                        _ => self.cx.ignore("it is not addressed to us"),
                    }
                }
            },
            Signal::Floor(message) => {
                if let Some(sender) = message.sender() {
                    self.hear(sender, from);
                }
                self.hear_media(Channel::Floor, to);
                if !self.with_floor_at(Channel::Floor, from, to, |floor, cx| floor.on_message(cx, message)) {
                    self.cx.ignore("we are not in a call that uses that port");
                }
            }
            Signal::Sip(_) | Signal::ServerFloor(_) | Signal::Mcpc(_) => self.cx.ignore("it is for on-network use"),
        }
        if let Some(reason) = self.cx.ignored.take() {
            self.cx.emit(EventKind::Ignored { trigger: signal.name(), reason });
        }
    }

    fn private_media(&self, from: IpAddr, to: SocketAddr) -> Option<usize> {
        self.private.iter().position(|call| !to.ip().is_multicast() && call.is_media_from(from))
    }

    /// The one that [`Self::with_floor_at`] finds.
    pub(super) fn floor_at(&self, channel: Channel, from: IpAddr, to: SocketAddr) -> Option<&Floor> {
        match self.private_media(from, to) {
            Some(call) => self.private[call].floor(),
            None => self.floors().find(|floor| to.ip().is_multicast() && floor.carries(channel, to)),
        }
    }

    fn with_floor_at(
        &mut self,
        channel: Channel,
        from: IpAddr,
        to: SocketAddr,
        act: impl FnOnce(&mut Floor, &mut Context),
    ) -> bool {
        let (floor, cx) = if let Some(call) = self.private_media(from, to) {
            (self.private[call].floor_mut(), &mut self.cx)
        } else {
            let (mut floors, cx) = self.floors_mut();
            (floors.find(|floor| to.ip().is_multicast() && floor.carries(channel, to)), cx)
        };
        let Some(floor) = floor else { return false };
        act(floor, cx);
        true
    }

    pub(super) fn is_at_call_limit(&self) -> bool {
        let calls =
            self.groups.iter().filter(|group| matches!(group.call.state(), CallState::InCall | CallState::Probing));
        calls.count() >= self.cx.settings.call.max_calls.into()
    }

    fn on_group_message(&mut self, from: IpAddr, id: &GroupId, message: &Message) {
        let Some(index) = self.groups.iter().position(|group| group.route.group == *id) else {
            return self.cx.ignore("it is for a group that we do not follow");
        };
        if let Some(sender) = message.sender() {
            self.hear(sender, from);
        }
        let full = self.is_at_call_limit();
        let group = &mut self.groups[index];
        let cx = &mut self.cx;
        match message {
            Message::Probe(probe) => group.call.on_probe(cx, from, probe, full),
            Message::Announcement(announcement) => group.call.on_announcement(cx, from, announcement, full),
            Message::Accept(accept) => group.call.on_accept(cx, accept),
            Message::EmergencyEnd(end) => group.call.on_end(cx, from, Priority::Emergency, end, full),
            Message::ImminentPerilEnd(end) => group.call.on_end(cx, from, Priority::ImminentPeril, end, full),
            Message::Broadcast(broadcast) => group.broadcast.on_broadcast(cx, broadcast),
            Message::BroadcastEnd(end) => group.broadcast.on_end(cx, end),
            Message::Alert(alert) => group.alerts.on_alert(cx, alert),
            Message::AlertAck(ack) => group.alerts.on_ack(cx, ack),
            Message::AlertCancel(cancel) => group.alerts.on_cancel(cx, cancel),
            _ => cx.ignore("an acknowledgement needs no action"),
        }
        group.call.meet(from);
        group.last_heard = Some(cx.now.moment);
    }

    pub(super) fn private_calls_besides(&self, peer: &UserId) -> usize {
        self.private.iter().filter(|call| call.is_active() && call.peer() != peer).count()
    }

    /// The index of the peer's machine, which is made if need be.
    pub(super) fn private_machine(&mut self, peer: &UserId, address: IpAddr) -> usize {
        if let Some(index) = self.private.iter().position(|call| call.peer() == peer) {
            self.private[index].expect_peer_at(address);
            return index;
        }
        if self.private.len() >= PRIVATE_MACHINES
            && let Some(oldest) = self.private.iter().position(|call| !call.is_active())
        {
            self.private.remove(oldest);
        }
        self.private.push(PrivateCall::new(&self.cx, peer.clone(), address));
        self.private.len() - 1
    }

    fn on_private_message(&mut self, from: IpAddr, peer: &UserId, call_id: CallId, message: &Message) {
        if peer.as_str().len() > LONGEST_NAME {
            return self.cx.ignore("its sender's ID is over 1024 octets");
        }
        self.hear(peer, from);
        let others = self.private_calls_besides(peer);
        if let Message::PrivateSetup(setup) = message {
            if others >= PRIVATE_CALLS {
                return self.cx.ignore("too many private calls are in progress");
            }
            let index = self.private_machine(peer, from);
            let busy = others >= self.cx.settings.private.max_calls.into();
            self.private[index].on_setup(&mut self.cx, setup, busy);
        } else if let Some(index) = self.private.iter().position(|call| call.peer() == peer) {
            self.private[index].receive(&mut self.cx, call_id, message);
            self.follow_private(index);
        }
    }

    /// A private call takes the focus once, as it connects, unless the user is talking elsewhere or is in trouble.
    fn follow_private(&mut self, index: usize) {
        let call = &mut self.private[index];
        let is_new = call.take_connection() && self.private_focus.as_ref() != Some(call.peer());
        if !is_new || self.cx.key.is_some() {
            return;
        }
        let peer = call.peer().clone();
        if self.keeps_the_key() {
            self.cx.depart(Departure::KeepKey);
        } else {
            self.focus_on(Some(peer));
        }
    }
}
