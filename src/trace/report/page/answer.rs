//! What the tester came to find out: how far it worked, and where, when and which way it failed.

use maud::{Markup, html};

use super::{LONGEST_TEXT, clip, duration, left_out, percent, remark, table};
use crate::{
    trace::report::{
        Period, Report, Who,
        links::{Link, delivery},
        outages::Outage,
        reach::{Note, Reach},
        time_of_day,
    },
    wire::distance_in_words,
};

const MOST_HEADLINES: usize = 6;
const MOST_OUTAGES: usize = 200;
const MOST_STRETCHES: usize = 300;
const MOST_DIRECTIONS: usize = 400;

fn clock(at: f64) -> String {
    time_of_day(at)[..8].into()
}

fn count(number: usize, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}

pub(super) fn headline(report: &Report) -> Markup {
    let judged = report.presses.iter().filter_map(|press| press.was_heard());
    let unheard = judged.clone().filter(|was_heard| !was_heard).count();
    let unjudged = report.presses.len() - judged.count();
    html! {
        div.answer {
            @for link in report.links.iter().take(MOST_HEADLINES) { (verdict(report, link)) }
            (left_out(report.links.len(), MOST_HEADLINES, "directions did no worse; see Each direction"))
            @if report.links.is_empty() {
                p { b { "Not measured. " } "Delivery takes the logs of two members who were on at once, or a beacon that was answered." }
            }
            p {
                (count(report.presses.len(), "press", "presses")) " won the floor"
                @if unheard > 0 { "; " span.missed { "nobody heard " (unheard) } }
                @if unjudged > 0 { "; for " (unjudged) " it is not measured who heard" }
                "."
            }
        }
    }
}

fn verdict(report: &Report, link: &Link) -> Markup {
    let reach = Reach::of(report, link);
    let place = |at| {
        reach.as_ref().and_then(|reach| reach.metres_at(at)).map(|metres| format!(", at {}", distance_in_words(metres)))
    };
    let furthest = reach.as_ref().and_then(Reach::furthest_success);
    let is_from_the_start = reach.as_ref().is_some_and(|reach| reach.base.is_none());
    html! {
        p {
            b { (clip(&link.title(report), LONGEST_TEXT)) } " "
            @if let Some(metres) = furthest {
                "worked out to " b.whole { (distance_in_words(metres)) } @if is_from_the_start { " from where the walk began" } ". "
            }
            @match (&link.outages[..], delivery(&link.samples)) {
                ([first, others @ ..], _) => {
                    span.missed { "Failed" } " " @if first.is_vague { "at some time " } "from " (clock(first.period.from)) (place(first.period.from).unwrap_or_default())
                    @if first.next_heard.is_some() { ", until " (clock(first.period.to)) (place(first.period.to).unwrap_or_default()) } @else { ", and did not return" }
                    @if !others.is_empty() { ", and " (count(others.len(), "more time", "more times")) ": " (duration(link.dead_ms())) " in all" }
                    ". "
                }
                ([], None) => { span.faint { "Not measured: no speech was sent this way." } }
                ([], Some(_)) if link.has_failed() => { "No outage, but " span.missed { "some presses were mostly lost" } ". " }
                ([], Some(_)) if link.is_complete => { span.met { "No outage" } @if furthest.is_some() { ", so its limit was not found" } ". " }
                ([], Some(_)) => {}
            }
            @if let Some(share) = delivery(&link.samples) {
                (percent(Some(share)))
                @if link.is_complete { " of the speech sent arrived." } @else {
                    " of the speech that is known of arrived; without the talker's log, presses lost whole may be "
                    "missing, and are not measured."
                }
                @if link.delivery_after_repair() > Some(share) { " Repeats made that " (percent(link.delivery_after_repair())) "." }
            }
        }
    }
}

pub(super) fn outages(report: &Report, notes: &[Note]) -> Markup {
    let mut outages: Vec<_> =
        report.links.iter().flat_map(|link| link.outages.iter().map(move |it| (link, it))).collect();
    let all = outages.len();
    outages.sort_by(|a, b| b.1.period.length().total_cmp(&a.1.period.length()));
    outages.truncate(MOST_OUTAGES);
    outages.sort_by(|a, b| a.1.period.from.total_cmp(&b.1.period.from));
    let rows = outages.iter().map(|(link, outage)| outage_row(report, link, outage, notes));
    let is_measured = report.links.iter().any(|link| link.is_complete && !link.samples.is_empty());
    html! {
        (table(&["Direction", "When", "Where"], rows, if is_measured { "No outage." } else { "Not measured." }))
        (left_out(all, MOST_OUTAGES, "shorter outages are given by --json"))
    }
}

