//! Watches a run from outside, knowing true time and what each user really did.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    time::Duration,
};

use strum::IntoEnumIterator;

use crate::{
    sim::world::{Happening, Record, World},
    vocabulary::{CallState, Cause, Command, EventKind, Priority},
    wire::monp::extension::Stamp,
    wire::{Body, CallId, Signal, UserId, monp::Message},
};

/// Two of the longest announcement periods.
pub(super) const CONVERGENCE: Duration = Duration::from_secs(27);
const TALKER_OVERLAP: Duration = Duration::from_millis(1500);
/// The standard counts whole seconds, so its lapse can be this much off.
const ROUNDING: Duration = Duration::from_secs(1);
/// A settled call announces at most five times in 27 s; this leaves room for two that cross.
const QUIET_MESSAGES: usize = 10;

#[derive(Debug, Clone, Copy, PartialEq, strum::EnumIter, strum::EnumCount, strum::Display)]
pub(crate) enum Property {
    #[strum(to_string = "members still disagree 27 s after the links are whole")]
    Agreement,
    #[strum(to_string = "an emergency ends with no downgrade and no lapse")]
    NeverLost,
    #[strum(to_string = "an ended emergency returns to a member who saw it end")]
    NeverRevived,
    #[strum(to_string = "a raise is held beyond the lapse time")]
    NeverStuck,
    #[strum(to_string = "speech is sent with the key up")]
    KeyUp,
    #[strum(to_string = "two talk at once for over 1.5 s on a loss-free link")]
    OneTalker,
    #[strum(to_string = "an alert misses a member for a whole repeat period")]
    AlertsArrive,
    #[strum(to_string = "signalling stays above its periodic rate")]
    DiesDown,
    #[strum(to_string = "(a known limit) a downgrade also ends an emergency that its user never saw")]
    CrossedDowngrade,
}

impl Property {
    pub fn all() -> impl Iterator<Item = Self> {
        Self::iter()
    }

    /// An END does not say which raise it is for, so no rule can rule out the last.
    pub fn is_promised(self) -> bool {
        self != Self::CrossedDowngrade
    }
}

type Raise = (Priority, Stamp);

#[derive(Default)]
struct Member {
    call: Option<(CallId, UserId)>,
    holds: Option<Raise>,
    /// The latest `call_type` event's cause and user.
    change: Option<(Cause, UserId)>,
    first_held: HashMap<Raise, Duration>,
    saw_end: HashSet<Raise>,
    key_down: bool,
    /// When the present burst began, and its latest packet.
    burst: Option<(Duration, Duration)>,
}

/// A user's downgrade, and every raise that they had held by then.
struct Downgrade {
    user: UserId,
    of: Priority,
    knew: HashSet<Raise>,
}

pub(super) struct Oracle {
    names: Vec<UserId>,
    lapse: Duration,
    members: Vec<Member>,
    /// When a user made each raise. A raise stamped again keeps the time of the first.
    made: HashMap<Raise, Duration>,
    downgrades: Vec<Downgrade>,
    whole_since: Option<Duration>,
    disagreeing_since: Option<Duration>,
    /// Signalling sent since the last change of anyone's call or type.
    chatter: VecDeque<Duration>,
    now: Duration,
    pub findings: Vec<(Property, String)>,
}

impl Oracle {
    pub fn new(names: &[UserId], lapse: Duration) -> Self {
        Self {
            names: names.to_vec(),
            lapse,
            members: names.iter().map(|_| Member::default()).collect(),
            made: HashMap::new(),
            downgrades: Vec::new(),
            whole_since: None,
            disagreeing_since: None,
            chatter: VecDeque::new(),
            now: Duration::ZERO,
            findings: Vec::new(),
        }
    }

    fn report(&mut self, property: Property, client: usize) {
        if self.findings.iter().all(|(found, _)| *found != property) {
            self.findings
                .push((property, format!("{} at {:.3} s", self.names[client].short(), self.now.as_secs_f64())));
        }
    }

    pub fn links_are_whole(&mut self, now: Duration) {
        (self.whole_since, self.disagreeing_since) = (Some(now), None);
        self.compare_members();
    }

    pub fn links_are_broken(&mut self) {
        (self.whole_since, self.disagreeing_since) = (None, None);
    }

    pub fn pass_time(&mut self, now: Duration) {
        self.now = now;
        if self.disagreeing_since.is_some_and(|since| now - since > CONVERGENCE) {
            self.report(Property::Agreement, 0);
        }
    }

    fn compare_members(&mut self) {
        self.chatter.clear();
        let mut views = self
            .members
            .iter()
            .filter_map(|member| Some((member.call.as_ref()?, member.holds.as_ref().map(|raise| raise.0))));
        let first = views.next();
        let disagree = self.whole_since.is_some() && views.any(|view| Some(view) != first);
        self.disagreeing_since = disagree.then(|| self.disagreeing_since.unwrap_or(self.now));
    }

