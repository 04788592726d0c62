//! The lab server in a simulated world, and the clients' paths to it. It takes the place of one more client.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    net::SocketAddr,
    sync::Arc,
    time::Duration,
};

use super::{Cargo, World};
use crate::{
    config::lab::Lab,
    net::{Arrival, Flow, PathError, PathNews, PathOrder},
    protocol::{Datagram, Moment},
    radio::Input,
    server::{self, Line, Server, Setup},
    sim::{
        laptop::{address_of, owner_of},
        record::{Detail, Happening},
    },
    wire::{Channel, Transport, sdp::Description, sip},
};

const MEDIA_PORT: u16 = 6000;

/// TCP's first retransmission timeout, which doubles up to the last.
const TIMEOUTS: (Duration, Duration) = (Duration::from_millis(200), Duration::from_millis(6400));

/// After this many, it gives the connection up.
const MOST_TRIES: u32 = 15;

pub(in crate::sim) fn server_address(place: usize) -> SocketAddr {
    (address_of(place), sip::PORT).into()
}

pub(in crate::sim) struct Host {
    /// Its place among the world's nodes.
    pub place: usize,
    /// `None` while it is stopped.
    pub server: Option<Server>,
    lab: Arc<Lab>,
    /// As the server sees them.
    connections: BTreeSet<Flow>,
    /// By the flow as its sender sees it.
    pipes: BTreeMap<Flow, Pipe>,
}

/// One direction of a TCP connection, which loses nothing and keeps its order.
#[derive(Default)]
struct Pipe {
    waiting: VecDeque<Segment>,
    /// How often the first has been tried.
    tries: u32,
    last_arrival: Duration,
}

pub(super) enum Segment {
    Open,
    Opened,
    Message(Arc<Arrival>),
    /// A FIN or a reset.
    End,
}

fn reversed(flow: Flow) -> Flow {
    Flow { local: flow.remote, remote: flow.local, ..flow }
}

impl Host {
    pub fn new(place: usize, lab: Arc<Lab>) -> Self {
        Self { place, server: None, lab, connections: BTreeSet::new(), pipes: BTreeMap::new() }
    }
}

impl World {
    pub fn server(&self) -> Option<&Server> {
        self.host.as_ref()?.server.as_ref()
    }

    pub fn is_server(&self, place: usize) -> bool {
        self.host.as_ref().is_some_and(|host| host.place == place)
    }

    /// Stopping is a crash: the system closes its connections, and nothing more is said.
    pub(super) fn power_server(&mut self, on: bool) {
        let Some(host) = &mut self.host else { return };
        let media = Description::consecutive(address_of(host.place), MEDIA_PORT, false);
        let mut secret = [0; 32];
        self.random.fill(&mut secret);
        let setup = Setup { lab: host.lab.clone(), trusted: None, media, secret, traces: true };
        host.server = on.then(|| Server::new(setup, self.random.fork()));
        for flow in std::mem::take(&mut host.connections) {
            self.put_in_pipe(flow, Segment::End);
        }
    }

    pub fn tell_server(&mut self, line: Line) {
        self.feed_server(server::Input::Line(line));
    }

    pub(super) fn feed_server(&mut self, input: server::Input<'_>) {
        let Some(Host { place, server: Some(server), .. }) = &mut self.host else { return };
        let place = *place;
        let mut outputs = Vec::new();
        server.handle(Moment(self.now), input);
        server.drain(&mut outputs);
        self.wakes[place] = server.deadline().map_or(Duration::MAX, |deadline| deadline.0);
        for output in outputs {
            match output {
                server::Output::Send { flow, channel, octets } => {
                    self.send_by_flow(place, flow, channel, octets.to_vec(), 0)
                }
                server::Output::Event(event) => self.record(place, Happening::Event(event)),
                server::Output::Keep(_) => {}
            }
        }
    }

    // A client's paths.

    pub(super) fn obey_path_order(&mut self, client: usize, order: PathOrder) {
        match order {
            PathOrder::Open(id, plan) => match self.nodes[client].laptop.open_path(id, &plan) {
                Ok(ports) if plan.transport == Transport::Tcp => self.put_in_pipe(ports.flow, Segment::Open),
                Ok(ports) => self.fly(self.now, Cargo::Path(client, PathNews::Opened(id, ports))),
                Err(error) => self.fly(self.now, Cargo::Path(client, PathNews::Failed(id, error))),
            },
            PathOrder::Close(id) => {
                if let Some(flow) =
                    self.nodes[client].laptop.close_path(id).filter(|flow| flow.transport == Transport::Tcp)
                {
                    self.put_in_pipe(flow, Segment::End);
                }
            }
        }
    }

    /// When something that sets out now arrives, if it does: never, once or twice.
    fn crossing(&mut self, flow: Flow, message: &'static str) -> [Option<Duration>; 2] {
        let ends = [flow.local.ip(), flow.remote.ip()];
        let is_up =
            |address| self.nodes.get(owner_of(address)).is_some_and(|node| node.laptop.is_on_shared_network(address));
        if !ends.into_iter().all(is_up) {
            return [None, None];
        }
        self.links.arrivals(&mut self.random, owner_of(ends[0]), owner_of(ends[1]), self.now, message)
    }

