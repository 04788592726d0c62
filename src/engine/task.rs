//! The engine's loop: one input at a time into the protocol, and its outputs to where they belong.

use std::{
    collections::VecDeque,
    future::poll_fn,
    net::IpAddr,
    sync::{Arc, mpsc::SyncSender},
    task::Poll,
    time::{Duration, UNIX_EPOCH},
};

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender};

use super::{
    Captured, Request, Snapshot, Taps,
    clock::Clock,
    connection::Connection,
    default_user,
    outlet::{Outlet, Publisher},
    recent::RecentDatagrams,
    reception::Reception,
    traffic::Delayed,
};
use crate::{
    audio::{Audio, Order, Report},
    config::Settings,
    media::Speech,
    net::{Impairment, interface::Kind},
    protocol::{Client, Datagram, Moment, Output, Talk},
    vocabulary::{Command, EventKind, LOG_FORMAT},
    wire::{Body, Channel, Ssrc},
};

const HOUSEKEEPING: Duration = Duration::from_millis(500);
/// Enough that a flood of datagrams cannot starve speech and keys, nor a script the sockets.
const REQUESTS_PER_TURN: usize = 64;
/// Waking this late means that the laptop slept, or the process was stopped.
const OVERSLEPT: Duration = Duration::from_millis(1500);
/// Short, so that a member who joins is soon listed as heard.
const FIRST_REPORT: Duration = Duration::from_secs(1);
/// Several reports' worth of silence.
const NAMESAKE_GONE: Duration = Duration::from_secs(30);

pub(super) struct Task {
    pub settings: Arc<Settings>,
    pub clock: Clock,
    pub client: Client,
    pub connection: Connection,
    pub reception: Reception,
    pub random: fastrand::Rng,
    pub incoming: Impairment,
    pub outgoing: Impairment,
    pub in_range: bool,
    pub delayed: VecDeque<(Moment, Delayed)>,
    pub capture: Option<SyncSender<Captured>>,
    pub recent: Option<RecentDatagrams>,
    /// Where another client with our name was last heard, and when.
    pub namesake: Option<(IpAddr, Moment)>,
    pub audio: Audio,
    publisher: Publisher,
    /// What the audio thread was last told, and the number of the press.
    pub talk: (Talk, u64),
    /// While the tail of a burst goes out: until when at most, and the commands that wait for it.
    pub draining: Option<(Moment, VecDeque<Command>)>,
    next_housekeeping: Moment,
    next_report: Option<Moment>,
    pub next_reminder: Moment,
    pub quitting: bool,
    pub stopping_at: Option<Moment>,
    flushing: bool,
}

impl Task {
    pub async fn start(
        settings: Settings,
        requests: UnboundedSender<Request>,
        own: Outlet,
        taps: Taps,
    ) -> Result<Self, String> {
        let connection = Connection::open(&settings).await?;
        let (settings, mut random) = (Arc::new(settings), fastrand::Rng::new());
        let clock = Clock::new(settings.impair.clock_offset);
        let me = settings.general.user.clone().unwrap_or_else(default_user);
        let mut task = Self {
            client: Client::new(
                settings.clone(),
                me.clone(),
                Ssrc(random.u32(..)),
                connection.host(),
                random.fork(),
                clock.now(),
            ),
            audio: Audio::start(&settings.audio, move |report| drop(requests.send(Request::Audio(report))))
                .map_err(|error| error.to_string())?,
            publisher: Publisher::new([own].into_iter().chain(taps.log)),
            incoming: Impairment::new(settings.impair.clone()),
            outgoing: Impairment::new(settings.impair.clone()),
            capture: taps.capture,
            recent: taps.keeps_recent.then(RecentDatagrams::default),
            namesake: None,
            settings: settings.clone(),
            clock,
            connection,
            random,
            reception: Reception::default(),
            in_range: true,
            delayed: VecDeque::new(),
            talk: (Talk::Off, 0),
            draining: None,
            next_housekeeping: Moment::default(),
            next_report: None,
            next_reminder: Moment::default(),
            quitting: false,
            stopping_at: None,
            flushing: false,
        };
        let failures = task.subscribe();
        if let Some((_, reason)) = failures.iter().find(|(channel, _)| *channel == Channel::Monp) {
            return Err(reason.clone());
        }
        let (groups, interface) =
            (settings.groups.iter().map(|group| group.id.clone()).collect(), task.connection.interface.clone());
        let (strict, version, address) =
            (settings.general.strict, env!("CARGO_PKG_VERSION"), interface.addresses.first().copied());
        task.emit(EventKind::Ready {
            format: LOG_FORMAT,
            user: me,
            interface: interface.name,
            address,
            groups,
            strict,
            version,
        });
        failures.into_iter().for_each(|(_, reason)| task.complain(reason));
        settings.warnings().into_iter().for_each(|warning| task.complain(warning.into()));
        if interface.kind == Kind::Loopback && settings.network.interface.is_none() {
            task.complain("no network is up, so only clients on this machine can hear us".into());
        }
        if !task.impairment().is_empty() {
            task.emit(EventKind::Impairment { settings: task.impairment() });
        }
        task.client.start_up(task.clock.now());
        Ok(task)
    }

