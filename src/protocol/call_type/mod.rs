//! The group call type machine, T0 to T3: TS 24.379 clause 10.2.3.
//!
//! This file holds what both modes share. `standard` decides what to believe by the letter, and
//! `hardened` by rules H1 to H6. The type is tracked whenever a call is known, so that accepting
//! or rejoining it finds the type as it is by then (W12).

mod ending;
mod hardened;
mod raises;
mod standard;

use std::time::Duration;

use raises::{Raises, Tag};

use super::{
    Outcome,
    context::{Context, Route},
    group_call::Call,
    time::{Moment, Timers, earliest},
    view::{CallView, MachineView},
};
use crate::{
    config::Departure,
    vocabulary::{Cause, EventKind, Priority, Scope},
    wire::{
        UserId, UtcSeconds,
        monp::{Announcement, CallType, ModeEnd},
    },
};

const MACHINE: &str = "type";

/// When the type last changed, and who changed it. Later, then greater ID, is greater.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Stamp {
    pub time: UtcSeconds,
    pub user: UserId,
}

impl Stamp {
    fn ours(cx: &Context) -> Self {
        Self { time: cx.now.seconds(), user: cx.me.clone() }
    }
}

/// What an announcement says of its call's type.
#[derive(Debug, Clone)]
pub(super) struct Claim {
    pub priority: Priority,
    pub stamp: Stamp,
    /// Only the very first announcement of a call asks for confirmation.
    first_hand: bool,
}

impl Claim {
    pub fn of(cx: &Context, announcement: &Announcement) -> Option<Self> {
        let stamp = Stamp { time: announcement.last_change_time, user: announcement.last_change_user_id.clone() };
        let untagged = Tag::read(&stamp).filter(|(tag, _)| *tag == Tag::Still && cx.departs(Departure::RememberRaises));
        let priorities = [Priority::Basic, Priority::ImminentPeril, Priority::Emergency];
        Some(Self {
            priority: priorities.into_iter().find(|&priority| wire_type(priority) == announcement.call_type)?,
            stamp: untagged.map_or(stamp, |(_, stamp)| stamp),
            first_hand: announcement.confirm_mode,
        })
    }
}

pub(super) fn wire_type(priority: Priority) -> CallType {
    match priority {
        Priority::Basic => CallType::Basic,
        Priority::ImminentPeril => CallType::ImminentPeril,
        Priority::Emergency => CallType::Emergency,
    }
}

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr)]
#[strum(serialize_all = "UPPERCASE")]
enum Timer {
    Tfg11,
    Tfg12,
    Tfg13,
    Tfg14,
    #[strum(serialize = "answer")]
    Answer,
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
    route: Route,
    standing: Standing,
    priority: Priority,
    stamp: Stamp,
    cause: Cause,
    changed_at: Moment,
    timers: Timers<Timer>,
    /// The END being repeated, and CFG11 or CFG12.
    ending: Option<(ModeEnd, u8)>,
    hurried: bool,
    published: Option<Priority>,
    /// The rest is used only by the hardened rules.
    raises: Raises,
    /// The stamp to announce when no raise is live.
    basic_stamp: Stamp,
    /// An announced raise that we know is over.
    answer: Option<(Call, Claim)>,
    next_answer: Moment,
}

impl TypeControl {
    pub fn new(route: Route, cx: &Context) -> Self {
        Self {
            route,
            standing: Standing::Outside,
            priority: Priority::Basic,
            stamp: Stamp::ours(cx),
            cause: Cause::Started,
            changed_at: cx.now.moment,
            timers: Timers::new(),
            ending: None,
            hurried: false,
            published: None,
            raises: Raises::default(),
            basic_stamp: Stamp::ours(cx),
            answer: None,
            next_answer: cx.now.moment,
        }
    }

    pub fn priority(&self) -> Priority {
        self.priority
    }

    pub fn stamp(&self) -> &Stamp {
        &self.stamp
    }

    pub fn agrees_with(&self, claim: &Claim) -> bool {
        self.priority == claim.priority && self.stamp == claim.stamp
    }

    /// Whether our user raised the call to its present type.
    pub fn is_ours(&self, cx: &Context) -> bool {
        self.stamp.user == cx.me || self.raises.holds_own(self.priority, cx.now.moment)
    }

