//! Letting a beacon work the talk key, and taking it back for any person.

use crate::{
    protocol::Talk,
    radio::{
        Radio,
        agenda::Stage,
        beacon::{Move, Obstacle},
    },
    vocabulary::Command,
    wire::{Body, Signal, floor},
};

impl Radio {
    /// Returns whether there was anything to do.
    pub(in crate::radio) fn take_beacon_step(&mut self) -> bool {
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

    pub(in crate::radio) fn give_way(&mut self) {
        if self.beacons.holds_key() {
            self.end_beacon(Err(Obstacle::Talker));
        }
    }

    /// Before call control has it, so that a request meets a free floor and is neither queued nor denied.
    pub(in crate::radio) fn make_way_for(&mut self, body: &Body) {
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
}
