//! One event as a report keeps it: only the fields that it uses, with each distinct text stored once. A day's
//! logs hold millions. Unknown events and fields are passed over, so a later release's log still opens.

use std::{borrow::Cow, cmp::Ordering, collections::HashMap, fmt, sync::Arc, time::UNIX_EPOCH};

use serde::de::{Deserialize, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use crate::{
    text::printable,
    trace::log,
    wire::{Point, UserId},
};

/// A year, in milliseconds.
const LONGEST_RUN: f64 = 3.2e10;

/// In characters. No ID or note is longer.
const LONGEST_TEXT: usize = 1000;

#[derive(Debug, Clone, Copy, PartialEq, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
#[rustfmt::skip]
pub(super) enum Field {
    Address, AgoMs, BackPercent, Beacon, Broadcast, BufferMs, By, CallId, CallSetup, CallType, Cause, Clause,
    ClockOffsetMs, Command, Concealed, Count, Cue, Dbm, Detail, DurationMs, Format, Group, InRange, Interface,
    JitterMs, Latitude, Location, LocationAgeMs, Longitude, LossPercent, Lost, Message, Mode, Ms, Ok, Organization,
    Originator, OutPercent, Outgoing, Packets, Peer, Port, Queued, Reason, Recovered, Repaired, Settings, Skipped,
    SpanMs, State, Strict, Talker, Text, TheirLossPercent, Up, User,
}

/// Text from a log, safe to show. It displays as an ID does, shortened.
#[derive(Debug, Clone)]
pub(super) struct Name(Arc<UserId>);

impl Name {
    pub fn new(text: &str) -> Self {
        Self(Arc::new(UserId::verbatim(&printable(text).chars().take(LONGEST_TEXT).collect::<String>())))
    }

    pub fn full(&self) -> &str {
        self.0.as_str()
    }

    pub fn short(&self) -> &str {
        self.0.short()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.short())
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.full() == other.full()
    }
}

impl Eq for Name {}

impl Ord for Name {
    fn cmp(&self, other: &Self) -> Ordering {
        self.full().cmp(other.full())
    }
}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[derive(Default)]
pub(super) struct Names(HashMap<Box<str>, Name>);

impl Names {
    pub fn get(&mut self, text: &str) -> Name {
        match self.0.get(text) {
            Some(name) => name.clone(),
            None => self.0.entry(text.into()).or_insert(Name::new(text)).clone(),
        }
    }
}

/// A call as one of its members names it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Call {
    Group(Name),
    Broadcast(Name),
    Private(Name),
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Group(group) => write!(f, "{group}"),
            Self::Broadcast(group) => write!(f, "{group} broadcast"),
            Self::Private(peer) => write!(f, "private {peer}"),
        }
    }
}

#[derive(Debug, Clone)]
pub(super) enum Value {
    Number(f64),
    Flag(bool),
    Text(Name),
}

#[derive(Debug, Clone)]
pub(super) struct Entry {
    /// Milliseconds since the client started. Unlike the wall clock, it never steps.
    pub t: f64,
    kind: Name,
    fields: Box<[(Field, Value)]>,
}

impl Entry {
    pub fn new(kind: Name, t: f64, fields: Vec<(Field, Value)>) -> Self {
        Self { t, kind, fields: fields.into() }
    }

    pub fn kind(&self) -> &str {
        self.kind.full()
    }

    pub fn value(&self, wanted: Field) -> Option<&Value> {
        self.fields.iter().find(|(field, _)| *field == wanted).map(|(_, value)| value)
    }

    pub fn name(&self, field: Field) -> Option<&Name> {
        if let Value::Text(name) = self.value(field)? { Some(name) } else { None }
    }

    /// With an ID shortened; empty if absent.
    pub fn text(&self, field: Field) -> &str {
        let is_typed = matches!(field, Field::Text | Field::Command);
        self.name(field).map_or("", |name| if is_typed { name.full() } else { name.short() })
    }

