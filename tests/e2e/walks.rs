//! A range walk: positions, beacons, the report, and looking at a capture afterwards.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::TcpListener,
};

use serde_json::{Value, json};

use crate::support::{
    Stage, id, run, sound,
    terminal::{Keys, Terminal},
};

/// Northward from 10 N 20 E, at a hundredth of a minute of arc (18.5 m) a second.
fn write_walk(path: &str) {
    let sentence = |second: u32| {
        format!(
            "$GPGGA,12{:02}{:02},10{:05.2},N,02000.00,E,1,08,1.0,,M,,M,,\r\n",
            second / 60,
            second % 60,
            f64::from(second) / 100.0
        )
    };
    fs::write(path, (0..600).map(sentence).collect::<String>()).unwrap();
}

fn results(arguments: &[&str]) -> Value {
    let report = run(&[&["report", "--json"], arguments].concat());
    assert_eq!(report.code, 0, "{}", report.err);
    serde_json::from_str(&report.out).unwrap()
}

#[test]
fn a_walk_out_of_range_and_back_is_reported_from_logs_and_from_captures() {
    let stage = Stage::new();
    let names =
        ["walk.nmea", "phrase.wav", "ann.jsonl", "ann.pcap", "parrot.jsonl", "parrot.pcap", "heard.wav", "walk.html"];
    let [walk, phrase, log, capture, base_log, base_capture, heard, page] = names.map(|name| stage.path(name));
    write_walk(&walk);
    sound::write_phrase(&phrase, 48_000);
    let base = ["--parrot", "--set", "location=10,20", "--log", &base_log, "--pcap", &base_capture, "--output", &heard];
    let mut parrot = stage.client("parrot", &base);
    let mut ann = stage.client("ann", &["--gps", &walk, "--input", &phrase, "--log", &log, "--pcap", &capture]);
    ann.expect(json!({"event": "fix", "latitude": 10.0, "longitude": 20.0}));
    ann.send("beacon 2");
    ann.expect(
        json!({"event": "beacon", "state": "answered", "by": id("parrot"), "out_percent": 100, "back_percent": 100}),
    );
    // As on a real walk, her packets still leave, and so are in her capture.
    parrot.send("range out");
    ann.send("mark the ridge");
    // The first may have left just before.
    for _ in 0..4 {
        ann.expect(json!({"event": "beacon", "state": "lost"}));
    }
    parrot.send("range in");
    ann.expect(json!({"event": "beacon", "state": "answered"}));
    ann.send("beacon off\nalert");
    assert!(parrot.expect(json!({"event": "alert"}))["location"].as_str().unwrap().starts_with("10.00"));
    parrot.send("quit");
    assert_eq!((ann.finish(), parrot.finish()), (Some(0), Some(0)));
    // The phrase's notes are what the microphone would have given.
    let heard = sound::read(&heard);
    assert!(sound::milliseconds_of(&heard, 600.0) > 300 && sound::milliseconds_of(&heard, 1400.0) < 20);

    let from_logs = results(&[&log, &base_log, "-o", &page]);
    let outages = from_logs["outages"].as_array().unwrap();
    assert_eq!(
        outages.iter().map(|outage| outage["from"].as_str().unwrap()).collect::<Vec<_>>(),
        [id("ann"), id("parrot")]
    );
    assert!(outages[0]["end_m"].as_f64() > outages[0]["start_m"].as_f64(), "{outages:?}");
    let presses = from_logs["presses"].as_array().unwrap();
    assert!(presses.iter().filter(|press| press["missed_by"] == json!([id("parrot")])).count() >= 3);
    assert!(fs::read_to_string(&page).unwrap().contains("after “the ridge”"));
    let map: Value = serde_json::from_str(&fs::read_to_string(stage.path("walk.geojson")).unwrap()).unwrap();
    let has = |field: &str, value: &str| {
        map["features"].as_array().unwrap().iter().any(|it| it["properties"][field] == value)
    };
    assert!(has("delivery", "failed") && has("kind", "alert") && has("text", "the ridge"), "{map}");

    let from_captures = results(&[&capture, &base_capture, "-o", &page]);
    assert_eq!(from_captures["presses"][0]["heard_by"], json!([id("parrot")]));
    assert_eq!(
        (&from_captures["outages"][0]["from"], &from_captures["outages"][0]["to"]),
        (&json!(id("ann")), &json!(id("parrot")))
    );
}

#[test]
fn gpsd_is_waited_for_and_a_lost_fix_is_shown() {
    let stage = Stage::new();
    let gpsd = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut screen = Terminal::start(
        stage.options("ann", &["--gps", &format!("gpsd={}", gpsd.local_addr().unwrap())]),
        Keys::Legacy,
    );
    screen.shows("NO GPS: there is no fix yet");
    for (report, shown) in [
        (r#""mode":3,"lat":-33.8568,"lon":151.2153"#, "GPS 33.8568 S 151.2153 E"),
        (r#""mode":1"#, "ago; the receiver has no fix"),
    ] {
        let (mut connection, _) = gpsd.accept().unwrap();
        assert!(BufReader::new(&connection).lines().next().unwrap().unwrap().starts_with("?WATCH="));
        writeln!(connection, r#"{{"class":"VERSION"}}{}{{"class":"TPV",{report}}}"#, '\n').unwrap();
        screen.shows(shown);
    }
    screen.shows("GPS LOST: 33.8568 S");
    screen.answers("*", "✗ LOST: no answer");
    screen.answers("*", "beacons are off");
}

#[test]
fn a_file_that_gives_no_position_stops_the_start() {
    let stage = Stage::new();
    let notes = stage.path("notes.nmea");
    fs::write(&notes, "hello").unwrap();
    let options = stage.options("ann", &["--gps", &notes]);
    let outcome = run(&["headless"].into_iter().chain(options.iter().map(String::as_str)).collect::<Vec<_>>());
    assert!(
        outcome.code == 1 && outcome.err.contains("notes.nmea: it has no GPX points and no NMEA positions"),
        "{}",
        outcome.err
    );
}

#[test]
fn a_log_and_a_capture_open_in_the_ladder_and_take_the_same_filter() {
    let stage = Stage::new();
    let [log, capture] = ["a.jsonl", "a.pcap"].map(|name| stage.path(name));
    let mut alice = stage.client("alice", &["--log", &log, "--pcap", &capture]);
    alice.send("call");
    alice.expect(json!({"event": "call", "state": "S3"}));
    let mut bob = stage.client("bob", &[]);
    bob.expect(json!({"event": "call", "state": "S3"}));
    bob.talk_to(&mut [&mut alice]);
    assert_eq!(alice.finish(), Some(0));

    for (file, column) in [(&log, " you "), (&capture, " all ")] {
        let mut screen = Terminal::start(vec!["trace".into(), file.clone()], Keys::Unasked("q quits"));
        screen.shows("Trace 1 of");
        screen.answers("/floor bob -request -release\r", "Trace 1 of 1");
        screen.answers("\x1b[F", "Floor Taken from");
        assert!(screen.contents().contains(column), "{}", screen.contents());
        screen.press("q");
        assert!(screen.close().exits());
    }
    let decoded = run(&["decode", &capture, "--brief", "--filter", "floor bob -request -release"]).out;
    assert!(decoded.lines().count() == 1 && decoded.contains("Floor Taken"), "{decoded}");
}
