//! What a scenario can ask of a client: `expect WHO [VERB] WHAT`.

use std::time::Duration;

use serde_json::Value;

use super::step::clients;
use crate::{
    config::value::{self, MessageName, Typed},
    protocol::{Talk, view::View},
    sim::world::{Happening, Record, World, client_of},
    text::{self, first_word},
    vocabulary::{EventKind, Scope},
    wire::{Body, UserId},
};

const MACHINES: [&str; 7] = ["call", "type", "floor", "alert", "broadcast", "private", "private-type"];
const FACTS: [&str; 11] =
    ["by", "originator", "talker", "position", "queue", "mic", "focus", "alerters", "lost", "acks", "speaker"];
const VERBS: [&str; 9] = ["sent", "heard", "went", "followed", "said", "never-said", "last", "timer", "agree"];

/// One thing to look at, and the value it should have.
#[derive(Debug, Clone)]
pub(super) struct Expectation {
    pub subject: Subject,
    pub wanted: String,
}

#[derive(Debug, Clone)]
pub(super) enum Subject {
    State(&'static str),
    Sent(MessageName),
    Heard(usize),
    Path(&'static str),
    Followed(String),
    Said(String),
    Field(MessageName, String),
    Timer(String),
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
            "sent" => pairs(rest, &|key| key.parse().map(Subject::Sent)),
            "heard" => pairs(rest, &|key| Ok(Subject::Heard(clients(key, names)?[0]))),
            "went" => pairs(rest, &|key| one_of("machine", key, &MACHINES).map(Subject::Path)),
            "timer" => pairs(rest, &|key| Ok(Subject::Timer(key.into()))),
            "last" => {
                let (message, fields) = first_word(rest);
                pairs(fields, &|field| Ok(Subject::Field(message.parse()?, field.to_lowercase())))
            }
            "followed" => Ok(rest
                .split_whitespace()
                .map(|clause| Self { subject: Subject::Followed(clause.into()), wanted: "1..".into() })
                .collect()),
            "said" => single(Subject::Said(rest.to_lowercase()), "1.."),
            _ => single(Subject::Said(rest.to_lowercase()), "0"),
        }?;
        if expectations.is_empty() { Err(format!("`{verb}` needs something after it")) } else { Ok(expectations) }
    }

    /// `wanted` is a value, `A|B` for either, `LOW..HIGH` with either end open, or `*TEXT*`.
    pub fn is_met_by(&self, actual: &str) -> bool {
        let size = |text: &str| text.parse().ok().or_else(|| value::duration(text).ok().map(|span| span.as_secs_f64()));
        self.wanted.split('|').any(|wanted| match (wanted.split_once(".."), size(actual)) {
            (Some((low, high)), Some(actual)) => {
                (low.is_empty() || size(low).is_some_and(|low| low <= actual))
                    && (high.is_empty() || size(high).is_some_and(|high| actual <= high))
            }
            _ if wanted.starts_with('*') => actual.contains(wanted.trim_matches('*')),
            (_, actual_size) => {
                wanted.to_lowercase() == actual.to_lowercase() || (actual_size.is_some() && size(wanted) == actual_size)
            }
        })
    }
}

impl Subject {
    pub fn label(&self, names: &[UserId]) -> String {
        match self {
            Self::State(key) => (*key).into(),
            Self::Sent(message) => format!("count of {} sent", message.0),
            Self::Heard(talker) => format!("packets played from {}", names[*talker].short()),
            Self::Path(machine) => format!("path of {machine}"),
            Self::Followed(clause) => format!("times {clause} was followed"),
            Self::Said(words) => format!("times `{words}` was said"),
            Self::Field(message, field) => format!("{field} of the last {}", message.0),
            Self::Timer(timer) => format!("time left on {timer}"),
            Self::Agreement => "calls and types held".into(),
        }
    }

