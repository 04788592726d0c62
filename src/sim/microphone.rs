//! A simulated microphone. In place of speech, each frame says when it was captured.

use std::time::Duration;

use crate::{
    audio::{Order, Report, Take},
    media::{Coding, Frame, samples_in, span_of},
};

/// When the speech in a payload began to be captured.
pub(super) fn captured_at(payload: &[u8]) -> Option<Duration> {
    let (_, stamp) = payload.split_last()?.1.split_last_chunk()?;
    Some(Duration::from_micros(u64::from_be_bytes(*stamp)))
}

/// The last octet is left alone, since a payload may end with padding bits.
fn stamped(coding: &Coding, samples: usize, captured: Duration) -> Vec<u8> {
    let mut payload = coding.codec().filler(samples);
    let end = payload.len() - 1;
    payload[end - 8..end].copy_from_slice(&(captured.as_micros() as u64).to_be_bytes());
    payload
}

struct Capture {
    /// Where the next frame begins.
    position: Duration,
    /// `None` until frames are asked for.
    take: Option<Take>,
    coding: Option<Coding>,
    /// When the key came up.
    end: Option<Duration>,
}

pub(super) struct Microphone {
    frame: Duration,
    /// Otherwise it gives no frames at all.
    pub is_on: bool,
    /// How long the device takes to hand on what it has heard.
    pub delay: Duration,
    capture: Option<Capture>,
}

impl Microphone {
    pub fn new(frame: Duration) -> Self {
        Self { frame, is_on: true, delay: Duration::ZERO, capture: None }
    }

    pub fn obey(&mut self, order: &Order, now: Duration) {
        match (order, &mut self.capture) {
            (Order::Capture, _) => self.capture = Some(Capture { position: now, take: None, coding: None, end: None }),
            (Order::Discard, _) => self.capture = None,
            (Order::Encode(take, coding, _), Some(capture)) => {
                let shortest = coding.codec().repeatable_frame().map_or(Duration::ZERO, span_of);
                self.frame = self.frame.max(shortest);
                capture.take = Some(*take);
                capture.coding = Some(coding.clone());
            }
            (Order::Finish(take), Some(capture)) => {
                capture.take = Some(*take);
                capture.end = Some(now);
            }
            _ => {}
        }
    }

    /// When it next has something to report.
    pub fn deadline(&self) -> Option<Duration> {
        let capture = self.capture.as_ref().filter(|capture| capture.take.is_some())?;
        let whole = capture.position + self.frame;
        Some(capture.end.map_or(whole, |end| end.min(whole)) + self.delay)
    }

    pub fn take_report(&mut self, now: Duration) -> Option<Report> {
        while self.deadline()? <= now {
            let capture = self.capture.as_mut()?;
            let take = capture.take?;
            let start = capture.position;
            if capture.end.is_some_and(|end| start >= end) {
                self.capture = None;
                return Some(Report::Finished(take));
            }
            capture.position += self.frame;
            if let Some(coding) = capture.coding.as_ref().filter(|_| self.is_on) {
                let samples = samples_in(self.frame);
                let payload = stamped(coding, samples, start);
                return Some(Report::Frame(take, Frame { payload, samples: samples as u32, beacon: None }));
            }
        }
        None
    }
}
