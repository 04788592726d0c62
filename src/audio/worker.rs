//! The audio thread: microphone to frames, and packets to speaker.

use std::{
    sync::{
        Arc, Mutex,
        mpsc::{Receiver, SyncSender, TryRecvError},
    },
    thread,
    time::{Duration, Instant, SystemTime},
};

use super::{
    AudioError, Order, Report, Take,
    handle::{Mail, News, PortStatus, Reporter, Status},
    microphone::Microphone,
    speaker::Speaker,
};
use crate::{
    config::{self, MicrophoneOpen},
    media::{Burst, Mixer, Tone, Transmitter},
    os::{Os, priority},
    vocabulary::{Command, EventKind},
};

/// Devices are checked this often when nothing else wakes the worker.
const HEARTBEAT: Duration = Duration::from_millis(250);
const METER_PERIOD: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq)]
enum Capture {
    Off,
    On,
    /// The key is up, and the device has yet to deliver what was said before that.
    Finishing,
}

pub(super) struct Worker {
    epoch: Instant,
    settings: config::Audio,
    microphone: Microphone,
    speaker: Speaker,
    transmitter: Transmitter,
    mixer: Mixer,
    capture: Capture,
    take: Take,
    must_flow: bool,
    /// The permit tone waits until the microphone is really capturing.
    permit_owed: bool,
    in_call: bool,
    changes_pending: usize,
    archive: Option<SyncSender<(SystemTime, Burst)>>,
    report: Reporter,
    status: Arc<Mutex<Status>>,
    metered: Duration,
    is_real_time: bool,
    samples: Vec<f32>,
}

impl Worker {
    pub fn new(
        settings: &config::Audio,
        epoch: Instant,
        microphone: Microphone,
        speaker: Speaker,
        archive: Option<SyncSender<(SystemTime, Burst)>>,
        report: Reporter,
        status: Arc<Mutex<Status>>,
    ) -> Result<Self, AudioError> {
        let mut worker = Self {
            epoch,
            settings: settings.clone(),
            microphone,
            speaker,
            transmitter: Transmitter::new(settings)?,
            mixer: Mixer::new(f32::from(settings.volume) / 100.0),
            capture: Capture::Off,
            take: Take::default(),
            must_flow: false,
            permit_owed: false,
            in_call: false,
            changes_pending: 0,
            archive,
            report,
            status,
            metered: Duration::ZERO,
            is_real_time: false,
            samples: Vec::new(),
        };
        worker.update_status();
        Ok(worker)
    }

    pub fn run(mut self, inbox: &Receiver<(Duration, Mail)>) {
        self.is_real_time = priority::raise();
        loop {
            match inbox.try_recv() {
                Ok((_, Mail::Stop)) | Err(TryRecvError::Disconnected) => break,
                Ok((at, mail)) => self.open(at, mail),
                Err(TryRecvError::Empty) => {
                    let wake = self.work(self.epoch.elapsed());
                    thread::park_timeout(wake.saturating_sub(self.epoch.elapsed()));
                }
            }
        }
        self.speaker.play(self.epoch.elapsed(), &mut self.mixer);
        self.mixer.finish();
        self.report_bursts();
    }

    fn emit(&self, event: EventKind) {
        (self.report)(News::Event(event));
    }

    fn open(&mut self, at: Duration, mail: Mail) {
        if !self.mixer.is_active() {
            // A file must first catch up on its silence, or new sound would land too early in it.
            self.speaker.play(at, &mut self.mixer);
        }
        match mail {
            Mail::Order(order) => self.obey(at, order),
            Mail::Echo => {
                self.microphone = Microphone::playing("echo", self.mixer.recorded(1).into_iter().flatten().collect());
            }
            Mail::MicrophoneChanging => {
                self.changes_pending += 1;
                self.microphone.stop();
            }
            Mail::Microphone(microphone) => {
                self.changes_pending -= 1;
                if let Some(microphone) = microphone {
                    self.microphone = *microphone;
                }
                self.open_gate(at);
            }
            Mail::Speaker(speaker) => self.speaker = *speaker,
            Mail::Stop => {}
        }
    }

