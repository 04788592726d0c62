//! What a group call does with the messages it hears.

use std::time::Duration;

use super::{Call, GroupCall, Timer};
use crate::{
    config::Departure,
    protocol::{call_type::Claim, context::Context, floor::Role},
    vocabulary::{CallState, Cause, EventKind, Priority},
    wire::monp::{Accept, Announcement, ModeEnd},
};

const CLOCK_SLACK_SECONDS: i64 = 5;

/// How far off a time from the wire is, if it lies in the future or is older than it should be
/// (W4, W13).
fn skew(age: i64, oldest: Duration) -> Option<String> {
    let believable = -CLOCK_SLACK_SECONDS..=oldest.as_secs() as i64 + CLOCK_SLACK_SECONDS;
    let direction = if age.is_negative() { "ahead of" } else { "behind" };
    (!believable.contains(&age)).then(|| format!("{} s {direction}", age.unsigned_abs()))
}

impl GroupCall {
    pub fn on_probe(&mut self, cx: &mut Context) {
        if self.state != CallState::InCall {
            return cx.ignore("we are not in a call to tell of");
        }
        if self.probe_response {
            return cx.ignore("an answer is already due");
        }
        self.go(cx, "10.2.2.4.2.3", CallState::InCall);
        self.probe_response = true;
        self.timers.start(Timer::Tfg2, cx.soon());
    }

    pub fn on_accept(&mut self, cx: &mut Context, accept: &Accept) {
        if self.state == CallState::InCall {
            self.go(cx, "10.2.2.4.3.6", CallState::InCall);
            cx.emit(EventKind::Joined { group: self.route.group.clone(), user: accept.sending_user_id.clone() });
        }
    }

    pub fn on_end(&mut self, cx: &mut Context, ends: Priority, end: &ModeEnd) {
        if let Some(call) = &self.call {
            self.call_type.on_end(cx, call, ends, end);
            self.publish_type(cx);
        }
    }

    /// `full` means that the limit on simultaneous calls has been reached.
    pub fn on_announcement(&mut self, cx: &mut Context, announcement: &Announcement, full: bool) {
        let Some(claim) = Claim::of(cx, announcement) else {
            return cx.ignore("its call type is not that of a group call");
        };
        // Classified once, against the old values, so that both machines see the same thing (W10).
        let same_call = self.call.as_ref().is_some_and(|call| call.is(announcement));
        let room = !full || claim.priority == Priority::Emergency;
        match self.state {
            CallState::Idle if !room => cx.ignore("call.max_calls has been reached"),
            CallState::Idle => {
                self.record(cx, announcement, &claim);
                self.invite(cx, "10.2.2.4.3.3", announcement);
            }
            CallState::Probing => self.join_probed_call(cx, announcement, &claim),
            CallState::InCall if same_call => self.compare(cx, announcement, &claim),
            CallState::InCall | CallState::Asking | CallState::AskingToConfirm if !same_call => {
                self.merge(cx, announcement, &claim);
            }
            CallState::InCall | CallState::Asking | CallState::AskingToConfirm => {
                self.follow(cx, &claim);
            }
            CallState::Ignoring => {
                let is_news = if same_call {
                    self.follow(cx, &claim)
                } else {
                    self.record(cx, announcement, &claim);
                    true
                };
                if is_news && room && cx.depart(Departure::NeverHideCalls) {
                    self.invite(cx, "W9", announcement);
                } else {
                    self.go(cx, "10.2.2.4.5.2", CallState::Ignoring);
                    self.timers.start(Timer::Tfg5, cx.after(cx.settings.timers.tfg5));
                }
            }
            CallState::LeftProbing => {
                self.record(cx, announcement, &claim);
                if self.priority() > Priority::Basic && cx.depart(Departure::NeverHideCalls) {
                    self.invite(cx, "W9", announcement);
                } else {
                    self.ignore_call(cx, "10.2.2.4.5.7");
                }
            }
        }
    }

    /// Takes a call as new, forgetting any other.
    fn record(&mut self, cx: &mut Context, announcement: &Announcement, claim: &Claim) {
        self.call_type.forget();
        self.adopt(cx, announcement, claim);
    }

