//! From the events of a Windows console, as crossterm gives them, to inputs.

use std::time::Duration;

use crossterm::event::{Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers, MouseButton, MouseEventKind};

use super::{Case, Chord, Code, Input, Key, Mouse, Phase};

/// Windows waits a second at most before it repeats a key. A later press is a new one, whose release was lost.
const LONGEST_REPEAT_DELAY: Duration = Duration::from_millis(1200);

/// A long paste comes in pieces, of which the last may be a single character.
const BETWEEN_PIECES: Duration = Duration::from_millis(100);

/// The console reports a held key's repeats as presses, and pasted text as keys. This tells them apart.
#[derive(Default)]
pub(in crate::tui) struct Console {
    /// Each with when it was last pressed or repeated.
    held: Vec<(Code, Duration)>,
    last_paste: Option<Duration>,
}

impl Console {
    /// `events` were all waiting at one moment.
    pub fn feed(&mut self, events: &[Event], now: Duration) -> Vec<Input> {
        let mut inputs: Vec<_> = events.iter().filter_map(translate).collect();
        let goes_on = self.last_paste.is_some_and(|last| now < last + BETWEEN_PIECES);
        if is_pasted(&inputs, goes_on) {
            self.last_paste = Some(now);
            inputs = self.gather_paste(inputs);
        }
        for input in &mut inputs {
            match input {
                Input::Key(key) => self.follow(key, now),
                // The releases will go to another window.
                Input::FocusLost => self.held.clear(),
                _ => {}
            }
        }
        inputs
    }

    fn is_held(&self, code: Code) -> bool {
        self.held.iter().any(|(held, _)| *held == code)
    }

    fn follow(&mut self, key: &mut Key, now: Duration) {
        self.held.retain(|(_, since)| now < *since + LONGEST_REPEAT_DELAY);
        let was_held = self.is_held(key.code);
        self.held.retain(|(held, _)| *held != key.code);
        match key.phase {
            // Shift was let go first, so `?` has come up as `/`.
            Phase::Release if !was_held => self.held.retain(|(held, _)| *held == Code::Char(' ')),
            Phase::Release => {}
            Phase::Press | Phase::Repeat => {
                key.phase = if was_held { Phase::Repeat } else { key.phase };
                self.held.push((key.code, now));
            }
        }
    }

    /// The text, after whatever else came with it. The release of a key that was down before is no part of it.
    fn gather_paste(&self, inputs: Vec<Input>) -> Vec<Input> {
        let mut text = String::new();
        let mut others = Vec::new();
        for input in inputs {
            match &input {
                Input::Key(key) if key.phase != Phase::Release => text += pasted_text(key),
                Input::Key(key) if !self.is_held(key.code) => {}
                _ => others.push(input),
            }
        }
        others.push(Input::Paste(text));
        others
    }
}

fn pasted_text(key: &Key) -> &str {
    match key.code {
        Code::Enter => "\n",
        Code::Tab => "\t",
        _ => &key.text,
    }
}

/// No hand presses and lets go of two different keys in one instant. One key many times over is more likely a
/// hurried user on a slow link, and the key may be the emergency's.
fn is_pasted(inputs: &[Input], goes_on: bool) -> bool {
    let mut strokes = inputs.windows(2).filter_map(|pair| match pair {
        [Input::Key(down), Input::Key(up)]
            if (down.phase, up.phase, down.code) == (Phase::Press, Phase::Release, up.code) =>
        {
            Some(pasted_text(down)).filter(|text| !text.is_empty())
        }
        _ => None,
    });
    strokes.next().is_some_and(|first| goes_on || strokes.any(|other| other != first))
}

fn translate(event: &Event) -> Option<Input> {
    Some(match event {
        Event::Key(key) => Input::Key(key_of(key)),
        Event::Mouse(mouse) => Input::Mouse(match mouse.kind {
            MouseEventKind::Down(MouseButton::Left) => Mouse::Down((mouse.column, mouse.row).into()),
            MouseEventKind::Up(_) | MouseEventKind::Moved => Mouse::Up,
            MouseEventKind::ScrollUp => Mouse::Scroll(-1),
            MouseEventKind::ScrollDown => Mouse::Scroll(1),
            _ => return None,
        }),
        Event::Paste(text) => Input::Paste(text.clone()),
        Event::FocusLost => Input::FocusLost,
        Event::FocusGained => Input::FocusGained,
        Event::Resize(..) => return None,
    })
}

