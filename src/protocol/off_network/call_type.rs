//! The group call type machine, T0 to T3: TS 24.379 clause 10.2.3, to the letter.
//!
//! Where the raise set is in use, it decides the type, and this machine only [follows](TypeControl::follow).
//! The type is tracked whenever a call is known, so that accepting or rejoining it finds the type as
//! it is by then (W12). Nothing here sends: the ENDs are handed back to the group call.

use std::time::Duration;

use super::{
    context::Context,
    group_call::Call,
    listing::{Listing, Outgoing},
};
use crate::{
    config::{Departure, Step2d},
    protocol::{
        Outcome, Refusal,
        refusal::require,
        time::{Age, Moment, Timers, earliest, remaining},
        view::{MachineView, RaiseView},
    },
    vocabulary::{Cause, EventKind, Priority, Scope},
    wire::{
        GroupId, UserId,
        monp::{Announcement, CallType, Message, ModeEnd, extension::Stamp},
    },
};

const MACHINE: &str = "type";

/// Between the repeats of an END when the user is quitting.
const HURRIED_GAP: Duration = Duration::from_millis(100);

/// What an announcement's standard fields say of its call's type.
#[derive(Debug, Clone)]
pub(super) struct Claim {
    pub priority: Priority,
    pub stamp: Stamp,
}

impl Claim {
    pub fn of(announcement: &Announcement) -> Option<Self> {
        Some(Self { priority: group_priority(announcement.call_type)?, stamp: announcement.stamp() })
    }
}

/// The type that follows from the raise set, and, should that be a change, why.
pub(super) struct Projection {
    pub priority: Priority,
    pub stamp: Stamp,
    pub cause: Cause,
    pub by: UserId,
}

pub(super) fn wire_type(priority: Priority) -> CallType {
    match priority {
        Priority::Basic => CallType::Basic,
        Priority::ImminentPeril => CallType::ImminentPeril,
        Priority::Emergency => CallType::Emergency,
    }
}

pub(super) fn group_priority(call_type: CallType) -> Option<Priority> {
    let priorities = [Priority::Basic, Priority::ImminentPeril, Priority::Emergency];
    priorities.into_iter().find(|&priority| wire_type(priority) == call_type)
}

/// Much of clause 10.2.3 comes in pairs, one for each raised type.
pub(super) fn by_type<T>(priority: Priority, emergency: T, imminent_peril: T) -> T {
    if priority == Priority::Emergency { emergency } else { imminent_peril }
}

pub(super) fn lapse_setting(cx: &Context, priority: Priority) -> Duration {
    by_type(priority, cx.settings.call.emergency_lapse, cx.settings.call.imminent_peril_lapse)
}

pub(super) fn may_end_anothers(cx: &Context, priority: Priority) -> Outcome {
    by_type(priority, require!(cx, cancel_emergency), require!(cx, cancel_imminent_peril))
}

pub(super) fn end_message(ends: Priority, group: &GroupId, call: &Call, stamp: Stamp) -> Message {
    let end = ModeEnd {
        call_id: call.id,
        last_change_time: stamp.time,
        last_change_user_id: stamp.user,
        group_id: group.clone(),
        originating_user_id: call.originator.clone(),
        extension: None,
    };
    if ends == Priority::Emergency { Message::EmergencyEnd(end) } else { Message::ImminentPerilEnd(end) }
}

fn our_stamp(cx: &Context) -> Stamp {
    Stamp { time: cx.now.seconds(), user: cx.me.clone() }
}

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr)]
#[strum(serialize_all = "UPPERCASE")]
enum Timer {
    Tfg11,
    Tfg12,
    Tfg13,
    Tfg14,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Standing {
    /// T0: we are not in the call.
    Outside,
    /// T1, T2 or T3.
    Established,
    /// In the call and yet in T0, where clause 10.2.3.4.3 leaves a caller who wanted more (W6).
    Stranded,
}

pub(super) struct TypeControl {
    group: GroupId,
    standing: Standing,
    priority: Priority,
    stamp: Stamp,
    /// Why the type last changed, and who changed it.
    change: (Cause, UserId),
    timers: Timers<Timer>,
    /// The stamp of the END being repeated, and CFG11 or CFG12.
    ending: Option<(Stamp, u8)>,
    hurried: bool,
    published: Option<Priority>,
    /// The one raise that the standard knows of.
    listing: Listing,
}

impl TypeControl {
    pub fn new(group: GroupId, cx: &Context) -> Self {
        Self {
            listing: Listing::new(group.clone()),
            group,
            standing: Standing::Outside,
            priority: Priority::Basic,
            stamp: our_stamp(cx),
            change: (Cause::Started, cx.me.clone()),
            timers: Timers::new(),
            ending: None,
            hurried: false,
            published: None,
        }
    }

