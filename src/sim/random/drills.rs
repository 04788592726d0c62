//! Situations that chaos meets too seldom to judge. Each run ends with one, at random times and
//! with the run's own mix of modes and clocks.

use std::{sync::Arc, time::Duration};

use fastrand::Rng;

use super::{Plan, Population, cast};
use crate::{
    config::value,
    sim::{Scenario, oracle::Property, scenario::Mistake, trial::Outcome},
};

/// Its steps are a scenario's, for three clients. `~2s` is a random time, up to 2 s after the step before.
struct Drill {
    title: &'static str,
    property: Property,
    settings: &'static [(&'static str, &'static str)],
    steps: &'static [&'static str],
}

const DRILLS: &[Drill] = &[
    Drill {
        title: "Two talkers begin on either side of a partition, which heals",
        property: Property::OneTalker,
        settings: &[],
        steps: &[
            "0s partition u0 | u1",
            "~1s u0 press",
            "~1s u1 press",
            "+200ms expect u0,u1 mic=live",
            "~1s heal",
            "+1.5s expect u0,u1 talkers=1",
        ],
    },
    Drill {
        title: "The user who starts a call says nothing, and another presses",
        property: Property::FloorAnswers,
        settings: &[],
        steps: &["0s u0 call", "+1s expect all call=S3", "~5s u1 press", "+1s expect u1 mic=live"],
    },
    Drill {
        title: "A user raises an emergency and presses, during another's burst",
        property: Property::FloorAnswers,
        settings: &[],
        steps: &["0s u0 press", "+1s u1 upgrade emergency", "~1s u1 press", "+1s expect u1 mic=live"],
    },
    Drill {
        title: "A user asks a talker who cannot hear them",
        property: Property::FloorAnswers,
        settings: &[],
        steps: &["0s u0 press", "+1s link u1>u0 loss=100%", "~1s u1 press", "+4.5s expect u1 mic=off"],
    },
    Drill {
        title: "Two calls begin in the same second with the same identifier",
        property: Property::OneCall,
        settings: &[],
        steps: &[
            "0s u0 call",
            "+1s partition u0 | u1 | u2",
            "+0s u1 restart",
            "+0s forge u0>u1 announcement originating_user_id=u2",
            "~10s heal",
            "+27s expect u0,u1 agree",
        ],
    },
    Drill {
        title: "A user goes back to a call that everyone else has forgotten, and talks",
        property: Property::CallsAreHeard,
        settings: &[],
        steps: &[
            "0s u0 call",
            "+1s u0 leave",
            "+0s u1,u2 stop",
            "+15s u1,u2 start",
            "~10s u0 press",
            "+1s expect u1,u2 playing=u0",
        ],
    },
    Drill {
        title: "A new call begins while a member is still ignoring the last",
        property: Property::CallsAreHeard,
        settings: &[],
        steps: &["0s u0 call", "+1s u1 leave", "+0s u0,u2 restart", "~20s u0 press", "+1s expect u1 playing=u0"],
    },
    Drill {
        title: "A member's clock is further ahead than a call may last",
        property: Property::CallsAreHeard,
        settings: &[("call.max_duration", "1h")],
        steps: &["0s u1 clock 2h", "~5s u0 press", "+1s expect u1 playing=u0"],
    },
    Drill {
        title: "A broadcaster's battery dies, and another broadcasts",
        property: Property::CallsAreHeard,
        settings: &[],
        steps: &["0s u0 broadcast", "+1s u0 stop", "+14s u1 broadcast", "~1s u1 press", "+1s expect u2 playing=u1"],
    },
    Drill {
        title: "The first cancellation of an alert is lost",
        property: Property::AlertsArrive,
        settings: &[],
        steps: &[
            "0s u0 alert",
            "+1s drop u0>all alert-cancel",
            "~10s u0 alert cancel",
            "+1s expect u1,u2 alerters=none",
        ],
    },
    Drill {
        title: "A user responds to an alert, and the first word of it is lost",
        property: Property::AlertsArrive,
        settings: &[],
        steps: &["0s u0 alert", "+1s drop u1>all alert-ack", "~3s u1 respond u0", "+1s expect u0,u2 responders=*u1*"],
    },
    Drill {
        title: "A standard radio's clock is so far ahead that every raise has lapsed by it",
        property: Property::RadiosFollow,
        settings: &[],
        steps: &[
            "0s u2 clock 1h",
            "0s u1 stop",
            "~1s u0 call",
            "+1s expect u2 call=S3",
            "~20s u0 upgrade emergency",
            "+2s expect u2 type=T1",
        ],
    },
    Drill {
        title: "Two users call each other at once",
        property: Property::PrivateCallsAgree,
        settings: &[],
        steps: &["~1s u0 private u1 automatic", "+0s u1 private u0 automatic", "+1s expect u0,u1 private=P4"],
    },
    Drill {
        title: "A private call fades for half a second as it is raised, and again as it is lowered",
        property: Property::PrivateCallsAgree,
        settings: &[],
        steps: &[
            "0s u0 private u1 automatic",
            "+1s partition u0",
            "~100ms u0 upgrade emergency",
            "+400ms heal",
            "+2s expect u0,u1 private=P4 private-type=Q2",
            "+0s partition u0",
            "~100ms u0 downgrade",
            "+400ms heal",
            "+2s expect u0,u1 private=P4 private-type=Q1",
        ],
    },
    Drill {
        title: "A user gives up a private call in which they can be heard but cannot hear",
        property: Property::PrivateCallsAgree,
        settings: &[],
        steps: &[
            "0s u0 private u1 automatic",
            "+1s link u1>u0 loss=100%",
            "~1s u0 upgrade emergency",
            "+2s expect u0,u1 private=!P4",
        ],
    },
];

const CLIENTS: usize = 3;

/// Adds one drill to a run's outcome.
pub(super) fn run(plan: &Plan, random: &mut Rng, with_ladder: bool, outcome: &mut Outcome) {
    let drill = &DRILLS[random.usize(..DRILLS.len())];
    let report = match scenario(drill, plan, random) {
        Ok(scenario) => scenario.run(),
        Err(reason) => return outcome.findings.add(drill.property, || format!("{}: {reason}", drill.title)),
    };
    if !report.passed() {
        outcome.findings.add(drill.property, || drill.title.into());
    }
    if with_ladder {
        outcome.ladder += &format!("\n{report}");
    }
}

fn scenario(drill: &Drill, plan: &Plan, random: &mut Rng) -> Result<Scenario, Mistake> {
    let mut settings = plan.settings.clone();
    settings.groups.truncate(1);
    for (key, value) in drill.settings {
        settings.set_any(key, value)?;
    }
    let mut cast = cast::plain(plan, &settings, CLIENTS, random);
    // E8 is between two kinds of client, so the last is a standard radio in every run.
    if drill.property == Property::RadiosFollow {
        Arc::make_mut(&mut cast[0].1).general.strict = plan.population == Population::Strict;
        Arc::make_mut(&mut cast[CLIENTS - 1].1).general.strict = true;
    }
    let mut steps = Vec::new();
    for step in drill.steps {
        steps.push(match step.strip_prefix('~').and_then(|rest| rest.split_once(' ')) {
            Some((longest, action)) => {
                let span: Duration = value::duration(longest)?.mul_f64(random.f64());
                format!("+{}ms {action}", span.as_millis())
            }
            None => step.to_string(),
        });
    }
    Scenario::assemble(drill.title, cast, &steps, random.u64(..))
}
