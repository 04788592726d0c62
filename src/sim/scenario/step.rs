//! One line of a scenario's `steps`: `TIME [MODE:] ACTION`.

use std::time::Duration;

use super::{Mistake, Mode, expectation::Expectation, forgery::Forgery};
use crate::{
    config::{
        Impair, Invalid,
        value::{self, MessageName, Offset},
    },
    server::Line,
    sim::{
        laptop::{AdapterState, MAIN_ADAPTER, Refusals},
        links::Path,
    },
    text::{self, first_word},
    vocabulary::Command,
    wire::UserId,
};

const LONGEST_RUN: Duration = Duration::from_secs(7 * 86_400);
const VERBS: [&str; 7] = ["expect", "link", "drop", "partition", "heal", "forge", "recount"];
const CLIENT_VERBS: [&str; 10] =
    ["start", "restart", "stop", "mic", "clock", "network", "adapter", "sends", "sockets", "firewall"];

#[derive(Debug, Clone)]
pub(super) struct Step {
    pub at: Duration,
    pub line: usize,
    pub text: String,
    pub only_in: Option<Mode>,
    pub action: Action,
}

#[derive(Debug, Clone)]
pub(super) enum Action {
    Do(Vec<usize>, Deed),
    Link(Path, Impair),
    Drop(Path, MessageName, u32),
    Partition(Vec<Vec<usize>>),
    Heal,
    TellServer(Line),
    Forge(Path, Forgery),
    /// Expectations look back no further than this.
    Recount,
    Expect(Vec<usize>, Vec<Expectation>),
}

#[derive(Debug, Clone)]
pub(super) enum Deed {
    Command(Command),
    Power(bool),
    Microphone(bool),
    MicrophoneDelay(Duration),
    Adapter(String, AdapterState),
    Refusals(Refusals),
    SocketLimit(usize),
    Firewall(bool),
    Clock(Offset),
}

impl Step {
    /// A time of `+2s` counts from the step before, which was at `previous`. `server` is its place among the names.
    pub fn parse(
        text: &str,
        line: usize,
        previous: Duration,
        names: &[UserId],
        server: Option<usize>,
    ) -> Result<Self, Mistake> {
        let (time, rest) = first_word(text);
        let at = match time.strip_prefix('+') {
            Some(span) => previous + value::duration(span)?,
            None => value::duration(time)?,
        };
        if !(previous..=LONGEST_RUN).contains(&at) {
            return Err(Mistake::OutOfOrder(time.into()));
        }
        let (word, after) = first_word(rest);
        let only_in = word.strip_suffix(':').map(Mode::parse).transpose()?;
        let words = if only_in.is_some() { after } else { rest };
        let action = match server {
            Some(server) => Action::parse_with_server(words, names, server)?,
            None => Action::parse(words, names)?,
        };
        Ok(Self { at, line, text: text.into(), only_in, action })
    }
}

impl Action {
    /// The server takes its own lines, and is no part of `all` except in a path.
    fn parse_with_server(text: &str, names: &[UserId], server: usize) -> Result<Self, Invalid> {
        let (who, rest) = first_word(text);
        if text::same_word(who, names[server].short()) {
            return Ok(match Deed::parse(rest) {
                Ok(power @ Deed::Power(_)) => Self::Do(vec![server], power),
                _ => Self::TellServer(rest.parse()?),
            });
        }
        let mut action = Self::parse(text, names)?;
        if let Self::Do(clients, _) | Self::Expect(clients, _) = &mut action
            && clients.len() > 1
        {
            clients.retain(|&client| client != server);
        }
        Ok(action)
    }

