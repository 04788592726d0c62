//! A scenario file: who takes part, what happens, and what is expected.

mod expectation;
mod forgery;
mod mistake;
mod observation;
mod run;
mod step;

use std::{collections::BTreeSet, path::Path, str::FromStr, sync::Arc};

pub(super) use mistake::Mistake;
pub use run::Report;
use step::Step;

use super::record::Rtcp;
use crate::{
    config::{
        Error, Invalid, Settings,
        document::{self, Entry},
        lab::Lab,
        value::{flag, number, one_of, parsed},
    },
    text,
    wire::UserId,
};

const MAX_CLIENTS: usize = 500;
/// A larger cast has RTCP only if it asks.
const MOST_WITH_RTCP: usize = 30;
/// The name by which steps know the lab server.
const SERVER: &str = "server";
const KEYS: [&str; 12] = [
    "title",
    "covers",
    "seed",
    "modes",
    "rtcp",
    "server",
    "lab.KEY",
    "clients",
    "steps",
    "settings.KEY",
    "client.NAME.KEY",
    "format",
];

/// What clients follow unless their own settings say otherwise.
#[derive(Debug, Clone, Copy, PartialEq, strum::Display)]
#[strum(serialize_all = "lowercase")]
enum Mode {
    Default,
    Strict,
}

impl Mode {
    fn parse(word: &str) -> Result<Self, Invalid> {
        one_of("mode", word, &[("default", Self::Default), ("strict", Self::Strict)])
    }
}

/// A scenario, checked and ready to run.
#[derive(Debug, Clone)]
pub struct Scenario {
    title: String,
    covers: Vec<String>,
    seed: u64,
    rtcp: Rtcp,
    /// With a lab, the last is its server.
    names: Vec<UserId>,
    lab: Option<Arc<Lab>>,
    /// Each client's settings, once for each mode that the scenario runs in.
    casts: Vec<(Mode, Vec<Arc<Settings>>)>,
    steps: Vec<Step>,
}

impl Scenario {
    /// Reads a scenario file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        document::read(path.as_ref(), str::parse)
    }

    /// The same scenario with another seed for its random choices.
    #[must_use]
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// A scenario that runs once, with each client's settings given whole.
    pub(super) fn assemble(
        title: &str,
        cast: Vec<(UserId, Arc<Settings>)>,
        lines: &[String],
        seed: u64,
    ) -> Result<Self, Mistake> {
        let (names, settings): (Vec<_>, Vec<_>) = cast.into_iter().unzip();
        let mut steps: Vec<Step> = Vec::new();
        for (index, text) in lines.iter().enumerate() {
            let previous = steps.last().map(|step| step.at).unwrap_or_default();
            steps.push(Step::parse(text, index + 1, previous, &names, None)?);
        }
        let mode = if settings.iter().all(|each| each.general.strict) { Mode::Strict } else { Mode::Default };
        Ok(Self {
            title: title.into(),
            covers: Vec::new(),
            seed,
            rtcp: Rtcp::On,
            lab: None,
            names,
            casts: vec![(mode, settings)],
            steps,
        })
    }

    /// Changes every client's settings, in every mode.
    pub(crate) fn change_settings<E>(&mut self, change: impl Fn(&mut Settings) -> Result<(), E>) -> Result<(), E> {
        for (_, cast) in &mut self.casts {
            for settings in cast {
                change(Arc::make_mut(settings))?;
            }
        }
        Ok(())
    }

    pub(crate) fn title(&self) -> &str {
        &self.title
    }

    /// The labels of what it shows, such as `W7` or `NIST floor 4`.
    pub fn covers(&self) -> &[String] {
        &self.covers
    }

    /// The clauses that its `followed` expectations name.
    #[cfg(test)]
    pub(super) fn clauses(&self) -> impl Iterator<Item = &str> {
        let expectations = self.steps.iter().flat_map(|step| match &step.action {
            step::Action::Expect(_, expectations) => expectations.as_slice(),
            _ => &[],
        });
        expectations.filter_map(|expectation| match &expectation.subject {
            expectation::Subject::Followed(clause) => Some(clause.as_str()),
            _ => None,
        })
    }
}

impl FromStr for Scenario {
    type Err = Error;

    fn from_str(source: &str) -> Result<Self, Error> {
        let entries = document::entries(source)?;
        let is_known = |entry: &Entry| {
            KEYS.iter().any(|key| text::same_word(key, &entry.key))
                || setting_of(entry).is_some()
                || lab_key(entry).is_some()
        };
        if let Some(stranger) = entries.iter().find(|entry| !is_known(entry)) {
            return Err(stranger.error(text::unknown("key", &stranger.key, KEYS)));
        }
        let find = |key| entries.iter().find(|entry| text::same_word(&entry.key, key));
        let find_list = |key| find(key).filter(|entry| !entry.items.is_empty());
        let require = |key| find_list(key).ok_or_else(|| Error::new(format!("`{key}` is missing")));

        let lab = read_lab(find(SERVER), &entries)?;
        let names = read_names(require("clients")?, lab.is_some())?;
        let server = lab.as_ref().map(|_| names.len() - 1);
        let steps = read_steps(require("steps")?, &names, server)?;
        let usual_rtcp = if names.len() <= MOST_WITH_RTCP { Rtcp::On } else { Rtcp::Off };
        let mut casts = Vec::new();
        for mode in find_list("modes").map_or(Ok(vec![Mode::Default]), |entry| each(entry, Mode::parse))? {
            casts.push((mode, cast(&entries, &names, server, mode)?));
        }
        Ok(Self {
            title: find("title").map_or(Ok("Untitled"), Entry::single)?.into(),
            covers: find("covers").map_or(Ok(Vec::new()), |entry| each(entry, parsed))?,
            seed: find("seed").map_or(Ok(1), read_seed)?,
            rtcp: find("rtcp").map_or(Ok(usual_rtcp), read_rtcp)?,
            names,
            lab,
            casts,
            steps,
        })
    }
}

