//! The forms that values take, wherever they are typed.

use std::{fmt::Display, ops::RangeInclusive, str::FromStr, time::Duration};

use crate::{
    text,
    wire::{Location, Signal, UserId, monp::IeiBase},
};

const LONGEST: Duration = Duration::from_secs(100 * 365 * 86_400);

/// A share from 0 to 1, written as a percentage.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Share(pub f64);

/// How far a clock is from true time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Offset {
    pub size: Duration,
    pub behind: bool,
}

impl Offset {
    pub fn apply(self, utc: Duration) -> Duration {
        if self.behind { utc.saturating_sub(self.size) } else { utc + self.size }
    }
}

/// The standard's name of a message, or `RTP` or `RTCP`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct MessageName(pub &'static str);

impl MessageName {
    pub fn all() -> impl Iterator<Item = Self> {
        Signal::names().chain(["RTP", "RTCP"]).map(Self)
    }

    /// The one word that stands for it, such as `emergency-end`.
    pub fn word(self) -> String {
        let shortened = [
            ("GROUP CALL ", ""),
            ("GROUP EMERGENCY ", ""),
            (" CALL ", " "),
            ("SETUP REQUEST", "SETUP"),
            ("Queue ", ""),
        ]
        .into_iter()
        .fold(self.0.to_owned(), |name, (long, short)| name.replace(long, short));
        shortened.to_lowercase().replace(' ', "-")
    }
}

impl FromStr for MessageName {
    type Err = String;

    fn from_str(word: &str) -> Result<Self, String> {
        Self::all()
            .find(|name| text::same_word(name.0, word) || text::same_word(&name.word(), word))
            .ok_or_else(|| text::unknown("message", word, Self::all().map(Self::word)))
    }
}

pub(crate) fn duration(text: &str) -> Result<Duration, String> {
    let parsed = humantime::parse_duration(&text.to_lowercase()).ok().filter(|&duration| duration <= LONGEST);
    parsed.ok_or_else(|| format!("`{text}` is not a duration; write it with a unit, such as 500ms or 30s"))
}

pub(crate) fn duration_in(milliseconds: RangeInclusive<u64>) -> impl Fn(&str) -> Result<Duration, String> {
    move |text| {
        let [least, most] = [*milliseconds.start(), *milliseconds.end()].map(Duration::from_millis);
        duration(text).and_then(|duration| match (least..=most).contains(&duration) {
            true => Ok(duration),
            false => Err(format!("`{text}` is outside {} to {}", least.text(), most.text())),
        })
    }
}

pub(crate) fn number<T: FromStr + PartialOrd + Display>(
    range: RangeInclusive<T>,
) -> impl Fn(&str) -> Result<T, String> {
    move |text| {
        let number = text.parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| format!("`{text}` is not a whole number from {} to {}", range.start(), range.end()))
    }
}

pub(crate) fn flag(text: &str) -> Result<bool, String> {
    text::choose(
        "value",
        text,
        &[("yes", true), ("no", false), ("on", true), ("off", false), ("true", true), ("false", false)],
    )
}

/// A bare `0.1` could mean a tenth or a thousandth, so the sign is required.
pub(crate) fn share(text: &str) -> Result<Share, String> {
    let percent =
        text.strip_suffix('%').or((text == "0").then_some(text)).and_then(|number| number.trim().parse::<f64>().ok());
    let percent = percent.filter(|percent| (0.0..=100.0).contains(percent));
    percent.map(|percent| Share(percent / 100.0)).ok_or_else(|| format!("`{text}` is not a percentage from 0% to 100%"))
}

pub(crate) fn offset(text: &str) -> Result<Offset, String> {
    let size = duration(text.strip_prefix(['+', '-']).unwrap_or(text))?;
    Ok(Offset { size, behind: text.starts_with('-') && !size.is_zero() })
}

pub(crate) fn words(text: &str) -> Result<String, String> {
    match text {
        "" => Err("it cannot be empty".into()),
        _ if text.len() > 1000 => Err("it is longer than 1000 octets".into()),
        _ => Ok(text.into()),
    }
}

pub(crate) fn parsed<T: FromStr<Err: Display>>(text: &str) -> Result<T, String> {
    text.parse().map_err(|error: T::Err| error.to_string())
}

/// Empty text means no value.
pub(crate) fn optional<T>(parse: impl Fn(&str) -> Result<T, String>) -> impl Fn(&str) -> Result<Option<T>, String> {
    move |text| (!text.is_empty()).then(|| parse(text)).transpose()
}

/// A value written the way it is typed.
pub(crate) trait Typed {
    fn text(&self) -> String;
}

macro_rules! typed_as_displayed {
    ($($type:ty),*) => {$(
        impl Typed for $type {
            fn text(&self) -> String {
                self.to_string()
            }
        }
    )*};
}
pub(super) use typed_as_displayed;

typed_as_displayed!(bool, u8, u16, u32, String, Location, UserId, IeiBase);

impl<T: Typed> Typed for Option<T> {
    fn text(&self) -> String {
        self.as_ref().map(T::text).unwrap_or_default()
    }
}

impl Typed for Duration {
    fn text(&self) -> String {
        match self.subsec_nanos() {
            0 => format!("{}s", self.as_secs()),
            _ => format!("{}ms", self.as_micros() as f64 / 1000.0),
        }
    }
}

impl Typed for Share {
    fn text(&self) -> String {
        format!("{}%", (self.0 * 1e6).round() / 1e4)
    }
}

impl Typed for Offset {
    fn text(&self) -> String {
        format!("{}{}", if self.behind { "-" } else { "" }, self.size.text())
    }
}

impl Typed for MessageName {
    fn text(&self) -> String {
        self.word()
    }
}
