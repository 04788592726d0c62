//! The XML bodies of on-network MCPTT. They are written to their schemas, and read by local names
//! alone, since senders differ over prefixes and wrappers.

mod info;
mod lists;
mod location;
#[cfg(test)]
mod tests;

pub(crate) use info::{Info, Raiser, Revision, SessionType};
pub(crate) use lists::{Affiliations, PocSettings, ResourceList};
pub(crate) use location::LocationReport;
use roxmltree::{Document, Node, ParsingOptions};
use thiserror::Error;

use super::{
    MAX_ID_OCTETS,
    sip::{Message, Part},
};

/// This also bounds how deep the parser goes.
const MOST_NODES: u32 = 1024;

const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>";

#[derive(Debug, Clone, PartialEq, Error)]
#[error("the {kind} body cannot be read: {cause}")]
pub(crate) struct BodyError {
    kind: &'static str,
    cause: String,
}

/// One kind of XML body.
pub(crate) trait Xml: Sized {
    /// Its media type.
    const KIND: &'static str;
    const ROOT: &'static str;

    fn from_root(root: Node<'_, '_>) -> Self;

    /// The root element.
    fn to_root(&self) -> String;

    fn read(text: &str) -> Result<Self, BodyError> {
        let error = |cause: String| BodyError { kind: Self::KIND, cause };
        let options = ParsingOptions { nodes_limit: MOST_NODES, ..ParsingOptions::default() };
        let document = Document::parse_with_options(text.trim(), options).map_err(|cause| error(cause.to_string()))?;
        if document.root_element().tag_name().name() != Self::ROOT {
            return Err(error(format!("its root is not {}", Self::ROOT)));
        }
        Ok(Self::from_root(document.root_element()))
    }

    /// `None` if the message has no such part.
    fn of(message: &Message) -> Result<Option<Self>, BodyError> {
        message.part(Self::KIND).map(|text| Self::read(&text)).transpose()
    }

    fn part(&self) -> Part {
        Part::new(Self::KIND, format!("{DECLARATION}{}", self.to_root()))
    }
}

/// Text that is safe between tags and within quotes. What XML cannot hold becomes a space.
fn escaped(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => safe += "&amp;",
            '<' => safe += "&lt;",
            '>' => safe += "&gt;",
            '"' => safe += "&quot;",
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => safe.push(' '),
            _ => safe.push(character),
        }
    }
    safe
}

fn all<'a, 'input>(within: Node<'a, 'input>, name: &str) -> impl Iterator<Item = Node<'a, 'input>> {
    within.descendants().filter(move |node| node.tag_name().name() == name)
}

/// The text in the first element of this name, whatever wraps it.
fn text_in(within: Node<'_, '_>, name: &str) -> Option<String> {
    let element = all(within, name).next()?;
    let text: String = element.descendants().filter(Node::is_text).filter_map(|node| node.text()).collect();
    Some(text.trim().to_owned()).filter(|text| !text.is_empty())
}

/// A floor control field could not hold a longer one.
fn as_id(text: &str) -> Option<&str> {
    Some(text.trim()).filter(|id| (1..=MAX_ID_OCTETS).contains(&id.len()))
}

/// A line of XML, cut before each element that is not a mere wrapper of a value.
pub(super) fn elements_in(line: &str) -> Vec<String> {
    let mut pieces: Vec<String> = Vec::new();
    for piece in line.split_inclusive('>') {
        let is_wrapper = ["<mcpttURI", "<mcpttString", "<mcpttBoolean"].iter().any(|tag| piece.starts_with(tag));
        let is_opening = piece.starts_with('<') && !piece.starts_with("</");
        match pieces.last_mut() {
            Some(last) if is_wrapper || !is_opening => *last += piece,
            _ => pieces.push(piece.into()),
        }
    }
    if pieces.is_empty() { vec![String::new()] } else { pieces }
}
