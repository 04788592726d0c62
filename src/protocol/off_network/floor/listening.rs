//! States start-stop, silence and has no permission: clauses 7.2.3.2 to 7.2.3.4.

use super::{Floor, State, Timer};
use crate::{
    media::Ending,
    protocol::off_network::context::Context,
    vocabulary::Scope,
    wire::{
        UserId,
        floor::{Kind, Message},
    },
};

impl Floor {
    pub(super) fn hear_while_listening(&mut self, cx: &mut Context, message: &Message, user: &UserId, for_me: bool) {
        let now = cx.now.moment;
        let subject = message.subject_ssrc();
        let resting = self.state == State::StartStop;
        match (self.state, message.kind) {
            (State::HasNoPermission, Kind::Release) if self.sources.includes(message.ssrc) => {
                self.enter(cx, "7.2.3.4.3", State::Silence);
                self.sources.note_release(message.ssrc, now);
            }
            (State::HasNoPermission, Kind::Granted) if !for_me && self.sources.is_current_or_none_is(message.ssrc) => {
                self.expect(cx, "7.2.3.4.5", message);
            }
            // The last talker's Floor Release must have been lost.
            (State::HasNoPermission, Kind::Taken) => self.expect(cx, "F1", message),
            (State::HasNoPermission, Kind::Release | Kind::Granted) => cx.ignore("it does not come from the talker"),
            (State::HasNoPermission, _) => cx.ignore("it is for the talker or a requester"),
            (_, Kind::Granted) if !for_me => {
                self.sources.set_candidate(subject, now);
                self.enter(cx, if resting { "7.2.3.2.7" } else { "7.2.3.3.4" }, State::HasNoPermission);
            }
            (_, Kind::Taken) => {
                self.sources.set_current(subject, now);
                self.enter(cx, if resting { "7.2.3.2.6" } else { "7.2.3.3.6" }, State::HasNoPermission);
            }
            (_, Kind::Request) if matches!(self.scope, Scope::Private(_)) => {
                self.hand_over(cx, "7.2.3.3.5", &self.requester(cx, message, user));
            }
            _ => cx.ignore("nobody holds the floor, so nobody answers"),
        }
    }

    /// Notes that someone else is about to talk.
    pub(super) fn expect(&mut self, cx: &mut Context, clause: &'static str, message: &Message) {
        // A talker's first speech can overtake the message that announces it.
        if self.playing != Some(message.subject_ssrc()) {
            self.stop_playing(cx);
        } else if self.sources.has_paused(cx.now.moment) {
            self.end_burst(cx, Ending::Superseded);
        }
        self.sources.set_candidate(message.subject_ssrc(), cx.now.moment);
        self.start_timer(cx, Timer::T203);
        self.stay(cx, clause);
    }
}
