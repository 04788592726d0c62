//! One user's client: all its machines, and the way in and out of them.

mod commands;
mod routing;

use std::{collections::BTreeSet, net::SocketAddr, sync::Arc};

use super::{
    alert::Alerts,
    broadcast::{self, BroadcastCall},
    context::{Context, Host, Output, Route},
    floor::Floor,
    group_call::GroupCall,
    private_call::{PrivateCall, Stranded},
    roster::Roster,
};
use crate::{
    config::{Departure, Settings},
    media::Frame,
    protocol::{
        Refusal,
        time::{Moment, Now, earliest},
        view::{GroupView, View},
    },
    vocabulary::{BroadcastState, CallState, EventKind, FloorState, Priority, PrivateState, Scope},
    wire::{Channel, Ssrc, UserId, monp, sdp::Description},
};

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

/// The machines of one group.
struct Group {
    route: Route,
    call: GroupCall,
    broadcast: BroadcastCall,
    alerts: Alerts,
    muted: bool,
    /// When any other member last sent anything to the group.
    last_heard: Option<Moment>,
}

impl Group {
    fn floors(&self) -> impl Iterator<Item = &Floor> {
        self.broadcast.floor.iter().chain(&self.call.floor)
    }

    /// Whether our user's own raise or alert is on here.
    fn has_own_trouble(&self, me: &UserId) -> bool {
        self.call.has_own_raise(me) || self.alerts.own().is_some()
    }

    fn is_urgent(&self) -> bool {
        self.call.priority() == Priority::Emergency || self.alerts.is_active()
    }
}

pub(crate) struct Client {
    cx: Context,
    groups: Vec<Group>,
    selected: usize,
    private: Vec<PrivateCall>,
    /// The peer whose private call takes commands in place of the selected group.
    private_focus: Option<UserId>,
    deadline: Option<Moment>,
}

impl Client {
    pub fn new(settings: Arc<Settings>, me: UserId, ssrc: Ssrc, host: Host, random: fastrand::Rng, now: Now) -> Self {
        let ipv6 = host.0.first().is_some_and(|own| own.address.is_ipv6());
        let cx = Context {
            now,
            settings,
            me,
            ssrc,
            host,
            random,
            roster: Roster::default(),
            key: None,
            trigger: "",
            ignored: None,
            outputs: Vec::new(),
        };
        let groups = cx.settings.groups.iter().map(|group| {
            let speech_port = cx.settings.network.speech_port.unwrap_or(group.speech_port());
            let route = Route { group: group.id.clone(), address: group.address(ipv6), speech_port };
            Group {
                call: GroupCall::new(route.clone(), &cx),
                broadcast: BroadcastCall::new(route.clone()),
                alerts: Alerts::new(route.clone()),
                route,
                muted: false,
                last_heard: None,
            }
        });
        Self { groups: groups.collect(), cx, selected: 0, private: Vec::new(), private_focus: None, deadline: None }
    }

    pub fn me(&self) -> &UserId {
        &self.cx.me
    }

    pub fn ssrc(&self) -> Ssrc {
        self.cx.ssrc
    }

    pub fn user_of(&self, ssrc: Ssrc) -> Option<&UserId> {
        self.cx.roster.user_of(ssrc)
    }

    /// Whether it is us, or one of the members who are never evicted.
    pub fn is_regular(&self, user: &UserId) -> bool {
        *user == self.cx.me || self.cx.roster.member(user).is_some_and(|member| member.regular)
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.deadline
    }

    /// Moves the outputs so far onto the end of `into`.
    pub fn drain(&mut self, into: &mut Vec<Output>) {
        into.append(&mut self.cx.outputs);
    }

    /// Moves time on, and handles every timer that has expired.
    pub fn advance(&mut self, now: Now) {
        self.cx.now = Now { moment: now.moment.max(self.cx.now.moment), ..now };
        while self.deadline.is_some_and(|deadline| deadline <= self.cx.now.moment) {
            for group in &mut self.groups {
                group.call.advance(&mut self.cx);
                group.broadcast.advance(&mut self.cx);
                group.alerts.advance(&mut self.cx);
            }
            self.private.iter_mut().for_each(|call| call.advance(&mut self.cx));
            self.settle();
        }
    }

    /// Runs one input, after any timers that were due before it.
    fn step<T>(&mut self, now: Now, trigger: &'static str, input: impl FnOnce(&mut Self) -> T) -> T {
        self.advance(now);
        self.cx.trigger = trigger;
        let result = input(self);
        self.settle();
        result
    }

    fn settle(&mut self) {
        for index in 0..self.private.len() {
            if let Some(stranded) = self.private[index].take_stranded_raise() {
                self.rescue_raise(index, &stranded);
            }
        }
        self.private.retain(|call| call.state() != PrivateState::Idle);
        if self.private_focus.is_some() && self.focused_private().is_none() {
            self.focus_on(self.next_private_focus());
        }
        let groups = self
            .groups
            .iter()
            .flat_map(|group| [group.call.deadline(), group.broadcast.deadline(), group.alerts.deadline()]);
        self.deadline = earliest(groups.chain(self.private.iter().map(PrivateCall::deadline)));
    }

