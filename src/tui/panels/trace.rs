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
    tui::{
        app::App,
        style,
        trace::{DEPARTURE, Effect, Entry, MARKER, Trace},
    },
    vocabulary::{Scope, timestamp},
    wire::{Body, Packet, dissect, sip},
};

const SIDE_BY_SIDE: u16 = 150;
const TIME: usize = 14;
const CALL: RangeInclusive<usize> = 5..=12;
const SUMMARY: usize = 38;
const FIELD: usize = 21;

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &mut App) {
    let layout = if area.width >= SIDE_BY_SIDE { Layout::horizontal } else { Layout::vertical };
    let (list_share, detail_share) = if area.width >= SIDE_BY_SIDE { (3, 2) } else { (2, 3) };
    let [list, detail] =
        layout([Fill(if app.trace.expanded { 0 } else { list_share }), Fill(detail_share)]).areas(area);
    ladder(frame, list, &app.trace);
    match app.trace.shown(app.trace.position()) {
        Some(entry) => details(frame, detail, entry, &app.trace, &mut app.scroll),
        None => boxed(frame, detail, "Message", vec![Line::raw(" No message yet, or none that passes the filter.")], 0),
    }
}

fn decode(entry: &Entry) -> Option<Packet> {
    Packet::decode(entry.channel?, &entry.octets).swap_remove(0).ok()
}

/// The ladder's columns. We are the first, and senders who do not fit share the last.
struct Columns {
    senders: Vec<SocketAddr>,
    count: usize,
}

impl Columns {
    fn new(entries: &[(usize, &Entry)], room: usize) -> Self {
        let mut senders: Vec<_> =
            entries.iter().filter(|(_, entry)| !entry.outgoing).map(|(_, entry)| entry.peer()).collect();
        senders.sort();
        senders.dedup();
        Self { count: (senders.len() + 1).clamp(2, (room / COLUMN).max(2)), senders }
    }

    fn heading(&self, trace: &Trace) -> String {
        let label = |column: usize| match self.senders.get(column.wrapping_sub(1)) {
            _ if column == 0 => "you".into(),
            Some(&sender) if column + 1 < self.count || self.senders.len() < self.count => trace.name_of(sender),
            _ => "others".into(),
        };
        (0..self.count).map(|column| style::fit(&label(column), COLUMN - 1) + " ").collect()
    }

    /// An entry's arrow. In the column that senders share, it is followed by whose it is.
    fn rung(&self, entry: &Entry, trace: &Trace) -> String {
        let marks = self.marks(entry);
        let is_shared = self.senders.len() >= self.count && marks.last() == Some(&'●');
        if is_shared {
            format!("{}{} ", rung(&marks).trim_end(), style::fit(&trace.name_of(entry.address), COLUMN - 2))
        } else {
            rung(&marks)
        }
    }

    fn marks(&self, entry: &Entry) -> Vec<char> {
        let mut marks = vec!['│'; self.count];
        let arrow = |arrow| if entry.effects.contains(&Effect::Withheld) { '✗' } else { arrow };
        if entry.name == DEPARTURE {
            marks[0] = '·';
        } else if entry.outgoing {
            marks[0] = '●';
            for (column, mark) in marks.iter_mut().enumerate().skip(1) {
                let is_its_peer = self.senders.get(column - 1).is_none_or(|sender| sender.ip() == entry.address.ip());
                if entry.address.ip().is_multicast() || is_its_peer {
                    *mark = arrow('▶');
                }
            }
        } else {
            marks[0] = arrow('◀');
            marks[self.senders.partition_point(|&sender| sender <= entry.peer()).min(self.count - 1)] = '●';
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
    let columns = Columns::new(&visible, width.saturating_sub(TIME + call_width + SUMMARY));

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
    let state = if trace.is_paused() { "PAUSED" } else { "live" };
    let title = format!("Trace {} of {} · {state}{filter}", (selected + 1).min(trace.len()), trace.len());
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
            format!("{name} {} {}{call}", if entry.outgoing { "to" } else { "from" }, entry.address)
        }
    };
    let hidden = if trace.expanded { lines.len().saturating_sub(inside(area).1) } else { 0 };
    *scroll = hidden.min(*scroll);
    let title = if hidden > 0 { format!("{title} · PgUp PgDn scroll") } else { title };
    boxed(frame, area, &title, lines, *scroll);
}