    pub fn lapses_at(&self) -> Option<Moment> {
        earliest([self.timers.expiry(Timer::Tfg13), self.timers.expiry(Timer::Tfg14)])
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

    fn note(&self, cx: &mut Context, clause: &'static str, from: &'static str) {
        cx.transition(Scope::Group(self.route.group.clone()), MACHINE, clause, from, self.code());
    }

    /// Stores a type and stamp, with the moment at which a raised type lapses.
    fn store(&mut self, cx: &Context, priority: Priority, stamp: Stamp, cause: Cause, lapse: Moment) {
        if priority != self.priority {
            (self.cause, self.changed_at) = (cause, cx.now.moment);
        }
        (self.priority, self.stamp) = (priority, stamp);
        self.timers.stop(&[Timer::Tfg13, Timer::Tfg14]);
        match priority {
            Priority::Emergency => self.timers.start(Timer::Tfg13, lapse),
            Priority::ImminentPeril => self.timers.start(Timer::Tfg14, lapse),
            Priority::Basic => {}
        }
    }

    pub fn publish(&mut self, cx: &mut Context) {
        // While the user is being asked, only a raised type is worth telling.
        let idle = self.standing == Standing::Outside && self.published.is_none() && self.priority == Priority::Basic;
        if !idle && self.published.replace(self.priority) != Some(self.priority) {
            let (group, by) = (self.route.group.clone(), self.stamp.user.clone());
            cx.emit(EventKind::CallType { group, call_type: self.priority, by, cause: self.cause });
        }
    }

    /// The user calls.
    pub fn prepare(&mut self, cx: &mut Context) {
        self.forget();
        self.note(cx, "10.2.3.4.2", "T0");
    }

    pub fn await_user(&mut self, cx: &mut Context) {
        self.cause = Cause::Joined;
        self.note(cx, "10.2.3.4.4", "T0");
    }

    pub fn establish(&mut self, cx: &mut Context, clause: &'static str, cause: Cause) {
        let from = self.code();
        if self.standing == Standing::Outside {
            (self.standing, self.published, self.changed_at) = (Standing::Established, None, cx.now.moment);
        }
        self.cause = cause;
        self.note(cx, clause, from);
    }

    pub fn leave(&mut self, cx: &mut Context) {
        let from = self.code();
        (self.standing, self.published) = (Standing::Outside, None);
        self.note(cx, if from == "T0" { "10.2.3.4.11" } else { "10.2.3.4.10" }, from);
        if !cx.departs(Departure::FinishEnding) {
            self.stop_ending();
        }
    }

    pub fn forget(&mut self) {
        self.priority = Priority::Basic;
        self.timers.keep_only(&[]);
        self.raises.leave_call();
    }

    pub fn originate(&mut self, cx: &mut Context, call: &Call, priority: Priority) {
        self.basic_stamp = Stamp { time: call.start, user: cx.me.clone() };
        self.make(cx, priority, Cause::Started);
    }

    pub fn raise(&mut self, cx: &mut Context, to: Priority) -> Outcome {
        self.check_not_stranded()?;
        let from = self.code();
        self.stop_ending();
        self.make(cx, to, Cause::Upgrade);
        self.note(cx, "10.2.3.4.7.1", from);
        Ok(())
    }

    fn make(&mut self, cx: &mut Context, priority: Priority, cause: Cause) {
        if cx.departs(Departure::RememberRaises) {
            self.make_hardened(cx, priority, cause);
        } else {
            self.enter(cx, priority, Stamp::ours(cx), cause);
        }
    }

    fn check_not_stranded(&self) -> Outcome {
        match self.standing {
            Standing::Stranded => {
                Err("the type machine is stuck in T0, as the standard leaves it; leave and call again".into())
            }
            _ => Ok(()),
        }
    }

    /// Takes the type of a call that we join or merge into.
    pub fn adopt(&mut self, cx: &mut Context, call: &Call, claim: &Claim) {
        if cx.departs(Departure::RememberRaises) {
            self.adopt_hardened(cx, call, claim);
        } else if self.priority == claim.priority && self.standing != Standing::Stranded {
            // Clause 10.2.3.4.9 starts TFG13 or TFG14 only if it is not running already.
            self.stamp = claim.stamp.clone();
        } else if self.standing != Standing::Stranded {
            self.enter(cx, claim.priority, claim.stamp.clone(), Cause::Joined);
        }
    }

    /// Weighs an announcement of our own call. Returns whether it brought a raise that is news.
    pub fn consider(&mut self, cx: &mut Context, call: &Call, claim: &Claim) -> bool {
        if cx.departs(Departure::RememberRaises) {
            return self.consider_hardened(cx, call, claim);
        }
        self.consider_by_the_letter(cx, claim);
        false
    }

    pub fn advance(&mut self, cx: &mut Context, call: &Call) {
        while let Some(timer) = self.timers.take_expired(cx.now.moment) {
            cx.trigger = timer.into();
            match timer {
                Timer::Tfg11 => self.repeat_end(cx, call, Priority::Emergency, "10.2.3.4.8.2"),
                Timer::Tfg12 => self.repeat_end(cx, call, Priority::ImminentPeril, "10.2.3.4.8.5"),
                Timer::Tfg13 => self.lapse(cx, call, "10.2.3.4.8.8"),
                Timer::Tfg14 => self.lapse(cx, call, "10.2.3.4.8.9"),
                Timer::Answer => self.send_answer(cx),
            }
        }
    }

    fn lapse(&mut self, cx: &mut Context, call: &Call, clause: &'static str) {
        let (from, was, ours) = (self.code(), self.priority, self.stamp.user == cx.me);
        if cx.departs(Departure::RememberRaises) {
            self.lapse_hardened(cx, call);
        } else {
            self.enter(
                cx,
                Priority::Basic,
                Stamp { time: cx.now.seconds(), user: call.originator.clone() },
                Cause::Lapse,
            );
        }
        self.note(cx, clause, from);
        if ours && self.priority < was {
            cx.warn(format!("{}: your {was} has lapsed; raise it again if it still holds", self.route.group.short()));
        }
    }

    pub fn view(&self, cx: &Context, call: &Call) -> CallView {
        CallView {
            id: call.id,
            originator: call.originator.clone(),
            priority: self.priority,
            packet_priority: cx.packet_priority(&Scope::Group(self.route.group.clone()), self.priority),
            changed_by: self.stamp.user.clone(),
            changed_at: self.changed_at,
            lapses_at: self.lapses_at(),
        }
    }

    pub fn machine(&self) -> MachineView {
        let mut values = vec![
            ("call type", self.priority.to_string()),
            ("last change time", self.stamp.time.get().to_string()),
            ("last change user", self.stamp.user.short().into()),
            ("raises remembered", self.raises.len().to_string()),
        ];
        values.retain(|_| self.standing != Standing::Outside);
        MachineView {
            name: MACHINE,
            scope: Scope::Group(self.route.group.clone()),
            state: self.code(),
            values,
            timers: self.timers.list(),
        }
    }
}

fn lapse_setting(cx: &Context, priority: Priority) -> Duration {
    if priority == Priority::Emergency {
        cx.settings.call.emergency_lapse
    } else {
        cx.settings.call.imminent_peril_lapse
    }
}