fn outage_row(report: &Report, link: &Link, outage: &Outage, notes: &[Note]) -> Markup {
    let Period { from, to } = outage.period;
    let reach = Reach::of(report, link);
    let distances = [from, to].map(|at| reach.as_ref()?.metres_at(at).map(distance_in_words));
    let is_of_an_end = |note: &&Note| report.who(&note.by).is_some_and(|who| who == link.from || Some(who) == link.to);
    let earlier = &notes[..notes.partition_point(|note| note.at <= from)];
    let marker = earlier.iter().rev().filter(is_of_an_end).find_map(|note| note.text.as_deref());
    html! {
        td { (clip(&link.title(report), LONGEST_TEXT)) }
        td.whole {
            (clock(from)) br;
            small { (if outage.is_vague { "within " } else { "for " }) (duration(to - from)) }
            @if outage.next_heard.is_none() { br; small { "to the end" } }
        }
        td {
            @match &distances {
                [Some(from), Some(to)] if from != to => { (from) " to " (to) }
                [Some(metres), _] | [_, Some(metres)] => (metres),
                [None, None] => span.faint { "no position" },
            }
            @if let Some(marker) = marker { ", after “" (clip(marker, 80)) "”" }
            @if let Some(point) = reach.and_then(|reach| reach.point_at(from)) { br; small.faint { (point) } }
        }
    }
}

/// From each marker to its user's next.
pub(super) fn stretches(report: &Report, notes: &[Note]) -> Markup {
    let mut rows = Vec::new();
    let mut all = 0;
    for who in (0..report.people.len()).map(Who) {
        let markers: Vec<_> = notes
            .iter()
            .filter(|note| note.by == *report.name(who))
            .filter_map(|note| Some((note.at, note.text.as_deref()?)))
            .collect();
        let Some(whole) = report.members_of(who).map(|member| member.period()).reduce(Period::joined) else { continue };
        let has_speech_before =
            |&&(first, _): &&(f64, &str)| report.presses.first().is_some_and(|press| press.period.from < first);
        let unmarked = markers.first().filter(has_speech_before).map(|_| (whole.from, None));
        let starts: Vec<_> = unmarked.into_iter().chain(markers.iter().map(|&(at, text)| (at, Some(text)))).collect();
        all += starts.len();
        for (index, &(from, text)) in starts.iter().enumerate().take(MOST_STRETCHES.saturating_sub(rows.len())) {
            let to = starts.get(index + 1).map_or(whole.to, |next| next.0);
            rows.push(stretch_row(report, who, text, Period { from, to }));
        }
    }
    html! {
        (table(&["Stretch", "When", "From them", "To them"], rows, "There are no markers. Press t during a walk to name the place."))
        (left_out(all, MOST_STRETCHES, "stretches are not shown"))
    }
}

fn stretch_row(report: &Report, who: Who, text: Option<&str>, period: Period) -> Markup {
    let cell = |is_wanted: &dyn Fn(&Link) -> bool| {
        let links = || report.links.iter().filter(|link| is_wanted(link));
        let dead_ms =
            |link: &Link| link.outages_in(period).iter().map(|outage| outage.period.overlap(period)).sum::<f64>();
        let longest = links().map(dead_ms).fold(0.0, f64::max);
        let share = delivery(links().flat_map(|link| link.samples_in(period)));
        html! {
            td {
                @if share.is_some() || longest == 0.0 { (percent(share)) br; }
                @if longest > 0.0 { small.missed { "dead for " (duration(longest)) } }
            }
        }
    };
    html! {
        td {
            @match text { Some(text) => (clip(text, LONGEST_TEXT)), None => span.faint { "before the first marker" } }
            br; small.faint { (clip(report.name(who).short(), 80)) }
        }
        td.whole { (clock(period.from)) br; small.faint { (duration(period.length())) } }
        (cell(&|link| link.from == who))
        (cell(&|link| link.to == Some(who)))
    }
}

pub(super) fn directions(report: &Report) -> Markup {
    let rows = report.links.iter().take(MOST_DIRECTIONS).map(|link| {
        let reach = Reach::of(report, link);
        let metres = |metres: Option<f64>| metres.map_or_else(|| "–".into(), distance_in_words);
        html! {
            td { (clip(&link.title(report), LONGEST_TEXT)) @if !link.is_complete { br; small.faint { "without the talker's log" } } }
            td.whole {
                (percent(delivery(&link.samples)))
                @if link.delivery_after_repair() > delivery(&link.samples) { br; small { (percent(link.delivery_after_repair())) " after repair" } }
            }
            td.whole { @if link.outages.is_empty() { "–" } @else { (link.outages.len()) ", " (duration(link.dead_ms())) } }
            td.whole { (metres(reach.as_ref().and_then(Reach::furthest_success))) }
            td.whole { (metres(reach.as_ref().and_then(Reach::nearest_failure))) }
        }
    });
    html! {
        (table(&["Direction", "Speech that arrived", "Outages", "Furthest success", "Nearest failure"], rows, "Not measured."))
        (left_out(report.links.len(), MOST_DIRECTIONS, "directions are given by --json"))
        @if !report.links.is_empty() { (remark("A success is a press of which 90% arrived. A failure is one of which under half did, or an outage.")) }
    }
}
