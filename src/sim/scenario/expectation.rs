//! What a scenario can ask of a client: `expect WHO [VERB] WHAT`.

use super::step::clients;
use crate::{
    config::value::{self, MessageName},
    text::{self, first_word},
    wire::UserId,
};

const MACHINES: [&str; 7] = ["call", "type", "floor", "alert", "broadcast", "private", "private-type"];
const FACTS: [&str; 14] = [
    "by",
    "originator",
    "talker",
    "position",
    "queue",
    "mic",
    "focus",
    "alerters",
    "lost",
    "acks",
    "playing",
    "raisers",
    "responders",
    "talkers",
];
const VERBS: [&str; 12] =
    ["sent", "heard", "went", "followed", "said", "never-said", "last", "event", "timer", "stored", "speaker", "agree"];

/// Scenarios written for the first release name its rules. These stand for them now.
const FORMER_LABELS: [(&str, &str); 4] = [("H3", "E3"), ("H4", "E4"), ("H6", "restamp"), ("H7", "correct_promptly")];

/// One thing to look at, and the value it should have.
#[derive(Debug, Clone)]
pub(super) struct Expectation {
    pub subject: Subject,
    pub wanted: String,
}

#[derive(Debug, Clone)]
pub(super) enum Subject {
    State(&'static str),
    /// `None` counts every kind of message.
    Sent(Option<MessageName>),
    Heard(usize),
    Path(&'static str),
    Followed(String),
    Said(String),
    Field(MessageName, String),
    /// A field of the latest event of some kind, or their `count`.
    Event(String, String),
    Timer(String),
    Stored(String),
    /// The claim that the named call has on the speaker.
    Speaker(String),
    /// The call and its type, which must be the same for all who are named.
    Agreement,
}

fn one_of(what: &str, word: &str, names: &[&'static str]) -> Result<&'static str, String> {
    text::choose(what, word, &names.iter().map(|&name| (name, name)).collect::<Vec<_>>())
}

impl Expectation {
    pub fn parse(text: &str, names: &[UserId]) -> Result<Vec<Self>, String> {
        let (verb, rest) = first_word(text);
        let single = |subject, wanted: &str| Ok(vec![Self { subject, wanted: wanted.into() }]);
        let pairs = |words: &str, subject: &dyn Fn(&str) -> Result<Subject, String>| {
            let pair = |word: &str| {
                let (key, wanted) = word.split_once('=').ok_or_else(|| format!("`{word}` is not KEY=VALUE"))?;
                Ok(Self { subject: subject(key)?, wanted: wanted.into() })
            };
            words.split_whitespace().map(pair).collect::<Result<Vec<_>, String>>()
        };
        let expectations = match if verb.contains('=') { "" } else { one_of("expectation", verb, &VERBS)? } {
            "" => pairs(text, &|key| one_of("key", key, &[&MACHINES[..], &FACTS].concat()).map(Subject::State)),
            "agree" => single(Subject::Agreement, "one call"),
            _ if rest.is_empty() => Ok(Vec::new()),
            "sent" => {
                pairs(rest, &|key| (!text::same_word(key, "all")).then(|| key.parse()).transpose().map(Subject::Sent))
            }
            "heard" => pairs(rest, &|key| Ok(Subject::Heard(clients(key, names)?[0]))),
            "went" => pairs(rest, &|key| one_of("machine", key, &MACHINES).map(Subject::Path)),
            "timer" => pairs(rest, &|key| Ok(Subject::Timer(key.into()))),
            "stored" => pairs(rest, &|key| Ok(Subject::Stored(key.into()))),
            "speaker" => pairs(rest, &|key| Ok(Subject::Speaker(key.into()))),
            "event" => {
                let (kind, fields) = first_word(rest);
                pairs(fields, &|field| Ok(Subject::Event(kind.into(), field.to_lowercase())))
            }
            "last" => {
                let (message, fields) = first_word(rest);
                pairs(fields, &|field| Ok(Subject::Field(message.parse()?, field.to_lowercase())))
            }
            "followed" => Ok(rest
                .split_whitespace()
                .map(|label| text::choose("label", label, &FORMER_LABELS).unwrap_or(label))
                .map(|clause| Self { subject: Subject::Followed(clause.into()), wanted: "1..".into() })
                .collect()),
            "said" => single(Subject::Said(rest.to_lowercase()), "1.."),
            _ => single(Subject::Said(rest.to_lowercase()), "0"),
        }?;
        if expectations.is_empty() { Err(format!("`{verb}` needs something after it")) } else { Ok(expectations) }
    }

    /// `wanted` is a value, `A|B` for either, `LOW..HIGH` with either end open, or `*TEXT*`.
    /// A leading `!` asks for anything else.
    pub fn is_met_by(&self, actual: &str) -> bool {
        let negated = self.wanted.strip_prefix('!');
        negated.is_some()
            != negated.unwrap_or(&self.wanted).split('|').any(|wanted| match (wanted.split_once(".."), size(actual)) {
                (Some((low, high)), Some(actual)) => {
                    (low.is_empty() || size(low).is_some_and(|low| low <= actual))
                        && (high.is_empty() || size(high).is_some_and(|high| actual <= high))
                }
                _ if wanted.starts_with('*') => actual.contains(wanted.trim_matches('*')),
                (_, actual_size) => {
                    wanted.to_lowercase() == actual.to_lowercase()
                        || (actual_size.is_some() && size(wanted) == actual_size)
                }
            })
    }
}

/// A number, decimal or after `0x`, or a duration in seconds.
fn size(text: &str) -> Option<f64> {
    match text.strip_prefix("0x") {
        Some(digits) => u32::from_str_radix(digits, 16).ok().map(f64::from),
        None => text.parse().ok().or_else(|| value::duration(text).ok().map(|span| span.as_micros() as f64 / 1e6)),
    }
}

impl Subject {
    pub fn label(&self, names: &[UserId]) -> String {
        match self {
            Self::State(key) => (*key).into(),
            Self::Sent(message) => format!("count of {} sent", message.map_or("messages", |name| name.0)),
            Self::Heard(talker) => format!("packets played from {}", names[*talker].short()),
            Self::Path(machine) => format!("path of {machine}"),
            Self::Followed(clause) => format!("times {clause} was followed"),
            Self::Said(words) => format!("times `{words}` was said"),
            Self::Field(message, field) => format!("{field} of the last {}", message.0),
            Self::Event(kind, field) => format!("{field} of the {kind} event"),
            Self::Stored(name) => format!("stored {name}"),
            Self::Speaker(call) => format!("claim of {call} on the speaker"),
            Self::Timer(timer) => format!("time left on {timer}"),
            Self::Agreement => "calls and types held".into(),
        }
    }
}