    /// Any value as text.
    pub fn shown(&self, field: Field) -> Cow<'_, str> {
        match self.value(field) {
            Some(Value::Number(number)) => number.to_string().into(),
            Some(Value::Flag(flag)) => flag.to_string().into(),
            _ => self.text(field).into(),
        }
    }

    pub fn number(&self, field: Field) -> Option<f64> {
        if let Value::Number(number) = self.value(field)? { Some(*number) } else { None }
    }

    /// A count or a span, which is 0 if absent or absurd.
    pub fn amount(&self, field: Field) -> f64 {
        self.number(field).filter(|amount| (0.0..LONGEST_RUN).contains(amount)).unwrap_or_default()
    }

    pub fn flag(&self, field: Field) -> bool {
        matches!(self.value(field), Some(Value::Flag(true)))
    }

    /// That of a fix or of an alert.
    pub fn point(&self) -> Option<Point> {
        let of_a_fix = || Point::new(self.number(Field::Latitude)?, self.number(Field::Longitude)?);
        Point::parse(self.text(Field::Location)).or_else(of_a_fix)
    }

    /// The call that it belongs to.
    pub fn call(&self) -> Option<Call> {
        Some(match self.name(Field::Peer) {
            Some(peer) => Call::Private(peer.clone()),
            None if self.flag(Field::Broadcast) || self.kind() == "broadcast" => {
                Call::Broadcast(self.name(Field::Group)?.clone())
            }
            None => Call::Group(self.name(Field::Group)?.clone()),
        })
    }
}

/// An entry, and those of its line's fields that are not kept.
pub(super) struct Line<'a> {
    pub entry: Entry,
    /// Its wall clock at `t` = 0, in milliseconds since 1970.
    pub origin: f64,
    pub hex: Cow<'a, str>,
    pub groups: Option<Vec<Name>>,
}

impl<'a> Line<'a> {
    pub fn parse(json: &'a str, names: &mut Names) -> Option<Self> {
        let Object(members) = serde_json::from_str(json).ok()?;
        let (mut kind, mut t, mut utc, mut hex, mut groups) = Default::default();
        let mut fields = Vec::with_capacity(members.len());
        for (key, value) in members {
            match (key.as_ref(), value) {
                ("event", Json::Text(text)) => kind = Some(names.get(&text)),
                ("t", Json::Number(number)) => t = Some(number).filter(|t| (0.0..LONGEST_RUN).contains(t)),
                ("utc", Json::Text(text)) => utc = log::time(&text),
                ("hex", Json::Text(text)) => hex = text,
                ("groups", Json::List(list)) => groups = Some(list.iter().map(|group| names.get(group)).collect()),
                (key, value) => fields.extend(key.parse().ok().and_then(|field| Some((field, value.kept(names)?)))),
            }
        }
        let utc = utc?.duration_since(UNIX_EPOCH).ok()?.as_millis() as f64;
        Some(Self { entry: Entry::new(kind?, t?, fields), origin: utc - t?, hex, groups })
    }
}

/// A JSON value, borrowed where it can be, and without what is nested.
enum Json<'a> {
    Number(f64),
    Flag(bool),
    Text(Cow<'a, str>),
    /// The texts in it.
    List(Vec<Cow<'a, str>>),
    Other,
}

impl Json<'_> {
    fn kept(self, names: &mut Names) -> Option<Value> {
        match self {
            Self::Number(number) => Some(Value::Number(number)),
            Self::Flag(flag) => Some(Value::Flag(flag)),
            Self::Text(text) => Some(Value::Text(names.get(&text))),
            Self::List(_) | Self::Other => None,
        }
    }
}

struct Object<'a>(Vec<(Cow<'a, str>, Json<'a>)>);

impl<'a> Deserialize<'a> for Object<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::with_capacity(12)))
    }
}

impl<'a> Visitor<'a> for Object<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some((Json::Text(key), value)) = map.next_entry()? {
            self.0.push((key, value));
        }
        Ok(self)
    }
}

impl<'a> Deserialize<'a> for Json<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::Other)
    }
}

impl<'a> Visitor<'a> for Json<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(Self::Other)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Self, E> {
        Ok(Self::Flag(flag))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Self, E> {
        Ok(Self::Number(number as f64))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Self, E> {
        Ok(Self::Number(number as f64))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Self, E> {
        Ok(Self::Number(number))
    }

    fn visit_borrowed_str<E>(self, text: &'a str) -> Result<Self, E> {
        Ok(Self::Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Self, E> {
        Ok(Self::Text(text.to_owned().into()))
    }

    fn visit_seq<S: SeqAccess<'a>>(self, mut items: S) -> Result<Self, S::Error> {
        let mut texts = Vec::new();
        while let Some(item) = items.next_element()? {
            if let Self::Text(text) = item {
                texts.push(text);
            }
        }
        Ok(Self::List(texts))
    }

    fn visit_map<M: MapAccess<'a>>(self, map: M) -> Result<Self, M::Error> {
        IgnoredAny.visit_map(map).map(|_| Self::Other)
    }
}
