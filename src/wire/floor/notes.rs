//! What is odd about a floor control message that could be read.

use super::{Field, Kind, Message};
use crate::wire::{Notes, Rule, app::WANTS_ACK};

/// The fields that [`Field`] has a variant for. One of these that is `Unknown` was ill-formed.
const KNOWN_IDS: [u8; 14] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 13, 14];

impl Message {
    pub(in crate::wire) fn note_values(&self, octets: &[u8], notes: &mut Notes) {
        let name = self.kind.name();
        if octets.first().is_some_and(|first| first & WANTS_ACK != 0) {
            notes.add(Rule::FloorAck, format_args!("{name} asks for a Floor Ack"));
        }
        for field in &self.fields {
            match field {
                Field::Unknown(id, value) if KNOWN_IDS.contains(id) => {
                    let octets = value.len();
                    notes.add(Rule::FloorBadField, format_args!("field {id} of {name}, of {octets} octets, skipped"));
                }
                Field::Unknown(id, _) => {
                    notes.add(Rule::FloorUnknownField, format_args!("unknown field {id} of {name} skipped"));
                }
                _ => {}
            }
        }
        let has_ssrc = self.fields.iter().any(|field| matches!(field, Field::Ssrc(_)));
        match self.kind {
            Kind::Taken | Kind::Granted if !has_ssrc => {
                notes.add(Rule::FloorMissingField, format_args!("{name} has no SSRC field"));
            }
            Kind::Deny if self.reject_cause().is_none() => {
                notes.add(Rule::FloorMissingField, format_args!("{name} has no Reject Cause field"));
            }
            _ => {}
        }
    }
}
