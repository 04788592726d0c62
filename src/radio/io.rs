//! All that goes into a radio, and all that comes out.

use std::{collections::VecDeque, net::SocketAddr, sync::Arc, time::Duration};

use super::network::CannotStart;
use crate::{
    audio, gps,
    net::{Arrival, Endpoints, Flow, Interface, PathNews, PathOrder, SocketError},
    protocol::Now,
    vocabulary::{Command, EventKind},
    wire::{Channel, sdp::Description},
};

#[derive(Debug)]
pub(crate) enum Input<'a> {
    /// Only time has passed.
    Time,
    /// The driver woke this much later than it meant to.
    Late(Duration),
    Command(Command),
    Datagram(&'a Arc<Arrival>),
    Audio(audio::Report),
    Gps(gps::News),
    /// The interfaces that are up, best first. The first list starts the radio.
    Interfaces(Vec<Interface>),
    /// What has become of a path to the server.
    Path(PathNews),
    Answer(Answer),
}

#[derive(Debug)]
pub(crate) enum Output {
    /// Whether it could get on a network. It comes once, and before any event.
    Started(Result<(), CannotStart>),
    Sockets(SocketOrder),
    Path(PathOrder),
    /// To be answered with [`Answer::Sent`].
    Send(Transmit),
    Audio(audio::Order),
    Event(EventKind),
    /// A datagram has got past any impairment, and so belongs in a capture.
    TookIn(Arc<Arrival>),
    /// A command's turn has come. It may have had to wait for the end of a burst.
    Obeys(Command),
    /// It has said its farewells.
    Stopped,
}

#[derive(Debug)]
pub(crate) enum SocketOrder {
    /// Open sockets on all of this interface's addresses, in place of any that are open, which
    /// stay if that fails. To be answered with [`Answer::Connected`].
    Connect {
        interface: Interface,
        earlier_media: Vec<Description>,
    },
    /// Close them all, with whatever has piled up in them.
    Disconnect,
    /// Listen on exactly these multicast endpoints. To be answered with [`Answer::Listening`].
    Listen(Vec<(Channel, SocketAddr)>),
    RenewMemberships,
}

/// What came of an output. It is to be given before the next output is asked for.
#[derive(Debug)]
pub(crate) enum Answer {
    Connected(Result<Endpoints, SocketError>),
    /// With the endpoints that failed.
    Listening(Vec<SocketError>),
    Sent(Purpose, Result<(), SocketError>),
}

#[derive(Debug)]
pub(crate) struct Transmit {
    pub to: SocketAddr,
    /// On-network, with the socket that it is to leave by.
    pub flow: Option<Flow>,
    pub octets: Vec<u8>,
    pub packet_priority: u8,
    pub purpose: Purpose,
    /// To be published only if it leaves.
    pub event: Option<Box<EventKind>>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// Traffic for this endpoint.
    Traffic(Channel, SocketAddr),
    /// An empty datagram, to find out whether traffic for this endpoint would leave again.
    Probe(SocketAddr),
}

/// What every part of a radio is handed: the time, and the way out.
#[derive(Default)]
pub(super) struct Outbox {
    pub now: Now,
    queue: VecDeque<Output>,
}

impl Outbox {
    pub fn push(&mut self, output: Output) {
        self.queue.push_back(output);
    }

    pub fn pop(&mut self) -> Option<Output> {
        self.queue.pop_front()
    }

    pub fn has_any(&self) -> bool {
        !self.queue.is_empty()
    }

    pub fn emit(&mut self, event: EventKind) {
        self.push(Output::Event(event));
    }

    pub fn audio(&mut self, order: audio::Order) {
        self.push(Output::Audio(order));
    }

    pub fn sockets(&mut self, order: SocketOrder) {
        self.push(Output::Sockets(order));
    }

    #[cfg(test)]
    pub fn take(&mut self) -> Vec<Output> {
        self.queue.drain(..).collect()
    }

    #[cfg(test)]
    pub fn at(&mut self, milliseconds: u64) -> &mut Self {
        self.now.moment.0 = Duration::from_millis(milliseconds);
        self
    }
}
