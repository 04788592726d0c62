//! The damage that a tester has asked for: loss, delay, a wrong clock, or being out of range.

use std::{collections::VecDeque, sync::Arc};

use fastrand::Rng;

use crate::{
    config::{Direction, Impair, Section},
    net::{Arrival, Impairment},
    protocol::{Datagram, Moment, Now},
    wire::Transport,
};

/// More than this many datagrams are lost rather than held back.
const MOST_HELD: usize = 4096;

#[derive(Clone)]
pub(super) enum Passage {
    Out(Datagram),
    In(Arc<Arrival>),
}

impl Passage {
    fn is_in_a_stream(&self) -> bool {
        let flow = match self {
            Self::Out(datagram) => datagram.flow,
            Self::In(arrival) => arrival.flow,
        };
        flow.is_some_and(|flow| flow.transport == Transport::Tcp)
    }
}

pub(super) struct Impairer {
    incoming: Impairment,
    outgoing: Impairment,
    is_in_range: bool,
    does_damage: bool,
    /// In order of when they are due.
    held: VecDeque<(Moment, Passage)>,
    random: Rng,
}

impl Impairer {
    pub fn new(settings: Impair, random: Rng) -> Self {
        let mut impairer = Self {
            incoming: Impairment::default(),
            outgoing: Impairment::default(),
            is_in_range: true,
            does_damage: false,
            held: VecDeque::new(),
            random,
        };
        impairer.set(settings);
        impairer
    }

    pub fn settings(&self) -> &Impair {
        &self.incoming.settings
    }

    pub fn set(&mut self, settings: Impair) {
        self.does_damage = settings != Impair { clock_offset: settings.clock_offset, ..Impair::default() };
        self.incoming = Impairment::new(settings.clone());
        self.outgoing = Impairment::new(settings);
    }

    /// As `key=value` words; empty if there is no impairment.
    pub fn in_words(&self) -> String {
        self.settings().changes().join(" ")
    }

    pub fn is_in_range(&self) -> bool {
        self.is_in_range
    }

    pub fn set_in_range(&mut self, is_in_range: bool) {
        self.is_in_range = is_in_range;
    }

    /// The time as this radio's wall clock has it.
    pub fn skew(&self, now: Now) -> Now {
        Now { utc: self.settings().clock_offset.apply(now.utc), ..now }
    }

    /// Whether datagrams can go straight past.
    pub fn is_idle(&self) -> bool {
        self.is_in_range && !self.does_damage
    }

    /// Lets a datagram through once or twice, now or later. Returns false if it is lost.
    pub fn admit(&mut self, now: Moment, message: &'static str, passage: &Passage) -> bool {
        let (path, spared) = match passage {
            Passage::Out(_) => (&mut self.outgoing, Direction::In),
            Passage::In(_) => (&mut self.incoming, Direction::Out),
        };
        let arrivals = if !self.is_in_range {
            [None, None]
        } else if path.settings.direction == spared {
            [Some(now.0), None]
        } else if passage.is_in_a_stream() {
            [path.arrival_in_stream(&mut self.random, now.0, message), None]
        } else {
            path.arrivals(&mut self.random, now.0, message)
        };
        for due in arrivals.into_iter().flatten().map(Moment) {
            if due <= now || self.held.len() < MOST_HELD {
                self.held.insert(self.held.partition_point(|(other, _)| *other <= due), (due, passage.clone()));
            }
        }
        arrivals[0].is_some()
    }

    pub fn take_due(&mut self, now: Moment) -> Option<Passage> {
        self.held.pop_front_if(|(due, _)| *due <= now).map(|(_, passage)| passage)
    }

    pub fn forget_held(&mut self) {
        self.held.clear();
    }

    /// When the last of our own datagrams that are held back will leave.
    pub fn last_departure(&self) -> Option<Moment> {
        self.held.iter().rfind(|(_, passage)| matches!(passage, Passage::Out(_))).map(|(due, _)| *due)
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.held.front().map(|(due, _)| *due)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::wire::Channel;

    #[test]
    fn only_so_many_are_held_and_the_other_direction_still_passes() {
        let mut impairer = Impairer::new(Impair::default().changed_by("delay=1s").unwrap(), Rng::with_seed(1));
        let address = ([192, 0, 2, 1], 1).into();
        let incoming = Passage::In(Arc::new(Arrival::new(Channel::Speech, address, address, Vec::new())));
        let now = Moment::default();
        for _ in 0..MOST_HELD + 10 {
            impairer.admit(now, "RTP", &incoming);
        }
        assert!(impairer.take_due(now).is_none());
        impairer.set(Impair::default().changed_by("delay=1s direction=out").unwrap());
        impairer.admit(now, "RTP", &incoming);
        assert!(impairer.take_due(now).is_some());
        assert_eq!(std::iter::from_fn(|| impairer.take_due(now + Duration::from_secs(1))).count(), MOST_HELD);
    }
}
