//! A socket that plays the part of another radio.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};

use socket2::{Domain, Socket, Type};

use super::{Stage, id};

/// Another vendor's client, or a forger: it writes its own octets to a stage's group on loopback.
pub struct Peer {
    socket: UdpSocket,
    address: Ipv4Addr,
    group: String,
}

pub fn text(value: &str) -> Vec<u8> {
    [&(value.len() as u16).to_be_bytes(), value.as_bytes()].concat()
}

/// From source 7.
pub fn rtp(payload_type: u8, sequence: u16, timestamp: u32, payload: &[u8]) -> Vec<u8> {
    [&[0x80, payload_type], &sequence.to_be_bytes()[..], &timestamp.to_be_bytes(), &[0, 0, 0, 7], payload].concat()
}

/// From source 7, with a User ID and an SSRC field.
pub fn floor_message(subtype: u8, user: &str) -> Vec<u8> {
    let user = id(user);
    let mut fields = [&[14, 6, 0, 0, 0, 7, 0, 0, 6, user.len() as u8], user.as_bytes()].concat();
    fields.resize(fields.len().next_multiple_of(4), 0);
    [&[0x80 + subtype, 204, 0, 2 + fields.len() as u8 / 4, 0, 0, 0, 7], &b"MCPT"[..], &fields].concat()
}

impl Peer {
    pub fn new(stage: &Stage) -> Self {
        let socket = Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap();
        socket.bind(&SocketAddr::from((Ipv4Addr::LOCALHOST, 0)).into()).unwrap();
        socket.set_multicast_if_v4(&Ipv4Addr::LOCALHOST).unwrap();
        Self { socket: socket.into(), address: stage.address.parse().unwrap(), group: id(&stage.group) }
    }

    pub fn send(&self, port: u16, datagram: &[u8]) {
        self.socket.send_to(datagram, (self.address, port)).unwrap();
    }

    pub fn alert(&self, user: &str, organization: &str) {
        self.send(8809, &[vec![17], text(&self.group), text(&id(user)), text(organization)].concat());
    }

    /// Announces a basic call whose media goes to `address`, on `port` and the two after it.
    pub fn announce(&self, address: &str, port: u16, codec: &str) {
        let now = &std::time::UNIX_EPOCH.elapsed().unwrap().as_secs().to_be_bytes()[3..];
        let sdp = format!(
            "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 {address}\r\nt=0 0\r\nm=audio {port} RTP/AVP 111\r\n\
             a=rtpmap:111 {codec}\r\nm=application {} udp MCPTT\r\n",
            port + 2
        );
        let fixed: &[u8] = &[2, 0, 7, 1, 0x27, 0x10];
        self.send(
            8809,
            &[fixed, now, now, &text(&self.group), &text(&sdp), &text(&id("peer")), &text(&id("peer"))].concat(),
        );
    }
}
