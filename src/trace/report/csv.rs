//! The same events as a spreadsheet: one row each, on the common clock.

use anyhow::Result;

use super::{Member, Report, log::Entry, utc};

const WORDS: [&str; 9] = ["state", "call_type", "cause", "cue", "user", "by", "talker", "originator", "call_id"];
const FIGURES: [&str; 7] =
    ["ms", "loss_percent", "jitter_ms", "their_loss_percent", "clock_offset_ms", "duration_ms", "buffer_ms"];
const DETAILS: [&str; 10] =
    ["text", "command", "reason", "detail", "settings", "message", "organization", "location", "in_range", "count"];

/// A spreadsheet would run text that starts like a formula.
fn inert(text: String) -> String {
    if text.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{text}") } else { text }
}

/// The cells after the two times.
fn cells(member: &Member, entry: &Entry) -> Vec<String> {
    let mut cells = vec![inert(member.log.user.clone()), inert(entry.text("event")), inert(entry.call())];
    cells.extend(WORDS.map(|field| inert(entry.text(field))));
    cells.extend(FIGURES.map(|field| entry.number(field).map(|number| number.to_string()).unwrap_or_default()));
    let details: Vec<_> = DETAILS.iter().map(|field| entry.text(field)).filter(|text| !text.is_empty()).collect();
    cells.push(inert(details.join(" | ")));
    cells
}

impl Report {
    pub fn csv(&self) -> Result<Vec<u8>> {
        let mut rows = Vec::new();
        for member in &self.members {
            rows.extend(member.entries().map(|(at, entry)| (at, member, entry)));
        }
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));

        let start = self.start();
        let mut writer = csv::Writer::from_writer(Vec::new());
        let headings = [&["utc", "seconds", "member", "event", "call"][..], &WORDS, &FIGURES, &["detail"]].concat();
        writer.write_record(headings)?;
        for (at, member, entry) in rows {
            let times = [utc(at), format!("{:.3}", (at - start) / 1000.0)];
            writer.write_record(times.into_iter().chain(cells(member, entry)))?;
        }
        Ok(writer.into_inner()?)
    }
}
