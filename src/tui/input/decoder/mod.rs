//! From the octets that a Unix terminal sends to inputs: xterm's forms, and kitty's keyboard protocol.
//!
//! crossterm's decoder leaves out the place of a key whose letter is not Latin, and spins when its
//! terminal dies. Here, no part of a sequence, known or not, is ever taken for a key.

use std::time::Duration;

use super::{Case, Chord, Code, Input, Key, Mouse, Phase, layouts};

const ESC: u8 = 0x1b;
/// `ESC [` in one octet, with which no UTF-8 character begins.
const EIGHT_BIT_CSI: u8 = 0x9b;
const PASTE_END: &[u8] = b"\x1b[201~";

/// An Esc with nothing behind it for this long is the key.
const ESC_WAIT: Duration = Duration::from_millis(25);
/// A sequence that stops short is given up after this long, and a paste after a longer silence.
const SEQUENCE_WAIT: Duration = Duration::from_millis(500);
const PASTE_WAIT: Duration = Duration::from_secs(3);

/// Of a paste or a sequence, more is not kept.
const LONGEST: usize = 4096;

enum Token {
    Input(Input),
    PasteBegins,
    Nothing,
}

/// A token and its length, or `None` if more octets are needed.
type Parsed = Option<(Token, usize)>;

#[derive(Default)]
pub(in crate::tui) struct Decoder {
    pending: Vec<u8>,
    paste: Option<Vec<u8>>,
    deadline: Option<Duration>,
    /// An Esc was just taken for the key, but may have been the start of a sequence on a slow link.
    may_be_cut: bool,
}

impl Decoder {
    /// When [`Self::expire`] is next needed.
    #[cfg(unix)]
    pub fn deadline(&self) -> Option<Duration> {
        self.deadline
    }

    pub fn feed(&mut self, octets: &[u8], now: Duration) -> Vec<Input> {
        let mut inputs = Vec::from_iter(self.expire(now));
        if std::mem::take(&mut self.may_be_cut) && octets.starts_with(b"[") {
            self.pending.push(ESC);
        }
        self.pending.extend(octets);
        while let Some((token, length)) = self.next_token() {
            self.pending.drain(..length);
            match token {
                Token::Input(input) => inputs.push(input),
                Token::PasteBegins => self.paste = Some(Vec::new()),
                Token::Nothing => {}
            }
        }
        if self.pending.len() > LONGEST {
            // Its beginning says what it is, and its last octet may be half of its end.
            self.pending.drain(LONGEST / 2..self.pending.len() - 1);
        }
        self.deadline = match self.pending.as_slice() {
            _ if self.paste.is_some() => Some(now + PASTE_WAIT),
            [] => None,
            [ESC] | [ESC, ESC] => Some(now + ESC_WAIT),
            _ => Some(now + SEQUENCE_WAIT),
        };
        inputs
    }

    /// Gives up waiting for the rest of something, if it is time.
    pub fn expire(&mut self, now: Duration) -> Option<Input> {
        self.deadline.take_if(|deadline| now >= *deadline)?;
        let pending = std::mem::take(&mut self.pending);
        if let Some(pasted) = self.paste.take() {
            return Some(Input::Paste(String::from_utf8_lossy(&pasted).into()));
        }
        self.may_be_cut = pending.iter().all(|&octet| octet == ESC);
        self.may_be_cut.then(|| Input::Key(Key::plain(Code::Esc)))
    }

    fn next_token(&mut self) -> Parsed {
        let Some(pasted) = &mut self.paste else { return token(&self.pending) };
        let end = self.pending.windows(PASTE_END.len()).position(|window| window == PASTE_END);
        let length = end.unwrap_or(self.pending.len().saturating_sub(PASTE_END.len() - 1));
        pasted.extend(self.pending.drain(..length).take(LONGEST.saturating_sub(pasted.len())));
        end?;
        let text = String::from_utf8_lossy(&self.paste.take()?).into();
        Some((Token::Input(Input::Paste(text)), PASTE_END.len()))
    }
}

fn key(key: Key, length: usize) -> Parsed {
    Some((Token::Input(Input::Key(key)), length))
}

fn token(octets: &[u8]) -> Parsed {
    match octets {
        [] | [ESC] => None,
        [ESC, b'[', rest @ ..] => control_sequence(rest).map(|(token, length)| (token, length + 2)),
        [EIGHT_BIT_CSI, rest @ ..] => control_sequence(rest).map(|(token, length)| (token, length + 1)),
        [ESC, b'O', last, ..] if last.is_ascii_alphabetic() => key(Key::plain(code_of_final(*last)), 3),
        [ESC, b'O'] => None,
        // A terminal's reply to another program. Alone, the same two octets are Alt and a key.
        [ESC, b']' | b'P' | b'_' | b'^', rest @ ..] if !rest.is_empty() => {
            let end = rest.iter().position(|&octet| octet == 0x07 || octet == ESC)?;
            let terminator = match rest[end..] {
                [ESC] => return None,
                [ESC, b'\\', ..] => 2,
                [ESC, ..] => 0,
                _ => 1,
            };
            Some((Token::Nothing, 2 + end + terminator))
        }
        [ESC, rest @ ..] => after_esc(rest),
        _ => character(octets),
    }
}

