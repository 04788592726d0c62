//! How many packets of speech left and arrived, and just when. A report is made from these counts, and
//! so is the answer to a beacon.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use crate::{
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

/// A copy of a packet comes within this many others.
const REMEMBERED: usize = 128;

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
    packets: u32,
    pub last: Moment,
    first: Moment,
    ends: Moment,
    is_released: bool,
    recent: VecDeque<u16>,
    first_sequence: u16,
    /// The lowest and highest numbers, counted from the first.
    extent: (i32, i32),
    /// The highest number of the source's run before.
    sequence_before: Option<u16>,
    /// How many of the source's packets had been repaired, as of its first packet and its last.
    repairs: (u64, u64),
}

fn milliseconds(span: Duration) -> u64 {
    span.as_millis() as u64
}

impl Run {
    fn sequence_at(&self, place: i32) -> u16 {
        self.first_sequence.wrapping_add(place as u16)
    }

    fn add(&mut self, sequence: u16, now: Moment) {
        if self.recent.contains(&sequence) {
            return;
        }
        if self.recent.len() == REMEMBERED {
            self.recent.pop_front();
        }
        self.recent.push_back(sequence);
        let (lowest, highest) = self.extent;
        let place = highest.saturating_add(sequence.wrapping_sub(self.sequence_at(highest)).cast_signed().into());
        self.extent = (lowest.min(place), highest.max(place));
        self.packets += 1;
        self.last = now;
        if !self.is_released {
            self.ends = now + if self.mark.is_some() { HOLE_IN_A_BEACON } else { HOLE };
        }
    }

    /// How much of a marked burst it holds.
    pub fn percent(&self) -> Option<u8> {
        self.mark.map(|mark| (self.packets * 100 / u32::from(mark.packets)).min(100) as u8)
    }

    pub fn event(&self, now: Moment) -> EventKind {
        let (lowest, highest) = self.extent;
        let step = self.sequence_before.map_or(1, |before| self.sequence_at(lowest).wrapping_sub(before).cast_signed());
        let repaired = self.repairs.1.saturating_sub(self.repairs.0).min(self.packets.into()) as u32;
        let packets = self.packets - repaired;
        EventKind::Heard {
            scope: self.scope.clone(),
            talker: self.talker.clone(),
            span_ms: milliseconds(self.last.since(self.first)),
            ago_ms: milliseconds(now.since(self.last)),
            packets,
            lost: highest.abs_diff(lowest).saturating_add(1).saturating_sub(packets),
            repaired,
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
    pub fn note_heard(&mut self, scope: &Scope, talker: Option<&UserId>, rtp: &Rtp, repaired: u64, now: Moment) {
        let latest = self.runs.iter().rposition(|run| run.ssrc == rtp.ssrc && run.scope == *scope);
        let begins_a_burst = |run: &Run| {
            let is_ahead = rtp.sequence.wrapping_sub(run.sequence_at(run.extent.1)).cast_signed() > 0;
            is_ahead && rtp.marker && (run.is_released || run.mark.is_some())
        };
        let run = match latest {
            Some(index) if !begins_a_burst(&self.runs[index]) => &mut self.runs[index],
            _ if self.runs.len() >= MOST_RUNS => return,
            _ => self.runs.push_mut(Run {
                scope: scope.clone(),
                ssrc: rtp.ssrc,
                talker: None,
                mark: rtp.beacon,
                packets: 0,
                first: now,
                last: now,
                ends: now,
                is_released: false,
                recent: VecDeque::new(),
                first_sequence: rtp.sequence,
                extent: (0, 0),
                sequence_before: None,
                repairs: (repaired, repaired),
            }),
        };
        if run.talker.is_none() {
            run.talker = talker.cloned();
        }
        run.repairs.1 = repaired;
        run.add(rtp.sequence, now);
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
        run.sequence_before = self.sequences.insert(run.ssrc, run.sequence_at(run.extent.1));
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

    #[test]
    fn a_hole_parts_two_runs_and_copies_make_up_for_no_loss() {
        let at = |ms| Moment(Duration::from_millis(ms));
        let scope = Scope::Private(UserId::verbatim("x:y"));
        let mut tally = Tally::default();
        let mut runs = Vec::new();
        for number in [0, 2, 1, 2, 5, 100, 100, 101] {
            let now = at(u64::from(number) * 20);
            runs.extend(tally.take_run(now).map(|run| json!(run.event(now))));
            let sequence = (u16::MAX - 1).wrapping_add(number);
            let rtp = Rtp {
                ssrc: Ssrc(1),
                sequence,
                timestamp: 0,
                marker: false,
                payload_type: 0,
                payload: vec![],
                beacon: None,
            };
            tally.note_heard(&scope, None, &rtp, 0, now);
        }
        runs.extend(tally.take_run(at(4000)).map(|run| json!(run.event(at(4000)))));
        let figures = |run: &serde_json::Value| {
            ["span_ms", "ago_ms", "packets", "lost", "skipped"].map(|it| run[it].as_u64().unwrap())
        };
        assert_eq!(runs.iter().map(figures).collect::<Vec<_>>(), [[100, 1900, 4, 2, 0], [20, 1980, 2, 0, 94]]);
    }
}
