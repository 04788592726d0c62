//! The lab server's sockets: SIP by TCP and UDP, and one set of media ports, on each address that it serves.

use std::{
    collections::BTreeMap,
    io,
    net::{IpAddr, SocketAddr},
    task::{Context, Poll},
};

use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};

use super::{
    Action, Arrival, Flow, Header, Interface, SocketError,
    ports::{Place, Port},
    sockets::{BATCH, LONGEST_DATAGRAM},
    stream::Stream,
};
use crate::wire::{Channel, Transport, sdp::Description};

/// Two for each user who may register by default, since one on the move has two.
const MOST_CONNECTIONS: usize = 2048;

/// The system picks the TCP port, and the same must be free for UDP.
const TRIES_FOR_A_PORT: usize = 16;

const BACKLOG: i32 = 1024;

struct Connection {
    stream: Stream,
    /// Whether a user has been let in by it.
    is_kept: bool,
    number: u64,
}

pub(crate) struct Listeners {
    address: SocketAddr,
    tcp: TcpListener,
    media: Description,
    /// A socket on all addresses at once could not choose which of them to answer from.
    sites: BTreeMap<IpAddr, Vec<Port>>,
    connections: BTreeMap<Flow, Connection>,
    accepted: u64,
    closed: Vec<Flow>,
    /// Accepting has failed, and is left until [`Self::follow_interfaces`].
    is_resting: bool,
    buffer: Vec<u8>,
}

fn listen_for_connections(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    // Otherwise a restart would wait out the last run's connections. On Windows it would share the port instead.
    socket.set_reuse_address(cfg!(unix))?;
    // Windows would otherwise keep IPv4 clients from a server on `[::]`.
    if address.is_ipv6() && address.ip().is_unspecified() {
        socket.set_only_v6(false)?;
    }
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}

fn place(address: IpAddr) -> Place {
    Place { address: (address, 0).into(), device: None }
}

impl Listeners {
    /// Must be called inside a tokio runtime. `media_port` is the first of three, unless the system is to pick them.
    pub fn open(address: SocketAddr, media_port: Option<u16>) -> Result<Self, SocketError> {
        let mut outcome = Self::try_to_open(address, media_port);
        for _ in 0..if address.port() == 0 { TRIES_FOR_A_PORT } else { 0 } {
            outcome = outcome.or_else(|_| Self::try_to_open(address, media_port));
        }
        outcome
    }

    fn try_to_open(asked: SocketAddr, media_port: Option<u16>) -> Result<Self, SocketError> {
        let failure = |error| SocketError::new(Action::Listen, asked, &error);
        let tcp = listen_for_connections(asked).map_err(failure)?;
        let first = match asked.ip() {
            IpAddr::V4(any) if any.is_unspecified() => std::net::Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(any) if any.is_unspecified() => std::net::Ipv6Addr::LOCALHOST.into(),
            one => one,
        };
        let media = match media_port {
            Some(port) => Description::consecutive(first, port, false),
            None => Port::open_media(&place(first))?.0,
        };
        let mut listeners = Self {
            address: tcp.local_addr().map_err(failure)?,
            tcp,
            media,
            sites: BTreeMap::new(),
            connections: BTreeMap::new(),
            accepted: 0,
            closed: Vec::new(),
            is_resting: false,
            buffer: vec![0; LONGEST_DATAGRAM],
        };
        listeners.open_site(first)?;
        Ok(listeners)
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn media(&self) -> &Description {
        &self.media
    }

    fn open_site(&mut self, address: IpAddr) -> Result<(), SocketError> {
        if self.sites.contains_key(&address) {
            return Ok(());
        }
        // In this order, so that a burst's last speech is read before the release that follows it.
        let mut ports = vec![Port::open(Channel::Sip, &place(address), self.address.port())?];
        for channel in [Channel::Speech, Channel::Control, Channel::Reports] {
            let port = self.media.endpoint(channel).map_or(0, |endpoint| endpoint.port());
            ports.push(Port::open(channel, &place(address), port)?);
        }
        self.sites.insert(address, ports);
        Ok(())
    }

    /// If it is to serve every address, begins to serve those that have come up.
    pub fn follow_interfaces(&mut self, present: &[Interface]) {
        self.is_resting = false;
        if self.address.ip().is_unspecified() {
            let addresses = present.iter().flat_map(|interface| &interface.addresses);
            for &address in addresses.filter(|address| address.is_ipv4() || self.address.is_ipv6()).collect::<Vec<_>>()
            {
                // One that is link-local, or not yet known to be unique, cannot be had.
                let _ = self.open_site(address);
            }
        }
    }

    pub fn keep(&mut self, flow: Flow) {
        if let Some(connection) = self.connections.get_mut(&flow) {
            connection.is_kept = true;
        }
    }

    /// Returns whether it left. One that does not is as good as lost on the way, which every protocol here allows for.
    pub fn send(&mut self, flow: Flow, octets: &[u8], packet_priority: u8) -> bool {
        if flow.transport == Transport::Tcp {
            return self.connections.get_mut(&flow).map(|connection| connection.stream.send(octets)).is_some();
        }
        let port = self
            .sites
            .get_mut(&flow.local.ip())
            .and_then(|ports| ports.iter_mut().find(|port| port.local == flow.local));
        port.is_some_and(|port| port.send(Some(flow.remote), octets, packet_priority).is_ok())
    }

    /// That of the datagram which has just left.
    pub fn header_of_sent(&self, flow: Flow) -> Option<Header> {
        self.sites.get(&flow.local.ip())?.iter().find_map(|port| port.header_of_sent(flow))
    }

    /// Closes the oldest connection by which nobody has been let in. Returns whether there was one.
    fn make_room(&mut self) -> bool {
        let strangers = self.connections.iter().filter(|(_, connection)| !connection.is_kept);
        let Some((&oldest, _)) = strangers.min_by_key(|(_, connection)| connection.number) else { return false };
        self.connections.remove(&oldest);
        self.closed.push(oldest);
        true
    }

    fn admit(&mut self, socket: TcpStream) {
        let Ok(stream) = Stream::new(socket) else { return };
        let has_room = self.connections.len() < MOST_CONNECTIONS || self.make_room();
        if has_room && self.open_site(stream.flow.local.ip()).is_ok() {
            self.accepted += 1;
            self.connections.insert(stream.flow, Connection { stream, is_kept: false, number: self.accepted });
        }
    }

    fn poll_accept(&mut self, cx: &mut Context<'_>) {
        for _ in 0..BATCH {
            match self.tcp.poll_accept(cx) {
                Poll::Pending => return,
                Poll::Ready(Ok((socket, _))) => self.admit(socket),
                // Most likely there are no files left.
                Poll::Ready(Err(_)) if self.make_room() => {}
                Poll::Ready(Err(_)) => return self.is_resting = true,
            }
        }
        cx.waker().wake_by_ref();
    }

    /// What has come, and the connections that have ended after it, once there is either.
    pub fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<(Vec<Arrival>, Vec<Flow>)> {
        if !self.is_resting {
            self.poll_accept(cx);
        }
        let mut arrivals = Vec::new();
        self.connections.retain(|&flow, connection| {
            connection
                .stream
                .poll_receive(cx, &mut self.buffer, &mut arrivals)
                .map_err(|_| self.closed.push(flow))
                .is_ok()
        });
        for port in self.sites.values().flatten() {
            port.poll_receive(cx, &mut self.buffer, &mut arrivals);
        }
        if arrivals.is_empty() && self.closed.is_empty() {
            Poll::Pending
        } else {
            Poll::Ready((arrivals, std::mem::take(&mut self.closed)))
        }
    }
}
