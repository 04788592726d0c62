//! What passes between a radio and whatever stands for its microphone and speaker.

use crate::{
    media::{Coding, Ending, Frame, ModeRequest, Speech, Tone},
    vocabulary::{Port, Scope},
    wire::Ssrc,
};

/// One run of frames in one coding. Frames that were on their way when it ended can be told by it.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Take(u64);

impl Take {
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

#[derive(Debug)]
pub(crate) enum Order {
    /// The key went down: keep what is said from now on, and nothing from before.
    Capture,
    /// Report what has been kept, and what follows, as frames.
    Encode(Take, Coding, ModeRequest),
    /// Whether each frame is to carry a coarse copy of the one before, from now on.
    Redundancy(bool),
    /// Others take a talker who sends nothing to be gone, so frames must flow even if the device stalls.
    KeepFlowing,
    /// The key came up: report what was said until now, and then [`Report::Finished`].
    Finish(Take),
    /// Stop at once, and throw away whatever is kept.
    Discard,

    Speech(Speech),
    SpeechEnds(Scope, Ssrc, Ending),
    Tone(Tone),
    /// Sound is likely soon.
    Warm,
    InCall(bool),

    Volume(u16),
    Replay(u8),
    Device(Port, String),
}

#[derive(Debug)]
pub(crate) enum Report {
    Frame(Take, Frame),
    Finished(Take),
}
