//! One user's on-network client: all its machines, and which group has the talk key.

mod commands;
mod routing;

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use super::{
    access::{Access, Change},
    context::Context,
    floor::Floor,
    group::Group,
    session::Session,
    standing::{self, Standing},
};
use crate::{
    config::{Fallback, ServerAddress, Settings},
    media::{Coding, Frame, ModeRequest, Payload},
    net::{Interface, PathNews},
    protocol::{
        Calls, Datagram, Moment, NetworkChange, Now, Output, Position, Subscription, Summons, Talk, earliest,
        handover::Handover,
        view::{MachineView, ServerView, View},
    },
    vocabulary::{Command, Cue, EventKind, FloorState, Priority, Scope},
    wire::{
        Body, Channel, GroupId, Signal, Ssrc, UserId,
        rtcp::Report,
        rtp::Rtp,
        xml::{Info, Xml},
    },
};

/// How long after our PUBLISH a group may take to show as affiliated.
const AFFILIATING: Duration = Duration::from_secs(3);

/// On quitting, a raise or an alert that has just been asked for gets this long to be answered.
const LAST_WORD: Duration = Duration::from_secs(2);

pub(crate) struct Client {
    cx: Context,
    access: Access,
    standing: Standing,
    /// In the order of the settings.
    groups: Vec<Group>,
    selected: usize,
    /// When to say which groups the server has left us out of.
    affiliations_due: Option<Moment>,
    /// Until when quitting waits for the answer to the user's last command.
    awaited_until: Option<Moment>,
    /// The user has said that they will wait for the server.
    has_declined_fallback: bool,
    deadline: Option<Moment>,
}

impl Client {
    pub fn new(
        settings: Arc<Settings>,
        server: ServerAddress,
        me: UserId,
        ssrc: Ssrc,
        random: fastrand::Rng,
        now: Now,
    ) -> Self {
        let access = Access::new(server, settings.network.interface.clone());
        let cx = Context::new(settings, me, ssrc, random, now);
        let groups =
            cx.settings.groups.iter().zip(0..).map(|(group, slot)| Group::new(&cx, group.id.clone(), slot)).collect();
        Self {
            cx,
            access,
            standing: Standing::default(),
            groups,
            selected: 0,
            affiliations_due: None,
            awaited_until: None,
            has_declined_fallback: false,
            deadline: None,
        }
    }

    pub fn note_interfaces(&mut self, now: Now, present: &[Interface]) {
        self.step(now, "network", |client| client.access.on_interfaces(&mut client.cx, present));
    }

    pub fn follow_path(&mut self, now: Now, news: PathNews) {
        self.step(now, "network", |client| client.access.on_news(&mut client.cx, news));
    }

    pub fn is_server_lost(&self) -> bool {
        self.access.is_lost()
    }

    /// Whether a yes from the user would be to going off-network.
    pub fn offers_fallback(&self) -> bool {
        self.is_server_lost() && self.cx.settings.server.fallback == Fallback::Ask && !self.has_declined_fallback
    }

    /// Runs one input, after any timers that were due before it.
    fn step<T>(&mut self, now: Now, trigger: &'static str, input: impl FnOnce(&mut Self) -> T) -> T {
        self.advance(now);
        self.cx.trigger = trigger;
        let result = input(self);
        self.settle();
        result
    }

    /// Each machine may give another something to do, so they all go round until the agent has no more news.
    fn settle(&mut self) {
        let mut news = None;
        loop {
            while let Some(news) = news.take().or_else(|| self.cx.agent.poll()) {
                self.follow_sip(news);
            }
            for change in self.access.take_changes() {
                self.follow_access(change);
            }
            self.settle_sessions();
            if self.cx.failed_move.is_some() {
                self.access.follow_sessions(&mut self.cx, false);
                self.settle_sessions();
            }
            let mut sessions = self.groups.iter().filter_map(|group| group.call.session()).chain(&self.cx.standing);
            let are_all_home = sessions.all(|session| session.is_home(&self.cx));
            self.access.follow_sessions(&mut self.cx, are_all_home);
            news = self.cx.agent.poll();
            if news.is_none() {
                break;
            }
        }
        for group in &mut self.groups {
            group.publish(&mut self.cx);
        }
        self.cx.send_sip();
        let own = [self.affiliations_due, self.awaited_until, self.cx.agent.deadline()];
        let machines = [self.access.deadline(), self.standing.deadline(&self.cx)];
        self.deadline = earliest(own.into_iter().chain(machines).chain(self.groups.iter().map(Group::deadline)));
    }

    fn settle_sessions(&mut self) {
        let is_lent = self.group_on(standing::slot(&self.cx)).is_some();
        self.standing.pursue(&mut self.cx, is_lent);
        let may_start = !self.standing.is_coming(&self.cx);
        for group in &mut self.groups {
            group.settle(&mut self.cx, may_start);
        }
    }

