//! What the author of a scenario is told.

use crate::sim::Scenario;

/// The first step is on line 3.
fn parse(steps: &[&str]) -> Result<Scenario, String> {
    let steps: String = steps.iter().map(|step| format!("'{step}',\n")).collect();
    format!("clients = ['alice', 'bob']\nsteps = [\n{steps}]").parse().map_err(|error| format!("{error}"))
}

#[test]
fn the_same_seed_gives_the_same_ladder() {
    let steps = ["0s link all>all loss=30% jitter=50ms", "0s all press", "1s bob upgrade emergency", "30s bob leave"];
    let ladder = |seed| parse(&steps).unwrap().with_seed(seed).run().to_string();
    assert!(ladder(7).contains("GROUP CALL ANNOUNCEMENT") && ladder(7).contains('✗'));
    assert_eq!(ladder(7), ladder(7));
    assert_ne!(ladder(7), ladder(8));
}

#[test]
fn a_failure_shows_expected_beside_actual() {
    let report = parse(&["0s alice call", "1s expect bob call=S1 type=T2"]).unwrap().run();
    assert!(!report.passed());
    assert_eq!(
        report.summary(),
        "FAIL Untitled (default mode; 2 checks, 1 failed)\n  line 4: 1s expect bob call=S1 type=T2\n    \
         bob, call: expected S1, actual S3\n"
    );
}

#[test]
fn every_form_of_value_can_pass_and_can_fail() {
    for (expectation, holds, fails) in [
        ("call=", "s1|s3", "S1|S2"),
        ("call=", "!S1", "!S1|S3"),
        ("sent probe=", "4..", "5.."),
        ("sent probe=", "..4", "1..3"),
        ("sent probe=", "0x4", "0x5"),
        ("timer TFG6=", "65534150ms", "65534s"),
        ("went call=", "*S2>S3*", "*S3>S2*"),
        ("last announcement call_start_time=", "0", "none"),
        ("event call state=", "S3", "S2"),
        ("stored originator=", "alice", "bob"),
        ("speaker fire=", "basic", "none"),
        ("followed ", "10.2.2.4.3.1", "10.2.2.4.3.2"),
        ("said ", "in your call", "EMERGENCY"),
        ("never-said ", "EMERGENCY", "in your call"),
    ] {
        let passes =
            |value| parse(&["0s alice call", &format!("1s expect alice {expectation}{value}")]).unwrap().run().passed();
        assert_eq!((passes(holds), passes(fails)), (true, false), "{expectation}");
    }
    assert!(!parse(&["0s partition alice", "0s all call", "1s expect all agree"]).unwrap().run().passed());
}

#[test]
fn a_mistake_gives_its_line_and_the_nearest_word() {
    for (step, cure) in [
        ("2s alcie press", "did you mean `alice`?"),
        ("2s alice prses", "did you mean `press`?"),
        ("2s expcet bob call=S3", "did you mean `expect`?"),
        ("2s expect bob flor=silence", "did you mean `floor`?"),
        ("2s expect bob snet probe=1", "did you mean `sent`?"),
        ("2s drop alice>bob anouncement", "did you mean `announcement`?"),
        ("2s strcit: heal", "did you mean `strict`?"),
        ("2s link alice loss=1%", "is not a path"),
        ("2 alice press", "write it with a unit"),
        ("0s alice press", "earlier than the step before"),
    ] {
        let error = parse(&["1s alice call", step]).unwrap_err();
        assert!(error.contains("line 4") && error.contains(cure), "{error}");
    }
}

#[test]
fn a_forgery_that_cannot_be_made_fails_the_scenario() {
    for (step, reason) in [
        ("1s forge bob>alice probe", "no GROUP CALL PROBE has been sent to copy"),
        ("1s forge alice>bob announcement cal_id=1", "did you mean `call_id`?"),
        ("1s forge alice>bob announcement call_type=9", "the forgery is malformed"),
        ("1s forge alice>bob floor-granted ssrc=bbo", "did you mean `bob`?"),
    ] {
        let summary = parse(&["0s alice call", step]).unwrap().run().summary();
        assert!(summary.starts_with("FAIL") && summary.contains(reason), "{summary}");
    }
}
