//! The points of a GPX file. It is read as a stream and checked against no schema, because phones write
//! files that break theirs, and a flat battery leaves one with no end.

use quick_xml::{
    Reader,
    events::{BytesStart, Event},
};

use super::{Reading, Recording};
use crate::utc;

const PAUSE: Reading = Reading { time: None, point: None };

/// Most wanted first. A file's waypoints and route are not where its owner walked, if it has a track.
const POINTS: [&str; 3] = ["trkpt", "rtept", "wpt"];

fn kind_of(name: &str) -> Option<usize> {
    POINTS.iter().position(|point| name.eq_ignore_ascii_case(point))
}

fn begin_point(element: &BytesStart<'_>) -> Reading {
    let degrees = |name: &str| {
        let attribute = element.html_attributes().flatten().find(|it| it.key.0.eq_ignore_ascii_case(name))?;
        // Some apps write numbers as their user's language does.
        attribute.value.trim().replace(',', ".").parse().ok()
    };
    Reading::new(None, degrees("lat"), degrees("lon"))
}

#[derive(Default)]
struct Points {
    by_kind: [Recording; POINTS.len()],
    /// The point being read, with its kind.
    open: Option<(usize, Reading)>,
    /// The elements that are open within it.
    depth: usize,
    text: String,
}

impl Points {
    fn start(&mut self, element: &BytesStart<'_>) {
        self.text.clear();
        self.depth += 1;
        if let Some(kind) = kind_of(element.local_name().as_ref()) {
            self.close_point();
            self.open = Some((kind, begin_point(element)));
            self.depth = 0;
        }
    }

    fn end(&mut self, name: &str) {
        match &mut self.open {
            _ if kind_of(name).is_some() => self.close_point(),
            _ if name == "trkseg" => self.by_kind[0].readings.push(PAUSE),
            // An extension may have a time of its own.
            Some((_, point)) if self.depth == 1 && name == "time" => point.time = utc::parse(&self.text),
            Some((_, point)) if self.depth == 1 && name == "fix" && self.text.trim() == "none" => point.point = None,
            _ => {}
        }
        self.depth = self.depth.saturating_sub(1);
    }

    fn close_point(&mut self) {
        if let Some((kind, point)) = self.open.take() {
            self.by_kind[kind].readings.push(point);
        }
    }
}

pub(super) fn read(text: &str) -> Recording {
    let mut reader = Reader::from_str(text);
    let config = reader.config_mut();
    config.check_end_names = false;
    config.allow_unmatched_ends = true;
    config.allow_dangling_amp = true;
    config.expand_empty_elements = true;
    let mut points = Points::default();
    let is_cut = loop {
        match reader.read_event() {
            Ok(Event::Start(element)) => points.start(&element),
            Ok(Event::End(element)) => points.end(element.local_name().as_ref()),
            Ok(Event::Text(text)) => points.text += &text,
            Ok(Event::CData(text)) => points.text += &text,
            Ok(Event::Eof) => break points.open.is_some(),
            Err(_) => break true,
            Ok(_) => {}
        }
    };
    let has_a_fix = |recording: &Recording| recording.readings.iter().any(|reading| reading.point.is_some());
    let mut recording = points.by_kind.into_iter().find(has_a_fix).unwrap_or_default();
    recording.skipped = usize::from(is_cut);
    if recording.readings.iter().any(|reading| reading.time.is_some()) {
        let untimed = recording.readings.extract_if(.., |reading| reading.point.is_some() && reading.time.is_none());
        recording.skipped += untimed.count();
    }
    recording
}
