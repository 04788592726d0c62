//! Files that grow a record at a time, and stay readable after a kill or a full disk.

use std::{
    fs::File,
    io::{Seek, SeekFrom, Write},
    path::Path,
    sync::{Arc, mpsc::Receiver},
    thread::{self, JoinHandle},
};

use super::pcap::{self, Packets};
use crate::{
    engine::{Captured, Events},
    files::{self, CannotWrite},
    vocabulary::EventKind,
};

const MOST_WARNINGS: u8 = 9;

/// Puts a warning into the stream of events.
pub(crate) type Warn = Arc<dyn Fn(EventKind) + Send + Sync>;

/// Nothing is buffered, and a record that does not fit is taken back out.
struct Journal {
    file: File,
    name: String,
    whole: u64,
    missed: u64,
    /// A warning is logged too, so on a nearly full disk one could cause the next without end.
    warnings_left: u8,
    warn: Warn,
}

impl Journal {
    fn create(path: &Path, warn: Warn) -> Result<Self, CannotWrite> {
        let (file, moved) = files::create(path)?;
        if let Some(moved) = moved {
            warn(EventKind::warning(moved));
        }
        Ok(Self { file, name: path.display().to_string(), whole: 0, missed: 0, warnings_left: MOST_WARNINGS, warn })
    }

    /// Every record is tried, since space may have been freed.
    fn append(&mut self, record: &[u8]) {
        let news = match self.file.write_all(record) {
            Ok(()) => {
                self.whole += record.len() as u64;
                let missed = std::mem::take(&mut self.missed);
                (missed > 0).then(|| format!("{} is being written again, after {missed} records were lost", self.name))
            }
            Err(error) => {
                let _ = self.file.set_len(self.whole).and(self.file.seek(SeekFrom::Start(self.whole)));
                self.missed += 1;
                (self.missed == 1).then(|| format!("{} cannot be written: {error}; calls go on", self.name))
            }
        };
        if let Some(text) = news.filter(|_| self.warnings_left > 0) {
            self.warnings_left -= 1;
            (self.warn)(EventKind::Warning { text });
        }
    }
}

/// Writes JSON Lines until the engine stops.
pub(crate) fn write_log(path: &Path, events: Events, warn: Warn) -> Result<JoinHandle<()>, CannotWrite> {
    let mut journal = Journal::create(path, warn)?;
    Ok(thread::spawn(move || {
        for event in events {
            journal.append((event.to_json() + "\n").as_bytes());
        }
    }))
}

/// Writes a pcap of raw IP packets until the engine stops.
pub(crate) fn write_capture(
    path: &Path,
    datagrams: Receiver<Captured>,
    warn: Warn,
) -> Result<JoinHandle<()>, CannotWrite> {
    let mut journal = Journal::create(path, warn)?;
    Ok(thread::spawn(move || {
        let preamble = pcap::preamble();
        journal.append(&preamble);
        let mut packets = Packets::default();
        for record in datagrams.iter().filter_map(|datagram| packets.record(&datagram)) {
            // If the disk was full at first, the preamble is still to be written.
            let whole = if journal.whole == 0 { [preamble.as_slice(), &record].concat() } else { record };
            journal.append(&whole);
        }
    }))
}
