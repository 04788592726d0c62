//! Where speech comes from: a device, or a clip played by the clock.

use std::{
    sync::{Arc, atomic::Ordering::SeqCst},
    time::{Duration, Instant},
};

use super::{
    Endpoint,
    callback::Ring,
    error::{AudioError, DeviceError},
    supervisor::{Live, Supervisor},
    wav,
};
use crate::{
    media::{MS, RATE, peak, samples_in, span_of},
    vocabulary::{EventKind, Port},
};

/// Even a quiet room is louder than this; a muted or forbidden microphone is not.
const DIGITAL_SILENCE: f32 = 1e-4;
const SILENT_TOO_LONG: usize = RATE as usize * 3 / 2;

/// A device that has not caught up with the release by then never will.
const LONGEST_TAIL: Duration = Duration::from_millis(250);

const LONGEST_PADDING: usize = 20 * MS;

struct Press {
    down: Duration,
    up: Option<Duration>,
    /// Samples handed on so far, or skipped while the device opened.
    position: usize,
    /// `None` once sound has been heard, or its absence reported.
    silent_for: Option<usize>,
    complete: bool,
    /// Whether the device has delivered any of it.
    has_begun: bool,
}

pub(crate) struct Microphone {
    pub name: String,
    device: Option<Supervisor>,
    /// Played from its start at each press when there is no device; silence follows it.
    clip: Arc<[f32]>,
    press: Option<Press>,
    gate_is_set: bool,
    peak: f32,
}

impl Microphone {
    pub fn open(name: &str, block: Duration, epoch: Instant) -> Result<Self, AudioError> {
        Ok(match Endpoint::named(name) {
            Endpoint::None => Self::playing(name, Arc::default()),
            Endpoint::File(path) => Self::playing(name, wav::read_file(path)?.into()),
            Endpoint::Device(device) => Self {
                device: Some(Supervisor::new(device, Port::Input, block, epoch)),
                ..Self::playing(name, Arc::default())
            },
        })
    }

    pub fn playing(name: &str, clip: Arc<[f32]>) -> Self {
        Self { name: name.into(), device: None, clip, press: None, gate_is_set: false, peak: 0.0 }
    }

    pub fn fault(&self) -> Option<&DeviceError> {
        self.device.as_ref()?.fault()
    }

    pub fn is_a_device(&self) -> bool {
        self.device.is_some()
    }

    fn is_live(&self) -> bool {
        self.device
            .as_ref()
            .and_then(|device| device.live.as_ref())
            .is_some_and(|live| live.shared.last_callback().is_some())
    }

    /// Whether what the user says now would be missed, because the device is still starting.
    pub fn is_starting(&self) -> bool {
        self.device.is_some() && !self.is_live() && self.fault().is_none()
    }

    pub fn take_peak(&mut self) -> f32 {
        let device = self.device.as_ref().and_then(Supervisor::shared).map_or(0.0, |shared| shared.take_peak());
        device.max(std::mem::take(&mut self.peak))
    }

    pub fn tend(&mut self, now: Duration, keep_open: bool) -> Option<EventKind> {
        let device = self.device.as_mut()?;
        let event = device.tend(now, keep_open || self.press.is_some());
        match (&device.live, &self.press) {
            (Some(live), Some(press)) if !self.gate_is_set => live.shared.set_gate(Some(press.down), press.up),
            _ => {}
        }
        self.gate_is_set = device.live.is_some() && self.press.is_some();
        event
    }

    pub fn key_down(&mut self, at: Duration) {
        self.stop();
        // All of a file is known at once.
        let is_a_silent_file = !self.clip.is_empty() && self.clip.iter().all(|sample| sample.abs() < DIGITAL_SILENCE);
        let silent_for = Some(if is_a_silent_file { SILENT_TOO_LONG } else { 0 });
        self.press = Some(Press { down: at, up: None, position: 0, silent_for, complete: false, has_begun: false });
    }

