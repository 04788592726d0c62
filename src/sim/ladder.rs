//! A run drawn as a ladder: one column for each client, one row for each message or event.

use std::fmt::Write;

use super::{
    laptop::owner_of,
    record::{Happening, Record},
};
use crate::{
    protocol::Datagram,
    text::printable,
    vocabulary::EventKind,
    wire::{Body, UserId, sip::Method},
};

pub(crate) const COLUMN: usize = 8;

pub(super) fn draw(names: &[UserId], records: &[Record]) -> String {
    let heading: String = names.iter().map(|name| format!("{:<COLUMN$.7}", printable(name.short()))).collect();
    let mut out = format!("{:>9}  {}\n", "seconds", heading.trim_end());
    for record in records {
        let Some(text) = caption(&record.what, &names[record.client]) else { continue };
        let marks: Vec<_> = (0..names.len()).map(|column| mark(record, column)).collect();
        let _ = writeln!(out, "{:9.3}  {}{}", record.at.as_secs_f64(), rung(&marks), printable(&text));
    }
    out
}

fn mark(record: &Record, column: usize) -> char {
    let is_own = column == record.client;
    match &record.what {
        Happening::Sent(..) if is_own => '●',
        Happening::Sent(_, missed) if missed.contains(&column) => '✗',
        Happening::Sent(Datagram { to, .. }, _) if to.ip().is_multicast() || owner_of(to.ip()) == column => {
            if column < record.client { '◀' } else { '▶' }
        }
        _ if !is_own => '│',
        Happening::Unsent(..) => '✗',
        Happening::Event(_) => '·',
        _ => '»',
    }
}

/// `None` if it gets no row.
fn caption(what: &Happening, user: &UserId) -> Option<String> {
    match what {
        Happening::Sent(datagram, _) => summary(&datagram.body),
        Happening::Unsent(body, _) => Some(format!("not sent: {}", summary(body)?)),
        Happening::Command(command) => Some(command.to_string()),
        Happening::Note(text) => Some(text.clone()),
        Happening::Power(true) => Some("starts".into()),
        Happening::Power(false) => Some("stops".into()),
        Happening::Event(event) => Some(format!("  {}", remark(event, user)?)),
        _ => None,
    }
}

fn summary(body: &Body) -> Option<String> {
    match body {
        _ if body.sip().is_some_and(|message| message.method() == Method::Options) => None,
        Body::Signal(signal) => Some(signal.summary()),
        Body::Speech(rtp) if rtp.marker => Some("RTP begins".into()),
        _ => None,
    }
}

fn remark(event: &EventKind, user: &UserId) -> Option<String> {
    match event {
        EventKind::Transition { machine, clause, from, to, .. } if from != to => {
            Some(format!("{machine} {from} → {to} ({clause})"))
        }
        EventKind::Departure { name, .. } => Some(format!("departs: {name}")),
        EventKind::CallType { .. }
        | EventKind::Raise { .. }
        | EventKind::Responding { .. }
        | EventKind::Alert { .. }
        | EventKind::Network { .. }
        | EventKind::Mode { .. }
        | EventKind::Registration { .. }
        | EventKind::Transfer { .. }
        | EventKind::Refused { .. }
        | EventKind::Warning { .. } => event.narrate(user),
        _ => None,
    }
}

/// Joins the marks with a line from the first to the last that is not an idle column.
pub(crate) fn rung(marks: &[char]) -> String {
    let busy = |mark: &char| *mark != '│';
    let span = marks.iter().position(busy).unwrap_or(0)..marks.iter().rposition(busy).unwrap_or(0);
    let cell = |(column, mark): (usize, &char)| {
        format!("{mark}{}", if span.contains(&column) { "─" } else { " " }.repeat(COLUMN - 1))
    };
    marks.iter().enumerate().map(cell).collect()
}
