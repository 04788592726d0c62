//! Sealing and opening, and what must never get through.

use std::collections::HashSet;

use serde_json::Value;

use super::*;
use crate::wire::{Ssrc, UserId, rtp::Rtp};

const KEY: GroupKey = GroupKey { gmk: [1; 16], id: 0x0123_4567, rand: [2; 16] };
const FLOOR_REQUEST: &[u8] = b"\x80\xcc\x00\x03\x00\x00\x00\x07MCPT\x06\x02me";

fn alice() -> UserId {
    "alice".parse().unwrap()
}

fn speech(sequence: u16) -> Vec<u8> {
    Rtp {
        ssrc: Ssrc(7),
        sequence,
        timestamp: 0,
        marker: false,
        payload_type: 96,
        payload: b"hello there".into(),
        beacon: None,
    }
    .encode()
}

fn sealer() -> Sealer {
    Sealer::new(&KEY, &alice(), Start(0x1234_5678_9abc_def0))
}

#[test]
fn a_late_joiner_opens_the_first_packet_that_it_hears_and_nothing_opens_twice() {
    let mut sealer = sealer();
    let mut opener = Opener::new(KEY);
    for sequence in 65_530..=65_535 {
        sealer.seal(&speech(sequence));
    }
    for packet in [speech(0), FLOOR_REQUEST.into(), FLOOR_REQUEST.into()] {
        let sealed = sealer.seal(&packet).unwrap();
        assert_eq!(sealed.len(), packet.len() + 28);
        assert!(!sealed.windows(4).any(|octets| octets == b"hell" || octets == b"MCPT"));
        assert_eq!(opener.open(&sealed), Ok(packet));
        assert_eq!(opener.open(&sealed), Err(Rejection::Repeated));
    }
}

#[test]
fn any_changed_bit_any_cut_and_any_other_key_is_refused_and_changes_nothing() {
    for packet in [speech(5), FLOOR_REQUEST.into()] {
        let sealed = sealer().seal(&packet).unwrap();
        let mut opener = Opener::new(KEY);
        for bit in 0..sealed.len() * 8 {
            let mut forged = sealed.clone();
            forged[bit / 8] ^= 1 << (bit % 8);
            assert!(opener.open(&forged).is_err(), "bit {bit}");
            assert!(opener.open(&sealed[..bit / 8]).is_err(), "{} octets", bit / 8);
        }
        assert_eq!(opener.open(&packet), Err(Rejection::NotOurKey));
        assert_eq!(Opener::new(GroupKey { id: 1, ..KEY }).open(&sealed), Err(Rejection::NotOurKey));
        assert_eq!(Opener::new(GroupKey { gmk: [3; 16], ..KEY }).open(&sealed), Err(Rejection::Forged));
        assert_eq!(Opener::new(GroupKey { rand: [3; 16], ..KEY }).open(&sealed), Err(Rejection::Forged));
        assert_eq!(opener.open(&sealed), Ok(packet));
    }
}

#[test]
fn packets_may_be_128_out_of_order_and_no_more() {
    let mut sealer = sealer();
    let sealed: Vec<_> = (0..200).map(|sequence| sealer.seal(&speech(sequence)).unwrap()).collect();
    let mut opener = Opener::new(KEY);
    assert_eq!([199, 72, 71, 198, 72].map(|at| opener.open(&sealed[at]).is_ok()), [true, true, false, true, false]);
}

#[test]
fn no_nonce_repeats_however_the_sequence_numbers_go() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut sealer = sealer();
    let mut opener = Opener::new(KEY);
    let mut nonces = HashSet::new();
    for count in 0..2000_u16 {
        let mut packet = speech(random.u16(..if count < 1000 { 8 } else { 300 }).wrapping_sub(4));
        packet.extend(count.to_be_bytes());
        let sealed = sealer.seal(&packet).unwrap();
        assert!(nonces.insert((sequence_of(&sealed), word_at(&sealed, sealed.len() - 4))));
        assert_eq!(sealer.seal(&packet).as_ref(), Some(&sealed));
        assert_eq!(opener.open(&sealed), Ok(packet));
    }
}

