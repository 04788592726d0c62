//! Getting events out, in bounded memory, to readers that may be slow and at a rate that a flood
//! of datagrams cannot raise.

use std::{
    collections::{HashMap, VecDeque},
    mem::Discriminant,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
        mpsc::{self, RecvTimeoutError},
    },
    time::{Duration, UNIX_EPOCH},
};

use crate::{
    protocol::{Moment, Now},
    vocabulary::{Event, EventKind},
};

/// Each kind of event has its own allowance, so a flood of one kind cannot hide another.
const BURST: f64 = 1000.0;
const PER_SECOND: f64 = 200.0;
const MOST_HELD: usize = 16;

/// How far a reader may fall behind before it loses trace detail, and before it loses anything.
const BEHIND_FOR_DETAIL: usize = 10_000;
const BEHIND_FOR_ALL: usize = 20_000;

/// The events of one engine, in order. As an iterator it blocks, and ends when the engine stops.
///
/// A reader that falls far behind loses trace detail first, and a `dropped` event gives the count.
#[derive(Debug)]
pub struct Events {
    receiver: mpsc::Receiver<Event>,
    unread: Arc<AtomicUsize>,
}

impl Events {
    /// The next event, if one comes in time and the engine is still running.
    pub fn recv_timeout(&self, timeout: Duration) -> Result<Event, RecvTimeoutError> {
        self.receiver.recv_timeout(timeout).map(|event| self.read(event))
    }

    fn read(&self, event: Event) -> Event {
        self.unread.fetch_sub(event.kind.weight(), Relaxed);
        event
    }
}

impl Iterator for Events {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        self.receiver.recv().ok().map(|event| self.read(event))
    }
}

pub(crate) struct Outlet {
    sender: mpsc::Sender<Event>,
    unread: Arc<AtomicUsize>,
    dropped: u64,
}

pub(crate) fn outlet() -> (Outlet, Events) {
    let (sender, receiver) = mpsc::channel();
    let unread = Arc::<AtomicUsize>::default();
    (Outlet { sender, unread: unread.clone(), dropped: 0 }, Events { receiver, unread })
}

impl Outlet {
    fn offer(&mut self, event: &Event) -> bool {
        let limit = if event.kind.is_detail() { BEHIND_FOR_DETAIL } else { BEHIND_FOR_ALL };
        let room = self.unread.load(Relaxed) < limit;
        if room {
            self.unread.fetch_add(event.kind.weight(), Relaxed);
            let _ = self.sender.send(event.clone());
        }
        room
    }
}

struct Allowance {
    left: f64,
    since: Moment,
    /// The newest events that had to wait. They come out as soon as the flood eases.
    held: VecDeque<Event>,
}

pub(super) struct Publisher {
    outlets: Vec<Outlet>,
    allowances: HashMap<(Discriminant<EventKind>, bool), Allowance>,
}

fn stamped(now: Now, kind: EventKind) -> Event {
    Event { kind, t: now.moment.0, utc: UNIX_EPOCH + now.utc }
}

fn deliver(outlets: &mut [Outlet], event: &Event) {
    for outlet in outlets {
        if !outlet.offer(event) {
            outlet.dropped += 1;
        }
    }
}

impl Allowance {
    fn release(&mut self, now: Moment, outlets: &mut [Outlet]) {
        self.left = (self.left + now.since(self.since).as_secs_f64() * PER_SECOND).min(BURST);
        self.since = now;
        while let Some(event) = self.held.pop_front_if(|_| self.left >= 1.0) {
            self.left -= event.kind.weight() as f64;
            deliver(outlets, &event);
        }
    }
}

impl Publisher {
    pub fn new(outlets: impl IntoIterator<Item = Outlet>) -> Self {
        Self { outlets: outlets.into_iter().collect(), allowances: HashMap::new() }
    }

    /// `of_a_regular` puts it in an allowance that a flood of new names does not use.
    pub fn publish(&mut self, now: Now, kind: EventKind, of_a_regular: bool) {
        if matches!(kind, EventKind::Command { .. } | EventKind::Refused { .. } | EventKind::Marker { .. }) {
            return deliver(&mut self.outlets, &stamped(now, kind));
        }
        let may_hold = if kind.is_detail() { 0 } else { MOST_HELD };
        let fresh = || Allowance { left: BURST, since: now.moment, held: VecDeque::new() };
        let allowance = self.allowances.entry((std::mem::discriminant(&kind), of_a_regular)).or_insert_with(fresh);
        allowance.held.push_back(stamped(now, kind));
        allowance.release(now.moment, &mut self.outlets);
        if allowance.held.len() > may_hold {
            allowance.held.pop_front();
            for outlet in &mut self.outlets {
                outlet.dropped += 1;
            }
        }
    }

    /// When a held event can next come out.
    pub fn deadline(&self) -> Option<Moment> {
        let holding = self.allowances.values().filter(|allowance| !allowance.held.is_empty());
        holding.map(|allowance| allowance.since + Duration::from_secs_f64(1.0 / PER_SECOND)).min()
    }

    pub fn release(&mut self, now: Moment) {
        for allowance in self.allowances.values_mut() {
            allowance.release(now, &mut self.outlets);
        }
    }

    pub fn report_drops(&mut self, now: Now) {
        for outlet in &mut self.outlets {
            if outlet.dropped > 0 && outlet.offer(&stamped(now, EventKind::Dropped { count: outlet.dropped })) {
                outlet.dropped = 0;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ignored() -> EventKind {
        EventKind::Ignored { trigger: "", reason: "" }
    }

    fn names(publisher: Publisher, events: Events) -> Vec<EventKind> {
        drop(publisher);
        events.map(|event| event.kind).collect()
    }

    #[test]
    fn a_flood_is_cut_and_counted_and_hides_no_other_kind() {
        let (outlet, events) = outlet();
        let mut publisher = Publisher::new([outlet]);
        for _ in 0..5000 {
            publisher.publish(Now::default(), ignored(), false);
        }
        publisher.publish(Now::default(), EventKind::Range { in_range: true }, false);
        publisher.report_drops(Now::default());
        assert_eq!(
            names(publisher, events)[999..],
            [ignored(), EventKind::Range { in_range: true }, EventKind::Dropped { count: 4000 }]
        );
    }

    #[test]
    fn the_event_that_follows_a_flood_of_its_kind_comes_out_once_the_flood_stops() {
        let (outlet, events) = outlet();
        let mut publisher = Publisher::new([outlet]);
        for n in 0..5000 {
            publisher.publish(Now::default(), EventKind::Warning { text: n.to_string() }, false);
        }
        while let Some(deadline) = publisher.deadline() {
            publisher.release(deadline);
        }
        assert_eq!(names(publisher, events).pop(), Some(EventKind::Warning { text: "4999".into() }));
    }

    #[test]
    fn a_stalled_reader_loses_detail_first() {
        let (outlet, events) = outlet();
        let mut publisher = Publisher::new([outlet]);
        let at = |second| Now { moment: Moment(Duration::from_secs(second)), ..Now::default() };
        for second in 0..30_000 {
            publisher.publish(at(second), ignored(), false);
        }
        publisher.publish(at(30_000), EventKind::Range { in_range: true }, false);
        assert_eq!(names(publisher, events)[BEHIND_FOR_DETAIL..], [EventKind::Range { in_range: true }]);
    }
}
