//! Reports held against simulated walks, in which the outages, the loss and the clocks are known.

use fastrand::Rng;

use super::*;
use crate::{
    gps::{Loss, News},
    sim::walk::Walk,
    vocabulary::{BeaconState, EventKind},
    wire::Point,
};

const WALKER: usize = 0;
const BASE: usize = 1;

/// In seconds from the walk's start.
fn seconds(period: Period) -> Period {
    let since_start = |at: f64| (at - Walk::START.as_millis() as f64) / 1000.0;
    Period { from: since_start(period.from), to: since_start(period.to) }
}

struct Story {
    /// Between beacons, or between one's presses.
    interval: f64,
    /// Otherwise both take turns to talk.
    has_beacons: bool,
    loss: f64,
    /// When each one's packets did not reach the other.
    outages: [Vec<Period>; 2],
    report: Report,
}

fn story(seed: u64) -> Story {
    let random = &mut Rng::with_seed(seed);
    let has_beacons = random.bool();
    let interval = f64::from(if has_beacons { random.u8(1..=8) } else { random.u8(6..=10) });
    let loss = [0, 0, 5, 15][random.usize(..4)];
    let usual = format!("loss={loss}% delay={}ms jitter={}ms duplicate=2%", random.u8(..40), random.u8(..30));
    let base = format!("answer_beacons=true impair.clock_offset={}s", random.i32(-4000..4000));
    let mut walk = Walk::new(seed, &[("walker", ""), ("base", &base)]);

    let mut steps: Vec<(f64, usize, String)> = Vec::new();
    let mut outages = [Vec::new(), Vec::new()];
    let mut end = 5.0 + interval * 2.0;
    for _ in 0..random.u8(..3) {
        let from = end + random.f64() * interval;
        let period = Period { from, to: from + interval * (2.0 + random.f64() * 3.0) };
        for &sender in [&[WALKER][..], &[BASE], &[WALKER, BASE]][random.usize(..3)] {
            outages[sender].push(period);
            steps
                .extend([(period.from, sender, "link loss=100%".into()), (period.to, sender, format!("link {usual}"))]);
        }
        end = period.to + 5.0 + interval * 3.0;
    }
    steps.push((3.0, WALKER, if has_beacons { format!("beacon {interval}") } else { "call".into() }));
    for turn in (0..).map(f64::from).take_while(|turn| !has_beacons && 8.0 + turn * interval / 2.0 < end) {
        let (at, talker) = (4.0 + turn * interval / 2.0, turn as usize % 2);
        steps.extend([(at, talker, "press".into()), (at + 0.5 + random.f64() * 2.0, talker, "release".into())]);
    }
    steps.extend([(end, WALKER, "quit".into()), (end + 1.0, BASE, "quit".into())]);
    steps.sort_by(|a, b| a.0.total_cmp(&b.0));

    for client in [WALKER, BASE] {
        walk.link(client, 1 - client, &usual);
        walk.at(client as f64 + random.f64()).switch_on(client);
    }
    for (at, client, line) in steps {
        match line.strip_prefix("link ") {
            Some(words) => walk.at(at).link(client, 1 - client, words),
            None => walk.at(at).command(client, &line),
        }
    }
    walk.at(end + 3.0);
    let report = report(&[walk.log(WALKER, 0.0), walk.log(BASE, (random.f64() - 0.5) * 100e-6)]);
    Story { interval, has_beacons, loss: f64::from(loss) / 100.0, outages, report }
}

