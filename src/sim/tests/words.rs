//! Every word arrives: what a listener plays, held against when the talker's key was down.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use fastrand::Rng;

use crate::{
    config::Settings,
    protocol::Datagram,
    sim::{
        microphone::captured_at,
        record::{Detail, Happening, Rtcp},
        world::World,
    },
    vocabulary::{Command, Priority},
    wire::Body,
};

const TALKER: usize = 0;
const LISTENER: usize = 1;

fn some_milliseconds(random: &mut Rng, range: std::ops::Range<u64>) -> Duration {
    Duration::from_millis(random.u64(range))
}

/// When each frame that was sent had been captured, and how many the listener did not play. Repeats are left out.
fn take_speech(world: &mut World) -> (Vec<Duration>, usize) {
    let mut sent = Vec::new();
    let mut played = 0;
    for record in world.records.drain(..) {
        match record.what {
            Happening::Sent(Datagram { body: Body::Speech(rtp), .. }, _) => sent.extend(captured_at(&rtp.payload)),
            Happening::Played(_) if record.client == LISTENER => played += 1,
            _ => {}
        }
    }
    let unplayed = sent.len().abs_diff(played);
    let mut seen = BTreeSet::new();
    sent.retain(|&at| seen.insert(at));
    (sent, unplayed)
}

#[test]
fn all_that_is_said_on_a_free_floor_is_heard_in_order_and_nothing_else() {
    for seed in 0..200 {
        let random = &mut Rng::with_seed(seed);
        let mut settings = Settings::default();
        settings.set("audio.frame", ["10ms", "20ms", "40ms", "60ms"][random.usize(..4)]).unwrap();
        settings.general.strict = random.bool();
        let frame = settings.audio.frame;
        let cast = ["talker", "listener"].map(|name| (name.parse().unwrap(), Arc::new(settings.clone())));
        let mut world = World::new(cast, seed, Detail::Ladder, Rtcp::On);
        world.nodes[TALKER].microphone.delay = some_milliseconds(random, 0..100);

        for _ in 0..4 {
            let pressed = world.now;
            world.command(TALKER, Command::Press);
            world.run_until(world.now + some_milliseconds(random, 151..1000));
            if random.bool() {
                world.command(random.usize(..2), Command::Upgrade(Priority::Emergency));
                world.run_until(world.now + some_milliseconds(random, 0..300));
            }
            let released = world.now;
            world.command(TALKER, Command::Release);
            world.run_until(world.now + some_milliseconds(random, 300..3000));

            let said: Vec<_> = (0..).map(|count| pressed + frame * count).take_while(|&at| at < released).collect();
            assert_eq!(take_speech(&mut world), (said, 0), "seed {seed}");
        }
    }
}
