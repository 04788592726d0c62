//! Every off-network socket of one client on one interface.

use std::{
    collections::BTreeSet,
    io::{self, ErrorKind},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    task::{Context, Poll},
};

use socket2::{Domain, SockRef, Socket, Type};
use tokio::net::UdpSocket;

use super::{
    Action, Arrival, Endpoints, Header, Interface, SocketError,
    header::{ask_for_headers, try_receive},
};
use crate::wire::{Channel, IpVersion, monp, sdp::Description};

/// TS 24.379 clause 10.2.1.1.
const TIME_TO_LIVE: u32 = 255;
pub(super) const RECEIVE_BUFFER: usize = 1 << 20;
pub(super) const LONGEST_DATAGRAM: usize = 65_536;

/// Datagrams taken from one socket before the others, and the timers, get their turn.
pub(super) const BATCH: usize = 64;

/// Groups' sockets never take the last of the files allowed. Sound devices, recordings, listing
/// the interfaces and moving to another all need some.
const FILES_LEFT_FREE: usize = 24;

/// The DSCP for each ProSe per-packet priority from 1 to 8: CS6, EF, AF41, AF31, CS5, AF21, AF11
/// and best effort. The defaults use the first, second and fifth.
const DSCP: [u32; 8] = [48, 46, 34, 26, 40, 18, 10, 0];

struct Listener {
    channel: Channel,
    endpoint: SocketAddr,
    socket: UdpSocket,
}

struct Sender {
    socket: Socket,
    source: SocketAddr,
    dscp: u32,
}

#[derive(Clone, Copy, PartialEq)]
enum Membership {
    Join,
    Leave,
}

pub(crate) struct Sockets {
    /// With only the addresses in use, one for each IP version.
    interface: Interface,
    senders: Vec<Sender>,
    /// In the order of [`Channel`], so that a call is joined before its speech is read, and
    /// speech is read before the release that follows it.
    listeners: Vec<Listener>,
    private_media: Vec<Description>,
    buffer: Vec<u8>,
}

/// Only an address that holds on one link takes that link's index. Windows refuses any other address that has
/// one, or takes the number for a site's.
pub(super) fn scoped(mut address: SocketAddr, index: u32) -> SocketAddr {
    const LINK_SCOPE: u16 = 2;
    if let SocketAddr::V6(address) = &mut address {
        let ip = *address.ip();
        let is_one_links = ip.is_unicast_link_local() || (ip.is_multicast() && ip.segments()[0] % 16 <= LINK_SCOPE);
        address.set_scope_id(if is_one_links { index } else { 0 });
    }
    address
}

