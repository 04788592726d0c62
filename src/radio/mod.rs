//! One user's whole device, with every decision in it. It touches nothing: no socket, clock,
//! thread or sound card. `engine` drives it live, and `sim` on a virtual clock.
//!
//! A driver does three things, over and over:
//!
//! 1. It gives [`Radio::handle`] one [`Input`], with the time.
//! 2. It takes each [`Output`] from [`Radio::poll`] and carries it out. Those that call for an
//!    [`Answer`] get it at once.
//! 3. It waits for the next input, or until [`Radio::deadline`].

mod agenda;
mod beacon;
mod guard;
mod impairer;
mod io;
mod modes;
mod network;
mod reception;
mod repair;
mod setup;
mod sounds;
mod status;
mod steps;
mod talker;
mod tally;
mod traffic;
mod whereabouts;

use std::{sync::Arc, time::Duration};

use agenda::{Agenda, Stage};
use beacon::Beacons;
pub(crate) use beacon::{BeaconStatus, Echo, PARROT, is_a_parrot};
use fastrand::Rng;
pub(crate) use guard::Mismatch;
use io::Outbox;
pub(crate) use io::{Answer, Input, Output, Purpose, SocketOrder, Transmit};
use modes::{Cause, Modes};
use network::Network;
pub(crate) use network::{CannotStart, first_choice};
pub(crate) use setup::{Identity, Options};
use sounds::Sounds;
pub(crate) use status::Status;
use talker::Talker;
use tally::Tally;
use traffic::Traffic;
pub(crate) use whereabouts::GpsStatus;
use whereabouts::Whereabouts;

use crate::{
    audio::Order,
    config::Settings,
    media::{Frame, Speech},
    net::Interface,
    protocol::{self, Calls, Moment, Now, Talk, earliest, view::View},
    vocabulary::{Command, EventKind, Mode},
    wire::Body,
};

/// Waking this late means that the laptop slept, or the process was stopped.
const OVERSLEPT: Duration = Duration::from_millis(1500);

pub(crate) struct Radio {
    settings: Arc<Settings>,
    options: Options,
    modes: Modes,
    network: Network,
    traffic: Traffic,
    talker: Talker,
    tally: Tally,
    beacons: Beacons,
    whereabouts: Whereabouts,
    sounds: Sounds,
    agenda: Agenda,
    /// The command that the driver has been told is next.
    next_command: Option<Command>,
    out: Outbox,
    /// Kept only so that its room can be used again.
    from_calls: Vec<protocol::Output>,
    deadline: Option<Moment>,
}

impl Radio {
    pub fn new(settings: Arc<Settings>, identity: Identity, options: Options, random: Rng, now: Now) -> Self {
        // A source of its own, so that RTCP and impairments leave call control's choices as they are.
        let aside = &mut Rng::with_seed(!random.get_seed());
        let traffic = Traffic::new(&settings, options, &identity, aside);
        let mut out = Outbox::default();
        out.now = traffic.impairer().skew(now);
        Self {
            modes: Modes::new(settings.clone(), identity, random, out.now),
            network: Network::new(settings.clone(), now.moment),
            beacons: Beacons::new(settings.general.answer_beacons, aside.fork()),
            settings,
            options,
            traffic,
            talker: Talker::default(),
            tally: Tally::default(),
            whereabouts: Whereabouts::default(),
            sounds: Sounds::default(),
            agenda: Agenda::default(),
            next_command: None,
            out,
            from_calls: Vec::new(),
            deadline: None,
        }
    }

    pub fn calls(&self) -> &dyn Calls {
        self.modes.calls()
    }

    pub fn interface(&self) -> Option<&Interface> {
        self.network.interface()
    }

    /// The calls as the user is to see them: a beacon's key is not theirs.
    pub fn view(&self) -> View {
        View { talk: self.talk(), ..self.calls().view() }
    }

    /// What the microphone should be doing.
    pub fn talk(&self) -> Talk {
        if self.beacons.holds_key() { Talk::Off } else { self.calls().talk() }
    }

    /// The time as this radio's wall clock has it, given the machine's.
    pub fn clock(&self, now: Now) -> Now {
        self.traffic.impairer().skew(now)
    }

    pub fn status(&self, now: Moment) -> Status {
        Status {
            interface: self.network.interface().map(ToString::to_string).unwrap_or_default(),
            network_fault: self.network.fault().filter(|_| !self.modes.is_on_network()).map(ToString::to_string),
            namesake: self.traffic.namesake(now),
            mismatches: self.traffic.guard().mismatches(now),
            oddities: self.traffic.oddities(),
            in_range: self.traffic.impairer().is_in_range(),
            impairment: self.traffic.impairer().in_words(),
            has_server: self.settings.server.address.is_some(),
            beacon: self.beacons.status(),
            is_sending_a_beacon: self.beacons.holds_key(),
            gps: self.whereabouts.status().cloned(),
        }
    }

