//! Floor control messages against their octets.

use serde_json::json;

use super::*;
use crate::wire::{DecodeError, Ssrc, UserId};

fn decode(spaced_hex: &str) -> Vec<Result<Message, DecodeError>> {
    Message::decode(&hex::decode(spaced_hex.replace(' ', "")).unwrap())
}

fn user(id: &str) -> UserId {
    UserId::verbatim(id)
}

#[test]
fn every_field_matches_its_literal_bytes() {
    for (field, hex, value) in [
        (Field::Priority(5), "00020500", json!(5)),
        (Field::Duration(300), "0102012c", json!(300)),
        (Field::RejectCause(1, String::new()), "02020001", json!({"cause": 1})),
        (Field::RejectCause(7, "x".into()), "0203000778000000", json!({"cause": 7, "phrase": "x"})),
        (Field::QueueInfo(2, 9), "03020209", json!({"position": 2, "priority": 9})),
        (Field::GrantedParty(user("g")), "04016700", json!("g")),
        (Field::PermissionToRequest(1), "05020001", json!(1)),
        (Field::QueueSize(3), "07020003", json!(3)),
        (Field::SequenceNumber(4), "08020004", json!(4)),
        (Field::QueuedUserId(user("abc")), "0903616263000000", json!("abc")),
        (Field::Indicator(0x8400), "0d028400", json!(0x8400)),
        (Field::Ssrc(Ssrc(258)), "0e06000001020000", json!(258)),
        (Field::Unknown(0, vec![9]), "00010900", json!("09")),
        (Field::Unknown(192, vec![1, 2]), "c000020102000000", json!("0102")),
    ] {
        assert_eq!(serde_json::to_value(&field).unwrap()["value"], value);
        let message = Message::new(Kind::Granted, Ssrc(7), vec![field, Field::UserId(user("me"))]);
        let whole = format!("81cc{:04x}000000074d435054{hex}06026d65", 3 + hex.len() / 8);
        assert_eq!(hex::encode(message.encode()), whole);
        assert_eq!(decode(&whole), [Ok(message)]);
    }
}

#[test]
fn a_bad_message_does_not_spoil_the_next() {
    let kinds: Vec<_> = decode("85cc0003 00000007 4d435054 06026d65  94cc0003 00000007 4d435054 06026d65")
        .into_iter()
        .map(|message| message.map(|message| message.kind))
        .collect();
    assert_eq!(kinds, [Err(DecodeError::Foreign("floor subtype 5".into())), Ok(Kind::Release)]);
}

#[test]
fn errors_name_the_cause() {
    for (hex, reason) in [
        ("40cc0003 00000007 4d435054 06026d65", "RTCP version 1 is not 2"),
        ("80c80003 00000007 4d435054 06026d65", "RTCP packet type 200 is not APP (204)"),
        ("80cc0003 00000007 54455354 06026d65", "the RTCP APP name is not MCPT"),
        ("80cc0004 00000007 4d435054 06026d65", "cut short in the message: 20 octets needed, 16 left"),
        ("80cc0003 00000007 4d435054 06096d65", "cut short in a floor field: 9 octets needed, 2 left"),
        ("80cc0003 00000007 4d435054 06000000", "user_id is missing"),
        ("", "cut short in subtype: 1 octets needed, 0 left"),
    ] {
        assert_eq!(decode(hex)[0].as_ref().unwrap_err().to_string(), reason);
    }
}

#[test]
fn a_queued_source_is_never_taken_for_the_grantee() {
    let fields = vec![
        Field::UserId(user("a")),
        Field::QueueSize(1),
        Field::Ssrc(Ssrc(9)),
        Field::QueuedUserId(user("q")),
        Field::QueueInfo(1, 3),
    ];
    let granted = Message::new(Kind::Granted, Ssrc(7), fields);
    assert_eq!((granted.subject_ssrc(), granted.user(), granted.sender()), (Ssrc(7), Some(&user("a")), None));
    assert_eq!(granted.queue().collect::<Vec<_>>(), [QueueEntry { ssrc: Ssrc(9), user: user("q"), priority: 3 }]);
    assert_eq!(Message { kind: Kind::QueuePositionInfo, ..granted }.user(), Some(&user("q")));
}
