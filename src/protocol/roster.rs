//! Who has been heard, and where. Bounded, because names cost a forger nothing.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    net::IpAddr,
};

use crate::{
    protocol::time::Moment,
    wire::{Ssrc, UserId},
};

/// The first members heard are never evicted.
pub(super) const REGULARS: usize = 256;
/// Later ones share these places, oldest out first.
pub(super) const NEWCOMERS: usize = 64;
const SOURCES: usize = 1024;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Member {
    pub address: IpAddr,
    pub heard: Moment,
    pub regular: bool,
}

#[derive(Default)]
pub(super) struct Roster {
    members: BTreeMap<UserId, Member>,
    newcomers: VecDeque<UserId>,
    sources: HashMap<Ssrc, UserId>,
    /// The source named last, which is nearly always the talker, and so is asked for with every packet.
    latest_source: Option<(Ssrc, UserId)>,
}

impl Roster {
    /// Only for messages that name their own sender.
    pub fn hear(&mut self, user: &UserId, address: IpAddr, now: Moment) {
        if let Some(member) = self.members.get_mut(user) {
            member.address = address;
            member.heard = now;
            return;
        }
        let regular = self.members.len() < REGULARS;
        self.members.insert(user.clone(), Member { address, heard: now, regular });
        if !regular {
            self.newcomers.push_back(user.clone());
        }
        if self.newcomers.len() > NEWCOMERS
            && let Some(oldest) = self.newcomers.pop_front()
        {
            self.members.remove(&oldest);
        }
    }

    pub fn name_source(&mut self, ssrc: Ssrc, user: &UserId) {
        // Every burst begins by naming its source again, so forgetting them all costs little.
        if self.sources.len() >= SOURCES {
            self.sources.clear();
        }
        self.sources.insert(ssrc, user.clone());
        self.latest_source = Some((ssrc, user.clone()));
    }

    pub fn user_of(&self, ssrc: Ssrc) -> Option<&UserId> {
        match &self.latest_source {
            Some((latest, user)) if *latest == ssrc => Some(user),
            _ => self.sources.get(&ssrc),
        }
    }

    pub fn member(&self, user: &UserId) -> Option<&Member> {
        self.members.get(user)
    }

    /// The members at these addresses. Of clients that share an address, none can be told from the others.
    pub fn sole_users_at(&self, addresses: &[IpAddr]) -> Vec<UserId> {
        let mut users = Vec::new();
        for &address in addresses {
            let mut there = self.members.iter().filter(|(_, member)| member.address == address);
            if let (Some((user, _)), None) = (there.next(), there.next()) {
                users.push(user.clone());
            }
        }
        users.sort();
        users
    }

    pub fn members(&self) -> impl Iterator<Item = (&UserId, &Member)> {
        self.members.iter()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_names_evicts_neither_an_old_member_nor_the_newest() {
        let name = |number: u32| UserId::verbatim(&number.to_string());
        let mut roster = Roster::default();
        for number in 0..5000 {
            roster.hear(&name(number), [192, 0, 2, 1].into(), Moment::default());
            roster.name_source(Ssrc(number), &name(number));
        }
        assert_eq!(roster.members().count(), REGULARS + NEWCOMERS);
        assert!(roster.member(&name(0)).is_some() && roster.member(&name(4999)).is_some());
        assert!(roster.sources.len() <= SOURCES);
        assert_eq!(roster.user_of(Ssrc(4998)), Some(&name(4998)));
    }
}
