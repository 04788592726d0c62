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
mod talker;
mod tally;
mod traffic;
mod whereabouts;

use std::{sync::Arc, time::Duration};

use agenda::{Agenda, Stage};
pub(crate) use beacon::{BeaconStatus, Echo, PARROT, is_a_parrot};
use beacon::{Beacons, Move, Obstacle};
use fastrand::Rng;
pub(crate) use guard::Mismatch;
use impairer::Passage;
use io::Outbox;
pub(crate) use io::{Answer, Input, Output, Purpose, SocketOrder, Transmit};
use modes::{Cause, Modes};
pub(crate) use network::{CannotStart, first_choice};
use network::{Network, News};
pub(crate) use setup::{Identity, Options};
use sounds::Sounds;
pub(crate) use status::Status;
use talker::Talker;
use tally::Tally;
use traffic::{Admitted, Traffic};
pub(crate) use whereabouts::GpsStatus;
use whereabouts::Whereabouts;

use crate::{
    audio::Order,
    config::Settings,
    media::{Frame, Speech, Tone},
    net::{Arrival, Interface},
    protocol::{self, Calls, Datagram, Moment, NetworkChange, Now, Talk, earliest, view::View},
    vocabulary::{BEACON_INTERVALS, Command, Cue, EventKind, Mode},
    wire::{Body, Signal, floor},
};

/// Waking this late means that the laptop slept, or the process was stopped.
const OVERSLEPT: Duration = Duration::from_millis(1500);

/// On quitting, messages that are being repeated get this long to finish.
const FAREWELL: Duration = Duration::from_millis(450);

