//! All the sections together, and setting any key by its name.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    path::Path,
    time::Duration,
};

use super::{
    Departure, Error, Group, Invalid, Keys,
    departures::Departures,
    document::{self, Entry},
    sections::*,
    value::{number, parsed},
};
use crate::{
    text::{self, Unknown},
    wire::{GroupId, UserId},
};

const MAX_GROUPS: usize = 128;

/// Retries that span the 300 ms for which a power-saving access point may hold packets.
const WIFI_TIMERS: [(&str, &str); 11] = [
    ("TFG1", "600ms"),
    ("TFG3", "150ms"),
    ("TFP1", "300ms"),
    ("TFP3", "300ms"),
    ("TFP4", "300ms"),
    ("TFP6", "300ms"),
    ("TFP7", "2s"),
    ("T201", "150ms"),
    ("T204", "250ms"),
    ("T205", "200ms"),
    ("T203", "5s"),
];

/// Timers that the standard computes from another setting.
const ALIASES: [(&str, &str); 4] = [
    ("timers.TFG2", "call.refresh_interval"),
    ("timers.TFG6", "call.max_duration"),
    ("timers.TFG13", "call.emergency_lapse"),
    ("timers.TFG14", "call.imminent_peril_lapse"),
];

/// One setting as it stands.
pub(super) struct Row {
    pub section: &'static str,
    pub name: &'static str,
    pub about: &'static str,
    pub value: String,
}

impl Row {
    fn key(&self) -> String {
        if self.section.is_empty() { self.name.into() } else { format!("{}.{}", self.section, self.name) }
    }
}

macro_rules! settings {
    ($($name:literal $field:ident: $type:ident,)*) => {
        /// Everything that can be configured. The default works as it is.
        #[derive(Debug, Clone, PartialEq)]
        pub struct Settings {
            $(pub(crate) $field: $type,)*
            /// Never empty.
            pub(crate) groups: Vec<Group>,
            pub(crate) contacts: BTreeMap<UserId, IpAddr>,
            pub(crate) user_priorities: BTreeMap<UserId, u8>,
            /// From a file of their own, so that settings can be shown and shared.
            pub(crate) keys: Keys,
            /// Set by the demo, which must never reach a real network.
            pub(crate) loopback_only: bool,
            /// A preset leaves these alone, in whichever order they were given.
            timers_set: BTreeSet<&'static str>,
        }

        impl Default for Settings {
            fn default() -> Self {
                Self {
                    $($field: $type::default(),)*
                    groups: ["fire", "ems", "ops"].iter().flat_map(|name| name.parse()).collect(),
                    contacts: BTreeMap::new(),
                    user_priorities: BTreeMap::new(),
                    keys: Keys::default(),
                    loopback_only: false,
                    timers_set: BTreeSet::new(),
                }
            }
        }

        impl Settings {
            pub(super) fn rows(&self) -> Vec<Row> {
                let mut rows = Vec::new();
                $(rows.extend($type::KEYS.iter().map(|key| {
                    Row { section: $name, name: key.name, about: key.about, value: (key.get)(&self.$field) }
                }));)*
                rows
            }

            fn set_row(&mut self, row: &Row, value: &str) -> Result<(), Invalid> {
                $(if let Some(key) = $type::KEYS.iter().find(|key| row.section == $name && row.name == key.name) {
                    (key.set)(&mut self.$field, value)?;
                })*
                Ok(())
            }
        }
    };
}

settings! {
    "" general: General,
    "network" network: Network,
    "server" server: Server,
    "audio" audio: Audio,
    "call" call: Call,
    "private" private: Private,
    "floor" floor: Floor,
    "packet_priority" packet_priority: PacketPriority,
    "permissions" permissions: Permissions,
    "timers" timers: Timers,
    "departures" departures: Departures,
    "readings" readings: Readings,
    "impair" impair: Impair,
}

impl Settings {
    pub(crate) fn departs(&self, departure: Departure) -> bool {
        self.departures.switch(departure).unwrap_or(!self.general.strict)
    }

    pub(crate) fn protected_groups(&self) -> impl Iterator<Item = &GroupId> {
        self.groups.iter().map(|group| &group.id).filter(|group| self.keys.of(group).is_some())
    }

    /// Where a group that the user names is among those followed, by its ID or else by its bare name.
    pub(crate) fn place_of_group(&self, id: &GroupId) -> Result<usize, Unknown> {
        let names = || self.groups.iter().map(|group| group.id.short());
        let exact = self.groups.iter().position(|group| group.id == *id);
        exact
            .or_else(|| names().position(|name| text::same_word(name, id.short())))
            .ok_or_else(|| text::unknown("group", id.short(), names()))
    }