    fn parse(text: &str, names: &[UserId]) -> Result<Self, Invalid> {
        let (verb, rest) = first_word(text);
        let (first, others) = first_word(rest);
        Ok(match verb.to_lowercase().as_str() {
            "expect" => Self::Expect(clients(first, names)?, Expectation::parse(others, names)?),
            "link" => Self::Link(path(first, names)?, Impair::default().changed_by(others)?),
            "drop" => {
                let (message, count) = first_word(others);
                let count = match count {
                    "" => 1,
                    _ if text::same_word(count, "all") => u32::MAX,
                    _ => value::number(1..=u32::MAX)(count)?,
                };
                Self::Drop(path(first, names)?, message.parse()?, count)
            }
            "partition" => Self::Partition(rest.split('|').map(|side| clients(side, names)).collect::<Result<_, _>>()?),
            "forge" => Self::Forge(path(first, names)?, Forgery::parse(others)?),
            "heal" | "recount" if !rest.is_empty() => return Err(Invalid::TakesNothing(verb.into())),
            "heal" => Self::Heal,
            "recount" => Self::Recount,
            _ if verb.contains(',') => Self::Do(clients(verb, names)?, Deed::parse(rest)?),
            _ => {
                let unknown = |_| text::unknown("client or action", verb, names.iter().map(UserId::short).chain(VERBS));
                Self::Do(clients(verb, names).map_err(unknown)?, Deed::parse(rest)?)
            }
        })
    }
}

impl Deed {
    fn parse(text: &str) -> Result<Self, Invalid> {
        let (verb, rest) = first_word(text);
        let (first, others) = first_word(rest);
        Ok(match (verb.to_lowercase().as_str(), rest) {
            ("start" | "restart", "") => Self::Power(true),
            ("stop", "") => Self::Power(false),
            ("mic", _) if text::same_word(first, "delay") => Self::MicrophoneDelay(value::duration(others)?),
            ("mic", _) => Self::Microphone(value::flag(rest)?),
            ("network", _) => Self::Adapter(
                MAIN_ADAPTER.into(),
                if value::flag(rest)? { AdapterState::Up } else { AdapterState::Down },
            ),
            ("adapter", _) => Self::Adapter(first.into(), value::one_of("state", others, &AdapterState::WORDS)?),
            ("sends", _) => Self::Refusals(refusals(first, others)?),
            ("sockets", _) => Self::SocketLimit(value::number(0..=usize::from(u16::MAX))(rest)?),
            ("firewall", _) => Self::Firewall(value::flag(rest)?),
            ("clock", _) => Self::Clock(value::offset(rest)?),
            _ => Self::Command(Command::parse(text, &CLIENT_VERBS)?),
        })
    }
}

/// `work`, or `fail [COUNT] [MESSAGE]`.
fn refusals(verb: &str, words: &str) -> Result<Refusals, Invalid> {
    let mut refusals = Refusals { left: value::one_of("word", verb, &[("fail", u32::MAX), ("work", 0)])?, only: None };
    for word in words.split_whitespace() {
        match word.parse() {
            Ok(count) => refusals.left = refusals.left.min(count),
            Err(_) => refusals.only = Some(word.parse()?),
        }
    }
    Ok(refusals)
}

/// `all`, or names with commas between them.
pub(super) fn clients(text: &str, names: &[UserId]) -> Result<Vec<usize>, Invalid> {
    if text::same_word(text.trim(), "all") {
        return Ok((0..names.len()).collect());
    }
    let index = |name: &str| {
        let exact = names.iter().position(|each| each.short() == name);
        let found = exact.or_else(|| names.iter().position(|each| each.short().to_lowercase() == name.to_lowercase()));
        found.ok_or_else(|| text::unknown("client", name, names.iter().map(UserId::short)).into())
    };
    text.split(',').map(str::trim).map(index).collect()
}

fn path(text: &str, names: &[UserId]) -> Result<Path, Invalid> {
    let (from, to) =
        text.split_once('>').ok_or_else(|| Invalid::not_a(text, "a path, such as alice>bob or all>carol"))?;
    Ok(Path { from: clients(from, names)?, to: clients(to, names)? })
}
