//! Times of day as other programs write them, read as the span since 1970.

use std::time::Duration;

use chrono::{DateTime, NaiveDateTime};

/// To the millisecond. `None` if it is earlier.
pub(crate) fn since_1970(time: NaiveDateTime) -> Option<Duration> {
    Some(Duration::from_millis(time.and_utc().timestamp_millis().try_into().ok()?))
}

/// As ISO 8601 allows it. With no zone it is UTC, as GPX says.
pub(crate) fn parse(text: &str) -> Option<Duration> {
    // Nearly every time has this form, which is far quicker to read.
    if let Ok(time) = DateTime::parse_from_rfc3339(text) {
        return since_1970(time.naive_utc());
    }
    let text = text.trim().to_uppercase().replacen(' ', "T", 1).replace(',', ".");
    let forms = ["%Y-%m-%dT%H:%M:%S%.f", "%Y%m%dT%H%M%S%.f"];
    since_1970(forms.iter().find_map(|form| {
        let zoned = DateTime::parse_from_str(&text, &format!("{form}%#z")).map(|time| time.naive_utc());
        zoned.or_else(|_| NaiveDateTime::parse_from_str(&text, form)).ok()
    })?)
}
