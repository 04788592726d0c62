//! AMR-WB's payloads, its SDP and its sound.

use super::{payload::*, *};
use crate::{
    config::Section,
    media::{Coding, codec::with, peak},
};

const PACKINGS: [AmrPacking; 2] = [AmrPacking::Efficient, AmrPacking::OctetAligned];

fn blank(kinds: &[u8]) -> Payload {
    Payload { request: NO_REQUEST, frames: kinds.iter().copied().map(Frame::blank).collect() }
}

fn described(parameters: &str) -> Option<Coding> {
    Coding::of(&Format { parameters: parameters.into(), ..with(&[("codec", "amr-wb")]).format().clone() })
}

fn encoder(coding: &Coding, settings: &[(&str, &str)]) -> Box<dyn Encoder> {
    let mut audio = config::Audio::default();
    for (key, value) in settings {
        audio.set(key, value).unwrap();
    }
    coding.codec().encoder(&audio).unwrap()
}

fn vowel(frames: usize) -> Vec<f32> {
    (0..frames * FRAME).map(|n| (1..5).map(|harmonic| ((n * harmonic) as f32 / 50.0).sin() / 10.0).sum()).collect()
}

fn modes_sent(encoder: &mut dyn Encoder) -> Vec<u8> {
    let octets = encoder.encode(&vowel(encoder.packet_samples() / FRAME)).unwrap();
    let payload = Payload::unpack(AmrPacking::Efficient, &octets).unwrap();
    assert_eq!(payload.request, NO_REQUEST);
    payload.frames.iter().map(|frame| frame.kind).collect()
}

#[test]
fn payloads_have_the_sizes_and_openings_that_the_rfc_gives() {
    let sizes = |packing| Vec::from_iter((0..=COMFORT_NOISE).map(|kind| blank(&[kind]).pack(packing).len()));
    assert_eq!(sizes(AmrPacking::Efficient), [18, 24, 33, 37, 41, 47, 51, 59, 61, 7]);
    assert_eq!(sizes(AmrPacking::OctetAligned), [19, 25, 34, 38, 42, 48, 52, 60, 62, 7]);
    for (packing, kinds, opening, size) in [
        (AmrPacking::Efficient, &[2][..], "f140", 33),
        (AmrPacking::OctetAligned, &[2], "f014", 34),
        (AmrPacking::Efficient, &[0, 9, 15, 1], "f873fc30", 48),
        (AmrPacking::OctetAligned, &[0, 9, 15, 1], "f084ccfc0c", 50),
    ] {
        let octets = blank(kinds).pack(packing);
        assert_eq!((hex::encode(&octets[..opening.len() / 2]).as_str(), octets.len()), (opening, size));
    }
}

#[test]
fn any_mix_of_frames_comes_back_bit_for_bit_and_any_other_length_is_refused() {
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..400 {
        let kinds: Vec<_> =
            (0..=round % 40).map(|_| random.choice((0..=9).chain(14..=15).collect::<Vec<_>>()).unwrap()).collect();
        let mut payload = Payload { request: random.u8(..16), ..blank(&kinds) };
        for frame in &mut payload.frames {
            frame.is_intact = random.bool();
            random.fill(&mut frame.bits);
            if let Some(last) = frame.bits.last_mut() {
                *last &= 0x80;
            }
        }
        let packing = PACKINGS[round % 2];
        let mut octets = payload.pack(packing);
        assert_eq!(Payload::unpack(packing, &octets), Ok(payload));
        assert!(Payload::unpack(packing, &octets[..octets.len() - 1]).is_err());
        octets.push(0);
        assert_eq!(Payload::unpack(packing, &octets), Err(PayloadError::Length(octets.len() - 1)));
    }
}

#[test]
fn a_malformed_payload_says_what_is_wrong_with_it() {
    let coding = described("octet-align=1").unwrap();
    for (octets, complaint) in [
        (&[0xf0][..], "1 octets are not octet-aligned AMR-WB: its table of contents has no end"),
        (&[0xf0, 0x54, 0], "3 octets are not octet-aligned AMR-WB: it has the reserved frame type 10"),
        (&[0xf0, 0x14, 0], "3 octets are not octet-aligned AMR-WB: its table of contents calls for 34 octets"),
        (&[0xfc; 200], "200 octets are not octet-aligned AMR-WB: it has over 100 frames"),
    ] {
        assert_eq!(coding.codec().inspect(octets).unwrap_err().example, complaint);
    }
}

