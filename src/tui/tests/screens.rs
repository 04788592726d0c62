//! Each main screen at 80x24, drawn from real protocol clients in virtual time.

use std::{sync::Arc, time::Duration};

use ratatui::style::Color;

use super::scene::{Scene, address};
use crate::{
    inspection::{Dossier, Finding},
    protection::KeyFault,
    radio::Mismatch,
    tui::app::Tab,
    vocabulary::{EventKind, LinkQuality},
    wire::Rule,
};

const UP: &str = "\x1b[A";

fn busy() -> Scene {
    let mut scene = Scene::after(&[
        "alice press",
        "alice release",
        "carol alert",
        "bob upgrade emergency",
        "bob press",
        "alice press",
    ]);
    for loss in [0.0, 4.0, 18.0, 9.5] {
        let quality = LinkQuality {
            loss_percent: Some(loss),
            jitter_ms: Some(2.0),
            clock_offset_ms: Some(-300_000.0),
            ..LinkQuality::default()
        };
        scene.show(EventKind::Link { user: "bob".parse().unwrap(), quality });
    }
    scene
}

/// Fifty users' alerts, of which the first has gone quiet.
fn crowded() -> Scene {
    let mut scene = Scene::after(&[]);
    scene.hear_alert("unit-00");
    scene.wait(Duration::from_secs(31));
    for number in 1..50 {
        scene.hear_alert(&format!("unit-{number:02}"));
        scene.wait(Duration::from_millis(100));
    }
    scene
}

fn with_keys() -> Scene {
    let mut scene = Scene::after(&["bob press"]);
    let snapshot = &mut scene.app.snapshot;
    snapshot.view.groups[0].is_protected = true;
    let group = snapshot.view.groups[0].id.clone();
    snapshot.radio.mismatches.push(Mismatch { fault: KeyFault::OtherKey, group, address: address(2).ip() });
    scene
}

fn with_oddities() -> Scene {
    let mut scene = Scene::after(&["bob call"]).keys("\t\t\t\t");
    let finding = |rule: Rule, count, example: &str| {
        let utc = Duration::from_secs(1_800_021_601);
        Finding { rule, count, example: example.into(), utc, from: address(1), to: address(0), octets: Vec::new() }
    };
    let findings = vec![
        finding(Rule::SdpBlanks, 3, "stray blanks in the SDP line `v=0\x1b[2J ` were ignored, in bob's call"),
        finding(Rule::RtpClockStands, 1, "a pause of 2000 ms is missing from the timestamps"),
    ];
    scene
        .app
        .snapshot
        .radio
        .oddities
        .push((address(1).ip(), Dossier { users: vec!["bob".parse().unwrap()], findings }));
    scene
}

fn screens() -> Vec<(&'static str, Scene)> {
    let mut troubled =
        Scene::after(&["alice group ems", "bob call imminent-peril", "alice alert", "carol private alice"]);
    let snapshot = &mut troubled.app.snapshot;
    snapshot.radio.network_fault = Some("the link is down".into());
    snapshot.radio.impairment = "loss=10%".into();
    snapshot.audio.input.fault = Some("no sound device".into());
    vec![
        ("idle", Scene::after(&[])),
        ("on_air", Scene::after(&["alice press", "bob press"])),
        ("emergency", busy()),
        (
            "raises",
            Scene::after(&[
                "carol call imminent-peril",
                "bob upgrade emergency",
                "alice upgrade emergency",
                "alice alert",
                "bob respond alice",
            ]),
        ),
        ("private", Scene::after(&["alice call", "alice private bob", "bob accept", "bob press"])),
        ("troubled", troubled),
        ("trace", Scene::after(&["alice call", "bob upgrade emergency"]).keys("\t").keys(UP).keys(UP)),
        ("trace_expanded", Scene::after(&["bob press"]).keys("\t").keys(UP).keys("\r")),
        ("machines", busy().keys("\t\t")),
        ("links", busy().keys("\t\t\t")),
        ("keys", with_keys()),
        ("oddities", with_oddities()),
        ("alerts", busy().keys("xv")),
        ("fifty_alerts", crowded().keys("xv")),
        ("question", busy().keys("xd")),
        ("help", Scene::after(&["alice press"]).keys("?")),
        ("picker", Scene::after(&["alice call"]).keys("p")),
    ]
}

#[test]
fn each_main_screen_at_80_by_24() {
    for (name, mut scene) in screens() {
        insta::assert_snapshot!(name, scene.draw(80, 24));
    }
}

