//! Every socket of one client on one interface.

use std::{
    collections::BTreeSet,
    io::{self, ErrorKind},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    task::{Context, Poll},
};

use socket2::{Domain, SockRef, Socket, Type};
use tokio::net::UdpSocket;

use super::Interface;
use crate::wire::{Channel, monp, sdp::Description};

/// TS 24.379 clause 10.2.1.1.
const TIME_TO_LIVE: u32 = 255;
const RECEIVE_BUFFER: usize = 1 << 20;
/// Datagrams taken from one socket before the others, and the timers, get their turn.
const BATCH: usize = 64;

/// The DSCP for each ProSe per-packet priority from 1 to 8: CS6, EF, AF41, AF31, CS5, AF21, AF11
/// and best effort. The defaults use the first, second and fifth.
const DSCP: [u32; 8] = [48, 46, 34, 26, 40, 18, 10, 0];

#[derive(Debug)]
pub(crate) struct Arrival {
    pub channel: Channel,
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub bytes: Vec<u8>,
}

struct Listener {
    channel: Channel,
    endpoint: SocketAddr,
    socket: UdpSocket,
}

/// Its port is ours alone, so that it tells our own echoes from a neighbour on the same machine.
struct Sender {
    socket: Socket,
    source: SocketAddr,
    dscp: u32,
}

pub(crate) struct Sockets {
    /// With only the addresses in use, one for each IP version.
    pub interface: Interface,
    senders: Vec<Sender>,
    /// In the order of [`Channel`], so that a call is joined before its speech is read, and
    /// speech is read before the release that follows it.
    listeners: Vec<Listener>,
    buffer: Vec<u8>,
}

/// An error with its likely cure.
pub(crate) fn explain(action: &str, address: SocketAddr, error: &io::Error) -> String {
    let cure = match error.kind() {
        ErrorKind::AddrInUse => {
            "another program holds the port and does not share it; find it with `ss -ulpn` or `lsof -i udp` and stop it"
        }
        ErrorKind::AddrNotAvailable => {
            "the interface does not have that address, or is still checking that it is unique"
        }
        ErrorKind::PermissionDenied => "a firewall forbids it; allow UDP to this address",
        ErrorKind::HostUnreachable => "on macOS, give this terminal Local Network access under Privacy & Security",
        ErrorKind::NetworkUnreachable if address.is_ipv6() => {
            "the interface has no IPv6 multicast route; on loopback, add one with `ip -6 route add local ff15::/16 dev lo table local`"
        }
        _ => "check the link, or choose another with --interface",
    };
    format!("cannot {action} {address}: {error}; {cure}")
}

fn scoped(mut address: SocketAddr, interface: &Interface) -> SocketAddr {
    if let SocketAddr::V6(address) = &mut address {
        address.set_scope_id(interface.index);
    }
    address
}

fn plain(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip(), address.port())
}

