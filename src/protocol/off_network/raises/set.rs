//! Every raise that a member knows of in one group, live or over.
//!
//! Two members' sets merge by one rule: of two accounts of a raise, the later press wins, then an
//! end, then the greater age. So the order, loss and repetition of messages make no difference.

use std::{cmp::Ordering, time::Duration};

use crate::{
    protocol::{
        off_network::{
            call_type::{group_priority, lapse_setting, wire_type},
            context::Context,
        },
        time::Moment,
    },
    vocabulary::Priority,
    wire::{
        MAX_ID_OCTETS, UtcSeconds,
        monp::extension::{Dating, Raise, RaiseId, RaiseList, Stamp},
    },
};

const CAPACITY: usize = 256;

/// Each hop loses its delay from an age, so members reach a lapse up to this far apart.
pub(super) const LAPSE_SLACK: Duration = Duration::from_secs(2);

/// A raise is still mentioned for this long after its lapse, for those who think it younger.
const AFTERWORD: Duration = Duration::from_secs(5);

/// One raise, and what only this member knows about it.
#[derive(Debug, Clone)]
pub(super) struct Held {
    pub priority: Priority,
    /// Its age is as of `noted`.
    pub raise: Raise,
    pub noted: Moment,
    /// When we learned of its latest press.
    pub learned: Moment,
    /// A standard radio has shown the call to be of its type since then.
    pub seen_by_a_radio: bool,
    lapse: Duration,
    /// Somebody thought it live after it was over, so we mention it until then however old it is.
    recalled_until: Moment,
    /// Only an identity that we drew since starting is sure to have no later press than we know of.
    made_here: bool,
}

impl Held {
    fn new(cx: &Context, priority: Priority, raise: Raise) -> Self {
        let now = cx.now.moment;
        Self {
            priority,
            raise,
            noted: now,
            learned: now,
            seen_by_a_radio: false,
            lapse: lapse_setting(cx, priority),
            recalled_until: now,
            made_here: false,
        }
    }

    pub fn age(&self, now: Moment) -> Duration {
        self.raise.age + now.since(self.noted)
    }

    pub fn lapses_at(&self) -> Moment {
        self.noted + self.lapse.saturating_sub(self.raise.age)
    }

    pub fn is_live(&self, now: Moment) -> bool {
        self.raise.ended.is_none() && self.is_recent(now)
    }

    /// Whether a member who has missed its end would still show it.
    fn is_recent(&self, now: Moment) -> bool {
        now < self.lapses_at()
    }

    /// The stamp under which the standard's fields tell of it.
    pub fn stamp(&self) -> Stamp {
        Stamp { time: self.raise.last_press, user: self.raise.user.clone() }
    }

    /// Whether one of its presses bore this stamp.
    pub fn has_press(&self, priority: Priority, stamp: &Stamp) -> bool {
        let Raise { user, first_press, last_press, .. } = &self.raise;
        self.priority == priority && *user == stamp.user && (*first_press..=*last_press).contains(&stamp.time)
    }

    /// Whether `other` is an account of this raise: under its identity, or as a standard radio echoed it.
    fn includes(&self, other: &Self) -> bool {
        let is_echo = self.raise.dating == Dating::Timed && other.raise.dating != Dating::Timed;
        if is_echo {
            return self.has_press(other.priority, &other.stamp());
        }
        self.raise.id == other.raise.id && self.priority == other.priority && self.raise.user == other.raise.user
    }

    /// Takes whatever another account of it adds.
    fn absorb(&mut self, other: Self, now: Moment) -> Gain {
        let before = progress(&self.raise);
        let was_live = self.is_live(now);
        let mut gain = Gain::Nothing;
        match other.raise.last_press.cmp(&self.raise.last_press) {
            Ordering::Less => {}
            Ordering::Greater => *self = Self { made_here: self.made_here, ..other },
            Ordering::Equal => {
                if (other.raise.dating, other.age(now)) > (self.raise.dating, self.age(now)) {
                    self.raise.dating = other.raise.dating;
                    self.raise.age = other.raise.age;
                    self.noted = other.noted;
                    gain = Gain::Detail;
                }
                self.raise.ended = self.raise.ended.take().max(other.raise.ended);
                self.seen_by_a_radio |= other.seen_by_a_radio;
            }
        }
        let matters = before != progress(&self.raise) && self.is_recent(now);
        if matters || was_live != self.is_live(now) { Gain::News } else { gain }
    }
}

/// How far along an account of a raise is. A member with a lesser one is out of date.
fn progress(raise: &Raise) -> (UtcSeconds, bool, Dating) {
    (raise.last_press, raise.ended.is_some(), raise.dating)
}

/// What an account of a raise added to ours.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Gain {
    #[default]
    Nothing,
    /// A better age.
    Detail,
    /// A press or an end, which other members need too.
    News,
}

#[derive(Debug, Default)]
pub(super) struct RaiseSet {
    held: Vec<Held>,
    /// The most that has been gained since it was last taken.
    gain: Gain,
}

impl RaiseSet {
    pub fn len(&self) -> usize {
        self.held.len()
    }

    pub fn take_gain(&mut self) -> Gain {
        std::mem::take(&mut self.gain)
    }

    pub fn live(&self, now: Moment) -> impl Iterator<Item = &Held> {
        self.held.iter().filter(move |held| held.is_live(now))
    }

    /// The raise that gives the call its type and stamp. Every member picks the same.
    pub fn highest(&self, now: Moment) -> Option<&Held> {
        self.live(now).max_by_key(|held| (held.priority, held.raise.last_press, &held.raise.user))
    }

    pub fn has_recent(&self, now: Moment) -> bool {
        self.held.iter().any(|held| held.is_recent(now))
    }

