//! What a scenario can ask of a client: `expect WHO [VERB] WHAT`.

use super::step::clients;
use crate::{
    config::{
        Invalid,
        value::{self, MessageName},
    },
    text::{self, first_word},
    wire::UserId,
};

const MACHINES: [&str; 14] = [
    "call",
    "type",
    "floor",
    "alert",
    "broadcast",
    "private",
    "private-type",
    "session",
    "registration",
    "MEG",
    "MEGC",
    "MIG",
    "MIGC",
    "MEA",
];
const FACTS: [&str; 21] = [
    "mode",
    "participants",
    "affiliated",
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
    "interface",
    "ip",
    "network",
    "tone",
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
    /// `None` counts every kind of message but RTCP, whose times are random.
    Sent(Option<MessageName>),
    /// Packets of speech that were sent again.
    Repeats,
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

/// The spelling in `names` of a word that matches one of them.
fn spelling(what: &'static str, word: &str, names: &[&'static str]) -> Result<&'static str, Invalid> {
    value::one_of(what, word, &Vec::from_iter(names.iter().map(|&name| (name, name))))
}

/// One expectation for each `KEY=VALUE` word.
fn pairs(words: &str, subject_of: impl Fn(&str) -> Result<Subject, Invalid>) -> Result<Vec<Expectation>, Invalid> {
    let mut expectations = Vec::new();
    for word in words.split_whitespace() {
        let (key, wanted) = value::pair(word, "KEY=VALUE")?;
        expectations.push(Expectation::new(subject_of(key)?, wanted));
    }
    Ok(expectations)
}

const AT_LEAST_ONCE: &str = "1..";

impl Expectation {
    fn new(subject: Subject, wanted: &str) -> Self {
        Self { subject, wanted: wanted.into() }
    }

    pub fn parse(text: &str, names: &[UserId]) -> Result<Vec<Self>, Invalid> {
        let (verb, rest) = first_word(text);
        if verb.contains('=') {
            return pairs(text, |key| spelling("key", key, &[&MACHINES[..], &FACTS].concat()).map(Subject::State));
        }
        let (first, others) = first_word(rest);
        let expectations = match spelling("expectation", verb, &VERBS)? {
            "agree" => vec![Self::new(Subject::Agreement, "one call")],
            _ if rest.is_empty() => Vec::new(),
            "sent" => pairs(rest, |key| {
                if text::same_word(key, "repeats") {
                    return Ok(Subject::Repeats);
                }
                Ok(Subject::Sent(if text::same_word(key, "all") { None } else { Some(key.parse()?) }))
            })?,
            "heard" => pairs(rest, |key| Ok(Subject::Heard(clients(key, names)?[0])))?,
            "went" => pairs(rest, |key| spelling("machine", key, &MACHINES).map(Subject::Path))?,
            "timer" => pairs(rest, |key| Ok(Subject::Timer(key.into())))?,
            "stored" => pairs(rest, |key| Ok(Subject::Stored(key.into())))?,
            "speaker" => pairs(rest, |key| Ok(Subject::Speaker(key.into())))?,
            "event" => pairs(others, |field| Ok(Subject::Event(first.into(), field.to_lowercase())))?,
            "last" => pairs(others, |field| Ok(Subject::Field(first.parse()?, field.to_lowercase())))?,
            "followed" => {
                let labels = rest.split_whitespace().map(|label| text::look_up(label, &FORMER_LABELS).unwrap_or(label));
                labels.map(|label| Self::new(Subject::Followed(label.into()), AT_LEAST_ONCE)).collect()
            }
            "said" => vec![Self::new(Subject::Said(rest.to_lowercase()), AT_LEAST_ONCE)],
            _never_said => vec![Self::new(Subject::Said(rest.to_lowercase()), "0")],
        };
        if expectations.is_empty() { Err(Invalid::NeedsMore(verb.into())) } else { Ok(expectations) }
    }

    /// `wanted` is a value, `A|B` for either, `LOW..HIGH` with either end open, or `*TEXT*`.
    /// A leading `!` asks for anything else.
    pub fn is_met_by(&self, actual: &str) -> bool {
        let fits_any = |choices: &str| choices.split('|').any(|choice| fits(choice, actual));
        match self.wanted.strip_prefix('!') {
            Some(unwanted) => !fits_any(unwanted),
            None => fits_any(&self.wanted),
        }
    }
}

fn fits(wanted: &str, actual: &str) -> bool {
    if let Some(((low, high), actual)) = wanted.split_once("..").zip(size(actual)) {
        let is_high_enough = low.is_empty() || size(low).is_some_and(|low| low <= actual);
        let is_low_enough = high.is_empty() || size(high).is_some_and(|high| actual <= high);
        return is_high_enough && is_low_enough;
    }
    if wanted.starts_with('*') {
        return actual.contains(wanted.trim_matches('*'));
    }
    wanted.to_lowercase() == actual.to_lowercase() || size(actual).is_some_and(|actual| size(wanted) == Some(actual))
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
            Self::Repeats => "count of repeats sent".into(),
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
