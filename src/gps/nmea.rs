//! Positions out of NMEA 0183, among whatever else a receiver or a logger puts on the line.

use std::time::Duration;

use chrono::{NaiveDate, NaiveTime};
use nmea::{
    NmeaSentence, SentenceType,
    sentences::{FixType, parse_gga, parse_gll, parse_rmc, rmc::RmcStatusOfFix},
};

use super::{Reading, Recording};
use crate::utc::since_1970;

const DAY: Duration = Duration::from_secs(86_400);

/// A sentence that gives a position, or says that there is none.
struct Said {
    date: Option<NaiveDate>,
    time: Option<NaiveTime>,
    degrees: Option<(f64, f64)>,
}

struct Damaged;

/// `text` follows a `$`. Its checksum is optional, as it is in the early versions of the standard.
fn checked(text: &str) -> Result<&str, Damaged> {
    let Some((body, after)) = text.split_once('*') else { return Ok(text.trim_end()) };
    let given = after.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok());
    if given == Some(body.bytes().fold(0, |sum, octet| sum ^ octet)) { Ok(body) } else { Err(Damaged) }
}

/// The crate refuses long sentences, and the values that newer receivers put in the later fields. So it is
/// given only the fields that say when and where.
fn parse(text: &str) -> Result<Option<Said>, Damaged> {
    let Some(kind @ ("GGA," | "GNS," | "RMC," | "GLL,")) = text.get(2..6).filter(|_| !text.starts_with('P')) else {
        return Ok(None);
    };
    let fields: Vec<_> = checked(text)?.split(',').skip(1).map(str::trim).collect();
    let first =
        |count| fields.get(..count).map(|wanted: &[&str]| wanted.join(",")).filter(|it| it.is_ascii()).ok_or(Damaged);
    let field = |place: usize| fields.get(place).copied().unwrap_or_default();
    let sentence = |message_id, data| NmeaSentence { talker_id: "GP", message_id, data, checksum: 0 };
    Ok(Some(match kind {
        "RMC," => {
            let data = format!("{},,,{},,", first(6)?, fields.get(8).ok_or(Damaged)?.replace("000000", ""));
            let it = parse_rmc(sentence(SentenceType::RMC, &data)).map_err(|_| Damaged)?;
            let is_fixed = it.status_of_fix != RmcStatusOfFix::Invalid && !matches!(field(11), "E" | "N");
            Said { date: it.fix_date, time: it.fix_time, degrees: it.lat.zip(it.lon).filter(|_| is_fixed) }
        }
        "GLL," if field(5) != "A" => return Ok(None),
        "GLL," => {
            let data = first(6)? + ",";
            let it = parse_gll(sentence(SentenceType::GLL, &data)).map_err(|_| Damaged)?;
            Said { date: None, time: it.fix_time, degrees: it.latitude.zip(it.longitude) }
        }
        // GNS is laid out as GGA is, with a letter for each constellation in place of the quality.
        _ => {
            let quality = fields.get(5).ok_or(Damaged)?;
            // Dead reckoning is no fix.
            let is_fixed = quality.contains(|mode| !matches!(mode, '0' | '6' | 'N' | 'E'));
            let data = format!("{},{},,,,M,,M,,", first(5)?, u8::from(is_fixed));
            let it = parse_gga(sentence(SentenceType::GGA, &data)).map_err(|_| Damaged)?;
            let degrees = it.latitude.zip(it.longitude).filter(|_| it.fix_type != Some(FixType::Invalid));
            Said { date: None, time: it.fix_time, degrees }
        }
    }))
}

/// Follows one receiver's sentences, since only some of them give the date.
#[derive(Default)]
pub(super) struct Sentences {
    latest: Option<Duration>,
    /// How much later the first date showed all times before it to be.
    dated_by: Option<Duration>,
    pub damaged: usize,
}

impl Sentences {
    pub fn read_line(&mut self, line: &str) -> Vec<Reading> {
        let mut readings = Vec::new();
        for text in line.split('$').skip(1) {
            match parse(text) {
                Ok(Some(said)) => {
                    let (latitude, longitude) = said.degrees.unzip();
                    readings.push(Reading::new(self.time_of(&said), latitude, longitude));
                }
                Ok(None) => {}
                Err(Damaged) => self.damaged += 1,
            }
        }
        readings
    }

    fn time_of(&mut self, said: &Said) -> Option<Duration> {
        let time = said.time?;
        let of_day = (time - NaiveTime::MIN).to_std().ok()?;
        // The day is the one that puts it nearest to the last.
        let days = self.latest.map_or(0, |latest| (latest + DAY / 2).saturating_sub(of_day).as_secs() / DAY.as_secs());
        let undated = DAY * days as u32 + of_day;
        // Before its first fix a receiver's clock is a guess.
        if said.degrees.is_none() {
            return Some(undated);
        }
        let dated = said.date.and_then(|date| since_1970(date.and_time(time)));
        if let Some(dated) = dated {
            self.dated_by.get_or_insert(dated.saturating_sub(undated));
        }
        self.latest = dated.or(Some(undated));
        self.latest
    }
}

pub(super) fn read(text: &str) -> Recording {
    let mut sentences = Sentences::default();
    let mut readings: Vec<_> = text.split(['\r', '\n']).flat_map(|line| sentences.read_line(line)).collect();
    if let Some(later_by) = sentences.dated_by {
        for time in readings.iter_mut().filter_map(|reading| reading.time.as_mut()).filter(|time| **time < later_by / 2)
        {
            *time += later_by;
        }
    }
    Recording { readings, skipped: sentences.damaged }
}
