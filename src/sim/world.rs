//! The virtual clock, and the clients that live by it.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use fastrand::Rng;

use super::links::Links;
use crate::{
    config::{Settings, value::Offset},
    media::Frame,
    protocol::{Calls, Datagram, Host, Moment, NetworkChange, Now, Output, Talk, off_network::Client},
    vocabulary::{Command, EventKind, FloorState, Scope},
    wire::{Body, Channel, Packet, Ssrc, UserId, sdp::Description},
};

/// True UTC at the start of every run: 2027-01-15 08:00:00.
pub(super) const EPOCH: Duration = Duration::from_secs(1_800_000_000);
const FRAME: Duration = Duration::from_millis(20);
const PRIVATE_PORT: u16 = 40_000;

#[derive(Debug)]
pub(super) enum Happening {
    Command(Command),
    Event(EventKind),
    /// With the clients that it will not reach.
    Sent(Datagram, Vec<usize>),
    /// One packet of speech reached the speaker.
    Played(Ssrc),
    /// The speaker was told to expect no more of that burst.
    SpeechEnded,
    Power(bool),
    /// One of [`World::letters`] arrived. Only for the oracle.
    Delivered(usize),
    /// Where a press would now go, and what the microphone is doing. Only for the oracle.
    Key(Scope, Talk),
    /// A line for the ladder.
    Note(String),
}

#[derive(Debug)]
pub(super) struct Record {
    pub at: Duration,
    pub client: usize,
    pub what: Happening,
}

pub(super) struct Node {
    pub name: UserId,
    pub settings: Arc<Settings>,
    /// `None` while switched off.
    pub client: Option<Client>,
    pub microphone: bool,
    pub clock_offset: Offset,
    in_range: bool,
    floors_held: BTreeSet<Scope>,
    next_frame: Option<Duration>,
    key: Option<(Scope, Talk)>,
}

impl Node {
    fn next_wake(&self) -> Option<Duration> {
        let deadline = self.client.as_ref()?.deadline().map(|deadline| deadline.0);
        deadline.into_iter().chain(self.next_frame).min()
    }

    /// This microphone talks whenever it has a floor; only the protocol heeds the key.
    fn follow_floor(&mut self, scope: &Scope, state: FloorState, now: Duration) {
        if state == FloorState::HasPermission {
            self.floors_held.insert(scope.clone());
        } else {
            self.floors_held.remove(scope);
        }
        self.next_frame = self.next_frame.or(Some(now + FRAME)).filter(|_| !self.floors_held.is_empty());
    }
}

/// A datagram as its receivers read it.
#[derive(Clone)]
pub(super) struct Letter {
    pub sender: usize,
    pub to: SocketAddr,
    pub body: Body,
}

struct Flight {
    letter: Letter,
    /// Its place in [`World::letters`].
    number: Option<usize>,
    receivers: Vec<usize>,
}

/// How much of what happens is kept. Each level costs a large group dearly.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Detail {
    /// Only what is sent.
    Traffic,
    Ladder,
    /// Also each delivery, and where the talk key is.
    Oracle,
}

pub(super) struct World {
    pub now: Duration,
    pub nodes: Vec<Node>,
    pub links: Links,
    pub records: Vec<Record>,
    /// Every call control message sent, in order, if they are kept for the oracle.
    pub letters: Vec<Letter>,
    detail: Detail,
    /// When each node next has something to do.
    wakes: Vec<Duration>,
    random: Rng,
    /// By arrival, then in the order sent.
    flights: BTreeMap<(Duration, u64), Flight>,
    flown: u64,
    outputs: Vec<Output>,
}

/// From the block that RFC 2544 keeps for tests. Nothing is ever sent to it.
pub(super) fn address_of(client: usize) -> IpAddr {
    Ipv4Addr::from_bits(0xc612_0001 + client as u32).into()
}

/// Later clients have larger SSRCs, so that a scenario can say who wins a tie.
pub(super) fn client_of(ssrc: Ssrc) -> usize {
    (ssrc.0 >> 20) as usize
}

