//! A live ladder of messages, and the selected one field by field beside its bytes.

use std::net::SocketAddr;

use ratatui::{
    Frame,
    layout::{Constraint::Fill, Layout, Rect},
    text::{Line, Span},
};

use super::{boxed, inside};
use crate::{
    sim::ladder::{COLUMN, rung},
    tui::{
        app::App,
        style,
        trace::{DEPARTURE, Effect, Entry, Trace},
    },
    vocabulary::timestamp,
    wire::{Body, Packet},
};

const SIDE_BY_SIDE: u16 = 150;
const TIME: usize = 14;
const SUMMARY: usize = 30;
const FIELD: usize = 21;

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let layout = if area.width >= SIDE_BY_SIDE { Layout::horizontal } else { Layout::vertical };
    let [list, detail] =
        layout([Fill(u16::from(!app.trace.expanded) * 2), Fill(if area.width >= SIDE_BY_SIDE { 2 } else { 3 })])
            .areas(area);
    ladder(frame, list, &app.trace);
    match app.trace.shown(app.trace.position()) {
        Some(entry) => details(frame, detail, entry, &app.trace),
        None => boxed(frame, detail, "Message", vec![Line::raw(" No message yet, or none that passes the filter.")], 0),
    }
}

fn decode(entry: &Entry) -> Option<Packet> {
    Packet::decode(entry.channel?, &entry.octets).swap_remove(0).ok()
}

fn ladder(frame: &mut Frame<'_>, area: Rect, trace: &Trace) {
    let (width, rows) = inside(area);
    let (rows, selected) = (rows.saturating_sub(1), trace.position());
    let first = (selected + rows / 2 + 1).min(trace.len()).saturating_sub(rows);
    let visible: Vec<_> =
        (first..first + rows).filter_map(|position| Some((position, trace.shown(position)?))).collect();

    // We are the first column. Senders who do not fit share the last.
    let mut senders: Vec<SocketAddr> =
        visible.iter().filter(|(_, entry)| !entry.outgoing).map(|(_, entry)| entry.address).collect();
    senders.sort();
    senders.dedup();
    let columns = (senders.len() + 1).clamp(2, (width.saturating_sub(TIME + SUMMARY) / COLUMN).max(2));
    let label = |column: usize| match senders.get(column.wrapping_sub(1)) {
        _ if column == 0 => "you".into(),
        Some(&sender) if column + 1 < columns || senders.len() < columns => trace.name_of(sender),
        _ => "others".into(),
    };
    let heading: String = (0..columns).map(|column| style::fit(&label(column), COLUMN - 1) + " ").collect();

    let row = |&(position, entry): &(usize, &Entry)| {
        let withheld = entry.effects.contains(&Effect::Withheld);
        let from = if entry.outgoing {
            0
        } else {
            senders.partition_point(|&sender| sender <= entry.address).min(columns - 1)
        };
        let addressed = |column: usize| {
            entry.address.ip().is_multicast()
                || senders.get(column - 1).is_none_or(|sender| sender.ip() == entry.address.ip())
        };
        let mark = |column| match column {
            0 if entry.name == DEPARTURE => '·',
            _ if entry.name == DEPARTURE => '│',
            _ if column == from => '●',
            0 => {
                if withheld {
                    '✗'
                } else {
                    '◀'
                }
            }
            _ if entry.outgoing && addressed(column) => {
                if withheld {
                    '✗'
                } else {
                    '▶'
                }
            }
            _ => '│',
        };
        let summary = match (decode(entry).map(|packet| packet.body), entry.effects.first()) {
            (Some(Body::Signal(signal)), _) => {
                signal.summary().replace("GROUP CALL ", "").replace("GROUP EMERGENCY ", "")
            }
            (_, Some(departure @ Effect::Departure(_))) => departure.text(),
            (_, reason) => format!("{}: {}", entry.name, reason.map(Effect::text).unwrap_or_default()),
        };
        let line_style = match () {
            () if position == selected => style::SELECTED,
            () if withheld || entry.effects.iter().any(|effect| matches!(effect, Effect::Remark(_))) => style::CAUTION,
            () if entry.effects.iter().any(|effect| matches!(effect, Effect::Ignored(_))) => style::FAINT,
            () => style::PLAIN,
        };
        let rung = rung(&(0..columns).map(mark).collect::<Vec<_>>());
        Line::styled(style::fit(&format!(" {} {rung}{summary}", &timestamp(entry.utc)[11..23]), width), line_style)
    };
    let filter = if trace.filter().is_empty() { String::new() } else { format!(" · filter: {}", trace.filter()) };
    let title = format!(
        "Trace {} of {} · {}{filter}",
        (selected + 1).min(trace.len()),
        trace.len(),
        if trace.is_paused() { "PAUSED" } else { "live" }
    );
    let heading = Line::styled(format!("{:TIME$}{heading}", ""), style::STRONG);
    boxed(frame, area, &title, [heading].into_iter().chain(visible.iter().map(row)).collect(), 0);
}

fn details(frame: &mut Frame<'_>, area: Rect, entry: &Entry, trace: &Trace) {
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
    match decode(entry) {
        Some(packet) => {
            for (name, value, octets) in packet.dissect() {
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
        name => format!("{name} {} {}", if entry.outgoing { "to" } else { "from" }, entry.address),
    };
    boxed(frame, area, &title, lines, 0);
}
