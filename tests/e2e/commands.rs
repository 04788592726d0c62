//! The subcommands that need no call.

use std::fs;

use crate::support::{Stage, finish, project, run, talkaround};

#[test]
fn help_is_as_documented() {
    insta::assert_snapshot!(run(&["--help"]).out.replace("talkaround.exe", "talkaround"));
}

#[test]
fn bad_usage_exits_with_2_and_failure_with_1() {
    let headless = |option, value| vec!["headless", "--interface", "lo", option, value];
    for (arguments, code, words) in [
        (headless("--set", "timers.TGF1=1s"), 2, "did you mean `timers.TFG1`?"),
        (headless("--set", "strict"), 2, "expected KEY=VALUE"),
        (headless("--group", "fire=127.0.0.1"), 2, "not a multicast address"),
        (headless("--config", "missing.toml"), 1, "missing.toml: cannot be read"),
        (headless("--input", "missing.wav"), 1, "missing.wav"),
        (headless("--log", "missing/a.jsonl"), 1, "missing/a.jsonl cannot be written"),
        (vec!["headless", "--interface", "no-such-interface"], 1, "unknown interface"),
        ([headless("--log", "f"), vec!["--pcap", "./f"]].concat(), 2, "different files"),
        (vec!["--interface", "lo"], 1, "use `talkaround headless`"),
        (vec!["demo", "--interface", "lo"], 2, "stays on loopback"),
        (vec!["decode", "--monp", "01000467"], 1, "cut short in group_id"),
        (vec!["decode", "--floor", "xyz"], 2, "not hexadecimal"),
        (vec!["decode", &project("Cargo.toml")], 1, "not a pcap or pcapng file"),
        (vec!["report", &project("Cargo.toml"), "-o", "never.html"], 1, "it holds no events and is no capture"),
    ] {
        let finished = run(&arguments);
        assert!(
            finished.code == code && finished.err.contains(words),
            "{arguments:?} gave {}: {}",
            finished.code,
            finished.err
        );
    }
}

#[test]
fn a_sample_file_is_written_once_and_checks_the_same_however_it_is_saved() {
    let stage = Stage::new();
    let file = stage.path("new/config.toml");
    assert_eq!([run(&["config", "init", &file]).code, run(&["config", "init", &file]).code], [0, 1]);
    let edited = fs::read_to_string(&file).unwrap().replace("#user = \"\"", "user = \"Zoë\"");
    fs::write(&file, &edited).unwrap();
    let plain = run(&["config", "check", &file]).out;
    assert!(plain.contains("user = \"sip:Zoë@talkaround.local\""));
    fs::write(
        &file,
        format!("\u{feff}{}", edited.replace('\n', "\r\n"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    )
    .unwrap();
    assert_eq!(run(&["config", "check", &file]).out, plain);
    fs::write(&file, "\n[call]\nconfrim = true").unwrap();
    assert!(
        run(&["config", "check", &file])
            .err
            .ends_with("config.toml:3: unknown key `call.confrim`; did you mean `call.confirm`?\n")
    );
}

#[test]
fn a_failed_scenario_exits_with_1_and_shows_its_ladder() {
    let stage = Stage::new();
    fs::write(stage.path("s.toml"), "clients = ['a', 'b']\nsteps = ['0s a call', '1s expect b call=S1']").unwrap();
    let finished = run(&["sim", &stage.path("s.toml")]);
    assert!(
        finished.code == 1
            && finished.out.contains("GROUP CALL PROBE")
            && finished.out.contains("expected S1, actual S3")
    );
}

#[test]
fn the_built_in_scenarios_run_from_anywhere_by_name_or_folder() {
    let stage = Stage::new();
    let sim = |word: &str| finish(talkaround().current_dir(stage.folder()).args(["sim", "-q", word]));
    let listed = sim("--list").out;
    assert!(listed.lines().any(|line| line.starts_with("alert/receive ") && line.ends_with("once for each listing")));
    for name in ["alert/receive", "receive", "alert/receive.toml"] {
        assert_eq!(sim(name).out.matches("PASS An alert is acknowledged once").count(), 2, "{name}");
    }
    assert_eq!(sim("nist-floor").out.matches("PASS ").count(), 13);
    let misspelt = sim("alert/recieve");
    assert!(misspelt.code == 1 && misspelt.err.contains("did you mean `alert/receive`?"), "{}", misspelt.err);
}

#[test]
fn a_folder_of_scenarios_runs_to_its_end_past_a_file_that_cannot_be_read() {
    let stage = Stage::new();
    fs::create_dir(stage.path("deeper")).unwrap();
    for (name, text) in [
        ("a.toml", "clients = ['a']"),
        ("._b.toml", "left by macOS"),
        ("notes.txt", "not a scenario"),
        ("deeper/b.TOML", "clients = ['a']\nsteps = ['0s expect a call=S1']"),
    ] {
        fs::write(stage.path(name), text).unwrap();
    }
    let finished = run(&["sim", "-q", &stage.path("")]);
    assert_eq!((finished.code, finished.out.as_str()), (1, "PASS Untitled (default mode; 1 checks, 0 failed)\n"));
    assert!(finished.err.ends_with("a.toml: `steps` is missing\n"), "{}", finished.err);
}

#[test]
fn completions_the_manual_page_and_the_device_list_are_printed() {
    assert!(run(&["completions", "bash"]).out.contains("--interface"));
    assert!(run(&["man"]).out.contains(".TH talkaround 1"));
    assert!(run(&["devices"]).out.contains("127.0.0.1"));
}

#[test]
fn the_sample_in_the_repository_is_the_one_that_init_writes() {
    assert_eq!(run(&["config", "init", "-"]).out, fs::read_to_string(project("assets/config.toml")).unwrap());
}
