//! Our own position, and whether it is still to be trusted.

use std::time::Duration;

use super::io::Outbox;
use crate::{
    gps::News,
    protocol::{Age, Moment, Position},
    vocabulary::{EventKind, GpsState},
    wire::{Location, Point},
};

/// Receivers give a fix every second, and loggers that save power every five.
const FRESH: Duration = Duration::from_secs(8);

/// What the screen shows of it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct GpsStatus {
    pub state: GpsState,
    pub detail: String,
    pub last_fix: Option<(Point, Moment)>,
}

/// It is empty until a receiver says something.
#[derive(Default)]
pub(super) struct Whereabouts(Option<GpsStatus>);

impl Whereabouts {
    pub fn status(&self) -> Option<&GpsStatus> {
        self.0.as_ref()
    }

    pub fn position(&self) -> Option<Position> {
        let status = self.status()?;
        let (point, at) = status.last_fix?;
        Some(Position { location: Location::at(point), age: (status.state != GpsState::Fixed).then(|| Age::since(at)) })
    }

    pub fn follow(&mut self, news: News, out: &mut Outbox) {
        let last_fix = self.status().and_then(|status| status.last_fix);
        match news {
            News::Fix(point) => {
                let point = point.rounded();
                let last_fix = Some((point, out.now.moment));
                self.change(GpsStatus { state: GpsState::Fixed, detail: String::new(), last_fix }, out);
                out.emit(EventKind::Fix { latitude: point.latitude, longitude: point.longitude });
            }
            News::Lost(cause) => {
                self.change(GpsStatus { state: GpsState::Lost, detail: cause.to_string(), last_fix }, out)
            }
        }
    }

    /// Returns whether the position has just grown old.
    pub fn advance(&mut self, out: &mut Outbox) -> bool {
        let is_due = self.deadline().is_some_and(|due| due <= out.now.moment);
        if let Some(status) = self.0.clone().filter(|_| is_due) {
            self.change(GpsStatus { state: GpsState::Old, detail: "fixes have stopped coming".into(), ..status }, out);
        }
        is_due
    }

    fn change(&mut self, status: GpsStatus, out: &mut Outbox) {
        if self.status().is_none_or(|before| before.state != status.state || before.detail != status.detail) {
            out.emit(EventKind::Gps { state: status.state, detail: status.detail.clone() });
        }
        self.0 = Some(status);
    }

    pub fn deadline(&self) -> Option<Moment> {
        let (_, at) = self.status().filter(|status| status.state == GpsState::Fixed)?.last_fix?;
        Some(at + FRESH)
    }
}
