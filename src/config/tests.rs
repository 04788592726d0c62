//! Settings files, good and bad.

use std::time::Duration;

use super::{value::MessageName, *};
use crate::wire::IpVersion;

fn mistake(source: &str) -> String {
    Settings::from_toml(source).unwrap_err().to_string()
}

#[test]
fn the_sample_holds_the_defaults_even_when_uncommented() {
    let uncommented = sample().replace("\n# ", "\n## ").replace("\n#", "\n");
    assert!(uncommented.contains("\nTFG1 = \"150ms\""));
    for sample in [sample(), uncommented] {
        assert_eq!(to_toml(&Settings::from_toml(&sample).unwrap()), to_toml(&Settings::default()));
    }
}

#[test]
fn settings_in_force_load_back_the_same() {
    let mut settings = Settings::default();
    for (key, value) in [
        ("user", "zoë \"z\""),
        ("groups", "a=ff15::1, sip:b@example.org;x=y"),
        ("contacts.sip:bob@example.org", "192.0.2.7"),
        ("user_priorities.bob", "3"),
        ("impair.loss", "12.5%"),
        ("impair.clock_offset", "-1.5s"),
        ("impair.drop", "GROUP CALL EMERGENCY END"),
        ("organization", "007"),
    ] {
        settings.set(key, value).unwrap();
    }
    assert_eq!(to_toml(&Settings::from_toml(&to_toml(&settings)).unwrap()), to_toml(&settings));
    assert_eq!(settings.impair.changes(), ["loss=12.5%", "drop=emergency-end", "clock_offset=-1500ms"]);
}

#[test]
fn mistakes_give_the_line_the_key_and_the_nearest_word() {
    assert_eq!(mistake("\n[audio]\nfrme = \"10ms\""), "line 3: unknown key `audio.frme`; did you mean `audio.frame`?");
    assert_eq!(mistake("gruops = [\"a\", \"b\"]"), "line 1: unknown key `gruops`; did you mean `groups`?");
    assert_eq!(
        mistake("timers.preset = \"wify\""),
        "line 1: timers.preset: unknown value `wify`; did you mean `wifi`?"
    );
    assert_eq!(
        mistake("timers.TFG1 = 500"),
        "line 1: timers.TFG1: `500` is not a duration; write it with a unit, such as 500ms or 30s"
    );
    assert_eq!(mistake("timers.TFG3 = \"0s\""), "line 1: timers.TFG3: `0s` is outside 1ms to 65535s");
    assert_eq!(
        mistake("groups = [\"a=10.0.0.1\"]"),
        "line 1: groups: `10.0.0.1` is not a multicast address, such as 239.1.2.3 or ff15::1"
    );
    assert!(mistake("format = 2").contains("format 2 is unknown"));
    assert!(mistake("\nuser = alice").starts_with("line 2: "));
}

#[test]
fn letter_case_does_not_matter() {
    let shouted = Settings::from_toml("STRICT = \"True\"\n[Timers]\ntfg1 = \"500MS\"\nPreset = \"WiFi\"").unwrap();
    assert_eq!(shouted, Settings::from_toml("strict = true\n[timers]\nTFG1 = \"500ms\"\npreset = \"wifi\"").unwrap());
}

#[test]
fn a_timer_that_was_set_wins_over_a_later_preset() {
    let settings = Settings::from_toml("timers.TFG1 = \"1s\"\ntimers.preset = \"wifi\"").unwrap();
    assert_eq!((settings.timers.tfg1, settings.timers.t201), (Duration::from_secs(1), Duration::from_millis(150)));
    assert!(settings.warnings().is_empty() && Settings::default().warnings().is_empty());
}

#[test]
fn computed_timers_and_counters_go_by_the_standards_names() {
    let settings = Settings::from_toml("timers.TFG13 = \"9s\"\ncounters.CFG11 = 2\ntimers.T230 = \"1s\"").unwrap();
    assert_eq!((settings.call.emergency_lapse.as_secs(), settings.timers.cfg11), (9, 2));
    assert_eq!(settings.warnings(), ["T203 should be shorter than T230"]);
}

#[test]
fn derived_addresses_never_change() {
    let fire: Group = "fire".parse().unwrap();
    assert_eq!(
        format!("{} {} {}", fire.address(IpVersion::V4), fire.address(IpVersion::V6), fire.speech_port()),
        "239.195.20.167 ff15::f7b3:14a7 24664"
    );
}

#[test]
fn every_message_has_a_word_of_its_own() {
    for name in MessageName::all() {
        assert_eq!(name.word().parse(), Ok(name));
    }
}
