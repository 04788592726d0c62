//! Colours and small formats. Words and shapes carry the meaning; colour only repeats it.

use std::time::{Duration, SystemTime};

use ratatui::{
    buffer::Buffer,
    style::{Color, Modifier, Style},
    widgets::{Block, BorderType},
};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::{
    text,
    vocabulary::{Priority, Scope, timestamp},
    wire::GroupId,
};

// Bands set both colours, from the part of the palette that themes leave alone. Text uses only
// colours that read on light and dark themes alike.
const ON_BAND: Style = Style::new().fg(Color::Indexed(16));
pub(super) const DANGER_BAND: Style = STRONG.fg(Color::Indexed(231)).bg(Color::Indexed(160));
pub(super) const CAUTION_BAND: Style = ON_BAND.bg(Color::Indexed(220));
pub(super) const LIVE_BAND: Style = ON_BAND.bg(Color::Indexed(83));
pub(super) const INFO_BAND: Style = ON_BAND.bg(Color::Indexed(153));
pub(super) const DANGER: Style = Style::new().fg(Color::Red).add_modifier(Modifier::BOLD);
pub(super) const CAUTION: Style = Style::new().fg(Color::Magenta);
pub(super) const GOOD: Style = Style::new().fg(Color::Green);
pub(super) const PLAIN: Style = Style::new();
pub(super) const STRONG: Style = Style::new().add_modifier(Modifier::BOLD);
pub(super) const FAINT: Style = Style::new().add_modifier(Modifier::DIM);
pub(super) const SELECTED: Style = Style::new().add_modifier(Modifier::REVERSED);

const LONGEST_GROUP: usize = 20;
const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

pub(super) fn is_colour_wanted() -> bool {
    std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

pub(super) fn band(priority: Priority) -> Style {
    match priority {
        Priority::Basic => PLAIN,
        Priority::ImminentPeril => CAUTION_BAND,
        Priority::Emergency => DANGER_BAND,
    }
}

pub(super) fn panel(title: &str) -> Block<'static> {
    Block::bordered().border_type(BorderType::Rounded).title(format!(" {title} "))
}

/// The last pass over a frame: no cell keeps a character that could drive the terminal, and
/// without colour, bands become reverse video.
pub(super) fn finish(buffer: &mut Buffer, colour: bool) {
    for cell in &mut buffer.content {
        if cell.symbol().contains(text::is_unprintable) {
            cell.set_char(char::REPLACEMENT_CHARACTER);
        }
        if !colour {
            cell.modifier
                .set(Modifier::REVERSED, cell.bg != Color::Reset || cell.modifier.contains(Modifier::REVERSED));
            cell.fg = Color::Reset;
            cell.bg = Color::Reset;
        }
    }
}

/// Exactly `width` columns, padded or cut with an ellipsis.
pub(super) fn fit(text: &str, width: usize) -> String {
    let text = text::printable(text);
    let kept = match width.checked_sub(1) {
        _ if text.width() <= width => text.into_owned(),
        Some(room) => as_many_as_fit(text.chars(), room).chain(['…']).collect(),
        None => String::new(),
    };
    format!("{kept}{}", " ".repeat(width.saturating_sub(kept.width())))
}

fn as_many_as_fit(characters: impl Iterator<Item = char>, columns: usize) -> impl Iterator<Item = char> {
    let mut used = 0;
    characters.take_while(move |character| {
        used += character.width().unwrap_or(0);
        used <= columns
    })
}

/// At most `width` columns, cut in the middle, since a team's names often differ only at the end.
pub(super) fn clip_name(name: &str, width: usize) -> String {
    let name = text::printable(name);
    if name.width() <= width {
        return name.into();
    }
    let backwards: Vec<char> = as_many_as_fit(name.chars().rev(), width / 2).collect();
    let end: String = backwards.into_iter().rev().collect();
    clip(&name, width.saturating_sub(end.width())) + &end
}

/// At most `width` columns.
pub(super) fn clip(text: &str, width: usize) -> String {
    fit(text, width).trim_end().into()
}

/// Breaks text between words.
pub(super) fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut().filter(|line| line.width() + word.width() < width) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(word.into()),
        }
    }
    lines
}

/// Named as a group, since "on fire" reads as something else.
pub(super) fn group(id: &GroupId) -> String {
    format!("group {}", clip(id.short(), LONGEST_GROUP))
}

pub(super) fn place(scope: &Scope) -> String {
    match scope {
        Scope::Group(id) => group(id),
        Scope::Broadcast(id) => format!("the broadcast in {}", group(id)),
        Scope::Private(peer) => format!("the private call with {}", clip(peer.short(), LONGEST_GROUP)),
    }
}

pub(super) fn minutes(span: Duration) -> String {
    match span.as_secs() {
        seconds @ ..3600 => format!("{}:{:02}", seconds / 60, seconds % 60),
        seconds => format!("{}h{:02}", seconds / 3600, seconds / 60 % 60),
    }
}

pub(super) fn ago(span: Duration) -> String {
    match span.as_secs() {
        0..2 => "now".into(),
        seconds @ ..100 => format!("{seconds} s"),
        seconds @ ..6000 => format!("{} min", seconds / 60),
        seconds => format!("{} h", seconds / 3600),
    }
}

pub(super) fn time_of_day(utc: SystemTime) -> String {
    timestamp(utc)[11..19].into()
}

/// Rising bars over 50 dB.
pub(super) fn meter(level: f32, width: usize) -> String {
    let lit = ((1.0 + level.log10() / 2.5) * width as f32).ceil() as usize;
    (0..width).map(|step| if step < lit { BARS[(step + 1) * (BARS.len() - 1) / width] } else { '·' }).collect()
}

/// The last `width` values, scaled to the largest or to `least_top` if that is more.
pub(super) fn sparkline(values: impl DoubleEndedIterator<Item = f32>, width: usize, least_top: f32) -> String {
    let recent: Vec<_> = values.rev().take(width).collect();
    let top = recent.iter().copied().fold(least_top, f32::max);
    format!(
        "{:<width$}",
        recent.iter().rev().map(|value| BARS[((value / top * 7.0).ceil() as usize).min(7)]).collect::<String>()
    )
}
