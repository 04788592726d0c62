//! What several laptops' logs and captures say together, on one clock.
//!
//! `sources` reads them and `alignment` places them. `presses` finds what was said and who heard it, `links`
//! and `outages` what that shows of each direction, and `track` and `reach` where. The rest write it out.

mod alignment;
mod attention;
mod csv;
mod disagreements;
mod entry;
mod geojson;
mod json;
mod lanes;
mod links;
mod measures;
mod outages;
mod page;
mod presses;
mod reach;
mod sources;
#[cfg(test)]
mod tests;
mod track;

use std::{
    path::PathBuf,
    time::{Duration, UNIX_EPOCH},
};

use alignment::Alignment;
use entry::{Entry, Name};
use links::Link;
use presses::Press;
use sources::{Kind, Source, Sources};
use thiserror::Error;
use track::Track;

use crate::{
    config::{self, Keys},
    gps::{BadFile, Recording},
    text::{self, Unknown},
    vocabulary::timestamp,
};

/// In milliseconds.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
struct Period {
    from: f64,
    to: f64,
}

impl Period {
    fn at(moment: f64) -> Self {
        Self { from: moment, to: moment }
    }

    fn length(self) -> f64 {
        self.to - self.from
    }

    fn middle(self) -> f64 {
        self.from.midpoint(self.to)
    }

    fn contains(self, moment: f64) -> bool {
        (self.from..=self.to).contains(&moment)
    }

    fn widened(self, by: f64) -> Self {
        Self { from: self.from - by, to: self.to + by }
    }

    /// Negative by the gap between them, if they do not meet.
    fn overlap(self, other: Self) -> f64 {
        self.to.min(other.to) - self.from.max(other.from)
    }

    fn joined(self, other: Self) -> Self {
        Self { from: self.from.min(other.from), to: self.to.max(other.to) }
    }
}

/// A place in [`Report::people`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Who(usize);

/// A user, or the place where a capture was taken.
struct Person {
    name: Name,
    track: Track,
    /// A link with nothing measured, to draw the track by if there is no other.
    alone: Link,
}

/// One source, and where its own time falls on the report's.
struct Member {
    source: Source,
    who: Who,
    alignment: Alignment,
}

impl Member {
    /// In milliseconds since 1970 by the first log's clock, as every time in a report is.
    fn time(&self, t: f64) -> f64 {
        self.alignment.fit.at(t)
    }

    fn placed(&self, period: Period) -> Period {
        Period { from: self.time(period.from), to: self.time(period.to) }
    }

    fn entries(&self) -> impl DoubleEndedIterator<Item = (f64, &Entry)> {
        self.source.entries.iter().map(|entry| (self.time(entry.t), entry))
    }

    fn entries_of(&self, kind: &str) -> impl Iterator<Item = (f64, &Entry)> {
        self.entries().filter(move |(_, entry)| entry.kind() == kind)
    }

    fn period(&self) -> Period {
        self.placed(self.source.period)
    }

    fn is_a_client(&self) -> bool {
        self.source.kind == Kind::Client
    }
}

