//! What several laptops' logs say together, on one clock.

mod alignment;
mod charts;
mod csv;
mod disagreements;
mod html;
mod lanes;
mod log;
mod measures;
#[cfg(test)]
mod tests;

use std::{
    fs::File,
    io::BufReader,
    path::{Path, PathBuf},
    time::{Duration, UNIX_EPOCH},
};

use alignment::Alignment;
use log::{Entry, Log};

use crate::{config::Error, vocabulary::timestamp};

/// One log, and where its own time falls on the report's.
struct Member {
    log: Log,
    alignment: Alignment,
}

impl Member {
    /// Each entry with its time, in milliseconds since 1970 by the first log's clock.
    fn entries(&self) -> impl Iterator<Item = (f64, &Entry)> {
        self.log.entries.iter().map(|entry| (self.alignment.start + entry.t, entry))
    }

    fn end(&self) -> f64 {
        self.alignment.start + self.log.last_t
    }
}

pub(crate) struct Report {
    members: Vec<Member>,
}

impl Report {
    pub fn from_files(paths: &[PathBuf]) -> Result<Self, Error> {
        let mut logs = Vec::new();
        for path in paths {
            logs.extend(read_file(path).map_err(|error| error.in_file(path))?);
        }
        Ok(Self::new(logs))
    }

    #[cfg(any(test, fuzzing))]
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        log::read("", bytes).map(Self::new)
    }

    fn new(logs: Vec<Log>) -> Self {
        let alignments = alignment::align(&logs);
        Self { members: logs.into_iter().zip(alignments).map(|(log, alignment)| Member { log, alignment }).collect() }
    }

    pub fn warnings(&self) -> impl Iterator<Item = &String> {
        self.members.iter().flat_map(|member| &member.log.warnings)
    }

    fn start(&self) -> f64 {
        self.members.iter().map(|member| member.alignment.start).fold(f64::INFINITY, f64::min)
    }

    fn end(&self) -> f64 {
        self.members.iter().map(Member::end).fold(self.start() + 1000.0, f64::max)
    }
}

fn read_file(path: &Path) -> Result<Vec<Log>, Error> {
    let file = File::open(path).map_err(|error| Error::new(format!("cannot be read: {error}")))?;
    log::read(&path.file_name().unwrap_or_default().to_string_lossy(), BufReader::new(file))
}

fn utc(milliseconds: f64) -> String {
    timestamp(UNIX_EPOCH + Duration::from_millis((milliseconds as u64).min(1 << 48)))
}

fn time_of_day(milliseconds: f64) -> String {
    utc(milliseconds)[11..21].into()
}
