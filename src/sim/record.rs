//! What a run keeps of all that happens in it.

use std::{sync::Arc, time::Duration};

use crate::{
    media::Tone,
    net::{Arrival, SocketError},
    protocol::{Datagram, Talk},
    vocabulary::{Command, EventKind, Scope},
    wire::{Body, rtp::Rtp},
};

#[derive(Debug)]
pub(super) struct Record {
    pub at: Duration,
    pub client: usize,
    pub what: Happening,
}

#[derive(Debug)]
pub(super) enum Happening {
    /// The radio has come to it, which may be after the end of a burst.
    Command(Command),
    Event(EventKind),
    /// With the clients that it will not reach.
    Sent(Datagram, Vec<usize>),
    /// The system refused to send it.
    Unsent(Body, SocketError),
    /// One packet of speech, or a copy of one, reached the speaker.
    Played(Arc<Rtp>),
    /// The speaker was told to expect no more of that burst.
    SpeechEnded,
    Tone(Tone),
    Power(bool),
    /// A line for the ladder.
    Note(String),

    // Only for the oracle.
    /// The user's finger went down (true) on the talk key, or came up.
    Finger(bool),
    /// One of the world's letters arrived.
    Delivered(usize),
    /// Something from a client came to the server.
    Reached(Arc<Arrival>),
    /// Where a press would now go, and what the microphone is doing.
    Key(Scope, Talk),
}

/// A datagram as its receivers read it.
#[derive(Clone)]
pub(super) struct Letter {
    pub sender: usize,
    pub arrival: Arc<Arrival>,
    pub body: Body,
}

/// How much is kept. Each level costs a large group dearly.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Detail {
    /// Only what is sent. Listeners get only as much speech as can change that.
    Traffic,
    /// All that a live client would tell of.
    Ladder,
    /// No trace, but each delivery, and where the talk key is.
    Oracle,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Rtcp {
    On,
    /// Its cost grows with the square of the group.
    Off,
}