    /// As of when [`Self::poll`] last had nothing more to give.
    pub fn deadline(&self) -> Option<Moment> {
        self.deadline
    }

    pub fn handle(&mut self, now: Now, input: Input<'_>) {
        let stage = self.agenda.stage();
        if stage == Stage::Stopped {
            return;
        }
        self.out.now = self.clock(Now { moment: now.moment.max(self.out.now.moment), ..now });
        match input {
            // What the timers would send is stale by now, so the sockets are closed first.
            Input::Late(span) if span > OVERSLEPT => self.wake(span),
            Input::Answer(answer) => return self.network.on_answer(answer, &mut self.out),
            _ => {}
        }
        // Timers come first, so that what they cause is not put down to the input.
        if self.deadline.is_some_and(|deadline| deadline <= self.out.now.moment) {
            self.run_timers();
        }
        match input {
            Input::Command(command) if stage == Stage::Running => self.take_command(command),
            Input::Datagram(arrival) if matches!(stage, Stage::Running | Stage::Quitting) => self.receive(arrival),
            // The server may yet challenge our farewells.
            Input::Datagram(arrival) if arrival.flow.is_some() => self.receive(arrival),
            Input::Audio(report) => self.talker.on_report(report),
            Input::Gps(news) => {
                self.whereabouts.follow(news, &mut self.out);
                self.tell_calls_of_position();
            }
            Input::Interfaces(present) => {
                self.modes.note_interfaces(self.out.now, &present);
                self.network.note_interfaces(present, self.out.now.moment);
                self.follow_calls();
            }
            Input::Path(news) => {
                self.modes.follow_path(self.out.now, news);
                self.follow_calls();
            }
            _ => {}
        }
    }

    fn tell_calls_of_position(&mut self) {
        if let Some(position) = self.whereabouts.position() {
            self.modes.set_position(position);
        }
    }

    /// The floor that we had before sleep is long since another's.
    fn wake(&mut self, slept: Duration) {
        self.network.wake(slept, &mut self.out);
        if self.modes.is_on_network() && self.talker.talk() != Talk::Off {
            self.tell_talker_of_cut();
            self.modes.calls_mut().command(self.out.now, &Command::Release);
            self.follow_calls();
        }
    }

    /// Work is done a step at a time, as outputs are asked for, so each answer comes before the next step.
    pub fn poll(&mut self) -> Option<Output> {
        loop {
            if let Some(output) = self.out.pop() {
                return Some(output);
            }
            if self.agenda.stage() == Stage::Stopped {
                self.deadline = None;
                return None;
            }
            if !self.take_step() {
                self.deadline = self.next_deadline();
                return None;
            }
            self.follow_calls();
        }
    }

    fn next_deadline(&self) -> Option<Moment> {
        earliest([
            self.modes.deadline(),
            self.network.deadline(),
            self.traffic.deadline(),
            self.talker.deadline(),
            self.tally.deadline(),
            self.beacons.deadline().filter(|_| self.agenda.stage() == Stage::Running),
            self.whereabouts.deadline(),
            self.sounds.deadline(),
            self.agenda.deadline(),
        ])
    }

    fn run_timers(&mut self) {
        if self.whereabouts.advance(&mut self.out) {
            self.tell_calls_of_position();
        }
        self.modes.advance(self.out.now);
        self.follow_calls();
        self.network.advance(&mut self.out);
        self.sounds.advance(self.modes.calls(), &mut self.out);
        if self.beacons.take_due_report(self.out.now.moment) {
            self.traffic.bring_report_forward(self.out.now.moment);
        }
        for report in self.traffic.take_reports(self.modes.calls(), &mut self.out) {
            self.send(report);
        }
    }

    /// Does the most pressing thing that can be done now. Returns false if there is none.
    fn take_step(&mut self) -> bool {
        let now = self.out.now;
        if let Some(news) = self.network.take_news() {
            self.follow_network(news);
        } else if self.modes.must_fall_back() {
            self.switch(Mode::OffNetwork, Cause::ServerLost);
        } else if let Some(command) = self.next_command.take() {
            self.obey(&command);
        } else if let Some(frame) = self.talker.take_frame(now.moment) {
            self.beacons.note_person(&mut self.out);
            self.traffic.note_spoken(frame.span());
            self.speak(frame);
        } else if let Some(repeat) = self.talker.take_repeat(now.moment) {
            self.traffic.repeat(repeat, self.modes.calls(), &mut self.out);
        } else if self.talker.is_lingering() && self.agenda.is_held_up() {
            self.stop_lingering();
        } else if let Some(passage) = self.traffic.impairer_mut().take_due(now.moment) {
            self.pass(passage);
        } else if self.network.review(self.talker.talk() == Talk::Sending, &mut self.out) {
        } else if let Some(command) = self.agenda.take_next(&mut self.talker, self.modes.calls(), &mut self.out) {
            self.out.push(Output::Obeys(command.clone()));
            self.next_command = Some(command);
        } else if !self.take_run(now.moment) && !self.take_beacon_step() {
            return self.wind_down() || self.out.has_any();
        }
        true
    }

