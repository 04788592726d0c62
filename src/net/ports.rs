//! Unicast UDP sockets, which send from the port that they receive on.

use std::{
    io::{self, ErrorKind},
    net::SocketAddr,
    task::Context,
};

use socket2::{Domain, SockRef, Socket, Type};
use tokio::net::UdpSocket;

use super::{
    Action, Arrival, Flow, Header, SocketError,
    header::{ask_for_headers, try_receive},
    sockets::{BATCH, RECEIVE_BUFFER, mark, plain, scoped},
};
use crate::wire::{Channel, sdp::Description};

/// The system gives any free port, and RTP wants an even one with a free one above it.
const TRIES_FOR_A_PAIR: usize = 64;

pub(super) struct Port {
    channel: Channel,
    pub local: SocketAddr,
    /// The index of its link, if its address holds only there.
    scope: u32,
    socket: UdpSocket,
    dscp: u32,
}

/// Where sockets are to be opened.
#[derive(Clone)]
pub(super) struct Place {
    /// With no port.
    pub address: SocketAddr,
    /// The interface that packets must leave by, whatever the routes prefer.
    pub device: Option<u32>,
}

impl Place {
    pub fn at(&self, port: u16) -> SocketAddr {
        let mut address = self.address;
        address.set_port(port);
        address
    }

    pub fn socket(&self, kind: Type, port: u16) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(self.address), kind, None)?;
        socket.set_nonblocking(true)?;
        if let Some(index) = self.device {
            // Where that is not allowed, the source address has to do.
            let _ = bind_to_device(&socket, self.address, index);
        }
        socket.bind(&self.at(port).into())?;
        Ok(socket)
    }
}

#[cfg(any(target_os = "linux", target_os = "macos"))]
fn bind_to_device(socket: &Socket, address: SocketAddr, index: u32) -> io::Result<()> {
    let index = std::num::NonZero::new(index);
    if address.is_ipv4() { socket.bind_device_by_index_v4(index) } else { socket.bind_device_by_index_v6(index) }
}

/// Windows sends by the interface that has the source address.
#[cfg(not(any(target_os = "linux", target_os = "macos")))]
fn bind_to_device(_: &Socket, _: SocketAddr, _: u32) -> io::Result<()> {
    Ok(())
}

impl Port {
    /// The system picks the port if it is 0.
    pub fn open(channel: Channel, place: &Place, port: u16) -> Result<Self, SocketError> {
        let opened = place.socket(Type::DGRAM, port).and_then(|socket| Self::from_socket(channel, socket));
        opened.map_err(|error| SocketError::new(Action::Listen, place.at(port), &error))
    }

    pub fn from_socket(channel: Channel, socket: Socket) -> io::Result<Self> {
        let _ = socket.set_recv_buffer_size(RECEIVE_BUFFER);
        let _ = socket.set_send_buffer_size(RECEIVE_BUFFER);
        ask_for_headers(&socket);
        let socket = UdpSocket::from_std(socket.into())?;
        let local = socket.local_addr()?;
        let scope = if let SocketAddr::V6(local) = local { local.scope_id() } else { 0 };
        Ok(Self { channel, local: plain(local), scope, socket, dscp: 0 })
    }

    /// Speech, reports and floor control for one call, on ports that the system picks.
    pub fn open_media(place: &Place) -> Result<(Description, [Self; 3]), SocketError> {
        let mut speech = Self::open(Channel::Speech, place, 0)?;
        let mut reports = None;
        for _ in 0..TRIES_FOR_A_PAIR {
            let port = speech.local.port();
            reports = port.is_multiple_of(2).then(|| Self::open(Channel::Reports, place, port + 1).ok()).flatten();
            if reports.is_some() {
                break;
            }
            speech = Self::open(Channel::Speech, place, 0)?;
        }
        let reports = reports.map_or_else(|| Self::open(Channel::Reports, place, 0), Ok)?;
        let floor = Self::open(Channel::Control, place, 0)?;
        let any = Description::consecutive(speech.local.ip(), 0, false);
        let media =
            Description { speech_port: speech.local.port(), reports: reports.local, floor: Some(floor.local), ..any };
        Ok((media, [speech, reports, floor]))
    }

    /// `to` is `None` if it is connected.
    pub fn send(&mut self, to: Option<SocketAddr>, octets: &[u8], packet_priority: u8) -> io::Result<()> {
        let socket = SockRef::from(&self.socket);
        mark(&socket, self.local.ip(), &mut self.dscp, packet_priority);
        to.map_or_else(|| socket.send(octets), |to| socket.send_to(octets, &scoped(to, self.scope).into())).map(drop)
    }

    /// That of the datagram which has just left, if it was by this port.
    pub fn header_of_sent(&self, flow: Flow) -> Option<Header> {
        (flow == Flow::udp(self.local, flow.remote)).then(|| Header::of_sent(&SockRef::from(&self.socket), flow.remote))
    }

    /// Adds what has come. Returns whether the system has said that nobody listens where it last sent to.
    pub fn poll_receive(&self, cx: &mut Context<'_>, buffer: &mut [u8], arrivals: &mut Vec<Arrival>) -> bool {
        let mut is_refused = false;
        for _ in 0..BATCH {
            if self.socket.poll_recv_ready(cx).is_pending() {
                return is_refused;
            }
            match try_receive(&self.socket, buffer) {
                // Empty lines keep a NAT open, and mean nothing more.
                Ok((length, ..)) if self.channel == Channel::Sip && buffer[..length].trim_ascii().is_empty() => {}
                Ok((length, from, header)) => {
                    let flow = Flow::udp(self.local, plain(from));
                    arrivals.push(Arrival::by_flow(self.channel, flow, buffer[..length].into()).with_header(header));
                }
                Err(error) => is_refused |= is_a_refusal(&error),
            }
        }
        cx.waker().wake_by_ref();
        is_refused
    }
}

/// Windows calls it a reset.
pub(super) fn is_a_refusal(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::ConnectionRefused | ErrorKind::ConnectionReset)
}
