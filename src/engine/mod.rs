//! The live client: one radio, driven by real sockets, clocks and sound devices, on a thread of its own.
//!
//! ```no_run
//! use talkaround::{Command, EventKind, Priority, config::Settings, engine::Engine};
//!
//! let mut settings = Settings::default();
//! settings.set("user", "alice")?;
//! settings.set("network.interface", "lo")?;
//! let (engine, events) = Engine::start(settings)?;
//! engine.send(Command::Call(Priority::Emergency));
//! for event in events {
//!     if let EventKind::CallType { call_type, .. } = event.kind {
//!         println!("the call is {call_type}");
//!         engine.send(Command::Quit);
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod capture;
mod clock;
mod driver;
pub(crate) mod lab;
mod outlet;
mod wifi;
mod wires;

use std::{
    io,
    panic::AssertUnwindSafe,
    sync::{Arc, mpsc},
    thread::{self, JoinHandle},
    time::{Duration, Instant, SystemTime},
};

pub(crate) use capture::Captured;
use capture::Recent;
use driver::Driver;
pub use outlet::Events;
pub(crate) use outlet::{Outlet, outlet};
use thiserror::Error;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

use crate::{
    audio::{self, AudioError},
    config::Settings,
    gps,
    protocol::{Moment, view::View},
    radio::{self, CannotStart},
    vocabulary::{Command, EventKind},
    wire::UserId,
};

/// A disk may hold up the engine's last writes.
const LONGEST_STOP: Duration = Duration::from_secs(5);

/// Why the client could not start, and the likely cure.
#[derive(Debug, Error)]
#[error("{}", self.0.0)]
// It is only ever displayed. Without the wrapper, its causes would cost it the promise of `UnwindSafe`.
pub struct StartError(AssertUnwindSafe<Failure>);

