//! A client's last message of some kind, sent again with fields changed. It stands in for a late
//! duplicate, another vendor's client or a forger.

use super::Mistake;
use crate::{
    config::{
        Invalid,
        value::{MessageName, pair, parsed},
    },
    protocol::Datagram,
    sim::world::World,
    text::{self, Unknown, first_word},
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
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let (message, words) = first_word(text);
        let mut forgery = Self { message: message.parse()?, edits: Vec::new() };
        for word in words.split_whitespace() {
            let (field, value) = pair(word, "FIELD=VALUE")?;
            forgery.edits.push((field.to_lowercase(), value.into()));
        }
        Ok(forgery)
    }

    pub fn apply(&self, original: &Datagram, world: &World) -> Result<Datagram, Mistake> {
        let channel = original.body.channel();
        let decode = |bytes: &[u8]| Packet::decode(channel, bytes).swap_remove(0);
        let mut bytes = original.body.encode(IeiBase::Hex);
        for (field, value) in &self.edits {
            let packet = decode(&bytes)?;
            let Some(span) = packet.spans.iter().find(|span| span.name == field) else {
                return Err(text::unknown("field", field, packet.spans.iter().map(|span| span.name)).into());
            };
            let old = &bytes[span.octets.clone()];
            let new = match (channel, field.as_str()) {
                _ if value == "none" => Vec::new(),
                (Channel::Monp, _) if is_text(&packet, field) => edit_text(field, old, value)?,
                (Channel::Floor, "sender_ssrc") => ssrc_of(value, world)?.0.to_be_bytes().into(),
                (Channel::Floor, "ssrc") => octets_of(Field::Ssrc(ssrc_of(value, world)?)),
                (Channel::Floor, "user_id") => octets_of(Field::UserId(parsed(value)?)),
                (Channel::Floor, "queued_user_id") => octets_of(Field::QueuedUserId(parsed(value)?)),
                _ => edit_number(old, value)?,
            };
            bytes.splice(span.octets.clone(), new);
            if channel == Channel::Floor {
                // RTCP's length field counts 32-bit words, less one.
                let words = (bytes.len() / 4 - 1) as u16;
                bytes[2..4].copy_from_slice(&words.to_be_bytes());
            }
        }
        Ok(Datagram { body: decode(&bytes)?.body, ..original.clone() })
    }
}

fn is_text(packet: &Packet, field: &str) -> bool {
    let Body::Signal(signal) = &packet.body else { return false };
    signal.fields().iter().any(|(name, value)| name == field && value.is_string())
}

fn ssrc_of(name: &str, world: &World) -> Result<Ssrc, Unknown> {
    let running = || world.nodes.iter().filter_map(|node| node.calls());
    let found = running().find(|client| client.me().short() == name).map(|client| client.ssrc());
    found.ok_or_else(|| text::unknown("client", name, running().map(|client| client.me().short())))
}

fn octets_of(field: Field) -> Vec<u8> {
    const HEADER: usize = 12;
    floor::Message::new(floor::Kind::Request, Ssrc(0), vec![field]).encode().split_off(HEADER)
}

/// `OLD>NEW` replaces part of the text, with `\n` for a line end and `\s` for a space; anything else
/// replaces all of it.
fn edit_text(field: &str, old: &[u8], value: &str) -> Result<Vec<u8>, Mistake> {
    let unescape = |text: &str| text.replace("\\n", "\r\n").replace("\\s", " ");
    let new = match value.split_once('>') {
        Some((from, to)) => String::from_utf8_lossy(&old[2..]).replace(&unescape(from), &unescape(to)),
        None if field.ends_with("_id") => parsed::<UserId>(value)?.to_string(),
        None => value.into(),
    };
    let length = u16::try_from(new.len()).map_err(|_| Mistake::TooLong(field.into()))?;
    Ok([&length.to_be_bytes(), new.as_bytes()].concat())
}

/// A signed value is added to the old one. `0x` gives the field's octets in full.
fn edit_number(old: &[u8], value: &str) -> Result<Vec<u8>, Mistake> {
    let complaint = || Invalid::not_a(value, "a number that fits the field");
    if let Some(octets) = value.strip_prefix("0x") {
        return Ok(hex::decode(octets).map_err(|_| complaint())?);
    }
    let number: i64 = value.parse().ok().filter(|_| old.len() <= 8).ok_or_else(complaint)?;
    let base =
        if value.starts_with(['+', '-']) { old.iter().fold(0, |sum, &octet| (sum << 8) | i64::from(octet)) } else { 0 };
    Ok(base.wrapping_add(number).to_be_bytes()[8 - old.len()..].to_vec())
}
