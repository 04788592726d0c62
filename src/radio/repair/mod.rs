//! Protecting speech against loss: how a listener asks for it, how much is called for, and when each repeat leaves.
//!
//! A repeat is the packet itself, sent again. Any RTP receiver discards one that it already has.

mod congestion;
mod need;
mod plea;
mod schedule;
#[cfg(test)]
mod tests;

pub(super) use need::{Feedback, Need};
pub(super) use plea::Plea;
pub(super) use schedule::{LAST_LAG, Schedule, repeats_within};

use crate::media::Coding;

/// From least to most. Each includes the one before.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Protection {
    None,
    /// The codec's own, which takes bits from the speech and adds no traffic.
    #[default]
    Redundancy,
    OneRepeat,
    TwoRepeats,
    ThreeRepeats,
}

impl Protection {
    /// What a listener's loss, from 0 to 1, calls for.
    pub fn against(loss: f32) -> Self {
        match loss {
            0.12.. => Self::ThreeRepeats,
            0.05.. => Self::TwoRepeats,
            0.02.. => Self::OneRepeat,
            _ if loss > 0.0 => Self::Redundancy,
            _ => Self::None,
        }
    }

    /// A third repeat is worth its traffic only to a codec that suffers much from each loss.
    pub fn most_for(coding: Option<&Coding>) -> Self {
        if coding.is_some_and(|coding| !coding.codec().conceals_well()) { Self::ThreeRepeats } else { Self::TwoRepeats }
    }

    pub fn repeats(self) -> u8 {
        match self {
            Self::None | Self::Redundancy => 0,
            Self::OneRepeat => 1,
            Self::TwoRepeats => 2,
            Self::ThreeRepeats => 3,
        }
    }
}
