//! Staying on the network while a laptop's interfaces come, go and change address.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::ErrorKind,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use super::task::Task;
use crate::{
    config::Settings,
    net::{
        Interface, Sockets,
        interface::{self, Kind},
        {self},
    },
    protocol::{Host, Moment},
    vocabulary::EventKind,
    wire::Channel,
};

/// A new IPv6 address cannot be used until it is known to be unique, which takes about 2 s.
const ADDRESS_CHECK: Duration = Duration::from_secs(5);

/// Memberships are renewed in the first lull after this long, and after twice as long regardless.
const RENEWAL: Duration = Duration::from_secs(20);
const LULL: Duration = Duration::from_secs(1);

/// Our own multicast loops back at once, unless a firewall drops it.
const ECHO_DUE: Duration = Duration::from_secs(1);
const DISCARD_PORT: u16 = 9;

pub(super) struct Connection {
    /// `None` while the network is down.
    pub sockets: Option<Sockets>,
    /// The interface in use, or the last that was.
    pub interface: Interface,
    /// The name or address that the user gave.
    wanted: Option<String>,
    /// The IP versions in use, true meaning IPv6, and whether a group depends on each.
    versions: Vec<(bool, bool)>,
    outage: Option<String>,
    /// Groups' addresses that sends to are failing, and why.
    failing: BTreeMap<IpAddr, String>,
    /// Complaints already made about the sockets that are open now.
    complaints: BTreeSet<String>,
    pub last_speech: Moment,
    renewed: Moment,
    pub awaiting_echo: Option<Moment>,
}

impl Connection {
    pub async fn open(settings: &Settings) -> Result<Self, String> {
        let wanted = settings.network.interface.clone();
        let interface = interface::choose(&interface::list(), wanted.as_deref())?;
        let ipv6_first = interface.addresses.first().is_some_and(IpAddr::is_ipv6);
        let needed = |ipv6| settings.groups.iter().any(|group| group.address(ipv6_first).is_ipv6() == ipv6);
        let used = |&ipv6: &bool| {
            ipv6 == ipv6_first || needed(ipv6) || settings.contacts.values().any(|address| address.is_ipv6() == ipv6)
        };
        let versions = [ipv6_first, !ipv6_first].into_iter().filter(used).map(|ipv6| (ipv6, needed(ipv6))).collect();
        let (outage, failing, complaints, last_speech, renewed, awaiting_echo) = Default::default();
        let mut connection = Self {
            sockets: None,
            interface,
            wanted,
            versions,
            outage,
            failing,
            complaints,
            last_speech,
            renewed,
            awaiting_echo,
        };
        let patience = tokio::time::Instant::now() + ADDRESS_CHECK;
        loop {
            let interface = interface::choose(
                &interface::list(),
                Some(connection.wanted.as_ref().unwrap_or(&connection.interface.name)),
            )?;
            match connection.connect(interface) {
                Ok(()) => return Ok(connection),
                Err(reason) if reason.contains("unique") && tokio::time::Instant::now() < patience => {
                    tokio::time::sleep(ADDRESS_CHECK / 50).await
                }
                Err(reason) => return Err(reason),
            }
        }
    }

    fn connect(&mut self, mut interface: Interface) -> Result<(), String> {
        let mut addresses = Vec::new();
        for &(ipv6, needed) in &self.versions {
            match interface.address(ipv6) {
                None if needed => {
                    return Err(format!(
                        "{} has no IPv{} address, which a group needs",
                        interface.name,
                        if ipv6 { 6 } else { 4 }
                    ));
                }
                address => addresses.extend(address),
            }
        }
        interface.addresses = addresses;
        self.sockets = Some(Sockets::open(interface.clone())?);
        (self.interface, self.outage, self.awaiting_echo) = (interface, None, None);
        self.failing.clear();
        self.complaints.clear();
        Ok(())
    }

    pub fn host(&self) -> Host {
        Host(self.sockets.as_ref().map(Sockets::private_media).unwrap_or_default())
    }

    pub fn fault(&self) -> Option<&String> {
        self.outage.as_ref().or(self.failing.values().next())
    }

    fn is_intact(&self, present: &[Interface]) -> bool {
        let ours = &self.interface;
        self.sockets.is_some()
            && present
                .iter()
                .any(|each| each.index == ours.index && ours.addresses.iter().all(|&address| each.has(address)))
    }

