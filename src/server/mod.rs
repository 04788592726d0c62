//! The lab server: registrar, participating and controlling function, floor control server and
//! continuity anchor in one. It touches nothing. `engine` drives it live, and `sim` on a virtual clock.
//!
//! Requests change what is so. After each input, every group that may have changed is settled: whoever
//! does not yet know how it stands is told, and told again if that fails.

mod context;
mod faults;
mod floor;
mod gate;
mod group;
mod legs;
mod procedures;
mod registrar;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, BTreeSet},
    net::SocketAddr,
    sync::Arc,
};

use context::Context;
use faults::Faults;
pub(crate) use faults::Line;
use gate::Gate;
use group::Group;
pub(crate) use group::GroupView;
use legs::{LegId, Legs};
use procedures::Purpose;
use registrar::Registrar;

use crate::{
    config::lab::Lab,
    net::{Arrival, Flow},
    protocol::{Moment, Schedule, earliest, sip::RequestId},
    vocabulary::EventKind,
    wire::{Body, Channel, GroupId, Signal, UserId, sdp::Description},
};

pub(crate) struct Setup {
    pub lab: Arc<Lab>,
    /// A proxy whose word on who sent a request is taken.
    pub trusted: Option<SocketAddr>,
    /// The speech, report and floor ports that all calls share, on every address.
    pub media: Description,
    /// Nonces are made from it, so on a live server nobody must be able to guess it.
    pub secret: [u8; 32],
    /// An event for each message sent and received.
    pub traces: bool,
}

pub(crate) enum Input<'a> {
    /// Only time has passed.
    Time,
    Arrival(&'a Arrival),
    /// A TCP connection has ended.
    Closed(Flow),
    Line(Line),
}

#[derive(Debug)]
pub(crate) enum Output {
    Send {
        flow: Flow,
        channel: Channel,
        octets: Arc<[u8]>,
    },
    Event(EventKind),
    /// A user has proved who they are on this connection, so no flood of others may push it out.
    Keep(Flow),
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Binding(UserId),
    Leg(LegId),
    Group(GroupId),
    Floor(GroupId),
}

pub(crate) struct Server {
    cx: Context,
    gate: Gate,
    registrar: Registrar,
    legs: Legs,
    groups: BTreeMap<GroupId, Group>,
    faults: Faults,
    /// What each request of ours is for.
    purposes: BTreeMap<RequestId, Purpose>,
    timers: Schedule<Timer>,
    unsettled: BTreeSet<GroupId>,
}

impl Server {
    pub fn new(setup: Setup, random: fastrand::Rng) -> Self {
        Self {
            gate: Gate::new(setup.lab.clone(), setup.trusted, setup.secret),
            cx: Context::new(setup, random),
            registrar: Registrar::default(),
            legs: Legs::default(),
            groups: BTreeMap::new(),
            faults: Faults::default(),
            purposes: BTreeMap::new(),
            timers: Schedule::default(),
            unsettled: BTreeSet::new(),
        }
    }

    /// Runs the timers that are due, and then the input.
    pub fn handle(&mut self, now: Moment, input: Input<'_>) {
        self.advance(now);
        match input {
            Input::Time => {}
            Input::Arrival(arrival) => self.receive(arrival),
            Input::Closed(flow) => self.on_closed(flow),
            Input::Line(line) => self.obey(line),
        }
        self.settle();
    }

    /// Moves the outputs so far onto the end of `into`.
    pub fn drain(&mut self, into: &mut Vec<Output>) {
        into.append(&mut self.cx.outputs);
    }

    pub fn deadline(&self) -> Option<Moment> {
        earliest([self.timers.deadline(), self.cx.agent.deadline(), self.faults.deadline()])
    }

    /// Ends every call, so that no client is left to find out by silence.
    pub fn shut_down(&mut self) {
        for leg in self.legs.all() {
            self.end_leg(leg, "the server is stopping");
        }
        self.cx.send_sip();
    }

    pub fn view_of(&self, group: &GroupId) -> GroupView {
        self.groups.get(group).map(Group::view).unwrap_or_default()
    }

    fn advance(&mut self, now: Moment) {
        self.cx.now = now.max(self.cx.now);
        self.cx.agent.advance(self.cx.now);
        while let Some(timer) = self.timers.take_expired(self.cx.now) {
            match timer {
                Timer::Binding(user) => self.review_binding(&user),
                Timer::Leg(leg) => self.review_leg(leg),
                Timer::Group(group) => drop(self.unsettled.insert(group)),
                Timer::Floor(group) => self.with_floor(&group, |floor, now| floor.advance(now)),
            }
        }
        self.decide_those_due();
        self.settle();
    }

    fn settle(&mut self) {
        loop {
            if let Some(news) = self.cx.agent.poll() {
                self.follow_sip(news);
            } else if let Some(group) = self.unsettled.pop_first() {
                self.settle_group(&group);
            } else {
                return self.cx.send_sip();
            }
        }
    }

    fn receive(&mut self, arrival: &Arrival) {
        let Some(flow) = arrival.flow else { return };
        for packet in arrival.packets() {
            let packet = match packet {
                Ok(packet) => packet,
                Err(error) => return self.cx.note_malformed(arrival, error),
            };
            match &packet.body {
                Body::Speech(rtp) => self.on_speech(flow, rtp, &arrival.bytes),
                Body::Report(report) => self.on_report(flow, report, &arrival.bytes),
                Body::Signal(signal) => {
                    let group = self.legs.sending_from(flow.remote).and_then(|leg| self.legs.group_of(leg));
                    self.cx.note_received(flow, signal, &packet.octets, group.cloned());
                    match &**signal {
                        Signal::Sip(message) => self.on_sip(flow, message, packet.octets.len()),
                        Signal::ServerFloor(message) => self.on_floor_message(flow, message),
                        Signal::Mcpc(message) => self.on_session_control(flow, message),
                        Signal::Monp(_) | Signal::Floor(_) => {}
                    }
                }
            }
        }
    }
}
