//! A copy of the client's state, for the screen and for scenario expectations.

use std::net::IpAddr;

use super::{Moment, Talk, time::Age};
pub(crate) use super::{
    off_network::{Alerter, OwnAlert, Response},
    roster::Member,
};
use crate::{
    media::codec,
    vocabulary::{BroadcastState, CallState, FloorState, Priority, PrivateState, RegistrationState, Scope},
    wire::{
        CallId, GroupId, Location, UserId,
        monp::extension::{RaiseId, Stamp},
    },
};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct View {
    pub me: UserId,
    pub location: Option<Location>,
    pub strict: bool,
    /// `None` off-network.
    pub server: Option<ServerView>,
    pub groups: Vec<GroupView>,
    pub selected: usize,
    pub private: Vec<PrivateView>,
    /// Where a press would go, or where the one in progress is going.
    pub focus: Scope,
    /// Where other commands go. It differs from `focus` only if it moved during a press.
    pub target: Scope,
    pub talk: Talk,
    pub heard: Vec<(UserId, Member)>,
    /// Those of the selected group and of private calls.
    pub machines: Vec<MachineView>,
}

impl View {
    pub fn group(&self) -> &GroupView {
        &self.groups[self.selected]
    }

    pub fn private_call(&self, scope: &Scope) -> Option<&PrivateView> {
        self.private.iter().find(|call| matches!(scope, Scope::Private(peer) if *peer == call.peer))
    }

    pub fn focused_floor(&self) -> Option<&FloorView> {
        self.floor_of(&self.focus)
    }

    pub fn floor_of(&self, scope: &Scope) -> Option<&FloorView> {
        let group = |id: &GroupId| self.groups.iter().find(|group| group.id == *id);
        match scope {
            Scope::Group(id) => group(id)?.floor.as_ref(),
            Scope::Broadcast(id) => group(id)?.broadcast.floor.as_ref(),
            Scope::Private(_) => self.private_call(scope)?.floor.as_ref(),
        }
    }
}

/// Where we stand with the server.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ServerView {
    /// The interface and address that we reach it from.
    pub place: Option<String>,
    pub registration: RegistrationState,
    pub reason: Option<String>,
    pub is_lost: bool,
    pub offers_fallback: bool,
}

/// A raise of the user's own that the server has not granted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Unconfirmed {
    pub priority: Priority,
    /// Otherwise it was refused, or its call ended first.
    pub is_being_asked: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct GroupView {
    pub id: GroupId,
    /// Its multicast address, off-network.
    pub address: Option<IpAddr>,
    pub muted: bool,
    /// We have a key for it.
    pub is_protected: bool,
    pub state: CallState,
    /// Present whenever a call is known, whether or not we are in it.
    pub call: Option<CallView>,
    /// The most urgent first, then the latest.
    pub raises: Vec<RaiseView>,
    /// It may still be waiting for its call, and so not be listed.
    pub has_own_raise: bool,
    pub unconfirmed_raise: Option<Unconfirmed>,
    /// Whose radios have shown that they know of the raises.
    pub raises_reached: Vec<UserId>,
    /// When any other member last sent anything to the group.
    pub last_heard: Option<Moment>,
    pub floor: Option<FloorView>,
    pub broadcast: BroadcastView,
    pub own_alert: Option<OwnAlert>,
    /// On-network, whether the server has confirmed it.
    pub has_server_own_alert: bool,
    pub alerters: Vec<Alerter>,
    pub responses: Vec<Response>,
}

impl GroupView {
    pub fn responders_to<'a>(&'a self, alerter: &'a UserId) -> impl Iterator<Item = &'a UserId> {
        self.responses.iter().filter(move |response| response.alerter == *alerter).map(|response| &response.user)
    }

    pub fn priority(&self) -> Priority {
        self.raises.first().map_or(Priority::Basic, |raise| raise.priority)
    }
}

/// One user's live emergency or imminent peril.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct RaiseView {
    pub priority: Priority,
    /// Whose it is, and which of their presses.
    pub stamp: Stamp,
    /// Only a raise that came with our IE has one.
    pub id: Option<RaiseId>,
    pub age: Age,
    /// Otherwise the age rests on another laptop's clock, or on when we first heard of it.
    pub is_age_certain: bool,
    /// How old it is at the least, which no wall clock has any part in.
    pub least_age: Age,
    pub lapses_at: Option<Moment>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct CallView {
    /// Only off-network.
    pub id: Option<CallId>,
    pub originator: UserId,
    pub priority: Priority,
    pub packet_priority: u8,
    pub changed_by: UserId,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct BroadcastView {
    pub state: BroadcastState,
    pub originator: Option<UserId>,
    pub floor: Option<FloorView>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct PrivateView {
    pub peer: UserId,
    pub state: PrivateState,
    pub priority: Priority,
    pub raises: Vec<RaiseView>,
    pub ringing: bool,
    pub floor: Option<FloorView>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct FloorView {
    pub state: FloorState,
    pub since: Moment,
    pub talker: Option<UserId>,
    /// Our place in the talker's queue.
    pub position: Option<u8>,
    pub your_turn: bool,
    /// Who is waiting for us to finish.
    pub queue: Vec<UserId>,
    /// When the talk limit will end our burst, once the warning has been given.
    pub cut_off: Option<Moment>,
    /// The name of the codec that we send in.
    pub sound: Result<&'static str, Silence>,
}

/// Why a call has no sound.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub(crate) enum Silence {
    #[error("the call does not offer {} that we can play", codec::names())]
    NoCodec,
    #[error("the call is protected, and you have no key for it")]
    NoKey,
}

/// One state machine as the standard describes it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct MachineView {
    pub name: &'static str,
    pub scope: Scope,
    pub state: &'static str,
    pub values: Vec<(&'static str, String)>,
    pub timers: Vec<(&'static str, Moment)>,
}
