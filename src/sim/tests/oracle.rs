//! A quick, seeded part of the random runs and the search, and proof that the oracle can fail.

use std::{sync::Arc, time::Duration};

use crate::{
    config::{Departure, Settings},
    sim::{
        exhaustive::Search,
        oracle::Property,
        random::{Conditions, Plan, Population},
        record::{Happening, Record, Rtcp},
        trial::Trial,
    },
    vocabulary::{Command, Priority},
};

const SECOND: Duration = Duration::from_secs(1);

fn plan(population: Population, conditions: Conditions) -> Plan {
    Plan { population, conditions, settings: Settings::default() }
}

fn without(departure: Departure) -> Settings {
    let mut settings = Settings::default();
    settings.set(&format!("departures.{}", departure.name()), "false").unwrap();
    settings
}

#[test]
fn random_runs_keep_every_promise_in_the_default_mode() {
    for (conditions, runs) in [(Conditions::Hostile, 400), (Conditions::Field, 100)] {
        let tally = plan(Population::Default, conditions).run_many(0..runs);
        assert!(tally.is_clean(), "{conditions}: {tally:?}");
    }
}

#[test]
fn a_message_in_flight_to_a_laptop_that_changes_its_version_of_ip_is_not_delivered() {
    let tally = plan(Population::Default, Conditions::Hostile).run_many(21_179..21_180);
    assert!(tally.is_clean(), "{tally:?}");
}

#[test]
fn our_own_radios_find_nothing_odd_in_each_other_on_any_link() {
    for seed in 0..30 {
        let ladder = plan(Population::Mixed, Conditions::Hostile).run(seed, true).ladder;
        assert_eq!(ladder.lines().find(|line| line.contains("odd: ")), None, "seed {seed}");
    }
}

#[test]
fn a_mixed_group_is_no_worse_than_a_strict_one() {
    let [strict, mixed] =
        [Population::Strict, Population::Mixed].map(|who| plan(who, Conditions::Hostile).run_many(0..300));
    let never_broken =
        [Property::Permitted, Property::KeyUp, Property::PlainEndsWork, Property::DiesDown, Property::SettlesAfresh];
    assert_eq!(mixed.of(Property::RadiosFollow).runs, 0);
    for property in Property::all() {
        let strict = strict.of(property).runs;
        let mixed = mixed.of(property).runs;
        // So few runs differ by chance.
        assert!(mixed <= strict + strict.isqrt(), "{property}: {mixed} mixed runs, {strict} strict");
        assert_eq!(strict == 0, never_broken.contains(&property), "{property}: {strict} strict runs");
    }
}

#[test]
fn without_any_one_departure_some_run_breaks_a_promise() {
    for &departure in Departure::ALL {
        let plan = Plan { settings: without(departure), ..plan(Population::Default, Conditions::Hostile) };
        let is_needed = (0..500).any(|seed| !plan.run(seed, false).findings.is_empty());
        assert!(is_needed, "no run needs {}", departure.name());
    }
}

fn alone(settings: Settings) -> Trial {
    Trial::new([("ann".parse().unwrap(), Arc::new(settings))], 1, Rtcp::Off, false)
}

fn broken_by(trial: Trial) -> Vec<Property> {
    trial.finish().findings.properties().collect()
}

#[test]
fn speech_after_a_release_that_the_client_never_got_is_noticed() {
    let mut trial = alone(Settings::default());
    trial.world.command(0, Command::Press);
    trial.wait(SECOND);
    trial.world.records.push(Record { at: SECOND, client: 0, what: Happening::Finger(false) });
    trial.wait(SECOND);
    assert_eq!(broken_by(trial), [Property::KeyUp]);
}

#[test]
fn a_raise_by_a_client_that_ignores_its_permissions_is_noticed() {
    let mut forbidden = Settings::default();
    for permission in ["upgrade_emergency", "emergency_call", "group_emergency_call"] {
        forbidden.set(&format!("permissions.{permission}"), "false").unwrap();
    }
    let mut trial = alone(forbidden);
    trial.world.nodes[0].settings = Arc::default();
    trial.world.power(0, true);
    trial.world.command(0, Command::Upgrade(Priority::Emergency));
    trial.wait(SECOND);
    assert_eq!(broken_by(trial), [Property::Permitted]);
}

#[test]
fn a_call_that_is_announced_too_often_is_noticed() {
    let mut talkative = Settings::default();
    talkative.set("call.refresh_interval", "2s").unwrap();
    let mut trial = alone(talkative);
    trial.world.command(0, Command::Call(Priority::Basic));
    trial.wait(SECOND * 60);
    assert_eq!(broken_by(trial), [Property::DiesDown]);
}

#[test]
fn a_seed_tells_the_same_story_whoever_is_strict() {
    let actions = |population| {
        let ladder = plan(population, Conditions::Hostile).run(7, true).ladder;
        // A release waits for the end of its burst, if there is one.
        let is_an_action =
            |line: &&str| line.contains('»') && !line.contains("mode, clock") && !line.ends_with("release");
        ladder.lines().filter(is_an_action).map(String::from).collect::<Vec<_>>()
    };
    let story = actions(Population::Default);
    assert!(story.len() > 20, "{story:?}");
    assert_eq!(story, actions(Population::Strict));
    assert_eq!(story, actions(Population::Mixed));
}

#[test]
fn no_history_of_three_steps_breaks_a_promise() {
    let mut search = Search::new(&Settings::default(), 3, 0);
    let levels: Vec<_> = std::iter::from_fn(|| search.deepen()).map(|level| (level.histories, level.broken)).collect();
    // Four actions, each in touch or not, and the call's announcement heard again.
    assert_eq!(levels[..2], [(1, 0), (9, 0)]);
    assert!(levels.len() == 4 && levels[3].0 > 3000 && levels.iter().all(|level| level.1 == 0), "{levels:?}");
}

#[test]
fn the_search_finds_and_explains_a_fault_of_the_standards_one_stamp() {
    let mut search = Search::new(&without(Departure::RaiseSet), 3, 0);
    let broken = std::iter::from_fn(|| search.deepen()).find(|level| level.broken > 0).unwrap();
    let outcome = search.explain(&broken).unwrap();
    assert!(!outcome.findings.is_empty() && outcome.ladder.contains("upgrade"), "{}", outcome.ladder);
}
