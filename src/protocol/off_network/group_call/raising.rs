//! How a group call carries out what its raise set decides, in the call or out of it.

use super::{GroupCall, Timer};
use crate::{
    config::Departure,
    protocol::{
        Outcome,
        off_network::{
            call_type::by_type,
            context::Context,
            raises::{Due, Whose},
        },
    },
    vocabulary::{CallState, Priority},
    wire::monp::{Message, extension::Extension},
};

impl GroupCall {
    /// Brings the call's type into line with the set. `clause` is what the trace calls a change.
    pub(super) fn follow_raises(&mut self, cx: &mut Context, clause: &'static str) {
        if let Some(raises) = &mut self.raises {
            let projection = raises.settle(cx, self.call.as_ref());
            self.call_type.follow(cx, projection, clause);
        }
    }

    pub(super) fn advance_raises(&mut self, cx: &mut Context) {
        let is_due = |raises: &super::Raises| raises.deadline().is_some_and(|deadline| deadline <= cx.now.moment);
        if !self.raises.as_ref().is_some_and(is_due) {
            return;
        }
        cx.trigger = by_type(self.priority(), "TFG13", "TFG14");
        self.follow_raises(cx, "E4");
        self.publish_type(cx);
        let is_in_call = self.state == CallState::InCall;
        while let Some(due) = self.raises.as_mut().and_then(|raises| raises.take_due(cx, is_in_call)) {
            if !is_in_call && !cx.depart(Departure::SpeakAfterLeaving) {
                continue;
            }
            match due {
                Due::Word(departure) => {
                    cx.depart(departure);
                    self.speak(cx);
                }
                Due::RollCall => {
                    cx.depart(Departure::RollCall);
                    let marker = cx.departs(Departure::RaiseIe).then_some(Extension::RollCall);
                    cx.send_to_group(&self.route, self.priority(), self.probe_message().with_extension(marker));
                }
            }
        }
    }

    /// Says all that we know of raises, in the message that disturbs others least.
    fn speak(&mut self, cx: &mut Context) {
        if self.state == CallState::InCall {
            return self.announce_periodically(cx);
        }
        // An announcement draws members into the call, which only a live raise is worth.
        if self.call.is_some() && self.priority() > Priority::Basic {
            return self.announce(cx, None);
        }
        if !self.refute(cx) && cx.departs(Departure::RaiseIe) {
            self.send(cx, self.probe_message());
        }
        if let Some(raises) = &mut self.raises {
            raises.spoke(cx);
        }
    }

    /// Sends the END, if one is owed, for an announced raise that is over.
    pub(super) fn refute(&mut self, cx: &mut Context) -> bool {
        let Some(end) = self.raises.as_mut().and_then(|raises| raises.take_refutation(cx.now.moment)) else {
            return false;
        };
        self.send(cx, end);
        true
    }

    /// Sends a probe, an announcement or an END.
    pub(super) fn send(&mut self, cx: &mut Context, message: Message) {
        let priority = self.priority().max(self.highest_wanted());
        let Some(raises) = &mut self.raises else { return cx.send_to_group(&self.route, priority, message) };
        for part in raises.attach(cx, message) {
            cx.send_to_group(&self.route, priority, part);
        }
    }

    /// Begins or renews our user's raise in the set, without announcing it.
    pub(super) fn press(&mut self, cx: &mut Context, priority: Priority) {
        let before = self.priority();
        let Some(raises) = &mut self.raises else { return };
        raises.press(cx, priority);
        self.follow_raises(cx, "10.2.3.4.7.1");
        if priority <= before {
            cx.depart(Departure::RaiseSet);
        }
    }

    /// Ends raises in the set, and tells the group.
    pub(super) fn end_raises(&mut self, cx: &mut Context, whose: Whose) -> Outcome {
        let before = self.priority();
        let Some(raises) = &mut self.raises else { return Ok(()) };
        let stamp = raises.lower(cx, whose)?;
        self.follow_raises(cx, by_type(before, "10.2.3.4.8.1", "10.2.3.4.8.4"));
        self.timers.stop(&[Timer::Repeat]);

        let is_in_call = self.state == CallState::InCall;
        if !is_in_call && !cx.depart(Departure::SpeakAfterLeaving) {
            return Ok(());
        }
        match self.call.as_ref().filter(|_| self.priority() < before) {
            Some(call) => {
                let end = self.call_type.begin_ending(cx, call, before, stamp);
                self.send(cx, end);
                if self.priority() == Priority::Basic {
                    return Ok(());
                }
            }
            None => drop(cx.depart(Departure::RaiseSet)),
        }
        if is_in_call {
            self.announce_change(cx, None)
        } else {
            self.speak(cx)
        }
        Ok(())
    }
}
