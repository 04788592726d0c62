//! The basic group call machine, S1 to S7: TS 24.379 clause 10.2.2.

mod announcing;
mod call;
mod hearing;
mod raising;
mod user;

use std::{net::IpAddr, time::Duration};

pub(super) use call::Call;
pub(super) use user::may_lose_a_peril;

use super::{
    call_type::TypeControl,
    context::{Context, Route},
    floor::{Floor, Role},
    listing::Listing,
    raises::Raises,
};
use crate::{
    config::Departure,
    protocol::{
        time::{Moment, Timers, earliest, remaining},
        view::{CallView, MachineView},
    },
    vocabulary::{CallState, Cause, EventKind, Priority, Scope},
    wire::{CallId, UserId},
};

const MACHINE: &str = "call";

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr)]
#[strum(serialize_all = "UPPERCASE")]
enum Timer {
    Tfg1,
    Tfg2,
    Tfg3,
    Tfg4,
    Tfg5,
    Tfg6,
    #[strum(serialize = "repeat")]
    Repeat,
    #[strum(serialize = "start-up")]
    StartUp,
}

pub(super) struct GroupCall {
    route: Route,
    state: CallState,
    /// Known from S3 to S6.
    call: Option<Call>,
    call_type: TypeControl,
    /// Present unless the type machine is to decide by the letter.
    raises: Option<Raises>,
    floor: Option<Floor>,
    timers: Timers<Timer>,
    /// The raises asked for while probing.
    wanted: Vec<Priority>,
    probe_response: bool,
    /// Whether the first start-up probe has gone out.
    has_probed: bool,
    repeats_left: u8,
    last_heard: Moment,
    next_correction: Moment,
    published: (CallState, Option<(CallId, UserId)>),
}

impl GroupCall {
    pub fn new(route: Route, cx: &Context) -> Self {
        Self {
            call_type: TypeControl::new(route.group.clone(), cx),
            raises: cx.departs(Departure::RaiseSet).then(|| Raises::new(cx, route.group.clone())),
            route,
            state: CallState::Idle,
            call: None,
            floor: None,
            timers: Timers::new(),
            wanted: Vec::new(),
            probe_response: false,
            has_probed: false,
            repeats_left: 0,
            last_heard: Moment::default(),
            next_correction: Moment::default(),
            published: (CallState::Idle, None),
        }
    }

    pub fn state(&self) -> CallState {
        self.state
    }

    pub fn floor(&self) -> Option<&Floor> {
        self.floor.as_ref()
    }

    pub fn floor_mut(&mut self) -> Option<&mut Floor> {
        self.floor.as_mut()
    }

    pub fn priority(&self) -> Priority {
        self.call_type.priority()
    }

    /// The live raises, whether or not we are in the call.
    pub fn listing(&self) -> &Listing {
        self.raises.as_ref().map_or(self.call_type.listing(), Raises::listing)
    }

    /// The addresses of those who have shown that they know of every live raise.
    pub fn knowing_neighbours(&self) -> Vec<IpAddr> {
        let raises = self.raises.as_ref().filter(|_| self.priority() > Priority::Basic);
        raises.map(Raises::knowing_neighbours).unwrap_or_default()
    }

    /// Whether we are in a raised call, or about to be.
    pub fn is_raised(&self) -> bool {
        (self.state == CallState::InCall && self.priority() > Priority::Basic) || self.is_raising()
    }

    pub fn has_own_raise(&self, me: &UserId) -> bool {
        !self.wanted.is_empty() || self.listing().own(me).is_some()
    }

    /// The type of the user's highest raise.
    pub fn own_raise(&self, me: &UserId) -> Option<Priority> {
        self.wanted.iter().copied().max().max(self.listing().own(me))
    }

    /// Whether a change of ours has yet to be announced, or is still being repeated.
    pub fn is_raising(&self) -> bool {
        !self.wanted.is_empty() || self.timers.is_running(Timer::Repeat)
    }

    fn highest_wanted(&self) -> Priority {
        self.wanted.iter().copied().max().unwrap_or(Priority::Basic)
    }

    /// We are about to stop, so any END still to be repeated cannot wait its turn.
    pub fn hurry(&mut self, cx: &Context) {
        self.call_type.hurry_ending(cx);
        self.timers.stop(&[Timer::StartUp]);
    }

