//! States has permission and pending granted, where we arbitrate: clauses 7.2.3.5 and 7.2.3.7.

use std::{sync::Arc, time::Duration};

use super::{Floor, State, Timer, asking::NOT_QUEUED, sources::GRACE};
use crate::{
    config::Departure,
    protocol::{off_network::context::Context, time::Moment},
    vocabulary::{Cue, EventKind, Priority},
    wire::{
        UserId,
        floor::{Indicator, Kind, Message, QueueEntry},
        rtp::Rtp,
    },
};

/// Floor Deny causes (clause 8.2.6.2).
const FLOOR_BUSY: u16 = 1;
pub(super) const QUEUE_FULL: u16 = 7;

/// We give way after this many packets from a rival with a larger SSRC, and to any rival who
/// talks over us for this long, since that one must be deaf to us or lack the rule (F3).
const RIVAL_PACKETS: u8 = 3;
const RIVAL_OVERLAP: Duration = Duration::from_secs(1);

/// Others' speech heard while we talk.
#[derive(Debug, Default)]
pub(super) struct Rivals {
    first: Moment,
    last: Option<Moment>,
    outranking_packets: u8,
}

impl Floor {
    /// The least of what is asked for, what the user may have, and what the service allows
    /// (clause 7.2.1.2).
    fn effective_priority(cx: &Context, user: &UserId, asked: u8) -> u8 {
        let allowed = cx.settings.user_priorities.get(user).unwrap_or(&cx.settings.floor.default_user_priority);
        asked.min(*allowed).min(cx.settings.floor.levels.try_into().unwrap_or(u8::MAX))
    }

    fn own_priority(cx: &Context) -> u8 {
        Self::effective_priority(cx, &cx.me, cx.settings.floor.priority)
    }

    pub(super) fn requester(&self, cx: &Context, request: &Message, user: &UserId) -> QueueEntry {
        QueueEntry {
            ssrc: request.ssrc,
            user: user.clone(),
            priority: Self::effective_priority(cx, user, request.priority()),
        }
    }

    pub(super) fn grant_ourselves(&mut self, cx: &mut Context) {
        let me = QueueEntry { ssrc: cx.ssrc, user: cx.me.clone(), priority: Self::own_priority(cx) };
        self.send(cx, self.granted(cx, &me));
        self.hold(cx, "7.2.3.2.2");
        if !cx.key_is_down(&self.scope) && cx.depart(Departure::NoSilentHolder) {
            self.give_up_floor(cx, "F9", "F9");
        }
    }

    /// `grant` brings the rest of the queue with it (F12).
    pub(super) fn take_floor(&mut self, cx: &mut Context, clause: &'static str, grant: Option<&Message>) {
        for entry in grant.into_iter().flat_map(Message::queue).filter(|entry| entry.user != cx.me) {
            self.queue.insert(entry, NOT_QUEUED - 1);
        }
        self.hold(cx, clause);
        if !cx.key_is_down(&self.scope) {
            self.give_up_floor(cx, "F4", "F4");
        }
    }

    fn hold(&mut self, cx: &mut Context, clause: &'static str) {
        self.sources.set_current(cx.ssrc, cx.now.moment);
        self.burst_type = self.call_type;
        self.rivals = Rivals::default();
        self.numbering.begin_burst();
        self.enter(cx, clause, State::HasPermission);
        if cx.departs(Departure::NoSilentHolder) {
            self.start_timer(cx, Timer::T206);
        }
        self.permit(cx);
    }

    pub(super) fn permit(&self, cx: &mut Context) {
        if let Some(key) = cx.key.clone().filter(|key| key.scope == self.scope) {
            let ms = cx.now.moment.since(key.since).as_micros() as f64 / 1000.0;
            self.cue(cx, Cue::Permit);
            cx.emit(EventKind::Access { scope: key.scope, ms, call_setup: key.call_setup, queued: key.queued });
        }
    }

    pub(super) fn warn_of_limit(&mut self, cx: &mut Context) {
        self.stay(cx, "7.2.3.5.9");
        self.start_timer(cx, Timer::T207);
        self.cue(cx, Cue::LimitWarning);
    }

    /// Passes the floor to the head of the queue, or releases it if nobody waits.
    pub(super) fn give_up_floor(&mut self, cx: &mut Context, alone: &'static str, with_queue: &'static str) {
        match self.queue.pop() {
            Some(next) => self.hand_over(cx, with_queue, &next),
            None => {
                self.send_release(cx);
                self.enter(cx, alone, State::Silence);
            }
        }
    }

    pub(super) fn hand_over(&mut self, cx: &mut Context, clause: &'static str, grantee: &QueueEntry) {
        self.queue.remove(&grantee.user);
        cx.roster.name_source(grantee.ssrc, &grantee.user);
        self.sources.set_current(grantee.ssrc, cx.now.moment);
        self.enter(cx, clause, State::PendingGranted);
        self.grant = Some(self.granted(cx, grantee));
        self.count = 0;
        self.send_grant(cx);
    }