    /// What was said until `at` is still read; then [`Self::is_complete`] holds.
    pub fn key_up(&mut self, at: Duration) {
        if let Some(press) = &mut self.press {
            press.up = Some(at);
            if let Some(shared) = self.device.as_ref().and_then(Supervisor::shared) {
                shared.close_gate(at);
            }
        }
    }

    pub fn is_complete(&self) -> bool {
        self.press.as_ref().is_none_or(|press| press.complete)
    }

    /// Shuts the gate and throws away whatever got through it.
    pub fn stop(&mut self) {
        self.press = None;
        self.gate_is_set = false;
        if let Some(live) = self.device.as_mut().and_then(|device| device.live.as_mut()) {
            live.shared.set_gate(None, None);
            drain(live, true, &mut Vec::new());
        }
    }

    /// Appends the samples that are ready. With `must_flow`, silence stands in for a device that
    /// is not delivering, since others take a talker who sends nothing to be gone.
    pub fn read(&mut self, now: Duration, must_flow: bool, out: &mut Vec<f32>) {
        let is_live = self.is_live();
        let Some(press) = self.press.as_mut().filter(|press| !press.complete) else { return };
        let elapsed = samples_in(press.up.map_or(now, |up| up.min(now)).saturating_sub(press.down));
        if let Some(live) = self.device.as_mut().and_then(|device| device.live.as_mut()).filter(|_| is_live) {
            press.complete =
                press.up.is_some_and(|up| live.shared.passed_release.load(SeqCst) || now > up + LONGEST_TAIL);
            drain(live, press.complete, out);
            if !press.has_begun && !out.is_empty() {
                press.has_begun = true;
                pad_to_whole_blocks(live, out);
            }
            press.silent_for =
                press.silent_for.filter(|_| peak(out) < DIGITAL_SILENCE).map(|samples| samples + out.len());
        } else {
            if must_flow || self.device.is_none() {
                out.extend((press.position..elapsed).map(|n| self.clip.get(n).copied().unwrap_or(0.0)));
            }
            press.complete = press.up.is_some();
            self.peak = self.peak.max(peak(out));
        }
        press.position = elapsed;
    }

    /// True once in a press, if the device or the file has given nothing but zeros.
    pub fn take_silence_warning(&mut self) -> bool {
        self.press
            .as_mut()
            .is_some_and(|press| press.silent_for.take_if(|samples| *samples >= SILENT_TOO_LONG).is_some())
    }

    /// Arranges to be woken once `samples` more are ready, or says when they will be.
    pub fn wake_for(&self, samples: usize) -> Option<Duration> {
        let press = self.press.as_ref().filter(|press| !press.complete)?;
        match self.device.as_ref().and_then(|device| device.live.as_ref()).filter(|_| self.is_live()) {
            Some(live) => {
                live.shared.wake_at.store((samples * live.rate as usize / RATE as usize).max(1), SeqCst);
                press.up.map(|up| up + LONGEST_TAIL)
            }
            None => Some(press.down + span_of(press.position + samples + 1)),
        }
    }
}

/// The key goes down in the middle of a block. With silence before it frames end where blocks do, and
/// none has to wait for a block of which it needs only the start.
fn pad_to_whole_blocks(live: &Live, first_samples: &mut Vec<f32>) {
    let block = (live.shared.block.load(SeqCst) * RATE as usize / live.rate as usize).clamp(1, LONGEST_PADDING);
    let padding = first_samples.len().next_multiple_of(block) - first_samples.len();
    first_samples.splice(..0, std::iter::repeat_n(0.0, padding));
}

fn drain(live: &mut Live, flush: bool, out: &mut Vec<f32>) {
    if let Ring::Input(ring) = &mut live.ring
        && let Ok(chunk) = ring.read_chunk(ring.slots())
    {
        let (first, second) = chunk.as_slices();
        live.resampler.process(first, out);
        live.resampler.process(second, out);
        chunk.commit_all();
    }
    if flush {
        live.resampler.flush(out);
    }
}
