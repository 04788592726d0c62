//! The links of a random run: who hears whom, and how well.

use std::time::Duration;

use fastrand::Rng;

use super::Conditions;
use crate::{
    config::{
        Impair,
        value::{Share, Typed},
    },
    sim::{links::Path, trial::Trial},
};

/// Which links are not dead.
#[derive(Debug)]
enum Shape {
    Mesh,
    /// Each client hears only those of its own side.
    Sides(Vec<u8>),
    /// Each hears only its neighbours in this order.
    Chain(Vec<usize>),
    /// From and to, so that many are one-way.
    Scattered(Vec<(usize, usize)>),
}

impl Shape {
    fn draw(clients: usize, random: &mut Rng) -> Self {
        match random.u8(..10) {
            0..3 => Self::Mesh,
            3..6 => {
                let sides = random.u8(2..=3);
                Self::Sides((0..clients).map(|_| random.u8(..sides)).collect())
            }
            6..8 => {
                let mut order = Vec::from_iter(0..clients);
                random.shuffle(&mut order);
                Self::Chain(order)
            }
            _ => {
                let links = clients * random.usize(1..=3);
                Self::Scattered((0..links).map(|_| (random.usize(..clients), random.usize(..clients))).collect())
            }
        }
    }

    fn links(&self, clients: usize) -> Vec<(usize, usize)> {
        let every_pair = (0..clients).flat_map(|from| (0..clients).map(move |to| (from, to)));
        match self {
            Self::Mesh => every_pair.collect(),
            Self::Sides(sides) => every_pair.filter(|&(from, to)| sides[from] == sides[to]).collect(),
            Self::Chain(order) => order.windows(2).flat_map(|pair| [(pair[0], pair[1]), (pair[1], pair[0])]).collect(),
            Self::Scattered(links) => links.clone(),
        }
    }
}

pub(super) struct Weather {
    conditions: Conditions,
    damage: Impair,
}

impl Weather {
    pub fn new(conditions: Conditions, random: &mut Rng) -> Self {
        let damage = match conditions {
            Conditions::Field => Impair { loss: Share(0.05), jitter: Duration::from_millis(30), ..Impair::default() },
            Conditions::Hostile => Impair {
                // E4 is about loss-free links, so many runs must have them.
                loss: Share(if random.bool() { 0.0 } else { random.f64() * 0.3 }),
                burst: random.u16(1..=3),
                duplicate: Share(random.f64() * 0.1),
                jitter: Duration::from_millis([0, 0, 30, 300][random.usize(..4)]),
                ..Impair::default()
            },
        };
        Self { conditions, damage }
    }

    /// In the field everyone is mostly in range, and now and then one member is not.
    fn shape(&self, clients: usize, random: &mut Rng) -> Shape {
        match self.conditions {
            Conditions::Hostile => Shape::draw(clients, random),
            Conditions::Field if random.u8(..3) > 0 => Shape::Mesh,
            Conditions::Field => {
                let away = random.usize(..clients);
                Shape::Sides((0..clients).map(|client| u8::from(client == away)).collect())
            }
        }
    }

    pub fn change(&self, trial: &mut Trial, random: &mut Rng) {
        let clients = trial.world.nodes.len();
        let shape = self.shape(clients, random);
        trial.change_links(|world| {
            world.links.cut(&Path::everywhere(clients));
            for (from, to) in shape.links(clients) {
                world.links.impair(&Path { from: vec![from], to: vec![to] }, &self.damage);
            }
        });
        let Impair { loss, jitter, .. } = self.damage;
        trial.note(0, || format!("links: {shape:?}, loss {}, jitter {}", loss.text(), jitter.text()));
    }
}
