//! Tells when two histories amount to the same: each member has had the same inputs in the same
//! order, whoever is who, and however the members' steps were interleaved.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::MEMBERS;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Fingerprint(u64);

impl Fingerprint {
    pub fn then(self, input: impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        (self, input).hash(&mut hasher);
        Self(hasher.finish())
    }
}

/// All that has happened to each member.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Lineage([Fingerprint; MEMBERS]);

impl Lineage {
    pub fn of(&self, member: usize) -> Fingerprint {
        self.0[member]
    }

    pub fn whole(&self) -> Fingerprint {
        let mut members = self.0;
        members.sort();
        Fingerprint::default().then(members)
    }

    pub fn add(&mut self, member: usize, input: impl Hash) {
        self.0[member] = self.0[member].then(input);
    }

    /// Everyone has heard everyone else.
    pub fn mingle(&mut self) {
        let whole = self.whole();
        self.0 = self.0.map(|member| member.then(whole));
    }
}