    pub async fn run(mut self, mut requests: UnboundedReceiver<Request>) {
        self.next_housekeeping = self.clock.now().moment + HOUSEKEEPING;
        while self.stopping_at.is_none_or(|at| self.clock.now().moment < at) {
            let deadlines = [
                self.client.deadline(),
                self.delayed.front().map(|(due, _)| *due),
                self.publisher.deadline(),
                self.stopping_at,
            ];
            let wake = deadlines.into_iter().flatten().fold(self.next_housekeeping, Moment::min);
            let (sockets, stopping) = (&mut self.connection.sockets, self.stopping_at.is_some());
            let arrivals = poll_fn(|cx| {
                sockets.as_mut().filter(|_| !stopping).map_or(Poll::Pending, |sockets| sockets.poll_receive(cx))
            });
            let (request, arrivals) = tokio::select! {
                request = requests.recv() => (request, Vec::new()),
                arrivals = arrivals => (None, arrivals),
                () = tokio::time::sleep(wake.since(self.clock.now().moment)) => (None, Vec::new()),
            };
            let overslept = self.clock.now().moment.since(wake);
            if overslept > OVERSLEPT {
                self.disconnect(format!("this machine was asleep or stopped for {} s", overslept.as_secs()));
                self.flush();
            } else {
                arrivals.into_iter().for_each(|arrival| self.receive(arrival));
            }
            self.keep_time();
            let waiting = std::iter::from_fn(|| requests.try_recv().ok()).take(REQUESTS_PER_TURN);
            request.into_iter().chain(waiting).for_each(|request| self.serve(request));
            self.quit_when_free();
        }
        // The audio thread's last reports, such as a burst cut short, still belong in the log.
        let Self { audio, mut publisher, clock, .. } = self;
        drop(audio);
        while let Ok(request) = requests.try_recv() {
            if let Request::Audio(Report::Event(event)) = request {
                publisher.publish(clock.now(), event, false);
            }
        }
        publisher.report_drops(clock.now());
    }

    fn keep_time(&mut self) {
        let now = self.clock.now();
        if now.moment >= self.next_housekeeping {
            self.next_housekeeping = now.moment + HOUSEKEEPING;
            self.watch_network(now.moment);
            self.publisher.report_drops(now);
            self.send_reports(now.moment);
            self.remind(now.moment);
        }
        self.publisher.release(now.moment);
        self.pass_delayed(now.moment);
        self.client.advance(self.clock.now());
        self.flush();
        if self.draining.as_ref().is_some_and(|(until, _)| now.moment > *until || self.client.talk() != Talk::Sending) {
            self.finish_release();
        }
    }

