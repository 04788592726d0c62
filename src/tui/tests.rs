//! Each main screen at 80x24, drawn from real protocol clients in virtual time.

use std::{
    net::SocketAddr,
    sync::Arc,
    time::{Duration, UNIX_EPOCH},
};

use crossterm::event::{Event as Input, KeyCode};
use ratatui::{Terminal, backend::TestBackend, style::Color};

use super::{
    app::{App, Tab},
    panels,
};
use crate::{
    audio::{PortStatus, Status},
    config::Settings,
    engine::Snapshot,
    protocol::{Client, Host, Moment, Now, Output},
    vocabulary::{Event, EventKind, LinkQuality},
    wire::{Body, Ssrc, sdp::Description},
};

const NAMES: [&str; 3] = ["alice", "bob", "carol"];

/// Three clients on a perfect link, and alice's screen.
struct Scene {
    clients: Vec<Client>,
    elapsed: Duration,
    app: App,
}

fn address(client: usize) -> SocketAddr {
    ([192, 0, 2, client as u8 + 1], 40_000).into()
}

fn clock(elapsed: Duration) -> Now {
    Now { moment: Moment(elapsed), utc: Duration::from_secs(1_800_021_600) + elapsed }
}

fn snapshot(client: &Client, elapsed: Duration) -> Snapshot {
    let port = |level| PortStatus { name: "default".into(), fault: None, level };
    Snapshot {
        now: Moment(elapsed),
        utc: UNIX_EPOCH + clock(elapsed).utc,
        view: client.view(),
        interface: "wlan0 192.0.2.1".into(),
        network_fault: None,
        in_range: true,
        impairment: String::new(),
        contacts: Vec::new(),
        audio: Status { input: port(0.2), output: port(0.05), volume: 100, buffer_ms: None },
    }
}

impl Scene {
    /// Each step is `NAME LINE`, and is followed by a second of calm.
    fn after(steps: &[&str]) -> Self {
        let settings =
            Arc::new(Settings::from_toml("organization = 'Engine 7'\nlocation = '51.5007,-0.1246'").unwrap());
        let client = |(index, name): (usize, &&str)| {
            let host = Host(vec![Description::consecutive(address(index).ip(), 40_000, false)]);
            Client::new(
                settings.clone(),
                name.parse().unwrap(),
                Ssrc(index as u32),
                host,
                fastrand::Rng::with_seed(index as u64),
                clock(Duration::ZERO),
            )
        };
        let clients: Vec<_> = NAMES.iter().enumerate().map(client).collect();
        let mut scene =
            Self { app: App::new(snapshot(&clients[0], Duration::ZERO), true, true), clients, elapsed: Duration::ZERO };
        for (name, line) in steps.iter().flat_map(|step| step.split_once(' ')) {
            let index = NAMES.iter().position(|each| *each == name).unwrap();
            scene.clients[index].command(clock(scene.elapsed), &line.parse().unwrap());
            (0..100).for_each(|_| scene.tick());
        }
        scene.app.on_snapshot(snapshot(&scene.clients[0], scene.elapsed), scene.elapsed);
        scene.app.flash = None;
        scene
    }

    fn show(&mut self, kind: EventKind) {
        self.app.on_event(Event { kind, t: self.elapsed, utc: UNIX_EPOCH + clock(self.elapsed).utc }, self.elapsed);
    }

    fn tick(&mut self) {
        self.elapsed += Duration::from_millis(10);
        for index in 0..NAMES.len() {
            self.clients[index].advance(clock(self.elapsed));
            self.clients[index].send_speech(clock(self.elapsed), Vec::new(), 480);
            self.drain(index);
        }
    }

    fn drain(&mut self, sender: usize) {
        let mut outputs = Vec::new();
        self.clients[sender].drain(&mut outputs);
        for output in outputs {
            match output {
                Output::Event(event) if sender == 0 => self.show(event),
                Output::Send(datagram) => {
                    match (&datagram.body, sender, datagram.body.encode(Default::default()).into()) {
                        (Body::Signal(signal), 0, octets) => {
                            self.show(EventKind::Sent { signal: signal.clone(), address: datagram.to, octets })
                        }
                        (Body::Signal(signal), _, octets) => self.show(EventKind::Received {
                            signal: signal.clone(),
                            address: address(sender),
                            octets,
                            notes: Vec::new(),
                        }),
                        _ => {}
                    }
                    for receiver in (0..NAMES.len()).filter(|&receiver| receiver != sender) {
                        self.clients[receiver].receive(
                            clock(self.elapsed),
                            address(sender).ip(),
                            datagram.to,
                            &datagram.body,
                        );
                        self.drain(receiver);
                    }
                }
                _ => {}
            }
        }
    }

