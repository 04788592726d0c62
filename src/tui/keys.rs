//! Where each input goes: to the talk key, a prompt, a question, an open list, or the table of keys.

use std::time::Duration;

use super::{
    actions::Actions,
    app::{App, Order, Tab},
    bindings::{
        Action, {self},
    },
    input::{Chord, Code, Input, Key, Mouse, Phase},
    overlay::{Overlay, Purpose},
    talk_key::Tap,
};
use crate::{
    vocabulary::{Command, Priority},
    wire::monp::CommencementMode,
};

const SPACE: Code = Code::Char(' ');
const EMERGENCY: Code = Code::Char('e');

#[derive(Default)]
pub(super) struct Keys {
    actions: Actions,
}

impl Keys {
    pub fn on_input(&mut self, app: &mut App, input: &Input, now: Duration) {
        match input {
            Input::Key(key) => self.on_key(app, key, now),
            Input::Mouse(mouse) => self.on_mouse(app, *mouse, now),
            Input::FocusLost => app.talk_key.cancel(now),
            Input::Paste(text) => match &mut app.overlay {
                Some(Overlay::Prompt(prompt)) => prompt.type_text(text),
                _ => app.flash("pasted text goes only into a prompt", now),
            },
            Input::Closed if !app.is_closed => {
                app.is_closed = true;
                app.talk_key.cancel(now);
                app.sync_talk_key();
                app.command(Command::Quit);
            }
            Input::Closed | Input::ClaimsReleases | Input::Identified => {}
        }
        app.sync_talk_key();
    }

    fn on_mouse(&mut self, app: &mut App, mouse: Mouse, now: Duration) {
        match mouse {
            Mouse::Down(position) if app.talk_area.contains(position) => app.talk_key.mouse(true),
            Mouse::Up => app.talk_key.mouse(false),
            Mouse::Scroll(rows) if app.tab != Tab::Call || app.overlay.is_some() => {
                self.actions.navigate(app, rows, now)
            }
            Mouse::Down(_) | Mouse::Scroll(_) => {}
        }
    }

    fn on_key(&mut self, app: &mut App, key: &Key, now: Duration) {
        if key.phase == Phase::Release {
            return app.talk_key.release(key.code == SPACE);
        }
        if (key.chord, key.code) == (Chord::Control, Code::Char('c')) {
            return app.command(Command::Quit);
        }
        if matches!(app.overlay, Some(Overlay::Prompt(_))) {
            return self.on_key_in_prompt(app, key, now);
        }
        match key.chord {
            _ if key.code == Code::Other => {}
            Chord::None => self.on_plain_key(app, key, now),
            // An Esc that had nothing to close is more likely Alt, but no doubt may cost an emergency.
            Chord::AfterEsc if has_something_to_close(app) || key.code == EMERGENCY => {
                self.on_plain_key(app, &Key::plain(Code::Esc), now);
                self.on_plain_key(app, key, now);
            }
            Chord::AfterEsc | Chord::Control | Chord::Foreign => {}
        }
    }

    /// Only Enter and Esc close a prompt, so that the rest of a word can never run as keys.
    fn on_key_in_prompt(&mut self, app: &mut App, key: &Key, now: Duration) {
        let Some(Overlay::Prompt(prompt)) = &mut app.overlay else { return };
        match (key.chord, key.code) {
            (Chord::None, Code::Enter | Code::Esc) if key.phase == Phase::Repeat => {}
            (Chord::None, Code::Enter) => {
                let (purpose, line) = (prompt.purpose, prompt.line().trim().to_owned());
                app.overlay = None;
                self.submit(app, purpose, &line, now);
            }
            (Chord::None, Code::Esc) => app.overlay = None,
            (Chord::None, Code::Backspace) => prompt.erase_character(),
            (Chord::None, _) => prompt.type_text(&key.text),
            (Chord::Control, Code::Char('u')) => prompt.erase_line(),
            // With nothing typed, this is a user who opened the prompt by mistake and is in a hurry.
            (Chord::AfterEsc, EMERGENCY) if prompt.line().is_empty() => {
                app.overlay = None;
                self.on_plain_key(app, key, now);
            }
            (Chord::AfterEsc | Chord::Control | Chord::Foreign, _) => {}
        }
    }

    fn submit(&mut self, app: &mut App, purpose: Purpose, line: &str, now: Duration) {
        match purpose {
            Purpose::Filter => app.trace.set_filter(line),
            Purpose::Save => app.orders.push(Order::Save(line.into())),
            Purpose::Marker | Purpose::Command if line.is_empty() => {}
            Purpose::Marker => app.command(Command::Mark(line.into())),
            Purpose::Command => match Command::parse(line, &[]) {
                Ok(Command::Press) => app.flash("use Space or the mouse to talk", now),
                Ok(command) => {
                    self.actions.forget_wishes();
                    app.command(command);
                }
                Err(reason) => app.flash(reason.to_string(), now),
            },
        }
    }

    fn on_plain_key(&mut self, app: &mut App, key: &Key, now: Duration) {
        let action = bindings::action_of(key.code, app.tab, app.slide.is_some());
        if action == Some(Action::Talk) {
            if app.talk_key.press(now, key.phase == Phase::Repeat) == Tap::OnlyCleared {
                app.flash("latch cleared; the microphone was already off. The next tap talks", now);
            }
            return;
        }
        if key.phase == Phase::Repeat && !action.is_some_and(Action::repeats) {
            return;
        }
        if answer_question(app, action, now) || use_overlay(app, key.code) {
            return;
        }
        match (action, key.code) {
            (Some(action), _) => self.actions.act(app, action, key, now),
            (None, Code::Char(_)) => app.flash(format!("{} does nothing here; ? lists the keys", key.text), now),
            (None, _) => {}
        }
        self.actions.note_case(key);
        // Space now types a space, so it could not end a latch.
        if matches!(app.overlay, Some(Overlay::Prompt(_))) {
            app.talk_key.cancel(now);
        }
    }
}

/// Any key but yes withdraws the question. Returns whether the key has no other meaning.
fn answer_question(app: &mut App, action: Option<Action>, now: Duration) -> bool {
    let Some(question) = app.question.take() else { return false };
    match action {
        Some(Action::Yes) => app.command(question.on_yes),
        Some(Action::No | Action::Close) => app.flash("left as it was", now),
        _ => return false,
    }
    true
}

fn has_something_to_close(app: &App) -> bool {
    app.overlay.is_some() || app.question.is_some() || app.tab != Tab::Call
}

/// Keys that an open list does not use go on to the table, so that `e` and `a` always work.
fn use_overlay(app: &mut App, code: Code) -> bool {
    let picked = match (&app.overlay, code) {
        (Some(Overlay::Help), Code::Char('?') | Code::Enter) => None,
        (Some(Overlay::Picker(picker)), Code::Enter) => picker.pick(None, Priority::Basic),
        (Some(Overlay::Picker(picker)), Code::Right) => picker.pick(Some(CommencementMode::Automatic), Priority::Basic),
        (Some(Overlay::Picker(picker)), Code::Char('!')) => picker.pick(None, Priority::Emergency),
        _ => return false,
    };
    app.orders.extend(picked);
    app.overlay = None;
    true
}
