//! Repeats on a fading link: the figures that a listener gives, held against what the link really did.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use fastrand::Rng;

use crate::{
    config::{Impair, Keys, Settings},
    protocol::Datagram,
    sim::{
        links::Path,
        record::{Detail, Happening, Rtcp},
        world::World,
    },
    vocabulary::{Command, EventKind, Priority},
    wire::{Body, srtp::GroupKey},
};

const TALKER: usize = 0;
const LISTENER: usize = 1;

/// In packets.
#[derive(Debug, Default)]
struct Losses {
    by_the_link: u32,
    after_repair: u32,
}

fn keys() -> Keys {
    [("fire".parse().unwrap(), GroupKey { gmk: [1; 16], id: 1, rand: [2; 16] })].into_iter().collect()
}

fn in_an_emergency(settings: Settings, seed: u64) -> World {
    let cast = ["talker", "listener"].map(|name| (name.parse().unwrap(), Arc::new(settings.clone())));
    let mut world = World::new(cast, seed, Detail::Ladder, Rtcp::On);
    world.command(TALKER, Command::Call(Priority::Emergency));
    world.run_until(Duration::from_secs(2));
    world.records.clear();
    world
}

/// Each burst begins and ends on a whole link, since no listener can count what it never knew of.
fn talk(world: &mut World, bursts: usize, damage: &str, impair: impl Fn(&mut World, &str)) {
    for _ in 0..bursts {
        world.command(TALKER, Command::Press);
        world.run_until(world.now + Duration::from_millis(200));
        impair(world, damage);
        world.run_until(world.now + Duration::from_secs(10));
        impair(world, "off");
        world.run_until(world.now + Duration::from_millis(200));
        world.command(TALKER, Command::Release);
        world.run_until(world.now + Duration::from_secs(2));
    }
}

fn impair_link(world: &mut World, words: &str) {
    let path = Path { from: vec![TALKER], to: vec![LISTENER] };
    world.links.impair(&path, &Impair::default().changed_by(words).unwrap());
}

/// For each packet, whether each sending of it was lost.
fn fates(world: &World) -> BTreeMap<u16, Vec<bool>> {
    let mut fates = BTreeMap::<u16, Vec<bool>>::new();
    for record in &world.records {
        if let Happening::Sent(Datagram { body: Body::Speech(rtp), .. }, missed) = &record.what {
            fates.entry(rtp.sequence).or_default().push(missed.contains(&LISTENER));
        }
    }
    fates
}

fn truth(world: &World) -> Losses {
    let fates = fates(world);
    let count = |is_lost: fn(&[bool]) -> bool| fates.values().filter(|tries| is_lost(tries)).count() as u32;
    Losses { by_the_link: count(|tries| tries[0]), after_repair: count(|tries| tries.iter().all(|&lost| lost)) }
}

fn told(world: &World) -> Losses {
    let mut losses = Losses::default();
    for record in &world.records {
        match &record.what {
            Happening::Event(EventKind::Heard { lost, repaired, .. }) => {
                losses.by_the_link += lost;
                losses.after_repair += lost - repaired;
            }
            Happening::Event(oddity @ (EventKind::Oddity { .. } | EventKind::Warning { .. })) => panic!("{oddity:?}"),
            _ => {}
        }
    }
    losses
}

#[test]
fn the_listener_tells_the_links_loss_from_what_repair_left_with_or_without_a_key() {
    for seed in 0..24 {
        let random = &mut Rng::with_seed(seed);
        let mut settings = Settings::default();
        settings.set("audio.frame", ["10ms", "20ms", "20ms", "40ms"][random.usize(..4)]).unwrap();
        settings.set("audio.codec", ["opus", "amr-wb"][random.usize(..2)]).unwrap();
        if random.bool() {
            settings.keys = keys();
        }
        let damage = ["fade=20%/100ms", "loss=10%", "loss=5% burst=4 duplicate=5% jitter=20ms"][random.usize(..3)];
        let mut world = in_an_emergency(settings, seed);
        talk(&mut world, 3, damage, impair_link);
        let (truth, told) = (truth(&world), told(&world));
        let is_close = told.by_the_link.abs_diff(truth.by_the_link) <= truth.by_the_link / 5;
        let has_helped = truth.after_repair < truth.by_the_link / 2;
        assert!(is_close && has_helped && told.after_repair == truth.after_repair, "seed {seed}: {told:?}, {truth:?}");
    }
}

#[test]
fn the_extra_traffic_is_bounded_by_codec() {
    for (codec, most) in [("opus", 3), ("amr-wb", 4)] {
        let mut settings = Settings::default();
        settings.set("audio.codec", codec).unwrap();
        let mut world = in_an_emergency(settings, 1);
        talk(&mut world, 2, "fade=20%/100ms", impair_link);
        assert_eq!(fates(&world).values().map(Vec::len).max(), Some(most), "{codec}");
        let (truth, told) = (truth(&world), told(&world));
        assert!(told.by_the_link.abs_diff(truth.by_the_link) <= truth.by_the_link / 20, "{codec}: {told:?}, {truth:?}");
    }
}

#[test]
fn packets_that_are_only_late_are_not_counted_as_lost() {
    for damage in ["clump=300ms", "jitter=90ms"] {
        let mut world = in_an_emergency(Settings::default(), 1);
        talk(&mut world, 2, damage, impair_link);
        let told = told(&world);
        assert!(told.by_the_link <= 10 && told.after_repair == 0, "{damage}: {told:?}");
    }
}

#[test]
fn a_testers_own_impairment_is_repaired_in_a_group_with_a_key() {
    for (client, direction) in [(TALKER, "out"), (LISTENER, "in")] {
        let mut settings = Settings::default();
        settings.keys = keys();
        let mut world = in_an_emergency(settings, 1);
        talk(&mut world, 2, &format!("loss=10% direction={direction}"), |world, words| {
            world.command(client, Command::Impair(words.into()));
        });
        let told = told(&world);
        assert!((70..130).contains(&told.by_the_link) && told.after_repair < 6, "{direction}: {told:?}");
    }
}
