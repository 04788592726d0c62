//! The lines of a script: commands, and the two words that only a script needs.

use std::time::Duration;

use thiserror::Error;

use super::expect::Pattern;
use crate::{
    config::{Invalid, value::seconds},
    text::{self, first_word},
    vocabulary::Command,
};

pub(in crate::cli) const LONGEST_LINE: usize = 4096;

#[derive(Debug, PartialEq)]
pub(crate) enum Line {
    Blank,
    Command(Command),
    Wait(Duration),
    Expect(Pattern),
}

/// Why a line cannot be followed.
#[derive(Debug, Clone, PartialEq, Error)]
pub(crate) enum BadLine {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("the line is {LONGEST_LINE} octets or longer")]
    TooLong,
    #[error("the line is not UTF-8 or UTF-16 text; save the script as UTF-8")]
    NotText,
    #[error("`expect` needs an event, such as `expect 5 call state=S3`")]
    NoEvent,
}

impl BadLine {
    pub fn is_a_misspelt_expect(&self) -> bool {
        matches!(self, Self::Invalid(Invalid::Unknown(unknown)) if unknown.nearest() == Some("expect"))
    }
}

impl Line {
    pub fn parse(text: &str) -> Result<Self, BadLine> {
        let (verb, rest) = first_word(text);
        if verb.is_empty() || verb.starts_with('#') {
            Ok(Self::Blank)
        } else if text.len() >= LONGEST_LINE {
            Err(BadLine::TooLong)
        } else if text.contains(char::REPLACEMENT_CHARACTER) {
            Err(BadLine::NotText)
        } else if text::same_word(verb, "wait") {
            Ok(Self::Wait(seconds(rest)?))
        } else if Self::is_an_expect(text) {
            Ok(Self::Expect(Pattern::parse(rest)?))
        } else {
            Ok(Self::Command(Command::parse(text, &["wait", "expect"])?))
        }
    }

    pub fn is_an_expect(text: &str) -> bool {
        text::same_word(first_word(text).0, "expect")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_take_seconds_and_refuse_nonsense() {
        assert_eq!(Line::parse("WAIT 0.25"), Line::parse("wait 250ms"));
        for text in ["wait", "wait -1", "wait nan", "wait 1e30"] {
            assert!(Line::parse(text).is_err(), "{text}");
        }
        assert_eq!(Line::parse("wiat 1").unwrap_err().to_string(), "unknown command `wiat`; did you mean `wait`?");
    }
}