const LOUDEST: u16 = 400;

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

    // Beacons.

    /// Returns whether there was anything to do.
    fn take_beacon_step(&mut self) -> bool {
        if self.agenda.stage() != Stage::Running {
            return false;
        }
        let has_network = self.can_send();
        match self.beacons.take_move(self.modes.calls(), has_network, &mut self.out) {
            Some(Move::Command(command)) => self.modes.calls_mut().command(self.out.now, &command),
            Some(Move::Speak(frame)) => self.speak(frame),
            Some(Move::End(outcome)) => self.end_beacon(outcome),
            None => return false,
        }
        true
    }

    fn end_beacon(&mut self, outcome: Result<(), Obstacle>) {
        if self.beacons.holds_key() {
            if self.modes.calls().talk() == Talk::Queued {
                self.modes.calls_mut().command(self.out.now, &Command::Withdraw);
            }
            self.modes.calls_mut().command(self.out.now, &Command::Release);
            self.follow_calls();
        }
        self.beacons.note_end(outcome, &mut self.out);
    }

    fn give_way(&mut self) {
        if self.beacons.holds_key() {
            self.end_beacon(Err(Obstacle::Talker));
        }
    }

    /// Before call control has it, so that a request meets a free floor and is neither queued nor denied.
    fn make_way_for(&mut self, body: &Body) {
        match body {
            Body::Signal(signal) if matches!(&**signal, Signal::Floor(it) if it.kind == floor::Kind::Request) => {
                self.beacons.note_floor_request(self.out.now.moment);
                self.give_way();
                if self.talker.is_lingering() {
                    self.stop_lingering();
                }
            }
            Body::Report(report) if let Some(user) = &report.user => self.beacons.note_report(user),
            _ => {}
        }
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
                self.tally.note_heard(&scope, talker.as_ref(), &rtp, self.traffic.repaired(rtp.ssrc), now);
                self.beacons.note_speech(rtp.beacon, talker.as_ref(), &mut self.out);
                let claim = self.modes.calls().audibility(&scope);
                let repeat_lag = self.traffic.repeat_lag(rtp.ssrc, claim, now);
                self.out.audio(Order::Speech(Speech { scope, talker, claim, payload, rtp, repeat_lag }));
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

    // Datagrams.

    fn listen(&mut self) {
        self.network.listen_to(self.modes.calls().subscriptions(), &mut self.out);
    }

    fn send(&mut self, datagram: Datagram) {
        if datagram.flow.is_some() || self.network.is_connected() {
            self.traffic.send(datagram, self.modes.calls(), &mut self.out);
        }
    }

    fn receive(&mut self, arrival: &Arc<Arrival>) {
        let is_wanted = arrival.flow.is_some()
            || (!self.modes.is_on_network() && self.network.admits(arrival, self.out.now.moment));
        if is_wanted {
            let admitted = self.traffic.admit(arrival, self.modes.calls(), &mut self.out);
            self.take_all_in(admitted);
        }
    }

    fn take_all_in(&mut self, admitted: Admitted) {
        for arrival in admitted.iter().flatten() {
            self.take_in(arrival);
        }
    }

    /// An impairment has let it go.
    fn pass(&mut self, passage: Passage) {
        match passage {
            Passage::Out(datagram) => self.traffic.transmit(datagram, self.modes.calls(), &mut self.out),
            Passage::In(arrival) => {
                let admitted = self.traffic.admit_delayed(arrival, self.modes.calls(), &mut self.out);
                self.take_all_in(admitted);
            }
        }
    }

    fn take_in(&mut self, arrival: &Arc<Arrival>) {
        self.traffic.note_arrival(arrival, self.modes.calls(), &mut self.out);
        for packet in arrival.packets().iter().flatten() {
            let address = arrival.from.ip();
            let is_namesakes = self.traffic.note_packet(arrival, packet, self.modes.calls(), &mut self.out);
            if is_namesakes {
                let text =
                    format!("another client, at {address}, has our name; give one of the two another with --user");
                self.network.complain(text, &mut self.out);
            }
            self.make_way_for(&packet.body);
            self.modes.receive(self.out.now, arrival, &packet.body);
            self.follow_calls();
        }
    }

    // The network's news.

    fn follow_network(&mut self, news: News) {
        let now = self.out.now;
        match news {
            News::Joined(host) => {
                self.modes.follow_network(now, NetworkChange::Joined(host));
                self.listen();
            }
            News::Started(Ok(())) => self.greet(),
            News::Started(failure) => {
                self.out.push(Output::Started(failure));
                self.agenda.move_on(Stage::Stopped);
            }
            News::Rejoined(host) => {
                self.cut_off_network_talker();
                self.modes.follow_network(now, NetworkChange::Rejoined(host));
                self.listen();
            }
            News::Lost => {
                self.traffic.impairer_mut().forget_held();
                self.cut_off_network_talker();
                self.modes.follow_network(now, NetworkChange::Lost);
            }
            News::Status(event) => self.emit(event),
            News::SpeechFails if self.talker.talk() == Talk::Sending => {
                self.tell_talker_of_cut();
                self.out.emit(EventKind::refusal(&Command::Press, "speech cannot be sent"));
                self.modes.calls_mut().command(now, &Command::Release);
            }
            News::SpeechFails => {}
            News::SendingAgain => self.modes.follow_network(now, NetworkChange::SendingAgain),
        }
    }

    /// On-network, a burst can go on by another path.
    fn cut_off_network_talker(&mut self) {
        if !self.modes.is_on_network() {
            self.tell_talker_of_cut();
        }
    }

    /// The user must never believe that they are being heard when they are not.
    fn tell_talker_of_cut(&mut self) {
        if self.talker.talk() != Talk::Off {
            self.emit(EventKind::cue(self.modes.calls().view().focus, Cue::NotSent));
        }
    }

    fn greet(&mut self) {
        let Some(interface) = self.network.interface().cloned() else { return };
        self.out.push(Output::Started(Ok(())));
        self.out.emit(setup::ready(&self.settings, self.modes.calls().me(), &interface));
        self.network.tell_of_early_misses(&mut self.out);
        setup::warn(&self.settings, &interface, self.modes.is_on_network(), &mut self.out);
        if self.options.traces && !self.traffic.impairer().in_words().is_empty() {
            self.tell_of_impairment();
        }
        if self.options.asks_at_start || self.modes.is_on_network() {
            self.modes.calls_mut().start_up(self.out.now);
        }
    }

    // The user's commands.

    fn take_command(&mut self, command: Command) {
        if self.options.traces {
            self.out.emit(EventKind::Command { command: command.to_string() });
        }
        self.agenda.add(command);
    }

    fn obey(&mut self, command: &Command) {
        let leaves_calls_alone = matches!(
            command,
            Command::Mark(_) | Command::Range(_) | Command::Impair(_) | Command::Volume(_) | Command::Beacon(_)
        );
        if !leaves_calls_alone {
            self.give_way();
        }
        match command {
            Command::Press => self.press(),
            Command::Beacon(interval) => {
                let interval = interval.map(|it| it.clamp(*BEACON_INTERVALS.start(), *BEACON_INTERVALS.end()));
                self.beacons.set_interval(interval, &mut self.out);
            }
            Command::Range(in_range) => {
                self.traffic.impairer_mut().set_in_range(*in_range);
                self.out.emit(EventKind::Range { in_range: *in_range });
            }
            Command::Impair(words) => match self.traffic.impairer().settings().changed_by(words) {
                Ok(settings) => {
                    self.traffic.impairer_mut().set(settings);
                    self.tell_of_impairment();
                }
                Err(reason) => self.out.emit(EventKind::refusal(command, reason)),
            },
            Command::Transfer(_) if !self.modes.is_on_network() => {
                self.out.emit(EventKind::refusal(
                    command,
                    "there is no server session to move; off-network, use `interface`",
                ));
            }
            Command::Interface(wanted) => match self.network.move_to(wanted, &mut self.out) {
                Ok(()) if self.modes.is_on_network() => self.modes.calls_mut().command(self.out.now, command),
                Ok(()) => {}
                Err(reason) => self.out.emit(EventKind::refusal(command, reason)),
            },
            Command::Mode(mode) => self.switch(*mode, Cause::User),
            Command::Accept if self.modes.offers_fallback() => self.switch(Mode::OffNetwork, Cause::ServerLost),
            Command::Mark(text) => self.out.emit(EventKind::Marker { text: text.clone() }),
            Command::Replay(back) => self.out.audio(Order::Replay(*back)),
            Command::Volume(percent) => self.out.audio(Order::Volume((*percent).min(LOUDEST))),
            Command::Device(port, name) => self.out.audio(Order::Device(*port, name.clone())),
            Command::Quit => {
                self.modes.calls_mut().command(self.out.now, &Command::Release);
                self.agenda.move_on(Stage::Quitting);
            }
            _ => self.modes.calls_mut().command(self.out.now, command),
        }
    }

    fn switch(&mut self, mode: Mode, cause: Cause) {
        self.give_way();
        if let Err(reason) = self.modes.switch(self.out.now, mode, cause) {
            self.out.emit(EventKind::refusal(&Command::Mode(mode), reason));
        }
    }

    fn can_send(&self) -> bool {
        self.modes.is_on_network() || self.network.is_connected()
    }

    fn press(&mut self) {
        if self.can_send() {
            self.modes.calls_mut().command(self.out.now, &Command::Press);
        } else {
            self.out.emit(EventKind::refusal(&Command::Press, "the network is down"));
        }
        if self.modes.calls().talk() == Talk::Off {
            self.out.audio(Order::Tone(Tone::Deny));
        }
    }

    fn tell_of_impairment(&mut self) {
        self.out.emit(EventKind::Impairment { settings: self.traffic.impairer().in_words() });
    }

    /// Takes the next step towards stopping, if the user has quit and it is time. Returns whether it did.
    fn wind_down(&mut self) -> bool {
        let now = self.out.now;
        match self.agenda.stage() {
            Stage::Quitting if !self.modes.calls().is_raising() => {
                self.modes.calls_mut().command(now, &Command::Quit);
                self.follow_calls();
                let is_repeating =
                    self.modes.is_on_network() || self.modes.deadline().is_some_and(|due| due < now.moment + FAREWELL);
                let farewell = if is_repeating { now.moment + FAREWELL } else { now.moment };
                let until = self.traffic.impairer().last_departure().map_or(farewell, |last| last.max(farewell));
                self.agenda.move_on(Stage::Leaving { until });
            }
            Stage::Leaving { until } if until <= now.moment => {
                while self.take_run(Moment(Duration::MAX)) {}
                self.agenda.move_on(Stage::Stopped);
                self.out.push(Output::Stopped);
            }
            _ => return false,
        }
        true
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
