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
    AudioError,
    handle::{Order, PortStatus, Report, Reporter, Status},
    microphone::Microphone,
    speaker::Speaker,
};
use crate::{
    config::{self, MicrophoneOpen},
    media::{Burst, Coding, Mixer, Tone, Transmitter, span_of},
    protocol::Talk,
    vocabulary::{Command, EventKind},
};

/// Devices are checked this often when nothing else wakes the worker.
const HEARTBEAT: Duration = Duration::from_millis(250);
const METER_PERIOD: Duration = Duration::from_millis(50);

/// How far the end of a burst has got.
#[derive(PartialEq)]
enum Tail {
    None,
    Capturing,
    Sending,
}

pub(super) struct Worker {
    epoch: Instant,
    settings: config::Audio,
    microphone: Microphone,
    speaker: Speaker,
    transmitter: Transmitter,
    mixer: Mixer,
    press: u64,
    talk: Talk,
    tail: Tail,
    /// The permit tone waits until the microphone is really capturing.
    permit_owed: bool,
    in_call: bool,
    changes_pending: usize,
    archive: Option<SyncSender<(SystemTime, Burst)>>,
    report: Reporter,
    status: Arc<Mutex<Status>>,
    metered: Duration,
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
            transmitter: Transmitter::new(Coding::offered(settings).codec, settings)?,
            mixer: Mixer::new(f32::from(settings.volume) / 100.0),
            press: 0,
            talk: Talk::Off,
            tail: Tail::None,
            permit_owed: false,
            in_call: false,
            changes_pending: 0,
            archive,
            report,
            status,
            metered: Duration::ZERO,
            samples: Vec::new(),
        };
        worker.update_status();
        Ok(worker)
    }

    pub fn run(mut self, inbox: &Receiver<Option<(Duration, Order)>>) {
        loop {
            match inbox.try_recv() {
                Ok(Some((at, order))) => self.obey(at, order),
                Ok(None) | Err(TryRecvError::Disconnected) => break,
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
        (self.report)(Report::Event(event));
    }

    fn obey(&mut self, at: Duration, order: Order) {
        if !self.mixer.is_active() {
            // A file must first catch up on its silence, or new sound would land too early in it.
            self.speaker.play(at, &mut self.mixer);
        }
        match order {
            Order::Press(press) => {
                self.begin(at);
                self.mixer.stop_replay();
                (self.press, self.talk) = (press, Talk::Waiting);
            }
            Order::Talk(talk) => match (std::mem::replace(&mut self.talk, talk), talk) {
                (_, Talk::Off | Talk::Queued) => {
                    self.microphone.stop();
                    self.permit_owed = false;
                }
                (Talk::Queued, _) => self.begin(at),
                _ => {}
            },
            Order::Release => {
                self.microphone.key_up(at);
                self.tail = Tail::Capturing;
            }
            Order::Speech(speech) => self.mixer.push(at, speech),
            Order::SpeechEnds(scope, ssrc) => self.mixer.end(at, &scope, ssrc),
            Order::Tone(Tone::Permit) => self.permit_owed = true,
            Order::Tone(tone) => self.sound(tone),
            Order::Warm => self.speaker.warm(at),
            Order::InCall(in_call) => self.in_call = in_call,
            Order::Volume(percent) => (self.settings.volume, self.mixer.volume) = (percent, f32::from(percent) / 100.0),
            Order::Replay(back) => {
                if let Err(reason) = self.mixer.replay(back.into()) {
                    self.emit(EventKind::refusal(&Command::Replay(back), reason));
                }
            }
            Order::Echo => {
                self.microphone = Microphone::playing("echo", self.mixer.recorded(1).into_iter().flatten().collect())
            }
            Order::MicrophoneChanging => {
                self.changes_pending += 1;
                self.microphone.stop();
            }
            Order::Microphone(microphone) => {
                self.changes_pending -= 1;
                microphone.into_iter().for_each(|microphone| self.microphone = *microphone);
                if matches!(self.talk, Talk::Waiting | Talk::Sending) && self.tail == Tail::None {
                    self.capture_from(at);
                }
            }
            Order::Speaker(speaker) => self.speaker = *speaker,
        }
    }

    fn begin(&mut self, at: Duration) {
        self.transmitter.clear();
        self.capture_from(at);
        self.tail = Tail::None;
    }

    fn capture_from(&mut self, at: Duration) {
        if self.changes_pending == 0 {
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
        self.microphone.tend(now, keep_open).into_iter().for_each(|event| self.emit(event));
        if self.permit_owed && !self.microphone.is_starting() {
            self.permit_owed = false;
            self.sound(if self.microphone.fault().is_some() { Tone::Deny } else { Tone::Permit });
        }
        if self.mixer.is_active() {
            self.speaker.warm(now);
        }
        self.speaker.tend(now).into_iter().for_each(|event| self.emit(event));
        let play = self.speaker.play(now, &mut self.mixer);
        let send = self.transmit(now);
        self.report_bursts();
        if now >= self.metered + METER_PERIOD {
            self.metered = now;
            self.update_status();
        }
        [play, send, self.microphone.wake_for(self.transmitter.wanted())]
            .into_iter()
            .flatten()
            .fold(now + HEARTBEAT, Duration::min)
    }

    fn transmit(&mut self, now: Duration) -> Option<Duration> {
        self.samples.clear();
        self.microphone.read(now, self.talk == Talk::Sending, &mut self.samples);
        self.transmitter.push(&self.samples);
        if self.microphone.take_silence_warning() {
            let text =
                "the microphone gives only silence; check that it is not muted and that this terminal may use it"
                    .into();
            self.emit(EventKind::Warning { text });
        }
        if self.tail == Tail::Capturing && self.microphone.is_complete() {
            self.transmitter.finish();
            self.tail = Tail::Sending;
        }
        if self.talk != Talk::Sending {
            return None;
        }
        while let Some(frame) = self.transmitter.take(now) {
            (self.report)(Report::Frame(self.press, frame));
        }
        if self.tail == Tail::Sending && self.transmitter.deadline().is_none() {
            self.tail = Tail::None;
            (self.report)(Report::Drained(self.press));
        }
        self.transmitter.deadline()
    }

    fn report_bursts(&mut self) {
        for burst in self.mixer.take_finished() {
            let (tally, duration) = (burst.tally, span_of(burst.tally.samples));
            self.emit(EventKind::Burst {
                scope: burst.scope.clone(),
                talker: burst.talker.clone(),
                duration_ms: duration.as_millis() as u64,
                packets: tally.packets,
                recovered: tally.recovered,
                concealed: tally.concealed,
                underruns: tally.underruns,
                buffer_ms: burst.buffer_ms.round(),
            });
            if self
                .archive
                .as_ref()
                .is_some_and(|archive| archive.try_send((SystemTime::now() - duration, burst)).is_err())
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
        };
        if let Ok(mut shared) = self.status.try_lock() {
            *shared = status;
        }
    }
}
