//! The jitter buffer on impaired links, in virtual time.

use std::{f32::consts::TAU, sync::Arc, time::Duration};

use super::*;
use crate::{
    config::Impair,
    media::{Payload, Stream, codec, encoded, samples_in},
    net::Impairment,
    wire::{Ssrc, rtp::Rtp},
};

const FRAME: usize = 20 * MS;
const BLOCK: usize = 5 * MS;

/// Two seconds of Opus: a gliding vowel, with a pause at the end if `pauses`.
fn sentence(pauses: bool) -> Vec<Vec<u8>> {
    let vowel = (0..2000 * MS).map(|n| {
        let seconds = n as f32 / RATE as f32;
        let phase = TAU * (140.0 * seconds + (TAU * seconds).sin());
        let voiced = (1..6).map(|harmonic| (phase * harmonic as f32).sin() / harmonic as f32).sum::<f32>();
        if pauses && seconds > 1.5 { 0.0 } else { voiced * 0.15 * (1.2 + (TAU * 4.0 * seconds).sin()) }
    });
    encoded(&vowel.collect::<Vec<_>>())
}

struct Call {
    payloads: Vec<Vec<u8>>,
    path: Impairment,
    random: fastrand::Rng,
    /// The talker's clock over ours.
    pace: f64,
    /// Frames that were kept while the floor was won.
    backlog: usize,
    /// How many frames after a packet each of its repeats leaves.
    repeats: &'static [usize],
    /// How much the speaker takes at once, and how much of that is left.
    speaker_block: usize,
    in_speaker: usize,
    sent: usize,
    copies: usize,
    in_flight: BTreeMap<(i64, usize), Arc<Rtp>>,
    stream: Stream,
    playout: Option<Playout>,
    now: i64,
}

impl Call {
    fn new(pauses: bool, impairment: &str) -> Self {
        let mut call = Self {
            payloads: sentence(pauses),
            path: Impairment::default(),
            random: fastrand::Rng::with_seed(7),
            pace: 1.0,
            backlog: 0,
            repeats: &[],
            speaker_block: BLOCK,
            in_speaker: 0,
            sent: 0,
            copies: 0,
            in_flight: BTreeMap::new(),
            stream: Stream::default(),
            playout: None,
            now: 0,
        };
        call.impair(impairment);
        call
    }

    fn impair(&mut self, words: &str) {
        self.path = Impairment::new(Impair::default().changed_by(words).unwrap());
    }

    fn departure(&self) -> Duration {
        Duration::from_secs_f64(self.sent.saturating_sub(self.backlog) as f64 * 0.02 / self.pace)
    }

    fn send(&mut self, frame: usize) {
        // Both counters wrap within the first second.
        let rtp = Arc::new(Rtp {
            ssrc: Ssrc(1),
            sequence: (65_500 + frame) as u16,
            timestamp: (frame * FRAME).wrapping_sub(20_000) as u32,
            marker: frame == 0,
            payload_type: 96,
            payload: self.payloads[frame % self.payloads.len()].clone(),
            beacon: None,
        });
        let departure = self.departure();
        for at in self.path.arrivals(&mut self.random, departure, "RTP").into_iter().flatten() {
            self.copies += 1;
            self.in_flight.insert((samples_in(at) as i64, self.copies), rtp.clone());
        }
    }

