//! The lab server's file: its users, its groups and its timers.

use std::{collections::BTreeMap, path::Path, time::Duration};

use super::{
    Error, Invalid, Secret,
    document::{self, Entry},
    sections::{Key, Section, counter, section, timer},
    value::*,
};
use crate::{
    text,
    wire::{GroupId, UserId, sip, xml::SessionType},
};

const TABLES: [&str; 5] = ["users.NAME.KEY", "groups.NAME.kind", "groups.NAME.members", "timers.KEY", "limits.KEY"];

section!(User {
    /// Either every user has one, or none has.
    password: Option<Secret> = "", optional(parsed);
    /// May raise an emergency.
    emergency: bool = "true", flag;
    /// May raise imminent peril.
    imminent_peril: bool = "true", flag;
    /// May raise an alert.
    alert: bool = "true", flag;
    /// May end what others have raised.
    cancel_others: bool = "true", flag;
    /// May have the floor.
    talk: bool = "true", flag;
    /// The highest floor priority that is honoured.
    priority: u8 = "255", number(0..=255);
});

section!(Timers {
    /// End of media.
    t1 as "T1": Duration = "4s", timer;
    /// Stop talking.
    t2 as "T2": Duration = "30s", timer;
    /// The grace after Floor Revoke.
    t3 as "T3": Duration = "3s", timer;
    /// The silence that ends a prearranged call.
    t4 as "T4": Duration = "30s", timer;
    /// Repeat Floor Idle.
    t7 as "T7": Duration = "1s", timer;
    /// Repeat Floor Revoke.
    t8 as "T8": Duration = "1s", timer;
    /// Repeat Floor Granted to a user from the queue.
    t20 as "T20": Duration = "1s", timer;
    /// Repeat Connect.
    t55 as "T55": Duration = "2s", timer;
    /// Repeat Disconnect.
    t56 as "T56": Duration = "2s", timer;
    /// When a raise that is not renewed lapses.
    tng2 as "TNG2": Duration = "255s", timer;
    /// The longest call, unless it is an emergency.
    tng3 as "TNG3": Duration = "65535s", timer;
    /// How many times Floor Idle is sent.
    c7 as "C7": u8 = "3", counter;
    /// How many times Floor Granted is sent.
    c20 as "C20": u8 = "3", counter;
    /// How many times Connect and Disconnect are sent.
    c55 as "C55": u8 = "3", counter;
});

section!(Limits {
    /// The most users registered at once.
    users: u16 = "1024", number(1..=10_000);
    /// The most users who wait for one floor.
    queue: u8 = "8", number(0..=253);
    /// The longest registration or subscription that is granted.
    expires: Duration = "3600s", duration_in(2000..=86_400_000);
});

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Group {
    /// `None` takes that of its first call.
    pub kind: Option<SessionType>,
    /// Empty lets every user in.
    pub members: Vec<UserId>,
}

/// With no users listed anyone may register, and with no groups listed any group exists.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Lab {
    users: BTreeMap<UserId, User>,
    groups: BTreeMap<GroupId, Group>,
    pub timers: Timers,
    pub limits: Limits,
}

impl Lab {
    pub fn load(path: &Path) -> Result<Self, Error> {
        document::read(path, Self::from_toml)
    }

    pub fn from_toml(source: &str) -> Result<Self, Error> {
        let mut lab = Self::default();
        for entry in document::entries(source)? {
            lab.apply(&entry.key, &entry)?;
        }
        lab.check()?;
        Ok(lab)
    }

    /// Applies a file's entry under `key`, which is the entry's own key or the end of it.
    pub fn apply(&mut self, key: &str, entry: &Entry) -> Result<(), Error> {
        let (table, rest) = key.split_once('.').unwrap_or((key, ""));
        let outcome = match (table.to_lowercase().as_str(), rest.rsplit_once('.')) {
            ("timers", _) => self.timers.set(rest, entry.single()?),
            ("limits", _) => self.limits.set(rest, entry.single()?),
            ("users", Some((name, key))) => self.set_user(name, key, entry.single()?),
            ("groups", Some((name, key))) if text::same_word(key, "members") => self.set_members(name, entry),
            ("groups", Some((name, key))) if text::same_word(key, "kind") => self.set_kind(name, entry.single()?),
            _ => Err(text::unknown("key", key, TABLES).into()),
        };
        outcome.map_err(|reason| entry.error(reason))
    }

    fn set_user(&mut self, name: &str, key: &str, value: &str) -> Result<(), Invalid> {
        self.users.entry(parsed(name)?).or_default().set(key, value)
    }

