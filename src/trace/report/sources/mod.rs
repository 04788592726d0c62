//! What a report is made from: each run of each client, and each capture, on its own clock.

mod capture;
mod log;
mod receipts;

use std::{
    fs::File,
    hash::{DefaultHasher, Hash, Hasher},
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
    thread,
};

use super::{
    Period,
    entry::{Entry, Field, Name},
};
use crate::{
    config::{Error, Keys},
    text::{printable, same_word},
    trace,
    wire::Point,
};

/// `t` and `utc` are each rounded to the millisecond.
const ROUNDING_MS: f64 = 2.0;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Kind {
    /// A client's own log.
    #[default]
    Client,
    /// What passed the place where a capture was taken.
    Capture,
    /// What one radio in a capture said of itself.
    Overheard,
}

/// A signalling message that left or arrived.
#[derive(Debug, Clone)]
pub(super) struct Sighting {
    pub t: f64,
    /// A hash of its octets.
    pub octets: u64,
    /// If it arrived, a hash of where from.
    pub source: u64,
    /// If it left for a whole group, who was to get it.
    pub audience: Option<Audience>,
}

#[derive(Debug, Clone)]
pub(super) struct Audience {
    pub group: Name,
    /// Otherwise it is for all who follow the group.
    pub is_the_calls: bool,
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

#[derive(Default)]
pub(super) struct Source {
    pub file: String,
    pub kind: Kind,
    /// `None` while it is not known.
    pub user: Option<Name>,
    /// Without its `ready` event, nothing is known of how it was set up.
    pub has_head: bool,
    pub is_strict: bool,
    pub groups: Option<Vec<Name>>,
    pub location: Option<Point>,
    /// Its own wall clock at `t` = 0, in milliseconds since 1970.
    pub origin: f64,
    /// In its own time, as the rest is.
    pub period: Period,
    /// Where events are missing.
    pub gaps: Vec<Period>,
    /// Events came too fast for it, so that a message may have arrived and not be here.
    pub has_dropped_any: bool,
    /// Without the message trace, which would be most of the memory.
    pub entries: Vec<Entry>,
    pub sent: Vec<Sighting>,
    /// By their octets, and then in order of time.
    pub received: Vec<Sighting>,
    /// The radios in a capture, which share its clock.
    pub overheard: Vec<Source>,
}

impl Source {
    /// Each time that these octets arrived.
    pub fn arrivals_of(&self, octets: u64) -> &[Sighting] {
        let rest = &self.received[self.received.partition_point(|it| it.octets < octets)..];
        &rest[..rest.partition_point(|it| it.octets == octets)]
    }

    fn is_same_run_as(&self, other: &Self) -> bool {
        let is_same_user = self.user.is_none() || other.user.is_none() || self.user == other.user;
        let is_a_copy = self.user.is_some() && self.user == other.user;
        let follows = other.period.from >= self.period.to && !other.has_head;
        let are_clients = self.kind == Kind::Client && other.kind == Kind::Client;
        are_clients && is_same_user && (is_a_copy || follows) && (self.origin - other.origin).abs() <= ROUNDING_MS
    }

