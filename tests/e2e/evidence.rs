//! Logs, captures and reports.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Stage, files_in, id, project, run, sound};

fn lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn files_are_readable_after_a_kill_and_earlier_ones_are_kept() {
    let stage = Stage::new();
    let [log, capture, heard, phrase] = ["a.jsonl", "a.pcap", "a.wav", "phrase.wav"].map(|name| stage.path(name));
    fs::write(&log, "earlier").unwrap();
    sound::write_phrase(&phrase, 48_000);
    let mut alice = stage.client("alice", &["--log", &log, "--pcap", &capture, "--output", &heard]);
    alice.expect(json!({"event": "warning", "text": "a.1.jsonl*"}));
    stage.client("bob", &["--input", &phrase]).talk(sound::PHRASE_SECONDS);
    alice.expect(json!({"event": "burst"}));
    alice.send("mark stairwell B\nwait 0.5\nmark last");
    alice.expect(json!({"event": "marker", "text": "last"}));
    crate::support::signal(alice.pid(), "KILL");
    assert_eq!(alice.wait(), None);

    assert_eq!(fs::read_to_string(stage.path("a.1.jsonl")).unwrap(), "earlier");
    assert!(lines(&fs::read_to_string(&log).unwrap()).iter().any(|event| event["text"] == "stairwell B"));
    sound::assert_whole_phrase(&sound::read(&heard));
    let decoded = lines(&run(&["decode", &capture, "--json", "--wav", &stage.path("bursts")]).out);
    assert!(decoded.iter().any(|message| message["message"] == "GROUP CALL ANNOUNCEMENT"
        && message["fields"]["originating_user_id"] == id("bob")));
    sound::assert_whole_phrase(&sound::read(&files_in(&stage.path("bursts"))[0]));
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_reported_and_the_call_goes_on() {
    let stage = Stage::new();
    let mut alice = stage.client("alice", &["--log", "/dev/full", "--pcap", "/dev/full"]);
    alice.expect(json!({"event": "warning", "text": "No space left*"}));
    alice.talk_to(&mut [&mut stage.client("bob", &[])]);
    assert_eq!(alice.finish(), Some(0));
}

#[test]
fn a_lost_upgrade_shows_in_the_report_despite_a_wrong_clock() {
    let stage = Stage::new();
    let [first, second, page] = ["alice.jsonl", "bob.jsonl", "walk.html"].map(|name| stage.path(name));
    let mut alice = stage.client("alice", &["--log", &first, "--set", "call.refresh_interval=1s"]);
    let mut bob = stage.client("bob", &["--log", &second, "--set", "impair.clock_offset=240s"]);
    alice.talk_to(&mut [&mut bob]);
    bob.send("impair drop=announcement\nmark <b>=stairwell");
    bob.expect(json!({"event": "marker"}));
    alice.send("upgrade emergency");
    bob.expect(json!({"event": "withheld", "fields": {"call_type": 3}}));
    bob.send("wait 0.6\nimpair drop=");
    bob.expect(json!({"event": "call_type", "call_type": "emergency"}));
    assert_eq!(
        (alice.finish(), bob.finish(), run(&["report", &first, &second, "-o", &page]).code),
        (Some(0), Some(0), 0)
    );

    let page = fs::read_to_string(page).unwrap();
    assert!(page.contains("<td>bob: basic; alice: emergency</td>") && page.contains("&lt;b&gt;=stairwell"));
    assert!(page.contains(">+240.") || page.contains(">+239."));
    assert!(fs::read_to_string(stage.path("walk.csv")).unwrap().contains(",bob,call_type,"));
}

/// These files stand for what users have stored. They are never edited.
#[test]
fn format_1_files_still_open() {
    let stage = Stage::new();
    let sample = |name| project(&format!("tests/samples/v1/{name}"));
    let settings = run(&["config", "check", &sample("settings.toml")]);
    let stored = fs::read_to_string(sample("settings.toml")).unwrap();
    assert_eq!(
        stored.lines().find(|line| !settings.out.lines().any(|printed| printed == *line)),
        None,
        "{}",
        settings.err
    );
    assert_eq!(run(&["sim", &sample("scenario.toml")]).code, 0);

    let report = run(&["report", &sample("alice.jsonl"), &sample("bob.jsonl"), "-o", &stage.path("v1.html")]);
    assert_eq!((report.code, report.err.as_str()), (0, ""));
    let page = fs::read_to_string(stage.path("v1.html")).unwrap();
    assert!(
        ["<td>bob: basic; alice: emergency</td>", "stairwell B", "alert raised", "messages seen in both logs"]
            .iter()
            .all(|text| page.contains(text))
    );
}

#[test]
fn a_stored_walk_still_opens() {
    let stage = Stage::new();
    let [walker, base] = ["walker", "base"].map(|name| project(&format!("tests/samples/walk-v1/{name}.jsonl")));
    let report = run(&["report", "--json", &walker, &base, "-o", &stage.path("walk.html")]);
    let results: Value = serde_json::from_str(&report.out).unwrap();
    assert_eq!((results["warnings"].clone(), results["outages"].as_array().map(Vec::len)), (json!([]), Some(2)));
    let link = results["links"].as_array().unwrap().iter().find(|link| link["from"] == id("walker")).unwrap();
    assert!(link["after_repair_percent"].as_f64() > link["delivery_percent"].as_f64(), "{link}");
    assert!(link["furthest_success_m"].as_f64() > Some(20.0), "{link}");
}
