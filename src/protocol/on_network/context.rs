//! What every on-network machine shares: the time, the SIP agent, the way to the server, and the way out.

use std::{sync::Arc, time::Duration};

use fastrand::Rng;

use super::session::Session;
use crate::{
    config::Settings,
    net::{Flow, PathId, PathPorts},
    protocol::{
        Datagram, Moment, Now, Output, Position,
        roster::Roster,
        sip::{Agent, Failure, Login},
    },
    vocabulary::{EventKind, Priority, Scope},
    wire::{
        Body, GroupId, Location, Signal, Ssrc, UserId,
        sip::{self, Refresher, Uri},
    },
};

/// A path whose sockets are open.
#[derive(Debug)]
pub(super) struct Route {
    pub id: PathId,
    pub ports: PathPorts,
}

/// The talk key, while it is down.
#[derive(Debug, Clone)]
pub(super) struct Key {
    /// Fixed at the press, so that nothing can redirect a transmission.
    pub group: GroupId,
    pub since: Moment,
    pub call_setup: bool,
    pub queued: bool,
}

/// How the server knows us, and we it.
pub(super) struct Names {
    /// The user part of our SIP identity.
    pub user: String,
    pub identity: Uri,
    pub domain: Uri,
    pub psi: Uri,
    pub client_id: String,
}

impl Names {
    fn new(settings: &Settings, me: &UserId, random: &mut Rng) -> Self {
        let server = &settings.server;
        let domain = server.domain.as_deref().or(sip::host_of(me.as_str())).unwrap_or("talkaround.local");
        let user = sip::name_of(me.as_str());
        Self {
            identity: Uri::of_user(&user, domain),
            domain: Uri::of_host(domain),
            psi: server.psi.clone().unwrap_or_else(|| Uri::of_user("mcptt", domain)),
            client_id: uuid(random),
            user,
        }
    }
}

/// Version 4 (RFC 9562 clause 5.4).
fn uuid(random: &mut Rng) -> String {
    let version = 0x4000 + random.u16(..0x1000);
    let variant = 0x8000 + random.u16(..0x4000);
    format!(
        "urn:uuid:{:08x}-{:04x}-{version:04x}-{variant:04x}-{:012x}",
        random.u32(..),
        random.u16(..),
        random.u64(..1 << 48)
    )
}

pub(super) struct Context {
    pub now: Now,
    pub settings: Arc<Settings>,
    pub me: UserId,
    pub ssrc: Ssrc,
    pub position: Option<Position>,
    pub names: Names,
    pub random: Rng,
    pub agent: Agent,
    pub roster: Roster,
    /// The path on which we are registered, and which every session is to be on.
    pub route: Option<Arc<Route>>,
    /// Every path that still works, as far as we know.
    pub live_routes: Vec<Arc<Route>>,
    /// Why a session could not follow to `route`, and has stayed where it was.
    pub failed_move: Option<Failure>,
    /// The pre-established session, while no call has it.
    pub standing: Option<Session>,
    pub key: Option<Key>,
    /// The message, timer or user action being handled.
    pub trigger: &'static str,
    pub outputs: Vec<Output>,
}

impl Context {
    pub fn location(&self) -> Option<Location> {
        self.position.as_ref().map(|position| position.location.clone())
    }

    pub fn new(settings: Arc<Settings>, me: UserId, ssrc: Ssrc, mut random: Rng, now: Now) -> Self {
        let names = Names::new(&settings, &me, &mut random);
        let server = &settings.server;
        let login_name = server.login.clone().unwrap_or_else(|| names.user.clone());
        let login = server.password.clone().map(|password| Login::new(login_name, password));
        Self {
            agent: Agent::new(random.fork(), login, server.session_expires, Refresher::Uas),
            now,
            position: Position::configured(&settings),
            settings,
            me,
            ssrc,
            names,
            random,
            roster: Roster::default(),
            route: None,
            live_routes: Vec::new(),
            failed_move: None,
            standing: None,
            key: None,
            trigger: "",
            outputs: Vec::new(),
        }
    }

    pub fn after(&self, span: Duration) -> Moment {
        self.now.moment + span
    }

    pub fn is_live(&self, route: &Route) -> bool {
        self.live_routes.iter().any(|live| live.id == route.id)
    }

    pub fn emit(&mut self, event: EventKind) {
        self.outputs.push(Output::Event(event));
    }

    pub fn warn(&mut self, text: impl std::fmt::Display) {
        self.emit(EventKind::warning(text));
    }

    pub fn ignore(&mut self, reason: &'static str) {
        self.emit(EventKind::Ignored { trigger: self.trigger, reason });
    }

    pub fn transition(
        &mut self,
        group: &GroupId,
        machine: &'static str,
        clause: &'static str,
        from: &'static str,
        to: &'static str,
    ) {
        let scope = Scope::Group(group.clone());
        self.emit(EventKind::Transition { scope, machine, trigger: self.trigger, clause, from, to });
    }

    pub fn packet_priority(&self, priority: Priority) -> u8 {
        let table = &self.settings.packet_priority;
        match priority {
            Priority::Basic => table.basic,
            Priority::ImminentPeril => table.imminent_peril,
            Priority::Emergency => table.emergency,
        }
    }

    /// `group` is given if its key is to protect it.
    pub fn datagram(&self, flow: Flow, body: Body, priority: Priority, group: Option<GroupId>) -> Datagram {
        Datagram { to: flow.remote, flow: Some(flow), body, group, packet_priority: self.packet_priority(priority) }
    }

    /// Whether the media port that it is to leave from is still open.
    pub fn can_send(&self, datagram: &Datagram) -> bool {
        let mut ports =
            self.live_routes.iter().flat_map(|route| &route.ports.media).flat_map(|media| media.media_endpoints());
        ports.any(|(_, port)| datagram.flow.is_some_and(|flow| flow.local == port))
    }

    /// After any SIP that is waiting, which may be what explains it.
    pub fn send(&mut self, datagram: Datagram) {
        self.send_sip();
        if self.can_send(&datagram) {
            self.outputs.push(Output::Send(datagram));
        }
    }

    /// Before all else that this input has caused.
    pub fn send_first(&mut self, datagram: Datagram) {
        if self.can_send(&datagram) {
            self.outputs.insert(0, Output::Send(datagram));
        }
    }

    pub fn send_sip(&mut self) {
        for (flow, message) in self.agent.take_sends() {
            if self.live_routes.iter().any(|live| live.ports.flow == flow) {
                let datagram = self.datagram(flow, Signal::Sip(message).into(), Priority::Basic, None);
                self.outputs.push(Output::Send(datagram));
            }
        }
    }

    pub fn key_is_down(&self, group: &GroupId) -> bool {
        self.key.as_ref().is_some_and(|key| key.group == *group)
    }

    /// Ends a press that cannot go on, and returns whether there was one. Talking again takes a fresh one.
    pub fn lift_key(&mut self, group: &GroupId) -> bool {
        self.key.take_if(|key| key.group == *group).is_some()
    }
}
