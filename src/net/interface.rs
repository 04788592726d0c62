//! Choosing the network interface, without regard to the default route, which a VPN may hold.

use std::{fmt, net::IpAddr};

use crate::text;

const TUNNELS: [&str; 9] = ["tun", "tap", "utun", "wg", "tailscale", "zt", "ppp", "ipsec", "cscotun"];
const VIRTUAL: [&str; 11] =
    ["docker", "br-", "virbr", "vmnet", "vboxnet", "lxc", "cni", "podman", "bridge", "awdl", "llw"];

/// From least to most likely to have the other laptops on it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
pub(crate) enum Kind {
    #[strum(to_string = "loopback: reaches only this machine")]
    Loopback,
    #[strum(to_string = "a VPN or other tunnel")]
    Tunnel,
    #[strum(to_string = "a bridge for virtual machines or containers")]
    Virtual,
    #[strum(to_string = "a local network")]
    Local,
    #[strum(to_string = "Wi-Fi")]
    Wireless,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Interface {
    pub name: String,
    pub index: u32,
    pub kind: Kind,
    /// Best first.
    pub addresses: Vec<IpAddr>,
}

fn kind_of(name: &str, loopback: bool, point_to_point: bool) -> Kind {
    let name = name.to_lowercase();
    let starts = |prefixes: &[&str]| prefixes.iter().any(|prefix| name.starts_with(prefix));
    match () {
        () if loopback => Kind::Loopback,
        () if point_to_point || starts(&TUNNELS) || name.contains("vpn") => Kind::Tunnel,
        () if starts(&VIRTUAL) || starts(&["vethernet"]) => Kind::Virtual,
        () if starts(&["wl", "wi-fi", "wifi"]) => Kind::Wireless,
        () => Kind::Local,
    }
}

fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}

/// The interfaces that are up and have an address, best first.
pub(crate) fn list() -> Vec<Interface> {
    let mut interfaces: Vec<Interface> = Vec::new();
    for found in if_addrs::get_if_addrs().unwrap_or_default().into_iter().filter(if_addrs::Interface::is_oper_up) {
        match interfaces.iter_mut().find(|known| known.name == found.name) {
            Some(known) => known.addresses.push(found.ip()),
            None => interfaces.push(Interface {
                kind: kind_of(&found.name, found.is_loopback(), found.is_p2p()),
                index: found.index.unwrap_or(0),
                addresses: vec![found.ip()],
                name: found.name,
            }),
        }
    }
    interfaces
        .iter_mut()
        .for_each(|each| each.addresses.sort_by_key(|&address| (address.is_ipv6(), is_link_local(address))));
    interfaces.sort_by_key(|each| std::cmp::Reverse(each.merit()));
    interfaces
}

/// The interface with that name or address, which then comes first; or else the best there is.
pub(crate) fn choose(interfaces: &[Interface], wanted: Option<&str>) -> Result<Interface, String> {
    let Some(wanted) = wanted else {
        return interfaces.first().cloned().ok_or_else(|| "no network interface is up; connect to a network".into());
    };
    let names = || interfaces.iter().map(|each| each.name.as_str());
    let Ok(address) = wanted.parse::<IpAddr>() else {
        let is_it = |each: &&Interface| {
            each.name.eq_ignore_ascii_case(wanted) || (wanted == "lo" && each.kind == Kind::Loopback)
        };
        let complaint = || {
            format!(
                "{} Only one that is up and has an address can be used",
                text::unknown("interface", wanted, names())
            )
        };
        return interfaces.iter().find(is_it).cloned().ok_or_else(complaint);
    };
    let mut found = interfaces.iter().find(|each| each.has(address)).cloned().ok_or_else(|| {
        format!("no interface has the address {address}; those that are up: {}", names().collect::<Vec<_>>().join(", "))
    })?;
    found.addresses.retain(|&each| each != address);
    found.addresses.insert(0, address);
    Ok(found)
}

impl Interface {
    /// An ordinary IPv4 address shows that a real network has answered.
    pub fn merit(&self) -> impl Ord + use<> {
        let configured = self.addresses.iter().any(|&address| !is_link_local(address));
        (self.kind >= Kind::Local && self.address(false).is_some(), self.kind >= Kind::Local, configured, self.kind)
    }

    pub fn address(&self, ipv6: bool) -> Option<IpAddr> {
        self.addresses.iter().copied().find(|address| address.is_ipv6() == ipv6)
    }

    /// All of 127.0.0.0/8 belongs to loopback, listed or not.
    pub fn has(&self, address: IpAddr) -> bool {
        self.addresses.contains(&address) || (self.kind == Kind::Loopback && address.is_loopback())
    }
}

impl fmt::Display for Interface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        self.addresses.first().map_or(Ok(()), |address| write!(f, " {address}"))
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
            kind: kind_of(name, name == "lo", false),
            addresses: vec![address.parse().unwrap()],
        };
        let mut interfaces = named.map(interface).to_vec();
        interfaces.sort_by_key(|each| std::cmp::Reverse(each.merit()));
        interfaces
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
        assert_eq!(choose(&laptop(), Some("127.0.0.9")).unwrap().to_string(), "lo 127.0.0.9");
        assert!(choose(&laptop(), Some("wlp2s1")).unwrap_err().contains("did you mean `wlp2s0`?"));
        assert!(choose(&laptop(), Some("192.0.2.21")).unwrap_err().starts_with("no interface has the address"));
    }
}
