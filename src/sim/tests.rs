//! Tests that need whole radios.

mod client;
pub(crate) mod endurance;
mod language;
mod library;
mod oracle;
mod repair;
mod words;

use super::scale;

#[test]
fn a_busy_hour_costs_a_larger_group_little_more() {
    let pair = scale::busy_hour(2, 1);
    let ten = scale::busy_hour(10, 1);
    // Three requests, Taken and Release for each burst but the first, which the call's start grants.
    assert_eq!((pair.floor_control, ten.floor_control), (119 * 5 + 2, 119 * 5 + 2));
    assert_eq!(pair.speech, ten.speech);
    assert!((360..ten.call_control).contains(&pair.call_control), "{pair:?} {ten:?}");
    // For each of six emergencies, a further member acknowledges the alert and its end, passes on the raise
    // and its end, and announces the raise in each of its six periods.
    let each_further_member = (ten.call_control - pair.call_control) / 8;
    assert!(each_further_member <= 6 * (4 + 6) + 15, "{pair:?} {ten:?}");
}

#[test]
fn giving_listeners_less_speech_changes_no_count() {
    assert_eq!(scale::busy_hour(5, 1), scale::busy_hour_in(super::record::Detail::Oracle, 5, 1));
}
