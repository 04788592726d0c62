//! The lines of a log. Each has its encoding found afresh, since logs that were saved in different ways get joined.

use std::{
    borrow::Cow,
    io::{self, BufRead, Read},
};

use encoding_rs::{UTF_8, UTF_16LE, WINDOWS_1252};

use crate::text;

/// A whole log may be on one line, as a JSON array.
const LONGEST_LINE: u64 = 256 << 20;

pub(super) struct Lines<R> {
    source: R,
    octets: Vec<u8>,
    pub has_guessed_a_code_page: bool,
}

impl<R: BufRead> Lines<R> {
    pub fn new(source: R) -> Self {
        Self { source, octets: Vec::new(), has_guessed_a_code_page: false }
    }

    /// Returns whether there was any more.
    fn read_on(&mut self) -> io::Result<bool> {
        let room = LONGEST_LINE.saturating_sub(self.octets.len() as u64);
        Ok(self.source.by_ref().take(room).read_until(b'\n', &mut self.octets)? > 0)
    }

    pub fn next(&mut self) -> io::Result<Option<Cow<'_, str>>> {
        self.octets.clear();
        if !self.read_on()? {
            return Ok(None);
        }
        let (encoding, mark) = text::sniff(&self.octets);
        if encoding == UTF_8 {
            let line = &self.octets[mark..];
            return Ok(Some(str::from_utf8(line).map(Cow::from).unwrap_or_else(|error| {
                // A character that a cut has split is no sign of a code page.
                self.has_guessed_a_code_page |= error.error_len().is_some();
                WINDOWS_1252.decode_without_bom_handling(line).0
            })));
        }
        // In UTF-16 the octet of a line end may be half of any character.
        let line_end = if encoding == UTF_16LE { b"\n\0" } else { b"\0\n" };
        loop {
            if self.octets.len() % 2 == 1 {
                self.source.by_ref().take(1).read_to_end(&mut self.octets)?;
            }
            if self.octets.ends_with(line_end) || !self.read_on()? {
                return Ok(Some(encoding.decode_without_bom_handling(&self.octets[mark..]).0));
            }
        }
    }
}
