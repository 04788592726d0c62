//! The transaction layer (RFC 3261 clause 17): `sipx-sip`'s four machines, with their timers, their
//! flows and a bound on their number.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use sipx_sip::{Output, Reliability, Timer, TransactionKey, TransactionLayer, TuEvent, transaction::Dispatch};

use super::Failure;
use crate::{
    net::Flow,
    protocol::{Moment, Schedule},
    wire::{
        Transport,
        sip::{Message, Method, Status},
    },
};

/// Of requests that others have sent. At the limit, the oldest that has had its answer is forgotten.
pub(super) const MOST_SERVED: usize = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TransactionId(u64);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Side {
    Client,
    Server,
}

struct Entry {
    key: TransactionKey,
    side: Side,
    flow: Flow,
}

pub(super) enum Happening {
    Request(TransactionId, Flow, Message),
    /// Of a 2xx.
    Ack(Message),
    Response(TransactionId, Message),
    Failed(TransactionId, Failure),
    /// Nothing more will come of a request of ours.
    Over(TransactionId),
    /// A request for which there is no room.
    Overflow(Flow, Message),
}

pub(super) struct Transactions {
    layer: TransactionLayer,
    entries: BTreeMap<TransactionId, Entry>,
    ids: HashMap<(Side, TransactionKey), TransactionId>,
    answered: BTreeSet<TransactionId>,
    /// With each timer's place in [`Timer::ALL`].
    timers: Schedule<(TransactionId, usize)>,
    count: u64,
    pub sends: Vec<(Flow, Message)>,
    pub happenings: VecDeque<Happening>,
}

fn reliability(flow: Flow) -> Reliability {
    if flow.transport == Transport::Tcp { Reliability::Reliable } else { Reliability::Unreliable }
}

fn place_of(timer: Timer) -> usize {
    Timer::ALL.iter().position(|each| *each == timer).unwrap_or_default()
}

impl Transactions {
    pub fn new() -> Self {
        Self {
            layer: TransactionLayer::new(sipx_sip::Timers::default()),
            entries: BTreeMap::new(),
            ids: HashMap::new(),
            answered: BTreeSet::new(),
            timers: Schedule::default(),
            count: 0,
            sends: Vec::new(),
            happenings: VecDeque::new(),
        }
    }

    fn add(&mut self, entry: Entry) -> TransactionId {
        self.count += 1;
        let id = TransactionId(self.count);
        self.ids.insert((entry.side, entry.key.clone()), id);
        self.entries.insert(id, entry);
        id
    }

    fn remove(&mut self, id: TransactionId) {
        let Some(Entry { key, side, .. }) = self.entries.remove(&id) else { return };
        self.ids.remove(&(side, key));
        self.answered.remove(&id);
        for place in 0..Timer::ALL.len() {
            self.timers.stop(&(id, place));
        }
        if side == Side::Client {
            self.happenings.push_back(Happening::Over(id));
        }
    }

    /// `None` if it is no request, or has no Via.
    pub fn begin(&mut self, now: Moment, flow: Flow, request: &Message) -> Option<TransactionId> {
        let (key, outputs) = self.layer.send_request(request.parsed().as_request()?.clone(), reliability(flow))?;
        let id = self.add(Entry { key, side: Side::Client, flow });
        self.follow(now, id, outputs);
        Some(id)
    }

    pub fn respond(&mut self, now: Moment, id: TransactionId, response: &Message) {
        let (Some(entry), Some(parsed)) = (self.entries.get(&id), response.parsed().as_response()) else { return };
        let outputs = self.layer.send_response(&entry.key, parsed.clone());
        if response.status().is_some_and(Status::is_final) {
            self.answered.insert(id);
        }
        self.follow(now, id, outputs);
    }

    /// The transaction that a message belongs to, whichever flow it came by.
    fn id_of(&self, message: &Message) -> Option<TransactionId> {
        let key = match message.parsed() {
            sipx_sip::Message::Request(request) => (Side::Server, TransactionKey::from_request(request)?),
            sipx_sip::Message::Response(response) => (Side::Client, TransactionKey::from_response(response)?),
        };
        self.ids.get(&key).copied()
    }

