//! What every machine shares: the time, the settings, the talk key, and the way out.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use crate::{
    config::{Departure, Group, Settings},
    media::codec,
    protocol::{
        Datagram, Host, Output, Position,
        numbering::Numbering,
        roster::Roster,
        time::{Age, Moment, Now},
    },
    vocabulary::{EventKind, Priority, Scope},
    wire::{Body, GroupId, Location, Signal, Ssrc, UserId, monp, sdp::Description},
};

/// How often, and how far apart, a one-off message is repeated.
pub(super) const EXTRA_SENDS: u8 = 2;
pub(super) const EXTRA_SEND_GAP: Duration = Duration::from_millis(200);

/// Stops two rules from feeding each other.
pub(super) const CORRECTION_GAP: Duration = Duration::from_secs(1);

/// Private calls with forged names must not use up memory.
const MOST_NUMBERINGS: usize = 512;

/// A group's identity on the wire.
#[derive(Debug, Clone)]
pub(super) struct Route {
    pub group: GroupId,
    pub address: IpAddr,
    pub speech_port: u16,
}

impl Route {
    pub fn of(group: &Group, cx: &Context) -> Self {
        Self {
            group: group.id.clone(),
            address: group.address(cx.host.version()),
            speech_port: cx.settings.network.speech_port.unwrap_or(group.speech_port()),
        }
    }
}

/// The talk key, while it is down.
#[derive(Debug, Clone)]
pub(super) struct Key {
    /// Fixed at the press, so that nothing can redirect a transmission.
    pub scope: Scope,
    pub since: Moment,
    pub call_setup: bool,
    pub queued: bool,
}

pub(super) struct Context {
    pub now: Now,
    pub settings: Arc<Settings>,
    pub me: UserId,
    pub ssrc: Ssrc,
    pub position: Option<Position>,
    pub host: Host,
    pub random: fastrand::Rng,
    pub roster: Roster,
    /// The numbering of our speech in calls that have ended.
    pub numberings: HashMap<Scope, Numbering>,
    pub key: Option<Key>,
    /// The message, timer or user action being handled.
    pub trigger: &'static str,
    /// Why the message being handled had no effect; cleared once it has one.
    pub ignored: Option<&'static str>,
    pub outputs: Vec<Output>,
}

impl Context {
    pub fn location(&self) -> Option<Location> {
        self.position.as_ref().map(|position| position.location.clone())
    }

    /// `None` while our position is up to date.
    pub fn location_age(&self) -> Option<Age> {
        self.position.as_ref()?.age
    }

    /// Whether a departure from the standard is switched on.
    pub fn departs(&self, departure: Departure) -> bool {
        self.settings.departs(departure)
    }

    /// The same, where it is about to make a difference, which the trace then shows.
    pub fn depart(&mut self, departure: Departure) -> bool {
        let is_on = self.departs(departure);
        if is_on {
            self.emit(EventKind::Departure { name: departure.name(), trigger: self.trigger });
        }
        is_on
    }

    pub fn after(&self, span: Duration) -> Moment {
        self.now.moment + span
    }

    /// When to answer a probe: within a twelfth of a second (TFG2, clause 10.2.2.4.1.1.2).
    pub fn soon(&mut self) -> Moment {
        let delay = Duration::from_secs_f64(self.random.f64() / 12.0);
        self.after(delay)
    }

    /// After a refresh interval, give or take a third (TFG2, clause 10.2.2.4.1.1.1).
    pub fn about(&mut self, refresh_interval: Duration) -> Moment {
        let span = refresh_interval.mul_f64((1.0 + self.random.f64()) * 2.0 / 3.0);
        self.after(span)
    }

    pub fn extra_sends(&self) -> u8 {
        if self.departs(Departure::RepeatOneOffs) { EXTRA_SENDS } else { 0 }
    }

    pub fn emit(&mut self, event: EventKind) {
        self.outputs.push(Output::Event(event));
    }

    pub fn warn(&mut self, text: String) {
        self.emit(EventKind::Warning { text });
    }

    pub fn ignore(&mut self, reason: &'static str) {
        self.ignored = self.ignored.and(Some(reason));
    }

    pub fn transition(
        &mut self,
        scope: Scope,
        machine: &'static str,
        clause: &'static str,
        from: &'static str,
        to: &'static str,
    ) {
        self.ignored = None;
        self.emit(EventKind::Transition { scope, machine, trigger: self.trigger, clause, from, to });
    }

    pub fn packet_priority(&self, scope: &Scope, priority: Priority) -> u8 {
        let table = &self.settings.packet_priority;
        match (scope, priority) {
            (Scope::Private(_), Priority::Basic) => table.private,
            (Scope::Private(_), _) => table.emergency_private,
            (_, Priority::Basic) => table.basic,
            (_, Priority::ImminentPeril) => table.imminent_peril,
            (_, Priority::Emergency) => table.emergency,
        }
    }

    pub fn send(&mut self, to: SocketAddr, scope: &Scope, priority: Priority, body: Body) {
        let packet_priority = self.packet_priority(scope, priority);
        self.outputs.push(Output::Send(Datagram {
            to,
            flow: None,
            body,
            group: scope.group().cloned(),
            packet_priority,
        }));
    }

    pub fn send_monp(&mut self, to: IpAddr, scope: &Scope, priority: Priority, message: monp::Message) {
        self.send((to, monp::PORT).into(), scope, priority, Body::Signal(Arc::new(Signal::Monp(message))));
    }

    pub fn send_to_group(&mut self, route: &Route, priority: Priority, message: monp::Message) {
        self.send_monp(route.address, &Scope::Group(route.group.clone()), priority, message);
    }

    /// The SDP of a call that we start on a group.
    pub fn group_sdp(&mut self, address: IpAddr, speech_port: u16, queueing: bool) -> String {
        let origin = self.host.facing(address).map_or(Ipv4Addr::UNSPECIFIED.into(), |own| own.address);
        let format = codec::offer(&self.settings.audio);
        Description::consecutive(address, speech_port, queueing).offering(format).write(origin, self.random.u16(..))
    }

    /// Our SSRC stays the same from one call to the next, so the numbers must go on too.
    pub fn resume_numbering(&mut self, scope: &Scope) -> Numbering {
        let fresh = Numbering::new(&mut self.random, self.now.moment);
        self.numberings.remove(scope).unwrap_or(fresh)
    }

    pub fn put_aside(&mut self, scope: Scope, numbering: Numbering) {
        if self.numberings.len() >= MOST_NUMBERINGS {
            self.numberings.clear();
        }
        self.numberings.insert(scope, numbering);
    }

    pub fn key_is_down(&self, scope: &Scope) -> bool {
        self.key.as_ref().is_some_and(|key| key.scope == *scope)
    }

    /// Ends a press that cannot go on. Talking again takes a fresh one.
    pub fn lift_key(&mut self, scope: &Scope) {
        self.key.take_if(|key| key.scope == *scope);
    }
}