    pub fn priority(&self) -> Priority {
        self.priority
    }

    pub fn stamp(&self) -> &Stamp {
        &self.stamp
    }

    pub fn listing(&self) -> &Listing {
        &self.listing
    }

    pub fn agrees_with(&self, claim: &Claim) -> bool {
        self.priority == claim.priority && self.stamp == claim.stamp
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.timers.deadline()
    }

    fn code(&self) -> &'static str {
        match (self.standing, self.priority) {
            (Standing::Outside | Standing::Stranded, _) => "T0",
            (_, Priority::Emergency) => "T1",
            (_, Priority::Basic) => "T2",
            (_, Priority::ImminentPeril) => "T3",
        }
    }

    pub fn note(&self, cx: &mut Context, clause: &'static str, from: &'static str) {
        cx.transition(Scope::Group(self.group.clone()), MACHINE, clause, from, self.code());
    }

    pub fn stay(&self, cx: &mut Context, clause: &'static str) {
        self.note(cx, clause, self.code());
    }

    /// Takes the type that the raise set gives. `clause` is what the trace calls a change, unless it is a lapse.
    pub fn follow(&mut self, cx: &mut Context, projection: Projection, clause: &'static str) {
        let from = self.code();
        let before = self.priority;
        self.priority = projection.priority;
        self.stamp = projection.stamp;
        if self.priority == before {
            return;
        }
        if self.priority > before {
            self.stop_ending();
        }
        let has_lapsed = projection.cause == Cause::Lapse;
        self.change = (projection.cause, projection.by);
        self.note(cx, if has_lapsed { by_type(before, "10.2.3.4.8.8", "10.2.3.4.8.9") } else { clause }, from);
    }

    /// TFG13 and TFG14 run from the stamp's time by our clock, however wrong either is.
    fn enter(&mut self, cx: &mut Context, priority: Priority, stamp: Stamp, cause: Cause) {
        if priority != self.priority {
            self.change = (cause, stamp.user.clone());
        }
        self.timers.stop(&[Timer::Tfg13, Timer::Tfg14]);
        if priority > Priority::Basic {
            let left = remaining(lapse_setting(cx, priority), cx.now.seconds().since(stamp.time));
            self.timers.start(by_type(priority, Timer::Tfg13, Timer::Tfg14), cx.after(left));
        }
        self.priority = priority;
        self.restamp(cx, stamp, cause);
    }

    fn restamp(&mut self, cx: &mut Context, stamp: Stamp, cause: Cause) {
        self.stamp = stamp;
        let is_our_press = cx.now.seconds() == self.stamp.time && self.stamp.user == cx.me;
        let by_the_clocks = cx.now.seconds().since(self.stamp.time).try_into().unwrap_or_default();
        let listed = self
            .listing
            .raises()
            .first()
            .filter(|listed| listed.stamp == self.stamp && listed.priority == self.priority);
        let raise = RaiseView {
            priority: self.priority,
            stamp: self.stamp.clone(),
            id: None,
            age: listed.map_or(Age { was: Duration::from_secs(by_the_clocks), at: cx.now.moment }, |listed| listed.age),
            is_age_certain: listed.map_or(is_our_press, |listed| listed.is_age_certain),
            least_age: listed.map_or(Age::since(cx.now.moment), |listed| listed.least_age),
            lapses_at: earliest([self.timers.expiry(Timer::Tfg13), self.timers.expiry(Timer::Tfg14)]),
        };
        let by = &self.stamp.user;
        let fate = |_: &RaiseView| if cause == Cause::Lapse { Outgoing::Lapsed } else { Outgoing::EndedBy(by.clone()) };
        self.listing.update(cx, (self.priority > Priority::Basic).then_some(raise), fate);
    }

    pub fn publish(&mut self, cx: &mut Context) {
        // While the user is being asked, only a raised type is worth telling.
        let idle = self.standing == Standing::Outside && self.published.is_none() && self.priority == Priority::Basic;
        if !idle && self.published.replace(self.priority) != Some(self.priority) {
            let (cause, by) = self.change.clone();
            cx.emit(EventKind::CallType { group: self.group.clone(), call_type: self.priority, by, cause });
        }
    }

