//! An alert that has not been silenced, large enough to read across a room, above every view.

use ratatui::{
    Frame,
    layout::{
        Constraint::{Fill, Length},
        Flex, Layout, Rect,
    },
    text::Line,
    widgets::{Block, Paragraph},
};
use tui_big_text::{BigText, PixelSize};

use super::{alerts, banners};
use crate::tui::{
    app::{App, Tab},
    style,
    troubles::{self, Kind, Trouble},
};

/// The columns that the words beside the large letters need.
const DETAILS: u16 = 36;

struct Size {
    pixels: PixelSize,
    columns_each: u16,
    rows: u16,
}

fn size(screen: Rect) -> Option<Size> {
    match (screen.width, screen.height) {
        (140.., 44..) => Some(Size { pixels: PixelSize::Full, columns_each: 8, rows: 8 }),
        (60.., 20..) => Some(Size { pixels: PixelSize::Quadrant, columns_each: 4, rows: 4 }),
        _ => None,
    }
}

fn sounding(app: &App) -> Option<Trouble<'_>> {
    troubles::foremost(&app.snapshot).filter(|trouble| trouble.alerter.is_some_and(|alerter| !alerter.is_silenced))
}

/// On a small screen it has none, and a banner does its work.
pub(super) fn height(app: &App, screen: Rect) -> u16 {
    size(screen).filter(|_| sounding(app).is_some()).map_or(0, |size| size.rows)
}

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let Some((size, trouble)) = size(frame.area()).zip(sounding(app)) else { return };
    frame.render_widget(Block::new().style(style::DANGER_BAND), area);
    let word = if trouble.kind == Kind::Lost { "LOST" } else { "ALERT" };
    // The large letters have only ASCII.
    let with_name = format!("{word} {}", trouble.user.short().to_uppercase());
    let room = usize::from(area.width.saturating_sub(DETAILS) / size.columns_each);
    let headline = if with_name.is_ascii() && with_name.len() <= room { &with_name } else { word };

    let headline_width = headline.len() as u16 * size.columns_each;
    let [_, large, details] = Layout::horizontal([Length(1), Length(headline_width), Fill(1)]).areas(area);
    frame.render_widget(BigText::builder().pixel_size(size.pixels).lines(vec![headline.into()]).build(), large);

    let lines = words(app, &trouble).map(|text| Line::raw(style::clip(&format!(" {text}"), details.width.into())));
    let [details] = Layout::vertical([Length(lines.len() as u16)]).flex(Flex::Center).areas(details);
    frame.render_widget(Paragraph::new(lines.to_vec()), details);
}

fn words(app: &App, trouble: &Trouble<'_>) -> [String; 4] {
    let what = if trouble.kind == Kind::Lost { "CONTACT LOST" } else { "ALERT" };
    let here = app.snapshot.view.location.as_ref();
    let way = trouble.way_from(here).or_else(|| trouble.location.map(|location| location.in_words()));
    let whereabouts =
        [way.map(|way| way + &trouble.doubt()), alerts::coming(app, trouble), banners::count_of_alerts(app)];
    let keys = match app.tab {
        // In the list, the key responds to the selected row, which may be another.
        Tab::Alerts => "x silences",
        _ if app.snapshot.view.strict => "x silences · v lists",
        _ if app.snapshot.view.server.is_some() => "x silences · v lists",
        _ => "g responds · x silences · v lists",
    };
    [
        format!("{what}  {}", alerts::who(app, trouble)),
        format!("in {}, {} ago", style::place(&trouble.place), trouble.age),
        whereabouts.into_iter().flatten().collect::<Vec<_>>().join(" · "),
        keys.into(),
    ]
}
