//! The speech that we receive: who counts as talking, and what reaches the speaker.

use std::{borrow::Cow, net::IpAddr, sync::Arc};

use super::{Floor, State, Timer};
use crate::{
    media::{Ending, Payload},
    protocol::{Output, off_network::context::Context},
    vocabulary::Scope,
    wire::{Ssrc, floor::Message, rtp::Rtp},
};

/// A radio whose floor control and speech go under different SSRCs.
#[derive(Debug, Clone, Copy)]
pub(super) struct Alias {
    on_the_floor: Ssrc,
    in_speech: Ssrc,
}

impl Floor {
    pub fn payload_of(&self, rtp: &Rtp) -> &Payload {
        self.formats.payload_of(rtp)
    }

    pub fn on_speech(&mut self, cx: &mut Context, from: IpAddr, rtp: &Arc<Rtp>) {
        if !self.payload_of(rtp).is_speech() {
            // It takes a number from the talker's run, which must not pass for lost speech.
            if self.playing == Some(rtp.ssrc) {
                self.output(cx, rtp);
            }
            return;
        }
        self.note_mode_request(rtp);
        let now = cx.now.moment;
        if !self.sources.includes(rtp.ssrc) {
            if !self.sources.is_straggler(rtp.ssrc, now) && !self.payload_of(rtp).can_begin_a_burst(rtp) {
                return;
            }
            if cx.roster.user_of(rtp.ssrc).is_none() && self.strangers.is_noise(rtp.ssrc, now) {
                return;
            }
            self.notice_alias(cx, from, rtp.ssrc);
        }
        if self.state == State::HasPermission {
            return self.hear_rival(cx, rtp);
        }
        if self.sources.is_straggler(rtp.ssrc, now) {
            return self.output(cx, rtp);
        }
        let may_talk = self.state != State::PendingGranted || self.sources.current() == Some(rtp.ssrc);
        if may_talk && self.sources.admit_speech(rtp.ssrc, now) {
            self.hear_talker(cx, rtp);
        }
    }

    fn hear_talker(&mut self, cx: &mut Context, rtp: &Arc<Rtp>) {
        let is_new = self.playing != Some(rtp.ssrc);
        self.start_timer(cx, Timer::T203);
        match self.state {
            State::StartStop => self.enter(cx, "7.2.3.2.8", State::HasNoPermission),
            State::Silence => self.enter(cx, "7.2.3.3.3", State::HasNoPermission),
            State::PendingGranted => self.enter(cx, "7.2.3.7.2", State::HasNoPermission),
            State::PendingRequest | State::Queued => self.hear_talker_while_waiting(cx, rtp.ssrc, is_new),
            _ if is_new => self.stay(cx, "7.2.3.4.6"),
            _ => {}
        }
        if self.talker.is_none() {
            self.publish(cx);
        }
        self.play(cx, rtp);
    }

    /// Requests to a multicast group are to be ignored (RFC 4867 clause 4.3.1).
    fn note_mode_request(&mut self, rtp: &Rtp) {
        if matches!(self.scope, Scope::Private(_))
            && let Some(Ok(contents)) = self.payload_of(rtp).inspect(rtp)
        {
            self.mode_request = contents.request.unwrap_or(self.mode_request);
        }
    }

    /// Speech is taken for that of the user who has the floor, if none has come under the SSRC that
    /// they took it with, and nothing says that it is another's.
    fn notice_alias(&mut self, cx: &mut Context, from: IpAddr, ssrc: Ssrc) {
        // It was another's after all.
        if let Some(alias) = self.alias.take_if(|alias| alias.on_the_floor == ssrc) {
            return self.sources.rename(alias.in_speech, ssrc);
        }
        let Some(expected) = self.sources.speaker().filter(|&it| self.playing != Some(it)) else { return };
        let Some(user) = cx.roster.user_of(expected).cloned() else { return };
        let is_from_there = cx.roster.member(&user).is_none_or(|member| member.address == from);
        let is_nobody_elses = cx.roster.user_of(ssrc).is_none_or(|named| *named == user);
        if is_from_there && is_nobody_elses {
            cx.roster.name_source(ssrc, &user);
            self.sources.rename(expected, ssrc);
            self.alias = Some(Alias { on_the_floor: expected, in_speech: ssrc });
        }
    }

    /// The message as if its sender had used the SSRC of its speech.
    pub(super) fn without_alias<'a>(&self, message: &'a Message) -> Cow<'a, Message> {
        match self.alias {
            Some(alias) if alias.on_the_floor == message.ssrc && self.sources.includes(alias.in_speech) => {
                Cow::Owned(Message { ssrc: alias.in_speech, ..message.clone() })
            }
            _ => Cow::Borrowed(message),
        }
    }

    pub(super) fn play(&mut self, cx: &mut Context, rtp: &Arc<Rtp>) {
        if self.playing != Some(rtp.ssrc) {
            self.stop_playing(cx);
            self.playing = Some(rtp.ssrc);
        }
        self.output(cx, rtp);
    }

    fn output(&self, cx: &mut Context, rtp: &Arc<Rtp>) {
        let payload = self.payload_of(rtp).clone();
        let talker = cx.roster.user_of(rtp.ssrc).cloned();
        cx.outputs.push(Output::Play { scope: self.scope.clone(), talker, payload, rtp: rtp.clone() });
    }

    pub(super) fn stop_playing(&mut self, cx: &mut Context) {
        self.end_burst(cx, Ending::MayStraggle);
    }

    pub(super) fn end_burst(&mut self, cx: &mut Context, ending: Ending) {
        if let Some(ssrc) = self.playing.take() {
            cx.outputs.push(Output::SpeechEnds { scope: self.scope.clone(), ssrc, ending });
        }
    }
}
