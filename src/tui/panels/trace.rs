//! A live ladder of messages, and the selected one field by field beside its bytes.

use std::{net::SocketAddr, ops::RangeInclusive};

use ratatui::{
    Frame,
    layout::{Constraint::Fill, Layout, Rect},
    style::Style,
    text::{Line, Span},
};
use unicode_width::UnicodeWidthStr;

use super::{boxed, inside};
use crate::{
    sim::ladder::{COLUMN, rung},
    trace::step::Way,
    tui::{
        style,
        trace::{DEPARTURE, Effect, Entry, MARKER, SPEECH, Trace},
    },
    vocabulary::{Scope, timestamp},
    wire::{Body, Channel, Packet, dissect, sip},
};

const SIDE_BY_SIDE: u16 = 150;
const TIME: usize = 14;
const CALL: RangeInclusive<usize> = 5..=12;
const SUMMARY: usize = 38;
const FIELD: usize = 21;

/// `scroll` is how far an expanded message is scrolled.
pub(in crate::tui) fn draw(frame: &mut Frame<'_>, area: Rect, trace: &Trace, scroll: &mut usize) {
    let layout = if area.width >= SIDE_BY_SIDE { Layout::horizontal } else { Layout::vertical };
    let (list_share, detail_share) = if area.width >= SIDE_BY_SIDE { (3, 2) } else { (2, 3) };
    let [list, detail] = layout([Fill(if trace.expanded { 0 } else { list_share }), Fill(detail_share)]).areas(area);
    ladder(frame, list, trace);
    match trace.shown(trace.position()) {
        Some(entry) => details(frame, detail, entry, trace, scroll),
        None => boxed(frame, detail, "Message", vec![Line::raw(" No message yet, or none that passes the filter.")], 0),
    }
}

fn decode(entry: &Entry) -> Option<Packet> {
    Packet::decode(entry.channel?, &entry.octets).swap_remove(0).ok()
}

/// Whose column an address is in. A radio's or a server's ports may be many.
fn party(address: SocketAddr, entry: &Entry, trace: &Trace) -> Party {
    let is_on_network = matches!(entry.channel, Some(Channel::Sip | Channel::Control));
    let port = if is_on_network || trace.is_a_capture() { 0 } else { address.port() };
    (SocketAddr::new(address.ip(), port), trace.name_of(address))
}

type Party = (SocketAddr, String);

/// The ladder's columns. The first is ours, or in a capture the group's. Parties who do not fit share the last.
struct Columns {
    parties: Vec<Party>,
    count: usize,
}

impl Columns {
    fn new(entries: &[(usize, &Entry)], trace: &Trace, room: usize) -> Self {
        let mut parties = Vec::new();
        for (_, entry) in entries {
            parties.extend(entry.sender().map(|from| party(from, entry, trace)));
            if let Way::Overheard { to, .. } = entry.way
                && !to.ip().is_multicast()
            {
                parties.push(party(to, entry, trace));
            }
        }
        parties.sort();
        parties.dedup();
        Self { count: (parties.len() + 1).clamp(2, (room / COLUMN).max(2)), parties }
    }

    fn heading(&self, trace: &Trace) -> String {
        let label = |column: usize| match self.parties.get(column.wrapping_sub(1)) {
            _ if column == 0 => {
                if trace.is_a_capture() {
                    "all"
                } else {
                    "you"
                }
            }
            Some((_, name)) if column + 1 < self.count || self.parties.len() < self.count => name,
            _ => "others",
        };
        (0..self.count).map(|column| style::fit(label(column), COLUMN - 1) + " ").collect()
    }

    /// An entry's arrow. In the column that senders share, it is followed by whose it is.
    fn rung(&self, entry: &Entry, trace: &Trace) -> String {
        let marks = self.marks(entry, trace);
        match entry.sender().filter(|_| self.parties.len() >= self.count && marks.last() == Some(&'●')) {
            Some(from) => format!("{}{} ", rung(&marks).trim_end(), style::fit(&trace.name_of(from), COLUMN - 2)),
            None => rung(&marks),
        }
    }

