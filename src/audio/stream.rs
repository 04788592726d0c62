//! One open stream, owned by a thread of its own: opening can take a second, and closing a
//! stream whose device has gone can hang for good.

use std::{
    sync::{
        Arc,
        atomic::Ordering::SeqCst,
        mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender},
    },
    time::Duration,
};

use cpal::{
    BufferSize, Device, ErrorKind, FromSample, SampleFormat, SizedSample, StreamConfig, SupportedBufferSize,
    SupportedStreamConfig,
    traits::{DeviceTrait, StreamTrait},
};

#[cfg(target_os = "linux")]
use super::pulse::{self, Connection};
use super::{
    callback::{Capture, Playback, Ring, Shared},
    devices::{self, Route},
    error::DeviceError,
    rest::Rest,
};
use crate::{
    media::RATE,
    os::{Os, priority},
    vocabulary::Port,
};

/// Errors count once they have kept data from flowing for this long. ALSA's PulseAudio plug-in
/// reports I/O errors for a moment after every start and every underrun.
const ERRORS_TOLERATED: Duration = Duration::from_millis(250);

/// How often to look whether the default device is still the one that is open.
const DEFAULT_CHECK: Duration = Duration::from_secs(1);

pub(super) enum News {
    /// The device exists. It was not asked to start.
    Found,
    Open {
        ring: Ring,
        rate: u32,
    },
    Failed(DeviceError),
}

/// Dropping it closes the stream.
pub(super) struct Stream {
    pub shared: Arc<Shared>,
    pub news: Receiver<News>,
    close: SyncSender<Option<cpal::Error>>,
}

impl Drop for Stream {
    fn drop(&mut self) {
        let _ = self.close.try_send(None);
    }
}

impl Stream {
    /// With no `block`, only checks that the device is there.
    pub fn open(name: String, port: Port, block: Option<Duration>, shared: Arc<Shared>) -> Self {
        let (tell, news) = mpsc::channel();
        let (close, closed) = mpsc::sync_channel(1);
        let keeper = Keeper { port, shared: shared.clone(), tell: tell.clone(), close: close.clone() };
        let spawned = std::thread::Builder::new().name(format!("{port} device")).spawn(move || {
            if let Err(reason) = keeper.keep(&name, block, &closed) {
                keeper.tell(News::Failed(reason));
            }
        });
        if let Err(error) = spawned {
            let _ = tell.send(News::Failed(error.into()));
        }
        Self { shared, news, close }
    }
}

/// Gives why a stream has failed, or `None` if it is only no longer wanted.
type Closed = Receiver<Option<cpal::Error>>;

struct Keeper {
    port: Port,
    shared: Arc<Shared>,
    tell: Sender<News>,
    close: SyncSender<Option<cpal::Error>>,
}

fn await_end(closed: &Closed, between_checks: Duration, has_moved: impl Fn() -> bool) -> Option<cpal::Error> {
    loop {
        match closed.recv_timeout(between_checks) {
            Err(RecvTimeoutError::Timeout) if has_moved() => return Some(ErrorKind::DeviceChanged.into()),
            Err(RecvTimeoutError::Timeout) => {}
            outcome => return outcome.ok().flatten(),
        }
    }
}

/// A Mac's callbacks are real-time already.
fn raise_callback() {
    if Os::THIS != Os::Mac {
        priority::raise();
    }
}

impl Keeper {
    fn tell(&self, news: News) {
        let _ = self.tell.send(news);
        self.shared.worker.unpark();
    }

    fn keep(&self, name: &str, block: Option<Duration>, closed: &Closed) -> Result<(), DeviceError> {
        let Some(block) = block else { return devices::check(name, self.port).map(|()| self.tell(News::Found)) };
        match devices::route(name, self.port)? {
            Route::Host(device) => self.keep_at_host(name, &device, block, closed),
            #[cfg(target_os = "linux")]
            Route::SoundServer(server, device) => self.keep_at_server(server, device.as_deref(), block, closed),
        }
    }

    fn keep_at_host(&self, name: &str, device: &Device, block: Duration, closed: &Closed) -> Result<(), DeviceError> {
        let opened = device.id().ok();
        let stream = self.start(device, block)?;
        let has_moved = || devices::find(name, self.port).is_ok_and(|now| now.id().ok() != opened);
        let is_watched = devices::stays_on_old_default(Os::THIS, name, self.port);
        if let Some(error) = await_end(closed, DEFAULT_CHECK, || is_watched && has_moved()) {
            // Before the stream is dropped, which may hang.
            self.tell(News::Failed(error.into()));
        }
        // A failed stream is dropped at once, because ALSA reports its error in a tight loop.
        drop(stream);
        Ok(())
    }

    #[cfg(target_os = "linux")]
    fn keep_at_server(
        &self,
        server: Connection,
        device: Option<&str>,
        block: Duration,
        closed: &Closed,
    ) -> Result<(), DeviceError> {
        let (mut stream, ring) = pulse::open(server, self.port, device, block, self.shared.clone())?;
        self.tell(News::Open { ring, rate: RATE });
        priority::raise();
        while closed.try_recv().is_err() {
            stream.step()?;
        }
        Ok(())
    }

