//! Which interface to be on, and with which of its addresses.
//!
//! A radio that has been running chooses just as one started now would, with two exceptions, both
//! for when it has lost its network. It does not fall back on a VPN, a container bridge or
//! loopback, where it would seem well and reach nobody. And it gives IPv4 a moment to come back.

use std::time::Duration;

use crate::{
    config::Settings,
    net::{
        Interface,
        interface::{self, NoInterface},
    },
    wire::IpVersion,
};

/// A link that comes up has an IPv6 address at once, and an IPv4 one when DHCP has answered.
/// Changing version in between would cost every call.
pub(super) const DHCP_PATIENCE: Duration = Duration::from_secs(5);

/// Where a radio with these settings would start.
pub(crate) fn first_choice(settings: &Settings, present: &[Interface]) -> Result<Interface, NoInterface> {
    choose(settings, present, settings.network.interface.as_deref())
}

/// `wanted` is the name or the address that the user gave.
pub(super) fn choose(
    settings: &Settings,
    present: &[Interface],
    wanted: Option<&str>,
) -> Result<Interface, NoInterface> {
    let best = interface::choose(present, wanted)?;
    let best_kind = best.kind;
    narrowed(settings, best).or_else(|complaint| {
        let rivals = present.iter().filter(|each| wanted.is_none() && !each.kind.is_a_poor_substitute_for(best_kind));
        rivals.cloned().find_map(|rival| narrowed(settings, rival).ok()).ok_or(complaint)
    })
}

/// With only its best address, and one of the other version if a group or a contact has need of it.
fn narrowed(settings: &Settings, mut interface: Interface) -> Result<Interface, NoInterface> {
    let own = interface.version();
    let other = own.other();
    let is_needed = settings.groups.iter().any(|group| IpVersion::of(group.address(own)) == other);
    let is_useful = is_needed || settings.contacts.values().any(|&address| IpVersion::of(address) == other);
    let second = interface.address(other).filter(|_| is_useful);
    if is_needed && second.is_none() {
        return Err(NoInterface::NoVersion { interface: interface.name, version: other });
    }
    interface.addresses.truncate(1);
    interface.addresses.extend(second);
    Ok(interface)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::interface::Kind;

    fn chosen(settings: &str, present: &[(&str, &str)]) -> String {
        let interface = |&(name, addresses): &(&str, &str)| Interface {
            name: name.into(),
            index: 1,
            kind: Kind::by_name(name),
            addresses: addresses.split(' ').map(|address| address.parse().unwrap()).collect(),
        };
        let present = interface::ranked(present.iter().map(interface).collect());
        match first_choice(&Settings::from_toml(settings).unwrap(), &present) {
            Ok(interface) => format!("{} {:?}", interface.name, interface.addresses),
            Err(reason) => reason.to_string(),
        }
    }

    #[test]
    fn a_second_version_is_used_only_if_something_has_need_of_it() {
        let both = [("eth0", "fe80::1 169.254.0.9 192.0.2.1 2001:db8::1")];
        assert_eq!(chosen("", &both), "eth0 [192.0.2.1]");
        assert_eq!(chosen("contacts.bob = '2001:db8::2'", &both), "eth0 [192.0.2.1, 2001:db8::1]");
    }

    #[test]
    fn a_group_that_needs_a_version_may_take_the_second_best_network_but_not_a_vpn() {
        let six = "groups = ['six=ff15::1']";
        let wifi = ("wlan0", "192.0.2.1");
        assert_eq!(chosen(six, &[wifi, ("eth0", "fe80::1")]), "eth0 [fe80::1]");
        assert_eq!(chosen(six, &[wifi, ("wg0", "fe80::1")]), "wlan0 has no IPv6 address, which a group needs");
    }
}
