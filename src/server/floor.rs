//! The floor control server of one call: TS 24.380 clause 6.3.

use std::{collections::BTreeMap, time::Duration};

use super::legs::LegId;
use crate::{
    config::lab::{Lab, Timers as Spans},
    protocol::{Moment, Timers},
    vocabulary::Priority,
    wire::{
        Ssrc, UserId,
        floor::{Denial, Field, Kind, Message, NOT_QUEUED, Revocation},
    },
};

/// [`Field::Source`] of the controlling function.
const CONTROLLING: u16 = 2;

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr)]
enum Timer {
    T1,
    T2,
    T3,
    T4,
    T7,
    T8,
    T20,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum State {
    Idle,
    Taken(Claim),
    PendingRevoke(Claim, u16),
}

/// A request, granted or waiting.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Claim {
    leg: LegId,
    priority: u8,
}

pub(super) struct Participant {
    pub user: UserId,
    /// What their speech bears, once that is known.
    pub ssrc: Option<Ssrc>,
    /// Whether their SDP named it. Then their floor messages bear ours instead.
    pub has_named_ssrc: bool,
    pub queueing: bool,
    pub most_priority: u8,
    pub may_talk: bool,
    /// The type of their own raise. A higher one pre-empts.
    pub rank: Priority,
    pub last_rebuked: Option<Moment>,
}

/// A message for one participant.
pub(super) struct Notice {
    pub to: LegId,
    pub kind: Kind,
    pub fields: Vec<Field>,
}

pub(super) struct Floor {
    spans: Spans,
    longest_queue: usize,
    state: State,
    participants: BTreeMap<LegId, Participant>,
    /// The next to be served first.
    queue: Vec<Claim>,
    /// `Some` while invitations are being answered, with the requests that have come meanwhile.
    /// Granting one at once would lose the first words.
    deferred: Option<Vec<Claim>>,
    call_type: Priority,
    timers: Timers<Timer>,
    /// C7 or C20.
    count: u8,
    number: u16,
    is_inactive: bool,
    notices: Vec<Notice>,
}

impl Floor {
    pub fn new(lab: &Lab, now: Moment) -> Self {
        let mut timers = Timers::new();
        timers.start(Timer::T4, now + lab.timers.t4);
        Self {
            spans: lab.timers.clone(),
            longest_queue: lab.limits.queue.into(),
            state: State::Idle,
            participants: BTreeMap::new(),
            queue: Vec::new(),
            deferred: Some(Vec::new()),
            call_type: Priority::Basic,
            timers,
            count: 0,
            number: 0,
            is_inactive: false,
            notices: Vec::new(),
        }
    }

    fn holder(&self) -> Option<LegId> {
        match self.state {
            State::Idle => None,
            State::Taken(claim) | State::PendingRevoke(claim, _) => Some(claim.leg),
        }
    }

    pub fn talker(&self) -> Option<&UserId> {
        self.participants.get(&self.holder()?).map(|holder| &holder.user)
    }

    pub fn waiting(&self) -> Vec<UserId> {
        self.queue.iter().filter_map(|claim| self.participants.get(&claim.leg)).map(|it| it.user.clone()).collect()
    }

    pub fn legs(&self) -> impl Iterator<Item = LegId> {
        self.participants.keys().copied()
    }

    /// Whether T4 has expired.
    pub fn is_inactive(&self) -> bool {
        self.is_inactive
    }

    pub fn is_gathering(&self) -> bool {
        self.deferred.is_some()
    }

