//! Everything that reaches the speaker: each call's speech, tones and replays.

use std::{collections::VecDeque, iter::Peekable, sync::Arc, time::Duration};

use super::{
    Ending, MS, Payload, RATE, Recording, Tone, Track,
    playout::{Link, Playout, Tally},
    samples_in,
};
use crate::{
    vocabulary::{Priority, Scope},
    wire::{Ssrc, UserId, rtp::Rtp},
};

const REPLAYABLE: usize = 8;
/// Shorter bursts are key clicks, and would push real ones out of the replay list.
pub(crate) const WORTH_REPLAYING: Duration = Duration::from_millis(200);
/// Bursts of one call waiting behind the one that is playing.
const BURSTS_AHEAD: usize = 4;
const LINKS_REMEMBERED: usize = 64;

/// What less urgent speech, and an alarm over speech, are turned down to.
const DUCKED: f32 = 0.2;
/// Turning the volume down does not take an alarm below this.
const QUIETEST_ALARM: f32 = 0.5;
const CEILING: f32 = 0.97;
/// The limiter recovers with a time constant of a tenth of a second.
const RELEASE: f32 = 10.0 / RATE as f32;

/// One packet for the speaker.
#[derive(Debug)]
pub(crate) struct Speech {
    pub scope: Scope,
    pub talker: Option<UserId>,
    /// Its claim on the speaker; `None` if muted.
    pub claim: Option<Priority>,
    pub payload: Payload,
    pub rtp: Arc<Rtp>,
    /// How long after a packet its sender is expected to send it for the last time.
    pub repeat_lag: Duration,
}

/// A burst that has finished playing.
#[derive(Debug)]
pub(crate) struct Burst {
    pub scope: Scope,
    pub talker: Option<UserId>,
    pub duration: Duration,
    pub tally: Tally,
    pub buffer_ms: f32,
    pub recording: Recording,
    pub is_beacon: bool,
}

/// Why a burst cannot be played again.
#[derive(Debug, thiserror::Error)]
pub(crate) enum NotKept {
    #[error("nothing has been heard yet")]
    Nothing,
    #[error("only the last {0} can be replayed")]
    Only(usize),
}

struct Voice {
    talker: Option<UserId>,
    track: Track,
    playout: Playout,
    is_beacon: bool,
}

impl Voice {
    fn end(&mut self, now: i64, ending: Ending) {
        self.playout.push(self.track.end(now, ending));
        self.playout.end(now);
    }
}

/// The speech of one call, a burst at a time.
struct Line {
    scope: Scope,
    claim: Option<Priority>,
    voices: VecDeque<Voice>,
}

type Sound = Peekable<Box<dyn Iterator<Item = f32> + Send>>;

fn sound(samples: impl Iterator<Item = f32> + Send + 'static) -> Sound {
    (Box::new(samples) as Box<dyn Iterator<Item = f32> + Send>).peekable()
}

/// Adds the next of a sound onto `out`, and forgets the sound once it is over.
fn mix_in(sound: &mut Option<Sound>, gain: f32, out: &mut [f32]) {
    for (out, sample) in out.iter_mut().zip(sound.iter_mut().flatten()) {
        *out += sample * gain;
    }
    sound.take_if(|sound| sound.peek().is_none());
}

pub(crate) struct Mixer {
    lines: Vec<Line>,
    /// What the last few talkers' bursts showed, latest last. One sender's habits must not delay another.
    links: VecDeque<(Ssrc, Link)>,
    cue: Option<Sound>,
    alarm: Option<Sound>,
    last_alarm: Option<Tone>,
    replay: Option<Sound>,
    history: VecDeque<Recording>,
    finished: Vec<Burst>,
    pub volume: f32,
    /// How many samples the speaker takes at once. It may be several renderings.
    pub speaker_block: usize,
    limiter_gain: f32,
}

impl Mixer {
    pub fn new(volume: f32) -> Self {
        Self {
            lines: Vec::new(),
            links: VecDeque::new(),
            cue: None,
            alarm: None,
            last_alarm: None,
            replay: None,
            history: VecDeque::new(),
            finished: Vec::new(),
            volume,
            speaker_block: 0,
            limiter_gain: 1.0,
        }
    }

