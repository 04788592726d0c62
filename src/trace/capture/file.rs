//! The two container formats, as a stream of link-layer frames.

use std::{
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

/// Returns a warning if the file stops making sense before its end.
pub(super) fn each_frame(
    mut source: impl Read,
    mut take: impl FnMut(DataLink, Duration, &[u8]) -> io::Result<()>,
) -> Result<Option<String>, Error> {
    let unreadable = |error: &dyn std::error::Error| Error::NotACapture(format!("not a pcap or pcapng file: {error}"));
    let cut_short = |error: &dyn std::error::Error| {
        Ok(Some(format!("the capture is cut short or damaged ({error}); everything before that is shown")))
    };
    let mut magic = [0; 4];
    source.read_exact(&mut magic).map_err(|error| unreadable(&error))?;
    if magic.starts_with(&GZIP_MAGIC) {
        return Err(Error::NotACapture("it is compressed; unpack it with gunzip".into()));
    }
    let source = magic.chain(source);
    if magic == PCAPNG_MAGIC {
        let mut reader = PcapNgReader::new(source).map_err(|error| unreadable(&error))?;
        let mut utc = Duration::ZERO;
        while let Some(block) = reader.next_block() {
            let (interface, data, state) = match &block {
                Ok((Block::EnhancedPacket(packet), state)) => {
                    utc = packet.timestamp;
                    (packet.interface_id, &packet.data, state)
                }
                Ok((Block::SimplePacket(packet), state)) => (0, &packet.data, state),
                Ok(_) => continue,
                Err(error) => return cut_short(error),
            };
            state
                .interfaces()
                .get(interface as usize)
                .map_or(Ok(()), |interface| take(interface.linktype, utc, data))?;
        }
    } else {
        let mut reader = PcapReader::new(source).map_err(|error| unreadable(&error))?;
        let header = reader.header();
        let tick = if header.ts_resolution == PcapTsResolution::NanoSecond { 1 } else { 1000 };
        // Raw, because the checked form rejects frames that a short snapshot length has cut.
        while let Some(packet) = reader.next_raw_packet() {
            match packet {
                Ok(packet) => {
                    let utc = Duration::from_secs(packet.ts_sec.into())
                        + Duration::from_nanos(u64::from(packet.ts_frac) * tick);
                    take(header.datalink, utc, &packet.data)?;
                }
                Err(error) => return cut_short(&error),
            }
        }
    }
    Ok(None)
}
