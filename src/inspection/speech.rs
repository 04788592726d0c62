//! What is odd about one sender's RTP.

use std::{net::SocketAddr, sync::Arc};

use super::Sighting;
use crate::{
    media::{Coding, ModeRequest, Payload, Stream, samples_in},
    wire::{Oddity, Rule, Ssrc, rtp::Rtp},
};

/// Several clients may share an address, and each talk in several calls.
const MOST_STREAMS: usize = 8;

/// Each with its source and its destination, the latest last.
#[derive(Default)]
pub(super) struct Streams(Vec<((Ssrc, SocketAddr), Stream)>);

impl Streams {
    pub fn follow(&mut self, sighting: &Sighting<'_>, rtp: &Arc<Rtp>, payload: &Payload, oddities: &mut Vec<Oddity>) {
        match payload {
            Payload::Speech(coding) => inspect_coding(sighting, rtp, coding, oddities),
            Payload::Unlisted => {
                oddities.push(Rule::RtpPayloadType.broken_by(format_args!("payload type {}", rtp.payload_type)));
            }
            Payload::Foreign { .. } | Payload::NotSpeech => {}
        }
        let name = (rtp.ssrc, sighting.to);
        let mut stream = match self.0.iter().position(|(known, _)| *known == name) {
            Some(index) => self.0.remove(index).1,
            None if payload.is_speech() => Stream::default(),
            None => return,
        };
        oddities.extend(stream.follow(samples_in(sighting.now) as i64, rtp, payload).oddities);
        self.0.push((name, stream));
        self.0.drain(..self.0.len().saturating_sub(MOST_STREAMS));
    }
}

fn inspect_coding(sighting: &Sighting<'_>, rtp: &Rtp, coding: &Coding, oddities: &mut Vec<Oddity>) {
    if let Ok(contents) = coding.codec().inspect(&rtp.payload)
        && let Some(ModeRequest::AtMost(mode)) = contents.request
        && sighting.to.ip().is_multicast()
    {
        oddities.push(Rule::AmrRequest.broken_by(format_args!("a request for mode {mode}")));
    }
}
