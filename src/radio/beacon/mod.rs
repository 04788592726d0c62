//! Test bursts for a range walk: sending them at an interval, and answering another's. Either gives way
//! to any person.

mod keyer;
mod vigil;
mod walker;

use std::time::Duration;

use fastrand::Rng;
use keyer::{Air, Errand, Recital};
pub(super) use keyer::{Move, Obstacle};
use vigil::Vigil;
use walker::Walker;
pub(crate) use walker::{BeaconStatus, Echo};

use super::{io::Outbox, tally::Run};
use crate::{
    protocol::{Calls, Moment, earliest},
    vocabulary::{Command, Scope},
    wire::{
        Ssrc, UserId,
        beacon::{Mark, Role},
    },
};

/// After a person's last word, the floor is left for whoever would reply.
const AFTER_A_PERSON: Duration = Duration::from_millis(1500);
/// After another's beacon, it is left for the answer.
const AFTER_A_BEACON: Duration = Duration::from_millis(600);
const AFTER_AN_ANSWER: Duration = Duration::from_millis(60);
/// A Floor Request is followed by speech, or by another, within this.
const AFTER_A_REQUEST: Duration = Duration::from_millis(200);

/// Beacons that fell due together would meet at every interval. This parts them.
const MOST_BACK_OFF: Duration = Duration::from_millis(300);

/// A later answer could be taken for that of the next beacon.
const ANSWER_WITHIN: Duration = Duration::from_secs(1);

/// A talker with this in its name repeats what it hears.
pub(crate) fn is_a_parrot(user: &UserId) -> bool {
    user.short().to_lowercase().contains(PARROT)
}

pub(crate) const PARROT: &str = "parrot";

pub(super) struct Beacons {
    walker: Option<Walker>,
    answers: bool,
    vigil: Option<Vigil>,
    errand: Option<Errand>,
    recital: Recital,
    /// No burst of ours begins before the first, and no beacon before the second.
    free_at: Moment,
    free_for_beacon_at: Moment,
    /// Until then, whoever asked for the floor may yet take it.
    requested_until: Moment,
    was_a_test: bool,
    random: Rng,
}

impl Beacons {
    pub fn new(answers: bool, random: Rng) -> Self {
        Self {
            walker: None,
            answers,
            vigil: None,
            errand: None,
            recital: Recital::default(),
            free_at: Moment::default(),
            free_for_beacon_at: Moment::default(),
            requested_until: Moment::default(),
            was_a_test: false,
            random,
        }
    }

    pub fn status(&self) -> Option<BeaconStatus> {
        self.walker.as_ref().map(|walker| walker.status().clone())
    }

    /// While it does, the key is not the user's, and the microphone must stay shut.
    pub fn holds_key(&self) -> bool {
        self.errand.as_ref().is_some_and(Errand::holds_key)
    }

    /// One that is on the air is finished first.
    pub fn set_interval(&mut self, interval: Option<Duration>, out: &mut Outbox) {
        self.errand.take_if(|errand| !errand.holds_key());
        self.walker = interval.map(|interval| Walker::start(interval, out));
        if self.walker.is_none() {
            Walker::stop(out);
        }
    }

    // What is heard.

    /// A person is talking, here or elsewhere.
    pub fn note_person(&mut self, out: &mut Outbox) {
        self.free_at = out.now.moment + AFTER_A_PERSON;
        self.was_a_test = false;
        if let Some(walker) = &mut self.walker {
            walker.note_person(out);
        }
    }

    pub fn note_speech(&mut self, mark: Option<Mark>, talker: Option<&UserId>, out: &mut Outbox) {
        if self.walker.is_none() && !self.answers {
            return;
        }
        let pause = match mark.map(|mark| mark.role) {
            Some(Role::Beacon { .. }) => {
                // Its sender has found that the talk is over.
                self.free_at = out.now.moment;
                AFTER_A_BEACON
            }
            Some(Role::Answer { .. }) => AFTER_AN_ANSWER,
            None if talker.is_some_and(is_a_parrot) => AFTER_AN_ANSWER,
            None => return self.note_person(out),
        };
        self.free_for_beacon_at = out.now.moment + pause;
        self.requested_until = out.now.moment;
        self.was_a_test = true;
    }

    pub fn note_floor_request(&mut self, now: Moment) {
        self.requested_until = now + AFTER_A_REQUEST + MOST_BACK_OFF.mul_f64(self.random.f64());
    }

    pub fn note_report(&mut self, from: &UserId) {
        if let Some(walker) = &mut self.walker {
            walker.note_report(from);
        }
    }

    pub fn note_run(&mut self, run: &Run, ours: Ssrc, out: &mut Outbox) {
        let now = out.now.moment;
        let talker = run.talker.clone();
        match (run.mark.map(|mark| mark.role), &mut self.walker, &run.scope) {
            (Some(Role::Beacon { interval_ms }), _, Scope::Group(group)) if self.answers && self.errand.is_none() => {
                let role = Role::Answer { to: run.ssrc, percent: run.percent().unwrap_or_default() };
                self.errand = Some(Errand::new(role, Some(group.clone()), now, now + ANSWER_WITHIN));
                self.vigil = Some(Vigil::after_beacon(run.last, Duration::from_millis(interval_ms.into())));
            }
            (Some(Role::Answer { to, percent }), Some(walker), _) if to == ours => {
                walker.note_answer(talker, Some(percent), run.percent(), out);
            }
            // The first release's parrot, which says the beacon back.
            (None, Some(walker), _) if run.talker.as_ref().is_some_and(is_a_parrot) => {
                walker.note_answer(talker, None, None, out)
            }
            _ => {}
        }
    }

    // What is to be done.

    /// Whether RTCP is to be sent now, in place of an answer.
    pub fn take_due_report(&mut self, now: Moment) -> bool {
        self.vigil.as_mut().is_some_and(|vigil| vigil.take_due(now))
    }

    pub fn take_move(&mut self, calls: &dyn Calls, has_network: bool, out: &mut Outbox) -> Option<Move> {
        let now = out.now.moment;
        if let Some(walker) = &mut self.walker {
            walker.advance(out);
            if self.errand.is_none() {
                let role = Role::beacon(walker.status().interval);
                self.errand = walker.take_due(now).map(|next| Errand::new(role, None, now, next));
            }
        }
        let errand = self.errand.as_mut()?;
        let is_a_beacon = matches!(errand.role, Role::Beacon { .. });
        let is_quiet =
            now >= self.free_at.max(self.requested_until) && (!is_a_beacon || now >= self.free_for_beacon_at);
        let air = Air { has_network, is_quiet, was_a_test: self.was_a_test };
        let next = errand.take_move(calls, air, &mut self.recital, now)?;
        if let Some(walker) =
            self.walker.as_mut().filter(|_| is_a_beacon && matches!(next, Move::Command(Command::Press)))
        {
            walker.note_keying(out);
        }
        Some(next)
    }

    /// The key is up again.
    pub fn note_end(&mut self, outcome: Result<(), Obstacle>, out: &mut Outbox) {
        let Some(mut errand) = self.errand.take() else { return };
        if outcome == Err(Obstacle::Talker) && errand.try_again(out.now.moment) {
            return self.errand = Some(errand);
        }
        if let (Role::Beacon { .. }, Some(walker)) = (errand.role, &mut self.walker) {
            walker.note_end(outcome, out);
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        earliest([
            self.walker.as_ref().and_then(|walker| walker.deadline(self.errand.is_some())),
            self.errand.as_ref().map(Errand::deadline),
            self.vigil.as_ref().and_then(Vigil::deadline),
        ])
    }
}
