//! The user's commands, in the order given. They wait for the end of a burst, and then the radio's own end.

use std::collections::VecDeque;

use super::{io::Outbox, talker::Talker};
use crate::{
    protocol::{Calls, Moment},
    vocabulary::{Command, Priority},
};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Stage {
    #[default]
    Running,
    /// The user has quit, but a raise has yet to be announced in full.
    Quitting,
    /// Every call has been left. Messages that are being repeated have until then.
    Leaving {
        until: Moment,
    },
    Stopped,
}

#[derive(Default)]
pub(super) struct Agenda {
    waiting: VecDeque<Command>,
    stage: Stage,
}

fn is_a_call_for_help(command: &Command) -> bool {
    matches!(
        command,
        Command::Upgrade(_) | Command::Alert | Command::Call(Priority::Emergency | Priority::ImminentPeril)
    )
}

impl Agenda {
    pub fn stage(&self) -> Stage {
        self.stage
    }

    /// No command counts once the user has quit.
    pub fn move_on(&mut self, stage: Stage) {
        self.stage = stage;
        self.waiting.clear();
    }

    pub fn add(&mut self, command: Command) {
        self.waiting.push_back(command);
    }

    /// Whether anything but the end of the burst is waiting.
    pub fn is_held_up(&self) -> bool {
        self.waiting.iter().any(|command| *command != Command::Release)
    }

    /// The next command, unless it has to wait for the end of a burst, which this then brings about.
    pub fn take_next(&mut self, talker: &mut Talker, calls: &dyn Calls, out: &mut Outbox) -> Option<Command> {
        let first = self.waiting.front()?;
        let has_more_to_say = talker.has_more_to_say(out.now.moment);
        let ends_speech = match first {
            Command::Release | Command::Quit | Command::Interface(_) | Command::Mode(_) => true,
            Command::Leave => calls.is_talking_on_focus(),
            _ => false,
        };
        if !has_more_to_say || !ends_speech {
            return self.waiting.pop_front();
        }
        if !talker.is_finishing() {
            talker.finish(out);
            if *first != Command::Release {
                self.waiting.push_front(Command::Release);
            }
        }
        // A call for help overtakes the release, but no command that could change where it goes.
        let behind = self.waiting.iter().position(|command| *command != Command::Release)?;
        if is_a_call_for_help(&self.waiting[behind]) { self.waiting.remove(behind) } else { None }
    }

    pub fn deadline(&self) -> Option<Moment> {
        if let Stage::Leaving { until } = self.stage { Some(until) } else { None }
    }
}
