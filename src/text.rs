//! Text from people and from the network: reading it, matching it and showing it safely. It touches
//! only the readers that it is handed.

use std::{borrow::Cow, collections::VecDeque, fmt, io::BufRead};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use thiserror::Error;

/// The encoding that the first octets of a file imply, and the length of its byte-order mark.
pub(crate) fn sniff(start: &[u8]) -> (&'static Encoding, usize) {
    Encoding::for_bom(start).unwrap_or(match start {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    })
}

/// Reads UTF-8 or UTF-16 with any line ends. A legacy code page cannot be told from its octets,
/// so the error is the number of the first line that does not decode.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, usize> {
    let (encoding, mark) = sniff(bytes);
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    match text.find(char::REPLACEMENT_CHARACTER) {
        Some(offset) if damaged => Err(line_at(&text, offset)),
        _ => Ok(text),
    }
}

/// The same, where whatever does not decode does not matter.
pub(crate) fn decode_lossily(bytes: &[u8]) -> Cow<'_, str> {
    let (encoding, mark) = sniff(bytes);
    encoding.decode_without_bom_handling(&bytes[mark..]).0
}

/// Lines as they come, from UTF-8 or UTF-16 with any line ends, each cut at `longest` octets.
pub(crate) fn lines(mut input: impl BufRead, longest: usize) -> impl Iterator<Item = String> {
    let mut decoder = input.fill_buf().ok().map(|start| sniff(start).0.new_decoder());
    let mut splitter = Splitter { longest, ..Splitter::default() };
    std::iter::from_fn(move || {
        while let Some(active) = decoder.as_mut().filter(|_| splitter.whole.is_empty()) {
            let chunk = input.fill_buf().unwrap_or_default();
            let has_ended = chunk.is_empty();
            // No encoding here takes less than a third of the octets that UTF-8 does.
            let mut text = String::with_capacity(chunk.len() * 3 + 16);
            let (_, used, _) = active.decode_to_string(chunk, &mut text, has_ended);
            input.consume(used);
            splitter.push(&text);
            if has_ended {
                splitter.finish();
                decoder = None;
            }
        }
        splitter.whole.pop_front()
    })
}

/// Cuts text into lines as it comes.
#[derive(Default)]
struct Splitter {
    longest: usize,
    whole: VecDeque<String>,
    partial: String,
    is_after_return: bool,
}

impl Splitter {
    fn push(&mut self, text: &str) {
        for character in text.chars() {
            match character {
                '\n' if self.is_after_return => {}
                '\n' | '\r' => self.whole.push_back(std::mem::take(&mut self.partial)),
                _ if self.partial.len() < self.longest => self.partial.push(character),
                _ => {}
            }
            self.is_after_return = character == '\r';
        }
    }

    fn finish(&mut self) {
        if !self.partial.is_empty() {
            self.whole.push_back(std::mem::take(&mut self.partial));
        }
    }
}

pub(crate) fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&octet| octet == b'\n').count()
}

/// Whether two words match, letter case and the choice of `-`, `_` or space aside.
pub(crate) fn same_word(a: &str, b: &str) -> bool {
    let fold = |c: char| if matches!(c, '_' | ' ') { '-' } else { c.to_ascii_lowercase() };
    a.chars().map(fold).eq(b.chars().map(fold))
}

/// How alike a mistyped word and a known one must be for a suggestion: two letters wrong in five.
const CLOSE: f64 = 0.6;

/// With no more choices than this, a word that is like none of them gets the whole list.
const FEW: usize = 8;

/// Of a mistyped word, this many characters are shown back.
const LONGEST_QUOTE: usize = 60;

/// From 0 for nothing in common, through 1 for the same word; more if only the section is wrong.
fn likeness(typed: &str, known: &str) -> f64 {
    let leaf = |word: &'_ str| word.rsplit(['.', '/']).next().unwrap_or_default().to_owned();
    let spelling = strsim::normalized_damerau_levenshtein(typed, known);
    let leaf_spelling = strsim::normalized_damerau_levenshtein(&leaf(typed), &leaf(known));
    if leaf_spelling == 1.0 {
        return 1.0 + spelling;
    }
    let is_its_start = leaf(typed).chars().count() >= 3 && leaf(known).starts_with(&leaf(typed));
    // A long section that is spelt right must not make up for a key that is nothing like.
    let likeness = if leaf_spelling >= CLOSE { spelling.max(CLOSE) } else { leaf_spelling.min(spelling) };
    if is_its_start { likeness.max(CLOSE) } else { likeness }
}

/// A word that is none of those that would do.
#[derive(Debug, Clone, PartialEq, Eq, Error)]
#[error("unknown {what} `{word}`{hint}")]
pub(crate) struct Unknown {
    what: &'static str,
    word: String,
    hint: Hint,
}

