//! What runs inside a device's callback. Nothing here allocates, locks or logs.

use std::{
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, Ordering::SeqCst},
    },
    thread::Thread,
    time::{Duration, Instant},
};

use cpal::{FromSample, Sample};
use rtrb::{Consumer, Producer, RingBuffer};

/// No real device holds samples longer, so a greater figure is a driver's mistake.
const LONGEST_LATENCY: Duration = Duration::from_millis(200);

/// After a longer gap between blocks, as when the process is stopped, the age of what follows is not known.
const LONGEST_GAP: Duration = Duration::from_millis(150);

/// A device that goes quiet need not report an error.
pub(super) const STALLED: Duration = Duration::from_secs(1);

const NEVER: u64 = u64::MAX;

const RING_SECONDS: usize = 2;

/// The worker's end of a stream's ring.
pub(super) enum Ring {
    Input(Consumer<f32>),
    Output(Producer<f32>),
}

/// What a callback and the worker tell each other. Times are microseconds from `epoch`.
#[derive(Debug)]
pub(super) struct Shared {
    pub epoch: Instant,
    pub worker: Thread,
    /// The worker is woken when the ring holds this much (input) or less than this (output).
    pub wake_at: AtomicUsize,
    /// Frames in the latest callback.
    pub block: AtomicUsize,
    /// Times that the ring ran dry, and times that the device itself did.
    pub underruns: AtomicU32,
    pub xruns: AtomicU32,
    /// The microphone has delivered everything from before the key came up.
    pub passed_release: AtomicBool,
    /// The microphone may hold sound from outside the press. It passes nothing more, and must be opened afresh.
    pub is_stale: AtomicBool,
    /// The device's thread, if it naps between presses. A press wakes it.
    pub napper: OnceLock<Thread>,
    last_callback: AtomicU64,
    peak: AtomicU32,
    key_down: AtomicU64,
    key_up: AtomicU64,
}

impl Shared {
    pub fn new(epoch: Instant, worker: Thread) -> Arc<Self> {
        Arc::new(Self {
            epoch,
            worker,
            wake_at: AtomicUsize::new(1),
            block: AtomicUsize::new(0),
            underruns: AtomicU32::new(0),
            xruns: AtomicU32::new(0),
            passed_release: AtomicBool::new(false),
            is_stale: AtomicBool::new(false),
            napper: OnceLock::new(),
            last_callback: AtomicU64::new(NEVER),
            peak: AtomicU32::new(0),
            key_down: AtomicU64::new(NEVER),
            key_up: AtomicU64::new(NEVER),
        })
    }

    pub fn last_callback(&self) -> Option<Duration> {
        Some(self.last_callback.load(SeqCst)).filter(|&at| at != NEVER).map(Duration::from_micros)
    }

    /// The loudest sample since this was last asked.
    pub fn take_peak(&self) -> f32 {
        f32::from_bits(self.peak.swap(0, SeqCst))
    }

    /// Only samples captured in this span leave the callback.
    pub fn set_gate(&self, down: Option<Duration>, up: Option<Duration>) {
        let micros = |at: Option<Duration>| at.map_or(NEVER, |at| at.as_micros() as u64);
        // Shut first, so that a callback in between never sees the old opening with the new end.
        self.key_down.store(NEVER, SeqCst);
        self.key_up.store(micros(up), SeqCst);
        self.key_down.store(micros(down), SeqCst);
        self.passed_release.store(false, SeqCst);
        if let Some(napper) = self.napper.get() {
            napper.unpark();
        }
    }

    /// Whether there is a press whose sound has yet to pass.
    pub fn is_gate_set(&self) -> bool {
        self.key_down.load(SeqCst) != NEVER && !self.passed_release.load(SeqCst)
    }

    /// Closes the gate at `up`, without disturbing it before then.
    pub fn close_gate(&self, up: Duration) {
        self.key_up.store(up.as_micros() as u64, SeqCst);
    }

    /// Returns whether this is the first callback.
    fn note_callback(&self, now: Duration, frames: usize, peak: f32) -> bool {
        self.block.store(frames, SeqCst);
        // The bits of non-negative floats sort as the floats do.
        self.peak.fetch_max(peak.to_bits(), SeqCst);
        self.last_callback.swap(now.as_micros() as u64, SeqCst) == NEVER
    }
}

