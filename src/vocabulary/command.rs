//! What a user can ask for, and the line of text that says it.

use std::{fmt, ops::RangeInclusive, str::FromStr, time::Duration};

use thiserror::Error;

use super::{Mode, Port, Priority};
use crate::{
    config::{
        Impair, Invalid,
        value::{number, one_of, parsed, seconds, words},
    },
    text::{self, first_word},
    wire::{GroupId, UserId, monp::CommencementMode},
};

/// One user action. It parses from, and displays as, a `headless` line.
///
/// Call actions go to the private call while it has the focus, and otherwise to the selected group.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// The talk key goes down. With no call, this starts or joins one.
    Press,
    /// The talk key comes up.
    Release,
    /// Gives up a place in the floor queue.
    Withdraw,
    /// Asks the talker for our place in the floor queue.
    Position,
    /// Starts or joins a group call.
    Call(Priority),
    /// Begins or renews our own raise; with no call, starts one of that type.
    Upgrade(Priority),
    /// Ends our own raise if we have one, and otherwise every raise that we know of.
    Downgrade,
    /// Raises our emergency alert.
    Alert,
    /// Cancels our emergency alert.
    CancelAlert,
    /// Silences others' alerts, and clears those whose contact was lost.
    Dismiss,
    /// Leaves or hangs up.
    Leave,
    /// Answers yes to an incoming call.
    Accept,
    /// Answers no to an incoming call.
    Reject,
    /// Starts a broadcast call.
    Broadcast,
    /// Calls one user, in the given mode or else the configured one.
    Private(UserId, Option<CommencementMode>, Priority),
    /// Selects a group.
    Group(GroupId),
    /// Mutes (true) or unmutes the selected group.
    Mute(bool),
    /// Simulates being in (true) or out of coverage.
    Range(bool),
    /// Changes the impairment by `key=value` words, or `off`.
    Impair(String),
    /// Adds a note to the log.
    Mark(String),
    /// Plays the latest burst heard (1), or an earlier one.
    Replay(u8),
    /// Sets the speaker volume, in percent.
    Volume(u16),
    /// Changes the microphone or the speaker.
    Device(Port, String),
    /// Changes the network interface.
    Interface(String),
    /// Releases the floor, leaves and stops.
    Quit,
    /// Ends every raise that we know of.
    DowngradeAll,
    /// Tells a user whose alert is on that we are coming.
    Respond(UserId),
    /// Ends our own raise, and never another's.
    DowngradeOwn,
    /// Silences others' alerts, and clears none.
    Silence,
    /// Clears one alerter whose contact was lost.
    Clear(UserId),
    /// Goes on-network or off-network, with our own raise and alert.
    Mode(Mode),
    /// Moves the registration and the calls to another interface or address.
    Transfer(String),
    /// Sends a short test burst at this interval, or stops doing so.
    Beacon(Option<Duration>),
}

/// The shortest leaves room for an answer.
pub(crate) const BEACON_INTERVALS: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(3600);

/// Why a line is not a command.
#[derive(Debug, Clone, PartialEq, Eq, Error)]
#[error("{0}")]
pub struct ParseCommandError(Invalid);

const PLAIN: [(&str, Command); 13] = [
    ("press", Command::Press),
    ("release", Command::Release),
    ("withdraw", Command::Withdraw),
    ("position", Command::Position),
    ("dismiss", Command::Dismiss),
    ("silence", Command::Silence),
    ("leave", Command::Leave),
    ("accept", Command::Accept),
    ("reject", Command::Reject),
    ("broadcast", Command::Broadcast),
    ("mute", Command::Mute(true)),
    ("unmute", Command::Mute(false)),
    ("quit", Command::Quit),
];

const PRIORITIES: [(&str, Priority); 3] =
    [("basic", Priority::Basic), ("imminent-peril", Priority::ImminentPeril), ("emergency", Priority::Emergency)];

const MODES: [(&str, CommencementMode); 2] =
    [("automatic", CommencementMode::Automatic), ("manual", CommencementMode::Manual)];

