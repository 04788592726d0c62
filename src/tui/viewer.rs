//! The trace view by itself, on a log or a capture. There is no client behind it, so no key can send anything.

use std::{path::Path, time::Duration};

use anyhow::Result;
use ratatui::{
    Frame,
    layout::{
        Constraint::{Fill, Length},
        Layout,
    },
    text::Line,
};

use super::{
    app::Tab,
    bindings::{self, Action, PAGE},
    input::{Chord, Code, Input, Key, Mouse, Phase, reader::Keyboard},
    overlay::{Prompt, Purpose},
    panels, style,
    terminal::Screen,
    trace::Trace,
};
use crate::{config::Keys, trace::step::read_steps};

/// How often a resize is looked for.
const POLL: Duration = Duration::from_millis(100);

const HINTS: &str = " ↑↓ PgUp PgDn Home End move   Enter expands   / filters   q quits";
const MOST_WARNINGS: usize = 3;

pub(crate) struct Viewer {
    title: String,
    warnings: Vec<String>,
    trace: Trace,
    scroll: usize,
    prompt: Option<Prompt>,
    has_quit: bool,
}

impl Viewer {
    pub fn open(path: &Path, keys: Keys, filter: &str) -> Result<Self> {
        let mut trace = Trace::for_a_file();
        let mut warnings = read_steps(path, keys, |utc, step| trace.record(utc, step))?;
        if trace.forgotten() > 0 {
            warnings.insert(0, format!("there was no room for the first {} messages", trace.forgotten()));
        }
        trace.set_filter(filter);
        trace.scroll(isize::MIN);
        let title = path.display().to_string();
        Ok(Self { title, warnings, trace, scroll: 0, prompt: None, has_quit: false })
    }

    /// Runs until the user quits. `has_to_stop` says whether a signal has come.
    pub fn run(mut self, has_to_stop: impl Fn() -> bool) -> Result<()> {
        let mut screen = Screen::enter()?;
        let mut keyboard = Keyboard::open()?;
        let mut is_stale = true;
        while !self.has_quit && !screen.is_dead() && !has_to_stop() {
            is_stale |= screen.take_resize();
            if is_stale && screen.is_ready() {
                screen.draw(|frame| self.draw(frame))?;
                is_stale = false;
            }
            for input in keyboard.read(keyboard.now() + POLL).0 {
                self.on_input(&input);
                is_stale = true;
            }
        }
        Ok(())
    }

    fn on_input(&mut self, input: &Input) {
        match (input, &mut self.prompt) {
            (Input::Closed, _) => self.has_quit = true,
            (Input::Key(key), _) if key.phase == Phase::Release => {}
            (Input::Key(key), _) if (key.chord, key.code) == (Chord::Control, Code::Char('c')) => self.has_quit = true,
            (Input::Key(key), Some(_)) => self.on_key_in_prompt(key),
            (Input::Key(key), None) => self.on_key(key),
            (Input::Paste(text), Some(prompt)) => prompt.type_text(text),
            (&Input::Mouse(Mouse::Scroll(rows)), _) => self.move_by(rows),
            _ => {}
        }
    }

    fn on_key_in_prompt(&mut self, key: &Key) {
        let Some(prompt) = &mut self.prompt else { return };
        match (key.chord, key.code) {
            (_, Code::Enter) => {
                self.trace.set_filter(prompt.line());
                self.prompt = None;
            }
            (_, Code::Esc) => self.prompt = None,
            (_, Code::Backspace) => prompt.erase_character(),
            (Chord::Control, Code::Char('u')) => prompt.erase_line(),
            (Chord::None, _) => prompt.type_text(&key.text),
            _ => {}
        }
    }

    fn on_key(&mut self, key: &Key) {
        match bindings::action_of(key.code, Tab::Trace, false) {
            Some(Action::Move(rows)) => self.move_by(rows),
            Some(Action::Follow) => self.move_by(isize::MAX),
            Some(Action::Expand) => self.trace.expanded = !self.trace.expanded,
            Some(Action::Close) => self.trace.expanded = false,
            Some(Action::Filter) => self.prompt.insert(Prompt::new(Purpose::Filter)).type_text(self.trace.filter()),
            Some(Action::Quit) => self.has_quit = true,
            _ => {}
        }
    }

    fn move_by(&mut self, rows: isize) {
        if self.trace.expanded && rows.checked_abs() == Some(PAGE) {
            self.scroll = self.scroll.saturating_add_signed(rows);
        } else {
            self.scroll = 0;
            self.trace.scroll(rows);
        }
    }

    fn draw(&mut self, frame: &mut Frame<'_>) {
        let width = frame.area().width.into();
        let rows = [Length(1), Length(self.warnings.len().min(MOST_WARNINGS) as u16), Fill(1), Length(1)];
        let [header, warnings, body, footer] = Layout::vertical(rows).areas(frame.area());
        frame.render_widget(Line::styled(style::clip(&format!(" {}", self.title), width), style::STRONG), header);
        for (warning, row) in self.warnings.iter().zip(warnings.rows()) {
            frame.render_widget(Line::styled(style::clip(&format!(" ! {warning}"), width), style::CAUTION_BAND), row);
        }
        panels::trace::draw(frame, body, &self.trace, &mut self.scroll);
        frame.render_widget(
            self.prompt.as_ref().map_or(HINTS.into(), |prompt| panels::bars::typing(prompt, width)),
            footer,
        );
        style::finish(frame.buffer_mut(), style::is_colour_wanted());
    }
}
