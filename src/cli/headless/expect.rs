//! `expect [SECONDS] EVENT [FIELD=VALUE]...`: waits for an event.

use std::{
    collections::VecDeque,
    sync::{Condvar, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use serde_json::Value;

use super::line::BadLine;
use crate::{
    config::value::{MessageName, one_of, pair, parsed, seconds},
    text,
    vocabulary::EventKind,
    wire::UserId,
};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
const MOST_OCTETS_KEPT: usize = 1 << 20;

#[derive(Debug, PartialEq)]
pub(crate) struct Pattern {
    timeout: Duration,
    /// Paths into the JSON, and the values wanted there.
    fields: Vec<(String, String)>,
}

impl Pattern {
    pub fn parse(text: &str) -> Result<Self, BadLine> {
        let mut words = text.split_whitespace().peekable();
        let is_a_number = |word: &&str| word.starts_with(|first: char| first.is_ascii_digit() || first == '.');
        let timeout = words.next_if(is_a_number).map_or(Ok(DEFAULT_TIMEOUT), seconds)?;
        let event = words.next().ok_or(BadLine::NoEvent)?;
        let event = one_of("event", event, &EventKind::NAMES.map(|name| (name, name)))?;
        let mut fields = vec![("event".to_owned(), event.to_owned())];
        for word in words {
            let (path, value) = pair(word, "FIELD=VALUE")?;
            let path = path.to_lowercase();
            let value = if path == "message" { parsed::<MessageName>(value)?.0 } else { value };
            fields.push((path, value.into()));
        }
        Ok(Self { timeout, fields })
    }

    fn matches(&self, json: &str) -> bool {
        let event: Value = serde_json::from_str(json).unwrap_or_default();
        self.fields.iter().all(|(path, wanted)| match path.split('.').try_fold(&event, child) {
            Some(Value::String(text)) => {
                text::same_word(text, wanted) || text::same_word(UserId::verbatim(text).short(), wanted)
            }
            Some(other) => text::same_word(&other.to_string(), wanted),
            None => false,
        })
    }
}

/// A floor message's `fields` is a list of names and values; anything else is an object.
fn child<'a>(parent: &'a Value, name: &str) -> Option<&'a Value> {
    match parent {
        Value::Array(fields) => fields.iter().find(|field| field["name"] == name)?.get("value"),
        _ => parent.get(name),
    }
}

#[derive(Default)]
struct Unread {
    lines: VecDeque<String>,
    octets: usize,
    awaited: bool,
}

impl Unread {
    fn pop(&mut self) -> Option<String> {
        self.lines.pop_front().inspect(|line| self.octets -= line.len())
    }
}

/// The events since the last one that an `expect` matched, so that none is missed for coming early.
#[derive(Default)]
pub(super) struct Backlog(Mutex<Unread>, Condvar);

impl Backlog {
    fn lock(&self) -> MutexGuard<'_, Unread> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn push(&self, json: String) {
        let mut unread = self.lock();
        unread.octets += json.len();
        unread.lines.push_back(json);
        while unread.octets > MOST_OCTETS_KEPT {
            unread.pop();
        }
        self.1.notify_one();
    }

    pub fn wait_for(&self, pattern: &Pattern) -> bool {
        let outcome = self.1.wait_timeout_while(self.lock(), pattern.timeout, |unread| {
            unread.awaited = !std::iter::from_fn(|| unread.pop()).any(|json| pattern.matches(&json));
            unread.awaited
        });
        !outcome.unwrap_or_else(PoisonError::into_inner).0.awaited
    }

    pub fn is_awaited(&self) -> bool {
        self.lock().awaited
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_event_meets_one_expect_and_only_in_order() {
        let backlog = Backlog::default();
        backlog.push(r#"{"event":"call","state":"S3","originator":"sip:bob@talkaround.local"}"#.into());
        backlog.push(
            r#"{"event":"received","message":"Floor Deny","fields":[{"name":"reject_cause","value":{"cause":7}}]}"#
                .into(),
        );
        let met = |text: &str| backlog.wait_for(&Pattern::parse(&format!("0 {text}")).unwrap());
        assert!(met("call state=s3 originator=bob"));
        assert!(met("received message=floor-deny fields.reject_cause.cause=7"));
        assert!(!met("call"));
        assert_eq!(Pattern::parse("flor").unwrap_err().to_string(), "unknown event `flor`; did you mean `floor`?");
    }
}
