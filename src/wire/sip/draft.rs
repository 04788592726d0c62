//! The part of a message that its author chooses. The dialog and the transaction add the rest.

use std::fmt::Display;

use super::{Part, Warning};

#[derive(Debug, Clone, Default)]
pub(crate) struct Draft {
    pub(super) headers: Vec<(&'static str, String)>,
    pub(super) parts: Vec<Part>,
}

impl Draft {
    pub fn header(mut self, name: &'static str, value: impl Display) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }

    pub fn header_if_any(self, name: &'static str, value: Option<impl Display>) -> Self {
        match value {
            Some(value) => self.header(name, value),
            None => self,
        }
    }

    pub fn warning(self, warning: &Warning) -> Self {
        self.header("Warning", warning.as_header())
    }

    pub fn part(self, part: Part) -> Self {
        self.parts([part])
    }

    pub fn parts(mut self, parts: impl IntoIterator<Item = Part>) -> Self {
        self.parts.extend(parts);
        self
    }

    /// These headers and parts, and then the other's.
    pub fn and(mut self, other: &Self) -> Self {
        self.headers.extend(other.headers.iter().cloned());
        self.parts(other.parts.iter().cloned())
    }
}
