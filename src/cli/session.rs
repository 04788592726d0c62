//! What surrounds a live engine, with a screen or without: files, signals and standard error.

use std::{
    path::Path,
    process,
    sync::{Arc, mpsc},
    thread::{self, JoinHandle},
    time::Duration,
};

use anyhow::{Context, Result, bail};

use super::{
    options::{ClientOptions, UsageError},
    signals, stderr,
    talk_key::{self, News},
};
use crate::{
    config::Settings,
    engine::{self, Captured, Engine, Events, Remote, Taps},
    files, trace, tui,
    vocabulary::{Command, EventKind},
};

/// Datagrams that a slow disk may fall behind by.
const CAPTURE_BACKLOG: usize = 2048;
/// After a signal has stopped the engine, a closed terminal or a blocked pipe may hold up the exit
/// for this long.
const LAST_CHANCE: Duration = Duration::from_secs(1);

/// The log and the capture that were asked for. They are created only once the engine has started.
pub(super) struct Files<'a> {
    log: Option<(&'a Path, Events)>,
    capture: Option<(&'a Path, mpsc::Receiver<Captured>)>,
}

impl<'a> Files<'a> {
    pub fn new(log_path: Option<&'a Path>, capture_path: Option<&'a Path>) -> (Self, Taps) {
        let (log, logged) = log_path.map(|_| engine::outlet()).unzip();
        let (capture, captured) = capture_path.map(|_| mpsc::sync_channel(CAPTURE_BACKLOG)).unzip();
        (
            Self { log: log_path.zip(logged), capture: capture_path.zip(captured) },
            Taps { log, capture, keeps_recent: false },
        )
    }

    /// Returns the threads that write them, which end when the engine has.
    pub fn start(self, warn: impl Fn(EventKind) + Send + Sync + 'static) -> Result<Vec<JoinHandle<()>>> {
        let warn = Arc::new(warn);
        let log = self.log.map(|(path, events)| trace::write_log(path, events, warn.clone()));
        let capture = self.capture.map(|(path, datagrams)| trace::write_capture(path, datagrams, warn.clone()));
        Ok(log.into_iter().chain(capture).collect::<Result<_, _>>()?)
    }
}

/// Runs the screen, which can save what has happened whether or not files were asked for.
pub(super) fn run_screen(options: &ClientOptions, settings: Settings, demo: Option<&tui::Presentation>) -> Result<()> {
    run_tapped(options, settings, true, |remote, events, switch| tui::run(remote, &events, switch, demo))
}

pub(super) fn run(
    options: &ClientOptions,
    settings: Settings,
    front: impl FnOnce(&Remote, Events) -> Result<()>,
) -> Result<()> {
    run_tapped(options, settings, false, |remote, events, switch| {
        let for_switch = remote.clone();
        thread::spawn(move || {
            for is_down in switch {
                for_switch.send(if is_down { Command::Press } else { Command::Release });
            }
        });
        front(remote, events)
    })
}

fn run_tapped(
    options: &ClientOptions,
    settings: Settings,
    keeps_recent: bool,
    front: impl FnOnce(&Remote, Events, mpsc::Receiver<bool>) -> Result<()>,
) -> Result<()> {
    let output = Some(Path::new(&settings.audio.output)).filter(|output| output.extension().is_some());
    let files = [options.log.as_deref(), options.pcap.as_deref(), options.keys.as_deref(), output];
    if !files::are_distinct(files.into_iter().flatten()) {
        bail!(UsageError("--keys, --log, --pcap and --output must name different files".into()));
    }
    let (tell, talk_key_news) = mpsc::channel();
    let on_news = move |news| tell.send(news).unwrap_or_default();
    let _talk_key = settings.general.talk_key.as_ref().map(|name| talk_key::listen(name, on_news)).transpose()?;
    let (diverted, diagnostics) = stderr::divert();
    let (files, taps) = Files::new(options.log.as_deref(), options.pcap.as_deref());
    let (engine, events) = Engine::start_tapped(settings, Taps { keeps_recent, ..taps })?;
    let remote = || engine.remote.clone();
    let for_files = remote();
    let writers = files.start(move |warning| for_files.emit(warning))?;

    let for_diagnostics = remote();
    thread::spawn(move || {
        for text in diagnostics {
            for_diagnostics.emit(EventKind::Diagnostic { text });
        }
    });
    let switch = follow_talk_key(talk_key_news, remote());
    let for_signals = remote();
    signals::on_request_to_stop(move || {
        for_signals.send(Command::Quit);
        for_signals.wait_for_stop();
        thread::sleep(LAST_CHANCE);
        let _ = crossterm::terminal::disable_raw_mode();
        process::exit(1);
    })
    .context("cannot handle signals")?;
    // A panic on any thread must leave a usable terminal, a visible message and no open microphone.
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        tui::restore_terminal();
        stderr::restore();
        report_panic(panic);
        process::exit(101);
    }));

    let outcome = front(&engine.remote, events, switch);
    drop(engine);
    for writer in writers {
        let _ = writer.join();
    }
    drop(diverted);
    outcome
}

/// Tells the user what becomes of the key, and gives back whether it is down. One that is lost is up.
fn follow_talk_key(news: mpsc::Receiver<News>, remote: Remote) -> mpsc::Receiver<bool> {
    let (tell, switch) = mpsc::channel();
    thread::spawn(move || {
        let mut is_down = false;
        for news in news {
            if std::mem::replace(&mut is_down, news == News::Down) != is_down {
                let _ = tell.send(is_down);
            }
            match news {
                News::Lost => {
                    remote.emit(EventKind::warning("THE TALK KEY IS GONE; it will work again when it is back"))
                }
                News::Back => remote.emit(EventKind::warning("the talk key is back")),
                News::Down | News::Up => {}
            }
        }
    });
    switch
}

#[cfg(all(test, unix))]
mod tests {
    use std::io::Read;

    use clap::Parser;

    use super::*;
    use crate::cli::Cli;

    /// Runs itself again in a pseudo-terminal, where another thread panics while the screen is up.
    #[test]
    fn a_panic_restores_the_terminal_and_shows_its_message() {
        const CHILD: &str = "TALKAROUND_TEST_PANICS";
        if std::env::var_os(CHILD).is_some() {
            let options = Cli::parse_from(["", "--interface", "lo", "--input", "none", "--output", "none"]).client;
            let _ = run(&options, options.apply_to(Settings::default()).unwrap(), |remote, events| {
                thread::spawn(|| {
                    while !crossterm::terminal::is_raw_mode_enabled().unwrap() {
                        thread::yield_now();
                    }
                    thread::sleep(Duration::from_millis(200));
                    panic!("on purpose");
                });
                tui::run(remote, &events, mpsc::channel().1, None)
            });
        }
        let pair = portable_pty::native_pty_system().openpty(portable_pty::PtySize::default()).unwrap();
        let mut command = portable_pty::CommandBuilder::new(std::env::current_exe().unwrap());
        command.args(["--nocapture", "a_panic_restores_the_terminal"]);
        command.env(CHILD, "1");
        let mut child = pair.slave.spawn_command(command).unwrap();
        let mut output = Vec::new();
        drop(pair.slave);
        let _ = pair.master.try_clone_reader().unwrap().read_to_end(&mut output);
        assert_eq!(child.wait().unwrap().exit_code(), 101);
        let output = String::from_utf8_lossy(&output);
        assert!(output.split_once("\x1b[?1049l").is_some_and(|(_, after)| after.contains("on purpose")), "{output}");
        assert!(format!("{:?}", pair.master.get_termios().unwrap().local_flags).contains("ICANON"));
    }
}
