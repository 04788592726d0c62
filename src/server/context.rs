//! What every part of the server shares: the time, its file, the SIP agent, and the way out.

use std::{fmt::Display, net::IpAddr, sync::Arc, time::Duration};

use fastrand::Rng;

use super::{Output, Setup};
use crate::{
    config::lab::Lab,
    net::{Arrival, Flow},
    protocol::{Moment, sip::Agent},
    vocabulary::{EventKind, Scope},
    wire::{
        DecodeError, GroupId, Signal, Ssrc,
        monp::IeiBase,
        sdp::Description,
        sip::{Draft, Part, Refresher, Status, Warning},
    },
};

const SESSION_EXPIRES: Duration = Duration::from_secs(1800);

/// A final answer other than 2xx.
#[derive(Debug)]
pub(super) struct Refusal {
    pub status: Status,
    pub draft: Draft,
}

impl Refusal {
    pub fn bare(status: Status) -> Self {
        Self { status, draft: Draft::default() }
    }

    pub fn because(status: Status, text: impl Display) -> Self {
        Self { status, draft: Draft::default().warning(&Warning::plain(text)) }
    }

    pub fn numbered(status: Status, number: u16, text: &str) -> Self {
        Self { status, draft: Draft::default().warning(&Warning::numbered(number, text)) }
    }

    pub fn unknown_user() -> Self {
        Self::numbered(Status::NOT_FOUND, Warning::USER_UNKNOWN, "user unknown to the participating function")
    }

    pub fn header(self, name: &'static str, value: impl Display) -> Self {
        Self { draft: self.draft.header(name, value), ..self }
    }

    pub fn part(self, part: Part) -> Self {
        Self { draft: self.draft.part(part), ..self }
    }
}

pub(super) struct Context {
    pub now: Moment,
    pub lab: Arc<Lab>,
    pub agent: Agent,
    pub random: Rng,
    /// What our floor messages bear, unless a client names another.
    pub ssrc: Ssrc,
    pub outputs: Vec<Output>,
    media: Description,
    traces: bool,
}

impl Context {
    pub fn new(setup: Setup, mut random: Rng) -> Self {
        Self {
            now: Moment::default(),
            lab: setup.lab,
            agent: Agent::new(random.fork(), None, SESSION_EXPIRES, Refresher::Uac),
            ssrc: Ssrc(random.u32(..)),
            random,
            outputs: Vec::new(),
            media: setup.media,
            traces: setup.traces,
        }
    }

    /// Our media ports, on the address that a client reaches us by.
    pub fn media_at(&self, address: IpAddr) -> Description {
        self.media.moved_to(address)
    }

    /// For a call or a session. A client must not take it for one from before we restarted.
    pub fn fresh_name(&mut self, stem: &str) -> String {
        format!("{stem}-{:08x}", self.random.u32(..))
    }

    pub fn emit(&mut self, event: EventKind) {
        self.outputs.push(Output::Event(event));
    }

    pub fn note_received(&mut self, flow: Flow, signal: &Arc<Signal>, octets: &[u8], group: Option<GroupId>) {
        if self.traces
            && let Some((signal, octets)) = signal.for_trace(octets)
        {
            self.emit(EventKind::Received {
                signal,
                scope: group.map(Scope::Group),
                address: flow.remote,
                octets,
                notes: Vec::new(),
            });
        }
    }

    pub fn note_malformed(&mut self, arrival: &Arrival, error: &DecodeError) {
        self.emit(EventKind::Malformed {
            address: arrival.from,
            reason: error.to_string(),
            octets: arrival.octets_for_trace(),
        });
    }

    /// After any SIP that is waiting, which may be what explains it.
    pub fn send(&mut self, flow: Flow, signal: Signal, group: Option<&GroupId>) {
        self.send_sip();
        self.transmit(flow, signal, group);
    }

    pub fn send_sip(&mut self) {
        for (flow, message) in self.agent.take_sends() {
            self.transmit(flow, Signal::Sip(message), None);
        }
    }

    fn transmit(&mut self, flow: Flow, signal: Signal, group: Option<&GroupId>) {
        let octets: Arc<[u8]> = signal.encode(IeiBase::Hex).into();
        self.outputs.push(Output::Send { flow, channel: signal.channel(), octets: octets.clone() });
        if self.traces
            && let Some((signal, octets)) = Arc::new(signal).for_trace(&octets)
        {
            self.emit(EventKind::Sent {
                signal,
                scope: group.cloned().map(Scope::Group),
                address: flow.remote,
                octets,
            });
        }
    }
}
