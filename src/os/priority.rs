//! Real-time priority for the threads that speech passes through: `SCHED_FIFO` on Linux, a time
//! constraint on macOS, and the multimedia scheduler on Windows. Everything works without it.

use std::cell::RefCell;

use audio_thread_priority::{
    RtPriorityHandle, demote_current_thread_from_real_time, promote_current_thread_to_real_time,
};

/// How often such a thread has work: every 10 ms. Only macOS asks.
const PERIOD: u32 = 480;
const RATE: u32 = 48_000;

#[derive(Default)]
enum Standing {
    #[default]
    Normal,
    RealTime(RtPriorityHandle),
    Refused,
}

thread_local! {
    static STANDING: RefCell<Standing> = RefCell::default();
}

/// Returns whether this thread has it. The system is asked only once, so a callback may call this.
pub(crate) fn raise() -> bool {
    STANDING.with_borrow_mut(|standing| {
        if let Standing::Normal = standing {
            *standing = promote_current_thread_to_real_time(PERIOD, RATE).map_or(Standing::Refused, Standing::RealTime);
        }
        matches!(standing, Standing::RealTime(_))
    })
}

/// For a thread that may be about to spin, which at real-time priority would starve what it waits for.
pub(crate) fn lower() {
    if let Standing::RealTime(handle) = STANDING.take() {
        let _ = demote_current_thread_from_real_time(handle);
    }
}
