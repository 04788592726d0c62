//! Seeded senders of every habit, over paths of every kind, against what they truly sent.

mod sender;

use std::{collections::BTreeSet, time::Duration};

use fastrand::Rng;
use sender::{Path, Sender, Sent, Vice};

use super::*;
use crate::{
    media::{Burst, Ending, Mixer, Speech, Track, codec, samples_in, span_of},
    vocabulary::{Priority, Scope},
    wire::Ssrc,
};

struct Trial {
    about: String,
    sender: Sender,
    path: Path,
    sent: Vec<Sent>,
    arrivals: Vec<(i64, usize)>,
}

/// What following a trial's stream came to.
struct Outcome {
    /// Each one's place among those sent, in order of position.
    placed: Vec<usize>,
    rules: BTreeSet<Rule>,
    track: Track,
}

impl Trial {
    fn new(seed: u64, vice: Option<Vice>) -> Self {
        let random = &mut Rng::with_seed(seed);
        let sender = Sender::random(random, vice);
        let path = if seed.is_multiple_of(3) { Path::default() } else { Path::random(random) };
        let sent = sender.talk(random);
        let arrivals = path.carry(&sent, random);
        Self { about: format!("seed {seed}: {path:?} {}", sender.in_words()), sender, path, sent, arrivals }
    }

    /// The places of the packets of speech that came.
    fn came(&self) -> Vec<usize> {
        let indexes: BTreeSet<_> = self.arrivals.iter().map(|&(_, index)| index).collect();
        indexes.into_iter().filter(|&index| self.sent[index].speech.is_some()).collect()
    }

    /// Between the first speech and the last that came: how many packets of speech did not, and how many others.
    fn lost(&self) -> (u64, u64) {
        let came = self.came();
        let missing = (came[0]..came[came.len() - 1]).filter(|index| !self.arrivals.iter().any(|it| it.1 == *index));
        let (speech, others): (Vec<_>, Vec<_>) = missing.partition(|&index| self.sent[index].speech.is_some());
        (speech.len() as u64, others.len() as u64)
    }

    fn duration(&self) -> Duration {
        let came = self.came();
        let [first, last] = [came[0], came[came.len() - 1]].map(|index| self.sent[index].speech.unwrap());
        span_of((last.1 - first.0) as usize)
    }

    fn follow(&self) -> Outcome {
        let mut track = Track::new(Ssrc(1), true);
        let mut pieces = Vec::new();
        let mut rules = BTreeSet::new();
        for &(at, index) in &self.arrivals {
            let followed = track.push(at, &self.sent[index].rtp, &self.sent[index].payload);
            pieces.extend(followed.pieces);
            rules.extend(followed.oddities.iter().map(|oddity| oddity.rule));
        }
        track.end(0, Ending::Superseded);
        pieces.sort_by_key(|piece| (piece.position, piece.number));
        let index_of = |piece: &Piece| self.sent.iter().position(|sent| Arc::ptr_eq(&sent.rtp, &piece.rtp)).unwrap();
        Outcome { placed: pieces.iter().map(index_of).collect(), rules, track }
    }

    /// Plays it from `start` on, and returns the burst with the time at which it had all been heard.
    fn play(&self, mixer: &mut Mixer, ssrc: u32, start: i64) -> (Burst, i64) {
        const BLOCK: usize = 10 * MS;
        let scope = Scope::Group("fire".parse().unwrap());
        let mut arrivals = self.arrivals.iter().peekable();
        for now in (0..).step_by(BLOCK) {
            let time = span_of((start + now) as usize);
            while let Some(&(_, index)) = arrivals.next_if(|(at, _)| *at <= now) {
                let Sent { rtp, payload, .. } = self.sent[index].clone();
                let rtp = Arc::new(Rtp { ssrc: Ssrc(ssrc), ..Rtp::clone(&rtp) });
                mixer.push(
                    time,
                    Speech {
                        scope: scope.clone(),
                        talker: None,
                        claim: Some(Priority::Basic),
                        payload,
                        rtp,
                        repeat_lag: Duration::ZERO,
                    },
                );
            }
            if arrivals.peek().is_none() {
                mixer.end(time, &scope, Ssrc(ssrc), Ending::MayStraggle);
            }
            mixer.render(time, &mut [0.0; BLOCK]);
            if let Some(burst) = mixer.take_finished().pop() {
                return (burst, start + now);
            }
        }
        unreachable!()
    }
}

