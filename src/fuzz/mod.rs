//! Entry points for the fuzzer, built only for it and for the tests that replay what it found.

mod core;

use std::{sync::Arc, time::Duration};

use crate::{
    audio::wav,
    cli::Line,
    config,
    config::{Keys, Settings, lab::Lab},
    media::{Coding, Ending, Formats, MS, Mixer, Payload, Speech, best_stream, codec},
    protection::{Gate, Verdict},
    sim::{Scenario, random::on_network::follow_script},
    text,
    trace::{capture, report::Report, step},
    vocabulary::{Priority, Scope},
    wire::{
        Body, Channel, GroupId, Packet, Ssrc, UserId, dissect,
        rtp::Rtp,
        sdp::{Cast, Description},
        sip::{DigestAnswer, Draft, Framer, Message, Status},
        srtp::{GroupKey, Sealer, Start},
        xml::{Affiliations, Info, LocationReport, PocSettings, ResourceList, Xml},
    },
};

type Target = fn(&[u8]);

/// Each target by name.
pub const TARGETS: [(&str, Target); 18] = [
    ("monp", |bytes| datagram(Channel::Monp, bytes)),
    ("floor", |bytes| datagram(Channel::Floor, bytes)),
    ("control", |bytes| datagram(Channel::Control, bytes)),
    ("sip", sip),
    ("xml", xml),
    ("sdp", sdp),
    ("media", |bytes| media(bytes, &codec::with(&[]))),
    ("amr", amr),
    ("srtp", srtp),
    ("keys", keys),
    ("wav", |bytes| drop(wav::read(bytes))),
    ("capture", captured),
    ("scenario", scenario),
    ("lines", lines),
    ("report", report),
    ("track", track),
    ("core", core::run),
    ("server", follow_script),
];

/// Whatever decodes can be shown, and encodes to something that decodes the same.
fn datagram(channel: Channel, bytes: &[u8]) {
    for packet in Packet::decode(channel, bytes).into_iter().flatten() {
        let Body::Signal(signal) = &packet.body else { continue };
        assert!((channel == Channel::Sip || !dissect(&packet).is_empty()) && !signal.summary().is_empty());
        let again = Packet::decode(channel, &signal.encode(Default::default())).swap_remove(0);
        assert!(
            matches!(again, Ok(Packet { body: Body::Signal(same), .. }) if same.name() == signal.name() && same.sender() == signal.sender())
        );
    }
}

/// As a datagram and as a stream. Whatever is read can be shown and answered.
fn sip(bytes: &[u8]) {
    datagram(Channel::Sip, bytes);
    let mut framer = Framer::default();
    let streamed: Vec<_> = bytes.chunks(100).map_while(|piece| framer.push(piece).ok()).flatten().collect();
    for message in streamed.iter().map(Vec::as_slice).chain([bytes]).flat_map(Message::decode) {
        assert!(!message.lines().is_empty() && !message.fields().is_empty());
        for answer in DigestAnswer::all_in(&message) {
            assert!(!answer.proves("a password that no input has", message.method()));
        }
        drop(message.redacted());
        let response = message.response(([192, 0, 2, 1], 1).into(), Status::OK, "tag", &Draft::default());
        assert_eq!(response.status(), Some(Status::OK));
    }
}

/// Whatever is read can be written, and read again.
fn xml(bytes: &[u8]) {
    fn check<T: Xml>(text: &str) {
        if let Ok(body) = T::read(text) {
            assert!(T::read(&body.part().text).is_ok());
        }
    }
    for check in
        [check::<Info>, check::<Affiliations>, check::<PocSettings>, check::<ResourceList>, check::<LocationReport>]
    {
        check(&String::from_utf8_lossy(bytes));
    }
}

fn sdp(bytes: &[u8]) {
    for cast in [Cast::Group, Cast::Private] {
        let Ok(theirs) = best_stream(&String::from_utf8_lossy(bytes), cast) else { continue };
        let Some(answer) = Formats::of(&theirs.formats).best(cast).map(Coding::answer) else { continue };
        let mut ours = Description::consecutive([192, 0, 2, 1].into(), 5000, false).offering(answer);
        ours.sections = theirs.sections;
        let again = best_stream(&ours.write(ours.address, 1), Cast::Private).unwrap();
        assert_eq!((again.formats, again.sections), (ours.formats, ours.sections));
    }
}

/// A payload by itself, and then the same as [`media`].
fn amr(bytes: &[u8]) {
    for packing in ["efficient", "octet-aligned"] {
        let coding = codec::with(&[("codec", "amr-wb"), ("amr_packing", packing)]);
        if let Ok(contents) = coding.codec().inspect(bytes) {
            let mut out = Vec::new();
            coding.codec().decoder().unwrap().decode(bytes, 0, &mut out);
            assert_eq!(out.len(), contents.samples);
        }
        media(bytes, &coding);
    }
}

