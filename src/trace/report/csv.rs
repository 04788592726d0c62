//! The same events as a spreadsheet: one row each, on the common clock.

use std::{borrow::Cow, io::Write};

use Field::{
    BackPercent, BufferMs, By, CallId, CallType, Cause, ClockOffsetMs, Command, Count, Cue, Dbm, Detail, DurationMs,
    InRange, JitterMs, Latitude, Location, Longitude, LossPercent, Lost, Message, Ms, Organization, Originator,
    OutPercent, Packets, Reason, Repaired, Settings, SpanMs, State, Talker, Text, TheirLossPercent, User,
};

use super::{
    Member, Report,
    entry::{Entry, Field},
    utc,
};

const WORDS: [Field; 9] = [State, CallType, Cause, Cue, User, By, Talker, Originator, CallId];
const FIGURES: [Field; 7] = [Ms, LossPercent, JitterMs, TheirLossPercent, ClockOffsetMs, DurationMs, BufferMs];
const DETAILS: [Field; 10] = [Text, Command, Reason, Detail, Settings, Message, Organization, Location, InRange, Count];
/// These come after the details, so that the earlier columns stay where programs expect them.
const MORE_FIGURES: [Field; 9] = [Packets, Lost, Repaired, SpanMs, OutPercent, BackPercent, Latitude, Longitude, Dbm];

/// A spreadsheet would run text that starts like a formula.
fn inert(text: Cow<'_, str>) -> Cow<'_, str> {
    if text.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{text}").into() } else { text }
}

impl Report {
    /// The cells after the two times.
    fn cells<'a>(&'a self, member: &Member, entry: &'a Entry) -> impl Iterator<Item = Cow<'a, str>> {
        let call = entry.call().map(|call| call.to_string()).unwrap_or_default();
        let details: Vec<_> = DETAILS.iter().map(|&field| entry.shown(field)).filter(|text| !text.is_empty()).collect();
        let figure = |field| if entry.number(field).is_some() { entry.shown(field) } else { "".into() };
        let words = [self.name(member.who).short().into(), entry.kind().into(), call.into()].into_iter();
        let words = words.chain(WORDS.map(|field| entry.shown(field))).map(inert);
        words.chain(FIGURES.map(figure)).chain([inert(details.join(" | ").into())]).chain(MORE_FIGURES.map(figure))
    }

    /// Merged as they are wanted, since a list of a day's rows would be a fifth of the memory.
    fn in_order(&self) -> impl Iterator<Item = (f64, &Member, &Entry)> {
        let mut queues: Vec<_> = self.members.iter().map(|member| (member, member.entries().peekable())).collect();
        std::iter::from_fn(move || {
            let heads =
                queues.iter_mut().enumerate().filter_map(|(index, (_, entries))| Some((index, entries.peek()?.0)));
            let (earliest, _) = heads.min_by(|a, b| a.1.total_cmp(&b.1))?;
            let (member, entries) = &mut queues[earliest];
            entries.next().map(|(at, entry)| (at, *member, entry))
        })
    }

    pub fn write_csv(&self, out: impl Write) -> std::io::Result<()> {
        let mut writer = csv::Writer::from_writer(out);
        let names = |fields: &[Field]| fields.iter().map(<&str>::from).collect::<Vec<_>>();
        let first = vec!["utc", "seconds", "member", "event", "call"];
        writer.write_record([first, names(&WORDS), names(&FIGURES), vec!["detail"], names(&MORE_FIGURES)].concat())?;
        for (at, member, entry) in self.in_order() {
            writer.write_field(utc(at))?;
            writer.write_field(format!("{:.3}", (at - self.period.from) / 1000.0))?;
            for cell in self.cells(member, entry) {
                writer.write_field(cell.as_bytes())?;
            }
            writer.write_record(None::<&str>)?;
        }
        writer.flush()
    }
}
