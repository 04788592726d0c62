//! Staying on the right interface while a laptop's come, go and change address.

use std::{sync::Arc, time::Duration};

use thiserror::Error;

use super::{
    CannotStart,
    choice::{self, DHCP_PATIENCE},
};
use crate::{
    config::Settings,
    net::{Endpoints, Fault, Interface, SocketError, interface::NoInterface},
    protocol::Moment,
    radio::io::{Outbox, SocketOrder},
    wire::IpVersion,
};

/// A new IPv6 address cannot be used until it is known to be unique, which takes about 2 s.
const ADDRESS_CHECK: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_millis(250);

/// Why we are on no network.
#[derive(Debug, Clone, PartialEq, Error)]
pub(super) enum Outage {
    #[error("the link is down; waiting for it to return")]
    LinkDown,
    #[error("the link has lost its address; waiting for another")]
    NoAddress,
    #[error("this machine was asleep or stopped for {} s", .0.as_secs())]
    Slept(Duration),
    #[error(transparent)]
    Socket(SocketError),
}

#[derive(Debug, PartialEq)]
enum State {
    Starting,
    Up,
    Down { since: Moment, why: Outage },
}

#[derive(Debug, PartialEq)]
pub(super) enum Change {
    Started,
    CannotStart(CannotStart),
    /// After an outage, or to another interface or address.
    Moved,
    Lost(Outage),
    /// The user asked for this interface, in these words.
    Refused(String, SocketError),
}

/// Sockets that have been asked for.
struct Attempt {
    interface: Interface,
    /// If the user asked for it, in these words.
    asked_as: Option<String>,
}

pub(super) struct Connection {
    settings: Arc<Settings>,
    /// The name or address that the user gave.
    wanted: Option<String>,
    /// `None` until we are told, and again after sleep.
    present: Option<Vec<Interface>>,
    /// The one in use, or the last that was.
    interface: Option<Interface>,
    endpoints: Endpoints,
    state: State,
    switched_on: Moment,
    attempt: Option<Attempt>,
    next_review: Option<Moment>,
    /// There is a better place to be, once the user has stopped talking.
    is_move_put_off: bool,
}

impl Connection {
    pub fn new(settings: Arc<Settings>, now: Moment) -> Self {
        Self {
            wanted: settings.network.interface.clone(),
            settings,
            present: None,
            interface: None,
            endpoints: Endpoints::default(),
            state: State::Starting,
            switched_on: now,
            attempt: None,
            next_review: None,
            is_move_put_off: false,
        }
    }

    pub fn is_up(&self) -> bool {
        self.state == State::Up
    }

    pub fn outage(&self) -> Option<&Outage> {
        if let State::Down { why, .. } = &self.state { Some(why) } else { None }
    }

    pub fn interface(&self) -> Option<&Interface> {
        self.interface.as_ref()
    }

    pub fn endpoints(&self) -> &Endpoints {
        &self.endpoints
    }

    pub fn note_interfaces(&mut self, present: Vec<Interface>, now: Moment) {
        if self.present.as_ref() != Some(&present) {
            self.present = Some(present);
            self.next_review = Some(now);
        }
    }

    /// Whatever we knew of the interfaces may be out of date.
    pub fn wake(&mut self, slept: Duration, out: &mut Outbox) -> Option<Change> {
        self.present = None;
        self.next_review = None;
        self.lose(Outage::Slept(slept), out)
    }

    /// The user wants another interface. Returns whether we are there already.
    pub fn ask_for(&mut self, wanted: &str, out: &mut Outbox) -> Result<bool, NoInterface> {
        let interface = choice::choose(&self.settings, self.present.as_deref().unwrap_or_default(), Some(wanted))?;
        let is_there = self.is_up() && self.interface.as_ref() == Some(&interface);
        if is_there {
            self.wanted = Some(wanted.into());
        } else {
            self.connect(Attempt { interface, asked_as: Some(wanted.into()) }, out);
        }
        Ok(is_there)
    }

    pub fn is_due_for_review(&self, now: Moment, is_talking: bool) -> bool {
        let is_due = self.next_review.is_some_and(|due| due <= now) || (self.is_move_put_off && !is_talking);
        is_due && self.attempt.is_none()
    }

