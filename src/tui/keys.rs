//! Where each input goes: to the talk key, a prompt, a question, an open list, or the table of keys.

use std::time::Duration;

use super::{
    app::{App, Order, Tab},
    bindings::{
        Action, {self},
    },
    input::{Case, Chord, Code, Input, Key, Mouse, Phase},
    overlay::{Overlay, Purpose},
    talk_key::Tap,
};
use crate::{
    vocabulary::{Command, Priority},
    wire::monp::CommencementMode,
};

const SPACE: Code = Code::Char(' ');
const EMERGENCY: Code = Code::Char('e');

impl App {
    pub fn on_input(&mut self, input: &Input, now: Duration) {
        match input {
            Input::Key(key) => self.on_key(key, now),
            Input::Mouse(mouse) => self.on_mouse(*mouse, now),
            Input::FocusLost => self.talk_key.cancel(now),
            Input::Paste(text) => match &mut self.overlay {
                Some(Overlay::Prompt(prompt)) => prompt.type_text(text),
                _ => self.flash("pasted text goes only into a prompt", now),
            },
            Input::Closed if !self.is_closed => {
                self.is_closed = true;
                self.talk_key.cancel(now);
                self.sync_talk_key();
                self.command(Command::Quit);
            }
            Input::Closed | Input::ClaimsReleases | Input::Identified => {}
        }
        self.sync_talk_key();
    }

    fn on_mouse(&mut self, mouse: Mouse, now: Duration) {
        match mouse {
            Mouse::Down(position) if self.talk_area.contains(position) => self.talk_key.mouse(true),
            Mouse::Up => self.talk_key.mouse(false),
            Mouse::Scroll(rows) if self.tab != Tab::Call || self.overlay.is_some() => self.navigate(rows, now),
            Mouse::Down(_) | Mouse::Scroll(_) => {}
        }
    }

    fn on_key(&mut self, key: &Key, now: Duration) {
        if key.phase == Phase::Release {
            return self.talk_key.release(key.code == SPACE);
        }
        if (key.chord, key.code) == (Chord::Control, Code::Char('c')) {
            return self.command(Command::Quit);
        }
        if matches!(self.overlay, Some(Overlay::Prompt(_))) {
            return self.on_key_in_prompt(key, now);
        }
        match key.chord {
            _ if key.code == Code::Other => {}
            Chord::None => self.on_plain_key(key, now),
            // An Esc that had nothing to close is more likely Alt, but no doubt may cost an emergency.
            Chord::AfterEsc if self.has_something_to_close() || key.code == EMERGENCY => {
                self.on_plain_key(&Key::plain(Code::Esc), now);
                self.on_plain_key(key, now);
            }
            Chord::AfterEsc | Chord::Control | Chord::Foreign => {}
        }
    }

    fn has_something_to_close(&self) -> bool {
        self.overlay.is_some() || self.question.is_some() || self.tab != Tab::Call
    }

    /// Only Enter and Esc close a prompt, so that the rest of a word can never run as keys.
    fn on_key_in_prompt(&mut self, key: &Key, now: Duration) {
        let Some(Overlay::Prompt(prompt)) = &mut self.overlay else { return };
        match (key.chord, key.code) {
            (Chord::None, Code::Enter | Code::Esc) if key.phase == Phase::Repeat => {}
            (Chord::None, Code::Enter) => {
                let (purpose, line) = (prompt.purpose, prompt.line().trim().to_owned());
                self.overlay = None;
                self.submit(purpose, &line, now);
            }
            (Chord::None, Code::Esc) => self.overlay = None,
            (Chord::None, Code::Backspace) => prompt.erase_character(),
            (Chord::None, _) => prompt.type_text(&key.text),
            (Chord::Control, Code::Char('u')) => prompt.erase_line(),
            // With nothing typed, this is a user who opened the prompt by mistake and is in a hurry.
            (Chord::AfterEsc, EMERGENCY) if prompt.line().is_empty() => {
                self.overlay = None;
                self.on_plain_key(key, now);
            }
            (Chord::AfterEsc | Chord::Control | Chord::Foreign, _) => {}
        }
    }

    fn submit(&mut self, purpose: Purpose, line: &str, now: Duration) {
        match purpose {
            Purpose::Filter => self.trace.set_filter(line),
            Purpose::Save => self.orders.push(Order::Save(line.into())),
            Purpose::Marker | Purpose::Command if line.is_empty() => {}
            Purpose::Marker => self.command(Command::Mark(line.into())),
            Purpose::Command => match Command::parse(line, &[]) {
                Ok(Command::Press) => self.flash("use Space or the mouse to talk", now),
                Ok(command) => {
                    self.wishes = Default::default();
                    self.command(command);
                }
                Err(reason) => self.flash(reason.to_string(), now),
            },
        }
    }

    fn on_plain_key(&mut self, key: &Key, now: Duration) {
        let action = bindings::action_of(key.code, self.tab, self.slide.is_some());
        if action == Some(Action::Talk) {
            if self.talk_key.press(now, key.phase == Phase::Repeat) == Tap::OnlyCleared {
                self.flash("latch cleared; the microphone was already off. The next tap talks", now);
            }
            return;
        }
        if key.phase == Phase::Repeat && !action.is_some_and(Action::repeats) {
            return;
        }
        if self.answer_question(action, now) || self.use_overlay(key.code) {
            return;
        }
        match (action, key.code) {
            (Some(action), _) => self.act(action, key, now),
            (None, Code::Char(_)) => self.flash(format!("{} does nothing here; ? lists the keys", key.text), now),
            (None, _) => {}
        }
        if matches!(key.code, Code::Char(letter) if letter.is_alphabetic()) {
            self.may_have_caps_lock = key.case != Case::Small;
        }
        // Space now types a space, so it could not end a latch.
        if matches!(self.overlay, Some(Overlay::Prompt(_))) {
            self.talk_key.cancel(now);
        }
    }

    /// Any key but yes withdraws the question. Returns whether the key has no other meaning.
    fn answer_question(&mut self, action: Option<Action>, now: Duration) -> bool {
        let Some(question) = self.question.take() else { return false };
        match action {
            Some(Action::Yes) => self.command(question.on_yes),
            Some(Action::No | Action::Close) => self.flash("left as it was", now),
            _ => return false,
        }
        true
    }

    /// Keys that an open list does not use go on to the table, so that `e` and `a` always work.
    fn use_overlay(&mut self, code: Code) -> bool {
        let picked = match (&self.overlay, code) {
            (Some(Overlay::Help), Code::Char('?') | Code::Enter) => None,
            (Some(Overlay::Picker(picker)), Code::Enter) => picker.pick(None, Priority::Basic),
            (Some(Overlay::Picker(picker)), Code::Right) => {
                picker.pick(Some(CommencementMode::Automatic), Priority::Basic)
            }
            (Some(Overlay::Picker(picker)), Code::Char('!')) => picker.pick(None, Priority::Emergency),
            _ => return false,
        };
        self.orders.extend(picked);
        self.overlay = None;
        true
    }
}
