//! Reads the terminal on a thread of its own, so that nothing else that the screen does can keep a key waiting.

use std::{
    io,
    sync::mpsc::{self, Receiver, RecvTimeoutError},
    thread,
    time::{Duration, Instant},
};

use super::Input;

/// How many reads may wait for the screen.
const BACKLOG: usize = 256;

/// Times count from when it was opened, and are those at which the terminal sent each input.
pub(in crate::tui) struct Keyboard {
    opened: Instant,
    arrivals: Receiver<(platform::Arrival, Duration)>,
    translator: platform::Translator,
    is_closed: bool,
}

impl Keyboard {
    pub fn open() -> io::Result<Self> {
        let opened = Instant::now();
        let (sender, arrivals) = mpsc::sync_channel(BACKLOG);
        let mut source = platform::Source::open()?;
        thread::Builder::new().name("keyboard".into()).spawn(move || {
            while let Some(arrival) = source.read() {
                if sender.send((arrival, opened.elapsed())).is_err() {
                    return;
                }
            }
        })?;
        Ok(Self { opened, arrivals, translator: platform::Translator::default(), is_closed: false })
    }

    pub fn now(&self) -> Duration {
        self.opened.elapsed()
    }

    /// Whatever comes next, or nothing if it does not come by `deadline`.
    pub fn read(&mut self, deadline: Duration) -> (Vec<Input>, Duration) {
        let wait =
            self.translator.deadline().map_or(deadline, |sooner| sooner.min(deadline)).saturating_sub(self.now());
        match self.arrivals.recv_timeout(wait) {
            Ok((arrival, at)) => return (self.translator.feed(&arrival, at), at),
            Err(RecvTimeoutError::Disconnected) if !self.is_closed => {
                self.is_closed = true;
                return (vec![Input::Closed], self.now());
            }
            Err(RecvTimeoutError::Disconnected) => thread::sleep(wait),
            Err(RecvTimeoutError::Timeout) => {}
        }
        let now = self.now();
        (self.translator.expire(now).into_iter().collect(), now)
    }
}

#[cfg(unix)]
mod platform {
    use std::{
        fs::File,
        io::{self, ErrorKind, IsTerminal, Read},
        os::fd::AsFd,
        time::Duration,
    };

    pub type Arrival = Vec<u8>;
    pub type Translator = crate::tui::input::Decoder;

    pub struct Source(File);

    impl Source {
        pub fn open() -> io::Result<Self> {
            let stdin = io::stdin();
            Ok(Self(if stdin.is_terminal() {
                stdin.as_fd().try_clone_to_owned()?.into()
            } else {
                File::open("/dev/tty")?
            }))
        }

        /// `None` once the terminal has gone.
        pub fn read(&mut self) -> Option<Arrival> {
            let mut octets = [0; 1024];
            loop {
                match self.0.read(&mut octets) {
                    Ok(0) => return None,
                    Ok(length) => return Some(octets[..length].into()),
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    // Another program has left the terminal non-blocking.
                    Err(error) if error.kind() == ErrorKind::WouldBlock => std::thread::sleep(Duration::from_millis(5)),
                    Err(_) => return None,
                }
            }
        }
    }
}

#[cfg(not(unix))]
mod platform {
    use std::{io, time::Duration};

    use crate::tui::input::{Input, console};

    pub type Arrival = crossterm::event::Event;

    pub struct Source;

    impl Source {
        pub fn open() -> io::Result<Self> {
            Ok(Self)
        }

        pub fn read(&mut self) -> Option<Arrival> {
            crossterm::event::read().ok()
        }
    }

    #[derive(Default)]
    pub struct Translator;

    impl Translator {
        pub fn feed(&mut self, event: &Arrival, _: Duration) -> Vec<Input> {
            console::translate(event).into_iter().collect()
        }

        pub fn deadline(&self) -> Option<Duration> {
            None
        }

        pub fn expire(&mut self, _: Duration) -> Option<Input> {
            None
        }
    }
}