fn after_esc(rest: &[u8]) -> Parsed {
    if rest.starts_with(&[ESC, ESC]) {
        return key(Key::plain(Code::Esc), 1);
    }
    match token(rest)? {
        (Token::Input(Input::Key(next)), length) if next.chord == Chord::None => {
            key(Key { chord: Chord::AfterEsc, ..next }, length + 1)
        }
        _ => key(Key::plain(Code::Esc), 1),
    }
}

fn character(octets: &[u8]) -> Parsed {
    let code = match octets[0] {
        b'\r' | b'\n' => Code::Enter,
        b'\t' => Code::Tab,
        0x7f | 0x08 => Code::Backspace,
        control @ 0x01..=0x1a => {
            return key(Key { chord: Chord::Control, ..Key::plain(Code::Char((control + b'a' - 1).into())) }, 1);
        }
        ..0x20 => Code::Other,
        _ => {
            let start = &octets[..octets.len().min(4)];
            return match start.utf8_chunks().next()?.valid().chars().next() {
                Some(typed) => key(Key::typing(typed), typed.len_utf8()),
                None => str::from_utf8(start).err()?.error_len().map(|length| (Token::Nothing, length)),
            };
        }
    };
    key(Key::plain(code), 1)
}

/// What follows `ESC [`.
fn control_sequence(octets: &[u8]) -> Parsed {
    match *octets {
        // The oldest form of mouse report, and the Linux console's function keys.
        [b'M', button, column, row, ..] => {
            let [button, column, row] = [button, column, row].map(|octet| u32::from(octet.saturating_sub(32)));
            return Some((mouse(button, column, row, false), 4));
        }
        [b'[', last, ..] => return key(Key::plain(if last == b'A' { Code::F1 } else { Code::Other }), 2),
        [b'M' | b'[', ..] => return None,
        _ => {}
    }
    let length = octets.iter().position(|octet| !(0x30..=0x3f).contains(octet))?;
    let parameters = Parameters(str::from_utf8(&octets[..length]).unwrap_or_default());
    let last = octets[length];
    let number = |index| parameters.get(index, 0).unwrap_or_default();
    let token = match (parameters.0.as_bytes().first(), last) {
        // It was cut short, and this octet begins something else.
        (_, ..=0x20 | 0x7f..) => return Some((Token::Nothing, length)),
        (Some(b'?'), b'u') => Token::Input(Input::ClaimsReleases),
        (Some(b'?'), b'c') => Token::Input(Input::Identified),
        (Some(b'?'), b'$') => return octets.get(length + 1).map(|_| (Token::Nothing, length + 2)),
        (Some(b'<'), b'M' | b'm') => mouse(number(0), number(1), number(2), last == b'm'),
        (Some(b'<'..=b'?'), _) => Token::Nothing,
        (_, b'M') => mouse(number(0).saturating_sub(32), number(1), number(2), false),
        (None, b'I') => Token::Input(Input::FocusGained),
        (None, b'O') => Token::Input(Input::FocusLost),
        (_, b'~') if number(0) == 200 => Token::PasteBegins,
        (_, b'u') => Token::Input(Input::Key(kitty_key(&parameters))),
        (_, b'~') => Token::Input(Input::Key(parameters.modify(Key::plain(code_of_number(number(0)))))),
        (_, last) => Token::Input(Input::Key(parameters.modify(Key::plain(code_of_final(last))))),
    };
    Some((token, length + 1))
}

/// Numbers with `;` between them, each of which may have parts with `:` between them.
struct Parameters<'a>(&'a str);

const SHIFT: u32 = 1;
const CONTROL: u32 = 4;
const CAPS_LOCK: u32 = 64;
const NUM_LOCK: u32 = 128;

