//! A capture, as the events that a client at that place would have logged, and as what each radio in it
//! said of itself.

use std::{collections::BTreeMap, io::Read, net::SocketAddr, time::Duration};

use super::{Kind, Sighting, Source, Sources, hash, is_named_after, receipts::Receipts};
use crate::{
    config::Keys,
    engine::Captured,
    trace::{
        capture::{self, Burst, Finding, Senders},
        report::{
            Period,
            entry::{Entry, Field, Name, Names, Value},
        },
    },
    vocabulary::{AlertState, Priority},
    wire::{
        Body, GroupId, Packet, Signal, Ssrc, UserId, floor,
        monp::{CallType, Message},
    },
};

/// Requests further apart than this are of different presses.
const LONGEST_ACCESS_MS: f64 = 1000.0;

const MOST_RADIOS: usize = 256;

#[derive(Default)]
struct Watcher {
    names: Names,
    senders: Senders,
    /// From the first packet, by the capture's clock.
    origin: Option<Duration>,
    end: f64,
    entries: Vec<Entry>,
    received: Vec<Sighting>,
    radios: BTreeMap<Name, Vec<Entry>>,
    /// When each address first and last asked for the floor, in each run of requests.
    requests: Vec<(SocketAddr, Period)>,
    /// So that only changes are entered.
    call_types: BTreeMap<Name, Priority>,
    alerts: BTreeMap<(Name, Name), AlertState>,
    sequences: BTreeMap<Ssrc, u16>,
    receipts: Receipts,
}

fn number(field: Field, number: impl Into<f64>) -> (Field, Value) {
    (field, Value::Number(number.into()))
}

impl Watcher {
    fn time(&mut self, utc: Duration) -> f64 {
        let t = utc.saturating_sub(*self.origin.get_or_insert(utc)).as_secs_f64() * 1000.0;
        self.end = self.end.max(t);
        t
    }

    fn text(&mut self, field: Field, text: &str) -> (Field, Value) {
        (field, Value::Text(self.names.get(text)))
    }

    fn entry(&mut self, kind: &str, t: f64, fields: Vec<(Field, Value)>) -> Entry {
        Entry::new(self.names.get(kind), t, fields)
    }

    fn enter(&mut self, kind: &str, t: f64, fields: Vec<(Field, Value)>) {
        self.entries.push(Entry::new(self.names.get(kind), t, fields));
    }

    fn enter_for(&mut self, radio: &Name, entries: impl IntoIterator<Item = Entry>) {
        if self.radios.len() < MOST_RADIOS || self.radios.contains_key(radio) {
            self.radios.entry(radio.clone()).or_default().extend(entries);
        }
    }

    fn see_message(&mut self, datagram: &Captured, packet: &Packet) {
        let t = self.time(datagram.utc);
        self.senders.learn(datagram.from, &packet.body);
        let sender = self.senders.name_of(datagram.from).map(|user| self.names.get(user.as_str()));
        match &packet.body {
            Body::Signal(signal) => {
                let source = hash(datagram.from.to_string());
                self.received.push(Sighting { t, octets: hash(hex::encode(&packet.octets)), source, audience: None });
                match &**signal {
                    Signal::Monp(message) => self.see_call_control(t, message),
                    Signal::Floor(it) | Signal::ServerFloor(it) if it.kind == floor::Kind::Request => {
                        self.see_request(t, datagram.from)
                    }
                    _ => {}
                }
            }
            // One that came by a server is not its sender's own.
            Body::Report(report) if let Some(sender) = &sender => {
                let named = report.user.as_ref().filter(|_| !datagram.to.ip().is_multicast());
                let reporter = named.map_or(sender.clone(), |user| self.names.get(user.as_str()));
                self.receipts.note_report(&reporter, t, &report.heard);
                self.enter("link", t, vec![(Field::User, Value::Text(reporter))]);
            }
            _ => {}
        }
        if let Some(sender) = sender {
            self.enter_for(&sender, []);
        }
    }

    fn see_request(&mut self, t: f64, from: SocketAddr) {
        match self.requests.last_mut() {
            Some((last, period)) if *last == from && t - period.to < LONGEST_ACCESS_MS / 4.0 => period.to = t,
            _ => self.requests.push((from, Period { from: t, to: t })),
        }
    }

    fn see_call_control(&mut self, t: f64, message: &Message) {
        match message {
            Message::Announcement(it) => {
                let priority = match it.call_type {
                    CallType::Emergency => Priority::Emergency,
                    CallType::ImminentPeril => Priority::ImminentPeril,
                    _ => Priority::Basic,
                };
                self.see_call_type(t, &it.group_id, priority, "announced", &it.last_change_user_id);
            }
            Message::EmergencyEnd(it) | Message::ImminentPerilEnd(it) => {
                self.see_call_type(t, &it.group_id, Priority::Basic, "downgrade", &it.last_change_user_id);
            }
            Message::Alert(it) => {
                let point = it.user_location.as_ref().and_then(|location| location.point());
                let place = point.map_or(vec![], |it| {
                    vec![number(Field::Latitude, it.latitude), number(Field::Longitude, it.longitude)]
                });
                let alerter = self.names.get(it.originating_user_id.as_str());
                let fix = point.map(|_| self.entry("fix", t, place.clone()));
                self.enter_for(&alerter, fix);
                self.see_alert(t, &it.group_id, alerter, AlertState::Raised, place);
            }
            Message::AlertCancel(it) => {
                let alerter = self.names.get(it.originating_user_id.as_str());
                self.see_alert(t, &it.group_id, alerter, AlertState::Cancelled, Vec::new());
            }
            _ => {}
        }
    }