impl World {
    pub fn new(clients: impl IntoIterator<Item = (UserId, Arc<Settings>)>, seed: u64) -> Self {
        let node = |(name, settings): (UserId, Arc<Settings>)| {
            let clock_offset = settings.impair.clock_offset;
            Node {
                name,
                settings,
                client: None,
                microphone: true,
                clock_offset,
                in_range: true,
                floors_held: BTreeSet::new(),
                next_frame: None,
                key: None,
            }
        };
        let nodes: Vec<_> = clients.into_iter().map(node).collect();
        let (links, random) = (Links::new(nodes.len()), Rng::with_seed(seed));
        let mut world = Self {
            now: Duration::ZERO,
            wakes: vec![Duration::MAX; nodes.len()],
            nodes,
            links,
            records: Vec::new(),
            letters: Vec::new(),
            detail: Detail::Ladder,
            random,
            flights: BTreeMap::new(),
            flown: 0,
            outputs: Vec::new(),
        };
        // They have been on for a while, and so have nothing to say.
        for client in 0..world.nodes.len() {
            world.replace_client(client, true);
        }
        world
    }

    pub fn keeping(self, detail: Detail) -> Self {
        Self { detail, ..self }
    }

    /// Whether all that one client sends reaches another promptly.
    pub fn is_whole(&self, from: usize, to: usize) -> bool {
        self.nodes[from].in_range && self.nodes[to].in_range && self.links.is_whole(from, to)
    }

    pub fn note(&mut self, client: usize, text: String) {
        self.record(client, Happening::Note(text));
    }

    fn clock(&self, client: usize) -> Now {
        Now { moment: Moment(self.now), utc: self.nodes[client].clock_offset.apply(EPOCH + self.now) }
    }

    fn record(&mut self, client: usize, what: Happening) {
        if self.detail > Detail::Traffic || matches!(what, Happening::Sent(..)) {
            self.records.push(Record { at: self.now, client, what });
        }
    }

    /// Switching on, even when already on, starts afresh with nothing remembered.
    pub fn power(&mut self, client: usize, on: bool) {
        self.replace_client(client, on);
        self.record(client, Happening::Power(on));
        self.step(client, Client::start_up);
    }

    fn replace_client(&mut self, client: usize, on: bool) {
        let (now, ssrc) = (self.clock(client), Ssrc(((client as u32) << 20) + self.random.u32(..1 << 20)));
        let node = &mut self.nodes[client];
        let host = Host(vec![Description::consecutive(address_of(client), PRIVATE_PORT, false)]);
        node.client = on.then(|| {
            let mut client = Client::new(node.settings.clone(), node.name.clone(), ssrc, self.random.fork(), now);
            client.follow_network(now, NetworkChange::Joined(host));
            client
        });
        (node.floors_held, node.next_frame, node.key) = Default::default();
        self.wakes[client] = Duration::MAX;
    }

    pub fn command(&mut self, client: usize, command: Command) {
        self.record(client, Happening::Command(command.clone()));
        match command {
            Command::Range(in_range) => self.nodes[client].in_range = in_range,
            Command::Mark(_) => {}
            command => self.step(client, |client, now| client.command(now, &command)),
        }
    }

    /// The client's own interface goes down or comes back, which, unlike a partition, it notices.
    pub fn network(&mut self, client: usize, up: bool) {
        self.nodes[client].in_range = up;
        let host = up.then(|| Host(vec![Description::consecutive(address_of(client), PRIVATE_PORT, false)]));
        self.step(client, |client, now| {
            client.follow_network(now, host.map_or(NetworkChange::Lost, NetworkChange::Rejoined))
        });
    }

    /// Delivers a datagram at once, past every link.
    pub fn inject(&mut self, sender: usize, datagram: &Datagram, receivers: Vec<usize>) {
        let letter = Letter { sender, to: datagram.to, body: datagram.body.clone() };
        self.land(&Flight { letter, number: None, receivers });
    }

    /// Delivers one of [`Self::letters`] at once, however long ago it was sent.
    pub fn deliver(&mut self, number: usize, receivers: Vec<usize>) {
        self.land(&Flight { letter: self.letters[number].clone(), number: Some(number), receivers });
    }

