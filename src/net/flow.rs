//! Between a client and its server: who talks to whom, and the sockets of one path.

use std::{net::SocketAddr, time::Duration};

use thiserror::Error;

use super::{Interface, SocketError};
use crate::{
    config::ServerAddress,
    wire::{Transport, sdp::Description, sip::FramingError},
};

/// One socket of ours and one of a peer's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Flow {
    pub local: SocketAddr,
    pub remote: SocketAddr,
    pub transport: Transport,
}

impl Flow {
    pub fn udp(local: SocketAddr, remote: SocketAddr) -> Self {
        Self { local, remote, transport: Transport::Udp }
    }
}

/// One way to the server: a SIP flow and media ports, all on one address. No number is used twice.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PathId(pub u32);

#[derive(Debug, Clone)]
pub(crate) enum PathOrder {
    /// To be answered, when the outcome is known, with [`PathNews`].
    Open(PathId, PathPlan),
    Close(PathId),
}

#[derive(Debug, Clone)]
pub(crate) struct PathPlan {
    pub server: ServerAddress,
    pub transport: Transport,
    /// `None` leaves it to the system's routes.
    pub via: Option<Interface>,
    /// How many sets of speech, report and floor ports to open.
    pub calls: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct PathPorts {
    pub flow: Flow,
    pub media: Vec<Description>,
}

#[derive(Debug, Clone)]
pub(crate) enum PathNews {
    Opened(PathId, PathPorts),
    /// It could not be opened, or has broken.
    Failed(PathId, PathError),
}

#[derive(Debug, Clone, PartialEq, Error)]
pub(crate) enum PathError {
    #[error("the name {0} cannot be looked up; check it, or give the server's address")]
    NoSuchHost(String),
    #[error("{interface} has no address from which to reach {server}")]
    NoAddress { interface: String, server: SocketAddr },
    #[error("nothing is listening at {0}; check that the server runs, and server.transport")]
    Refused(SocketAddr),
    #[error("{server} cannot be reached: {detail}")]
    Unreachable { server: SocketAddr, detail: String },
    #[error("the other end closed the connection")]
    Closed,
    #[error("the other end has stopped reading")]
    Stalled,
    #[error("the server has not answered for {} s", .0.as_secs_f32())]
    Silent(Duration),
    #[error(transparent)]
    Framing(#[from] FramingError),
    #[error(transparent)]
    Socket(#[from] SocketError),
}