#[test]
fn every_size_draws_and_an_emergency_still_shows_on_a_tiny_screen() {
    for (_, mut scene) in screens() {
        for (width, height) in [0, 1, 2, 9, 31, 59, 61, 150, 300]
            .into_iter()
            .flat_map(|width| [0, 1, 2, 3, 5, 9, 17, 70].map(|height| (width, height)))
        {
            assert_eq!(scene.draw(width, height).buffer().area.area(), u32::from(width) * u32::from(height));
        }
    }
    assert!(busy().draw(40, 9).to_string().contains("EMERGENCY raised by bob"));
}

#[test]
fn figures_that_do_not_fit_are_left_out_whole() {
    let mut scene = Scene::after(&["bob call", "bob press"]);
    scene.app.snapshot.audio.buffer_ms = Some(250.0);
    let bob = scene.app.snapshot.view.focused_floor().and_then(|floor| floor.talker.clone()).unwrap();
    let link = &mut scene.app.history.links.entry(bob).or_default().latest;
    (link.jitter_ms, link.loss_percent, link.loss_after_repair_percent) = (Some(12.0), Some(41.0), Some(29.0));
    let screen = scene.draw(80, 24).to_string();
    assert!(screen.contains(" buffer 250 ms · jitter 12 ms · loss 41%, 29% left  "), "{screen}");
}

#[test]
fn the_panel_shows_where_keys_go_and_says_where_a_press_still_is() {
    let screen = Scene::after(&["alice upgrade emergency", "alice press", "alice group ems"]).draw(80, 24).to_string();
    assert!(
        ["╭ ems ", "ON AIR  still in group fire", "EMERGENCY in group fire"].iter().all(|text| screen.contains(text)),
        "{screen}"
    );
}

#[test]
fn the_trace_puts_a_departure_with_the_message_that_it_sent_or_in_a_row_of_its_own() {
    let mut scene = Scene::after(&["alice call emergency"]).keys("\t");
    scene.app.trace.set_filter("repeat_one_offs");
    let screen = scene.draw(160, 30).to_string();
    assert!(screen.contains("Trace 2 of 2") && screen.contains("alice emergency 0.4 s"), "{screen}");

    scene.show(EventKind::Departure { name: "give_up_asking", trigger: "give-up" });
    scene.app.trace.set_filter("give_up");
    let screen = scene.draw(160, 30).to_string();
    assert!(screen.contains("·       │       departs from the standard: give_up_asking"), "{screen}");
}

#[test]
fn an_age_that_rests_on_a_clock_is_marked_and_a_long_list_says_what_it_leaves_out() {
    let mut scene = Scene::after(&["bob call emergency", "carol upgrade emergency"]);
    let raises = &mut scene.app.snapshot.view.groups[0].raises;
    raises[1].is_age_certain = false;
    raises.extend(vec![raises[0].clone(); 10]);
    let screen = scene.draw(80, 24).to_string();
    assert!(
        ["0:01 ago", "at least 0:01 ago", "and 5 more", "carol and 11 others"].iter().all(|text| screen.contains(text)),
        "{screen}"
    );
}

#[test]
fn a_new_alert_is_large_in_every_view_and_never_covers_on_air() {
    for keys in ["", "\t", "\t\t", "\t\t\t", "v", "?", "p", "z"] {
        for (width, height) in [(80, 24), (160, 50)] {
            let screen = Scene::after(&["alice press", "carol alert"]).keys(keys).draw(width, height);
            let is_red = |cell: &&ratatui::buffer::Cell| Some(cell.bg) == crate::tui::style::DANGER_BAND.bg;
            let red_cells = screen.buffer().content.iter().filter(is_red).count();
            assert!(red_cells * 7 > usize::from(width * height), "{keys:?}:\n{screen}");
            assert!(["ALERT  carol", "● ON AIR"].iter().all(|text| screen.to_string().contains(text)), "{screen}");
        }
    }
}

#[test]
fn each_of_fifty_alerts_can_be_reached_and_responded_to() {
    let mut scene = crowded();
    scene.shows(&["50 ALERTS", "CONTACT LOST with 1: unit-00"]);
    scene.send("v");
    for (row, number) in (1..).zip([0].into_iter().chain((1..50).rev())) {
        scene.shows(&[&format!("{row} of 50"), &format!("unit-{number:02} (Engine 9) ─")]);
        scene.send("g");
        assert_eq!(scene.lines().pop().unwrap(), format!("respond unit-{number:02}"));
        scene.send("j");
    }
}

#[test]
fn the_alerts_view_says_where_whose_radios_and_who_is_coming() {
    let mut scene = Scene::after(&["carol alert", "bob respond carol"]).keys("v");
    scene.shows(&["276 m NE", "bearing 047°", "Reached bob's radio 0:02 ago, yours", "COMING: bob"]);
}

