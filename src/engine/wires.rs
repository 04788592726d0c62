//! Carries out a radio's orders on real sockets.

use std::{future::poll_fn, net::SocketAddr, task::Poll};

use crate::{
    net::{Arrival, SocketError, Sockets},
    radio::{Answer, SocketOrder, Transmit},
};

#[derive(Default)]
pub(super) struct Wires(Option<Sockets>);

impl Wires {
    pub fn obey(&mut self, order: SocketOrder) -> Option<Answer> {
        match order {
            SocketOrder::Connect { interface, earlier_media } => {
                let opened = Sockets::open(interface, &earlier_media);
                Some(Answer::Connected(opened.map(|sockets| self.0.insert(sockets).endpoints())))
            }
            SocketOrder::Listen(endpoints) => Some(Answer::Listening(self.0.as_mut()?.subscribe(&endpoints))),
            SocketOrder::Disconnect => {
                self.0 = None;
                None
            }
            SocketOrder::RenewMemberships => {
                self.0.as_ref()?.renew_memberships();
                None
            }
        }
    }

    /// The address that it left from; `None` if there are no sockets.
    pub fn send(&mut self, transmit: &Transmit) -> Option<Result<SocketAddr, SocketError>> {
        Some(self.0.as_mut()?.send(transmit.to, &transmit.octets, transmit.packet_priority))
    }

    /// Whatever has arrived, once anything has.
    pub async fn arrivals(&mut self) -> Vec<Arrival> {
        poll_fn(|cx| self.0.as_mut().map_or(Poll::Pending, |sockets| sockets.poll_receive(cx))).await
    }
}