    fn send_grant(&mut self, cx: &mut Context) {
        if let Some(grant) = &self.grant {
            self.send(cx, grant.clone());
        }
        self.count = self.count.saturating_add(1);
        self.start_timer(cx, Timer::T205);
    }

    pub(super) fn repeat_grant(&mut self, cx: &mut Context) {
        if self.count < cx.settings.timers.c205 {
            self.stay(cx, "7.2.3.7.3");
            self.send_grant(cx);
        } else if self.queue.is_empty() {
            self.enter(cx, "7.2.3.7.5", State::Silence);
        } else {
            self.stay(cx, "7.2.3.7.4");
            self.count = 1;
            self.start_timer(cx, Timer::T233);
        }
    }

    pub(super) fn hear_while_holding(&mut self, cx: &mut Context, message: &Message, user: &UserId) {
        let talking = self.state == State::HasPermission;
        match message.kind {
            Kind::Release if self.queue.remove(user) => self.stay(cx, if talking { "7.2.3.5.3" } else { "7.2.3.7.9" }),
            Kind::Request if talking => self.judge(cx, message, user),
            Kind::Request => {
                self.stay(cx, "7.2.3.7.10");
                if self.sources.current() == Some(message.ssrc) {
                    self.send_grant(cx);
                } else {
                    self.send_deny(cx, user, FLOOR_BUSY);
                }
            }
            Kind::QueuePositionRequest if talking => {
                self.stay(cx, "7.2.3.5.8");
                let queued = self.queue.entries().iter().find(|entry| entry.user == *user).cloned();
                let entry = queued.unwrap_or_else(|| self.requester(cx, message, user));
                self.send_position(cx, &entry, self.queue.position(user).unwrap_or(NOT_QUEUED));
            }
            _ => {}
        }
    }

    fn judge(&mut self, cx: &mut Context, request: &Message, user: &UserId) {
        let requester = self.requester(cx, request, user);
        let outranks = |cx: &Context, ours| Self::outranks(cx, request, requester.priority, ours);
        if outranks(cx, self.call_type)
            || (outranks(cx, self.burst_type) && cx.depart(Departure::RankBurstsByTheirStart))
        {
            self.end_press(cx, Cue::Preempted);
            return self.hand_over(cx, "7.2.3.5.7", &requester);
        }
        self.stay(cx, "7.2.3.5.4");
        if !(self.queueing(cx) && request.indicates(Indicator::QUEUEING)) {
            return self.send_deny(cx, user, FLOOR_BUSY);
        }
        match self.queue.insert(requester.clone(), cx.settings.floor.queue_size) {
            Some(position) => self.send_position(cx, &requester, position),
            None => self.send_deny(cx, user, QUEUE_FULL),
        }
    }

    /// Whether a request pre-empts a burst of ours that ranks as `ours`.
    fn outranks(cx: &Context, request: &Message, priority: u8, ours: Priority) -> bool {
        let theirs = if request.indicates(Indicator::EMERGENCY) {
            Priority::Emergency
        } else if request.indicates(Indicator::IMMINENT_PERIL) {
            Priority::ImminentPeril
        } else {
            Priority::Basic
        };
        let priorities_count = ours != Priority::Emergency || cx.settings.floor.preempt_in_emergency;
        theirs > ours || (theirs == ours && priorities_count && priority > Self::own_priority(cx))
    }

    pub(super) fn hear_rival(&mut self, cx: &mut Context, rtp: &Arc<Rtp>) {
        let now = cx.now.moment;
        if !cx.departs(Departure::YieldToRivals) || now.since(self.since) < GRACE {
            return;
        }
        if self.rivals.last.is_none_or(|last| now.since(last) > GRACE * 2) {
            self.rivals = Rivals { first: now, ..Rivals::default() };
        }
        self.rivals.last = Some(now);
        self.rivals.outranking_packets += u8::from(rtp.ssrc > cx.ssrc);
        if self.rivals.outranking_packets < RIVAL_PACKETS && now.since(self.rivals.first) < RIVAL_OVERLAP {
            return;
        }
        cx.depart(Departure::YieldToRivals);
        for entry in self.queue.entries() {
            self.send_deny(cx, &entry.user, FLOOR_BUSY);
        }
        self.send_release(cx);
        self.sources.set_current(rtp.ssrc, now);
        self.enter(cx, "F3", State::HasNoPermission);
        self.play(cx, rtp);
        // Speech carries no priority, so a talker who might pre-empt has to ask.
        if cx.key_is_down(&self.scope) && (self.call_type > Priority::Basic || Self::own_priority(cx) > 0) {
            self.cue(cx, Cue::Collision);
            self.ask(cx, "7.2.3.4.2");
        } else {
            self.end_press(cx, Cue::Collision);
        }
    }
}
