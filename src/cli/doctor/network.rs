//! The network checks. Doctors find each other by RTCP on a spare port of the first group, so what
//! is tested is the path that calls take.

use std::{
    collections::{BTreeMap, BTreeSet},
    future::poll_fn,
    net::SocketAddr,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use anyhow::Result;
use tokio::time::{self, Instant};

use super::{Finding, Verdict};
use crate::{
    config::Settings,
    engine::default_user,
    net::{
        Interface, Sockets,
        interface::{self, Kind},
        {self},
    },
    wire::{
        Channel, Ssrc, monp,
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
    let present = interface::list();
    let chosen = match interface::choose(&present, settings.network.interface.as_deref()) {
        Ok(chosen) => chosen,
        Err(reason) => return Ok(vec![(Verdict::Fail, "interface", reason)]),
    };
    let mut findings = vec![explain_choice(settings, &chosen, &present)];
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    findings.extend(
        runtime
            .block_on(exchange(settings, chosen, span))
            .unwrap_or_else(|reason| vec![(Verdict::Fail, "multicast", reason)]),
    );
    Ok(findings)
}

fn explain_choice(settings: &Settings, chosen: &Interface, present: &[Interface]) -> Finding {
    let others = present.iter().filter(|each| each.name != chosen.name && each.kind != Kind::Loopback);
    let others: Vec<_> = others.map(|each| format!("{} ({})", each.name, each.kind)).collect();
    let (verdict, why) = match () {
        () if settings.network.interface.is_some() => (Verdict::Ok, "as you asked".into()),
        () if chosen.kind < Kind::Local => (Verdict::Note, "chosen for want of a local network; connect to one".into()),
        () if others.is_empty() => (Verdict::Ok, "the only network that is up".into()),
        () => (Verdict::Ok, format!("preferred to {}; --interface overrides", others.join(", "))),
    };
    (verdict, "interface", format!("{chosen} ({}), {why}", chosen.kind))
}

async fn exchange(settings: &Settings, mut interface: Interface, span: Duration) -> Result<Vec<Finding>, String> {
    let group = &settings.groups[0];
    let address = group.address(interface.addresses[0].is_ipv6());
    interface.addresses = vec![
        interface
            .address(address.is_ipv6())
            .ok_or_else(|| format!("{} has no address from which to reach {address}", interface.name))?,
    ];
    let endpoint = SocketAddr::new(address, group.speech_port() + SPARE_PORT);
    let mut sockets = Sockets::open(interface)?;
    let wanted = BTreeSet::from([(Channel::Monp, (address, monp::PORT).into()), (Channel::Reports, endpoint)]);
    sockets.subscribe(&wanted).into_iter().try_for_each(|(_, reason)| Err(reason))?;

    let (ssrc, user) = (Ssrc(fastrand::u32(..)), settings.general.user.clone().unwrap_or_else(default_user));
    let utc = || settings.impair.clock_offset.apply(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default());
    let (mut peers, mut looped) = (BTreeMap::<Ssrc, Peer>::new(), false);
    let (end, mut hellos) = (Instant::now() + span.max(HELLO_GAP), time::interval(HELLO_GAP));
    while Instant::now() < end {
        let arrivals = tokio::select! {
            arrivals = poll_fn(|cx| sockets.poll_receive(cx)) => arrivals,
            _ = hellos.tick() => {
                let heard = peers.keys().map(|&ssrc| Heard { ssrc, fraction_lost: 0, total_lost: 0, highest_sequence: 0, jitter: 0, last_report: 0, report_delay: 0 });
                let hello = Report { ssrc, user: Some(user.clone()), sent: Some(Sent { utc: utc(), rtp_timestamp: 0, packets: 0, octets: 0 }), heard: heard.collect() };
                sockets.send(endpoint, &hello.encode(), u8::MAX).map_err(|error| net::explain("send to", endpoint, &error))?;
                continue;
            }
        };
        for arrival in arrivals.into_iter().filter(|arrival| arrival.to == endpoint) {
            looped |= sockets.is_our_echo(&arrival);
            let Ok(Report { ssrc: theirs, user: Some(name), sent: Some(sent), heard }) = Report::decode(&arrival.bytes)
            else {
                continue;
            };
            if theirs != ssrc && (peers.len() < MOST_PEERS || peers.contains_key(&theirs)) {
                let name = format!("{} at {}", name.short(), arrival.from.ip());
                let peer = peers.entry(theirs).or_insert(Peer { name, hears_us: false, ahead_ms: f64::MIN });
                peer.hears_us |= heard.iter().any(|heard| heard.ssrc == ssrc);
                peer.ahead_ms = peer.ahead_ms.max((sent.utc.as_secs_f64() - utc().as_secs_f64()) * 1000.0);
            }
        }
    }
    let own = match looped {
        true => (
            Verdict::Ok,
            "multicast",
            format!("port {} is free to share, and what we send to {address} comes back", monp::PORT),
        ),
        false => (
            Verdict::Fail,
            "multicast",
            format!("what we send to {address} does not come back; allow incoming UDP to it in the firewall"),
        ),
    };
    let alone = "none heard; run doctor on another laptop at the same time. If it is, the network is blocking multicast: turn off client isolation";
    let alone = peers.is_empty().then(|| (Verdict::Note, "peers", alone.into()));
    Ok([own].into_iter().chain(alone).chain(peers.values().map(judge_peer)).collect())
}

fn judge_peer(Peer { name, hears_us, ahead_ms }: &Peer) -> Finding {
    let clock =
        format!("its clock is {:.0} ms {} ours", ahead_ms.abs(), if *ahead_ms < 0.0 { "behind" } else { "ahead of" });
    let (verdict, text) = match hears_us {
        false => (
            Verdict::Fail,
            format!("we hear {name}, but it does not hear us; check its firewall, and ours for outgoing UDP; {clock}"),
        ),
        true if ahead_ms.abs() > CLOCKS_DIFFER_MS => {
            (Verdict::Note, format!("{name} and we hear each other, but {clock}; set both from one source"))
        }
        true => (Verdict::Ok, format!("{name} and we hear each other; {clock}")),
    };
    (verdict, "peer", text)
}
