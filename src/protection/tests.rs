//! What gets through the gate, with the right key, a wrong one and none.

use super::*;
use crate::wire::{
    Ssrc,
    rtcp::Report,
    rtp::Rtp,
    srtp::{GroupKey, Sealer, Start},
};

const KEY: GroupKey = GroupKey { gmk: [1; 16], id: 0x0123_4567, rand: [2; 16] };
const FLOOR_REQUEST: &[u8] = b"\x80\xcc\x00\x03\x00\x00\x00\x07MCPT\x06\x02me";

fn group(name: &str) -> GroupId {
    name.parse().unwrap()
}

fn gate(key: Option<GroupKey>) -> Gate<usize> {
    Gate::new(key.into_iter().flat_map(|key| ["fire", "ems"].map(|name| (group(name), key.clone()))).collect())
}

fn speech(sequence: u16, random: &mut fastrand::Rng) -> Vec<u8> {
    let payload = (0..random.usize(20..90)).map(|_| random.u8(..)).collect();
    Rtp { ssrc: Ssrc(7), sequence, timestamp: 0, marker: false, payload_type: 96, payload, beacon: None }.encode()
}

/// Speech, a floor message and a report, in any order, with the odd copy.
fn traffic(seed: u64, key: Option<&GroupKey>) -> Vec<Vec<u8>> {
    let random = &mut fastrand::Rng::with_seed(seed);
    let mut sealer = key.map(|key| Sealer::new(key, &"alice".parse().unwrap(), Start(random.u64(..))));
    let report = Report { ssrc: Ssrc(7), user: "alice".parse().ok(), sent: None, heard: Vec::new() }.encode();
    let mut datagrams = Vec::new();
    for sequence in (65_530..=65_535).chain(0..6) {
        let packet = match random.u8(..8) {
            0 => FLOOR_REQUEST.into(),
            1 => report.clone(),
            _ => speech(sequence, random),
        };
        let datagram = sealer.as_mut().map_or(packet.clone(), |sealer| sealer.seal(&packet).unwrap());
        datagrams.extend(vec![datagram; 1 + usize::from(random.u8(..5) == 0)]);
    }
    datagrams
}

fn verdicts(gate: &mut Gate<usize>, datagrams: &[Vec<u8>]) -> Vec<Verdict<usize>> {
    datagrams.iter().enumerate().map(|(number, octets)| gate.judge(&group("fire"), octets, &number)).collect()
}

#[test]
fn without_the_right_key_nothing_gets_through_and_the_reason_is_given() {
    let other_id = GroupKey { id: 0x0765_4321, ..KEY };
    let other_gmk = GroupKey { gmk: [9; 16], ..KEY };
    for (ours, theirs, fault) in [
        (None, Some(KEY), KeyFault::MissingKey),
        (Some(KEY), Some(other_id), KeyFault::OtherKey),
        (Some(KEY), Some(other_gmk), KeyFault::FailsCheck),
        (Some(KEY), None, KeyFault::Clear),
    ] {
        for seed in 0..300 {
            let mut verdicts = verdicts(&mut gate(ours.clone()), &traffic(seed, theirs.as_ref()));
            verdicts.retain(|verdict| *verdict != Verdict::Held);
            assert!(verdicts.len() >= 9, "seed {seed}");
            assert!(verdicts.iter().all(|it| *it == Verdict::Refused(fault)), "seed {seed}: {verdicts:?}");
        }
    }
}

#[test]
fn a_protected_burst_is_known_whatever_its_key_id_and_its_trailer() {
    let random = &mut fastrand::Rng::with_seed(1);
    for (id, left_out) in [(0, 0), (0x1234_5678, 0), (0x1234_5678, 4), (KEY.id, 8)] {
        let mut sealer = Sealer::new(&GroupKey { id, ..KEY }, &"alice".parse().unwrap(), Start(0));
        let mut burst = vec![sealer.seal(FLOOR_REQUEST).unwrap()];
        for sequence in 0..5 {
            let sealed = sealer.seal(&speech(sequence, random)).unwrap();
            burst.push(sealed[..sealed.len() - left_out].into());
        }
        let is_refused = |verdict: &Verdict<_>| *verdict == Verdict::Refused(KeyFault::MissingKey);
        assert!(verdicts(&mut gate(None), &burst).iter().all(is_refused), "{id:#x}");
        // A late joiner has no floor message to go by.
        assert!(verdicts(&mut gate(None), &burst[1..])[1..].iter().all(is_refused), "{id:#x}");
    }
}

#[test]
fn in_a_group_without_a_key_every_clear_packet_gets_through() {
    let mut ever_held = false;
    for seed in 0..1000 {
        let datagrams = traffic(seed, None);
        let mut through = Vec::new();
        for (number, verdict) in verdicts(&mut gate(None), &datagrams).into_iter().enumerate() {
            match verdict {
                Verdict::Clear { held } => through.extend(held.into_iter().chain([number]).map(|at| &datagrams[at])),
                Verdict::Held => ever_held = true,
                other => panic!("seed {seed}: {other:?}"),
            }
        }
        assert!(datagrams.iter().all(|datagram| through.contains(&datagram)), "seed {seed}");
    }
    assert!(ever_held);
}

#[test]
fn a_packet_cannot_be_replayed_into_another_group_with_the_same_key() {
    let mut gate = gate(Some(KEY));
    let sealed = &traffic(1, Some(&KEY))[0];
    assert!(matches!(gate.judge(&group("fire"), sealed, &0), Verdict::Opened(_)));
    assert_eq!(gate.judge(&group("ems"), sealed, &0), Verdict::Repeated);
}