    fn speak(&mut self, frame: Frame) {
        self.tally.note_sent(|| self.modes.calls().focus(), frame.beacon.is_some(), self.out.now.moment);
        self.modes.calls_mut().send_speech(self.out.now, frame);
    }

    /// Nothing waits for the repeats at the end of a burst. They leave at once, and the floor is given up.
    fn stop_lingering(&mut self) {
        while let Some(repeat) = self.talker.take_any_repeat() {
            self.traffic.repeat(repeat, self.modes.calls(), &mut self.out);
        }
        self.modes.calls_mut().command(self.out.now, &Command::Release);
        self.follow_calls();
    }

    /// Tells of a run of speech that has ended by then. Returns whether there was one.
    fn take_run(&mut self, by: Moment) -> bool {
        let Some(run) = self.tally.take_run(by) else { return false };
        if self.options.traces {
            self.out.emit(run.event(self.out.now.moment));
        }
        self.beacons.note_run(&run, self.modes.calls().ssrc(), &mut self.out);
        true
    }

    // Call control's outputs.

    fn follow_calls(&mut self) {
        if self.talk() != Talk::Off {
            let protection = self.traffic.review_protection(self.modes.calls(), &mut self.out);
            self.talker.protect(protection, &mut self.out);
        }
        self.talker.follow(self.talk(), self.modes.calls().coding(), &mut self.out);
        if self.modes.calls().talk() != Talk::Sending
            && let Some(event) = self.tally.take_spoken(self.out.now.moment).filter(|_| self.options.traces)
        {
            self.out.emit(event);
        }
        let mut outputs = std::mem::take(&mut self.from_calls);
        self.modes.drain(&mut outputs);
        // Before anything is sent, since the answer may come at once.
        if outputs.iter().any(changes_calls) {
            self.listen();
            self.out.audio(Order::InCall(self.modes.calls().is_in_a_call()));
            self.traffic.follow_calls(self.modes.calls(), self.out.now.moment);
        }
        for output in outputs.drain(..) {
            self.pass_on(output);
        }
        self.from_calls = outputs;
    }

    fn pass_on(&mut self, output: protocol::Output) {
        match output {
            protocol::Output::Send(datagram) => {
                if let Body::Speech(_) = datagram.body {
                    self.talker.keep_for_repeats(&datagram, self.out.now.moment);
                }
                self.send(datagram);
            }
            protocol::Output::Path(order) => self.out.push(Output::Path(order)),
            // They would tell the user to speak, or of a press that they never made.
            protocol::Output::Event(EventKind::Cue { .. }) if self.beacons.holds_key() => {}
            protocol::Output::Event(event) => self.emit(event),
            protocol::Output::Play { scope, talker, payload, rtp } => {
                let now = self.out.now.moment;
                let claim = self.modes.calls().audibility(&scope);
                let repeat_lag = self.traffic.repeat_lag(rtp.ssrc, claim, now);
                let speech = Speech { scope, talker, claim, payload, rtp, repeat_lag };
                self.tally.note_heard(&speech, self.traffic.repaired(speech.rtp.ssrc), now);
                self.beacons.note_speech(speech.rtp.beacon, speech.talker.as_ref(), &mut self.out);
                self.out.audio(Order::Speech(speech));
            }
            protocol::Output::SpeechEnds { scope, ssrc, ending } => {
                self.out.audio(Order::SpeechEnds(scope, ssrc, ending));
                self.tally.note_end(ssrc, self.modes.calls().user_of(ssrc), self.out.now.moment);
                self.traffic.note_end_of_burst(ssrc, self.modes.calls(), &mut self.out);
            }
        }
    }

    fn emit(&mut self, event: EventKind) {
        self.sounds.follow(&event, self.modes.calls(), &mut self.out);
        self.out.emit(event);
    }
}

/// Whether it may change what there is to listen to, or what matters most.
fn changes_calls(output: &protocol::Output) -> bool {
    use EventKind::{Broadcast, Call, CallType, Mode, Private, Selected, Session};
    matches!(
        output,
        protocol::Output::Event(
            Call { .. }
                | CallType { .. }
                | Broadcast { .. }
                | Private { .. }
                | Selected { .. }
                | Session { .. }
                | Mode { .. }
        )
    )
}