    pub fn is_asking(&self) -> bool {
        matches!(self.state, CallState::Asking | CallState::AskingToConfirm)
    }

    pub fn scope(&self) -> Scope {
        Scope::Group(self.route.group.clone())
    }

    pub fn deadline(&self) -> Option<Moment> {
        earliest([
            self.timers.deadline(),
            self.call_type.deadline(),
            self.raises.as_ref().and_then(Raises::deadline),
            self.floor.as_ref().and_then(Floor::deadline),
        ])
    }

    /// Handles every timer that has expired.
    pub fn advance(&mut self, cx: &mut Context) {
        self.advance_raises(cx);
        if let Some(call) = &self.call {
            for end in self.call_type.advance(cx, call) {
                self.send(cx, end);
            }
            self.publish_type(cx);
        }
        while let Some(timer) = self.timers.take_expired(cx.now.moment) {
            cx.trigger = timer.into();
            self.expire(cx, timer);
        }
        if let Some(floor) = &mut self.floor {
            floor.advance(cx);
        }
    }

    /// [`Self::go`] leaves running only the timers that the state has a procedure for.
    fn expire(&mut self, cx: &mut Context, timer: Timer) {
        match timer {
            Timer::Tfg1 if self.state == CallState::Probing => self.originate(cx),
            Timer::Tfg1 => self.forget(cx, "10.2.2.4.5.8"),
            Timer::Tfg2 => self.announce_periodically(cx),
            Timer::Tfg3 => {
                self.go(cx, "10.2.2.4.2.2", CallState::Probing);
                self.probe(cx);
            }
            Timer::Tfg4 => self.ignore_call(cx, "10.2.2.4.3.8"),
            Timer::Tfg5 => self.forget(cx, "10.2.2.4.5.4"),
            Timer::Tfg6 => match self.listing().falls_at().filter(|_| cx.depart(Departure::OutlastMaxDuration)) {
                Some(lapse) => {
                    self.go(cx, "W13", CallState::InCall);
                    self.timers.start(Timer::Tfg6, lapse);
                }
                None => {
                    cx.warn(format!("{}: the call reached its maximum duration", self.scope()));
                    self.ignore_call(cx, "10.2.2.4.5.9");
                }
            },
            Timer::Repeat => self.repeat_announcement(cx),
            Timer::StartUp => self.look_for_a_call(cx),
        }
    }

    fn go(&mut self, cx: &mut Context, clause: &'static str, next: CallState) {
        cx.transition(self.scope(), MACHINE, clause, self.state.as_str(), next.as_str());
        self.state = next;
        // The call that we are drawn into may be that of a member who is out of date.
        let has_to_ask = next == CallState::Idle || (next != CallState::Probing && !self.has_probed);
        let start_up = self.timers.expiry(Timer::StartUp).filter(|_| has_to_ask);
        self.timers.keep_only(match next {
            CallState::Idle => &[],
            CallState::Probing => &[Timer::Tfg1, Timer::Tfg3],
            CallState::InCall => &[Timer::Tfg2, Timer::Tfg6, Timer::Repeat],
            CallState::Asking | CallState::AskingToConfirm => &[Timer::Tfg4],
            CallState::Ignoring => &[Timer::Tfg5],
            CallState::LeftProbing => &[Timer::Tfg1],
        });
        if let Some(expiry) = start_up {
            self.timers.start(Timer::StartUp, expiry);
        }
        let standing = (next, self.call.as_ref().map(|call| (call.id, call.originator.clone())));
        if self.published != standing {
            let (call_id, originator) = standing.1.clone().unzip();
            cx.emit(EventKind::Call { group: self.route.group.clone(), state: next, call_id, originator });
            self.published = standing;
        }
    }

    fn publish_type(&mut self, cx: &mut Context) {
        if self.state == CallState::InCall || self.is_asking() {
            self.call_type.publish(cx);
        }
        let is_ours = self.listing().own(&cx.me) == Some(self.priority());
        if let Some(floor) = &mut self.floor {
            floor.set_call_type(cx, self.call_type.priority(), is_ours);
        }
    }