/// Nothing that we did not seal opens, and whatever we seal does.
fn srtp(bytes: &[u8]) {
    let key = GroupKey { gmk: [1; 16], id: 0x0123_4567, rand: [2; 16] };
    let [keyed, clear] = ["keyed", "clear"].map(GroupId::verbatim);
    let mut gate = Gate::new([(keyed.clone(), key.clone())].into_iter().collect());
    let mut sealer = Sealer::new(&key, &UserId::verbatim("a:b"), Start::default());
    for packet in packets_in(bytes) {
        gate.judge(&clear, packet, &());
        assert!(matches!(gate.judge(&keyed, packet, &()), Verdict::Refused(_) | Verdict::Held));
        if let Some(sealed) = sealer.seal(packet) {
            let verdict = gate.judge(&keyed, &sealed, &());
            assert!(verdict == Verdict::Opened(packet.into()) || verdict == Verdict::Repeated);
        }
    }
}

fn keys(bytes: &[u8]) {
    if let Ok(Ok(keys)) = text::decode(bytes).map(|source| Keys::from_toml(&source)) {
        assert_eq!(Keys::from_toml(&keys.to_toml()), Ok(keys));
    }
}

/// They are separated by two octets of 0xff.
fn packets_in(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.chunk_by(|a, b| (*a, *b) != (0xff, 0xff)).take(40).map(|piece| &piece[1..])
}

/// RTCP, and RTP through the jitter buffer and into a recording.
fn media(bytes: &[u8], coding: &Coding) {
    drop(Packet::decode(Channel::Reports, bytes));
    let mut mixer = Mixer::new(1.0);
    let mut now = Duration::ZERO;
    let scope = Scope::Group(GroupId::verbatim("g"));
    for piece in packets_in(bytes) {
        let Some((&[pause, block], packet)) = piece.split_first_chunk() else { continue };
        match Rtp::decode(packet) {
            Ok(rtp) => mixer.push(
                now,
                Speech {
                    scope: scope.clone(),
                    talker: None,
                    claim: Some(Priority::Basic),
                    payload: if rtp.payload_type == 101 { Payload::NotSpeech } else { Payload::Speech(coding.clone()) },
                    rtp: Arc::new(rtp),
                    repeat_lag: Duration::from_millis(block.into()),
                },
            ),
            Err(_) => mixer.end(now, &scope, Ssrc(1), Ending::MayStraggle),
        }
        now += Duration::from_millis(pause.into());
        let mut out = vec![0.0; 2 * MS + usize::from(block) * 4];
        mixer.render(now, &mut out);
        assert!(out.iter().all(|sample| sample.abs() <= 1.0));
    }
    mixer.finish();
    for burst in mixer.take_finished() {
        assert!(burst.recording.into_samples().take(1000 * MS).all(f32::is_finite));
    }
}

fn captured(bytes: &[u8]) {
    let _ = capture::read(bytes, capture::Options { keeps_speech: true, ..Default::default() }, |_| Ok(()));
    report(bytes);
}

fn scenario(bytes: &[u8]) {
    let Ok(source) = text::decode(bytes) else { return };
    drop(Lab::from_toml(&source));
    if let Ok(settings) = Settings::from_toml(&source) {
        assert_eq!(
            config::to_toml(&Settings::from_toml(&config::to_toml(&settings)).unwrap()),
            config::to_toml(&settings)
        );
    }
    // A valid scenario may rightly take minutes, so only short ones with standard timers are run.
    if let Ok(scenario) = source.parse::<Scenario>()
        && scenario.is_brief()
    {
        assert!(!scenario.run().to_string().is_empty());
    }
}

fn lines(bytes: &[u8]) {
    for line in text::lines(bytes, 5000) {
        if let Ok(Line::Command(command)) = Line::parse(&line) {
            assert!(!command.to_string().is_empty());
        }
    }
}

fn report(bytes: &[u8]) {
    drop(step::steps_in(bytes, config::Keys::default(), |_, _| {}));
    if let Ok(report) = Report::from_bytes([("a.jsonl", bytes)]) {
        assert!(report.write_csv(std::io::sink()).is_ok() && !report.html().contains("<script"));
        for json in report.geojson().into_iter().chain([report.json()]) {
            assert!(serde_json::from_str::<serde_json::Value>(&json).is_ok());
        }
    }
}

fn track(bytes: &[u8]) {
    drop(crate::gps::Recording::from_bytes(bytes));
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The folder holds the fuzzer's starting inputs and its findings, named after their targets.
    #[test]
    fn stored_inputs_and_seeded_damage_to_them_break_nothing() {
        let mut random = fastrand::Rng::with_seed(1);
        let files: Vec<_> = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/samples/fuzz"))
            .unwrap()
            .map(Result::unwrap)
            .collect();
        for (name, target) in TARGETS {
            let mut inputs: Vec<_> = files
                .iter()
                .filter(|file| file.file_name().to_string_lossy().starts_with(name))
                .map(|file| std::fs::read(file.path()).unwrap())
                .collect();
            assert!(!inputs.is_empty(), "{name} has no stored input");
            inputs.sort();
            for mut input in inputs.into_iter().flat_map(|input| vec![input; 8]) {
                for _ in 0..4 {
                    target(&input);
                    let at = random.usize(..input.len());
                    input[at] = random.u8(..);
                }
            }
        }
    }
}