#[derive(Debug, Error)]
enum Failure {
    #[error(transparent)]
    Network(#[from] CannotStart),
    #[error("the network interfaces cannot be listed: {0}")]
    Interfaces(io::Error),
    #[error(transparent)]
    Audio(#[from] AudioError),
    #[error(transparent)]
    Gps(#[from] gps::BadFile),
    #[error(transparent)]
    Thread(#[from] io::Error),
    #[error("the system has no random numbers to give: {0}")]
    Random(#[from] getrandom::Error),
    #[error("the engine stopped as it started")]
    Stopped,
}

/// Everything that the screen shows of the present moment.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Snapshot {
    pub now: Moment,
    pub utc: SystemTime,
    pub view: View,
    pub radio: radio::Status,
    pub contacts: Vec<UserId>,
    pub audio: audio::Status,
}

/// Further readers of what the engine does. None of them can hold it up.
#[derive(Default)]
pub(crate) struct Taps {
    pub log: Option<Outlet>,
    pub capture: Option<mpsc::SyncSender<Captured>>,
    /// Whether to keep the latest datagrams, for a capture that is asked for afterwards.
    pub keeps_recent: bool,
}

enum Request {
    Command(Command),
    Emit(Box<EventKind>),
    PlayClip(Arc<[f32]>),
    EchoLastBurst,
    Snapshot(mpsc::Sender<Snapshot>),
    RecentDatagrams(mpsc::Sender<Option<Recent>>),
    Audio(audio::News),
    Gps(gps::News),
}

/// A way to command the engine from any thread. It does not keep the engine running.
#[derive(Debug, Clone)]
pub(crate) struct Remote(UnboundedSender<Request>);

impl Remote {
    pub fn send(&self, command: Command) {
        let _ = self.0.send(Request::Command(command));
    }

    /// Puts an event of the caller's into the stream, in its turn.
    pub fn emit(&self, event: EventKind) {
        let _ = self.0.send(Request::Emit(Box::new(event)));
    }

    /// Makes these samples what the microphone says at each press.
    pub fn play_clip(&self, clip: Arc<[f32]>) {
        let _ = self.0.send(Request::PlayClip(clip));
    }

    /// Makes the last burst heard what the microphone says at each press.
    pub fn echo_last_burst(&self) {
        let _ = self.0.send(Request::EchoLastBurst);
    }

    /// Returns once the engine has stopped, or after a few seconds if a disk is holding it up.
    pub fn wait_for_stop(&self) {
        let deadline = Instant::now() + LONGEST_STOP;
        while !self.0.is_closed() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(50));
        }
    }

    /// In the order that they left or arrived; none once the engine has stopped.
    pub fn recent_datagrams(&self) -> Vec<Arc<Captured>> {
        let (reply, recent) = mpsc::channel();
        let _ = self.0.send(Request::RecentDatagrams(reply));
        recent.recv().ok().flatten().map(Recent::in_order).unwrap_or_default()
    }

    /// `None` once the engine has stopped.
    pub fn snapshot(&self) -> Option<Snapshot> {
        let (reply, snapshot) = mpsc::channel();
        self.0.send(Request::Snapshot(reply)).ok()?;
        snapshot.recv().ok()
    }
}

/// A running client. Dropping it releases the floor, leaves every call and waits for the end.
#[derive(Debug)]
pub struct Engine {
    pub(crate) remote: Remote,
    thread: Option<JoinHandle<()>>,
}

impl Engine {
    /// Opens the sockets and starts. The first event is `ready`, and the events end when it stops.
    pub fn start(settings: Settings) -> Result<(Self, Events), StartError> {
        Self::start_tapped(settings, Taps::default())
    }

    pub(crate) fn start_tapped(settings: Settings, taps: Taps) -> Result<(Self, Events), StartError> {
        let (requests, inbox) = unbounded_channel();
        let (own, events) = outlet();
        let remote = Remote(requests.clone());
        let thread = spawn_driver(thread::Builder::new().name("engine".into()), async move |started| {
            let driver = Driver::start(settings, requests, own, taps).await?;
            started();
            driver.run(inbox).await;
            Ok(())
        })?;
        Ok((Self { remote, thread: Some(thread) }, events))
    }

    /// Queues a command. If it cannot be carried out, a `refused` event says why.
    pub fn send(&self, command: Command) {
        self.remote.send(command);
    }
}

/// Runs a driver on a thread of its own. Returns once it has called what it is given, or has failed first.
fn spawn_driver(
    thread: thread::Builder,
    run: impl AsyncFnOnce(&dyn Fn()) -> Result<(), Failure> + Send + 'static,
) -> Result<JoinHandle<()>, StartError> {
    let (verdict, started) = mpsc::channel();
    let spawned = thread.spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let outcome = runtime.map_err(Failure::Thread).and_then(|runtime| {
            let outcome = runtime.block_on(run(&|| drop(verdict.send(Ok(())))));
            // A name may still be being looked up.
            runtime.shutdown_background();
            outcome
        });
        let _ = verdict.send(outcome);
    });
    let running = spawned
        .map_err(Failure::Thread)
        .and_then(|thread| started.recv().unwrap_or(Err(Failure::Stopped)).map(|()| thread));
    running.map_err(|failure| StartError(AssertUnwindSafe(failure)))
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.send(Command::Quit);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// Such as `alice-laptop`, so that two machines with no configuration have different names.
pub(crate) fn default_user() -> UserId {
    let login = ["USER", "USERNAME", "LOGNAME"]
        .iter()
        .find_map(|name| std::env::var(name).ok().filter(|login| !login.is_empty()));
    let host = gethostname::gethostname().to_string_lossy().split('.').next().unwrap_or_default().to_owned();
    let name = crate::files::safe_name(&format!("{}-{host}", login.as_deref().unwrap_or("user")));
    name.parse().unwrap_or_else(|_| UserId::verbatim("sip:user@talkaround.local"))
}
