//! The simulator's driver: a virtual clock, and the radios that live by it.

mod lab;

use std::{collections::BTreeMap, net::SocketAddr, sync::Arc, time::Duration};

use fastrand::Rng;
pub(super) use lab::server_address;
use lab::{Host, Segment};

use super::{
    laptop::{AdapterState, Laptop, address_of, owner_of},
    links::Links,
    microphone::Microphone,
    record::{Detail, Happening, Letter, Record, Rtcp},
};
use crate::{
    audio::Order,
    config::{Settings, lab::Lab, value::Offset},
    media::{Payload, Speech},
    net::{Arrival, Flow, PathNews},
    protocol::{Calls, Datagram, Moment, Now, Talk},
    radio::{Answer, Identity, Input, Options, Output, Purpose, Radio, Transmit},
    server,
    vocabulary::{Command, Scope},
    wire::{Body, Channel, IpVersion, Ssrc, UserId, monp::IeiBase},
};

/// True UTC at the start of every run: 2027-01-15 08:00:00.
pub(super) const EPOCH: Duration = Duration::from_secs(1_800_000_000);

/// An SSRC's bits above these say whose it is.
const RANDOM_SSRC_BITS: u32 = 20;

pub(super) struct Node {
    pub name: UserId,
    pub settings: Arc<Settings>,
    /// `None` while switched off.
    pub radio: Option<Radio>,
    pub laptop: Laptop,
    pub microphone: Microphone,
    /// How far the laptop's clock is from true. The radio adds its own setting to that.
    clock_offset: Offset,
    /// As last recorded.
    key: Option<(Scope, Talk)>,
}

impl Node {
    pub fn calls(&self) -> Option<&dyn Calls> {
        self.radio.as_ref().map(Radio::calls)
    }

    /// Makes the radio's clock this far from true, whatever its settings say.
    pub fn set_clock(&mut self, offset: Offset) {
        self.clock_offset = offset.less(self.settings.impair.clock_offset);
    }

    fn next_wake(&self) -> Duration {
        let radio = self.radio.as_ref().and_then(Radio::deadline).map(|deadline| deadline.0);
        radio.into_iter().chain(self.microphone.deadline()).min().unwrap_or(Duration::MAX)
    }
}

struct Flight {
    arrival: Arc<Arrival>,
    /// Its place in [`World::letters`].
    number: Option<usize>,
    receivers: Vec<usize>,
}

/// What is on its way.
enum Cargo {
    OffNetwork(Flight),
    /// A datagram between a client and the server.
    ByFlow(Arc<Arrival>),
    /// With the flow as its receiver sees it.
    Segment(Flow, Segment),
    /// TCP's timer for this direction of a connection.
    Retry(Flow),
    Path(usize, PathNews),
}

pub(super) struct World {
    pub now: Duration,
    pub nodes: Vec<Node>,
    pub links: Links,
    pub records: Vec<Record>,
    /// Every call control message sent, in order, if they are kept for the oracle.
    pub letters: Vec<Letter>,
    host: Option<Host>,
    detail: Detail,
    rtcp: Rtcp,
    /// When each node next has something to do.
    wakes: Vec<Duration>,
    random: Rng,
    /// By arrival, then in the order sent.
    flights: BTreeMap<(Duration, u64), Cargo>,
    flown: u64,
}

/// Later clients have larger SSRCs, so that a scenario can say who wins a tie.
pub(super) fn client_of(ssrc: Ssrc) -> usize {
    (ssrc.0 >> RANDOM_SSRC_BITS) as usize
}

impl World {
    pub fn new(
        clients: impl IntoIterator<Item = (UserId, Arc<Settings>)>,
        seed: u64,
        detail: Detail,
        rtcp: Rtcp,
    ) -> Self {
        Self::with_server(clients, None, seed, detail, rtcp)
    }

