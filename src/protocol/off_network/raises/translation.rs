//! What a message without our IE means for the set. It comes from a standard radio, from the first
//! release, or from a member who knows of no raise. This is the only place that guesses.

use std::{collections::VecDeque, time::Duration};

use super::{
    set::{Held, RaiseSet},
    stamps::{Fate, press_behind},
};
use crate::{
    protocol::{
        off_network::{call_type::lapse_setting, context::Context},
        time::Moment,
    },
    vocabulary::Priority,
    wire::{
        MAX_ID_OCTETS, UserId,
        monp::{
            Announcement,
            extension::{Dating, Raise, RaiseId, Stamp, fingerprint},
        },
    },
};

const ENDS_REMEMBERED: usize = 16;

/// Time enough for a standard radio to have answered a roll call about a new raise.
const ROLL_CALL_SPAN: Duration = Duration::from_millis(600);

/// If its first announcement was lost, a raise that we witnessed can be this much older than it seems.
const LATEST_WITNESS: Duration = Duration::from_secs(14);

/// A stamp this close to our clock is of a change that has just been made.
const FRESH_SECONDS: u64 = 2;

/// A name from the wire, cut to what the set keeps.
fn bounded(stamp: &Stamp) -> Stamp {
    let user = stamp.user.as_str();
    if user.len() <= MAX_ID_OCTETS {
        return stamp.clone();
    }
    Stamp { time: stamp.time, user: UserId::verbatim(&user[..user.floor_char_boundary(MAX_ID_OCTETS)]) }
}

/// The press that a raised announcement tells of.
pub(super) fn press_of(announcement: &Announcement) -> Stamp {
    bounded(&press_behind(&announcement.stamp()))
}

/// A raised announcement is an echo of a press that we know, or else a raise of the radio's own.
/// `was_listening` is whether we would have heard of that raise sooner, had it been older.
pub(super) fn raised(
    set: &mut RaiseSet,
    cx: &Context,
    announcement: &Announcement,
    priority: Priority,
    was_listening: bool,
) {
    let press = press_of(announcement);
    if set.pressed(priority, &press).is_some() {
        return;
    }
    let by_the_clocks = cx.now.seconds().since(press.time);
    let is_witnessed = was_listening || announcement.confirm_mode || by_the_clocks.unsigned_abs() <= FRESH_SECONDS;
    // A radio does not announce a raise that has lapsed, so such an age shows a wrong clock.
    let believable =
        u64::try_from(by_the_clocks).ok().map(Duration::from_secs).filter(|&age| age < lapse_setting(cx, priority));
    let (dating, age) = match believable {
        _ if is_witnessed => (Dating::Witnessed, Duration::ZERO),
        age => (Dating::Inferred, age.unwrap_or_default()),
    };
    // Every member who hears it must arrive at the same identity.
    let id = fingerprint(&[
        &[announcement.call_type as u8],
        &press.time.get().to_be_bytes(),
        press.user.as_str().as_bytes(),
    ]);
    // As with our own users, a raise takes the place of its user's earlier one that is no higher.
    set.end(cx.now.moment, &press, |held| {
        let is_earlier = held.raise.user == press.user && held.raise.last_press < press.time;
        held.raise.dating != Dating::Timed && held.priority <= priority && is_earlier
    });
    let raise = Raise {
        id: RaiseId(id),
        user: press.user,
        call_type: announcement.call_type,
        dating,
        age,
        first_press: press.time,
        last_press: press.time,
        ended: None,
    };
    set.merge(cx, &raise);
}

/// A basic announcement mostly shows a member who is out of date. Unless it names a raise, it
/// tells us something only of a standard radio's: that the raiser has ended it, or that it has lapsed.
pub(super) fn basic(set: &mut RaiseSet, cx: &Context, announcement: &Announcement) {
    let now = cx.now.moment;
    let stamp = bounded(&announcement.stamp());
    // A radio that took an END which named its raise goes on announcing that name.
    if let Some((fate, press)) = Fate::read(&announcement.stamp()) {
        for ends in [Priority::Emergency, Priority::ImminentPeril] {
            named_end(set, cx, ends, fate, &press);
        }
        return;
    }
    // A lapse is signed with the originator's name (clause 10.2.3.4.8.8), so that name is a user's
    // word only while the call is too young for any raise to have lapsed.
    let is_originators = announcement.last_change_user_id == announcement.originating_user_id;
    let shortest_lapse = cx.settings.call.emergency_lapse.min(cx.settings.call.imminent_peril_lapse);
    let is_too_soon_for_a_lapse =
        (1..shortest_lapse.as_secs() as i64).contains(&stamp.time.since(announcement.call_start_time));
    if !is_originators || is_too_soon_for_a_lapse {
        set.end(now, &stamp, |held| {
            held.raise.dating != Dating::Timed && held.raise.user == stamp.user && held.raise.last_press < stamp.time
        });
    } else {
        set.lapse(now, |held| {
            let due = held.raise.last_press.plus(lapse_setting(cx, held.priority).as_secs());
            match held.raise.dating {
                Dating::Timed => false,
                Dating::Inferred => (due..=due.plus(1)).contains(&stamp.time),
                Dating::Witnessed => stamp.time >= due && !held.is_live(now + LATEST_WITNESS),
            }
        });
    }
}

/// An END that names its raise. Only our own timer lapses a raise whose true age we know.
pub(super) fn named_end(set: &mut RaiseSet, cx: &Context, ends: Priority, fate: Fate, press: &Stamp) {
    let press = bounded(press);
    let is_named = |held: &Held| held.priority == ends && held.stamp() == press;
    match fate {
        Fate::Ended => drop(set.end(cx.now.moment, &press, is_named)),
        Fate::Lapsed => set.lapse(cx.now.moment, |held| is_named(held) && held.raise.dating != Dating::Timed),
    }
}

/// The stamps of the latest ENDs. Each is sent several times, and may end raises only once.
#[derive(Debug, Default)]
pub(super) struct PlainEnds(VecDeque<(Priority, Stamp)>);

impl PlainEnds {
    /// Returns whether it is new to us.
    pub fn note(&mut self, ends: Priority, stamp: &Stamp) -> bool {
        let end = (ends, bounded(stamp));
        if self.0.contains(&end) {
            return false;
        }
        if self.0.len() == ENDS_REMEMBERED {
            self.0.pop_front();
        }
        self.0.push_back(end);
        true
    }

    /// A plain END ends the raises that its sender can have known of. `asked_at` is when we last
    /// called the roll, if we had heard that sender before.
    pub fn apply(&mut self, set: &mut RaiseSet, cx: &Context, ends: Priority, stamp: &Stamp, asked_at: Option<Moment>) {
        let now = cx.now.moment;
        let stamp = bounded(stamp);
        if !self.note(ends, &stamp) || set.has_end(&stamp) {
            return;
        }
        let can_have_known = |held: &Held| {
            if held.seen_by_a_radio {
                true
            } else if now.since(held.learned) < ROLL_CALL_SPAN {
                // The END may have crossed the raise, and only the clocks can say.
                stamp.time >= held.raise.last_press
            } else {
                asked_at.is_none_or(|asked| asked < held.learned)
            }
        };
        // To the standard, the end of an emergency is the end of any imminent peril beneath it.
        if set.end(now, &stamp, |held| held.priority == ends && can_have_known(held)) {
            set.end(now, &stamp, |held| held.priority < ends && held.seen_by_a_radio);
        }
    }
}