    /// What is the case for `client`, one of the `named`, going by the records since the last recount.
    pub fn observe(&self, world: &World, records: &[Record], client: usize, named: &[usize]) -> String {
        let Some(view) = world.nodes[client].client.as_ref().map(|client| client.view()) else {
            return "stopped".into();
        };
        let own = || records.iter().filter(|record| record.client == client).map(|record| &record.what);
        let events = || own().filter_map(|what| if let Happening::Event(event) = what { Some(event) } else { None });
        let sent = |name: &MessageName| {
            let name = name.0;
            own().filter_map(move |what| {
                if let Happening::Sent(datagram, _) = what {
                    Some(datagram).filter(|it| it.body.name() == name)
                } else {
                    None
                }
            })
        };
        let found = match self {
            Self::State("speaker") => world.nodes[client].client.as_ref().and_then(|client| client.audibility(&view.focus)).map(|claim| claim.to_string()),
            Self::State(key) => state(&view, key),
            Self::Sent(message) => Some(sent(message).count().to_string()),
            Self::Heard(talker) => Some(own().filter(|what| matches!(what, Happening::Played(ssrc) if client_of(*ssrc) == *talker)).count().to_string()),
            Self::Path(name) => path(events(), name),
            Self::Followed(wanted) => {
                Some(events().filter(|event| matches!(event, EventKind::Transition { clause, .. } if text::same_word(clause, wanted))).count().to_string())
            }
            Self::Said(words) => {
                let sentence = |event: &EventKind| if let EventKind::Ignored { reason, .. } = event { Some((*reason).into()) } else { event.narrate(&view.me) };
                Some(events().filter_map(sentence).filter(|sentence| sentence.to_lowercase().contains(words)).count().to_string())
            }
            Self::Field(message, field) => sent(message).next_back().and_then(|datagram| match (&datagram.body, field.as_str()) {
                (_, "packet_priority") => Some(datagram.packet_priority.to_string()),
                (_, "port") => Some(datagram.to.port().to_string()),
                (Body::Signal(signal), _) => signal.fields().into_iter().find(|(name, _)| name == field).map(|(_, value)| plain(&value)),
                (Body::Speech(rtp), "payload_type") => Some(rtp.payload_type.to_string()),
                _ => None,
            }),
            Self::Timer(wanted) => {
                let mut timers = view.machines.iter().flat_map(|machine| &machine.timers);
                timers.find(|(name, _)| text::same_word(name, wanted)).map(|(_, expiry)| Duration::saturating_sub(expiry.0, world.now).text())
            }
            Self::Agreement => Some(agreement(world, named)),
        };
        found.filter(|text| !text.is_empty()).unwrap_or_else(|| "none".into())
    }
}

fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => UserId::verbatim(text).short().into(),
        Value::Object(parts) => parts.values().map(plain).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

fn list<'a>(users: impl IntoIterator<Item = &'a UserId>) -> Option<String> {
    Some(users.into_iter().map(UserId::short).collect::<Vec<_>>().join(","))
}

fn state(view: &View, key: &str) -> Option<String> {
    let (group, floor) = (view.group(), view.focused_floor());
    let alerters = |raised: bool| {
        list(group.alerters.iter().filter(|each| each.expiry.is_some() == raised).map(|each| &each.user))
    };
    let machine = || view.machines.iter().rfind(|machine| machine.name == key).map(|machine| machine.state);
    match key {
        "floor" => Some(floor.map_or("start-stop", |floor| floor.state.as_str()).into()),
        "private" => Some(machine().unwrap_or("P0").into()),
        "private-type" => Some(machine().unwrap_or("Q0").into()),
        "by" => list(group.call.iter().map(|call| &call.changed_by)),
        "originator" => list(group.call.iter().map(|call| &call.originator)),
        "talker" => list(&floor?.talker),
        "position" => floor?.position.map(|position| position.to_string()),
        "queue" => list(&floor?.queue),
        "mic" => Some(
            match view.talk {
                Talk::Off => "off",
                Talk::Sending => "live",
                Talk::Waiting | Talk::Queued => "waiting",
            }
            .into(),
        ),
        "focus" => Some(
            match &view.focus {
                Scope::Group(id) => id.short(),
                Scope::Broadcast(_) => "broadcast",
                Scope::Private(peer) => peer.short(),
            }
            .into(),
        ),
        "alerters" => alerters(true),
        "lost" => alerters(false),
        "acks" => list(group.own_alert.iter().flatten()),
        _ => machine().map(String::from),
    }
}

fn path<'a>(events: impl Iterator<Item = &'a EventKind>, name: &str) -> Option<String> {
    let mut states = Vec::new();
    for event in events {
        if let EventKind::Transition { machine, from, to, .. } = event
            && *machine == name
            && from != to
        {
            states.extend([*from, *to]);
        }
    }
    states.dedup();
    Some(states.join(">"))
}

fn agreement(world: &World, named: &[usize]) -> String {
    let held = |&client: &usize| {
        let view = world.nodes[client].client.as_ref()?.view();
        view.group().call.as_ref().map(|call| format!("{} of {}, {}", call.id, call.originator.short(), call.priority))
    };
    let mut calls: Vec<_> = named.iter().map(held).collect();
    calls.dedup();
    match calls.as_slice() {
        [Some(_)] => "one call".into(),
        _ => calls.iter().map(|call| call.as_deref().unwrap_or("no call")).collect::<Vec<_>>().join("; "),
    }
}