fn udp(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

impl Sockets {
    /// Must be called inside a tokio runtime.
    pub fn open(interface: Interface) -> Result<Self, String> {
        let mut sockets = Self { interface, senders: Vec::new(), listeners: Vec::new(), buffer: vec![0; 65_536] };
        for address in sockets.interface.addresses.clone() {
            let any_port = SocketAddr::new(address, 0);
            let sender = sockets.sender(any_port).map_err(|error| explain("send from", any_port, &error))?;
            sockets.senders.push(sender);
            sockets.listen(Channel::Monp, SocketAddr::new(address, monp::PORT))?;
            Channel::MEDIA.into_iter().try_for_each(|channel| sockets.listen(channel, any_port))?;
        }
        Ok(sockets)
    }

    fn sender(&self, address: SocketAddr) -> io::Result<Sender> {
        let socket = udp(address)?;
        socket.bind(&scoped(address, &self.interface).into())?;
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

    fn listen(&mut self, channel: Channel, endpoint: SocketAddr) -> Result<(), String> {
        let open = || {
            let socket = udp(endpoint)?;
            socket.set_reuse_address(endpoint.port() != 0)?;
            platform::prepare_listener(&socket, endpoint)?;
            let _ = socket.set_recv_buffer_size(RECEIVE_BUFFER);
            // Binding the group's address keeps out other groups on the port. Windows does not
            // allow that, and does not need it.
            let local = match endpoint.ip() {
                IpAddr::V4(group) if group.is_multicast() && cfg!(windows) => {
                    (Ipv4Addr::UNSPECIFIED, endpoint.port()).into()
                }
                IpAddr::V6(group) if group.is_multicast() && cfg!(windows) => {
                    (Ipv6Addr::UNSPECIFIED, endpoint.port()).into()
                }
                _ => scoped(endpoint, &self.interface),
            };
            socket.bind(&local.into())?;
            self.membership(&socket, endpoint.ip(), true)?;
            let socket = UdpSocket::from_std(socket.into())?;
            Ok(Listener { channel, endpoint: SocketAddr::new(endpoint.ip(), socket.local_addr()?.port()), socket })
        };
        let listener = open().map_err(|error: io::Error| explain("listen on", endpoint, &error))?;
        self.listeners.insert(self.listeners.partition_point(|other| other.channel <= channel), listener);
        Ok(())
    }

    fn membership(&self, socket: &Socket, group: IpAddr, join: bool) -> io::Result<()> {
        match (group, self.interface.address(group.is_ipv6())) {
            _ if !group.is_multicast() => Ok(()),
            (IpAddr::V4(group), Some(IpAddr::V4(own))) if join => socket.join_multicast_v4(&group, &own),
            (IpAddr::V4(group), Some(IpAddr::V4(own))) => socket.leave_multicast_v4(&group, &own),
            (IpAddr::V6(group), Some(_)) if join => socket.join_multicast_v6(&group, self.interface.index),
            (IpAddr::V6(group), Some(_)) => socket.leave_multicast_v6(&group, self.interface.index),
            _ => Err(ErrorKind::AddrNotAvailable.into()),
        }
    }

    /// Listens on exactly these multicast endpoints. Returns those that failed, and why.
    pub fn subscribe(&mut self, wanted: &BTreeSet<(Channel, SocketAddr)>) -> Vec<(Channel, String)> {
        self.listeners
            .retain(|each| !each.endpoint.ip().is_multicast() || wanted.contains(&(each.channel, each.endpoint)));
        let open: BTreeSet<_> = self.listeners.iter().map(|each| (each.channel, each.endpoint)).collect();
        wanted
            .difference(&open)
            .filter_map(|&(channel, endpoint)| Some((channel, self.listen(channel, endpoint).err()?)))
            .collect()
    }

    /// Makes the system report our memberships again, for a switch that has forgotten them. It
    /// does so only for a group that every socket has left, so all leave before any rejoins.
    pub fn renew_memberships(&self) {
        for group in self.listeners.iter().map(|each| each.endpoint.ip()).collect::<BTreeSet<_>>() {
            for join in [false, true] {
                for listener in self.listeners.iter().filter(|each| each.endpoint.ip() == group) {
                    let _ = self.membership(&SockRef::from(&listener.socket), group, join);
                }
            }
        }
    }

    /// Where private calls can reach us, for each address in use.
    pub fn private_media(&self) -> Vec<Description> {
        let describe = |&address: &IpAddr| {
            let port = |channel| {
                Some(
                    self.listeners
                        .iter()
                        .find(|each| each.channel == channel && each.endpoint.ip() == address)?
                        .endpoint
                        .port(),
                )
            };
            let (speech_port, reports_port) = (port(Channel::Speech)?, port(Channel::Reports)?);
            Some(Description {
                speech_port,
                reports_port,
                floor_port: port(Channel::Floor),
                ..Description::consecutive(address, 0, false)
            })
        };
        self.interface.addresses.iter().filter_map(describe).collect()
    }

    pub fn is_our_echo(&self, arrival: &Arrival) -> bool {
        self.senders.iter().any(|sender| sender.source == arrival.from)
    }

    /// Returns the address that it was sent from.
    pub fn send(&mut self, to: SocketAddr, bytes: &[u8], packet_priority: u8) -> io::Result<SocketAddr> {
        let sender = self
            .senders
            .iter_mut()
            .find(|each| each.source.is_ipv4() == to.is_ipv4())
            .ok_or(ErrorKind::AddrNotAvailable)?;
        let dscp = DSCP[usize::from(packet_priority.clamp(1, 8) - 1)];
        if std::mem::replace(&mut sender.dscp, dscp) != dscp {
            // Some systems reserve marking for administrators; the packet still matters more.
            let _ = if to.is_ipv4() {
                sender.socket.set_tos_v4(dscp << 2)
            } else {
                platform::set_traffic_class(&sender.socket, dscp << 2)
            };
        }
        sender.socket.send_to(bytes, &scoped(to, &self.interface).into())?;
        Ok(sender.source)
    }

    /// Whatever has arrived, once anything has.
    pub fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<Vec<Arrival>> {
        let mut arrivals = Vec::new();
        for &Listener { channel, endpoint, ref socket } in &self.listeners {
            for _ in 0..BATCH {
                if socket.poll_recv_ready(cx).is_pending() {
                    break;
                }
                if let Ok((length, from)) = socket.try_recv_from(&mut self.buffer) {
                    arrivals.push(Arrival {
                        channel,
                        from: plain(from),
                        to: endpoint,
                        bytes: self.buffer[..length].to_vec(),
                    });
                }
            }
        }
        if arrivals.is_empty() { Poll::Pending } else { Poll::Ready(arrivals) }
    }
}

/// The socket options that differ between systems.
mod platform {
    use std::{io, net::SocketAddr};

    use socket2::Socket;

    /// Linux would otherwise deliver a group that any socket has joined on any interface.
    #[cfg(target_os = "linux")]
    pub fn prepare_listener(socket: &Socket, endpoint: SocketAddr) -> io::Result<()> {
        // The IPv6 option is newer than some kernels still in use.
        if endpoint.is_ipv4() {
            socket.set_multicast_all_v4(false)
        } else {
            socket.set_multicast_all_v6(false).or(Ok(()))
        }
    }

    #[cfg(all(unix, not(target_os = "linux")))]
    pub fn prepare_listener(socket: &Socket, endpoint: SocketAddr) -> io::Result<()> {
        socket.set_reuse_port(endpoint.port() != 0)
    }

    #[cfg(not(unix))]
    pub fn prepare_listener(_: &Socket, _: SocketAddr) -> io::Result<()> {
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
    fn an_unreachable_host_suggests_the_macos_permission() {
        let text = explain("send to", "239.1.2.3:8809".parse().unwrap(), &ErrorKind::HostUnreachable.into());
        assert!(text.starts_with("cannot send to 239.1.2.3:8809") && text.contains("Local Network"), "{text}");
    }
}
