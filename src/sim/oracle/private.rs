//! E1 and E2 in private calls: an emergency reaches the peer and stays, or else goes to the group.

use std::time::Duration;

use super::{
    Property, Verdict,
    asks::{CALL_SET_UP, Leave, connected_peer, leave_to_raise},
    scene::{Focus, Scene, Screen},
    spreading::SPREAD,
    turn::Turn,
};
use crate::{
    vocabulary::{Command, EventKind, Priority, PrivateState},
    wire::monp::{Message, Subject},
};

struct Raise {
    user: usize,
    peer: usize,
    at: Duration,
    lapses_at: Duration,
    /// Messages from this number on were sent after the press.
    first_letter: usize,
    /// One of those has been delivered to the peer.
    peer_could_know: bool,
    has_reached_peer: bool,
    /// Since when its user's screen has not shown it.
    gone_since: Option<Duration>,
    /// Its user has been warned since then.
    is_explained: bool,
}

pub(super) struct PrivateRaises {
    live: Vec<Raise>,
    /// Whether each user has asked for one since being switched on, so that it may go to the group.
    has_asked: Vec<bool>,
}

impl PrivateRaises {
    pub fn new(members: usize) -> Self {
        Self { live: Vec::new(), has_asked: vec![false; members] }
    }

    pub fn is_showing(&self, user: usize, peer: usize) -> bool {
        self.live.iter().any(|raise| (raise.user, raise.peer) == (user, peer) && raise.gone_since.is_none())
    }

    /// Notes the user's command. Returns whether a raise of theirs in the group could come of a private one.
    pub fn hear(&mut self, turn: &Turn<'_>, before: &Screen, scene: &Scene) -> bool {
        let user = turn.member;
        if turn.power.is_some() {
            self.live.retain(|raise| raise.user != user);
            self.has_asked[user] = false;
        }
        match turn.command {
            Some(Command::Upgrade(Priority::Emergency)) => self.press(turn, connected_peer(before), scene),
            Some(Command::Private(peer, _, Priority::Emergency)) => self.press(turn, scene.number_of(peer), scene),
            Some(command @ (Command::Downgrade | Command::DowngradeAll | Command::Leave)) => {
                self.end(turn, command, before, scene);
            }
            _ => {}
        }
        self.has_asked[user]
    }

    fn press(&mut self, turn: &Turn<'_>, peer: Option<usize>, scene: &Scene) {
        let user = turn.member;
        let member = &scene.members[turn.member];
        let is_permitted = member.settings.permissions.emergency_private_call && member.on_since.is_some();
        let Some(peer) = peer.filter(|_| is_permitted) else { return };
        self.has_asked[user] = true;
        self.live.retain(|raise| (raise.user, raise.peer) != (user, peer));
        self.live.push(Raise {
            user,
            peer,
            at: turn.at,
            lapses_at: turn.at + member.settings.timers.tfp8,
            first_letter: scene.letters - turn.letters_sent(),
            peer_could_know: false,
            has_reached_peer: false,
            gone_since: None,
            is_explained: false,
        });
    }

    /// A downgrade or a hang-up ends the user's own raise, and the peer's if they knew of it.
    fn end(&mut self, turn: &Turn<'_>, command: &Command, before: &Screen, scene: &Scene) {
        let user = turn.member;
        if *command != Command::Leave {
            self.live.retain(|raise| raise.user != user || raise.gone_since.is_none());
        }
        let Focus::Private(peer) = before.focus else { return };
        let is_for_own_only =
            *command == Command::Downgrade && self.is_showing(user, peer) && !scene.members[user].is_standard();
        let is_obeyed = turn.obeyed().is_some();
        self.live.retain(|raise| {
            let is_own = (raise.user, raise.peer) == (user, peer);
            let is_peers = (raise.user, raise.peer) == (peer, user) && raise.peer_could_know && !is_for_own_only;
            !(is_obeyed && (is_own || is_peers))
        });
    }

    /// `pressed` is any raise that the user has just made in the group.
    pub fn follow(&mut self, turn: &Turn<'_>, pressed: Option<Priority>, scene: &Scene, verdict: &mut Verdict<'_>) {
        let member = turn.member;
        let screen = scene.screen(turn.member);
        self.live.retain(|raise| turn.at < raise.lapses_at);
        for raise in &mut self.live {
            if raise.user == member {
                // The peer's own call may take the place of ours in the same instant.
                let is_the_end = |event: &EventKind| {
                    let with = &scene.members[raise.peer].name;
                    matches!(event, EventKind::Private { peer, state: PrivateState::Ended, .. } if peer == with)
                };
                let is_peers_call = matches!(screen.private_call(raise.peer), Some((PrivateState::Incoming, _)));
                let is_shown =
                    screen.shows_private_emergency(raise.peer) && !is_peers_call && !turn.events().any(is_the_end);
                raise.gone_since = raise.gone_since.or((!is_shown).then_some(turn.at));
                raise.is_explained |= raise.gone_since.is_some() && turn.warns();
            }
            if raise.peer != member {
                continue;
            }
            let tells_of_it = turn.delivery.filter(|delivery| {
                let is_private = matches!(delivery.message.subject(), Subject::Private { .. });
                is_private && delivery.sender == raise.user && delivery.number >= raise.first_letter
            });
            raise.peer_could_know |= tells_of_it.is_some();
            let is_request = tells_of_it.is_some_and(|delivery| matches!(delivery.message, Message::PrivateSetup(_)));
            raise.has_reached_peer |= is_request && screen.shows_private_emergency(raise.user);
            let has_fallen = screen.private_call(raise.user) == Some((PrivateState::InCall, Priority::Basic));
            if raise.has_reached_peer && has_fallen && raise.gone_since.is_none() && turn.delivery.is_some() {
                verdict.breaks(Property::Lasts, member);
            }
        }
        // A press that finds the call still ringing goes to the group as well.
        if turn.warns() && matches!(turn.command, Some(Command::Private(..))) {
            for raise in self.live.iter_mut().filter(|raise| raise.user == member && raise.at == turn.at) {
                raise.gone_since = Some(turn.at);
                raise.is_explained = true;
            }
        }
        if pressed == Some(Priority::Emergency) {
            for moved in self.live.extract_if(.., |raise| raise.user == member && raise.gone_since.is_some()) {
                if !moved.is_explained {
                    verdict.breaks(Property::Takes, member);
                }
            }
        }
    }

    pub fn check(&mut self, scene: &Scene, verdict: &mut Verdict<'_>) {
        let is_overdue = |raise: &mut Raise| match raise.gone_since {
            Some(since) => scene.now > since + CALL_SET_UP,
            None => !raise.has_reached_peer && scene.now > raise.at + SPREAD,
        };
        for raise in self.live.extract_if(.., is_overdue) {
            let may_be_refused = leave_to_raise(&scene.members[raise.user], Priority::Emergency) != Leave::Full;
            if !(may_be_refused && raise.is_explained) {
                verdict.breaks(if raise.has_reached_peer { Property::Lasts } else { Property::Takes }, raise.user);
            }
        }
    }
}
