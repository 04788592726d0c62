//! ALSA writes its complaints straight to descriptor 2, which is the screen. While diverted, they
//! come out of a channel instead.

use std::{
    collections::HashSet,
    io::{BufRead, BufReader, Read},
    sync::mpsc::{self, Receiver},
};

pub(super) use platform::restore;

const LONGEST_LINE: u64 = 1000;
const MOST_LINES: usize = 500;

/// Dropping it restores standard error.
pub(super) struct Diverted;

impl Drop for Diverted {
    fn drop(&mut self) {
        restore();
    }
}

/// Each distinct line is passed on once, since a missing device causes the same ones at every retry.
pub(super) fn divert() -> (Diverted, Receiver<String>) {
    let (sender, lines) = mpsc::channel();
    if let Some(pipe) = platform::divert() {
        std::thread::spawn(move || {
            let mut pipe = BufReader::new(pipe);
            let mut seen = HashSet::new();
            let mut line = Vec::new();
            while pipe.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line).is_ok_and(|length| length > 0) {
                let text = String::from_utf8_lossy(&std::mem::take(&mut line)).trim().to_owned();
                if !text.is_empty() && seen.len() < MOST_LINES && seen.insert(text.clone()) {
                    let _ = sender.send(text);
                }
            }
        });
    }
    (Diverted, lines)
}

#[cfg(unix)]
mod platform {
    use std::{
        io::{self, PipeReader},
        os::fd::{AsFd, OwnedFd},
        sync::OnceLock,
    };

    static ORIGINAL: OnceLock<Option<OwnedFd>> = OnceLock::new();

    pub fn divert() -> Option<PipeReader> {
        ORIGINAL.get_or_init(|| io::stderr().as_fd().try_clone_to_owned().ok()).as_ref()?;
        let (reader, writer) = io::pipe().ok()?;
        rustix::stdio::dup2_stderr(writer).ok().map(|()| reader)
    }

    pub fn restore() {
        let _ = ORIGINAL.get().and_then(Option::as_ref).map(rustix::stdio::dup2_stderr);
    }
}

#[cfg(not(unix))]
mod platform {
    pub fn divert() -> Option<std::io::PipeReader> {
        None
    }

    pub fn restore() {}
}
