//! What must come of whole links and idle users: one call, little signalling, and every alert known.

use std::{collections::VecDeque, time::Duration};

use super::{Property, Verdict, lists::Lists, scene::Scene, spreading::SPREAD, turn::Turn};
use crate::{
    protocol::view::View,
    vocabulary::{AlertState, Command, EventKind, Priority},
    wire::{Body, monp::Message},
};

/// Two of the longest announcement periods.
pub(crate) const CONVERGENCE: Duration = Duration::from_secs(27);

/// One member announces at most this often in [`CONVERGENCE`].
const ANNOUNCEMENTS: usize = 5;

/// A user has said that they are coming, in answer to the alert that is still on.
struct Response {
    user: usize,
    alerter: usize,
}

pub(super) struct Calm {
    /// When a user last did anything, or a client was switched on or off.
    last_action: Duration,
    /// When anyone's call or list last changed.
    last_change: Duration,
    /// When each probe, announcement and END of the last [`CONVERGENCE`] was sent.
    chatter: VecDeque<Duration>,
    /// How many messages each member may yet send in answer to a standard radio of the wrong type.
    answers_left: Vec<u8>,
    /// For each alerter, the number of their alert's first message, and who has received one since.
    alerts: Vec<(usize, Vec<usize>)>,
    responses: Vec<Response>,
}

impl Calm {
    pub fn new(members: usize) -> Self {
        Self {
            last_action: Duration::ZERO,
            last_change: Duration::ZERO,
            chatter: VecDeque::new(),
            answers_left: vec![0; members],
            alerts: vec![Default::default(); members],
            responses: Vec::new(),
        }
    }

    fn has_lasted(&self, span: Duration, scene: &Scene) -> bool {
        scene.all_whole_since().is_some_and(|since| scene.now > since.max(self.last_action) + span)
    }

    pub fn follow(&mut self, turn: &Turn<'_>, scene: &Scene, lists: &Lists, verdict: &mut Verdict<'_>) {
        if turn.command.is_some() || turn.power.is_some() {
            self.last_action = turn.at;
        }
        if turn.events().any(|event| matches!(event, EventKind::Call { .. } | EventKind::Raise { .. })) {
            self.last_change = turn.at;
        }
        self.follow_alerts(turn, scene);
        // A radio that is stuck (W6) goes on being wrong. Its own messages count, so a loop still shows.
        if let Some(delivery) = turn.delivery.filter(|delivery| scene.members[delivery.sender].is_standard())
            && lists.level(delivery.sender) != lists.level(turn.member)
            && !scene.members[turn.member].is_standard()
        {
            self.answers_left[turn.member] = 2;
        }
        if self.has_lasted(CONVERGENCE, scene) && turn.at > self.last_change + SPREAD && turn.letters_sent() > 0 {
            self.count_chatter(turn, scene, lists, verdict);
        }
    }

    fn count_chatter(&mut self, turn: &Turn<'_>, scene: &Scene, lists: &Lists, verdict: &mut Verdict<'_>) {
        use Message::{Announcement, EmergencyEnd, ImminentPerilEnd, Probe};
        let lapses = || lists.ledger().facts().iter().filter_map(|fact| Some(fact.raises?.1));
        // A lapse is a change, even that of a press which has been renewed since.
        if lapses().any(|lapse| (lapse..lapse + SPREAD * 2).contains(&turn.at)) {
            return;
        }
        // Until a raise lapses, each member may remind, probe for one who has gone, and be answered.
        // Otherwise only two may cross.
        let is_raise_recent = lapses().any(|lapse| turn.at < lapse + CONVERGENCE)
            || scene.everyone().any(|member| {
                turn.at < lists.level_since(member) + CONVERGENCE || lists.level(member) > Priority::Basic
            });
        let speakers = if is_raise_recent { scene.members.len() * 3 } else { 2 };
        self.chatter.retain(|&sent| turn.at < sent + CONVERGENCE);
        for message in turn.sent().filter_map(Body::call_control) {
            if !matches!(message, Probe(_) | Announcement(_) | EmergencyEnd(_) | ImminentPerilEnd(_)) {
                continue;
            }
            match &mut self.answers_left[turn.member] {
                0 => self.chatter.push_back(turn.at),
                left => *left -= 1,
            }
        }
        if self.chatter.len() > ANNOUNCEMENTS * speakers {
            verdict.breaks(Property::DiesDown, turn.member);
        }
    }

    fn follow_alerts(&mut self, turn: &Turn<'_>, scene: &Scene) {
        let member = turn.member;
        let me = &scene.members[turn.member].name;
        let is_own = |event: &EventKind| matches!(event, EventKind::Alert { user, .. } if user == me);
        if turn.power.is_some() || turn.events().any(is_own) {
            self.alerts[member] = (scene.letters - turn.letters_sent(), Vec::new());
            self.responses.retain(|response| response.alerter != member);
        }
        let clears_a_lost_contact = matches!(turn.obeyed(), Some(Command::Dismiss));
        if turn.power.is_some() || clears_a_lost_contact {
            self.responses.retain(|response| response.user != member);
        }
        for event in turn.events() {
            if let EventKind::Alert { user, state: AlertState::Raised, .. } = event
                && let Some(delivery) = turn.delivery.filter(|_| user != me)
            {
                let (first_letter, reached) = &mut self.alerts[delivery.sender];
                reached.retain(|&other| other != member);
                if delivery.number >= *first_letter {
                    reached.push(member);
                }
            }
        }
        if let Some(Command::Respond(alerter)) = turn.obeyed()
            && let Some(alerter) = scene.number_of(alerter).filter(|&alerter| self.alerts[alerter].1.contains(&member))
        {
            self.responses.push(Response { user: member, alerter });
        }
    }

    pub fn check_one_call(&self, scene: &Scene, verdict: &mut Verdict<'_>) {
        if !self.has_lasted(CONVERGENCE, scene) {
            return;
        }
        let mut in_a_call = scene.everyone().filter(|&member| scene.screen(member).is_in_call());
        let first = in_a_call.next().map(|member| &scene.screen(member).call);
        if let Some(member) = in_a_call.find(|&member| Some(&scene.screen(member).call) != first) {
            verdict.breaks(Property::OneCall, member);
        }
    }

    /// Two repeats carry an alert out, a response back, and word of the response out again.
    pub fn check_alerts(&self, member: usize, view: &View, scene: &Scene, verdict: &mut Verdict<'_>) {
        let me = &scene.members[member];
        if !self.has_lasted(me.settings.timers.tfe2 * 2 + Duration::from_millis(100), scene) {
            return;
        }
        let group = view.group();
        let mut others = scene.members.iter().filter(|other| other.name != me.name && other.on_since.is_some());
        let is_missing = others.any(|other| {
            let is_listed = group.alerters.iter().any(|listed| listed.user == other.name && listed.expiry.is_some());
            let is_unacknowledged =
                group.own_alert.as_ref().is_some_and(|own| !own.reached.users().any(|user| *user == other.name));
            (other.screen.has_own_alert && !is_listed) || is_unacknowledged
        });
        let is_response_missing = self.responses.iter().any(|response| {
            let user = &scene.members[response.user];
            let alerter = &scene.members[response.alerter];
            let is_owed = alerter.screen.has_own_alert && !alerter.is_standard() && !me.is_standard();
            is_owed && !group.responders_to(&alerter.name).any(|responder| *responder == user.name)
        });
        if is_missing || is_response_missing {
            verdict.breaks(Property::AlertsArrive, member);
        }
    }
}
