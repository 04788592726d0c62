//! A run drawn as a ladder: one column for each client, one row for each message or event.

use std::fmt::Write;

use super::world::{Happening, Record, address_of};
use crate::{
    text::printable,
    vocabulary::EventKind,
    wire::{Body, UserId},
};

pub(crate) const COLUMN: usize = 8;

pub(super) fn draw(names: &[UserId], records: &[Record]) -> String {
    let heading: String = names.iter().map(|name| format!("{:<COLUMN$.7}", printable(name.short()))).collect();
    let mut out = format!("{:>9}  {}\n", "seconds", heading.trim_end());
    for record in records {
        let Record { client, what, .. } = record;
        let mark = |mark| (0..names.len()).map(|column| if column == *client { mark } else { '│' }).collect();
        let (marks, text): (Vec<char>, String) = match what {
            Happening::Sent(datagram, missed) => {
                let text = match &datagram.body {
                    Body::Signal(signal) => signal.summary(),
                    Body::Speech(rtp) if rtp.marker => "RTP begins".into(),
                    _ => continue,
                };
                let marks = (0..names.len()).map(|column| match column {
                    _ if column == *client => '●',
                    _ if missed.contains(&column) => '✗',
                    _ if !datagram.to.ip().is_multicast() && datagram.to.ip() != address_of(column) => '│',
                    _ if column < *client => '◀',
                    _ => '▶',
                });
                (marks.collect(), text)
            }
            Happening::Command(command) => (mark('»'), command.to_string()),
            Happening::Note(text) => (mark('»'), text.clone()),
            Happening::Power(on) => (mark('»'), if *on { "starts" } else { "stops" }.into()),
            Happening::Event(EventKind::Transition { machine, clause, from, to, .. }) if from != to => {
                (mark('·'), format!("  {machine} {from} → {to} ({clause})"))
            }
            Happening::Event(EventKind::Departure { name, .. }) => (mark('·'), format!("  departs: {name}")),
            Happening::Event(
                event @ (EventKind::CallType { .. }
                | EventKind::Raise { .. }
                | EventKind::Responding { .. }
                | EventKind::Alert { .. }
                | EventKind::Refused { .. }
                | EventKind::Warning { .. }),
            ) => match event.narrate(&names[*client]) {
                Some(sentence) => (mark('·'), format!("  {sentence}")),
                None => continue,
            },
            _ => continue,
        };
        let _ = writeln!(out, "{:9.3}  {}{}", record.at.as_secs_f64(), rung(&marks), printable(&text));
    }
    out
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