pub(super) struct Capture {
    pub shared: Arc<Shared>,
    ring: Producer<f32>,
    channels: usize,
    rate: u32,
    opened: Duration,
    /// Until then, what comes may have piled up during a gap.
    backlog_until: Duration,
}

impl Capture {
    pub fn new(shared: Arc<Shared>, channels: usize, rate: u32) -> (Self, Ring) {
        let (ring, workers_end) = RingBuffer::new(rate as usize * RING_SECONDS);
        let opened = shared.epoch.elapsed();
        (Self { shared, ring, channels, rate, opened, backlog_until: Duration::ZERO }, Ring::Input(workers_end))
    }

    /// `latency` is the age of the first sample at `now`.
    pub fn run<T: Sample>(&mut self, data: &[T], now: Duration, latency: Duration)
    where
        f32: FromSample<T>,
    {
        let frames = (data.len() / self.channels) as u64;
        let rate = u64::from(self.rate);
        if self.has_gone_stale(now, Duration::from_secs(frames) / self.rate) {
            self.shared.note_callback(now, frames as usize, 0.0);
            return self.shared.worker.unpark();
        }
        let latency = latency.min(LONGEST_LATENCY).as_micros() as u64;
        let first = (now.as_micros() as u64).saturating_sub(latency.max(frames * 1_000_000 / rate));
        let index = |at: u64| (at.saturating_sub(first).saturating_mul(rate) / 1_000_000).min(frames);
        let gate = index(self.shared.key_down.load(SeqCst))..index(self.shared.key_up.load(SeqCst));
        let mut peak: f32 = 0.0;
        for (n, frame) in (0..).zip(data.chunks_exact(self.channels)) {
            let sample = downmix(frame.iter().map(|&sample| f32::from_sample(sample)));
            peak = peak.max(sample.abs());
            if gate.contains(&n) {
                let _ = self.ring.push(sample);
            }
        }
        if gate.contains(&(frames.saturating_sub(1))) {
            // Once open, the gate stays open even if the driver's idea of latency wavers.
            let _ = self.shared.key_down.fetch_update(SeqCst, SeqCst, |down| (down != NEVER).then_some(0));
        }
        let just_passed = gate.end < frames && !self.shared.passed_release.swap(true, SeqCst);
        let enough = self.ring.buffer().capacity() - self.ring.slots() >= self.shared.wake_at.load(SeqCst);
        if self.shared.note_callback(now, frames as usize, peak) || just_passed || enough {
            self.shared.worker.unpark();
        }
    }

    /// Whether a press has met a backlog. One whose sound was already passing loses nothing by a short gap,
    /// but in a long one the key may have come up unseen.
    fn has_gone_stale(&mut self, now: Duration, block: Duration) -> bool {
        let gap = self.shared.last_callback().map_or(Duration::ZERO, |last| now.saturating_sub(last + block));
        if gap > LONGEST_GAP {
            // A backlog comes at least twice as fast as it was spoken.
            self.backlog_until = self.backlog_until.max(now) + gap;
        }
        let is_a_later_press = Duration::from_micros(self.shared.key_down.load(SeqCst)) > self.opened;
        let is_in_doubt = gap > STALLED || (is_a_later_press && now < self.backlog_until);
        if is_in_doubt && self.shared.is_gate_set() {
            self.shared.is_stale.store(true, SeqCst);
        }
        self.shared.is_stale.load(SeqCst)
    }
}

/// The mean of the first two channels. Further ones on a many-channel device are usually silent.
pub(super) fn downmix(frame: impl ExactSizeIterator<Item = f32>) -> f32 {
    let used = frame.len().min(2);
    frame.take(used).sum::<f32>() / used as f32
}

pub(super) struct Playback {
    pub shared: Arc<Shared>,
    ring: Consumer<f32>,
    channels: usize,
}

impl Playback {
    pub fn new(shared: Arc<Shared>, channels: usize, rate: u32) -> (Self, Ring) {
        let (workers_end, ring) = RingBuffer::new(rate as usize * RING_SECONDS);
        (Self { shared, ring, channels }, Ring::Output(workers_end))
    }

