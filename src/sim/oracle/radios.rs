//! E8: what default-mode members owe to standard radios.

use std::time::Duration;

use super::{
    Property, Verdict,
    ledger::{Fact, FactId, Facts},
    lists::{Line, Lists},
    scene::Scene,
    spreading::SPREAD,
    turn::Turn,
};
use crate::{vocabulary::Priority, wire::monp::Message};

/// A holder has heard that a standard radio has fallen out of a raise.
struct Fall {
    holder: usize,
    radio: usize,
    press: FactId,
    priority: Priority,
    heard_at: Duration,
}

pub(super) struct Radios {
    falls: Vec<Fall>,
    /// The presses that each standard radio has shown in its present call.
    has_shown: Vec<Facts>,
    /// When each standard radio's type last changed, and when before that.
    level_since: Vec<[Duration; 2]>,
}

impl Radios {
    pub fn new(members: usize) -> Self {
        Self {
            falls: Vec::new(),
            has_shown: vec![Facts::default(); members],
            level_since: vec![Default::default(); members],
        }
    }

    pub fn follow(&mut self, turn: &Turn<'_>, scene: &Scene, lists: &Lists, verdict: &mut Verdict<'_>) {
        if scene.members[turn.member].is_standard() {
            self.follow_radio(turn, scene, lists);
        } else {
            self.follow_holder(turn, scene, lists, verdict);
        }
    }

    fn follow_radio(&mut self, turn: &Turn<'_>, scene: &Scene, lists: &Lists) {
        let radio = turn.member;
        let is_in_call = scene.screen(turn.member).is_in_call();
        self.has_shown[radio] = if is_in_call { self.has_shown[radio] | lists.shown(radio) } else { Facts::default() };
        if self.level_since[radio][0] != lists.level_since(radio) {
            self.level_since[radio] = [lists.level_since(radio), self.level_since[radio][0]];
        }
        let is_open = |fall: &Fall| is_in_call && turn.command.is_none() && lists.level(radio) < fall.priority;
        self.falls.retain(|fall| fall.radio != radio || is_open(fall));
    }

    fn follow_holder(&mut self, turn: &Turn<'_>, scene: &Scene, lists: &Lists, verdict: &mut Verdict<'_>) {
        let holder = turn.member;
        self.falls.retain(|fall| fall.holder != holder || lists.shown(holder).has(fall.press));
        let Some(delivery) = turn.delivery else { return };
        let sender = delivery.sender;
        let is_from_a_radio = scene.members[delivery.sender].is_standard();
        match delivery.message {
            Message::Announcement(_) if is_from_a_radio => {
                let facts = lists.ledger().facts();
                let announced = lists.ledger().shown_by_sender(delivery).latest().and_then(|press| facts[press].raises);
                if announced.is_none_or(|(priority, _)| priority < lists.level(holder)) {
                    self.notice_fall(turn, sender, lists);
                }
            }
            Message::EmergencyEnd(_) | Message::ImminentPerilEnd(_) => {
                // Any END takes to basic the standard radios that hear it.
                for radio in scene.everyone().filter(|&member| lists.level_since(member) == turn.at) {
                    self.notice_fall(turn, radio, lists);
                }
                let [ended, raised] = self.level_since[sender];
                if is_from_a_radio && ended >= raised + SPREAD {
                    check_plain_end(turn, sender, scene, lists, verdict);
                }
            }
            _ => {}
        }
    }

    fn notice_fall(&mut self, turn: &Turn<'_>, radio: usize, lists: &Lists) {
        let holder = turn.member;
        let priority = lists.level(turn.member);
        let has_fallen_from = |line: &&Line| line.priority == priority && self.has_shown[radio].has(line.press);
        if let Some(line) = lists.lines(holder).iter().find(has_fallen_from).filter(|_| lists.level(radio) < priority) {
            self.falls.push(Fall { holder, radio, press: line.press, priority, heard_at: turn.at });
        }
    }

    pub fn check(&mut self, scene: &Scene, verdict: &mut Verdict<'_>) {
        for fall in self.falls.extract_if(.., |fall| scene.now > fall.heard_at + SPREAD) {
            if scene.is_two_way_since(fall.holder, fall.radio, fall.heard_at) {
                verdict.breaks(Property::RadiosFollow, fall.radio);
            }
        }
    }
}

/// A plain END does not say which raise it is for. A holder must take it to be for one that the
/// radio has been showing for long enough to have said so: in the call, and with every link whole,
/// since a radio keeps quiet when another has answered for it.
fn check_plain_end(turn: &Turn<'_>, radio: usize, scene: &Scene, lists: &Lists, verdict: &mut Verdict<'_>) {
    let holder = turn.member;
    let facts = lists.ledger().facts();
    let mut known = lists.ledger().could_know(holder).latest_first().map(|id| &facts[id]);
    let is_its_last_change = |fact: &&Fact| fact.by == radio && fact.at == lists.level_since(radio);
    let Some(end) = known.find(is_its_last_change).filter(|fact| fact.raises.is_none()) else { return };
    if scene.screen(holder).call != scene.screen(radio).call || !scene.screen(radio).is_in_call() {
        return;
    }
    for line in lists.lines(holder) {
        let pressed = facts[line.press].at;
        let has_said_so = end.at >= line.since + SPREAD
            && scene.all_whole_since().is_some_and(|since| since <= pressed)
            && scene.screen(radio).call_since <= pressed;
        if end.must_end.has(line.press) && has_said_so {
            verdict.breaks(Property::PlainEndsWork, holder);
        }
    }
}
