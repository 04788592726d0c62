//! A group to follow, and the address and ports that come from its ID.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    str::FromStr,
};

use super::{Invalid, value::parsed};
use crate::wire::{GroupId, IpVersion, monp::extension::fingerprint};

/// A group to follow, written `NAME` or `NAME=ADDRESS`.
///
/// What is derived here from the ID must never change: laptops running different releases find
/// each other by it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Group {
    pub id: GroupId,
    address: Option<IpAddr>,
}

impl Group {
    /// The given address, or one in 239.192.0.0/14 (RFC 2365) or ff15::/16.
    pub fn address(&self, version: IpVersion) -> IpAddr {
        let hash = self.hash();
        self.address.unwrap_or(match version {
            IpVersion::V6 => Ipv6Addr::from_bits((0xff15 << 112) + u128::from(hash)).into(),
            IpVersion::V4 => Ipv4Addr::from_bits(0xefc0_0000 + hash % (1 << 18)).into(),
        })
    }

    /// The first of eight ports, so that groups which share an address still keep apart.
    pub fn speech_port(&self) -> u16 {
        20_000 + (self.hash() % 1500) as u16 * 8
    }

    fn hash(&self) -> u32 {
        fingerprint(&[self.id.as_str().as_bytes()])
    }
}

impl FromStr for Group {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        // A URI parameter, as in `sip:a@b;x=y`, is part of the name.
        let split = text.rsplit_once('=').filter(|(name, _)| name.matches(';').count() <= name.matches('=').count());
        let Some((name, address)) = split else {
            return Ok(Self { id: parsed(text)?, address: None });
        };
        match address.trim().trim_matches(['[', ']']).parse::<IpAddr>() {
            Ok(address) if address.is_multicast() => Ok(Self { id: parsed(name)?, address: Some(address) }),
            _ => Err(Invalid::not_a(address, "a multicast address, such as 239.1.2.3 or ff15::1")),
        }
    }
}

impl fmt::Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.id.short())?;
        self.address.map_or(Ok(()), |address| write!(f, "={address}"))
    }
}
