mod client;
mod language;
mod library;

use super::{
    random::{self, Population, Property},
    scale,
};

#[test]
fn random_runs_keep_every_promise_in_the_default_mode() {
    let tally = random::run_many(0..300, Population::Default);
    assert_eq!(tally.violations(), 0, "seeds, by property: {tally:?}");
}

#[test]
fn random_runs_find_the_faults_of_strict_mode() {
    let tally = random::run_many(0..60, Population::Strict);
    for property in [Property::NeverLost, Property::NeverRevived, Property::OneTalker] {
        let seed = *tally.0[property as usize].first().unwrap_or_else(|| panic!("no run where {property}"));
        assert!(random::explain(seed, Population::Strict).contains(&format!("\n{property}: ")));
    }
    assert!(tally.0[Property::KeyUp as usize].is_empty());
}

#[test]
fn a_busy_hour_costs_a_larger_group_little_more() {
    let (pair, ten) = (scale::busy_hour(2, 1), scale::busy_hour(10, 1));
    // Three requests, Taken and Release for each burst but the first, which the call's start grants.
    assert_eq!((pair.floor_control, ten.floor_control), (119 * 5 + 2, 119 * 5 + 2));
    assert_eq!(pair.speech, ten.speech);
    assert!((360..ten.call_control).contains(&pair.call_control), "{pair:?} {ten:?}");
    assert!(ten.call_control < pair.call_control * 3 / 2, "{pair:?} {ten:?}");
}
