//! Who is in an emergency or imminent peril in one group. In the default mode this takes the place
//! of the standard's one type and stamp, and the call's type follows from it.
//!
//! `set` holds the raises, and `gossip` says when to speak of them. Standard radios see only a
//! projection (`stamps`), and what they say is turned into raises by `translation`.
//! Nothing here sends: the group call asks what is due, and what its messages should carry.

mod gossip;
mod set;
mod stamps;
mod translation;

use std::{cmp::Ordering, net::IpAddr};

pub(super) use gossip::Due;
use gossip::{Gossip, Knowledge};
use set::{Gain, Held, LAPSE_SLACK, RaiseSet};
use stamps::{Fate, Stamps};
use translation::PlainEnds;

use super::{
    Outcome,
    call_type::{Claim, Projection, by_type, end_message, lapse_setting, may_end_anothers},
    context::Context,
    group_call::Call,
    listing::{Listing, Outgoing},
    time::{Age, Moment, earliest, remaining},
    view::{MachineView, RaiseView},
};
use crate::{
    config::Departure,
    vocabulary::{Cause, Priority, Scope},
    wire::{
        GroupId,
        monp::{
            Announcement, Message, ModeEnd,
            extension::{Dating, Extension, RaiseList, Stamp},
        },
    },
};

/// Which raises a downgrade is for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Whose {
    /// The user's own if they have one, and otherwise everyone's.
    OwnFirst,
    All,
}

/// The raise that gives the call its type.
struct Highest {
    priority: Priority,
    press: Stamp,
    lapses_at: Moment,
    /// When a standard radio that took it under our later stamp will drop it.
    restamp_lapses_at: Option<Moment>,
}

pub(super) struct Raises {
    group: GroupId,
    set: RaiseSet,
    gossip: Gossip,
    stamps: Stamps,
    plain_ends: PlainEnds,
    listing: Listing,
    /// As of the last [`Self::settle`].
    highest: Option<Highest>,
    /// Whether the listing is behind the set.
    is_unsettled: bool,
    /// The END that we owe to whoever announces a raise that is over.
    refutation: Option<(Priority, Message)>,
}

impl Raises {
    pub fn new(cx: &Context, group: GroupId) -> Self {
        Self {
            listing: Listing::new(group.clone()),
            group,
            set: RaiseSet::default(),
            gossip: Gossip::new(),
            stamps: Stamps::new(cx),
            plain_ends: PlainEnds::default(),
            highest: None,
            is_unsettled: false,
            refutation: None,
        }
    }

    pub fn listing(&self) -> &Listing {
        &self.listing
    }

    pub fn priority(&self, now: Moment) -> Priority {
        self.set.highest(now).map_or(Priority::Basic, |held| held.priority)
    }

    /// The stamp for the standard's fields.
    pub fn stamp(&self, now: Moment) -> Stamp {
        self.stamps.announced(self.set.highest(now))
    }

    fn next_stamp(&mut self, cx: &Context) -> Stamp {
        Stamp { time: self.stamps.next_time(cx, self.set.latest_press(cx)), user: cx.me.clone() }
    }

    /// Follows every change to the set.
    fn spread_any_news(&mut self, cx: &mut Context) {
        let gain = self.set.take_gain();
        self.is_unsettled |= gain > Gain::Nothing;
        if gain == Gain::News {
            cx.ignored = None;
            self.gossip.spread(cx);
        }
    }

    // What the user does.

    pub fn press(&mut self, cx: &mut Context, priority: Priority) {
        let time = self.next_stamp(cx).time;
        self.set.press(cx, priority, time);
        self.spread_any_news(cx);
    }

    /// Returns the stamp for an END, should the call's type have fallen.
    pub fn lower(&mut self, cx: &mut Context, whose: Whose) -> Result<Stamp, String> {
        let (now, me, announced) = (cx.now.moment, cx.me.clone(), self.stamp(cx.now.moment));
        let only_own = whose == Whose::OwnFirst && self.listing.own(&me).is_some();
        let is_meant = |held: &Held| !only_own || held.raise.user == me;
        let leave_to_end =
            |held: &Held| if held.raise.user == me { Ok(()) } else { may_end_anothers(cx, held.priority) };
        let refusal: Outcome = self.set.live(now).filter(|held| is_meant(held)).try_for_each(leave_to_end);

        let stamp = self.next_stamp(cx);
        let has_ended_any = self.set.end(now, &stamp, |held| is_meant(held) && leave_to_end(held).is_ok());
        match refusal {
            Err(reason) if !has_ended_any => return Err(reason),
            Err(reason) => cx.warn(format!("{}: some raises are still on: {reason}", self.group.short())),
            Ok(()) => {}
        }
        self.spread_any_news(cx);
        // A plain END would make the first release drop the raises that remain.
        Ok(if self.set.highest(now).is_some() { Fate::Ended.write(&announced) } else { stamp })
    }

