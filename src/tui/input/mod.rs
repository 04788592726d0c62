//! What the user does at the terminal, in one form for every kind of terminal.

#[cfg(any(not(unix), test))]
mod console;
#[cfg(any(unix, test))]
mod decoder;
mod layouts;
pub(super) mod reader;

#[cfg(any(unix, test))]
pub(super) use decoder::Decoder;
use ratatui::layout::Position;

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Input {
    Key(Key),
    Mouse(Mouse),
    Paste(String),
    /// The talk key that works from any window.
    Switch {
        is_down: bool,
    },
    FocusGained,
    FocusLost,
    /// The terminal can report key release.
    ClaimsReleases,
    /// The terminal's answer to our last query, after which no other will come.
    #[cfg_attr(not(any(unix, test)), expect(dead_code, reason = "a Windows console has no such thing"))]
    Identified,
    /// Nothing more will ever come.
    Closed,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Mouse {
    Down(Position),
    /// A release, or movement with no button down, which shows that a release was missed.
    Up,
    Scroll(isize),
}

/// Which key it is, whatever the layout and the case.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Code {
    /// A small Latin letter, a digit, a sign or the space.
    Char(char),
    Enter,
    Esc,
    Tab,
    BackTab,
    Backspace,
    Delete,
    Up,
    Down,
    Left,
    Right,
    PageUp,
    PageDown,
    Home,
    End,
    F1,
    /// A modifier by itself, or any other key that is not ours.
    Other,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Case {
    Small,
    Shifted,
    /// By Shift or by Caps Lock; the terminal does not say.
    Capital,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Chord {
    None,
    Control,
    /// It came right behind an Esc. That is Alt, or else two keys that a multiplexer passed on together.
    #[cfg_attr(not(any(unix, test)), expect(dead_code, reason = "a Windows console has no such thing"))]
    AfterEsc,
    /// Alt, Super, Hyper or Meta.
    Foreign,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Phase {
    /// Where a terminal does not tell repeats from presses, this is both.
    Press,
    Repeat,
    Release,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Key {
    pub code: Code,
    /// What it types in a prompt.
    pub text: String,
    pub case: Case,
    pub chord: Chord,
    pub phase: Phase,
}

impl Key {
    pub fn plain(code: Code) -> Self {
        Self { code, text: String::new(), case: Case::Small, chord: Chord::None, phase: Phase::Press }
    }

    /// A key of which only the character is known.
    pub fn typing(typed: char) -> Self {
        let case = if typed.is_uppercase() { Case::Capital } else { Case::Small };
        Self { text: typed.into(), case, ..Self::plain(Code::Char(layouts::latin_key(typed))) }
    }
}
