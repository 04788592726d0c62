//! A map of each direction, drawn from the positions alone. North is up, and one scale serves both ways.

use std::fmt::Write;

use maud::{Markup, html};

use super::{clip, grades, key, left_out, remark, round_number, tenths};
use crate::{
    trace::report::{
        Report,
        links::Grade,
        reach::{Leg, Note, Reach},
        time_of_day,
        track::eastward,
    },
    wire::{Point, distance_in_words},
};

const WIDTH: f64 = 420.0;
const HEIGHT: f64 = 320.0;
const MARGIN: f64 = 34.0;
const METRES_A_DEGREE: f64 = 111_195.0;
const SMALLEST_METRES: f64 = 40.0;

const MOST_MAPS: usize = 8;
const MOST_NOTES: usize = 60;

/// A label's character, and its height.
const LETTER: (f64, f64) = (6.6, 13.0);

/// Flat, which is right to within a pixel over the length of a walk.
struct Projection {
    origin: Point,
    /// In metres east and north of the origin.
    centre: (f64, f64),
    metres_a_pixel: f64,
}

impl Projection {
    fn fitting(points: &[Point]) -> Option<Self> {
        let mut projection = Self { origin: *points.first()?, centre: (0.0, 0.0), metres_a_pixel: 1.0 };
        let (east, north): (Vec<_>, Vec<_>) = points.iter().map(|&point| projection.metres(point)).unzip();
        let bounds =
            |values: Vec<f64>| values.into_iter().fold((0.0, 0.0), |(least, most), it| (it.min(least), it.max(most)));
        let (west, east) = bounds(east);
        let (south, north) = bounds(north);
        projection.centre = (west.midpoint(east), south.midpoint(north));
        let across = (east - west).max(SMALLEST_METRES) / (WIDTH - 2.0 * MARGIN);
        projection.metres_a_pixel = across.max((north - south) / (HEIGHT - 2.0 * MARGIN));
        Some(projection)
    }

    fn metres(&self, point: Point) -> (f64, f64) {
        let east = eastward(self.origin, point) * self.origin.latitude.to_radians().cos();
        (east * METRES_A_DEGREE, (point.latitude - self.origin.latitude) * METRES_A_DEGREE)
    }

    fn place(&self, point: Point) -> (f64, f64) {
        let (east, north) = self.metres(point);
        let x = WIDTH / 2.0 + (east - self.centre.0) / self.metres_a_pixel;
        (tenths(x), tenths(HEIGHT / 2.0 - (north - self.centre.1) / self.metres_a_pixel))
    }

    fn path<'a>(&self, legs: impl Iterator<Item = &'a Leg>) -> String {
        let mut path = String::new();
        for leg in legs {
            for (index, (x, y)) in leg.points.iter().map(|&point| self.place(point)).enumerate() {
                let _ = write!(path, "{}{x} {y}", if index == 0 { 'M' } else { 'L' });
            }
        }
        path
    }

    fn scale(&self) -> Markup {
        let metres = round_number(self.metres_a_pixel * WIDTH / 3.0);
        html! {
            path.scale d=(format!("M10 {} v5 h{} v-5", HEIGHT - 13.0, tenths(metres / self.metres_a_pixel))) {}
            text x="15" y=(HEIGHT - 13.0) { (distance_in_words(metres)) }
            text x=(WIDTH - 8.0) y="16" text-anchor="end" { "↑ N" }
        }
    }
}

/// Where labels are, as left, right and baseline. One that would cover another is left to its symbol's tooltip.
#[derive(Default)]
struct Labels(Vec<(f64, f64, f64)>);

impl Labels {
    fn beside(&mut self, (x, y): (f64, f64), text: &str) -> Markup {
        let text = clip(text, 24);
        let width = text.chars().count() as f64 * LETTER.0;
        let left = (x - width / 2.0).clamp(2.0, WIDTH - 2.0 - width);
        let is_free = |baseline: &f64| {
            self.0
                .iter()
                .all(|&(from, to, other)| to < left || from > left + width || (other - baseline).abs() >= LETTER.1)
        };
        let Some(baseline) = [y - 11.0, y + 21.0, y - 24.0].into_iter().find(is_free) else { return html! {} };
        self.0.push((left, left + width, baseline));
        html! { text.label x=(tenths(left + width / 2.0)) y=(tenths(baseline)) text-anchor="middle" { (text) } }
    }
}

