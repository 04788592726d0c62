//! Whose raises keep a group in emergency or imminent peril, and what our own user wants of theirs.

use std::time::Duration;

use super::Whose;
use crate::{
    protocol::{on_network::context::Context, time::Age, view::RaiseView},
    vocabulary::{Cause, EventKind, Priority, RaiseState},
    wire::{
        GroupId, UserId,
        monp::extension::Stamp,
        xml::{Info, Raiser},
    },
};

const MOST_LISTED: usize = 64;

/// Stands for a raiser whom the server does not name.
const UNNAMED: &str = "someone";

#[derive(Debug, Clone)]
struct Listed {
    user: UserId,
    age: Age,
    is_age_certain: bool,
}

pub(super) struct Raises {
    group: GroupId,
    /// The standard's emergency state, and its like for imminent peril. The server may not have granted it.
    pub wanted: Option<Priority>,
    /// The user has ended their raise, so if the server still has it, it is to be cancelled.
    pub is_disowned: bool,
    level: Priority,
    /// All of that level, the latest first.
    listed: Vec<Listed>,
    /// What was on when the user last downgraded. However late that reaches the server, it ends no later raise.
    downgraded: (Priority, Vec<Listed>),
    changed_by: UserId,
    /// Whether the present input has told of the type already.
    has_just_announced: bool,
}

impl Raises {
    pub fn new(group: GroupId, me: &UserId) -> Self {
        Self {
            group,
            wanted: None,
            is_disowned: false,
            level: Priority::Basic,
            listed: Vec::new(),
            downgraded: (Priority::Basic, Vec::new()),
            changed_by: me.clone(),
            has_just_announced: false,
        }
    }

    pub fn lists(&self, user: &UserId) -> bool {
        self.listed.iter().any(|listed| listed.user == *user)
    }

    pub fn has_others(&self, me: &UserId) -> bool {
        self.listed.iter().any(|listed| listed.user != *me)
    }

    /// The type of our own raise, if the server has it.
    pub fn granted(&self, me: &UserId) -> Option<Priority> {
        self.lists(me).then_some(self.level)
    }

    pub fn changed_by(&self) -> &UserId {
        &self.changed_by
    }

    pub fn note_downgrade(&mut self) {
        self.downgraded = (self.level.max(self.wanted.unwrap_or(Priority::Basic)), self.listed.clone());
    }

    /// Whether the group has risen since the user's downgrade, so that a cancellation now would be of something else.
    pub fn has_outgrown_downgrade(&self) -> bool {
        self.level > self.downgraded.0
    }

    /// For a cancellation to name.
    pub fn to_end(&self, cx: &Context, whose: Whose) -> Vec<Raiser> {
        let mut raisers = vec![Raiser { user: cx.me.clone(), age: Duration::ZERO }];
        for Listed { user, age, .. } in &self.downgraded.1 {
            if whose == Whose::All && *user != cx.me {
                raisers.push(Raiser { user: user.clone(), age: age.on(cx.now.moment) });
            }
        }
        raisers
    }

    /// The list with one more raise at its head.
    fn headed_by(&self, level: Priority, first: Listed) -> Vec<Listed> {
        let stays =
            |listed: &&Listed| level == self.level && listed.user != first.user && listed.user.as_str() != UNNAMED;
        let others: Vec<_> = self.listed.iter().filter(stays).take(MOST_LISTED - 1).cloned().collect();
        [first].into_iter().chain(others).collect()
    }

    /// Our own request has been granted, and has left the group at this level.
    pub fn note_own(&mut self, cx: &mut Context, level: Priority, is_a_raise: bool, cause: Cause) {
        let me = cx.me.clone();
        let own = Listed { user: me.clone(), age: Age::since(cx.now.moment), is_age_certain: true };
        if is_a_raise && self.granted(&me) == Some(level) {
            self.report(cx, &own, level, RaiseState::Renewed, Some(&me));
        }
        let listed = if is_a_raise {
            self.headed_by(level, own)
        } else {
            self.listed.iter().filter(|listed| listed.user != me).cloned().collect()
        };
        self.update(cx, level, listed, me, cause);
    }

