//! The network checks. Doctors find each other by RTCP on a spare port of the first group, so what
//! is tested is the path that calls take.

use std::{
    collections::BTreeMap,
    future::poll_fn,
    net::SocketAddr,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use anyhow::{Context, Result};
use tokio::time::{self, Instant};

use super::{Finding, Verdict};
use crate::{
    config::{Settings, value::Offset},
    engine::default_user,
    net::{Arrival, Interface, SocketError, Sockets, interface::Kind, system},
    os::Os,
    radio,
    wire::{
        Channel, Ssrc, UserId, monp,
        rtcp::{Heard, Report, Sent},
    },
};

const SPARE_PORT: u16 = 3;
const HELLO_GAP: Duration = Duration::from_millis(200);
const MOST_PEERS: usize = 31;
const CLOCKS_DIFFER_MS: f64 = 5000.0;

struct Peer {
    name: String,
    hears_us: bool,
    /// Flight time only ever lowers it, so the greatest is the truest.
    ahead_ms: f64,
}

pub(super) fn check(settings: &Settings, span: Duration) -> Result<Vec<Finding>> {
    let present = system::interfaces().context("the network interfaces cannot be listed")?;
    let chosen = match radio::first_choice(settings, &present) {
        Ok(chosen) => chosen,
        Err(reason) => return Ok(vec![(Verdict::Fail, "interface", reason.to_string())]),
    };
    let mut findings = vec![explain_choice(settings, &chosen, &present)];
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut survey = Survey::new(settings, &chosen);
    match runtime.block_on(survey.run(chosen, span)) {
        Ok(()) => findings.extend(survey.findings()),
        Err(reason) => findings.push((Verdict::Fail, "multicast", reason.to_string())),
    }
    Ok(findings)
}

fn explain_choice(settings: &Settings, chosen: &Interface, present: &[Interface]) -> Finding {
    let others = present.iter().filter(|each| each.name != chosen.name && each.kind != Kind::Loopback);
    let others: Vec<_> = others.map(|each| format!("{} ({})", each.name, each.kind)).collect();
    let (verdict, why) = if settings.network.interface.is_some() {
        (Verdict::Ok, "as you asked".into())
    } else if chosen.kind < Kind::Local {
        (Verdict::Note, "chosen for want of a local network; connect to one".into())
    } else if others.is_empty() {
        (Verdict::Ok, "the only network that is up".into())
    } else {
        (Verdict::Ok, format!("preferred to {}; --interface overrides", others.join(", ")))
    };
    (verdict, "interface", format!("{chosen} ({}), {why}", chosen.kind))
}

/// Says hello over and over, and notes who else does.
struct Survey {
    endpoint: SocketAddr,
    ssrc: Ssrc,
    user: UserId,
    clock_offset: Offset,
    has_heard_itself: bool,
    peers: BTreeMap<Ssrc, Peer>,
}

impl Survey {
    fn new(settings: &Settings, interface: &Interface) -> Self {
        let group = &settings.groups[0];
        Self {
            endpoint: SocketAddr::new(group.address(interface.version()), group.speech_port() + SPARE_PORT),
            ssrc: Ssrc(fastrand::u32(..)),
            user: settings.general.user.clone().unwrap_or_else(default_user),
            clock_offset: settings.impair.clock_offset,
            has_heard_itself: false,
            peers: BTreeMap::new(),
        }
    }

    fn utc(&self) -> Duration {
        self.clock_offset.apply(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default())
    }

    async fn run(&mut self, interface: Interface, span: Duration) -> Result<(), SocketError> {
        let mut sockets = Sockets::open(interface, &[])?;
        let call_control = SocketAddr::new(self.endpoint.ip(), monp::PORT);
        let failures = sockets.subscribe(&[(Channel::Monp, call_control), (Channel::Reports, self.endpoint)]);
        if let Some(failure) = failures.into_iter().next() {
            return Err(failure);
        }
        let sources = sockets.endpoints().sources;
        let end = Instant::now() + span.max(HELLO_GAP);
        let mut hellos = time::interval(HELLO_GAP);
        while Instant::now() < end {
            tokio::select! {
                arrivals = poll_fn(|cx| sockets.poll_receive(cx)) => self.hear(&arrivals, &sources),
                _ = hellos.tick() => drop(sockets.send(self.endpoint, &self.hello().encode(), u8::MAX)?),
            }
        }
        Ok(())
    }

    /// It lists those whom we have heard, so that they know.
    fn hello(&self) -> Report {
        let heard = |&ssrc| Heard {
            ssrc,
            fraction_lost: 0,
            total_lost: 0,
            highest_sequence: 0,
            jitter: 0,
            last_report: 0,
            report_delay: 0,
        };
        Report {
            ssrc: self.ssrc,
            user: Some(self.user.clone()),
            sent: Some(Sent { utc: self.utc(), rtp_timestamp: 0, packets: 0, octets: 0 }),
            heard: self.peers.keys().map(heard).collect(),
        }
    }

    fn hear(&mut self, arrivals: &[Arrival], own_sources: &[SocketAddr]) {
        for arrival in arrivals.iter().filter(|arrival| arrival.to == self.endpoint) {
            self.has_heard_itself |= own_sources.contains(&arrival.from);
            let Ok(Report { ssrc, user: Some(user), sent: Some(sent), heard }) = Report::decode(&arrival.bytes) else {
                continue;
            };
            if ssrc != self.ssrc && (self.peers.len() < MOST_PEERS || self.peers.contains_key(&ssrc)) {
                let ahead_ms = (sent.utc.as_secs_f64() - self.utc().as_secs_f64()) * 1000.0;
                let name = format!("{} at {}", user.short(), arrival.from.ip());
                let peer = self.peers.entry(ssrc).or_insert(Peer { name, hears_us: false, ahead_ms });
                peer.hears_us |= heard.iter().any(|heard| heard.ssrc == self.ssrc);
                peer.ahead_ms = peer.ahead_ms.max(ahead_ms);
            }
        }
    }

    fn findings(&self) -> Vec<Finding> {
        let address = self.endpoint.ip();
        let mut findings = vec![if self.has_heard_itself {
            let text = format!("port {} is free to share, and what we send to {address} comes back", monp::PORT);
            (Verdict::Ok, "multicast", text)
        } else {
            let text = format!("what we send to {address} does not come back; {}", Os::THIS.firewall_cure());
            (Verdict::Fail, "multicast", text)
        }];
        if self.peers.is_empty() {
            let text = format!(
                "none heard; run doctor on another laptop at the same time. If it is, turn off the network's client \
                 isolation, and {}",
                Os::THIS.firewall_cure()
            );
            findings.push((Verdict::Note, "peers", text));
        }
        findings.extend(self.peers.values().map(judge_peer));
        findings
    }
}

fn judge_peer(Peer { name, hears_us, ahead_ms }: &Peer) -> Finding {
    let clock =
        format!("its clock is {:.0} ms {} ours", ahead_ms.abs(), if *ahead_ms < 0.0 { "behind" } else { "ahead of" });
    let (verdict, text) = if !hears_us {
        let cure = "check its firewall, and ours for outgoing UDP";
        (Verdict::Fail, format!("we hear {name}, but it does not hear us; {cure}; {clock}"))
    } else if ahead_ms.abs() > CLOCKS_DIFFER_MS {
        (Verdict::Note, format!("{name} and we hear each other, but {clock}; set both from one source"))
    } else {
        (Verdict::Ok, format!("{name} and we hear each other; {clock}"))
    };
    (verdict, "peer", text)
}
