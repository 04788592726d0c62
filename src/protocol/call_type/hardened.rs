//! What the default mode believes: rules H1 to H6, which err towards staying in emergency.

use std::time::Duration;

use super::{
    Claim, Stamp, Standing, Timer, TypeControl, lapse_setting,
    raises::{Raise, Tag},
};
use crate::{
    protocol::{
        context::{CORRECTION_GAP, Context},
        group_call::Call,
    },
    vocabulary::{Cause, Priority},
};

/// Two of the longest announcement periods, so that one lost announcement does not matter.
const HEARSAY_SPAN: Duration = Duration::from_secs(27);

/// Lets our announcement (H7) draw out any live raise that we have not seen, before an END of
/// ours could end it.
const ANSWER_DELAY: Duration = Duration::from_millis(200);

impl TypeControl {
    /// Sets the type from the best live raise.
    fn resolve(&mut self, cx: &Context, cause: Cause) {
        let (priority, stamp, lapse) = match self.raises.best(cx.now.moment) {
            Some(raise) => (raise.priority, raise.stamp.clone(), raise.held_until()),
            None => (Priority::Basic, self.basic_stamp.clone(), cx.now.moment),
        };
        if priority > self.priority {
            self.stop_ending();
        }
        self.store(cx, priority, stamp, cause, lapse);
    }

    /// We do not pass on a raise that we doubt, so late joiners cannot keep one alive for ever.
    pub fn is_hearsay(&mut self) -> bool {
        self.raises.find(self.priority, &self.stamp).is_some_and(|raise| raise.confirm_by.is_some())
    }

    /// Our user's own change.
    pub(super) fn make_hardened(&mut self, cx: &Context, priority: Priority, cause: Cause) {
        let stamp = Stamp { time: self.raises.next_time(cx.now.seconds()), user: cx.me.clone() };
        if priority == Priority::Basic {
            self.raises.open(cx.now.moment).for_each(|raise| raise.ended_by = Some(stamp.clone()));
            self.basic_stamp = stamp;
        } else {
            let raise = Raise::new(priority, stamp, cx.after(lapse_setting(cx, priority)));
            self.raises.insert(Raise { own: true, ..raise }, cx.now.moment);
        }
        self.resolve(cx, cause);
    }

    pub(super) fn adopt_hardened(&mut self, cx: &mut Context, call: &Call, claim: &Claim) {
        self.raises.observe(claim.stamp.time);
        if claim.priority == Priority::Basic {
            self.basic_stamp = claim.stamp.clone();
        } else {
            self.basic_stamp = Stamp { time: call.start, user: call.originator.clone() };
            let believable = lapse_setting(cx, claim.priority) + cx.settings.call.clock_tolerance;
            let overdue = cx.now.seconds().since(claim.stamp.time) > believable.as_secs() as i64;
            self.sight(cx, call, claim, overdue && !claim.first_hand);
        }
        self.resolve(cx, Cause::Joined);
    }

    pub(super) fn consider_hardened(&mut self, cx: &mut Context, call: &Call, claim: &Claim) -> bool {
        let (from, agreed) = (self.code(), self.agrees_with(claim));
        let before = (self.priority, self.stamp.clone());
        self.raises.observe(claim.stamp.time);
        let mut is_new = false;
        if claim.priority == Priority::Basic {
            self.basic_stamp = self.basic_stamp.clone().max(claim.stamp.clone());
            // H4: of all announcements, only the raiser's own later word lowers a raise.
            for raise in self
                .raises
                .open(cx.now.moment)
                .filter(|raise| !raise.own && withdraws(cx, call, &claim.stamp, &raise.stamp))
            {
                raise.ended_by = Some(claim.stamp.clone());
            }
        } else if self.priority > Priority::Basic || !withdraws(cx, call, &self.basic_stamp, &claim.stamp) {
            is_new = self.sight(cx, call, claim, false);
        }
        self.resolve(cx, if claim.priority == Priority::Basic { Cause::Downgrade } else { Cause::Upgrade });
        if !agreed && before != (self.priority, self.stamp.clone()) {
            self.note(cx, "H4", from);
        }
        self.defend_own_raise(cx, call, claim);
        is_new && self.agrees_with(claim)
    }

    /// H6: peers would take a lower announcement in our name as our last word.
    fn defend_own_raise(&mut self, cx: &mut Context, call: &Call, claim: &Claim) {
        let threatens =
            claim.priority < self.priority && claim.stamp.user == cx.me && claim.stamp.time >= self.stamp.time;
        let defensible = |raise: &&mut Raise| raise.own && threatens && self.standing == Standing::Established;
        let Some(own) = self.raises.find(self.priority, &self.stamp).filter(defensible) else { return };
        if claim.stamp.time == own.stamp.time
            || (claim.priority == Priority::Basic && withdraws(cx, call, &claim.stamp, &own.stamp))
        {
            let own = own.clone();
            let stamp = Stamp { time: self.raises.next_time(cx.now.seconds()), user: cx.me.clone() };
            self.raises.insert(Raise { stamp, ..own }, cx.now.moment);
            self.resolve(cx, Cause::Upgrade);
        } else {
            // Only strict peers believe this one. A new stamp would look to the others like a
            // new raise, and revive the emergency for any who had seen it end.
            own.insisting = true;
        }
        self.note(cx, "H6", self.code());
    }