    pub(super) fn send_by_flow(
        &mut self,
        sender: usize,
        flow: Flow,
        channel: Channel,
        octets: Vec<u8>,
        packet_priority: u8,
    ) {
        let arrival = Arc::new(Arrival::by_flow(channel, reversed(flow), octets));
        let Some(Ok(packet)) = arrival.packets().first() else { panic!("we sent what we cannot read: {arrival:?}") };
        let body = packet.body.clone();
        let mut missed = Vec::new();
        if flow.transport == Transport::Tcp {
            self.put_in_pipe(flow, Segment::Message(arrival));
        } else {
            let times = self.crossing(flow, body.name());
            missed.extend(times[0].is_none().then(|| owner_of(flow.remote.ip())));
            for at in times.into_iter().flatten() {
                self.fly(at, Cargo::ByFlow(arrival.clone()));
            }
        }
        self.record(
            sender,
            Happening::Sent(Datagram { to: flow.remote, flow: Some(flow), body, group: None, packet_priority }, missed),
        );
    }

    pub fn land_by_flow(&mut self, arrival: &Arc<Arrival>) {
        let receiver = owner_of(arrival.to.ip());
        if self.is_server(receiver) {
            if self.detail == Detail::Oracle && self.server().is_some() {
                self.record(receiver, Happening::Reached(arrival.clone()));
            }
            self.feed_server(server::Input::Arrival(arrival));
        } else if self.nodes[receiver].laptop.path_with(arrival.to).is_some() {
            self.feed(receiver, Input::Datagram(arrival));
        }
    }

    // TCP.

    fn put_in_pipe(&mut self, flow: Flow, segment: Segment) {
        let Some(pipe) = self.host.as_mut().map(|host| host.pipes.entry(flow).or_default()) else { return };
        pipe.waiting.push_back(segment);
        if pipe.tries == 0 {
            self.pump(flow);
        }
    }

    /// Sends what is waiting, up to the first that is lost.
    pub(super) fn pump(&mut self, flow: Flow) {
        let Some(mut pipe) = self.host.as_mut().and_then(|host| host.pipes.remove(&flow)) else { return };
        while let Some(segment) = pipe.waiting.pop_front() {
            let name = match &segment {
                Segment::Message(arrival) => {
                    arrival.packets().iter().flatten().next().map_or("", |packet| packet.body.name())
                }
                _ => "",
            };
            let Some(at) = self.crossing(flow, name)[0] else {
                pipe.waiting.push_front(segment);
                self.fly(self.now + (TIMEOUTS.0 * (1 << pipe.tries)).min(TIMEOUTS.1), Cargo::Retry(flow));
                pipe.tries += 1;
                break;
            };
            pipe.tries = 0;
            pipe.last_arrival = pipe.last_arrival.max(at);
            self.fly(pipe.last_arrival, Cargo::Segment(reversed(flow), segment));
        }
        if pipe.tries > MOST_TRIES {
            self.fly(self.now, Cargo::Segment(flow, Segment::End));
        } else if let Some(host) = &mut self.host {
            host.pipes.insert(flow, pipe);
        }
    }

    /// `flow` is as its receiver sees it.
    pub(super) fn land_segment(&mut self, flow: Flow, segment: Segment) {
        let receiver = owner_of(flow.local.ip());
        let Some(host) = self.host.as_mut().filter(|host| host.place == receiver) else {
            return self.land_at_client(receiver, flow, segment);
        };
        match segment {
            Segment::Open if host.server.is_some() => {
                host.connections.insert(flow);
                self.put_in_pipe(flow, Segment::Opened);
            }
            Segment::Message(arrival) if host.connections.contains(&flow) => self.land_by_flow(&arrival),
            Segment::End if host.connections.remove(&flow) => self.feed_server(server::Input::Closed(flow)),
            Segment::End => {}
            _ => self.put_in_pipe(flow, Segment::End),
        }
    }

    fn land_at_client(&mut self, client: usize, flow: Flow, segment: Segment) {
        let path = self.nodes[client].laptop.path_with(flow.local).map(|(id, ports)| (id, ports.clone()));
        match (segment, path) {
            (Segment::Message(arrival), Some(_)) => self.land_by_flow(&arrival),
            (Segment::Opened, Some((id, ports))) => self.feed(client, Input::Path(PathNews::Opened(id, ports))),
            (Segment::End, Some((id, _))) => {
                let error = if self.server().is_some() { PathError::Closed } else { PathError::Refused(flow.remote) };
                self.feed(client, Input::Path(PathNews::Failed(id, error)));
            }
            (Segment::End, None) => {}
            _ => self.put_in_pipe(flow, Segment::End),
        }
    }
}