    // What becomes of the call.

    pub fn forget_call(&mut self) {
        self.stamps.forget_call();
    }

    /// We start, join or merge into a call. `claim` is absent if we start it.
    pub fn enter_call(&mut self, call: &Call, claim: Option<&Claim>) {
        self.stamps.basic = match claim {
            Some(claim) if claim.priority == Priority::Basic => claim.stamp.clone(),
            _ => Stamp { time: call.start, user: call.originator.clone() },
        };
        self.stamps.observe(claim.map_or(call.start, |claim| claim.stamp.time));
    }

    /// Keeps in step with the stamp in an announcement of our own call.
    pub fn follow_stamp(&mut self, now: Moment, claim: &Claim) {
        self.stamps.observe(claim.stamp.time);
        match self.set.highest(now) {
            Some(highest) if highest.priority == claim.priority => self.stamps.follow(highest, &claim.stamp),
            None if claim.priority == Priority::Basic && claim.stamp.time >= self.stamps.basic.time => {
                self.stamps.basic = claim.stamp.clone();
            }
            _ => {}
        }
    }

    // What others say.

    pub fn meet(&mut self, from: IpAddr) {
        self.gossip.meet(from);
    }

    pub fn is_out_of_date(&self, neighbour: IpAddr) -> bool {
        self.gossip.knowledge_of(neighbour) == Knowledge::OutOfDate
    }

