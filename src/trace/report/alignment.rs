//! Putting logs on one clock, however far their own clocks differ.

use super::{
    log::{Log, wall_clock},
    measures::percentile,
};

#[derive(Debug, Clone, Copy, PartialEq, strum::Display)]
pub(super) enum Method {
    #[strum(to_string = "the reference clock")]
    Reference,
    #[strum(to_string = "messages seen in both logs")]
    Messages,
    #[strum(to_string = "RTCP sender reports")]
    Reports,
    #[strum(to_string = "its own clock, unchecked: it shares no traffic with the logs before it")]
    OwnClock,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Alignment {
    /// The reference clock at the log's `t` = 0, in milliseconds since 1970.
    pub start: f64,
    pub method: Method,
}

/// Each log is placed by one already placed, so two need not have heard each other directly.
pub(super) fn align(logs: &[Log]) -> Vec<Alignment> {
    let mut placed: Vec<Option<Alignment>> = vec![None; logs.len()];
    while let Some(first) = placed.iter().position(Option::is_none) {
        let method = if first == 0 { Method::Reference } else { Method::OwnClock };
        let (index, alignment) = place_one(logs, &placed, Method::Messages, |known, log| by_messages(logs, known, log))
            .or_else(|| place_one(logs, &placed, Method::Reports, by_reports))
            .unwrap_or((first, Alignment { start: logs[first].start, method }));
        placed[index] = Some(alignment);
    }
    placed.into_iter().flatten().collect()
}

/// The first log that `head_start` can place, by how long after a placed one it began.
fn place_one(
    logs: &[Log],
    placed: &[Option<Alignment>],
    method: Method,
    head_start: impl Fn(&Log, &Log) -> Option<f64>,
) -> Option<(usize, Alignment)> {
    for index in (0..logs.len()).filter(|&index| placed[index].is_none()) {
        for (known, alignment) in logs.iter().zip(placed) {
            if let Some(alignment) = alignment
                && let Some(later_by) = head_start(known, &logs[index])
            {
                return Some((index, Alignment { start: alignment.start + later_by, method }));
            }
        }
    }
    None
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    percentile(&values.collect::<Vec<_>>(), 50)
}

/// Given in both directions, flight time cancels out.
fn both_ways(forward: Option<f64>, backward: Option<f64>) -> Option<f64> {
    match (forward, backward.map(|backward| -backward)) {
        (Some(forward), Some(backward)) => Some(forward.midpoint(backward)),
        (forward, backward) => forward.or(backward),
    }
}

/// How long after `known` the other log began, by datagrams that only one of all ever sent, once.
fn by_messages(all: &[Log], known: &Log, other: &Log) -> Option<f64> {
    let has_one_sender = |datagram| all.iter().filter(|log| log.sent.contains_key(&datagram)).count() == 1;
    let gap = |sender: &Log, receiver: &Log| {
        let mut gaps = Vec::new();
        for (datagram, sent) in &sender.sent {
            if let (Some(sent), Some(Some(received))) = (sent, receiver.received.get(datagram))
                && has_one_sender(*datagram)
            {
                gaps.push(sent - received);
            }
        }
        median(gaps.into_iter())
    };
    both_ways(gap(known, other), gap(other, known))
}

fn by_reports(known: &Log, other: &Log) -> Option<f64> {
    let gap = |observer: &Log, subject: &Log| {
        let of_subject =
            observer.entries.iter().filter(|entry| entry.kind() == "link" && entry.text("user") == subject.user);
        median(of_subject.filter_map(|entry| {
            let subjects_clock = wall_clock(&entry.event)? + entry.number("clock_offset_ms")?;
            let subjects_t = subjects_clock - subject.start;
            Some(entry.t - subjects_t)
        }))
    };
    both_ways(gap(known, other), gap(other, known))
}
