//! Telling a send that fails, which costs one packet, from sending that has stopped working.

use std::{collections::BTreeMap, net::SocketAddr, time::Duration};

use crate::{
    net::SocketError,
    protocol::Moment,
    radio::io::{Outbox, Output, Purpose, Transmit},
    wire::Channel,
};

/// A failure lasts once nothing has left for this long, in at least this many tries.
const LASTING: Duration = Duration::from_secs(1);
const LEAST_TRIES: u32 = 3;

/// Nothing else might be sent for ten seconds, so an empty datagram finds out sooner. It goes to
/// the discard port, where it troubles nobody.
const PROBE_GAP: Duration = Duration::from_millis(250);
const DISCARD_PORT: u16 = 9;

/// An endpoint to which the last send failed.
struct Failing {
    channel: Channel,
    /// Only a group's endpoint is probed, or says anything of the network as a whole.
    is_a_groups: bool,
    since: Moment,
    latest: Moment,
    tries: u32,
    error: SocketError,
    is_lasting: bool,
    has_failed_a_probe: bool,
    next_probe: Option<Moment>,
}

#[derive(Default)]
pub(super) struct Health {
    failing: BTreeMap<SocketAddr, Failing>,
}

impl Health {
    /// Why the groups cannot hear us, if so.
    pub fn fault(&self) -> Option<&SocketError> {
        self.failing.values().find(|each| each.is_lasting && each.is_a_groups).map(|each| &each.error)
    }

    /// Traffic did not leave. Returns whether the failure is a lasting one.
    pub fn note_failure(&mut self, now: Moment, channel: Channel, error: SocketError, is_a_groups: bool) -> bool {
        // Speech comes many times a second, so a failure long after the last is of another burst.
        let is_stale = |each: &Failing| {
            each.channel == Channel::Speech && each.next_probe.is_none() && now.since(each.latest) > LASTING
        };
        self.failing.retain(|_, each| !is_stale(each));
        let failing = self.failing.entry(error.address).or_insert(Failing {
            channel,
            is_a_groups,
            since: now,
            latest: now,
            tries: 0,
            error,
            is_lasting: false,
            has_failed_a_probe: false,
            next_probe: None,
        });
        failing.count_try(now);
        failing.is_lasting
    }

    /// Traffic left. Returns whether call control had been lost before it.
    pub fn note_success(&mut self, endpoint: SocketAddr) -> bool {
        self.failing.remove(&endpoint).is_some_and(|failing| failing.channel == Channel::Monp)
    }

    /// Returns whether it is time to repeat the call control that was lost.
    pub fn note_probe(&mut self, now: Moment, endpoint: SocketAddr, has_left: bool) -> bool {
        let Some(failing) = self.failing.get_mut(&endpoint) else { return false };
        if !has_left {
            failing.has_failed_a_probe = true;
            failing.count_try(now);
            return false;
        }
        let is_call_control = failing.channel == Channel::Monp;
        // A firewall may forbid one port alone. Then the probe proves nothing, and the repeat is the test.
        let is_cured = failing.has_failed_a_probe || (failing.is_lasting && !is_call_control);
        if is_cured {
            self.failing.remove(&endpoint);
        }
        is_call_control
    }

    pub fn advance(&mut self, out: &mut Outbox) {
        for (&endpoint, failing) in &mut self.failing {
            if failing.next_probe.take_if(|due| *due <= out.now.moment).is_some() {
                out.push(Output::Send(Transmit {
                    to: SocketAddr::new(endpoint.ip(), DISCARD_PORT),
                    flow: None,
                    octets: Vec::new(),
                    packet_priority: u8::MAX,
                    purpose: Purpose::Probe(endpoint),
                    event: None,
                }));
            }
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.failing.values().filter_map(|failing| failing.next_probe).min()
    }
}

impl Failing {
    fn count_try(&mut self, now: Moment) {
        self.tries = self.tries.saturating_add(1);
        self.latest = now;
        self.is_lasting |= self.tries >= LEAST_TRIES && now.since(self.since) >= LASTING;
        if self.is_a_groups {
            self.next_probe.get_or_insert(now + PROBE_GAP);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::{Action, Fault};

    fn fail(health: &mut Health, milliseconds: u64) -> bool {
        let address = ([192, 0, 2, 1], 5000).into();
        let error = SocketError { action: Action::Send, address, fault: Fault::Congested, detail: String::new() };
        health.note_failure(Moment(Duration::from_millis(milliseconds)), Channel::Speech, error, false)
    }

    #[test]
    fn only_a_whole_second_of_failures_lasts() {
        let mut health = Health::default();
        assert_eq!((0..200).map(|frame| frame * 20).find(|&at| fail(&mut health, at)), Some(1000));
        assert_eq!(health.fault(), None, "one peer that cannot be reached is no outage");
    }

    #[test]
    fn failures_at_the_end_of_one_burst_and_the_start_of_the_next_do_not_add_up() {
        let mut health = Health::default();
        assert_eq!([0, 20, 5000, 5020].map(|at| fail(&mut health, at)), [false; 4]);
    }
}
