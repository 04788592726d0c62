//! One user's off-network client: all its machines, and which of them has the talk key.

mod commands;
mod group;
mod routing;

use std::{
    cmp::Reverse,
    collections::{BTreeSet, HashMap},
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use group::Group;

use super::{
    broadcast,
    context::{Context, Route},
    floor::Floor,
    private_call::{PrivateCall, Stranded},
};
use crate::{
    config::{Departure, Settings},
    media::{Coding, Frame, ModeRequest, Payload},
    protocol::{
        Calls, Datagram, Handover, Host, Moment, NetworkChange, Now, Output, Position, Refusal, Subscription, Summons,
        Talk, earliest, roster::Roster, view::View,
    },
    vocabulary::{BroadcastState, CallState, Command, EventKind, FloorState, Priority, PrivateState, Scope},
    wire::{Body, Channel, GroupId, Signal, Ssrc, UserId, rtcp::Report, rtp::Rtp},
};

pub(crate) struct Client {
    cx: Context,
    /// In the order of the settings.
    groups: Vec<Group>,
    selected: usize,
    private: Vec<PrivateCall>,
    /// The peer whose private call takes commands in place of the selected group.
    private_focus: Option<UserId>,
    deadline: Option<Moment>,
}

impl Client {
    pub fn new(settings: Arc<Settings>, me: UserId, ssrc: Ssrc, random: fastrand::Rng, now: Now) -> Self {
        let cx = Context {
            now,
            position: Position::configured(&settings),
            settings,
            me,
            ssrc,
            host: Host::default(),
            random,
            roster: Roster::default(),
            numberings: HashMap::new(),
            key: None,
            trigger: "",
            ignored: None,
            outputs: Vec::new(),
        };
        let groups = cx.settings.groups.iter().map(|group| Group::new(Route::of(group, &cx), &cx)).collect();
        Self { cx, groups, selected: 0, private: Vec::new(), private_focus: None, deadline: None }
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
        let reason = Refusal::NotTaken(self.private[call].peer().clone());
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
        self.private.iter().position(|call| Some(call.peer()) == self.private_focus.as_ref() && call.is_active())
    }

    fn focus_on(&mut self, peer: Option<UserId>) {
        self.private_focus = peer;
        self.cx.emit(EventKind::Selected { scope: self.focus() });
    }

    /// Where the key goes when the private call that had it ends.
    fn next_private_focus(&self) -> Option<UserId> {
        let mut connected = self.private.iter().filter(|call| call.state() == PrivateState::InCall);
        let next = if self.keeps_the_key() { connected.find(|call| call.has_own_raise()) } else { connected.next() };
        next.map(|call| call.peer().clone())
    }

    /// Whether only the user's own choice may move the talk key (E5).
    fn keeps_the_key(&self) -> bool {
        let in_a_group = self.groups.iter().any(|group| group.has_own_trouble(&self.cx.me));
        let in_private = self.private.iter().any(|call| call.has_own_raise());
        (in_a_group || in_private) && self.cx.departs(Departure::KeepKey)
    }

    fn floors(&self) -> impl Iterator<Item = &Floor> {
        self.groups.iter().flat_map(Group::floors).chain(self.private.iter().filter_map(PrivateCall::floor))
    }

    /// Every floor, beside the context that its methods need.
    fn floors_mut(&mut self) -> (impl Iterator<Item = &mut Floor>, &mut Context) {
        let groups = self.groups.iter_mut().flat_map(Group::floors_mut);
        (groups.chain(self.private.iter_mut().filter_map(PrivateCall::floor_mut)), &mut self.cx)
    }

    fn with_floor<T>(&mut self, scope: &Scope, act: impl FnOnce(&mut Floor, &mut Context) -> T) -> Option<T> {
        let (mut floors, cx) = self.floors_mut();
        floors.find(|floor| floor.scope() == scope).map(|floor| act(floor, cx))
    }

    /// The floor of the call on which the key is down.
    fn keyed_floor(&self) -> Option<&Floor> {
        let key = self.cx.key.as_ref()?;
        self.floors().find(|floor| *floor.scope() == key.scope)
    }

    /// We have been deaf, so no floor's state can be trusted.
    fn reset_floors(&mut self) {
        let (floors, cx) = self.floors_mut();
        for floor in floors {
            floor.reset(cx);
        }
    }

    fn move_to(&mut self, host: Host) {
        let before = std::mem::replace(&mut self.cx.host, host);
        for call in &mut self.private {
            if before.facing(call.address()) != self.cx.host.facing(call.address()) {
                call.lose_address(&mut self.cx);
            }
        }
        let settings = self.cx.settings.clone();
        for (group, configured) in self.groups.iter_mut().zip(&settings.groups) {
            let route = Route::of(configured, &self.cx);
            group.follow_route(&mut self.cx, route);
        }
    }

    /// Asks what we missed, and says what the others did.
    fn catch_up(&mut self) {
        if self.cx.settings.permissions.off_network && self.cx.depart(Departure::CatchUp) {
            for group in &mut self.groups {
                group.call.catch_up(&mut self.cx);
                group.alerts.catch_up(&mut self.cx);
            }
        }
    }
}

impl Calls for Client {
    fn start_up(&mut self, now: Now) {
        self.step(now, "start-up", |client| {
            if client.cx.settings.permissions.off_network && client.cx.departs(Departure::CatchUp) {
                for group in &mut client.groups {
                    group.call.start_up(&client.cx);
                }
            }
        });
    }

    fn advance(&mut self, now: Now) {
        self.cx.now = Now { moment: now.moment.max(self.cx.now.moment), ..now };
        while self.deadline.is_some_and(|deadline| deadline <= self.cx.now.moment) {
            for group in &mut self.groups {
                group.call.advance(&mut self.cx);
                group.broadcast.advance(&mut self.cx);
                group.alerts.advance(&mut self.cx);
            }
            for call in &mut self.private {
                call.advance(&mut self.cx);
            }
            self.settle();
        }
    }

    fn command(&mut self, now: Now, command: &Command) {
        self.step(now, "user", |client| {
            if let Err(reason) = client.obey(command) {
                client.cx.emit(EventKind::refusal(command, reason));
            }
        });
    }

    fn receive(&mut self, now: Now, from: SocketAddr, to: SocketAddr, body: &Body) {
        self.step(now, body.name(), |client| client.route(from.ip(), to, body));
    }

    fn send_speech(&mut self, now: Now, frame: Frame) {
        self.step(now, "speech", |client| {
            if let Some(scope) = client.cx.key.as_ref().map(|key| key.scope.clone()) {
                client.with_floor(&scope, |floor, cx| floor.send_speech(cx, frame));
            }
        });
    }

    fn follow_network(&mut self, now: Now, change: NetworkChange) {
        self.step(now, "network", |client| match change {
            NetworkChange::Joined(host) => client.move_to(host),
            NetworkChange::Lost => client.reset_floors(),
            NetworkChange::Rejoined(host) => {
                client.reset_floors();
                client.move_to(host);
                // A raise from a private call that the move has ended is part of what there is to say.
                client.settle();
                client.catch_up();
            }
            NetworkChange::SendingAgain => client.catch_up(),
        });
    }

    /// An emergency in a private call has nowhere to go but the selected group.
    fn set_position(&mut self, position: Position) {
        self.cx.position = Some(position);
    }

    fn hand_over(&mut self, now: Now) -> Handover {
        self.step(now, "mode", |client| {
            let mut groups: Vec<_> = client.groups.iter().map(|group| group.troubles(&client.cx.me)).collect();
            if client.private.iter().any(PrivateCall::has_own_raise) {
                groups[client.selected].raise = Some(Priority::Emergency);
            }
            client.leave_everything();
            Handover { selected: client.selected, groups }
        })
    }

    fn take_over(&mut self, now: Now, handover: Handover) {
        self.start_up(now);
        self.step(now, "mode", |client| {
            for (index, troubles) in handover.groups.into_iter().enumerate() {
                client.selected = index;
                client.groups[index].muted = troubles.is_muted;
                client.groups[index].alerts.inherit(troubles.alerters);
                let alert = troubles.has_alert.then_some(Command::Alert);
                for command in troubles.raise.map(Command::Upgrade).into_iter().chain(alert) {
                    if let Err(reason) = client.obey(&command) {
                        client.cx.emit(EventKind::refusal(&command, reason));
                    }
                }
            }
            client.selected = handover.selected;
        });
    }

    fn drain(&mut self, into: &mut Vec<Output>) {
        into.append(&mut self.cx.outputs);
    }

    fn deadline(&self) -> Option<Moment> {
        self.deadline
    }

    fn talk(&self) -> Talk {
        match self.keyed_floor().map(Floor::state) {
            _ if self.cx.key.is_none() => Talk::Off,
            Some(FloorState::HasPermission) => Talk::Sending,
            Some(FloorState::Queued) => Talk::Queued,
            _ => Talk::Waiting,
        }
    }

    /// A raised group call comes before a broadcast, and the user's own raise or alert before
    /// another's broadcast.
    fn focus(&self) -> Scope {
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

    fn is_talking_on_focus(&self) -> bool {
        self.cx.key_is_down(&self.focus())
    }

    fn coding(&self) -> Option<(&Coding, ModeRequest)> {
        let floor = self.keyed_floor()?;
        Some((floor.coding()?, floor.mode_request()))
    }

    fn is_talk_urgent(&self) -> bool {
        let Some(key) = &self.cx.key else { return false };
        let group = self.groups.iter().find(|group| key.scope.group() == Some(&group.route.group));
        group.map(|group| group.call.priority()).max(self.audibility(&key.scope)) > Some(Priority::Basic)
    }

    fn audibility(&self, scope: &Scope) -> Option<Priority> {
        match scope.group() {
            Some(id) => self.groups.iter().find(|group| group.route.group == *id)?.audibility(scope),
            None => self.private.iter().find(|call| call.scope() == *scope).map(PrivateCall::priority),
        }
    }

    fn summons(&self) -> Option<Summons> {
        if self.groups.iter().flat_map(|group| group.alerts.others()).any(|alerter| !alerter.is_silenced) {
            return Some(Summons::Alert);
        }
        let is_asking = self.private.iter().any(PrivateCall::is_ringing) || self.groups.iter().any(Group::is_asking);
        is_asking.then_some(Summons::Call)
    }

    fn subscriptions(&self) -> Vec<Subscription> {
        let selected = &self.groups[self.selected].route.group;
        let mut groups: Vec<_> = self.groups.iter().collect();
        groups.sort_by_key(|group| Reverse((group.is_urgent(), group.route.group == *selected)));

        let mut wanted: Vec<_> = groups.iter().map(|group| group.call_control()).collect();
        wanted.extend(groups.iter().flat_map(|group| group.media(&[Channel::Speech, Channel::Floor])));
        wanted.extend(groups.iter().flat_map(|group| group.likely_media(0)));
        wanted.extend(groups.iter().flat_map(|group| group.media(&[Channel::Reports])));
        wanted.extend(groups.iter().flat_map(|group| group.likely_media(broadcast::PORT_OFFSET)));
        let mut seen = BTreeSet::new();
        wanted.retain(|each| seen.insert((each.channel, each.endpoint)));
        wanted
    }

    fn wants_reports(&self) -> bool {
        self.floors().next().is_some()
    }

    fn address_report(&self, report: &Report) -> Vec<Datagram> {
        let datagram = |floor: &Floor| Datagram {
            to: floor.media().reports,
            flow: None,
            body: Body::Report(report.clone()),
            group: floor.scope().group().cloned(),
            packet_priority: self.cx.packet_priority(floor.scope(), floor.call_type()),
        };
        self.floors().map(datagram).collect()
    }

    /// That of the floor that it will be given to. Before a call, that of a group at the address.
    fn group_at(&self, channel: Channel, to: SocketAddr) -> Option<&GroupId> {
        if !to.ip().is_multicast() {
            return None;
        }
        if let Some(floor) = self.floors().find(|floor| floor.carries(channel, to)) {
            return floor.scope().group();
        }
        let there = self.groups.iter().map(|group| &group.route).filter(|route| route.address == to.ip());
        there.min_by_key(|route| to.port().wrapping_sub(route.speech_port)).map(|route| &route.group)
    }

    fn scope_of(&self, signal: &Signal, peer: IpAddr, to: SocketAddr) -> Option<Scope> {
        match signal {
            Signal::Monp(message) => Some(self.scope_of_call_control(message)),
            Signal::Floor(_) => self.scope_of_floor_message(peer, to),
            Signal::Sip(_) | Signal::ServerFloor(_) | Signal::Mcpc(_) => None,
        }
    }

    fn payload_of(&self, from: IpAddr, to: SocketAddr, rtp: &Rtp) -> Option<&Payload> {
        Some(self.floor_at(Channel::Speech, from, to)?.payload_of(rtp))
    }

    fn me(&self) -> &UserId {
        &self.cx.me
    }

    fn ssrc(&self) -> Ssrc {
        self.cx.ssrc
    }

    fn user_of(&self, ssrc: Ssrc) -> Option<&UserId> {
        self.cx.roster.user_of(ssrc)
    }

    fn is_regular(&self, user: &UserId) -> bool {
        *user == self.cx.me || self.cx.roster.member(user).is_some_and(|member| member.regular)
    }

    fn is_in_a_call(&self) -> bool {
        self.floors().next().is_some() || self.groups.iter().any(|group| group.call.state() == CallState::Probing)
    }

    fn is_raising(&self) -> bool {
        self.groups.iter().any(|group| group.call.is_raising())
            || (self.private.iter().any(PrivateCall::is_raising) && self.cx.departs(Departure::FallBackToGroup))
    }

    fn view(&self) -> View {
        let selected = &self.groups[self.selected];
        let mut machines = selected.call.machines();
        machines.push(selected.alerts.machine());
        machines.extend(selected.broadcast.machines());
        machines.extend(selected.call.raises_machine());
        machines.extend(self.private.iter().flat_map(PrivateCall::machines));
        View {
            me: self.cx.me.clone(),
            location: self.cx.location(),
            strict: self.cx.settings.general.strict,
            server: None,
            groups: self.groups.iter().map(|group| group.view(&self.cx)).collect(),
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
