//! What an onlooker knows apart from raises: each user's screen, and which links are whole.

use std::{sync::Arc, time::Duration};

use super::turn::Turn;
use crate::{
    config::{Remind, Settings},
    protocol::{Talk, off_network::SMALL_GROUP},
    sim::{record::Happening, world::World},
    vocabulary::{AlertState, BroadcastState, CallState, EventKind, Priority, PrivateState, Scope},
    wire::{CallId, UserId},
};

/// What one user has been shown.
#[derive(Clone)]
pub(super) struct Screen {
    pub call_state: CallState,
    pub call: Option<(CallId, UserId)>,
    /// When either of those last changed.
    pub call_since: Duration,
    pub focus: Focus,
    pub talk: Talk,
    pub has_own_alert: bool,
    pub is_broadcasting: bool,
    private_calls: Vec<(usize, PrivateState, Priority)>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Focus {
    Group,
    Broadcast,
    Private(usize),
}

impl Screen {
    fn blank() -> Self {
        Self {
            call_state: CallState::Idle,
            call: None,
            call_since: Duration::ZERO,
            focus: Focus::Group,
            talk: Talk::Off,
            has_own_alert: false,
            is_broadcasting: false,
            private_calls: Vec::new(),
        }
    }

    pub fn private_call(&self, peer: usize) -> Option<(PrivateState, Priority)> {
        self.private_calls.iter().find(|call| call.0 == peer).map(|&(_, state, priority)| (state, priority))
    }

    /// Whether it shows an emergency private call with this peer, connected or on its way.
    pub fn shows_private_emergency(&self, peer: usize) -> bool {
        use PrivateState::{Calling, InCall, Incoming};
        matches!(self.private_call(peer), Some((Calling | InCall | Incoming, Priority::Emergency)))
    }

    pub fn is_in_call(&self) -> bool {
        self.call_state == CallState::InCall
    }
}

pub(super) struct Member {
    pub name: UserId,
    pub settings: Arc<Settings>,
    pub screen: Screen,
    pub on_since: Option<Duration>,
    /// The number that its first message since being switched on has, at the least.
    first_letter: usize,
}

impl Member {
    pub fn is_standard(&self) -> bool {
        self.settings.general.strict
    }
}

#[derive(Clone, Default)]
struct Link {
    whole_since: Option<Duration>,
    /// When a probe, an announcement or an END first crossed it, since both ends were last switched on.
    first_used: Option<Duration>,
}

pub(super) struct Scene {
    pub now: Duration,
    pub members: Vec<Member>,
    /// How many call control messages have been sent.
    pub letters: usize,
    links: Vec<Link>,
    all_whole_since: Option<Duration>,
}

impl Scene {
    pub fn new(world: &World) -> Self {
        let members = world.nodes.iter().map(|node| Member {
            name: node.name.clone(),
            settings: node.settings.clone(),
            screen: Screen::blank(),
            on_since: Some(world.now),
            first_letter: 0,
        });
        let links = vec![Link::default(); world.nodes.len().pow(2)];
        let mut scene = Self { now: world.now, members: members.collect(), letters: 0, links, all_whole_since: None };
        scene.survey_links(world);
        scene
    }

    pub fn everyone(&self) -> std::ops::Range<usize> {
        0..self.members.len()
    }

    pub fn screen(&self, member: usize) -> &Screen {
        &self.members[member].screen
    }

    pub fn number_of(&self, user: &UserId) -> Option<usize> {
        self.members.iter().position(|member| member.name == *user)
    }

    fn link(&self, from: usize, to: usize) -> &Link {
        &self.links[from * self.members.len() + to]
    }

    pub fn survey_links(&mut self, world: &World) {
        let members = self.members.len();
        for (index, link) in self.links.iter_mut().enumerate() {
            let from = index / members;
            let to = index % members;
            let is_whole = from == to || world.is_whole(from, to);
            link.whole_since = is_whole.then(|| link.whole_since.unwrap_or(world.now));
        }
        self.all_whole_since = self.links.iter().try_fold(Duration::ZERO, |all, link| Some(all.max(link.whole_since?)));
    }