    /// Returns the least and the greatest delay met, in milliseconds.
    fn run(&mut self, seconds: usize) -> (i64, i64) {
        let opus = Payload::Speech(codec::with(&[]));
        let mut range = (i64::MAX, i64::MIN);
        for _ in 0..seconds * 200 {
            while samples_in(self.departure()) as i64 <= self.now {
                let sent = self.sent;
                self.send(sent);
                for earlier in self.repeats.iter().filter_map(|&lag| sent.checked_sub(lag)) {
                    self.send(earlier);
                }
                self.sent += 1;
            }
            while let Some(entry) = self.in_flight.first_entry().filter(|entry| entry.key().0 <= self.now) {
                let ((at, ..), rtp) = entry.remove_entry();
                let followed = self.stream.follow(at, &rtp, &opus);
                let playout = self.playout.get_or_insert_with(|| Playout::new(Link::default()));
                playout.expect_repeats(self.stream.repeat_lag());
                playout.push(followed);
            }
            if let Some(playout) = &mut self.playout {
                let step = self.speaker_block.min(10 * MS);
                playout.is_gulped = self.speaker_block > step;
                if self.in_speaker == 0 {
                    for _ in 0..self.speaker_block.div_ceil(step) {
                        playout.render(self.now, 1.0, &mut vec![0.0; step]);
                        self.in_speaker += step;
                    }
                }
                self.in_speaker -= BLOCK;
                let delay = playout.delay() / MS as i64;
                range = (range.0.min(delay), range.1.max(delay));
            }
            self.now += BLOCK as i64;
        }
        range
    }

    fn tally(&self) -> Tally {
        self.playout.as_ref().unwrap().tally
    }
}

#[test]
fn a_clean_link_gets_a_shallow_buffer_and_loses_nothing() {
    let mut call = Call::new(true, "off");
    assert!(call.run(6).1 <= 5);
    assert_eq!((call.tally().packets, call.tally().underruns), (300, 0));
}

#[test]
fn reordered_and_duplicated_packets_are_each_played_once() {
    let mut call = Call::new(true, "jitter=60ms duplicate=20%");
    call.run(4);
    let settled = call.tally();
    let (least, most) = call.run(20);
    let tally = call.tally();
    assert!((995..=1003).contains(&(tally.packets - settled.packets)), "{tally:?}");
    assert!(least > 45 && most < 100, "{least} to {most} ms");
}

#[test]
fn the_buffer_deepens_for_clumps_and_comes_back_down() {
    let mut call = Call::new(true, "off");
    call.run(2);
    call.impair("clump=300ms");
    call.run(2);
    let settled = call.tally();
    assert!(call.run(10).0 >= 270);
    assert_eq!(call.tally().underruns, settled.underruns);
    call.impair("off");
    call.run(10);
    assert!(call.run(2).1 <= 5);
    assert_eq!((call.tally().packets, call.tally().concealed), (1300, 0));
}

#[test]
fn the_extra_frame_for_redundancy_is_waited_only_under_loss() {
    let mut call = Call::new(true, "loss=10%");
    call.run(2);
    let (least, most) = call.run(20);
    let tally = call.tally();
    assert!(least >= 20 && most <= 65, "{least} to {most} ms");
    assert!(tally.recovered > tally.concealed && tally.recovered > 50, "{tally:?}");
    call.impair("off");
    call.run(8);
    assert!(call.run(2).1 <= 5);
}

#[test]
fn a_long_packets_copy_is_used_even_if_it_comes_a_little_late() {
    // Six of one frame, by RFC 6716 clause 3.2.5.
    let voiced = &sentence(false)[20];
    let payload = [vec![voiced[0] | 3, 6], voiced[1..].repeat(6)].concat();
    let opus = Payload::Speech(codec::with(&[]));
    let (mut stream, mut playout) = (Stream::default(), Playout::new(Link::default()));
    let arrivals = [(0, 0), (120, 1), (240, 2), (480 + 30, 4)];
    for ms in (0..700).step_by(5) {
        let now = (ms * MS) as i64;
        if let Some(&(_, sequence)) = arrivals.iter().find(|(at, _)| *at == ms) {
            let timestamp = u32::from(sequence) * 6 * FRAME as u32;
            let (marker, payload) = (sequence == 0, payload.clone());
            let rtp = Rtp { ssrc: Ssrc(1), sequence, timestamp, marker, payload_type: 96, payload, beacon: None };
            playout.push(stream.follow(now, &Arc::new(rtp), &opus));
        }
        playout.render(now, 1.0, &mut [0.0; BLOCK]);
    }
    assert_eq!((playout.tally.recovered, playout.tally.concealed), (1, 0));
}