/// With no scope, and as IPv4 if that is what it stands for.
pub(super) fn plain(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

fn udp(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

impl Sockets {
    /// Must be called inside a tokio runtime. Private calls keep their `earlier` ports if those are
    /// free, so that a call outlives an outage.
    pub fn open(interface: Interface, earlier: &[Description]) -> Result<Self, SocketError> {
        let mut sockets = Self {
            interface,
            senders: Vec::new(),
            listeners: Vec::new(),
            private_media: Vec::new(),
            buffer: vec![0; LONGEST_DATAGRAM],
        };
        for address in sockets.interface.addresses.clone() {
            let any_port = SocketAddr::new(address, 0);
            let sender = sockets.sender(any_port).map_err(|error| SocketError::new(Action::Bind, any_port, &error))?;
            sockets.senders.push(sender);
            sockets.listen(Channel::Monp, SocketAddr::new(address, monp::PORT))?;
            sockets.listen_for_private_calls(address, earlier.iter().find(|media| media.address == address))?;
        }
        Ok(sockets)
    }

    pub fn endpoints(&self) -> Endpoints {
        let sources = self.senders.iter().map(|sender| sender.source).collect();
        Endpoints { sources, private_media: self.private_media.clone() }
    }

    fn sender(&self, address: SocketAddr) -> io::Result<Sender> {
        let socket = udp(address)?;
        socket.bind(&scoped(address, self.interface.index).into())?;
        // Looping stays on: without it, other clients on this machine would hear nothing.
        if let IpAddr::V4(own) = address.ip() {
            socket.set_multicast_if_v4(&own)?;
            socket.set_multicast_ttl_v4(TIME_TO_LIVE)?;
            socket.set_ttl_v4(TIME_TO_LIVE)?;
        } else {
            socket.set_multicast_if_v6(self.interface.index)?;
            socket.set_multicast_hops_v6(TIME_TO_LIVE)?;
            socket.set_unicast_hops_v6(TIME_TO_LIVE)?;
        }
        let source = socket.local_addr()?.as_socket().map(plain).ok_or(ErrorKind::Unsupported)?;
        Ok(Sender { socket, source, dscp: 0 })
    }

    fn listen_for_private_calls(&mut self, address: IpAddr, earlier: Option<&Description>) -> Result<(), SocketError> {
        let mut port_for = |channel| {
            let kept = earlier.and_then(|media| self.listen(channel, media.endpoint(channel)?).ok());
            kept.map_or_else(|| self.listen(channel, SocketAddr::new(address, 0)), Ok)
        };
        let media = Description {
            speech_port: port_for(Channel::Speech)?,
            floor: Some((address, port_for(Channel::Floor)?).into()),
            reports: (address, port_for(Channel::Reports)?).into(),
            ..Description::consecutive(address, 0, false)
        };
        self.private_media.push(media);
        Ok(())
    }

    /// Returns the port, which the system picks if `endpoint` has none.
    fn listen(&mut self, channel: Channel, endpoint: SocketAddr) -> Result<u16, SocketError> {
        let opened = self.listener(channel, endpoint);
        let listener = opened.map_err(|error| SocketError::new(Action::Listen, endpoint, &error))?;
        let port = listener.endpoint.port();
        self.listeners.insert(self.listeners.partition_point(|other| other.channel <= channel), listener);
        Ok(port)
    }

    fn listener(&self, channel: Channel, endpoint: SocketAddr) -> io::Result<Listener> {
        let socket = udp(endpoint)?;
        if channel == Channel::Monp || endpoint.ip().is_multicast() {
            socket.set_reuse_address(true)?;
            platform::prepare_shared_listener(&socket, endpoint)?;
        }
        let _ = socket.set_recv_buffer_size(RECEIVE_BUFFER);
        ask_for_headers(&socket);
        // Binding the group's address keeps out other groups on the port. Windows does not allow
        // that, and does not need it.
        let local = match endpoint.ip() {
            IpAddr::V4(group) if group.is_multicast() && cfg!(windows) => {
                (Ipv4Addr::UNSPECIFIED, endpoint.port()).into()
            }
            IpAddr::V6(group) if group.is_multicast() && cfg!(windows) => {
                (Ipv6Addr::UNSPECIFIED, endpoint.port()).into()
            }
            _ => scoped(endpoint, self.interface.index),
        };
        socket.bind(&local.into())?;
        if endpoint.ip().is_multicast() {
            self.change_membership(&socket, endpoint.ip(), Membership::Join)?;
        }
        let socket = UdpSocket::from_std(socket.into())?;
        Ok(Listener { channel, endpoint: SocketAddr::new(endpoint.ip(), socket.local_addr()?.port()), socket })
    }

    fn change_membership(&self, socket: &Socket, group: IpAddr, change: Membership) -> io::Result<()> {
        match (group, self.interface.address(IpVersion::of(group)), change) {
            (IpAddr::V4(group), Some(IpAddr::V4(own)), Membership::Join) => socket.join_multicast_v4(&group, &own),
            (IpAddr::V4(group), Some(IpAddr::V4(own)), Membership::Leave) => socket.leave_multicast_v4(&group, &own),
            (IpAddr::V6(group), Some(_), Membership::Join) => socket.join_multicast_v6(&group, self.interface.index),
            (IpAddr::V6(group), Some(_), Membership::Leave) => socket.leave_multicast_v6(&group, self.interface.index),
            _ => Err(ErrorKind::AddrNotAvailable.into()),
        }
    }

    /// Listens on exactly these multicast endpoints, opening them in order. Returns the failures.
    pub fn subscribe(&mut self, wanted: &[(Channel, SocketAddr)]) -> Vec<SocketError> {
        let key = |listener: &Listener| (listener.channel, listener.endpoint);
        self.listeners.retain(|each| !each.endpoint.ip().is_multicast() || wanted.contains(&key(each)));
        let open: BTreeSet<_> = self.listeners.iter().map(key).collect();
        let missing: Vec<_> = wanted.iter().filter(|each| !open.contains(each)).collect();
        if missing.is_empty() {
            return Vec::new();
        }
        let _held_back: Vec<_> = (0..FILES_LEFT_FREE).map_while(|_| self.senders[0].socket.try_clone().ok()).collect();
        let mut failures = Vec::new();
        for &(channel, endpoint) in missing {
            failures.extend(self.listen(channel, endpoint).err());
        }
        failures
    }

    /// Makes the system report our memberships again, for a switch that has forgotten them. It
    /// does so only for a group that every socket has left, so all leave before any rejoins.
    pub fn renew_memberships(&self) {
        let addresses = self.listeners.iter().map(|each| each.endpoint.ip());
        for group in addresses.filter(IpAddr::is_multicast).collect::<BTreeSet<_>>() {
            for change in [Membership::Leave, Membership::Join] {
                for listener in self.listeners.iter().filter(|each| each.endpoint.ip() == group) {
                    let _ = self.change_membership(&SockRef::from(&listener.socket), group, change);
                }
            }
        }
    }

    /// Returns the address that it was sent from.
    pub fn send(&mut self, to: SocketAddr, bytes: &[u8], packet_priority: u8) -> Result<SocketAddr, SocketError> {
        let failure = |error| SocketError::new(Action::Send, to, &error);
        let sender = self.senders.iter_mut().find(|each| IpVersion::of(each.source.ip()) == IpVersion::of(to.ip()));
        let sender = sender.ok_or_else(|| failure(ErrorKind::AddrNotAvailable.into()))?;
        mark(&sender.socket, sender.source.ip(), &mut sender.dscp, packet_priority);
        sender.socket.send_to(bytes, &scoped(to, self.interface.index).into()).map_err(failure)?;
        Ok(sender.source)
    }

    /// That of the datagram which has just left.
    pub fn header_of_sent(&self, from: SocketAddr, to: SocketAddr) -> Option<Header> {
        self.senders.iter().find(|sender| sender.source == from).map(|sender| Header::of_sent(&sender.socket, to))
    }

    /// Whatever has arrived, once anything has.
    pub fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<Vec<Arrival>> {
        let mut arrivals = Vec::new();
        for Listener { channel, endpoint, socket } in &self.listeners {
            for turn in 1..=BATCH {
                if socket.poll_recv_ready(cx).is_pending() {
                    break;
                }
                if turn == BATCH {
                    cx.waker().wake_by_ref();
                }
                // Windows reports an ICMP error by failing the next receive, and the socket is none the worse.
                if let Ok((length, from, header)) = try_receive(socket, &mut self.buffer) {
                    let bytes = self.buffer[..length].to_vec();
                    arrivals.push(Arrival::new(*channel, plain(from), *endpoint, bytes).with_header(header));
                }
            }
        }
        if arrivals.is_empty() { Poll::Pending } else { Poll::Ready(arrivals) }
    }
}

/// Gives a socket on `address`, whose DSCP is `present`, that of this priority. Some systems reserve
/// marking for administrators. The packet matters more, so failure is ignored.
pub(super) fn mark(socket: &Socket, address: IpAddr, present: &mut u32, packet_priority: u8) {
    let dscp = DSCP[usize::from(packet_priority.clamp(1, 8) - 1)];
    if std::mem::replace(present, dscp) != dscp {
        let _ = match IpVersion::of(address) {
            IpVersion::V4 => socket.set_tos_v4(dscp << 2),
            IpVersion::V6 => platform::set_traffic_class(socket, dscp << 2),
        };
    }
}

/// The socket options that differ between systems.
mod platform {
    use std::{io, net::SocketAddr};

    use socket2::Socket;

    /// Linux would otherwise deliver a group that any socket has joined on any interface.
    #[cfg(target_os = "linux")]
    pub fn prepare_shared_listener(socket: &Socket, endpoint: SocketAddr) -> io::Result<()> {
        // The IPv6 option is newer than some kernels still in use.
        if endpoint.is_ipv4() {
            socket.set_multicast_all_v4(false)
        } else {
            socket.set_multicast_all_v6(false).or(Ok(()))
        }
    }

    #[cfg(all(unix, not(target_os = "linux")))]
    pub fn prepare_shared_listener(socket: &Socket, _: SocketAddr) -> io::Result<()> {
        socket.set_reuse_port(true)
    }

    #[cfg(not(unix))]
    pub fn prepare_shared_listener(_: &Socket, _: SocketAddr) -> io::Result<()> {
        Ok(())
    }

    #[cfg(unix)]
    pub fn set_traffic_class(socket: &Socket, class: u32) -> io::Result<()> {
        socket.set_tclass_v6(class)
    }

    #[cfg(not(unix))]
    pub fn set_traffic_class(_: &Socket, _: u32) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_address_of_one_link_has_a_scope() {
        for (address, expected) in [
            ("[fe80::1]:1", "[fe80::1%7]:1"),
            ("[ff02::1]:1", "[ff02::1%7]:1"),
            ("[ff15::1]:1", "[ff15::1]:1"),
            ("[2001:db8::1%3]:1", "[2001:db8::1]:1"),
            ("192.0.2.1:1", "192.0.2.1:1"),
        ] {
            assert_eq!(scoped(address.parse().unwrap(), 7).to_string(), expected);
        }
    }
}