#[derive(Debug, Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Source(#[from] config::Error),
    #[error("there is no MCPTT traffic in what was given; capture on the interface that the radios use")]
    Empty,
    #[error(transparent)]
    Track(#[from] BadFile),
    #[error("--track: {0}")]
    Walker(#[from] Unknown),
}

#[derive(Default)]
pub(crate) struct Report {
    members: Vec<Member>,
    people: Vec<Person>,
    period: Period,
    /// In order of time.
    presses: Vec<Press>,
    /// The worst first.
    links: Vec<Link>,
    warnings: Vec<String>,
}

impl Report {
    /// `tracks` are positions to add, each with the name of whoever carried the receiver.
    pub fn from_files(paths: &[PathBuf], tracks: &[(String, PathBuf)], keys: &Keys) -> Result<Self, Error> {
        let recordings = tracks.iter().map(|(_, path)| Recording::load(path)).collect::<Result<Vec<_>, _>>()?;
        let mut report = Self::new(Sources::from_files(paths, keys)?)?;
        for ((user, path), recording) in tracks.iter().zip(recordings) {
            report.add_track(user, &text::printable(&path.display().to_string()), &recording)?;
        }
        Ok(report)
    }

    #[cfg(any(test, fuzzing))]
    pub fn from_bytes<'a>(files: impl IntoIterator<Item = (&'a str, &'a [u8])>) -> Result<Self, Error> {
        let read = |(name, bytes)| Sources::read(name, bytes, &Keys::default());
        Self::new(Sources::joined(files.into_iter().map(read).collect::<Result<Vec<_>, _>>()?))
    }

    fn new(Sources { list, warnings }: Sources) -> Result<Self, Error> {
        let mut report = Self { warnings, ..Self::default() };
        for (alignment, mut source) in alignment::align(&list).into_iter().zip(list) {
            let overheard = std::mem::take(&mut source.overheard);
            for source in [source].into_iter().chain(overheard) {
                let who = report.enlist(&source.user.clone().unwrap_or_else(|| Name::new(&source.file)));
                report.members.push(Member { source, who, alignment });
            }
        }
        let whole = report.members.iter().map(Member::period).reduce(Period::joined).ok_or(Error::Empty)?;
        report.period = Period { to: whole.to.max(whole.from + 1000.0), ..whole };
        for member in &report.members {
            report.people[member.who.0].track.add_log(member);
        }
        for talker in presses::talkers(&report.members) {
            report.enlist(&talker);
        }
        report.presses = presses::find(&report);
        report.links = links::find(&report);
        Ok(report)
    }

    fn enlist(&mut self, name: &Name) -> Who {
        self.who(name).unwrap_or_else(|| {
            let who = Who(self.people.len());
            self.people.push(Person { name: name.clone(), track: Track::default(), alone: Link::unmeasured(who) });
            who
        })
    }

    fn who(&self, name: &Name) -> Option<Who> {
        self.people.iter().position(|person| person.name == *name).map(Who)
    }

    fn name(&self, who: Who) -> &Name {
        &self.people[who.0].name
    }

    fn track(&self, who: Who) -> &Track {
        &self.people[who.0].track
    }

    fn members_of(&self, who: Who) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(move |member| member.who == who)
    }

    fn add_track(&mut self, user: &str, file: &str, recording: &Recording) -> Result<(), Unknown> {
        let is_named =
            |person: &Person| person.name.full() == user || sources::is_named_after(&format!("{user}."), &person.name);
        let names = self.people.iter().map(|person| person.name.short());
        let who = Who(self.people.iter().position(is_named).ok_or_else(|| text::unknown("user", user, names))?);
        let logged = self.members_of(who).map(Member::period).reduce(Period::joined).unwrap_or(self.period);
        let recorded = self.people[who.0].track.add_recording(recording, logged);
        if recorded.overlap(logged) < 0.0 {
            let [recorded, logged] =
                [recorded, logged].map(|period| format!("{} to {}", utc(period.from), utc(period.to)));
            self.warnings.push(format!(
                "{file} runs from {recorded}, but {user}'s log from {logged}; name first a log whose clock is right"
            ));
        }
        if recording.skipped > 0 {
            self.warnings.push(format!("{file}: {} damaged or untimed points were skipped", recording.skipped));
        }
        Ok(())
    }

    pub fn warnings(&self) -> impl Iterator<Item = &String> {
        self.warnings.iter()
    }
}

fn utc(milliseconds: f64) -> String {
    timestamp(UNIX_EPOCH + Duration::from_millis((milliseconds.round() as u64).min(1 << 48)))
}

fn time_of_day(milliseconds: f64) -> String {
    utc(milliseconds)[11..21].into()
}
