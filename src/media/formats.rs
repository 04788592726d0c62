//! What a call's payload types stand for.

use super::{Coding, codec::Contents};
use crate::wire::{
    Oddity,
    rtp::Rtp,
    sdp::{self, Cast, Description, Format, SdpError},
};

/// What one packet on a speech port holds.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Payload {
    Speech(Coding),
    /// Speech that we cannot play.
    Foreign {
        clock_rate: u32,
    },
    /// A key press, comfort noise or a keep-alive.
    NotSpeech,
    /// Of a type that the SDP does not list.
    Unlisted,
}

impl Payload {
    pub fn is_speech(&self) -> bool {
        matches!(self, Self::Speech(_) | Self::Foreign { .. })
    }

    /// Whether it shows that its sender is talking. A codec's own comfort noise only keeps a talker going.
    pub fn can_begin_a_burst(&self, rtp: &Rtp) -> bool {
        self.is_speech() && !self.inspect(rtp).is_some_and(|contents| contents.is_ok_and(|it| it.is_silence))
    }

    /// `None` unless it is speech.
    pub fn clock_rate(&self) -> Option<u32> {
        match self {
            Self::Speech(coding) => Some(coding.codec().clock_rate()),
            Self::Foreign { clock_rate } => Some(*clock_rate),
            Self::NotSpeech | Self::Unlisted => None,
        }
    }

    /// `None` unless we have its codec.
    pub fn inspect(&self, rtp: &Rtp) -> Option<Result<Contents, Oddity>> {
        let Self::Speech(coding) = self else { return None };
        Some(coding.codec().inspect(&rtp.payload))
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Formats {
    /// By payload type, in the SDP's order of preference.
    payloads: Vec<(u8, Payload)>,
    is_sealed: bool,
}

impl Formats {
    pub fn of(formats: &[Format]) -> Self {
        Self { payloads: payloads(formats, Coding::of), is_sealed: false }
    }

    /// Speech that the SDP says is protected cannot be played without a key.
    pub fn in_call(media: &Description, has_key: bool) -> Self {
        if media.is_secure && !has_key {
            return Self { payloads: payloads(&media.formats, |_| None), is_sealed: true };
        }
        Self::of(&media.formats)
    }

    pub fn is_sealed(&self) -> bool {
        self.is_sealed
    }

    pub fn payload_of(&self, rtp: &Rtp) -> &Payload {
        match self.payloads.iter().find(|(payload_type, _)| *payload_type == rtp.payload_type) {
            _ if rtp.payload.is_empty() => &Payload::NotSpeech,
            Some((_, payload)) => payload,
            None => &Payload::Unlisted,
        }
    }

    /// The one to send in. In a group every member may choose, so ours must suit any radio there.
    pub fn best(&self, cast: Cast) -> Option<&Coding> {
        let mut codings = self.payloads.iter().filter_map(|(_, payload)| match payload {
            Payload::Speech(coding) => Some(coding),
            _ => None,
        });
        let universal = codings.clone().find(|coding| coding.is_universal());
        universal.filter(|_| cast == Cast::Group).or(codings.next())
    }
}

fn payloads(formats: &[Format], coding_of: fn(&Format) -> Option<Coding>) -> Vec<(u8, Payload)> {
    let payload = |format: &Format| match coding_of(format) {
        Some(coding) => Payload::Speech(coding),
        None if format.is_speech() => Payload::Foreign { clock_rate: format.clock_rate },
        None => Payload::NotSpeech,
    };
    formats.iter().map(|format| (format.payload_type, payload(format))).collect()
}

/// The speech stream of an SDP that we can make most of.
pub(crate) fn best_stream(text: &str, cast: Cast) -> Result<Description, SdpError> {
    let shortcomings = |stream: &Description| (Formats::of(&stream.formats).best(cast).is_none(), stream.is_secure);
    sdp::streams(text, cast)?.into_iter().min_by_key(shortcomings).ok_or(SdpError::NoSpeech)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn best(sections: &str, cast: Cast) -> (u16, Option<&'static str>) {
        let address = if cast == Cast::Group { "239.1.2.3" } else { "192.0.2.1" };
        let sections = sections.replace("MAPS", "\na=rtpmap:96 opus/48000/2\na=rtpmap:97 AMR-WB/16000\n");
        let text = format!("v=0\nc=IN IP4 {address}\n{sections}m=application 9 udp MCPTT\n");
        let stream = best_stream(&text, cast).unwrap();
        (stream.speech_port, Formats::of(&stream.formats).best(cast).map(Coding::name))
    }

    #[test]
    fn a_group_gets_what_every_radio_has_and_a_peer_what_it_prefers() {
        assert_eq!(best("m=audio 2 RTP/AVP 0 96 97MAPS", Cast::Group), (2, Some("AMR-WB")));
        assert_eq!(best("m=audio 2 RTP/AVP 0 96 97MAPS", Cast::Private), (2, Some("Opus")));
    }

    #[test]
    fn a_stream_that_we_cannot_play_is_taken_only_if_there_is_no_other() {
        let three = "m=audio 2 RTP/AVP 0\nm=audio 4 RTP/SAVP 96MAPSm=audio 6 RTP/AVP 96MAPS";
        assert_eq!(best(three, Cast::Group), (6, Some("Opus")));
        assert_eq!(best("m=audio 2 RTP/AVP 0\nm=audio 4 RTP/AVP 8\n", Cast::Group), (2, None));
    }
}
