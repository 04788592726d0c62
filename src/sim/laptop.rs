//! A simulated laptop's network adapters and sockets, which carry out a radio's orders.

use std::{
    collections::BTreeMap,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
};

use crate::{
    config::value::MessageName,
    net::{
        Action, Endpoints, Fault, Flow, Interface, PathError, PathId, PathPlan, PathPorts, SocketError,
        interface::{self, Kind},
    },
    radio::{Answer, SocketOrder},
    wire::{Channel, IpVersion, sdp::Description},
};

/// The adapter that every laptop begins with.
pub(super) const MAIN_ADAPTER: &str = "wlan0";

const SOURCE_PORT: u16 = 39_999;
const PRIVATE_PORT: u16 = 40_000;

/// Paths to the server take their ports from these, four at a time.
const PATH_PORTS: std::ops::Range<u16> = 41_000..65_000;

/// An address's lowest bits say whose it is, and the next few which of their leases.
const CLIENT_BITS: u32 = 9;
const LEASES: u32 = 256;

/// From the block that RFC 2544 keeps for tests. Nothing is ever sent to it.
fn ipv4(client: usize, lease: u32) -> IpAddr {
    Ipv4Addr::from_bits(0xc612_0001 + ((lease % LEASES) << CLIENT_BITS) + client as u32).into()
}

fn link_local(client: usize, adapter: u32) -> IpAddr {
    Ipv6Addr::from_bits((0xfe80 << 112) + u128::from((adapter << CLIENT_BITS) + 1 + client as u32)).into()
}

/// The address that a client begins with.
pub(super) fn address_of(client: usize) -> IpAddr {
    ipv4(client, 0)
}

pub(super) fn owner_of(address: IpAddr) -> usize {
    let bits = match address {
        IpAddr::V4(address) => address.to_bits(),
        IpAddr::V6(address) => address.to_bits() as u32,
    };
    (bits.wrapping_sub(1) % (1 << CLIENT_BITS)) as usize
}

/// What has become of an adapter.
#[derive(Debug, Clone, Copy, PartialEq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub(super) enum AdapterState {
    Down,
    /// With an IPv4 address and a link-local IPv6 one, on the network that everyone shares.
    Up,
    /// The same, with an IPv4 address that it has not had before.
    Renumbered,
    /// With only the IPv6 one, as before DHCP has answered.
    Ipv6,
    /// With both, on a network where there is nobody else.
    Elsewhere,
}

impl AdapterState {
    pub const WORDS: [(&str, Self); 5] = [
        ("down", Self::Down),
        ("up", Self::Up),
        ("renumbered", Self::Renumbered),
        ("ipv6", Self::Ipv6),
        ("elsewhere", Self::Elsewhere),
    ];
}

struct Adapter {
    name: String,
    state: AdapterState,
    lease: u32,
}

/// Sends that the system refuses, as a firewall or a full queue would.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Refusals {
    pub left: u32,
    /// Only these, as if their port alone were forbidden.
    pub only: Option<MessageName>,
}

pub(super) struct Laptop {
    client: usize,
    /// Each one's index is its place here.
    adapters: Vec<Adapter>,
    leases: u32,
    /// Where the sockets are, with only the addresses in use.
    attachment: Option<Interface>,
    listening: Vec<(Channel, SocketAddr)>,
    paths: BTreeMap<PathId, PathPorts>,
    next_port: u16,
    pub refusals: Refusals,
    /// How many multicast sockets the system allows.
    pub socket_limit: Option<usize>,
    /// It drops all incoming multicast.
    pub has_firewall: bool,
}

impl Laptop {
    pub fn new(client: usize) -> Self {
        Self {
            client,
            adapters: vec![Adapter { name: MAIN_ADAPTER.into(), state: AdapterState::Up, lease: 0 }],
            leases: 0,
            attachment: None,
            listening: Vec::new(),
            paths: BTreeMap::new(),
            next_port: PATH_PORTS.start,
            refusals: Refusals::default(),
            socket_limit: None,
            has_firewall: false,
        }
    }

    /// An adapter that it does not have yet is plugged in.
    pub fn set_adapter(&mut self, name: &str, state: AdapterState) {
        self.leases += 1;
        match self.adapters.iter_mut().find(|adapter| adapter.name == name) {
            Some(adapter) if state == AdapterState::Renumbered => (adapter.state, adapter.lease) = (state, self.leases),
            Some(adapter) => adapter.state = state,
            None => self.adapters.push(Adapter { name: name.into(), state, lease: self.leases }),
        }
    }

    /// As the system would list them. With none up there is still loopback.
    pub fn interfaces(&self) -> Vec<Interface> {
        let addresses = vec![Ipv4Addr::LOCALHOST.into()];
        let mut interfaces = vec![Interface { name: "lo".into(), index: u32::MAX, kind: Kind::Loopback, addresses }];
        for (index, Adapter { name, state, lease }) in (0..).zip(&self.adapters) {
            let addresses = match state {
                AdapterState::Down => continue,
                AdapterState::Ipv6 => vec![link_local(self.client, index)],
                _ => vec![ipv4(self.client, *lease), link_local(self.client, index)],
            };
            interfaces.push(Interface { name: name.clone(), index, kind: Kind::by_name(name), addresses });
        }
        interface::ranked(interfaces)
    }

    pub fn attachment(&self) -> Option<&Interface> {
        self.attachment.as_ref()
    }

