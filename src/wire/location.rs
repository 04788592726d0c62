//! A position as alerts carry it, and the way from one to another.

use std::{fmt, str::FromStr};

use serde::{Serialize, Serializer};

/// The value of a User location IE (TS 24.379 clause 15.2.12).
///
/// No source shows how the standard lays it out in octets. Ours is an RFC 5870 `geo:` URI in
/// ASCII; any other value is kept whole and shown as hexadecimal.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Location(pub(super) Vec<u8>);

/// The Earth's mean radius, in metres.
const EARTH_RADIUS: f64 = 6_371_009.0;

/// The shortest way from one place to another.
pub(crate) struct Course {
    pub metres: f64,
    /// At the start, in degrees clockwise from true north.
    pub bearing: f64,
}

/// A place on the globe, in degrees.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Point {
    pub latitude: f64,
    pub longitude: f64,
}

impl Point {
    pub fn new(latitude: f64, longitude: f64) -> Option<Self> {
        (latitude.abs() <= 90.0 && longitude.abs() <= 180.0).then_some(Self { latitude, longitude })
    }

    /// From `LATITUDE,LONGITUDE`.
    pub fn parse(text: &str) -> Option<Self> {
        let (latitude, longitude) = text.split_once(',')?;
        Self::new(latitude.trim().parse().ok()?, longitude.trim().parse().ok()?)
    }

    /// To about a centimetre, which is finer than any receiver's fix.
    pub fn rounded(self) -> Self {
        let round = |degrees: f64| (degrees * 1e7).round() / 1e7;
        Self { latitude: round(self.latitude), longitude: round(self.longitude) }
    }

    /// Along a great circle, which is within 0.5% on the real Earth.
    pub fn course_to(self, other: Self) -> Course {
        let (from_sin, from_cos) = self.latitude.to_radians().sin_cos();
        let (to_sin, to_cos) = other.latitude.to_radians().sin_cos();
        let (turn_sin, turn_cos) = (other.longitude - self.longitude).to_radians().sin_cos();
        let east = to_cos * turn_sin;
        let north = from_cos * to_sin - from_sin * to_cos * turn_cos;
        let up = from_sin * to_sin + from_cos * to_cos * turn_cos;
        Course {
            metres: east.hypot(north).atan2(up) * EARTH_RADIUS,
            bearing: east.atan2(north).to_degrees().rem_euclid(360.0),
        }
    }
}

/// Such as `51.5007 N 0.1246 W`.
impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hemisphere = if self.latitude < 0.0 { 'S' } else { 'N' };
        let side = if self.longitude < 0.0 { 'W' } else { 'E' };
        write!(f, "{:.4} {hemisphere} {:.4} {side}", self.latitude.abs(), self.longitude.abs())
    }
}

/// Such as `420 m` or `1.2 km`.
pub(crate) fn distance_in_words(metres: f64) -> String {
    match metres {
        ..995.0 => format!("{metres:.0} m"),
        ..99_950.0 => format!("{:.1} km", metres / 1000.0),
        _ => format!("{:.0} km", metres / 1000.0),
    }
}

impl Location {
    pub(crate) fn at(Point { latitude, longitude }: Point) -> Self {
        Self(format!("geo:{latitude},{longitude}").into_bytes())
    }

    pub(crate) fn point(&self) -> Option<Point> {
        Point::parse(str::from_utf8(&self.0).ok()?.strip_prefix("geo:")?)
    }

    pub(crate) fn course_to(&self, other: &Self) -> Option<Course> {
        Some(self.point()?.course_to(other.point()?))
    }

    pub(crate) fn in_words(&self) -> String {
        self.point().map_or_else(|| self.to_string(), |point| point.to_string())
    }

    /// The octets as they travel.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Latitude and longitude in degrees, if the value is in our layout.
    pub fn degrees(&self) -> Option<(f64, f64)> {
        self.point().map(|point| (point.latitude, point.longitude))
    }
}

impl FromStr for Location {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let point =
            Point::parse(text).ok_or("expected latitude and longitude in degrees, such as \"51.5007,-0.1246\"")?;
        Ok(Self::at(point))
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.degrees() {
            Some((latitude, longitude)) => write!(f, "{latitude},{longitude}"),
            None => f.write_str(&hex::encode(&self.0)),
        }
    }
}

impl Serialize for Location {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ours_is_a_geo_uri_and_others_show_as_hex() {
        let ours: Location = "51.5007, -0.1246".parse().unwrap();
        assert_eq!(ours.as_bytes(), b"geo:51.5007,-0.1246");
        assert_eq!(ours.to_string(), "51.5007,-0.1246");
        assert_eq!(Location(vec![0, 0xf8]).to_string(), "00f8");
    }

    #[test]
    fn a_course_has_the_distance_and_bearing_of_the_great_circle() {
        // A degree of a great circle is 111.195 km.
        for (from, to, kilometres, bearing) in [
            ("0,0", "1,0", 111.195, 0.0),
            ("0,179.5", "0,-179.5", 111.195, 90.0),
            ("60,10", "60,9.999", 0.0556, 270.0),
            ("0,0", "45,90", 10_007.56, 45.0),
        ] {
            let course = from.parse::<Location>().unwrap().course_to(&to.parse().unwrap()).unwrap();
            assert!((course.metres / 1000.0 / kilometres - 1.0).abs() < 0.001, "{from} to {to}: {}", course.metres);
            assert!((course.bearing - bearing).abs() < 0.01, "{from} to {to}: {}", course.bearing);
        }
    }

    #[test]
    fn places_off_the_globe_are_refused() {
        for text in ["91,0", "0,-181", "NaN,0", "north"] {
            assert!(text.parse::<Location>().is_err(), "{text}");
        }
    }
}
