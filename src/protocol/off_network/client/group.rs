//! The machines of one group, and what follows from all of them together.

use crate::{
    protocol::{
        Moment, Subscription,
        handover::Troubles,
        off_network::{
            alert::Alerts,
            broadcast::BroadcastCall,
            context::{Context, Route},
            floor::Floor,
            group_call::GroupCall,
        },
        view::GroupView,
    },
    vocabulary::{BroadcastState, Priority, Scope},
    wire::{Channel, UserId, monp, sdp::Description},
};

pub(super) struct Group {
    pub route: Route,
    pub call: GroupCall,
    pub broadcast: BroadcastCall,
    pub alerts: Alerts,
    pub muted: bool,
    /// When any other member last sent anything to the group.
    pub last_heard: Option<Moment>,
}

impl Group {
    pub fn new(route: Route, cx: &Context) -> Self {
        Self {
            call: GroupCall::new(route.clone(), cx),
            broadcast: BroadcastCall::new(route.clone()),
            alerts: Alerts::new(route.clone()),
            route,
            muted: false,
            last_heard: None,
        }
    }

    /// Takes its address from the IP version that we now have.
    pub fn follow_route(&mut self, cx: &mut Context, route: Route) {
        if route.address != self.route.address {
            self.call.move_to(cx, route.clone());
            self.broadcast.move_to(cx, route.clone());
            self.alerts.move_to(route.clone());
            self.route = route;
        }
    }

    pub fn floors(&self) -> impl Iterator<Item = &Floor> {
        self.broadcast.floor().into_iter().chain(self.call.floor())
    }

    pub fn floors_mut(&mut self) -> impl Iterator<Item = &mut Floor> {
        self.broadcast.floor_mut().into_iter().chain(self.call.floor_mut())
    }

    /// Whether our user's own raise or alert is on here.
    pub fn has_own_trouble(&self, me: &UserId) -> bool {
        self.call.has_own_raise(me) || self.alerts.own().is_some()
    }

    pub fn troubles(&self, me: &UserId) -> Troubles {
        Troubles {
            raise: self.call.own_raise(me),
            has_alert: self.alerts.own().is_some(),
            alerters: self.alerts.others().to_vec(),
            is_muted: self.muted,
        }
    }

    pub fn is_urgent(&self) -> bool {
        self.call.priority() == Priority::Emergency || self.alerts.is_active()
    }

    pub fn is_asking(&self) -> bool {
        self.call.is_asking() || self.broadcast.state() == BroadcastState::Asking
    }

    /// An emergency or an alert outranks everything, the mute included. Only a broadcast gives way
    /// to the emergency call beside it.
    pub fn audibility(&self, scope: &Scope) -> Option<Priority> {
        let is_broadcast = matches!(scope, Scope::Broadcast(_));
        let gives_way = is_broadcast && self.call.priority() == Priority::Emergency;
        if self.is_urgent() && !gives_way {
            Some(Priority::Emergency)
        } else if self.muted {
            None
        } else if is_broadcast {
            Some(Priority::Basic)
        } else {
            Some(self.call.priority())
        }
    }

    pub fn call_control(&self) -> Subscription {
        let endpoint = (self.route.address, monp::PORT).into();
        Subscription { channel: Channel::Monp, endpoint, needed_by: Some(self.call.scope()) }
    }

    /// Where the calls in progress have these channels.
    pub fn media(&self, channels: &[Channel]) -> impl Iterator<Item = Subscription> {
        self.floors().flat_map(move |floor| {
            let wanted = floor.media().media_endpoints().filter(|(channel, _)| channels.contains(channel));
            wanted.map(|(channel, endpoint)| {
                let needed_by = (channel != Channel::Reports).then(|| floor.scope().clone());
                Subscription { channel, endpoint, needed_by }
            })
        })
    }

    /// Where a call would have its speech and floor control, if its SDP were ours. A call's first
    /// speech follows its announcement too closely to open a socket in between.
    pub fn likely_media(&self, port_offset: u16) -> impl Iterator<Item = Subscription> {
        let media = Description::consecutive(self.route.address, self.route.speech_port + port_offset, false);
        let subscription =
            move |channel| Some(Subscription { channel, endpoint: media.endpoint(channel)?, needed_by: None });
        [Channel::Speech, Channel::Floor].into_iter().filter_map(subscription)
    }

    pub fn view(&self, cx: &Context) -> GroupView {
        GroupView {
            id: self.route.group.clone(),
            address: Some(self.route.address),
            unconfirmed_raise: None,
            has_server_own_alert: false,
            muted: self.muted,
            is_protected: cx.settings.keys.of(&self.route.group).is_some(),
            state: self.call.state(),
            call: self.call.view(cx),
            raises: self.call.listing().raises().to_vec(),
            has_own_raise: self.call.has_own_raise(&cx.me),
            raises_reached: cx.roster.sole_users_at(&self.call.knowing_neighbours()),
            last_heard: self.last_heard,
            floor: self.call.floor().map(Floor::view),
            broadcast: self.broadcast.view(),
            own_alert: self.alerts.own().cloned(),
            responses: self.alerts.responses().to_vec(),
            alerters: self.alerts.others().to_vec(),
        }
    }
}
