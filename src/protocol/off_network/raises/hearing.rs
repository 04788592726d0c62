//! What a probe, an announcement or an END adds to the set, and what it shows of its sender.

use std::{cmp::Ordering, net::IpAddr};

use super::{Raises, gossip::Knowledge, set::LAPSE_SLACK, stamps::Fate, translation};
use crate::{
    config::Departure,
    protocol::off_network::{
        call_type::{Claim, end_message, lapse_setting},
        context::Context,
        group_call::Call,
    },
    vocabulary::Priority,
    wire::monp::{
        Announcement, ModeEnd,
        extension::{Dating, Extension, RaiseList},
    },
};

impl Raises {
    pub fn meet(&mut self, from: IpAddr) {
        self.gossip.meet(from);
    }

    pub fn knowing_neighbours(&self) -> Vec<IpAddr> {
        self.gossip.up_to_date().collect()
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
        let is_old_story = list.is_none() && claim.priority > Priority::Basic && self.gossip.never_obeys(from);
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
        let now = cx.now.moment;
        let stamp = end.stamp();
        if let Some(list) = Self::list_in(cx, end.extension.as_ref()) {
            // The first release may send this END again as its own, without the list.
            self.plain_ends.note(ends, &stamp);
            self.hear_list(cx, from, list);
        } else {
            match Fate::read(&stamp) {
                Some((fate, press)) => translation::named_end(&mut self.set, cx, ends, fate, &press),
                None if is_of_our_call => {
                    self.plain_ends.apply(&mut self.set, cx, ends, &stamp, self.gossip.last_asked(from))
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
}
