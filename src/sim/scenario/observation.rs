//! What is in fact the case for a client, written the way an expectation would ask for it.

use std::{collections::BTreeSet, net::SocketAddr};

use serde_json::{Value, json};

use super::expectation::Subject;
use crate::{
    config::value::{MessageName, Typed},
    protocol::{Calls, Datagram, Moment, Talk, view::View},
    sim::{
        record::{Happening, Record},
        world::{EPOCH, World, client_of},
    },
    text::{first_word, same_word},
    vocabulary::{EventKind, Mode, Priority, Scope},
    wire::{Body, Channel, Signal, Ssrc, UserId},
};

/// One client, and what it has done since the last recount.
struct Observed<'a> {
    world: &'a World,
    index: usize,
    /// `None` for the server.
    client: Option<&'a dyn Calls>,
    records: &'a [Record],
}

impl Subject {
    /// What is the case for `client`, one of the `named`, going by the records since the last recount.
    pub fn observe(&self, world: &World, records: &[Record], client: usize, named: &[usize]) -> String {
        let running = world.nodes[client].calls();
        if running.is_none() && !(world.is_server(client) && world.server().is_some()) {
            return "stopped".into();
        }
        let it = Observed { world, index: client, client: running, records };
        let found = match self {
            Self::State("playing") => it.playing(),
            Self::State(key @ ("interface" | "ip" | "network")) => it.network(key),
            Self::State("tone") => it.last_tone(),
            Self::State("talkers") => {
                let clients = named.iter().filter_map(|&index| world.nodes[index].calls());
                count(clients.filter(|client| client.talk() == Talk::Sending))
            }
            Self::State(key) => running.map_or_else(|| state_of_server(world, key), |calls| state(&calls.view(), key)),
            Self::Sent(message) => count(it.sent(*message)),
            Self::Repeats => count(it.sent_with_repeats().filter(|(_, is_a_repeat)| *is_a_repeat)),
            Self::Heard(talker) => Some(it.played(*talker).to_string()),
            Self::Path(machine) => path(it.events(), machine),
            Self::Followed(wanted) => count(it.events().filter(|event| match event {
                EventKind::Transition { clause: label, .. } | EventKind::Departure { name: label, .. } => {
                    same_word(label, wanted)
                }
                _ => false,
            })),
            Self::Said(words) => count(it.sentences().filter(|sentence| sentence.to_lowercase().contains(words))),
            Self::Field(message, field) => it.sent(Some(*message)).last().and_then(|sent| it.field(sent, field)),
            Self::Event(kind, field) if field == "count" => count(it.events_called(kind)),
            Self::Event(kind, field) => it.events_called(kind).last().map(|event| plain(&event[field])),
            Self::Timer(name) => it.time_left(name),
            Self::Stored(name) => it.stored(name),
            Self::Speaker(call) => it.claim_on_speaker(call),
            Self::Agreement => Some(agreement(world, named)),
        };
        found.filter(|text| !text.is_empty()).unwrap_or_else(|| "none".into())
    }
}

