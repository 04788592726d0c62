use std::{fmt, str::FromStr};

use serde::{Serialize, Serializer};

/// The value of a User location IE (TS 24.379 clause 15.2.12).
///
/// No source shows how the standard lays it out in octets. Ours is an RFC 5870 `geo:` URI in
/// ASCII; any other value is kept whole and shown as hexadecimal.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Location(pub(super) Vec<u8>);

impl Location {
    /// The octets as they travel.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Latitude and longitude in degrees, if the value is in our layout.
    pub fn degrees(&self) -> Option<(f64, f64)> {
        parse_degrees(str::from_utf8(&self.0).ok()?.strip_prefix("geo:")?)
    }
}

fn parse_degrees(text: &str) -> Option<(f64, f64)> {
    let (latitude, longitude) = text.split_once(',')?;
    let latitude: f64 = latitude.trim().parse().ok()?;
    let longitude: f64 = longitude.trim().parse().ok()?;
    (latitude.abs() <= 90.0 && longitude.abs() <= 180.0).then_some((latitude, longitude))
}

impl FromStr for Location {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (latitude, longitude) =
            parse_degrees(text).ok_or("expected latitude and longitude in degrees, such as \"51.5007,-0.1246\"")?;
        Ok(Self(format!("geo:{latitude},{longitude}").into_bytes()))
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
    fn places_off_the_globe_are_refused() {
        for text in ["91,0", "0,-181", "NaN,0", "north"] {
            assert!(text.parse::<Location>().is_err(), "{text}");
        }
    }
}
