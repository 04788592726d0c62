//! Who sends from each address. Some messages name their sender, and most do not.

use std::{collections::BTreeMap, net::SocketAddr};

use crate::wire::{Body, MAX_ID_OCTETS, UserId};

const MOST: usize = 1024;

#[derive(Default)]
pub(crate) struct Senders(BTreeMap<SocketAddr, UserId>);

impl Senders {
    pub fn learn(&mut self, from: SocketAddr, body: &Body) {
        match body {
            Body::Signal(signal) if let Some(sender) = signal.sender() => self.name(from, sender),
            // Another vendor's RTCP may give any name, so this one stands only for want of a better.
            Body::Report(report) if let (Some(user), None) = (&report.user, self.name_of(from)) => {
                self.name(from, user)
            }
            _ => {}
        }
    }

    pub fn name(&mut self, from: SocketAddr, user: &UserId) {
        if self.0.len() < MOST && user.as_str().len() <= MAX_ID_OCTETS && self.0.get(&from) != Some(user) {
            self.0.insert(from, user.clone());
        }
    }

    /// The name that this very port has given.
    pub fn exact_name_of(&self, address: SocketAddr) -> Option<&UserId> {
        self.0.get(&address)
    }

    /// A radio may have many ports, and a laptop may run several clients.
    pub fn name_of(&self, address: SocketAddr) -> Option<&UserId> {
        let ports = SocketAddr::new(address.ip(), 0)..=SocketAddr::new(address.ip(), u16::MAX);
        let mut on_its_host = self.0.range(ports).map(|(_, user)| user);
        self.exact_name_of(address)
            .or_else(|| on_its_host.next().filter(|first| on_its_host.all(|user| user == *first)))
    }
}
