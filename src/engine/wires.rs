//! Carries out a radio's orders on real sockets.

use std::{future::poll_fn, net::SocketAddr, task::Poll};

use crate::{
    net::{Arrival, Header, PathNews, Paths, SocketError, Sockets},
    radio::{Answer, Purpose, SocketOrder, Transmit},
};

#[derive(Default)]
pub(super) struct Wires {
    sockets: Option<Sockets>,
    pub paths: Paths,
}

impl Wires {
    pub fn obey(&mut self, order: SocketOrder) -> Option<Answer> {
        match order {
            SocketOrder::Connect { interface, earlier_media } => {
                let opened = Sockets::open(interface, &earlier_media);
                Some(Answer::Connected(opened.map(|sockets| self.sockets.insert(sockets).endpoints())))
            }
            SocketOrder::Listen(endpoints) => Some(Answer::Listening(self.sockets.as_mut()?.subscribe(&endpoints))),
            SocketOrder::Disconnect => {
                self.sockets = None;
                None
            }
            SocketOrder::RenewMemberships => {
                self.sockets.as_ref()?.renew_memberships();
                None
            }
        }
    }

    /// The address that it left from; `None` if there are no sockets.
    pub fn send(&mut self, transmit: &Transmit) -> Option<Result<SocketAddr, SocketError>> {
        if let (Some(flow), Purpose::Traffic(channel, _)) = (transmit.flow, transmit.purpose) {
            return Some(
                self.paths.send(channel, flow, &transmit.octets, transmit.packet_priority).map(|()| flow.local),
            );
        }
        Some(self.sockets.as_mut()?.send(transmit.to, &transmit.octets, transmit.packet_priority))
    }

    /// That of what has just left `from` there.
    pub fn header_of_sent(&self, transmit: &Transmit, from: SocketAddr) -> Option<Header> {
        match transmit.flow {
            Some(flow) => self.paths.header_of_sent(flow),
            None => self.sockets.as_ref()?.header_of_sent(from, transmit.to),
        }
    }

    /// Whatever has arrived, and what has become of the paths to the server, once there is either.
    pub async fn arrivals(&mut self) -> (Vec<Arrival>, Vec<PathNews>) {
        poll_fn(|cx| {
            let mut arrivals = match self.sockets.as_mut().map(|sockets| sockets.poll_receive(cx)) {
                Some(Poll::Ready(arrivals)) => arrivals,
                _ => Vec::new(),
            };
            let news = self.paths.poll_receive(cx, &mut arrivals);
            if arrivals.is_empty() && news.is_empty() { Poll::Pending } else { Poll::Ready((arrivals, news)) }
        })
        .await
    }
}
