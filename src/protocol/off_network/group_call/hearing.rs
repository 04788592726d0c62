//! What a group call does with the messages it hears.

use std::{cmp::Ordering, net::IpAddr, time::Duration};

use super::{Call, GroupCall, Timer};
use crate::{
    config::Departure,
    protocol::off_network::{
        call_type::{Claim, by_type},
        context::Context,
        floor::Role,
    },
    vocabulary::{CallState, Cause, EventKind, Priority},
    wire::monp::{Accept, Announcement, ModeEnd, Probe},
};

const CLOCK_SLACK_SECONDS: i64 = 5;

/// How far off a time from the wire is, if it lies in the future or is older than it should be
/// (W4, W13).
fn skew(age: i64, oldest: Duration) -> Option<String> {
    let believable = -CLOCK_SLACK_SECONDS..=oldest.as_secs() as i64 + CLOCK_SLACK_SECONDS;
    let direction = if age.is_negative() { "ahead of" } else { "behind" };
    (!believable.contains(&age)).then(|| format!("{} s {direction}", age.unsigned_abs()))
}

/// One announcement, classified once against the old values, so that every machine sees the same thing (W10).
struct Heard<'a> {
    from: IpAddr,
    announcement: &'a Announcement,
    claim: Claim,
    /// Our type before we heard it.
    our_priority: Priority,
    /// Whether it says all that an announcement of ours would about the call's type.
    says_it_all: bool,
}

impl GroupCall {
    /// Somebody at this address is in the group.
    pub fn meet(&mut self, from: IpAddr) {
        if let Some(raises) = &mut self.raises {
            raises.meet(from);
        }
    }