    pub fn await_user(&mut self, cx: &mut Context) {
        self.change = (Cause::Joined, self.stamp.user.clone());
        self.stay(cx, "10.2.3.4.4");
    }

    pub fn establish(&mut self, cx: &mut Context, clause: &'static str, cause: Cause) {
        let from = self.code();
        if self.standing == Standing::Outside {
            self.standing = Standing::Established;
            self.published = None;
        }
        self.change = (cause, self.stamp.user.clone());
        self.note(cx, clause, from);
    }

    pub fn leave(&mut self, cx: &mut Context) {
        let from = self.code();
        self.standing = Standing::Outside;
        self.published = None;
        self.note(cx, if from == "T0" { "10.2.3.4.11" } else { "10.2.3.4.10" }, from);
        if self.is_ending() && !cx.depart(Departure::SpeakAfterLeaving) {
            self.stop_ending();
        }
    }

    /// The call is gone, and its type with it.
    pub fn forget(&mut self, cx: &mut Context) {
        self.stop_ending();
        self.enter(cx, Priority::Basic, self.stamp.clone(), Cause::Announcement);
    }

    pub fn originate(&mut self, cx: &mut Context, priority: Priority) {
        self.enter(cx, priority, our_stamp(cx), Cause::Started);
    }

    /// Keeps the type that the caller wanted, with no timer to end it.
    pub fn strand(&mut self, cx: &mut Context, wanted: Priority) {
        self.timers.keep_only(&[]);
        self.standing = Standing::Stranded;
        self.priority = wanted;
        self.restamp(cx, our_stamp(cx), Cause::Joined);
        let group = self.group.short();
        cx.warn(format!("{group}: the call found is lower than {wanted}; the standard has no procedure for that"));
    }

    fn check_not_stranded(&self) -> Outcome {
        if self.standing == Standing::Stranded {
            return Err(Refusal::StuckInT0);
        }
        Ok(())
    }

    pub fn raise(&mut self, cx: &mut Context, to: Priority) -> Outcome {
        self.check_not_stranded()?;
        let from = self.code();
        self.stop_ending();
        self.enter(cx, to, our_stamp(cx), Cause::Upgrade);
        self.note(cx, "10.2.3.4.7.1", from);
        Ok(())
    }

    /// Takes the type of a call that we join or merge into.
    pub fn adopt(&mut self, cx: &mut Context, claim: &Claim) {
        if self.standing == Standing::Stranded {
            return;
        }
        if self.priority == claim.priority {
            // Clause 10.2.3.4.9 starts TFG13 or TFG14 only if it is not running already.
            self.restamp(cx, claim.stamp.clone(), Cause::Joined);
        } else {
            self.enter(cx, claim.priority, claim.stamp.clone(), Cause::Joined);
        }
    }

    /// Weighs an announcement of our own call.
    pub fn consider(&mut self, cx: &mut Context, claim: &Claim) {
        if self.standing == Standing::Stranded {
            return;
        }
        let from = self.code();
        let is_later = claim.stamp.time > self.stamp.time;
        let is_same_user = claim.stamp.user == self.stamp.user;
        let is_believed = if is_same_user { is_later } else { claim.priority > self.priority };
        let is_step_2d = !is_same_user && claim.priority == Priority::Basic && self.priority > Priority::Basic;
        let cause = if claim.priority > self.priority { Cause::Upgrade } else { Cause::Announcement };
        if claim.priority == self.priority && is_later {
            self.restamp(cx, claim.stamp.clone(), cause);
        } else if is_believed {
            self.enter(cx, claim.priority, claim.stamp.clone(), cause);
        } else if is_step_2d && cx.settings.readings.step_2d == Step2d::Obey {
            // It compares no times and keeps the stamp, which is how W7 comes about.
            self.enter(cx, Priority::Basic, self.stamp.clone(), cause);
        } else {
            return;
        }
        self.note(cx, "10.2.3.4.7.2", from);
    }

    /// Returns the END to send.
    pub fn lower(&mut self, cx: &mut Context, call: &Call) -> Result<Message, Refusal> {
        self.check_not_stranded()?;
        let from = self.code();
        let ends = self.priority;
        if self.stamp.user != cx.me {
            may_end_anothers(cx, ends)?;
        }
        self.enter(cx, Priority::Basic, our_stamp(cx), Cause::Downgrade);
        self.note(cx, by_type(ends, "10.2.3.4.8.1", "10.2.3.4.8.4"), from);
        Ok(self.begin_ending(cx, call, ends, self.stamp.clone()))
    }