    /// The list in a message, if it has one and we are to read it.
    fn list_in<'a>(cx: &Context, extension: Option<&'a Extension>) -> Option<&'a RaiseList> {
        match extension {
            Some(Extension::Raises(list)) if cx.departs(Departure::RaiseIe) => Some(list),
            _ => None,
        }
    }

    /// Merges a member's list. Returns whether it says all that ours would.
    fn hear_list(&mut self, cx: &mut Context, from: IpAddr, list: &RaiseList) -> bool {
        // A long list comes in parts, and its sender is out of date if any of them is.
        let mut is_out_of_date = !list.is_first_part() && self.is_out_of_date(from);
        for raise in &list.raises {
            is_out_of_date |= self.set.merge(cx, raise);
        }
        is_out_of_date |= self.set.is_ahead_of(list, cx.now.moment);
        self.spread_any_news(cx);
        let knowledge = if is_out_of_date { Knowledge::OutOfDate } else { Knowledge::UpToDate };
        self.gossip.hear(cx, from, knowledge, true);
        !is_out_of_date
    }

    /// Returns whether the probe asks for the call to be announced.
    pub fn hear_probe(&mut self, cx: &mut Context, from: IpAddr, extension: Option<&Extension>) -> bool {
        if extension == Some(&Extension::RollCall) && cx.departs(Departure::RaiseIe) {
            return false;
        }
        if let Some(list) = Self::list_in(cx, extension) {
            self.hear_list(cx, from, list);
            return true;
        }
        let has_something_to_tell = self.set.has_recent(cx.now.moment) && cx.departs(Departure::RaiseIe);
        let knowledge = if has_something_to_tell { Knowledge::OutOfDate } else { Knowledge::Unknown };
        self.gossip.hear(cx, from, knowledge, false);
        true
    }

    /// Returns whether it says all that an announcement of ours would about raises.
    pub fn hear_announcement(
        &mut self,
        cx: &mut Context,
        from: IpAddr,
        announcement: &Announcement,
        claim: &Claim,
        was_listening: bool,
    ) -> bool {
        let now = cx.now.moment;
        let list = Self::list_in(cx, announcement.extension.as_ref());
        // To answer a stuck radio's every answer to a roll call would set off the next roll call.
        let is_old_story = claim.priority > Priority::Basic && self.gossip.never_obeys(from);
        let says_it_all = match list {
            Some(list) => self.hear_list(cx, from, list),
            None => {
                let knowledge = self.translate(cx, from, announcement, claim, was_listening);
                if is_old_story && announcement.probe_response && knowledge == Knowledge::OutOfDate {
                    return false;
                }
                self.gossip.hear(cx, from, knowledge, false);
                knowledge != Knowledge::OutOfDate && !(self.set.has_recent(now) && cx.departs(Departure::RaiseIe))
            }
        };
        if claim.priority > self.priority(now) && !says_it_all {
            self.owe_refutation(announcement, claim);
        }
        // Standard radios have taken its word, and one that we put right may not stay so.
        let answers_our_roll_call = announcement.probe_response && self.gossip.has_just_called_the_roll(now);
        if claim.priority != self.priority(now) && !says_it_all && !answers_our_roll_call && !is_old_story {
            self.gossip.doubt_radios(cx);
        }
        says_it_all
    }

    fn translate(
        &mut self,
        cx: &mut Context,
        from: IpAddr,
        announcement: &Announcement,
        claim: &Claim,
        was_listening: bool,
    ) -> Knowledge {
        if claim.priority == Priority::Basic {
            translation::basic(&mut self.set, cx, announcement);
        } else {
            translation::raised(&mut self.set, cx, announcement, claim.priority, was_listening);
        }
        self.spread_any_news(cx);
        match claim.priority.cmp(&self.priority(cx.now.moment)) {
            Ordering::Greater => Knowledge::OutOfDate,
            // A radio whose own timer has just run out would only be made to flicker.
            Ordering::Less if claim.priority >= self.priority(cx.after(LAPSE_SLACK)) && !self.is_out_of_date(from) => {
                Knowledge::UpToDate
            }
            Ordering::Less => {
                cx.depart(Departure::RaiseSet);
                self.stamps.observe(claim.stamp.time);
                if self
                    .set
                    .highest(cx.now.moment)
                    .is_some_and(|highest| self.stamps.would_not_take(cx, highest, &claim.stamp))
                {
                    self.restamp(cx);
                }
                Knowledge::OutOfDate
            }
            Ordering::Equal if claim.priority > Priority::Basic => {
                self.set.mark_seen_by_a_radio(claim.priority);
                Knowledge::UpToDate
            }
            // A member of our own kind would have a list by now, had it heard enough to echo our stamp.
            Ordering::Equal if announcement.probe_response && claim.stamp == self.stamps.basic => Knowledge::UpToDate,
            Ordering::Equal => Knowledge::Unknown,
        }
    }

    fn owe_refutation(&mut self, announcement: &Announcement, claim: &Claim) {
        let held = self.set.pressed(claim.priority, &translation::press_of(announcement));
        let fate = if held.is_some_and(|held| held.raise.ended.is_some()) { Fate::Ended } else { Fate::Lapsed };
        let end = end_message(claim.priority, &self.group, &Call::announced(announcement), fate.write(&claim.stamp));
        self.refutation = Some((claim.priority, end));
    }

    /// Announces the highest raise under a later stamp, which any standard radio takes.
    fn restamp(&mut self, cx: &mut Context) {
        // One that is about to lapse is not worth it: the radio would then hold it for a whole lapse time.
        let Some(highest) = self.set.highest(cx.now.moment).filter(|held| held.is_live(cx.after(LAPSE_SLACK))) else {
            return;
        };
        // Otherwise late joiners and standard radios could hand an old raise back and forth for ever.
        let believable = lapse_setting(cx, highest.priority) + cx.settings.call.clock_tolerance;
        let is_doubted = highest.raise.dating == Dating::Inferred
            && cx.now.seconds().since(highest.raise.last_press) > believable.as_secs() as i64;
        if !is_doubted && cx.depart(Departure::Restamp) {
            self.stamps.restamp(cx, highest);
            if let Some(noted) = &mut self.highest {
                noted.restamp_lapses_at = Some(cx.after(lapse_setting(cx, highest.priority)));
            }
        }
    }

    pub fn hear_end(&mut self, cx: &mut Context, from: IpAddr, ends: Priority, end: &ModeEnd, is_of_our_call: bool) {
        let (now, stamp) = (cx.now.moment, end.stamp());
        if let Some(list) = Self::list_in(cx, end.extension.as_ref()) {
            // The first release may send this END again as its own, without the list.
            self.plain_ends.note(ends, &stamp);
            self.hear_list(cx, from, list);
        } else {
            match Fate::read(&stamp) {
                Some((fate, press)) => translation::named_end(&mut self.set, cx, ends, fate, &press),
                None if is_of_our_call => {
                    self.plain_ends.apply(&mut self.set, cx, ends, &stamp, self.gossip.has_met(from))
                }
                None => return,
            }
            self.spread_any_news(cx);
            self.stamps.observe(stamp.time);
            let is_spared = self.priority(now) == ends;
            if is_spared {
                cx.depart(Departure::RaiseSet);
                self.restamp(cx);
            }
            let is_raised = self.priority(now) > Priority::Basic;
            self.gossip.hear(cx, from, if is_raised { Knowledge::OutOfDate } else { Knowledge::Unknown }, false);
        }
        // Any END takes standard radios to basic.
        if self.priority(now) > Priority::Basic {
            self.gossip.doubt_radios(cx);
        }
    }

    // What we say.

    pub fn take_due(&mut self, cx: &mut Context, is_in_call: bool) -> Option<Due> {
        let now = cx.now.moment;
        let is_unannounced = !is_in_call && self.set.highest(now).is_some();
        self.gossip.take_due(cx, self.set.has_recent(now), is_unannounced)
    }

    /// Another member has said all that we would, to everyone whom we know of.
    pub fn let_another_speak(&mut self, cx: &mut Context) {
        if self.set.has_recent(cx.now.moment) && !self.gossip.may_be_needed(cx) {
            self.gossip.postpone_reminder(cx);
        }
    }

    pub fn take_refutation(&mut self, now: Moment) -> Option<Message> {
        let (refuted, end) = self.refutation.take()?;
        (refuted > self.priority(now)).then_some(end)
    }

    /// Copies of a message that between them carry our list, or just the message if there is nothing to say.
    pub fn attach(&mut self, cx: &mut Context, message: Message) -> Vec<Message> {
        let raises = self.set.worth_mentioning(cx.now.moment);
        // Without a list, an END would be taken for a standard radio's.
        let needs_a_list = matches!(message, Message::EmergencyEnd(_) | Message::ImminentPerilEnd(_));
        if (raises.is_empty() && !needs_a_list) || !cx.depart(Departure::RaiseIe) {
            return vec![message];
        }
        self.gossip.told_news(cx);
        let lists = RaiseList::split(raises, message.encode().len());
        lists.into_iter().map(|list| message.clone().with_extension(Some(Extension::Raises(list)))).collect()
    }

    /// We have just said all that we know.
    pub fn spoke(&mut self, cx: &mut Context) {
        let now = cx.now.moment;
        if self.set.len() == 0 {
            return;
        }
        self.gossip.spoke(cx);
        // Not after every answer, or a radio that never obeys would keep us asking and answering.
        let is_unseen = self.set.highest(now).is_some_and(|highest| !highest.seen_by_a_radio);
        if is_unseen && !self.gossip.has_just_called_the_roll(now) {
            self.gossip.call_the_roll(cx, 1);
        }
    }

    // What follows from it all.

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
        let (priority, press) = (fallen.priority, &fallen.press);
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

    pub fn take_new_press(&mut self) -> bool {
        self.listing.take_new_press()
    }

    pub fn deadline(&self) -> Option<Moment> {
        earliest([self.gossip.deadline(), self.listing.next_lapse()])
    }

    pub fn machine(&self) -> MachineView {
        let lapse_timer = self
            .listing
            .falls_at()
            .zip(self.highest.as_ref())
            .map(|(expiry, highest)| (by_type(highest.priority, "TFG13", "TFG14"), expiry));
        MachineView {
            name: "raises",
            scope: Scope::Group(self.group.clone()),
            state: if self.highest.is_some() { "live" } else { "none" },
            values: vec![
                ("raises remembered", self.set.len().to_string()),
                ("unconfirmed by", self.gossip.behind().to_string()),
            ],
            timers: lapse_timer.into_iter().chain(self.gossip.timers()).collect(),
        }
    }
}

fn view_of(held: &Held) -> RaiseView {
    RaiseView {
        priority: held.priority,
        stamp: held.stamp(),
        age: Age { was: held.raise.age, at: held.noted },
        is_age_certain: held.raise.dating == Dating::Timed,
        lapses_at: Some(held.lapses_at()),
    }
}
