//! The signals that ask the program to stop.

use anyhow::Result;

/// Calls `stop` on another thread at the first. One that the program was started to ignore, as
/// `nohup` does with a hang-up, stays ignored.
#[cfg(unix)]
pub(super) fn on_request_to_stop(stop: impl Fn() + Send + 'static) -> Result<()> {
    use signal_hook::{
        consts::{SIGHUP, SIGINT, SIGTERM},
        iterator::Signals,
    };
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP].into_iter().filter(|&signal| !is_ignored(signal)))?;
    std::thread::Builder::new().name("signals".into()).spawn(move || {
        if signals.forever().next().is_some() {
            stop();
        }
    })?;
    Ok(())
}

#[cfg(unix)]
#[expect(unsafe_code, reason = "no crate offers this query safely")]
fn is_ignored(signal: libc::c_int) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut present: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut present) == 0 && present.sa_sigaction == libc::SIG_IGN
    }
}

#[cfg(windows)]
pub(super) fn on_request_to_stop(stop: impl Fn() + Send + Sync + 'static) -> Result<()> {
    Ok(crate::os::windows::on_console_event(Box::new(stop))?)
}