    pub fn run<T: Sample + FromSample<f32>>(&mut self, data: &mut [T], now: Duration) {
        let frames = data.len() / self.channels;
        if self.ring.slots() < frames {
            self.shared.underruns.fetch_add(1, SeqCst);
        }
        let mut peak: f32 = 0.0;
        for frame in data.chunks_exact_mut(self.channels) {
            let sample = self.ring.pop().unwrap_or(0.0);
            peak = peak.max(sample.abs());
            frame.fill(T::from_sample(sample));
        }
        if self.shared.note_callback(now, frames, peak) || self.ring.slots() < self.shared.wake_at.load(SeqCst) {
            self.shared.worker.unpark();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn ms(milliseconds: u64) -> Duration {
        Duration::from_millis(milliseconds)
    }

    fn capture(channels: usize) -> (Capture, Consumer<f32>) {
        let (capture, ring) = Capture::new(Shared::new(Instant::now(), std::thread::current()), channels, 1000);
        let Ring::Input(out) = ring else { unreachable!() };
        (Capture { opened: Duration::ZERO, ..capture }, out)
    }

    fn drain(ring: &mut Consumer<f32>) -> Vec<f32> {
        std::iter::from_fn(|| ring.pop().ok()).collect()
    }

    #[test]
    fn only_samples_from_between_press_and_release_leave_the_callback() {
        let (mut capture, mut out) = capture(1);
        let mut deliver = |capture: &mut Capture, first: u64| {
            let block: Vec<_> = (first..first + 10).map(|captured_at| captured_at as f32).collect();
            capture.run(&block, ms(first + 25), ms(25));
            drain(&mut out)
        };
        assert!(deliver(&mut capture, 90).is_empty());
        capture.shared.set_gate(Some(ms(117)), None);
        assert!(deliver(&mut capture, 100).is_empty());
        assert_eq!(deliver(&mut capture, 110), [117.0, 118.0, 119.0]);
        capture.shared.close_gate(ms(132));
        assert_eq!(deliver(&mut capture, 120).len(), 10);
        assert!(!capture.shared.passed_release.load(SeqCst));
        assert_eq!(deliver(&mut capture, 130), [130.0, 131.0]);
        assert!(capture.shared.passed_release.load(SeqCst));
    }

    #[test]
    fn a_backlog_passes_only_if_it_is_short_and_the_press_came_before_it() {
        // A gap begins at 100 ms. When it ends, when the key goes down, when a block comes, and whether that passes.
        for (resumed, pressed, delivered, passes) in [
            (1100, 95, 1100, true),
            (1200, 95, 1200, false),
            (1100, 600, 1100, false),
            (1100, 1105, 1130, false),
            (1100, 2100, 2110, true),
            (1200, 2300, 2310, true),
        ] {
            let (mut capture, mut out) = capture(1);
            let on_time = (resumed..delivered).step_by(10);
            for now in [100].into_iter().chain(on_time).chain([delivered]) {
                if now >= pressed && !capture.shared.is_gate_set() {
                    capture.shared.set_gate(Some(ms(pressed)), None);
                }
                drain(&mut out);
                capture.run(&[0.5; 10], ms(now), ms(10));
            }
            assert_eq!(drain(&mut out).len(), if passes { 10 } else { 0 }, "{resumed} {pressed}");
            assert_eq!(capture.shared.is_stale.load(SeqCst), !passes, "{resumed} {pressed}");
        }
    }

    #[test]
    fn every_sample_format_and_channel_count_converts() {
        fn round_trip<T: Sample + FromSample<f32>>(channels: usize) -> Vec<f32>
        where
            f32: FromSample<T>,
        {
            let (mut capture, mut out) = capture(channels);
            let (mut source, ring) = RingBuffer::new(2);
            source.push_entire_slice(&[0.5, -0.25]).unwrap();
            let mut device = vec![T::EQUILIBRIUM; channels * 3];
            Playback { shared: capture.shared.clone(), ring, channels }.run(&mut device, ms(0));
            capture.shared.set_gate(Some(ms(0)), None);
            capture.run(&device, ms(9), ms(0));
            drain(&mut out)
        }
        let formats = [
            round_trip::<u8>,
            round_trip::<i16>,
            round_trip::<u16>,
            round_trip::<cpal::I24>,
            round_trip::<i32>,
            round_trip::<f32>,
            round_trip::<f64>,
        ];
        for (round_trip, channels) in
            formats.into_iter().flat_map(|format| [1, 2, 6].map(|channels| (format, channels)))
        {
            assert_eq!(round_trip(channels), [0.5, -0.25, 0.0]);
        }
    }
}
