//! Our own IE against its octets.

use serde_json::json;

use super::*;
use crate::wire::{Body, Channel, Packet, Signal, dissect, monp::Message};

const PROBE: &str = "01 000167";
const RAISES: &str = "7e 0044 544101 01 00000000 ffffffff \
    00000007 03 02 000004d2 0000000008 0000000009 000161 00 \
    00000008 04 00 00000000 0000000005 0000000005 000162 01 0000000006 000161";

fn decode(spaced_hex: &str) -> (Message, Packet) {
    let packet = Packet::decode(Channel::Monp, &hex::decode(spaced_hex.replace(' ', "")).unwrap()).remove(0).unwrap();
    let Body::Signal(signal) = &packet.body else { unreachable!() };
    let Signal::Monp(message) = &**signal else { unreachable!() };
    (message.clone(), packet)
}

fn raise(id: u32, user: &str) -> Raise {
    let user = UserId::verbatim(user);
    let time = UtcSeconds::new(1);
    Raise {
        id: RaiseId(id),
        ended: id.is_multiple_of(2).then(|| Stamp { time, user: user.clone() }),
        user,
        call_type: CallType::Emergency,
        dating: Dating::Timed,
        age: Duration::ZERO,
        first_press: time,
        last_press: time,
    }
}

#[test]
fn each_kind_matches_its_literal_bytes() {
    let raises = json!({"raises": [
        {"id": 7, "user": "a", "call_type": 3, "dating": "timed", "age_ms": 1234, "first_press": 8, "last_press": 9, "ended": null},
        {"id": 8, "user": "b", "call_type": 4, "dating": "inferred", "age_ms": 0, "first_press": 5, "last_press": 5, "ended": {"time": 6, "user": "a"}},
    ]});
    for (hex, fields) in [
        (format!("{PROBE} {RAISES}"), raises),
        (format!("{PROBE} 7e 0004 544101 05"), json!({"roll_call": true})),
        (
            "11 000167 00016f 00016e 78 0001 aa 7e 0015 544101 02 00000009 00001388 0001 000162 0001 beef".into(),
            json!({"alert": 9, "age_ms": 5000, "responders": ["b"], "reached": [0xbeef]}),
        ),
        ("12 000167 00016f 000173 7e 0009 544101 03 01 00000009".into(), json!({"responding_to": 9})),
        (
            "0f 0007 000161 000162 7e 000e 544101 04 00000002 00 00000001 01".into(),
            json!({"sender": {"presses": 2, "live": false}, "receiver": {"presses": 1, "live": true}}),
        ),
    ] {
        let (message, packet) = decode(&hex);
        assert_eq!(json!(message)[NAME], fields);
        assert_eq!(message.encode(), *packet.octets);
        assert!(!packet.notes().examples().iter().any(|note| note.contains("IEI")));
    }
}

#[test]
fn the_trace_shows_each_raise() {
    let (message, packet) = decode(&format!("{PROBE} {RAISES}"));
    let rows: Vec<_> =
        dissect(&packet).into_iter().skip(2).map(|(name, value, _)| format!("{name}: {value}")).collect();
    assert_eq!(rows, ["talkaround: a emergency 1.2 s", "talkaround: b peril ~0.0 s, ended by a"]);
    assert_eq!(Signal::Monp(message).summary(), "GROUP CALL PROBE [a emergency 1.2 s; b peril ~0.0 s, ended by a]");
}

#[test]
fn a_value_that_is_not_ours_or_is_damaged_costs_only_itself() {
    let announcement = "02 0102 03 2710 0100000002 0100000003 000167 000173 00016f 000163";
    for (ie, note) in [
        ("7e 0002 beef", "unknown IEI 0x7e skipped"),
        ("7e 0004 544102 01", "unknown IEI 0x7e skipped"),
        ("7e 0004 544101 63", "unknown IEI 0x7e skipped"),
        ("7e 0005 544101 01 00", "IEI 0x7e skipped: cut short in talkaround: 4 octets needed, 1 left"),
    ] {
        let (message, packet) = decode(&format!("{announcement} {ie} 81"));
        assert_eq!(message, decode(&format!("{announcement} 81")).0);
        assert_eq!(packet.notes().examples()[0], note);
    }
}

#[test]
fn a_long_list_is_split_with_no_gap_and_no_datagram_too_long() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let taken = random.usize(..600);
        let raises: Vec<_> =
            (0..random.usize(..80)).map(|_| raise(random.u32(..), &"u".repeat(random.usize(1..=255)))).collect();
        let lists = RaiseList::split(raises.clone(), taken);
        for list in &lists {
            assert!(taken + 3 + Extension::Raises(list.clone()).value().len() <= LONGEST_DATAGRAM);
            assert!(list.raises.iter().all(|raise| list.covers.contains(&raise.id)));
        }
        assert!(lists[0].is_first_part() && lists.last().unwrap().covers.end().0 == u32::MAX);
        assert!(lists.windows(2).all(|two| two[0].covers.end().0 + 1 == two[1].covers.start().0));
        assert_eq!(lists.iter().map(|list| list.raises.len()).sum::<usize>(), raises.len());
    }
}

#[test]
fn a_message_that_is_already_full_still_carries_its_raises() {
    let lists = RaiseList::split(vec![raise(1, "a"), raise(3, "b")], LONGEST_DATAGRAM);
    assert_eq!(Vec::from_iter(lists.iter().map(|list| list.raises.len())), [2]);
}

#[test]
fn an_alert_keeps_its_responders_before_its_acknowledgements() {
    let responders = vec![UserId::verbatim("eight890")];
    let mut status = AlertStatus {
        alert: AlertId(1),
        age: Duration::ZERO,
        responders,
        reached: vec![0; 320],
        location_age_ms: None,
    };
    status.shorten(1151);
    assert_eq!((status.responders.len(), status.reached.len()), (1, 10));
    assert_eq!(1151 + 3 + Extension::Alert(status).value().len(), LONGEST_DATAGRAM);
}

#[test]
fn the_hash_is_fnv_1a() {
    assert_eq!(fingerprint(&[b"foo", b"bar"]), 0xbf9c_f968);
}