    fn follow_access(&mut self, change: Change) {
        match change {
            Change::Afresh => {
                for group in &mut self.groups {
                    group.start_afresh(&mut self.cx);
                }
            }
            Change::Ready => {
                self.affiliations_due = Some(self.cx.after(AFFILIATING));
                self.has_declined_fallback = false;
                self.check_sessions();
            }
            Change::Lost => self.lose_server(),
        }
    }

    /// A session that has to move finds out whether the server still has it. One that stays must ask,
    /// even behind another request, which a server that has restarted will never answer.
    fn check_sessions(&mut self) {
        let sessions = self.groups.iter().filter_map(|group| group.call.session()).chain(&self.cx.standing);
        let staying: Vec<_> = sessions.filter(|session| session.is_settled(&self.cx)).map(Session::dialog).collect();
        for dialog in staying {
            self.cx.agent.refresh(dialog);
        }
    }

    fn lose_server(&mut self) {
        self.cut_press();
        self.affiliations_due = None;
        for group in &mut self.groups {
            group.lose_server(&mut self.cx);
        }
        match self.cx.settings.server.fallback {
            Fallback::Ask => self.cx.warn("THE SERVER IS LOST: accept to go off-network, or wait for it to return"),
            Fallback::Never => self.cx.warn("THE SERVER IS LOST: waiting for it to return"),
            Fallback::Automatic => {}
        }
    }

    /// The user must never believe that they are being heard when they are not.
    fn cut_press(&mut self) {
        if let Some(key) = self.cx.key.take() {
            self.cx.emit(EventKind::cue(Scope::Group(key.group), Cue::NotSent));
        }
    }

    fn group(&self, id: &GroupId) -> Option<&Group> {
        self.groups.iter().find(|group| group.id == *id)
    }

    /// The group whose call has this set of media ports.
    fn group_on(&self, slot: usize) -> Option<usize> {
        self.groups.iter().position(|group| group.call.session().is_some_and(|session| session.slot() == slot))
    }

    /// Which set of media ports, on any path, has this one.
    fn slot_of(&self, port: SocketAddr) -> Option<usize> {
        self.cx.live_routes.iter().find_map(|route| {
            route.ports.media.iter().position(|media| media.media_endpoints().any(|(_, endpoint)| endpoint == port))
        })
    }

    fn group_at_port(&self, port: SocketAddr) -> Option<&Group> {
        Some(&self.groups[self.group_on(self.slot_of(port)?)?])
    }

    fn keyed_floor(&self) -> Option<&Floor> {
        self.group(&self.cx.key.as_ref()?.group)?.call.floor()
    }

    fn stop(&mut self) {
        for group in &mut self.groups {
            group.stop(&mut self.cx);
        }
        self.standing.stop(&mut self.cx);
        self.access.stop(&mut self.cx);
        self.affiliations_due = None;
    }

    fn registration_machine(&self) -> MachineView {
        let standing = match self.group_on(standing::slot(&self.cx)) {
            Some(_) => "in use",
            None if self.cx.standing.is_some() => "not in use",
            None => "none",
        };
        let values = vec![
            ("server", self.access.server().to_string()),
            ("identity", self.cx.names.identity.to_string()),
            ("pre-established", standing.into()),
        ];
        let state = self.access.state().0.as_str();
        MachineView { name: "registration", scope: self.focus(), state, values, timers: self.access.timers() }
    }
}

impl Calls for Client {
    fn start_up(&mut self, now: Now) {
        self.step(now, "start-up", |client| client.access.start(&mut client.cx));
    }

