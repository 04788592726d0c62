//! The screen: keys become commands, and a snapshot becomes a frame. It holds no protocol logic.

mod app;
mod history;
mod keys;
mod overlay;
mod panels;
mod style;
mod talk_key;
mod terminal;
#[cfg(test)]
mod tests;
mod trace;

use std::{
    sync::{Arc, Mutex, PoisonError, mpsc::RecvTimeoutError},
    time::{Duration, Instant},
};

use anyhow::Result;
use app::App;
use crossterm::event;
pub(crate) use terminal::{check as check_terminal, reports_key_release, restore as restore_terminal};

use crate::{
    engine::{Events, Remote},
    protocol::Talk,
};

/// How often events are looked for; keys are seen at once.
const POLL: Duration = Duration::from_millis(50);
/// Meters and countdowns move at the first rate, and the clock at the second.
const LIVELY: Duration = Duration::from_millis(90);
const QUIET: Duration = Duration::from_millis(480);
/// So that a flood of events cannot keep the keys waiting.
const EVENTS_PER_FRAME: usize = 5000;

/// A line of narration that another thread can set.
#[derive(Debug, Clone, Default)]
pub(crate) struct Caption(Arc<Mutex<String>>);

impl Caption {
    pub fn set(&self, text: &str) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = text.into();
    }

    fn get(&self) -> String {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

/// Runs until the engine stops.
pub(crate) fn run(remote: &Remote, events: &Events, caption: &Caption) -> Result<()> {
    let (mut screen, key_release) = terminal::Screen::enter()?;
    let Some(first) = remote.snapshot() else { return Ok(()) };
    let mut app = App::new(first, key_release, std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()));
    let (started, mut next_frame) = (Instant::now(), Duration::ZERO);
    loop {
        let mut changed = false;
        let mut wait =
            app.talk_key.deadline().map_or(POLL, |deadline| deadline.saturating_sub(started.elapsed()).min(POLL));
        while event::poll(wait)? {
            app.on_input(&event::read()?, started.elapsed());
            (changed, wait) = (true, Duration::ZERO);
        }
        app.on_tick(started.elapsed());
        for command in app.commands.drain(..) {
            remote.send(command);
            changed = true;
        }
        for _ in 0..EVENTS_PER_FRAME {
            match events.recv_timeout(Duration::ZERO) {
                Ok(event) => app.on_event(event, started.elapsed()),
                Err(RecvTimeoutError::Timeout) => break,
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            }
            changed = true;
        }
        if changed || started.elapsed() >= next_frame {
            let Some(snapshot) = remote.snapshot() else { return Ok(()) };
            let lively =
                snapshot.view.talk != Talk::Off || snapshot.audio.input.level.max(snapshot.audio.output.level) > 0.001;
            app.on_snapshot(snapshot, started.elapsed());
            app.caption = caption.get();
            screen.0.draw(|frame| panels::draw(frame, &mut app))?;
            next_frame = started.elapsed() + if lively || app.tab == app::Tab::Machines { LIVELY } else { QUIET };
        }
    }
}
