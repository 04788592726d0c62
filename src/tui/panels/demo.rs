//! The demo's chapter, its narration, and a caption of whatever is being said.

use ratatui::{
    Frame,
    layout::Rect,
    text::{Line, Span},
    widgets::Paragraph,
};

use crate::tui::{app::App, bindings, presentation::Slide, style};

/// The chapter, two rows of narration and one of speech. It is the same throughout, so that nothing jumps.
const ROWS: u16 = 4;
/// Below this height there is room only for the chapter and a row of narration.
const FULL_NEEDS: u16 = 22;

pub(super) fn height(app: &App, screen: Rect) -> u16 {
    match app.slide {
        None => 0,
        Some(_) if screen.height < FULL_NEEDS => 2,
        Some(_) => ROWS,
    }
}

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let Some(slide) = &app.slide else { return };
    let width = usize::from(area.width).saturating_sub(2);
    let mut lines = vec![heading(slide, width)];
    let mut narration = style::wrap(&slide.caption, width);
    narration.resize(2, String::new());
    lines.extend(narration.into_iter().map(|text| Line::raw(format!(" {text}"))));
    lines.extend(speech(app, slide).map(|text| Line::styled(format!(" {}", style::clip(&text, width)), style::STRONG)));
    frame.render_widget(Paragraph::new(lines).style(style::INFO_BAND), area);
}

/// The chapter, and as many of the demo's keys as fit beside it.
fn heading(slide: &Slide, width: usize) -> Line<'static> {
    let title = slide.chapters.get(slide.chapter).unwrap_or(&"");
    let state = if slide.is_paused { "PAUSED" } else { "DEMO" };
    let mut line = Line::from(Span::styled(
        format!(" {state} {}/{} {title} ", slide.chapter + 1, slide.chapters.len()),
        style::STRONG,
    ));
    for binding in bindings::BINDINGS.iter().filter(|binding| binding.place == bindings::Place::Demo) {
        let hint = if slide.is_paused && binding.hint == "pause" { "resume" } else { binding.hint };
        let text = Span::raw(format!(" {} {hint} ", binding.label));
        if line.width() + text.width() <= width + 2 {
            line.push_span(text);
        }
    }
    line
}

/// Only what the user would be hearing.
fn speech(app: &App, slide: &Slide) -> Option<String> {
    let (speaker, words) = slide.speech?;
    let mut talkers = app.snapshot.view.groups.iter().filter_map(|group| group.floor.as_ref()?.talker.as_ref());
    talkers.any(|talker| talker.short() == speaker).then(|| format!("{speaker}: “{words}”"))
}