    /// Returns the first END, and starts TFG11 or TFG12 to repeat it.
    pub fn begin_ending(&mut self, cx: &Context, call: &Call, ends: Priority, stamp: Stamp) -> Message {
        self.stop_ending();
        self.count_end(cx, call, ends, stamp, 1)
    }

    fn count_end(&mut self, cx: &Context, call: &Call, ends: Priority, stamp: Stamp, count: u8) -> Message {
        let timers = &cx.settings.timers;
        let (timer, gap, limit) =
            by_type(ends, (Timer::Tfg11, timers.tfg11, timers.cfg11), (Timer::Tfg12, timers.tfg12, timers.cfg12));
        if count < limit {
            self.timers.start(timer, cx.after(if self.hurried { HURRIED_GAP } else { gap }));
            self.ending = Some((stamp.clone(), count));
        }
        end_message(ends, &self.group, call, stamp)
    }

    fn repeat_end(&mut self, cx: &mut Context, call: &Call, ends: Priority) -> Option<Message> {
        let (first_stamp, count) = self.ending.take().filter(|_| self.priority == Priority::Basic)?;
        self.stay(cx, by_type(ends, "10.2.3.4.8.2", "10.2.3.4.8.5"));
        // The standard fills each repeat from the values stored by then, which may be another's.
        let is_kept = first_stamp != self.stamp && cx.depart(Departure::RaiseSet);
        let stamp = if is_kept { first_stamp } else { self.stamp.clone() };
        Some(self.count_end(cx, call, ends, stamp, count + 1))
    }

    fn is_ending(&self) -> bool {
        self.timers.is_running(Timer::Tfg11) || self.timers.is_running(Timer::Tfg12)
    }

    pub fn hurry_ending(&mut self, cx: &Context) {
        self.hurried = true;
        for timer in [Timer::Tfg11, Timer::Tfg12] {
            if self.timers.is_running(timer) {
                self.timers.start(timer, cx.after(HURRIED_GAP));
            }
        }
    }

    pub fn stop_ending(&mut self) {
        self.timers.stop(&[Timer::Tfg11, Timer::Tfg12]);
    }

    /// An END of our own call.
    pub fn on_end(&mut self, cx: &mut Context, ends: Priority, end: &ModeEnd) {
        if self.priority == ends && self.standing != Standing::Stranded {
            let from = self.code();
            self.enter(cx, Priority::Basic, end.stamp(), Cause::Downgrade);
            self.note(cx, by_type(ends, "10.2.3.4.8.3", "10.2.3.4.8.6"), from);
        }
    }

    /// Handles every timer that has expired, and returns the ENDs to send.
    pub fn advance(&mut self, cx: &mut Context, call: &Call) -> Vec<Message> {
        let mut ends = Vec::new();
        while let Some(timer) = self.timers.take_expired(cx.now.moment) {
            cx.trigger = timer.into();
            match timer {
                Timer::Tfg11 => ends.extend(self.repeat_end(cx, call, Priority::Emergency)),
                Timer::Tfg12 => ends.extend(self.repeat_end(cx, call, Priority::ImminentPeril)),
                Timer::Tfg13 => self.lapse(cx, call, "10.2.3.4.8.8"),
                Timer::Tfg14 => self.lapse(cx, call, "10.2.3.4.8.9"),
            }
        }
        ends
    }

    fn lapse(&mut self, cx: &mut Context, call: &Call, clause: &'static str) {
        let from = self.code();
        let stamp = Stamp { time: cx.now.seconds(), user: call.originator.clone() };
        self.enter(cx, Priority::Basic, stamp, Cause::Lapse);
        self.note(cx, clause, from);
    }

    pub fn machine(&self) -> MachineView {
        let mut values = Vec::new();
        if self.standing != Standing::Outside {
            values.extend([
                ("call type", self.priority.to_string()),
                ("last change time", self.stamp.time.get().to_string()),
                ("last change user", self.stamp.user.short().into()),
            ]);
        }
        let scope = Scope::Group(self.group.clone());
        MachineView { name: MACHINE, scope, state: self.code(), values, timers: self.timers.list() }
    }
}
