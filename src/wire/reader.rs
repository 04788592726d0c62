//! A length-checked cursor that remembers where each field lay.

use std::ops::Range;

use super::DecodeError;

/// The octets of one field, for showing a message beside its bytes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Span {
    pub name: &'static str,
    pub octets: Range<usize>,
}

pub(super) struct Reader<'a> {
    bytes: &'a [u8],
    position: usize,
    pub spans: Vec<Span>,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0, spans: Vec::new() }
    }

    pub fn peek(&self) -> Option<u8> {
        self.bytes.get(self.position).copied()
    }

    /// Consecutive reads under one name make one span.
    pub fn take(&mut self, field: &'static str, needed: usize) -> Result<&'a [u8], DecodeError> {
        let rest = &self.bytes[self.position..];
        let left = rest.len();
        let taken = rest.get(..needed).ok_or(DecodeError::Truncated { field, needed, left })?;
        let octets = self.position..self.position + needed;
        self.position = octets.end;
        match self.spans.last_mut() {
            Some(span) if span.name == field => span.octets.end = octets.end,
            _ => self.spans.push(Span { name: field, octets }),
        }
        Ok(taken)
    }

    /// For a field whose name is known only once it has been read.
    pub fn name_last_span(&mut self, name: &'static str) {
        if let Some(span) = self.spans.last_mut() {
            span.name = name;
        }
    }

    pub fn number(&mut self, field: &'static str, octets: usize) -> Result<u64, DecodeError> {
        Ok(self.take(field, octets)?.iter().fold(0, |sum, &octet| sum * 256 + u64::from(octet)))
    }

    pub fn u8(&mut self, field: &'static str) -> Result<u8, DecodeError> {
        self.number(field, 1).map(|number| number as u8)
    }

    pub fn u16(&mut self, field: &'static str) -> Result<u16, DecodeError> {
        self.number(field, 2).map(|number| number as u16)
    }

    /// A value preceded by its length in `length_octets` octets.
    pub fn sized(&mut self, field: &'static str, length_octets: usize) -> Result<&'a [u8], DecodeError> {
        let length = self.number(field, length_octets)?;
        self.take(field, length as usize)
    }
}
