//! One burst by one source: its stream, its length and its recording.

use std::{sync::Arc, time::Duration};

use super::{Count, Followed, MS, Payload, Recording, Stream, span_of};
use crate::wire::{Ssrc, rtp::Rtp};

/// After the floor is released, how long packets that it overtook may still come.
pub(crate) const STRAGGLE: i64 = 200 * MS as i64;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    /// Its last packets may yet come.
    MayStraggle,
    /// Its source has taken the floor again, so what comes now is of the next burst.
    Superseded,
}

/// Times are in samples.
pub(crate) struct Track {
    pub ssrc: Ssrc,
    stream: Stream,
    /// From the start of the earliest speech to the end of the latest, in the stream's positions.
    extent: Option<(i64, i64)>,
    /// Pauses that those positions leave out.
    hidden: i64,
    recording: Option<Recording>,
    ended: Option<i64>,
}

impl Track {
    pub fn new(ssrc: Ssrc, keeps_speech: bool) -> Self {
        let recording = keeps_speech.then(Recording::default);
        Self { ssrc, stream: Stream::default(), extent: None, hidden: 0, recording, ended: None }
    }

    /// Whether a packet belongs to this burst.
    pub fn continues(&self, now: i64, rtp: &Rtp) -> bool {
        let is_straggler = |ended| now - ended < STRAGGLE && !self.stream.is_marked_as_new(rtp);
        rtp.ssrc == self.ssrc && self.ended.is_none_or(is_straggler)
    }

    pub fn push(&mut self, now: i64, rtp: &Arc<Rtp>, payload: &Payload) -> Followed {
        let followed = self.stream.follow(now, rtp, payload);
        self.take_in(followed)
    }

    /// For a copy that a key's replay check has kept from [`Self::push`].
    pub fn note_copy(&mut self, now: i64, sequence: u16) {
        self.stream.note_copy(now, sequence);
    }

    fn take_in(&mut self, followed: Followed) -> Followed {
        for piece in &followed.pieces {
            let (start, end) = self.extent.unwrap_or((piece.position, piece.end()));
            self.extent = Some((start.min(piece.position), end.max(piece.end())));
        }
        self.hidden += followed.pause.map_or(0, |pause| pause.samples);
        if let Some(recording) = &mut self.recording {
            recording.add(&followed);
        }
        followed
    }

    /// The talker has let go.
    pub fn end(&mut self, now: i64, ending: Ending) -> Followed {
        self.ended.get_or_insert(if ending == Ending::Superseded { now - STRAGGLE } else { now });
        let settled = self.stream.settle();
        self.take_in(settled)
    }

    pub fn ended(&self) -> Option<i64> {
        self.ended
    }

    /// With its pauses, and whatever was lost within it.
    pub fn duration(&self) -> Duration {
        span_of(self.extent.map_or(0, |(start, end)| end - start + self.hidden) as usize)
    }

    pub fn count(&self) -> Count {
        self.stream.count()
    }

    /// `None` unless it was kept, and holds speech that we can play.
    pub fn into_recording(self) -> Option<Recording> {
        self.recording.filter(|recording| !recording.is_empty())
    }
}
