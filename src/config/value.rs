//! The forms that values take, wherever they are typed.

use std::{fmt::Display, ops::RangeInclusive, str::FromStr, time::Duration};

use super::Invalid;
use crate::{
    text::{self, Unknown},
    wire::{Location, Signal, Transport, UserId, monp::IeiBase, sip::Uri},
};

const LONGEST: Duration = Duration::from_secs(100 * 365 * 86_400);
const LONGEST_WORDS: usize = 1000;

/// A share from 0 to 1, written as a percentage.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Share(pub f64);

/// A link that is dead for a share of the time, in spells of a mean length.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Fade {
    pub share: Share,
    pub length: Duration,
}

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

    /// The offset that, with `other`, makes this one.
    pub fn less(self, other: Self) -> Self {
        if self.behind == other.behind {
            Self { size: self.size.abs_diff(other.size), behind: self.behind == (self.size > other.size) }
        } else {
            Self { size: self.size + other.size, behind: self.behind }
        }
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
        const SHORTENINGS: [(&str, &str); 5] = [
            ("GROUP CALL ", ""),
            ("GROUP EMERGENCY ", ""),
            (" CALL ", " "),
            ("SETUP REQUEST", "SETUP"),
            ("Queue ", ""),
        ];
        let mut name = self.0.to_owned();
        for (long, short) in SHORTENINGS {
            name = name.replace(long, short);
        }
        name.to_lowercase().replace(' ', "-")
    }
}

impl FromStr for MessageName {
    type Err = Unknown;

    fn from_str(word: &str) -> Result<Self, Unknown> {
        Self::all()
            .find(|name| text::same_word(name.0, word) || text::same_word(&name.word(), word))
            .ok_or_else(|| text::unknown("message", word, Self::all().map(Self::word)))
    }
}

pub(crate) fn duration(text: &str) -> Result<Duration, Invalid> {
    let parsed = humantime::parse_duration(&text.to_lowercase()).ok().filter(|&duration| duration <= LONGEST);
    parsed.ok_or_else(|| Invalid::not_a(text, "a duration; write it with a unit, such as 500ms or 30s"))
}

/// A bare number of seconds, or a duration with its unit.
pub(crate) fn seconds(text: &str) -> Result<Duration, Invalid> {
    match text.parse().map(Duration::try_from_secs_f64) {
        Ok(Ok(span)) if span.as_secs() < u32::MAX.into() => Ok(span),
        _ => duration(text).map_err(|_| Invalid::not_a(text, "a number of seconds")),
    }
}

pub(crate) fn duration_in(milliseconds: RangeInclusive<u64>) -> impl Fn(&str) -> Result<Duration, Invalid> {
    let least = Duration::from_millis(*milliseconds.start());
    let most = Duration::from_millis(*milliseconds.end());
    move |text| match duration(text)? {
        duration if (least..=most).contains(&duration) => Ok(duration),
        _ => Err(Invalid::Outside { text: text.into(), least: least.text(), most: most.text() }),
    }
}

pub(crate) fn number<T: FromStr + PartialOrd + Display>(
    range: RangeInclusive<T>,
) -> impl Fn(&str) -> Result<T, Invalid> {
    move |text| match text.parse() {
        Ok(number) if range.contains(&number) => Ok(number),
        _ => Err(Invalid::not_a(text, format!("a whole number from {} to {}", range.start(), range.end()))),
    }
}

/// The value that a word stands for.
pub(crate) fn one_of<T: Clone>(what: &'static str, word: &str, choices: &[(&str, T)]) -> Result<T, Invalid> {
    Ok(text::choose(what, word, choices)?)
}

pub(crate) fn flag(text: &str) -> Result<bool, Invalid> {
    one_of(
        "value",
        text,
        &[("yes", true), ("no", false), ("on", true), ("off", false), ("true", true), ("false", false)],
    )
}

/// A bare `0.1` could mean a tenth or a thousandth, so the sign is required.
pub(crate) fn share(text: &str) -> Result<Share, Invalid> {
    let number = if text == "0" { Some(text) } else { text.strip_suffix('%') };
    match number.map(|number| number.trim().parse::<f64>()) {
        Some(Ok(percent @ 0.0..=100.0)) => Ok(Share(percent / 100.0)),
        _ => Err(Invalid::not_a(text, "a percentage from 0% to 100%")),
    }
}

pub(crate) fn fade(text: &str) -> Result<Option<Fade>, Invalid> {
    if ["", "0", "0%"].contains(&text) || text::same_word(text, "off") {
        return Ok(None);
    }
    let (dead, length) =
        text.split_once('/').ok_or_else(|| Invalid::not_a(text, "a share and a length, such as 20%/100ms"))?;
    let fade = Fade { share: share(dead.trim())?, length: duration_in(1..=600_000)(length.trim())? };
    Ok((fade.share.0 > 0.0).then_some(fade))
}

pub(crate) fn offset(text: &str) -> Result<Offset, Invalid> {
    let size = duration(text.strip_prefix(['+', '-']).unwrap_or(text))?;
    Ok(Offset { size, behind: text.starts_with('-') && !size.is_zero() })
}

pub(crate) fn words(text: &str) -> Result<String, Invalid> {
    match text.len() {
        0 => Err(Invalid::Empty),
        1..=LONGEST_WORDS => Ok(text.into()),
        _ => Err(Invalid::TooLong(LONGEST_WORDS)),
    }
}

pub(crate) fn place(text: &str) -> Result<Location, Invalid> {
    text.parse().map_err(|_| Invalid::NotAPlace)
}

pub(crate) fn parsed<T: FromStr<Err: Into<Invalid>>>(text: &str) -> Result<T, Invalid> {
    text.parse().map_err(Into::into)
}

/// The two sides of a word's first `=`. `form` is how the user is told to write it.
pub(crate) fn pair<'a>(word: &'a str, form: &'static str) -> Result<(&'a str, &'a str), Invalid> {
    word.split_once('=').ok_or_else(|| Invalid::not_a(word, form))
}

/// Empty text means no value.
pub(crate) fn optional<T>(parse: impl Fn(&str) -> Result<T, Invalid>) -> impl Fn(&str) -> Result<Option<T>, Invalid> {
    move |text| if text.is_empty() { Ok(None) } else { parse(text).map(Some) }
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

typed_as_displayed!(bool, u8, u16, u32, String, Location, UserId, IeiBase, Transport, Uri);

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

impl Typed for Fade {
    fn text(&self) -> String {
        format!("{}/{}", self.share.text(), self.length.text())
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
