//! Where each input goes: to the talk key, a prompt, a question, an open list, or the table of keys.

use std::time::Duration;

use super::{
    actions::Actions,
    app::{App, Order, Tab},
    bindings::{self, Action},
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

/// A click this soon after the window gains the focus is the one that gave it.
const FOCUSING_CLICK: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Keys {
    actions: Actions,
    focus_gained: Option<Duration>,
}

impl Keys {
    pub fn on_input(&mut self, app: &mut App, input: &Input, now: Duration) {
        match input {
            Input::Key(key) => self.on_key(app, key, now),
            Input::Mouse(mouse) => self.on_mouse(app, *mouse, now),
            Input::Switch { is_down } => app.is_switch_down = *is_down && !app.is_closed,
            Input::FocusLost => app.talk_key.cancel(now),
            Input::FocusGained => self.focus_gained = Some(now),
            Input::Paste(text) => match &mut app.overlay {
                Some(Overlay::Prompt(prompt)) => prompt.type_text(text),
                _ => app.flash("pasted text goes only into a prompt", now),
            },
            Input::Closed if !app.is_closed => {
                app.is_closed = true;
                app.is_switch_down = false;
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
            Mouse::Down(_) if self.focus_gained.is_some_and(|at| now < at + FOCUSING_CLICK) => {}
            Mouse::Down(position) if app.talk_area.contains(position) => app.talk_key.mouse_down(),
            Mouse::Up => app.talk_key.mouse_up(),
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
                match bindings::action_of(key.code, app.tab, false) {
                    Some(Action::Talk | Action::Alert | Action::Raise(Priority::ImminentPeril)) => {
                        app.flash("that came with Alt or Esc, so it did nothing; press it by itself", now);
                    }
                    _ => self.on_plain_key(app, key, now),
                }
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
                let purpose = prompt.purpose;
                let line = prompt.line().trim().to_owned();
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
        if search_list(app, key, action) {
            return;
        }
        if action == Some(Action::Talk) {
            return talk(app, key, now);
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

/// Returns whether the key closed the help or picked from a list.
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

fn talk(app: &mut App, key: &Key, now: Duration) {
    let left_by = app.hang_up.take_if_recent(now);
    if app.talk_key.press(now, key.phase == Phase::Repeat) == Tap::OnlyCleared {
        app.flash("latch cleared; the microphone was already off. The next tap talks", now);
    } else if let Some(peer) = left_by {
        app.talk_key.cancel(now);
        app.flash(format!("{} has just hung up, so this press was not sent to the group", app.name_of(&peer)), now);
    }
}

/// In an open list, letters find a choice, so that a typed name never runs as keys. A first letter
/// that finds none can still move or call for help. Returns whether the key was taken.
fn search_list(app: &mut App, key: &Key, action: Option<Action>) -> bool {
    let Some(Overlay::Picker(picker)) = &mut app.overlay else { return false };
    let is_first = picker.search().is_empty();
    let has_another_use = matches!(action, Some(Action::Move(_) | Action::Raise(Priority::Emergency) | Action::Alert));
    match key.code {
        Code::Backspace => picker.erase_character(),
        Code::Char('!') => return false,
        Code::Char(first) if is_first && !first.is_alphanumeric() => return false,
        Code::Char(_) if is_first && has_another_use && !picker.has_choice_beginning(&key.text) => return false,
        Code::Char(_) => picker.type_text(&key.text),
        _ => return false,
    }
    true
}