    pub fn take_notices(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.notices)
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.timers.deadline()
    }

    // Call control.

    pub fn join(&mut self, now: Moment, leg: LegId, participant: Participant, asks_at_once: bool) {
        let priority = participant.most_priority;
        self.participants.insert(leg, participant);
        if asks_at_once { self.on_request(now, Claim { leg, priority }) } else { self.remind(leg) }
    }

    pub fn leave(&mut self, now: Moment, leg: LegId) {
        self.withdraw(leg);
        self.participants.remove(&leg);
        if self.holder() == Some(leg) {
            self.free(now);
        }
    }

    /// The call is ending, so nobody is to be granted the floor or told of it as the others go.
    pub fn close(&mut self) {
        self.participants.clear();
        self.queue.clear();
        self.state = State::Idle;
    }

    /// Tells one participant how the floor stands.
    pub fn remind(&mut self, leg: LegId) {
        match self.holder() {
            Some(holder) if holder == leg => {}
            _ => self.announce(&[leg]),
        }
    }

    /// The invitations have been answered, or have taken too long.
    pub fn open(&mut self, now: Moment) {
        for claim in self.deferred.take().unwrap_or_default() {
            self.on_request(now, claim);
        }
    }

    /// A change of type shows that the call is in use.
    pub fn follow_raises(&mut self, now: Moment, call_type: Priority, rank_of: impl Fn(&UserId) -> Priority) {
        self.call_type = call_type;
        for participant in self.participants.values_mut() {
            participant.rank = rank_of(&participant.user);
        }
        if self.state == State::Idle {
            self.is_inactive = false;
            self.start(now, Timer::T4);
        }
    }

    // Sending.

    fn send(&mut self, to: LegId, kind: Kind, mut fields: Vec<Field>) {
        fields.push(Field::Indicator(self.call_type.indicator()));
        self.notices.push(Notice { to, kind, fields });
    }

    /// Floor Idle or Floor Taken.
    fn announce(&mut self, to: &[LegId]) {
        self.number = self.number.wrapping_add(1);
        let number = Field::SequenceNumber(self.number);
        let holder =
            self.holder().and_then(|holder| self.participants.get(&holder)).map(|it| (it.user.clone(), it.ssrc));
        for &leg in to {
            let Some((user, ssrc)) = &holder else {
                self.send(leg, Kind::Idle, vec![number.clone()]);
                continue;
            };
            let may_ask = self.participants.get(&leg).is_some_and(|listener| listener.may_talk);
            let fields =
                [Field::GrantedParty(user.clone()), Field::PermissionToRequest(may_ask.into()), number.clone()];
            self.send(leg, Kind::Taken, fields.into_iter().chain(ssrc.map(Field::Ssrc)).collect());
        }
    }

    fn announce_to_listeners(&mut self) {
        let listeners: Vec<_> = self.legs().filter(|&leg| Some(leg) != self.holder()).collect();
        self.announce(&listeners);
    }

    fn send_granted(&mut self, Claim { leg, priority }: Claim) {
        let seconds = self.spans.t2.as_secs_f32().ceil() as u16;
        let ssrc = self.participants.get(&leg).and_then(|holder| holder.ssrc).map(Field::Ssrc);
        self.send(
            leg,
            Kind::Granted,
            [Field::Duration(seconds), Field::Priority(priority)].into_iter().chain(ssrc).collect(),
        );
    }

    fn send_cause(&mut self, to: LegId, kind: Kind, cause: u16) {
        self.send(to, kind, vec![Field::RejectCause(cause, String::new())]);
    }

    fn place_of(&self, leg: LegId) -> Option<usize> {
        self.queue.iter().position(|claim| claim.leg == leg)
    }

    fn send_position(&mut self, leg: LegId) {
        let info = match self.place_of(leg) {
            Some(place) => {
                Field::QueueInfo((place + 1).min(usize::from(NOT_QUEUED) - 1) as u8, self.queue[place].priority)
            }
            None => Field::QueueInfo(NOT_QUEUED, 0),
        };
        self.send(leg, Kind::QueuePositionInfo, vec![info]);
    }

    /// To those from this place on who know that they are queued.
    fn send_positions_from(&mut self, first: usize) {
        for place in first..self.queue.len() {
            let leg = self.queue[place].leg;
            if self.participants.get(&leg).is_some_and(|waiting| waiting.queueing) {
                self.send_position(leg);
            }
        }
    }

    fn start(&mut self, now: Moment, timer: Timer) {
        let span: Duration = match timer {
            Timer::T1 => self.spans.t1,
            Timer::T2 => self.spans.t2,
            Timer::T3 => self.spans.t3,
            Timer::T4 => self.spans.t4,
            Timer::T7 => self.spans.t7,
            Timer::T8 => self.spans.t8,
            Timer::T20 => self.spans.t20,
        };
        self.timers.start(timer, now + span);
    }

    // Changing hands.

    fn grant(&mut self, now: Moment, claim: Claim) {
        self.state = State::Taken(claim);
        self.count = 1;
        self.is_inactive = false;
        self.timers.keep_only(&[]);
        self.start(now, Timer::T1);
        // Listeners first, so that it reaches them before the speech that the grant lets go.
        self.announce_to_listeners();
        self.send_granted(claim);
    }

    fn revoke(&mut self, now: Moment, cause: u16) {
        let State::Taken(claim) = self.state else { return };
        self.state = State::PendingRevoke(claim, cause);
        self.timers.keep_only(&[Timer::T1]);
        self.start(now, Timer::T3);
        self.start(now, Timer::T8);
        self.send_cause(claim.leg, Kind::Revoke, cause);
    }

    fn free(&mut self, now: Moment) {
        if !self.queue.is_empty() {
            let next = self.queue.remove(0);
            self.grant(now, next);
            self.start(now, Timer::T20);
            return self.send_positions_from(0);
        }
        self.state = State::Idle;
        self.count = 1;
        self.timers.keep_only(&[]);
        self.start(now, Timer::T7);
        self.start(now, Timer::T4);
        self.announce_to_listeners();
    }

    fn withdraw(&mut self, leg: LegId) {
        if let Some(deferred) = &mut self.deferred {
            deferred.retain(|claim| claim.leg != leg);
        }
        if let Some(place) = self.place_of(leg) {
            self.queue.remove(place);
            self.send_positions_from(place);
        }
    }

    // Participants.

    pub fn on_message(&mut self, now: Moment, leg: LegId, message: &Message) {
        let Some(participant) = self.participants.get_mut(&leg) else { return };
        if !participant.has_named_ssrc {
            participant.ssrc = Some(message.ssrc);
        }
        let priority = message.priority().min(participant.most_priority);
        if message.wants_ack {
            let fields = vec![Field::Source(CONTROLLING), Field::MessageType(message.kind as u8)];
            self.notices.push(Notice { to: leg, kind: Kind::Ack, fields });
        }
        match message.kind {
            Kind::Request => self.on_request(now, Claim { leg, priority }),
            Kind::Release if self.holder() == Some(leg) => self.free(now),
            Kind::Release => {
                self.withdraw(leg);
                self.remind(leg);
            }
            Kind::QueuePositionRequest => self.send_position(leg),
            _ => {}
        }
    }

    fn rank_of(&self, leg: LegId) -> Priority {
        self.participants.get(&leg).map_or(Priority::Basic, |participant| participant.rank)
    }

    fn on_request(&mut self, now: Moment, claim: Claim) {
        let Some(participant) = self.participants.get(&claim.leg) else { return };
        match (self.state, &mut self.deferred) {
            _ if !participant.may_talk => self.send_cause(claim.leg, Kind::Deny, Denial::RECEIVE_ONLY),
            (_, Some(deferred)) if deferred.iter().any(|earlier| earlier.leg == claim.leg) => {}
            (_, Some(deferred)) => deferred.push(claim),
            (State::Idle, _) if self.participants.len() < 2 => self.send_cause(claim.leg, Kind::Deny, Denial::ALONE),
            (State::Idle, _) => self.grant(now, claim),
            (State::Taken(held), _) if held.leg == claim.leg => self.send_granted(held),
            (State::PendingRevoke(held, cause), _) if held.leg == claim.leg => {
                self.send_cause(held.leg, Kind::Revoke, cause)
            }
            (State::Taken(held) | State::PendingRevoke(held, _), _) => self.on_rival_request(now, claim, held.leg),
        }
    }

    fn on_rival_request(&mut self, now: Moment, claim: Claim, holder: LegId) {
        let rank = self.rank_of(claim.leg);
        let preempts = rank > self.rank_of(holder);
        let queueing = self.participants.get(&claim.leg).is_some_and(|participant| participant.queueing);
        let earlier_place = self.place_of(claim.leg);
        let is_full = earlier_place.is_none() && self.queue.len() >= self.longest_queue && rank == Priority::Basic;
        if !preempts && (!queueing || is_full) {
            self.withdraw(claim.leg);
            return self.send_cause(
                claim.leg,
                Kind::Deny,
                if queueing { Denial::QUEUE_FULL } else { Denial::ANOTHER_TALKS },
            );
        }
        // A repeated request keeps its place, unless a raise has earned it a better one.
        let is_outranked = |other: &Claim| (self.rank_of(other.leg), other.priority) < (rank, claim.priority);
        let place = self
            .queue
            .iter()
            .position(|other| other.leg == claim.leg || is_outranked(other))
            .unwrap_or(self.queue.len());
        self.queue.retain(|other| other.leg != claim.leg);
        self.queue.insert(place, claim);
        if preempts && matches!(self.state, State::Taken(_)) {
            // Told that it is queued, a client would throw away the words that it is keeping.
            self.revoke(now, Revocation::PREEMPTED);
        } else if queueing {
            self.send_position(claim.leg);
        }
        if earlier_place != Some(place) {
            self.send_positions_from(place + 1);
        }
    }

    /// Returns whether it is to be relayed.
    pub fn on_speech(&mut self, now: Moment, leg: LegId, ssrc: Ssrc) -> bool {
        let is_holder = self.holder() == Some(leg);
        let Some(participant) = self.participants.get_mut(&leg) else { return false };
        if is_holder {
            participant.ssrc.get_or_insert(ssrc);
            self.start(now, Timer::T1);
            self.timers.stop(&[Timer::T20]);
            if matches!(self.state, State::Taken(_)) {
                self.timers.start_unless_running(Timer::T2, now + self.spans.t2);
            }
        } else if participant.last_rebuked.is_none_or(|last| now.since(last) >= self.spans.t8) {
            participant.last_rebuked = Some(now);
            self.send_cause(leg, Kind::Revoke, Revocation::NO_PERMISSION);
        }
        is_holder
    }

    pub fn advance(&mut self, now: Moment) {
        while let Some(timer) = self.timers.take_expired(now) {
            match (timer, self.state) {
                (Timer::T1 | Timer::T3, _) => self.free(now),
                (Timer::T2, _) => self.revoke(now, Revocation::TOO_LONG),
                (Timer::T4, _) => self.is_inactive = true,
                (Timer::T7, _) if self.count < self.spans.c7 => {
                    self.count += 1;
                    self.start(now, Timer::T7);
                    self.announce_to_listeners();
                }
                (Timer::T8, State::PendingRevoke(claim, cause)) => {
                    self.start(now, Timer::T8);
                    self.send_cause(claim.leg, Kind::Revoke, cause);
                }
                (Timer::T20, State::Taken(claim)) if self.count < self.spans.c20 => {
                    self.count += 1;
                    self.start(now, Timer::T20);
                    self.send_granted(claim);
                }
                _ => {}
            }
        }
    }
}
