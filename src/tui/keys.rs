//! What each key does.

use std::time::Duration;

use crossterm::event::{Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers, MouseButton, MouseEvent, MouseEventKind};

use super::{
    app::{App, Tab},
    overlay::{Overlay, Picker, Purpose},
};
use crate::{
    text,
    vocabulary::{Command, Port, Priority},
    wire::monp::CommencementMode,
};

const PAGE: isize = 10;
const VOLUME_STEP: u16 = 10;
const LONGEST_LINE: usize = 200;
/// Pressing `r` again within this long goes one burst further back.
const REPLAY_AGAIN: Duration = Duration::from_secs(2);

impl App {
    pub fn on_input(&mut self, input: &Event, now: Duration) {
        match input {
            Event::Key(key) => self.on_key(key, now),
            Event::Mouse(mouse) => self.on_mouse(mouse),
            Event::FocusLost => self.talk_key.cancel(now),
            Event::Paste(pasted) => self.type_text(pasted),
            _ => {}
        }
        self.sync_talk_key();
    }

    fn on_mouse(&mut self, mouse: &MouseEvent) {
        match mouse.kind {
            MouseEventKind::Down(MouseButton::Left) if self.talk_area.contains((mouse.column, mouse.row).into()) => {
                self.talk_key.mouse(true)
            }
            // Movement with no button down shows that a release outside the window was missed.
            MouseEventKind::Up(_) | MouseEventKind::Moved => self.talk_key.mouse(false),
            MouseEventKind::ScrollUp if self.tab != Tab::Call => self.navigate(-1),
            MouseEventKind::ScrollDown if self.tab != Tab::Call => self.navigate(1),
            _ => {}
        }
    }

    fn on_key(&mut self, key: &KeyEvent, now: Duration) {
        let code = match key.code {
            KeyCode::Char(c) if key.modifiers.contains(KeyModifiers::SHIFT) => KeyCode::Char(c.to_ascii_uppercase()),
            code => code,
        };
        let (is_space, repeat) = (code == KeyCode::Char(' '), key.kind == KeyEventKind::Repeat);
        // AltGr, which some layouts need for ordinary characters, comes as Ctrl and Alt together.
        let (control, alt) = (key.modifiers.contains(KeyModifiers::CONTROL), key.modifiers.contains(KeyModifiers::ALT));
        match () {
            () if key.kind == KeyEventKind::Release => self.talk_key.release(is_space),
            () if control && code == KeyCode::Char('c') => self.commands.push(Command::Quit),
            // Esc with another key close behind it arrives as Alt and that key.
            () if alt && !control && (self.overlay.is_some() || self.tab != Tab::Call) => {
                [KeyCode::Esc, code].into_iter().for_each(|code| self.on_key(&code.into(), now));
            }
            () if control != alt => {}
            () if matches!(self.overlay, Some(Overlay::Typing(..))) => self.edit_line(code, now),
            () if is_space => self.talk_key.press(now, repeat),
            () if self.move_by_key(code) || repeat || self.overlay_key(code) || self.view_key(code) => {}
            () => self.call_key(code, now),
        }
        // Space now types a space, so it could not end a latch.
        if matches!(self.overlay, Some(Overlay::Typing(..))) {
            self.talk_key.cancel(now);
        }
    }

    fn move_by_key(&mut self, code: KeyCode) -> bool {
        match code {
            KeyCode::Up | KeyCode::Char('k') => self.navigate(-1),
            KeyCode::Down | KeyCode::Char('j') => self.navigate(1),
            KeyCode::PageUp => self.navigate(-PAGE),
            KeyCode::PageDown => self.navigate(PAGE),
            KeyCode::Home => self.navigate(isize::MIN),
            _ => return false,
        }
        true
    }

    fn navigate(&mut self, rows: isize) {
        match (&mut self.overlay, self.tab) {
            (Some(Overlay::Picker(picker)), _) => picker.step(rows),
            (_, Tab::Trace) => self.trace.scroll(rows),
            (_, Tab::Machines | Tab::Links) => self.scroll = self.scroll.saturating_add_signed(rows),
            (_, Tab::Call) => self.select(
                self.snapshot.view.selected.saturating_add_signed(rows).min(self.snapshot.view.groups.len() - 1),
            ),
        }
    }

    fn select(&mut self, index: usize) {
        if let Some(group) = self.snapshot.view.groups.get(index) {
            self.commands.push(Command::Group(group.id.clone()));
            // A second key may come before the next snapshot does.
            self.snapshot.view.selected = index;
        }
    }

    /// Keys that an overlay does not use fall through, so that `e` and `a` always work.
    fn overlay_key(&mut self, code: KeyCode) -> bool {
        let picked = match (&self.overlay, code) {
            (Some(_), KeyCode::Esc) | (Some(Overlay::Help), KeyCode::Char('?') | KeyCode::Enter) => None,
            (Some(Overlay::Picker(picker)), KeyCode::Enter) => picker.pick(None, Priority::Basic),
            (Some(Overlay::Picker(picker)), KeyCode::Right) => {
                picker.pick(Some(CommencementMode::Automatic), Priority::Basic)
            }
            (Some(Overlay::Picker(picker)), KeyCode::Char('!')) => picker.pick(None, Priority::Emergency),
            _ => return false,
        };
        self.commands.extend(picked);
        self.overlay = None;
        true
    }

