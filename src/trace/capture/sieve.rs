//! The trace view's filter, on what a capture holds.

use std::net::{IpAddr, SocketAddr};

use super::{Finding, Senders};
use crate::{inspection::Dossier, trace::Filter, vocabulary::Scope, wire::UserId};

pub(crate) struct Sieve {
    filter: Filter,
    senders: Senders,
}

impl Sieve {
    pub fn new(filter: Filter) -> Self {
        Self { filter, senders: Senders::default() }
    }

    /// It must be given every finding, since it learns the senders' names from them.
    pub fn passes(&mut self, finding: &Finding<'_>) -> bool {
        if let Finding::Message(datagram, packet, _) = finding {
            self.senders.learn(datagram.from, &packet.body);
        }
        let sender =
            |from: SocketAddr| format!("{} {}", from.ip(), self.senders.name_of(from).map_or("", UserId::short));
        self.filter.passes(|| match finding {
            Finding::Message(datagram, packet, scope) => {
                let call = scope.as_ref().map(Scope::to_string).unwrap_or_default();
                format!(
                    "{} {} {call} {}",
                    packet.body.name(),
                    sender(datagram.from),
                    packet.notes().examples().join(" ")
                )
            }
            Finding::Malformed(datagram, error) => format!("MALFORMED {} {error}", sender(datagram.from)),
            Finding::Burst(burst) => {
                let talker = burst.talker.as_ref().map_or("", UserId::short);
                format!("RTP burst {} {talker} {} {}", sender(burst.from), burst.call, burst.figures())
            }
        })
    }

    pub fn passes_oddities(&self, address: IpAddr, dossier: &Dossier) -> bool {
        self.filter.passes(|| format!("ODDITY oddities {}", dossier.title(address)))
    }
}
