//! Which multicast endpoints we listen on, and whether anything is getting through to them.

use std::time::Duration;

use crate::{
    net::{Fault, SocketError},
    protocol::{Moment, Subscription, earliest},
    radio::io::{Outbox, SocketOrder},
    vocabulary::Scope,
};

/// Memberships are renewed in the first lull after this long, and after twice as long regardless.
const RENEWAL: Duration = Duration::from_secs(20);
const LULL: Duration = Duration::from_secs(1);

/// Our own multicast loops back at once, unless a firewall drops it.
const ECHO_DUE: Duration = Duration::from_secs(1);

/// An endpoint that we could not open, and the call that suffers.
pub(super) struct Miss {
    pub error: SocketError,
    pub call: Option<Scope>,
}

#[derive(Default)]
pub(super) struct Listening {
    /// Those that matter most first.
    wanted: Vec<Subscription>,
    /// The first order is given even if it is for none, since the start waits for its answer.
    has_ordered: bool,
    /// How many sockets the system allows, and how it said so, once it has run out.
    limit: Option<(usize, SocketError)>,
    renewed: Moment,
    last_speech: Moment,
    echo_due: Option<Moment>,
}

impl Listening {
    /// On sockets that have just been opened.
    pub fn new(now: Moment) -> Self {
        Self { renewed: now, ..Self::default() }
    }

    pub fn want(&mut self, wanted: Vec<Subscription>, out: &mut Outbox) {
        if wanted != self.wanted || !self.has_ordered {
            self.has_ordered = true;
            self.wanted = wanted;
            self.order(out);
        }
    }

    fn affordable(&self) -> usize {
        self.limit.as_ref().map_or(self.wanted.len(), |(most, _)| self.wanted.len().min(*most))
    }

    fn order(&self, out: &mut Outbox) {
        let endpoints = self.wanted[..self.affordable()].iter().map(|each| (each.channel, each.endpoint));
        out.sockets(SocketOrder::Listen(endpoints.collect()));
    }

    /// Returns what the user should be told of.
    pub fn on_answer(&mut self, failures: Vec<SocketError>, out: &mut Outbox) -> Vec<Miss> {
        let (no_room, others): (Vec<_>, Vec<_>) =
            failures.into_iter().partition(|each| each.fault == Fault::TooManyFiles);
        if let Some(error) = no_room.first() {
            // Sockets that matter less may be open already, so ask again for only as many as fit.
            self.limit = Some((self.affordable().saturating_sub(no_room.len()), error.clone()));
            self.order(out);
        }
        let mut misses = Vec::new();
        for error in others {
            misses.push(Miss { error, call: None });
        }
        if let Some((_, error)) = &self.limit {
            for Subscription { endpoint, needed_by, .. } in &self.wanted[self.affordable()..] {
                if needed_by.is_some() {
                    misses.push(Miss {
                        error: SocketError { address: *endpoint, ..error.clone() },
                        call: needed_by.clone(),
                    });
                }
            }
        }
        misses
    }

    pub fn note_speech(&mut self, now: Moment) {
        self.last_speech = now;
    }

    pub fn expect_echo(&mut self, now: Moment) {
        self.echo_due.get_or_insert(now + ECHO_DUE);
    }

    /// Anyone's will do to show that multicast gets in.
    pub fn note_multicast(&mut self) {
        self.echo_due = None;
    }

    pub fn take_missing_echo(&mut self, now: Moment) -> bool {
        self.echo_due.take_if(|due| *due <= now).is_some()
    }

    /// Leaving and joining again could lose a packet of speech.
    fn next_renewal(&self) -> Moment {
        (self.last_speech + LULL).clamp(self.renewed + RENEWAL, self.renewed + RENEWAL * 2)
    }

    /// Reminds the switches of our groups, and tries again whatever could not be opened.
    pub fn advance(&mut self, out: &mut Outbox) {
        if self.next_renewal() <= out.now.moment {
            self.renewed = out.now.moment;
            self.limit = None;
            out.sockets(SocketOrder::RenewMemberships);
            self.order(out);
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        earliest([Some(self.next_renewal()), self.echo_due])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memberships_are_renewed_in_a_lull_or_else_at_twice_the_interval() {
        let second = |seconds| Moment(Duration::from_secs(seconds));
        let mut listening = Listening::new(second(0));
        for (last_speech, renewal) in [(5, 20), (25, 26), (45, 40)] {
            listening.note_speech(second(last_speech));
            assert_eq!(listening.deadline(), Some(second(renewal)));
        }
    }
}