    fn marks(&self, entry: &Entry, trace: &Trace) -> Vec<char> {
        let mut marks = vec!['│'; self.count];
        let arrow = |arrow| if entry.effects.contains(&Effect::Withheld) { '✗' } else { arrow };
        let column_of = |address| {
            let party = party(address, entry, trace);
            self.parties.partition_point(|other| *other <= party).min(self.count - 1)
        };
        match entry.way {
            _ if entry.name == DEPARTURE => marks[0] = '·',
            Way::Sent { to } => {
                marks[0] = '●';
                for (column, mark) in marks.iter_mut().enumerate().skip(1) {
                    let is_its_peer = self.parties.get(column - 1).is_none_or(|(peer, _)| peer.ip() == to.ip());
                    if to.ip().is_multicast() || is_its_peer {
                        *mark = arrow('▶');
                    }
                }
            }
            Way::Overheard { from, to } if !to.ip().is_multicast() => {
                marks[column_of(to)] = if column_of(to) < column_of(from) { '◀' } else { '▶' };
                marks[column_of(from)] = '●';
            }
            Way::Received { from } | Way::Overheard { from, .. } => {
                marks[0] = arrow('◀');
                marks[column_of(from)] = '●';
            }
        }
        marks
    }
}

/// A group by its name, and a private call by its peer's.
fn call_of(entry: &Entry) -> String {
    match &entry.scope {
        Some(Scope::Group(group) | Scope::Broadcast(group)) => group.short().into(),
        Some(Scope::Private(peer)) => format!("☎{}", peer.short()),
        None => String::new(),
    }
}

fn summary(entry: &Entry) -> String {
    match (decode(entry).map(|packet| packet.body), entry.effects.first()) {
        (Some(Body::Signal(signal)), _) => signal.summary().replace("GROUP CALL ", "").replace("GROUP EMERGENCY ", ""),
        (_, Some(departure @ Effect::Departure(_))) => departure.text(),
        (_, reason) => format!("{}: {}", entry.name, reason.map(Effect::text).unwrap_or_default()),
    }
}

fn emphasis(entry: &Entry) -> Style {
    let has = |wanted: fn(&Effect) -> bool| entry.effects.iter().any(wanted);
    if entry.name == MARKER {
        style::INFO_BAND
    } else if entry.name == SPEECH {
        style::GOOD
    } else if has(|effect| matches!(effect, Effect::Withheld | Effect::Remark(_))) {
        style::CAUTION
    } else if has(|effect| matches!(effect, Effect::Ignored(_))) {
        style::FAINT
    } else {
        style::PLAIN
    }
}

fn ladder(frame: &mut Frame<'_>, area: Rect, trace: &Trace) {
    let (width, rows) = inside(area);
    let rows = rows.saturating_sub(1);
    let selected = trace.position();
    let first = (selected + rows / 2 + 1).min(trace.len()).saturating_sub(rows);
    let visible: Vec<_> =
        (first..first + rows).filter_map(|position| Some((position, trace.shown(position)?))).collect();
    let longest_call = visible.iter().map(|(_, entry)| call_of(entry).width()).max().unwrap_or_default();
    let call_width = longest_call.clamp(*CALL.start(), *CALL.end());
    let columns = Columns::new(&visible, trace, width.saturating_sub(TIME + call_width + SUMMARY));

    let heading = format!("{:TIME$}{:call_width$} {}", "", "group", columns.heading(trace));
    let mut lines = vec![Line::styled(heading, style::STRONG)];
    for &(position, entry) in &visible {
        let rest = match entry.name {
            MARKER => format!("── {} ──", summary(entry)),
            _ => {
                format!("{} {}{}", style::fit(&call_of(entry), call_width), columns.rung(entry, trace), summary(entry))
            }
        };
        let text = style::fit(&format!(" {} {rest}", &timestamp(entry.utc)[11..23]), width);
        lines.push(Line::styled(text, if position == selected { style::SELECTED } else { emphasis(entry) }));
    }
    let filter = if trace.filter().is_empty() { String::new() } else { format!(" · filter: {}", trace.filter()) };
    let state = match (trace.is_a_file(), trace.is_paused()) {
        (true, _) => "",
        (_, true) => " · PAUSED",
        (_, false) => " · live",
    };
    let title = format!("Trace {} of {}{state}{filter}", (selected + 1).min(trace.len()), trace.len());
    boxed(frame, area, &title, lines, 0);
}

