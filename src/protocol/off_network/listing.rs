//! The live raises of one group as the user is shown them, and the events that tell of each change.

use std::cmp::Reverse;

use super::context::Context;
use crate::{
    protocol::{time::Moment, view::RaiseView},
    vocabulary::{EventKind, Priority, RaiseState},
    wire::{GroupId, UserId},
};

/// Why a raise is no longer live.
pub(super) enum Outgoing {
    EndedBy(UserId),
    Lapsed,
}

pub(super) struct Listing {
    group: GroupId,
    /// One for each user and type: the most urgent first, then the latest.
    raises: Vec<RaiseView>,
    has_new_press: bool,
}

impl Listing {
    pub fn new(group: GroupId) -> Self {
        Self { group, raises: Vec::new(), has_new_press: false }
    }

    pub fn raises(&self) -> &[RaiseView] {
        &self.raises
    }

    /// The type of this user's highest raise.
    pub fn own(&self, me: &UserId) -> Option<Priority> {
        self.raises.iter().find(|raise| raise.stamp.user == *me).map(|raise| raise.priority)
    }

    pub fn next_lapse(&self) -> Option<Moment> {
        self.raises.iter().filter_map(|raise| raise.lapses_at).min()
    }

    /// When the call's type will fall, if nobody does anything.
    pub fn falls_at(&self) -> Option<Moment> {
        self.raises.first()?.lapses_at
    }

    /// Whether anyone has pressed since this was last asked.
    pub fn take_new_press(&mut self) -> bool {
        std::mem::take(&mut self.has_new_press)
    }

    pub fn update(
        &mut self,
        cx: &mut Context,
        live: impl IntoIterator<Item = RaiseView>,
        fate: impl Fn(&RaiseView) -> Outgoing,
    ) {
        let now = cx.now.moment;
        let mut live = Vec::from_iter(live);
        live.sort_by_key(|raise| (Reverse(raise.priority), raise.age.on(now)));
        let before = std::mem::take(&mut self.raises);
        // A user who restarts and presses again, out of range, has two raises. To others they are one.
        for raise in live {
            if !self.raises.iter().any(|listed| is_same_entry(listed, &raise)) {
                self.raises.push(raise);
            }
        }
        for raise in &self.raises {
            let state = match before.iter().find(|earlier| is_same_entry(earlier, raise)) {
                None => RaiseState::Raised,
                Some(earlier) if is_same_press(earlier, raise) => continue,
                Some(earlier) if earlier.age.on(now) >= raise.age.on(now) => RaiseState::Renewed,
                Some(_) => RaiseState::Raised,
            };
            self.has_new_press = true;
            self.report(cx, raise, state, Some(raise.stamp.user.clone()));
        }
        for gone in before.iter().filter(|earlier| !self.raises.iter().any(|raise| is_same_entry(earlier, raise))) {
            match fate(gone) {
                Outgoing::EndedBy(user) => self.report(cx, gone, RaiseState::Ended, Some(user)),
                Outgoing::Lapsed => {
                    self.report(cx, gone, RaiseState::Lapsed, None);
                    if gone.stamp.user == cx.me {
                        let group = self.group.short();
                        let kind = gone.priority;
                        cx.warn(format!("{group}: your {kind} has lapsed; raise it again if it still holds"));
                    }
                }
            }
        }
    }

    fn report(&self, cx: &mut Context, raise: &RaiseView, state: RaiseState, by: Option<UserId>) {
        let age_ms = raise.is_age_certain.then(|| raise.age.on(cx.now.moment).as_millis() as u64);
        let others = self.raises.iter().filter(|other| !is_same_entry(other, raise)).count();
        let group = self.group.clone();
        let user = raise.stamp.user.clone();
        let call_type = raise.priority;
        cx.emit(EventKind::Raise { group, user, call_type, state, age_ms, by, others });
    }
}

fn is_same_entry(a: &RaiseView, b: &RaiseView) -> bool {
    a.priority == b.priority && a.stamp.user == b.stamp.user
}

/// Presses on either side of a restart can bear one stamp.
fn is_same_press(earlier: &RaiseView, later: &RaiseView) -> bool {
    earlier.stamp == later.stamp && earlier.id.zip(later.id).is_none_or(|(earlier, later)| earlier == later)
}
