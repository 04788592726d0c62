//! The two emergencies that a private call can have: ours and the peer's.
//!
//! They merge as a group's raises do: the later press wins, and then an end. A count of presses is
//! identity enough, since a party who restarts and is drawn back into the call is told the count.

use crate::{
    protocol::{
        off_network::context::Context,
        time::{Age, Moment, earliest},
        view::RaiseView,
    },
    vocabulary::Priority,
    wire::{
        UserId, UtcSeconds,
        monp::extension::{Extension, PrivateRaise, Stamp},
    },
};

#[derive(Debug, Default)]
struct Party {
    raise: PrivateRaise,
    pressed: Moment,
    /// As TFP8 does, it runs from when both sides know of the press.
    lapses_at: Option<Moment>,
}

fn progress(raise: PrivateRaise) -> (u32, bool) {
    (raise.presses, !raise.live)
}

impl Party {
    fn press(&mut self, now: Moment) {
        self.merge(PrivateRaise { presses: self.raise.presses.saturating_add(1), live: true }, now);
    }

    fn end(&mut self) {
        self.raise.live = false;
        self.lapses_at = None;
    }

    fn merge(&mut self, heard: PrivateRaise, now: Moment) {
        if progress(heard) > progress(self.raise) {
            *self = Self { raise: heard, pressed: now, lapses_at: None };
        }
    }

    fn start_lapse(&mut self, cx: &Context) {
        if self.raise.live {
            self.lapses_at.get_or_insert(cx.after(cx.settings.timers.tfp8));
        }
    }

    fn view(&self, user: &UserId) -> Option<RaiseView> {
        self.raise.live.then(|| RaiseView {
            priority: Priority::Emergency,
            stamp: Stamp { time: UtcSeconds::default(), user: user.clone() },
            id: None,
            age: Age::since(self.pressed),
            is_age_certain: true,
            least_age: Age::since(self.pressed),
            lapses_at: self.lapses_at,
        })
    }
}

#[derive(Debug, Default)]
pub(super) struct PrivateRaises {
    ours: Party,
    theirs: Party,
}

impl PrivateRaises {
    pub fn priority(&self) -> Priority {
        if self.ours.raise.live || self.theirs.raise.live { Priority::Emergency } else { Priority::Basic }
    }

    pub fn has_ours(&self) -> bool {
        self.ours.raise.live
    }

    pub fn has_theirs(&self) -> bool {
        self.theirs.raise.live
    }

    pub fn has_had_any(&self) -> bool {
        self.ours.raise.presses > 0 || self.theirs.raise.presses > 0
    }

    /// Whether our raise is live and the peer has yet to accept it.
    pub fn is_ours_unanswered(&self) -> bool {
        self.has_ours() && self.ours.lapses_at.is_none()
    }

    pub fn press(&mut self, now: Moment) {
        self.ours.press(now);
    }

    /// A standard radio's request, which it can repeat but not renew.
    pub fn hear_plain_upgrade(&mut self, now: Moment) {
        if !self.has_theirs() {
            self.theirs.press(now);
        }
    }

    /// A standard radio's cancellation is for all that it can have known of.
    pub fn hear_plain_cancel(&mut self) {
        self.end_theirs();
        if !self.is_ours_unanswered() {
            self.end_ours();
        }
    }

    pub fn end_ours(&mut self) {
        self.ours.end();
    }

    pub fn end_theirs(&mut self) {
        self.theirs.end();
    }

    /// Merges the peer's account. Returns whether it knows all that we do.
    pub fn merge(&mut self, sender: PrivateRaise, receiver: PrivateRaise, now: Moment) -> bool {
        self.theirs.merge(sender, now);
        // The peer may know of presses from before we restarted, and a live one of ours comes after those.
        let is_ours_later = receiver.presses > self.ours.raise.presses && self.has_ours();
        self.ours.merge(receiver, now);
        if is_ours_later {
            self.ours.press(now);
        }
        (sender, receiver) == (self.theirs.raise, self.ours.raise)
    }

    pub fn extension(&self) -> Extension {
        Extension::Private { sender: self.ours.raise, receiver: self.theirs.raise }
    }

    pub fn start_our_lapse(&mut self, cx: &Context) {
        self.ours.start_lapse(cx);
    }

    pub fn start_their_lapse(&mut self, cx: &Context) {
        self.theirs.start_lapse(cx);
    }

    pub fn next_lapse(&self) -> Option<Moment> {
        earliest([self.ours.lapses_at, self.theirs.lapses_at])
    }

    pub fn lapse(&mut self, now: Moment) {
        for party in [&mut self.ours, &mut self.theirs] {
            if party.lapses_at.is_some_and(|at| at <= now) {
                party.end();
            }
        }
    }

    pub fn view(&self, me: &UserId, peer: &UserId) -> Vec<RaiseView> {
        self.ours.view(me).into_iter().chain(self.theirs.view(peer)).collect()
    }
}
