//! Telling a sender that paused, and stopped its clock, from packets that the network held up. Only
//! hindsight can: packets that were held up are followed by others that catch up.

use super::Pause;
use crate::media::MS;

/// A link on which nothing has lately been later than this is steady, once this many packets have come.
const STEADY: i64 = 50 * MS as i64;
const ENOUGH_TO_TELL: u64 = 6;

/// No jitter is this long.
const BEYOND_JITTER: i64 = 500 * MS as i64;

/// The memory of a late packet fades by one part in this many of the speech that follows.
const FADING: i64 = 16;

/// What it takes to believe in a pause.
struct Proof {
    shortest_pause: i64,
    /// For how long, and for how many packets, nothing must catch up.
    time: i64,
    packets: usize,
}

const ON_A_STEADY_LINK: Proof = Proof { shortest_pause: 100 * MS as i64, time: 100 * MS as i64, packets: 3 };

/// Long enough to see the end of one of Wi-Fi's batches.
const ON_ANY_LINK: Proof = Proof { shortest_pause: 200 * MS as i64, time: 400 * MS as i64, packets: 8 };

/// One packet. Its lateness is against the quickest that the stream has had.
pub(super) struct Timing {
    pub arrival: i64,
    pub position: i64,
    pub samples: i64,
    pub lateness: i64,
}

/// Packets that have all been late since a gap in their arrival.
#[derive(Debug)]
struct Suspicion {
    pause: Pause,
    speech: i64,
    /// When they last caught up by much, and how late that left them.
    since: i64,
    lateness_then: i64,
    has_caught_up_at_all: bool,
}

#[derive(Debug, Default)]
pub(super) struct Standstill {
    packets: u64,
    last_lateness: i64,
    unsteadiness: i64,
    suspicion: Option<Suspicion>,
}

impl Suspicion {
    /// Whether to believe in it without waiting for more.
    fn is_likely(&self, is_steady: bool) -> bool {
        is_steady || (self.pause.samples >= BEYOND_JITTER && self.pause.packets >= ON_A_STEADY_LINK.packets)
    }
}

impl Standstill {
    fn is_steady(&self) -> bool {
        self.packets >= ENOUGH_TO_TELL && self.unsteadiness < STEADY
    }

    /// Returns a pause once it is sure of one. Lateness from then on must be given without it.
    pub fn watch(&mut self, Timing { arrival, position, samples, lateness }: Timing) -> Option<Pause> {
        let is_steady = self.is_steady();
        let proof = if is_steady { ON_A_STEADY_LINK } else { ON_ANY_LINK };
        let is_after_a_gap = lateness - self.last_lateness >= proof.shortest_pause;
        // Another pause has come, and nothing has caught up since the last.
        let mut found =
            self.suspicion.take_if(|it| is_after_a_gap && it.is_likely(is_steady)).map(|earlier| earlier.pause);
        let lateness = lateness - found.map_or(0, |pause| pause.samples);
        self.last_lateness = lateness;

        let Some(suspicion) = &mut self.suspicion else {
            if is_after_a_gap {
                let pause = Pause { position, samples: lateness, packets: 1 };
                self.suspicion = Some(Suspicion {
                    pause,
                    speech: samples,
                    since: arrival,
                    lateness_then: lateness,
                    has_caught_up_at_all: false,
                });
            } else {
                self.packets += 1;
                self.unsteadiness = lateness.max(self.unsteadiness - samples / FADING);
            }
            return found.map(|pause| Pause { packets: pause.packets + 1, ..pause });
        };
        suspicion.pause.samples = suspicion.pause.samples.min(lateness);
        suspicion.pause.packets += 1;
        suspicion.speech += samples;
        if suspicion.pause.samples < proof.shortest_pause {
            self.unsteadiness = self.unsteadiness.max(suspicion.lateness_then).max(STEADY * 2);
            self.suspicion = None;
        } else if suspicion.lateness_then - lateness > proof.shortest_pause / 2 {
            suspicion.since = arrival;
            suspicion.lateness_then = lateness;
            suspicion.has_caught_up_at_all = true;
        } else if (arrival - suspicion.since).min(suspicion.speech) >= proof.time
            && suspicion.pause.packets >= proof.packets
        {
            found = Some(suspicion.pause);
            self.last_lateness -= suspicion.pause.samples;
            self.suspicion = None;
        }
        found
    }

    /// No more packets are coming, so those that have not begun to catch up never will.
    pub fn settle(&mut self) -> Option<Pause> {
        let is_steady = self.is_steady();
        let pause = self
            .suspicion
            .take_if(|it| it.is_likely(is_steady) && !it.has_caught_up_at_all && it.pause.packets > 1)?
            .pause;
        self.last_lateness -= pause.samples;
        Some(pause)
    }
}