impl Observed<'_> {
    fn happenings(&self) -> impl Iterator<Item = &Happening> {
        self.records.iter().filter(|record| record.client == self.index).map(|record| &record.what)
    }

    fn events(&self) -> impl Iterator<Item = &EventKind> {
        self.happenings().filter_map(|what| if let Happening::Event(event) = what { Some(event) } else { None })
    }

    fn events_called(&self, kind: &str) -> impl Iterator<Item = Value> {
        self.events().map(|event| json!(event)).filter(move |event| same_word(&plain(&event["event"]), kind))
    }

    fn sentences(&self) -> impl Iterator<Item = String> {
        self.events().filter_map(|event| match event {
            EventKind::Ignored { reason, .. } => Some((*reason).into()),
            _ => event.narrate(&self.world.nodes[self.index].name),
        })
    }

    /// Says of each whether it is speech that has been sent before.
    fn sent_with_repeats(&self) -> impl Iterator<Item = (&Datagram, bool)> {
        let mut seen: BTreeSet<_> = self.before_recount().filter_map(speech_sent).collect();
        self.happenings().filter_map(move |what| {
            let Happening::Sent(datagram, _) = what else { return None };
            Some((datagram, speech_sent(what).is_some_and(|packet| !seen.insert(packet))))
        })
    }

    fn before_recount(&self) -> impl Iterator<Item = &Happening> {
        let earlier = &self.world.records[..self.world.records.len() - self.records.len()];
        earlier.iter().filter(|record| record.client == self.index).map(|record| &record.what)
    }

    /// How many of a talker's packets it has played. One that the talker repeated counts once.
    fn played(&self, talker: usize) -> usize {
        let mut sent = BTreeSet::new();
        let talkers = self.world.records.iter().filter(|record| record.client == talker);
        let repeats = talkers.filter_map(|record| speech_sent(&record.what)).filter(|&packet| !sent.insert(packet));
        let repeated: BTreeSet<_> = repeats.map(|(_, numbers)| numbers).collect();
        let numbers = |what: &Happening| match what {
            Happening::Played(rtp) if client_of(rtp.ssrc) == talker => Some((rtp.sequence, rtp.timestamp)),
            _ => None,
        };
        let mut seen: BTreeSet<_> = self.before_recount().filter_map(numbers).collect();
        self.happenings()
            .filter_map(numbers)
            .filter(|packet| seen.insert(*packet) || !repeated.contains(packet))
            .count()
    }

    fn sent(&self, message: Option<MessageName>) -> impl Iterator<Item = &Datagram> {
        self.sent_with_repeats().filter_map(|(datagram, is_a_repeat)| (!is_a_repeat).then_some(datagram)).filter(
            move |datagram| match message {
                Some(name) => name.0 == datagram.body.name(),
                None => datagram.body.channel() != Channel::Reports,
            },
        )
    }

    /// Whose speech is on the speaker. This is a state, so it looks back past a recount.
    fn playing(&self) -> Option<String> {
        let mut own = self.world.records.iter().rev().filter(|record| record.client == self.index);
        own.find_map(|record| match &record.what {
            Happening::Played(rtp) => Some(self.owner(rtp.ssrc)),
            Happening::SpeechEnded => Some(None),
            _ => None,
        })?
    }

    fn network(&self, key: &str) -> Option<String> {
        let node = &self.world.nodes[self.index];
        match key {
            "interface" => Some(node.laptop.attachment()?.name.clone()),
            "ip" => Some(node.laptop.attachment()?.version().to_string()),
            _ => {
                let status = node.radio.as_ref()?.status(Moment(self.world.now));
                Some(if status.network_fault.is_some() { "down" } else { "up" }.into())
            }
        }
    }

    fn last_tone(&self) -> Option<String> {
        let tones =
            self.happenings().filter_map(|what| if let Happening::Tone(tone) = what { Some(tone) } else { None });
        tones.last().map(ToString::to_string)
    }

    fn owner(&self, ssrc: Ssrc) -> Option<String> {
        self.world.nodes.get(client_of(ssrc)).map(|node| node.name.short().into())
    }

    fn field(&self, datagram: &Datagram, field: &str) -> Option<String> {
        match (&datagram.body, field) {
            (_, "packet_priority") => Some(datagram.packet_priority.to_string()),
            (_, "address") => Some(datagram.to.ip().to_string()),
            (_, "port") => Some(datagram.to.port().to_string()),
            (Body::Speech(rtp), "payload_type") => Some(rtp.payload_type.to_string()),
            (Body::Speech(rtp), "marker") => Some(rtp.marker.to_string()),
            (Body::Signal(signal), _) => match &**signal {
                Signal::Floor(message) if field == "sender_ssrc" => self.owner(message.ssrc),
                _ => {
                    let (_, value) = signal.fields().into_iter().find(|(name, _)| name == field)?;
                    Some(self.readable(field, plain(&value)))
                }
            },
            _ => None,
        }
    }

    /// An SSRC as its owner's name, and a time as seconds from the start of the run.
    fn readable(&self, name: &str, value: String) -> String {
        let number = value.strip_prefix("0x").map_or_else(|| value.parse(), |digits| i64::from_str_radix(digits, 16));
        match (name, number) {
            ("ssrc" | "arbitrator" | "candidate", Ok(ssrc)) => self.owner(Ssrc(ssrc as u32)).unwrap_or(value),
            (_, Ok(utc)) if name.ends_with("time") => (utc - EPOCH.as_secs() as i64).to_string(),
            _ => value,
        }
    }

    fn time_left(&self, timer: &str) -> Option<String> {
        let mut timers = self.client?.view().machines.into_iter().flat_map(|machine| machine.timers);
        timers
            .find(|(name, _)| same_word(name, timer))
            .map(|(_, expiry)| expiry.0.saturating_sub(self.world.now).text())
    }

    fn stored(&self, wanted: &str) -> Option<String> {
        let mut values = self.client?.view().machines.into_iter().flat_map(|machine| machine.values);
        values.rfind(|(name, _)| same_word(name, wanted)).map(|(name, value)| self.readable(name, value))
    }

    fn claim_on_speaker(&self, call: &str) -> Option<String> {
        let view = self.client?.view();
        let groups = view.groups.into_iter().flat_map(|it| [Scope::Group(it.id.clone()), Scope::Broadcast(it.id)]);
        let mut scopes = groups.chain(view.private.into_iter().map(|it| Scope::Private(it.peer)));
        let Some(scope) = scopes.find(|scope| same_word(&scope.to_string(), call)) else {
            return Some("no such call".into());
        };
        self.client?.audibility(&scope).map(|claim| claim.to_string())
    }
}