#[test]
fn the_wrong_packing_and_a_forbidden_mode_are_played_and_noted() {
    for (parameters, packing, mode, rule) in [
        ("", AmrPacking::OctetAligned, 8, Rule::AmrPacking),
        ("octet-align=1", AmrPacking::Efficient, 2, Rule::AmrPacking),
        ("mode-set=0,1", AmrPacking::Efficient, 2, Rule::AmrMode),
    ] {
        let contents = described(parameters).unwrap().codec().inspect(&blank(&[mode]).pack(packing)).unwrap();
        assert_eq!((contents.samples, contents.oddity.unwrap().rule), (FRAME, rule));
    }
}

#[test]
fn an_answer_repeats_the_packing_and_the_mode_set_and_other_layouts_are_not_taken() {
    let answer = |parameters| described(parameters).map(|coding| coding.answer().parameters);
    assert_eq!(answer("octet-align=0; crc=0; x=y").unwrap(), "mode-change-capability=2;max-red=0");
    assert!(answer("mode-set=2, 0,1;Octet-Align=1").unwrap().starts_with("octet-align=1;mode-set=2,0,1;"));
    for layout in ["crc=1", "robust-sorting=1", "octet-align=1;interleaving=4"] {
        assert_eq!(answer(layout), None);
    }
    assert_eq!(Coding::of(&Format { channels: Some(2), ..described("").unwrap().format().clone() }), None);
}

#[test]
fn the_mode_is_the_highest_that_the_user_the_sdp_and_the_peer_allow() {
    for (parameters, setting, sent) in
        [("", "8", 8), ("", "3", 3), ("mode-set=0,2,5", "4", 2), ("mode-set=7,5", "1", 5)]
    {
        assert_eq!(modes_sent(encoder(&described(parameters).unwrap(), &[("amr_mode", setting)]).as_mut()), [sent]);
    }
    let coding = described("mode-set=0,2,5,8").unwrap();
    let mut encoder = encoder(&coding, &[("amr_mode", "6")]);
    for (request, sent) in [(2, 2), (1, 2), (12, 2), (8, 5), (0, 0), (NO_REQUEST, 5)] {
        let asking = Payload { request, ..blank(&[0]) }.pack(AmrPacking::Efficient);
        if let Some(request) = coding.codec().inspect(&asking).unwrap().request {
            encoder.obey(request);
        }
        encoder.reset();
        assert_eq!(modes_sent(encoder.as_mut()), [sent], "after a request for {request}");
    }
}

#[test]
fn a_packet_holds_whole_frames_and_no_more_than_the_sdp_allows() {
    let format = described("").unwrap().format().clone();
    for (frame, longest_ms, frames) in [("10ms", 240, 1), ("60ms", 240, 3), ("60ms", 50, 2), ("40ms", 5, 1)] {
        let coding = Coding::of(&Format { longest_packet: Some(Duration::from_millis(longest_ms)), ..format.clone() });
        assert_eq!(modes_sent(encoder(&coding.unwrap(), &[("frame", frame)]).as_mut()).len(), frames);
    }
}

#[test]
fn a_vowel_keeps_its_level_in_every_mode_and_through_a_loss_and_a_pause_has_only_noise() {
    for (mode, packing) in (0..=HIGHEST_MODE).zip(["efficient", "octet-aligned"].into_iter().cycle()) {
        let coding = with(&[("codec", "amr-wb"), ("amr_packing", packing)]);
        let mut encoder = encoder(&coding, &[("amr_mode", &mode.to_string())]);
        let mut decoder = coding.codec().decoder().unwrap();
        let said = vowel(12);
        let mut heard = Vec::new();
        for frame in said.chunks(FRAME) {
            decoder.decode(&encoder.encode(frame).unwrap(), 0, &mut heard);
        }
        decoder.conceal(1, &mut heard);
        assert_eq!(heard.len(), 13 * FRAME);
        for frame in heard.chunks(FRAME).skip(8) {
            assert!((0.6..1.4).contains(&(peak(frame) / peak(&said))), "mode {mode}: {}", peak(frame));
        }
        assert!(!decoder.is_pausing());
        decoder.decode(&blank(&[8, COMFORT_NOISE, NO_DATA]).pack(AmrPacking::Efficient), FRAME, &mut heard);
        assert!(decoder.is_pausing() && heard.len() == 15 * FRAME);
    }
}