    /// The defaults, overridden by a TOML file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        document::read(path.as_ref(), Self::from_toml)
    }

    pub(crate) fn from_toml(source: &str) -> Result<Self, Error> {
        let mut settings = Self::default();
        for entry in document::entries(source)? {
            settings.apply(&entry.key, &entry)?;
        }
        Ok(settings)
    }

    /// Changes one setting, as `--set KEY=VALUE` does. `groups` takes a comma-separated list.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), Error> {
        self.set_any(key.trim(), value.trim()).map_err(Error::new)
    }

    pub(crate) fn set_any(&mut self, key: &str, value: &str) -> Result<(), Invalid> {
        if text::same_word(key, "groups") {
            return self.set_groups(value.split(','));
        }
        let in_key = |reason: Invalid| reason.in_key(key);
        match key.split_once('.') {
            Some((table, user)) if text::same_word(table, "contacts") => {
                self.contacts.insert(parsed(user).map_err(in_key)?, unicast(value).map_err(in_key)?);
            }
            Some((table, user)) if text::same_word(table, "user_priorities") => {
                self.user_priorities.insert(parsed(user).map_err(in_key)?, number(0..=255)(value).map_err(in_key)?);
            }
            Some((table, name)) if text::same_word(table, "counters") => {
                self.set_declared(&format!("timers.{name}"), value)?;
            }
            _ => self.set_declared(key, value)?,
        }
        Ok(())
    }

    /// Applies a file's entry under `key`, which is the entry's own key or the end of it.
    pub(crate) fn apply(&mut self, key: &str, entry: &Entry) -> Result<(), Error> {
        if text::same_word(key, "groups") {
            let groups = entry.items.iter().map(|(group, _)| group.as_str());
            return self.set_groups(groups).map_err(|reason| entry.error(reason));
        }
        if text::same_word(key, "server.chat_groups") {
            let names: Vec<_> = entry.items.iter().map(|(group, _)| group.as_str()).collect();
            return self.set(key, &names.join(",")).map_err(|error| error.on_line(entry.line));
        }
        // A list under a misspelt key is a misspelling first.
        if entry.items.len() != 1 {
            self.find(key).map_err(|unknown| entry.error(unknown))?;
        }
        self.set(key, entry.single()?).map_err(|error| error.on_line(entry.line))
    }

    pub(crate) fn set_groups<'a>(&mut self, texts: impl IntoIterator<Item = &'a str>) -> Result<(), Invalid> {
        self.groups = parse_groups(texts).map_err(|reason| reason.in_key("groups"))?;
        Ok(())
    }

    fn find(&self, key: &str) -> Result<Row, Unknown> {
        let key = text::look_up(key, &ALIASES).unwrap_or(key);
        self.rows().into_iter().find(|row| text::same_word(&row.key(), key)).ok_or_else(|| {
            let tables = ["groups", "format", "contacts.NAME", "user_priorities.NAME"].map(String::from);
            text::unknown("key", key, self.rows().iter().map(Row::key).chain(tables))
        })
    }

    fn set_declared(&mut self, key: &str, value: &str) -> Result<(), Invalid> {
        let row = self.find(key)?;
        self.set_row(&row, value).map_err(|reason| reason.in_key(row.key()))?;
        if row.section == "timers" {
            self.timers_set.insert(row.name);
            self.apply_preset()?;
        }
        Ok(())
    }

    fn apply_preset(&mut self) -> Result<(), Invalid> {
        let standard = Timers::default();
        for key in Timers::KEYS.iter().filter(|key| !self.timers_set.contains(key.name)) {
            let value = match text::look_up(key.name, &WIFI_TIMERS) {
                Some(for_wifi) if self.timers.preset == Preset::Wifi => for_wifi.into(),
                _ => (key.get)(&standard),
            };
            (key.set)(&mut self.timers, &value)?;
        }
        Ok(())
    }

    /// Values that are allowed, because a tester may want them, but that the standard advises against.
    pub(crate) fn warnings(&self) -> Vec<&'static str> {
        let timers = &self.timers;
        let longest_prompt = [timers.tfg4, timers.tfb3, timers.tfp2, timers.tfp9, timers.tfe1].into_iter().max();
        let switches = &self.departures;
        let needs_the_set =
            [switches.raise_ie, switches.relay, switches.restamp, switches.roll_call].contains(&Some(true));
        let protected = self.protected_groups().count();
        let rules = [
            (
                protected == self.groups.len() || protected == self.keys.len(),
                "a group that you follow has no key, so it is clear, while a key goes unused; check the names",
            ),
            (
                self.server.chat_groups.0.iter().all(|id| self.groups.iter().any(|group| group.id == *id)),
                "server.chat_groups names a group that you do not follow; add it to groups",
            ),
            (
                !needs_the_set || self.departs(Departure::RaiseSet),
                "departures.raise_ie, relay, restamp and roll_call do nothing without departures.raise_set",
            ),
            (
                timers.t205 * timers.c205.into() + timers.t233 < timers.t203,
                "T205 x C205 + T233 should be shorter than T203",
            ),
            (timers.t203 < timers.t230, "T203 should be shorter than T230"),
            (timers.tfe2 * 2 < timers.tfe1, "TFE1 should be over twice TFE2, or one lost alert shows as lost contact"),
            (timers.tfp1 * timers.cfp1.into() < timers.tfp7, "TFP7 should be longer than TFP1 x CFP1"),
            (
                longest_prompt <= Some(Duration::from_secs(60)),
                "the standard limits TFG4, TFB3, TFP2, TFP9 and TFE1 to 60s",
            ),
        ];
        rules.into_iter().filter(|(holds, _)| !holds).map(|(_, warning)| warning).collect()
    }
}

fn parse_groups<'a>(texts: impl IntoIterator<Item = &'a str>) -> Result<Vec<Group>, Invalid> {
    let mut groups: Vec<Group> = Vec::new();
    for text in texts.into_iter().take(MAX_GROUPS + 1) {
        let group: Group = text.parse()?;
        if groups.iter().any(|other| other.id == group.id) {
            return Err(Invalid::ListedTwice(group.id.short().into()));
        }
        groups.push(group);
    }
    if (1..=MAX_GROUPS).contains(&groups.len()) { Ok(groups) } else { Err(Invalid::Count(MAX_GROUPS)) }
}

fn unicast(text: &str) -> Result<IpAddr, Invalid> {
    match text.parse::<IpAddr>() {
        Ok(address) if !address.is_multicast() && !address.is_unspecified() => Ok(address),
        _ => Err(Invalid::not_a(text, "the IP address of one machine")),
    }
}
