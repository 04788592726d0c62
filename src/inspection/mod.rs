//! What each other radio does wrong, gathered from its traffic. The live client and `decode` share it.
//! It touches nothing.
//!
//! Loss, copies and delay are the network's doing, so no rule here may be broken by them alone.

mod authors;
mod floor;
mod speech;
#[cfg(test)]
mod tests;
mod timers;

use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use authors::Authors;
use floor::Manners;
use speech::Streams;
use timers::Timers;

use crate::{
    media::Payload,
    wire::{
        Body, Channel, DecodeError, Oddity, Packet, Rule, Signal, UserId,
        monp::{self, Subject},
    },
};

/// Addresses cost a forger nothing. Those against whom there is nothing are forgotten first.
const MOST_SENDERS: usize = 256;
const MOST_NAMES: usize = 4;
const LONGEST_NAME: usize = 255;
const MOST_OCTETS: usize = 1500;

/// One datagram's circumstances.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sighting<'a> {
    /// On any clock that does not step.
    pub now: Duration,
    pub utc: Duration,
    pub channel: Channel,
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub octets: &'a [u8],
}

/// One rule that one sender has broken.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Finding {
    pub rule: Rule,
    pub count: u64,
    /// The rest is of the first time. The example may hold untrusted text.
    pub example: String,
    pub utc: Duration,
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub octets: Vec<u8>,
}

/// All that there is against one address.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Dossier {
    /// The users who have sent from it.
    pub users: Vec<UserId>,
    /// In the order found.
    pub findings: Vec<Finding>,
}

impl Dossier {
    /// Such as `192.0.2.7 (bob)`.
    pub fn title(&self, address: IpAddr) -> String {
        let names: Vec<_> = self.users.iter().map(UserId::short).collect();
        if names.is_empty() { address.to_string() } else { format!("{address} ({})", names.join(", ")) }
    }

    fn name(&mut self, user: &UserId) {
        if self.users.len() < MOST_NAMES && user.as_str().len() <= LONGEST_NAME && !self.users.contains(user) {
            self.users.push(user.clone());
        }
    }

    fn record(&mut self, Oddity { rule, example }: Oddity, sighting: &Sighting<'_>) {
        let &Sighting { utc, from, to, octets, .. } = sighting;
        match self.findings.iter_mut().find(|finding| finding.rule == rule) {
            Some(finding) => finding.count += 1,
            None => {
                let octets = octets[..octets.len().min(MOST_OCTETS)].into();
                self.findings.push(Finding { rule, count: 1, example, utc, from, to, octets });
            }
        }
    }
}

#[derive(Default)]
struct Sender {
    dossier: Dossier,
    timers: Timers,
    manners: Manners,
    streams: Streams,
}

#[derive(Default)]
pub(crate) struct Inspector {
    senders: BTreeMap<IpAddr, Sender>,
    authors: Authors,
}

impl Inspector {
    /// For a live client, whose own calls others repeat although it never hears itself.
    pub fn for_user(me: UserId) -> Self {
        Self { senders: BTreeMap::new(), authors: Authors::except(me) }
    }

    /// Only of senders that have broken a rule.
    pub fn dossiers(&self) -> impl Iterator<Item = (IpAddr, &Dossier)> {
        let all = self.senders.iter().map(|(address, sender)| (*address, &sender.dossier));
        all.filter(|(_, dossier)| !dossier.findings.is_empty())
    }

    /// `payload` is what an RTP packet holds, if its call is known. Returns the sender's dossier, and
    /// those of its findings that are new.
    pub fn inspect(
        &mut self,
        sighting: &Sighting<'_>,
        packet: Result<&Packet, &DecodeError>,
        payload: Option<&Payload>,
    ) -> Option<(&Dossier, &[Finding])> {
        let address = sighting.from.ip();
        if self.senders.len() >= MOST_SENDERS && !self.senders.contains_key(&address) {
            let (&blameless, _) = self.senders.iter().find(|(_, sender)| sender.dossier.findings.is_empty())?;
            self.senders.remove(&blameless);
        }
        let sender = self.senders.entry(address).or_default();
        let mut oddities = Vec::new();
        match packet {
            Ok(packet) => sender.inspect(sighting, packet, payload, &mut self.authors, &mut oddities),
            Err(error) => oddities.extend(unreadable(sighting.channel, error)),
        }
        let known = sender.dossier.findings.len();
        oddities.dedup_by_key(|oddity| oddity.rule);
        for oddity in oddities {
            sender.dossier.record(oddity, sighting);
        }
        Some((&sender.dossier, &sender.dossier.findings[known..]))
    }
}

fn unreadable(channel: Channel, error: &DecodeError) -> Option<Oddity> {
    let rule = match (channel, error) {
        // MCData and MCVideo share the port.
        (Channel::Monp, DecodeError::Foreign(_)) => return None,
        (Channel::Monp, _) => Rule::MonpMalformed,
        (Channel::Floor, DecodeError::Foreign(_)) => Rule::FloorSubtype,
        (Channel::Floor, _) => Rule::FloorMalformed,
        (Channel::Sip | Channel::Control, _) => return None,
        (Channel::Speech | Channel::Reports, _) => Rule::RtpMalformed,
    };
    Some(rule.broken_by(error))
}

impl Sender {
    fn inspect(
        &mut self,
        sighting: &Sighting<'_>,
        packet: &Packet,
        payload: Option<&Payload>,
        authors: &mut Authors,
        oddities: &mut Vec<Oddity>,
    ) {
        match &packet.body {
            Body::Signal(signal) => {
                if let Some(user) = signal.sender() {
                    self.dossier.name(user);
                }
                oddities.extend(self.timers.follow(sighting.now, signal, &packet.octets));
                match &**signal {
                    Signal::Monp(message) => {
                        oddities.extend(misaddressed(sighting, message));
                        authors.inspect(sighting, message, packet.notes(), oddities);
                    }
                    Signal::Floor(message) => {
                        oddities.extend(packet.notes());
                        self.manners.follow_message(sighting.now, message);
                    }
                    Signal::Sip(_) | Signal::ServerFloor(_) | Signal::Mcpc(_) => {}
                }
            }
            Body::Speech(rtp) => {
                let Some(payload) = payload else { return };
                self.streams.follow(sighting, rtp, payload, oddities);
                if payload.is_speech() {
                    self.manners.follow_speech(sighting.now, rtp.ssrc, oddities);
                }
            }
            Body::Report(report) => {
                if let Some(user) = &report.user {
                    self.dossier.name(user);
                }
                // An odd port may be both.
                if sighting.channel == Channel::Speech && sighting.to.port().is_multiple_of(2) {
                    oddities
                        .push(Rule::RtpWrongPort.broken_by(format_args!("a report to port {}", sighting.to.port())));
                }
            }
        }
    }
}

fn misaddressed(sighting: &Sighting<'_>, message: &monp::Message) -> Option<Oddity> {
    let is_for_a_group = matches!(message.subject(), Subject::Group(_));
    let example = || Rule::MonpAddress.broken_by(format_args!("{} to {}", message.name(), sighting.to.ip()));
    (is_for_a_group != sighting.to.ip().is_multicast()).then(example)
}
