//! What marks a test burst: an RTP header extension in each of its packets, which other receivers skip
//! (RFC 3550 clause 5.3.1). The manual's protocol page has the layout.

use std::time::Duration;

use super::Ssrc;

/// "TA", in the field that the profile defines.
pub(super) const EXTENSION: u16 = 0x5441;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Mark {
    /// How many packets the whole burst has.
    pub packets: u8,
    pub role: Role,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// The next is due after this many milliseconds.
    Beacon { interval_ms: u32 },
    /// With how much of that source's beacon arrived.
    Answer { to: Ssrc, percent: u8 },
}

impl Role {
    pub fn beacon(interval: Duration) -> Self {
        Self::Beacon { interval_ms: interval.as_millis().try_into().unwrap_or(u32::MAX) }
    }
}

impl Mark {
    /// `None` if it is of a kind that came after this release.
    pub(super) fn decode(octets: &[u8]) -> Option<Self> {
        let (&[kind, packets, percent, _], rest) = octets.split_first_chunk()?;
        let word = u32::from_be_bytes(*rest.first_chunk()?);
        let role = match kind {
            1 => Role::Beacon { interval_ms: word },
            2 => Role::Answer { to: Ssrc(word), percent: percent.min(100) },
            _ => return None,
        };
        (packets > 0).then_some(Self { packets, role })
    }

    pub(super) fn encode(self) -> Vec<u8> {
        let (kind, percent, word) = match self.role {
            Role::Beacon { interval_ms } => (1, 0, interval_ms),
            Role::Answer { to, percent } => (2, percent, to.0),
        };
        [[kind, self.packets, percent, 0], word.to_be_bytes()].concat()
    }
}
