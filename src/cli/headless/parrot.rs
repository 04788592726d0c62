//! A partner who says back whatever it hears, so that one person can do a range walk.

use std::{
    sync::mpsc::{self, Receiver, SyncSender},
    thread,
    time::{Duration, Instant},
};

use crate::{
    engine::Remote,
    media::WORTH_REPLAYING,
    radio::is_a_parrot,
    vocabulary::{Command, Cue, EventKind, Priority, PrivateState, Scope},
};

/// Long enough to wait out one other talker's whole turn.
const LONGEST_WAIT: Duration = Duration::from_secs(35);

/// How many events may wait while it is talking.
const BACKLOG: usize = 64;

/// It runs until the sender of events is dropped.
pub(super) fn start(remote: Remote) -> SyncSender<EventKind> {
    let (sender, events) = mpsc::sync_channel(BACKLOG);
    thread::spawn(move || run(&remote, &events));
    sender
}

fn run(remote: &Remote, events: &Receiver<EventKind>) {
    let mut heard = None;
    while let Some(event) = heard.take().or_else(|| events.recv().ok()) {
        match event {
            EventKind::Private { state: PrivateState::Incoming, .. } => remote.send(Command::Accept),
            // The radio answers beacons by itself.
            EventKind::Burst { scope, talker, duration_ms, beacon: false, .. } => {
                let duration = Duration::from_millis(duration_ms);
                // Two parrots would never stop.
                if duration < WORTH_REPLAYING || talker.as_ref().is_some_and(is_a_parrot) {
                    continue;
                }
                remote.send(match scope {
                    Scope::Group(group) => Command::Group(group),
                    Scope::Private(peer) => Command::Private(peer, None, Priority::Basic),
                    Scope::Broadcast(_) => continue,
                });
                remote.echo_last_burst();
                remote.send(Command::Press);
                if wins_floor(events, &mut heard) {
                    thread::sleep(duration);
                }
                remote.send(Command::Release);
            }
            _ => {}
        }
    }
}

/// A burst that ends meanwhile is kept in `heard`, to be repeated next.
fn wins_floor(events: &Receiver<EventKind>, heard: &mut Option<EventKind>) -> bool {
    let deadline = Instant::now() + LONGEST_WAIT;
    loop {
        match events.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            Ok(EventKind::Cue { cue: Cue::Permit, .. }) => return true,
            Ok(EventKind::Cue { cue: Cue::Queued, .. }) => {}
            Ok(EventKind::Cue { .. } | EventKind::Refused { .. }) | Err(_) => return false,
            Ok(burst @ EventKind::Burst { beacon: false, .. }) => *heard = Some(burst),
            Ok(_) => {}
        }
    }
}