#[track_caller]
fn assert_near(found: Duration, truth: Duration, milliseconds: u64, about: &str) {
    assert!(found.abs_diff(truth) <= Duration::from_millis(milliseconds), "{found:?} for {truth:?}, {about}");
}

#[test]
fn whatever_the_rfcs_allow_is_followed_exactly_and_draws_no_complaint() {
    for seed in 0..1500 {
        let trial = Trial::new(seed, None);
        let Outcome { placed, rules, track } = trial.follow();
        let about = &trial.about;
        let came = trial.came();
        let first_wrong = placed.iter().zip(&came).find(|(placed, came)| placed != came);
        assert!(placed == came, "{} of {} placed, {first_wrong:?}, {about}", placed.len(), came.len());
        assert!(rules.is_empty(), "{rules:?}, {about}");
        // Beside a gap in the speech, nothing tells what a packet that never came held.
        // Nor is a key press remembered that overtakes a burst's first speech: one to a frame may.
        let (speech, others) = trial.lost();
        let overtaking =
            if trial.sender.presses_keys { (trial.path.jitter as usize).div_ceil(USUAL_PACKET) } else { 0 };
        let others = others + overtaking as u64;
        let lost = track.count().lost();
        assert!((speech..=speech + others).contains(&lost), "{lost} lost of {speech} and {others}, {about}");
        // Now and then, a batch of which most was lost passes for a pause.
        let leeway =
            span_of(trial.path.clump as usize).as_millis() as u64 + if trial.sender.is_sloppy { 60 } else { 0 };
        assert_near(track.duration(), trial.duration(), leeway, about);
    }
}

#[test]
fn each_vice_of_real_senders_costs_a_few_packets_at_most_and_is_named() {
    for (seed, vice) in (0..1950).zip(Vice::ALL.into_iter().flat_map(|vice| [vice; 3]).cycle()) {
        let trial = Trial::new(seed, Some(vice));
        let Outcome { placed, rules, track } = trial.follow();
        let about = &trial.about;
        let came = trial.came();
        if trial.path == Path::default() {
            assert_eq!(placed, came, "{about}");
            assert_eq!(track.count().lost(), 0, "{about}");
            assert!(rules.contains(&vice.rule()), "{rules:?}, {about}");
        }
        // Packets that cross a restart on their way may be left out, or played twice.
        assert!(placed.len().abs_diff(came.len()) <= 8, "{} of {}, {about}", placed.len(), came.len());
        assert!(track.count().lost().abs_diff(trial.lost().0) <= 8, "{:?}, {about}", track.count());
        let leeway = match vice {
            // Until three steps have shown the rate, which takes longer under loss, each passes for a pause.
            Vice::ClockRate(18) => 1500,
            // Between batches, a short spurt of talk may be over before the pause ahead of it is proved.
            Vice::ClockStandsInPauses | Vice::StartsOver if trial.path.clump > 0 => 3000,
            _ => 500,
        };
        assert_near(track.duration(), trial.duration(), leeway, about);
    }
}

#[test]
fn the_speaker_plays_what_the_recording_holds_and_is_soon_done() {
    let vices = Vice::ALL.map(Some).into_iter().chain([None; 27]);
    for (seed, vice) in (0..).step_by(3).zip(vices) {
        let trial = Trial::new(seed, vice);
        let about = &trial.about;
        let track = trial.follow().track;
        let (burst, done) = trial.play(&mut Mixer::new(1.0), 1, 0);
        assert_near(burst.duration, track.duration(), 10, about);
        assert_eq!((burst.tally.packets.into(), burst.tally.concealed), (track.count().received, 0), "{about}");
        let longest = trial.sender.lengths.iter().max().unwrap();
        let behind = done - trial.arrivals.last().unwrap().0 - 2 * longest;
        assert!(behind <= 250 * MS as i64, "{} ms behind, {about}", behind / MS as i64);
        assert_near(span_of(burst.recording.into_samples().count()), burst.duration, 20, about);
    }
}

/// Packets of 20 ms, each given as its sequence number, the frame that it claims to be, and the frame at which it comes.
fn plain(packets: impl IntoIterator<Item = (u16, u32, i64)>) -> Trial {
    let coding = codec::with(&[]);
    let sent = packets.into_iter().map(|(sequence, frame, at)| {
        let payload = coding.codec().filler(USUAL_PACKET);
        let rtp = Rtp {
            ssrc: Ssrc(1),
            sequence,
            timestamp: frame * 960,
            marker: false,
            payload_type: 96,
            payload,
            beacon: None,
        };
        Sent { at: at * 960, rtp: Arc::new(rtp), payload: Payload::Speech(coding.clone()), speech: Some((0, 0)) }
    });
    let sent: Vec<_> = sent.collect();
    Trial { arrivals: sent.iter().map(|it| it.at).zip(0..).collect(), sent, ..Trial::new(0, None) }
}