#[test]
fn repeats_are_waited_for_only_while_the_link_fades() {
    let mut call = Call { repeats: &[6, 12], ..Call::new(true, "off") };
    assert!(call.run(3).1 <= 5);
    call.impair("fade=20%/100ms");
    call.run(5);
    let settled = call.tally();
    let (least, most) = call.run(30);
    assert!(least >= 235 && most <= 280, "{least} to {most} ms");
    let missing = (call.tally().concealed + call.tally().recovered) - (settled.concealed + settled.recovered);
    assert!(missing < 1500 * 6 / 100, "{missing} of 1500 frames");
    call.impair("off");
    call.run(14);
    assert!(call.run(2).1 <= 5);
}

#[test]
fn a_fade_that_outlasts_the_repeats_leaves_the_rhythm_as_it_was() {
    let mut call = Call { repeats: &[6, 12], ..Call::new(false, "off") };
    call.run(3);
    call.impair("fade=20%/100ms");
    call.run(8);
    let settled = call.tally();
    let (least, most) = call.run(60);
    assert!(call.tally().underruns >= settled.underruns + 3, "too few such fades: {:?}", call.tally());
    assert_eq!(least, most);
}

#[test]
fn a_backlog_is_worked_off_with_or_without_pauses() {
    for (pauses, seconds, left) in [(true, 2, 5), (false, 6, 20)] {
        let mut call = Call { backlog: 6, ..Call::new(pauses, "off") };
        assert!(call.run(seconds).1 >= 100);
        let (_, most) = call.run(1);
        assert!(most <= left, "{most} ms left");
        assert_eq!((call.tally().underruns, call.tally().concealed), (0, 0));
    }
}

#[test]
fn a_speaker_with_large_blocks_never_finds_the_buffer_dry_on_a_clean_link() {
    for milliseconds in [20, 30, 40, 50, 100] {
        for backlog in 0..6 {
            let mut call = Call { speaker_block: milliseconds * MS, backlog, ..Call::new(true, "delay=3ms") };
            call.run(1);
            let settled = call.tally().underruns;
            call.run(5);
            assert_eq!(call.tally().underruns, settled, "blocks of {milliseconds} ms, after a backlog of {backlog}");
        }
    }
}

#[test]
fn long_blocks_that_beat_against_frames_leave_the_delay_steady() {
    let mut call = Call { speaker_block: 45 * MS, ..Call::new(true, "delay=3ms") };
    call.run(6);
    let (least, most) = call.run(6);
    assert_eq!(least, most);
}

fn drift(seconds: usize) {
    for (pace, pauses) in [(1.0002, true), (0.9998, true), (1.0002, false), (0.9998, false)] {
        let mut call = Call { pace, ..Call::new(pauses, "off") };
        let (least, most) = call.run(seconds);
        println!(
            "{seconds} s at {:+.0} ppm, pauses {pauses}: delay {least} to {most} ms, {} underruns",
            (pace - 1.0) * 1e6,
            call.tally().underruns
        );
        assert!(least >= 0 && most <= 20);
        assert_eq!(call.tally().underruns, 0);
    }
}

#[test]
fn two_minutes_of_clock_drift_neither_starve_nor_swell_the_buffer() {
    drift(120);
}

#[test]
#[ignore = "long; scripts/bench runs it"]
fn an_hour_of_clock_drift_neither_starves_nor_swells_the_buffer() {
    drift(3600);
}

#[test]
fn the_wait_for_repeats_is_put_in_place_within_one_short_pause() {
    let mut call = Call { repeats: &[6, 12], ..Call::new(true, "off") };
    call.run(3);
    call.playout.as_mut().unwrap().link.note_gap();
    // The next second holds the sentence's one pause, of which a quarter of a second is heard as such.
    let (_, most) = call.run(1);
    assert!((200..=245).contains(&most), "{most} ms");
    assert_eq!(call.tally().underruns, 0);
}
