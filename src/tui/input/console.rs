//! From the events of a Windows console, as crossterm gives them, to inputs.

use crossterm::event::{Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers, MouseButton, MouseEventKind};

use super::{Case, Chord, Code, Input, Key, Mouse, Phase};

pub(super) fn translate(event: &Event) -> Option<Input> {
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