    fn adopt(&mut self, cx: &mut Context, announcement: &Announcement, claim: &Claim) {
        let call = self.call.insert(Call::announced(announcement));
        self.last_heard = cx.now.moment;
        self.call_type.adopt(cx, call, claim);
        let age = cx.now.seconds().since(call.start);
        let oldest = if announcement.confirm_mode { Duration::ZERO } else { cx.settings.call.max_duration };
        if let Some(skew) = skew(age, oldest) {
            cx.warn(format!("the clock of {} is about {skew} ours", call.originator.short()));
        }
    }

    /// Tracks the type of the stored call. Returns whether a raise is news to us.
    fn follow(&mut self, cx: &mut Context, claim: &Claim) -> bool {
        self.last_heard = cx.now.moment;
        let Some(call) = &self.call else { return false };
        let before = self.priority();
        let is_news = self.call_type.consider(cx, call, claim);
        let age = cx.now.seconds().since(claim.stamp.time);
        if let Some(skew) = skew(age, Self::longest_silence(call)).filter(|_| self.priority() > before) {
            let raiser = claim.stamp.user.short();
            cx.warn(format!("{}: the raise by {raiser} is stamped {skew} our clock", self.scope()));
        }
        self.publish_type(cx);
        is_news
    }

    fn invite(&mut self, cx: &mut Context, clause: &'static str, announcement: &Announcement) {
        if cx.settings.call.acknowledge {
            self.go(cx, clause, if announcement.confirm_mode { CallState::AskingToConfirm } else { CallState::Asking });
            self.call_type.await_user(cx);
            self.timers.start(Timer::Tfg4, cx.after(cx.settings.timers.tfg4));
            self.publish_type(cx);
        } else {
            self.join(cx, clause, "10.2.3.4.5");
            if announcement.confirm_mode {
                self.confirm(cx);
            }
        }
    }

    fn join_probed_call(&mut self, cx: &mut Context, announcement: &Announcement, claim: &Claim) {
        self.record(cx, announcement, claim);
        if self.wanted > self.priority() && !cx.departs(Departure::UpgradeOnJoining) {
            self.call_type.strand(cx, self.wanted);
        }
        self.join(cx, "10.2.2.4.3.2", "10.2.3.4.3");
        self.raise_to(cx, self.wanted);
    }

    fn compare(&mut self, cx: &mut Context, announcement: &Announcement, claim: &Claim) {
        let same_start = self.call.as_ref().is_some_and(|call| call.start == announcement.call_start_time);
        if same_start && self.call_type.agrees_with(claim) {
            if !self.probe_response || announcement.probe_response {
                self.go(cx, "10.2.2.4.4.2", CallState::InCall);
                self.probe_response = false;
                self.schedule_announcement(cx);
            }
            cx.ignore("it does not answer the probe that we heard");
        }
        self.follow(cx, claim);
        if !self.call_type.agrees_with(claim) {
            cx.ignore("its call type or last change is out of date");
            self.correct(cx);
        }
    }

    fn merge(&mut self, cx: &mut Context, announcement: &Announcement, claim: &Claim) {
        let (theirs, break_ties) = (Call::announced(announcement), cx.departs(Departure::BreakTies));
        let wins = !self.call_type.refute(cx, &theirs, claim)
            && self
                .call
                .as_ref()
                .is_some_and(|ours| theirs.rank(claim.priority, break_ties) > ours.rank(self.priority(), break_ties));
        let in_call = self.state == CallState::InCall;
        if wins {
            self.adopt(cx, announcement, claim);
            self.go(cx, if in_call { "10.2.2.4.6.1" } else { "W12" }, self.state);
            if in_call {
                self.call_type.establish(cx, "10.2.3.4.9", Cause::Merge);
                self.open(cx, Role::Listener);
            }
            self.publish_type(cx);
        }
        cx.ignore("it is of another call, which loses the merge");
        if in_call && !(wins && self.call_type.agrees_with(claim)) {
            self.correct(cx);
        }
    }
}
