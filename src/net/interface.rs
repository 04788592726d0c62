//! Ranking and choosing network interfaces, without regard to the default route, which a VPN may hold.

use std::{
    cmp::Reverse,
    fmt,
    net::{IpAddr, SocketAddr},
};

use thiserror::Error;

pub(crate) use super::kind::Kind;
use crate::{
    text::{self, Unknown},
    wire::{IpVersion, sdp::Description},
};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Interface {
    pub name: String,
    pub index: u32,
    pub kind: Kind,
    /// Best first, and never empty.
    pub addresses: Vec<IpAddr>,
}

/// The ports that a set of sockets has on its interface.
#[derive(Debug, Clone, Default)]
pub(crate) struct Endpoints {
    /// Each is ours alone, so it tells our own echoes from a neighbour on the same machine.
    pub sources: Vec<SocketAddr>,
    /// Where private calls can reach us, for each address in use.
    pub private_media: Vec<Description>,
}

#[derive(Debug, Clone, PartialEq, Error)]
pub(crate) enum NoInterface {
    #[error("no network interface is up; connect to a network")]
    NoneUp,
    #[error("{0} Only one that is up and has an address can be used")]
    Unknown(Unknown),
    #[error("no interface has the address {address}; those that are up: {}", up.join(", "))]
    NoSuchAddress { address: IpAddr, up: Vec<String> },
    #[error("{interface} has no {version} address, which a group needs")]
    NoVersion { interface: String, version: IpVersion },
}

fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}

/// Puts the best interface first, and each one's best address. Equals keep the system's order.
pub(crate) fn ranked(mut interfaces: Vec<Interface>) -> Vec<Interface> {
    for interface in &mut interfaces {
        interface.addresses.sort_by_key(|&address| (IpVersion::of(address), is_link_local(address)));
    }
    interfaces.sort_by_key(|interface| Reverse(interface.merit()));
    interfaces
}

/// The interface with that name or address, which then comes first; or else the best there is.
pub(crate) fn choose(interfaces: &[Interface], wanted: Option<&str>) -> Result<Interface, NoInterface> {
    let Some(wanted) = wanted else { return interfaces.first().cloned().ok_or(NoInterface::NoneUp) };
    let names = || interfaces.iter().map(|each| each.name.clone());
    let Ok(address) = wanted.parse::<IpAddr>() else {
        let is_it = |each: &&Interface| {
            each.name.to_lowercase() == wanted.to_lowercase() || (wanted == "lo" && each.kind == Kind::Loopback)
        };
        let found = interfaces.iter().find(is_it).cloned();
        return found.ok_or_else(|| NoInterface::Unknown(text::unknown("interface", wanted, names())));
    };
    let found = interfaces.iter().find(|each| each.has(address)).cloned();
    let mut found = found.ok_or_else(|| NoInterface::NoSuchAddress { address, up: names().collect() })?;
    found.addresses.retain(|&each| each != address);
    found.addresses.insert(0, address);
    Ok(found)
}

impl Interface {
    /// An ordinary IPv4 address shows that a real network has answered.
    fn merit(&self) -> impl Ord + use<> {
        let is_real = self.kind >= Kind::Local;
        let is_configured = self.addresses.iter().any(|&address| !is_link_local(address));
        (is_real && self.address(IpVersion::V4).is_some(), is_real, is_configured, self.kind)
    }

    /// That of its best address.
    pub fn version(&self) -> IpVersion {
        self.addresses.first().map_or(IpVersion::V4, |&address| IpVersion::of(address))
    }

    pub fn address(&self, version: IpVersion) -> Option<IpAddr> {
        self.addresses.iter().copied().find(|&address| IpVersion::of(address) == version)
    }

    /// All of 127.0.0.0/8 belongs to loopback, listed or not.
    pub fn has(&self, address: IpAddr) -> bool {
        self.addresses.contains(&address) || (self.kind == Kind::Loopback && address.is_loopback())
    }
}

impl fmt::Display for Interface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.addresses.first() {
            Some(address) => write!(f, "{} {address}", self.name),
            None => f.write_str(&self.name),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn laptop() -> Vec<Interface> {
        let named = [
            ("lo", "127.0.0.1"),
            ("tun0", "10.8.0.2"),
            ("docker0", "172.17.0.1"),
            ("eth0", "fe80::1"),
            ("wlp2s0", "192.0.2.20"),
        ];
        let interface = |(name, address): (&str, &str)| Interface {
            name: name.into(),
            index: 1,
            kind: Kind::by_name(name),
            addresses: vec![address.parse().unwrap()],
        };
        ranked(named.map(interface).into())
    }

    #[test]
    fn a_real_network_comes_before_a_vpn_or_a_container_bridge() {
        assert_eq!(
            laptop().iter().map(|each| &each.name).collect::<Vec<_>>(),
            ["wlp2s0", "eth0", "docker0", "tun0", "lo"]
        );
    }

    #[test]
    fn any_loopback_address_can_be_chosen_and_mistakes_are_named() {
        let complaint = |wanted| choose(&laptop(), Some(wanted)).unwrap_err().to_string();
        assert_eq!(choose(&laptop(), Some("127.0.0.9")).unwrap().to_string(), "lo 127.0.0.9");
        assert!(complaint("wlp2s1").contains("did you mean `wlp2s0`?"));
        assert!(complaint("192.0.2.21").starts_with("no interface has the address"));
    }
}
