//! A link on the ground: how far apart its ends were, how far it worked, and its walker's way.

use super::{
    Period, Report, Who,
    entry::{Field, Name},
    links::{Grade, Link},
};
use crate::wire::Point;

/// A way is drawn in no more steps than this, and none shorter.
const MOST_STEPS: f64 = 1500.0;
const SHORTEST_STEP_MS: f64 = 250.0;

pub(super) struct Reach<'a> {
    report: &'a Report,
    pub link: &'a Link,
    /// The end that moved more.
    pub walker: Who,
    /// The other, if its position is known. Otherwise distances are from where the walker began.
    pub base: Option<Who>,
}

/// A part of a walker's way along which a link fared alike.
pub(super) struct Leg {
    pub grade: Grade,
    pub period: Period,
    pub points: Vec<Point>,
}

/// A marker or an alert.
pub(super) struct Note {
    pub at: f64,
    pub by: Name,
    pub point: Option<Point>,
    /// A marker's text; `None` for an alert.
    pub text: Option<String>,
    /// An alert's position is that of an earlier time.
    pub is_old: bool,
}

impl<'a> Reach<'a> {
    /// `None` if no distance can be given.
    pub fn of(report: &'a Report, link: &'a Link) -> Option<Self> {
        let mut ends: Vec<_> =
            [Some(link.from), link.to].into_iter().flatten().filter(|&who| !report.track(who).is_empty()).collect();
        ends.sort_by(|&a, &b| report.track(b).extent_metres.total_cmp(&report.track(a).extent_metres));
        let reach = Self { report, link, walker: *ends.first()?, base: ends.get(1).copied() };
        (reach.base.is_some() || report.track(reach.walker).moves()).then_some(reach)
    }

    pub fn base_at(&self, at: f64) -> Option<Point> {
        match self.base {
            Some(base) => self.report.track(base).presumed_at(at),
            None => self.report.track(self.walker).start(self.period().from),
        }
    }

    pub fn point_at(&self, at: f64) -> Option<Point> {
        self.report.track(self.walker).at(at)
    }

    pub fn metres_at(&self, at: f64) -> Option<f64> {
        Some(self.base_at(at)?.course_to(self.point_at(at)?).metres)
    }

    /// While the walker's client ran.
    pub fn period(&self) -> Period {
        self.report
            .members_of(self.walker)
            .map(super::Member::period)
            .reduce(Period::joined)
            .unwrap_or(self.report.period)
    }

    fn distances_of(&self, grade: Grade) -> impl Iterator<Item = f64> {
        let graded = self.link.samples.iter().filter(move |sample| Grade::of(Some(sample.share)) == grade);
        graded.filter_map(|sample| self.metres_at(sample.period.middle()))
    }

    pub fn furthest_success(&self) -> Option<f64> {
        self.distances_of(Grade::Good).reduce(f64::max)
    }

    pub fn nearest_failure(&self) -> Option<f64> {
        let edges = self.link.outages.iter().flat_map(|outage| [outage.period.from, outage.period.to]);
        self.distances_of(Grade::Failed).chain(edges.filter_map(|at| self.metres_at(at))).reduce(f64::min)
    }

    /// It is broken where the walker had no fix.
    pub fn legs(&self) -> Vec<Leg> {
        let whole = self.period();
        let steps = (whole.length() / SHORTEST_STEP_MS).clamp(1.0, MOST_STEPS).ceil() as usize;
        let time = |step: usize| whole.from + whole.length() * step as f64 / steps as f64;
        let mut legs: Vec<Leg> = Vec::new();
        for step in 0..steps {
            let period = Period { from: time(step), to: time(step + 1) };
            let Some((from, to)) = self.point_at(period.from).zip(self.point_at(period.to)) else { continue };
            let grade = Grade::of(self.link.share_in(period));
            match legs.last_mut().filter(|leg| leg.grade == grade && leg.period.to == period.from) {
                Some(leg) => {
                    leg.period.to = period.to;
                    leg.points.extend((leg.points.last() != Some(&to) || leg.points.len() < 2).then_some(to));
                }
                None => legs.push(Leg { grade, period, points: vec![from, to] }),
            }
        }
        legs
    }
}

impl Report {
    /// Of each link that can be put on a map, the worst first, and then of each walker who is at no end of one.
    pub(super) fn reaches(&self) -> Vec<Reach<'_>> {
        let mut reaches: Vec<_> = self.links.iter().filter_map(|link| Reach::of(self, link)).collect();
        for person in &self.people {
            if !reaches.iter().any(|reach| reach.walker == person.alone.from) && person.track.moves() {
                reaches.extend(Reach::of(self, &person.alone));
            }
        }
        reaches
    }
}

/// In order of time. Each alert is there once, though every log tells of it.
pub(super) fn notes(report: &Report) -> Vec<Note> {
    /// A log may hear of an alert only at a repeat.
    const SAME_ALERT_MS: f64 = 30_000.0;
    let mut notes = Vec::new();
    let mut alerts: Vec<Note> = Vec::new();
    for member in &report.members {
        for (at, entry) in member.entries() {
            if entry.kind() == "marker" {
                let (by, text) = (report.name(member.who).clone(), Some(entry.text(Field::Text).into()));
                notes.push(Note { at, by, point: report.track(member.who).at(at), text, is_old: false });
            } else if let ("alert", "raised", Some(by)) =
                (entry.kind(), entry.text(Field::State), entry.name(Field::User))
            {
                let alerter = report.who(by);
                let is_in_own_log = |who| {
                    who != member.who && report.members_of(who).any(|it| it.is_a_client() && it.period().contains(at))
                };
                let tracked = alerter.and_then(|who| report.track(who).at(at));
                let is_old = tracked.is_none() && entry.value(Field::LocationAgeMs).is_some();
                if !alerter.is_some_and(is_in_own_log) {
                    alerts.push(Note { at, by: by.clone(), point: tracked.or(entry.point()), text: None, is_old });
                }
            }
        }
    }
    alerts.sort_by(|a, b| a.by.cmp(&b.by).then(a.at.total_cmp(&b.at)));
    let has_a_log =
        |note: &Note| report.who(&note.by).is_some_and(|who| report.members_of(who).any(super::Member::is_a_client));
    alerts.dedup_by(|later, earlier| {
        later.by == earlier.by && later.at - earlier.at < SAME_ALERT_MS && !has_a_log(later)
    });
    notes.extend(alerts);
    notes.sort_by(|a, b| a.at.total_cmp(&b.at));
    notes
}