    /// Whether it is a copy of a request that is being served.
    pub fn is_repeat(&self, request: &Message) -> bool {
        self.id_of(request).is_some()
    }

    /// The INVITE that a CANCEL is for, if it came the same way.
    pub fn cancelled_by(&self, flow: Flow, cancel: &Message) -> Option<TransactionId> {
        let key = TransactionKey::for_cancelled_invite(cancel.parsed().as_request()?)?;
        self.ids.get(&(Side::Server, key)).copied().filter(|id| self.entries[id].flow == flow)
    }

    pub fn receive(&mut self, now: Moment, flow: Flow, message: &Message) {
        let known = self.id_of(message);
        // Otherwise a third party who had seen a branch could answer in the peer's place.
        if known.is_some_and(|id| self.entries[&id].flow != flow) {
            return;
        }
        let is_new_request = known.is_none() && message.status().is_none() && message.method() != Method::Ack;
        if is_new_request && !self.make_room() {
            return self.happenings.push_back(Happening::Overflow(flow, message.clone()));
        }
        match (self.layer.receive(message.parsed().clone(), reliability(flow)), known) {
            (Dispatch::Created { key, outputs }, _) => {
                let id = self.add(Entry { key, side: Side::Server, flow });
                self.follow(now, id, outputs);
            }
            (Dispatch::Matched { outputs, .. }, Some(id)) => self.follow(now, id, outputs),
            _ if message.status().is_none() && message.method() == Method::Ack => {
                self.happenings.push_back(Happening::Ack(message.clone()));
            }
            _ => {}
        }
    }

    fn make_room(&mut self) -> bool {
        if self.served() < MOST_SERVED {
            return true;
        }
        let Some(&oldest) = self.answered.first() else { return false };
        self.layer.abandon(&self.entries[&oldest].key);
        self.remove(oldest);
        true
    }

    pub fn served(&self) -> usize {
        self.layer.len().1
    }

    /// Stops a request of ours, with no word of failure.
    pub fn abort(&mut self, id: TransactionId) {
        if let Some(entry) = self.entries.get(&id) {
            self.layer.on_transport_error(&entry.key);
            self.remove(id);
        }
    }

    pub fn fail_flow(&mut self, flow: Flow) {
        let is_on_it = |entry: &Entry| entry.flow == flow && entry.side == Side::Client;
        let ours: Vec<_> = self.entries.iter().filter(|(_, entry)| is_on_it(entry)).map(|(&id, _)| id).collect();
        for id in ours {
            self.happenings.push_back(Happening::Failed(id, Failure::Unreachable));
            self.abort(id);
        }
    }

    pub fn advance(&mut self, now: Moment) {
        while let Some((id, place)) = self.timers.take_expired(now) {
            let Some(entry) = self.entries.get(&id) else { continue };
            let outputs = self.layer.on_timer(&entry.key, Timer::ALL[place]);
            self.follow(now, id, outputs);
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.timers.deadline()
    }

    fn follow(&mut self, now: Moment, id: TransactionId, outputs: Vec<Output>) {
        let Some(flow) = self.entries.get(&id).map(|entry| entry.flow) else { return };
        for output in outputs {
            match output {
                Output::Send(message) => self.sends.push((flow, Message::from_parsed(*message))),
                Output::SetTimer { timer, after } => self.timers.start((id, place_of(timer)), now + after),
                Output::ClearTimer(timer) => self.timers.stop(&(id, place_of(timer))),
                Output::ToTu(event) => self.happenings.push_back(happening(id, flow, *event)),
                Output::Terminated(_) => self.remove(id),
                _ => {}
            }
        }
    }
}

fn happening(id: TransactionId, flow: Flow, event: TuEvent) -> Happening {
    use sipx_sip::Message::{Request, Response};
    match event {
        TuEvent::Request(request) => Happening::Request(id, flow, Message::from_parsed(Request(*request))),
        TuEvent::Ack(ack) => Happening::Ack(Message::from_parsed(Request(*ack))),
        TuEvent::Response(response) => Happening::Response(id, Message::from_parsed(Response(*response))),
        TuEvent::Timeout => Happening::Failed(id, Failure::NoAnswer),
        _ => Happening::Failed(id, Failure::Unreachable),
    }
}
