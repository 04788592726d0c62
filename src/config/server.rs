//! The values that only the `[server]` section has.

use std::{
    fmt,
    net::{IpAddr, SocketAddr},
    str::FromStr,
};

use super::{
    Invalid,
    value::{Typed, number, parsed, words},
};
use crate::wire::{GroupId, sip};

/// `HOST`, `HOST:PORT` or `[ADDRESS]:PORT`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ServerAddress {
    pub host: String,
    pub port: u16,
}

impl ServerAddress {
    /// `None` if it is a name, which has to be looked up.
    pub fn literal(&self) -> Option<SocketAddr> {
        Some(SocketAddr::new(self.host.parse().ok()?, self.port))
    }

    pub fn is_loopback(&self) -> bool {
        self.host.eq_ignore_ascii_case("localhost") || self.literal().is_some_and(|it| it.ip().is_loopback())
    }
}

impl FromStr for ServerAddress {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if text.trim_matches(['[', ']']).parse::<IpAddr>().is_err() => (host, Some(port)),
            _ => (text, None),
        };
        let host = host.trim_matches(['[', ']']);
        let is_sound = match host.parse::<IpAddr>() {
            Ok(address) => !address.is_multicast() && !address.is_unspecified(),
            Err(_) => !host.is_empty() && host.chars().all(|it| it.is_ascii_alphanumeric() || "-._".contains(it)),
        };
        if !is_sound || matches!(host, "sip" | "sips") {
            return Err(Invalid::not_a(text, "one machine's name or address, such as 192.0.2.1 or example.org:5060"));
        }
        Ok(Self { host: host.into(), port: port.map_or(Ok(sip::PORT), number(1..=u16::MAX))? })
    }
}

impl fmt::Display for ServerAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.literal() {
            Some(address) => address.fmt(f),
            None => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

impl Typed for ServerAddress {
    fn text(&self) -> String {
        self.to_string()
    }
}

/// Text that no listing of the settings shows.
#[derive(Clone, PartialEq)]
pub(crate) struct Secret(String);

impl Secret {
    const SHOWN: &str = "(hidden)";

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl FromStr for Secret {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        // Otherwise a listing saved as a settings file would have that for its password.
        if text == Self::SHOWN {
            return Err(Invalid::not_a(text, "the secret itself, which listings leave out"));
        }
        words(text).map(Self)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::SHOWN)
    }
}

impl Typed for Secret {
    fn text(&self) -> String {
        Self::SHOWN.into()
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct ChatGroups(pub Vec<GroupId>);

impl FromStr for ChatGroups {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        text.split(',').filter(|name| !name.trim().is_empty()).map(parsed).collect::<Result<_, _>>().map(Self)
    }
}

impl Typed for ChatGroups {
    fn text(&self) -> String {
        self.0.iter().map(GroupId::short).collect::<Vec<_>>().join(",")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_has_port_5060_unless_it_gives_one() {
        for (text, shown) in [
            ("192.0.2.1", "192.0.2.1:5060"),
            ("lab.test:5070", "lab.test:5070"),
            ("::1", "[::1]:5060"),
            ("[2001:db8::1]", "[2001:db8::1]:5060"),
            ("[::1]:5070", "[::1]:5070"),
        ] {
            assert_eq!(text.parse::<ServerAddress>().unwrap().to_string(), shown);
        }
        for text in ["sip:lab.test", "sip:5060", "lab.test:0", ":5060", "0.0.0.0", "239.1.2.3", "a b"] {
            assert!(text.parse::<ServerAddress>().is_err(), "{text}");
        }
    }
}
