//! Which kind of call control has the user, and the change from one to the other.

use std::sync::Arc;

use fastrand::Rng;
use thiserror::Error;

use super::Identity;
use crate::{
    config::{Fallback, Settings, StartMode},
    net::{Arrival, Interface, PathNews},
    protocol::{Calls, Host, Moment, NetworkChange, Now, Output, Position, earliest, off_network, on_network},
    vocabulary::{EventKind, Mode},
    wire::{Body, Ssrc, UserId},
};

#[derive(Debug, Error)]
pub(super) enum CannotSwitch {
    #[error("there is no server to go to; start with --server")]
    NoServer,
    #[error("you are {0} already")]
    AlreadyThere(Mode),
    #[error("not authorised: permissions.off_network is off")]
    NotAuthorised,
}

#[derive(Debug, Clone, Copy, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub(super) enum Cause {
    User,
    ServerLost,
}

pub(super) struct Modes {
    mode: Mode,
    /// It is idle while we are on-network, and is made anew for each return.
    off: off_network::Client,
    /// It runs on while we are off-network, to finish leaving the server and to remember what it has of ours.
    on: Option<on_network::Client>,
    settings: Arc<Settings>,
    me: UserId,
    ssrc: Ssrc,
    random: Rng,
    /// Where we were last on a network.
    host: Host,
    /// The latest from a receiver.
    position: Option<Position>,
    /// From a change of mode, in order.
    outputs: Vec<Output>,
}

impl Modes {
    pub fn new(settings: Arc<Settings>, Identity { me, ssrc, .. }: Identity, random: Rng, now: Now) -> Self {
        // A source of its own, so that having a server leaves the off-network choices as they are.
        let mut own_random = Rng::with_seed(random.get_seed().rotate_left(32));
        let on =
            settings.server.address.clone().map(|server| {
                on_network::Client::new(settings.clone(), server, me.clone(), ssrc, own_random.fork(), now)
            });
        Self {
            mode: if on.is_some() && settings.server.start == StartMode::OnNetwork {
                Mode::OnNetwork
            } else {
                Mode::OffNetwork
            },
            off: off_network::Client::new(settings.clone(), me.clone(), ssrc, random, now),
            on,
            settings,
            me,
            ssrc,
            random: own_random,
            host: Host::default(),
            position: None,
            outputs: Vec::new(),
        }
    }

    pub fn is_on_network(&self) -> bool {
        self.mode == Mode::OnNetwork
    }

    pub fn calls(&self) -> &dyn Calls {
        match &self.on {
            Some(on) if self.is_on_network() => on,
            _ => &self.off,
        }
    }

    pub fn calls_mut(&mut self) -> &mut dyn Calls {
        match &mut self.on {
            Some(on) if self.mode == Mode::OnNetwork => on,
            _ => &mut self.off,
        }
    }

    // What goes to one side whichever has the user.

    pub fn advance(&mut self, now: Now) {
        self.off.advance(now);
        if let Some(on) = &mut self.on {
            on.advance(now);
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        earliest([self.off.deadline(), self.on.as_ref().and_then(Calls::deadline)])
    }

    pub fn drain(&mut self, into: &mut Vec<Output>) {
        into.append(&mut self.outputs);
        self.off.drain(into);
        if let Some(on) = &mut self.on {
            on.drain(into);
        }
    }

    pub fn receive(&mut self, now: Now, arrival: &Arrival, body: &Body) {
        let &Arrival { from, to, .. } = arrival;
        match (&mut self.on, arrival.flow) {
            (Some(on), Some(_)) => on.receive(now, from, to, body),
            _ if self.mode == Mode::OffNetwork => self.off.receive(now, from, to, body),
            _ => {}
        }
    }

    pub fn follow_network(&mut self, now: Now, change: NetworkChange) {
        if let NetworkChange::Joined(host) | NetworkChange::Rejoined(host) = &change {
            self.host = host.clone();
        }
        self.calls_mut().follow_network(now, change);
    }

    pub fn set_position(&mut self, position: Position) {
        if let Some(on) = &mut self.on {
            on.set_position(position.clone());
        }
        self.off.set_position(position.clone());
        self.position = Some(position);
    }

    pub fn note_interfaces(&mut self, now: Now, present: &[Interface]) {
        if let Some(on) = &mut self.on {
            on.note_interfaces(now, present);
        }
    }

    pub fn follow_path(&mut self, now: Now, news: PathNews) {
        if let Some(on) = &mut self.on {
            on.follow_path(now, news);
        }
    }

    // Changing.

    pub fn offers_fallback(&self) -> bool {
        self.on.as_ref().is_some_and(on_network::Client::offers_fallback)
    }

    pub fn must_fall_back(&self) -> bool {
        let is_wanted = self.settings.server.fallback == Fallback::Automatic && self.settings.permissions.off_network;
        is_wanted && self.on.as_ref().is_some_and(on_network::Client::is_server_lost)
    }

    pub fn switch(&mut self, now: Now, mode: Mode, cause: Cause) -> Result<(), CannotSwitch> {
        match mode {
            _ if mode == self.mode => return Err(CannotSwitch::AlreadyThere(mode)),
            Mode::OnNetwork if self.on.is_none() => return Err(CannotSwitch::NoServer),
            Mode::OffNetwork if !self.settings.permissions.off_network => return Err(CannotSwitch::NotAuthorised),
            _ => {}
        }
        let handover = self.calls_mut().hand_over(now);
        let mut outputs = Vec::new();
        self.drain(&mut outputs);
        outputs.push(Output::Event(EventKind::Mode { mode, cause: cause.into() }));
        self.outputs = outputs;

        self.mode = mode;
        self.off = off_network::Client::new(self.settings.clone(), self.me.clone(), self.ssrc, self.random.fork(), now);
        if let Some(position) = self.position.clone() {
            self.off.set_position(position);
        }
        self.follow_network(now, NetworkChange::Joined(self.host.clone()));
        self.calls_mut().take_over(now, handover);
        Ok(())
    }
}
