//! Three clients on a perfect link, and alice's screen, which takes the octets that a terminal would send.

use std::{
    net::SocketAddr,
    sync::Arc,
    time::{Duration, UNIX_EPOCH},
};

use ratatui::{Terminal, backend::TestBackend};

use crate::{
    audio::{PortStatus, Status},
    config::Settings,
    engine::Snapshot,
    media::Frame,
    protocol::{Calls, Datagram, Host, Moment, NetworkChange, Now, Output, off_network::Client},
    radio,
    tui::{
        app::{App, Order},
        input::{Decoder, Input},
        keys::Keys,
        panels,
    },
    vocabulary::{Command, Event, EventKind},
    wire::{
        Body, Signal, Ssrc,
        monp::{Alert, Message},
        sdp::Description,
    },
};

pub const NAMES: [&str; 3] = ["alice", "bob", "carol"];
pub const ALICE: usize = 0;
pub const TICK: Duration = Duration::from_millis(10);

pub struct Scene {
    pub clients: Vec<Client>,
    pub elapsed: Duration,
    pub app: App,
    /// All that alice's screen has asked for.
    pub orders: Vec<Order>,
    /// Whether alice sent speech in the last tick.
    pub sent_speech: bool,
    decoder: Decoder,
    keys: Keys,
}

pub fn address(client: usize) -> SocketAddr {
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
        radio: radio::Status { interface: "wlan0 192.0.2.1".into(), in_range: true, ..Default::default() },
        contacts: Vec::new(),
        audio: Status { input: port(0.2), output: port(0.05), volume: 100, ..Status::default() },
    }
}

fn client(index: usize, settings: &str) -> Client {
    let location = ["51.4990,-0.1275", "51.5001,-0.1252", "51.5007,-0.1246"][index];
    let settings = Settings::from_toml(&format!("organization = 'Engine 7'\nlocation = '{location}'\n{settings}"));
    let now = clock(Duration::ZERO);
    let random = fastrand::Rng::with_seed(index as u64);
    let mut client =
        Client::new(Arc::new(settings.unwrap()), NAMES[index].parse().unwrap(), Ssrc(index as u32), random, now);
    let host = Host(vec![Description::consecutive(address(index).ip(), 40_000, false)]);
    client.follow_network(now, NetworkChange::Joined(host));
    client
}

impl Scene {
    pub fn new(settings: &str, claims_releases: bool) -> Self {
        let clients: Vec<_> = (0..NAMES.len()).map(|index| client(index, settings)).collect();
        let app = App::new(snapshot(&clients[ALICE], Duration::ZERO), claims_releases, true);
        Self {
            clients,
            elapsed: Duration::ZERO,
            app,
            orders: Vec::new(),
            sent_speech: false,
            decoder: Decoder::default(),
            keys: Keys::default(),
        }
    }

    /// Each step is `NAME LINE`, and is followed by a second of calm.
    pub fn after(steps: &[&str]) -> Self {
        let mut scene = Self::new("", true);
        for step in steps {
            scene.step(step);
        }
        scene.app.flash = None;
        scene
    }

    pub fn step(&mut self, step: &str) {
        let (name, line) = step.split_once(' ').unwrap();
        self.command(NAMES.iter().position(|each| *each == name).unwrap(), &line.parse().unwrap());
        self.wait(Duration::from_secs(1));
    }

    pub fn command(&mut self, client: usize, command: &Command) {
        self.clients[client].command(clock(self.elapsed), command);
        self.drain(client);
    }

    pub fn wait(&mut self, span: Duration) {
        let until = self.elapsed + span;
        while self.elapsed < until {
            self.tick();
        }
        self.refresh();
    }

    pub fn refresh(&mut self) {
        self.app.on_snapshot(snapshot(&self.clients[ALICE], self.elapsed), self.elapsed);
    }

    pub fn show(&mut self, kind: EventKind) {
        self.app.on_event(&Event { kind, t: self.elapsed, utc: UNIX_EPOCH + clock(self.elapsed).utc }, self.elapsed);
    }