    /// `full` means that the limit on simultaneous calls has been reached.
    pub fn on_probe(&mut self, cx: &mut Context, from: IpAddr, probe: &Probe, full: bool) {
        let wants_an_answer =
            self.raises.as_mut().is_none_or(|raises| raises.hear_probe(cx, from, probe.extension.as_ref()));
        self.take_news(cx, "E4", full);
        if !wants_an_answer {
            return cx.ignore("it is a roll call of standard radios");
        }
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

    pub fn on_end(&mut self, cx: &mut Context, from: IpAddr, ends: Priority, end: &ModeEnd, full: bool) {
        let is_of_our_call = self.call.as_ref().is_some_and(|call| call.id == end.call_id);
        match &mut self.raises {
            Some(raises) => raises.hear_end(cx, from, ends, end, is_of_our_call),
            None if is_of_our_call => self.call_type.on_end(cx, ends, end),
            None => {}
        }
        self.take_news(cx, by_type(ends, "10.2.3.4.8.3", "10.2.3.4.8.6"), full);
        if self.call.is_some() {
            cx.ignore(if !is_of_our_call {
                "it is of another call"
            } else if self.priority() == ends {
                "it is older than the raise that we hold"
            } else {
                "the call is not of that type"
            });
        }
    }

    /// Acts on what a probe or an END has told the raise set.
    fn take_news(&mut self, cx: &mut Context, clause: &'static str, full: bool) {
        self.follow_raises(cx, clause);
        self.publish_type(cx);
        if self.take_new_press()
            && self.state == CallState::Ignoring
            && self.has_room(full)
            && cx.depart(Departure::NeverHideCalls)
        {
            self.invite(cx, "W9", false);
        }
    }

    fn take_new_press(&mut self) -> bool {
        self.raises.as_mut().is_some_and(|raises| raises.take_new_press())
    }

    fn has_room(&self, full: bool) -> bool {
        !full || self.priority() == Priority::Emergency
    }

    pub fn on_announcement(&mut self, cx: &mut Context, from: IpAddr, announcement: &Announcement, full: bool) {
        let Some(claim) = Claim::of(announcement) else {
            return cx.ignore("its call type is not that of a group call");
        };
        let is_our_call = self.call.as_ref().is_some_and(|call| call.is(announcement));
        // A press of our user's own is no reason to bring them back.
        self.take_new_press();
        let heard = self.weigh(cx, from, announcement, claim, is_our_call);
        let has_new_press = self.take_new_press();
        let has_room = !full || heard.claim.priority == Priority::Emergency;
        match self.state {
            CallState::Idle if has_room => {
                self.record(cx, &heard);
                self.invite(cx, "10.2.2.4.3.3", announcement.confirm_mode);
            }
            CallState::Idle => cx.ignore("call.max_calls has been reached"),
            CallState::Probing => self.join_probed_call(cx, &heard),
            CallState::InCall if is_our_call => self.compare(cx, &heard),
            CallState::InCall | CallState::Asking | CallState::AskingToConfirm => {
                if !is_our_call {
                    self.merge(cx, &heard);
                }
            }
            CallState::Ignoring => {
                // An originator who has restarted may draw the same identifier again.
                let is_same_start = self.call.as_ref().is_some_and(|call| call.start == announcement.call_start_time);
                let is_new_call = !is_our_call || (!is_same_start && cx.departs(Departure::NeverHideCalls));
                if is_new_call {
                    self.record(cx, &heard);
                }
                let has_risen = self.priority() > heard.our_priority;
                if (is_new_call || has_new_press || has_risen) && has_room && cx.depart(Departure::NeverHideCalls) {
                    self.invite(cx, "W9", announcement.confirm_mode);
                } else {
                    self.go(cx, "10.2.2.4.5.2", CallState::Ignoring);
                    self.timers.start(Timer::Tfg5, cx.after(cx.settings.timers.tfg5));
                }
            }
            CallState::LeftProbing => {
                self.record(cx, &heard);
                if self.priority() > Priority::Basic && cx.depart(Departure::NeverHideCalls) {
                    self.invite(cx, "W9", announcement.confirm_mode);
                } else {
                    self.ignore_call(cx, "10.2.2.4.5.7");
                }
            }
        }
        self.publish_type(cx);
    }

    /// Learns what an announcement has to tell of raises, whatever state the call is in.
    fn weigh<'a>(
        &mut self,
        cx: &mut Context,
        from: IpAddr,
        announcement: &'a Announcement,
        claim: Claim,
        is_our_call: bool,
    ) -> Heard<'a> {
        let now = cx.now.moment;
        let our_priority = self.priority();
        let longest_silence = self.call.as_ref().map(Self::longest_silence).unwrap_or_default();
        let was_listening = is_our_call && now.since(self.last_heard) <= longest_silence;
        let mut says_it_all = self.call_type.agrees_with(&claim);
        if let Some(raises) = &mut self.raises {
            says_it_all = raises.hear_announcement(cx, from, announcement, &claim, was_listening);
            if says_it_all && self.state != CallState::InCall {
                raises.let_another_speak(cx);
            }
            self.follow_raises(cx, "E4");
            if claim.priority > self.priority() {
                self.call_type.stay(cx, "E3");
            }
        }
        if is_our_call {
            self.last_heard = now;
            match &mut self.raises {
                Some(raises) => raises.follow_stamp(now, &claim),
                None => self.call_type.consider(cx, &claim),
            }
            self.follow_raises(cx, "E4");
            let highest = self.listing().raises().first().filter(|raise| raise.is_age_certain);
            let true_age = highest.map_or(0, |raise| raise.age.on(now).as_secs() as i64);
            let age = cx.now.seconds().since(claim.stamp.time) - true_age;
            if let Some(skew) = skew(age, longest_silence).filter(|_| self.priority() > our_priority) {
                let raiser = claim.stamp.user.short();
                cx.warn(format!("{}: the raise by {raiser} is stamped {skew} our clock", self.scope()));
            }
        }
        Heard { from, announcement, claim, our_priority, says_it_all }
    }

    /// Takes a call as new, forgetting any other.
    fn record(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        self.forget_call(cx);
        self.adopt(cx, heard);
    }

    fn adopt(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        let call = self.call.insert(Call::announced(heard.announcement));
        self.last_heard = cx.now.moment;
        match &mut self.raises {
            Some(raises) => {
                raises.enter_call(call, Some(&heard.claim));
                raises.follow_stamp(cx.now.moment, &heard.claim);
            }
            None => self.call_type.adopt(cx, &heard.claim),
        }
        let age = cx.now.seconds().since(call.start);
        let oldest = if heard.announcement.confirm_mode { Duration::ZERO } else { cx.settings.call.max_duration };
        if let Some(skew) = skew(age, oldest) {
            cx.warn(format!("the clock of {} is about {skew} ours", call.originator.short()));
        }
        self.follow_raises(cx, "E4");
    }

    fn invite(&mut self, cx: &mut Context, clause: &'static str, wants_confirmation: bool) {
        if cx.settings.call.acknowledge {
            self.go(cx, clause, if wants_confirmation { CallState::AskingToConfirm } else { CallState::Asking });
            self.call_type.await_user(cx);
            self.timers.start(Timer::Tfg4, cx.after(cx.settings.timers.tfg4));
            self.publish_type(cx);
        } else {
            self.join(cx, clause, "10.2.3.4.5");
            if wants_confirmation {
                self.confirm(cx);
            }
        }
    }

    fn join_probed_call(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        self.record(cx, heard);
        if self.raises.is_none() && self.highest_wanted() > self.priority() {
            self.call_type.strand(cx, self.highest_wanted());
        }
        self.join(cx, "10.2.2.4.3.2", "10.2.3.4.3");
        for priority in std::mem::take(&mut self.wanted) {
            self.raise_to(cx, priority);
        }
    }

    fn compare(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        let Heard { announcement, claim, .. } = heard;
        // Where raises are live, the set alone says whether the sender is up to date.
        let is_left_to_the_set = self.raises.is_some() && self.priority() > Priority::Basic;
        let agrees =
            if is_left_to_the_set { claim.priority == self.priority() } else { self.call_type.agrees_with(claim) };
        let same_start = self.call.as_ref().is_some_and(|call| call.start == announcement.call_start_time);
        if heard.says_it_all && agrees && same_start {
            if !self.probe_response || announcement.probe_response {
                self.go(cx, "10.2.2.4.4.2", CallState::InCall);
                self.probe_response = false;
                self.schedule_announcement(cx);
            }
            cx.ignore("it does not answer the probe that we heard");
        } else if agrees && same_start {
            cx.ignore("it has no list of raises, so our own announcement is still due");
        }
        let is_being_answered = self.raises.as_ref().is_some_and(|raises| raises.is_out_of_date(heard.from));
        if is_being_answered || !agrees {
            cx.ignore("its call type or last change is out of date");
        }
        if is_being_answered && cx.departs(Departure::CorrectPromptly) {
            self.go(cx, "E4", CallState::InCall);
        } else if !agrees && (self.raises.is_none() || claim.priority == self.priority()) {
            self.correct(cx);
        }
    }

    fn merge(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        let Some(ours) = &self.call else { return };
        let theirs = Call::announced(heard.announcement);
        // A raise that we know to be over counts for nothing.
        let their_priority =
            if self.raises.is_some() { heard.claim.priority.min(self.priority()) } else { heard.claim.priority };
        let our_priority = heard.our_priority.min(self.priority());
        let wins = match theirs.rank(their_priority).cmp(&ours.rank(our_priority)) {
            Ordering::Equal => theirs.originator < ours.originator && cx.depart(Departure::BreakTies),
            order => order == Ordering::Greater,
        };
        let is_in_call = self.state == CallState::InCall;
        if wins {
            self.adopt(cx, heard);
            self.go(cx, if is_in_call { "10.2.2.4.6.1" } else { "W12" }, self.state);
            if is_in_call {
                self.call_type.establish(cx, "10.2.3.4.9", Cause::Merge);
                self.open(cx, Role::Listener);
            }
        } else {
            cx.ignore("it is of another call, which loses the merge");
        }
        if is_in_call && !(wins && self.call_type.agrees_with(&heard.claim)) {
            self.correct(cx);
        }
    }
}
