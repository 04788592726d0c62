//! Positions: from gpsd, from a receiver, and from NMEA and GPX files. It touches a socket, a serial port
//! or a file, on a thread of its own.

mod gpx;
mod live;
mod nmea;
#[cfg(test)]
mod tests;

use std::{
    fs, io,
    path::{Path, PathBuf},
    time::Duration,
};

pub(crate) use live::start;
use thiserror::Error;

use crate::{text, wire::Point};

/// A day at ten fixes a second takes less.
const LARGEST_FILE: u64 = 512 << 20;

#[derive(Debug)]
pub(crate) enum News {
    Fix(Point),
    Lost(Loss),
}

#[derive(Debug, Error)]
pub(crate) enum Loss {
    #[error("there is no fix yet")]
    Starting,
    #[error("the receiver has no fix")]
    NoFix,
    #[error("gpsd at {0} cannot be reached: {1}")]
    Gpsd(String, io::ErrorKind),
    #[error("{0} cannot be read: {1}")]
    Device(String, io::ErrorKind),
    #[error("{0} gives no NMEA sentences at any usual speed")]
    NotNmea(String),
}

#[derive(Debug, Error)]
#[error("{}: {fault}", path.display())]
pub(crate) struct BadFile {
    path: PathBuf,
    fault: Fault,
}

#[derive(Debug, Error)]
pub(crate) enum Fault {
    #[error("cannot be read: {0}")]
    Unreadable(#[from] io::Error),
    #[error("it is too large to be a track")]
    TooLarge,
    #[error("it is compressed; unpack it first")]
    Compressed,
    #[error("it has no GPX points and no NMEA positions; convert other formats to GPX, as gpsbabel does")]
    NoPositions,
    #[error("its points have no times, so it is a route; export the recorded activity instead")]
    NoTimes,
}

/// What a receiver said at one moment.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Reading {
    /// Since 1970; or, where no date is given, since the midnight before the first.
    pub time: Option<Duration>,
    /// `None` where it had no fix, or was paused.
    pub point: Option<Point>,
}

impl Reading {
    /// Receivers that have no fix are known to give 0, 0.
    fn new(time: Option<Duration>, latitude: Option<f64>, longitude: Option<f64>) -> Self {
        let degrees = latitude.zip(longitude).filter(|&degrees| degrees != (0.0, 0.0));
        Self { time, point: degrees.and_then(|(latitude, longitude)| Point::new(latitude, longitude)) }
    }
}

/// The contents of a GPX or an NMEA file.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Recording {
    pub readings: Vec<Reading>,
    /// How many points or sentences were damaged, or cut short.
    pub skipped: usize,
}

impl Recording {
    pub fn load(path: &Path) -> Result<Self, BadFile> {
        let read = || match fs::metadata(path)?.len() {
            LARGEST_FILE.. => Err(Fault::TooLarge),
            _ => Self::from_bytes(&fs::read(path)?),
        };
        read().map_err(|fault| BadFile { path: path.into(), fault })
    }

    /// Its contents decide its format, not its name.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Fault> {
        if bytes.starts_with(b"\x1f\x8b") || bytes.starts_with(b"PK\x03\x04") {
            return Err(Fault::Compressed);
        }
        // Names may be in any code page, and are not wanted.
        let text = text::decode_lossily(bytes);
        let is_xml = text.trim_start().starts_with('<');
        let recording = if is_xml { gpx::read(&text) } else { nmea::read(&text) };
        let fixes = || recording.readings.iter().filter(|reading| reading.point.is_some());
        match fixes().count() {
            0 => Err(Fault::NoPositions),
            2.. if fixes().all(|fix| fix.time.is_none()) => Err(Fault::NoTimes),
            _ => Ok(recording),
        }
    }
}
