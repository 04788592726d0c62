//! The engine's handle on the audio thread, and what passes between them.

use std::{
    path::PathBuf,
    sync::{
        Arc, Mutex, PoisonError,
        mpsc::{self, Sender, SyncSender},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant, SystemTime},
};

use super::{AudioError, Order, Report, microphone::Microphone, speaker::Speaker, wav, worker::Worker};
use crate::{
    config,
    media::Burst,
    vocabulary::{Command, EventKind, Port},
};

const LONGEST_INPUT_BLOCK: Duration = Duration::from_millis(10);
const LONGEST_OUTPUT_BLOCK: Duration = Duration::from_millis(5);
/// Bursts that a slow disk may fall behind by.
const UNSAVED_BURSTS: usize = 32;

/// What the worker is handed.
pub(super) enum Mail {
    Order(Order),
    /// Makes the last burst heard what the microphone says.
    Echo,
    /// Nothing is captured from now until the [`Mail::Microphone`] that goes with it.
    MicrophoneChanging,
    /// `None` if the new one could not be opened.
    Microphone(Option<Box<Microphone>>),
    Speaker(Box<Speaker>),
    Stop,
}

/// What it hands back.
pub(crate) enum News {
    Report(Report),
    Event(EventKind),
}

/// What the screen shows of one end of the sound path.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct PortStatus {
    pub name: String,
    pub fault: Option<String>,
    pub level: f32,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Status {
    pub input: PortStatus,
    pub output: PortStatus,
    pub volume: u16,
    pub buffer_ms: Option<f32>,
    pub is_real_time: bool,
}

pub(super) type Reporter = Arc<dyn Fn(News) + Send + Sync>;

/// Reaches the worker from any thread. Mail bears the time of posting, which for the key is the time that counts.
#[derive(Clone)]
struct Mailbox {
    mail: Sender<(Duration, Mail)>,
    worker: thread::Thread,
    epoch: Instant,
}

impl Mailbox {
    fn post(&self, mail: Mail) {
        let _ = self.mail.send((self.epoch.elapsed(), mail));
        self.worker.unpark();
    }
}

/// Dropping it stops the worker and finishes its files.
pub(crate) struct Audio {
    mailbox: Mailbox,
    changes: Sender<(Port, String)>,
    status: Arc<Mutex<Status>>,
    threads: Vec<JoinHandle<()>>,
}

impl Audio {
    /// Fails only for a file that cannot be used. A missing device is reported, and tried again.
    pub fn start(settings: &config::Audio, report: impl Fn(News) + Send + Sync + 'static) -> Result<Self, AudioError> {
        let epoch = Instant::now();
        let report: Reporter = Arc::new(report);
        let input_block = settings.input_buffer.unwrap_or((settings.frame / 2).min(LONGEST_INPUT_BLOCK));
        let output_block = settings.output_buffer.unwrap_or((settings.frame / 4).min(LONGEST_OUTPUT_BLOCK));
        let microphone = Microphone::open(&settings.input, input_block, epoch)?;
        let (speaker, moved) = Speaker::open(&settings.output, output_block, epoch)?;
        if let Some(moved) = moved {
            report(News::Event(EventKind::warning(moved)));
        }
        let (archive, archivist) =
            settings.record.as_ref().map(|folder| start_archive(folder.into(), report.clone())).unzip();
        let (mail, inbox) = mpsc::channel();
        let status = Arc::<Mutex<Status>>::default();
        let worker = Worker::new(settings, epoch, microphone, speaker, archive, report.clone(), status.clone())?;
        let thread = thread::Builder::new().name("audio".into()).spawn(move || worker.run(&inbox))?;
        let mailbox = Mailbox { mail, worker: thread.thread().clone(), epoch };
        let changes = start_changer(mailbox.clone(), report, input_block, output_block);
        Ok(Self { mailbox, changes, status, threads: [thread].into_iter().chain(archivist).collect() })
    }

    pub fn order(&self, order: Order) {
        let Order::Device(port, name) = order else { return self.mailbox.post(Mail::Order(order)) };
        if port == Port::Input {
            self.mailbox.post(Mail::MicrophoneChanging);
        }
        let _ = self.changes.send((port, name));
    }

    /// Makes these samples what the microphone says at each press.
    pub fn play_clip(&self, clip: Arc<[f32]>) {
        self.mailbox.post(Mail::MicrophoneChanging);
        self.mailbox.post(Mail::Microphone(Some(Box::new(Microphone::playing("clip", clip)))));
    }

    /// The same with the last burst heard.
    pub fn echo_last_burst(&self) {
        self.mailbox.post(Mail::Echo);
    }

    pub fn status(&self) -> Status {
        self.status.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Drop for Audio {
    fn drop(&mut self) {
        self.mailbox.post(Mail::Stop);
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}

/// Opens devices and files in the order asked, on a thread of its own, since a disk may be slow.
fn start_changer(
    mailbox: Mailbox,
    report: Reporter,
    input_block: Duration,
    output_block: Duration,
) -> Sender<(Port, String)> {
    let (changes, asked) = mpsc::channel::<(Port, String)>();
    thread::spawn(move || {
        for (port, name) in asked {
            let refuse = |reason| report(News::Event(EventKind::refusal(&Command::Device(port, name.clone()), reason)));
            if port == Port::Input {
                let opened = Microphone::open(&name, input_block, mailbox.epoch).map_err(refuse);
                mailbox.post(Mail::Microphone(opened.ok().map(Box::new)));
            } else if let Ok((speaker, moved)) = Speaker::open(&name, output_block, mailbox.epoch).map_err(refuse) {
                mailbox.post(Mail::Speaker(Box::new(speaker)));
                if let Some(moved) = moved {
                    report(News::Event(EventKind::warning(moved)));
                }
            }
        }
    });
    changes
}

fn start_archive(folder: PathBuf, report: Reporter) -> (SyncSender<(SystemTime, Burst)>, JoinHandle<()>) {
    let (archive, bursts) = mpsc::sync_channel::<(SystemTime, Burst)>(UNSAVED_BURSTS);
    let archivist = thread::spawn(move || {
        for (began, Burst { scope, talker, recording, .. }) in bursts {
            if let Err(reason) =
                wav::save_burst(&folder, began, &scope.to_string(), talker.as_ref(), recording.into_samples())
            {
                report(News::Event(EventKind::Warning { text: format!("a burst was not saved: {reason}") }));
            }
        }
    });
    (archive, archivist)
}