struct Sheet<'a> {
    title: String,
    legs: Vec<Leg>,
    /// Where distances are measured from.
    stations: Vec<(Point, String)>,
    notes: Vec<(Point, &'a Note)>,
}

fn placed<'a>(notes: impl Iterator<Item = &'a Note>) -> Vec<(Point, &'a Note)> {
    let mut placed: Vec<_> = notes.filter_map(|note| Some((note.point?, note))).collect();
    // If there are too many, the alerts are the last to go.
    placed.sort_by_key(|(_, note)| note.text.is_some());
    placed.truncate(MOST_NOTES);
    placed
}

impl<'a> Sheet<'a> {
    fn of(report: &Report, reach: &Reach<'_>, notes: &'a [Note]) -> Self {
        let legs = reach.legs();
        let label = reach.base.map_or("start".into(), |base| report.name(base).to_string());
        let from = legs.first().map_or(reach.period().from, |leg| leg.period.from);
        let base = reach.base_at(from).or_else(|| report.track(reach.base?).start(from));
        let is_shown =
            |note: &&Note| note.text.is_none() || [Some(reach.walker), reach.base].contains(&report.who(&note.by));
        let title = format!("{}, along {}'s way", reach.link.title(report), report.name(reach.walker));
        Self {
            title,
            legs,
            stations: Vec::from_iter(base.map(|point| (point, label))),
            notes: placed(notes.iter().filter(is_shown)),
        }
    }

    fn points(&self) -> impl Iterator<Item = Point> {
        let along = self.legs.iter().flat_map(|leg| leg.points.iter().copied());
        along.chain(self.stations.iter().map(|it| it.0)).chain(self.notes.iter().map(|it| it.0))
    }

    fn draw(&self) -> Markup {
        let Some(projection) = Projection::fitting(&self.points().collect::<Vec<_>>()) else { return html! {} };
        let mut labels = Labels::default();
        html! {
            figure.map {
                figcaption { (clip(&self.title, 200)) }
                svg viewBox=(format!("0 0 {WIDTH} {HEIGHT}")) role="img" aria-label="Map" {
                    // Where the way is walked twice, the worse result is on top.
                    @for grade in Grade::ALL {
                        path class=(format!("way {}", <&str>::from(grade))) d=(projection.path(self.legs.iter().filter(|leg| leg.grade == grade))) {}
                    }
                    @for (point, name) in &self.stations {
                        @let (x, y) = projection.place(*point);
                        rect.station x=(tenths(x - 5.0)) y=(tenths(y - 5.0)) width="10" height="10" { title { (clip(name, 80)) ", " (point) } }
                        (labels.beside((x, y), name))
                    }
                    @for (point, note) in &self.notes {
                        @let (x, y) = projection.place(*point);
                        @let text = note.text.clone().unwrap_or_else(|| format!("alert: {}{}", note.by, if note.is_old { " (old fix)" } else { "" }));
                        @let tooltip = html! { title { (time_of_day(note.at)) " " (clip(&text, 200)) } };
                        @if note.text.is_some() { circle.pin cx=(x) cy=(y) r="4" { (tooltip) } }
                        @else { path.sos d=(format!("M{x} {} l8 14 h-16 z", tenths(y - 9.0))) { (tooltip) } }
                        (labels.beside((x, y), &text))
                    }
                    (projection.scale())
                }
                (key(grades().chain([("station", "distances are from here"), ("pin", "marker"), ("sos", "alert")])))
            }
        }
    }
}

pub(super) fn maps(report: &Report, reaches: &[Reach<'_>], notes: &[Note]) -> Markup {
    let mut sheets: Vec<_> = reaches.iter().take(MOST_MAPS).map(|reach| Sheet::of(report, reach, notes)).collect();
    if sheets.is_empty() {
        let stations = report
            .people
            .iter()
            .filter_map(|person| Some((person.track.start(report.period.from)?, person.name.to_string())));
        let stations = stations.take(MOST_NOTES).collect();
        sheets.push(Sheet { title: "Known positions".into(), legs: Vec::new(), stations, notes: placed(notes.iter()) });
    }
    if sheets.iter().all(|sheet| sheet.points().next().is_none()) {
        return remark("There are no positions. Walk with --gps, or add a phone's track with --track.");
    }
    html! {
        div.maps { @for sheet in &sheets { (sheet.draw()) } }
        (left_out(reaches.len(), MOST_MAPS, "directions, which did no worse, are in the GeoJSON file"))
    }
}
