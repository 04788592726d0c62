//! The broadcast group call machine, B1 to B4: TS 24.379 clause 10.3.2.

use super::{
    context::{Context, EXTRA_SEND_GAP, Route},
    floor::{Floor, Role},
};
use crate::{
    config::Departure,
    protocol::{
        Outcome, Refusal,
        time::{Moment, Timers, earliest},
        view::{BroadcastView, MachineView},
    },
    vocabulary::{BroadcastState as State, EventKind, Priority, Scope},
    wire::{
        CallId,
        monp::{Broadcast, BroadcastEnd, CallType, Message},
    },
};

const MACHINE: &str = "broadcast";

/// A broadcast's ports lie this far above the group call's, so that the two can run side by side.
pub(super) const PORT_OFFSET: u16 = 4;

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr)]
#[strum(serialize_all = "UPPERCASE")]
enum Timer {
    Tfb1,
    Tfb2,
    Tfb3,
    #[strum(serialize = "repeat")]
    Repeat,
}

pub(super) struct BroadcastCall {
    route: Route,
    state: State,
    call: Option<Broadcast>,
    originating: bool,
    floor: Option<Floor>,
    timers: Timers<Timer>,
    /// The END being repeated, and how many more times.
    ending: Option<(BroadcastEnd, u8)>,
}

impl BroadcastCall {
    pub fn new(route: Route) -> Self {
        Self {
            route,
            state: State::Idle,
            call: None,
            originating: false,
            floor: None,
            timers: Timers::new(),
            ending: None,
        }
    }

    pub fn state(&self) -> State {
        self.state
    }

    pub fn floor(&self) -> Option<&Floor> {
        self.floor.as_ref()
    }

    pub fn floor_mut(&mut self) -> Option<&mut Floor> {
        self.floor.as_mut()
    }

    pub fn is_ours(&self) -> bool {
        self.originating
    }

    fn is_listening(&self) -> bool {
        self.state == State::InCall && !self.originating
    }

    pub fn scope(&self) -> Scope {
        Scope::Broadcast(self.route.group.clone())
    }

    fn go(&mut self, cx: &mut Context, clause: &'static str, next: State) {
        if next != State::InCall
            && let Some(floor) = self.floor.take()
        {
            cx.lift_key(&self.scope());
            floor.close(cx);
        }
        cx.transition(self.scope(), MACHINE, clause, self.state.as_str(), next.as_str());
        if std::mem::replace(&mut self.state, next) != next {
            self.timers.stop(&[Timer::Tfb1, Timer::Tfb2, Timer::Tfb3]);
            let (call_id, originator) =
                self.call.as_ref().map(|call| (call.call_id, call.originating_user_id.clone())).unzip();
            cx.emit(EventKind::Broadcast { group: self.route.group.clone(), state: next, call_id, originator });
        }
    }

    pub fn start(&mut self, cx: &mut Context) -> Outcome {
        match self.state {
            State::Idle => {}
            State::Ignoring if cx.depart(Departure::NoticeBroadcastsEnding) => {}
            _ => return Err(Refusal::AlreadyBroadcasting),
        }
        self.call = Some(Broadcast {
            call_id: CallId(cx.random.u16(..)),
            call_type: CallType::Broadcast,
            originating_user_id: cx.me.clone(),
            group_id: self.route.group.clone(),
            sdp: cx.group_sdp(self.route.address, self.route.speech_port + PORT_OFFSET, false),
            extension: None,
        });
        self.originating = true;
        self.go(cx, "10.3.2.4.1", State::InCall);
        self.announce(cx);
        self.open(cx, Role::Originator);
        Ok(())
    }

    fn announce(&mut self, cx: &mut Context) {
        if let Some(call) = &self.call {
            cx.send_to_group(&self.route, Priority::Basic, Message::Broadcast(call.clone()));
            self.timers.start(Timer::Tfb2, cx.after(cx.settings.timers.tfb2));
        }
    }

    fn open(&mut self, cx: &mut Context, role: Role) {
        self.floor =
            self.call.as_ref().and_then(|call| Floor::for_group(cx, self.scope(), &call.sdp, Priority::Basic, role));
        self.start_tfb1(cx);
    }

    fn start_tfb1(&mut self, cx: &Context) {
        let timers = &cx.settings.timers;
        let four_missed = timers.tfb2 * 9 / 2;
        let watchful = self.is_listening() && cx.departs(Departure::NoticeBroadcastsEnding);
        self.timers.start(Timer::Tfb1, cx.after(if watchful { timers.tfb1.min(four_missed) } else { timers.tfb1 }));
    }

    /// Only in B3.
    pub fn accept(&mut self, cx: &mut Context) {
        self.go(cx, "10.3.2.4.3", State::InCall);
        self.open(cx, Role::Addressee);
    }

    fn ignore_call(&mut self, cx: &mut Context, clause: &'static str) {
        self.go(cx, clause, State::Ignoring);
        self.start_tfb1(cx);
    }

