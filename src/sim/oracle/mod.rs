//! Judges a run from outside: by the commands given, the datagrams delivered, and what each user
//! was shown. It knows true time and the state of every link, and nothing of a client's bookkeeping.

mod asks;
mod calm;
mod key;
mod ledger;
mod lists;
mod private;
mod property;
mod radios;
mod scene;
mod spreading;
mod turn;

use std::time::Duration;

use asks::Asks;
pub(super) use calm::CONVERGENCE;
use calm::Calm;
use key::{Keys, Trouble};
pub(super) use ledger::MOST_FACTS;
use lists::Lists;
use private::PrivateRaises;
pub(crate) use property::{Findings, Property};
use radios::Radios;
use scene::{Focus, Scene};
use turn::Turn;

use super::world::World;
use crate::{protocol::Moment, radio, vocabulary::EventKind};

/// Working out who is late is slow, and news sets off a burst of events. So it is done at most this often.
const SPREADING_STEP: Duration = Duration::from_millis(20);

/// Where a judge reports a breach.
struct Verdict<'a> {
    scene: &'a Scene,
    findings: &'a mut Findings,
}

impl Verdict<'_> {
    fn breaks(&mut self, property: Property, member: usize) {
        self.findings.add_at(property, self.scene.members[member].name.short(), self.scene.now);
    }
}

pub(super) struct Oracle {
    scene: Scene,
    lists: Lists,
    asks: Asks,
    private: PrivateRaises,
    keys: Keys,
    radios: Radios,
    calm: Calm,
    spreading_checked: Duration,
    findings: Findings,
}

impl Oracle {
    /// The world must keep every detail, and have only one group.
    pub fn new(world: &World) -> Self {
        let members = world.nodes.len();
        Self {
            scene: Scene::new(world),
            lists: Lists::new(members),
            asks: Asks::new(members),
            private: PrivateRaises::new(members),
            keys: Keys::new(members),
            radios: Radios::new(members),
            calm: Calm::new(members),
            spreading_checked: Duration::ZERO,
            findings: Findings::default(),
        }
    }

    pub fn into_findings(self) -> Findings {
        self.findings
    }

    /// Judges the world's records, which must be all those since the last call, up to its present time.
    pub fn observe(&mut self, world: &World) {
        for turn in Turn::split(&world.records, &world.letters) {
            let changes_something = turn.command.is_some()
                || turn.power.is_some()
                || turn.events().any(|event| {
                    matches!(event, EventKind::Raise { .. } | EventKind::Call { .. } | EventKind::Private { .. })
                });
            self.scene.now = turn.at;
            if changes_something {
                self.check_deadlines();
            }
            self.take(&turn);
        }
        self.scene.now = world.now;
        self.check_deadlines();
    }

    /// After a change to the links, and before the world runs on.
    pub fn survey_links(&mut self, world: &World) {
        self.scene.survey_links(world);
    }

    /// Looks at one user's screen as it is now.
    pub fn look_at(&mut self, world: &World, member: usize) {
        let Some(view) = world.nodes[member].calls().map(|calls| calls.view()) else { return };
        let scene = &self.scene;
        let verdict = &mut Verdict { scene, findings: &mut self.findings };
        self.lists.check_view(member, &view, scene, verdict);
        self.calm.check_alerts(member, &view, scene, verdict);
    }

    /// For when nobody has talked for a while, and every adapter has stayed as it is.
    pub fn check_interface(&mut self, world: &World, member: usize) {
        let node = &world.nodes[member];
        let fresh = radio::first_choice(&node.settings, &node.laptop.interfaces()).ok();
        let is_working = node.radio.as_ref().map(|radio| radio.status(Moment(world.now)).network_fault.is_none());
        if is_working.is_some_and(|is_working| !is_working || node.laptop.attachment() != fresh.as_ref()) {
            Verdict { scene: &self.scene, findings: &mut self.findings }.breaks(Property::SettlesAfresh, member);
        }
    }

    /// Whatever is overdue stays so until something changes, so that is the time to look.
    fn check_deadlines(&mut self) {
        let scene = &self.scene;
        let verdict = &mut Verdict { scene, findings: &mut self.findings };
        self.asks.check(scene.now, verdict);
        self.private.check(scene, verdict);
        self.radios.check(scene, verdict);
        if scene.now >= self.spreading_checked + SPREADING_STEP {
            self.spreading_checked = scene.now;
            self.lists.check_overstays(scene.now, verdict);
            self.calm.check_one_call(scene, verdict);
            spreading::check(scene, &self.lists, verdict);
        }
    }

    fn take(&mut self, turn: &Turn<'_>) {
        let member = turn.member;
        let before = self.scene.screen(turn.member).clone();
        self.scene.follow(turn);
        let scene = &self.scene;
        let verdict = &mut Verdict { scene, findings: &mut self.findings };

        let has_asked = self.asks.hear(turn, &before, scene) | self.private.hear(turn, &before, scene);
        let pressed = self.lists.follow(turn, &before, has_asked, scene, verdict);
        self.asks.answer(turn, pressed, scene, verdict);
        self.private.follow(turn, pressed, scene, verdict);

        let is_about_to_raise = self.asks.is_waiting(member) && scene.screen(member).call.is_none();
        let trouble = Trouble {
            in_group: self.lists.has_own_raise(member) || scene.screen(member).has_own_alert || is_about_to_raise,
            in_private: matches!(before.focus, Focus::Private(peer) if self.private.is_showing(member, peer)),
        };
        self.keys.follow(turn, &before, &trouble, scene, verdict);
        self.radios.follow(turn, scene, &self.lists, verdict);
        self.calm.follow(turn, scene, &self.lists, verdict);
    }
}
