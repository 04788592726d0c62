//! The two container formats, as a stream of link-layer frames. They are read here rather than by a crate,
//! which would stop at the first odd comment or damaged record and lose every packet after it.

mod pcap;
mod pcapng;

use std::{
    io::{self, ErrorKind, Read},
    time::Duration,
};

use pcap_file::DataLink;

use super::Error;

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
const CHUNK: usize = 1 << 16;

/// A file that is damaged in more places is not worth searching further.
const MOST_DAMAGE: u64 = 1000;

#[derive(Clone, Copy)]
enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    /// The one in which `octets` begin with `magic`.
    fn of(octets: &[u8], magic: u32) -> Option<Self> {
        [Self::Little, Self::Big].into_iter().find(|order| order.word(octets, 0) == Some(magic))
    }

    fn number(self, octets: &[u8], at: usize, length: usize) -> Option<u64> {
        let field = octets.get(at..)?.get(..length)?.iter();
        let append = |number, &octet| (number << 8) + u64::from(octet);
        Some(match self {
            Self::Little => field.rev().fold(0, append),
            Self::Big => field.fold(0, append),
        })
    }

    fn word(self, octets: &[u8], at: usize) -> Option<u32> {
        self.number(octets, at, 4).map(|number| number as u32)
    }
}

/// The unread part of a file, and the record before it.
struct Window<R> {
    source: R,
    octets: Vec<u8>,
    at: usize,
    /// Where the search goes on if what is at `at` makes no sense, since the last record's length may be to blame.
    fall_back_to: usize,
    error: Option<io::Error>,
}

impl<R: Read> Window<R> {
    /// Fewer at the end of the file. It waits for no more than these, since a pipe may be live.
    fn peek(&mut self, length: usize) -> &[u8] {
        if self.fall_back_to.min(self.at) > CHUNK {
            let spent = self.octets.drain(..self.fall_back_to.min(self.at)).len();
            self.at -= spent;
            self.fall_back_to -= spent;
        }
        while self.octets.len() < self.at + length && self.error.is_none() {
            let before = self.octets.len();
            self.octets.resize(before + CHUNK, 0);
            let outcome = self.source.read(&mut self.octets[before..]);
            self.octets.truncate(before + *outcome.as_ref().unwrap_or(&0));
            self.error = match outcome {
                Ok(0) => Some(ErrorKind::UnexpectedEof.into()),
                outcome => outcome.err().filter(|error| error.kind() != ErrorKind::Interrupted),
            };
        }
        let rest = self.octets.get(self.at..).unwrap_or_default();
        &rest[..length.min(rest.len())]
    }

    fn take(&mut self, length: usize) -> Option<&[u8]> {
        Some(self.peek(length)).filter(|octets| octets.len() == length)
    }
}

struct Frame<'a> {
    link: DataLink,
    utc: Duration,
    octets: &'a [u8],
}

/// One record or block: its length, and its frame if it has one.
type Record<'a> = (usize, Option<Frame<'a>>);

enum Format {
    Pcap(pcap::File),
    Pcapng(pcapng::Section),
}

impl Format {
    /// A header that begins here, with its length. Files may be joined end to end, so any record may be one.
    fn begin(window: &mut Window<impl Read>) -> Option<(Self, usize)> {
        if let Some(section) = pcapng::Section::begin(window) {
            return Some((Self::Pcapng(section), 0));
        }
        Some((Self::Pcap(pcap::File::begin(window)?), pcap::HEADER))
    }
}

#[derive(Default)]
struct Damage {
    places: u64,
    is_cut_short: bool,
    odd_blocks: u64,
}

impl Damage {
    fn warnings(&self) -> Vec<String> {
        let Self { places, is_cut_short, odd_blocks } = *self;
        let mut warnings = Vec::new();
        if is_cut_short {
            warnings.push("the capture is cut short or damaged at its end; everything before that is shown".into());
        }
        if places > 0 {
            warnings.push(format!("the capture is damaged in {places} places; the packets round them are shown"));
        }
        if odd_blocks > 0 {
            warnings.push(format!(
                "the descriptions in {odd_blocks} blocks of the capture are odd; its packets are all shown"
            ));
        }
        warnings
    }
}

/// Whether a file that begins with these is a capture.
pub(crate) fn is_a_capture(start: &[u8]) -> bool {
    Format::begin(&mut Window { source: start, octets: Vec::new(), at: 0, fall_back_to: 0, error: None }).is_some()
}

/// `take` is given each frame with its link type and its time. Returns the warnings.
pub(super) fn each_frame(
    source: impl Read,
    mut take: impl FnMut(DataLink, Duration, &[u8]) -> io::Result<()>,
) -> Result<Vec<String>, Error> {
    let window = &mut Window { source, octets: Vec::new(), at: 0, fall_back_to: 0, error: None };
    let Some((mut format, _)) = Format::begin(window) else { return Err(why_not_a_capture(window)) };
    let mut damage = Damage::default();
    let mut is_searching = false;
    while !window.peek(1).is_empty() && damage.places < MOST_DAMAGE {
        let mut header = 0;
        if let Some(next) = Format::begin(window) {
            (format, header) = next;
        }
        let record = match &mut format {
            _ if header > 0 => Some((header, None)),
            Format::Pcap(file) => file.record(window, is_searching),
            Format::Pcapng(section) => section.block(window, is_searching, &mut damage.odd_blocks),
        };
        let Some((length, frame)) = record else {
            window.at = if is_searching { window.at + 1 } else { window.fall_back_to.max(1) };
            window.fall_back_to = window.at;
            is_searching = true;
            continue;
        };
        let has_frame = frame.is_some();
        if let Some(Frame { link, utc, octets }) = frame {
            take(link, utc, octets)?;
        }
        damage.places += u64::from(std::mem::take(&mut is_searching));
        // A pcapng block has its length twice, and a header's is fixed.
        let is_length_sure = !has_frame || matches!(format, Format::Pcapng(_));
        window.fall_back_to = window.at + if is_length_sure { length } else { pcap::RECORD_HEADER };
        window.at += length;
    }
    let has_failed = window.error.as_ref().is_none_or(|error| error.kind() != ErrorKind::UnexpectedEof);
    damage.is_cut_short = is_searching || has_failed;
    Ok(damage.warnings())
}

fn why_not_a_capture(window: &mut Window<impl Read>) -> Error {
    let is_compressed = window.peek(2) == GZIP_MAGIC;
    Error::NotACapture(match window.error.take().filter(|error| error.kind() != ErrorKind::UnexpectedEof) {
        Some(error) => format!("cannot be read: {error}"),
        None if is_compressed => "it is compressed; unpack it with gunzip".into(),
        None => "not a pcap or pcapng file".into(),
    })
}