/// Headers that only say how it travelled. They come last, since there is seldom room for all.
const PLUMBING: [&str; 12] = [
    "Via:",
    "Max-Forwards:",
    "Route:",
    "Record-Route:",
    "Call-ID:",
    "CSeq:",
    "Allow:",
    "Supported:",
    "Accept-Contact:",
    "Content-Length:",
    "Authorization:",
    "Proxy-Authorization:",
];

/// Expanded, it is whole and in order, and long lines run on.
fn sip_lines(message: &sip::Message, width: usize, is_expanded: bool) -> Vec<Line<'static>> {
    let mut lines = message.lines();
    let is_plumbing = |line: &str| PLUMBING.iter().any(|name| line.starts_with(name));
    if !is_expanded {
        lines.sort_by_key(|line| is_plumbing(line));
    }
    let mut rows = Vec::new();
    for line in &lines {
        let characters: Vec<_> = line.chars().chain([' ']).collect();
        let pieces = characters.chunks(width.max(1)).take(if is_expanded { usize::MAX } else { 1 });
        let style = if is_plumbing(line) { style::FAINT } else { style::PLAIN };
        rows.extend(pieces.map(|piece| Line::styled(format!(" {}", String::from_iter(piece)), style)));
    }
    rows
}

fn details(frame: &mut Frame<'_>, area: Rect, entry: &Entry, trace: &Trace, scroll: &mut usize) {
    let width = inside(area).0.saturating_sub(1);
    let mut lines = Vec::new();
    if !entry.effects.is_empty() {
        let effects: Vec<_> = entry.effects.iter().map(Effect::text).collect();
        let joined = effects.join("; ");
        let texts = if joined.chars().count() + 2 <= width { vec![joined] } else { effects };
        lines.extend(texts.into_iter().map(|text| Line::styled(format!(" ⇒ {text}"), style::STRONG)));
    }
    let value_width = width.saturating_sub(FIELD) * 3 / 5;
    let hex_width = width.saturating_sub(FIELD + value_width + 1);
    match &decode(entry) {
        Some(packet) if let Some(message) = packet.body.sip() => {
            lines.extend(sip_lines(message, width, trace.expanded))
        }
        Some(packet) => {
            for (name, value, octets) in dissect(packet) {
                let parts: Vec<_> =
                    if trace.expanded { value.lines().collect() } else { value.lines().take(1).collect() };
                let hex: Vec<_> = octets.chunks((hex_width / 2).max(1)).map(hex::encode).collect();
                for row in 0..if trace.expanded { parts.len().max(hex.len()).min(40) } else { 1 } {
                    let hex = if trace.expanded {
                        hex.get(row).cloned().unwrap_or_default()
                    } else {
                        style::clip(&hex.concat(), hex_width)
                    };
                    lines.push(Line::from(vec![
                        Span::styled(format!(" {:FIELD$}", if row == 0 { name } else { "" }), style::FAINT),
                        Span::raw(style::fit(parts.get(row).unwrap_or(&""), value_width) + " "),
                        Span::styled(hex, style::FAINT),
                    ]));
                }
            }
        }
        None => lines.extend(
            entry
                .octets
                .chunks((width / 2).max(1))
                .take(60)
                .map(|octets| Line::raw(format!(" {}", hex::encode(octets)))),
        ),
    }
    let title = match entry.name {
        DEPARTURE => "A departure that sent nothing".into(),
        MARKER => "Your marker".into(),
        name => {
            let call = entry.scope.as_ref().map(|scope| format!(", in {}", style::place(scope))).unwrap_or_default();
            match entry.way {
                Way::Sent { to } => format!("{name} to {to}{call}"),
                Way::Received { from } => format!("{name} from {from}{call}"),
                Way::Overheard { from, to } => format!("{name} from {from} to {to}{call}"),
            }
        }
    };
    let hidden = if trace.expanded { lines.len().saturating_sub(inside(area).1) } else { 0 };
    *scroll = hidden.min(*scroll);
    let title = if hidden > 0 { format!("{title} · PgUp PgDn scroll") } else { title };
    boxed(frame, area, &title, lines, *scroll);
}