    fn obey(&mut self, at: Duration, order: Order) {
        match order {
            Order::Capture => {
                self.transmitter.clear();
                self.mixer.stop_replay();
                self.capture = Capture::On;
                self.must_flow = false;
                self.open_gate(at);
            }
            Order::Encode(take, coding, request) => {
                self.take = take;
                if let Err(error) = self.transmitter.encode_as(coding, request) {
                    self.emit(EventKind::warning(error));
                }
            }
            Order::Redundancy(is_on) => self.transmitter.set_redundancy(is_on),
            Order::KeepFlowing => self.must_flow = true,
            Order::Finish(take) => {
                self.take = take;
                self.microphone.key_up(at);
                self.capture = Capture::Finishing;
            }
            Order::Discard => {
                self.microphone.stop();
                self.transmitter.clear();
                self.capture = Capture::Off;
                self.permit_owed = false;
            }
            Order::Speech(speech) => self.mixer.push(at, speech),
            Order::SpeechEnds(scope, ssrc, ending) => self.mixer.end(at, &scope, ssrc, ending),
            Order::Tone(Tone::Permit) => self.permit_owed = true,
            Order::Tone(tone) => self.sound(tone),
            Order::Warm => self.speaker.warm(at),
            Order::InCall(in_call) => self.in_call = in_call,
            Order::Volume(percent) => {
                self.settings.volume = percent;
                self.mixer.volume = f32::from(percent) / 100.0;
            }
            Order::Replay(back) => {
                if let Err(reason) = self.mixer.replay(back.into()) {
                    self.emit(EventKind::refusal(&Command::Replay(back), reason));
                }
            }
            // The handle opens it, since that can block.
            Order::Device(..) => {}
        }
    }

    fn open_gate(&mut self, at: Duration) {
        if self.capture == Capture::On && self.changes_pending == 0 {
            self.microphone.key_down(at);
        }
    }

    fn sound(&mut self, tone: Tone) {
        if self.settings.tones {
            self.mixer.play(tone);
        }
    }

    /// Does whatever is due, and returns when more will be.
    fn work(&mut self, now: Duration) -> Duration {
        let keep_open = match self.settings.microphone_open {
            MicrophoneOpen::Press => false,
            MicrophoneOpen::Call => self.in_call,
            MicrophoneOpen::Always => true,
        };
        if let Some(event) = self.microphone.tend(now, keep_open) {
            self.emit(event);
        }
        if self.permit_owed && !self.microphone.is_starting() {
            self.permit_owed = false;
            self.sound(if self.microphone.fault().is_some() { Tone::Deny } else { Tone::Permit });
        }
        if self.mixer.is_active() {
            self.speaker.warm(now);
        }
        if let Some(event) = self.speaker.tend(now) {
            self.emit(event);
        }
        let play = self.speaker.play(now, &mut self.mixer);
        self.transmit(now);
        self.report_bursts();
        if now >= self.metered + METER_PERIOD {
            self.metered = now;
            self.update_status();
        }
        let capture = self.microphone.wake_for(self.transmitter.wanted());
        [play, capture].into_iter().flatten().fold(now + HEARTBEAT, Duration::min)
    }

    fn transmit(&mut self, now: Duration) {
        self.samples.clear();
        self.microphone.read(now, self.must_flow, &mut self.samples);
        self.transmitter.push(&self.samples);
        if self.microphone.take_silence_warning() {
            self.emit(EventKind::warning(if self.microphone.is_a_device() {
                format!("the microphone gives only silence; {}", Os::THIS.silent_microphone_cure())
            } else {
                format!("{} holds only silence", self.microphone.name)
            }));
        }
        let has_finished = self.capture == Capture::Finishing && self.microphone.is_complete();
        if has_finished {
            self.transmitter.finish();
        }
        while let Some(frame) = self.transmitter.next_frame() {
            (self.report)(News::Report(Report::Frame(self.take, frame)));
        }
        if has_finished {
            self.capture = Capture::Off;
            (self.report)(News::Report(Report::Finished(self.take)));
        }
    }

    fn report_bursts(&mut self) {
        for burst in self.mixer.take_finished() {
            let tally = burst.tally;
            let duration = burst.duration;
            self.emit(EventKind::Burst {
                scope: burst.scope.clone(),
                talker: burst.talker.clone(),
                duration_ms: duration.as_millis() as u64,
                packets: tally.packets,
                recovered: tally.recovered,
                concealed: tally.concealed,
                underruns: tally.underruns,
                buffer_ms: burst.buffer_ms.round(),
                beacon: burst.is_beacon,
            });
            if let Some(archive) = self.archive.as_ref().filter(|_| !burst.is_beacon)
                && archive.try_send((SystemTime::now() - duration, burst)).is_err()
            {
                self.emit(EventKind::Warning { text: "a burst was not saved: the disk is too slow".into() });
            }
        }
    }

    fn update_status(&mut self) {
        let status = Status {
            input: PortStatus {
                level: self.microphone.take_peak(),
                name: self.microphone.name.clone(),
                fault: self.microphone.fault().map(ToString::to_string),
            },
            output: PortStatus {
                level: self.speaker.take_peak(),
                name: self.speaker.name.clone(),
                fault: self.speaker.fault().map(ToString::to_string),
            },
            volume: self.settings.volume,
            buffer_ms: self.mixer.buffer_ms(),
            is_real_time: self.is_real_time,
        };
        if let Ok(mut shared) = self.status.try_lock() {
            *shared = status;
        }
    }
}
