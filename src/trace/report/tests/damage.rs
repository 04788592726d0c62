//! Logs that were cut, re-encoded or joined.

use super::*;

fn markers(user: &str, late: f64) -> String {
    let marker = |number| {
        (late + f64::from(number) * 3000.0, json!({"event": "marker", "text": format!("{user} zoë {number}")}))
    };
    // A Floor Release, which names its sender.
    let release = format!("84cc0009000000074d4350540618{}0000", hex::encode(id(user)));
    let release = (late + 7000.0, json!({"event": "sent", "message": "Floor Release", "hex": release}));
    log(user, late, 0.0, &[marker(1), marker(2), release, marker(3)])
}

/// Each marker with the member that it is under, and how many warnings there are.
fn found(files: &[impl AsRef<[u8]>]) -> (Vec<String>, usize) {
    let report = report(files);
    let mut markers: Vec<_> =
        reach::notes(&report).into_iter().map(|note| format!("{}: {}", note.by, note.text.unwrap())).collect();
    markers.sort();
    (markers, report.warnings.len())
}

fn wide(text: &str, encode: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(encode).collect()
}

#[test]
fn every_event_stays_with_its_member_however_logs_are_saved_and_joined() {
    let [ann, bob] = [markers("ann", 0.0), markers("bob", 500.0)];
    let (all, _) = found(&[&ann, &bob]);
    assert_eq!((all.len(), all[5].as_str()), (6, "bob: bob zoë 3"));
    let headless = |log: &str| log.split_once('\n').unwrap().1.to_owned();
    let events: Vec<Value> = (ann.clone() + &bob).lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let mut by_time = events.clone();
    by_time.sort_by_key(|event| event["utc"].to_string());
    let cases: Vec<(&str, Vec<u8>, usize)> = vec![
        ("joined", (ann.clone() + &bob).into(), 0),
        ("with marks", format!("\u{feff}{ann}\u{feff}{bob}").replace('\n', "\r\n").into(), 0),
        ("with returns", (ann.clone() + &bob).replace('\n', "\r").into(), 0),
        ("in two encodings", [ann.clone().into(), wide(&bob, u16::to_le_bytes)].concat(), 0),
        ("in two more", [wide(&format!("\u{feff}{ann}"), u16::to_be_bytes), bob.clone().into()].concat(), 0),
        ("in a code page", (ann.clone() + &bob).chars().map(|letter| letter as u8).collect(), 1),
        ("cut in a line", format!("{ann}{{\"event\":\"sent\",\"fields\":{bob}").into(), 1),
        ("with no line end", format!("{}{bob}", ann.trim_end()).into(), 0),
        ("after a power cut", format!("{ann}{}{bob}", "\0".repeat(4096)).into(), 1),
        ("with prefixes", (ann.clone() + &bob).replace("{\"event", "Jan 15 host: {\"event").into(), 1),
        ("without a head", (ann.clone() + &headless(&bob)).into(), 1),
        ("without either", (headless(&ann) + &headless(&bob)).into(), 2),
        ("twice", [&*ann, &bob, &ann].concat().into(), 1),
        ("as an array", serde_json::to_vec(&events).unwrap(), 0),
        ("spread out", serde_json::to_vec_pretty(&events).unwrap(), 0),
        ("merged by time", by_time.iter().map(|event| format!("{event}\n")).collect::<String>().into(), 0),
    ];
    for (name, file, warnings) in cases {
        assert_eq!(found(&[file]), (all.clone(), warnings), "{name}");
    }
    let (first, second) = ann.split_at(ann.match_indices('\n').nth(3).unwrap().0);
    assert_eq!(found(&[second, &bob, first]), (all, 1));
}

#[test]
fn a_step_of_the_clock_begins_no_new_run() {
    let stepped = markers("ann", 0.0).replace("T12:00:09", "T13:00:09");
    assert_eq!(found(&[stepped]), found(&[markers("ann", 0.0)]));
}

#[test]
fn a_press_where_the_listeners_log_is_torn_is_not_measured() {
    let alice = log("alice", 0.0, 0.0, &[press(3e3, 120.0, false, false), press(9e3, 120.0, false, false)].concat());
    let bob = log("bob", 0.0, 0.0, &[burst(3950.0, 50), in_call(5000.0), in_call(20_000.0)])
        .replace("\"packets\":50", "\"pack");
    let heard: Vec<_> = report(&[alice, bob]).presses.iter().map(Press::was_heard).collect();
    assert_eq!(heard, [None, Some(false)]);
}

#[test]
fn a_log_cut_by_a_kill_opens_with_a_warning_and_a_later_format_does_not() {
    let ready = r#"{"event":"ready","format":1,"user":"a","t":0,"utc":"2027-01-15T12:00:00.000Z"}"#;
    let cut = report(&[format!("{ready}\n{{\"event\":\"ca")]);
    assert_eq!(cut.warnings, ["test: unreadable text on 1 lines was skipped, the first being line 2"]);
    let later = Report::from_bytes([("new", ready.replace(":1,", ":2,").as_bytes())]);
    assert!(later.err().unwrap().to_string().starts_with("line 1: format 2 is unknown"));
}
