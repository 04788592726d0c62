//! Reads the terminal on a thread of its own, so that nothing else that the screen does can keep a key waiting.

use std::{
    io,
    sync::mpsc::{self, Receiver, SyncSender},
    thread,
    time::{Duration, Instant},
};

use super::Input;

/// How many reads may wait for the screen.
const BACKLOG: usize = 256;

enum Arrival {
    Terminal(platform::Arrival),
    /// It needs no translating.
    Input(Input),
}

/// Times count from when it was opened, and are those at which the terminal sent each input.
pub(in crate::tui) struct Keyboard {
    opened: Instant,
    sender: SyncSender<(Arrival, Duration)>,
    arrivals: Receiver<(Arrival, Duration)>,
    translator: platform::Translator,
}

impl Keyboard {
    pub fn open() -> io::Result<Self> {
        let (sender, arrivals) = mpsc::sync_channel(BACKLOG);
        let keyboard = Self { opened: Instant::now(), sender, arrivals, translator: platform::Translator::default() };
        let mut source = platform::Source::open()?;
        let typed = std::iter::from_fn(move || source.read()).map(Arrival::Terminal);
        keyboard.pass_on("keyboard", typed.chain([Arrival::Input(Input::Closed)]))?;
        Ok(keyboard)
    }

    /// Takes in a talk key that works without the terminal, by whether it is down.
    pub fn add_switch(&self, changes: Receiver<bool>) -> io::Result<()> {
        self.pass_on("talk key", changes.into_iter().map(|is_down| Arrival::Input(Input::Switch { is_down })))
    }

    fn pass_on(&self, name: &str, arrivals: impl Iterator<Item = Arrival> + Send + 'static) -> io::Result<()> {
        let (sender, opened) = (self.sender.clone(), self.opened);
        thread::Builder::new().name(name.into()).spawn(move || {
            for arrival in arrivals {
                if sender.send((arrival, opened.elapsed())).is_err() {
                    return;
                }
            }
        })?;
        Ok(())
    }

    pub fn now(&self) -> Duration {
        self.opened.elapsed()
    }

    /// Whatever comes next, or nothing if it does not come by `deadline`.
    pub fn read(&mut self, deadline: Duration) -> (Vec<Input>, Duration) {
        let wait =
            self.translator.deadline().map_or(deadline, |sooner| sooner.min(deadline)).saturating_sub(self.now());
        match self.arrivals.recv_timeout(wait) {
            Ok((Arrival::Terminal(arrival), at)) => (self.translator.feed(&arrival, at), at),
            Ok((Arrival::Input(input), at)) => (vec![input], at),
            Err(_) => {
                let now = self.now();
                (self.translator.expire(now).into_iter().collect(), now)
            }
        }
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

    use crossterm::event::{self, Event};

    use crate::tui::input::{Input, console::Console};

    /// A paste may reach the console a character at a time, though never as slowly as this.
    const SAME_INSTANT: Duration = Duration::from_millis(3);
    const LARGEST_BATCH: usize = 4096;

    pub type Arrival = Vec<Event>;

    pub struct Source;

    impl Source {
        pub fn open() -> io::Result<Self> {
            Ok(Self)
        }

        pub fn read(&mut self) -> Option<Arrival> {
            let mut events = vec![event::read().ok()?];
            while events.len() < LARGEST_BATCH && event::poll(SAME_INSTANT).ok()? {
                events.push(event::read().ok()?);
            }
            Some(events)
        }
    }

    #[derive(Default)]
    pub struct Translator(Console);

    impl Translator {
        pub fn feed(&mut self, events: &Arrival, now: Duration) -> Vec<Input> {
            self.0.feed(events, now)
        }

        pub fn deadline(&self) -> Option<Duration> {
            None
        }

        pub fn expire(&mut self, _: Duration) -> Option<Input> {
            None
        }
    }
}
