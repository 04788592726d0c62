//! The position that goes with an alert (TS 24.379 annex F.3), in the 24-bit form of TS 23.032 clause 6.1.

use roxmltree::Node;

use super::{Xml, text_in};
use crate::wire::Location;

const SIGN: u32 = 1 << 23;
const WHOLE: u32 = 1 << 24;

/// An emergency report, which may be without a position.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct LocationReport(pub Option<Location>);

/// A sign bit, and a share of 90 degrees.
fn coded_latitude(degrees: f64) -> u32 {
    let size = ((degrees.abs() / 90.0 * f64::from(SIGN)) as u32).min(SIGN - 1);
    if degrees < 0.0 { SIGN + size } else { size }
}

/// A share of 360 degrees, in two's complement.
fn coded_longitude(degrees: f64) -> u32 {
    ((degrees / 360.0 * f64::from(WHOLE)).floor() as i32).cast_unsigned() % WHOLE
}

fn latitude(code: u32) -> f64 {
    let size = (f64::from(code % SIGN) + 0.5) * 90.0 / f64::from(SIGN);
    shortest(if code >= SIGN { -size } else { size }, code, coded_latitude)
}

fn longitude(code: u32) -> f64 {
    let signed = if code >= SIGN { f64::from(code) - f64::from(WHOLE) } else { f64::from(code) };
    shortest((signed + 0.5) * 360.0 / f64::from(WHOLE), code, coded_longitude)
}

/// The figure with fewest decimals that has this code, so that a position reads as it was typed.
fn shortest(middle: f64, code: u32, coded: fn(f64) -> u32) -> f64 {
    let mut rounded = (0..7).map(|decimals| 10_f64.powi(decimals)).map(|scale| (middle * scale).round() / scale);
    rounded.find(|&degrees| coded(degrees) == code).unwrap_or(middle)
}

impl Xml for LocationReport {
    const KIND: &'static str = "application/vnd.3gpp.mcptt-location-info+xml";
    const ROOT: &'static str = "location-info";

    fn from_root(root: Node<'_, '_>) -> Self {
        let code = |name| text_in(root, name)?.parse::<u32>().ok().filter(|&code| code < WHOLE);
        let codes = code("latitude").zip(code("longitude"));
        Self(codes.and_then(|(north, east)| format!("{},{}", latitude(north), longitude(east)).parse().ok()))
    }

    fn to_root(&self) -> String {
        let coordinate = |name, code| format!("<{name} type=\"Normal\"><threebytes>{code}</threebytes></{name}>");
        let point = self.0.as_ref().and_then(Location::degrees).map(|(north, east)| {
            let both = coordinate("longitude", coded_longitude(east)) + &coordinate("latitude", coded_latitude(north));
            format!("<CurrentCoordinate>{both}</CurrentCoordinate>")
        });
        format!(
            "<location-info xmlns=\"urn:3gpp:ns:mcpttLocationInfo:1.0\"><Report ReportType=\"Emergency\">\
             <CurrentLocation>{}</CurrentLocation></Report></location-info>",
            point.unwrap_or_default()
        )
    }
}
