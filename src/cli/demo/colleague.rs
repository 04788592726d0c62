//! One scripted member of the demo.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::Result;

use super::{
    lab::DemoServer,
    story::{self, Line, Who},
};
use crate::{
    audio::wav,
    config::Settings,
    engine::{Engine, Remote},
    media::span_of,
    protocol::{Talk, view::View},
    vocabulary::{Command, EventKind, PrivateState},
};

/// The user may be talking, and a colleague waits its turn like anyone else.
const LONGEST_WAIT: Duration = Duration::from_secs(35);

struct Utterance {
    words: &'static str,
    length: Duration,
    pressed: Instant,
    on_air_since: Option<Instant>,
}

pub(super) struct Colleague {
    who: Who,
    engine: Engine,
    saying: Option<Utterance>,
}

impl Colleague {
    pub fn start(who: Who, is_strict: bool, server: &DemoServer) -> Result<Self> {
        // An address each makes private calls possible, but only Linux has them ready to use.
        let address = format!("127.0.0.{}", if cfg!(target_os = "linux") { who as u8 + 2 } else { 1 });
        let own = [
            ("user", who.name()),
            ("network.interface", &address),
            ("organization", "Engine 7"),
            ("location", who.location()),
            ("audio.input", "none"),
            ("audio.output", "none"),
        ];
        let mut settings = Settings::default();
        settings.general.strict = is_strict;
        for (key, value) in own.into_iter().chain(story::BRISK_TIMERS) {
            settings.set(key, value)?;
        }
        server.introduce(&mut settings)?;
        let (engine, events) = Engine::start(settings)?;
        let remote = engine.remote.clone();
        thread::spawn(move || {
            for event in events {
                if matches!(event.kind, EventKind::Private { state: PrivateState::Incoming, .. }) {
                    remote.send(Command::Accept);
                }
            }
        });
        Ok(Self { who, engine, saying: None })
    }

    pub fn view(&self) -> Option<View> {
        self.engine.remote.snapshot().map(|snapshot| snapshot.view)
    }

    pub fn remote(&self) -> &Remote {
        &self.engine.remote
    }

    /// Acts on the first group, even if the user has called privately meanwhile.
    pub fn does(&self, command: Command) {
        if let Some(view) = self.view() {
            self.engine.send(Command::Group(view.groups[0].id.clone()));
        }
        self.engine.send(command);
    }

    /// Presses the key, which [`Self::tend`] lets go of in time.
    pub fn begins_to_say(&mut self, line: &Line) {
        let samples = wav::read(line.sound).unwrap_or_default();
        let length = span_of(samples.len());
        self.engine.remote.play_clip(samples.into());
        self.does(Command::Press);
        self.saying = Some(Utterance { words: line.words(), length, pressed: Instant::now(), on_air_since: None });
    }

    pub fn stops_talking(&mut self) {
        if self.saying.take().is_some() {
            self.engine.send(Command::Release);
            self.engine.send(Command::Withdraw);
        }
    }

    /// Lets go once the line has been said, or the floor is refused or taken away.
    pub fn tend(&mut self) {
        let talk = self.saying.as_ref().and_then(|_| self.view()).map(|view| view.talk);
        let Some((saying, talk)) = self.saying.as_mut().zip(talk) else { return };
        let is_over = match talk {
            Talk::Off => true,
            Talk::Waiting | Talk::Queued => saying.pressed.elapsed() > LONGEST_WAIT,
            Talk::Sending => saying.on_air_since.get_or_insert_with(Instant::now).elapsed() > saying.length,
        };
        if is_over {
            self.stops_talking();
        }
    }

    pub fn is_talking(&self) -> bool {
        self.saying.is_some()
    }

    /// Its name and its words, while it is on the air.
    pub fn speech(&self) -> Option<(&'static str, &'static str)> {
        self.saying
            .as_ref()
            .filter(|saying| saying.on_air_since.is_some())
            .map(|saying| (self.who.name(), saying.words))
    }
}
