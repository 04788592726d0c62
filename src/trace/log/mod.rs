//! Finding the events in a log, whatever has been done to it.

mod lines;

use std::{
    io::{self, BufRead},
    time::{SystemTime, UNIX_EPOCH},
};

use lines::Lines;
use serde::de::IgnoredAny;
use thiserror::Error;

use crate::{
    utc,
    vocabulary::LOG_FORMAT,
    wire::{Body, Channel, Packet},
};

/// Lines that are no events by themselves are searched once they come to this, at the next that opens an object.
const MOST_PENDING: usize = 1 << 20;

/// How many times its own length is spent on searching a stretch of damaged text.
const EFFORT: usize = 16;

#[derive(Debug, Error)]
pub(crate) enum Error {
    #[error("cannot be read: {0}")]
    Unreadable(#[from] io::Error),
    #[error("it is compressed; unpack it with gunzip")]
    Compressed,
    #[error("it holds no events and is no capture; make a log with --log, or a capture with --pcap")]
    NoEvents,
    #[error("line {line}: format {format} is unknown; this talkaround reads format {LOG_FORMAT}, so try a newer one")]
    LaterFormat { line: u64, format: f64 },
}

/// Whoever is given the events.
pub(super) trait Reader {
    /// Returns whether `json` is an event.
    fn take(&mut self, json: &str, line: u64) -> Result<bool, Error>;

    /// Something has been lost since the last event.
    fn note_damage(&mut self) {}
}

/// An event's `utc`. A tool that has rewritten the log may have given it an offset, or no zone at all.
pub(super) fn time(text: &str) -> Option<SystemTime> {
    utc::parse(text).map(|since| UNIX_EPOCH + since)
}

pub(super) fn check_format(format: Option<f64>, line: u64) -> Result<(), Error> {
    match format {
        Some(format) if format != f64::from(LOG_FORMAT) => Err(Error::LaterFormat { line, format }),
        _ => Ok(()),
    }
}

/// The message of this name in an event's `hex`. The name tells which port it was for.
pub(super) fn packet_in(name: &str, octets: &[u8]) -> Option<Packet> {
    [Channel::Monp, Channel::Floor, Channel::Control, Channel::Sip].into_iter().find_map(|channel| {
        let packet = Packet::decode(channel, octets).swap_remove(0).ok()?;
        matches!(&packet.body, Body::Signal(signal) if signal.name() == name).then_some(packet)
    })
}

#[derive(Default)]
struct Search {
    /// Lines that are no events by themselves, and the number of the first.
    pending: String,
    pending_from: u64,
    events: u64,
    damaged_lines: u64,
    first_damaged_line: Option<u64>,
}

impl Search {
    /// Finds the events among the pending lines: those that follow a cut, or are spread out, or have a prefix.
    fn salvage(&mut self, reader: &mut impl Reader) -> Result<(), Error> {
        let text = std::mem::take(&mut self.pending);
        let mut effort_left = text.len() * EFFORT;
        let mut line = self.pending_from;
        let (mut taken_up_to, mut at) = (0, 0);
        while let Some(start) = text[at..].find('{').map(|offset| at + offset).filter(|_| effort_left > 0) {
            let mut objects = serde_json::Deserializer::from_str(&text[start..]).into_iter::<IgnoredAny>();
            let outcome = objects.next().and_then(Result::err);
            let end = start + objects.byte_offset();
            effort_left = effort_left.saturating_sub(outcome.as_ref().map_or(end - start, |error| error.column()));
            at = start + 1;
            if outcome.is_none() && text[start..end].contains("\"event\"") {
                self.pass_over(&text[taken_up_to..start], &mut line, reader);
                taken_up_to = start;
                if reader.take(&text[start..end], line)? {
                    self.events += 1;
                    line += text[start..end].matches('\n').count() as u64;
                    (taken_up_to, at) = (end, end);
                }
            }
        }
        self.pass_over(&text[taken_up_to..], &mut line, reader);
        Ok(())
    }

    /// `text` lies between two events, and begins on `line`.
    fn pass_over(&mut self, text: &str, line: &mut u64, reader: &mut impl Reader) {
        for piece in text.split_inclusive('\n') {
            if piece.contains(|it: char| !it.is_whitespace() && !"[],\u{feff}\u{1e}".contains(it)) {
                self.damaged_lines += 1;
                self.first_damaged_line.get_or_insert(*line);
                // Text before or among the events is no sign that any is missing.
                if piece.contains(['"', '\0']) {
                    reader.note_damage();
                }
            }
            *line += u64::from(piece.ends_with('\n'));
        }
    }
}

/// Gives `reader` every sound event, in order. Returns the warnings.
pub(super) fn read(mut source: impl BufRead, reader: &mut impl Reader) -> Result<Vec<String>, Error> {
    if source.fill_buf()?.starts_with(b"\x1f\x8b") {
        return Err(Error::Compressed);
    }
    let mut lines = Lines::new(source);
    let mut search = Search::default();
    let mut number = 0;
    while let Some(line) = lines.next()? {
        number += 1;
        let may_be_whole = line.starts_with('{') && line.trim_end().ends_with('}');
        if may_be_whole || (search.pending.len() > MOST_PENDING && line.trim() == "{") {
            search.salvage(reader)?;
        }
        if may_be_whole && reader.take(&line, number)? {
            search.events += 1;
        } else {
            if search.pending.is_empty() {
                search.pending_from = number;
            }
            search.pending += &line;
        }
    }
    search.salvage(reader)?;
    if search.events == 0 {
        return Err(Error::NoEvents);
    }
    let count = search.damaged_lines;
    let damage = search
        .first_damaged_line
        .map(|first| format!("unreadable text on {count} lines was skipped, the first being line {first}"));
    let code_page =
        lines.has_guessed_a_code_page.then(|| "it is not all UTF-8, so letters in names and notes may be wrong".into());
    Ok(damage.into_iter().chain(code_page).collect())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_time_is_the_same_in_any_zone() {
        let forms = ["01T00:00:01.5Z", "01T05:30:01.500+05:30", "01T02:00:01.5+0200", "01 00:00:01.5"];
        assert_eq!(
            forms.map(|form| time(&format!("1970-01-{form}"))),
            [Some(UNIX_EPOCH + Duration::from_millis(1500)); 4]
        );
    }
}
