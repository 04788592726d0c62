//! Who takes part in a random run: how many, and with which settings and clocks.

use std::{sync::Arc, time::Duration};

use fastrand::Rng;

use super::{Conditions, Plan, Population};
use crate::{
    config::{Remind, Settings, value::Offset},
    sim::laptop::address_of,
    wire::UserId,
};

pub(super) type Cast = Vec<(UserId, Arc<Settings>)>;

const SECOND: Duration = Duration::from_secs(1);

/// The settings that every client of a run shares, and that the plan's own settings do not fix.
fn shared_settings(plan: &Plan, random: &mut Rng) -> Settings {
    let mut settings = plan.settings.clone();
    settings.groups.truncate(1);
    if plan.conditions == Conditions::Field {
        return settings;
    }
    let call = &mut settings.call;
    let standard = Settings::default().call;
    let lapses = [SECOND * 20, SECOND * 60, standard.emergency_lapse];
    let emergency_lapse = lapses[random.usize(..3)];
    let imminent_peril_lapse = if random.u8(..4) == 0 { lapses[random.usize(..3)] } else { emergency_lapse };
    let max_duration = if random.u8(..8) == 0 { SECOND * 90 } else { standard.max_duration };
    let remind = [Remind::Always, Remind::Missing, standard.remind, standard.remind][random.usize(..4)];
    vary(&mut call.emergency_lapse, standard.emergency_lapse, emergency_lapse);
    vary(&mut call.imminent_peril_lapse, standard.imminent_peril_lapse, imminent_peril_lapse);
    vary(&mut call.max_duration, standard.max_duration, max_duration);
    vary(&mut call.remind, standard.remind, remind);
    settings
}

fn vary<T: PartialEq>(setting: &mut T, standard: T, drawn: T) {
    if *setting == standard {
        *setting = drawn;
    }
}

/// Each client is as the plan has it, with a clock that is up to 1 s out, or in some hostile runs 300 s.
pub(super) fn plain(plan: &Plan, settings: &Settings, clients: usize, random: &mut Rng) -> Cast {
    let worst_clock = match (plan.conditions, random.bool()) {
        (Conditions::Field, _) => Duration::ZERO,
        (Conditions::Hostile, false) => SECOND,
        (Conditions::Hostile, true) => SECOND * 300,
    };
    let names: Vec<_> = (0..clients).flat_map(|index| format!("u{index}").parse::<UserId>()).collect();
    let mut shared = settings.clone();
    shared.contacts = names.iter().cloned().zip((0..clients).map(address_of)).collect();
    let mut cast = Cast::new();
    for name in names {
        let mut settings = shared.clone();
        // Drawn for every population, so that a seed tells the same story in each.
        let coin = random.bool();
        settings.general.strict = match plan.population {
            Population::Default => settings.general.strict,
            Population::Strict => true,
            Population::Mixed => coin,
        };
        settings.impair.clock_offset = Offset { size: worst_clock.mul_f64(random.f64()), behind: random.bool() };
        cast.push((name, Arc::new(settings)));
    }
    cast
}

pub(super) fn for_a_story(plan: &Plan, random: &mut Rng) -> Cast {
    // Mostly small, because small groups lose the only witness of a change more often.
    let clients = match random.u8(..200) {
        0 => random.usize(13..=30),
        1..12 => random.usize(7..=12),
        _ => [2, 3, 3, 4, 4, 5, 6][random.usize(..7)],
    };
    let settings = shared_settings(plan, random);
    let mut cast = plain(plan, &settings, clients, random);
    for (_, settings) in &mut cast {
        let settings = Arc::make_mut(settings);
        settings.floor.priority = random.u8(..3);
        settings.call.acknowledge |= random.u8(..10) == 0;
        if plan.conditions == Conditions::Hostile && random.u8(..5) == 0 {
            withhold_permissions(settings, random);
        }
    }
    cast
}

fn withhold_permissions(settings: &mut Settings, random: &mut Rng) {
    let may = &mut settings.permissions;
    let permissions = [
        &mut may.emergency_call,
        &mut may.group_emergency_call,
        &mut may.upgrade_emergency,
        &mut may.cancel_emergency,
        &mut may.imminent_peril_call,
        &mut may.group_imminent_peril_call,
        &mut may.upgrade_imminent_peril,
        &mut may.cancel_imminent_peril,
        &mut may.emergency_private_call,
        &mut may.cancel_private_emergency,
        &mut may.alert,
    ];
    let share_withheld = random.f64();
    for permission in permissions {
        *permission &= random.f64() >= share_withheld;
    }
}
