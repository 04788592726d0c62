//! What the radios in a capture heard of each burst, by their own reception reports (RFC 3550 clause 6.4).
//! A report covers all since the last, so where it cannot be told which burst lost packets, nothing is said.

use std::collections::BTreeMap;

use crate::{
    trace::{
        capture::Burst,
        report::{
            Period,
            entry::{Field, Name, Value},
        },
    },
    wire::{Ssrc, rtcp::Heard},
};

/// A burst's last packet has reached a radio by then.
const FLIGHT_MS: f64 = 200.0;

/// After a longer silence, the report that told of the burst may be one that the capture missed.
const LONGEST_INTERVAL_MS: f64 = 12_000.0;

type Fields = Vec<(Field, Value)>;

struct Spoken {
    ssrc: Ssrc,
    talker: Name,
    period: Period,
    sequences: (u16, u16),
    about: Fields,
}

#[derive(Default)]
struct Reporter {
    /// When each of its reports came.
    times: Vec<f64>,
    blocks: BTreeMap<Ssrc, Vec<(f64, Heard)>>,
}

#[derive(Default)]
pub(super) struct Receipts {
    bursts: Vec<Spoken>,
    reporters: BTreeMap<Name, Reporter>,
}

/// How many numbers `later` is past `earlier`.
fn distance(earlier: u16, later: u16) -> i64 {
    later.wrapping_sub(earlier).cast_signed().into()
}

impl Reporter {
    /// How many of its packets arrived. `missed_before` are those since the last block that are known not to have.
    fn received(&self, burst: &Spoken, missed_before: i64) -> Option<i64> {
        let next = self.times.partition_point(|&t| t < burst.period.to + FLIGHT_MS);
        let due = *self.times.get(next)?;
        let since = self.times.partition_point(|&t| t < burst.period.from).checked_sub(1);
        // A radio that was not yet heard from may not have been on.
        let is_steady =
            self.times[since.unwrap_or(0)..=next].windows(2).all(|pair| pair[1] - pair[0] < LONGEST_INTERVAL_MS);

        let blocks = self.blocks.get(&burst.ssrc).map_or(&[][..], Vec::as_slice);
        let (earlier, later) = blocks.split_at(blocks.partition_point(|(t, _)| *t < burst.period.from));
        let (first, last) = burst.sequences;
        let block = later.iter().take_while(|(t, _)| *t <= due).last().map(|(_, block)| block);
        let Some(block) = block.filter(|block| distance(first, block.highest_sequence as u16) >= 0) else {
            return (is_steady && since.is_some()).then_some(0);
        };
        let highest = block.highest_sequence as u16;
        let reached = distance(first, highest).min(distance(first, last)) + 1;
        let Some((_, before)) = earlier.last() else { return (block.total_lost == 0).then_some(reached) };
        let lost = (i64::from(block.total_lost) - i64::from(before.total_lost) - missed_before).max(0);
        let covered = distance(before.highest_sequence as u16, highest) - missed_before;
        let is_clear = covered <= reached || lost * 10 <= reached;
        is_clear.then(|| (reached - lost * reached / covered.max(1)).max(0))
    }
}

impl Receipts {
    pub fn note_report(&mut self, reporter: &Name, t: f64, blocks: &[Heard]) {
        let reporter = self.reporters.entry(reporter.clone()).or_default();
        reporter.times.push(t);
        for block in blocks {
            reporter.blocks.entry(block.ssrc).or_default().push((t, *block));
        }
    }

    /// `about` names the burst in an entry.
    pub fn note_burst(&mut self, burst: &Burst, period: Period, talker: &Name, about: Fields) {
        self.bursts.push(Spoken {
            ssrc: burst.ssrc,
            talker: talker.clone(),
            period,
            sequences: burst.sequences,
            about,
        });
    }

    /// For each radio and each burst that can be judged, the kind, time and fields of an entry.
    pub fn verdicts(mut self) -> Vec<(Name, &'static str, f64, Fields)> {
        let mut verdicts = Vec::new();
        // One that never reports on anybody may not be able to.
        for (name, reporter) in self.reporters.iter_mut().filter(|(_, reporter)| !reporter.blocks.is_empty()) {
            reporter.times.sort_by(f64::total_cmp);
            let mut missed = BTreeMap::<Ssrc, i64>::new();
            for burst in self.bursts.iter().filter(|burst| burst.talker != *name) {
                let missed = missed.entry(burst.ssrc).or_default();
                let sent = distance(burst.sequences.0, burst.sequences.1) + 1;
                let received = reporter.received(burst, *missed);
                *missed = if received == Some(0) { *missed + sent } else { 0 };
                if let Some(received) = received {
                    let counts = [(Field::Packets, received), (Field::Lost, sent - received)];
                    let fields = burst
                        .about
                        .iter()
                        .cloned()
                        .chain(counts.map(|(field, count)| (field, Value::Number(count as f64))));
                    verdicts.push((name.clone(), "heard", burst.period.to, fields.collect()));
                }
            }
        }
        verdicts
    }
}
