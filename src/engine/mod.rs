//! The live client: protocol, sockets and audio joined by one task on a thread of its own.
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

mod clock;
mod commands;
mod connection;
#[cfg(test)]
pub(crate) mod endurance;
mod outlet;
mod recent;
mod reception;
mod sounds;
mod task;
mod traffic;

use std::{
    net::{IpAddr, SocketAddr},
    sync::{Arc, mpsc},
    thread::{self, JoinHandle},
    time::{Duration, SystemTime},
};

pub use outlet::Events;
pub(crate) use outlet::{Outlet, outlet};
use recent::RecentDatagrams;
use thiserror::Error;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

use crate::{
    audio,
    config::Settings,
    protocol::{Moment, view::View},
    vocabulary::{Command, EventKind},
    wire::UserId,
};

/// Why the client could not start, and the likely cure.
#[derive(Debug, Error)]
#[error("{0}")]
pub struct StartError(String);

/// Everything that the screen shows of the present moment.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Snapshot {
    pub now: Moment,
    pub utc: SystemTime,
    pub view: View,
    pub interface: String,
    /// Why nothing can be sent, if so.
    pub network_fault: Option<String>,
    /// Where another client is using our name.
    pub namesake: Option<IpAddr>,
    pub in_range: bool,
    pub impairment: String,
    pub contacts: Vec<UserId>,
    pub audio: audio::Status,
}

/// One datagram as it left or arrived.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Captured {
    /// Since 1970.
    pub utc: Duration,
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub bytes: Vec<u8>,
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
    /// `None` is the last burst heard.
    Clip(Option<Arc<[f32]>>),
    Snapshot(mpsc::Sender<Snapshot>),
    RecentDatagrams(mpsc::Sender<RecentDatagrams>),
    Audio(audio::Report),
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
        let _ = self.0.send(Request::Clip(Some(clip)));
    }

    /// Makes the last burst heard what the microphone says at each press.
    pub fn echo_last_burst(&self) {
        let _ = self.0.send(Request::Clip(None));
    }

    /// Returns once the engine has stopped, or after a few seconds if a disk is holding it up.
    pub fn wait_for_stop(&self) {
        (0..100).take_while(|_| !self.0.is_closed()).for_each(|_| thread::sleep(Duration::from_millis(50)));
    }

    /// In the order that they left or arrived; none once the engine has stopped.
    pub fn recent_datagrams(&self) -> Vec<Arc<Captured>> {
        let (reply, recent) = mpsc::channel();
        let _ = self.0.send(Request::RecentDatagrams(reply));
        recent.recv().map(RecentDatagrams::in_order).unwrap_or_default()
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
        let ((requests, inbox), (own, events), (verdict, started)) = (unbounded_channel(), outlet(), mpsc::channel());
        let remote = Remote(requests.clone());
        let run = move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            let outcome = runtime.map_err(|error| error.to_string()).and_then(|runtime| {
                runtime.block_on(async {
                    let task = task::Task::start(settings, requests, own, taps).await?;
                    let _ = verdict.send(Ok(()));
                    task.run(inbox).await;
                    Ok(())
                })
            });
            let _ = verdict.send(outcome);
        };
        let thread =
            thread::Builder::new().name("engine".into()).spawn(run).map_err(|error| StartError(error.to_string()))?;
        started.recv().unwrap_or_else(|_| Err("the engine stopped as it started".into())).map_err(StartError)?;
        Ok((Self { remote, thread: Some(thread) }, events))
    }

    /// Queues a command. If it cannot be carried out, a `refused` event says why.
    pub fn send(&self, command: Command) {
        self.remote.send(command);
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.send(Command::Quit);
        let _ = self.thread.take().map(JoinHandle::join);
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