impl Parameters<'_> {
    fn parts(&self, index: usize) -> impl Iterator<Item = Option<u32>> {
        let parameter = self.0.trim_start_matches('<').split(';').nth(index).unwrap_or_default();
        parameter.split(':').map(|part| part.parse().ok())
    }

    fn get(&self, index: usize, part: usize) -> Option<u32> {
        self.parts(index).nth(part)?
    }

    fn modifiers(&self) -> u32 {
        self.get(1, 0).unwrap_or(1).saturating_sub(1)
    }

    /// Adds the modifiers and the phase.
    fn modify(&self, key: Key) -> Key {
        let chord = match self.modifiers() & !(SHIFT | CAPS_LOCK | NUM_LOCK) {
            0 => Chord::None,
            CONTROL => Chord::Control,
            _ => Chord::Foreign,
        };
        let phase = match self.get(1, 1) {
            Some(2) => Phase::Repeat,
            Some(3) => Phase::Release,
            _ => Phase::Press,
        };
        Key { chord, phase, ..key }
    }
}

/// `KEY:SHIFTED:PLACE ; MODIFIERS:PHASE ; TEXT`
fn kitty_key(parameters: &Parameters<'_>) -> Key {
    let [own, shifted, place] = [0, 1, 2].map(|part| parameters.get(0, part).and_then(char::from_u32));
    let has = |modifier| parameters.modifiers() & modifier != 0;
    let own = match own.map_or(Code::Other, code_of_kitty_key) {
        Code::Char(own) => Some(own),
        Code::Tab if has(SHIFT) => return parameters.modify(Key::plain(Code::BackTab)),
        // Text that no one key made, as from an input method, comes with no key.
        Code::Other if own == Some('\0') => None,
        code => return parameters.modify(Key::plain(code)),
    };
    let mut text: String = parameters.parts(2).flatten().filter_map(char::from_u32).collect();
    let Some(own) = own else { return parameters.modify(Key { text, ..Key::plain(Code::Other) }) };
    if text.is_empty() {
        text = match shifted.filter(|_| has(SHIFT)) {
            _ if own.is_alphabetic() && has(SHIFT) != has(CAPS_LOCK) => own.to_uppercase().collect(),
            _ if own.is_alphabetic() => own.into(),
            Some(shifted) => shifted.into(),
            None => (if has(SHIFT) { layouts::shifted(own) } else { own }).into(),
        };
    }
    let typed = text.chars().next().filter(|_| own != ' ').unwrap_or(own);
    let latin = match place.filter(|_| !typed.is_ascii()) {
        Some(place) if has(SHIFT) => layouts::shifted(place),
        Some(place) => place,
        None => layouts::latin_key(typed),
    };
    let case = if has(SHIFT) { Case::Shifted } else { Case::Small };
    parameters.modify(Key { text, case, ..Key::plain(Code::Char(latin)) })
}

fn code_of_kitty_key(key: char) -> Code {
    const KEYPAD: u32 = 57399;
    match u32::from(key) {
        9 => Code::Tab,
        13 | 57414 => Code::Enter,
        27 => Code::Esc,
        127 => Code::Backspace,
        number @ KEYPAD..=57415 => {
            "0123456789./*-+\r=".chars().nth((number - KEYPAD) as usize).map_or(Code::Other, Code::Char)
        }
        57417 => Code::Left,
        57418 => Code::Right,
        57419 => Code::Up,
        57420 => Code::Down,
        57421 => Code::PageUp,
        57422 => Code::PageDown,
        57423 => Code::Home,
        57424 => Code::End,
        57426 => Code::Delete,
        // Unicode's private use area holds the modifiers and the other function keys.
        ..32 | 57344..=63743 => Code::Other,
        _ => Code::Char(key),
    }
}

fn code_of_final(last: u8) -> Code {
    match last {
        b'A' => Code::Up,
        b'B' => Code::Down,
        b'C' => Code::Right,
        b'D' => Code::Left,
        b'F' => Code::End,
        b'H' => Code::Home,
        b'M' => Code::Enter,
        b'P' => Code::F1,
        b'Z' => Code::BackTab,
        _ => Code::Other,
    }
}

fn code_of_number(number: u32) -> Code {
    match number {
        1 | 7 => Code::Home,
        3 => Code::Delete,
        4 | 8 => Code::End,
        5 => Code::PageUp,
        6 => Code::PageDown,
        11 => Code::F1,
        _ => Code::Other,
    }
}

fn mouse(button: u32, column: u32, row: u32, is_release: bool) -> Token {
    const MODIFIERS: u32 = 4 | 8 | 16;
    const NO_BUTTON: u32 = 3;
    const MOVED: u32 = 32 | NO_BUTTON;
    let [x, y] = [column, row].map(|place| place.saturating_sub(1).try_into().unwrap_or(u16::MAX));
    Token::Input(Input::Mouse(match button & !MODIFIERS {
        _ if is_release => Mouse::Up,
        0 => Mouse::Down((x, y).into()),
        NO_BUTTON | MOVED => Mouse::Up,
        64 => Mouse::Scroll(-1),
        65 => Mouse::Scroll(1),
        _ => return Token::Nothing,
    }))
}

#[cfg(test)]
mod tests;