    /// Moves, or gives up, if the interfaces call for it. Only a move that must be made cuts off a burst.
    pub fn review(&mut self, is_talking: bool, out: &mut Outbox) -> Option<Change> {
        self.next_review = None;
        self.is_move_put_off = false;
        let present = self.present.as_deref()?;
        let Some(last) = &self.interface else {
            match choice::choose(&self.settings, present, self.wanted.as_deref()) {
                Ok(interface) => self.connect(Attempt { interface, asked_as: None }, out),
                Err(reason) => return Some(Change::CannotStart(reason.into())),
            }
            return None;
        };
        let is_intact = self.is_intact();
        let lost_since = if let State::Down { since, .. } = self.state { since } else { out.now.moment };
        let patient_until = lost_since + DHCP_PATIENCE;
        let is_patient = !is_intact && last.version() == IpVersion::V4 && out.now.moment < patient_until;
        match self.best_after(last, present) {
            Some(best) if is_intact && best == *last => {}
            Some(_) if is_intact && is_talking => self.is_move_put_off = true,
            Some(best) if is_patient && best.version() == IpVersion::V6 => {
                self.next_review = Some(patient_until);
                return self.lose(self.why_lost(), out);
            }
            Some(interface) => self.connect(Attempt { interface, asked_as: None }, out),
            None if is_intact => {}
            None => return self.lose(self.why_lost(), out),
        }
        None
    }

    fn best_after(&self, last: &Interface, present: &[Interface]) -> Option<Interface> {
        let choose = |wanted| choice::choose(&self.settings, present, wanted).ok();
        match self.wanted.as_deref() {
            // An address that was asked for may have been replaced by DHCP.
            Some(wanted) => choose(Some(wanted)).or_else(|| choose(Some(&last.name))),
            None => choose(None).filter(|best| !best.kind.is_a_poor_substitute_for(last.kind)),
        }
    }

    /// As the system now has it.
    fn ours_now(&self) -> Option<&Interface> {
        let index = self.interface.as_ref()?.index;
        self.present.as_ref()?.iter().find(|each| each.index == index)
    }

    fn is_intact(&self) -> bool {
        let Some((ours, now)) = self.interface.as_ref().zip(self.ours_now()) else { return false };
        self.is_up() && ours.addresses.iter().all(|&address| now.has(address))
    }

    fn why_lost(&self) -> Outage {
        if self.ours_now().is_some() { Outage::NoAddress } else { Outage::LinkDown }
    }

    fn connect(&mut self, attempt: Attempt, out: &mut Outbox) {
        let earlier_media = self.endpoints.private_media.clone();
        out.sockets(SocketOrder::Connect { interface: attempt.interface.clone(), earlier_media });
        self.attempt = Some(attempt);
    }

    pub fn on_connected(&mut self, outcome: Result<Endpoints, SocketError>, out: &mut Outbox) -> Option<Change> {
        let Attempt { interface, asked_as } = self.attempt.take()?;
        let error = match outcome {
            Ok(endpoints) => {
                self.interface = Some(interface);
                self.endpoints = endpoints;
                self.wanted = asked_as.or(self.wanted.take());
                let was_starting = std::mem::replace(&mut self.state, State::Up) == State::Starting;
                return Some(if was_starting { Change::Started } else { Change::Moved });
            }
            Err(error) => error,
        };
        if let Some(words) = asked_as {
            return Some(Change::Refused(words, error));
        }
        let may_pass = error.fault == Fault::AddressNotReady && out.now.moment < self.switched_on + ADDRESS_CHECK;
        if self.state == State::Starting && !may_pass {
            return Some(Change::CannotStart(error.into()));
        }
        self.next_review = Some(out.now.moment + RETRY);
        if self.is_intact() { None } else { self.lose(Outage::Socket(error), out) }
    }

    /// Only the beginning of an outage is a change; after that its reason is just kept up to date.
    fn lose(&mut self, outage: Outage, out: &mut Outbox) -> Option<Change> {
        match &mut self.state {
            State::Starting => None,
            State::Down { why, .. } => {
                *why = outage;
                None
            }
            State::Up => {
                self.state = State::Down { since: out.now.moment, why: outage.clone() };
                out.sockets(SocketOrder::Disconnect);
                Some(Change::Lost(outage))
            }
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.next_review
    }
}
