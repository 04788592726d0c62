//! The values of the headers that have a structure.

use std::{fmt, time::Duration};

use super::Uri;

/// The value of `name` among parameters that follow semicolons. It is empty if it is only named.
pub(super) fn parameter<'a>(value: &'a str, name: &str) -> Option<&'a str> {
    let mut pairs = value.split(';').skip(1).map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    pairs.find(|(key, _)| key.trim().eq_ignore_ascii_case(name)).map(|(_, value)| value.trim().trim_matches('"'))
}

/// What comes before any parameter.
pub(super) fn token(value: &str) -> &str {
    value.split(';').next().unwrap_or_default().trim()
}

/// One value of From, To, Contact and their like.
#[derive(Debug, Clone)]
pub(crate) struct Address {
    pub uri: Uri,
    pub tag: Option<String>,
    pub expires: Option<u32>,
}

impl Address {
    pub(super) fn list(value: &str) -> Vec<Self> {
        let parsed = sipx_sip::Address::parse_list(value.as_bytes(), "an address").unwrap_or_default();
        let address = |it: sipx_sip::Address| {
            let text_of = |name| it.param(name).map(|value| String::from_utf8_lossy(value).into_owned());
            Self { tag: text_of("tag"), expires: text_of("expires").and_then(|it| seconds(&it)), uri: Uri(it.uri) }
        };
        parsed.into_iter().map(address).collect()
    }
}

/// A count that is too large stands for the largest (RFC 3261 clause 20.19).
pub(super) fn seconds(text: &str) -> Option<u32> {
    let is_number = !text.is_empty() && text.bytes().all(|digit| digit.is_ascii_digit());
    is_number.then(|| text.parse().unwrap_or(u32::MAX))
}

/// A dialog, as one of its ends knows it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct DialogName {
    pub call_id: String,
    pub local_tag: String,
    pub remote_tag: String,
}

impl DialogName {
    /// For `Replaces`, whose `to-tag` is the receiver's own (RFC 3891 clause 3).
    pub fn as_replaces(&self) -> String {
        format!("{};to-tag={};from-tag={}", self.call_id, self.remote_tag, self.local_tag)
    }

    /// As its receiver knows it, and whether it says `early-only`.
    pub fn from_replaces(value: &str) -> Option<(Self, bool)> {
        Some((Self::read(value, "to-tag", "from-tag")?, parameter(value, "early-only").is_some()))
    }

    /// For `Target-Dialog`, whose tags are named as its receiver knows them (RFC 4538 clause 3).
    pub fn as_target_dialog(&self) -> String {
        format!("{};local-tag={};remote-tag={}", self.call_id, self.remote_tag, self.local_tag)
    }

    pub fn from_target_dialog(value: &str) -> Option<Self> {
        Self::read(value, "local-tag", "remote-tag")
    }

    fn read(value: &str, local: &str, remote: &str) -> Option<Self> {
        Some(Self {
            call_id: token(value).into(),
            local_tag: parameter(value, local)?.into(),
            remote_tag: parameter(value, remote)?.into(),
        })
    }

    /// As the other end knows it.
    pub fn reversed(self) -> Self {
        Self { call_id: self.call_id, local_tag: self.remote_tag, remote_tag: self.local_tag }
    }
}

/// Which end of the request that names it is to refresh a session.
#[derive(Debug, Clone, Copy, PartialEq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub(crate) enum Refresher {
    Uac,
    Uas,
}

/// RFC 4028 clause 4.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct SessionExpires {
    pub interval: Duration,
    pub refresher: Option<Refresher>,
}

impl SessionExpires {
    pub(super) fn read(value: &str) -> Option<Self> {
        Some(Self {
            interval: Duration::from_secs(seconds(token(value))?.into()),
            refresher: parameter(value, "refresher").and_then(|word| word.parse().ok()),
        })
    }
}

impl fmt::Display for SessionExpires {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.interval.as_secs())?;
        self.refresher.map_or(Ok(()), |refresher| write!(f, ";refresher={refresher}"))
    }
}

/// The text of a `Warning` header. MCPTT begins it with a number of its own (TS 24.379 clause 4.4).
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Warning {
    pub number: Option<u16>,
    pub text: String,
}

impl Warning {
    pub const NOT_AUTHORISED: u16 = 101;
    pub const NOT_AFFILIATED: u16 = 120;
    pub const USER_UNKNOWN: u16 = 141;
    pub const INFO_FOLLOWS: u16 = 149;
    pub const BAD_INDICATORS: u16 = 150;

    const LONGEST: usize = 200;

    pub fn numbered(number: u16, text: &str) -> Self {
        Self { number: Some(number), text: text.into() }
    }

    pub fn plain(text: impl fmt::Display) -> Self {
        Self { number: None, text: text.to_string() }
    }

    /// Each quoted text in a header's value.
    pub(super) fn list(value: &str) -> Vec<Self> {
        let unescaped = value.replace("\\\\", "").replace("\\\"", "'");
        unescaped.split('"').skip(1).step_by(2).map(Self::read).collect()
    }

    fn read(quoted: &str) -> Self {
        let (first, rest) = crate::text::first_word(quoted);
        let number = first.parse().ok().filter(|_| first.len() == 3);
        let text = if number.is_some() { rest } else { quoted };
        Self { number, text: text.chars().take(Self::LONGEST).collect() }
    }

    pub(super) fn as_header(&self) -> String {
        format!("399 talkaround \"{}\"", self.to_string().replace(['"', '\\'], "'"))
    }

    /// What the number means to the user, whatever words the server put after it.
    pub fn meaning(&self) -> Option<&'static str> {
        Some(match self.number? {
            Self::NOT_AUTHORISED => "the server does not accept your identity or token",
            Self::NOT_AFFILIATED => "you are not affiliated to the group",
            Self::USER_UNKNOWN => "the server does not know you",
            Self::BAD_INDICATORS => "the server does not take that mix of emergency, alert and peril",
            _ => return None,
        })
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.number {
            Some(number) => f.write_str(format!("{number} {}", self.text).trim_end()),
            None => f.write_str(&self.text),
        }
    }
}
