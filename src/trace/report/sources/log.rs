//! Sorts a log's events into runs. A file holds several if logs were joined, and one may have lost its head.
//! Within a run, `utc` less `t` stays the same unless the clock is stepped, and so tells the runs apart.

use std::io::BufRead;

use super::{Audience, ROUNDING_MS, Sighting, Source, Sources, hash};
use crate::{
    trace::{
        log::{self, Error},
        report::{
            Period,
            entry::{Entry, Field, Line, Name, Names},
        },
    },
    wire::{Body, Signal, monp::Subject},
};

/// A laptop's two clocks may part by this much between one event and the next.
const WANDER_MS: f64 = 250.0;

/// An event that had to wait out a flood is written this long after its time.
const LATENESS_MS: f64 = 2000.0;

/// So many of the latest runs may be going on at once, in logs that were merged by time.
const MOST_AT_ONCE: usize = 32;

/// Beyond this, only a `ready` event begins another, and beyond twice this nothing does.
const MOST_RUNS: usize = 256;

struct Run {
    source: Source,
    /// As of its latest event.
    origin: f64,
    /// Something was lost since that event.
    is_torn: bool,
}

struct Sorter<'a> {
    file: &'a str,
    names: Names,
    runs: Vec<Run>,
    latest: usize,
}

impl Sorter<'_> {
    fn run_for(&self, line: &Line<'_>) -> Option<usize> {
        let is_ready = line.entry.kind() == "ready";
        if self.runs.len() >= if is_ready { 2 * MOST_RUNS } else { MOST_RUNS } {
            return Some(self.latest);
        }
        let misfit = |index: usize| {
            let run = &self.runs[index];
            let misfit = (run.origin - line.origin).abs() - if index == self.latest { ROUNDING_MS } else { 0.0 };
            let goes_on = line.entry.t + LATENESS_MS >= run.source.period.to;
            (goes_on && misfit < WANDER_MS && !is_ready).then_some((misfit, index))
        };
        let fits = (0..self.runs.len()).rev().take(MOST_AT_ONCE).filter_map(misfit);
        fits.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, index)| index)
    }

    fn begin(&mut self, Line { entry, origin, groups, .. }: &Line<'_>) -> usize {
        let period = Period { from: entry.t, to: entry.t };
        let mut source = Source { file: self.file.into(), origin: *origin, period, ..Source::default() };
        if entry.kind() == "ready" {
            source.has_head = true;
            source.user = Some(entry.name(Field::User).cloned().unwrap_or_else(|| Name::new("unknown")));
            source.is_strict = entry.flag(Field::Strict);
            source.groups = groups.clone();
            source.location = entry.point();
        }
        self.runs.push(Run { source, origin: *origin, is_torn: false });
        self.runs.len() - 1
    }
}

impl log::Reader for Sorter<'_> {
    fn take(&mut self, json: &str, number: u64) -> Result<bool, Error> {
        let Some(line) = Line::parse(json, &mut self.names) else { return Ok(false) };
        log::check_format(line.entry.number(Field::Format).filter(|_| line.entry.kind() == "ready"), number)?;
        self.latest = self.run_for(&line).unwrap_or_else(|| self.begin(&line));
        self.runs[self.latest].add(line, &mut self.names);
        Ok(true)
    }

    fn note_damage(&mut self) {
        if let Some(run) = self.runs.get_mut(self.latest) {
            run.is_torn = true;
        }
    }
}

impl Run {
    fn add(&mut self, Line { entry, origin, hex, .. }: Line<'_>, names: &mut Names) {
        let source = &mut self.source;
        if std::mem::take(&mut self.is_torn) {
            source.gaps.push(Period { from: source.period.to, to: entry.t });
        }
        self.origin = origin;
        source.period.to = source.period.to.max(entry.t);
        let sighting =
            || Sighting { t: entry.t, octets: hash(&hex), source: hash(entry.text(Field::Address)), audience: None };
        match entry.kind() {
            "received" => source.received.push(sighting()),
            "transition" | "ignored" | "diagnostic" => {}
            kind => {
                if kind == "sent" || (kind == "withheld" && entry.flag(Field::Outgoing)) {
                    let audience = read_own_message(&entry, &hex, &mut source.user, names);
                    source.sent.push(Sighting { audience, ..sighting() });
                }
                source.has_dropped_any |= kind == "dropped";
                // A log that was saved afterwards may lack all but its end.
                self.is_torn = kind == "dropped" && entry.t == source.period.from;
                if kind != "sent" {
                    source.entries.push(entry);
                }
            }
        }
    }
}

/// Returns who was to get it, and learns from it whose log this is.
fn read_own_message(entry: &Entry, hex: &str, user: &mut Option<Name>, names: &mut Names) -> Option<Audience> {
    let packet = log::packet_in(entry.text(Field::Message), &hex::decode(hex).ok()?)?;
    let Body::Signal(signal) = packet.body else { return None };
    if user.is_none() {
        *user = signal.sender().map(|sender| names.get(sender.as_str()));
    }
    match &*signal {
        Signal::Monp(message) if let Subject::Group(group) = message.subject() => {
            Some(Audience { group: names.get(group.as_str()), is_the_calls: false })
        }
        Signal::Floor(_) if !entry.flag(Field::Broadcast) => {
            Some(Audience { group: entry.name(Field::Group)?.clone(), is_the_calls: true })
        }
        _ => None,
    }
}

pub(super) fn read(file: &str, contents: impl BufRead) -> Result<Sources, Error> {
    let mut sorter = Sorter { file, names: Names::default(), runs: Vec::new(), latest: 0 };
    let warnings = log::read(contents, &mut sorter)?;
    let mut list: Vec<Source> = Vec::new();
    for Run { source, .. } in sorter.runs {
        let is_after_a_clock_step = |before: &&mut Source| {
            let is_same_user = source.user.is_none() || before.user.is_none() || source.user == before.user;
            !source.has_head && is_same_user && source.period.from >= before.period.to
        };
        match list.last_mut().filter(is_after_a_clock_step) {
            Some(before) => before.extend(source),
            None => list.push(source),
        }
    }
    Ok(Sources { list, warnings })
}
