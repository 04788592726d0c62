//! Putting logs on one clock, however far their own clocks differ.

use super::log::{Log, wall_clock};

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
        let by = |method: Method, head_start: &dyn Fn(&Log, &Log) -> Option<f64>| {
            let known =
                || placed.iter().zip(logs).filter_map(|(alignment, log)| Some((alignment.as_ref()?.start, log)));
            let mut unplaced = logs.iter().enumerate().filter(|(index, _)| placed[*index].is_none());
            unplaced.find_map(|(index, log)| {
                known().find_map(|(start, known)| {
                    Some((index, Alignment { start: start + head_start(known, log)?, method }))
                })
            })
        };
        let unchecked = Alignment {
            start: logs[first].start,
            method: if first == 0 { Method::Reference } else { Method::OwnClock },
        };
        let found = by(Method::Messages, &|known, log| by_messages(logs, known, log))
            .or_else(|| by(Method::Reports, &by_reports));
        let (index, alignment) = found.unwrap_or((first, unchecked));
        placed[index] = Some(alignment);
    }
    placed.into_iter().flatten().collect()
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    super::analysis::percentile(&values.collect::<Vec<_>>(), 50)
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
    let gap = |sender: &Log, receiver: &Log| {
        let unique = sender
            .sent
            .iter()
            .filter(|(datagram, _)| all.iter().filter(|log| log.sent.contains_key(datagram)).count() == 1);
        median(unique.filter_map(|(datagram, sent)| Some((*sent)? - (*receiver.received.get(datagram)?)?)))
    };
    both_ways(gap(known, other), gap(other, known))
}

fn by_reports(known: &Log, other: &Log) -> Option<f64> {
    let gap = |observer: &Log, subject: &Log| {
        let of_subject =
            observer.entries.iter().filter(|entry| entry.kind() == "link" && entry.text("user") == subject.user);
        median(of_subject.filter_map(|entry| {
            Some(entry.t - (wall_clock(&entry.event)? + entry.number("clock_offset_ms")? - subject.start))
        }))
    };
    both_ways(gap(known, other), gap(other, known))
}
