//! The scenarios that ship, and the manual's map from clauses to them.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
    sync::LazyLock,
};

use crate::sim::{Scenario, library};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Each scenario, under its folder and name.
static LIBRARY: LazyLock<Vec<(String, Scenario)>> = LazyLock::new(|| {
    let load = |entry: &library::Entry| entry.scenario().unwrap_or_else(|error| panic!("{}: {error}", entry.name()));
    library::entries().iter().map(|entry| (entry.name(), load(entry))).collect()
});

/// Every file under a folder, in order, with its name from there.
fn files(folder: &str) -> impl Iterator<Item = (String, PathBuf)> {
    let mut found = BTreeSet::new();
    let mut folders = vec![(String::new(), Path::new(ROOT).join(folder))];
    while let Some((prefix, folder)) = folders.pop() {
        for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
            let name = format!("{prefix}{}", entry.file_name().display());
            if entry.path().is_dir() {
                folders.push((name + "/", entry.path()));
            } else {
                found.insert((name, entry.path()));
            }
        }
    }
    found.into_iter()
}

/// The string literals that name a clause of the standard or one of our rules.
fn clause_labels(source: &str) -> BTreeSet<&str> {
    let code = source.lines().take_while(|line| *line != "#[cfg(test)]");
    let is_label = |text: &&str| {
        let is_rule = text.strip_prefix(['W', 'F']).is_some_and(|number| number.parse::<u8>().is_ok());
        let is_clause = text.starts_with(|c: char| c.is_ascii_digit()) && text.split('.').count() > 3;
        // E1 and E2 are the alert machine's states.
        is_rule || is_clause || ["E3", "E4", "MaxCallN10", "outage"].contains(text)
    };
    code.flat_map(|line| line.split('"').skip(1).step_by(2)).filter(is_label).collect()
}

/// One row for each source file and scenario, in as few rows as a greedy choice gives.
fn clause_table() -> String {
    let in_order = |clause: &&str| clause.split('.').map(|part| format!("{part:>3}")).collect::<String>();
    let mut table = String::from("| Source | Clauses | Scenario |\n|---|---|---|\n");
    for (file, path) in files("src/protocol/off_network") {
        let source = fs::read_to_string(path).unwrap();
        let mut left = Vec::from_iter(clause_labels(&source));
        left.sort_by_key(in_order);
        let mut heading = format!("[{file}](../src/protocol/off_network/{file})");
        while let Some(&first) = left.first() {
            let names = |scenario: &Scenario, clause: &str| scenario.clauses().any(|each| each == clause);
            let candidates = LIBRARY.iter().filter(|(_, scenario)| names(scenario, first));
            let (name, scenario) = candidates
                .max_by_key(|(name, scenario)| {
                    (left.iter().filter(|clause| names(scenario, clause)).count(), !name.starts_with("nist"))
                })
                .unwrap_or_else(|| panic!("no scenario expects {first}, of {file}, to be followed"));
            let clauses: Vec<_> = left.extract_if(.., |clause| names(scenario, clause)).collect();
            table += &format!("| {} | {} | `{name}` |\n", std::mem::take(&mut heading), clauses.join(", "));
        }
    }
    table
}

#[test]
fn every_scenario_passes() {
    assert_eq!(LIBRARY.len(), files("assets/scenarios").count(), "a file is not built in");
    for (name, scenario) in LIBRARY.iter() {
        let report = scenario.run();
        assert!(report.passed(), "{name}\n{report}");
    }
}

#[test]
fn every_trap_rule_and_published_test_is_covered() {
    let numbered = |prefix: &'static str, last: u8| (1..=last).map(move |number| format!("{prefix}{number}"));
    let purposes = ["7.1.1", "7.1.2", "7.1.3", "7.1.9", "7.1.10", "7.2.1", "7.2.2", "7.2.5"];
    let required = [("W", 20), ("F", 14), ("E", 8), ("NIST call ", 44), ("NIST floor ", 13)]
        .into_iter()
        .flat_map(|(prefix, last)| numbered(prefix, last))
        .chain(purposes.map(|case| format!("TS 36.579-2 {case}")));
    let missing: Vec<_> =
        required.filter(|label| !LIBRARY.iter().any(|(_, scenario)| scenario.covers().contains(label))).collect();
    assert!(missing.is_empty(), "no scenario covers {missing:?}");
}

#[test]
fn every_clause_is_followed_by_the_scenario_that_the_manual_names() {
    crate::manual::check_section("docs/protocol.md", "clause table", &clause_table());
}

#[test]
fn the_example_in_the_manual_passes() {
    let page = fs::read_to_string(Path::new(ROOT).join("docs/scenarios.md")).unwrap();
    let example = page.split("```").find_map(|block| block.strip_prefix("toml")).unwrap();
    let report = example.parse::<Scenario>().unwrap().run();
    assert!(report.passed(), "{report}");
}