fn lab_key(entry: &Entry) -> Option<&str> {
    entry.key.split_once('.').filter(|(table, _)| text::same_word(table, "lab")).map(|(_, key)| key)
}

/// `None` unless the scenario has a server.
fn read_lab(switch: Option<&Entry>, entries: &[Entry]) -> Result<Option<Arc<Lab>>, Error> {
    let has_server = match switch {
        Some(entry) => flag(entry.single()?).map_err(|reason| entry.error(reason.in_key(SERVER)))?,
        None => false,
    };
    let mut lab = Lab::default();
    for (entry, key) in entries.iter().filter_map(|entry| Some((entry, lab_key(entry)?))) {
        if !has_server {
            return Err(entry.error("[lab] is for a scenario with `server = true`"));
        }
        lab.apply(key, entry)?;
    }
    Ok(has_server.then(|| Arc::new(lab)))
}

fn read_names(entry: &Entry, has_server: bool) -> Result<Vec<UserId>, Error> {
    let mut names: Vec<UserId> = each(entry, parsed)?;
    names.extend(SERVER.parse::<UserId>().ok().filter(|_| has_server));
    if names.len() > MAX_CLIENTS || BTreeSet::from_iter(&names).len() < names.len() {
        return Err(entry.error(format!("clients: name up to {MAX_CLIENTS}, each once")));
    }
    Ok(names)
}

fn read_steps(entry: &Entry, names: &[UserId], server: Option<usize>) -> Result<Vec<Step>, Error> {
    let mut steps: Vec<Step> = Vec::new();
    for (text, line) in &entry.items {
        let previous = steps.last().map(|step| step.at).unwrap_or_default();
        let step = Step::parse(text, *line, previous, names, server);
        steps.push(step.map_err(|reason| Error::new(format!("steps: {reason}")).on_line(*line))?);
    }
    Ok(steps)
}

fn read_seed(entry: &Entry) -> Result<u64, Error> {
    number(0..=u64::MAX)(entry.single()?).map_err(|reason| entry.error(reason.in_key(&entry.key)))
}

fn read_rtcp(entry: &Entry) -> Result<Rtcp, Error> {
    let is_on = flag(entry.single()?).map_err(|reason| entry.error(reason.in_key(&entry.key)))?;
    Ok(if is_on { Rtcp::On } else { Rtcp::Off })
}

fn each<T>(entry: &Entry, parse: impl Fn(&str) -> Result<T, Invalid>) -> Result<Vec<T>, Error> {
    let item = |(text, line): &(String, usize)| {
        parse(text).map_err(|reason| Error::new(reason.in_key(&entry.key)).on_line(*line))
    };
    entry.items.iter().map(item).collect()
}

/// Whose setting an entry is, `None` meaning everyone's, and the setting's key.
fn setting_of(entry: &Entry) -> Option<(Option<&str>, &str)> {
    match entry.key.split_once('.')? {
        (table, key) if text::same_word(table, "settings") => Some((None, key)),
        (table, rest) if text::same_word(table, "client") => rest.split_once('.').map(|(name, key)| (Some(name), key)),
        _ => None,
    }
}

fn cast(entries: &[Entry], names: &[UserId], server: Option<usize>, mode: Mode) -> Result<Vec<Arc<Settings>>, Error> {
    let apply = |settings: &mut Settings, key: &str, entry: &Entry| match key.to_lowercase().as_str() {
        "clock_offset" => settings.apply("impair.clock_offset", entry),
        key if key.starts_with("impair.") => Err(entry.error("in a scenario, use `clock_offset` or a `link` step")),
        _ => settings.apply(key, entry),
    };
    let mut shared = Settings::default();
    shared.set("groups", "fire")?;
    if let Some(place) = server {
        shared.set("server.address", &super::world::server_address(place).to_string())?;
    }
    shared.general.strict = mode == Mode::Strict;
    shared.contacts =
        names.iter().enumerate().map(|(index, name)| (name.clone(), super::laptop::address_of(index))).collect();
    for entry in entries {
        if let Some((None, key)) = setting_of(entry) {
            apply(&mut shared, key, entry)?;
        }
    }
    let shared = Arc::new(shared);
    let mut cast = vec![shared; names.len()];
    for entry in entries {
        let Some((Some(whose), key)) = setting_of(entry) else { continue };
        for client in step::clients(whose, names).map_err(|reason| entry.error(reason))? {
            apply(Arc::make_mut(&mut cast[client]), key, entry)?;
        }
    }
    Ok(cast)
}

#[cfg(any(test, fuzzing))]
impl Scenario {
    pub(crate) fn is_brief(&self) -> bool {
        let standard = Settings::default();
        let ordinary = |settings: &Arc<Settings>| settings.timers == standard.timers && settings.call == standard.call;
        self.names.len() <= 5
            && self.steps.last().is_some_and(|step| step.at.as_secs() <= 20)
            && self.casts.iter().flat_map(|(_, cast)| cast).all(ordinary)
    }
}