type Parser = fn(&str) -> Result<Command, Invalid>;

/// Each verb, what stands for its argument when there is none, and the argument's parser.
const WITH_ARGUMENT: [(&str, Option<&str>, Parser); 19] = [
    ("call", Some("basic"), |word| one_of("call type", word, &PRIORITIES).map(Command::Call)),
    ("upgrade", None, |word| one_of("call type", word, &PRIORITIES[1..]).map(Command::Upgrade)),
    ("downgrade", Some(""), |word| match word {
        "" => Ok(Command::Downgrade),
        word => one_of("word", word, &[("all", Command::DowngradeAll), ("own", Command::DowngradeOwn)]),
    }),
    ("alert", Some("raise"), |word| {
        one_of("word", word, &[("raise", Command::Alert), ("cancel", Command::CancelAlert)])
    }),
    ("respond", None, |name| parsed(name).map(Command::Respond)),
    ("clear", None, |name| parsed(name).map(Command::Clear)),
    ("private", None, private),
    ("group", None, |name| parsed(name).map(Command::Group)),
    ("range", None, |word| one_of("word", word, &[("in", true), ("out", false)]).map(Command::Range)),
    ("impair", None, |words| Impair::default().changed_by(words).map(|_| Command::Impair(words.into()))),
    ("mark", None, |note| words(note).map(Command::Mark)),
    ("replay", Some("1"), |count| number(1..=u8::MAX)(count).map(Command::Replay)),
    ("volume", None, |percent| number(0..=400)(percent.trim_end_matches('%')).map(Command::Volume)),
    ("input", None, |name| Ok(Command::Device(Port::Input, name.into()))),
    ("output", None, |name| Ok(Command::Device(Port::Output, name.into()))),
    ("interface", None, |name| Ok(Command::Interface(name.into()))),
    ("mode", None, |word| {
        one_of("mode", word, &[("on-network", Mode::OnNetwork), ("off-network", Mode::OffNetwork)]).map(Command::Mode)
    }),
    ("transfer", None, |name| Ok(Command::Transfer(name.into()))),
    ("beacon", None, beacon),
];

fn beacon(word: &str) -> Result<Command, Invalid> {
    match seconds(word) {
        _ if text::same_word(word, "off") => Ok(Command::Beacon(None)),
        Ok(interval) if BEACON_INTERVALS.contains(&interval) => Ok(Command::Beacon(Some(interval))),
        _ => Err(Invalid::not_a(word, "`off`, or a number of seconds from 1 to 3600")),
    }
}

/// Options are taken from the end, so that a name may hold spaces.
fn private(mut rest: &str) -> Result<Command, Invalid> {
    let mut mode = None;
    let mut priority = Priority::Basic;
    while let Some((name, option)) = rest.rsplit_once(char::is_whitespace) {
        match text::look_up(option, &MODES) {
            Some(chosen) => mode = Some(chosen),
            None if text::same_word(option, "emergency") => priority = Priority::Emergency,
            None => break,
        }
        rest = name.trim_end();
    }
    Ok(Command::Private(parsed(rest)?, mode, priority))
}

impl Command {
    /// Parses a line; `other_verbs` are the caller's own, offered when the verb is misspelt.
    pub(crate) fn parse(line: &str, other_verbs: &[&'static str]) -> Result<Self, Invalid> {
        let (verb, argument) = first_word(line);
        if let Some((verb, command)) = PLAIN.iter().find(|(name, _)| text::same_word(name, verb)) {
            return if argument.is_empty() {
                Ok(command.clone())
            } else {
                Err(Invalid::TakesNothing(verb.to_string()))
            };
        }
        let Some((verb, default, parse)) = WITH_ARGUMENT.iter().find(|(name, ..)| text::same_word(name, verb)) else {
            let verbs = PLAIN.iter().map(|(name, _)| *name).chain(WITH_ARGUMENT.iter().map(|(name, ..)| *name));
            return Err(text::unknown("command", verb, verbs.chain(other_verbs.iter().copied())).into());
        };
        match (argument, default) {
            ("", None) => Err(Invalid::NeedsMore(verb.to_string())),
            ("", Some(default)) => parse(default),
            _ => parse(argument),
        }
    }
}

impl FromStr for Command {
    type Err = ParseCommandError;

