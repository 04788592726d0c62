//! A radio's side of the network: where it is attached, what it listens to, and whether sending works.

mod choice;
mod connection;
mod health;
mod listening;

use std::{
    collections::BTreeSet,
    fmt,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

pub(crate) use choice::first_choice;
use connection::{Change, Connection};
use health::Health;
use listening::{Listening, Miss};
use thiserror::Error;

use super::io::{Answer, Outbox, Purpose};
use crate::{
    config::Settings,
    net::{Arrival, Interface, SocketError, interface::NoInterface},
    os::Os,
    protocol::{Host, Moment, Subscription, earliest},
    vocabulary::{Command, EventKind},
    wire::{Channel, IpVersion, monp},
};

const MOST_COMPLAINTS: usize = 100;

const NO_ECHO: &str = "our own multicast does not come back to us: a firewall is probably dropping it";

#[derive(Debug, Clone, PartialEq, Error)]
pub(crate) enum CannotStart {
    #[error(transparent)]
    NoInterface(#[from] NoInterface),
    #[error(transparent)]
    Socket(#[from] SocketError),
}

#[derive(Debug, Error)]
pub(super) enum CannotMove {
    #[error("the demo stays on loopback")]
    LoopbackOnly,
    #[error(transparent)]
    NoInterface(#[from] NoInterface),
}

/// What the rest of the radio has to act on.
#[derive(Debug)]
pub(super) enum News {
    /// We have our first sockets, and are to say what to listen to.
    Joined(Host),
    /// We are listening, or never will be.
    Started(Result<(), CannotStart>),
    Rejoined(Host),
    Lost,
    /// The user is to be told that the network is down, or up again.
    Status(EventKind),
    /// Speech is not leaving, and the talker must not believe that it is.
    SpeechFails,
    /// Call control that did not leave can be repeated.
    SendingAgain,
}

pub(super) struct Network {
    settings: Arc<Settings>,
    connection: Connection,
    /// These three are of the sockets that are open now.
    health: Health,
    listening: Listening,
    complaints: BTreeSet<String>,
    has_started: bool,
    /// Complaints from before the start, which must wait for the first event.
    early_misses: Vec<Miss>,
    news: Vec<News>,
}

impl Network {
    pub fn new(settings: Arc<Settings>, now: Moment) -> Self {
        Self {
            connection: Connection::new(settings.clone(), now),
            settings,
            health: Health::default(),
            listening: Listening::new(now),
            complaints: BTreeSet::new(),
            has_started: false,
            early_misses: Vec::new(),
            news: Vec::new(),
        }
    }

    /// Whether we have sockets. Sending on them may still be failing.
    pub fn is_connected(&self) -> bool {
        self.connection.is_up()
    }

    pub fn interface(&self) -> Option<&Interface> {
        self.connection.interface()
    }

    /// Why nothing can be sent, if so.
    pub fn fault(&self) -> Option<&dyn fmt::Display> {
        match self.connection.outage() {
            Some(outage) => Some(outage),
            None => Some(self.health.fault()?),
        }
    }

    pub fn take_news(&mut self) -> Option<News> {
        if self.news.is_empty() { None } else { Some(self.news.remove(0)) }
    }

    fn report(&mut self, detail: impl fmt::Display) {
        let interface = self.interface().map(ToString::to_string).unwrap_or_default();
        let status = EventKind::Network { up: self.fault().is_none(), interface, detail: detail.to_string() };
        self.news.push(News::Status(status));
    }

    /// Warns of something once for each set of sockets, however often it happens.
    pub fn complain(&mut self, cause: impl fmt::Display, out: &mut Outbox) {
        let text = cause.to_string();
        if self.complaints.len() < MOST_COMPLAINTS && self.complaints.insert(text.clone()) {
            out.emit(EventKind::Warning { text });
        }
    }

    // Where we are attached.

    pub fn note_interfaces(&mut self, present: Vec<Interface>, now: Moment) {
        self.connection.note_interfaces(present, now);
    }

    pub fn wake(&mut self, slept: Duration, out: &mut Outbox) {
        let change = self.connection.wake(slept, out);
        self.follow(change, out);
    }

    pub fn move_to(&mut self, wanted: &str, out: &mut Outbox) -> Result<(), CannotMove> {
        if self.settings.loopback_only {
            return Err(CannotMove::LoopbackOnly);
        }
        let is_there_already = self.connection.ask_for(wanted, out)?;
        if is_there_already {
            self.report("connected");
        }
        Ok(())
    }

    /// Returns whether it was time to.
    pub fn review(&mut self, is_talking: bool, out: &mut Outbox) -> bool {
        let is_due = self.connection.is_due_for_review(out.now.moment, is_talking);
        if is_due {
            let change = self.connection.review(is_talking, out);
            self.follow(change, out);
        }
        is_due
    }

    fn follow(&mut self, change: Option<Change>, out: &mut Outbox) {
        match change {
            None => {}
            Some(Change::Started) => self.news.push(News::Joined(self.host())),
            Some(Change::CannotStart(reason)) => self.news.push(News::Started(Err(reason))),
            Some(Change::Moved) => {
                self.health = Health::default();
                self.listening = Listening::new(out.now.moment);
                self.complaints.clear();
                self.report("connected");
                self.news.push(News::Rejoined(self.host()));
            }
            Some(Change::Lost(outage)) => {
                self.report(outage);
                self.news.push(News::Lost);
            }
            Some(Change::Refused(words, error)) => out.emit(EventKind::refusal(&Command::Interface(words), error)),
        }
    }

    fn host(&self) -> Host {
        Host(self.connection.endpoints().private_media.clone())
    }

    // What we hear.

    pub fn listen_to(&mut self, wanted: Vec<Subscription>, out: &mut Outbox) {
        if self.is_connected() {
            self.listening.want(wanted, out);
        }
    }

    /// Returns whether it is somebody else's, on sockets that are still open.
    pub fn admits(&mut self, arrival: &Arrival, now: Moment) -> bool {
        if arrival.to.ip().is_multicast() {
            self.listening.note_multicast();
        }
        let is_anothers = self.is_connected() && !self.connection.endpoints().sources.contains(&arrival.from);
        if is_anothers && arrival.channel == Channel::Speech {
            self.listening.note_speech(now);
        }
        is_anothers
    }

    fn on_listening(&mut self, failures: Vec<SocketError>, out: &mut Outbox) {
        let misses = self.listening.on_answer(failures, out);
        if self.has_started {
            return self.tell_of(misses, out);
        }
        self.has_started = true;
        // With no call control there would be nothing to start for.
        let fatal = misses.iter().find(|miss| miss.error.address.port() == monp::PORT);
        self.news.push(News::Started(fatal.map_or(Ok(()), |miss| Err(miss.error.clone().into()))));
        self.early_misses = misses;
    }

    /// Once the first event is out.
    pub fn tell_of_early_misses(&mut self, out: &mut Outbox) {
        let misses = std::mem::take(&mut self.early_misses);
        self.tell_of(misses, out);
    }

    fn tell_of(&mut self, misses: Vec<Miss>, out: &mut Outbox) {
        for Miss { error, call } in misses {
            match call {
                Some(call) => self.complain(format_args!("{call} cannot be heard: {error}"), out),
                None => self.complain(error, out),
            }
        }
    }

    // Whether we are heard.

    fn on_sent(&mut self, purpose: Purpose, outcome: Result<(), SocketError>, out: &mut Outbox) {
        let now = out.now.moment;
        let was_failing = self.health.fault().is_some();
        let mut is_speech_failing = false;
        let can_repeat = match (purpose, outcome) {
            (Purpose::Probe(endpoint), outcome) => self.health.note_probe(now, endpoint, outcome.is_ok()),
            (Purpose::Traffic(channel, to), Ok(())) => {
                if channel == Channel::Monp && to.ip().is_multicast() {
                    self.listening.expect_echo(now);
                }
                self.health.note_success(to)
            }
            // The path that it was for will say what is wrong.
            (Purpose::Traffic(Channel::Sip, _), Err(_)) => false,
            (Purpose::Traffic(channel, to), Err(error)) => {
                self.complain(&error, out);
                is_speech_failing = self.note_failure(now, channel, to, error) && channel == Channel::Speech;
                false
            }
        };
        match self.health.fault().cloned() {
            Some(error) if !was_failing => self.report(error),
            None if was_failing => self.report("sending works again"),
            _ => {}
        }
        if is_speech_failing {
            self.news.push(News::SpeechFails);
        }
        if can_repeat {
            self.news.push(News::SendingAgain);
        }
    }

    /// Returns whether it is a lasting one. Floor control, reports and private signalling have ways
    /// of their own to get over loss.
    fn note_failure(&mut self, now: Moment, channel: Channel, to: SocketAddr, error: SocketError) -> bool {
        let is_a_groups = self.is_a_groups(to.ip());
        let is_followed = channel == Channel::Speech || (channel == Channel::Monp && is_a_groups);
        is_followed && self.health.note_failure(now, channel, error, is_a_groups)
    }

    /// An SDP can name any address, and failing to reach that says nothing of our own groups.
    fn is_a_groups(&self, address: IpAddr) -> bool {
        self.settings.groups.iter().any(|group| group.address(IpVersion::of(address)) == address)
    }

    pub fn on_answer(&mut self, answer: Answer, out: &mut Outbox) {
        match answer {
            Answer::Connected(outcome) => {
                let change = self.connection.on_connected(outcome, out);
                self.follow(change, out);
            }
            Answer::Listening(failures) => self.on_listening(failures, out),
            Answer::Sent(purpose, outcome) => self.on_sent(purpose, outcome, out),
        }
    }

    pub fn advance(&mut self, out: &mut Outbox) {
        if !self.is_connected() {
            return;
        }
        self.health.advance(out);
        self.listening.advance(out);
        if self.listening.take_missing_echo(out.now.moment) {
            self.complain(format_args!("{NO_ECHO}; {}", Os::THIS.firewall_cure()), out);
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        if self.is_connected() {
            earliest([self.connection.deadline(), self.health.deadline(), self.listening.deadline()])
        } else {
            self.connection.deadline()
        }
    }
}
