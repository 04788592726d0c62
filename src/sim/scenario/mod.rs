//! A scenario file: who takes part, what happens, and what is expected.

mod expectation;
mod forgery;
mod observation;
mod run;
mod step;

use std::{iter, path::Path, str::FromStr, sync::Arc};

pub use run::Report;
use step::Step;

use crate::{
    config::{
        Error, Settings,
        document::{self, Entry},
        value::{number, parsed},
    },
    text,
    wire::UserId,
};

const MAX_CLIENTS: usize = 500;
const KEYS: [&str; 9] =
    ["title", "covers", "seed", "modes", "clients", "steps", "settings.KEY", "client.NAME.KEY", "format"];

/// What clients follow unless their own settings say otherwise.
#[derive(Debug, Clone, Copy, PartialEq, strum::Display)]
#[strum(serialize_all = "lowercase")]
enum Mode {
    Default,
    Strict,
}

impl Mode {
    fn parse(word: &str) -> Result<Self, String> {
        text::choose("mode", word, &[("default", Self::Default), ("strict", Self::Strict)])
    }
}

/// A scenario, checked and ready to run.
#[derive(Debug, Clone)]
pub struct Scenario {
    title: String,
    covers: Vec<String>,
    seed: u64,
    names: Vec<UserId>,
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
    ) -> Result<Self, String> {
        let (names, settings): (Vec<_>, Vec<_>) = cast.into_iter().unzip();
        let mut steps: Vec<Step> = Vec::new();
        for (index, text) in lines.iter().enumerate() {
            let previous = steps.last().map(|step| step.at).unwrap_or_default();
            steps.push(Step::parse(text, index + 1, previous, &names)?);
        }
        let mode = if settings.iter().all(|each| each.general.strict) { Mode::Strict } else { Mode::Default };
        Ok(Self { title: title.into(), covers: Vec::new(), seed, names, casts: vec![(mode, settings)], steps })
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
        let known =
            |entry: &&Entry| KEYS.iter().any(|key| text::same_word(key, &entry.key)) || setting_of(entry).is_some();
        if let Some(stranger) = entries.iter().find(|entry| !known(entry)) {
            return Err(stranger.error(text::unknown("key", &stranger.key, KEYS)));
        }
        let find = |key| entries.iter().find(|entry| text::same_word(&entry.key, key));
        let required = |key| {
            find(key).filter(|entry| !entry.items.is_empty()).ok_or_else(|| Error::new(format!("`{key}` is missing")))
        };

        let clients = required("clients")?;
        let names: Vec<UserId> = each(clients, parsed)?;
        if names.len() > MAX_CLIENTS || (1..names.len()).any(|index| names[..index].contains(&names[index])) {
            return Err(clients.error(format!("clients: name up to {MAX_CLIENTS}, each once")));
        }
        let steps = required("steps")?;
        let mut latest = Default::default();
        let steps = steps.items.iter().map(|(text, line)| {
            let step = Step::parse(text, *line, latest, &names)
                .map_err(|reason| Error::new(format!("steps: {reason}")).on_line(*line))?;
            latest = step.at;
            Ok(step)
        });
        let modes = find("modes")
            .filter(|entry| !entry.items.is_empty())
            .map_or(Ok(vec![Mode::Default]), |entry| each(entry, Mode::parse))?;
        Ok(Self {
            title: find("title").map_or(Ok("Untitled"), Entry::single)?.into(),
            covers: find("covers").map_or(Ok(Vec::new()), |entry| each(entry, parsed))?,
            seed: find("seed").map_or(Ok(vec![1]), |entry| entry.single().and(each(entry, number(0..=u64::MAX))))?[0],
            steps: steps.collect::<Result<_, Error>>()?,
            casts: modes
                .into_iter()
                .map(|mode| Ok((mode, cast(&entries, &names, mode)?)))
                .collect::<Result<_, Error>>()?,
            names,
        })
    }
}

fn each<T>(entry: &Entry, parse: impl Fn(&str) -> Result<T, String>) -> Result<Vec<T>, Error> {
    let item = |(text, line): &(String, usize)| {
        parse(text).map_err(|reason| Error::new(format!("{}: {reason}", entry.key)).on_line(*line))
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

fn cast(entries: &[Entry], names: &[UserId], mode: Mode) -> Result<Vec<Arc<Settings>>, Error> {
    let apply = |settings: &mut Settings, key: &str, entry: &Entry| match key.to_lowercase().as_str() {
        "clock_offset" => settings.apply("impair.clock_offset", entry),
        key if key.starts_with("impair.") => Err(entry.error("in a scenario, use `clock_offset` or a `link` step")),
        _ => settings.apply(key, entry),
    };
    let mut shared = Settings::default();
    shared.set("groups", "fire")?;
    shared.general.strict = mode == Mode::Strict;
    shared.contacts =
        names.iter().enumerate().map(|(index, name)| (name.clone(), super::world::address_of(index))).collect();
    let settings = || entries.iter().filter_map(|entry| Some((setting_of(entry)?, entry)));
    for ((_, key), entry) in settings().filter(|((name, _), _)| name.is_none()) {
        apply(&mut shared, key, entry)?;
    }
    let mut cast = Vec::from_iter(iter::repeat_n(Arc::new(shared), names.len()));
    for ((name, key), entry) in settings() {
        for client in
            name.map_or(Ok(Vec::new()), |name| step::clients(name, names)).map_err(|reason| entry.error(reason))?
        {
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
