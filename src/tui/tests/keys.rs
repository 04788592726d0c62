//! What single keys ask for.

use std::time::Duration;

use super::scene::Scene;

fn lines_after(steps: &[&str], keys: &str) -> Vec<String> {
    Scene::after(steps).keys(keys).lines()
}

#[test]
fn a_key_acts_once_where_repeats_and_releases_are_reported_too() {
    let hold = |key: u8| format!("\x1b[{key}u\x1b[{key};1:2u\x1b[{key};1:2u\x1b[{key};1:3u");
    assert_eq!(lines_after(&[], &(hold(b' ') + &hold(b'e'))), ["press", "release", "upgrade emergency"]);
}

#[test]
fn the_emergency_key_works_hard_on_the_heels_of_escape() {
    for open in ["", "t", "?", "p", "v"] {
        assert_eq!(lines_after(&[], &format!("{open}\x1be")), ["upgrade emergency"], "{open:?}");
    }
}

#[test]
fn ones_own_raise_takes_one_key_to_end_and_anothers_two() {
    let own = "alice upgrade emergency";
    let others = "bob upgrade emergency";
    assert_eq!(lines_after(&[own, others], "d"), ["downgrade own"]);
    assert_eq!(lines_after(&[others], "d"), [""; 0]);
    assert_eq!(lines_after(&[others], "dy"), ["downgrade"]);
    assert_eq!(lines_after(&[others], "dny"), ["accept"]);
    assert_eq!(lines_after(&[others], "dxy"), ["silence", "accept"]);
}

#[test]
fn a_yes_does_not_end_a_raise_that_the_question_did_not_name() {
    let mut scene = Scene::after(&["bob upgrade emergency"]).keys("d");
    scene.shows(&["End bob's EMERGENCY?"]);
    scene.step("carol upgrade emergency");
    scene.shows(&["that has changed since you were asked"]);
    assert_eq!(scene.keys("y").lines(), ["accept"]);
}

#[test]
fn a_question_is_not_left_waiting_for_a_stray_yes() {
    let mut scene = Scene::after(&["bob upgrade emergency"]).keys("d");
    scene.wait(Duration::from_secs(11));
    assert_eq!(scene.keys("y").lines(), ["accept"]);
}

#[test]
fn an_alert_is_raised_in_either_case_and_caps_lock_cannot_cancel_it() {
    assert_eq!(lines_after(&[], "aA"), ["alert", "alert cancel"]);
    assert_eq!(lines_after(&[], "AA"), ["alert"]);
    assert_eq!(lines_after(&[], "AAy"), ["alert", "alert cancel"]);
    assert_eq!(lines_after(&[], "\x1b[97;65u\x1b[97;65u"), ["alert"]);
    assert_eq!(lines_after(&[], "aAAA"), ["alert", "alert cancel"]);
}

#[test]
fn a_name_typed_into_a_list_finds_its_owner_and_runs_nothing() {
    let trouble = ["bob upgrade emergency", "carol alert"];
    assert_eq!(lines_after(&trouble, "pcarol\r"), ["private carol"]);
    assert_eq!(lines_after(&trouble, "pdy ready\r"), [""; 0]);
    assert_eq!(lines_after(&trouble, "pe"), ["upgrade emergency"]);
}

#[test]
fn alt_with_space_or_a_does_nothing_in_any_view() {
    for view in ["", "\t", "v"] {
        assert_eq!(lines_after(&[], &format!("{view}\x1b {view}\x1ba")), [""; 0], "{view:?}");
    }
}

#[test]
fn an_answer_to_a_peer_who_has_just_hung_up_does_not_go_to_the_group() {
    let mut scene = Scene::after(&[
        "bob call",
        "alice alert",
        "alice alert cancel",
        "bob private alice automatic",
        "alice private bob",
    ]);
    scene.command(1, &"leave".parse().unwrap());
    scene.wait(Duration::from_millis(300));
    scene.send("\x1b[32u\x1b[32;1:3u");
    scene.shows(&["bob has just hung up"]);
    assert_eq!(scene.keys("\x1b[32u").lines(), ["press"]);
}

#[test]
fn the_click_that_gives_the_window_its_focus_does_not_talk() {
    let mut scene = Scene::after(&[]);
    scene.draw(80, 24);
    assert_eq!(scene.keys("\x1b[I\x1b[<0;50;8M").lines(), [""; 0]);
}
