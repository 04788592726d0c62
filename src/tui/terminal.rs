//! Taking over the terminal, writing to it without ever waiting for it, and giving it back.

use std::{
    io::{self, IsTerminal, Write},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
        mpsc,
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use crossterm::{cursor, event, execute, terminal};
use ratatui::{Frame, Terminal, backend::CrosstermBackend};

use super::input::{Input, reader::Keyboard};

/// Asks for the kitty keyboard protocol, and then for something that every terminal answers.
const QUERY: &str = "\x1b[?u\x1b[c";
const LONGEST_QUERY: Duration = Duration::from_secs(2);

/// Unambiguous codes, releases, the key's place, every key as a code, and the text that it types.
const ENHANCE_KEYS: &str = "\x1b[>31u";

/// On the way out, a terminal that takes no output is waited for this long.
const LAST_WRITE: Duration = Duration::from_millis(400);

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

/// Hands each flush to the thread that writes to the terminal.
struct Outbox {
    octets: Vec<u8>,
    painter: mpsc::Sender<Vec<u8>>,
    unwritten: Arc<AtomicUsize>,
}

impl Write for Outbox {
    fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
        self.octets.write(octets)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.unwritten.fetch_add(1, SeqCst);
        self.painter.send(std::mem::take(&mut self.octets)).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }
}

fn paint(mut octets: &[u8]) -> io::Result<()> {
    let out = &mut io::stdout().lock();
    loop {
        let outcome = if octets.is_empty() { out.flush().map(|()| 0) } else { out.write(octets) };
        match outcome {
            Ok(0) => return Ok(()),
            Ok(length) => octets = &octets[length..],
            // Another program has left the terminal non-blocking.
            Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
                thread::sleep(Duration::from_millis(5));
            }
            Err(error) => return Err(error),
        }
    }
}

/// Dropping it restores the terminal.
pub(super) struct Screen {
    terminal: Terminal<CrosstermBackend<Outbox>>,
    unwritten: Arc<AtomicUsize>,
    painter: thread::JoinHandle<()>,
    was_resized: Arc<AtomicBool>,
}

impl Screen {
    pub fn enter() -> Result<Self> {
        let (sender, frames) = mpsc::channel::<Vec<u8>>();
        let unwritten = Arc::<AtomicUsize>::default();
        let for_painter = unwritten.clone();
        let painter = thread::Builder::new().name("painter".into()).spawn(move || {
            while frames.recv().is_ok_and(|frame| !ENTERED.load(SeqCst) || paint(&frame).is_ok()) {
                for_painter.fetch_sub(1, SeqCst);
            }
        })?;
        let outbox = Outbox { octets: Vec::new(), painter: sender, unwritten: unwritten.clone() };
        let terminal = Terminal::new(CrosstermBackend::new(outbox))?;
        let screen = Self { terminal, unwritten, painter, was_resized: Arc::default() };
        // Handling SIGTSTP at all keeps it from stopping a client that may have an emergency to hear.
        #[cfg(unix)]
        for signal in [signal_hook::consts::SIGWINCH, signal_hook::consts::SIGTSTP] {
            signal_hook::flag::register(signal, screen.was_resized.clone())?;
        }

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
        Ok(screen)
    }

    /// Asks the terminal to report key release. Returns whether it claims to, and whatever was typed meanwhile.
    pub fn enhance_keys(&self, keyboard: &mut Keyboard) -> io::Result<(bool, Vec<Input>)> {
        if cfg!(windows) {
            return Ok((true, Vec::new()));
        }
        paint(QUERY.as_bytes())?;
        let deadline = keyboard.now() + LONGEST_QUERY;
        let mut inputs = Vec::new();
        while keyboard.now() < deadline
            && !inputs.iter().any(|input| matches!(input, Input::Identified | Input::Closed))
        {
            inputs.extend(keyboard.read(deadline).0);
        }
        let is_claimed = inputs.contains(&Input::ClaimsReleases);
        if is_claimed {
            ENHANCED.store(true, SeqCst);
            paint(ENHANCE_KEYS.as_bytes())?;
        }
        Ok((is_claimed, inputs))
    }

    /// Whether the last frame has been written, so that the next can be drawn.
    pub fn is_ready(&self) -> bool {
        self.unwritten.load(SeqCst) == 0
    }

    pub fn is_dead(&self) -> bool {
        self.painter.is_finished()
    }

    pub fn take_resize(&self) -> bool {
        self.was_resized.swap(false, SeqCst)
    }

    /// Draws in memory, and returns at once.
    pub fn draw(&mut self, draw: impl FnOnce(&mut Frame<'_>)) -> io::Result<()> {
        self.terminal.draw(draw).map(drop)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        // Otherwise ratatui would try again as it is dropped, and complain if the terminal has gone.
        let _ = self.terminal.show_cursor();
        let deadline = Instant::now() + LAST_WRITE;
        while !self.is_ready() && !self.is_dead() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(2));
        }
        restore();
    }
}

/// Safe to call from any thread, more than once, and when the screen was never entered. It does not wait long.
pub(crate) fn restore() {
    if !ENTERED.swap(false, SeqCst) {
        return;
    }
    let (done, finished) = mpsc::channel();
    let _ = thread::Builder::new().spawn(move || {
        let out = &mut io::stdout();
        if ENHANCED.swap(false, SeqCst) {
            let _ = execute!(out, event::PopKeyboardEnhancementFlags);
        }
        let _ = execute!(out, event::DisableBracketedPaste);
        let _ = execute!(
            out,
            event::DisableFocusChange,
            event::DisableMouseCapture,
            terminal::LeaveAlternateScreen,
            cursor::Show
        );
        let _ = done.send(());
    });
    let _ = finished.recv_timeout(LAST_WRITE);
    let _ = terminal::disable_raw_mode();
}
