//! Our name and password, and the challenges that they answer.

use fastrand::Rng;

use crate::{
    config::Secret,
    wire::sip::{Challenge, Draft, Method, Uri},
};

pub(crate) struct Login {
    user: String,
    password: Secret,
    /// The latest from a server and from a proxy, each with how often it has been answered. Answering
    /// before being asked saves every request a round trip.
    challenges: Vec<(Challenge, u32)>,
}

impl Login {
    pub fn new(user: String, password: Secret) -> Self {
        Self { user, password, challenges: Vec::new() }
    }

    pub(super) fn learn(&mut self, challenge: Challenge) {
        if !self.challenges.iter().any(|(known, _)| *known == challenge) {
            self.challenges.retain(|(known, _)| known.header() != challenge.header());
            self.challenges.push((challenge, 0));
        }
    }

    /// The headers that prove a request to be ours.
    pub(super) fn proof(&mut self, method: Method, target: &Uri, random: &mut Rng) -> Draft {
        let mut proof = Draft::default();
        for (challenge, count) in &mut self.challenges {
            *count = count.wrapping_add(1);
            let cnonce = format!("{:016x}", random.u64(..));
            let password = self.password.reveal();
            let answer = challenge.answer(&self.user, password, method.name(), &target.to_string(), *count, &cnonce);
            proof = proof.header(challenge.header(), answer);
        }
        proof
    }
}
