//! How many packets of speech left and arrived, and just when. A report is made from these counts, and
//! so is the answer to a beacon.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use crate::{
    media::{Count, Payload, Speech, Stream, samples_in},
    protocol::Moment,
    vocabulary::{EventKind, Scope},
    wire::{Ssrc, UserId, beacon::Mark, rtp::Rtp},
};

/// A hole this long in a burst ends a run, so that a report can place it. No codec's DTX pauses for so long.
const HOLE: Duration = Duration::from_secs(1);

/// A beacon is to be answered even if its last packets and its release are lost.
const HOLE_IN_A_BEACON: Duration = Duration::from_millis(350);

/// How long packets that the release overtook are waited for.
const STRAGGLERS: Duration = Duration::from_millis(100);

const MOST_RUNS: usize = 32;
const MOST_SOURCES: usize = 512;

/// Our own burst.
struct Spoken {
    scope: Scope,
    first: Moment,
    last: Moment,
    packets: u32,
    is_beacon: bool,
}

/// One source's packets, with no long hole among them.
pub(super) struct Run {
    pub scope: Scope,
    pub ssrc: Ssrc,
    pub talker: Option<UserId>,
    pub mark: Option<Mark>,
    stream: Stream,
    pub last: Moment,
    first: Moment,
    ends: Moment,
    is_released: bool,
    /// The number that the stream gave its earliest packet, and the sender's.
    earliest: Option<(i64, u16)>,
    /// The highest number of the source's run before.
    sequence_before: Option<u16>,
    /// How many of the source's packets had been repaired, as of its first packet and its last.
    repairs: (u64, u64),
}

fn milliseconds(span: Duration) -> u64 {
    span.as_millis() as u64
}

impl Run {
    fn highest_sequence(&self) -> u16 {
        self.stream.highest_sequence() as u16
    }

    fn packets(&self) -> u32 {
        self.stream.count().received as u32
    }

    fn add(&mut self, rtp: &Arc<Rtp>, payload: &Payload, now: Moment) {
        let pieces = self.stream.follow(samples_in(now.0) as i64, rtp, payload).pieces;
        if pieces.is_empty() {
            return;
        }
        self.earliest = pieces.iter().map(|piece| (piece.number, piece.rtp.sequence)).chain(self.earliest).min();
        self.last = now;
        if !self.is_released {
            self.ends = now + if self.mark.is_some() { HOLE_IN_A_BEACON } else { HOLE };
        }
    }

    /// How much of a marked burst it holds.
    pub fn percent(&self) -> Option<u8> {
        self.mark.map(|mark| (self.packets() * 100 / u32::from(mark.packets)).min(100) as u8)
    }

    pub fn event(&self, now: Moment) -> EventKind {
        let sequences = self.sequence_before.zip(self.earliest);
        let step = sequences.map_or(1, |(before, (_, earliest))| earliest.wrapping_sub(before).cast_signed());
        // Only the link figures see the copies that a key's replay check refuses, and know repeats from burst to burst.
        let repaired = self.repairs.1.saturating_sub(self.repairs.0).min(self.packets().into());
        let count = Count { repaired, ..self.stream.count() };
        EventKind::Heard {
            scope: self.scope.clone(),
            talker: self.talker.clone(),
            span_ms: milliseconds(self.last.since(self.first)),
            ago_ms: milliseconds(now.since(self.last)),
            packets: count.delivered() as u32,
            lost: count.lost() as u32,
            repaired: repaired as u32,
            skipped: step.max(1) as u32 - 1,
            beacon: self.mark.is_some(),
        }
    }
}

#[derive(Default)]
pub(super) struct Tally {
    spoken: Option<Spoken>,
    runs: Vec<Run>,
    /// The highest number of each source's last run.
    sequences: BTreeMap<Ssrc, u16>,
}

impl Tally {
    pub fn note_sent(&mut self, scope: impl FnOnce() -> Scope, is_beacon: bool, now: Moment) {
        let spoken =
            self.spoken.get_or_insert_with(|| Spoken { scope: scope(), first: now, last: now, packets: 0, is_beacon });
        spoken.last = now;
        spoken.packets += 1;
    }

    /// We are no longer sending.
    pub fn take_spoken(&mut self, now: Moment) -> Option<EventKind> {
        let Spoken { scope, first, last, packets, is_beacon } = self.spoken.take()?;
        let span_ms = milliseconds(last.since(first));
        Some(EventKind::Spoke { scope, span_ms, ago_ms: milliseconds(now.since(last)), packets, beacon: is_beacon })
    }

