//! The user's commands, from the first to quitting. Those about a call are passed on to call control.

use std::time::Duration;

use crate::{
    audio::Order,
    media::Tone,
    protocol::{Moment, Talk},
    radio::{Output, Radio, agenda::Stage, modes::Cause},
    vocabulary::{BEACON_INTERVALS, Command, EventKind, Mode},
};

/// On quitting, messages that are being repeated get this long to finish.
const FAREWELL: Duration = Duration::from_millis(450);

const LOUDEST: u16 = 400;

impl Radio {
    pub(in crate::radio) fn take_command(&mut self, command: Command) {
        if self.options.traces {
            self.out.emit(EventKind::Command { command: command.to_string() });
        }
        self.agenda.add(command);
    }

    pub(in crate::radio) fn obey(&mut self, command: &Command) {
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

    pub(in crate::radio) fn switch(&mut self, mode: Mode, cause: Cause) {
        self.give_way();
        if let Err(reason) = self.modes.switch(self.out.now, mode, cause) {
            self.out.emit(EventKind::refusal(&Command::Mode(mode), reason));
        }
    }

    pub(in crate::radio) fn can_send(&self) -> bool {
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

    pub(in crate::radio) fn tell_of_impairment(&mut self) {
        self.out.emit(EventKind::Impairment { settings: self.traffic.impairer().in_words() });
    }

    /// Takes the next step towards stopping, if the user has quit and it is time. Returns whether it did.
    pub(in crate::radio) fn wind_down(&mut self) -> bool {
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
