//! The records of a pcap file.

use std::{io::Read, time::Duration};

use pcap_file::DataLink;

use super::{ByteOrder, Frame, Record, Window};

pub(super) const HEADER: usize = 24;
pub(super) const RECORD_HEADER: usize = 16;

/// With how many parts a second has, and the length of a record's header. The last is a patched libpcap's.
const MAGIC: [(u32, u32, usize); 3] = [
    (0xa1b2_c3d4, 1_000_000, RECORD_HEADER),
    (0xa1b2_3c4d, 1_000_000_000, RECORD_HEADER),
    (0xa1b2_cd34, 1_000_000, 24),
];

const LONGEST_FRAME: u32 = 1 << 19;
const DAY: u32 = 86_400;

pub(super) struct File {
    order: ByteOrder,
    ticks_a_second: u32,
    record_header: usize,
    link: DataLink,
    last_second: Option<u32>,
}

impl File {
    pub fn begin(window: &mut Window<impl Read>) -> Option<Self> {
        let start = window.peek(4);
        let is_its = |&(magic, ticks, length)| Some((ByteOrder::of(start, magic)?, ticks, length));
        let (order, ticks_a_second, record_header) = MAGIC.iter().find_map(is_its)?;
        // The upper bits say whether frames end with their check sequence.
        let link = (order.word(window.take(HEADER)?, 20)? & 0xffff).into();
        Some(Self { order, ticks_a_second, record_header, link, last_second: None })
    }

    /// `None` if there is none here. Nothing marks one, so while searching it must look right in every way.
    pub fn record<'a>(&mut self, window: &'a mut Window<impl Read>, is_searching: bool) -> Option<Record<'a>> {
        let header = window.take(self.record_header)?;
        let field = |at| self.order.word(header, at).unwrap_or_default();
        let [second, ticks, length, original_length] = [0, 4, 8, 12].map(field);
        let is_timely = self.last_second.is_none_or(|last| last.abs_diff(second) < DAY);
        let is_consistent = ticks < self.ticks_a_second && (length.max(1)..=LONGEST_FRAME).contains(&original_length);
        let is_a_record =
            if is_searching { is_timely && is_consistent && length > 0 } else { is_timely || is_consistent };
        if !is_a_record || length > LONGEST_FRAME {
            return None;
        }
        let whole = window.take(self.record_header + length as usize)?;
        self.last_second = Some(second);
        let utc = Duration::from_secs(second.into()) + Duration::from_secs(ticks.into()) / self.ticks_a_second;
        Some((whole.len(), Some(Frame { link: self.link, utc, octets: &whole[self.record_header..] })))
    }
}