    pub fn push(&mut self, now: Duration, Speech { scope, talker, claim, payload, rtp, repeat_lag }: Speech) {
        let now = samples_in(now) as i64;
        let index = self.lines.iter().position(|line| line.scope == scope).unwrap_or_else(|| {
            self.lines.push(Line { scope, claim, voices: VecDeque::new() });
            self.lines.len() - 1
        });
        let line = &mut self.lines[index];
        line.claim = claim;
        let is_new = !line.voices.iter().any(|voice| voice.track.continues(now, &rtp));
        let is_playable = || payload.inspect(&rtp).is_some_and(|contents| contents.is_ok());
        if is_new && line.voices.len() <= BURSTS_AHEAD && is_playable() {
            for earlier in &mut line.voices {
                earlier.end(now, Ending::MayStraggle);
            }
            let link = self.links.iter().find(|(ssrc, _)| *ssrc == rtp.ssrc).map(|(_, link)| link.clone());
            let playout = Playout::new(link.unwrap_or_default());
            let is_beacon = rtp.beacon.is_some();
            line.voices.push_back(Voice { talker: None, track: Track::new(rtp.ssrc, true), playout, is_beacon });
            // Live speech matters more than what was said before.
            self.replay.take_if(|_| claim.is_some() && !is_beacon);
        }
        if let Some(voice) = line.voices.iter_mut().rfind(|voice| voice.track.continues(now, &rtp)) {
            voice.talker = talker.or(voice.talker.take());
            voice.playout.expect_repeats(samples_in(repeat_lag) as i64);
            voice.playout.push(voice.track.push(now, &rtp, &payload));
        }
        self.lines.retain(|line| !line.voices.is_empty());
    }

    pub fn end(&mut self, now: Duration, scope: &Scope, ssrc: Ssrc, ending: Ending) {
        let voices = self.lines.iter_mut().filter(|line| line.scope == *scope).flat_map(|line| &mut line.voices);
        for voice in voices.filter(|voice| voice.track.ssrc == ssrc) {
            voice.end(samples_in(now) as i64, ending);
        }
    }

    /// An alarm that is already sounding plays on, rather than stutter.
    pub fn play(&mut self, tone: Tone) {
        if !tone.is_alarm() {
            self.cue = Some(sound(tone.samples()));
        } else if self.last_alarm.replace(tone) != Some(tone) || self.alarm.is_none() {
            self.alarm = Some(sound(tone.samples()));
        }
    }

    /// The latest burst (1), or an earlier one.
    pub fn recorded(&self, back: usize) -> Result<impl Iterator<Item = f32> + Send + use<>, NotKept> {
        let recording = self.history.get(back.saturating_sub(1)).cloned();
        recording.map(Recording::into_samples).ok_or(match self.history.len() {
            0 => NotKept::Nothing,
            kept => NotKept::Only(kept),
        })
    }

    pub fn replay(&mut self, back: usize) -> Result<(), NotKept> {
        self.replay = Some(sound(self.recorded(back)?));
        Ok(())
    }

    pub fn stop_replay(&mut self) {
        self.replay = None;
    }

    pub fn is_active(&self) -> bool {
        !self.lines.is_empty() || self.cue.is_some() || self.alarm.is_some() || self.replay.is_some()
    }

    /// Whether `samples` can be rendered early at no cost.
    pub fn is_ready(&self, samples: usize) -> bool {
        self.is_active()
            && self.lines.iter().flat_map(|line| line.voices.front()).all(|voice| voice.playout.is_ready(samples))
    }

    /// The depth of the jitter buffer, while there is speech.
    pub fn buffer_ms(&self) -> Option<f32> {
        Some(self.lines.first()?.voices.front()?.playout.delay() as f32 / MS as f32)
    }

    pub fn take_finished(&mut self) -> Vec<Burst> {
        std::mem::take(&mut self.finished)
    }

    /// Fills `out` with what is needed at `now`.
    pub fn render(&mut self, now: Duration, out: &mut [f32]) {
        let now = samples_in(now) as i64;
        out.fill(0.0);
        let speaking = |line: &&Line| line.voices.iter().any(|voice| !voice.playout.has_run_out());
        let strongest = self.lines.iter().filter(speaking).map(|line| line.claim).max().flatten();
        for line in &mut self.lines {
            let gain = match (line.claim, strongest) {
                (None, _) => 0.0,
                (claim, _) if claim >= strongest => 1.0,
                (_, Some(Priority::Emergency)) => 0.0,
                _ => DUCKED,
            };
            if let Some(voice) = line.voices.front_mut() {
                voice.playout.is_gulped = self.speaker_block > out.len();
                voice.playout.render(now, gain, out);
            }
        }
        self.retire(now);
        for sample in out.iter_mut() {
            *sample *= self.volume;
        }
        let alarm_gain = self.volume.max(QUIETEST_ALARM) * if strongest.is_some() { DUCKED } else { 1.0 };
        mix_in(&mut self.cue, self.volume, out);
        mix_in(&mut self.alarm, alarm_gain, out);
        mix_in(&mut self.replay, self.volume, out);
        self.limit(out);
    }

    /// Ends every burst now, as when the client stops.
    pub fn finish(&mut self) {
        while !self.lines.is_empty() {
            self.retire(i64::MAX);
        }
    }

