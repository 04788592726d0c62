//! A key that Windows, macOS or X11 gives to us alone.
//!
//! It is watched by a helper process, since macOS wants an event loop on a main thread, and ours has the screen.
//! Whatever ends the helper also ends its output, so the key cannot be left down.

use std::{
    io::{self, BufRead, BufReader, Write},
    process::{self, Child, Command, Stdio},
    thread,
};

use anyhow::{Context, Result, anyhow, bail};
use global_hotkey::{GlobalHotKeyEvent, GlobalHotKeyManager, HotKeyState, hotkey::HotKey};

use super::Changes;
use crate::cli::options::UsageError;

pub(in crate::cli) const HELPER: &str = "talk-key-helper";

/// The helper's lines. Any other is the reason why it cannot start.
const READY: &str = "ready";
const DOWN: &str = "down";
const UP: &str = "up";

fn parse(name: &str) -> Result<HotKey, UsageError> {
    name.parse().map_err(|_| {
        UsageError(
            "give one key, with any modifiers before it, such as F9, Pause, MediaPlayPause or ctrl+alt+Space".into(),
        )
    })
}

struct Helper(Child);

impl Drop for Helper {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub(super) fn open(name: &str) -> Result<Changes> {
    parse(name)?;
    let mut command = Command::new(std::env::current_exe()?);
    command.args([HELPER, "--", name]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut helper = Helper(command.spawn()?);
    let mut lines =
        BufReader::new(helper.0.stdout.take().context("its helper has no output")?).lines().map_while(Result::ok);
    match lines.next() {
        Some(line) if line == READY => {}
        reason => bail!(reason.unwrap_or_else(|| "its helper did not start".into())),
    }
    Ok(Box::new(lines.map(move |line| {
        let _lives_as_long = &helper;
        line == DOWN
    })))
}

fn say(line: impl std::fmt::Display) {
    if writeln!(io::stdout(), "{line}").is_err() {
        process::exit(0);
    }
}

/// Runs until the client that started it has gone.
pub(in crate::cli) fn run_helper(name: &str) -> Result<()> {
    thread::spawn(|| {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        process::exit(0);
    });
    watch(name).inspect_err(|reason| say(reason))
}

fn watch(name: &str) -> Result<()> {
    let serve = connect()?;
    let manager = GlobalHotKeyManager::new()?;
    manager.register(parse(name)?).map_err(|error| match error {
        global_hotkey::Error::AlreadyRegistered(_) => anyhow!("another program has it; choose another key"),
        other => other.into(),
    })?;
    say(READY);
    GlobalHotKeyEvent::set_event_handler(Some(|event: GlobalHotKeyEvent| {
        say(if event.state == HotKeyState::Pressed { DOWN } else { UP });
    }));
    serve();
    Ok(())
}

/// Returns what keeps the desktop's events coming, until it has gone. The crate would not say if there were no X server,
/// so this has a connection of its own.
#[cfg(target_os = "linux")]
fn connect() -> Result<impl FnOnce()> {
    use x11rb::connection::Connection;
    const CURE: &str = "name an input device instead, as in /dev/input/by-id/NAME-event-kbd:KEY_F9";
    // Its X server sees keys only while an X11 window has the focus, so a release could be missed.
    anyhow::ensure!(
        std::env::var_os("WAYLAND_DISPLAY").is_none_or(|name| name.is_empty()),
        "Wayland gives no program such a key; {CURE}"
    );
    let (connection, _) = x11rb::connect(None).map_err(|error| anyhow!("there is no X11 desktop ({error}); {CURE}"))?;
    Ok(move || while connection.wait_for_event().is_ok() {})
}

#[cfg(target_os = "macos")]
fn connect() -> Result<impl FnOnce()> {
    use objc2_app_kit::{NSApplication, NSApplicationActivationPolicy};
    let application =
        NSApplication::sharedApplication(objc2::MainThreadMarker::new().context("this is not the main thread")?);
    // No icon in the Dock.
    application.setActivationPolicy(NSApplicationActivationPolicy::Accessory);
    Ok(move || application.run())
}

#[cfg(windows)]
fn connect() -> Result<impl FnOnce()> {
    Ok(crate::os::windows::dispatch_messages)
}