    /// The key follows the raise to the group, unless it is with another emergency of the user's own.
    fn rescue_raise(&mut self, call: usize, stranded: &Stranded) {
        let reason = Refusal::NotTaken(self.private[call].peer.clone());
        let outcome = if self.focused_private().is_some_and(|focused| self.private[focused].has_own_raise()) {
            self.fall_back_to_group(reason, Priority::Emergency)
        } else {
            // A user who is calling for help goes on being heard.
            let keeps_talking = stranded.key_was_down && self.cx.key.is_none();
            self.raise_in_group(reason, Priority::Emergency)
                .and_then(|()| if keeps_talking { self.press() } else { Ok(()) })
        };
        if let Err(reason) = outcome {
            self.cx.warn(reason.to_string());
        }
    }

    fn focused_private(&self) -> Option<usize> {
        self.private.iter().position(|call| Some(&call.peer) == self.private_focus.as_ref() && call.is_active())
    }

    fn focus_on(&mut self, peer: Option<UserId>) {
        self.private_focus = peer;
        self.cx.emit(EventKind::Selected { scope: self.focus() });
    }

    /// Where the key goes when the private call that had it ends.
    fn next_private_focus(&self) -> Option<UserId> {
        let mut connected = self.private.iter().filter(|call| call.state() == PrivateState::InCall);
        let next = if self.keeps_the_key() { connected.find(|call| call.has_own_raise()) } else { connected.next() };
        next.map(|call| call.peer.clone())
    }

    /// Whether only the user's own choice may move the talk key (E5).
    fn keeps_the_key(&self) -> bool {
        let in_a_group = self.groups.iter().any(|group| group.has_own_trouble(&self.cx.me));
        let in_private = self.private.iter().any(|call| call.has_own_raise());
        (in_a_group || in_private) && self.cx.departs(Departure::KeepKey)
    }

    /// The call that a press would go to. A raised group call comes before a broadcast, and the
    /// user's own raise or alert before another's broadcast.
    pub fn focus(&self) -> Scope {
        if let Some(index) = self.focused_private() {
            return self.private[index].scope();
        }
        let group = &self.groups[self.selected];
        let is_on_air = group.broadcast.state() == BroadcastState::InCall && !group.call.is_raised();
        if is_on_air && (group.broadcast.is_ours() || !self.keeps_the_key()) {
            return group.broadcast.scope();
        }
        group.call.scope()
    }

    fn floors(&self) -> impl Iterator<Item = &Floor> {
        self.groups.iter().flat_map(Group::floors).chain(self.private.iter().flat_map(|call| &call.floor))
    }

    /// Every floor, beside the context that its methods need.
    fn floors_mut(&mut self) -> (impl Iterator<Item = &mut Floor>, &mut Context) {
        let groups =
            self.groups.iter_mut().flat_map(|group| group.broadcast.floor.iter_mut().chain(&mut group.call.floor));
        (groups.chain(self.private.iter_mut().flat_map(|call| &mut call.floor)), &mut self.cx)
    }

    fn with_floor<T>(&mut self, scope: &Scope, act: impl FnOnce(&mut Floor, &mut Context) -> T) -> Option<T> {
        let (mut floors, cx) = self.floors_mut();
        floors.find(|floor| floor.scope() == scope).map(|floor| act(floor, cx))
    }

    /// Whether a `leave` now would end the call on which the key is down.
    pub fn is_talking_on_focus(&self) -> bool {
        self.cx.key_is_down(&self.focus())
    }

    /// Whether a raise of ours has yet to be announced, or is still being repeated.
    pub fn is_raising(&self) -> bool {
        self.groups.iter().any(|group| group.call.is_raising())
            || (self.private.iter().any(PrivateCall::is_raising) && self.cx.departs(Departure::FallBackToGroup))
    }

    pub fn talk(&self) -> Talk {
        let Some(key) = &self.cx.key else { return Talk::Off };
        match self.floors().find(|floor| *floor.scope() == key.scope).map(Floor::state) {
            Some(FloorState::HasPermission) => Talk::Sending,
            Some(FloorState::Queued) => Talk::Queued,
            _ => Talk::Waiting,
        }
    }

    /// Sends one frame, if the floor is ours and the key down.
    pub fn send_speech(&mut self, now: Now, frame: Frame) {
        self.step(now, "speech", |client| {
            let scope = client.cx.key.as_ref().map(|key| key.scope.clone());
            scope.and_then(|scope| client.with_floor(&scope, |floor, cx| floor.send_speech(cx, frame)));
        });
    }

    /// The client has just been switched on, and its sockets are listening.
    pub fn start_up(&mut self, now: Now) {
        self.step(now, "start-up", |client| {
            if client.cx.settings.permissions.off_network && client.cx.departs(Departure::CatchUp) {
                for group in &mut client.groups {
                    group.call.start_up(&client.cx);
                }
            }
        });
    }