    /// The raise, live or over, of which one press bore this stamp.
    pub fn pressed(&self, priority: Priority, stamp: &Stamp) -> Option<&Held> {
        self.held.iter().filter(|held| held.has_press(priority, stamp)).max_by_key(|held| held.lapses_at())
    }

    pub fn has_end(&self, stamp: &Stamp) -> bool {
        self.held.iter().any(|held| held.raise.ended.as_ref() == Some(stamp))
    }

    /// The latest press that a new one of ours has to come after.
    pub fn latest_press(&self, cx: &Context) -> Option<UtcSeconds> {
        let counts = |held: &&Held| held.raise.user == cx.me || held.is_live(cx.now.moment);
        self.held.iter().filter(counts).map(|held| held.raise.last_press).max()
    }

    /// Begins or renews our user's raise. It takes the place of any other of theirs that is no higher.
    pub fn press(&mut self, cx: &mut Context, priority: Priority, time: UtcSeconds) {
        let stamp = Stamp { time, user: cx.me.clone() };
        self.end(cx.now.moment, &stamp, |held| held.raise.user == stamp.user && held.priority <= priority);

        let is_reusable = |held: &Held| held.made_here && held.priority == priority && held.raise.last_press < time;
        let (id, first_press) = match self.held.iter().position(is_reusable) {
            Some(index) => {
                let earlier = self.held.swap_remove(index).raise;
                (earlier.id, earlier.first_press)
            }
            None => (RaiseId(cx.random.u32(..)), time),
        };
        let raise = Raise {
            id,
            user: stamp.user,
            call_type: wire_type(priority),
            dating: Dating::Timed,
            age: Duration::ZERO,
            first_press,
            last_press: time,
            ended: None,
        };
        self.insert(cx, Held { made_here: true, ..Held::new(cx, priority, raise) });
    }

    /// Ends the live raises that `chosen` picks. Returns whether there was any.
    pub fn end(&mut self, now: Moment, stamp: &Stamp, chosen: impl Fn(&Held) -> bool) -> bool {
        self.change_live(now, chosen, |held| held.raise.ended = Some(stamp.clone()))
    }

    /// Takes another radio's word that the time of the raises that `chosen` picks has run out.
    pub fn lapse(&mut self, now: Moment, chosen: impl Fn(&Held) -> bool) {
        self.change_live(now, chosen, |held| (held.raise.age, held.noted) = (held.lapse, now));
    }

    fn change_live(&mut self, now: Moment, chosen: impl Fn(&Held) -> bool, change: impl Fn(&mut Held)) -> bool {
        let mut any = false;
        for held in &mut self.held {
            if held.is_live(now) && chosen(held) {
                change(held);
                self.gain = Gain::News;
                any = true;
            }
        }
        any
    }

    pub fn mark_seen_by_a_radio(&mut self, priority: Priority) {
        for held in &mut self.held {
            held.seen_by_a_radio |= held.priority == priority;
        }
    }

    /// Takes in one account of a raise. Returns whether it holds as live a raise that is over.
    pub fn merge(&mut self, cx: &Context, raise: &Raise) -> bool {
        let now = cx.now.moment;
        let Some(priority) = group_priority(raise.call_type).filter(|&priority| priority > Priority::Basic) else {
            return false;
        };
        let ender = raise.ended.as_ref().map(|end| &end.user);
        if [&raise.user].into_iter().chain(ender).any(|user| user.as_str().len() > MAX_ID_OCTETS) {
            return false;
        }
        let heard = Held::new(cx, priority, raise.clone());
        let seems_live = heard.is_live(now + LAPSE_SLACK);
        let echoes: Vec<_> =
            self.held.extract_if(.., |held| held.raise.id != raise.id && heard.includes(held)).collect();
        let index = match self.held.iter().position(|held| held.includes(&heard)) {
            Some(index) => {
                self.gain = self.gain.max(self.held[index].absorb(heard, now));
                index
            }
            None => self.insert(cx, heard),
        };
        let held = &mut self.held[index];
        for echo in echoes {
            held.absorb(echo, now);
            self.gain = Gain::News;
        }
        let is_mistaken = seems_live && !held.is_live(now);
        if is_mistaken {
            held.recalled_until = now + AFTERWORD;
        }
        is_mistaken
    }

    /// When full, forgets the raise that matters least: one that is over before one that is live,
    /// another's before ours, and then the oldest.
    fn insert(&mut self, cx: &Context, new: Held) -> usize {
        let now = cx.now.moment;
        let worth = |held: &Held| (held.is_live(now), held.raise.user == cx.me, held.lapses_at());
        if self.held.len() >= CAPACITY
            && let Some(least) = (0..self.held.len()).min_by_key(|&index| worth(&self.held[index]))
        {
            self.held.swap_remove(least);
        }
        if new.is_recent(now) {
            self.gain = Gain::News;
        }
        self.held.push(new);
        self.held.len() - 1
    }

    /// Whether we know of a press or an end that the list lacks.
    pub fn is_ahead_of(&self, list: &RaiseList, now: Moment) -> bool {
        let is_listed =
            |ours: &Raise| list.raises.iter().any(|theirs| theirs.id == ours.id && progress(theirs) >= progress(ours));
        self.held
            .iter()
            .any(|held| held.is_recent(now) && list.covers.contains(&held.raise.id) && !is_listed(&held.raise))
    }

    /// The raises to put in a message, with their present ages.
    pub fn worth_mentioning(&self, now: Moment) -> Vec<Raise> {
        let is_worth_it = |held: &&Held| held.age(now) < held.lapse + AFTERWORD || now < held.recalled_until;
        self.held.iter().filter(is_worth_it).map(|held| Raise { age: held.age(now), ..held.raise.clone() }).collect()
    }
}
