//! The speech that the server relays: whose it is, and what reaches the speaker.

use std::sync::Arc;

use super::{Floor, OVERTAKING, State, Talker, Timer};
use crate::{
    media::Ending,
    protocol::{Output, on_network::context::Context},
    wire::{Ssrc, UserId, rtp::Rtp},
};

impl Floor {
    pub fn on_speech(&mut self, cx: &mut Context, rtp: &Arc<Rtp>) {
        let payload = self.media.formats.payload_of(rtp).clone();
        if let Some(Ok(contents)) = payload.inspect(rtp) {
            self.mode_request = contents.request.unwrap_or(self.mode_request);
        }
        let now = cx.now.moment;
        let straggler =
            self.last_played.as_ref().filter(|(ssrc, _, ended)| *ssrc == rtp.ssrc && now.since(*ended) < OVERTAKING);
        let talker = match straggler.filter(|_| !rtp.marker) {
            Some((_, user, _)) => user.clone(),
            None if self.playing == Some(rtp.ssrc) && !payload.is_speech() => {
                self.talker.as_ref().and_then(|it| it.user.clone())
            }
            None if self.state == State::HasPermission || !payload.is_speech() => return,
            None => self.hear_talker(cx, rtp.ssrc),
        };
        cx.outputs.push(Output::Play { scope: self.scope(), talker, payload, rtp: rtp.clone() });
    }

    /// The server relays only the talker, so speech shows that there is one even if Floor Taken is lost.
    fn hear_talker(&mut self, cx: &mut Context, ssrc: Ssrc) -> Option<UserId> {
        if self.playing != Some(ssrc) {
            let is_unannounced = self.playing.is_some() || self.talker.is_none();
            self.stop_playing(cx);
            self.playing = Some(ssrc);
            self.last_played.take_if(|(last, ..)| *last == ssrc);
            if is_unannounced {
                self.talker = Some(Talker { user: cx.roster.user_of(ssrc).cloned(), ssrc: Some(ssrc) });
            }
            match self.state {
                State::PendingRelease => self.rest(cx, "6.2.4.6.3"),
                _ => self.publish(cx),
            }
        }
        self.start_timer(cx, Timer::T103);
        self.talker.as_ref().and_then(|talker| talker.user.clone())
    }

    pub(super) fn stop_playing(&mut self, cx: &mut Context) {
        if let Some(ssrc) = self.playing.take() {
            self.last_played = Some((ssrc, self.published.1.clone(), cx.now.moment));
            cx.outputs.push(Output::SpeechEnds { scope: self.scope(), ssrc, ending: Ending::MayStraggle });
        }
    }
}
