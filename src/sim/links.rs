//! The simulated network between each pair of clients.

use std::time::Duration;

use fastrand::Rng;

use crate::{
    config::{Impair, value::MessageName},
    net::Impairment,
};

/// Even a perfect link takes this long.
const FLIGHT: Duration = Duration::from_millis(1);

/// Even thirty such hops leave half of the 2 s in which a raise must spread.
const PROMPT: Duration = Duration::from_millis(30);

/// Which clients' packets to which others.
#[derive(Debug, Clone)]
pub(super) struct Path {
    pub from: Vec<usize>,
    pub to: Vec<usize>,
}

impl Path {
    pub fn everywhere(clients: usize) -> Self {
        Self { from: (0..clients).collect(), to: (0..clients).collect() }
    }
}

#[derive(Debug, Clone, Default)]
struct Link {
    is_cut: bool,
    impairment: Option<Box<Impairment>>,
    /// Messages to drop, and how many more of each.
    drops: Vec<(MessageName, u32)>,
}

pub(super) struct Links {
    links: Vec<Link>,
    /// Clients hear each other only on the same side.
    sides: Vec<usize>,
}

impl Links {
    pub fn new(clients: usize) -> Self {
        Self { links: vec![Link::default(); clients * clients], sides: vec![0; clients] }
    }

    fn each(&mut self, path: &Path, mut change: impl FnMut(&mut Link)) {
        for from in &path.from {
            for to in &path.to {
                change(&mut self.links[from * self.sides.len() + to]);
            }
        }
    }

    pub fn impair(&mut self, path: &Path, settings: &Impair) {
        self.each(path, |link| {
            link.is_cut = false;
            link.impairment = Some(Box::new(Impairment::new(settings.clone())));
        });
    }

    /// Nothing crosses until the link is impaired afresh or healed.
    pub fn cut(&mut self, path: &Path) {
        self.each(path, |link| link.is_cut = true);
    }

    pub fn drop_next(&mut self, path: &Path, message: MessageName, count: u32) {
        self.each(path, |link| link.drops.push((message, count)));
    }

    /// Clients that are not named make one more side together.
    pub fn partition(&mut self, sides: &[Vec<usize>]) {
        for (client, side) in self.sides.iter_mut().enumerate() {
            *side = sides.iter().position(|members| members.contains(&client)).unwrap_or(sides.len());
        }
    }

    pub fn heal(&mut self) {
        *self = Self::new(self.sides.len());
    }

    pub fn is_whole(&self, from: usize, to: usize) -> bool {
        let link = &self.links[from * self.sides.len() + to];
        let is_harmless = |damage: &Impair| {
            damage.loss.0 == 0.0
                && damage.fade.is_none()
                && damage.drop.is_none()
                && damage.delay + damage.jitter + damage.clump <= PROMPT
        };
        self.sides[from] == self.sides[to]
            && !link.is_cut
            && link.drops.iter().all(|(_, left)| *left == 0)
            && link.impairment.as_ref().is_none_or(|impairment| is_harmless(&impairment.settings))
    }

    pub fn arrivals(
        &mut self,
        random: &mut Rng,
        from: usize,
        to: usize,
        now: Duration,
        message: &'static str,
    ) -> [Option<Duration>; 2] {
        let link = &mut self.links[from * self.sides.len() + to];
        if let Some((_, left)) = link.drops.iter_mut().find(|(name, left)| name.0 == message && *left > 0) {
            *left -= 1;
            return [None, None];
        }
        match &mut link.impairment {
            _ if link.is_cut || self.sides[from] != self.sides[to] => [None, None],
            Some(impairment) => impairment.arrivals(random, now + FLIGHT, message),
            None => [Some(now + FLIGHT), None],
        }
    }
}
