//! Taking over the terminal, and giving it back.

use std::{
    io::{self, BufWriter, IsTerminal, Stdout},
    sync::atomic::{AtomicBool, Ordering::SeqCst},
};

use anyhow::{Result, ensure};
use crossterm::{
    cursor,
    event::{self, KeyboardEnhancementFlags as Flags},
    execute, terminal,
};
use ratatui::{Terminal, backend::CrosstermBackend};

static ENTERED: AtomicBool = AtomicBool::new(false);
static ENHANCED: AtomicBool = AtomicBool::new(false);

pub(crate) fn check() -> Result<()> {
    ensure!(
        io::stdout().is_terminal(),
        "the screen needs a terminal; in a script or a pipe, use `talkaround headless`"
    );
    Ok(())
}

/// What the terminal claims. Windows reports releases without claiming to.
pub(crate) fn reports_key_release() -> bool {
    cfg!(windows) || terminal::supports_keyboard_enhancement().unwrap_or(false)
}

/// Dropping it restores the terminal.
pub(super) struct Screen(pub Terminal<CrosstermBackend<BufWriter<Stdout>>>);

impl Screen {
    /// Also says whether the terminal claims to report key release.
    pub fn enter() -> Result<(Self, bool)> {
        let screen = Self(Terminal::new(CrosstermBackend::new(BufWriter::with_capacity(1 << 16, io::stdout())))?);
        terminal::enable_raw_mode()?;
        ENTERED.store(true, SeqCst);
        let out = &mut io::stdout();
        execute!(
            out,
            terminal::EnterAlternateScreen,
            terminal::Clear(terminal::ClearType::All),
            event::EnableMouseCapture,
            event::EnableFocusChange
        )?;
        // Pasted text must not be taken for keys: one of them is an emergency.
        let _ = execute!(out, event::EnableBracketedPaste);
        let flags = Flags::DISAMBIGUATE_ESCAPE_CODES
            | Flags::REPORT_EVENT_TYPES
            | Flags::REPORT_ALL_KEYS_AS_ESCAPE_CODES
            | Flags::REPORT_ALTERNATE_KEYS;
        let claimed = reports_key_release();
        ENHANCED.store(claimed && execute!(out, event::PushKeyboardEnhancementFlags(flags)).is_ok(), SeqCst);
        Ok((screen, claimed))
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        restore();
    }
}

/// Safe to call from any thread, more than once, and when the screen was never entered.
pub(crate) fn restore() {
    let out = &mut io::stdout();
    if ENHANCED.swap(false, SeqCst) {
        let _ = execute!(out, event::PopKeyboardEnhancementFlags);
    }
    if ENTERED.swap(false, SeqCst) {
        let _ = execute!(out, event::DisableBracketedPaste);
        let _ = execute!(
            out,
            event::DisableFocusChange,
            event::DisableMouseCapture,
            terminal::LeaveAlternateScreen,
            cursor::Show
        );
        let _ = terminal::disable_raw_mode();
    }
}
