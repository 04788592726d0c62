//! Delivery against distance, for each direction.

use maud::{Markup, html};

use super::{MOST_SERIES, key, left_out, remark, round_number, tenths};
use crate::{
    trace::report::{Report, reach::Reach},
    wire::distance_in_words,
};

const LEFT: f64 = 44.0;
const RIGHT: f64 = 400.0;
const TOP: f64 = 12.0;
const BOTTOM: f64 = 172.0;
const BANDS: f64 = 24.0;

/// The link is looked at this many times, so that an outage counts though nobody spoke in it.
const LOOKS: usize = 3000;

/// A distance and the share that arrived there.
fn observations(reach: &Reach<'_>) -> Vec<(f64, f64)> {
    let link = reach.link;
    let of_presses = link.samples.iter().map(|sample| (sample.period.middle(), sample.share));
    // Outages are looked at as often as presses were made, so that the two weigh alike.
    let spacing = (reach.period().length() / link.samples.len().clamp(1, LOOKS) as f64).max(1000.0);
    let silent = link.outages.iter().filter(|outage| link.samples_in(outage.period.widened(1.0)).is_empty());
    let of_outages = silent.flat_map(|outage| {
        let looks = (outage.period.length() / spacing).clamp(1.0, LOOKS as f64).ceil();
        (0..looks as usize)
            .map(move |look| (outage.period.from + outage.period.length() * (look as f64 + 0.5) / looks, 0.0))
    });
    of_presses.chain(of_outages).filter_map(|(at, share)| Some((reach.metres_at(at)?, share))).collect()
}

/// The mean distance and share in each band; `None` for a band where nothing was measured.
fn banded(observations: &[(f64, f64)], furthest: f64) -> Vec<Option<(f64, f64)>> {
    let count = (observations.len() as f64 / 2.0).clamp(1.0, BANDS).floor();
    let mut bands = vec![(0.0, 0.0, 0.0); count as usize];
    for &(metres, share) in observations {
        let band = &mut bands[(metres / furthest * count).min(count - 1.0) as usize];
        *band = (band.0 + metres, band.1 + share, band.2 + 1.0);
    }
    bands.into_iter().map(|(metres, share, count)| (count > 0.0).then(|| (metres / count, share / count))).collect()
}

pub(super) fn chart(report: &Report, reaches: &[Reach<'_>]) -> Markup {
    let series = reaches.iter().map(|reach| (reach, observations(reach))).filter(|(_, it)| !it.is_empty());
    let series: Vec<_> = series.take(MOST_SERIES).collect();
    if series.is_empty() {
        return remark("Not measured: it takes speech or beacons, and the walker's positions.");
    }
    let furthest = series.iter().flat_map(|(_, it)| it).map(|(metres, _)| *metres).fold(10.0, f64::max);
    let step = round_number(furthest / 3.0);
    let ticks = (furthest / step).ceil();
    let x = |metres: f64| tenths(LEFT + (RIGHT - LEFT) * metres / (ticks * step));
    let y = |share: f64| tenths(BOTTOM - (BOTTOM - TOP) * share);
    let label =
        |reach: &Reach<'_>| reach.link.title(report) + if reach.base.is_none() { " (from the start)" } else { "" };
    html! {
        figure.chart {
            svg viewBox="0 0 420 210" role="img" aria-label="Delivery against distance" {
                @for share in [0.0, 0.5, 1.0] {
                    line.grid x1=(LEFT) x2=(RIGHT) y1=(y(share)) y2=(y(share)) {}
                    text.axis x=(LEFT - 6.0) y=(y(share) + 4.0) text-anchor="end" { (share * 100.0) "%" }
                }
                @for metres in (0..=ticks as usize).map(|tick| tick as f64 * step) {
                    line.grid x1=(x(metres)) x2=(x(metres)) y1=(TOP) y2=(BOTTOM) {}
                    text.axis x=(x(metres)) y=(BOTTOM + 16.0) text-anchor="middle" { (distance_in_words(metres)) }
                }
                text.axis x=(LEFT.midpoint(RIGHT)) y=(BOTTOM + 33.0) text-anchor="middle" { "distance between the two; share of speech that arrived" }
                @for (index, (_, observations)) in series.iter().enumerate() {
                    @let bands = banded(observations, furthest);
                    // The two directions often agree, so the later is drawn thinner, inside the earlier.
                    g class=(format!("curve s{index}")) stroke-width=(if index % 2 == 0 { 4.0 } else { 1.5 }) {
                        @for run in bands.split(Option::is_none) {
                            polyline points=(run.iter().flatten().map(|&(metres, share)| format!("{},{}", x(metres), y(share))).collect::<Vec<_>>().join(" ")) {}
                        }
                        @for &(metres, share) in bands.iter().flatten() { circle cx=(x(metres)) cy=(y(share)) r="1.8" {} }
                    }
                }
            }
            (key(series.iter().enumerate().map(|(index, (reach, _))| (format!("s{index}"), label(reach)))))
        }
        (left_out(reaches.len(), MOST_SERIES, "directions are not drawn"))
    }
}
