//! Carrying out the user's commands in order, and stopping.

use std::{collections::VecDeque, time::Duration};

use super::{task::Task, traffic::Delayed};
use crate::{
    audio::Order,
    config::Section,
    net::Impairment,
    protocol::Talk,
    vocabulary::{Command, EventKind},
};

/// A release waits no longer than this for the end of its speech.
const LONGEST_DRAIN: Duration = Duration::from_secs(2);
/// On quitting, messages that are being repeated get this long to finish.
const FAREWELL: Duration = Duration::from_millis(450);

impl Task {
    pub(super) fn obey(&mut self, command: Command) {
        let now = self.clock.now();
        let ends_speech = matches!(command, Command::Release | Command::Quit | Command::Interface(_))
            || (command == Command::Leave && self.client.is_talking_on_focus());
        if self.draining.is_none() && ends_speech && self.client.talk() == Talk::Sending {
            self.audio.order(Order::Release);
            self.draining = Some((now.moment + LONGEST_DRAIN, VecDeque::new()));
        }
        // Only an emergency overtakes the tail of a burst.
        if let Some((_, waiting)) = &mut self.draining
            && !(matches!(command, Command::Upgrade(_) | Command::Alert) && waiting.is_empty())
        {
            if command != Command::Release || !waiting.is_empty() {
                waiting.push_back(command);
            }
            return;
        }
        match &command {
            Command::Press if self.connection.sockets.is_none() => self.refuse(&command, "the network is down".into()),
            Command::Range(in_range) => {
                self.in_range = *in_range;
                self.emit(EventKind::Range { in_range: *in_range });
            }
            Command::Impair(words) => match self.incoming.settings.changed_by(words) {
                Ok(settings) => {
                    self.clock.offset = settings.clock_offset;
                    (self.incoming, self.outgoing) = (Impairment::new(settings.clone()), Impairment::new(settings));
                    self.emit(EventKind::Impairment { settings: self.impairment() });
                }
                Err(reason) => self.refuse(&command, reason.to_string()),
            },
            Command::Quit => {
                self.client.command(now, &Command::Release);
                self.quitting = true;
            }
            Command::Mark(text) => self.emit(EventKind::Marker { text: text.clone() }),
            Command::Replay(back) => self.audio.order(Order::Replay(*back)),
            Command::Volume(percent) => self.audio.order(Order::Volume((*percent).min(400))),
            Command::Device(port, name) => self.audio.change_device(*port, name.clone()),
            Command::Interface(name) => {
                self.change_interface(name).unwrap_or_else(|reason| self.refuse(&command, reason))
            }
            _ => self.client.command(now, &command),
        }
        self.flush();
    }

    /// Quitting waits until a raise has been announced in full, and then for any repeats.
    pub(super) fn quit_when_free(&mut self) {
        if !self.quitting || self.stopping_at.is_some() || self.client.is_raising() {
            return;
        }
        let now = self.clock.now();
        self.client.command(now, &Command::Quit);
        self.flush();
        let repeating = self.client.deadline().is_some_and(|deadline| deadline < now.moment + FAREWELL);
        let held_back =
            self.delayed.iter().rfind(|(_, item)| matches!(item, Delayed::Outgoing(_))).map(|(due, _)| *due);
        self.stopping_at = held_back.max(Some(if repeating { now.moment + FAREWELL } else { now.moment }));
    }

    pub(super) fn finish_release(&mut self) {
        if let Some((_, waiting)) = self.draining.take() {
            self.client.command(self.clock.now(), &Command::Release);
            self.flush();
            waiting.into_iter().for_each(|command| {
                if !self.quitting {
                    self.obey(command)
                }
            });
        }
    }

    pub(super) fn refuse(&mut self, command: &Command, reason: String) {
        self.emit(EventKind::Refused { command: command.to_string(), reason });
    }

    pub(super) fn impairment(&self) -> String {
        self.incoming.settings.changes().join(" ")
    }
}
