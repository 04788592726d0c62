//! What can be wrong with something that a user typed: a setting, a command or a step.

use std::{borrow::Cow, convert::Infallible};

use thiserror::Error;

use crate::{text::Unknown, wire::InvalidId};

#[derive(Debug, Clone, PartialEq, Eq, Error)]
pub(crate) enum Invalid {
    #[error(transparent)]
    Unknown(#[from] Unknown),
    #[error(transparent)]
    Id(#[from] InvalidId),
    #[error("`{text}` is not {expected}")]
    NotA { text: String, expected: Cow<'static, str> },
    #[error("`{text}` is outside {least} to {most}")]
    Outside { text: String, least: String, most: String },
    #[error("`{0}` is neither KEY=VALUE nor `off`")]
    NotAnImpairment(String),
    #[error("expected latitude and longitude in degrees, such as \"51.5007,-0.1246\"")]
    NotAPlace,
    #[error("it cannot be empty")]
    Empty,
    #[error("it is longer than {0} octets")]
    TooLong(usize),
    #[error("the eight ports from there would include 8809, the call control port")]
    IncludesCallControl,
    #[error("`{0}` is listed twice")]
    ListedTwice(String),
    #[error("list from 1 to {0} of them")]
    Count(usize),
    #[error("`{0}` takes nothing after it")]
    TakesNothing(String),
    #[error("`{0}` needs something after it")]
    NeedsMore(String),
    #[error("{key}: {reason}")]
    InKey { key: String, reason: Box<Self> },
}

impl Invalid {
    pub fn not_a(text: &str, expected: impl Into<Cow<'static, str>>) -> Self {
        Self::NotA { text: text.into(), expected: expected.into() }
    }

    /// Says whose value it was.
    pub fn in_key(self, key: impl Into<String>) -> Self {
        Self::InKey { key: key.into(), reason: Box::new(self) }
    }
}

impl From<Infallible> for Invalid {
    fn from(never: Infallible) -> Self {
        match never {}
    }
}
