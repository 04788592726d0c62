//! Keeps one device open while it is wanted, and opens it again after it fails.

use std::{
    sync::{Arc, atomic::Ordering::SeqCst},
    thread,
    time::{Duration, Instant},
};

use super::{
    callback::{Ring, STALLED, Shared},
    error::DeviceError,
    stream::{News, Stream},
};
use crate::{
    media::{RATE, Resampler},
    vocabulary::{EventKind, Port},
};

/// A Bluetooth headset can take seconds to switch profile.
const SLOW_TO_OPEN: Duration = Duration::from_secs(5);
const RETRY_WANTED: Duration = Duration::from_secs(1);
const RETRY_IDLE: Duration = Duration::from_secs(5);

/// This many dropouts within the window show that the block is too short for this machine.
const TOO_MANY_XRUNS: u32 = 3;
const XRUN_WINDOW: Duration = Duration::from_secs(5);
const LONGEST_GROWN_BLOCK: Duration = Duration::from_millis(40);

/// A device that is delivering callbacks.
pub(super) struct Live {
    pub shared: Arc<Shared>,
    pub ring: Ring,
    pub rate: u32,
    pub resampler: Resampler,
}

struct Attempt {
    stream: Stream,
    since: Duration,
    /// False when it only checks that the device is there.
    to_use: bool,
}

pub(super) struct Supervisor {
    pub name: String,
    port: Port,
    block: Duration,
    epoch: Instant,
    attempt: Option<Attempt>,
    pub live: Option<Live>,
    /// `None` until it has been tried.
    health: Option<Result<(), DeviceError>>,
    tried: Duration,
    xruns_counted_from: Duration,
}

impl Supervisor {
    pub fn new(name: &str, port: Port, block: Duration, epoch: Instant) -> Self {
        Self {
            name: name.into(),
            port,
            block,
            epoch,
            attempt: None,
            live: None,
            health: None,
            tried: Duration::ZERO,
            xruns_counted_from: Duration::ZERO,
        }
    }

    pub fn fault(&self) -> Option<&DeviceError> {
        self.health.as_ref()?.as_ref().err()
    }

    pub fn shared(&self) -> Option<&Arc<Shared>> {
        self.attempt.as_ref().map(|attempt| &attempt.stream.shared)
    }

    /// Opens, closes or gives up on the device as need be. Returns any change worth telling.
    pub fn tend(&mut self, now: Duration, wanted: bool) -> Option<EventKind> {
        if let Some(grown) = self.grow_if_dropping_out(now) {
            return Some(grown);
        }
        if self.shared().is_some_and(|shared| shared.is_stale.load(SeqCst)) {
            self.reopen();
            let text = "reopening the input device, which fell behind and may hold sound from outside the press";
            return Some(EventKind::Diagnostic { text: text.into() });
        }
        if self.attempt.as_ref().is_some_and(|attempt| attempt.to_use != wanted) {
            self.close();
        }
        if self.attempt.is_none() && self.is_due_to_open(now, wanted) {
            let shared = Shared::new(self.epoch, thread::current());
            let stream = Stream::open(self.name.clone(), self.port, wanted.then_some(self.block), shared);
            self.attempt = Some(Attempt { stream, since: now, to_use: wanted });
        }
        let health = self.check(now)?;
        // A change of route or rate breaks a stream but not the device, and speech can wait that long.
        if let Err(reason) = &health
            && self.was_just_working(now)
            && now > self.tried + RETRY_WANTED
        {
            self.tried = now;
            self.reopen();
            return Some(EventKind::Diagnostic { text: format!("reopening the {} device after: {reason}", self.port) });
        }
        if health.is_err() || !wanted {
            self.close();
            self.tried = now;
        }
        self.note_health(health)
    }

    fn is_due_to_open(&self, now: Duration, wanted: bool) -> bool {
        match self.health {
            None => true,
            Some(Ok(())) => wanted,
            Some(Err(_)) => now >= self.tried + if wanted { RETRY_WANTED } else { RETRY_IDLE },
        }
    }

    fn was_just_working(&self, now: Duration) -> bool {
        let last_callback = self.live.as_ref().and_then(|live| live.shared.last_callback());
        last_callback.is_some_and(|last| now < last + STALLED)
    }

    fn note_health(&mut self, health: Result<(), DeviceError>) -> Option<EventKind> {
        let ok = health.is_ok();
        let has_changed = self.health.as_ref().map(Result::is_ok) != Some(ok);
        let detail = match self.health.insert(health) {
            Ok(()) => format!("using {}", self.name),
            Err(fault) => fault.to_string(),
        };
        has_changed.then(|| EventKind::Audio { port: self.port, ok, device: self.name.clone(), detail })
    }

    fn close(&mut self) {
        self.attempt = None;
        self.live = None;
    }

    fn reopen(&mut self) {
        self.close();
        // The worker is about to sleep, and must tend to the device again first.
        thread::current().unpark();
    }

    fn grow_if_dropping_out(&mut self, now: Duration) -> Option<EventKind> {
        let xruns = &self.live.as_ref()?.shared.xruns;
        if now > self.xruns_counted_from + XRUN_WINDOW {
            self.xruns_counted_from = now;
            xruns.store(0, SeqCst);
        }
        if xruns.load(SeqCst) < TOO_MANY_XRUNS || self.block >= LONGEST_GROWN_BLOCK {
            return None;
        }
        self.block = (self.block * 2).min(LONGEST_GROWN_BLOCK);
        self.reopen();
        let detail = format!("dropping out, so its blocks are now {} ms", self.block.as_millis());
        Some(EventKind::Audio { port: self.port, ok: true, device: self.name.clone(), detail })
    }

    /// `None` while there is no news.
    fn check(&mut self, now: Duration) -> Option<Result<(), DeviceError>> {
        let Attempt { stream, since, .. } = self.attempt.as_ref()?;
        let patience = stream.shared.last_callback().map_or(*since + SLOW_TO_OPEN, |last| last + STALLED);
        match stream.news.try_recv() {
            Ok(News::Found) => Some(Ok(())),
            Ok(News::Failed(reason)) => Some(Err(reason)),
            Ok(News::Open { ring, rate }) => Some(self.go_live(stream.shared.clone(), ring, rate)),
            Err(_) => (now > patience).then_some(Err(DeviceError::Stalled)),
        }
    }

    fn go_live(&mut self, shared: Arc<Shared>, ring: Ring, rate: u32) -> Result<(), DeviceError> {
        let resampler = if self.port == Port::Input { Resampler::new(rate, RATE) } else { Resampler::new(RATE, rate) }?;
        self.live = Some(Live { shared, ring, rate, resampler });
        Ok(())
    }
}
