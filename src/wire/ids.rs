//! Identifiers and the timestamp that messages carry.

use std::{fmt, str::FromStr, sync::Arc};

use serde::Serialize;
use thiserror::Error;

const LOCAL_SUFFIX: &str = "@talkaround.local";

/// A floor control field has one length octet (TS 24.380 clause 8.2.3).
pub(crate) const MAX_ID_OCTETS: usize = 255;

/// Why typed text cannot be a user or group ID.
#[derive(Debug, Clone, PartialEq, Eq, Error)]
#[error("{0}")]
pub struct InvalidId(&'static str);

fn expand_name(name: &str) -> Result<Arc<str>, InvalidId> {
    let id = match name.trim() {
        "" => return Err(InvalidId("the name is empty")),
        id if id.contains(':') => id.to_owned(),
        bare => format!("sip:{bare}{LOCAL_SUFFIX}"),
    };
    if id.chars().any(char::is_control) {
        Err(InvalidId("the name holds a control character"))
    } else if id.len() > MAX_ID_OCTETS {
        Err(InvalidId("the full ID is longer than 255 octets"))
    } else {
        Ok(id.into())
    }
}

macro_rules! uri {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        ///
        /// Parsing takes text containing `:` as it stands, and turns a bare name into
        /// `sip:NAME@talkaround.local`.
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
        pub struct $name(Arc<str>);

        impl $name {
            /// Takes an ID exactly as a peer wrote it.
            pub(crate) fn verbatim(id: &str) -> Self {
                Self(id.into())
            }

            /// The full ID.
            pub fn as_str(&self) -> &str {
                &self.0
            }

            /// The shortest text that parses back to this ID.
            pub fn short(&self) -> &str {
                let bare = self.0.strip_prefix("sip:").and_then(|id| id.strip_suffix(LOCAL_SUFFIX));
                bare.filter(|bare| !bare.is_empty() && !bare.contains(':')).unwrap_or(&self.0)
            }
        }

        impl FromStr for $name {
            type Err = InvalidId;

            fn from_str(name: &str) -> Result<Self, InvalidId> {
                expand_name(name).map(Self)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}

uri! {
    /// An MCPTT user ID (TS 24.379 clause 15.2.10).
    UserId
}
uri! {
    /// An MCPTT group ID (TS 24.379 clause 15.2.5).
    GroupId
}

/// A call identifier (TS 24.379 clause 15.2.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct CallId(pub u16);

impl fmt::Display for CallId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#06x}", self.0)
    }
}

/// An RTP synchronisation source (RFC 3550).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Ssrc(pub u32);

impl fmt::Display for Ssrc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#010x}", self.0)
    }
}

/// Whole seconds since 1970 UTC, in 40 bits (TS 24.379 clause 15.2.14).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct UtcSeconds(u64);

impl UtcSeconds {
    /// Saturates at the largest value that 40 bits hold.
    pub fn new(seconds: u64) -> Self {
        Self(seconds.min((1 << 40) - 1))
    }

    /// The count of seconds.
    pub fn get(self) -> u64 {
        self.0
    }

    pub(crate) fn plus(self, seconds: u64) -> Self {
        Self::new(self.0.saturating_add(seconds))
    }

    /// Negative when `earlier` is in fact later, as it is when clocks disagree.
    pub(crate) fn since(self, earlier: Self) -> i64 {
        self.0 as i64 - earlier.0 as i64
    }
}

/// The time of day.
impl fmt::Display for UtcSeconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02}:{:02}:{:02}", self.0 / 3600 % 24, self.0 / 60 % 60, self.0 % 60)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bare_names_expand_and_shorten_again() {
        let bare: UserId = " zoë ".parse().unwrap();
        assert_eq!(bare.as_str(), "sip:zoë@talkaround.local");
        assert_eq!(bare.short(), "zoë");
        for full in ["sip:bob@example.org", "sip:a:b@talkaround.local", "sip:@talkaround.local"] {
            let id: UserId = full.parse().unwrap();
            assert_eq!((id.to_string().as_str(), id.short()), (full, full));
        }
    }

    #[test]
    fn names_that_cannot_travel_are_refused() {
        assert!(format!("x:{}", "y".repeat(253)).parse::<UserId>().is_ok());
        for name in ["", " ", "a\r\nb", &format!("x:{}", "y".repeat(254))] {
            assert!(name.parse::<GroupId>().is_err(), "{name:?}");
        }
    }

    #[test]
    fn time_saturates_at_forty_bits() {
        assert_eq!(UtcSeconds::new(7).plus(u64::MAX).get(), 0xff_ffff_ffff);
        assert_eq!(UtcSeconds::new(86_400 + 3723).to_string(), "01:02:03");
        assert_eq!(UtcSeconds::new(7).since(UtcSeconds::new(9)), -2);
    }

    #[test]
    fn numbers_show_as_hexadecimal() {
        assert_eq!(format!("{} {}", CallId(42), Ssrc(42)), "0x002a 0x0000002a");
    }
}
