//! A talk key that works whichever window has the focus: one of the desktop's, or on Linux an input device's.
//! Nothing of any other key gets past this module.

mod desktop;
#[cfg(target_os = "linux")]
mod device;

use std::{sync::mpsc, thread, time::Duration};

use anyhow::{Context, Result};
pub(super) use desktop::{HELPER, run_helper};

const BETWEEN_TRIES: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum News {
    Down,
    Up,
    /// Its device or its desktop has gone, perhaps while it was down.
    Lost,
    Back,
}

/// Whether the key is down, at each change, until its source is gone.
type Changes = Box<dyn Iterator<Item = bool> + Send>;

/// Dropping it ends the tries at getting a lost key back.
pub(super) struct Listening {
    _is_wanted: mpsc::Sender<()>,
}

fn open(name: &str) -> Result<Changes> {
    #[cfg(target_os = "linux")]
    if name.contains('/') && name.len() > 1 && !name.ends_with("+/") {
        return device::open(name);
    }
    desktop::open(name)
}

/// Fails if the key cannot be had now.
pub(super) fn listen(name: &str, tell: impl Fn(News) + Send + 'static) -> Result<Listening> {
    let mut changes = open(name).with_context(|| format!("the talk key {name} cannot be used"))?;
    let (is_wanted, wanted) = mpsc::channel();
    let name = name.to_owned();
    thread::Builder::new().name("talk key".into()).spawn(move || {
        loop {
            for is_down in changes {
                tell(if is_down { News::Down } else { News::Up });
            }
            tell(News::Lost);
            let Some(again) = reopen(&name, &wanted) else { return };
            changes = again;
            tell(News::Back);
        }
    })?;
    Ok(Listening { _is_wanted: is_wanted })
}

fn reopen(name: &str, wanted: &mpsc::Receiver<()>) -> Option<Changes> {
    while wanted.recv_timeout(BETWEEN_TRIES) == Err(mpsc::RecvTimeoutError::Timeout) {
        if let Ok(changes) = open(name) {
            return Some(changes);
        }
    }
    None
}