    /// Our address of this version, if it is on the network that everyone shares.
    pub fn shared_address(&self, version: IpVersion) -> Option<IpAddr> {
        let attachment = self.attachment.as_ref()?;
        let state = self.adapters.get(attachment.index as usize)?.state;
        attachment.address(version).filter(|_| !matches!(state, AdapterState::Down | AdapterState::Elsewhere))
    }

    /// Whether it sends and hears as it did at first.
    pub fn is_well(&self) -> bool {
        self.shared_address(IpVersion::V4).is_some() && self.refusals.left == 0 && !self.has_firewall
    }

    /// Whether a datagram on the shared network gets in. Unless sockets are short it need not have
    /// been subscribed to, as if all groups shared an address.
    pub fn hears(&self, channel: Channel, to: SocketAddr) -> bool {
        let Some(own) = self.shared_address(IpVersion::of(to.ip())) else { return false };
        if !to.ip().is_multicast() {
            return own == to.ip();
        }
        !self.has_firewall && (self.socket_limit.is_none() || self.listening.contains(&(channel, to)))
    }

    pub fn source(&self, version: IpVersion) -> Option<SocketAddr> {
        Some(SocketAddr::new(self.attachment.as_ref()?.address(version)?, SOURCE_PORT))
    }

    /// Whether it has this address now, on the network that everyone shares.
    pub fn is_on_shared_network(&self, address: IpAddr) -> bool {
        let is_up = |adapter: &&Adapter| matches!(adapter.state, AdapterState::Up | AdapterState::Renumbered);
        self.adapters.iter().filter(is_up).any(|adapter| ipv4(self.client, adapter.lease) == address)
    }

    fn take_ports(&mut self) -> u16 {
        let next = self.next_port + 4;
        std::mem::replace(&mut self.next_port, if next < PATH_PORTS.end { next } else { PATH_PORTS.start })
    }

    /// The system's own choice is its best interface.
    pub fn open_path(&mut self, id: PathId, plan: &PathPlan) -> Result<PathPorts, PathError> {
        let server = plan.server.literal().ok_or_else(|| PathError::NoSuchHost(plan.server.host.clone()))?;
        let via = plan.via.clone().unwrap_or_else(|| self.interfaces().remove(0));
        let own = via.address(IpVersion::V4).filter(|_| via.kind != Kind::Loopback);
        let own = own.ok_or(PathError::NoAddress { interface: via.name, server })?;
        let flow = Flow { local: (own, self.take_ports()).into(), remote: server, transport: plan.transport };
        let media = (0..plan.calls).map(|_| Description::consecutive(own, self.take_ports(), false)).collect();
        Ok(self.paths.entry(id).or_insert(PathPorts { flow, media }).clone())
    }

    pub fn close_path(&mut self, id: PathId) -> Option<Flow> {
        self.paths.remove(&id).map(|ports| ports.flow)
    }

    pub fn close_paths(&mut self) {
        self.paths.clear();
    }

    /// The open path that has this port.
    pub fn path_with(&self, port: SocketAddr) -> Option<(PathId, &PathPorts)> {
        let has_it = |ports: &PathPorts| {
            ports.flow.local == port
                || ports.media.iter().flat_map(Description::media_endpoints).any(|(_, it)| it == port)
        };
        self.paths.iter().find(|(_, ports)| has_it(ports)).map(|(&id, ports)| (id, ports))
    }

    pub fn obey(&mut self, order: SocketOrder) -> Option<Answer> {
        match order {
            SocketOrder::Connect { interface, .. } => {
                let addresses = || interface.addresses.iter().copied();
                let endpoints = Endpoints {
                    sources: addresses().map(|address| SocketAddr::new(address, SOURCE_PORT)).collect(),
                    private_media: addresses().map(|own| Description::consecutive(own, PRIVATE_PORT, false)).collect(),
                };
                self.attachment = Some(interface);
                self.listening.clear();
                Some(Answer::Connected(Ok(endpoints)))
            }
            SocketOrder::Listen(wanted) => Some(Answer::Listening(self.listen(wanted))),
            SocketOrder::Disconnect => {
                self.attachment = None;
                None
            }
            SocketOrder::RenewMemberships => None,
        }
    }

    fn listen(&mut self, wanted: Vec<(Channel, SocketAddr)>) -> Vec<SocketError> {
        let Some(limit) = self.socket_limit else {
            self.listening = wanted;
            return Vec::new();
        };
        self.listening.retain(|open| wanted.contains(open));
        let mut failures = Vec::new();
        for (channel, endpoint) in wanted {
            if self.listening.contains(&(channel, endpoint)) {
                continue;
            }
            if self.listening.len() < limit {
                self.listening.push((channel, endpoint));
            } else {
                failures.push(failure(Action::Listen, endpoint, Fault::TooManyFiles));
            }
        }
        failures
    }

    /// Returns the address that it leaves from. `message` is its name, and empty for a probe.
    pub fn send(&mut self, to: SocketAddr, message: &str) -> Result<SocketAddr, SocketError> {
        let Refusals { left, only } = &mut self.refusals;
        if *left > 0 && only.is_none_or(|name| name.0 == message) {
            *left -= 1;
            return Err(failure(Action::Send, to, Fault::Forbidden));
        }
        self.source(IpVersion::of(to.ip())).ok_or_else(|| failure(Action::Send, to, Fault::AddressNotReady))
    }
}

fn failure(action: Action, address: SocketAddr, fault: Fault) -> SocketError {
    SocketError { action, address, fault, detail: "simulated".into() }
}
