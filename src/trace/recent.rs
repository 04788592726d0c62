//! The latest events, and saving them and the latest datagrams when the tester had asked for no file.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
    thread,
    time::{Duration, SystemTime},
};

use super::pcap::{self, Packets};
use crate::{
    engine::Remote,
    files,
    ring::Ring,
    vocabulary::{Event, EventKind, Scope, timestamp},
    wire::{Body, Channel, Packet},
};

/// In event weights. Messages are kept as long as the trace view keeps them.
const MESSAGES: usize = 100_000;
const REASONS: usize = 50_000;
const OTHERS: usize = 50_000;

#[derive(Clone, Copy)]
enum Way {
    Sent,
    Received,
    Withheld { outgoing: bool },
}

/// A message without its decoded fields, which would be most of the memory.
#[derive(Clone)]
struct Message {
    way: Way,
    t: Duration,
    utc: SystemTime,
    channel: Channel,
    scope: Option<Scope>,
    address: SocketAddr,
    octets: Arc<[u8]>,
}

impl Message {
    fn of(event: &Event) -> Option<Self> {
        let (way, signal, scope, address, octets) = match &event.kind {
            EventKind::Sent { signal, scope, address, octets } => (Way::Sent, signal, scope, address, octets),
            EventKind::Received { signal, scope, address, octets, .. } => {
                (Way::Received, signal, scope, address, octets)
            }
            EventKind::Withheld { signal, scope, address, octets, outgoing } => {
                (Way::Withheld { outgoing: *outgoing }, signal, scope, address, octets)
            }
            _ => return None,
        };
        let t = event.t;
        let utc = event.utc;
        let channel = signal.channel();
        Some(Self { way, t, utc, channel, scope: scope.clone(), address: *address, octets: octets.clone() })
    }

    fn into_event(self) -> Option<Event> {
        let Self { way, t, utc, channel, scope, address, octets } = self;
        let packet = Packet::decode(channel, &octets).swap_remove(0).ok()?;
        let notes = packet.notes().examples();
        let Body::Signal(signal) = packet.body else { return None };
        let kind = match way {
            Way::Sent => EventKind::Sent { signal, scope, address, octets },
            Way::Received => EventKind::Received { signal, scope, address, octets, notes },
            Way::Withheld { outgoing } => EventKind::Withheld { signal, scope, address, octets, outgoing },
        };
        Some(Event { kind, t, utc })
    }
}

#[derive(Clone)]
enum Kept {
    Message(Message),
    Whole(Arc<Event>),
}

#[derive(Clone)]
pub(crate) struct RecentEvents {
    /// A log is of no use without its first line.
    ready: Option<Event>,
    ring: Ring<Kept, 3>,
}

impl Default for RecentEvents {
    fn default() -> Self {
        Self { ready: None, ring: Ring::new([MESSAGES, REASONS, OTHERS]) }
    }
}

impl RecentEvents {
    pub fn keep(&mut self, event: Event) {
        let lane = match event.kind {
            EventKind::Ready { .. } => return self.ready = Some(event),
            _ if event.kind.octets().is_some() => 0,
            EventKind::Transition { .. } | EventKind::Departure { .. } | EventKind::Ignored { .. } => 1,
            _ => 2,
        };
        let weight = event.kind.weight();
        self.ring.push(lane, weight, Message::of(&event).map_or_else(|| Kept::Whole(Arc::new(event)), Kept::Message));
    }

    fn write(self, out: &mut impl Write) -> io::Result<usize> {
        let count = self.ring.forgotten();
        let gap =
            self.ready.clone().filter(|_| count > 0).map(|ready| Event { kind: EventKind::Dropped { count }, ..ready });
        let kept = self.ring.in_order().into_iter().filter_map(|kept| match kept {
            Kept::Message(message) => message.into_event(),
            Kept::Whole(event) => Some(Arc::unwrap_or_clone(event)),
        });
        let mut written = 0;
        for event in self.ready.into_iter().chain(gap).chain(kept) {
            writeln!(out, "{}", event.to_json())?;
            written += 1;
        }
        Ok(written)
    }
}

/// The log and the capture that a typed name asks for: the one that its ending names, or else both.
fn files_for(name: &str, now: SystemTime) -> (Option<PathBuf>, Option<PathBuf>) {
    let in_home = name.strip_prefix("~/").zip(dirs::home_dir()).map(|(rest, home)| home.join(rest));
    let mut path = in_home.unwrap_or_else(|| name.into());
    if name.is_empty() || name.ends_with(std::path::is_separator) || path.is_dir() {
        path.push(format!("talkaround-{}", timestamp(now)[..19].replace(['-', ':'], "")));
    }
    match path.extension().map(|ending| ending.to_string_lossy().to_lowercase()).as_deref() {
        Some("jsonl" | "json" | "log") => (Some(path), None),
        Some("pcap" | "pcapng" | "cap") => (None, Some(path)),
        _ => (Some(path.with_added_extension("jsonl")), Some(path.with_added_extension("pcap"))),
    }
}

/// Never replaces a file. Returns what to tell the user.
fn write_new(wanted: &Path, what: &str, write: impl FnOnce(&mut BufWriter<File>) -> io::Result<usize>) -> String {
    let path = files::unused(wanted);
    let outcome = File::create_new(&path).and_then(|file| {
        let mut out = BufWriter::new(file);
        let count = write(&mut out)?;
        out.flush().map(|()| count)
    });
    match outcome {
        Ok(count) => format!("saved {count} {what} as {}", path.display()),
        Err(error) => format!("{} cannot be written: {error}", path.display()),
    }
}

/// Saves on a thread of its own, and says how it went in a warning.
pub(crate) fn save(name: &str, events: &RecentEvents, remote: &Remote) -> thread::JoinHandle<()> {
    let name = name.to_owned();
    let events = events.clone();
    let remote = remote.clone();
    let datagrams = remote.recent_datagrams();
    thread::spawn(move || {
        let (log, capture) = files_for(&name, SystemTime::now());
        let log = log.map(|path| write_new(&path, "events", |out| events.write(out)));
        let capture = capture.map(|path| {
            write_new(&path, "packets", |out| {
                out.write_all(&pcap::preamble())?;
                let mut packets = Packets::default();
                for record in datagrams.iter().filter_map(|datagram| packets.record(datagram)) {
                    out.write_all(&record)?;
                }
                Ok(datagrams.len())
            })
        });
        remote.emit(EventKind::Warning { text: Vec::from_iter(log.into_iter().chain(capture)).join("; ") });
    })
}

#[cfg(test)]
mod tests {
    use std::time::UNIX_EPOCH;

    use super::*;

    #[test]
    fn the_ending_chooses_the_format_and_no_ending_gives_both() {
        let names = |typed| {
            let (log, capture) = files_for(typed, UNIX_EPOCH);
            log.into_iter().chain(capture).map(|path| path.display().to_string()).collect::<Vec<_>>()
        };
        assert_eq!(names("walk.JSONL"), ["walk.JSONL"]);
        assert_eq!(names("walk.pcap"), ["walk.pcap"]);
        assert_eq!(names("floor 2.b"), ["floor 2.b.jsonl", "floor 2.b.pcap"]);
        assert_eq!(names(""), ["talkaround-19700101T000000.jsonl", "talkaround-19700101T000000.pcap"]);
    }
}