    /// Takes what a later piece of the same run adds.
    fn extend(&mut self, later: Self) {
        let end = self.period.to;
        let overlaps = later.period.from < end;
        let is_new = |t: f64| t > end || !overlaps;
        self.entries.extend(later.entries.into_iter().filter(|entry| is_new(entry.t)));
        self.sent.extend(later.sent.into_iter().filter(|it| is_new(it.t)));
        self.received.extend(later.received.into_iter().filter(|it| is_new(it.t)));
        self.gaps.extend(later.gaps);
        self.has_dropped_any |= later.has_dropped_any;
        self.period.to = end.max(later.period.to);
        self.user = self.user.take().or(later.user);
    }
}

#[derive(Default)]
pub(super) struct Sources {
    pub list: Vec<Source>,
    pub warnings: Vec<String>,
}

impl Sources {
    pub fn from_files(paths: &[PathBuf], keys: &Keys) -> Result<Self, Error> {
        let share = paths.len().div_ceil(thread::available_parallelism().map_or(1, usize::from)).max(1);
        let read_all = |paths: &[PathBuf]| paths.iter().map(|path| Self::from_file(path, keys)).collect::<Vec<_>>();
        let each_file: Vec<_> = thread::scope(|scope| {
            let readers: Vec<_> = paths.chunks(share).map(|paths| scope.spawn(|| read_all(paths))).collect();
            readers
                .into_iter()
                .flat_map(|reader| reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect()
        });
        Ok(Self::joined(each_file.into_iter().collect::<Result<Vec<_>, _>>()?))
    }

    fn from_file(path: &Path, keys: &Keys) -> Result<Self, Error> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let file = File::open(path).map_err(|error| Error::new(trace::log::Error::from(error)));
        file.and_then(|file| Self::read(&name, BufReader::with_capacity(1 << 16, file), keys))
            .map_err(|error| error.in_file(path))
    }

    pub fn read(file: &str, mut contents: impl BufRead, keys: &Keys) -> Result<Self, Error> {
        let file = printable(file);
        let mut sources = match contents.fill_buf().is_ok_and(trace::capture::is_a_capture) {
            true => capture::read(&file, contents, keys).map_err(Error::new)?,
            false => log::read(&file, contents).map_err(Error::new)?,
        };
        for warning in &mut sources.warnings {
            *warning = format!("{file}: {}", printable(warning));
        }
        Ok(sources)
    }

    /// Pieces of one run, and copies of it, become one source, and those with no name are given one.
    pub fn joined(files: impl IntoIterator<Item = Self>) -> Self {
        let mut all = Self::default();
        for Self { list, warnings } in files {
            all.warnings.extend(warnings);
            for source in list {
                all.add(source);
            }
        }
        for index in 0..all.list.len() {
            all.name(index);
            all.list[index].entries.shrink_to_fit();
            all.list[index].received.sort_by(|a, b| a.octets.cmp(&b.octets).then(a.t.total_cmp(&b.t)));
        }
        all
    }

    fn add(&mut self, mut source: Source) {
        let same_run = self.list.iter_mut().find(|known| known.is_same_run_as(&source) || source.is_same_run_as(known));
        let Some(known) = same_run else { return self.list.push(source) };
        self.warnings
            .push(format!("{} and {} hold parts of the same run; nothing is counted twice", known.file, source.file));
        if source.period.from < known.period.from {
            std::mem::swap(known, &mut source);
        }
        if known.period.to < source.period.from {
            known.gaps.push(Period { from: known.period.to, to: source.period.from });
        }
        known.extend(source);
    }

    /// A log that never names its user is taken to be theirs whose name its file has.
    fn name(&mut self, index: usize) {
        let source = &self.list[index];
        if source.has_head || source.kind != Kind::Client {
            return;
        }
        let entries = self.list.iter().flat_map(|source| &source.entries);
        let mut heard_of = entries.filter_map(|entry| entry.name(Field::User).or(entry.name(Field::Talker)));
        let named = || heard_of.find(|user| is_named_after(&source.file, user)).cloned();
        let user =
            source.user.clone().or_else(named).unwrap_or_else(|| Name::new(&format!("unknown ({})", source.file)));
        self.warnings.push(format!("{}: a run has lost its first lines, and is taken to be {user}'s", source.file));
        self.list[index].user = Some(user);
    }
}

/// As `alice.pcap` is after `sip:alice@example.org`.
pub(super) fn is_named_after(file: &str, user: &Name) -> bool {
    let bare = user.full().trim_start_matches("sip:").split('@').next().unwrap_or_default();
    file.split_at_checked(bare.len()).is_some_and(|(stem, rest)| same_word(stem, bare) && rest.starts_with('.'))
}
