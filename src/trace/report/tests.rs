//! Reports from made-up logs.

use serde_json::{Value, json};

use super::{alignment::Method, *};

const NOON: f64 = 1_800_014_400_000.0;

/// A log that began `late` ms after true noon, on a clock `ahead` ms fast. Times given are true.
fn log(user: &str, late: f64, ahead: f64, events: &[(f64, Value)]) -> Log {
    let ready = (late, json!({"event": "ready", "user": format!("sip:{user}@talkaround.local")}));
    let lines = [ready].into_iter().chain(events.iter().cloned()).map(|(at, mut event)| {
        (event["t"], event["utc"]) = (json!(at - late), json!(utc(NOON + at + ahead)));
        format!("{event}\n")
    });
    log::read("test", lines.collect::<String>().as_bytes()).unwrap().remove(0)
}

fn in_call(at: f64) -> (f64, Value) {
    (at, json!({"event": "call", "group": "fire", "state": "S3", "call_id": 7, "originator": "alice"}))
}

fn of_type(at: f64, call_type: &str) -> (f64, Value) {
    (at, json!({"event": "call_type", "group": "fire", "call_type": call_type, "cause": "joined"}))
}

fn datagram(at: f64, way: &str, hex: &str) -> (f64, Value) {
    (at, json!({"event": way, "hex": hex}))
}

#[test]
fn a_missed_upgrade_is_timed_rightly_though_a_clock_is_five_minutes_out() {
    let alice = [
        datagram(1000.0, "sent", "01"),
        in_call(1000.0),
        of_type(1000.0, "basic"),
        datagram(1040.0, "received", "02"),
        of_type(5000.0, "emergency"),
        datagram(20_000.0, "sent", "03"),
    ];
    let bob = [
        datagram(1020.0, "received", "01"),
        in_call(1020.0),
        of_type(1020.0, "basic"),
        datagram(1020.0, "sent", "02"),
        of_type(12_500.0, "emergency"),
        datagram(20_000.0, "sent", "04"),
    ];
    let report = Report::new(vec![log("alice", 0.0, 0.0, &alice), log("bob", 700.0, -300_000.0, &bob)]);
    assert_eq!(
        (report.members[1].alignment.start - NOON, report.members[1].alignment.method),
        (700.0, Method::Messages)
    );
    let found: Vec<_> = disagreements::find(&report)
        .into_iter()
        .map(|(_, span)| (span.from - NOON, span.to - NOON, span.state.label))
        .collect();
    assert_eq!(found, [(5000.0, 12_500.0, "bob: basic; alice: emergency".into())]);
}

#[test]
fn rtcp_places_a_log_that_shares_no_message() {
    let link = (4000.0, json!({"event": "link", "user": "sip:bob@talkaround.local", "clock_offset_ms": 90_000.0}));
    let report = Report::new(vec![
        log("alice", 0.0, 0.0, &[link]),
        log("bob", 700.0, 90_000.0, &[]),
        log("carol", 0.0, 5.0, &[]),
    ]);
    let placed: Vec<_> =
        report.members.iter().map(|member| (member.alignment.start - NOON, member.alignment.method)).collect();
    assert_eq!(placed, [(0.0, Method::Reference), (700.0, Method::Reports), (5.0, Method::OwnClock)]);
}

#[test]
fn results_count_only_what_each_target_is_about() {
    let access = |ms: f64, call_setup: bool, queued: bool| {
        (9000.0, json!({"event": "access", "ms": ms, "call_setup": call_setup, "queued": queued}))
    };
    let speech = (190.0, json!({"event": "floor", "group": "fire", "state": "has-no-permission"}));
    let events = [
        (100.0, json!({"event": "command", "command": "call"})),
        of_type(170.0, "basic"),
        speech,
        access(121.0, false, false),
        access(350.0, false, false),
        access(152.0, true, false),
        access(9000.0, false, true),
    ];
    let report = Report::new(vec![log("alice", 0.0, 0.0, &events)]);
    assert_eq!(measures::of(&report).map(|measure| measure.samples), [vec![121.0, 350.0], vec![152.0], vec![90.0]]);
    assert_eq!(report.html().matches(">missed<").count(), 1);
}

#[test]
fn markup_formulas_and_escape_codes_stay_text() {
    let marker = (10.0, json!({"event": "marker", "text": "=cmd|'<script>\"\u{1b}[2J"}));
    let report = Report::new(vec![log("@<img src=x>", 0.0, 0.0, &[marker, of_type(20.0, "\"><b onload=x>")])]);
    let page = report.html();
    let sheet = String::from_utf8(report.csv().unwrap()).unwrap();
    assert!(
        ["<script", "<img", "<b onload", "\u{1b}"].iter().all(|live| !page.contains(live))
            && page.contains("&lt;script&gt;")
    );
    assert!(sheet.contains(",'@<img src=x>,") && sheet.contains(",\"'=cmd|'<script>\"\"\u{fffd}[2J\"\n"), "{sheet}");
}

#[test]
fn a_log_cut_by_a_kill_opens_with_a_warning_and_a_later_format_does_not() {
    let ready = r#"{"event":"ready","format":1,"user":"a","t":0,"utc":"2027-01-15T12:00:00.000Z"}"#;
    let logs = log::read("cut", format!("{ready}\n{{\"event\":\"ca").as_bytes()).unwrap();
    assert_eq!(logs[0].warnings, ["cut: 1 unreadable lines were skipped, the first being line 2"]);
    assert!(
        log::read("new", ready.replace(":1,", ":2,").as_bytes())
            .err()
            .unwrap()
            .to_string()
            .starts_with("line 1: format 2 is unknown")
    );
}
