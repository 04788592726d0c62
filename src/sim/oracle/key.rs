//! The talk key: it stays with a user's own trouble (E5), and nothing is sent while it is up.

use std::{ops::Range, time::Duration};

use super::{
    Property, Verdict,
    asks::asked_of_the_group,
    scene::{Focus, Scene, Screen},
    turn::Turn,
};
use crate::{
    protocol::Talk,
    sim::{microphone::captured_at, record::Happening},
    vocabulary::{Command, EventKind},
    wire::Body,
};

/// Where a user's own raise or alert is on.
pub(super) struct Trouble {
    pub in_group: bool,
    /// In the private call that had the focus.
    pub in_private: bool,
}

/// One user's talk key.
#[derive(Clone, Default)]
struct Key {
    /// Where it went down, while the radio has it down.
    focus: Option<Focus>,
    /// When their finger was on it. The last may have no end yet.
    presses: Vec<Range<Duration>>,
}

impl Key {
    fn follow_finger(&mut self, turn: &Turn<'_>) {
        let held = self.presses.last_mut().filter(|press| press.end == Duration::MAX);
        match (turn.happenings().next(), held) {
            (Some(Happening::Finger(true)), None) => self.presses.push(turn.at..Duration::MAX),
            (Some(Happening::Finger(false) | Happening::Power(_)), Some(press)) => press.end = turn.at,
            _ => {}
        }
    }

    /// Speech may leave after the release, but must have been captured before it.
    fn was_down_for(&self, body: &Body) -> bool {
        let Body::Speech(rtp) = body else { return true };
        // A frame gives its time in whole microseconds.
        let within = |press: &Range<Duration>, at| press.start < at + Duration::from_micros(1) && at < press.end;
        captured_at(&rtp.payload).is_some_and(|at| self.presses.iter().rev().any(|press| within(press, at)))
    }
}

pub(super) struct Keys(Vec<Key>);

impl Keys {
    pub fn new(members: usize) -> Self {
        Self(vec![Key::default(); members])
    }

    pub fn follow(
        &mut self,
        turn: &Turn<'_>,
        before: &Screen,
        trouble: &Trouble,
        scene: &Scene,
        verdict: &mut Verdict<'_>,
    ) {
        let key = &mut self.0[turn.member];
        let screen = scene.screen(turn.member);
        key.follow_finger(turn);
        match turn.command {
            Some(Command::Press) if before.talk == Talk::Off => key.focus = Some(before.focus),
            Some(Command::Release) => key.focus = None,
            _ if turn.power.is_some() => key.focus = None,
            _ => {}
        }
        if !turn.sent().all(|body| key.was_down_for(body)) {
            verdict.breaks(Property::KeyUp, turn.member);
        }

        let is_own_choice = turn.command.is_some() || (screen.focus == Focus::Broadcast && screen.is_broadcasting);
        let had_the_key = (trouble.in_group && before.focus == Focus::Group) || trouble.in_private;
        let is_moved = had_the_key && screen.focus != before.focus && !is_own_choice;

        let is_on_a_broadcast = trouble.in_group && screen.focus == Focus::Broadcast && !screen.is_broadcasting;
        let is_elsewhere_at_the_press =
            turn.obeyed().is_some_and(|command| asked_of_the_group(command, before).is_some())
                && trouble.in_group
                && screen.focus != Focus::Group
                && !(screen.is_broadcasting && turn.warns());

        // Floor control may end a press, and says so.
        let is_cut_off = trouble.in_group
            && key.focus == Some(Focus::Group)
            && before.talk != Talk::Off
            && screen.talk == Talk::Off
            && turn.delivery.is_some()
            && !turn.events().any(|event| matches!(event, EventKind::Cue { .. }));

        if is_moved || is_on_a_broadcast || is_elsewhere_at_the_press || is_cut_off {
            verdict.breaks(Property::HasTheKey, turn.member);
        }
    }
}