#[test]
fn a_repeat_opens_only_if_its_original_did_not() {
    let mut sealer = sealer();
    let mut opener = Opener::new(KEY);
    // 65,534 is lost on the way, and 0 before it is sealed.
    sealer.seal(&speech(65_534));
    let opens = [65_535, 1, 65_534, 0, 65_535, 2, 0, 1].map(|n| opener.open(&sealer.seal(&speech(n)).unwrap()).is_ok());
    assert_eq!(opens, [true, true, true, true, false, true, false, false]);
}

#[test]
fn nothing_is_sent_once_the_nonces_have_run_out() {
    let mut sealer = sealer();
    sealer.skip_to(u32::MAX, ENCRYPTED - 2);
    let packets = [speech(500), speech(0), speech(0), FLOOR_REQUEST.into(), FLOOR_REQUEST.into(), FLOOR_REQUEST.into()];
    assert_eq!(packets.map(|packet| sealer.seal(&packet).is_some()), [true, false, false, true, false, false]);
}

#[test]
fn a_sender_may_leave_out_its_own_id_or_the_rollover_count() {
    let mut sealer = Sealer::new(&KEY, &alice(), Start(0));
    let mut opener = Opener::new(KEY);
    let without = |sealed: Vec<u8>, from_end: std::ops::Range<usize>| {
        [&sealed[..sealed.len() - from_end.end], &sealed[sealed.len() - from_end.start..]].concat()
    };
    let nameless = without(sealer.seal(&speech(65_534)).unwrap(), 4..8);
    assert_eq!(opener.open(&nameless), Err(Rejection::Forged));
    opener.expect(&"bob".parse().unwrap());
    opener.expect(&alice());
    assert_eq!(opener.open(&nameless), Ok(speech(65_534)));
    assert_eq!(opener.open(&without(sealer.seal(&speech(65_535)).unwrap(), 0..4)), Ok(speech(65_535)));
    assert_eq!(opener.open(&without(sealer.seal(&speech(0)).unwrap(), 0..8)), Ok(speech(0)));
    assert_eq!(opener.open(&without(sealer.seal(FLOOR_REQUEST).unwrap(), 0..4)).unwrap(), FLOOR_REQUEST);
}

#[test]
fn a_key_does_not_show_itself() {
    assert_eq!(format!("{KEY:?}"), "GroupKey(..)");
}

#[test]
#[ignore = "needs TALKAROUND_VECTORS"]
fn vectors() {
    let folder = std::env::var("TALKAROUND_VECTORS").expect("TALKAROUND_VECTORS names the folder of vectors");
    let all: Value = serde_json::from_slice(&std::fs::read(format!("{folder}/security.json")).unwrap()).unwrap();
    let octets = |vector: &Value, name: &str| hex::decode(vector[name].as_str().unwrap_or(&"00".repeat(16))).unwrap();
    let key = |vector: &Value| GroupKey {
        gmk: octets(vector, "gmk").try_into().unwrap(),
        id: word_at(&octets(vector, "gmk_id"), 0).unwrap(),
        rand: octets(vector, "rand").try_into().unwrap(),
    };
    for vector in all["guk_id"].as_array().unwrap() {
        let user = UserId::verbatim(vector["user"].as_str().unwrap());
        assert_eq!(key(vector).id_for(&user).0.to_be_bytes(), *octets(vector, "guk_id"));
    }
    let of_groups: Vec<_> = all["packets"].as_array().unwrap().iter().filter(|it| it["gmk"].is_string()).collect();
    assert!(!of_groups.is_empty());
    for vector in of_groups {
        let sender = UserId::verbatim(vector["sender"].as_str().unwrap());
        let mut opener = Opener::new(key(vector));
        let mut sealer = Sealer::new(&key(vector), &sender, Start(0));
        sealer.skip_to(vector["roc"].as_u64().unwrap() as u32, vector["srtcp_index"].as_u64().unwrap() as u32 - 1);
        let has_long_mki = octets(vector, "mki").len() == 8;
        if !has_long_mki {
            opener.expect(&sender);
        }
        for (clear, sealed) in [("rtp", "srtp"), ("rtcp", "srtcp")] {
            assert_eq!(opener.open(&octets(vector, sealed)), Ok(octets(vector, clear)));
            assert!(!has_long_mki || sealer.seal(&octets(vector, clear)) == Some(octets(vector, sealed)));
        }
    }
}