    fn retire(&mut self, now: i64) {
        for line in &mut self.lines {
            let followed = line.voices.len() > 1;
            let over = |voice: &mut Voice| voice.playout.is_finished(now) || (followed && voice.playout.has_run_out());
            let Some(Voice { talker, track, playout, is_beacon }) = line.voices.pop_front_if(over) else { continue };
            self.links.retain(|(ssrc, _)| *ssrc != track.ssrc);
            self.links.push_back((track.ssrc, playout.link().clone()));
            self.links.drain(..self.links.len().saturating_sub(LINKS_REMEMBERED));

            let duration = track.duration();
            let recording = track.into_recording().unwrap_or_default();
            if duration >= WORTH_REPLAYING && !is_beacon {
                self.history.push_front(recording.clone());
                self.history.truncate(REPLAYABLE);
            }
            let buffer_ms = playout.delay() as f32 / MS as f32;
            let scope = line.scope.clone();
            self.finished.push(Burst {
                scope,
                talker,
                duration,
                tally: playout.tally,
                buffer_ms,
                recording,
                is_beacon,
            });
        }
        self.lines.retain(|line| !line.voices.is_empty());
    }

    fn limit(&mut self, samples: &mut [f32]) {
        for sample in samples {
            let loud = *sample;
            self.limiter_gain = (self.limiter_gain + (1.0 - self.limiter_gain) * RELEASE).min(CEILING / loud.abs());
            *sample = loud * self.limiter_gain;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::media::{codec, encoded, peak};

    /// Queues 400 ms of a tone, followed by the end of the burst.
    fn burst(mixer: &mut Mixer, group: &str, ssrc: u32, claim: Option<Priority>, level: f32) {
        let scope = Scope::Group(group.parse().unwrap());
        let tone: Vec<_> = (0..400 * MS).map(|n| (n as f32 / 12.0).sin() * level).collect();
        for (sequence, payload) in (0..).zip(encoded(&tone)) {
            let rtp = Rtp {
                ssrc: Ssrc(ssrc),
                sequence,
                timestamp: u32::from(sequence) * 960,
                marker: sequence == 0,
                payload_type: 96,
                payload,
                beacon: None,
            };
            mixer.push(
                Duration::ZERO,
                Speech {
                    scope: scope.clone(),
                    talker: None,
                    claim,
                    payload: Payload::Speech(codec::with(&[])),
                    rtp: Arc::new(rtp),
                    repeat_lag: Duration::ZERO,
                },
            );
        }
        mixer.end(Duration::ZERO, &scope, Ssrc(ssrc), Ending::MayStraggle);
    }

    /// The peak of each 100 ms, in tenths.
    fn listen(mixer: &mut Mixer, tenths: u64) -> Vec<u8> {
        let mut block = [0.0; 10 * MS];
        let peaks: Vec<_> = (0..tenths * 10)
            .map(|n| (mixer.render(Duration::from_millis(n * 10), &mut block), peak(&block)).1)
            .collect();
        peaks.chunks(10).map(|peaks| (peaks[5] * 10.0).round() as u8).collect()
    }

    #[test]
    fn an_emergency_takes_the_speaker_and_a_muted_group_is_silent() {
        let mut mixer = Mixer::new(1.0);
        burst(&mut mixer, "ops", 1, Some(Priority::Basic), 0.5);
        burst(&mut mixer, "fire", 2, Some(Priority::Emergency), 0.2);
        assert_eq!(listen(&mut mixer, 3), [2, 2, 2]);
        let mut mixer = Mixer::new(1.0);
        burst(&mut mixer, "ops", 1, None, 0.5);
        assert_eq!(listen(&mut mixer, 3), [0, 0, 0]);
    }

    #[test]
    fn a_new_talker_waits_for_the_last_ones_tail_and_both_can_be_replayed() {
        let mut mixer = Mixer::new(1.0);
        burst(&mut mixer, "fire", 1, Some(Priority::Basic), 0.2);
        burst(&mut mixer, "fire", 2, Some(Priority::Basic), 0.5);
        assert_eq!(listen(&mut mixer, 9), [2, 2, 2, 2, 5, 5, 5, 5, 0]);
        assert_eq!(mixer.take_finished().iter().map(|burst| burst.tally.packets).collect::<Vec<_>>(), [20, 20]);
        mixer.replay(2).unwrap();
        assert_eq!(listen(&mut mixer, 5), [2, 2, 2, 2, 0]);
        assert!(mixer.replay(3).is_err() && !mixer.is_active());
    }

    #[test]
    fn no_volume_silences_an_alert() {
        let mut mixer = Mixer::new(0.0);
        mixer.play(Tone::Alert);
        assert_eq!(listen(&mut mixer, 1), [3]);
    }

    #[test]
    fn full_volume_never_clips() {
        let mut mixer = Mixer::new(4.0);
        let mut out = vec![0.0; 500 * MS];
        mixer.play(Tone::Alert);
        mixer.render(Duration::ZERO, &mut out);
        assert!((0.9..=CEILING + 1e-6).contains(&peak(&out)));
    }
}