    fn step(&mut self, index: usize, input: impl FnOnce(&mut Client, Now)) {
        let now = self.clock(index);
        let node = &mut self.nodes[index];
        let Some(client) = &mut node.client else { return };
        input(client, now);
        let mut outputs = std::mem::take(&mut self.outputs);
        client.drain(&mut outputs);
        let key = (self.detail == Detail::Oracle).then(|| (client.focus(), client.talk()));
        for output in outputs.drain(..) {
            match output {
                Output::Send(datagram) => self.launch(index, datagram),
                Output::Play { rtp, .. } => self.record(index, Happening::Played(rtp.ssrc)),
                Output::SpeechEnds { .. } => self.record(index, Happening::SpeechEnded),
                Output::Event(event) => {
                    if let EventKind::Floor { scope, state, .. } = &event {
                        self.nodes[index].follow_floor(scope, *state, self.now);
                    }
                    self.record(index, Happening::Event(event));
                }
            }
        }
        self.outputs = outputs;
        self.wakes[index] = self.nodes[index].next_wake().unwrap_or(Duration::MAX);
        if let Some((focus, talk)) = key.filter(|key| self.nodes[index].key.as_ref() != Some(key)) {
            self.nodes[index].key = Some((focus.clone(), talk));
            self.record(index, Happening::Key(focus, talk));
        }
    }

    /// Every datagram goes through its bytes, as it would on a wire.
    fn launch(&mut self, sender: usize, datagram: Datagram) {
        let mut missed = Vec::new();
        let mut arrivals: BTreeMap<Duration, Vec<usize>> = BTreeMap::new();
        let addressed = |&receiver: &usize| {
            receiver != sender && (datagram.to.ip().is_multicast() || datagram.to.ip() == address_of(receiver))
        };
        for receiver in (0..self.nodes.len()).filter(addressed) {
            let fate = self.links.arrivals(&mut self.random, sender, receiver, self.now, datagram.body.name());
            if fate[0].is_none() || !self.nodes[sender].in_range || !self.nodes[receiver].in_range {
                missed.push(receiver);
            } else {
                fate.into_iter().flatten().for_each(|at| arrivals.entry(at).or_default().push(receiver));
            }
        }
        let octets = datagram.body.encode(self.nodes[sender].settings.readings.iei);
        for packet in Packet::decode(datagram.body.channel(), &octets).into_iter().flatten() {
            let letter = Letter { sender, to: datagram.to, body: packet.body };
            let is_kept = self.detail == Detail::Oracle && letter.body.channel() == Channel::Monp;
            let number = is_kept.then_some(self.letters.len());
            for (at, receivers) in std::mem::take(&mut arrivals) {
                self.flown += 1;
                self.flights.insert((at, self.flown), Flight { letter: letter.clone(), number, receivers });
            }
            if is_kept {
                self.letters.push(letter);
            }
        }
        self.record(sender, Happening::Sent(datagram, missed));
    }

    fn land(&mut self, flight: &Flight) {
        let Letter { sender, to, body } = &flight.letter;
        for &receiver in &flight.receivers {
            // What a timer sends in this same instant must not seem to follow from the message.
            if flight.number.is_some() && self.wakes[receiver] <= self.now {
                self.step(receiver, Client::advance);
            }
            if let Some(number) = flight.number.filter(|_| self.nodes[receiver].client.is_some()) {
                self.record(receiver, Happening::Delivered(number));
            }
            self.step(receiver, |client, now| client.receive(now, address_of(*sender), *to, body));
        }
    }

    /// Jumps from one deadline to the next, up to and including `end`.
    pub fn run_until(&mut self, end: Duration) {
        loop {
            let timer = self.wakes.iter().copied().zip(0..).min_by_key(|&(at, _)| at);
            let horizon = timer.map_or(end, |(at, _)| at.min(end));
            if let Some(flight) = self.flights.first_entry().filter(|flight| flight.key().0 <= horizon) {
                self.now = flight.key().0;
                let flight = flight.remove();
                self.land(&flight);
            } else if let Some((at, index)) = timer.filter(|&(at, _)| at <= end) {
                self.now = self.now.max(at);
                self.wake(index);
            } else {
                self.now = self.now.max(end);
                return;
            }
        }
    }

    fn wake(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        let frame_due = node.next_frame == Some(self.now);
        if frame_due {
            node.next_frame = Some(self.now + FRAME);
        }
        if frame_due && node.microphone {
            self.step(index, |client, now| client.send_speech(now, Frame { payload: Vec::new(), samples: 960 }));
        } else {
            self.step(index, Client::advance);
        }
    }
}
