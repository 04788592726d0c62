//! Every short history of a small world, judged by the oracle.
//!
//! Three members begin in one call. Each step of a history is a user's action, made in touch with
//! both others or out of range of both, or else the arrival of any message sent so far. So messages come
//! in every order, are lost, and are repeated. After each history the links are made whole and the group settles.

mod history;
mod lineage;

use std::{
    collections::{HashMap, hash_map::Entry},
    sync::Arc,
    time::Duration,
};

use history::{Replay, Step};
use lineage::Fingerprint;

use super::{parallel, trial::Outcome};
use crate::{
    config::{Settings, value::Offset},
    wire::UserId,
};

pub(crate) const MEMBERS: usize = 3;
pub(crate) const MOST_ACTIONS: usize = 5;

/// Short, so that settling passes every lapse soon.
const LAPSE: Duration = Duration::from_secs(20);

type History = Box<[Step]>;

/// What came of the histories of one length.
#[derive(Default)]
pub(crate) struct Level {
    pub histories: u64,
    pub broken: u64,
    first_broken: Option<History>,
    /// One history for each that differs by more than who is who, or by whose step came first.
    longer: HashMap<Fingerprint, History>,
}

impl Level {
    /// Keeping the least makes the search the same however it is shared between threads.
    fn keep(&mut self, fingerprint: Fingerprint, history: History) {
        match self.longer.entry(fingerprint) {
            Entry::Occupied(mut kept) if history < *kept.get() => *kept.get_mut() = history,
            Entry::Occupied(_) => {}
            Entry::Vacant(place) => {
                place.insert(history);
            }
        }
    }

    fn note_breach(&mut self, history: Option<History>) {
        self.first_broken = self.first_broken.take().into_iter().chain(history).min();
    }

    fn absorb(&mut self, share: Self) {
        self.histories += share.histories;
        self.broken += share.broken;
        self.note_breach(share.first_broken);
        for (fingerprint, history) in share.longer {
            self.keep(fingerprint, history);
        }
    }
}

/// Goes one step deeper at a time, so that the first breach found is among the shortest.
pub(crate) struct Search {
    cast: Vec<(UserId, Arc<Settings>)>,
    seed: u64,
    /// The most steps in a history.
    depth: usize,
    frontier: Vec<History>,
}

impl Search {
    /// One clock is true, one 5 s slow and one 5 s fast. The seed says whose is which, and who starts the call.
    pub fn new(settings: &Settings, depth: usize, seed: u64) -> Self {
        let mut clocks = [(0, false), (5, true), (5, false)];
        clocks.rotate_left((seed % MEMBERS as u64) as usize);
        let mut cast = Vec::new();
        for (name, (seconds, behind)) in ["ann", "ben", "cat"].into_iter().zip(clocks) {
            let mut settings = settings.clone();
            settings.groups.truncate(1);
            settings.call.emergency_lapse = LAPSE;
            settings.call.imminent_peril_lapse = LAPSE;
            settings.impair.clock_offset = Offset { size: Duration::from_secs(seconds), behind };
            cast.extend(name.parse().map(|name| (name, Arc::new(settings))));
        }
        Self { cast, seed, depth, frontier: vec![History::default()] }
    }

    /// Judges the histories of the next length, beginning with no steps at all.
    pub fn deepen(&mut self) -> Option<Level> {
        let frontier = std::mem::take(&mut self.frontier);
        let mut level = Level::default();
        for share in parallel::share_out(frontier.into_iter(), |share, history| self.visit(history, share)) {
            level.absorb(share);
        }
        self.frontier = std::mem::take(&mut level.longer).into_values().collect();
        (level.histories > 0).then_some(level)
    }

    fn visit(&self, history: History, level: &mut Level) {
        let replay = Replay::of(&history, &self.cast, self.seed, false);
        if history.len() < self.depth {
            for (step, fingerprint) in replay.next_steps() {
                level.keep(fingerprint, history.iter().copied().chain([step]).collect());
            }
        }
        level.histories += 1;
        if !replay.settle().findings.is_empty() {
            level.broken += 1;
            level.note_breach(Some(history));
        }
    }

    /// The ladder and the findings of a history that broke a promise, if any did.
    pub fn explain(&self, level: &Level) -> Option<Outcome> {
        Some(Replay::of(level.first_broken.as_ref()?, &self.cast, self.seed, true).settle())
    }
}

#[cfg(test)]
mod tests {
    use super::{history::Action, *};
    use crate::vocabulary::Priority::{Emergency, ImminentPeril};

    /// It is five steps long, which is deeper than the tests search.
    #[test]
    fn a_press_from_before_a_restart_may_arrive_after_the_same_press_made_again() {
        let actions =
            [Action::Raise(ImminentPeril), Action::Restart, Action::Raise(Emergency), Action::Raise(ImminentPeril)];
        let mut history = Vec::from(actions.map(|action| Step::Act { member: 0, action, in_touch: false }));
        history.push(Step::Arrive { member: 1, message: 1 });
        let Search { cast, seed, .. } = Search::new(&Settings::default(), history.len(), 0);
        assert!(Replay::of(&history, &cast, seed, false).settle().findings.is_empty());
    }
}
