//! The screen: keys become commands, and a snapshot becomes a frame. It holds no protocol logic.
//!
//! It touches the terminal. One thread reads that and another writes to it. This one, which decides,
//! waits for neither.

mod actions;
mod app;
mod bindings;
mod hang_up;
mod history;
mod input;
mod keys;
mod overlay;
mod panels;
mod presentation;
mod question;
mod solitude;
mod style;
mod talk_key;
mod terminal;
#[cfg(test)]
mod tests;
mod trace;
mod troubles;
mod viewer;
mod wanted;

use std::{
    sync::mpsc::{Receiver, RecvTimeoutError},
    thread::JoinHandle,
    time::Duration,
};

use anyhow::Result;
use app::{App, Order, Tab};
use input::{Input, reader::Keyboard};
use keys::Keys;
pub(crate) use presentation::{Direction, Presentation, Slide};
use terminal::Screen;
pub(crate) use terminal::{check as check_terminal, reports_key_release, restore as restore_terminal};
pub(crate) use viewer::Viewer;

use crate::{
    engine::{Events, Remote},
    protocol::Talk,
    trace::RecentEvents,
};

/// How often events are looked for; keys are seen at once.
const POLL: Duration = Duration::from_millis(50);
/// How soon to look again at a terminal that is still taking the last frame.
const BUSY_POLL: Duration = Duration::from_millis(10);
/// Meters and countdowns move at the first rate, and the clock at the second.
const LIVELY: Duration = Duration::from_millis(90);
const QUIET: Duration = Duration::from_millis(480);
/// So that a flood of events cannot keep the keys waiting.
const EVENTS_PER_TURN: usize = 2000;

/// The engine has stopped, and the screen is to close.
struct Stopped;

struct Controller<'a> {
    app: App,
    keys: Keys,
    remote: &'a Remote,
    events: &'a Events,
    presentation: Option<&'a Presentation>,
    recent: RecentEvents,
    saves: Vec<JoinHandle<()>>,
    /// When the frame on the screen will be out of date.
    next_frame: Duration,
}

/// Runs until the engine stops. `switch` tells of a talk key that works from any window, by whether it is down.
pub(crate) fn run(
    remote: &Remote,
    events: &Events,
    switch: Receiver<bool>,
    presentation: Option<&Presentation>,
) -> Result<()> {
    let mut screen = Screen::enter()?;
    let mut keyboard = Keyboard::open()?;
    let (claims_releases, typed_ahead) = screen.enhance_keys(&mut keyboard)?;
    keyboard.add_switch(switch)?;
    let Some(first) = remote.snapshot() else { return Ok(()) };
    let mut app = App::new(first, claims_releases, style::is_colour_wanted());
    if let Some(presentation) = presentation {
        presentation.seat_user(remote);
        app.slide = Some(presentation.slide());
    }
    let mut controller = Controller {
        app,
        keys: Keys::default(),
        remote,
        events,
        presentation,
        recent: RecentEvents::default(),
        saves: Vec::new(),
        next_frame: Duration::ZERO,
    };

    let mut arrival = (typed_ahead, keyboard.now());
    while let Ok(next_turn) = controller.take_turn(arrival, keyboard.now(), &mut screen) {
        arrival = keyboard.read(next_turn);
    }
    drop(screen);
    // Quitting must not cut short a file that is being saved.
    for save in controller.saves {
        let _ = save.join();
    }
    Ok(())
}

impl Controller<'_> {
    /// Returns when the next turn is due, if no key comes first.
    fn take_turn(
        &mut self,
        (inputs, at): (Vec<Input>, Duration),
        now: Duration,
        screen: &mut Screen,
    ) -> Result<Duration, Stopped> {
        if !inputs.is_empty() {
            // A key must not hang up on an emergency that came since the last frame.
            self.refresh(at)?;
        }
        for input in &inputs {
            self.keys.on_input(&mut self.app, input, at);
            self.next_frame = now;
            // The next key may depend on what this one has done.
            self.carry_out_orders(at)?;
        }
        if screen.is_dead() {
            self.keys.on_input(&mut self.app, &Input::Closed, at);
        }
        self.app.on_tick(at);
        self.carry_out_orders(at)?;
        self.read_events(now)?;

        let slide = self.presentation.map(Presentation::slide);
        if screen.take_resize() || slide != self.app.slide {
            self.app.slide = slide;
            self.next_frame = now;
        }
        if now >= self.next_frame {
            // Whether or not it can be drawn, since the talk key follows it.
            self.refresh(now)?;
            self.draw(screen, now);
        }
        let poll = if now >= self.next_frame && !self.app.is_closed { BUSY_POLL } else { POLL };
        Ok(self.app.deadline().map_or(now + poll, |deadline| deadline.min(now + poll)))
    }

    fn refresh(&mut self, now: Duration) -> Result<(), Stopped> {
        self.app.on_snapshot(self.remote.snapshot().ok_or(Stopped)?, now);
        Ok(())
    }

    fn carry_out_orders(&mut self, now: Duration) -> Result<(), Stopped> {
        if self.app.orders.is_empty() {
            return Ok(());
        }
        for order in std::mem::take(&mut self.app.orders) {
            match (order, self.presentation) {
                (Order::Command(command), _) => self.remote.send(command),
                (Order::Save(name), _) => self.saves.push(crate::trace::save(&name, &self.recent, self.remote)),
                (Order::Direct(direction), Some(presentation)) => presentation.direct(direction),
                (Order::Direct(_), None) => {}
            }
        }
        self.next_frame = now;
        self.refresh(now)
    }

    fn read_events(&mut self, now: Duration) -> Result<(), Stopped> {
        for _ in 0..EVENTS_PER_TURN {
            match self.events.recv_timeout(Duration::ZERO) {
                Ok(event) => {
                    self.app.on_event(&event, now);
                    self.recent.keep(event);
                }
                Err(RecvTimeoutError::Timeout) => break,
                Err(RecvTimeoutError::Disconnected) => return Err(Stopped),
            }
            self.next_frame = now;
        }
        Ok(())
    }

    fn draw(&mut self, screen: &mut Screen, now: Duration) {
        if !screen.is_ready() || self.app.is_closed {
            return;
        }
        if screen.draw(|frame| panels::draw(frame, &mut self.app)).is_err() {
            self.keys.on_input(&mut self.app, &Input::Closed, now);
        }
        let snapshot = &self.app.snapshot;
        let has_sound = snapshot.audio.input.level.max(snapshot.audio.output.level) > 0.001;
        let has_talker = snapshot.view.focused_floor().is_some_and(|floor| floor.talker.is_some());
        let is_lively = snapshot.view.talk != Talk::Off || has_sound || has_talker || self.app.tab == Tab::Machines;
        self.next_frame = now + if is_lively { LIVELY } else { QUIET };
    }
}
