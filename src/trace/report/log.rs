//! Reading an event log. Unknown events and fields are passed over, so a later release's log of
//! the same format still opens.

use std::{
    collections::HashMap,
    hash::{DefaultHasher, Hash, Hasher},
    io::BufRead,
    time::UNIX_EPOCH,
};

use serde_json::Value;

use crate::{
    config::Error,
    text::{self, printable},
    vocabulary::LOG_FORMAT,
    wire::UserId,
};

const LONGEST_LINE: usize = 1 << 20;
/// A year, in milliseconds.
const LONGEST_RUN: f64 = 3.2e10;

pub(super) struct Entry {
    /// Milliseconds since the client started. Unlike the wall clock, it never steps.
    pub t: f64,
    pub event: Value,
}

impl Entry {
    pub fn kind(&self) -> &str {
        self.event["event"].as_str().unwrap_or_default()
    }

    /// A field as safe text, with IDs shortened; empty if absent.
    pub fn text(&self, field: &str) -> String {
        match &self.event[field] {
            Value::Null => String::new(),
            Value::String(text) if ["text", "command"].contains(&field) => printable(text).into(),
            Value::String(text) => printable(UserId::verbatim(text).short()).into(),
            other => printable(&other.to_string()).into(),
        }
    }

    pub fn number(&self, field: &str) -> Option<f64> {
        self.event[field].as_f64()
    }

    pub fn flag(&self, field: &str) -> bool {
        self.event[field] == true
    }

    /// The call that it belongs to.
    pub fn call(&self) -> String {
        match self.text("peer") {
            peer if !peer.is_empty() => format!("private {peer}"),
            _ if self.flag("broadcast") || self.kind() == "broadcast" => format!("{} broadcast", self.text("group")),
            _ => self.text("group"),
        }
    }
}

/// When each distinct datagram was seen; `None` if more than once.
pub(super) type Sightings = HashMap<u64, Option<f64>>;

/// One run of one client.
#[derive(Default)]
pub(super) struct Log {
    pub file: String,
    pub user: String,
    pub strict: bool,
    /// Its own wall clock at `t` = 0, in milliseconds since 1970.
    pub start: f64,
    pub last_t: f64,
    /// Without the message trace, which would be most of the memory.
    pub entries: Vec<Entry>,
    pub sent: Sightings,
    pub received: Sightings,
    pub warnings: Vec<String>,
}

pub(super) fn wall_clock(event: &Value) -> Option<f64> {
    let utc = humantime::parse_rfc3339_weak(event["utc"].as_str()?).ok()?;
    Some(utc.duration_since(UNIX_EPOCH).ok()?.as_millis() as f64)
}

/// With its time by the wall clock.
fn parse(line: &str) -> Option<(Entry, f64)> {
    let event: Value = serde_json::from_str(line).ok()?;
    let t = event["t"].as_f64().filter(|t| (0.0..LONGEST_RUN).contains(t))?;
    let utc = wall_clock(&event)?;
    Some((Entry { t, event }, utc))
}

/// A file holds several runs if logs were joined end to end.
pub(super) fn read(file: &str, source: impl BufRead) -> Result<Vec<Log>, Error> {
    let mut logs = Vec::new();
    let mut unreadable = Vec::new();
    for (number, line) in (1..).zip(text::lines(source, LONGEST_LINE)).filter(|(_, line)| !line.trim().is_empty()) {
        let Some((entry, utc)) = parse(&line) else {
            unreadable.push(number);
            continue;
        };
        if entry.kind() == "ready" {
            logs.push(Log::begin(file, &entry, utc).map_err(|error| error.on_line(number))?);
        }
        match logs.last_mut() {
            Some(log) => log.add(entry),
            None => unreadable.push(number),
        }
    }
    let Some(last) = logs.last_mut() else {
        return Err(Error::new("has no `ready` event, so it is not a log; make one with --log"));
    };
    if let Some(first) = unreadable.first() {
        let count = unreadable.len();
        last.warnings
            .push(format!("{}: {count} unreadable lines were skipped, the first being line {first}", last.file));
    }
    Ok(logs)
}

impl Log {
    fn begin(file: &str, ready: &Entry, utc: f64) -> Result<Self, Error> {
        if ready.number("format").is_some_and(|format| format != f64::from(LOG_FORMAT)) {
            return Err(Error::new(format!(
                "format {} is unknown; this talkaround reads format {LOG_FORMAT}, so try a newer one",
                ready.text("format")
            )));
        }
        Ok(Self {
            file: printable(file).into(),
            user: ready.text("user"),
            strict: ready.flag("strict"),
            start: utc - ready.t,
            ..Self::default()
        })
    }

    fn add(&mut self, entry: Entry) {
        self.last_t = self.last_t.max(entry.t);
        let sightings = match entry.kind() {
            "sent" => &mut self.sent,
            "received" => &mut self.received,
            "transition" | "ignored" | "diagnostic" => return,
            _ => return self.entries.push(entry),
        };
        let mut hasher = DefaultHasher::new();
        entry.event["hex"].as_str().hash(&mut hasher);
        sightings.entry(hasher.finish()).and_modify(|once| *once = None).or_insert(Some(entry.t));
    }
}
