//! The server's floor messages.

use super::{Floor, OVERTAKING, State, Talker, Timer};
use crate::{
    media::Ending,
    protocol::{Output, on_network::context::Context},
    vocabulary::Cue,
    wire::floor::{Denial, Field, Kind, Message, NOT_QUEUED, Revocation},
};

/// A sequence number up to this far behind the latest is an old message's. Any other is a new count.
const STALE_NUMBERS: u16 = 16;

/// [`Field::Source`] of a floor participant.
const PARTICIPANT: u16 = 0;

impl Floor {
    pub fn on_message(&mut self, cx: &mut Context, message: &Message) {
        if message.wants_ack {
            self.send(cx, Kind::Ack, vec![Field::Source(PARTICIPANT), Field::MessageType(message.kind as u8)]);
        }
        match (message.kind, self.state) {
            (Kind::Idle | Kind::Taken, _) if self.is_stale(message) => cx.ignore("a later one has come already"),
            (Kind::Idle | Kind::Taken, State::HasPermission) if cx.now.moment.since(self.since) < OVERTAKING => {
                cx.ignore("our Floor Granted has overtaken it");
            }
            (Kind::Idle, _) => self.on_idle(cx),
            (Kind::Taken, _) => self.on_taken(cx, message),
            (Kind::Granted, _) => self.on_granted(cx, message),
            (Kind::Deny, State::PendingRequest | State::Queued) => self.on_deny(cx, message.reject_cause()),
            (Kind::Revoke, State::HasPermission) => self.on_revoke(cx, message.reject_cause()),
            (Kind::Revoke, State::HasNoPermission) if message.reject_cause() != Some(Revocation::NO_PERMISSION) => {
                self.let_go(cx, "6.2.4.5.4");
            }
            (Kind::QueuePositionInfo, State::PendingRequest | State::Queued) => {
                self.on_position(cx, message.queue_position())
            }
            _ => cx.ignore("the floor has no use for it in this state"),
        }
    }

    fn is_stale(&mut self, message: &Message) -> bool {
        let Some(number) = message.sequence_number() else { return false };
        let is_stale = self.last_number.is_some_and(|last| (1..=STALE_NUMBERS).contains(&last.wrapping_sub(number)));
        if !is_stale {
            self.last_number = Some(number);
        }
        is_stale
    }

    fn on_idle(&mut self, cx: &mut Context) {
        self.talker = None;
        self.timers.stop(&[Timer::T103]);
        self.stop_playing(cx);
        match self.state {
            State::HasPermission => {
                self.end_press(cx, Cue::NotSent, Some("cut off: the server is not getting your speech"));
                self.enter(cx, "6.2.4.5.7", State::HasNoPermission);
            }
            State::Queued if self.is_pressed(cx) => self.ask(cx, "6.2.4.9.8"),
            State::Queued => {
                self.cue(cx, Cue::TurnLost, None);
                self.enter(cx, "6.2.4.9.8", State::HasNoPermission);
            }
            State::PendingRelease => self.rest(cx, "6.2.4.6.4"),
            _ => self.publish(cx),
        }
    }

    fn on_taken(&mut self, cx: &mut Context, message: &Message) {
        let talker = Talker { user: message.granted_party().cloned(), ssrc: message.speech_ssrc() };
        if talker.user.as_ref() == Some(&cx.me) {
            return cx.ignore("it names us");
        }
        if let Some(user) = &talker.user {
            cx.roster.hear(user, self.media.remote.address, cx.now.moment);
            if let Some(ssrc) = talker.ssrc {
                cx.roster.name_source(ssrc, user);
            }
        }
        if self.playing.is_some() && talker.ssrc.is_some() && self.playing != talker.ssrc {
            self.stop_playing(cx);
        }
        // What comes from them now is a new burst, however soon after their last.
        if let Some((ssrc, ..)) =
            self.last_played.take_if(|(ssrc, user, _)| Some(*ssrc) == talker.ssrc || *user == talker.user)
        {
            cx.outputs.push(Output::SpeechEnds { scope: self.scope(), ssrc, ending: Ending::Superseded });
        }
        self.talker = Some(talker);
        self.start_timer(cx, Timer::T103);
        // It may have crossed a request that the server will yet queue, or let pre-empt.
        let may_yet_win = self.is_urgent || (self.media.local.queueing && self.media.remote.queueing);
        match self.state {
            State::HasPermission => {
                self.end_press(cx, Cue::Preempted, None);
                self.enter(cx, "6.2.4.5.8", State::HasNoPermission);
            }
            State::PendingRequest if !may_yet_win => {
                self.end_press(cx, Cue::Denied, None);
                self.enter(cx, "6.2.4.4.11", State::HasNoPermission);
            }
            State::PendingRelease => self.rest(cx, "6.2.4.6.5"),
            _ => self.publish(cx),
        }
    }

