//! The screen in a pseudo-terminal: keys in, cells out.

use std::{
    fs::File,
    io::{Read, Write},
    os::unix::fs::OpenOptionsExt,
    sync::mpsc::{self, Receiver},
    time::Instant,
};

use portable_pty::{Child, CommandBuilder, MasterPty, PtySize};
use rustix::termios::{Action, tcflow};

use super::{BINARY, NO_SETTINGS, PATIENCE};

/// What the terminal says of a key.
#[derive(Clone, Copy, PartialEq)]
pub enum Keys {
    /// Only its character, as xterm does.
    Legacy,
    /// Its code, its modifiers and its release.
    Kitty,
    /// The program asks nothing, as under Wine or when viewing a file. It is up once it shows this.
    Unasked(&'static str),
}

/// Killed when dropped.
pub struct Program(pub Box<dyn Child + Send + Sync>);

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.0.kill();
    }
}

pub struct Terminal {
    pub program: Program,
    pub pty: Box<dyn MasterPty + Send>,
    pub parser: vt100::Parser,
    keys: Box<dyn Write + Send>,
    output: Receiver<Vec<u8>>,
    raw: Vec<u8>,
}

impl Terminal {
    pub fn start(arguments: Vec<String>, keys: Keys) -> Self {
        let mut command = CommandBuilder::new(BINARY);
        command.args(arguments);
        Self::run(command, keys)
    }

    /// `command` must bring up the screen.
    pub fn run(mut command: CommandBuilder, keys: Keys) -> Self {
        let size = PtySize { rows: 24, cols: 80, ..PtySize::default() };
        let pair = portable_pty::native_pty_system().openpty(size).unwrap();
        for (name, value) in NO_SETTINGS {
            command.env(name, value);
        }
        let program = Program(pair.slave.spawn_command(command).unwrap());
        let mut reader = pair.master.try_clone_reader().unwrap();
        let (sender, output) = mpsc::channel();
        std::thread::spawn(move || {
            let mut chunk = [0; 4096];
            while let Ok(length @ 1..) = reader.read(&mut chunk) {
                if sender.send(chunk[..length].to_vec()).is_err() {
                    return;
                }
            }
        });
        let mut terminal = Self {
            program,
            keys: pair.master.take_writer().unwrap(),
            pty: pair.master,
            output,
            parser: vt100::Parser::default(),
            raw: Vec::new(),
        };
        if let Keys::Unasked(sign) = keys {
            terminal.shows(sign);
            return terminal;
        }
        terminal.until("the query for key release", |terminal| terminal.raw.ends_with(b"\x1b[c"));
        terminal.press(if keys == Keys::Kitty { "\x1b[?0u\x1b[?62c" } else { "\x1b[?62c" });
        terminal.shows(if keys == Keys::Kitty { "Space: hold" } else { "Space: tap/hold" });
        terminal
    }

    pub fn press(&mut self, keys: &str) {
        self.keys.write_all(keys.as_bytes()).unwrap();
    }

    pub fn contents(&self) -> String {
        self.parser.screen().contents()
    }

    #[track_caller]
    pub fn until(&mut self, what: &str, holds: impl Fn(&Self) -> bool) {
        let deadline = Instant::now() + PATIENCE * 2;
        while !holds(self) {
            let Ok(chunk) = self.output.recv_timeout(deadline.saturating_duration_since(Instant::now())) else {
                panic!("{what} never came:\n{}", self.contents());
            };
            self.parser.process(&chunk);
            self.raw.extend(chunk);
        }
    }

    #[track_caller]
    pub fn shows(&mut self, text: &str) {
        self.until(text, |terminal| terminal.contents().contains(text));
    }

    #[track_caller]
    pub fn stops_showing(&mut self, text: &str) {
        self.until(&format!("the end of {text}"), |terminal| !terminal.contents().contains(text));
    }

    #[track_caller]
    pub fn answers(&mut self, keys: &str, text: &str) {
        self.press(keys);
        self.shows(text);
    }

    pub fn wrote(&self, text: &str) -> bool {
        self.raw.windows(text.len()).any(|octets| octets == text.as_bytes())
    }

    /// From now on, a write to the terminal blocks.
    pub fn stop_output(&self) {
        let mut options = File::options();
        let tty = options.write(true).custom_flags(libc::O_NOCTTY).open(self.pty.tty_name().unwrap()).unwrap();
        tcflow(tty, Action::OOff).unwrap();
    }

    /// As when its window is closed.
    pub fn close(self) -> Program {
        self.program
    }
}

impl Program {
    /// Returns whether it succeeded.
    #[track_caller]
    pub fn exits(&mut self) -> bool {
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Some(status) = self.0.try_wait().unwrap() {
                return status.success();
            }
            assert!(Instant::now() < deadline, "it did not exit");
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
    }
}
