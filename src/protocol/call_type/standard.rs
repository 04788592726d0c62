//! What strict mode believes: clause 10.2.3.4 to the letter.

use super::{Claim, Stamp, Standing, TypeControl, lapse_setting};
use crate::{
    config::Step2d,
    protocol::{context::Context, time::remaining},
    vocabulary::{Cause, Priority},
};

impl TypeControl {
    /// TFG13 and TFG14 run from the stamp's time by our clock, however wrong either is.
    pub(super) fn enter(&mut self, cx: &Context, priority: Priority, stamp: Stamp, cause: Cause) {
        let left = remaining(lapse_setting(cx, priority), cx.now.seconds().since(stamp.time));
        self.store(cx, priority, stamp, cause, cx.after(left));
    }

    /// Keeps the type that the caller wanted, with no timer to end it.
    pub fn strand(&mut self, cx: &mut Context, wanted: Priority) {
        self.timers.keep_only(&[]);
        (self.standing, self.priority, self.stamp) = (Standing::Stranded, wanted, Stamp::ours(cx));
        let group = self.route.group.short();
        cx.warn(format!("{group}: the call found is lower than {wanted}; the standard has no procedure for that"));
    }

    pub(super) fn consider_by_the_letter(&mut self, cx: &mut Context, claim: &Claim) {
        if self.standing == Standing::Stranded {
            return;
        }
        let from = self.code();
        let later = claim.stamp.time > self.stamp.time;
        let same_user = claim.stamp.user == self.stamp.user;
        let cause = if claim.priority > self.priority { Cause::Upgrade } else { Cause::Announcement };
        if claim.priority == self.priority && later {
            self.stamp = claim.stamp.clone();
        } else if if same_user { later } else { claim.priority > self.priority } {
            self.enter(cx, claim.priority, claim.stamp.clone(), cause);
        } else if !same_user
            && claim.priority == Priority::Basic
            && self.priority > Priority::Basic
            && cx.settings.readings.step_2d == Step2d::Obey
        {
            // Step 2d compares no times and keeps the stamp, which is how W7 comes about.
            self.enter(cx, Priority::Basic, self.stamp.clone(), cause);
        } else {
            return;
        }
        self.note(cx, "10.2.3.4.7.2", from);
    }
}
