//! The engine's loop. It waits on the sockets, the clock, the audio thread and the user, hands each
//! input to the radio, and carries out what comes back. It decides nothing.

use std::{
    sync::Arc,
    time::{Duration, UNIX_EPOCH},
};

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender};

use super::{
    Captured, Failure, Remote, Request, Snapshot, Taps,
    capture::Capture,
    clock::Clock,
    default_user,
    outlet::{Outlet, Publisher},
    wifi::WifiMeter,
    wires::Wires,
};
use crate::{
    audio::{Audio, News},
    config::Settings,
    gps,
    net::system,
    os::priority,
    protocol::{Moment, Now, earliest},
    radio::{Answer, Identity, Input, Options, Output, Purpose, Radio, Transmit},
    vocabulary::{Command, EventKind},
    wire::{Channel, Ssrc, Transport, UserId, srtp},
};

/// How often the system is asked for its interfaces, and readers are told of events that they missed.
const HOUSEKEEPING: Duration = Duration::from_millis(500);

/// Enough that a flood of datagrams cannot starve speech and keys, nor a script the sockets.
const REQUESTS_PER_TURN: usize = 64;

pub(super) struct Driver {
    radio: Radio,
    clock: Clock,
    wires: Wires,
    audio: Audio,
    publisher: Publisher,
    capture: Capture,
    wifi: WifiMeter,
    contacts: Vec<UserId>,
    next_housekeeping: Moment,
    has_stopped: bool,
}

/// Runs a new radio until it is on a network. Nothing else is opened before then, so that a mistake
/// in `--interface` costs no file.
async fn connect(radio: &mut Radio, wires: &mut Wires, clock: &Clock) -> Result<(), Failure> {
    loop {
        radio.handle(clock.now(), Input::Interfaces(system::interfaces().map_err(Failure::Interfaces)?));
        while let Some(output) = radio.poll() {
            match output {
                Output::Started(outcome) => return Ok(outcome?),
                Output::Sockets(order) => {
                    if let Some(answer) = wires.obey(order) {
                        radio.handle(clock.now(), Input::Answer(answer));
                    }
                }
                _ => {}
            }
        }
        tokio::time::sleep(radio.deadline().map_or(HOUSEKEEPING, |due| due.since(clock.now().moment))).await;
    }
}

impl Driver {
    pub async fn start(
        settings: Settings,
        requests: UnboundedSender<Request>,
        own: Outlet,
        taps: Taps,
    ) -> Result<Self, Failure> {
        system::raise_file_limit();
        let settings = Arc::new(settings);
        let clock = Clock::start();
        let me = settings.general.user.clone().unwrap_or_else(default_user);
        // A nonce is made of these, and must differ from those of every earlier run.
        let identity = Identity { me, ssrc: Ssrc(getrandom::u32()?), nonces: srtp::Start(getrandom::u64()?) };
        let random = fastrand::Rng::with_seed(getrandom::u64()?);
        let mut radio = Radio::new(settings.clone(), identity, Options::LIVE, random, clock.now());
        let mut wires = Wires::default();
        connect(&mut radio, &mut wires, &clock).await?;

        if let Some(source) = &settings.general.gps {
            let requests = requests.clone();
            gps::start(source, move |news| requests.send(Request::Gps(news)).is_ok())?;
        }
        let mut driver = Self {
            wifi: WifiMeter::new(Remote(requests.clone())),
            audio: Audio::start(&settings.audio, move |news| drop(requests.send(Request::Audio(news))))?,
            publisher: Publisher::new([own].into_iter().chain(taps.log)),
            capture: Capture::new(taps.capture, taps.keeps_recent),
            contacts: settings.contacts.keys().cloned().collect(),
            next_housekeeping: clock.now().moment + HOUSEKEEPING,
            has_stopped: false,
            radio,
            clock,
            wires,
        };
        driver.carry_out_outputs();
        Ok(driver)
    }

    pub async fn run(mut self, mut requests: UnboundedReceiver<Request>) {
        // Every packet of speech passes through this thread.
        priority::raise();
        // A sound device or a long file can take seconds to open, and that is not the machine asleep.
        let started = self.clock.now().moment;
        while !self.has_stopped {
            let deadline = earliest([self.radio.deadline(), self.publisher.deadline()]);
            let wake = deadline.map_or(self.next_housekeeping, |due| due.min(self.next_housekeeping));
            let (request, (arrivals, news)) = tokio::select! {
                request = requests.recv() => (request, Default::default()),
                arrivals = self.wires.arrivals() => (None, arrivals),
                () = tokio::time::sleep(wake.since(self.clock.now().moment)) => (None, Default::default()),
            };
            self.feed(Input::Late(self.clock.now().moment.since(wake.max(started))));
            for arrival in arrivals {
                self.feed(Input::Datagram(&Arc::new(arrival)));
            }
            for news in news {
                self.feed(Input::Path(news));
            }
            self.keep_house();
            let waiting = std::iter::from_fn(|| requests.try_recv().ok()).take(REQUESTS_PER_TURN);
            for request in request.into_iter().chain(waiting) {
                self.serve(request);
            }
        }
        self.shut_down(requests);
    }

