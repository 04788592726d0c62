//! One scripted member of the demo.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::Result;

use crate::{
    audio::wav,
    config::Settings,
    engine::{Engine, Remote},
    media::span_of,
    protocol::{Talk, view::View},
    vocabulary::{Command, EventKind, PrivateState},
};

const GLANCE: Duration = Duration::from_millis(20);
/// The user may be talking, and a colleague waits its turn like anyone else.
const LONGEST_WAIT: Duration = Duration::from_secs(35);

/// Its methods return `None` once the demo has been quit.
pub(super) struct Colleague(Remote);

impl Colleague {
    /// It runs for as long as its engine stays in `engines`.
    pub fn start(name: &str, host: u8, like: &Settings, engines: &mut Vec<Engine>) -> Result<Self> {
        let mut settings = Settings::default();
        (settings.general.strict, settings.call.refresh_interval) = (like.general.strict, like.call.refresh_interval);
        // An address each makes private calls possible, but only Linux has them ready to use.
        let address = format!("127.0.0.{}", if cfg!(target_os = "linux") { host } else { 1 });
        let own = [
            ("user", name),
            ("network.interface", &address),
            ("organization", "Engine 7"),
            ("location", "51.5007,-0.1246"),
        ];
        own.into_iter()
            .chain([("audio.input", "none"), ("audio.output", "none")])
            .try_for_each(|(key, value)| settings.set(key, value))?;
        let (engine, events) = Engine::start(settings)?;
        let remote = engine.remote.clone();
        let ringing =
            events.filter(|event| matches!(event.kind, EventKind::Private { state: PrivateState::Incoming, .. }));
        thread::spawn(move || ringing.for_each(|_| remote.send(Command::Accept)));
        Ok(Self(engines.push_mut(engine).remote.clone()))
    }

    /// Acts on the first group, even if the user has called privately meanwhile.
    pub fn does(&self, command: Command) -> Option<()> {
        self.0.send(Command::Group(self.view()?.groups[0].id.clone()));
        self.0.send(command);
        Some(())
    }

    pub fn view(&self) -> Option<View> {
        self.0.snapshot().map(|snapshot| snapshot.view)
    }

    /// Waits until `condition` holds or `limit` has passed, and says which.
    pub fn waits(&self, limit: Duration, condition: impl Fn(&View) -> bool) -> Option<bool> {
        let deadline = Instant::now() + limit;
        while !condition(&self.view()?) {
            if Instant::now() > deadline {
                return Some(false);
            }
            thread::sleep(GLANCE);
        }
        Some(true)
    }

    /// Holds the key until the line has been said, or the floor is refused or taken away.
    pub fn says(&self, line: &[u8]) -> Option<()> {
        let samples = wav::read(line).ok()?;
        let length = span_of(samples.len());
        self.0.play_clip(samples.into());
        self.does(Command::Press)?;
        self.waits(LONGEST_WAIT, |view| matches!(view.talk, Talk::Sending | Talk::Off))?;
        self.waits(length, |view| view.talk == Talk::Off)?;
        self.0.send(Command::Release);
        Some(())
    }
}
