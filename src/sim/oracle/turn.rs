//! One input to one client, and all that came of it.

use std::time::Duration;

use crate::{
    net::SocketError,
    sim::record::{Happening, Letter, Record},
    vocabulary::{Command, EventKind},
    wire::{
        Body,
        monp::{Message, extension::Extension},
    },
};

/// A call control message as it arrives.
#[derive(Clone, Copy)]
pub(super) struct Delivery<'a> {
    /// Messages are numbered in the order sent.
    pub number: usize,
    pub sender: usize,
    pub message: &'a Message,
}

impl Delivery<'_> {
    /// Whether it shows what its sender knows of raises, if only by saying nothing of them.
    pub fn tells_of_raises(&self) -> bool {
        match self.message {
            Message::Probe(probe) => probe.extension != Some(Extension::RollCall),
            Message::Announcement(_) | Message::EmergencyEnd(_) | Message::ImminentPerilEnd(_) => true,
            _ => false,
        }
    }
}

pub(super) struct Turn<'a> {
    pub at: Duration,
    pub member: usize,
    pub command: Option<&'a Command>,
    pub delivery: Option<Delivery<'a>>,
    /// Whether the client was switched on or off.
    pub power: Option<bool>,
    records: &'a [Record],
}

impl<'a> Turn<'a> {
    /// A timer that fires in the same instant as an input counts as part of it.
    pub fn split(records: &'a [Record], letters: &'a [Letter]) -> impl Iterator<Item = Self> {
        let goes_on = |earlier: &Record, later: &Record| {
            let is_input = matches!(
                later.what,
                Happening::Command(_)
                    | Happening::Finger(_)
                    | Happening::Delivered(_)
                    | Happening::Power(_)
                    | Happening::Note(_)
            );
            earlier.client == later.client && earlier.at == later.at && !is_input
        };
        records.chunk_by(goes_on).map(|records| Self::new(records, letters))
    }

    fn new(records: &'a [Record], letters: &'a [Letter]) -> Self {
        let Record { at, client, what } = &records[0];
        let mut turn = Self { at: *at, member: *client, command: None, delivery: None, power: None, records };
        match what {
            Happening::Command(command) => turn.command = Some(command),
            Happening::Power(on) => turn.power = Some(*on),
            Happening::Delivered(number) => {
                let Letter { sender, body, .. } = &letters[*number];
                turn.delivery =
                    body.call_control().map(|message| Delivery { number: *number, sender: *sender, message });
            }
            _ => {}
        }
        turn
    }

    pub fn happenings(&self) -> impl Iterator<Item = &'a Happening> + use<'a> {
        self.records.iter().map(|record| &record.what)
    }

    pub fn events(&self) -> impl Iterator<Item = &'a EventKind> + use<'a> {
        self.happenings().filter_map(|what| if let Happening::Event(event) = what { Some(event) } else { None })
    }

    pub fn sent(&self) -> impl Iterator<Item = &'a Body> + use<'a> {
        self.happenings().filter_map(|what| if let Happening::Sent(sent, _) = what { Some(&sent.body) } else { None })
    }

    fn unsent(&self) -> impl Iterator<Item = (&'a Body, &'a SocketError)> + use<'a> {
        self.happenings().filter_map(|what| match what {
            Happening::Unsent(body, error) => Some((body, error)),
            _ => None,
        })
    }

    /// Whether or not the system let it leave.
    pub fn announces(&self) -> bool {
        let mut tried = self.sent().chain(self.unsent().map(|(body, _)| body));
        tried.any(|body| matches!(body.call_control(), Some(Message::Announcement(_))))
    }

    /// How many of the world's letters it added.
    pub fn letters_sent(&self) -> usize {
        self.sent().filter_map(Body::call_control).count()
    }

    /// The command, unless it was refused.
    pub fn obeyed(&self) -> Option<&'a Command> {
        self.command.filter(|_| !self.events().any(|event| matches!(event, EventKind::Refused { .. })))
    }

    /// Whether the user was told that something did not go as they asked. One lost datagram is not that.
    pub fn warns(&self) -> bool {
        self.events().any(|event| match event {
            EventKind::Refused { .. } => true,
            EventKind::Warning { text } => !self.unsent().any(|(_, error)| error.to_string() == *text),
            _ => false,
        })
    }
}
