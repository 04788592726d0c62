//! The messages behind the trace view. They are kept as octets and decoded only when shown.

use std::{
    collections::VecDeque,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::Arc,
    time::{Duration, SystemTime},
};

use crate::{
    trace::{
        Filter,
        capture::Senders,
        step::{Step, Way, Words},
    },
    vocabulary::Scope,
    wire::{Channel, MAX_ID_OCTETS, Signal},
};

/// In event weights: this many ordinary messages, or fewer large ones.
const CAPACITY: usize = 100_000;
const CAPACITY_FOR_A_FILE: usize = 1_000_000;
const MOST_EFFECTS: usize = 12;
const MOST_OVERTAKEN: usize = 1000;
const NOWHERE: Way = Way::Sent { to: SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0) };
pub(super) const MALFORMED: &str = "MALFORMED";
/// The name of a row for a departure that no message goes with.
pub(super) const DEPARTURE: &str = "DEPARTURE";
pub(super) const SPEECH: &str = "RTP";
pub(super) const MARKER: &str = "MARKER";
/// A message sent this soon after a departure is what the departure did.
const SAME_STEP: Duration = Duration::from_millis(5);

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Transition {
    machine: Words,
    clause: Words,
    from: Words,
    to: Words,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Effect {
    Transition(Box<Transition>),
    Ignored(Words),
    Departure(Words),
    /// Why it is malformed or non-standard, or what a marker says.
    Remark(Box<str>),
    Withheld,
}

impl Effect {
    pub fn text(&self) -> String {
        match self {
            Self::Transition(it) if it.from == it.to => format!("{} stays in {} ({})", it.machine, it.to, it.clause),
            Self::Transition(it) => format!("{} {} → {} ({})", it.machine, it.from, it.to, it.clause),
            Self::Ignored(reason) => format!("ignored: {reason}"),
            Self::Departure(name) => format!("departs from the standard: {name}"),
            Self::Remark(text) => text.to_string(),
            Self::Withheld => "dropped by the impairment or simulated range".into(),
        }
    }
}

pub(super) struct Entry {
    pub utc: SystemTime,
    pub way: Way,
    pub name: &'static str,
    pub scope: Option<Scope>,
    /// `None` if it is malformed, or no message.
    pub channel: Option<Channel>,
    pub octets: Arc<[u8]>,
    pub effects: Vec<Effect>,
}

impl Entry {
    fn new(utc: SystemTime, way: Way, name: &'static str, effects: Vec<Effect>) -> Self {
        Self { utc, way, name, scope: None, channel: None, octets: Arc::default(), effects }
    }

    /// `None` if it is our own.
    pub fn sender(&self) -> Option<SocketAddr> {
        match self.way {
            Way::Sent { .. } => None,
            Way::Received { from } | Way::Overheard { from, .. } => Some(from),
        }
    }

    /// Its share of the trace: 1, or more for a large datagram.
    fn weight(&self) -> usize {
        1 + self.octets.len() / 512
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
    filter: Filter,
    /// It holds a file, and nothing more will come.
    is_a_file: bool,
    is_a_capture: bool,
    /// The number of the selected entry while paused; otherwise the view follows the newest.
    paused_at: Option<usize>,
    /// The received message to which transitions still belong.
    open: Option<usize>,
    senders: Senders,
    /// Where SIP or floor control last came from, on-network.
    server: Option<IpAddr>,
    pub expanded: bool,
}

impl Trace {
    pub fn for_a_file() -> Self {
        Self { is_a_file: true, ..Self::default() }
    }

    pub fn is_a_file(&self) -> bool {
        self.is_a_file
    }

    pub fn is_a_capture(&self) -> bool {
        self.is_a_capture
    }

    /// How many of the oldest there was no room for.
    pub fn forgotten(&self) -> usize {
        self.first
    }

    pub fn record(&mut self, utc: SystemTime, step: Step) {
        let remark = |text: &str| Effect::Remark(text.into());
        match step {
            Step::Message { way, signal, scope, octets, notes, is_withheld } => {
                let effects = match way {
                    _ if is_withheld => vec![Effect::Withheld],
                    Way::Sent { .. } => self.take_departures_before(utc),
                    Way::Received { from } | Way::Overheard { from, .. } => {
                        self.learn_name(from, way, &signal);
                        self.open = Some(self.first + self.entries.len());
                        notes.iter().take(4).map(|note| remark(note)).collect()
                    }
                };
                // A stranger's ID can be of any length, and every entry would keep its own.
                let scope = scope.filter(|scope| scope.id().len() <= MAX_ID_OCTETS);
                let channel = Some(signal.channel());
                self.push(Entry { scope, channel, octets, ..Entry::new(utc, way, signal.name(), effects) });
            }
            Step::Malformed { way, reason, octets } => {
                self.push(Entry { octets, ..Entry::new(utc, way, MALFORMED, vec![remark(&reason)]) });
            }
            Step::Speech { way, scope, summary } => {
                self.insert(Entry { scope, ..Entry::new(utc, way, SPEECH, vec![remark(&summary)]) });
            }
            Step::Transition { trigger, machine, clause, from, to } => {
                self.attach(&trigger, Effect::Transition(Box::new(Transition { machine, clause, from, to })));
            }
            Step::Departure { trigger, name } if self.is_open(&trigger) => {
                self.attach(&trigger, Effect::Departure(name))
            }
            Step::Departure { name, .. } => {
                let mut departures = self.take_departures_before(utc);
                let departure = Effect::Departure(name);
                if !departures.contains(&departure) && departures.len() < MOST_EFFECTS {
                    departures.push(departure);
                }
                self.push(Entry::new(utc, NOWHERE, DEPARTURE, departures));
            }
            Step::Marker(text) => self.push(Entry::new(utc, NOWHERE, MARKER, vec![remark(&text)])),
            Step::Ignored { trigger, reason } => self.attach(&trigger, Effect::Ignored(reason)),
        }
    }

    fn learn_name(&mut self, from: SocketAddr, way: Way, signal: &Signal) {
        if let Some(sender) = signal.sender() {
            self.senders.name(from, sender);
        }
        match way {
            Way::Overheard { .. } => self.is_a_capture = true,
            _ if matches!(signal.channel(), Channel::Sip | Channel::Control) => self.server = Some(from.ip()),
            _ => {}
        }
    }

    /// A capture tells of a burst once it has ended, and it belongs where it began. No filter is set yet.
    fn insert(&mut self, entry: Entry) {
        let later = self.entries.iter().rev().take(MOST_OVERTAKEN).take_while(|other| other.utc > entry.utc).count();
        self.push(entry);
        let last = self.entries.len() - 1;
        for place in (last.saturating_sub(later)..last).rev() {
            self.entries.swap(place, place + 1);
        }
    }

    fn push(&mut self, entry: Entry) {
        if self.passes(&entry) {
            self.shown.push_back(self.first + self.entries.len());
        }
        self.weight += entry.weight();
        self.entries.push_back(entry);
        let capacity = if self.is_a_file { CAPACITY_FOR_A_FILE } else { CAPACITY };
        while let Some(oldest) = self.entries.pop_front_if(|_| self.weight > capacity) {
            self.shown.pop_front_if(|number| *number == self.first);
            self.weight -= oldest.weight();
            self.first += 1;
        }
    }

    /// Removes the row of departures that have only just acted, and returns them.
    fn take_departures_before(&mut self, utc: SystemTime) -> Vec<Effect> {
        let is_just_before = |entry: &mut Entry| {
            entry.name == DEPARTURE && utc.duration_since(entry.utc).is_ok_and(|gap| gap < SAME_STEP)
        };
        let Some(entry) = self.entries.pop_back_if(is_just_before) else { return Vec::new() };
        self.shown.pop_back_if(|number| *number == self.first + self.entries.len());
        self.weight -= entry.weight();
        entry.effects
    }

    /// Whether the message last received is of this name, and can take one more effect.
    fn is_open(&self, trigger: &str) -> bool {
        self.open
            .and_then(|number| self.get(number))
            .is_some_and(|entry| entry.name == trigger && entry.effects.len() < MOST_EFFECTS)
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
        match if self.is_a_capture { self.senders.name_of(address) } else { self.senders.exact_name_of(address) } {
            Some(user) => user.short().into(),
            None if self.server == Some(address.ip()) => "server".into(),
            None => address.ip().to_string(),
        }
    }

    /// The filter looks at the name, the sender, the call and the effects. Markers pass unless they are left
    /// out, since they say where the tester was.
    fn passes(&self, entry: &Entry) -> bool {
        let text = || {
            let sender = entry.sender().map_or_else(|| "you".into(), |address| self.name_of(address));
            let call = entry.scope.as_ref().map(Scope::to_string).unwrap_or_default();
            let effects: Vec<_> = entry.effects.iter().map(Effect::text).collect();
            format!("{} {sender} {call} {}", entry.name, effects.join(" "))
        };
        if entry.name == MARKER { !self.filter.excludes(&text()) } else { self.filter.passes(text) }
    }

    pub fn filter(&self) -> &str {
        self.filter.words()
    }

    pub fn set_filter(&mut self, filter: &str) {
        self.filter = Filter::new(filter);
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
