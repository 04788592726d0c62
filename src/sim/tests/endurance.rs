//! An eight-hour call through two radios and a mixer, for the benchmark.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use crate::{
    config::Settings,
    media::{self, MS, Mixer, Speech, Tone},
    protocol::Datagram,
    sim::{
        record::{Detail, Happening, Rtcp},
        world::World,
    },
    vocabulary::{Command, Priority},
    wire::{Body, rtp::Rtp},
};

const FRAME: Duration = Duration::from_millis(20);
const FRAMES_AN_HOUR: u32 = 180_000;

pub(crate) fn resident_mb() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find(|line| line.starts_with("VmRSS")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
}

/// Every 30 s the talker talks for 3 s, and every ten minutes they raise and end an emergency.
fn command_at(frame: u32) -> Option<Command> {
    match (frame % 1500, frame % 30_000) {
        (0, _) => Some(Command::Press),
        (150, _) => Some(Command::Release),
        (_, 500) => Some(Command::Upgrade(Priority::Emergency)),
        (_, 3500) => Some(Command::Downgrade),
        _ => None,
    }
}

#[test]
#[ignore = "long, and Linux only; scripts/bench runs it"]
fn eight_hours_of_talk_are_all_heard() {
    let cast = ["talker", "listener"].map(|name| (name.parse().unwrap(), Arc::new(Settings::default())));
    let mut world = World::new(cast, 1, Detail::Ladder, Rtcp::On);
    let scope = world.nodes[1].calls().unwrap().focus();
    let mut mixer = Mixer::new(1.0);
    // The simulator's frames hold no sound.
    let mut payloads = media::encoded(&Vec::from_iter(Tone::Emergency.samples())).into_iter().cycle();
    let mut latest: Option<Rtp> = None;
    for hour in 0..8 {
        let started = Instant::now();
        let mut whole_bursts = 0;
        for frame in hour * FRAMES_AN_HOUR..(hour + 1) * FRAMES_AN_HOUR {
            if let Some(command) = command_at(frame) {
                world.command(0, command);
            }
            world.run_until(FRAME * (frame + 1));
            for record in world.records.drain(..) {
                match record.what {
                    Happening::Sent(Datagram { body: Body::Speech(sent), .. }, _) => {
                        let rtp = latest.insert(Rtp { payload: payloads.next().unwrap(), ..Rtp::clone(&sent) });
                        let speech = Speech {
                            scope: scope.clone(),
                            talker: None,
                            claim: Some(Priority::Basic),
                            payload: media::Payload::Speech(media::codec::with(&[])),
                            rtp: Arc::new(rtp.clone()),
                            repeat_lag: Duration::ZERO,
                        };
                        mixer.push(record.at, speech);
                    }
                    Happening::SpeechEnded => {
                        mixer.end(record.at, &scope, latest.as_ref().unwrap().ssrc, media::Ending::MayStraggle)
                    }
                    _ => {}
                }
            }
            if mixer.is_active() {
                mixer.render(world.now, &mut [0.0; 20 * MS]);
            }
            let finished = mixer.take_finished();
            whole_bursts += finished.iter().filter(|it| it.tally.packets >= 150 && it.tally.concealed == 0).count();
        }
        assert_eq!(whole_bursts, 120);
        println!("hour {}: {:.1} MB, {:.1} s", hour + 1, resident_mb(), started.elapsed().as_secs_f64());
    }
}
