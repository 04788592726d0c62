//! One file for each part of the frame.

mod activity;
mod alarm;
mod alerts;
mod banners;
pub(super) mod bars;
mod call;
mod demo;
mod links;
mod machines;
mod oddities;
mod overlays;
mod raises;
mod sidebar;
pub(super) mod trace;
mod walk;

use ratatui::{
    Frame,
    layout::{
        Constraint::{Fill, Length},
        Layout, Rect,
    },
    text::Line,
    widgets::Paragraph,
};

use super::{
    app::{App, Tab},
    style,
};

/// Below this width the call alone is shown.
const SIDEBAR_NEEDS: u16 = 60;

pub(super) fn draw(frame: &mut Frame<'_>, app: &mut App) {
    let area = frame.area();
    let alarm_height = alarm::height(app, area);
    let demo_height = demo::height(app, area);
    let banners = banners::lines(app, alarm_height > 0, (area.height / 5).saturating_sub(alarm_height / 2).into());
    // Nothing is drawn over anything else, so nothing can hide a live microphone.
    let rows = [Length(1), Length(alarm_height), Length(banners.len() as u16), Fill(1), Length(demo_height), Length(1)];
    let [header, alarm, banner_area, body, demo, footer] = Layout::vertical(rows).areas(area);
    bars::header(frame, header, app);
    alarm::draw(frame, alarm, app);
    for (line, row) in banners.into_iter().zip(banner_area.rows()) {
        frame.render_widget(Line::styled(style::clip(&line.to_string(), row.width.into()), line.style), row);
    }
    if app.tab == Tab::Call && !overlays::is_open(app) && body.height >= call::LEAST_HEIGHT {
        main_view(frame, body, app);
    } else {
        let [strip, view] = Layout::vertical([Length(1), Fill(1)]).areas(body);
        app.talk_area = strip;
        call::strip(frame, strip, app);
        match app.tab {
            _ if overlays::is_open(app) => overlays::draw(frame, view, app),
            Tab::Call => call::draw(frame, view, app),
            Tab::Trace => trace::draw(frame, view, &app.trace, &mut app.scroll),
            Tab::Machines => machines::draw(frame, view, app),
            Tab::Links => links::draw(frame, view, app),
            Tab::Alerts => alerts::draw(frame, view, app),
            Tab::Oddities => oddities::draw(frame, view, app),
        }
    }
    demo::draw(frame, demo, app);
    bars::footer(frame, footer, app);
    style::finish(frame.buffer_mut(), app.colour);
}

fn main_view(frame: &mut Frame<'_>, area: Rect, app: &mut App) {
    let sidebar_width = if area.width < SIDEBAR_NEEDS { 0 } else { (area.width * 3 / 10).min(34) };
    let [sidebar, right] = Layout::horizontal([Length(sidebar_width), Fill(1)]).areas(area);
    let call_height = call::height(area.height);
    let raises_height = raises::height(app, area.height.saturating_sub(call_height));
    let [call, raises, activity] = Layout::vertical([Length(call_height), Length(raises_height), Fill(1)]).areas(right);
    app.talk_area = call;
    sidebar::draw(frame, sidebar, app);
    call::draw(frame, call, app);
    raises::draw(frame, raises, app);
    if activity.height > 2 {
        activity::draw(frame, activity, app);
    }
}

/// Draws lines in a titled box, as many as fit from `skip` on.
fn boxed(frame: &mut Frame<'_>, area: Rect, title: &str, lines: Vec<Line<'_>>, skip: usize) {
    frame.render_widget(
        Paragraph::new(lines.into_iter().skip(skip).collect::<Vec<_>>()).block(style::panel(title)),
        area,
    );
}

/// Columns and rows inside a box.
fn inside(area: Rect) -> (usize, usize) {
    (area.width.saturating_sub(2).into(), area.height.saturating_sub(2).into())
}