    /// The network has gone, or has come back as `host`. Either way no floor state can be trusted.
    pub fn network_changed(&mut self, now: Now, host: Option<Host>) {
        self.step(now, "network", |client| {
            let (floors, cx) = client.floors_mut();
            floors.for_each(|floor| floor.reset(cx));
            let Some(host) = host else { return };
            client.cx.host = host;
            if client.cx.settings.permissions.off_network && client.cx.depart(Departure::CatchUp) {
                for group in &mut client.groups {
                    group.call.catch_up(&mut client.cx);
                    group.alerts.catch_up(&mut client.cx);
                }
            }
        });
    }

    /// The multicast endpoints to listen on. Those of our own SDP are always among them, because
    /// a call's first speech follows its announcement too closely to open a socket in between.
    pub fn subscriptions(&self) -> BTreeSet<(Channel, SocketAddr)> {
        let mut endpoints = BTreeSet::new();
        for group in &self.groups {
            let Route { address, speech_port, .. } = group.route;
            endpoints.insert((Channel::Monp, (address, monp::PORT).into()));
            endpoints.extend(group.floors().flat_map(|floor| floor.media().media_endpoints()));
            for port in [speech_port, speech_port + broadcast::PORT_OFFSET] {
                endpoints.extend(
                    Description::consecutive(address, port, false)
                        .media_endpoints()
                        .filter(|&(channel, _)| channel != Channel::Reports),
                );
            }
        }
        endpoints
    }

    /// Where each call in progress wants its RTCP, and at which per-packet priority.
    pub fn report_routes(&self) -> impl Iterator<Item = (SocketAddr, u8)> {
        self.floors().filter_map(|floor| {
            Some((floor.media().endpoint(Channel::Reports)?, self.cx.packet_priority(floor.scope(), floor.call_type())))
        })
    }

    pub fn is_in_a_call(&self) -> bool {
        self.floors().next().is_some() || self.groups.iter().any(|group| group.call.state() == CallState::Probing)
    }

    /// How strong a claim a call has on the speaker; `None` if it is muted. An emergency or an
    /// alert outranks everything, the mute included.
    pub fn audibility(&self, scope: &Scope) -> Option<Priority> {
        let Some(id) = scope.group() else {
            return self.private.iter().find(|call| call.scope() == *scope).map(PrivateCall::priority);
        };
        let group = self.groups.iter().find(|group| group.route.group == *id)?;
        let (broadcast, raised) = (matches!(scope, Scope::Broadcast(_)), group.call.priority());
        match () {
            () if group.is_urgent() && !(broadcast && raised == Priority::Emergency) => Some(Priority::Emergency),
            () if group.muted => None,
            () => Some(if broadcast { Priority::Basic } else { raised }),
        }
    }

    /// Whether another's alert is on, or was lost, and the user has not silenced it.
    pub fn has_unsilenced_alert(&self) -> bool {
        self.groups.iter().flat_map(|group| group.alerts.others()).any(|alerter| !alerter.is_silenced)
    }

    pub fn is_prompting(&self) -> bool {
        self.private.iter().any(PrivateCall::is_ringing)
            || self
                .groups
                .iter()
                .any(|group| group.call.is_asking() || group.broadcast.state() == BroadcastState::Asking)
    }

    pub fn view(&self) -> View {
        let groups = self.groups.iter().map(|group| GroupView {
            id: group.route.group.clone(),
            address: group.route.address,
            muted: group.muted,
            state: group.call.state(),
            call: group.call.view(&self.cx),
            raises: group.call.listing().raises().to_vec(),
            has_own_raise: group.call.has_own_raise(&self.cx.me),
            raises_reached: self.cx.roster.sole_users_at(&group.call.knowing_neighbours()),
            last_heard: group.last_heard,
            floor: group.call.floor.as_ref().map(Floor::view),
            broadcast: group.broadcast.view(),
            own_alert: group.alerts.own().cloned(),
            responses: group.alerts.responses().to_vec(),
            alerters: group.alerts.others().to_vec(),
        });
        let selected = &self.groups[self.selected];
        let mut machines = selected.call.machines();
        machines.extend([selected.alerts.machine()].into_iter().chain(selected.broadcast.machines()));
        machines.extend(selected.call.raises_machine());
        machines.extend(self.private.iter().flat_map(PrivateCall::machines));
        View {
            me: self.cx.me.clone(),
            location: self.cx.settings.general.location.clone(),
            strict: self.cx.settings.general.strict,
            groups: groups.collect(),
            selected: self.selected,
            private: self.private.iter().map(|call| call.view(&self.cx)).collect(),
            focus: self.cx.key.as_ref().map_or_else(|| self.focus(), |key| key.scope.clone()),
            target: self.focus(),
            talk: self.talk(),
            heard: self.cx.roster.members().map(|(user, member)| (user.clone(), member.clone())).collect(),
            machines,
        }
    }
}
