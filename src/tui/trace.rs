//! The messages behind the trace view. They are kept as octets and decoded only when shown.

use std::{
    collections::{HashMap, VecDeque},
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::Arc,
    time::{Duration, SystemTime},
};

use crate::{
    vocabulary::{Event, EventKind, Scope},
    wire::{Channel, MAX_ID_OCTETS, Signal, UserId},
};

/// In event weights: this many ordinary messages, or fewer large ones.
const CAPACITY: usize = 100_000;
const NOWHERE: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);
const NAMED_SOURCES: usize = 1024;
pub(super) const MALFORMED: &str = "MALFORMED";
/// The name of a row for a departure that no message goes with.
pub(super) const DEPARTURE: &str = "DEPARTURE";
pub(super) const MARKER: &str = "MARKER";
/// A message sent this soon after a departure is what the departure did.
const SAME_STEP: Duration = Duration::from_millis(5);

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Effect {
    Transition {
        machine: &'static str,
        clause: &'static str,
        from: &'static str,
        to: &'static str,
    },
    Ignored(&'static str),
    Departure(&'static str),
    /// Why it is malformed or non-standard, or what a marker says.
    Remark(Box<str>),
    Withheld,
}

impl Effect {
    pub fn text(&self) -> String {
        match self {
            Self::Transition { machine, clause, from, to } if from == to => {
                format!("{machine} stays in {to} ({clause})")
            }
            Self::Transition { machine, clause, from, to } => format!("{machine} {from} → {to} ({clause})"),
            Self::Ignored(reason) => format!("ignored: {reason}"),
            Self::Departure(name) => format!("departs from the standard: {name}"),
            Self::Remark(text) => text.to_string(),
            Self::Withheld => "dropped by the impairment or simulated range".into(),
        }
    }
}

pub(super) struct Entry {
    pub utc: SystemTime,
    pub outgoing: bool,
    pub address: SocketAddr,
    pub name: &'static str,
    pub scope: Option<Scope>,
    /// `None` if it is malformed, or no message.
    pub channel: Option<Channel>,
    pub octets: Arc<[u8]>,
    pub effects: Vec<Effect>,
    weight: usize,
}

impl Entry {
    /// Whose column it is in. A server's ports share one.
    pub fn peer(&self) -> SocketAddr {
        let is_on_network = matches!(self.channel, Some(Channel::Sip | Channel::Control));
        SocketAddr::new(self.address.ip(), if is_on_network { 0 } else { self.address.port() })
    }
}

#[derive(Default)]
pub(super) struct Trace {
    entries: VecDeque<Entry>,
    /// Entries are numbered from the start; this is the number of the oldest still kept.
    first: usize,
    weight: usize,
    /// The numbers of those that pass the filter.
    shown: VecDeque<usize>,
    filter: String,
    /// The number of the selected entry while paused; otherwise the view follows the newest.
    paused_at: Option<usize>,
    /// The received message to which transitions still belong.
    open: Option<usize>,
    names: HashMap<SocketAddr, UserId>,
    /// Where SIP or floor control last came from, on-network.
    server: Option<IpAddr>,
    pub expanded: bool,
}

impl Trace {
    pub fn record(&mut self, event: &Event) {
        let entry = |signal: Option<&Signal>, address: &SocketAddr, octets: &Arc<[u8]>, outgoing, effects| Entry {
            utc: event.utc,
            outgoing,
            address: *address,
            name: signal.map_or(MALFORMED, Signal::name),
            scope: match &event.kind {
                EventKind::Sent { scope, .. }
                | EventKind::Received { scope, .. }
                | EventKind::Withheld { scope, .. } => {
                    // A stranger's ID can be of any length, and every entry would keep its own.
                    scope.clone().filter(|scope| scope.id().len() <= MAX_ID_OCTETS)
                }
                _ => None,
            },
            channel: signal.map(Signal::channel),
            octets: octets.clone(),
            effects,
            weight: event.kind.weight(),
        };
        match &event.kind {
            EventKind::Sent { signal, address, octets, .. } => {
                let departures = self.take_departures_before(event);
                self.push(entry(Some(signal), address, octets, true, departures))
            }
            EventKind::Withheld { signal, address, octets, outgoing, .. } => {
                self.push(entry(Some(signal), address, octets, *outgoing, vec![Effect::Withheld]))
            }
            EventKind::Malformed { address, reason, octets } => {
                self.push(entry(None, address, octets, false, vec![Effect::Remark(reason.as_str().into())]))
            }
            EventKind::Received { signal, address, octets, notes, .. } => {
                if let Some(sender) =
                    signal.sender().filter(|sender| self.names.len() < NAMED_SOURCES && sender.as_str().len() <= 255)
                {
                    self.names.insert(*address, sender.clone());
                }
                if matches!(signal.channel(), Channel::Sip | Channel::Control) {
                    self.server = Some(address.ip());
                }
                self.open = Some(self.first + self.entries.len());
                self.push(entry(
                    Some(signal),
                    address,
                    octets,
                    false,
                    notes.iter().take(4).map(|note| Effect::Remark(note.as_str().into())).collect(),
                ));
            }
            &EventKind::Transition { trigger, machine, clause, from, to, .. } => {
                self.attach(trigger, Effect::Transition { machine, clause, from, to })
            }
            &EventKind::Departure { name, trigger } if self.is_open(trigger) => {
                self.attach(trigger, Effect::Departure(name))
            }
            &EventKind::Departure { name, .. } => {
                let mut departures = self.take_departures_before(event);
                if !departures.contains(&Effect::Departure(name)) {
                    departures.push(Effect::Departure(name));
                }
                self.push(Entry { name: DEPARTURE, ..entry(None, &NOWHERE, &Arc::default(), true, departures) });
            }
            EventKind::Marker { text } => {
                let words = vec![Effect::Remark(text.as_str().into())];
                self.push(Entry { name: MARKER, ..entry(None, &NOWHERE, &Arc::default(), true, words) });
            }
            &EventKind::Ignored { trigger, reason } => self.attach(trigger, Effect::Ignored(reason)),
            _ => {}
        }
    }

    fn push(&mut self, entry: Entry) {
        if self.passes(&entry) {
            self.shown.push_back(self.first + self.entries.len());
        }
        self.weight += entry.weight;
        self.entries.push_back(entry);
        while let Some(oldest) = self.entries.pop_front_if(|_| self.weight > CAPACITY) {
            self.shown.pop_front_if(|number| *number == self.first);
            self.weight -= oldest.weight;
            self.first += 1;
        }
    }

    /// Removes the row of departures that have only just acted, and returns them.
    fn take_departures_before(&mut self, event: &Event) -> Vec<Effect> {
        let is_just_before = |entry: &mut Entry| {
            entry.name == DEPARTURE && event.utc.duration_since(entry.utc).is_ok_and(|gap| gap < SAME_STEP)
        };
        let Some(entry) = self.entries.pop_back_if(is_just_before) else { return Vec::new() };
        self.shown.pop_back_if(|number| *number == self.first + self.entries.len());
        self.weight -= entry.weight;
        entry.effects
    }

    /// Whether the message last received is of this name, and can take one more effect.
    fn is_open(&self, trigger: &str) -> bool {
        self.open
            .and_then(|number| self.get(number))
            .is_some_and(|entry| entry.name == trigger && entry.effects.len() < 12)
    }

    fn attach(&mut self, trigger: &str, effect: Effect) {
        let Some(number) = self.open.filter(|_| self.is_open(trigger)) else { return };
        let effects = &mut self.entries[number - self.first].effects;
        effects.reserve_exact(1);
        effects.push(effect);
        let place = self.shown.partition_point(|&shown| shown < number);
        if self.shown.get(place) != Some(&number) && self.passes(&self.entries[number - self.first]) {
            self.shown.insert(place, number);
        }
    }

    fn get(&self, number: usize) -> Option<&Entry> {
        self.entries.get(number.checked_sub(self.first)?)
    }

    /// A source has a name only once it has sent a message that names its sender.
    pub fn name_of(&self, address: SocketAddr) -> String {
        match self.names.get(&address) {
            Some(user) => user.short().into(),
            None if self.server == Some(address.ip()) => "server".into(),
            None => address.ip().to_string(),
        }
    }

    /// Every word must be found in the name, the sender, the call or an effect; a word after `-` must not.
    /// Markers pass unless they are left out like that, since they say where the tester was.
    fn passes(&self, entry: &Entry) -> bool {
        if self.filter.is_empty() {
            return true;
        }
        let sender = if entry.outgoing { "you".into() } else { self.name_of(entry.address) };
        let call = entry.scope.as_ref().map(Scope::to_string).unwrap_or_default();
        let mut text = format!("{} {sender} {call}", entry.name);
        for effect in &entry.effects {
            text = text + " " + &effect.text();
        }
        let text = text.to_lowercase();
        self.filter.split_whitespace().all(|word| match word.strip_prefix('-') {
            Some(unwanted) => !text.contains(unwanted),
            None => entry.name == MARKER || text.contains(word),
        })
    }

    pub fn filter(&self) -> &str {
        &self.filter
    }

    pub fn set_filter(&mut self, filter: &str) {
        self.filter = filter.trim().to_lowercase();
        self.shown = (self.first..)
            .zip(&self.entries)
            .filter(|(_, entry)| self.passes(entry))
            .map(|(number, _)| number)
            .collect();
    }

    pub fn is_paused(&self) -> bool {
        self.paused_at.is_some()
    }

    pub fn set_paused(&mut self, paused: bool) {
        self.paused_at = paused.then(|| self.shown.get(self.position()).copied().unwrap_or(self.first));
    }

    /// How many pass the filter.
    pub fn len(&self) -> usize {
        self.shown.len()
    }

    /// Where the selected entry stands among those.
    pub fn position(&self) -> usize {
        let last = self.shown.len().saturating_sub(1);
        self.paused_at.map_or(last, |number| self.shown.partition_point(|&shown| shown < number).min(last))
    }

    /// Moving pauses, so that the row being read stays put.
    pub fn scroll(&mut self, rows: isize) {
        let position = self.position().saturating_add_signed(rows).min(self.shown.len().saturating_sub(1));
        self.paused_at = self.shown.get(position).copied();
    }

    pub fn shown(&self, position: usize) -> Option<&Entry> {
        self.get(*self.shown.get(position)?)
    }
}