    pub fn tick(&mut self) {
        self.elapsed += TICK;
        self.sent_speech = false;
        if let Some(input) = self.decoder.expire(self.elapsed) {
            self.take(&input);
        }
        self.app.on_tick(self.elapsed);
        self.carry_out_orders();
        for index in 0..self.clients.len() {
            self.clients[index].advance(clock(self.elapsed));
            self.clients[index]
                .send_speech(clock(self.elapsed), Frame { payload: vec![0], samples: 960, beacon: None });
            self.drain(index);
        }
    }

    /// One alert reaches alice from a standard radio.
    pub fn hear_alert(&mut self, user: &str) {
        let view = self.clients[ALICE].view();
        let alert = Alert {
            group_id: view.group().id.clone(),
            originating_user_id: user.parse().unwrap(),
            organization_name: "Engine 9".into(),
            user_location: None,
            extension: None,
        };
        let from = address(9);
        let to = SocketAddr::new(view.group().address.unwrap(), 8809);
        self.clients[ALICE].receive(
            clock(self.elapsed),
            from,
            to,
            &Body::Signal(Arc::new(Signal::Monp(Message::Alert(alert)))),
        );
        self.drain(ALICE);
    }

    pub fn send(&mut self, octets: &str) {
        if !octets.is_empty() {
            self.refresh();
        }
        for input in self.decoder.feed(octets.as_bytes(), self.elapsed) {
            self.take(&input);
        }
    }

    pub fn keys(mut self, octets: &str) -> Self {
        self.send(octets);
        self
    }

    pub fn take(&mut self, input: &Input) {
        self.keys.on_input(&mut self.app, input, self.elapsed);
        self.carry_out_orders();
    }

    fn carry_out_orders(&mut self) {
        for order in std::mem::take(&mut self.app.orders) {
            match &order {
                Order::Command(Command::Quit) | Order::Save(_) | Order::Direct(_) => {}
                Order::Command(command) => self.command(ALICE, command),
            }
            self.orders.push(order);
            self.refresh();
        }
    }

    /// The commands that the screen has given, as `headless` lines.
    pub fn lines(&self) -> Vec<String> {
        let line = |order: &Order| if let Order::Command(command) = order { Some(command.to_string()) } else { None };
        self.orders.iter().filter_map(line).collect()
    }

    fn drain(&mut self, sender: usize) {
        let mut outputs = Vec::new();
        self.clients[sender].drain(&mut outputs);
        for output in outputs {
            match output {
                Output::Event(event) if sender == ALICE => self.show(event),
                Output::Send(datagram) => self.deliver(sender, &datagram),
                _ => {}
            }
        }
    }

    fn deliver(&mut self, sender: usize, datagram: &Datagram) {
        let is_for = |receiver| datagram.to.ip().is_multicast() || datagram.to.ip() == address(receiver).ip();
        if let Body::Signal(signal) = &datagram.body {
            let signal = signal.clone();
            let octets = datagram.body.encode(Default::default()).into();
            let peer = if sender == ALICE { datagram.to } else { address(sender) };
            let scope = self.clients[ALICE].scope_of(&signal, peer.ip(), datagram.to);
            if sender == ALICE {
                self.show(EventKind::Sent { signal, scope, address: datagram.to, octets });
            } else if is_for(ALICE) {
                self.show(EventKind::Received { signal, scope, address: address(sender), octets, notes: Vec::new() });
            }
        }
        self.sent_speech |= sender == ALICE && matches!(datagram.body, Body::Speech(_));
        for receiver in (0..self.clients.len()).filter(|&receiver| receiver != sender && is_for(receiver)) {
            self.clients[receiver].receive(clock(self.elapsed), address(sender), datagram.to, &datagram.body);
            self.drain(receiver);
        }
    }

    pub fn draw(&mut self, width: u16, height: u16) -> TestBackend {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal.draw(|frame| panels::draw(frame, &mut self.app)).unwrap();
        terminal.backend().clone()
    }

    /// Fails unless the screen, at 80x24, has all of these.
    #[track_caller]
    pub fn shows(&mut self, texts: &[&str]) {
        let screen = self.draw(80, 24).to_string();
        for text in texts {
            assert!(screen.contains(text), "{text:?} is not on:\n{screen}");
        }
    }
}
