//! A client's sockets towards its server: one set for each path.

use std::{
    collections::BTreeMap,
    io::{self, ErrorKind},
    net::{IpAddr, SocketAddr},
    pin::Pin,
    task::{Context, Poll},
};

use socket2::Type;
use tokio::net::TcpSocket;

use super::{
    Action, Arrival, Flow, Header, PathError, PathId, PathNews, PathOrder, PathPlan, PathPorts, SocketError,
    interface::Kind,
    ports::{Place, Port, is_a_refusal},
    sockets::{LONGEST_DATAGRAM, scoped},
    stream::Stream,
};
use crate::wire::{Channel, IpVersion, Transport};

enum Signalling {
    /// Connected, so that only the server is heard, and its absence is noticed.
    Udp(Port),
    Tcp(Box<Stream>),
}

struct Path {
    ports: PathPorts,
    signalling: Signalling,
    media: Vec<Port>,
}

type Opening = Pin<Box<dyn Future<Output = Result<Path, PathError>>>>;

#[derive(Default)]
pub(crate) struct Paths {
    opening: BTreeMap<PathId, Opening>,
    open: BTreeMap<PathId, Path>,
    news: Vec<PathNews>,
    buffer: Vec<u8>,
}

/// IPv4 first, since a lab server listens there unless it is told otherwise.
async fn resolve(plan: &PathPlan) -> Result<Vec<SocketAddr>, PathError> {
    if let Some(address) = plan.server.literal() {
        return Ok(vec![address]);
    }
    let found = tokio::net::lookup_host((plan.server.host.as_str(), plan.server.port)).await;
    let mut addresses: Vec<_> = found.into_iter().flatten().collect();
    addresses.sort_by_key(SocketAddr::is_ipv6);
    if addresses.is_empty() { Err(PathError::NoSuchHost(plan.server.host.clone())) } else { Ok(addresses) }
}

/// Where to open sockets, and which of the server's addresses to use from there.
fn place_for(plan: &PathPlan, servers: &[SocketAddr]) -> Result<(Place, SocketAddr), PathError> {
    let Some(via) = &plan.via else {
        let any: IpAddr = if servers[0].is_ipv4() { [0; 4].into() } else { [0_u16; 8].into() };
        return Ok((Place { address: (any, 0).into(), device: None }, servers[0]));
    };
    let pair = servers.iter().find_map(|server| Some((via.address(IpVersion::of(server.ip()))?, *server)));
    let (own, server) = pair.ok_or_else(|| PathError::NoAddress { interface: via.name.clone(), server: servers[0] })?;
    let is_local = via.kind == Kind::Loopback || server.ip().is_loopback();
    Ok((
        Place { address: scoped((own, 0).into(), via.index), device: (!is_local).then_some(via.index) },
        scoped(server, via.index),
    ))
}

async fn connect(place: &Place, server: SocketAddr, transport: Transport) -> io::Result<(Signalling, Flow)> {
    if transport == Transport::Tcp {
        let socket = TcpSocket::from_std_stream(place.socket(Type::STREAM, 0)?.into());
        let stream = Stream::new(socket.connect(server).await?)?;
        let flow = stream.flow;
        return Ok((Signalling::Tcp(Box::new(stream)), flow));
    }
    let socket = place.socket(Type::DGRAM, 0)?;
    socket.connect(&server.into())?;
    let port = Port::from_socket(Channel::Sip, socket)?;
    let flow = Flow::udp(port.local, SocketAddr::new(server.ip(), server.port()));
    Ok((Signalling::Udp(port), flow))
}

async fn open(plan: PathPlan) -> Result<Path, PathError> {
    let (mut place, server) = place_for(&plan, &resolve(&plan).await?)?;
    let (signalling, flow) = connect(&place, server, plan.transport).await.map_err(|error| match error.kind() {
        ErrorKind::ConnectionRefused => PathError::Refused(server),
        _ => PathError::Unreachable { server, detail: error.to_string() },
    })?;
    place.address.set_ip(flow.local.ip());
    let mut path = Path { ports: PathPorts { flow, media: Vec::new() }, signalling, media: Vec::new() };
    for _ in 0..plan.calls {
        let (description, ports) = Port::open_media(&place)?;
        path.ports.media.push(description);
        path.media.extend(ports);
    }
    Ok(path)
}

impl Paths {
    pub fn obey(&mut self, order: PathOrder) {
        match order {
            PathOrder::Open(id, plan) => {
                self.buffer.resize(LONGEST_DATAGRAM, 0);
                self.opening.insert(id, Box::pin(open(plan)));
            }
            PathOrder::Close(id) => {
                self.opening.remove(&id);
                self.open.remove(&id);
            }
        }
    }

    pub fn send(
        &mut self,
        channel: Channel,
        flow: Flow,
        octets: &[u8],
        packet_priority: u8,
    ) -> Result<(), SocketError> {
        let mut outcome = Err(ErrorKind::NotConnected.into());
        for (&id, path) in &mut self.open {
            match &mut path.signalling {
                _ if channel != Channel::Sip => {
                    if let Some(port) = path.media.iter_mut().find(|port| port.local == flow.local) {
                        outcome = port.send(Some(flow.remote), octets, packet_priority);
                    }
                }
                _ if path.ports.flow != flow => {}
                Signalling::Tcp(stream) => {
                    stream.send(octets);
                    outcome = Ok(());
                }
                Signalling::Udp(port) => {
                    outcome = port.send(None, octets, packet_priority);
                    if outcome.as_ref().is_err_and(is_a_refusal) {
                        self.news.push(PathNews::Failed(id, PathError::Refused(flow.remote)));
                    }
                }
            }
        }
        outcome.map_err(|error| SocketError::new(Action::Send, flow.remote, &error))
    }

    /// That of the datagram which has just left.
    pub fn header_of_sent(&self, flow: Flow) -> Option<Header> {
        self.open.values().find_map(|path| {
            let for_sip = if let Signalling::Udp(port) = &path.signalling { Some(port) } else { None };
            path.media.iter().chain(for_sip).find_map(|port| port.header_of_sent(flow))
        })
    }

    /// Adds what has come, with SIP before the media that it explains. Returns what else there is to tell.
    pub fn poll_receive(&mut self, cx: &mut Context<'_>, arrivals: &mut Vec<Arrival>) -> Vec<PathNews> {
        self.opening.retain(|&id, opening| {
            let Poll::Ready(outcome) = opening.as_mut().poll(cx) else { return true };
            self.news.push(match outcome {
                Ok(path) => PathNews::Opened(id, self.open.entry(id).or_insert(path).ports.clone()),
                Err(error) => PathNews::Failed(id, error),
            });
            false
        });
        self.open.retain(|&id, path| {
            let outcome = match &mut path.signalling {
                Signalling::Tcp(stream) => stream.poll_receive(cx, &mut self.buffer, arrivals),
                Signalling::Udp(port) if port.poll_receive(cx, &mut self.buffer, arrivals) => {
                    Err(PathError::Refused(path.ports.flow.remote))
                }
                Signalling::Udp(_) => Ok(()),
            };
            for port in &path.media {
                port.poll_receive(cx, &mut self.buffer, arrivals);
            }
            outcome.map_err(|error| self.news.push(PathNews::Failed(id, error))).is_ok()
        });
        std::mem::take(&mut self.news)
    }
}