    /// Opens media and floor control for the stored call, and starts TFG6 and TFG2.
    fn open(&mut self, cx: &mut Context, role: Role) {
        self.publish_type(cx);
        self.close_floor(cx);
        let Some(call) = &self.call else { return };
        self.floor = Floor::for_group(cx, self.scope(), &call.sdp, self.priority(), role);
        let limit = cx.settings.call.max_duration;
        let age = cx.now.seconds().since(call.start);
        let mut left = remaining(limit, age);
        if (left.is_zero() || left > limit) && cx.depart(Departure::DistrustWireTimes) {
            left = limit;
        }
        self.timers.start(Timer::Tfg6, cx.after(left));
        self.probe_response = false;
        self.schedule_announcement(cx);
    }

    fn join(&mut self, cx: &mut Context, clause: &'static str, type_clause: &'static str) {
        self.go(cx, clause, CallState::InCall);
        self.call_type.establish(cx, type_clause, Cause::Joined);
        self.open(cx, Role::Listener);
    }

    fn close_floor(&mut self, cx: &mut Context) {
        if let Some(floor) = self.floor.take() {
            floor.close(cx);
        }
    }

    fn ignore_call(&mut self, cx: &mut Context, clause: &'static str) {
        cx.lift_key(&self.scope());
        self.close_floor(cx);
        self.go(cx, clause, CallState::Ignoring);
        self.call_type.leave(cx);
        self.timers.start(Timer::Tfg5, cx.after(cx.settings.timers.tfg5));
    }

    /// The group is now at an address of the other IP version, where its call's media cannot follow.
    /// Our user's raise does.
    pub fn move_to(&mut self, cx: &mut Context, route: Route) {
        self.route = route;
        match self.state {
            CallState::Idle | CallState::Probing | CallState::LeftProbing => {}
            CallState::InCall => {
                // The standard's type goes with its call, so there the raise must be made again.
                let own_raise = self.listing().own(&cx.me).filter(|_| self.raises.is_none());
                self.close_floor(cx);
                self.call_type.leave(cx);
                self.start_probing(cx, "outage", own_raise.unwrap_or(Priority::Basic));
            }
            CallState::Asking | CallState::AskingToConfirm | CallState::Ignoring => {
                self.call_type.leave(cx);
                self.forget(cx, "outage");
            }
        }
    }

    fn forget(&mut self, cx: &mut Context, clause: &'static str) {
        self.forget_call(cx);
        self.go(cx, clause, CallState::Idle);
    }

    /// The standard's type goes with its call. A raise belongs to the group, and stays.
    fn forget_call(&mut self, cx: &mut Context) {
        self.call = None;
        match &mut self.raises {
            Some(raises) => {
                raises.forget_call();
                self.call_type.stop_ending();
            }
            None => self.call_type.forget(cx),
        }
    }

    /// The longest gap between announcements, and a little more.
    fn longest_silence(call: &Call) -> Duration {
        Duration::from_millis(call.refresh_interval_ms.max(1000).into()) * 7 / 5
    }

    pub fn view(&self, cx: &Context) -> Option<CallView> {
        self.call.as_ref().map(|call| CallView {
            id: Some(call.id),
            originator: call.originator.clone(),
            priority: self.priority(),
            packet_priority: cx.packet_priority(&self.scope(), self.priority()),
            changed_by: self.call_type.stamp().user.clone(),
        })
    }

    pub fn raises_machine(&self) -> Option<MachineView> {
        self.raises.as_ref().map(Raises::machine)
    }

    pub fn machines(&self) -> Vec<MachineView> {
        let values = self.call.iter().flat_map(|call| {
            [
                ("call identifier", call.id.to_string()),
                ("originator", call.originator.short().into()),
                ("start time", call.start.get().to_string()),
                ("refresh interval", format!("{} ms", call.refresh_interval_ms)),
                ("probe response", self.probe_response.to_string()),
            ]
        });
        let own = MachineView {
            name: MACHINE,
            scope: self.scope(),
            state: self.state.as_str(),
            values: values.collect(),
            timers: self.timers.list(),
        };
        let mut machines = vec![own, self.call_type.machine()];
        machines.extend(self.floor.as_ref().map(Floor::machine));
        machines
    }
}