/// Where a packet of speech went, with its number and timestamp.
fn speech_sent(what: &Happening) -> Option<(SocketAddr, (u16, u32))> {
    let Happening::Sent(Datagram { to, body: Body::Speech(rtp), .. }, _) = what else { return None };
    Some((*to, (rtp.sequence, rtp.timestamp)))
}

fn count(items: impl Iterator) -> Option<String> {
    Some(items.count().to_string())
}

fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => UserId::verbatim(text).short().into(),
        Value::Object(parts) => parts.values().map(plain).collect::<Vec<_>>().join(","),
        Value::Null => String::new(),
        other => other.to_string(),
    }
}

fn list<'a>(users: impl IntoIterator<Item = &'a UserId>) -> Option<String> {
    Some(users.into_iter().map(UserId::short).collect::<Vec<_>>().join(","))
}

fn state(view: &View, key: &str) -> Option<String> {
    let group = view.group();
    let floor = view.focused_floor();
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
        "raisers" => {
            let mut raisers: Vec<_> = group.raises.iter().map(|raise| &raise.stamp.user).collect();
            raisers.sort();
            list(raisers)
        }
        "responders" => list(group.responses.iter().map(|response| &response.user)),
        "acks" => list(group.own_alert.iter().flat_map(|own| own.reached.users())),
        "mode" => Some(if view.server.is_some() { Mode::OnNetwork } else { Mode::OffNetwork }.to_string()),
        _ => machine().map(|state| code_of(state).into()),
    }
}

/// A priority state goes by its number alone.
fn code_of(state: &str) -> &str {
    first_word(state).0
}

/// In the first group of the scenario's settings.
fn state_of_server(world: &World, key: &str) -> Option<String> {
    let mut group = world.server()?.view_of(&world.nodes.last()?.settings.groups[0].id);
    group.raisers.sort();
    match key {
        "type" => Some(group.raised_to.unwrap_or(Priority::Basic).to_string()),
        "raisers" => list(&group.raisers),
        "alerters" => list(&group.alerters),
        "affiliated" => list(&group.affiliated),
        "participants" => list(&group.participants),
        "talker" => list(&group.talker),
        "queue" => list(&group.queue),
        _ => None,
    }
}

fn path<'a>(events: impl Iterator<Item = &'a EventKind>, name: &str) -> Option<String> {
    let mut states = Vec::new();
    for event in events {
        if let EventKind::Transition { machine, from, to, .. } = event
            && *machine == name
            && from != to
        {
            states.extend([code_of(from), code_of(to)]);
        }
    }
    states.dedup();
    Some(states.join(">"))
}

fn agreement(world: &World, named: &[usize]) -> String {
    let held = |&client: &usize| {
        let view = world.nodes[client].calls()?.view();
        view.group().call.as_ref().map(|call| {
            let id = call.id.map_or_else(|| "a call".into(), |id| id.to_string());
            format!("{id} of {}, {}", call.originator.short(), call.priority)
        })
    };
    let mut calls: Vec<_> = named.iter().map(held).collect();
    calls.dedup();
    match calls.as_slice() {
        [Some(_)] => "one call".into(),
        _ => calls.iter().map(|call| call.as_deref().unwrap_or("no call")).collect::<Vec<_>>().join("; "),
    }
}