fn key_of(event: &KeyEvent) -> Key {
    let key = match event.code {
        KeyCode::Char(typed) => Key::typing(typed),
        other => Key::plain(code_of(other)),
    };
    let chord = match event.modifiers - KeyModifiers::SHIFT {
        KeyModifiers::NONE => Chord::None,
        KeyModifiers::CONTROL => Chord::Control,
        // AltGr, which some layouts need for ordinary characters.
        both if both == KeyModifiers::CONTROL | KeyModifiers::ALT => Chord::None,
        _ => Chord::Foreign,
    };
    let phase = match event.kind {
        KeyEventKind::Press => Phase::Press,
        KeyEventKind::Repeat => Phase::Repeat,
        KeyEventKind::Release => Phase::Release,
    };
    let case = if event.modifiers.contains(KeyModifiers::SHIFT) { Case::Shifted } else { Case::Small };
    Key { chord, phase, case, ..key }
}

fn code_of(code: KeyCode) -> Code {
    match code {
        KeyCode::Enter => Code::Enter,
        KeyCode::Esc => Code::Esc,
        KeyCode::Tab => Code::Tab,
        KeyCode::BackTab => Code::BackTab,
        KeyCode::Backspace => Code::Backspace,
        KeyCode::Delete => Code::Delete,
        KeyCode::Up => Code::Up,
        KeyCode::Down => Code::Down,
        KeyCode::Left => Code::Left,
        KeyCode::Right => Code::Right,
        KeyCode::PageUp => Code::PageUp,
        KeyCode::PageDown => Code::PageDown,
        KeyCode::Home => Code::Home,
        KeyCode::End => Code::End,
        KeyCode::F(1) => Code::F1,
        _ => Code::Other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `+a` is a key going down and `-a` its coming up; `_` is Space, `~` Enter, and `focus` the loss of it.
    fn event(word: &str) -> Event {
        let Some(typed) = word.chars().nth(1).filter(|_| word != "focus") else { return Event::FocusLost };
        let code = if typed == '~' { KeyCode::Enter } else { KeyCode::Char(if typed == '_' { ' ' } else { typed }) };
        let kind = if word.starts_with('+') { KeyEventKind::Press } else { KeyEventKind::Release };
        Event::Key(KeyEvent::new_with_kind(code, KeyModifiers::NONE, kind))
    }

    /// Each batch comes at its time in milliseconds. In what is returned, `*a` is a repeat.
    fn read(batches: &[(u64, &str)]) -> String {
        let mut console = Console::default();
        let mut words = Vec::new();
        for (ms, batch) in batches {
            for input in console.feed(&Vec::from_iter(batch.split(' ').map(event)), Duration::from_millis(*ms)) {
                words.push(match input {
                    Input::Key(key) => format!("{}{}", ["+", "*", "-"][key.phase as usize], key.text.replace(' ', "_")),
                    Input::Paste(text) => format!("{text:?}"),
                    _ => "focus".into(),
                });
            }
        }
        words.join(" ")
    }

    #[test]
    fn a_held_keys_presses_are_repeats() {
        assert_eq!(read(&[(0, "+_"), (500, "+_"), (533, "+_ +_"), (600, "-_"), (650, "+_")]), "+_ *_ *_ *_ -_ +_");
        assert_eq!(read(&[(0, "+M"), (500, "+m"), (600, "-m"), (700, "+m")]), "+M *m -m +m");
    }

    #[test]
    fn a_lost_release_does_not_cost_the_next_press() {
        assert_eq!(read(&[(0, "+e"), (2000, "+e")]), "+e +e");
        assert_eq!(read(&[(0, "+e"), (50, "focus"), (500, "+e")]), "+e focus +e");
        assert_eq!(read(&[(0, "+?"), (90, "-/"), (400, "+?")]), "+? -/ +?");
    }

    #[test]
    fn pasted_text_is_never_keys() {
        assert_eq!(read(&[(0, "+e -e +_ -_ +d -d +~ -~"), (20, "+a -a"), (900, "+a -a")]), r#""e d\n" "a" +a -a"#);
    }

    #[test]
    fn a_paste_does_not_swallow_the_talk_keys_release() {
        assert_eq!(read(&[(0, "+_"), (300, "+a -a +b -b -_")]), r#"+_ -_ "ab""#);
    }

    #[test]
    fn quick_fingers_are_not_a_paste() {
        assert_eq!(read(&[(0, "+d +y -d -y"), (500, "+e -e +e -e")]), "+d +y -d -y +e -e +e -e");
    }

    #[test]
    fn caps_lock_and_alt_gr_type_and_the_windows_key_does_not() {
        let chord_and_code =
            |typed, modifiers| match translate(&Event::Key(KeyEvent::new(KeyCode::Char(typed), modifiers))) {
                Some(Input::Key(key)) => (key.chord, key.code, key.case),
                other => panic!("{other:?}"),
            };
        assert_eq!(chord_and_code('E', KeyModifiers::NONE), (Chord::None, Code::Char('e'), Case::Small));
        assert_eq!(chord_and_code('@', KeyModifiers::CONTROL | KeyModifiers::ALT).0, Chord::None);
        assert_eq!(chord_and_code('e', KeyModifiers::SUPER).0, Chord::Foreign);
    }
}
