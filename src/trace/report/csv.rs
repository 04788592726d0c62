//! The same events as a spreadsheet: one row each, on the common clock.

use anyhow::Result;

use super::{Report, utc};

const WORDS: [&str; 9] = ["state", "call_type", "cause", "cue", "user", "by", "talker", "originator", "call_id"];
const FIGURES: [&str; 7] =
    ["ms", "loss_percent", "jitter_ms", "their_loss_percent", "clock_offset_ms", "duration_ms", "buffer_ms"];
const DETAILS: [&str; 10] =
    ["text", "command", "reason", "detail", "settings", "message", "organization", "location", "in_range", "count"];

/// A spreadsheet would run text that starts like a formula.
fn inert(text: String) -> String {
    if text.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{text}") } else { text }
}

impl Report {
    pub fn csv(&self) -> Result<Vec<u8>> {
        let mut rows: Vec<_> = self
            .members
            .iter()
            .flat_map(|member| member.entries().map(move |(at, entry)| (at, member, entry)))
            .collect();
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut writer = csv::Writer::from_writer(Vec::new());
        let start = self.start();
        writer.write_record(
            [&["utc", "seconds", "member", "event", "call"][..], &WORDS, &FIGURES, &["detail"]].concat(),
        )?;
        for (at, member, entry) in rows {
            let words = [member.log.user.clone(), entry.text("event"), entry.call()]
                .into_iter()
                .chain(WORDS.map(|field| entry.text(field)));
            let figures = FIGURES.map(|field| entry.number(field).map(|number| number.to_string()).unwrap_or_default());
            let details: Vec<_> =
                DETAILS.iter().map(|field| entry.text(field)).filter(|text| !text.is_empty()).collect();
            let time = [utc(at), format!("{:.3}", (at - start) / 1000.0)];
            writer.write_record(
                time.into_iter().chain(words.map(inert)).chain(figures).chain([inert(details.join(" | "))]),
            )?;
        }
        Ok(writer.into_inner()?)
    }
}
