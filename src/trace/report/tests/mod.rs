//! Reports from made-up logs, from damaged ones, and from simulated walks.

mod damage;
mod walks;

use serde_json::{Value, json};

use super::{alignment::Method, measures::Verdict, *};

const NOON: f64 = 1_800_014_400_000.0;

fn id(user: &str) -> String {
    format!("sip:{user}@talkaround.local")
}

/// A log that began `late` ms after true noon, on a clock `ahead` ms fast. Times given are true.
fn log(user: &str, late: f64, ahead: f64, events: &[(f64, Value)]) -> String {
    let ready = (late, json!({"event": "ready", "user": id(user), "groups": ["fire"]}));
    let line = |(at, mut event): (f64, Value)| {
        (event["t"], event["utc"]) = (json!(at - late), json!(utc(NOON + at + ahead)));
        format!("{event}\n")
    };
    [ready].into_iter().chain(events.iter().cloned()).map(line).collect()
}

fn report(logs: &[impl AsRef<[u8]>]) -> Report {
    Report::from_bytes(logs.iter().map(|log| ("test", log.as_ref()))).unwrap()
}

fn results(report: &Report) -> Value {
    serde_json::from_str(&report.json()).unwrap()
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

fn floor(at: f64, state: &str) -> (f64, Value) {
    (at, json!({"event": "floor", "group": "fire", "state": state}))
}

/// As the first release logs a second of speech.
fn press(at: f64, ms: f64, call_setup: bool, queued: bool) -> [(f64, Value); 2] {
    let access = json!({"event": "access", "group": "fire", "ms": ms, "call_setup": call_setup, "queued": queued});
    [(at, access), floor(at + 880.0, "silence")]
}

fn burst(at: f64, packets: u32) -> (f64, Value) {
    (
        at,
        json!({"event": "burst", "group": "fire", "talker": id("alice"), "duration_ms": packets * 20, "packets": packets}),
    )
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
    let report = report(&[log("alice", 0.0, 0.0, &alice), log("bob", 700.0, -300_000.0, &bob)]);
    assert_eq!((report.members[1].time(0.0) - NOON, report.members[1].alignment.method), (700.0, Method::Messages));
    let found: Vec<_> = disagreements::find(&report)
        .into_iter()
        .map(|(_, span)| (span.from - NOON, span.to - NOON, span.state.label))
        .collect();
    assert_eq!(found, [(5000.0, 12_500.0, "bob: basic; alice: emergency".into())]);
}

#[test]
fn rtcp_places_a_log_that_shares_no_message() {
    let link = (4000.0, json!({"event": "link", "user": id("bob"), "clock_offset_ms": 90_000.0}));
    let bob = log("bob", 700.0, 90_000.0, &[in_call(5000.0)]);
    let report = report(&[log("alice", 0.0, 0.0, &[link]), bob, log("carol", 0.0, 5.0, &[])]);
    let placed: Vec<_> =
        report.members.iter().map(|member| (member.time(0.0) - NOON, member.alignment.method)).collect();
    assert_eq!(placed, [(0.0, Method::Reference), (700.0, Method::Reports), (5.0, Method::OwnClock)]);
}

#[test]
fn results_count_only_what_each_target_is_about_and_one_log_passes_no_press() {
    let joining = [
        (100.0, json!({"event": "command", "command": "call"})),
        of_type(170.0, "basic"),
        floor(190.0, "has-no-permission"),
    ];
    let presses = [
        press(1e3, 121.0, false, false),
        press(3e3, 350.0, false, false),
        press(5e3, 152.0, true, false),
        press(19e3, 9e3, false, true),
    ];
    let measures = measures::of(&report(&[log("alice", 0.0, 0.0, &[&joining[..], &presses.concat()].concat())]));
    assert_eq!(measures.each_ref().map(|it| it.verdict()), [Verdict::Missed, Verdict::NotMeasured, Verdict::Met]);
    assert_eq!(measures.map(|measure| measure.samples), [vec![121.0, 350.0], vec![152.0], vec![90.0]]);
}

#[test]
fn the_first_releases_logs_show_who_missed_a_press_though_it_tells_of_a_burst_seconds_late() {
    let presses = [1e3, 3e3, 5e3, 9e3, 13e3, 15e3].map(|at| press(at, 120.0, false, false)).concat();
    // The link dies during the second, and bob leaves the call before the fifth. His log ends before the last.
    let bob = [
        floor(1000.0, "has-no-permission"),
        burst(1950.0, 50),
        floor(3000.0, "has-no-permission"),
        burst(7200.0, 15),
        floor(9000.0, "has-no-permission"),
        burst(9950.0, 50),
        (12_000.0, json!({"event": "call", "group": "fire", "state": "S6"})),
        (14_500.0, json!({"event": "call", "group": "fire", "state": "S1"})),
    ];
    let report = report(&[log("alice", 0.0, 0.0, &presses), log("bob", 0.0, 0.0, &bob)]);
    let heard: Vec<_> = report.presses.iter().map(Press::was_heard).collect();
    assert_eq!(heard, [Some(true), Some(false), Some(false), Some(true), None, None]);
    let results = results(&report);
    assert_eq!(
        (&results["presses"][2]["missed_by"], &results["measures"][0]["result"]),
        (&json!([id("bob")]), &json!("missed"))
    );
    let outages: Vec<_> =
        report.links[0].outages.iter().map(|it| (it.period.from - NOON, it.period.to - NOON)).collect();
    assert_eq!(outages, [(5000.0, 5880.0)]);
    assert_eq!(
        results["links"][1],
        json!({"from": id("bob"), "to": id("alice"), "delivery_percent": null, "after_repair_percent": null,
        "complete": true, "furthest_success_m": null, "nearest_failure_m": null})
    );
}

#[test]
fn time_without_a_network_is_an_outage_both_ways() {
    let network = |at, up| (at, json!({"event": "network", "up": up}));
    let alice = log("alice", 0.0, 0.0, &[network(2000.0, false), network(9000.0, true)]);
    let outages = results(&report(&[alice, log("bob", 0.0, 0.0, &[in_call(20_000.0)])]))["outages"].take();
    let found: Vec<_> = outages
        .as_array()
        .unwrap()
        .iter()
        .map(|it| [&it["from"], &it["start"], &it["end"]].map(Value::clone))
        .collect();
    assert_eq!(
        found,
        ["alice", "bob"].map(|from| [json!(id(from)), json!(utc(NOON + 2000.0)), json!(utc(NOON + 9000.0))])
    );
}

#[test]
fn markup_formulas_and_escape_codes_stay_text() {
    let text = "=cmd|'<script>\"\u{1b}[2J";
    let fix = |at: f64| (at, json!({"event": "fix", "latitude": at / 1e6, "longitude": 1.0}));
    let events =
        [fix(0.0), (10.0, json!({"event": "marker", "text": text})), of_type(20.0, "\"><b onload=x>"), fix(2000.0)];
    let report = report(&[log("@<img src=x>", 0.0, 0.0, &events)]);
    let page = report.html();
    assert!(["<script", "<img", "<b onload", "\u{1b}"].iter().all(|live| !page.contains(live)), "{page}");
    assert!(page.contains("text-anchor=\"middle\">=cmd|'&lt;script&gt;"), "{page}");
    let mut sheet = Vec::new();
    report.write_csv(&mut sheet).unwrap();
    let sheet = String::from_utf8(sheet).unwrap();
    assert!(sheet.contains(",'@<img src=x>,") && sheet.contains(",\"'=cmd|'<script>\"\"\u{fffd}[2J\","), "{sheet}");
    let map: Value = serde_json::from_str(&report.geojson().unwrap()).unwrap();
    let marker = map["features"].as_array().unwrap().last().unwrap();
    assert_eq!(
        (&marker["properties"]["text"], &marker["geometry"]["coordinates"]),
        (&json!(text.replace('\u{1b}', "\u{fffd}")), &json!([1.0, 0.00001]))
    );
}