fn check(seed: u64) {
    let Story { interval, has_beacons, loss, outages, report } = story(seed);
    for (sender, truth) in outages.iter().enumerate() {
        let link = report.links.iter().find(|link| link.from == Who(sender)).unwrap();
        let found: Vec<_> = link.outages.iter().map(|outage| seconds(outage.period)).collect();
        let context = format!(
            "seed {seed}, from {sender}, every {interval} s, beacons {has_beacons}, loss {loss}: {found:.1?}, not {truth:.1?}"
        );
        // A base that never learned of the call has sent nothing to measure by.
        if link.samples.is_empty() && found.is_empty() {
            assert!(loss > 0.0, "{context}");
            continue;
        }
        assert_eq!(found.len(), truth.len(), "{context}");
        // Chance loss may take what came just before or after it too, and a beacon may wait for the floor.
        let room = interval + if loss > 0.0 { 1.0 } else { 0.2 };
        for (found, truth) in found.iter().zip(truth) {
            assert!((found.from - truth.from).abs() <= room && (found.to - truth.to).abs() <= room, "{context}");
        }

        let is_clear = |period: Period| truth.iter().all(|outage| outage.overlap(seconds(period)) < -0.2);
        for press in report.presses.iter().filter(|press| press.by == Who(sender)) {
            let period = seconds(press.period);
            let is_dead =
                truth.iter().any(|outage| outage.contains(period.from - 0.1) && outage.contains(period.to + 0.1));
            assert!(!is_dead || press.was_heard() == Some(false), "{press:?} at {period:?}; {context}");
            // A client that has lost the call's announcement misses speech until the next.
            let should_be_heard = is_clear(press.period) && press.receipts.iter().all(|receipt| receipt.was_in_call);
            assert!(!should_be_heard || press.was_heard() != Some(false), "{press:?} at {period:?}; {context}");
        }
        let clear: Vec<_> = link.samples.iter().filter(|sample| is_clear(sample.period)).collect();
        let spread = (loss * (1.0 - loss) / clear.iter().map(|sample| sample.size).sum::<f64>()).sqrt();
        let measured = 1.0 - links::delivery(clear).unwrap_or(1.0 - loss);
        // After an outage speech is repeated, and a packet that was only overtaken may be taken for a repeat.
        assert!((measured - loss).abs() <= spread.min(1.0) * 5.0 + 0.005, "{measured} lost; {context}");
    }
}

#[test]
fn outages_loss_and_presses_are_reported_as_they_were() {
    (0..40).for_each(check);
}

#[test]
#[ignore = "long"]
fn outages_loss_and_presses_are_reported_as_they_were_in_many_more_walks() {
    let failed: Vec<_> = (40..500).filter(|&seed| std::panic::catch_unwind(|| check(seed)).is_err()).collect();
    assert_eq!(failed, [0; 0]);
}

/// Due north at 10 m a second for 40 s, and back. The base stops hearing at 200 m, and the walker at 300 m.
fn out_and_back() -> Walk {
    let mut walk = Walk::new(1, &[("walker", ""), ("base", "answer_beacons=true location=10,20")]);
    walk.switch_on(WALKER);
    walk.switch_on(BASE);
    walk.command(WALKER, "beacon 2");
    for second in 0..=80 {
        let metres = 400.0 - f64::from(second - 40_i32).abs() * 10.0;
        walk.at(second.into())
            .position(WALKER, News::Fix(Point { latitude: 10.0 + metres / 111_195.0, longitude: 20.0 }));
        for (sender, reach) in [(WALKER, 200.0), (BASE, 300.0)] {
            walk.link(sender, 1 - sender, if metres < reach { "off" } else { "loss=100%" });
        }
        if second == 25 {
            walk.command(WALKER, "mark the ridge");
        }
    }
    walk.command(BASE, "quit");
    walk
}

