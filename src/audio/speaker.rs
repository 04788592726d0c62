//! Where the mix goes: a device, or a file or nowhere, paced by the clock.

use std::{
    sync::atomic::Ordering::SeqCst,
    time::{Duration, Instant},
};

use super::{
    Endpoint,
    callback::Ring,
    error::{AudioError, DeviceError},
    supervisor::{Live, Supervisor},
    wav::Tape,
};
use crate::{
    files::MovedAside,
    media::{MS, Mixer, RATE, peak, samples_in, span_of},
    vocabulary::{EventKind, Port},
};

/// The device stays open this long after the last sound, so that an idle client costs nothing.
const LINGER: Duration = Duration::from_secs(5);

const CLOCKED_BLOCK: usize = 10 * MS;
const IDLE_FILE_BLOCK: usize = 100 * MS;
/// A longer gap, as after sleep, is left out of a file.
const LONGEST_CATCH_UP: Duration = Duration::from_secs(2);

/// Speech that is already here is rendered this far ahead, so that the callback seldom depends
/// on the worker being scheduled.
const RUN_AHEAD: Duration = Duration::from_millis(20);
/// After an underrun the ring is kept a block fuller, for this long.
const CAUTION: Duration = Duration::from_secs(3);
const MOST_SPARE_BLOCKS: usize = 4;

#[derive(Default)]
pub(crate) struct Speaker {
    pub name: String,
    device: Option<Supervisor>,
    tape: Option<Tape>,
    wanted_until: Duration,
    /// How far the clock-paced mix has got.
    rendered: Duration,
    spare_blocks: usize,
    cautious_until: Duration,
    was_playing: bool,
    peak: f32,
    block: Vec<f32>,
    converted: Vec<f32>,
}

impl Speaker {
    pub fn open(name: &str, block: Duration, epoch: Instant) -> Result<(Self, Option<MovedAside>), AudioError> {
        let nowhere = Self { name: name.into(), rendered: epoch.elapsed(), ..Self::default() };
        Ok(match Endpoint::named(name) {
            Endpoint::None => (nowhere, None),
            Endpoint::File(path) => {
                let (tape, moved) = Tape::create(path)?;
                (Self { tape: Some(tape), ..nowhere }, moved)
            }
            Endpoint::Device(name) => {
                (Self { device: Some(Supervisor::new(name, Port::Output, block, epoch)), ..nowhere }, None)
            }
        })
    }

    pub fn fault(&self) -> Option<&DeviceError> {
        self.device.as_ref()?.fault()
    }

    pub fn take_peak(&mut self) -> f32 {
        std::mem::take(&mut self.peak)
    }

    /// Opens the device ahead of need.
    pub fn warm(&mut self, now: Duration) {
        self.wanted_until = now + LINGER;
    }

    pub fn tend(&mut self, now: Duration) -> Option<EventKind> {
        if let Some(failure) = self.tape.as_ref().and_then(Tape::take_failure) {
            let detail = failure.to_string();
            self.tape = None;
            return Some(EventKind::Audio { port: Port::Output, ok: false, device: self.name.clone(), detail });
        }
        self.device.as_mut()?.tend(now, now < self.wanted_until)
    }

    /// Renders what is due. Returns when to be called again, unless the device will say.
    pub fn play(&mut self, now: Duration, mixer: &mut Mixer) -> Option<Duration> {
        if self.device.as_ref().is_some_and(|device| device.fault().is_none()) {
            // Speech waits in its jitter buffer while the device opens.
            self.rendered = now;
            let mut live = self.device.as_mut()?.live.take()?;
            self.fill(&mut live, now, mixer);
            self.device.as_mut()?.live = Some(live);
            return None;
        }
        mixer.speaker_block = CLOCKED_BLOCK;
        let idle = !mixer.is_active();
        if now > self.rendered + LONGEST_CATCH_UP || (idle && self.tape.is_none()) {
            self.rendered = now;
        }
        while self.rendered + span_of(CLOCKED_BLOCK) <= now {
            self.rendered += span_of(CLOCKED_BLOCK);
            self.render(self.rendered, CLOCKED_BLOCK, mixer);
            if let Some(tape) = &self.tape {
                tape.write(&self.block);
            }
        }
        match (idle, &self.tape) {
            (true, None) => None,
            (true, Some(_)) => Some(self.rendered + span_of(IDLE_FILE_BLOCK)),
            (false, _) => Some(self.rendered + span_of(CLOCKED_BLOCK)),
        }
    }

    fn render(&mut self, needed_at: Duration, samples: usize, mixer: &mut Mixer) {
        self.block.resize(samples, 0.0);
        mixer.render(needed_at, &mut self.block);
        self.peak = self.peak.max(peak(&self.block));
    }

    fn fill(&mut self, live: &mut Live, now: Duration, mixer: &mut Mixer) {
        let Ring::Output(ring) = &mut live.ring else { return };
        let Some(last_callback) = live.shared.last_callback() else { return };
        let playing = mixer.is_active();
        if live.shared.underruns.swap(0, SeqCst) > 0 && self.was_playing {
            self.spare_blocks = (self.spare_blocks + 1).min(MOST_SPARE_BLOCKS);
            self.cautious_until = now + CAUTION;
        } else if now > self.cautious_until {
            self.spare_blocks = self.spare_blocks.saturating_sub(1);
            self.cautious_until = now + CAUTION;
        }
        self.was_playing = playing;
        let to_ours = |frames: usize| frames * RATE as usize / live.rate as usize;
        // Some hosts ask for a few samples at a time, or for a different number every time.
        let block = live.shared.block.load(SeqCst).clamp(live.rate as usize / 400, live.rate as usize / 4);
        let floor = if playing { block * (1 + self.spare_blocks) } else { 0 };
        live.shared.wake_at.store(floor, SeqCst);
        let step = to_ours(block).min(CLOCKED_BLOCK);
        mixer.speaker_block = to_ours(block);
        loop {
            let level = ring.buffer().capacity() - ring.slots();
            let spare = level.saturating_sub(block * self.spare_blocks);
            if level >= floor && (to_ours(spare) >= samples_in(RUN_AHEAD) || !mixer.is_ready(step)) {
                break;
            }
            // The callback that leaves less than `floor` is the one at which this block is needed.
            let needed_at = if level < floor { now } else { last_callback + span_of(to_ours(spare / block * block)) };
            self.render(needed_at, step, mixer);
            self.converted.clear();
            live.resampler.process(&self.block, &mut self.converted);
            if ring.push_entire_slice(&self.converted).is_err() {
                break;
            }
        }
    }
}
