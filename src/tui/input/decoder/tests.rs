//! Octets as terminals send them, against the inputs that they mean.

use super::*;

fn decode(octets: impl AsRef<[u8]>) -> Vec<Input> {
    let mut decoder = Decoder::default();
    let mut inputs = decoder.feed(octets.as_ref(), Duration::ZERO);
    inputs.extend(decoder.expire(PASTE_WAIT));
    inputs
}

fn only_key(octets: &str) -> Key {
    match decode(octets).as_slice() {
        [Input::Key(key)] => key.clone(),
        other => panic!("{octets:?} gave {other:?}"),
    }
}

/// The characters of the keys that could run as commands.
fn commands_in(inputs: &[Input]) -> String {
    let character = |input: &Input| match input {
        Input::Key(Key { code: Code::Char(typed), chord: Chord::None, .. }) => Some(*typed),
        _ => None,
    };
    inputs.iter().filter_map(character).collect()
}

#[test]
fn a_key_is_known_by_its_latin_letter_and_types_its_own() {
    for (octets, code, text, case) in [
        ("E", 'e', "E", Case::Capital),
        ("у", 'e', "у", Case::Small),
        ("\x1b[101;65u", 'e', "E", Case::Small),
        ("\x1b[97:65;2u", 'a', "A", Case::Shifted),
        ("\x1b[97:65;66u", 'a', "a", Case::Shifted),
        ("\x1b[1091::101u", 'e', "у", Case::Small),
        ("\x1b[1579::101u", 'e', "ث", Case::Small),
        ("\x1b[1078:1046:59;2u", ':', "Ж", Case::Shifted),
        ("\x1b[47:63;2u", '?', "?", Case::Shifted),
        // AZERTY's A is where Q is in the US, and Latin letters go by their names.
        ("\x1b[97::113u", 'a', "a", Case::Small),
        ("\x1b[101;1;233u", 'é', "é", Case::Small),
        ("\x1b[57413u", '+', "+", Case::Small),
    ] {
        let key = only_key(octets);
        assert_eq!((key.code, key.text.as_str(), key.case), (Code::Char(code), text, case), "{octets:?}");
    }
}

#[test]
fn chords_phases_and_bare_modifiers_are_told_apart() {
    for (octets, code, chord, phase) in [
        ("\x03", Code::Char('c'), Chord::Control, Phase::Press),
        ("\x1b[1089::99;5u", Code::Char('c'), Chord::Control, Phase::Press),
        ("\x1b[101;9u", Code::Char('e'), Chord::Foreign, Phase::Press),
        ("\x1b[101;3u", Code::Char('e'), Chord::Foreign, Phase::Press),
        ("\x1be", Code::Char('e'), Chord::AfterEsc, Phase::Press),
        ("\x1b\x1b[D", Code::Left, Chord::AfterEsc, Phase::Press),
        ("\x1b[57443;3u", Code::Other, Chord::Foreign, Phase::Press),
        ("\x1b[32;129:2u", Code::Char(' '), Chord::None, Phase::Repeat),
        ("\x1b[32;9:3u", Code::Char(' '), Chord::Foreign, Phase::Release),
        ("\x1b[1;1:3A", Code::Up, Chord::None, Phase::Release),
        ("\x1bOP", Code::F1, Chord::None, Phase::Press),
        ("\x1b", Code::Esc, Chord::None, Phase::Press),
    ] {
        let key = only_key(octets);
        assert_eq!((key.code, key.chord, key.phase), (code, chord, phase), "{octets:?}");
    }
}

#[test]
fn every_form_of_mouse_report_is_read() {
    let click = [Input::Mouse(Mouse::Down((68, 4).into())), Input::Mouse(Mouse::Up)];
    for octets in ["\x1b[<0;69;5M\x1b[<0;69;5m", "\x1b[32;69;5M\x1b[35;69;5M", "\x1b[M e%\x1b[M#e%"] {
        assert_eq!(decode(octets), click, "{octets:?}");
    }
}

#[test]
fn no_part_of_a_sequence_or_a_paste_runs_as_a_key_wherever_it_is_cut() {
    let sequences = [
        "\x1b[200~ease\x1b[A\x03\x1b[201~",
        "\x1b[<35;97;100M",
        "\x1b[M#ee",
        "\x1b[[E",
        "\x1b[?62;4c",
        "\x1b[?2004;1$y",
        "\x1b[24;80R",
        "\x1b[97;9u",
    ];
    for sequence in sequences {
        for cut in 1..sequence.len() {
            let mut decoder = Decoder::default();
            let mut inputs = decoder.feed(&sequence.as_bytes()[..cut], Duration::ZERO);
            inputs.extend(decoder.feed(&[&sequence.as_bytes()[cut..], b"z"].concat(), Duration::from_millis(200)));
            assert_eq!(commands_in(&inputs), "z", "{sequence:?} cut at {cut}");
        }
    }
    for reply in ["\x1b]11;rgb:aaaa/dddd/eeee\x07", "\x1bP>|kitty\x1b\\"] {
        assert_eq!(commands_in(&decode(format!("{reply}z"))), "z", "{reply:?}");
    }
}

#[test]
fn a_paste_that_never_ends_and_a_flood_of_noise_leave_the_keys_working() {
    let mut decoder = Decoder::default();
    let mut random = fastrand::Rng::with_seed(1);
    decoder.feed(b"\x1b[200~", Duration::ZERO);
    for _ in 0..20_000 {
        let alphabet = b"\x1b\x1b[[]OPM<;:019u~$e \xff\xd1";
        let noise: Vec<_> = (0..random.usize(..12)).map(|_| alphabet[random.usize(..alphabet.len())]).collect();
        decoder.feed(&noise, Duration::ZERO);
        assert!(decoder.pending.len() + decoder.paste.as_ref().map_or(0, Vec::len) < 2 * LONGEST + 20);
        if random.u8(..100) == 0 {
            assert_eq!(commands_in(&decoder.feed(b"e", PASTE_WAIT)), "e");
        }
    }
}
