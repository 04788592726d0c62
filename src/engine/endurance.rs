//! An eight-hour call through the protocol and the mixer together, for the benchmark.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use crate::{
    config::Settings,
    media::{MS, Mixer, Speech, Tone},
    protocol::{Calls, Moment, Now, Output, off_network::Client},
    vocabulary::{Command, Priority},
    wire::Ssrc,
};

pub(crate) fn resident_mb() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find(|line| line.starts_with("VmRSS")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
}

/// Every 30 s one client talks for 3 s, and every ten minutes it raises and ends an emergency.
#[test]
#[ignore = "long, and Linux only; scripts/bench runs it"]
fn eight_hours_of_talk_are_all_heard() {
    let settings = Arc::new(Settings::default());
    let client = |n: u32| {
        Client::new(
            settings.clone(),
            format!("u{n}").parse().unwrap(),
            Ssrc(n),
            fastrand::Rng::with_seed(n.into()),
            Now::default(),
        )
    };
    let (mut clients, mut mixer, mut outputs) = ([client(0), client(1)], Mixer::new(1.0), Vec::new());
    let payloads = crate::media::encoded(&Vec::from_iter(Tone::Emergency.samples()));
    for hour in 0..8 {
        let (started, mut bursts) = (Instant::now(), 0);
        for frame in hour * 180_000..(hour + 1) * 180_000 {
            let elapsed = Duration::from_millis(frame * 20);
            let now = Now { moment: Moment(elapsed), utc: elapsed };
            match (frame % 1500, frame % 30_000) {
                (0, _) => clients[0].command(now, &Command::Press),
                (150, _) => clients[0].command(now, &Command::Release),
                (_, 500) => clients[0].command(now, &Command::Upgrade(Priority::Emergency)),
                (_, 3500) => clients[0].command(now, &Command::Downgrade),
                _ => clients[0].send_speech(
                    now,
                    crate::media::Frame { payload: payloads[frame as usize % payloads.len()].clone(), samples: 960 },
                ),
            }
            for index in [0, 1] {
                clients[index].advance(now);
                clients[index].drain(&mut outputs);
                for output in outputs.drain(..) {
                    match output {
                        Output::Send(datagram) => {
                            clients[1 - index].receive(now, [192, 0, 2, 1].into(), datagram.to, &datagram.body)
                        }
                        Output::Play { scope, talker, codec, rtp } => {
                            mixer.push(elapsed, Speech { scope, talker, claim: Some(Priority::Basic), codec, rtp })
                        }
                        Output::SpeechEnds { scope, ssrc } => mixer.end(elapsed, &scope, ssrc),
                        Output::Event(_) => {}
                    }
                }
            }
            if mixer.is_active() {
                mixer.render(elapsed, &mut [0.0; 20 * MS]);
            }
            bursts += mixer
                .take_finished()
                .iter()
                .filter(|burst| burst.tally.packets > 130 && burst.tally.concealed == 0)
                .count();
        }
        assert_eq!(bursts, 120);
        println!("hour {}: {:.1} MB, {:.1} s", hour + 1, resident_mb(), started.elapsed().as_secs_f64());
    }
}