    fn serve(&mut self, request: Request) {
        match request {
            Request::Command(_) if self.quitting => {}
            Request::Command(command) => {
                self.emit(EventKind::Command { command: command.to_string() });
                self.obey(command);
            }
            Request::Emit(event) => self.emit(*event),
            Request::Clip(Some(clip)) => self.audio.play_clip(clip),
            Request::Clip(None) => self.audio.order(Order::Echo),
            Request::Snapshot(reply) => drop(reply.send(self.snapshot())),
            Request::RecentDatagrams(reply) => drop(reply.send(self.recent.clone().unwrap_or_default())),
            Request::Audio(Report::Event(event)) => self.emit(event),
            Request::Audio(Report::Frame(press, _) | Report::Drained(press)) if press != self.talk.1 => {}
            Request::Audio(Report::Frame(_, frame)) => self.client.send_speech(self.clock.now(), frame),
            Request::Audio(Report::Drained(_)) => self.finish_release(),
        }
        self.flush();
    }

    pub fn emit(&mut self, event: EventKind) {
        self.sound_for(&event);
        let of_a_regular = matches!(&event, EventKind::Alert { user, .. } if self.client.is_regular(user));
        self.publisher.publish(self.clock.now(), event, of_a_regular);
    }

    /// Hands the protocol's outputs on. Doing so can cause more of them, as when a send fails.
    pub fn flush(&mut self) {
        if std::mem::replace(&mut self.flushing, true) {
            return;
        }
        let mut outputs = Vec::new();
        loop {
            self.sync_talk();
            self.client.drain(&mut outputs);
            if outputs.is_empty() {
                break;
            }
            let calls_changed = |output: &Output| {
                matches!(
                    output,
                    Output::Event(EventKind::Call { .. } | EventKind::Broadcast { .. } | EventKind::Private { .. })
                )
            };
            if outputs.iter().any(calls_changed) {
                self.subscribe().into_iter().for_each(|(_, reason)| self.complain(reason));
                self.audio.order(Order::InCall(self.client.is_in_a_call()));
            }
            outputs.drain(..).for_each(|output| self.dispatch(output));
        }
        self.flushing = false;
    }

    fn sync_talk(&mut self) {
        let talk = self.client.talk();
        if self.talk.0 == Talk::Off && talk != Talk::Off {
            self.talk.1 += 1;
            self.audio.order(Order::Press(self.talk.1));
        }
        if std::mem::replace(&mut self.talk.0, talk) != talk {
            self.audio.order(Order::Talk(talk));
        }
    }

    fn dispatch(&mut self, output: Output) {
        match output {
            Output::Send(datagram) => self.send(datagram),
            Output::Event(event) => self.emit(event),
            Output::Play { scope, talker, codec, rtp } => {
                self.audio.order(Order::Speech(Speech {
                    claim: self.client.audibility(&scope),
                    scope,
                    talker,
                    codec,
                    rtp,
                }));
            }
            Output::SpeechEnds { scope, ssrc } => {
                self.audio.order(Order::SpeechEnds(scope, ssrc));
                if let Some(user) = self.client.user_of(ssrc).cloned() {
                    let quality = self.reception.quality(ssrc);
                    self.emit(EventKind::Link { user, quality });
                }
            }
        }
    }

    fn send_reports(&mut self, now: Moment) {
        let routes: Vec<_> = self.client.report_routes().collect();
        if routes.is_empty() || self.next_report.is_none() {
            self.next_report = (!routes.is_empty()).then(|| now + FIRST_REPORT.mul_f64(self.random.f64()));
        } else if self.next_report <= Some(now) {
            self.next_report = Some(now + self.reception.interval().mul_f64(0.5 + self.random.f64()));
            let report = self.reception.report(self.clock.now(), self.client.ssrc(), self.client.me());
            routes.into_iter().for_each(|(to, packet_priority)| {
                self.send(Datagram { to, body: Body::Report(report.clone()), packet_priority })
            });
        }
    }

    fn snapshot(&self) -> Snapshot {
        let now = self.clock.now();
        Snapshot {
            now: now.moment,
            utc: UNIX_EPOCH + now.utc,
            view: self.client.view(),
            interface: self.connection.interface.to_string(),
            network_fault: self.connection.fault().cloned(),
            namesake: self.namesake.filter(|&(_, at)| now.moment.since(at) < NAMESAKE_GONE).map(|(address, _)| address),
            in_range: self.in_range,
            impairment: self.impairment(),
            contacts: self.settings.contacts.keys().cloned().collect(),
            audio: self.audio.status(),
        }
    }
}
