//! The screen's own state.

use std::time::Duration;

use ratatui::layout::Rect;

use super::{history::History, overlay::Overlay, style, talk_key::TalkKey, trace::Trace};
use crate::{
    engine::Snapshot,
    protocol::Talk,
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
}

impl Tab {
    pub const ALL: [Self; 4] = [Self::Call, Self::Trace, Self::Machines, Self::Links];
}

pub(super) struct App {
    pub snapshot: Snapshot,
    pub history: History,
    pub trace: Trace,
    pub talk_key: TalkKey,
    pub tab: Tab,
    pub overlay: Option<Overlay>,
    /// A message that takes the place of the key hints, and until when.
    pub flash: Option<(String, Duration)>,
    pub caption: String,
    pub colour: bool,
    /// Where holding the mouse talks.
    pub talk_area: Rect,
    /// How many rows the machines or links view is scrolled by.
    pub scroll: usize,
    /// How far back the last replay went, and when.
    pub replayed: (u8, Duration),
    /// For the engine, in order.
    pub commands: Vec<Command>,
    /// Whether the engine was last told that the key is down.
    pressed: bool,
}

impl App {
    pub fn new(snapshot: Snapshot, key_release: bool, colour: bool) -> Self {
        let (history, trace, overlay, flash, caption, talk_area, scroll, replayed, commands, pressed) =
            Default::default();
        let talk_key = TalkKey::new(key_release);
        Self {
            snapshot,
            history,
            trace,
            talk_key,
            tab: Tab::Call,
            overlay,
            flash,
            caption,
            colour,
            talk_area,
            scroll,
            replayed,
            commands,
            pressed,
        }
    }

    /// A user as the screen names them.
    pub fn name_of(&self, user: &UserId) -> String {
        if *user == self.snapshot.view.me { "you".into() } else { style::clip(user.short(), LONGEST_NAME) }
    }

    pub fn flash(&mut self, text: String, now: Duration) {
        self.flash = Some((text, now + FLASH));
    }

    pub fn on_event(&mut self, event: Event, now: Duration) {
        let me = &self.snapshot.view.me;
        self.history.record(&event, me);
        self.trace.record(&event);
        match event.kind {
            EventKind::Refused { reason: text, .. } | EventKind::Warning { text } => self.flash(text, now),
            EventKind::Cue { cue: Cue::Permit, .. } => self.flash = None,
            EventKind::Cue { cue, position, .. } => self.flash(cue.in_words(position), now),
            _ => {}
        }
    }

    /// The snapshot is taken after every command so far, so it shows whether our press still stands.
    pub fn on_snapshot(&mut self, snapshot: Snapshot, now: Duration) {
        if self.pressed && snapshot.view.talk == Talk::Off {
            self.talk_key.cancel(now);
            self.pressed = false;
        }
        self.snapshot = snapshot;
    }

    pub fn on_tick(&mut self, now: Duration) {
        self.talk_key.tick(now);
        self.sync_talk_key();
        self.flash.take_if(|(_, until)| now >= *until);
        if let Some(Overlay::Picker(picker)) = &mut self.overlay {
            picker.collect_late();
        }
    }

    pub fn sync_talk_key(&mut self) {
        let down = self.talk_key.is_down();
        if std::mem::replace(&mut self.pressed, down) != down {
            self.commands.push(if down { Command::Press } else { Command::Release });
        }
    }
}
