//! The blocks of a pcapng file.

use std::{io::Read, time::Duration};

use pcap_file::DataLink;

use super::{ByteOrder, Frame, Record, Window};

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OLD_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const PACKET: u32 = 6;
const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;

/// The type, and the length twice.
const FRAMING: usize = 12;
const LONGEST_BLOCK: usize = 16 << 20;
const MOST_INTERFACES: usize = 4096;

const COMMENT: u64 = 1;
const TIME_RESOLUTION: u64 = 9;
const TIME_OFFSET: u64 = 14;

#[derive(Clone, Copy)]
struct Interface {
    link: DataLink,
    ticks_a_second: u128,
    offset_seconds: i64,
}

impl Interface {
    fn time(&self, ticks: u64) -> Duration {
        let nanoseconds = u128::from(ticks) % self.ticks_a_second * 1_000_000_000 / self.ticks_a_second;
        let seconds = (u128::from(ticks) / self.ticks_a_second) as u64;
        Duration::new(seconds.saturating_add_signed(self.offset_seconds), nanoseconds as u32)
    }
}

pub(super) struct Section {
    order: ByteOrder,
    interfaces: Vec<Interface>,
    /// A simple packet has no time of its own, and takes that of the one before.
    utc: Duration,
}

impl Section {
    pub fn begin(window: &mut Window<impl Read>) -> Option<Self> {
        ByteOrder::of(window.peek(4), SECTION)?;
        let order = ByteOrder::of(window.peek(12).get(8..)?, BYTE_ORDER_MAGIC)?;
        Some(Self { order, interfaces: Vec::new(), utc: Duration::ZERO })
    }

    /// `None` if there is none here. `odd_blocks` counts those whose options cannot be right.
    pub fn block<'a>(
        &mut self,
        window: &'a mut Window<impl Read>,
        is_searching: bool,
        odd_blocks: &mut u64,
    ) -> Option<Record<'a>> {
        let order = self.order;
        let head = window.take(8)?;
        let kind = order.word(head, 0)?;
        let length = order.word(head, 4)? as usize;
        let is_worth_finding = matches!(kind, SECTION | INTERFACE | PACKET);
        if !(FRAMING..=LONGEST_BLOCK).contains(&length) || (is_searching && !is_worth_finding) {
            return None;
        }
        let block = window.take(length)?;
        let body = &block[8..length - 4];
        let is_whole = order.word(block, length - 4) == Some(length as u32);
        // No packet could be read without it.
        let is_sound = kind != INTERFACE || (is_searching && !is_whole) || self.add_interface(body);
        if !is_whole {
            return None;
        }
        let (frame, options) = match kind {
            SECTION => (None, body.get(16..)),
            PACKET | OLD_PACKET => self.packet(kind, body).unzip(),
            SIMPLE_PACKET => (self.frame(0, body.get(4..)), Some(&[][..])),
            _ => (None, Some(&[][..])),
        };
        let is_text = |code| code == COMMENT || (kind == SECTION && code <= 4);
        let options = options.and_then(|options| self.options(options, is_text).1.then_some(()));
        *odd_blocks += u64::from(!is_sound || options.is_none());
        Some((length, frame))
    }

    /// Each one's code and value, and whether they are all as they should be.
    fn options<'a>(&self, mut rest: &'a [u8], is_text: impl Fn(u64) -> bool) -> (Vec<(u64, &'a [u8])>, bool) {
        let mut options = Vec::new();
        let mut are_sound = true;
        while let Some((code @ 1.., length)) = self.order.number(rest, 0, 2).zip(self.order.number(rest, 2, 2)) {
            let length = length as usize;
            let Some(value) = rest.get(4..4 + length) else { return (options, false) };
            are_sound &= !is_text(code) || str::from_utf8(value).is_ok();
            options.push((code, value));
            rest = rest.get(4 + length.next_multiple_of(4)..).unwrap_or_default();
        }
        (options, are_sound)
    }

    /// Returns whether its description is sound.
    fn add_interface(&mut self, body: &[u8]) -> bool {
        let link = (self.order.number(body, 0, 2).unwrap_or_default() as u32).into();
        let mut interface = Interface { link, ticks_a_second: 1_000_000, offset_seconds: 0 };
        let (options, mut is_sound) =
            self.options(body.get(8..).unwrap_or_default(), |code| matches!(code, 1..=3 | 12 | 15));
        for (code, value) in options {
            match (code, value) {
                (TIME_RESOLUTION, &[decimals @ 0..=19, ..]) => interface.ticks_a_second = 10_u128.pow(decimals.into()),
                (TIME_RESOLUTION, &[bits @ 128..=191, ..]) => interface.ticks_a_second = 1 << (bits - 128),
                (TIME_OFFSET, _) if let Some(offset) = self.order.number(value, 0, 8) => {
                    interface.offset_seconds = offset.cast_signed();
                }
                (TIME_RESOLUTION | TIME_OFFSET, _) => is_sound = false,
                _ => {}
            }
        }
        if self.interfaces.len() < MOST_INTERFACES {
            self.interfaces.push(interface);
        }
        is_sound
    }

    /// An interface that was never described is taken to be like the first.
    fn interface(&self, number: u64) -> Option<Interface> {
        self.interfaces.get(number as usize).or(self.interfaces.first()).copied()
    }

    fn frame<'a>(&self, interface: u64, octets: Option<&'a [u8]>) -> Option<Frame<'a>> {
        Some(Frame { link: self.interface(interface)?.link, utc: self.utc, octets: octets? })
    }

    /// With its options.
    fn packet<'a>(&mut self, kind: u32, body: &'a [u8]) -> Option<(Frame<'a>, &'a [u8])> {
        let interface = self.order.number(body, 0, if kind == PACKET { 4 } else { 2 })?;
        let ticks = (self.order.number(body, 4, 4)? << 32) + self.order.number(body, 8, 4)?;
        self.utc = self.interface(interface)?.time(ticks);
        let rest = body.get(20..)?;
        let length = rest.len().min(self.order.word(body, 12)? as usize);
        Some((self.frame(interface, rest.get(..length))?, rest.get(length.next_multiple_of(4)..).unwrap_or_default()))
    }
}