    fn from_str(line: &str) -> Result<Self, ParseCommandError> {
        Self::parse(line, &[]).map_err(ParseCommandError)
    }
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Call(Priority::Basic) => f.write_str("call"),
            Self::Call(priority) => write!(f, "call {priority}"),
            Self::Upgrade(priority) => write!(f, "upgrade {priority}"),
            Self::Downgrade => f.write_str("downgrade"),
            Self::DowngradeAll => f.write_str("downgrade all"),
            Self::DowngradeOwn => f.write_str("downgrade own"),
            Self::Alert => f.write_str("alert"),
            Self::CancelAlert => f.write_str("alert cancel"),
            Self::Private(user, mode, priority) => {
                write!(f, "private {}", user.short())?;
                if let Some((word, _)) = MODES.iter().find(|(_, each)| Some(*each) == *mode) {
                    write!(f, " {word}")?;
                }
                if *priority == Priority::Emergency { f.write_str(" emergency") } else { Ok(()) }
            }
            Self::Respond(alerter) => write!(f, "respond {}", alerter.short()),
            Self::Clear(alerter) => write!(f, "clear {}", alerter.short()),
            Self::Group(group) => write!(f, "group {}", group.short()),
            Self::Range(inside) => write!(f, "range {}", if *inside { "in" } else { "out" }),
            Self::Impair(words) => write!(f, "impair {words}"),
            Self::Mark(note) => write!(f, "mark {note}"),
            Self::Replay(count) => write!(f, "replay {count}"),
            Self::Volume(percent) => write!(f, "volume {percent}"),
            Self::Device(port, name) => write!(f, "{port} {name}"),
            Self::Interface(name) => write!(f, "interface {name}"),
            Self::Mode(mode) => write!(f, "mode {mode}"),
            Self::Transfer(name) => write!(f, "transfer {name}"),
            Self::Beacon(Some(interval)) => write!(f, "beacon {}", interval.as_secs_f64()),
            Self::Beacon(None) => f.write_str("beacon off"),
            plain => f.write_str(PLAIN.iter().find(|(_, command)| command == plain).map_or("", |(verb, _)| verb)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_displays_as_it_was_typed() {
        let lines = "call|call emergency|upgrade imminent-peril|downgrade|downgrade all|downgrade own|clear bob|alert|alert cancel|respond bob|private bob|private Bo B automatic emergency|\
            group sip:g@example.org|range out|range in|impair loss=5% delay=10ms|mark stairwell B|replay 2|volume 80|input a.wav|\
            output none|interface lo|mode on-network|mode off-network|transfer eth1|beacon 2.5|beacon off";
        for line in lines.split('|').chain(PLAIN.iter().map(|(verb, _)| *verb)) {
            assert_eq!(line.parse::<Command>().unwrap().to_string(), line);
        }
        assert_eq!("  Upgrade\tIMMINENT_PERIL ".parse(), Ok(Command::Upgrade(Priority::ImminentPeril)));
    }

    #[test]
    fn mistakes_name_the_cure() {
        for (line, reason) in [
            ("prses", "unknown command `prses`; did you mean `press`?"),
            ("upgrade emergancy", "unknown call type `emergancy`; did you mean `emergency`?"),
            ("upgrade", "`upgrade` needs something after it"),
            ("beacon 0", "`0` is not `off`, or a number of seconds from 1 to 3600"),
            ("leave now", "`leave` takes nothing after it"),
            ("impair loss=0.1", "loss: `0.1` is not a percentage from 0% to 100%"),
        ] {
            assert_eq!(line.parse::<Command>().unwrap_err().to_string(), reason);
        }
    }
}
