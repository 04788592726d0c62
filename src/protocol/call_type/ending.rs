//! Lowering the call, and the two END messages: TS 24.379 clauses 10.2.3.4.8.1 to 10.2.3.4.8.6.

use std::time::Duration;

use super::{Stamp, Standing, Timer, TypeControl};
use crate::{
    config::Departure,
    protocol::{
        Outcome,
        context::{Context, require},
        group_call::Call,
    },
    vocabulary::{Cause, Priority},
    wire::monp::{Message, ModeEnd},
};

/// Between the repeats of an END when the user is quitting.
const HURRIED_GAP: Duration = Duration::from_millis(100);

impl TypeControl {
    pub fn lower(&mut self, cx: &mut Context, call: &Call) -> Outcome {
        self.check_not_stranded()?;
        let (from, ends) = (self.code(), self.priority);
        let (clause, permission) = match ends {
            Priority::Basic => return Err("the call is already basic".into()),
            Priority::ImminentPeril => ("10.2.3.4.8.4", require!(cx, cancel_imminent_peril)),
            Priority::Emergency => ("10.2.3.4.8.1", require!(cx, cancel_emergency)),
        };
        if !self.is_ours(cx) {
            permission?;
        }
        self.make(cx, Priority::Basic, Cause::Downgrade);
        self.note(cx, clause, from);
        self.stop_ending();
        self.ending = Some((self.end_of(call, &self.stamp), 0));
        self.send_next_end(cx, ends);
        Ok(())
    }

    pub(super) fn end_of(&self, call: &Call, stamp: &Stamp) -> ModeEnd {
        ModeEnd {
            call_id: call.id,
            last_change_time: stamp.time,
            last_change_user_id: stamp.user.clone(),
            group_id: self.route.group.clone(),
            originating_user_id: call.originator.clone(),
            extension: None,
        }
    }

    pub(super) fn send_end(&self, cx: &mut Context, ends: Priority, end: ModeEnd) {
        let message =
            if ends == Priority::Emergency { Message::EmergencyEnd(end) } else { Message::ImminentPerilEnd(end) };
        cx.send_to_group(&self.route, self.priority, message);
    }

    fn send_next_end(&mut self, cx: &mut Context, ends: Priority) {
        let Some((end, count)) = &mut self.ending else { return };
        let settings = &cx.settings.timers;
        let (timer, gap, limit) = match ends {
            Priority::Emergency => (Timer::Tfg11, settings.tfg11, settings.cfg11),
            _ => (Timer::Tfg12, settings.tfg12, settings.cfg12),
        };
        *count += 1;
        if *count < limit {
            self.timers.start(timer, cx.after(if self.hurried { HURRIED_GAP } else { gap }));
        }
        let end = end.clone();
        self.send_end(cx, ends, end);
    }

    pub(super) fn repeat_end(&mut self, cx: &mut Context, call: &Call, ends: Priority, clause: &'static str) {
        if self.priority != Priority::Basic {
            return;
        }
        self.note(cx, clause, self.code());
        // The standard fills each repeat from the values stored by then, which may be another's.
        if !cx.departs(Departure::RememberRaises) {
            self.ending = self.ending.take().map(|(_, count)| (self.end_of(call, &self.stamp), count));
        }
        self.send_next_end(cx, ends);
    }

    pub fn hurry_ending(&mut self, cx: &Context) {
        self.hurried = true;
        for timer in [Timer::Tfg11, Timer::Tfg12] {
            if self.timers.is_running(timer) {
                self.timers.start(timer, cx.after(HURRIED_GAP));
            }
        }
    }

    pub(super) fn stop_ending(&mut self) {
        self.timers.stop(&[Timer::Tfg11, Timer::Tfg12]);
    }

    pub fn on_end(&mut self, cx: &mut Context, call: &Call, ends: Priority, end: &ModeEnd) {
        let (from, before) = (self.code(), (self.priority, self.stamp.clone()));
        let stamp = Stamp { time: end.last_change_time, user: end.last_change_user_id.clone() };
        if end.call_id != call.id {
            return cx.ignore("it is of another call");
        }
        if cx.departs(Departure::RememberRaises) {
            self.on_end_hardened(cx, call, ends, stamp);
        } else if self.priority == ends && self.standing != Standing::Stranded {
            self.enter(cx, Priority::Basic, stamp, Cause::Downgrade);
        }
        if before != (self.priority, self.stamp.clone()) {
            self.note(cx, if ends == Priority::Emergency { "10.2.3.4.8.3" } else { "10.2.3.4.8.6" }, from);
        }
        cx.ignore(if self.priority == ends {
            "it is older than the raise that we hold"
        } else {
            "the call is not of that type"
        });
    }
}
