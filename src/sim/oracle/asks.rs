//! E1 in the group: what users ask for, against what their permissions allow and what comes of it.

use std::time::Duration;

use super::{
    Property, Verdict,
    scene::{Focus, Member, Scene, Screen},
    turn::Turn,
};
use crate::vocabulary::{Command, Priority, PrivateState};

/// A raise that has to start its call waits for TFG1.
pub(super) const CALL_SET_UP: Duration = Duration::from_millis(200);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Leave {
    Full,
    /// It depends on the state of the call, so a refusal will do, if the user is told.
    Partial,
    None,
}

pub(super) fn leave_to_raise(member: &Member, priority: Priority) -> Leave {
    let may = &member.settings.permissions;
    let permissions = match priority {
        Priority::Emergency => [may.upgrade_emergency, may.emergency_call, may.group_emergency_call],
        _ => [may.upgrade_imminent_peril, may.imminent_peril_call, may.group_imminent_peril_call],
    };
    match permissions {
        [true, true, true] => Leave::Full,
        [false, false, false] => Leave::None,
        _ => Leave::Partial,
    }
}

/// The peer of the connected private call that has this user's focus.
pub(super) fn connected_peer(screen: &Screen) -> Option<usize> {
    let Focus::Private(peer) = screen.focus else { return None };
    screen.private_call(peer).filter(|&(state, _)| state == PrivateState::InCall).map(|_| peer)
}

/// The raise that a command asks of the group.
pub(super) fn asked_of_the_group(command: &Command, screen: &Screen) -> Option<Priority> {
    match *command {
        Command::Upgrade(Priority::Emergency) if connected_peer(screen).is_some() => None,
        Command::Upgrade(priority) | Command::Call(priority) if priority > Priority::Basic => Some(priority),
        _ => None,
    }
}

struct Ask {
    member: usize,
    priority: Priority,
    at: Duration,
}

pub(super) struct Asks {
    unanswered: Vec<Ask>,
    /// When each user last did something that could make a raise.
    latest: Vec<Option<Duration>>,
}

impl Asks {
    pub fn new(members: usize) -> Self {
        Self { unanswered: Vec::new(), latest: vec![None; members] }
    }

    /// Notes the user's command. Returns whether a raise of theirs now would be one that they asked for.
    pub fn hear(&mut self, turn: &Turn<'_>, before: &Screen, scene: &Scene) -> bool {
        let member = turn.member;
        if turn.power.is_some() || matches!(turn.command, Some(Command::Downgrade | Command::DowngradeAll)) {
            self.unanswered.retain(|ask| ask.member != member);
        }
        if turn.power.is_some() {
            self.latest[member] = None;
        }
        if let Some(priority) = turn.command.and_then(|command| asked_of_the_group(command, before)) {
            self.latest[member] = Some(turn.at);
            if scene.members[member].on_since.is_some() {
                self.unanswered.push(Ask { member, priority, at: turn.at });
            }
        }
        // A user whose alert is on starts or joins every call as an emergency (clause 10.2.3.4.2).
        if before.has_own_alert && matches!(turn.command, Some(Command::Call(_) | Command::Press)) {
            self.latest[member] = Some(turn.at);
        }
        self.latest[member].is_some_and(|latest| turn.at <= latest + CALL_SET_UP)
    }

    pub fn is_waiting(&self, member: usize) -> bool {
        self.unanswered.iter().any(|ask| ask.member == member)
    }

    pub fn answer(&mut self, turn: &Turn<'_>, pressed: Option<Priority>, scene: &Scene, verdict: &mut Verdict<'_>) {
        let member = &scene.members[turn.member];
        if pressed.is_some_and(|priority| leave_to_raise(member, priority) == Leave::None) {
            verdict.breaks(Property::Permitted, turn.member);
        }
        self.unanswered.retain(|ask| {
            let is_answered = || {
                pressed >= Some(ask.priority) || (leave_to_raise(member, ask.priority) != Leave::Full && turn.warns())
            };
            ask.member != turn.member || !is_answered()
        });
    }

    pub fn check(&mut self, now: Duration, verdict: &mut Verdict<'_>) {
        for ask in self.unanswered.extract_if(.., |ask| now > ask.at + CALL_SET_UP) {
            verdict.breaks(Property::Takes, ask.member);
            // That user is in trouble, and no screen lists them.
            verdict.breaks(Property::TellsTheTruth, ask.member);
        }
    }
}