    /// With a `lab`, the last of the clients is its server.
    pub fn with_server(
        clients: impl IntoIterator<Item = (UserId, Arc<Settings>)>,
        lab: Option<Arc<Lab>>,
        seed: u64,
        detail: Detail,
        rtcp: Rtcp,
    ) -> Self {
        let node = |(index, (name, settings)): (usize, (UserId, Arc<Settings>))| Node {
            name,
            radio: None,
            laptop: Laptop::new(index),
            microphone: Microphone::new(settings.audio.frame),
            clock_offset: Offset::default(),
            key: None,
            settings,
        };
        let nodes: Vec<_> = clients.into_iter().enumerate().map(node).collect();
        let mut world = Self {
            now: Duration::ZERO,
            wakes: vec![Duration::MAX; nodes.len()],
            links: Links::new(nodes.len()),
            host: lab.map(|lab| Host::new(nodes.len() - 1, lab)),
            nodes,
            records: Vec::new(),
            letters: Vec::new(),
            detail,
            rtcp,
            random: Rng::with_seed(seed),
            flights: BTreeMap::new(),
            flown: 0,
        };
        // They have been on for a while, and so have nothing to ask or to tell.
        for client in 0..world.nodes.len() {
            world.switch_on(client, Options { asks_at_start: false, ..world.options() });
            world.nodes[client].key = None;
        }
        world.records.clear();
        world
    }

    fn options(&self) -> Options {
        Options { traces: self.detail == Detail::Ladder, reports: self.rtcp == Rtcp::On, ..Options::LIVE }
    }