    fn set_members(&mut self, group: &str, entry: &Entry) -> Result<(), Invalid> {
        let members = entry.items.iter().map(|(name, _)| parsed(name)).collect::<Result<_, _>>()?;
        self.groups.entry(parsed(group)?).or_default().members = members;
        Ok(())
    }

    fn set_kind(&mut self, group: &str, word: &str) -> Result<(), Invalid> {
        let kind = one_of("kind", word, &[("prearranged", SessionType::Prearranged), ("chat", SessionType::Chat)])?;
        self.groups.entry(parsed(group)?).or_default().kind = Some(kind);
        Ok(())
    }

    fn check(&self) -> Result<(), Error> {
        let mut names = BTreeMap::new();
        for (id, user) in &self.users {
            if user.password.is_none() && self.has_passwords() {
                return Err(Error::new(format!("{} has no password, though other users have", id.short())));
            }
            if let Some(other) = names.insert(sip::name_of(id.as_str()), id) {
                return Err(Error::new(format!("{other} and {id} would log in under one name")));
            }
        }
        for (id, group) in &self.groups {
            if let Some(stranger) =
                group.members.iter().find(|member| !self.admits_users() && !self.users.contains_key(member))
            {
                let unknown = text::unknown("user", stranger.short(), self.users.keys().map(UserId::short));
                return Err(Error::new(format!("the members of {}: {unknown}", id.short())));
            }
        }
        Ok(())
    }

    pub fn has_passwords(&self) -> bool {
        self.users.values().any(|user| user.password.is_some())
    }

    /// Whether users who are not listed may register.
    pub fn admits_users(&self) -> bool {
        self.users.is_empty()
    }

    /// The listed user whose ID has this user part.
    pub fn user_named(&self, name: &str) -> Option<(&UserId, &User)> {
        self.users.iter().find(|(id, _)| sip::name_of(id.as_str()) == name)
    }

    pub fn rights_of(&self, user: &UserId) -> User {
        self.users.get(user).cloned().unwrap_or_default()
    }

    /// `None` if there is no such group.
    pub fn group(&self, id: &GroupId) -> Option<Group> {
        if self.groups.is_empty() { Some(Group::default()) } else { self.groups.get(id).cloned() }
    }
}

impl Group {
    pub fn admits(&self, user: &UserId) -> bool {
        self.members.is_empty() || self.members.contains(user)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sample_gives_every_key_at_its_default() {
        let sample = include_str!("../../assets/server.toml");
        let uncommented: Vec<_> = sample
            .lines()
            .map(|line| line.strip_prefix('#').filter(|it| !it.starts_with(' ')).unwrap_or(line))
            .collect();
        assert_eq!(Lab::from_toml(&uncommented.join("\n")).unwrap(), Lab::from_toml(sample).unwrap());
        let names = User::KEYS.iter().map(|key| key.name);
        let names = names.chain(Timers::KEYS.iter().map(|key| key.name)).chain(Limits::KEYS.iter().map(|key| key.name));
        for name in names {
            assert!(uncommented.iter().any(|line| line.starts_with(&format!("{name} = "))), "{name}");
        }
    }

    #[test]
    fn a_file_of_format_1_opens_whole() {
        let lab = Lab::from_toml(include_str!("../../tests/samples/server-v1/server.toml")).unwrap();
        let (alice, rights) = lab.user_named("alice").unwrap();
        assert_eq!((rights.password.as_ref().unwrap().reveal(), rights.talk), ("change this", false));
        assert_eq!((lab.timers.t2.as_secs(), lab.limits.queue), (45, 3));
        let [fire, ops] = ["fire", "ops"].map(|name| lab.group(&name.parse().unwrap()).unwrap());
        assert_eq!((&fire.members[0], ops.kind), (alice, Some(SessionType::Chat)));
    }

    #[test]
    fn a_mistake_is_named_and_no_password_is_shown() {
        for (file, cause) in [
            ("users.a.password = 'hunter2'\nusers.b.talk = true", "b has no password"),
            ("users.a.pasword = 'hunter2'", "password"),
            ("users.a.password = 'hunter2\n", "line 1"),
            ("users.a.password = ['hunter2', 'b']", "line 1"),
            ("users.ann.talk = true\ngroups.g.members = ['anne']", "ann"),
            ("groups.g.kind = 'private'", "chat"),
            ("format = 2", "format"),
        ] {
            let error = Lab::from_toml(file).unwrap_err().to_string();
            assert!(error.contains(cause) && !error.contains("hunter2"), "{error}");
        }
    }
}
