//! Putting logs on one clock, however far their own clocks differ and drift.

use std::collections::HashMap;

use super::{
    entry::Field,
    measures::percentile,
    sources::{Sighting, Source},
};

/// Over a shorter time, drift is lost in the delays.
const SHORTEST_FOR_DRIFT_MS: f64 = 300_000.0;

/// No crystal is further out, and NTP slews no faster.
const MOST_DRIFT: f64 = 500e-6;

/// A pair's messages are thinned to about this many.
const ENOUGH_GAPS: usize = 2000;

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

/// What one clock reads, given another's reading.
#[derive(Debug, Clone, Copy)]
pub(super) struct Fit {
    pub start: f64,
    /// What it gains, as a share of the time.
    pub drift: f64,
}

impl Fit {
    pub fn at(self, t: f64) -> f64 {
        self.start + t * (1.0 + self.drift)
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Alignment {
    /// From the log's `t` to the reference clock, in milliseconds since 1970.
    pub fit: Fit,
    pub method: Method,
}

/// One moment, as `t` in the log being placed, and how much more `t` was in the known one.
type Gap = (f64, f64);

/// How often each datagram was sent, by all the logs together.
pub(super) struct Census(HashMap<u64, (usize, Senders)>);

#[derive(Clone, Copy, PartialEq)]
enum Senders {
    One(usize),
    Several,
}

impl Census {
    pub fn of<'a>(sources: impl IntoIterator<Item = &'a Source>) -> Self {
        let mut census = HashMap::new();
        for (index, source) in sources.into_iter().enumerate() {
            for sighting in &source.sent {
                let (count, senders) = census.entry(sighting.octets).or_insert((0, Senders::One(index)));
                *count += 1;
                if *senders != Senders::One(index) {
                    *senders = Senders::Several;
                }
            }
        }
        Self(census)
    }

    /// Any member repeats a call's announcement to the octet, so most messages do not show whose they are.
    pub fn has_one_sender(&self, octets: u64) -> bool {
        self.0.get(&octets).is_some_and(|(_, senders)| *senders != Senders::Several)
    }

    fn was_sent_once(&self, octets: u64) -> bool {
        self.0.get(&octets).is_none_or(|(count, _)| *count == 1)
    }
}

/// Each log is placed by one already placed, so two need not have heard each other directly.
pub(super) fn align(sources: &[Source]) -> Vec<Alignment> {
    let census = Census::of(sources);
    let mut placed: Vec<Option<Alignment>> = vec![None; sources.len()];
    // Those that have been placed, and that the rest have yet to be tried against by each method.
    let mut untried = [Vec::new(), Vec::new()];
    loop {
        let by_next_method = [Method::Messages, Method::Reports]
            .into_iter()
            .zip(&mut untried)
            .find_map(|(method, it)| Some((method, it.pop()?)));
        let newly_placed: Vec<_> = match by_next_method {
            Some((method, (known, known_fit))) => {
                let unplaced = (0..sources.len()).filter(|&index| placed[index].is_none());
                let place = |index| Some((index, place(&sources[known], known_fit, &sources[index], method, &census)?));
                unplaced.filter_map(place).collect()
            }
            None => {
                let Some(first) = placed.iter().position(Option::is_none) else {
                    return placed.into_iter().flatten().collect();
                };
                let method = if first == 0 { Method::Reference } else { Method::OwnClock };
                vec![(first, Alignment { fit: Fit { start: sources[first].origin, drift: 0.0 }, method })]
            }
        };
        for (index, alignment) in newly_placed {
            placed[index] = Some(alignment);
            for list in &mut untried {
                list.push((index, alignment.fit));
            }
        }
    }
}

fn place(known: &Source, known_fit: Fit, other: &Source, method: Method, census: &Census) -> Option<Alignment> {
    let gaps = |first, second| match method {
        Method::Messages => by_messages(first, second, census),
        _ => by_reports(first, second),
    };
    let backward: Vec<_> = gaps(other, known).into_iter().map(|(t, gap)| (t + gap, -gap)).collect();
    let Fit { start, drift } = fit([gaps(known, other), backward])?;
    Some(Alignment { fit: Fit { start: known_fit.at(start), drift: known_fit.drift + drift }, method })
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    percentile(&values.collect::<Vec<_>>(), 50)
}

/// Given gaps in both directions, flight time cancels out.
fn fit(directions: [Vec<Gap>; 2]) -> Option<Fit> {
    let drift = directions.iter().filter_map(|gaps| drift_of(gaps)).max_by(|a, b| a.1.total_cmp(&b.1));
    let drift = drift.map_or(0.0, |(drift, _)| drift);
    let start = match directions.map(|gaps| median(gaps.into_iter().map(|(t, gap)| gap - drift * t))) {
        [Some(forward), Some(backward)] => forward.midpoint(backward),
        [forward, backward] => forward.or(backward)?,
    };
    Some(Fit { start, drift })
}

/// Between the middles of the earlier and the later half, with the time between those.
fn drift_of(gaps: &[Gap]) -> Option<(f64, f64)> {
    let mut gaps = gaps.to_vec();
    gaps.sort_by(|a, b| a.0.total_cmp(&b.0));
    let middle = |half: &[Gap]| median(half.iter().map(|it| it.0)).zip(median(half.iter().map(|it| it.1)));
    let (earlier, later) = gaps.split_at(gaps.len() / 2);
    let (earlier, later) = middle(earlier).zip(middle(later))?;
    let span = later.0 - earlier.0;
    let drift = (later.1 - earlier.1) / span;
    (span >= SHORTEST_FOR_DRIFT_MS && drift.abs() <= MOST_DRIFT).then_some((drift, span))
}

/// By the datagrams that `sender` sent. A capture sends none, and stands in for the sender of those that it saw.
fn by_messages(sender: &Source, receiver: &Source, census: &Census) -> Vec<Gap> {
    let sightings = if sender.sent.is_empty() { &sender.received } else { &sender.sent };
    let is_unique = |it: &&Sighting| census.was_sent_once(it.octets) && sender.arrivals_of(it.octets).len() <= 1;
    let gap = |sent: &Sighting| match receiver.arrivals_of(sent.octets) {
        [only] => Some((only.t, sent.t - only.t)),
        _ => None,
    };
    let of_unique: Vec<_> = sightings.iter().filter(is_unique).filter_map(gap).collect();
    let by_their_clocks = || {
        let measured = median(by_reports(sender, receiver).into_iter().map(|it| it.1));
        let measured_back = || median(by_reports(receiver, sender).into_iter().map(|it| -it.1));
        measured.or_else(measured_back).unwrap_or(receiver.origin - sender.origin)
    };
    let guess =
        median(of_unique.iter().map(|it| it.1)).or_else(|| commonest_gap(sightings, receiver, by_their_clocks()));
    guess.map_or_else(Vec::new, |guess| follow_repeats(sightings, receiver, guess, of_unique))
}

/// In a basic call every message is said again and again. The true gap is the one that most pairings agree on.
fn commonest_gap(sightings: &[Sighting], receiver: &Source, by_their_clocks: f64) -> Option<f64> {
    const TRIED: usize = 6;
    const LEAST_AGREEING: usize = 3;
    const AGREEMENT_MS: f64 = 25.0;
    let spread = || sightings.iter().step_by(sightings.len().div_ceil(TRIED * 8).max(1));
    let support = |gap: f64| {
        spread()
            .filter(|sent| nearest_gap(sent, receiver, gap).is_some_and(|it| (it.1 - gap).abs() < AGREEMENT_MS))
            .count()
    };
    let pairings = spread()
        .filter(|sent| !receiver.arrivals_of(sent.octets).is_empty())
        .take(TRIED)
        .flat_map(|sent| receiver.arrivals_of(sent.octets).iter().take(ENOUGH_GAPS).map(|arrival| sent.t - arrival.t));
    let supported: Vec<_> = pairings.map(|gap| (support(gap), gap)).collect();
    let most = supported.iter().map(|(count, _)| *count).max().filter(|&most| most >= LEAST_AGREEING)?;
    // Beacons are so regular that a gap which is out by whole intervals may fit about as well.
    let likely = supported.into_iter().filter(|(count, _)| count * 10 >= most * 8).map(|(_, gap)| gap);
    likely.min_by(|a, b| (a - by_their_clocks).abs().total_cmp(&(b - by_their_clocks).abs()))
}

/// To the arrival of the same octets that is nearest to where `guess` puts it.
fn nearest_gap(sent: &Sighting, receiver: &Source, guess: f64) -> Option<Gap> {
    let arrivals = receiver.arrivals_of(sent.octets);
    let after = arrivals.partition_point(|arrival| arrival.t < sent.t - guess);
    let either_side = arrivals[after.saturating_sub(1)..].iter().take(2).map(|arrival| (arrival.t, sent.t - arrival.t));
    either_side.min_by(|a, b| (a.1 - guess).abs().total_cmp(&(b.1 - guess).abs()))
}

/// Messages that are unique may all come early in a long log, so its drift is found from the others.
fn follow_repeats(sightings: &[Sighting], receiver: &Source, guess: f64, of_unique: Vec<Gap>) -> Vec<Gap> {
    const NEAR_MS: f64 = 100.0;
    let mut ordered: Vec<_> = sightings.iter().step_by(sightings.len().div_ceil(ENOUGH_GAPS).max(1)).collect();
    ordered.sort_by(|a, b| a.t.total_cmp(&b.t));
    let is_long =
        ordered.first().zip(ordered.last()).is_some_and(|(first, last)| last.t - first.t > SHORTEST_FOR_DRIFT_MS);
    if !is_long && !of_unique.is_empty() {
        return of_unique;
    }
    let mut guess = of_unique.iter().min_by(|a, b| a.0.total_cmp(&b.0)).map_or(guess, |earliest| earliest.1);
    let mut confirmed_at = None;
    let mut gaps = of_unique;
    for sent in ordered {
        let room = NEAR_MS + confirmed_at.map_or(0.0, |at| (sent.t - at) * MOST_DRIFT / 5.0);
        if let Some(gap) = nearest_gap(sent, receiver, guess).filter(|gap| (gap.1 - guess).abs() < room) {
            guess += (gap.1 - guess) / 4.0;
            confirmed_at = Some(sent.t);
            gaps.push(gap);
        }
    }
    gaps
}

/// By what `observer` worked out of the other's clock.
fn by_reports(observer: &Source, subject: &Source) -> Vec<Gap> {
    let of_subject =
        observer.entries.iter().filter(|it| it.kind() == "link" && it.name(Field::User) == subject.user.as_ref());
    let gap = |entry: &super::entry::Entry| {
        let gap = subject.origin - observer.origin - entry.number(Field::ClockOffsetMs)?;
        // The user may have several logs, and this one covers only its own time.
        subject.period.widened(1000.0).contains(entry.t - gap).then_some((entry.t - gap, gap))
    };
    of_subject.filter_map(gap).collect()
}
