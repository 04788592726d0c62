//! The seam between a radio and its call control, which is the same with a server or without one.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use super::{Handover, Moment, Now, Position, view::View};
use crate::{
    media::{Coding, Ending, Frame, ModeRequest, Payload},
    net::{Flow, PathOrder},
    vocabulary::{Command, EventKind, Priority, Scope},
    wire::{Body, Channel, GroupId, IpVersion, Signal, Ssrc, UserId, rtcp::Report, rtp::Rtp, sdp::Description},
};

/// All of one user's calls, with their floors, their raises and the talk key.
///
/// Give it one input, [`drain`](Self::drain) it, and call [`advance`](Self::advance) again at its
/// [`deadline`](Self::deadline). Each input first runs the timers that were due before it.
pub(crate) trait Calls: Send {
    // Inputs.

    /// The radio has just been switched on, and its sockets are listening.
    fn start_up(&mut self, now: Now);

    fn advance(&mut self, now: Now);

    /// Carries out a command, or emits a `refused` event that says why not.
    fn command(&mut self, now: Now, command: &Command);

    /// One message came `from` a peer `to` a group's endpoint or one of our own.
    fn receive(&mut self, now: Now, from: SocketAddr, to: SocketAddr, body: &Body);

    /// Sends one frame, if the floor is ours and the key is down.
    fn send_speech(&mut self, now: Now, frame: Frame);

    fn follow_network(&mut self, now: Now, change: NetworkChange);

    /// Where alerts are to say that we are, from now on.
    fn set_position(&mut self, position: Position);

    /// The user is going to the other mode. Every call is left, and no raise or alert is cancelled.
    fn hand_over(&mut self, now: Now) -> Handover;

    /// The user has come from the other mode. This stands in for [`Self::start_up`].
    fn take_over(&mut self, now: Now, handover: Handover);

    // Outputs.

    /// Moves the outputs so far onto the end of `into`.
    fn drain(&mut self, into: &mut Vec<Output>);

    fn deadline(&self) -> Option<Moment>;

    // The talk key.

    fn talk(&self) -> Talk;

    /// The call that a press would go to.
    fn focus(&self) -> Scope;

    /// Whether a `leave` now would end the call on which the key is down.
    fn is_talking_on_focus(&self) -> bool;

    /// How the call on which the key is down codes its speech, once that is known, and what its peer asks for.
    fn coding(&self) -> Option<(&Coding, ModeRequest)>;

    /// Whether the key is down in a call that is raised, or in a group with an alert.
    fn is_talk_urgent(&self) -> bool;

    // The speaker.

    /// How strong a claim a call has on it; `None` if it is muted.
    fn audibility(&self, scope: &Scope) -> Option<Priority>;

    /// What the user has yet to attend to.
    fn summons(&self) -> Option<Summons>;

    // The network.

    /// The multicast endpoints to listen on, those that matter most first.
    fn subscriptions(&self) -> Vec<Subscription>;

    /// Whether any call is in progress that wants RTCP.
    fn wants_reports(&self) -> bool;

    /// The report, once for each such call.
    fn address_report(&self, report: &Report) -> Vec<Datagram>;

    /// The group whose key decides what may come to this endpoint.
    fn group_at(&self, channel: Channel, to: SocketAddr) -> Option<&GroupId>;

    /// The call that a message belongs to. `peer` is the other end's address. `to` is its destination
    /// off-network, and our own port on-network.
    fn scope_of(&self, signal: &Signal, peer: IpAddr, to: SocketAddr) -> Option<Scope>;

    /// What a packet holds, by the SDP of the call that it came to. `None` if we are in no call there.
    fn payload_of(&self, from: IpAddr, to: SocketAddr, rtp: &Rtp) -> Option<&Payload>;

    // Who is there, and what is going on.

    fn me(&self) -> &UserId;

    fn ssrc(&self) -> Ssrc;

    fn user_of(&self, ssrc: Ssrc) -> Option<&UserId>;

    /// Whether it is us, or a member whom no flood of new names can evict.
    fn is_regular(&self, user: &UserId) -> bool;

    fn is_in_a_call(&self) -> bool;

    /// Whether a raise of ours has yet to be announced, or is still being repeated.
    fn is_raising(&self) -> bool;

    fn view(&self) -> View;
}

/// What the microphone should be doing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Talk {
    /// The key is up.
    #[default]
    Off,
    /// The floor is being won: keep what is said.
    Waiting,
    /// The key is down, but someone else is talking: discard what is said.
    Queued,
    Sending,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Summons {
    /// Another's alert is on, or was lost, and has not been silenced.
    Alert,
    /// A call is waiting for an answer.
    Call,
}

#[derive(Debug)]
pub(crate) enum NetworkChange {
    /// We are on a network for the first time.
    Joined(Host),
    /// We can neither send nor hear.
    Lost,
    /// We are on a network again, or on another.
    Rejoined(Host),
    /// We have heard all along, but some call control of ours did not leave.
    SendingAgain,
}

/// Where this radio can be reached: its private call media, once for each IP version it has.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Host(pub Vec<Description>);

impl Host {
    /// The version that groups with no address of their own use.
    pub(super) fn version(&self) -> IpVersion {
        self.0.first().map_or(IpVersion::V4, |own| IpVersion::of(own.address))
    }

    pub(super) fn facing(&self, other: IpAddr) -> Option<&Description> {
        self.0.iter().find(|own| IpVersion::of(own.address) == IpVersion::of(other))
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Subscription {
    pub channel: Channel,
    pub endpoint: SocketAddr,
    /// The call that suffers without it. `None` if it only saves time, or gives figures.
    pub needed_by: Option<Scope>,
}

#[derive(Debug, Clone)]
pub(crate) struct Datagram {
    pub to: SocketAddr,
    /// On-network, with the socket that it is to leave by.
    pub flow: Option<Flow>,
    pub body: Body,
    /// Whose key protects it, if that group has one.
    pub group: Option<GroupId>,
    /// ProSe per-packet priority, from 1 (most urgent) to 8.
    pub packet_priority: u8,
}

#[derive(Debug)]
pub(crate) enum Output {
    Send(Datagram),
    Path(PathOrder),
    Event(EventKind),
    /// A packet of the talker whom floor control lets through.
    Play {
        scope: Scope,
        talker: Option<UserId>,
        payload: Payload,
        rtp: Arc<Rtp>,
    },
    /// No more is expected from this source.
    SpeechEnds {
        scope: Scope,
        ssrc: Ssrc,
        ending: Ending,
    },
}
