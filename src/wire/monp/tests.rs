//! Call control messages against their octets.

use serde_json::{Value, json};

use super::*;
use crate::wire::{Channel, DecodeError, Packet};

const ANNOUNCEMENT: &str = "02 0102 03 2710 0100000002 0100000003 000167 000173 00016f 000163";
const ALERT: &str = "11 000167 00016f 00016e";

fn bytes(spaced_hex: &str) -> Vec<u8> {
    hex::decode(spaced_hex.replace(' ', "")).unwrap()
}

fn fields(spaced_hex: &str) -> Value {
    serde_json::to_value(Message::decode(&bytes(spaced_hex)).unwrap()).unwrap()
}

fn notes(spaced_hex: &str) -> Vec<String> {
    let mut notes = Packet::decode(Channel::Monp, &bytes(spaced_hex))[0].as_ref().unwrap().notes().examples();
    // The IDs here are kept short.
    notes.retain(|note| !note.ends_with("is not a URI"));
    notes
}

fn samples() -> Vec<(String, Value)> {
    let end = json!({"call_id": 7, "last_change_time": 9, "last_change_user_id": "c", "group_id": "g", "originating_user_id": "o"});
    let parties = json!({"call_id": 7, "caller_id": "a", "callee_id": "b"});
    let alert = json!({"group_id": "g", "originating_user_id": "o", "sending_user_id": "s"});
    let mut samples = vec![
        ("01 0002c3a9".into(), json!({"group_id": "é"})),
        (
            format!("{ANNOUNCEMENT} 80 81"),
            json!({"call_id": 258, "call_type": 3, "refresh_interval_ms": 10000,
                "call_start_time": 0x1_0000_0002_u64, "last_change_time": 0x1_0000_0003_u64, "group_id": "g", "sdp": "s",
                "originating_user_id": "o", "last_change_user_id": "c", "confirm_mode": true, "probe_response": true}),
        ),
        (
            "03 0007 04 000167 000173".into(),
            json!({"call_id": 7, "call_type": 4, "group_id": "g", "sending_user_id": "s"}),
        ),
        (
            "06 0007 02 00016f 000167 000173".into(),
            json!({"call_id": 7, "call_type": 2, "originating_user_id": "o", "group_id": "g", "sdp": "s"}),
        ),
        ("07 0007 000167 00016f".into(), json!({"call_id": 7, "group_id": "g", "originating_user_id": "o"})),
        (
            "08 0007 01 06 000161 000162 000173".into(),
            json!({"call_id": 7, "commencement_mode": 1, "call_type": 6, "caller_id": "a", "callee_id": "b", "sdp": "s"}),
        ),
        ("0a 0007 000161 000162 000173".into(), json!({"call_id": 7, "caller_id": "a", "callee_id": "b", "sdp": "s"})),
        ("0b 0007 02 000161 000162".into(), json!({"call_id": 7, "reason": 2, "caller_id": "a", "callee_id": "b"})),
        (
            format!("{ALERT} 78 0002 beef"),
            json!({"group_id": "g", "originating_user_id": "o", "organization_name": "n", "user_location_hex": "beef"}),
        ),
    ];
    samples.extend([4, 5].map(|code| (format!("{code:02x} 0007 0000000009 000163 000167 00016f"), end.clone())));
    samples.extend([9, 12, 13, 14, 15, 16].map(|code| (format!("{code:02x} 0007 000161 000162"), parties.clone())));
    samples.extend([18, 19, 20].map(|code| (format!("{code:02x} 000167 00016f 000173"), alert.clone())));
    samples
}

#[test]
fn all_twenty_messages_match_their_literal_bytes() {
    assert_eq!(samples().len(), Message::NAMES.len());
    for (hex, expected) in samples() {
        assert_eq!(fields(&hex), expected);
        assert_eq!(Message::decode(&bytes(&hex)).unwrap().encode(), bytes(&hex));
    }
}

#[test]
fn every_cut_in_the_imperative_part_is_an_error() {
    let whole = bytes(ANNOUNCEMENT);
    for length in 0..whole.len() {
        assert!(matches!(Message::decode(&whole[..length]), Err(DecodeError::Truncated { .. })));
    }
}

#[test]
fn errors_name_the_field_and_the_cause() {
    for (hex, reason) in [
        ("01 0004 67", "cut short in group_id: 4 octets needed, 1 left"),
        ("01 0000", "group_id is empty"),
        ("01 0001 ff", "group_id is not UTF-8 text"),
        ("03 0007 09", "call_type has the reserved value 9"),
        ("63", "message_type has the reserved value 99"),
        ("15 00", "MCDATA MESSAGE CARRIER is not used in off-network MCPTT"),
    ] {
        assert_eq!(Message::decode(&bytes(hex)).unwrap_err().to_string(), reason);
    }
}

#[test]
fn decimal_ieis_are_accepted_and_noted() {
    assert_eq!(fields(&format!("{ANNOUNCEMENT} 51 50")), fields(&format!("{ANNOUNCEMENT} 80 81")));
    assert_eq!(notes(&format!("{ALERT} 4e 0001 aa")), ["non-standard IEI 0x4e taken as user_location_hex"]);
    assert!(notes(&format!("{ALERT} 78 0001 aa")).is_empty());
}

#[test]
fn ieis_can_be_sent_in_decimal() {
    let in_decimal = |hex: String| Message::decode(&bytes(&hex)).unwrap().encode_in(IeiBase::Decimal);
    assert_eq!(in_decimal(format!("{ANNOUNCEMENT} 80 81")), bytes(&format!("{ANNOUNCEMENT} 50 51")));
    assert_eq!(in_decimal(format!("{ALERT} 78 0001 aa")), bytes(&format!("{ALERT} 4e 0001 aa")));
}

#[test]
fn unknown_ies_are_skipped_by_their_format() {
    let decoded = fields(&format!("{ANNOUNCEMENT} 9f 78 0001 80 77 01 80 81"));
    assert_eq!((&decoded["confirm_mode"], &decoded["probe_response"]), (&json!(false), &json!(true)));
    assert_eq!(notes(&format!("{ALERT} 9f 9f")), ["unknown IEI 0x9f skipped"]);
}

#[test]
fn a_damaged_optional_part_does_not_lose_the_alert() {
    assert_eq!(fields(&format!("{ALERT} 78 0009 aa")), fields(ALERT));
    assert_eq!(fields(&format!("{ALERT} 78 0001 aa 78 0001 bb"))["user_location_hex"], "aa");
}

#[test]
fn spans_cover_each_field_with_its_length() {
    let packets = Packet::decode(Channel::Monp, &bytes(ALERT));
    let spans: Vec<_> =
        packets[0].as_ref().unwrap().spans.iter().map(|span| (span.name, span.octets.clone())).collect();
    assert_eq!(
        spans,
        [("message_type", 0..1), ("group_id", 1..4), ("originating_user_id", 4..7), ("organization_name", 7..10)]
    );
}

#[test]
fn four_messages_carry_an_sdp_and_five_name_their_sender() {
    let messages: Vec<_> = samples().iter().map(|(hex, _)| Message::decode(&bytes(hex)).unwrap()).collect();
    let sdps: Vec<_> = messages.iter().filter_map(|message| Some((message.code(), message.sdp()?))).collect();
    assert_eq!(sdps, [(2, "s"), (6, "s"), (8, "s"), (10, "s")]);
    let senders: Vec<_> =
        messages.iter().filter_map(|message| Some((message.code(), message.sender()?.as_str()))).collect();
    assert_eq!(senders, [(3, "s"), (17, "o"), (18, "s"), (19, "s"), (20, "s")]);
}