    /// Ends our broadcast, leaves another's, or declines it. Only in B2 and B3.
    pub fn leave(&mut self, cx: &mut Context) {
        match self.state {
            State::Asking => self.ignore_call(cx, "10.3.2.4.4"),
            _ if self.originating => self.end(cx, "10.3.2.4.7"),
            _ => {
                // The standard leaves TFB1 running. Ours is short while listening, and must start afresh.
                let running =
                    self.timers.expiry(Timer::Tfb1).filter(|_| !cx.departs(Departure::NoticeBroadcastsEnding));
                self.ignore_call(cx, "10.3.2.4.6");
                if let Some(expiry) = running {
                    self.timers.start(Timer::Tfb1, expiry);
                }
            }
        }
    }

    fn end(&mut self, cx: &mut Context, clause: &'static str) {
        if let Some(Broadcast { call_id, group_id, originating_user_id, .. }) = self.call.take()
            && std::mem::take(&mut self.originating)
        {
            self.ending =
                Some((BroadcastEnd { call_id, group_id, originating_user_id, extension: None }, cx.extra_sends()));
            self.send_end(cx);
        }
        self.go(cx, clause, State::Idle);
    }

    /// The group is now at an address of the other IP version, where a broadcast cannot follow.
    pub fn move_to(&mut self, cx: &mut Context, route: Route) {
        self.route = route;
        if self.state != State::Idle {
            self.end(cx, "outage");
        }
    }

    fn send_end(&mut self, cx: &mut Context) {
        let Some((end, repeats)) = self.ending.take() else { return };
        cx.send_to_group(&self.route, Priority::Basic, Message::BroadcastEnd(end.clone()));
        if let Some(repeats) = repeats.checked_sub(1) {
            self.ending = Some((end, repeats));
            self.timers.start(Timer::Repeat, cx.after(EXTRA_SEND_GAP));
        }
    }

    pub fn on_broadcast(&mut self, cx: &mut Context, broadcast: &Broadcast) {
        if broadcast.call_type != CallType::Broadcast {
            return cx.ignore("its call type is not broadcast");
        }
        if let Some(ours) = &self.call {
            if ours.call_id == broadcast.call_id {
                if !self.originating && self.state != State::Asking {
                    self.go(cx, if self.state == State::InCall { "10.3.2.4.10" } else { "10.3.2.4.12" }, self.state);
                    self.start_tfb1(cx);
                }
                return;
            }
            let superseded = self.state == State::Ignoring || ours.originating_user_id == broadcast.originating_user_id;
            if self.originating || !superseded || !cx.depart(Departure::NoticeBroadcastsEnding) {
                return cx.ignore("this group already has a broadcast");
            }
            self.end(cx, "W15");
        }
        self.call = Some(broadcast.clone());
        if cx.settings.call.acknowledge_broadcast {
            self.go(cx, "10.3.2.4.2", State::Asking);
            self.timers.start(Timer::Tfb3, cx.after(cx.settings.timers.tfb3));
        } else {
            self.go(cx, "10.3.2.4.2", State::InCall);
            self.open(cx, Role::Addressee);
        }
    }

    pub fn on_end(&mut self, cx: &mut Context, end: &BroadcastEnd) {
        if !self.originating && self.call.as_ref().is_some_and(|call| call.call_id == end.call_id) {
            self.end(cx, if self.state == State::InCall { "10.3.2.4.8" } else { "10.3.2.4.13" });
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        earliest([self.timers.deadline(), self.floor.as_ref().and_then(Floor::deadline)])
    }

    pub fn advance(&mut self, cx: &mut Context) {
        while let Some(timer) = self.timers.take_expired(cx.now.moment) {
            cx.trigger = timer.into();
            match timer {
                Timer::Tfb1 => {
                    if self.is_listening() {
                        cx.depart(Departure::NoticeBroadcastsEnding);
                    }
                    self.end(cx, "10.3.2.4.11");
                }
                Timer::Tfb2 => {
                    self.go(cx, "10.3.2.4.9", State::InCall);
                    self.announce(cx);
                }
                Timer::Tfb3 => self.ignore_call(cx, "10.3.2.4.5"),
                Timer::Repeat => {
                    cx.depart(Departure::RepeatOneOffs);
                    self.send_end(cx);
                }
            }
        }
        if let Some(floor) = &mut self.floor {
            floor.advance(cx);
        }
    }

    pub fn view(&self) -> BroadcastView {
        let originator = self.call.as_ref().map(|call| call.originating_user_id.clone());
        BroadcastView { state: self.state, originator, floor: self.floor.as_ref().map(Floor::view) }
    }

    pub fn machines(&self) -> impl Iterator<Item = MachineView> {
        let values = self.call.iter().flat_map(|call| {
            [("call identifier", call.call_id.to_string()), ("originator", call.originating_user_id.short().into())]
        });
        let own = MachineView {
            name: MACHINE,
            scope: self.scope(),
            state: self.state.as_str(),
            values: values.collect(),
            timers: self.timers.list(),
        };
        [own].into_iter().chain(self.floor.as_ref().map(Floor::machine))
    }
}