    pub fn observe(&mut self, record: &Record) {
        self.pass_time(record.at);
        let member = &mut self.members[record.client];
        match &record.what {
            Happening::Command(Command::Press) => member.key_down = true,
            Happening::Command(Command::Release) => member.key_down = false,
            Happening::Power(_) => *member = Member::default(),
            Happening::Event(EventKind::Call { state, call_id, originator, .. }) => {
                member.call = call_id.zip(originator.clone()).filter(|_| *state == CallState::InCall);
                self.compare_members();
            }
            Happening::Event(EventKind::CallType { cause, by, .. }) => member.change = Some((*cause, by.clone())),
            Happening::Event(EventKind::Transition { clause: "10.2.3.4.8.1" | "10.2.3.4.8.4", .. }) => {
                let of = member.holds.as_ref().map_or(Priority::Basic, |raise| raise.0);
                self.downgrades.push(Downgrade {
                    user: self.names[record.client].clone(),
                    of,
                    knew: member.first_held.keys().cloned().collect(),
                });
            }
            Happening::Sent(datagram, _) => self.on_sent(record.client, &datagram.body),
            _ => {}
        }
    }

    fn on_holding(&mut self, client: usize, new: Option<Raise>) {
        let (now, member) = (self.now, &mut self.members[client]);
        let old = std::mem::replace(&mut member.holds, new.clone());
        if let Some(new) = &new {
            let restamped = old
                .as_ref()
                .filter(|old| old.0 == new.0 && old.1.user == new.1.user && new.1.user == self.names[client]);
            let made = restamped.and_then(|old| self.made.get(old)).copied().unwrap_or(now);
            self.made.entry(new.clone()).or_insert(made);
            member.first_held.entry(new.clone()).or_insert(now);
            if member.saw_end.iter().any(|ended| ended.1.user == new.1.user && self.made[ended] == self.made[new])
                && new.0 == Priority::Emergency
            {
                self.report(Property::NeverRevived, client);
            }
        }
        if let Some(old) = old {
            let member = &self.members[client];
            let fell = member.call.is_some() && old.0 == Priority::Emergency && new.is_none_or(|new| new.0 < old.0);
            if now - member.first_held[&old] > self.lapse + ROUNDING {
                self.report(Property::NeverStuck, client);
            }
            if fell {
                self.on_fall(client, old);
            }
        }
        self.compare_members();
    }

    fn on_fall(&mut self, client: usize, raise: Raise) {
        let lapsed = self.now - self.made[&raise] + ROUNDING >= self.lapse;
        let meant = self.downgrades.iter().any(|downgrade| downgrade.knew.contains(&raise));
        // An END, or the raiser's own later word, from a user who really did downgrade.
        let signed = self.members[client].change.as_ref().is_some_and(|(cause, _)| *cause == Cause::Downgrade)
            && self
                .downgrades
                .iter()
                .any(|downgrade| downgrade.of == Priority::Emergency || downgrade.user == raise.1.user);
        if !lapsed && !meant {
            self.report(if signed { Property::CrossedDowngrade } else { Property::NeverLost }, client);
        }
        self.members[client].saw_end.insert(raise);
    }

    fn on_sent(&mut self, client: usize, body: &Body) {
        let now = self.now;
        match body {
            Body::Speech(rtp) => {
                let member = &mut self.members[client];
                let began = member.burst.filter(|_| !rtp.marker).map_or(now, |(began, _)| began);
                member.burst = Some((began, now));
                if !member.key_down {
                    self.report(Property::KeyUp, client);
                }
                let long_ago = |since: Duration| now - since > TALKER_OVERLAP;
                let talking = |member: &&Member| {
                    member.burst.is_some_and(|(began, last)| long_ago(began) && now - last <= Duration::from_millis(20))
                };
                if self.whole_since.is_some_and(long_ago) && self.members.iter().filter(talking).count() > 1 {
                    self.report(Property::OneTalker, client);
                }
            }
            Body::Signal(signal) if self.whole_since.is_some_and(|since| now - since > CONVERGENCE) => {
                if !matches!(**signal, Signal::Monp(Message::Alert(_))) {
                    self.chatter.push_back(now);
                }
                self.chatter.retain(|&sent| now - sent < CONVERGENCE);
                if self.chatter.len() > QUIET_MESSAGES {
                    self.report(Property::DiesDown, client);
                }
            }
            _ => {}
        }
    }

    pub fn check_alerts(&mut self, world: &World) {
        let views: Vec<_> = world
            .nodes
            .iter()
            .enumerate()
            .filter_map(|(index, node)| Some((index, node.client.as_ref()?.view())))
            .collect();
        for (_, raiser) in views.iter().filter(|(_, view)| view.group().own_alert.is_some()) {
            for (client, view) in views.iter().filter(|(_, view)| view.me != raiser.me) {
                if !view.group().alerters.iter().any(|alerter| alerter.user == raiser.me && alerter.expiry.is_some()) {
                    self.report(Property::AlertsArrive, *client);
                }
            }
        }
    }

    pub fn check_nothing_is_raised(&mut self) {
        if let Some(client) = self.members.iter().position(|member| member.holds.is_some()) {
            self.report(Property::NeverStuck, client);
        }
    }
}