    /// `repaired` is how many of the source's packets have been so far.
    pub fn note_heard(&mut self, speech: &Speech, repaired: u64, now: Moment) {
        let Speech { scope, talker, rtp, payload, .. } = speech;
        let latest = self.runs.iter().rposition(|run| run.ssrc == rtp.ssrc && run.scope == *scope);
        let begins_a_burst = |run: &Run| {
            let is_ahead = rtp.sequence.wrapping_sub(run.highest_sequence()).cast_signed() > 0;
            is_ahead && rtp.marker && (run.is_released || run.mark.is_some())
        };
        let run = match latest {
            Some(index) if !begins_a_burst(&self.runs[index]) => &mut self.runs[index],
            _ if self.runs.len() >= MOST_RUNS || !payload.is_speech() => return,
            _ => self.runs.push_mut(Run {
                scope: scope.clone(),
                ssrc: rtp.ssrc,
                talker: None,
                mark: rtp.beacon,
                stream: Stream::default(),
                first: now,
                last: now,
                ends: now,
                is_released: false,
                earliest: None,
                sequence_before: None,
                repairs: (repaired, repaired),
            }),
        };
        if run.talker.is_none() {
            run.talker.clone_from(talker);
        }
        run.repairs.1 = repaired;
        run.add(rtp, payload, now);
    }

    /// `talker` may be known only now, from the release.
    pub fn note_end(&mut self, ssrc: Ssrc, talker: Option<&UserId>, now: Moment) {
        for run in self.runs.iter_mut().filter(|run| run.ssrc == ssrc && !run.is_released) {
            run.talker = talker.cloned().or(run.talker.take());
            run.is_released = true;
            run.ends = if run.percent() == Some(100) { now } else { now + STRAGGLERS };
        }
    }

    /// A run that has ended by then.
    pub fn take_run(&mut self, by: Moment) -> Option<Run> {
        let mut run = self.runs.remove(self.runs.iter().position(|run| run.ends <= by)?);
        if self.sequences.len() >= MOST_SOURCES {
            self.sequences.clear();
        }
        run.sequence_before = self.sequences.insert(run.ssrc, run.highest_sequence());
        Some(run)
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.runs.iter().map(|run| run.ends).min()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::media::codec;

    /// The figures of each run, given each packet's place in time and its sequence number.
    fn runs_of(packets: impl IntoIterator<Item = (u16, u16)>) -> Vec<[u64; 5]> {
        let at = |ms| Moment(Duration::from_millis(ms));
        let coding = codec::with(&[]);
        let mut tally = Tally::default();
        let mut runs = Vec::new();
        for (place, sequence) in packets {
            let now = at(u64::from(place) * 20);
            runs.extend(tally.take_run(now).map(|run| json!(run.event(now))));
            let rtp = Rtp {
                ssrc: Ssrc(1),
                sequence,
                timestamp: u32::from(place) * 960,
                marker: false,
                payload_type: 96,
                payload: coding.codec().filler(960),
                beacon: None,
            };
            let speech = Speech {
                scope: Scope::Private(UserId::verbatim("x:y")),
                talker: None,
                claim: None,
                payload: Payload::Speech(coding.clone()),
                rtp: Arc::new(rtp),
                repeat_lag: Duration::ZERO,
            };
            tally.note_heard(&speech, 0, now);
        }
        runs.extend(tally.take_run(at(4000)).map(|run| json!(run.event(at(4000)))));
        let names = ["span_ms", "ago_ms", "packets", "lost", "skipped"];
        runs.iter().map(|run| names.map(|name| run[name].as_u64().unwrap())).collect()
    }

    #[test]
    fn a_hole_parts_two_runs_and_copies_make_up_for_no_loss() {
        let packets = [0, 2, 1, 2, 5, 100, 100, 101].map(|place| (place, (u16::MAX - 1).wrapping_add(place)));
        assert_eq!(runs_of(packets), [[100, 1900, 4, 2, 0], [20, 1980, 2, 0, 94]]);
    }

    #[test]
    fn a_radio_that_renumbers_in_a_burst_has_lost_nothing() {
        let packets = (0..20).map(|place| (place, if place < 10 { place } else { place + 5000 }));
        assert_eq!(runs_of(packets), [[380, 3620, 20, 0, 0]]);
    }
}