    /// Whether all that one client sends reaches another promptly.
    pub fn is_whole(&self, from: usize, to: usize) -> bool {
        self.nodes[from].laptop.is_well() && self.nodes[to].laptop.is_well() && self.links.is_whole(from, to)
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

    // What can be done to a client.

    /// Switching on, even when already on, starts afresh with nothing remembered.
    pub fn power(&mut self, client: usize, on: bool) {
        self.record(client, Happening::Power(on));
        let node = &mut self.nodes[client];
        node.radio = None;
        node.key = None;
        node.laptop.close_paths();
        node.microphone.obey(&Order::Discard, self.now);
        self.wakes[client] = Duration::MAX;
        if on {
            self.switch_on(client, self.options());
        } else if self.is_server(client) {
            self.power_server(false);
        }
    }

    fn switch_on(&mut self, client: usize, options: Options) {
        if self.is_server(client) {
            return self.power_server(true);
        }
        let now = self.clock(client);
        let ssrc = Ssrc(((client as u32) << RANDOM_SSRC_BITS) + self.random.u32(..1 << RANDOM_SSRC_BITS));
        let node = &mut self.nodes[client];
        let identity = Identity { me: node.name.clone(), ssrc, nonces: Default::default() };
        node.radio = Some(Radio::new(node.settings.clone(), identity, options, self.random.fork(), now));
        self.list_interfaces(client);
    }

    pub fn command(&mut self, client: usize, command: Command) {
        if self.detail == Detail::Oracle && matches!(command, Command::Press | Command::Release) {
            self.record(client, Happening::Finger(command == Command::Press));
        }
        self.feed(client, Input::Command(command));
    }

    #[cfg(test)]
    pub fn tell_of_position(&mut self, client: usize, news: crate::gps::News) {
        self.feed(client, Input::Gps(news));
    }

    /// Unlike a partition, the radio notices this.
    pub fn set_adapter(&mut self, client: usize, name: &str, state: AdapterState) {
        self.note(client, format!("adapter {name} {state}"));
        self.nodes[client].laptop.set_adapter(name, state);
        self.list_interfaces(client);
    }

    fn list_interfaces(&mut self, client: usize) {
        self.feed(client, Input::Interfaces(self.nodes[client].laptop.interfaces()));
    }

    /// Delivers a datagram at once, past every link.
    pub fn inject(&mut self, sender: usize, Datagram { to, body, .. }: &Datagram, receivers: Vec<usize>) {
        let source = self.nodes[sender].laptop.source(IpVersion::of(to.ip()));
        // From another port, or it would be taken for an echo if it came back to its sender.
        let from = SocketAddr::new(source.map_or(address_of(sender), |source| source.ip()), 1);
        let arrival = Arc::new(Arrival::new(body.channel(), from, *to, body.encode(IeiBase::Hex)));
        self.land(&Flight { arrival, number: None, receivers });
    }

    /// Delivers one of [`Self::letters`] at once, however long ago it was sent.
    pub fn deliver(&mut self, number: usize, receivers: Vec<usize>) {
        self.land(&Flight { arrival: self.letters[number].arrival.clone(), number: Some(number), receivers });
    }

    // Driving one radio.

    fn feed(&mut self, client: usize, input: Input<'_>) {
        let now = self.clock(client);
        let Some(radio) = &mut self.nodes[client].radio else { return };
        radio.handle(now, input);
        let mut echoes = Vec::new();
        while let Some(radio) = &mut self.nodes[client].radio {
            let echo;
            let input = if let Some(output) = radio.poll() {
                let Some(answer) = self.carry_out(client, output, &mut echoes) else { continue };
                Input::Answer(answer)
            } else if let Some(report) = self.nodes[client].microphone.take_report(self.now) {
                Input::Audio(report)
            } else if let Some(arrival) = echoes.pop() {
                echo = arrival;
                Input::Datagram(&echo)
            } else {
                break;
            };
            if let Some(radio) = &mut self.nodes[client].radio {
                radio.handle(now, input);
            }
        }
        self.wakes[client] = self.nodes[client].next_wake();
        self.record_key(client);
    }

    fn carry_out(&mut self, client: usize, output: Output, echoes: &mut Vec<Arc<Arrival>>) -> Option<Answer> {
        match output {
            Output::Sockets(order) => return self.nodes[client].laptop.obey(order),
            Output::Path(order) => self.obey_path_order(client, order),
            Output::Send(transmit) => return Some(self.send(client, transmit, echoes)),
            Output::Audio(Order::Speech(Speech { payload: Payload::Speech(_), rtp, .. })) => {
                self.record(client, Happening::Played(rtp));
            }
            Output::Audio(Order::SpeechEnds(..)) => self.record(client, Happening::SpeechEnded),
            Output::Audio(Order::Tone(tone)) => self.record(client, Happening::Tone(tone)),
            Output::Audio(order) => self.nodes[client].microphone.obey(&order, self.now),
            Output::Event(event) => self.record(client, Happening::Event(event)),
            Output::Obeys(command) => {
                self.record_key(client);
                self.record(client, Happening::Command(command));
            }
            Output::Started(Err(reason)) => {
                self.note(client, format!("cannot start: {reason}"));
                self.nodes[client].radio = None;
            }
            Output::Started(Ok(())) | Output::TookIn(_) | Output::Stopped => {}
        }
        None
    }

    fn record_key(&mut self, client: usize) {
        let node = &mut self.nodes[client];
        let Some(calls) = node.calls().filter(|_| self.detail == Detail::Oracle) else { return };
        let key = (calls.focus(), calls.talk());
        if node.key.as_ref() != Some(&key) {
            node.key = Some(key.clone());
            self.record(client, Happening::Key(key.0, key.1));
        }
    }

    // The network.

    /// Every datagram goes through its bytes, as it would on a wire, and multicast loops back.
    fn send(&mut self, sender: usize, transmit: Transmit, echoes: &mut Vec<Arc<Arrival>>) -> Answer {
        let Transmit { to, flow, octets, packet_priority, purpose, event } = transmit;
        if let (Some(flow), Purpose::Traffic(channel, _)) = (flow, purpose) {
            self.send_by_flow(sender, flow, channel, octets, packet_priority);
            if let Some(event) = event {
                self.record(sender, Happening::Event(*event));
            }
            return Answer::Sent(purpose, Ok(()));
        }
        let laptop = &mut self.nodes[sender].laptop;
        let Purpose::Traffic(channel, _) = purpose else { return Answer::Sent(purpose, laptop.send(to, "").map(drop)) };
        let from = laptop.source(IpVersion::of(to.ip())).unwrap_or(to);
        let arrival = Arc::new(Arrival::new(channel, from, to, octets));
        let Some(Ok(packet)) = arrival.packets().first() else { return Answer::Sent(purpose, Ok(())) };
        let body = packet.body.clone();
        if let Err(error) = laptop.send(to, body.name()) {
            self.record(sender, Happening::Unsent(body, error.clone()));
            return Answer::Sent(purpose, Err(error));
        }
        if to.ip().is_multicast() && !laptop.has_firewall {
            echoes.push(arrival.clone());
        }
        let is_skipped = self.detail == Detail::Traffic && !matters_to_the_floor(&body);
        let missed = if is_skipped { Vec::new() } else { self.launch(Letter { sender, arrival, body: body.clone() }) };
        self.record(sender, Happening::Sent(Datagram { to, flow: None, body, group: None, packet_priority }, missed));
        if let Some(event) = event {
            self.record(sender, Happening::Event(*event));
        }
        Answer::Sent(purpose, Ok(()))
    }

    /// Returns those whom it is for, and will not reach.
    fn launch(&mut self, letter: Letter) -> Vec<usize> {
        let Letter { sender, ref arrival, ref body } = letter;
        let to = arrival.to;
        let is_on_shared_network = self.nodes[sender].laptop.shared_address(IpVersion::of(to.ip())).is_some();
        let is_addressed =
            |&receiver: &usize| receiver != sender && (to.ip().is_multicast() || owner_of(to.ip()) == receiver);
        let mut missed = Vec::new();
        let mut landings: BTreeMap<Duration, Vec<usize>> = BTreeMap::new();
        let radios = self.nodes.len() - usize::from(self.host.is_some());
        for receiver in (0..radios).filter(is_addressed) {
            let times = self.links.arrivals(&mut self.random, sender, receiver, self.now, body.name());
            if times[0].is_none() || !is_on_shared_network || !self.nodes[receiver].laptop.hears(arrival.channel, to) {
                missed.push(receiver);
                continue;
            }
            for at in times.into_iter().flatten() {
                landings.entry(at).or_default().push(receiver);
            }
        }
        let is_kept = self.detail == Detail::Oracle && arrival.channel == Channel::Monp;
        let number = is_kept.then_some(self.letters.len());
        for (at, receivers) in landings {
            self.fly(at, Cargo::OffNetwork(Flight { arrival: arrival.clone(), number, receivers }));
        }
        if is_kept {
            self.letters.push(letter);
        }
        missed
    }

    fn fly(&mut self, at: Duration, cargo: Cargo) {
        self.flown += 1;
        self.flights.insert((at, self.flown), cargo);
    }

    fn unload(&mut self, cargo: Cargo) {
        match cargo {
            Cargo::OffNetwork(flight) => self.land(&flight),
            Cargo::ByFlow(arrival) => self.land_by_flow(&arrival),
            Cargo::Segment(flow, segment) => self.land_segment(flow, segment),
            Cargo::Retry(flow) => self.pump(flow),
            Cargo::Path(client, news) => self.feed(client, Input::Path(news)),
        }
    }

    fn land(&mut self, flight: &Flight) {
        for &receiver in &flight.receivers {
            if let Some(number) = flight.number {
                // What a timer sends in this same instant must not seem to follow from the message.
                if self.wakes[receiver] <= self.now {
                    self.feed(receiver, Input::Time);
                }
                let node = &self.nodes[receiver];
                // The receiver may have left that network, or that version of IP, during the flight.
                if node.radio.is_none() || !node.laptop.hears(flight.arrival.channel, flight.arrival.to) {
                    continue;
                }
                self.record(receiver, Happening::Delivered(number));
            }
            self.feed(receiver, Input::Datagram(&flight.arrival));
        }
    }

    /// Jumps from one deadline to the next, up to and including `end`.
    pub fn run_until(&mut self, end: Duration) {
        loop {
            let timer = self.wakes.iter().copied().zip(0..).min_by_key(|&(at, _)| at);
            let horizon = timer.map_or(end, |(at, _)| at.min(end));
            if let Some(flight) = self.flights.first_entry().filter(|flight| flight.key().0 <= horizon) {
                self.now = flight.key().0;
                let cargo = flight.remove();
                self.unload(cargo);
            } else if let Some((at, client)) = timer.filter(|&(at, _)| at <= end) {
                self.now = self.now.max(at);
                if self.is_server(client) {
                    self.feed_server(server::Input::Time)
                } else {
                    self.feed(client, Input::Time)
                }
            } else {
                self.now = self.now.max(end);
                return;
            }
        }
    }
}

/// Floor control needs of speech only its start, and a packet before 200 ms have passed.
fn matters_to_the_floor(body: &Body) -> bool {
    let Body::Speech(rtp) = body else { return true };
    rtp.marker || rtp.sequence.is_multiple_of(8)
}