    fn start(&self, device: &Device, block: Duration) -> Result<cpal::Stream, cpal::Error> {
        let default = devices::default_config(device, self.port)?;
        let (stream, ring, rate) =
            match self.direct_config(device).map(|direct| self.build(device, &direct, Some(block))) {
                Some(Ok(built)) => built,
                // The device's own block size is the last resort: it can be two seconds.
                _ => self.build(device, &default, Some(block)).or_else(|_| self.build(device, &default, None))?,
            };
        stream.play()?;
        self.tell(News::Open { ring, rate });
        Ok(stream)
    }

    /// A form that needs no conversion, if the device offers one.
    fn direct_config(&self, device: &Device) -> Option<SupportedStreamConfig> {
        let offered: Vec<_> = match self.port {
            Port::Input => device.supported_input_configs().ok()?.collect(),
            _ => device.supported_output_configs().ok()?.collect(),
        };
        offered
            .into_iter()
            .filter(|range| range.channels() == 1 && range.sample_format() == SampleFormat::F32)
            .find_map(|range| range.try_with_sample_rate(RATE))
    }

    fn build(
        &self,
        device: &Device,
        supported: &SupportedStreamConfig,
        block: Option<Duration>,
    ) -> Result<(cpal::Stream, Ring, u32), cpal::Error> {
        let mut config = supported.config();
        if let Some(block) = block {
            let frames = (block.as_secs_f64() * f64::from(config.sample_rate)).round() as u32;
            config.buffer_size = BufferSize::Fixed(match *supported.buffer_size() {
                SupportedBufferSize::Range { min, max } => frames.max(min).min(max),
                SupportedBufferSize::Unknown => frames,
            });
        }
        let rate = config.sample_rate;
        macro_rules! by_format {
            ($($format:ident $type:ty),*) => {
                match supported.sample_format() {
                    $(SampleFormat::$format if config.channels > 0 && rate > 0 => self.build_as::<$type>(device, config),)*
                    _ => Err(ErrorKind::UnsupportedConfig.into()),
                }
            };
        }
        by_format!(F32 f32, F64 f64, I8 i8, I16 i16, I24 cpal::I24, I32 i32, I64 i64, U8 u8, U16 u16, U24 cpal::U24, U32 u32, U64 u64)
            .map(|(stream, ring)| (stream, ring, rate))
    }

    /// Counts dropouts, and closes the stream on an error that lasts.
    fn error_callback(&self) -> impl FnMut(cpal::Error) + Send + 'static {
        let close = self.close.clone();
        let shared = self.shared.clone();
        let built = shared.epoch.elapsed();
        move |error| {
            // ALSA reports an error in a tight loop.
            priority::lower();
            shared.xruns.fetch_add((error.kind() == ErrorKind::Xrun).into(), SeqCst);
            let is_gone = matches!(error.kind(), ErrorKind::DeviceNotAvailable | ErrorKind::StreamInvalidated);
            if is_gone || shared.epoch.elapsed() > shared.last_callback().unwrap_or(built) + ERRORS_TOLERATED {
                let _ = close.try_send(Some(error));
            }
        }
    }

    fn build_as<T>(&self, device: &Device, config: StreamConfig) -> Result<(cpal::Stream, Ring), cpal::Error>
    where
        T: SizedSample + FromSample<f32>,
        f32: FromSample<T>,
    {
        let shared = self.shared.clone();
        let epoch = shared.epoch;
        let channels = usize::from(config.channels);
        let rate = config.sample_rate;
        let on_error = self.error_callback();
        if self.port == Port::Input {
            let (mut capture, ring) = Capture::new(shared, channels, rate);
            let may_spin = |id: cpal::DeviceId| id.host().name() == "ALSA" && ["default", "pulse"].contains(&id.id());
            let mut rest = device.id().is_ok_and(may_spin).then(Rest::default);
            let on_data = move |data: &[T], info: &cpal::InputCallbackInfo| {
                let called = epoch.elapsed();
                let time = info.timestamp();
                capture.run(data, called, time.callback.saturating_duration_since(time.capture));
                if let Some(rest) = &mut rest {
                    let wake = rest.until(called, Duration::from_secs((data.len() / channels) as u64) / rate);
                    std::thread::sleep(wake.saturating_sub(epoch.elapsed()));
                    rest.woke(epoch.elapsed());
                } else {
                    raise_callback();
                }
            };
            Ok((device.build_input_stream(config, on_data, on_error, None)?, ring))
        } else {
            let (mut playback, ring) = Playback::new(shared, channels, rate);
            let on_data = move |data: &mut [T], _: &cpal::OutputCallbackInfo| {
                playback.run(data, epoch.elapsed());
                raise_callback();
            };
            Ok((device.build_output_stream(config, on_data, on_error, None)?, ring))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_macs_microphone_is_closed_when_the_default_moves() {
        assert!(devices::stays_on_old_default(Os::Mac, "Default", Port::Input));
        assert!(!devices::stays_on_old_default(Os::Mac, "USB headset", Port::Input));
        let (close, closed) = mpsc::channel();
        assert_eq!(
            await_end(&closed, Duration::ZERO, || true).map(|error| error.kind()),
            Some(ErrorKind::DeviceChanged)
        );
        close.send(None).unwrap();
        assert!(await_end(&closed, Duration::ZERO, || true).is_none());
    }
}