    fn on_granted(&mut self, cx: &mut Context, message: &Message) {
        if matches!(self.state, State::PendingRequest | State::Queued) {
            let ssrc = message.speech_ssrc().filter(|_| self.media.floor_ssrc().is_some());
            self.grant = (ssrc.unwrap_or(cx.ssrc), message.duration().filter(|limit| !limit.is_zero()));
        }
        match self.state {
            State::PendingRequest => self.begin_talking(cx, "6.2.4.4.2"),
            State::Queued if self.is_pressed(cx) => self.begin_talking(cx, "6.2.4.9.12"),
            State::Queued if !self.timers.is_running(Timer::T132) => {
                self.talker = None;
                self.stop_playing(cx);
                self.enter(cx, "6.2.4.9.4", State::Queued);
                self.start_timer(cx, Timer::T132);
                self.cue(cx, Cue::YourTurn, None);
            }
            // We have given up asking, and nobody else can talk until the server knows.
            State::HasNoPermission => self.let_go(cx, "6.2.4.5.3"),
            _ => cx.ignore("it changes nothing"),
        }
    }

    fn on_deny(&mut self, cx: &mut Context, cause: Option<u16>) {
        let (cue, reason) = match cause {
            Some(Denial::QUEUE_FULL) => (Cue::QueueFull, None),
            Some(Denial::ANOTHER_TALKS) => (Cue::Denied, None),
            Some(Denial::ALONE) => (Cue::Denied, Some("denied: NOBODY else is in the call")),
            Some(Denial::RECEIVE_ONLY) => (Cue::Denied, Some("denied: the server lets you only listen")),
            _ => (Cue::Denied, Some("denied by the server")),
        };
        self.end_press(cx, cue, reason);
        self.enter(cx, if self.state == State::Queued { "6.2.4.9.5" } else { "6.2.4.4.4" }, State::HasNoPermission);
    }

    pub(super) fn on_revoke(&mut self, cx: &mut Context, cause: Option<u16>) {
        match cause {
            Some(Revocation::TOO_LONG) => self.end_press(cx, Cue::Limit, None),
            Some(Revocation::PREEMPTED) => self.end_press(cx, Cue::Preempted, None),
            _ => self.end_press(cx, Cue::Preempted, Some("cut off: the server has taken the floor back")),
        }
        self.let_go(cx, "6.2.4.5.4");
    }

    fn on_position(&mut self, cx: &mut Context, position: Option<u8>) {
        if self.timers.is_running(Timer::T132) {
            return cx.ignore("our turn has come already");
        }
        if position == Some(NOT_QUEUED) {
            self.end_press(cx, Cue::TurnLost, None);
            return self.enter(cx, "6.2.4.9.7", State::HasNoPermission);
        }
        if let Some(key) = cx.key.as_mut().filter(|key| key.group == self.group) {
            key.queued = true;
        }
        self.enter(cx, if self.state == State::Queued { "6.2.4.9.7" } else { "6.2.4.4.9" }, State::Queued);
        self.position = position.filter(|&position| position < NOT_QUEUED);
        self.cue(cx, Cue::Queued, None);
    }
}
