//! The map as GeoJSON (RFC 7946), for a GIS tool.

use serde_json::{Value, json};

use super::{
    Report, Who,
    json::percent,
    links::{Grade, delivery},
    reach::{self, Leg, Reach},
    utc,
};
use crate::{vocabulary::json_line, wire::Point};

fn coordinates(point: Point) -> [f64; 2] {
    let Point { latitude, longitude } = point.rounded();
    [longitude, latitude]
}

fn feature(kind: &str, mut properties: Value, geometry: Value) -> String {
    properties["kind"] = kind.into();
    json_line(&json!({"type": "Feature", "properties": properties, "geometry": geometry}))
}

fn spot(point: Point) -> Value {
    json!({"type": "Point", "coordinates": coordinates(point)})
}

/// Those of the page's map, for tools that read the `stroke` property.
fn colour(grade: Grade) -> &'static str {
    match grade {
        Grade::NotMeasured => "#8b949e",
        Grade::Good => "#1c7ed6",
        Grade::Poor => "#f2b705",
        Grade::Failed => "#b3121b",
    }
}

impl Report {
    /// `None` if there are no positions.
    pub fn geojson(&self) -> Option<String> {
        let mut features = Vec::new();
        for reach in self.reaches() {
            for leg in reach.legs() {
                features.extend(self.leg_features(&reach, &leg));
            }
            for outage in reach.link.outages.iter() {
                let properties = self.outage_as_json(reach.link, outage);
                features
                    .extend(reach.point_at(outage.period.from).map(|point| feature("outage", properties, spot(point))));
            }
        }
        for who in (0..self.people.len()).map(Who) {
            let start = self.track(who).start(self.period.from);
            features.extend(start.map(|point| feature("start", json!({"user": self.name(who).full()}), spot(point))));
        }
        for note in reach::notes(self) {
            let kind = if note.text.is_some() { "marker" } else { "alert" };
            let properties =
                json!({"user": note.by.full(), "utc": utc(note.at), "text": note.text, "old_fix": note.is_old});
            features.extend(note.point.map(|point| feature(kind, properties, spot(point))));
        }
        (!features.is_empty())
            .then(|| format!("{{\"type\":\"FeatureCollection\",\"features\":[\n{}\n]}}\n", features.join(",\n")))
    }

    /// A line is cut where it crosses the antimeridian (RFC 7946 clause 3.1.9).
    fn leg_features(&self, reach: &Reach<'_>, leg: &Leg) -> Vec<String> {
        let mut properties = self.ends_as_json(reach.link);
        properties["user"] = json!(self.name(reach.walker).full());
        properties["start"] = json!(utc(leg.period.from));
        properties["end"] = json!(utc(leg.period.to));
        properties["delivery"] = json!(<&str>::from(leg.grade));
        properties["delivery_percent"] = json!(delivery(reach.link.samples_in(leg.period)).map(percent));
        properties["stroke"] = json!(colour(leg.grade));
        let pieces =
            leg.points.chunk_by(|a, b| (a.longitude - b.longitude).abs() < 180.0).filter(|piece| piece.len() > 1);
        let line = |piece: &[Point]| json!({"type": "LineString", "coordinates": Vec::from_iter(piece.iter().copied().map(coordinates))});
        pieces.map(|piece| feature("track", properties.clone(), line(piece))).collect()
    }
}
