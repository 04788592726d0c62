//! Files that grow a record at a time, and stay readable after a kill or a full disk.

use std::{
    fs::File,
    io::{Seek, SeekFrom, Write},
    net::IpAddr,
    path::Path,
    sync::mpsc::Receiver,
    thread::{self, JoinHandle},
};

use etherparse::PacketBuilder;
use pcap_file::{
    DataLink,
    pcap::{PcapHeader, PcapPacket, PcapWriter},
};

use crate::{
    engine::{Captured, Events, Remote},
    files::{self, CannotWrite},
    vocabulary::EventKind,
};

const MOST_WARNINGS: u8 = 9;

/// Nothing is buffered, and a record that does not fit is taken back out.
struct Journal {
    file: File,
    name: String,
    whole: u64,
    missed: u64,
    /// A warning is logged too, so on a nearly full disk one could cause the next without end.
    warnings_left: u8,
    remote: Remote,
}

impl Journal {
    fn create(path: &Path, remote: Remote) -> Result<Self, CannotWrite> {
        let (file, moved) = files::create(path)?;
        if let Some(moved) = moved {
            remote.emit(EventKind::warning(moved));
        }
        Ok(Self { file, name: path.display().to_string(), whole: 0, missed: 0, warnings_left: MOST_WARNINGS, remote })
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
            self.remote.emit(EventKind::Warning { text });
        }
    }
}

/// Writes JSON Lines until the engine stops.
pub(crate) fn write_log(path: &Path, events: Events, remote: Remote) -> Result<JoinHandle<()>, CannotWrite> {
    let mut journal = Journal::create(path, remote)?;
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
    remote: Remote,
) -> Result<JoinHandle<()>, CannotWrite> {
    let mut journal = Journal::create(path, remote)?;
    Ok(thread::spawn(move || {
        let preamble = capture_preamble();
        journal.append(&preamble);
        for record in datagrams.iter().filter_map(|datagram| capture_record(&datagram)) {
            // If the disk was full at first, the preamble is still to be written.
            let whole = if journal.whole == 0 { [preamble.as_slice(), &record].concat() } else { record };
            journal.append(&whole);
        }
    }))
}

fn empty_capture() -> Option<PcapWriter<Vec<u8>>> {
    let header = PcapHeader { datalink: DataLink::RAW, snaplen: 262_144, ..PcapHeader::default() };
    PcapWriter::with_header(Vec::new(), header).ok()
}

pub(super) fn capture_preamble() -> Vec<u8> {
    empty_capture().map(PcapWriter::into_inner).unwrap_or_default()
}

pub(super) fn capture_record(datagram: &Captured) -> Option<Vec<u8>> {
    let packet = ip_packet(datagram)?;
    let mut writer = empty_capture()?;
    let length = writer.write_packet(&PcapPacket::new(datagram.utc, packet.len() as u32, packet).ok()?).ok()?;
    let mut octets = writer.into_inner();
    Some(octets.split_off(octets.len() - length))
}

/// Sockets give only addresses and payload, so the rest of the headers is made up.
fn ip_packet(Captured { from, to, bytes, .. }: &Captured) -> Option<Vec<u8>> {
    let builder = match (from.ip(), to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => PacketBuilder::ipv4(from.octets(), to.octets(), u8::MAX),
        (IpAddr::V6(from), IpAddr::V6(to)) => PacketBuilder::ipv6(from.octets(), to.octets(), u8::MAX),
        _ => return None,
    };
    let mut packet = Vec::new();
    builder.udp(from.port(), to.port()).write(&mut packet, bytes).ok()?;
    Some(packet)
}