    fn keys(mut self, keys: &[KeyCode]) -> Self {
        keys.iter().for_each(|&key| self.app.on_input(&Input::Key(key.into()), self.elapsed));
        self
    }

    fn draw(&mut self, width: u16, height: u16) -> TestBackend {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal.draw(|frame| panels::draw(frame, &mut self.app)).unwrap();
        terminal.backend().clone()
    }
}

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

fn screens() -> Vec<(&'static str, Scene)> {
    use KeyCode::{Char, Enter, Tab, Up};
    let mut troubled =
        Scene::after(&["alice group ems", "bob call imminent-peril", "alice alert", "carol private alice"]);
    let snapshot = &mut troubled.app.snapshot;
    (snapshot.network_fault, snapshot.impairment) = (Some("the link is down".into()), "loss=10%".into());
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
        ("trace", Scene::after(&["alice call", "bob upgrade emergency"]).keys(&[Tab, Up, Up])),
        ("trace_expanded", Scene::after(&["bob press"]).keys(&[Tab, Up, Enter])),
        ("machines", busy().keys(&[Tab, Tab])),
        ("links", busy().keys(&[Tab, Tab, Tab])),
        ("help", Scene::after(&["alice press"]).keys(&[Char('?')])),
        ("picker", Scene::after(&["alice call"]).keys(&[Char('p')])),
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
fn a_key_acts_once_where_repeats_and_releases_are_reported_too() {
    use crossterm::event::{KeyEvent, KeyEventKind::*, KeyModifiers};
    let mut app = Scene::after(&[]).app;
    for (key, kind) in [' ', 'e'].into_iter().flat_map(|key| [Press, Repeat, Repeat, Release].map(|kind| (key, kind))) {
        app.on_input(
            &Input::Key(KeyEvent::new_with_kind(KeyCode::Char(key), KeyModifiers::NONE, kind)),
            Duration::ZERO,
        );
    }
    assert_eq!(
        app.commands.iter().map(ToString::to_string).collect::<Vec<_>>(),
        ["press", "release", "upgrade emergency"]
    );
}

#[test]
fn the_emergency_key_works_hard_on_the_heels_of_escape() {
    let mut app = Scene::after(&[]).keys(&[KeyCode::Char('t')]).app;
    app.on_input(
        &Input::Key(crossterm::event::KeyEvent::new(KeyCode::Char('e'), crossterm::event::KeyModifiers::ALT)),
        Duration::ZERO,
    );
    assert_eq!(app.commands, ["upgrade emergency".parse().unwrap()]);
}

#[test]
fn the_panel_shows_where_keys_go_and_says_where_a_press_still_is() {
    let screen = Scene::after(&["alice upgrade emergency", "alice press", "alice group ems"]).draw(80, 24).to_string();
    assert!(
        ["╭ ems ", "ON AIR  still on fire", "EMERGENCY on fire"].iter().all(|text| screen.contains(text)),
        "{screen}"
    );
}

#[test]
fn the_trace_puts_a_departure_with_the_message_that_it_sent_or_in_a_row_of_its_own() {
    let mut scene = Scene::after(&["alice call emergency"]).keys(&[KeyCode::Tab]);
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
        ["0:01 ago", "~0:01 ago?", "and 5 more", "carol and 11 others"].iter().all(|text| screen.contains(text)),
        "{screen}"
    );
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
    (0..100_000).for_each(|number| scene.show(junk(number)));
    scene.app.trace.scroll(-9);
    (100_000..120_000).for_each(|number| scene.show(junk(number)));
    let screen = scene.draw(80, 24).to_string();
    assert!(screen.contains("79991 of 100000 · PAUSED") && screen.contains("⇒ junk 99990."), "{screen}");
    scene.app.trace.set_filter("JUNK 11999 -111 -5");
    assert_eq!(scene.app.trace.len(), 9);
}

#[test]
#[ignore = "a measurement, and Linux only; scripts/bench runs it"]
fn a_full_trace_is_drawn_and_filtered() {
    let mut scene = Scene::after(&["bob call emergency"]).keys(&[KeyCode::Tab]);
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
    println!("frame {frame:.1} ms, filter {filter:.0} ms, {:.0} MB", crate::engine::endurance::resident_mb());
}
