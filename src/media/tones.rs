//! The sounds by which a user who is not looking knows what happened.

use std::f32::consts::TAU;

use super::{MS, RATE};

const RAMP: usize = 4 * MS;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Tone {
    Permit,
    Deny,
    Queued,
    YourTurn,
    Preempted,
    LimitWarning,
    Ring,
    Lowered,
    ImminentPeril,
    Emergency,
    Alert,
    /// What a beacon and its answer say. Other users hear these.
    Beacon,
    BeaconAnswer,
    BeaconLost,
}

impl Tone {
    /// An alarm is louder, and no other tone cuts it short.
    pub(super) fn is_alarm(self) -> bool {
        matches!(self, Self::ImminentPeril | Self::Emergency | Self::Alert)
    }

    /// Notes as hertz and milliseconds, 0 Hz being a rest, and how often they are played.
    fn score(self) -> (&'static [(u16, usize)], usize) {
        match self {
            Self::Permit => (&[(880, 35), (1320, 45)], 1),
            Self::Deny => (&[(310, 160), (0, 50)], 2),
            Self::Queued => (&[(520, 70), (0, 60)], 2),
            Self::YourTurn => (&[(660, 70), (880, 70), (1320, 110)], 1),
            Self::Preempted => (&[(990, 90), (660, 90), (440, 180)], 1),
            Self::LimitWarning => (&[(1200, 50), (0, 70)], 3),
            Self::Ring => (&[(740, 50), (930, 50)], 6),
            Self::Lowered => (&[(780, 120), (520, 200)], 1),
            Self::ImminentPeril => (&[(700, 130), (0, 70)], 3),
            Self::Emergency => (&[(960, 140), (720, 140)], 3),
            Self::Alert => (&[(1900, 70), (2500, 70), (3100, 70), (0, 40)], 5),
            Self::Beacon => (&[(600, 300)], 1),
            Self::BeaconAnswer => (&[(600, 100), (750, 100), (900, 100)], 1),
            Self::BeaconLost => (&[(260, 110), (200, 170)], 1),
        }
    }

    /// Made as they are played, so that a flood of alerts costs nothing to start.
    pub(crate) fn samples(self) -> impl Iterator<Item = f32> + Send {
        let (notes, times) = self.score();
        let level = if self.is_alarm() { 0.6 } else { 0.2 };
        let note = move |&(hertz, milliseconds): &(u16, usize)| {
            let length = milliseconds * MS;
            (0..length).map(move |n| {
                let envelope = n.min(length - n).min(RAMP) as f32 / RAMP as f32;
                level * envelope * (TAU * f32::from(hertz) * n as f32 / RATE as f32).sin()
            })
        };
        std::iter::repeat_n(notes, times).flatten().flat_map(note)
    }
}