    /// Where we should be instead, if anywhere. Having lost a real network, we wait for one rather
    /// than fall back on a VPN or on loopback, where we would seem well and reach nobody.
    fn alternative(&self, present: &[Interface]) -> Option<Interface> {
        let current = &self.interface;
        if self.is_intact(present) {
            return present
                .first()
                .filter(|best| self.wanted.is_none() && current.kind < Kind::Local && best.kind >= Kind::Local)
                .cloned();
        }
        let same = || present.iter().find(|each| each.name == current.name).cloned();
        match &self.wanted {
            Some(wanted) => interface::choose(present, Some(wanted)).ok().or_else(same),
            None => same()
                .filter(|same| self.versions.iter().all(|&(ipv6, needed)| !needed || same.address(ipv6).is_some()))
                .or_else(|| present.first().filter(|best| best.kind >= current.kind.min(Kind::Local)).cloned()),
        }
    }
}

impl Task {
    fn report_network(&mut self, detail: String) {
        let (up, interface) = (self.connection.fault().is_none(), self.connection.interface.to_string());
        self.emit(EventKind::Network { up, interface, detail });
        self.client.network_changed(self.clock.now(), up.then(|| self.connection.host()));
    }

    pub(super) fn complain(&mut self, text: String) {
        if self.connection.complaints.len() < 100 && self.connection.complaints.insert(text.clone()) {
            self.emit(EventKind::Warning { text });
        }
    }

    pub(super) fn subscribe(&mut self) -> Vec<(Channel, String)> {
        self.connection
            .sockets
            .as_mut()
            .map(|sockets| sockets.subscribe(&self.client.subscriptions()))
            .unwrap_or_default()
    }

    /// Closing the sockets also throws away whatever had piled up in them.
    pub(super) fn disconnect(&mut self, reason: String) {
        self.connection.sockets = None;
        self.delayed.clear();
        if self.connection.outage.replace(reason.clone()).is_none() {
            self.report_network(reason);
        }
    }

    fn move_to(&mut self, interface: Interface) -> Result<(), String> {
        self.connection.connect(interface)?;
        self.subscribe().into_iter().for_each(|(_, reason)| self.complain(reason));
        self.report_network("connected".into());
        Ok(())
    }

    pub(super) fn change_interface(&mut self, wanted: &str) -> Result<(), String> {
        if self.settings.loopback_only {
            return Err("the demo stays on loopback".into());
        }
        self.move_to(interface::choose(&interface::list(), Some(wanted))?)?;
        self.connection.wanted = Some(wanted.into());
        Ok(())
    }

    pub(super) fn watch_network(&mut self, now: Moment) {
        let present = interface::list();
        let moved = self.connection.alternative(&present).map(|interface| self.move_to(interface));
        if !self.connection.is_intact(&present) {
            self.disconnect(
                moved.and_then(Result::err).unwrap_or_else(|| "the link is down; waiting for it to return".into()),
            );
        }
        // Nothing else might be sent for ten seconds, so an empty datagram finds out sooner.
        for address in self.connection.failing.keys().copied().collect::<Vec<_>>() {
            let _ = self.send_bytes((address, DISCARD_PORT).into(), &[], u8::MAX);
        }
        if self.connection.awaiting_echo.take_if(|sent| now.since(*sent) > ECHO_DUE).is_some() {
            self.complain("our own multicast does not come back to us: a firewall is probably dropping it; allow incoming UDP to the groups' addresses".into());
        }
        let due = if now.since(self.connection.last_speech) > LULL { RENEWAL } else { RENEWAL * 2 };
        if now.since(self.connection.renewed) > due {
            self.connection.renewed = now;
            self.connection.sockets.iter().for_each(Sockets::renew_memberships);
            self.subscribe().into_iter().for_each(|(_, reason)| self.complain(reason));
        }
    }

    /// Returns the address that it left from.
    pub(super) fn send_bytes(
        &mut self,
        to: SocketAddr,
        bytes: &[u8],
        packet_priority: u8,
    ) -> Result<SocketAddr, ErrorKind> {
        let error =
            match self.connection.sockets.as_mut().ok_or(ErrorKind::NetworkDown)?.send(to, bytes, packet_priority) {
                Ok(source) => {
                    if self.connection.failing.remove(&to.ip()).is_some() && self.connection.fault().is_none() {
                        self.report_network("sending works again".into());
                    }
                    return Ok(source);
                }
                Err(error) => error,
            };
        let reason = net::explain("send to", to, &error);
        let is_ours =
            self.settings.groups.iter().any(|group| [false, true].map(|ipv6| group.address(ipv6)).contains(&to.ip()));
        if error.kind() == ErrorKind::WouldBlock || !is_ours {
            self.complain(reason);
        } else if self.connection.failing.insert(to.ip(), reason.clone()).is_none() {
            self.report_network(reason);
        }
        Err(error.kind())
    }
}