#[test]
fn each_direction_has_its_own_range_live_and_in_the_report() {
    let walk = out_and_back();
    let mut live: Vec<_> = walk
        .events(WALKER)
        .filter_map(|(_, event)| if let EventKind::Beacon { state, .. } = event { Some(*state) } else { None })
        .collect();
    live.dedup();
    use BeaconState::{Answered, Lost, On, OneWay};
    assert_eq!(live, [On, Answered, OneWay, Lost, OneWay, Answered]);

    let both = report(&[walk.log(WALKER, 0.0), walk.log(BASE, 0.0)]);
    let figures = |report: &Report, link: usize| {
        let link = &results(report)["links"][link];
        ["furthest_success_m", "nearest_failure_m"].map(|field| (link[field].as_f64().unwrap() / 20.0).round() * 20.0)
    };
    assert_eq!([figures(&both, 0), figures(&both, 1)], [[180.0, 200.0], [180.0, 300.0]]);
    let page = both.html();
    assert!(page.contains(r#"base</b> worked out to <b class="whole">18"#) && page.contains("after “the ridge”"));
    let grades: Vec<_> = both.reaches()[0].legs().iter().map(|leg| leg.grade).collect();
    assert_eq!(grades, [links::Grade::Good, links::Grade::Failed, links::Grade::Good]);

    // With one log no direction is known, but the way there and back is.
    let walkers = report(&[walk.log(WALKER, 0.0)]);
    assert_eq!((figures(&walkers, 0), &results(&walkers)["links"][0]["to"]), ([180.0, 200.0], &Value::Null));
    assert!(walkers.presses.iter().all(|press| press.by != Who(WALKER) || press.was_heard().is_none()));

    // The base's alone shows from the numbers that bursts went by, and places them where nothing was heard.
    let bases = report(&[walk.log(BASE, 0.0)]);
    let outages: Vec<_> = bases.links[0].outages.iter().map(|it| seconds(it.period)).collect();
    assert!(matches!(outages[..], [Period { from: 18.0..=20.0, to: 60.0..=63.0 }]), "{outages:?}");
}

#[test]
fn a_phones_track_places_a_walk_by_true_time() {
    let walk = out_and_back();
    let without_fixes: String =
        walk.log(WALKER, 0.0).split_inclusive('\n').filter(|line| !line.contains("\"fix\"")).collect();
    let mut report = report(&[walk.log(BASE, 0.0), without_fixes]);
    assert!(report.reaches().is_empty());
    let point =
        |(north, time)| format!(r#"<trkpt lat="{north}" lon="20"><time>2027-01-15T09:{time}+01:00</time></trkpt>"#);
    let track = [("10", "00:00"), ("10.0035973", "00:40"), ("10", "01:20")].map(point).concat();
    report.add_track("Walker", "walk.gpx", &Recording::from_bytes(track.as_bytes()).unwrap()).unwrap();
    assert_eq!(
        (report.reaches()[0].nearest_failure().map(|metres| (metres / 20.0).round()), report.warnings.len()),
        (Some(10.0), 0)
    );

    let yesterdays = Recording::from_bytes(track.replace("-15T", "-14T").as_bytes()).unwrap();
    report.add_track("walker", "old.gpx", &yesterdays).unwrap();
    assert!(report.warnings[0].starts_with("old.gpx runs from 2027-01-14"));
    assert!(report.add_track("wlaker", "", &yesterdays).unwrap_err().to_string().contains("did you mean `walker`"));
}

#[test]
fn an_alert_carries_the_present_position_and_says_when_it_is_old() {
    let mut walk = Walk::new(1, &[("walker", "location=1,1"), ("base", "")]);
    walk.switch_on(WALKER);
    walk.switch_on(BASE);
    let north = |latitude| News::Fix(Point { latitude, longitude: 2.0 });
    for (second, news) in [
        (1.0, None),
        (3.0, Some(north(3.0))),
        (20.0, None),
        (30.0, Some(north(4.0))),
        (33.0, Some(News::Lost(Loss::NoFix))),
    ] {
        if let Some(news) = news {
            walk.at(second).position(WALKER, news);
        }
        walk.at(second).command(WALKER, "alert");
        walk.at(second + 1.0).command(WALKER, "alert cancel");
    }
    let raised = walk.events(BASE).map(|(_, event)| json!(event)).filter(|event| event["state"] == "raised");
    let places: Vec<_> = raised.map(|alert| format!("{} {}", alert["location"], alert["location_age_ms"])).collect();
    assert_eq!(places, [r#""1,1" null"#, r#""3,2" null"#, r#""3,2" 17000"#, r#""4,2" null"#, r#""4,2" 3000"#]);
}

#[test]
fn a_clock_that_drifts_is_followed() {
    let mut walk = Walk::new(1, &[("walker", ""), ("base", "answer_beacons=true")]);
    walk.switch_on(WALKER);
    walk.switch_on(BASE);
    walk.command(WALKER, "beacon 60");
    walk.at(7200.0);
    let report = report(&[walk.log(WALKER, 0.0), walk.log(BASE, 90e-6)]);
    assert!((report.members[1].alignment.fit.drift + 90e-6).abs() < 1e-6, "{:?}", report.members[1].alignment);
    assert!(report.links.iter().all(|link| link.outages.is_empty() && links::delivery(&link.samples) == Some(1.0)));
}
