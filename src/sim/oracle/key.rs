//! The talk key: it stays with a user's own trouble (E5), and nothing is sent while it is up.

use super::{
    Property, Verdict,
    asks::asked_of_the_group,
    scene::{Focus, Scene, Screen},
    turn::Turn,
};
use crate::{
    protocol::Talk,
    vocabulary::{Command, EventKind},
    wire::Body,
};

/// Where a user's own raise or alert is on.
pub(super) struct Trouble {
    pub in_group: bool,
    /// In the private call that had the focus.
    pub in_private: bool,
}

/// For each user whose key is down, where it went down.
pub(super) struct Keys(Vec<Option<Focus>>);

impl Keys {
    pub fn new(members: usize) -> Self {
        Self(vec![None; members])
    }

    pub fn follow(
        &mut self,
        turn: &Turn<'_>,
        before: &Screen,
        trouble: &Trouble,
        scene: &Scene,
        verdict: &mut Verdict<'_>,
    ) {
        let (key, screen) = (&mut self.0[turn.member], scene.screen(turn.member));
        match turn.command {
            Some(Command::Press) if before.talk == Talk::Off => *key = Some(before.focus),
            Some(Command::Release) => *key = None,
            _ if turn.power.is_some() => *key = None,
            _ => {}
        }
        if key.is_none() && turn.sent().any(|body| matches!(body, Body::Speech(_))) {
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
            && *key == Some(Focus::Group)
            && before.talk != Talk::Off
            && screen.talk == Talk::Off
            && turn.delivery.is_some()
            && !turn.events().any(|event| matches!(event, EventKind::Cue { .. }));

        if is_moved || is_on_a_broadcast || is_elsewhere_at_the_press || is_cut_off {
            verdict.breaks(Property::HasTheKey, turn.member);
        }
    }
}
