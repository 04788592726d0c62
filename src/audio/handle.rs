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

use super::{AudioError, microphone::Microphone, speaker::Speaker, wav, worker::Worker};
use crate::{
    config,
    media::{Burst, Frame, Speech, Tone},
    protocol::Talk,
    vocabulary::{Command, EventKind, Port, Scope},
    wire::Ssrc,
};

const LONGEST_INPUT_BLOCK: Duration = Duration::from_millis(10);
const LONGEST_OUTPUT_BLOCK: Duration = Duration::from_micros(7500);
/// Bursts that a slow disk may fall behind by.
const UNSAVED_BURSTS: usize = 32;

/// What the engine asks of the worker.
pub(crate) enum Order {
    /// The key went down; frames carry this number until it next does.
    Press(u64),
    Talk(Talk),
    /// The key came up: send the tail, then report [`Report::Drained`].
    Release,
    Speech(Speech),
    SpeechEnds(Scope, Ssrc),
    Tone(Tone),
    /// Sound is likely soon.
    Warm,
    InCall(bool),
    Volume(u16),
    Replay(u8),
    /// Makes the last burst heard what the microphone says.
    Echo,
    /// Nothing is captured from now until the [`Order::Microphone`] that goes with it.
    MicrophoneChanging,
    /// `None` if the new one could not be opened.
    Microphone(Option<Box<Microphone>>),
    Speaker(Box<Speaker>),
}

pub(crate) enum Report {
    Frame(u64, Frame),
    Drained(u64),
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
}

pub(super) type Reporter = Arc<dyn Fn(Report) + Send + Sync>;

/// Sends orders to the worker, from any thread.
#[derive(Clone)]
struct Mailbox {
    orders: Sender<Option<(Duration, Order)>>,
    worker: thread::Thread,
    epoch: Instant,
}

impl Mailbox {
    fn post(&self, order: Option<Order>) {
        let _ = self.orders.send(order.map(|order| (self.epoch.elapsed(), order)));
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
    pub fn start(
        settings: &config::Audio,
        report: impl Fn(Report) + Send + Sync + 'static,
    ) -> Result<Self, AudioError> {
        let (epoch, report): (_, Reporter) = (Instant::now(), Arc::new(report));
        let input_block = settings.input_buffer.unwrap_or((settings.frame / 2).min(LONGEST_INPUT_BLOCK));
        let output_block = settings.output_buffer.unwrap_or((settings.frame / 2).min(LONGEST_OUTPUT_BLOCK));
        let microphone = Microphone::open(&settings.input, input_block, epoch)?;
        let (speaker, moved) = Speaker::open(&settings.output, output_block, epoch)?;
        if let Some(moved) = moved {
            report(Report::Event(EventKind::warning(moved)));
        }
        let (archive, archivist) =
            settings.record.as_ref().map(|folder| start_archive(folder.into(), report.clone())).unzip();
        let (orders, inbox) = mpsc::channel();
        let status = Arc::<Mutex<Status>>::default();
        let worker = Worker::new(settings, epoch, microphone, speaker, archive, report.clone(), status.clone())?;
        let thread = thread::Builder::new().name("audio".into()).spawn(move || worker.run(&inbox))?;
        let mailbox = Mailbox { orders, worker: thread.thread().clone(), epoch };
        let changes = start_changer(mailbox.clone(), report, input_block, output_block);
        Ok(Self { mailbox, changes, status, threads: [thread].into_iter().chain(archivist).collect() })
    }

    pub fn order(&self, order: Order) {
        self.mailbox.post(Some(order));
    }

    pub fn play_clip(&self, clip: Arc<[f32]>) {
        self.order(Order::MicrophoneChanging);
        self.order(Order::Microphone(Some(Box::new(Microphone::playing("clip", clip)))));
    }

    pub fn change_device(&self, port: Port, name: String) {
        if port == Port::Input {
            self.order(Order::MicrophoneChanging);
        }
        let _ = self.changes.send((port, name));
    }

    pub fn status(&self) -> Status {
        self.status.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Drop for Audio {
    fn drop(&mut self) {
        self.mailbox.post(None);
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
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
            let refuse =
                |reason| report(Report::Event(EventKind::refusal(&Command::Device(port, name.clone()), reason)));
            if port == Port::Input {
                let opened = Microphone::open(&name, input_block, mailbox.epoch).map_err(refuse);
                mailbox.post(Some(Order::Microphone(opened.ok().map(Box::new))));
            } else if let Ok((speaker, moved)) = Speaker::open(&name, output_block, mailbox.epoch).map_err(refuse) {
                mailbox.post(Some(Order::Speaker(Box::new(speaker))));
                if let Some(moved) = moved {
                    report(Report::Event(EventKind::warning(moved)));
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
                report(Report::Event(EventKind::Warning { text: format!("a burst was not saved: {reason}") }));
            }
        }
    });
    (archive, archivist)
}
