//! What a UDP socket can tell of a datagram's IP header, for captures.

use std::{io, net::SocketAddr};

use socket2::Socket;
use tokio::net::UdpSocket;

/// Each is `None` where the system does not say.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Header {
    pub time_to_live: Option<u8>,
    /// The DSCP, and below it the two bits of ECN.
    pub traffic_class: Option<u8>,
}

impl Header {
    /// That of the datagram which has just left this socket for `to`.
    pub(super) fn of_sent(socket: &Socket, to: SocketAddr) -> Self {
        let time_to_live = match (to, to.ip().is_multicast()) {
            (SocketAddr::V4(_), true) => socket.multicast_ttl_v4(),
            (SocketAddr::V4(_), false) => socket.ttl_v4(),
            (SocketAddr::V6(_), true) => socket.multicast_hops_v6(),
            (SocketAddr::V6(_), false) => socket.unicast_hops_v6(),
        };
        let octet = |value: io::Result<u32>| value.ok()?.try_into().ok();
        Self { time_to_live: octet(time_to_live), traffic_class: octet(traffic_class(socket, to)) }
    }
}

#[cfg(unix)]
fn traffic_class(socket: &Socket, to: SocketAddr) -> io::Result<u32> {
    if to.is_ipv4() { socket.tos_v4() } else { socket.tclass_v6() }
}

/// Windows gives back the value that was set, and sends another.
#[cfg(not(unix))]
fn traffic_class(_: &Socket, _: SocketAddr) -> io::Result<u32> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Makes [`try_receive`] able to tell. Each socket refuses the options of the other version of IP.
#[cfg(target_os = "linux")]
pub(super) fn ask_for_headers(socket: &Socket) {
    use nix::sys::socket::{setsockopt, sockopt};
    let _ = setsockopt(socket, sockopt::Ipv4RecvTtl, &true);
    let _ = socket.set_recv_tos_v4(true);
    let _ = socket.set_recv_hoplimit_v6(true);
    let _ = socket.set_recv_tclass_v6(true);
}

#[cfg(not(target_os = "linux"))]
pub(super) fn ask_for_headers(_: &Socket) {}

#[cfg(target_os = "linux")]
pub(super) fn try_receive(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr, Header)> {
    use std::os::fd::AsRawFd;

    use nix::sys::socket::{ControlMessageOwned as Told, MsgFlags, SockaddrStorage, recvmsg};
    socket.try_io(tokio::io::Interest::READABLE, || {
        let mut control = nix::cmsg_space!(i32, i32);
        let buffers = &mut [io::IoSliceMut::new(buffer)];
        let message = recvmsg::<SockaddrStorage>(socket.as_raw_fd(), buffers, Some(&mut control), MsgFlags::empty())?;
        let mut header = Header::default();
        for told in message.cmsgs().into_iter().flatten() {
            match told {
                Told::Ipv4Ttl(hops) | Told::Ipv6HopLimit(hops) => header.time_to_live = hops.try_into().ok(),
                Told::Ipv4Tos(class) => header.traffic_class = Some(class),
                Told::Ipv6TClass(class) => header.traffic_class = class.try_into().ok(),
                _ => {}
            }
        }
        let from = message.address.and_then(|address| {
            address
                .as_sockaddr_in()
                .map(|&it| SocketAddr::from(it))
                .or_else(|| Some((*address.as_sockaddr_in6()?).into()))
        });
        Ok((message.bytes, from.ok_or(io::ErrorKind::InvalidData)?, header))
    })
}

#[cfg(not(target_os = "linux"))]
pub(super) fn try_receive(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr, Header)> {
    socket.try_recv_from(buffer).map(|(length, from)| (length, from, Header::default()))
}
