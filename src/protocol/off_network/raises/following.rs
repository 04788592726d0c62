//! What follows from a change to the set: the user's list, the call's type, and what standard radios will do.

use super::{
    Raises,
    set::{Held, LAPSE_SLACK},
    stamps::Fate,
};
use crate::{
    config::Departure,
    protocol::{
        off_network::{
            call_type::{Projection, end_message, lapse_setting},
            context::Context,
            group_call::Call,
            listing::Outgoing,
        },
        time::{Age, Moment, remaining},
        view::RaiseView,
    },
    vocabulary::{Cause, Priority},
    wire::monp::extension::{Dating, Stamp},
};

/// The raise that gives the call its type.
pub(super) struct Highest {
    pub priority: Priority,
    press: Stamp,
    lapses_at: Moment,
    /// When a standard radio that took it under our later stamp will drop it.
    pub restamp_lapses_at: Option<Moment>,
}

impl Raises {
    /// Tells the user of each change, and says what the call's type now is.
    pub fn settle(&mut self, cx: &mut Context, call: Option<&Call>) -> Projection {
        let now = cx.now.moment;
        if std::mem::take(&mut self.is_unsettled) || self.listing.next_lapse().is_some_and(|lapse| lapse <= now) {
            let set = &self.set;
            let fate = |gone: &RaiseView| match set
                .pressed(gone.priority, &gone.stamp)
                .and_then(|held| held.raise.ended.as_ref())
            {
                Some(end) => Outgoing::EndedBy(end.user.clone()),
                None => Outgoing::Lapsed,
            };
            self.listing.update(cx, set.live(now).map(view_of), fate);
        }
        let fall = self.follow_highest(cx, call);
        let (priority, stamp) = match &self.highest {
            Some(highest) => (highest.priority, highest.press.clone()),
            None => (Priority::Basic, self.stamps.basic.clone()),
        };
        let (cause, by) =
            fall.map_or_else(|| (Cause::Upgrade, stamp.user.clone()), |cause| (cause, self.stamps.basic.user.clone()));
        Projection { priority, stamp, cause, by }
    }

    /// Notes which raise gives the call its type. Returns why the type has fallen, if it has.
    fn follow_highest(&mut self, cx: &mut Context, call: Option<&Call>) -> Option<Cause> {
        let highest = self.set.highest(cx.now.moment).map(|held| Highest {
            priority: held.priority,
            press: held.stamp(),
            lapses_at: held.lapses_at(),
            restamp_lapses_at: None,
        });
        if let Some((before, now)) = self.highest.as_mut().zip(highest.as_ref())
            && (before.priority, &before.press) == (now.priority, &now.press)
        {
            before.lapses_at = now.lapses_at;
            return None;
        }
        let priority = highest.as_ref().map_or(Priority::Basic, |highest| highest.priority);
        let mut fall = None;
        match std::mem::replace(&mut self.highest, highest) {
            Some(before) if before.priority > priority => fall = Some(self.fall(cx, call, &before)),
            Some(before) if before.priority == priority => {
                for lapse in [before.lapses_at].into_iter().chain(before.restamp_lapses_at) {
                    self.gossip.expect_radios_to_lapse(lapse);
                }
            }
            _ => {}
        }
        self.expect_an_early_lapse(cx);
        fall
    }

    /// Standard radios time a raise from its stamp, which may be older than we know the raise to be.
    fn expect_an_early_lapse(&mut self, cx: &Context) {
        let Some(highest) = &self.highest else { return };
        let left = remaining(lapse_setting(cx, highest.priority), cx.now.seconds().since(highest.press.time));
        if !left.is_zero() && cx.after(left + LAPSE_SLACK) < highest.lapses_at {
            self.gossip.expect_radios_to_lapse(cx.after(left));
        }
    }

    /// The raise that gave the call its type is over. Every member stamps that alike.
    fn fall(&mut self, cx: &mut Context, call: Option<&Call>, fallen: &Highest) -> Cause {
        let priority = fallen.priority;
        let press = &fallen.press;
        let end = self.set.pressed(priority, press).and_then(|held| held.raise.ended.clone());
        let cause = if end.is_some() { Cause::Downgrade } else { Cause::Lapse };
        self.stamps.basic = end.unwrap_or_else(|| Stamp {
            time: press.time.plus(lapse_setting(cx, priority).as_secs().max(1)),
            user: call.map_or(&press.user, |call| &call.originator).clone(),
        });
        self.stamps.observe(self.stamps.basic.time);
        self.gossip.expect_no_radio_to_lapse();
        // A standard radio's own timer may run for much longer, and surely does from a later stamp.
        if cause == Cause::Lapse {
            self.gossip.doubt_radios(cx);
            if let Some((call, restamped)) = call.zip(self.stamps.restamped(press)) {
                let end = end_message(priority, &self.group, call, Fate::Lapsed.write(&restamped));
                self.refutation = Some((priority, end));
            }
            // Those that have lapsed by themselves are basic, whatever raise is beneath.
            let has_word_for_radios = self.refutation.is_some() || self.highest.is_some();
            if has_word_for_radios && self.gossip.knows_a_radio() && cx.departs(Departure::Relay) {
                self.gossip.speak_soon(cx);
            }
        }
        cause
    }
}

fn view_of(held: &Held) -> RaiseView {
    let age = Age { was: held.raise.age, at: held.noted };
    RaiseView {
        priority: held.priority,
        stamp: held.stamp(),
        id: (held.raise.dating == Dating::Timed).then_some(held.raise.id),
        age,
        least_age: if held.raise.dating == Dating::Inferred { Age::since(held.learned) } else { age },
        is_age_certain: held.raise.dating == Dating::Timed,
        lapses_at: Some(held.lapses_at()),
    }
}
