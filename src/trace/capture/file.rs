//! The two container formats, as a stream of link-layer frames.

use std::{
    fmt::Display,
    io::{self, Read},
    time::Duration,
};

use pcap_file::{
    DataLink,
    pcap::{PcapReader, PcapTsResolution},
    pcapng::{Block, PcapNgReader},
};

use super::Error;

const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// A warning, if the file stops making sense before its end.
type Ending = Option<String>;

fn unreadable(error: impl Display) -> Error {
    Error::NotACapture(format!("not a pcap or pcapng file: {error}"))
}

fn cut_short(error: impl Display) -> Ending {
    Some(format!("the capture is cut short or damaged ({error}); everything before that is shown"))
}

/// `take` is given each frame with its link type and its time.
pub(super) fn each_frame(
    mut source: impl Read,
    take: impl FnMut(DataLink, Duration, &[u8]) -> io::Result<()>,
) -> Result<Ending, Error> {
    let mut magic = [0; 4];
    source.read_exact(&mut magic).map_err(unreadable)?;
    if magic.starts_with(&GZIP_MAGIC) {
        return Err(Error::NotACapture("it is compressed; unpack it with gunzip".into()));
    }
    let source = magic.chain(source);
    if magic == PCAPNG_MAGIC { read_pcapng(source, take) } else { read_pcap(source, take) }
}

fn read_pcapng(
    source: impl Read,
    mut take: impl FnMut(DataLink, Duration, &[u8]) -> io::Result<()>,
) -> Result<Ending, Error> {
    let mut reader = PcapNgReader::new(source).map_err(unreadable)?;
    // A simple packet has no time of its own, and takes that of the one before.
    let mut utc = Duration::ZERO;
    while let Some(block) = reader.next_block() {
        let (interface, data, state) = match &block {
            Ok((Block::EnhancedPacket(packet), state)) => {
                utc = packet.timestamp;
                (packet.interface_id, &packet.data, state)
            }
            Ok((Block::SimplePacket(packet), state)) => (0, &packet.data, state),
            Ok(_) => continue,
            Err(error) => return Ok(cut_short(error)),
        };
        if let Some(interface) = state.interfaces().get(interface as usize) {
            take(interface.linktype, utc, data)?;
        }
    }
    Ok(None)
}

fn read_pcap(
    source: impl Read,
    mut take: impl FnMut(DataLink, Duration, &[u8]) -> io::Result<()>,
) -> Result<Ending, Error> {
    let mut reader = PcapReader::new(source).map_err(unreadable)?;
    let header = reader.header();
    let tick = Duration::from_nanos(if header.ts_resolution == PcapTsResolution::NanoSecond { 1 } else { 1000 });
    // Raw, because the checked form rejects frames that a short snapshot length has cut.
    while let Some(packet) = reader.next_raw_packet() {
        let packet = match packet {
            Ok(packet) => packet,
            Err(error) => return Ok(cut_short(error)),
        };
        let utc = Duration::from_secs(packet.ts_sec.into()) + tick * packet.ts_frac;
        take(header.datalink, utc, &packet.data)?;
    }
    Ok(None)
}