    /// The server has said how the group stands, which has left it at this level.
    pub fn note_told(&mut self, cx: &mut Context, level: Priority, info: &Info, usual_cause: Cause) {
        let now = cx.now.moment;
        let named = info.calling_user.clone().unwrap_or_else(|| UserId::verbatim(UNNAMED));
        let listed = if !info.raisers.is_empty() {
            let raisers = info.raisers.iter().take(MOST_LISTED);
            raisers
                .map(|it| Listed { user: it.user.clone(), age: Age { was: it.age, at: now }, is_age_certain: true })
                .collect()
        } else if level == self.level && (info.calling_user.is_none() || self.lists(&named)) {
            self.listed.clone()
        } else {
            self.headed_by(level, Listed { user: named.clone(), age: Age::since(now), is_age_certain: false })
        };
        let by = listed.first().filter(|_| level > self.level).map_or(named, |latest| latest.user.clone());
        let cause = match usual_cause {
            _ if info.has_lapsed && level <= self.level => Cause::Lapse,
            Cause::Upgrade if level < self.level => Cause::Downgrade,
            cause => cause,
        };
        self.update(cx, level, listed, by, cause);
    }

    /// The level has fallen with no word from the server.
    pub fn note_level(&mut self, cx: &mut Context, level: Priority) {
        if level != self.level {
            self.update(cx, level, Vec::new(), cx.me.clone(), Cause::Reset);
        }
    }

    fn update(&mut self, cx: &mut Context, level: Priority, listed: Vec<Listed>, by: UserId, cause: Cause) {
        let listed = if level == Priority::Basic { Vec::new() } else { listed };
        let earlier_level = std::mem::replace(&mut self.level, level);
        let earlier = std::mem::replace(&mut self.listed, listed);
        let is_in =
            |list: &[Listed], raise: &Listed| level == earlier_level && list.iter().any(|it| it.user == raise.user);
        for raise in self.listed.iter().filter(|raise| !is_in(&earlier, raise)) {
            self.report(cx, raise, level, RaiseState::Raised, Some(&raise.user));
        }
        for raise in earlier.iter().filter(|raise| !is_in(&self.listed, raise)) {
            match cause {
                Cause::Lapse => self.report(cx, raise, earlier_level, RaiseState::Lapsed, None),
                _ => self.report(
                    cx,
                    raise,
                    earlier_level,
                    RaiseState::Ended,
                    Some(&by).filter(|_| cause != Cause::Reset),
                ),
            }
            if cause == Cause::Lapse && raise.user == cx.me {
                cx.warn(format_args!(
                    "{}: your {earlier_level} has lapsed; raise it again if it still holds",
                    self.group.short()
                ));
            }
        }
        if level != earlier_level {
            self.changed_by = by;
            self.announce(cx, cause);
        }
    }

    /// With no event, since the user is leaving the server rather than the server changing its mind.
    pub fn forget(&mut self) {
        self.level = Priority::Basic;
        self.listed.clear();
    }

    pub fn announce_unless_just_done(&mut self, cx: &mut Context, cause: Cause) {
        if !self.has_just_announced {
            self.announce(cx, cause);
        }
    }

    pub fn end_input(&mut self) {
        self.has_just_announced = false;
    }

    fn announce(&mut self, cx: &mut Context, cause: Cause) {
        self.has_just_announced = true;
        cx.emit(EventKind::CallType {
            group: self.group.clone(),
            call_type: self.level,
            by: self.changed_by.clone(),
            cause,
        });
    }

    /// A basic call is in the name of whoever started it.
    pub fn credit(&mut self, originator: &UserId) {
        if self.level == Priority::Basic {
            self.changed_by = originator.clone();
        }
    }

    fn report(&self, cx: &mut Context, raise: &Listed, call_type: Priority, state: RaiseState, by: Option<&UserId>) {
        let age_ms = raise.is_age_certain.then(|| raise.age.on(cx.now.moment).as_millis() as u64);
        let others = self.listed.iter().filter(|other| other.user != raise.user).count();
        let (group, user) = (self.group.clone(), raise.user.clone());
        cx.emit(EventKind::Raise { group, user, call_type, state, age_ms, by: by.cloned(), others });
    }

    pub fn view(&self) -> Vec<RaiseView> {
        let view = |Listed { user, age, is_age_certain }: &Listed| RaiseView {
            priority: self.level,
            stamp: Stamp { time: Default::default(), user: user.clone() },
            id: None,
            age: *age,
            is_age_certain: *is_age_certain,
            least_age: *age,
            lapses_at: None,
        };
        self.listed.iter().map(view).collect()
    }
}
