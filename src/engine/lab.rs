//! The live lab server: its core, driven by real sockets on a thread of its own. It decides nothing.

use std::{
    future::poll_fn,
    net::SocketAddr,
    sync::Arc,
    thread::{self, JoinHandle},
    time::Duration,
};

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::{
    Captured, Events, Failure, StartError, Taps,
    capture::Capture,
    clock::Clock,
    outlet::{Outlet, Publisher, outlet},
    spawn_driver,
};
use crate::{
    config::lab::Lab,
    net::{Flow, Listeners, system},
    protocol::{Moment, earliest},
    radio::CannotStart,
    server::{Input, Line, Output, Server, Setup},
    vocabulary::{EventKind, LOG_FORMAT},
    wire::{Channel, UserId},
};

/// How often the system is asked for new addresses, and readers are told of events that they missed.
const HOUSEKEEPING: Duration = Duration::from_secs(1);

/// That of a basic call. The server's own marking does not follow a call's type.
const PACKET_PRIORITY: u8 = 5;

pub(crate) struct Plan {
    pub lab: Lab,
    pub listen: SocketAddr,
    pub trusted: Option<SocketAddr>,
    pub media_port: Option<u16>,
}

enum Request {
    Line(Line),
    Emit(Box<EventKind>),
    Stop,
}

/// A way to command the server from any thread.
#[derive(Clone)]
pub(crate) struct Remote(UnboundedSender<Request>);

impl Remote {
    pub fn send(&self, line: Line) {
        let _ = self.0.send(Request::Line(line));
    }

    /// Puts an event of the caller's into the stream, in its turn.
    pub fn emit(&self, event: EventKind) {
        let _ = self.0.send(Request::Emit(Box::new(event)));
    }

    /// Ends every call, and then the events.
    pub fn stop(&self) {
        let _ = self.0.send(Request::Stop);
    }
}

/// Dropping it stops it, and waits for the end.
pub(crate) struct LabServer {
    pub remote: Remote,
    thread: Option<JoinHandle<()>>,
}

impl LabServer {
    /// The first event is `ready`.
    pub fn start(plan: Plan, taps: Taps) -> Result<(Self, Events), StartError> {
        let (requests, inbox) = unbounded_channel();
        let (own, events) = outlet();
        let thread = spawn_driver(thread::Builder::new().name("server".into()), async move |started| {
            let driver = Driver::start(plan, own, taps)?;
            started();
            driver.run(inbox).await;
            Ok(())
        })?;
        Ok((Self { remote: Remote(requests), thread: Some(thread) }, events))
    }
}

impl Drop for LabServer {
    fn drop(&mut self) {
        self.remote.stop();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

struct Driver {
    server: Server,
    listeners: Listeners,
    clock: Clock,
    publisher: Publisher,
    capture: Capture,
    next_housekeeping: Moment,
    /// Kept only so that its room can be used again.
    outputs: Vec<Output>,
}

impl Driver {
    fn start(plan: Plan, own: Outlet, taps: Taps) -> Result<Self, Failure> {
        system::raise_file_limit();
        let listeners = Listeners::open(plan.listen, plan.media_port).map_err(CannotStart::from)?;
        let mut secret = [0; 32];
        getrandom::fill(&mut secret)?;
        let setup = Setup {
            lab: Arc::new(plan.lab),
            trusted: plan.trusted,
            media: listeners.media().clone(),
            secret,
            traces: true,
        };
        let address = listeners.address();
        let mut driver = Self {
            server: Server::new(setup, fastrand::Rng::with_seed(getrandom::u64()?)),
            listeners,
            clock: Clock::start(),
            publisher: Publisher::new([own].into_iter().chain(taps.log)),
            capture: Capture::new(taps.capture, false),
            next_housekeeping: Moment::default(),
            outputs: Vec::new(),
        };
        driver.keep_house();
        driver.publish(EventKind::Ready {
            location: None,
            format: LOG_FORMAT,
            user: UserId::verbatim(&format!("sip:mcptt@{address}")),
            interface: String::new(),
            address: Some(address.ip()),
            groups: Vec::new(),
            protected: Vec::new(),
            strict: false,
            version: env!("CARGO_PKG_VERSION"),
            server: Some(address.to_string()),
        });
        Ok(driver)
    }

    async fn run(mut self, mut requests: UnboundedReceiver<Request>) {
        loop {
            let wake = earliest([self.server.deadline(), self.publisher.deadline()])
                .map_or(self.next_housekeeping, |due| due.min(self.next_housekeeping));
            tokio::select! {
                // A line takes effect before any request that was sent after it.
                biased;
                request = requests.recv() => match request {
                    Some(Request::Line(line)) => self.feed(Input::Line(line)),
                    Some(Request::Emit(event)) => self.publish(*event),
                    Some(Request::Stop) | None => break,
                },
                (arrivals, closed) = poll_fn(|cx| self.listeners.poll_receive(cx)) => {
                    for arrival in &arrivals {
                        if self.capture.is_wanted() {
                            self.keep(arrival.channel, Captured::of_arrival(self.clock.now().utc, arrival));
                        }
                        self.feed(Input::Arrival(arrival));
                    }
                    for flow in closed {
                        self.feed(Input::Closed(flow));
                    }
                }
                () = tokio::time::sleep(wake.since(self.clock.now().moment)) => self.feed(Input::Time),
            }
            self.keep_house();
        }
        self.server.shut_down();
        self.carry_out_outputs();
        self.publisher.report_drops(self.clock.now());
    }

    fn keep_house(&mut self) {
        let now = self.clock.now();
        self.publisher.release(now.moment);
        if now.moment >= self.next_housekeeping {
            self.next_housekeeping = now.moment + HOUSEKEEPING;
            self.listeners.follow_interfaces(&system::interfaces().unwrap_or_default());
            self.publisher.report_drops(now);
        }
    }

    fn feed(&mut self, input: Input<'_>) {
        self.server.handle(self.clock.now().moment, input);
        self.carry_out_outputs();
    }

    fn carry_out_outputs(&mut self) {
        let mut outputs = std::mem::take(&mut self.outputs);
        self.server.drain(&mut outputs);
        for output in outputs.drain(..) {
            match output {
                Output::Send { flow, channel, octets } => {
                    if self.listeners.send(flow, &octets, PACKET_PRIORITY) && self.capture.is_wanted() {
                        self.keep_sent(channel, flow, &octets);
                    }
                }
                Output::Event(event) => self.publish(event),
                Output::Keep(flow) => self.listeners.keep(flow),
            }
        }
        self.outputs = outputs;
    }

    fn keep_sent(&mut self, channel: Channel, flow: Flow, bytes: &[u8]) {
        let Flow { local: from, remote: to, transport } = flow;
        let header = self.listeners.header_of_sent(flow).unwrap_or_default();
        self.keep(channel, Captured { utc: self.clock.now().utc, from, to, transport, header, bytes: bytes.into() });
    }

    fn keep(&mut self, channel: Channel, datagram: Captured) {
        if let Some(warning) = self.capture.keep(channel, datagram) {
            self.publish(warning);
        }
    }

    fn publish(&mut self, event: EventKind) {
        self.publisher.publish(self.clock.now(), event, false);
    }
}