    /// The audio thread's last events, such as a burst cut short, still belong in the log.
    fn shut_down(self, mut requests: UnboundedReceiver<Request>) {
        let Self { audio, mut publisher, radio, clock, .. } = self;
        drop(audio);
        let now = radio.clock(clock.now());
        while let Ok(request) = requests.try_recv() {
            if let Request::Audio(News::Event(event)) = request {
                publisher.publish(now, event, false);
            }
        }
        publisher.report_drops(now);
    }

    /// As the radio has it, so that its log agrees with its messages.
    fn now(&self) -> Now {
        self.radio.clock(self.clock.now())
    }

    fn keep_house(&mut self) {
        let now = self.now();
        self.publisher.release(now.moment);
        if now.moment >= self.next_housekeeping {
            self.next_housekeeping = now.moment + HOUSEKEEPING;
            self.list_interfaces();
            self.publisher.report_drops(now);
            self.wifi.tend(self.radio.interface(), now.moment);
        }
    }

    /// A list that cannot be had is not an empty one.
    fn list_interfaces(&mut self) {
        if let Ok(present) = system::interfaces() {
            self.feed(Input::Interfaces(present));
        }
    }

    fn serve(&mut self, request: Request) {
        match request {
            Request::Command(command) => {
                // It may name an interface that has only just come up.
                if matches!(command, Command::Interface(_) | Command::Transfer(_)) {
                    self.list_interfaces();
                }
                self.feed(Input::Command(command));
            }
            Request::Audio(News::Report(report)) => self.feed(Input::Audio(report)),
            Request::Audio(News::Event(event)) => self.publish(event),
            Request::Gps(news) => self.feed(Input::Gps(news)),
            Request::Emit(event) => self.publish(*event),
            Request::PlayClip(clip) => self.audio.play_clip(clip),
            Request::EchoLastBurst => self.audio.echo_last_burst(),
            Request::Snapshot(reply) => drop(reply.send(self.snapshot())),
            Request::RecentDatagrams(reply) => drop(reply.send(self.capture.recent())),
        }
    }

    fn feed(&mut self, input: Input<'_>) {
        self.radio.handle(self.clock.now(), input);
        self.carry_out_outputs();
    }

    fn carry_out_outputs(&mut self) {
        while let Some(output) = self.radio.poll() {
            if let Some(answer) = self.carry_out(output) {
                self.radio.handle(self.clock.now(), Input::Answer(answer));
            }
        }
    }

    fn carry_out(&mut self, output: Output) -> Option<Answer> {
        match output {
            Output::Sockets(order) => return self.wires.obey(order),
            Output::Path(order) => self.wires.paths.obey(order),
            Output::Send(transmit) => return self.send(transmit),
            Output::Audio(order) => self.audio.order(order),
            Output::Event(event) => self.publish(event),
            Output::TookIn(arrival) if self.capture.is_wanted() => {
                self.keep(arrival.channel, Captured::of_arrival(self.now().utc, &arrival));
            }
            Output::Stopped => self.has_stopped = true,
            Output::Started(_) | Output::Obeys(_) | Output::TookIn(_) => {}
        }
        None
    }

    fn send(&mut self, transmit: Transmit) -> Option<Answer> {
        let outcome = self.wires.send(&transmit)?;
        if let (Ok(source), Purpose::Traffic(channel, to)) = (&outcome, transmit.purpose) {
            if self.capture.is_wanted() {
                let transport = transmit.flow.map_or(Transport::Udp, |flow| flow.transport);
                let header = self.wires.header_of_sent(&transmit, *source).unwrap_or_default();
                let bytes = transmit.octets.clone();
                self.keep(channel, Captured { utc: self.now().utc, from: *source, to, transport, header, bytes });
            }
            if let Some(event) = transmit.event {
                self.publish(*event);
            }
        }
        // Its interface may have gone, and the sooner that is known, the fewer words a move costs.
        if outcome.is_err() && transmit.flow.is_some() {
            self.next_housekeeping = self.clock.now().moment;
        }
        Some(Answer::Sent(transmit.purpose, outcome.map(drop)))
    }

    fn keep(&mut self, channel: Channel, datagram: Captured) {
        if let Some(warning) = self.capture.keep(channel, datagram) {
            self.publish(warning);
        }
    }

    fn publish(&mut self, event: EventKind) {
        let is_a_regulars = matches!(&event, EventKind::Alert { user, .. } if self.radio.calls().is_regular(user));
        self.publisher.publish(self.now(), event, is_a_regulars);
    }

    fn snapshot(&self) -> Snapshot {
        let now = self.now();
        Snapshot {
            now: now.moment,
            utc: UNIX_EPOCH + now.utc,
            view: self.radio.view(),
            radio: self.radio.status(now.moment),
            contacts: self.contacts.clone(),
            audio: self.audio.status(),
        }
    }
}
