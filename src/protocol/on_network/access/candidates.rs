//! Which interfaces are worth trying as a way to the server, and in what order.

use std::net::IpAddr;

use crate::{
    config::ServerAddress,
    net::{
        Interface,
        interface::{self, Kind, NoInterface},
    },
    wire::IpVersion,
};

pub(super) struct Candidates {
    server: ServerAddress,
    /// The name or address that the user gave last.
    wanted: Option<String>,
    /// Best first.
    present: Vec<Interface>,
}

impl Candidates {
    pub fn new(server: ServerAddress, wanted: Option<String>) -> Self {
        Self { server, wanted, present: Vec::new() }
    }

    pub fn server(&self) -> &ServerAddress {
        &self.server
    }

    /// Returns whether anything has changed.
    pub fn note(&mut self, present: &[Interface]) -> bool {
        let is_new = self.present != present;
        if is_new {
            self.present = present.into();
        }
        is_new
    }

    pub fn prefer(&mut self, wanted: String) {
        self.wanted = Some(wanted);
    }

    pub fn named(&self, words: &str) -> Result<Interface, NoInterface> {
        interface::choose(&self.present, Some(words))
    }

    pub fn having(&self, address: IpAddr) -> Option<&Interface> {
        self.present.iter().find(|interface| interface.has(address))
    }

    /// `None` stands for the system's own choice. That comes first, unless an interface has just
    /// gone, since a route may outlast its link. While the user's choice is up, there is no other.
    pub fn in_order(&self, has_one_gone: bool) -> Vec<Option<Interface>> {
        if let Some(Ok(wanted)) = self.wanted.as_deref().map(|words| self.named(words)) {
            return vec![Some(wanted)];
        }
        if self.server.is_loopback() {
            return vec![None];
        }
        let version = self.server.literal().map(|server| IpVersion::of(server.ip()));
        let could_reach =
            |it: &&Interface| it.kind != Kind::Loopback && version.is_none_or(|version| it.address(version).is_some());
        let mut all: Vec<_> = self.present.iter().filter(could_reach).cloned().map(Some).collect();
        if has_one_gone && !all.is_empty() {
            all.push(None);
        } else if all.len() > 1 {
            all.insert(0, None);
        } else {
            all = vec![None];
        }
        all
    }
}
