//! Group keys at work: what we send in a keyed group is sealed, and what comes is opened or refused.

use std::{collections::BTreeMap, net::IpAddr, sync::Arc, time::Duration};

use super::io::{Outbox, Output};
use crate::{
    config::Keys,
    net::Arrival,
    protection::{Gate, KeyFault, Verdict},
    protocol::{Calls, Moment},
    vocabulary::EventKind,
    wire::{
        Body, Channel, GroupId, UserId,
        srtp::{self, GroupKey, Sealer, Start},
    },
};

/// A fault is shown for this long after its last packet, and told of again if it returns later.
const FAULT_LASTS: Duration = Duration::from_secs(30);

/// Forged addresses cost nothing.
const MOST_FAULTS: usize = 16;

/// Somebody whose packets in a group are not being taken in.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Mismatch {
    pub fault: KeyFault,
    pub group: GroupId,
    pub address: IpAddr,
}

pub(super) enum Admission {
    /// What may be taken in, in order: none, this one, or one that was held back and then this one.
    Only([Option<Arc<Arrival>>; 2]),
    /// It is genuine, and has been taken in before.
    Copy,
}

pub(super) struct Guard {
    keys: Keys,
    me: UserId,
    start: Start,
    /// One for each key, however many groups share it.
    sealers: Vec<(GroupKey, Sealer)>,
    gate: Gate<Arc<Arrival>>,
    /// With when each was last seen.
    mismatches: BTreeMap<Mismatch, Moment>,
}

impl Guard {
    pub fn new(keys: Keys, me: UserId, start: Start) -> Self {
        Self { gate: Gate::new(keys.clone()), keys, me, start, sealers: Vec::new(), mismatches: BTreeMap::new() }
    }

    pub fn mismatches(&self, now: Moment) -> Vec<Mismatch> {
        let recent = self.mismatches.iter().filter(|(_, seen)| now.since(**seen) < FAULT_LASTS);
        recent.map(|(mismatch, _)| mismatch.clone()).collect()
    }

    /// The octets to send in this group's call. `None` if they cannot be protected, and so must not leave.
    pub fn seal(&mut self, group: Option<&GroupId>, channel: Channel, octets: Vec<u8>) -> Option<Vec<u8>> {
        let Some(key) = group.and_then(|group| self.keys.of(group)).filter(|_| channel != Channel::Monp) else {
            return Some(octets);
        };
        let (_, sealer) = match self.sealers.iter().position(|(known, _)| known == key) {
            Some(index) => &mut self.sealers[index],
            None => self.sealers.push_mut((key.clone(), Sealer::new(key, &self.me, self.start))),
        };
        sealer.seal(&octets)
    }

    pub fn admit(&mut self, arrival: &Arc<Arrival>, calls: &dyn Calls, out: &mut Outbox) -> Admission {
        let alone = |arrival| Admission::Only([None, Some(arrival)]);
        if arrival.channel == Channel::Monp {
            let messages = arrival.packets().iter().flatten().map(|packet| &packet.body).filter_map(Body::call_control);
            for message in messages {
                self.gate.note_call_control(message);
            }
            return alone(arrival.clone());
        }
        let Some(group) = calls.group_at(arrival.channel, arrival.to) else { return alone(arrival.clone()) };
        let refusal = match self.gate.judge(group, &arrival.bytes, arrival) {
            Verdict::Clear { held } => {
                // One source could send to two groups, of which the other has a key.
                return Admission::Only([held.filter(|held| held.to == arrival.to), Some(arrival.clone())]);
            }
            // Our own echoes never get here, so nothing has marked our packets as seen.
            Verdict::Opened(_) if srtp::ssrc_of(&arrival.bytes) == Some(calls.ssrc()) => Admission::Only([None, None]),
            Verdict::Opened(packet) => return alone(Arc::new(arrival.opened(&packet))),
            Verdict::Held => return Admission::Only([None, None]),
            Verdict::Repeated => Admission::Copy,
            Verdict::Refused(fault) => {
                self.note(Mismatch { fault, group: group.clone(), address: arrival.from.ip() }, out);
                Admission::Only([None, None])
            }
        };
        // A capture shows it, and can be decoded later with the right key.
        out.push(Output::TookIn(arrival.clone()));
        refusal
    }

    fn note(&mut self, mismatch: Mismatch, out: &mut Outbox) {
        let now = out.now.moment;
        self.mismatches.retain(|_, seen| now.since(*seen) < FAULT_LASTS);
        if let Some(seen) = self.mismatches.get_mut(&mismatch) {
            *seen = now;
        } else if self.mismatches.len() < MOST_FAULTS {
            let Mismatch { fault, group, address } = &mismatch;
            out.emit(EventKind::warning(format_args!("{}: {}: {address} {fault}", group.short(), fault.headline())));
            self.mismatches.insert(mismatch, now);
        }
    }
}