impl Unknown {
    /// The word that was probably meant.
    pub fn nearest(&self) -> Option<&str> {
        if let Hint::Nearest(nearest) = &self.hint { Some(nearest) } else { None }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Hint {
    Nearest(String),
    Choices(Vec<String>),
    None,
}

impl fmt::Display for Hint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Nearest(nearest) => write!(f, "; did you mean `{nearest}`?"),
            Self::Choices(choices) => write!(f, "; the choices are `{}`", choices.join("`, `")),
            Self::None => Ok(()),
        }
    }
}

/// The complaint for a word that is none of `known`. It names the nearest, if that is close.
pub(crate) fn unknown(what: &'static str, word: &str, known: impl IntoIterator<Item = impl AsRef<str>>) -> Unknown {
    let word: String = word.chars().take(LONGEST_QUOTE).collect();
    let typed = word.to_lowercase();
    let known: Vec<String> = known.into_iter().map(|each| each.as_ref().into()).collect();
    let scored = known.iter().map(|each| (likeness(&typed, &each.to_lowercase()), each));
    let hint = match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((likeness, nearest)) if likeness >= CLOSE => Hint::Nearest(nearest.clone()),
        Some(_) if known.len() <= FEW => Hint::Choices(known),
        _ => Hint::None,
    };
    Unknown { what, word, hint }
}

/// The value whose name matches `word`.
pub(crate) fn look_up<T: Clone>(word: &str, choices: &[(&str, T)]) -> Option<T> {
    choices.iter().find(|(name, _)| same_word(name, word)).map(|(_, value)| value.clone())
}

/// The same, where it is a mistake if none does.
pub(crate) fn choose<T: Clone>(what: &'static str, word: &str, choices: &[(&str, T)]) -> Result<T, Unknown> {
    look_up(word, choices).ok_or_else(|| unknown(what, word, choices.iter().map(|(name, _)| name)))
}

/// The first word of a line, and the rest.
pub(crate) fn first_word(line: &str) -> (&str, &str) {
    let line = line.trim();
    line.split_once(char::is_whitespace).map_or((line, ""), |(word, rest)| (word, rest.trim_start()))
}

/// Control characters drive a terminal, and bidirectional overrides reorder what is around them.
pub(crate) fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Text that is safe to put on one line of a terminal.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    if text.contains(is_unprintable) { text.replace(is_unprintable, "\u{fffd}").into() } else { text.into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn unknown<const N: usize>(what: &'static str, word: &str, known: [&str; N]) -> String {
        super::unknown(what, word, known).to_string()
    }

    #[test]
    fn every_ordinary_way_of_saving_reads_alike() {
        let little: Vec<u8> = "a\r\nzoë".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = "\u{feff}a\nzoë".encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in ["\u{feff}a\rzoë".as_bytes(), &little, &big] {
            assert_eq!(decode(bytes).as_deref(), Ok("a\nzoë"));
        }
        assert_eq!(decode(b"a\nzo\xeb"), Err(2));
    }

    #[test]
    fn scripts_read_alike_however_they_were_saved() {
        let wide: Vec<u8> = "\u{feff}call\r\n\r\nmark zoë".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in ["call\n\nmark zoë\n".as_bytes(), "\u{feff}call\r\rmark zoë".as_bytes(), &wide] {
            assert_eq!(
                lines(std::io::BufReader::with_capacity(3, bytes), 99).collect::<Vec<_>>(),
                ["call", "", "mark zoë"]
            );
        }
    }

    #[test]
    fn the_nearest_word_is_named() {
        let keys = ["call.confirm", "audio.frame", "strict"];
        assert_eq!(unknown("key", "audio.frme", keys), "unknown key `audio.frme`; did you mean `audio.frame`?");
        assert_eq!(unknown("key", "audio.strict", keys), "unknown key `audio.strict`; did you mean `strict`?");
    }

    #[test]
    fn nothing_is_suggested_unless_it_is_close() {
        let verbs = ["press", "release", "call", "alert", "leave", "accept", "reject", "mute", "quit"];
        for word in ["banana", "hello", "x", "exit", "talk"] {
            assert_eq!(unknown("command", word, verbs), format!("unknown command `{word}`"));
        }
        assert!(unknown("command", "rel", verbs).ends_with("did you mean `release`?"));
        let keys = ["permissions.alert", "audio.frame"];
        assert_eq!(
            unknown("key", "permissions.zzz", keys),
            "unknown key `permissions.zzz`; the choices are `permissions.alert`, `audio.frame`"
        );
    }

    #[test]
    fn escape_codes_do_not_survive() {
        assert_eq!(printable("a\x1b[2J\u{9b}\u{202e}é"), "a\u{fffd}[2J\u{fffd}\u{fffd}é");
    }
}
