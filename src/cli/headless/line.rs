//! The lines of a script: commands, and the two words that only a script needs.

use std::time::Duration;

use super::expect::Pattern;
use crate::{
    config::value,
    text::{self, first_word},
    vocabulary::Command,
};

pub(super) const LONGEST_LINE: usize = 4096;

#[derive(Debug, PartialEq)]
pub(crate) enum Line {
    Blank,
    Command(Command),
    Wait(Duration),
    Expect(Pattern),
}

/// A bare number of seconds, or a duration with its unit.
pub(super) fn seconds(text: &str) -> Result<Duration, String> {
    let bare = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    bare.filter(|span| span.as_secs() < u32::MAX.into())
        .map_or_else(|| value::duration(text), Ok)
        .map_err(|_| format!("`{text}` is not a number of seconds"))
}

impl Line {
    pub fn parse(text: &str) -> Result<Self, String> {
        let (verb, rest) = first_word(text);
        match verb {
            _ if verb.is_empty() || verb.starts_with('#') => Ok(Self::Blank),
            _ if text.len() >= LONGEST_LINE => Err(format!("the line is {LONGEST_LINE} octets or longer")),
            _ if text.contains(char::REPLACEMENT_CHARACTER) => {
                Err("the line is not UTF-8 or UTF-16 text; save the script as UTF-8".into())
            }
            _ if text::same_word(verb, "wait") => seconds(rest).map(Self::Wait),
            _ if Self::is_an_expect(text) => Pattern::parse(rest).map(Self::Expect),
            _ => Command::parse(text, &["wait", "expect"]).map(Self::Command),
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
        assert_eq!(Line::parse("wiat 1").unwrap_err(), "unknown command `wiat`; did you mean `wait`?");
    }
}
