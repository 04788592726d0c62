//! The calls into Windows that no crate of ours makes safely.

#![expect(unsafe_code, reason = "these are the system's own functions")]

use std::{io, sync::OnceLock, thread, time::Duration};

use windows_sys::{
    Win32::{
        Media::timeBeginPeriod,
        NetworkManagement::IpHelper::{GetIfEntry2, MIB_IF_ROW2},
        System::{
            Console::{CTRL_BREAK_EVENT, SetConsoleCtrlHandler},
            Threading::{
                GetCurrentProcess, PROCESS_POWER_THROTTLING_CURRENT_VERSION, PROCESS_POWER_THROTTLING_EXECUTION_SPEED,
                PROCESS_POWER_THROTTLING_IGNORE_TIMER_RESOLUTION, PROCESS_POWER_THROTTLING_STATE,
                ProcessPowerThrottling, SetProcessInformation,
            },
        },
        UI::WindowsAndMessaging::{DispatchMessageW, GetMessageW, MSG},
    },
    core::BOOL,
};

/// Timers otherwise tick every 15.6 ms. Windows 11 goes back to that while our window is hidden, unless it
/// is told not to; older versions refuse the second call, and do not need it.
pub(super) fn sharpen_timers() {
    let never_throttled = PROCESS_POWER_THROTTLING_STATE {
        Version: PROCESS_POWER_THROTTLING_CURRENT_VERSION,
        ControlMask: PROCESS_POWER_THROTTLING_EXECUTION_SPEED | PROCESS_POWER_THROTTLING_IGNORE_TIMER_RESOLUTION,
        StateMask: 0,
    };
    // SAFETY: the pointer and the size are those of a live value of the type that this class takes.
    unsafe {
        timeBeginPeriod(1);
        let size = size_of_val(&never_throttled) as u32;
        SetProcessInformation(GetCurrentProcess(), ProcessPowerThrottling, (&raw const never_throttled).cast(), size);
    }
}

type Stop = Box<dyn Fn() + Send + Sync>;

/// Calls `stop` on another thread at Ctrl-C, Ctrl-Break, or the closing of the console.
pub(crate) fn on_console_event(stop: Stop) -> io::Result<()> {
    static STOP: OnceLock<Stop> = OnceLock::new();
    /// Windows allows about this long after the console is closed.
    const GRACE: Duration = Duration::from_secs(5);

    extern "system" fn handle(event: u32) -> BOOL {
        if let Some(stop) = STOP.get() {
            stop();
        }
        // For any later kind of event, the process is ended as soon as this returns.
        if event > CTRL_BREAK_EVENT {
            thread::sleep(GRACE);
        }
        1
    }
    STOP.get_or_init(|| stop);
    // SAFETY: `handle` has the signature asked for, and lasts as long as the process.
    if unsafe { SetConsoleCtrlHandler(Some(handle), 1) } == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// An interface's IANA type, whether it is hardware, and its driver's description.
pub(crate) fn adapter(index: u32) -> Option<(u32, bool, String)> {
    const HARDWARE_INTERFACE: u8 = 1;
    let mut row = MIB_IF_ROW2 { InterfaceIndex: index, ..Default::default() };
    // SAFETY: it only fills in the row.
    if unsafe { GetIfEntry2(&mut row) } != 0 {
        return None;
    }
    let description = String::from_utf16_lossy(row.Description.split(|&unit| unit == 0).next()?);
    Some((row.Type, row.InterfaceAndOperStatusFlags._bitfield & HARDWARE_INTERFACE != 0, description))
}

/// Runs this thread's message loop.
pub(crate) fn dispatch_messages() {
    let mut message = MSG::default();
    // SAFETY: the first call fills in the message, which the second only reads.
    unsafe {
        while GetMessageW(&mut message, std::ptr::null_mut(), 0, 0) > 0 {
            DispatchMessageW(&message);
        }
    }
}