#[test]
fn copies_do_not_make_up_for_losses() {
    let kept = (0..100).filter(|number| number % 5 != 2).flat_map(|number| [number; 2]);
    let count = plain(kept.map(|number| (number, number.into(), number.into()))).follow().track.count();
    assert_eq!(count, Count { expected: 100, received: 80, repaired: 0 });
}

#[test]
fn an_outage_is_loss_and_the_same_jump_without_one_is_not() {
    for (later, lost) in [(500, 500), (0, 0)] {
        let after =
            (50..100).map(|number| (number + 500, u32::from(number) + later, i64::from(number) + i64::from(later)));
        let before = (0..50).map(|number| (number, number.into(), number.into()));
        assert_eq!(plain(before.chain(after)).follow().track.count().lost(), lost);
    }
}

#[test]
fn pauses_keep_their_length_whether_or_not_the_clock_runs_through_them() {
    let coding = codec::with(&[("codec", "amr-wb"), ("amr_packing", "octet-aligned")]);
    // NO_DATA, and then comfort noise.
    let silence = hex::decode("f0fc4c0000000000").unwrap();
    for clock_stands in [false, true] {
        let mut sent = Vec::new();
        let mut frames_sent = 0;
        for frame in (0..50).step_by(2).chain((56..150).step_by(8)).chain((150..168).step_by(2)) {
            let payload =
                if (50..150).contains(&frame) { silence.clone() } else { coding.codec().filler(2 * USUAL_PACKET) };
            let timestamp = 320 * if clock_stands { frames_sent } else { frame };
            let rtp = Rtp {
                ssrc: Ssrc(1),
                sequence: sent.len() as u16,
                timestamp,
                marker: false,
                payload_type: 97,
                payload,
                beacon: None,
            };
            let payload = Payload::Speech(coding.clone());
            sent.push(Sent { at: i64::from(frame) * 960, rtp: Arc::new(rtp), payload, speech: Some((0, 0)) });
            frames_sent += 2;
        }
        let trial = Trial { arrivals: sent.iter().map(|it| it.at).zip(0..).collect(), sent, ..Trial::new(0, None) };
        let Outcome { rules, track, .. } = trial.follow();
        assert_eq!(rules.into_iter().eq([Rule::RtpClockStands]), clock_stands);
        // The gap before the first comfort noise is too short to tell from jitter.
        assert_near(track.duration(), Duration::from_millis(3360), if clock_stands { 100 } else { 0 }, "");
    }
}

#[test]
fn speech_that_the_network_held_up_has_no_pause_in_it() {
    let held_up = plain(
        (0..200).map(|number| (number, number.into(), if (50..150).contains(&number) { 150 } else { number.into() })),
    );
    let Outcome { rules, track, .. } = held_up.follow();
    assert_eq!((rules.len(), track.duration()), (0, Duration::from_secs(4)));
}

#[test]
fn a_clock_that_stands_still_through_a_pause_delays_nobody_afterwards() {
    let paused =
        plain((0..100).map(|number| (number, number.into(), i64::from(number) + if number < 50 { 0 } else { 100 })));
    let steady = plain((0..50).map(|number| (number, number.into(), number.into())));
    let mut mixer = Mixer::new(1.0);
    let (burst, mut now) = paused.play(&mut mixer, 1, 0);
    assert_eq!(burst.duration, Duration::from_secs(4));
    for ssrc in [2, 1] {
        let (burst, done) = steady.play(&mut mixer, ssrc, now);
        assert!(burst.buffer_ms <= 20.0, "{} ms for source {ssrc}", burst.buffer_ms);
        now = done;
    }
}

#[test]
fn a_talker_on_a_bad_link_does_not_deepen_the_buffer_for_the_next() {
    let clumped = plain((0..200).map(|number| (number, number.into(), i64::from(number / 25 + 1) * 25)));
    let steady = plain((0..50).map(|number| (number, number.into(), number.into())));
    let mut mixer = Mixer::new(1.0);
    let (burst, now) = clumped.play(&mut mixer, 1, 0);
    assert!(burst.buffer_ms > 400.0);
    assert!(steady.play(&mut mixer, 2, now + samples_in(Duration::from_secs(1)) as i64).0.buffer_ms <= 20.0);
}