    fn advance(&mut self, now: Now) {
        self.cx.now = Now { moment: now.moment.max(self.cx.now.moment), ..now };
        let now = self.cx.now.moment;
        self.cx.agent.advance(now);
        while self.deadline.is_some_and(|deadline| deadline <= now) {
            self.cx.trigger = "timer";
            self.cx.agent.advance(now);
            self.access.advance(&mut self.cx);
            for group in &mut self.groups {
                group.advance(&mut self.cx);
            }
            self.awaited_until.take_if(|until| *until <= now);
            if self.affiliations_due.take_if(|due| *due <= now).is_some() {
                for group in self.groups.iter().filter(|group| !group.is_affiliated()) {
                    let (group, user) = (group.id.clone(), self.cx.me.clone());
                    self.cx.emit(EventKind::Affiliation { group, user, affiliated: false });
                }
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
        self.step(now, body.name(), |client| client.route(from, to, body));
    }

    fn send_speech(&mut self, now: Now, frame: Frame) {
        self.step(now, "speech", |Self { cx, groups, .. }| {
            let keyed = groups.iter_mut().find(|group| cx.key_is_down(&group.id));
            if let Some(floor) = keyed.and_then(|group| group.call.floor_mut()) {
                floor.send_speech(cx, frame);
            }
        });
    }

    /// It finds its own way to the server.
    fn follow_network(&mut self, _: Now, _: NetworkChange) {}

    fn set_position(&mut self, position: Position) {
        self.cx.position = Some(position);
    }

    fn hand_over(&mut self, now: Now) -> Handover {
        self.step(now, "mode", |client| {
            client.cut_press();
            let groups = client.groups.iter_mut().map(|group| group.hand_over(&mut client.cx)).collect();
            client.stop();
            Handover { selected: client.selected, groups }
        })
    }

    fn take_over(&mut self, now: Now, handover: Handover) {
        self.step(now, "mode", |client| {
            client.selected = handover.selected;
            client.has_declined_fallback = false;
            for (group, troubles) in client.groups.iter_mut().zip(handover.groups) {
                group.take_over(&mut client.cx, troubles);
            }
            client.access.start(&mut client.cx);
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

    fn focus(&self) -> Scope {
        Scope::Group(self.groups[self.selected].id.clone())
    }

    fn is_talking_on_focus(&self) -> bool {
        self.cx.key_is_down(&self.groups[self.selected].id)
    }

    fn coding(&self) -> Option<(&Coding, ModeRequest)> {
        self.keyed_floor().map(|floor| (&floor.media().coding, floor.mode_request()))
    }

    fn is_talk_urgent(&self) -> bool {
        let keyed = self.groups.iter().find(|group| self.cx.key_is_down(&group.id));
        keyed.and_then(|group| group.audibility().max(Some(group.level()))) > Some(Priority::Basic)
    }

    fn audibility(&self, scope: &Scope) -> Option<Priority> {
        self.group(scope.group()?)?.audibility()
    }

    fn summons(&self) -> Option<Summons> {
        if self.groups.iter().flat_map(|group| group.alerts.others()).any(|alerter| !alerter.is_silenced) {
            return Some(Summons::Alert);
        }
        self.groups.iter().any(|group| group.call.is_ringing()).then_some(Summons::Call)
    }

    fn subscriptions(&self) -> Vec<Subscription> {
        Vec::new()
    }

    fn wants_reports(&self) -> bool {
        self.groups.iter().any(|group| group.call.floor().is_some())
    }

    fn address_report(&self, report: &Report) -> Vec<Datagram> {
        let datagram = |group: &Group| {
            let flow = group.call.floor()?.media().flow(Channel::Reports)?;
            Some(self.cx.datagram(flow, Body::Report(report.clone()), group.level(), None))
        };
        self.groups.iter().filter_map(datagram).filter(|it| self.cx.can_send(it)).collect()
    }

    /// Only speech is protected, since the server has to read the rest.
    fn group_at(&self, channel: Channel, to: SocketAddr) -> Option<&GroupId> {
        self.group_at_port(to).filter(|_| channel == Channel::Speech).map(|group| &group.id)
    }

    fn scope_of(&self, signal: &Signal, _: IpAddr, local: SocketAddr) -> Option<Scope> {
        let Signal::Sip(message) = signal else { return Some(Scope::Group(self.group_at_port(local)?.id.clone())) };
        let dialog = self.cx.agent.dialog_of(message);
        let in_dialog =
            self.groups.iter().find(|group| group.call.session().is_some_and(|it| Some(it.dialog()) == dialog));
        let named = || self.group(&Info::of(message).ok()??.group()?);
        Some(Scope::Group(in_dialog.or_else(named)?.id.clone()))
    }

    fn payload_of(&self, _: IpAddr, to: SocketAddr, rtp: &Rtp) -> Option<&Payload> {
        Some(self.group_at_port(to)?.call.floor()?.media().formats.payload_of(rtp))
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

    /// The server vouches for every name.
    fn is_regular(&self, _: &UserId) -> bool {
        true
    }

    fn is_in_a_call(&self) -> bool {
        self.groups.iter().any(Group::is_engaged)
    }

    fn is_raising(&self) -> bool {
        self.awaited_until.is_some() && self.groups.iter().any(Group::is_asking)
    }

    fn view(&self) -> View {
        let mut machines = self.groups[self.selected].machines(&self.cx);
        machines.push(self.registration_machine());
        let (registration, reason) = self.access.state();
        View {
            me: self.cx.me.clone(),
            location: self.cx.location(),
            strict: self.cx.settings.general.strict,
            server: Some(ServerView {
                place: self.access.place(&self.cx),
                registration,
                reason: reason.map(String::from),
                is_lost: self.is_server_lost(),
                offers_fallback: self.offers_fallback(),
            }),
            groups: self.groups.iter().map(|group| group.view(&self.cx)).collect(),
            selected: self.selected,
            private: Vec::new(),
            focus: self.cx.key.as_ref().map_or_else(|| self.focus(), |key| Scope::Group(key.group.clone())),
            target: self.focus(),
            talk: self.talk(),
            heard: self.cx.roster.members().map(|(user, member)| (user.clone(), member.clone())).collect(),
            machines,
        }
    }
}
