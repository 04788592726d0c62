//! A client's last message of some kind, sent again with fields changed. It stands in for a late
//! duplicate, another vendor's client or a forger.

use crate::{
    config::value::{MessageName, parsed},
    protocol::Datagram,
    sim::world::World,
    text::{self, first_word},
    wire::{
        Body, Channel, Packet, Ssrc, UserId,
        floor::{self, Field},
        monp::IeiBase,
    },
};

#[derive(Debug, Clone)]
pub(super) struct Forgery {
    pub message: MessageName,
    edits: Vec<(String, String)>,
}

impl Forgery {
    /// `MESSAGE FIELD=VALUE...`
    pub fn parse(text: &str) -> Result<Self, String> {
        let (message, edits) = first_word(text);
        let edit = |word: &str| {
            word.split_once('=')
                .map(|(field, value)| (field.to_lowercase(), value.into()))
                .ok_or_else(|| format!("`{word}` is not FIELD=VALUE"))
        };
        Ok(Self { message: message.parse()?, edits: edits.split_whitespace().map(edit).collect::<Result<_, _>>()? })
    }

    pub fn apply(&self, original: &Datagram, world: &World) -> Result<Datagram, String> {
        let channel = original.body.channel();
        let decode = |bytes: &[u8]| {
            Packet::decode(channel, bytes).swap_remove(0).map_err(|error| format!("the forgery is malformed: {error}"))
        };
        let mut bytes = original.body.encode(IeiBase::Hex);
        for (field, value) in &self.edits {
            let packet = decode(&bytes)?;
            let span = packet.spans.iter().find(|span| span.name == field);
            let octets = span
                .ok_or_else(|| text::unknown("field", field, packet.spans.iter().map(|span| span.name)))?
                .octets
                .clone();
            let is_text = channel == Channel::Monp
                && matches!(&packet.body, Body::Signal(signal) if signal.fields().iter().any(|(name, old)| name == field && old.is_string()));
            let old = &bytes[octets.clone()];
            let new = match (channel, field.as_str()) {
                _ if value == "none" => Vec::new(),
                _ if is_text => edit_text(field, old, value)?,
                (Channel::Floor, "sender_ssrc") => ssrc_of(value, world)?.0.to_be_bytes().into(),
                (Channel::Floor, "ssrc") => octets_of(Field::Ssrc(ssrc_of(value, world)?)),
                (Channel::Floor, "user_id") => octets_of(Field::UserId(parsed(value)?)),
                (Channel::Floor, "queued_user_id") => octets_of(Field::QueuedUserId(parsed(value)?)),
                _ => edit_number(old, value)?,
            };
            bytes.splice(octets, new);
            if channel == Channel::Floor {
                let words = (bytes.len() / 4 - 1) as u16;
                bytes[2..4].copy_from_slice(&words.to_be_bytes());
            }
        }
        Ok(Datagram { body: decode(&bytes)?.body, ..original.clone() })
    }
}

fn ssrc_of(name: &str, world: &World) -> Result<Ssrc, String> {
    let running = || world.nodes.iter().flat_map(|node| &node.client);
    let found = running().find(|client| client.me().short() == name).map(|client| client.ssrc());
    found.ok_or_else(|| text::unknown("client", name, running().map(|client| client.me().short())))
}

fn octets_of(field: Field) -> Vec<u8> {
    const HEADER: usize = 12;
    floor::Message::new(floor::Kind::Request, Ssrc(0), vec![field]).encode().split_off(HEADER)
}

/// `OLD>NEW` replaces part of the text, with `\n` for a line end and `\s` for a space; anything else
/// replaces all of it.
fn edit_text(field: &str, old: &[u8], value: &str) -> Result<Vec<u8>, String> {
    let unescape = |text: &str| text.replace("\\n", "\r\n").replace("\\s", " ");
    let new = match value.split_once('>') {
        Some((from, to)) => String::from_utf8_lossy(&old[2..]).replace(&unescape(from), &unescape(to)),
        None if field.ends_with("_id") => parsed::<UserId>(value)?.to_string(),
        None => value.into(),
    };
    let length = u16::try_from(new.len()).map_err(|_| format!("{field} is too long"))?;
    Ok([&length.to_be_bytes(), new.as_bytes()].concat())
}

/// A signed value is added to the old one. `0x` gives the field's octets in full.
fn edit_number(old: &[u8], value: &str) -> Result<Vec<u8>, String> {
    let complaint = || format!("`{value}` is not a number that fits the field");
    if let Some(octets) = value.strip_prefix("0x") {
        return hex::decode(octets).map_err(|_| complaint());
    }
    let number: i64 = value.parse().ok().filter(|_| old.len() <= 8).ok_or_else(complaint)?;
    let base =
        if value.starts_with(['+', '-']) { old.iter().fold(0, |sum, &octet| (sum << 8) | i64::from(octet)) } else { 0 };
    Ok(base.wrapping_add(number).to_be_bytes()[8 - old.len()..].to_vec())
}
