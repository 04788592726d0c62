//! The floor messages and the speech that we send.

use std::sync::Arc;

use super::{Floor, State, Timer};
use crate::{
    media::Frame,
    protocol::off_network::context::Context,
    vocabulary::Scope,
    wire::{
        Body, Signal, UserId,
        floor::{Field, Indicator, Kind, Message, QueueEntry},
    },
};

impl Floor {
    pub(super) fn queueing(&self, cx: &Context) -> bool {
        cx.settings.floor.queueing
            && match self.scope {
                Scope::Group(_) => true,
                Scope::Broadcast(_) => false,
                Scope::Private(_) => self.media.queueing,
            }
    }

    fn indicator(&self, cx: &Context) -> Field {
        let kind =
            if matches!(self.scope, Scope::Broadcast(_)) { Indicator::BROADCAST } else { self.call_type.indicator() };
        Field::Indicator(kind + if self.queueing(cx) { Indicator::QUEUEING } else { 0 })
    }

    pub(super) fn send(&self, cx: &mut Context, message: Message) {
        if let Some(to) = self.media.floor {
            cx.send(to, &self.scope, self.call_type, Body::Signal(Arc::new(Signal::Floor(message))));
        }
    }

    /// A message that names `user` between the fields `before` and `after`.
    fn message(&self, cx: &Context, kind: Kind, before: &[Field], user: &UserId, after: &[Field]) -> Message {
        Message::new(kind, cx.ssrc, [before, &[Field::UserId(user.clone())], after, &[self.indicator(cx)]].concat())
    }

    pub(super) fn send_request(&self, cx: &mut Context) {
        let priority = Some(cx.settings.floor.priority).filter(|&priority| priority > 0).map(Field::Priority);
        self.send(cx, self.message(cx, Kind::Request, priority.as_slice(), &cx.me, &[]));
    }

    pub(super) fn send_taken(&self, cx: &mut Context) {
        let mut taken = self.message(cx, Kind::Taken, &[], &cx.me, &[]);
        taken.fields.push(Field::Ssrc(cx.ssrc));
        self.send(cx, taken);
    }

    pub(super) fn send_release(&self, cx: &mut Context) {
        self.send(cx, self.message(cx, Kind::Release, &[], &cx.me, &[]));
    }

    pub(super) fn send_deny(&self, cx: &mut Context, user: &UserId, cause: u16) {
        self.send(cx, self.message(cx, Kind::Deny, &[Field::RejectCause(cause, String::new())], user, &[]));
    }

    pub(super) fn send_position_request(&self, cx: &mut Context) {
        self.send(cx, Message::new(Kind::QueuePositionRequest, cx.ssrc, vec![Field::UserId(cx.me.clone())]));
    }

    pub(super) fn send_position(&self, cx: &mut Context, entry: &QueueEntry, position: u8) {
        self.send(
            cx,
            self.message(cx, Kind::QueuePositionInfo, &[], &cx.me, &super::queue::entry_fields(entry, position)),
        );
    }

    pub(super) fn granted(&self, cx: &Context, grantee: &QueueEntry) -> Message {
        let limit = (cx.settings.timers.t206 + cx.settings.timers.t207).as_secs().try_into().unwrap_or(u16::MAX);
        let before = [Field::Duration(limit), Field::Ssrc(grantee.ssrc), Field::Priority(grantee.priority)];
        self.message(cx, Kind::Granted, &before, &grantee.user, &self.queue.fields())
    }

    /// This is the only way out for speech, and it is shut unless we hold both the floor and the key (F4).
    pub fn send_speech(&mut self, cx: &mut Context, frame: Frame) {
        let is_open = self.state == State::HasPermission && cx.key_is_down(&self.scope);
        let Some(coding) = self.coding().filter(|_| is_open).cloned() else { return };
        let rtp = Arc::new(self.numbering.packet(cx.now.moment, cx.ssrc, &coding, frame));
        if rtp.marker {
            self.stay(cx, "7.2.3.5.2");
            if !self.timers.is_running(Timer::T207) && !self.timers.is_running(Timer::T206) {
                self.start_timer(cx, Timer::T206);
            }
        }
        for to in self.media.speech_endpoints() {
            cx.send(to, &self.scope, self.call_type, Body::Speech(rtp.clone()));
        }
    }
}