    pub fn all_whole_since(&self) -> Option<Duration> {
        self.all_whole_since
    }

    /// Since when both have been on, and all that one sends has reached the other.
    pub fn whole_since(&self, from: usize, to: usize) -> Option<Duration> {
        Some(self.link(from, to).whole_since?.max(self.members[from].on_since?).max(self.members[to].on_since?))
    }

    pub fn is_two_way_since(&self, a: usize, b: usize, since: Duration) -> bool {
        [self.whole_since(a, b), self.whole_since(b, a)].iter().all(|whole| whole.is_some_and(|whole| whole <= since))
    }

    /// Since when one member has had cause to repeat itself for another's sake. A member who hears
    /// all that it would say may keep quiet, unless it has heard someone who may have missed it.
    pub fn reminds_since(&self, from: usize, to: usize, raised_since: Option<Duration>) -> Option<Duration> {
        let by_setting = match self.members[from].settings.call.remind {
            Remind::Always => Some(Duration::ZERO),
            Remind::Auto if self.members.len() <= SMALL_GROUP => raised_since,
            Remind::Auto | Remind::Missing => None,
        };
        [by_setting, self.link(to, from).first_used, self.all_whole_since].into_iter().flatten().min()
    }

    pub fn follow(&mut self, turn: &Turn<'_>) {
        let members = self.members.len();
        if let Some(on) = turn.power {
            let member = &mut self.members[turn.member];
            member.screen = Screen::blank();
            member.on_since = on.then_some(turn.at);
            member.first_letter = self.letters;
            for other in 0..members {
                self.links[other * members + turn.member].first_used = None;
                self.links[turn.member * members + other].first_used = None;
            }
        }
        if let Some(delivery) = turn.delivery
            && delivery.tells_of_raises()
            && delivery.number >= self.members[delivery.sender].first_letter
        {
            self.links[delivery.sender * members + turn.member].first_used.get_or_insert(turn.at);
        }
        for what in turn.happenings() {
            self.show(turn.member, what);
        }
        self.letters += turn.letters_sent();
    }

    fn show(&mut self, member: usize, what: &Happening) {
        let peer = match what {
            Happening::Key(Scope::Private(peer), _) | Happening::Event(EventKind::Private { peer, .. }) => {
                self.number_of(peer)
            }
            _ => None,
        };
        let Member { name, screen, .. } = &mut self.members[member];
        match (what, peer) {
            (Happening::Key(_, talk), Some(peer)) => (screen.focus, screen.talk) = (Focus::Private(peer), *talk),
            (Happening::Key(Scope::Broadcast(_), talk), _) => (screen.focus, screen.talk) = (Focus::Broadcast, *talk),
            (Happening::Key(_, talk), _) => (screen.focus, screen.talk) = (Focus::Group, *talk),
            (Happening::Event(EventKind::Private { state, call_type, .. }), Some(peer)) => {
                screen.private_calls.retain(|call| call.0 != peer);
                if *state != PrivateState::Idle {
                    screen.private_calls.push((peer, *state, *call_type));
                }
            }
            (Happening::Event(EventKind::Call { state, call_id, originator, .. }), _) => {
                screen.call_state = *state;
                screen.call = call_id.zip(originator.clone());
                screen.call_since = self.now;
            }
            (Happening::Event(EventKind::Broadcast { state, originator, .. }), _) => {
                screen.is_broadcasting = *state == BroadcastState::InCall && originator.as_ref() == Some(name);
            }
            (Happening::Event(EventKind::Alert { user, state, .. }), _) if user == name => {
                screen.has_own_alert = *state == AlertState::Raised;
            }
            _ => {}
        }
    }
}
