//! The screen's own state.

use std::time::Duration;

use ratatui::layout::Rect;

use super::{
    hang_up::HangUp,
    history::History,
    overlay::Overlay,
    presentation::{Direction, Slide},
    question::Question,
    solitude::Solitude,
    style,
    talk_key::TalkKey,
    trace::Trace,
    troubles::Identity,
};
use crate::{
    engine::Snapshot,
    protocol::Talk,
    trace::step::Step,
    vocabulary::{Command, Cue, Event, EventKind},
    wire::UserId,
};

const FLASH: Duration = Duration::from_secs(5);
const LONGEST_NAME: usize = 20;

#[derive(Debug, Clone, Copy, PartialEq, strum::Display)]
pub(super) enum Tab {
    Call,
    Trace,
    Machines,
    Links,
    Oddities,
    Alerts,
}

impl Tab {
    pub const ALL: [Self; 6] = [Self::Call, Self::Trace, Self::Machines, Self::Links, Self::Oddities, Self::Alerts];

    pub fn after(self, views: isize) -> Self {
        Self::ALL[(self as isize + views).rem_euclid(Self::ALL.len() as isize) as usize]
    }
}

/// What the screen asks of the world outside it.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Order {
    Command(Command),
    /// Saves the recent past under the name that the user typed.
    Save(String),
    Direct(Direction),
}

pub(super) struct App {
    pub snapshot: Snapshot,
    pub history: History,
    pub trace: Trace,
    pub talk_key: TalkKey,
    /// The talk key that works from any window. Neither the focus nor a prompt has any bearing on it.
    pub is_switch_down: bool,
    pub solitude: Solitude,
    pub hang_up: HangUp,
    pub tab: Tab,
    pub overlay: Option<Overlay>,
    pub question: Option<Question>,
    /// A message that takes the place of the key hints, and until when.
    pub flash: Option<(String, Duration)>,
    /// Present in the demo.
    pub slide: Option<Slide>,
    pub colour: bool,
    /// Where holding the mouse talks.
    pub talk_area: Rect,
    /// How many rows the help or the present view is scrolled by.
    pub scroll: usize,
    pub selected_trouble: Option<Identity>,
    /// The terminal has gone.
    pub is_closed: bool,
    pub orders: Vec<Order>,
    /// Whether the engine was last told that the key is down.
    pressed: bool,
    has_said_that_there_is_no_sound: bool,
}

impl App {
    pub fn new(snapshot: Snapshot, claims_releases: bool, colour: bool) -> Self {
        Self {
            snapshot,
            history: History::default(),
            trace: Trace::default(),
            talk_key: TalkKey::new(claims_releases),
            is_switch_down: false,
            solitude: Solitude::default(),
            hang_up: HangUp::default(),
            tab: Tab::Call,
            overlay: None,
            question: None,
            flash: None,
            slide: None,
            colour,
            talk_area: Rect::default(),
            scroll: 0,
            selected_trouble: None,
            is_closed: false,
            orders: Vec::new(),
            pressed: false,
            has_said_that_there_is_no_sound: false,
        }
    }

    pub fn show(&mut self, tab: Tab) {
        if tab != self.tab {
            self.selected_trouble = None;
        }
        self.tab = tab;
        self.scroll = 0;
        self.overlay = None;
    }

    /// A user as the screen names them.
    pub fn name_of(&self, user: &UserId) -> String {
        if *user == self.snapshot.view.me { "you".into() } else { style::clip_name(user.short(), LONGEST_NAME) }
    }

    pub fn flash(&mut self, text: impl Into<String>, now: Duration) {
        self.flash = Some((text.into(), now + FLASH));
    }

    pub fn command(&mut self, command: Command) {
        self.hang_up.forget();
        self.orders.push(Order::Command(command));
    }

    /// When [`Self::on_tick`] is next needed to the millisecond.
    pub fn deadline(&self) -> Option<Duration> {
        self.talk_key.deadline()
    }

    pub fn on_event(&mut self, event: &Event, now: Duration) {
        // The demo says once, in its own words, that it has no sound.
        if self.slide.is_none() || !matches!(event.kind, EventKind::Audio { ok: false, .. }) {
            self.history.record(event, &self.snapshot.view.me);
        }
        if let Some(step) = Step::of(&event.kind) {
            self.trace.record(event.utc, step);
        }
        match &event.kind {
            EventKind::Refused { reason: text, .. } | EventKind::Warning { text } => self.flash(text, now),
            EventKind::Cue { cue: Cue::Permit, .. } => self.flash = None,
            EventKind::Cue { cue, position, .. } => self.flash(cue.in_words(*position), now),
            _ => {}
        }
    }

    /// The snapshot is taken after every command so far, so it shows whether our press still stands.
    pub fn on_snapshot(&mut self, snapshot: Snapshot, now: Duration) {
        if self.pressed && snapshot.view.talk == Talk::Off {
            self.talk_key.cancel(now);
            self.is_switch_down = false;
            self.pressed = false;
        }
        if self.question.take_if(|question| question.is_overtaken(&snapshot.view)).is_some() {
            self.flash("that has changed since you were asked; press the key again", now);
        }
        self.solitude.follow(&snapshot);
        self.hang_up.follow(&self.snapshot.view, &snapshot.view, now);
        self.history.catch_up(snapshot.now.0);
        self.snapshot = snapshot;
        if self.slide.is_some() && !self.has_sound() && !self.has_said_that_there_is_no_sound {
            self.has_said_that_there_is_no_sound = true;
            self.history.remark(self.snapshot.utc, "no sound device: what is said is shown as captions");
        }
    }

    pub fn has_sound(&self) -> bool {
        let speaker = &self.snapshot.audio.output;
        speaker.fault.is_none() && !speaker.name.eq_ignore_ascii_case("none")
    }

    pub fn on_tick(&mut self, now: Duration) {
        self.talk_key.tick(now);
        self.sync_talk_key();
        self.flash.take_if(|(_, until)| now >= *until);
        self.question.take_if(|question| question.has_timed_out(now));
        if let Some(Overlay::Picker(picker)) = &mut self.overlay {
            picker.collect_late();
        }
    }

    pub fn sync_talk_key(&mut self) {
        let down = self.talk_key.is_down() || self.is_switch_down;
        if std::mem::replace(&mut self.pressed, down) != down {
            self.command(if down { Command::Press } else { Command::Release });
        }
    }
}
