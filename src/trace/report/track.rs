//! Where one person was at each time.

use super::{Member, Period, entry::Field};
use crate::{gps::Recording, wire::Point};

/// Watches that save memory record a point this seldom. Between fixes further apart, only standing still is believed.
const LONGEST_STEP_MS: f64 = 120_000.0;

/// A fix holds for this long on either side.
const HOLD_MS: f64 = 5000.0;

/// A receiver that lies still wanders this far.
pub(super) const WANDER_METRES: f64 = 15.0;

const DAY_MS: f64 = 86_400_000.0;

#[derive(Debug, Clone, Copy)]
struct Fix {
    at: f64,
    point: Point,
    /// The receiver lost its fix, or was paused, since the one before.
    follows_a_break: bool,
}

#[derive(Default)]
pub(super) struct Track {
    /// In order of time.
    fixes: Vec<Fix>,
    /// Where they were said to stand, for want of fixes.
    station: Option<Point>,
    /// The greatest distance from the first fix.
    pub extent_metres: f64,
}

/// In degrees, the shorter way round.
pub(super) fn eastward(from: Point, to: Point) -> f64 {
    (to.longitude - from.longitude + 180.0).rem_euclid(360.0) - 180.0
}

impl Track {
    pub fn add_log(&mut self, member: &Member) {
        self.station = self.station.or(member.source.location);
        let readings = member.entries().filter_map(|(at, entry)| match entry.kind() {
            "fix" => Some((at, entry.point())),
            "gps" if entry.text(Field::State) == "lost" => Some((at, None)),
            _ => None,
        });
        self.add(readings.collect());
    }

    /// Its fixes replace those of the same time. Returns that time.
    pub fn add_recording(&mut self, recording: &Recording, logged: Period) -> Period {
        let in_ms = |time: std::time::Duration| time.as_secs_f64() * 1000.0;
        let fixes = || recording.readings.iter().filter(|reading| reading.point.is_some());
        let Some(mut period) =
            fixes().filter_map(|fix| fix.time).map(|time| Period::at(in_ms(time))).reduce(Period::joined)
        else {
            self.station = fixes().find_map(|fix| fix.point);
            return logged;
        };
        // With no date in it, it is of the day that the log is.
        let shift = if period.from < 2.0 * DAY_MS {
            ((logged.middle() - period.middle()) / DAY_MS).round() * DAY_MS
        } else {
            0.0
        };
        period = Period { from: period.from + shift, to: period.to + shift };
        self.fixes.retain(|fix| !period.contains(fix.at));
        self.add(recording.readings.iter().map(|it| (it.time.map_or(0.0, in_ms) + shift, it.point)).collect());
        period
    }

    fn add(&mut self, readings: Vec<(f64, Option<Point>)>) {
        let mut follows_a_break = false;
        for (at, point) in readings {
            self.fixes.extend(point.map(|point| Fix { at, point, follows_a_break }));
            follows_a_break = point.is_none();
        }
        self.fixes.sort_by(|a, b| a.at.total_cmp(&b.at));
        let from_start = |fix: &Fix| self.fixes[0].point.course_to(fix.point).metres;
        self.extent_metres = self.fixes.iter().map(from_start).fold(0.0, f64::max);
    }

    pub fn is_empty(&self) -> bool {
        self.fixes.is_empty() && self.station.is_none()
    }

    pub fn moves(&self) -> bool {
        self.extent_metres > WANDER_METRES
    }

    /// The first place known from then on.
    pub fn start(&self, from: f64) -> Option<Point> {
        let next = self.fixes.get(self.fixes.partition_point(|fix| fix.at < from));
        self.at(from).or(next.map(|fix| fix.point))
    }

    /// For the other end of a link. One whose receiver never moved is taken to have stayed, fix or no fix.
    pub fn presumed_at(&self, at: f64) -> Option<Point> {
        self.at(at).or(self.fixes.first().filter(|_| !self.moves()).map(|fix| fix.point))
    }

    pub fn at(&self, at: f64) -> Option<Point> {
        if self.fixes.is_empty() {
            return self.station;
        }
        let (earlier, later) = self.fixes.split_at(self.fixes.partition_point(|fix| fix.at <= at));
        if let Some((before, after)) = earlier.last().zip(later.first()) {
            let is_steady = after.at - before.at <= LONGEST_STEP_MS && !after.follows_a_break;
            if is_steady || (!after.follows_a_break && before.point.course_to(after.point).metres < WANDER_METRES) {
                let part = (at - before.at) / (after.at - before.at);
                let latitude = before.point.latitude + (after.point.latitude - before.point.latitude) * part;
                let longitude = before.point.longitude + eastward(before.point, after.point) * part;
                return Some(Point { latitude, longitude: (longitude + 180.0).rem_euclid(360.0) - 180.0 });
            }
        }
        let either_side = earlier.last().into_iter().chain(later.first()).filter(|fix| (fix.at - at).abs() <= HOLD_MS);
        either_side.min_by(|a, b| (a.at - at).abs().total_cmp(&(b.at - at).abs())).map(|fix| fix.point)
    }
}