    fn see_call_type(&mut self, t: f64, group: &GroupId, priority: Priority, cause: &str, by: &UserId) {
        if self.call_types.insert(self.names.get(group.as_str()), priority) != Some(priority) {
            let texts = [
                (Field::Group, group.as_str()),
                (Field::CallType, priority.as_str()),
                (Field::Cause, cause),
                (Field::By, by.as_str()),
            ];
            let fields = texts.map(|(field, text)| self.text(field, text));
            self.enter("call_type", t, fields.into());
        }
    }

    fn see_alert(
        &mut self,
        t: f64,
        group: &GroupId,
        alerter: Name,
        state: AlertState,
        mut fields: Vec<(Field, Value)>,
    ) {
        if self.alerts.insert((self.names.get(group.as_str()), alerter.clone()), state) != Some(state) {
            fields.extend([
                self.text(Field::Group, group.as_str()),
                self.text(Field::State, state.as_str()),
                (Field::User, Value::Text(alerter)),
            ]);
            self.enter("alert", t, fields);
        }
    }

    fn see_burst(&mut self, burst: &Burst) {
        let period = Period { from: self.time(burst.began), to: self.time(burst.ended) };
        let named = burst.talker.as_ref().or(self.senders.name_of(burst.from));
        let talker = self.names.get(&named.map_or_else(|| burst.from.ip().to_string(), |user| user.as_str().into()));
        let call = match &burst.group {
            Some(group) => self.text(Field::Group, group.as_str()),
            None => (Field::Peer, Value::Text(talker.clone())),
        };
        let about =
            vec![call.clone(), (Field::Talker, Value::Text(talker.clone())), number(Field::SpanMs, period.length())];
        self.receipts.note_burst(burst, period, &talker, about.clone());

        let before = self.sequences.insert(burst.ssrc, burst.sequences.1);
        let step = before.map_or(1, |before| burst.sequences.0.wrapping_sub(before).cast_signed());
        let mut fields = about;
        fields.extend([
            number(Field::Packets, burst.count.delivered() as f64),
            number(Field::Repaired, burst.count.repaired as f64),
            number(Field::Lost, burst.count.lost() as f64),
            number(Field::Skipped, step.max(1) - 1),
            (Field::Beacon, Value::Flag(burst.is_beacon)),
        ]);
        let earlier = self.requests.iter().rev().skip_while(|(_, asked)| asked.from > period.from);
        let mut recent = earlier.take_while(|(_, asked)| period.from - asked.to < LONGEST_ACCESS_MS);
        let request = recent.find(|(from, _)| from.ip() == burst.from.ip());
        fields.extend(request.map(|(_, asked)| number(Field::Ms, (period.from - asked.from).round())));
        self.enter("heard", period.to, fields);

        let floor = [(period.from, "has-permission"), (period.to, "silence")].map(|(t, state)| {
            let fields = vec![call.clone(), self.text(Field::State, state)];
            self.entry("floor", t, fields)
        });
        self.enter_for(&talker, floor);
    }

    fn into_source(mut self, file: &str) -> Source {
        for (radio, kind, t, fields) in std::mem::take(&mut self.receipts).verdicts() {
            let entry = self.entry(kind, t, fields);
            self.enter_for(&radio, [entry]);
        }
        let origin = self.origin.unwrap_or_default().as_secs_f64() * 1000.0;
        let source = |kind, user, mut entries: Vec<Entry>| {
            entries.sort_by(|a, b| a.t.total_cmp(&b.t));
            let period = Period { from: 0.0, to: self.end };
            Source { file: file.into(), kind, user: Some(user), origin, period, entries, ..Source::default() }
        };
        let owner = self.radios.keys().find(|radio| is_named_after(file, radio)).cloned();
        let overheard =
            self.radios.into_iter().map(|(radio, entries)| source(Kind::Overheard, radio, entries)).collect();
        Source {
            received: self.received,
            overheard,
            ..source(Kind::Capture, owner.unwrap_or_else(|| Name::new(file)), self.entries)
        }
    }
}

pub(super) fn read(file: &str, contents: impl Read, keys: &Keys) -> Result<Sources, capture::Error> {
    let mut watcher = Watcher::default();
    let mut summary =
        capture::read(contents, capture::Options { keys: keys.clone(), ..Default::default() }, |finding| {
            match finding {
                Finding::Message(datagram, packet, _) => watcher.see_message(datagram, &packet),
                Finding::Burst(burst) => watcher.see_burst(&burst),
                Finding::Malformed(datagram, error) => {
                    let t = watcher.time(datagram.utc);
                    let reason = watcher.text(Field::Reason, &format!("from {}: {error}", datagram.from));
                    watcher.enter("malformed", t, vec![reason]);
                }
            }
            Ok(())
        })?;
    for (address, dossier) in &summary.oddities {
        for finding in &dossier.findings {
            let texts = [
                (Field::User, &*dossier.title(*address)),
                (Field::Text, finding.rule.complaint()),
                (Field::Clause, finding.rule.clause()),
            ];
            let fields = texts.map(|(field, text)| watcher.text(field, text));
            let t = watcher.time(finding.utc);
            watcher.enter("oddity", t, fields.into());
        }
    }
    if watcher.origin.is_none() {
        summary.warnings.push("it holds no MCPTT traffic".into());
        return Ok(Sources { list: Vec::new(), warnings: summary.warnings });
    }
    Ok(Sources { list: vec![watcher.into_source(file)], warnings: summary.warnings })
}