    /// The stamp to announce. A strict peer takes a raise under another name whatever its time.
    pub fn announced_stamp(&mut self) -> Stamp {
        match self.raises.find(self.priority, &self.stamp) {
            Some(raise) if raise.insisting => Tag::Still.write(&raise.stamp),
            _ => self.stamp.clone(),
        }
    }

    /// Notes an announced raise. Returns whether we had never seen it.
    fn sight(&mut self, cx: &mut Context, call: &Call, claim: &Claim, hearsay: bool) -> bool {
        let confirm_by = cx.after(HEARSAY_SPAN);
        if let Some(raise) = self.raises.find(claim.priority, &claim.stamp) {
            raise.in_call = true;
            raise.confirm_by = raise.confirm_by.and(Some(confirm_by));
            self.refute(cx, call, claim);
            return false;
        }
        let raise = Raise::new(claim.priority, claim.stamp.clone(), cx.after(lapse_setting(cx, claim.priority)));
        self.raises.insert(Raise { confirm_by: hearsay.then_some(confirm_by), ..raise }, cx.now.moment);
        true
    }

    /// H3: if `call` is announced with a raise that we know is over, arranges to tell its members.
    pub fn refute(&mut self, cx: &mut Context, call: &Call, claim: &Claim) -> bool {
        let over = self.raises.find(claim.priority, &claim.stamp).is_some_and(|raise| raise.is_over(cx.now.moment));
        if over {
            self.answer = Some((call.clone(), claim.clone()));
            self.timers.start_unless_running(Timer::Answer, (cx.soon() + ANSWER_DELAY).max(self.next_answer));
            self.note(cx, "H3", self.code());
        }
        over
    }

    pub(super) fn send_answer(&mut self, cx: &mut Context) {
        let due =
            |(_, claim): &(Call, Claim)| self.standing == Standing::Established && self.priority <= claim.priority;
        let Some((call, claim)) = self.answer.take().filter(due) else { return };
        let Some(raise) = self.raises.find(claim.priority, &claim.stamp) else { return };
        let stamp = match &raise.ended_by {
            // The downgrade's own stamp would also end a live raise of that type that we hold.
            Some(end) if self.priority < claim.priority && raise.is_covered_by(end) => end.clone(),
            Some(_) => Tag::Ended.write(&raise.stamp),
            None => Tag::Lapsed.write(&raise.stamp),
        };
        self.next_answer = cx.after(CORRECTION_GAP);
        self.send_end(cx, claim.priority, self.end_of(&call, &stamp));
    }

    pub(super) fn on_end_hardened(&mut self, cx: &Context, call: &Call, ends: Priority, stamp: Stamp) {
        let now = cx.now.moment;
        // Somebody else has given the answer that we were about to.
        self.answer.take_if(|(answered, claim)| {
            answered.id == call.id && claim.priority == ends && claim.stamp.time <= stamp.time
        });
        self.raises.observe(stamp.time);

        if let Some((tag, subject)) = Tag::read(&stamp) {
            let is_current = self.priority == ends && self.stamp == subject;
            match (self.raises.find(ends, &subject).filter(|raise| !raise.is_over(now)), tag) {
                (Some(raise), Tag::Lapsed) => {
                    raise.lapses_at = now;
                    if is_current {
                        return self.lapse_hardened(cx, call);
                    }
                }
                (Some(raise), Tag::Ended) => raise.ended_by = Some(stamp),
                _ => {}
            }
        } else if self.raises.open(now).any(|raise| raise.priority == ends && raise.is_covered_by(&stamp)) {
            // Ending an emergency also ends the imminent peril beneath it.
            for raise in self.raises.open(now).filter(|raise| raise.priority <= ends && raise.is_covered_by(&stamp)) {
                raise.ended_by = Some(stamp.clone());
            }
            self.basic_stamp = stamp;
        }
        self.resolve(cx, Cause::Downgrade);
    }

    /// H5: every member stamps a lapse alike, whenever its own timer runs out.
    pub(super) fn lapse_hardened(&mut self, cx: &Context, call: &Call) {
        let now = cx.now.moment;
        let time = self.stamp.time.max(call.start).plus(lapse_setting(cx, self.priority).as_secs().max(1));
        self.raises.observe(time);
        self.basic_stamp = Stamp { time, user: call.originator.clone() };
        if self.raises.best(now).is_some_and(|raise| raise.priority < self.priority) {
            self.raises
                .open(now)
                .filter(|raise| raise.priority < self.priority)
                .for_each(|raise| raise.lapses_at = now);
        }
        self.resolve(cx, Cause::Lapse);
    }
}

/// Whether a basic stamp is surely the raiser's own later word. A lapse is signed with the
/// originator's name (W5), so that name counts only while no raise can yet have lapsed.
fn withdraws(cx: &Context, call: &Call, basic: &Stamp, raise: &Stamp) -> bool {
    let shortest_lapse = cx.settings.call.emergency_lapse.min(cx.settings.call.imminent_peril_lapse);
    let age = basic.time.since(call.start);
    let is_a_users_word = basic.user != call.originator || (1..shortest_lapse.as_secs() as i64).contains(&age);
    basic.user == raise.user && basic.time > raise.time && is_a_users_word
}