#[test]
fn a_user_who_reaches_out_where_nobody_has_been_heard_is_told() {
    let warning = "NOBODY has been heard in group ems";
    for keys in ["\x1b[32u", "e", "a"] {
        let mut scene = Scene::new("groups = ['ems']", true);
        scene.clients.truncate(1);
        scene.send(keys);
        scene.wait(Duration::from_secs(1));
        scene.shows(&[warning]);

        let mut scene = Scene::new("groups = ['ems']", true).keys(keys);
        scene.wait(Duration::from_secs(1));
        assert!(!scene.draw(80, 24).to_string().contains("NOBODY"), "{keys:?}");
    }
}

#[test]
fn starting_a_call_without_talking_shows_nobody_to_have_the_floor() {
    for starter in ["alice", "bob"] {
        let mut scene = Scene::after(&[]);
        scene.command(usize::from(starter == "bob"), &"call".parse().unwrap());
        for _ in 0..100 {
            scene.wait(Duration::from_millis(10));
            let screen = scene.draw(80, 24).to_string().replace("nobody is talking", "");
            assert!(!["the floor", "is talking", "ON AIR"].iter().any(|text| screen.contains(text)), "{screen}");
        }
        scene.shows(&["basic call"]);
    }
}

#[test]
fn without_colour_a_band_is_still_a_band() {
    let mut scene = busy();
    scene.app.colour = false;
    let screen = scene.draw(80, 24);
    assert!(screen.buffer().content.iter().all(|cell| (cell.fg, cell.bg) == (Color::Reset, Color::Reset)));
    assert!(screen.buffer()[(40, 1)].modifier.contains(ratatui::style::Modifier::REVERSED));
}

#[test]
fn the_trace_keeps_the_latest_hundred_thousand_and_a_paused_row_stays_put() {
    let mut scene = Scene::after(&[]);
    scene.app.tab = Tab::Trace;
    let junk = |number: u32| EventKind::Malformed {
        address: address(1),
        reason: format!("junk {number}."),
        octets: [0].into(),
    };
    for number in 0..100_000 {
        scene.show(junk(number));
    }
    scene.app.trace.scroll(-9);
    for number in 100_000..120_000 {
        scene.show(junk(number));
    }
    let screen = scene.draw(80, 24).to_string();
    assert!(screen.contains("79991 of 100000 · PAUSED") && screen.contains("⇒ junk 99990."), "{screen}");
    scene.app.trace.set_filter("JUNK 11999 -111 -5");
    assert_eq!(scene.app.trace.len(), 9);
}

#[test]
#[ignore = "a measurement, and Linux only; scripts/bench runs it"]
fn a_full_trace_is_drawn_and_filtered() {
    let mut scene = Scene::after(&["bob call emergency"]).keys("\t");
    let announcement = (0..)
        .map_while(|row| scene.app.trace.shown(row))
        .find(|entry| entry.name.ends_with("ANNOUNCEMENT"))
        .unwrap()
        .octets
        .to_vec();
    let signal = Arc::new(crate::wire::Signal::Monp(crate::wire::monp::Message::decode(&announcement).unwrap()));
    for _ in 0..150_000 {
        scene.show(EventKind::Received {
            signal: signal.clone(),
            scope: None,
            address: address(1),
            octets: announcement.as_slice().into(),
            notes: Vec::new(),
        });
        scene.show(EventKind::Ignored { trigger: signal.name(), reason: "it is a copy" });
    }
    let started = std::time::Instant::now();
    assert!(scene.draw(120, 40).to_string().contains("100000 of 100000"));
    let drawn = started.elapsed();
    scene.app.trace.set_filter("copy");
    let [frame, filter] = [drawn, started.elapsed() - drawn].map(|span| span.as_secs_f64() * 1000.0);
    println!("frame {frame:.1} ms, filter {filter:.0} ms, {:.0} MB", crate::sim::tests::endurance::resident_mb());
}

#[test]
fn long_names_that_differ_at_the_end_can_be_told_apart() {
    let mut scene = Scene::after(&[]);
    scene.hear_alert("firefighter-station12-00");
    scene.hear_alert("firefighter-station12-01");
    scene.keys("xv").shows(&["firef…12-00", "firef…12-01", "firefight…ation12-00 (Engine 9)"]);
}

#[test]
fn a_responder_who_has_gone_quiet_is_shown_as_such() {
    let mut scene = Scene::after(&["alice alert", "bob respond alice"]);
    scene.clients.truncate(1);
    scene.wait(Duration::from_secs(25));
    scene.shows(&["COMING: bob (heard 0:25 ago)"]);
}
