//! The ways in which a tester can make the server misbehave, and the requests that it is holding back.

use std::{collections::VecDeque, fmt, str::FromStr, time::Duration};

use crate::{
    config::{
        Invalid,
        value::{Typed, duration_in, number, parsed},
    },
    protocol::{Moment, sip::Incoming},
    text::{self, first_word},
    wire::{GroupId, sip::Status},
};

/// Beyond this, the oldest is answered early.
const MOST_HELD: usize = 512;

/// One line of the server's standard input.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Line {
    AnswerAfter(Duration),
    /// `None` is to answer normally.
    AnswerWith(Option<Status>),
    Release(GroupId),
}

impl FromStr for Line {
    type Err = Invalid;

    fn from_str(line: &str) -> Result<Self, Invalid> {
        let (verb, rest) = first_word(line);
        let is_an_answer = text::choose("command", verb, &[("answer", true), ("release", false)])?;
        if rest.is_empty() {
            return Err(Invalid::NeedsMore(verb.into()));
        }
        if !is_an_answer {
            return parsed(rest).map(Self::Release);
        }
        let (how, value) = first_word(rest);
        match text::choose("word", how, &["after", "with", "normally"].map(|word| (word, word)))? {
            "normally" if value.is_empty() => Ok(Self::AnswerWith(None)),
            "normally" => Err(Invalid::TakesNothing("answer normally".into())),
            how if value.is_empty() => Err(Invalid::NeedsMore(format!("answer {how}"))),
            "after" => duration_in(0..=3_600_000)(value).map(Self::AnswerAfter),
            _ => number(300..=699)(value).map(|code| Self::AnswerWith(Some(Status::new(code)))),
        }
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AnswerAfter(delay) => write!(f, "answer after {}", delay.text()),
            Self::AnswerWith(Some(status)) => write!(f, "answer with {}", status.code()),
            Self::AnswerWith(None) => f.write_str("answer normally"),
            Self::Release(group) => write!(f, "release {}", group.short()),
        }
    }
}

/// A request that starts, raises or lowers a call. It has no effect until it is answered.
pub(super) struct Held {
    pub incoming: Incoming,
    pub group: GroupId,
    since: Moment,
}

#[derive(Default)]
pub(super) struct Faults {
    pub delay: Duration,
    pub status: Option<Status>,
    held: VecDeque<Held>,
}

impl Faults {
    pub fn hold(&mut self, now: Moment, incoming: Incoming, group: GroupId) {
        self.held.push_back(Held { incoming, group, since: now });
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.held.front().map(|held| held.since + self.delay)
    }

    pub fn take_due(&mut self, now: Moment) -> Option<Held> {
        let is_due = self.deadline()? <= now || self.held.len() > MOST_HELD;
        self.held.pop_front_if(|_| is_due)
    }

    pub fn put_back(&mut self, held: Vec<Held>) {
        self.held.extend(held);
    }

    pub fn take_where(&mut self, is_meant: impl Fn(&Held) -> bool) -> Vec<Held> {
        let (meant, others): (Vec<_>, Vec<_>) = std::mem::take(&mut self.held).into_iter().partition(is_meant);
        self.held = others.into();
        meant
    }
}
