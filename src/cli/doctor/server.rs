//! Whether the server can be reached, accepts us, and has our groups.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use super::{Finding, Verdict};
use crate::{
    config::Settings,
    engine::Engine,
    vocabulary::{EventKind, RegistrationState},
};

/// Longer than a client takes to give a server up, or a group.
const PATIENCE: Duration = Duration::from_secs(9);

/// Registers as the client would, takes no call, and leaves.
pub(super) fn check(settings: &Settings) -> Vec<Finding> {
    let Some(server) = &settings.server.address else { return Vec::new() };
    let way = format!("{server} by {}", settings.server.transport.to_string().to_uppercase());
    let mut settings = settings.clone();
    for (key, value) in [
        ("audio.input", "none"),
        ("audio.output", "none"),
        ("audio.record", ""),
        ("call.acknowledge", "true"),
        ("server.fallback", "never"),
        ("server.start", "on-network"),
    ] {
        let _ = settings.set(key, value);
    }
    let groups = settings.groups.len();
    let (_engine, events) = match Engine::start(settings) {
        Ok(started) => started,
        Err(reason) => return vec![(Verdict::Fail, "server", reason.to_string())],
    };
    let started = Instant::now();
    let mut findings = Vec::new();
    let mut affiliations = BTreeMap::new();
    while affiliations.len() < groups {
        let Ok(event) = events.recv_timeout(PATIENCE.saturating_sub(started.elapsed())) else {
            findings.push((
                Verdict::Fail,
                "server",
                format!("{way} has not finished answering in {} s", PATIENCE.as_secs()),
            ));
            break;
        };
        match event.kind {
            EventKind::Registration { state: RegistrationState::Registered, .. } => {
                findings.push((
                    Verdict::Ok,
                    "server",
                    format!("{way} registered us in {} ms", started.elapsed().as_millis()),
                ));
            }
            EventKind::Registration { state: RegistrationState::Failed, reason, .. } => {
                findings.push((Verdict::Fail, "server", format!("{way}: {}", reason.unwrap_or_default())));
                break;
            }
            EventKind::Affiliation { group, affiliated, .. } => drop(affiliations.insert(group, affiliated)),
            EventKind::Warning { text } if !findings.is_empty() => findings.push((Verdict::Note, "server", text)),
            _ => {}
        }
    }
    for (group, is_affiliated) in affiliations {
        findings.push(if is_affiliated {
            (Verdict::Ok, "affiliation", group.short().into())
        } else {
            (
                Verdict::Fail,
                "affiliation",
                format!("the server has not put us in {}; check its name, and that you are a member", group.short()),
            )
        });
    }
    findings
}
