//! A signalling message field by field, in words, beside its octets.

use std::time::{Duration, UNIX_EPOCH};

use serde_json::Value;

use super::{
    Body, Packet, Signal,
    monp::extension::{self, Extension},
};

const CALL_TYPES: [&str; 7] = ["", "basic", "broadcast", "emergency", "imminent peril", "private", "emergency private"];
const MODES: [&str; 2] = ["automatic", "manual"];
const REASONS: [&str; 5] = ["reject", "media failure", "busy", "security context failure", "failed"];
const INDICATOR_BITS: [&str; 9] = [
    "normal",
    "broadcast",
    "system",
    "emergency",
    "imminent peril",
    "queueing",
    "dual floor",
    "temporary group",
    "multi-talker",
];

/// The last second that RFC 3339 can write.
const END_OF_9999: u64 = 253_402_300_799;

/// Each field's name, value and octets, in wire order. Values may hold untrusted text.
pub(crate) fn dissect(packet: &Packet) -> Vec<(&'static str, String, &[u8])> {
    let Body::Signal(signal) = &packet.body else { return Vec::new() };
    let mut fields = signal.fields();
    let mut ours = signal.extension();
    let mut rows = Vec::new();
    for span in &packet.spans {
        let mut octets = &packet.octets[span.octets.clone()];
        if span.name == extension::NAME {
            // A row for each thing that it says, with all its octets beside the first.
            let phrases = ours.take().map_or_else(|| vec!["skipped".into()], Extension::in_words);
            for phrase in phrases {
                rows.push((span.name, phrase, std::mem::take(&mut octets)));
            }
            continue;
        }
        if let Some(location) = signal.location().filter(|_| span.name == "user_location") {
            rows.push((span.name, location.in_words(), octets));
            continue;
        }
        let value = match (fields.iter().position(|(name, _)| name == span.name), span.name, &**signal) {
            (Some(index), ..) => in_words(span.name, &fields.remove(index).1),
            (_, "message_type" | "subtype", _) => signal.name().into(),
            (_, "packet_type", _) => "RTCP APP".into(),
            (_, "length", _) => format!("{} octets", packet.octets.len()),
            (_, "sender_ssrc", Signal::Floor(message) | Signal::ServerFloor(message)) => message.ssrc.to_string(),
            (_, "sender_ssrc", Signal::Mcpc(message)) => message.ssrc.to_string(),
            (_, "name", _) => octets.escape_ascii().to_string(),
            _ => "skipped".into(),
        };
        rows.push((span.name, value, octets));
    }
    rows
}

fn in_words(name: &str, value: &Value) -> String {
    let Some(number) = value.as_u64() else {
        return match value {
            Value::String(text) => text.clone(),
            Value::Object(parts) => parts
                .iter()
                .map(|(name, value)| format!("{name} {}", in_words(name, value)))
                .collect::<Vec<_>>()
                .join(", "),
            other => other.to_string(),
        };
    };
    let coded = |names: &[&str]| format!("{number} ({})", names.get(number as usize).unwrap_or(&"reserved"));
    match name {
        "call_type" => coded(&CALL_TYPES),
        "commencement_mode" => coded(&MODES),
        "reason" => coded(&REASONS),
        "call_id" => format!("{number} ({number:#06x})"),
        "ssrc" => format!("{number:#010x}"),
        "call_start_time" | "last_change_time" if number <= END_OF_9999 => {
            humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(number)).to_string()
        }
        "floor_indicator" => {
            let set = INDICATOR_BITS
                .iter()
                .enumerate()
                .filter(|(bit, _)| number & (0x8000 >> bit) != 0)
                .map(|(_, name)| *name);
            format!("{number:#06x} ({})", set.collect::<Vec<_>>().join(", "))
        }
        _ => number.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use crate::wire::{Channel, Packet};

    fn rows(channel: Channel, hex: &str) -> Vec<String> {
        let packet = Packet::decode(channel, &hex::decode(hex.replace(' ', "")).unwrap()).remove(0).unwrap();
        super::dissect(&packet)
            .into_iter()
            .map(|(name, value, octets)| format!("{name}: {value} [{}]", hex::encode(octets)))
            .collect()
    }

    #[test]
    fn values_stand_beside_their_octets() {
        assert_eq!(
            rows(Channel::Monp, "04 0102 000000003c 000163 000167 00016f 9f")[..3],
            [
                "message_type: GROUP CALL EMERGENCY END [04]",
                "call_id: 258 (0x0102) [0102]",
                "last_change_time: 1970-01-01T00:01:00Z [000000003c]"
            ]
        );
        assert_eq!(
            rows(Channel::Floor, "83cc0005 00000007 4d435054 02020007 06026d65 0d021400")[2..],
            [
                "length: 24 octets [0005]",
                "sender_ssrc: 0x00000007 [00000007]",
                "name: MCPT [4d435054]",
                "reject_cause: cause 7 [02020007]",
                "user_id: me [06026d65]",
                "floor_indicator: 0x1400 (emergency, queueing) [0d021400]",
            ]
        );
    }
}