    fn view_key(&mut self, code: KeyCode) -> bool {
        let tabs = Tab::ALL.len();
        match (code, self.tab) {
            (KeyCode::Tab | KeyCode::BackTab, tab) => {
                self.tab = Tab::ALL[(tab as usize + if code == KeyCode::Tab { 1 } else { tabs - 1 }) % tabs];
                (self.scroll, self.overlay) = (0, None);
            }
            (KeyCode::Esc, _) => self.tab = Tab::Call,
            (KeyCode::Char('/'), Tab::Trace) => {
                self.overlay = Some(Overlay::Typing(Purpose::Filter, self.trace.filter().into()))
            }
            (KeyCode::Char('f'), Tab::Trace) => self.trace.set_paused(!self.trace.is_paused()),
            (KeyCode::End, Tab::Trace) => self.trace.set_paused(false),
            (KeyCode::Enter, Tab::Trace) => self.trace.expanded = !self.trace.expanded,
            (KeyCode::Char('?') | KeyCode::F(1), _) => self.overlay = Some(Overlay::Help),
            (KeyCode::Char(':'), _) => self.overlay = Some(Overlay::Typing(Purpose::Command, String::new())),
            (KeyCode::Char('t'), _) => self.overlay = Some(Overlay::Typing(Purpose::Marker, String::new())),
            (KeyCode::Char('p'), _) => self.overlay = Some(Overlay::Picker(Picker::private_call(&self.snapshot))),
            (KeyCode::Char('s'), _) => self.overlay = Some(Overlay::Picker(Picker::setup())),
            (KeyCode::Char('z'), _) => self.overlay = Some(Overlay::Picker(Picker::impairment())),
            _ => return false,
        }
        true
    }

    fn call_key(&mut self, code: KeyCode, now: Duration) {
        let KeyCode::Char(typed) = code else { return };
        let volume = self.snapshot.audio.volume;
        // Caps Lock must not disarm the emergency key.
        let command = match if typed == 'A' { typed } else { typed.to_ascii_lowercase() } {
            'c' => Command::Call(Priority::Basic),
            'e' => Command::Upgrade(Priority::Emergency),
            'i' => Command::Upgrade(Priority::ImminentPeril),
            'd' => Command::Downgrade,
            'a' => Command::Alert,
            'A' if self.snapshot.view.groups.iter().all(|group| group.own_alert.is_none())
                && !self.commands.contains(&Command::Alert) =>
            {
                return self.flash("no alert to cancel; a small a raises one (is Caps Lock on?)".into(), now);
            }
            'A' => Command::CancelAlert,
            'x' => Command::Dismiss,
            'l' => Command::Leave,
            'y' => Command::Accept,
            'n' => Command::Reject,
            'b' => Command::Broadcast,
            'w' => Command::Withdraw,
            'm' => Command::Mute(!self.snapshot.view.group().muted),
            'o' => Command::Range(!self.snapshot.in_range),
            'q' => Command::Quit,
            'r' => {
                let (back, at) = self.replayed;
                self.replayed = (if now < at + REPLAY_AGAIN { back.saturating_add(1) } else { 1 }, now);
                self.flash(format!("replaying burst {} back; r again for the one before", self.replayed.0), now);
                Command::Replay(self.replayed.0)
            }
            '+' | '=' | '-' => {
                self.snapshot.audio.volume =
                    if typed == '-' { volume.saturating_sub(VOLUME_STEP) } else { (volume + VOLUME_STEP).min(400) };
                self.flash(format!("{} volume {}%", Port::Output, self.snapshot.audio.volume), now);
                Command::Volume(self.snapshot.audio.volume)
            }
            digit @ '1'..='9' if usize::from(digit as u8 - b'1') < self.snapshot.view.groups.len() => {
                return self.select((digit as u8 - b'1').into());
            }
            other => return self.flash(format!("{other} does nothing here; ? lists the keys"), now),
        };
        self.commands.push(command);
    }

    fn type_text(&mut self, typed: &str) {
        if let Some(Overlay::Typing(_, line)) = &mut self.overlay {
            line.extend(
                typed
                    .chars()
                    .filter(|&c| !text::is_unprintable(c))
                    .take(LONGEST_LINE.saturating_sub(line.chars().count())),
            );
        }
    }

    fn edit_line(&mut self, code: KeyCode, now: Duration) {
        match (code, self.overlay.take()) {
            (KeyCode::Enter, Some(Overlay::Typing(Purpose::Filter, line))) => self.trace.set_filter(&line),
            (KeyCode::Enter, Some(Overlay::Typing(_, line))) if line.trim().is_empty() => {}
            (KeyCode::Enter, Some(Overlay::Typing(Purpose::Marker, line))) => {
                self.commands.push(Command::Mark(line.trim().into()))
            }
            (KeyCode::Enter, Some(Overlay::Typing(Purpose::Command, line))) => match Command::parse(&line, &[]) {
                Ok(Command::Press) => self.flash("use Space or the mouse to talk".into(), now),
                Ok(command) => self.commands.push(command),
                Err(reason) => self.flash(reason, now),
            },
            (KeyCode::Esc, _) => {}
            (KeyCode::Backspace, Some(Overlay::Typing(purpose, mut line))) => {
                line.pop();
                self.overlay = Some(Overlay::Typing(purpose, line));
            }
            (_, overlay) => {
                self.overlay = overlay;
                self.type_text(&code.as_char().map(String::from).unwrap_or_default());
            }
        }
    }
}
