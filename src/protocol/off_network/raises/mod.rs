//! Who is in an emergency or imminent peril in one group. In the default mode this takes the place
//! of the standard's one type and stamp, and the call's type follows from it.
//!
//! `set` holds the raises, `hearing` adds what others say, and `gossip` says when to speak of them.
//! Standard radios see only a projection (`following`, `stamps`), and what they say is turned into
//! raises by `translation`.
//! Nothing here sends: the group call asks what is due, and what its messages should carry.

mod following;
mod gossip;
mod hearing;
mod set;
mod stamps;
mod translation;

use following::Highest;
pub(super) use gossip::Due;
use gossip::Gossip;
pub(crate) use gossip::SMALL_GROUP;
use set::{Gain, Held, RaiseSet};
use stamps::{Fate, Stamps};
use translation::PlainEnds;

use super::{
    call_type::{Claim, by_type, may_end_anothers},
    context::Context,
    group_call::Call,
    listing::Listing,
};
use crate::{
    config::Departure,
    protocol::{
        Refusal,
        time::{Moment, earliest},
        view::MachineView,
    },
    vocabulary::{Priority, Scope},
    wire::{
        GroupId,
        monp::{
            Message,
            extension::{Extension, RaiseList, Stamp},
        },
    },
};

/// Which raises a downgrade is for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Whose {
    /// The user's own if they have one, and otherwise everyone's.
    OwnFirst,
    Own,
    All,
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
    pub fn lower(&mut self, cx: &mut Context, whose: Whose) -> Result<Stamp, Refusal> {
        let now = cx.now.moment;
        let me = cx.me.clone();
        let announced = self.stamp(cx.now.moment);
        let only_own = whose != Whose::All && self.listing.own(&me).is_some();
        let is_meant = |held: &Held| !only_own || held.raise.user == me;
        let leave_to_end =
            |held: &Held| if held.raise.user == me { Ok(()) } else { may_end_anothers(cx, held.priority) };
        let refusal = self.set.live(now).filter(|held| is_meant(held)).find_map(|held| leave_to_end(held).err());

        let stamp = self.next_stamp(cx);
        let has_ended_any = self.set.end(now, &stamp, |held| is_meant(held) && leave_to_end(held).is_ok());
        match refusal {
            Some(reason) if !has_ended_any => return Err(reason),
            Some(reason) => cx.warn(format!("{}: some raises are still on: {reason}", self.group.short())),
            None => {}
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

    // What we say.

    pub fn take_due(&mut self, cx: &mut Context, is_in_call: bool) -> Option<Due> {
        self.gossip.take_due(cx, &self.set, is_in_call)
    }

    /// Another member has said all that we would, to everyone whom we know of.
    pub fn let_another_speak(&mut self, cx: &mut Context) {
        let is_live = self.set.highest(cx.now.moment).is_some();
        if self.set.has_recent(cx.now.moment) && !self.gossip.may_be_needed(cx, is_live) {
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
