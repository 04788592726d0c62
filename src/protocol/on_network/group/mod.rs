//! One group through the server: what its user wants, and the requests that bring that about, one at a time.

mod alerts;
mod asking;
mod call;
mod raises;

pub(super) use alerts::Alerts;
use asking::{Asking, Wish};
pub(super) use call::{Call, Ending};
use raises::Raises;

use super::{
    context::Context,
    priorities::{AlertState, Priorities},
};
use crate::{
    protocol::{
        Moment, Outcome, Refusal, earliest,
        handover::Troubles,
        view::{BroadcastView, CallView, GroupView, MachineView, Unconfirmed},
    },
    vocabulary::{BroadcastState, CallState, Cause, EventKind, Priority, SessionState},
    wire::{
        GroupId, UserId,
        sip::Message,
        xml::{Info, LocationReport, SessionType, Xml},
    },
};

/// Whose raises a downgrade ends.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Whose {
    Own,
    All,
}

pub(super) struct Group {
    pub id: GroupId,
    pub call: Call,
    pub alerts: Alerts,
    pub is_muted: bool,
    kind: SessionType,
    is_affiliated: bool,
    priorities: Priorities,
    raises: Raises,
    wants_call: bool,
    wish: Option<Wish>,
    /// When a raise stops waiting behind a lesser request.
    hurries_at: Option<Moment>,
    asking: Option<Asking>,
    /// The latest that the server has said of the group's type.
    latest_state: Option<Info>,
    /// Whether the type of the call that we are in has been told.
    has_announced: bool,
}

impl Group {
    pub fn new(cx: &Context, id: GroupId, slot: usize) -> Self {
        let is_chat = cx.settings.server.chat_groups.0.contains(&id);
        Self {
            call: Call::new(id.clone(), slot),
            alerts: Alerts::new(id.clone()),
            is_muted: false,
            kind: if is_chat { SessionType::Chat } else { SessionType::Prearranged },
            is_affiliated: false,
            priorities: Priorities::default(),
            raises: Raises::new(id.clone(), &cx.me),
            wants_call: false,
            wish: None,
            hurries_at: None,
            asking: None,
            latest_state: None,
            has_announced: false,
            id,
        }
    }

    pub fn level(&self) -> Priority {
        self.priorities.level()
    }

    pub fn is_affiliated(&self) -> bool {
        self.is_affiliated
    }

    pub fn set_affiliated(&mut self, cx: &mut Context, affiliated: bool) {
        if std::mem::replace(&mut self.is_affiliated, affiliated) != affiliated {
            cx.emit(EventKind::Affiliation { group: self.id.clone(), user: cx.me.clone(), affiliated });
        }
    }

    /// The standard's emergency state, which makes each new call an emergency.
    pub fn is_in_emergency_state(&self) -> bool {
        self.raises.wanted == Some(Priority::Emergency) || self.alerts.own().is_some()
    }

    pub fn has_own_raise(&self) -> bool {
        self.raises.wanted.is_some()
    }

    pub fn has_others_raises(&self, me: &UserId) -> bool {
        self.raises.has_others(me)
    }

    /// Whether a raise, an alert or the end of one has yet to be answered.
    pub fn is_asking(&self) -> bool {
        self.wish.is_some() || self.asking.is_some() || self.alerts.is_under_way()
    }

    pub fn awaits_receipt(&self) -> bool {
        matches!(self.priorities.alert(), AlertState::ConfirmPending | AlertState::CancelPending)
    }

    /// Whether we are in its call, or on our way into it.
    pub fn is_engaged(&self) -> bool {
        self.wants_call || matches!(self.call.state(), SessionState::Calling | SessionState::Active)
    }

    /// An emergency or an alert outranks everything, the mute included.
    pub fn audibility(&self) -> Option<Priority> {
        if self.level() == Priority::Emergency || self.alerts.own().is_some() || !self.alerts.others().is_empty() {
            Some(Priority::Emergency)
        } else {
            (!self.is_muted).then(|| self.level())
        }
    }

    /// Before anything is taken from an INVITE to the group's call.
    pub fn make_way_for_invite(&mut self, cx: &mut Context) {
        self.call.end_if_stale(cx);
        self.follow_ending(cx);
    }

    // What the user wants.

    pub fn join(&mut self, cx: &mut Context) {
        self.call.accept(cx, self.priorities.level());
        self.wants_call = !matches!(self.call.state(), SessionState::Calling | SessionState::Active);
    }

    pub fn raise(&mut self, cx: &mut Context, priority: Priority) -> Outcome {
        let is_emergency = self.level() == Priority::Emergency || self.raises.wanted == Some(Priority::Emergency);
        if priority < Priority::Emergency && is_emergency {
            return Err(Refusal::AlreadyOfType(Priority::Emergency));
        }
        if priority == Priority::Emergency && cx.settings.server.alert_with_emergency && cx.settings.permissions.alert {
            self.alerts.want(cx, true);
        }
        self.want_raise(priority);
        self.hurries_at = Some(cx.after(asking::BEHIND_A_LESSER));
        self.join(cx);
        Ok(())
    }

    fn want_raise(&mut self, priority: Priority) {
        // Imminent peril cannot replace an emergency of ours, which has to be cancelled first.
        let had_emergency = self.raises.wanted.replace(priority) == Some(Priority::Emergency);
        self.raises.is_disowned = priority == Priority::ImminentPeril && (self.raises.is_disowned || had_emergency);
        self.wish = Some(Wish::Raise(priority));
    }

    pub fn lower(&mut self, cx: &mut Context, whose: Whose) {
        if self.raises.wanted == Some(Priority::Emergency) && cx.settings.server.alert_with_emergency {
            self.alerts.want(cx, false);
        }
        self.raises.note_downgrade();
        self.raises.wanted = None;
        self.raises.is_disowned = true;
        self.wish = Some(Wish::Lower(whose));
    }

    pub fn raise_alert(&mut self, cx: &mut Context) -> Outcome {
        self.alerts.raise(cx, &self.priorities)
    }

    /// A raise that has not yet been sent would only begin the call again.
    pub fn leave(&mut self, cx: &mut Context) {
        self.wants_call = false;
        self.wish.take_if(|wish| matches!(wish, Wish::Raise(_)));
        cx.lift_key(&self.id);
        self.call.end(cx, Ending::Left);
    }

    // What the server says.

    /// Takes in the indicators of any request or answer from the server.
    pub fn follow(&mut self, cx: &mut Context, info: &Info, message: &Message, cause: Cause) {
        if info.emergency.is_some() || info.imminent_peril.is_some() {
            let state = self.later_of(info);
            self.follow_level(cx, &state, cause);
        }
        let alerter = info.originated_by.as_ref().or(info.calling_user.as_ref());
        let is_ours = info.alert_received.is_some() || alerter.is_none_or(|alerter| *alerter == cx.me);
        match (info.alert, alerter) {
            (None, _) => {}
            // Beside a raise, this says only that the raise came without an alert.
            (Some(false), _)
                if info.emergency == Some(true)
                    && !(is_ours && self.priorities.alert() == AlertState::ConfirmPending) => {}
            (Some(is_on), _) if is_ours => self.alerts.on_word(cx, &mut self.priorities, is_on),
            (Some(_), None) => {}
            (Some(_), Some(alerter)) => {
                let location = LocationReport::of(message).ok().flatten().and_then(|report| report.0);
                self.alerts.on_other(cx, alerter, info, location);
            }
        }
    }

    /// What the server has just said of the group's type, unless that has been overtaken.
    fn later_of(&mut self, told: &Info) -> Info {
        let is_later =
            |known: &Info| told.revision.zip(known.revision).is_some_and(|(told, known)| told.is_before(known));
        let later = self.latest_state.take().filter(is_later).unwrap_or_else(|| told.clone());
        self.latest_state.insert(later).clone()
    }

    fn follow_level(&mut self, cx: &mut Context, info: &Info, cause: Cause) {
        let was_granted = self.raises.granted(&cx.me);
        self.confirm_by(cx, info);
        self.priorities.follow(info);
        self.raises.note_told(cx, self.priorities.level(), info, cause);
        let is_undecided = self.wish.is_some() || self.asking.is_some();
        match self.raises.granted(&cx.me) {
            Some(_) if self.raises.is_disowned && !is_undecided => self.wish = Some(Wish::Lower(Whose::Own)),
            Some(level) if !self.raises.is_disowned => self.raises.wanted = self.raises.wanted.max(Some(level)),
            None if was_granted.is_some() && was_granted == self.raises.wanted && !is_undecided => {
                self.raises.wanted = None
            }
            _ => {}
        }
    }

    // Outages and changes of mode.

    /// The server knows nothing of what it was told before, or of what it told us.
    pub fn start_afresh(&mut self, cx: &mut Context) {
        let was_granted = self.raises.granted(&cx.me).is_some();
        let was_asking = self.asking.take().is_some();
        if let Some(priority) = self.raises.wanted.filter(|_| was_granted || was_asking) {
            self.want_raise(priority);
        }
        if self.priorities.alert() != AlertState::None {
            self.alerts.send_again();
        }
        self.alerts.forget_request();
        self.alerts.lose_contact(cx);
        self.priorities.reset();
        self.raises.note_level(cx, Priority::Basic);
    }

    pub fn lose_server(&mut self, cx: &mut Context) {
        if let Some(floor) = self.call.floor_mut() {
            floor.reset(cx);
        }
        self.wants_call = false;
        self.alerts.lose_contact(cx);
        self.set_affiliated(cx, false);
    }

    /// What the user takes along to the other mode. Nothing is cancelled at the server.
    pub fn hand_over(&mut self, cx: &mut Context) -> Troubles {
        self.alerts.lose_contact(cx);
        Troubles {
            raise: self.raises.wanted,
            has_alert: self.alerts.own().is_some(),
            alerters: std::mem::take(self.alerts.others_mut()),
            is_muted: self.is_muted,
        }
    }

    /// Leaves the server, and forgets all that it said. What the user wants is kept for [`Self::take_over`].
    pub fn stop(&mut self, cx: &mut Context) {
        self.leave(cx);
        self.follow_ending(cx);
        self.asking = None;
        self.wish = None;
        self.alerts.forget_request();
        self.priorities.reset();
        self.raises.forget();
        self.set_affiliated(cx, false);
    }

    /// What the user has ended meanwhile is cancelled at the server, if it still has it.
    pub fn take_over(&mut self, cx: &mut Context, troubles: Troubles) {
        match troubles.raise {
            Some(priority) => self.want_raise(priority),
            None => self.raises.is_disowned |= self.raises.wanted.take().is_some(),
        }
        self.alerts.take_over(cx, troubles.has_alert, troubles.alerters);
        self.is_muted = troubles.is_muted;
    }

    // After each input.

    /// `may_start` is false while a call should wait for the pre-established session.
    pub fn settle(&mut self, cx: &mut Context, may_start: bool) {
        self.call.settle(cx);
        self.follow_ending(cx);
        self.pursue(cx, may_start);
        // One that is to ride with an emergency is not sent alone, unless that has to wait.
        self.alerts.pursue(cx, &mut self.priorities);
        self.announce_call(cx);
        let is_urgent = self.raises.lists(&cx.me);
        let level = self.level();
        if let Some(floor) = self.call.floor_mut() {
            floor.follow_call(cx, level, is_urgent);
        }
    }

    /// The type of a call that we have joined, once any raise that came with it has been settled.
    fn announce_call(&mut self, cx: &mut Context) {
        if self.call.state() != SessionState::Active {
            self.has_announced = false;
        } else if self.asking.is_none() && !std::mem::replace(&mut self.has_announced, true) {
            let originator = self.call.originator().unwrap_or(&cx.me).clone();
            self.raises.credit(&originator);
            self.raises.announce_unless_just_done(cx, if originator == cx.me { Cause::Started } else { Cause::Joined });
        }
    }

    pub fn publish(&mut self, cx: &mut Context) {
        self.raises.end_input();
        self.priorities.publish(cx, &self.id);
    }

    pub fn advance(&mut self, cx: &mut Context) {
        self.call.advance(cx);
        self.alerts.advance(cx, &mut self.priorities);
        self.advance_asking(cx);
        if self.hurries_at.take_if(|due| *due <= cx.now.moment).is_some() {
            self.hurry(cx);
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        earliest([
            self.call.deadline(),
            self.alerts.deadline(),
            self.hurries_at,
            self.asking.as_ref().and_then(Asking::deadline),
        ])
    }

    // Showing.

    fn unconfirmed(&self, cx: &Context) -> Option<Unconfirmed> {
        let priority = self.raises.wanted.filter(|&wanted| self.raises.granted(&cx.me) != Some(wanted))?;
        Some(Unconfirmed { priority, is_being_asked: self.wish.is_some() || self.asking.is_some() })
    }

    pub fn view(&self, cx: &Context) -> GroupView {
        let state = match self.call.state() {
            _ if self.call.is_ringing() => CallState::Asking,
            SessionState::Active => CallState::InCall,
            _ if self.is_engaged() => CallState::Probing,
            _ => CallState::Idle,
        };
        let call = CallView {
            id: None,
            originator: self.call.originator().unwrap_or(self.raises.changed_by()).clone(),
            priority: self.level(),
            packet_priority: cx.packet_priority(self.level()),
            changed_by: self.raises.changed_by().clone(),
        };
        GroupView {
            id: self.id.clone(),
            address: None,
            muted: self.is_muted,
            is_protected: cx.settings.keys.of(&self.id).is_some(),
            state,
            call: matches!(state, CallState::InCall | CallState::Asking).then_some(call),
            raises: self.raises.view(),
            has_own_raise: self.has_own_raise(),
            unconfirmed_raise: self.unconfirmed(cx),
            raises_reached: Vec::new(),
            last_heard: None,
            floor: self.call.floor().map(|floor| floor.view()),
            broadcast: BroadcastView { state: BroadcastState::Idle, originator: None, floor: None },
            own_alert: self.alerts.own().cloned(),
            has_server_own_alert: self.priorities.alert() == AlertState::Initiated,
            alerters: self.alerts.others().to_vec(),
            responses: Vec::new(),
        }
    }

    pub fn machines(&self, cx: &Context) -> Vec<MachineView> {
        let mut session = self.call.machine(cx);
        let emergency_state = if self.is_in_emergency_state() { "set" } else { "clear" };
        session.values.push(("group", self.kind.to_string()));
        session.values.push(("affiliated", self.is_affiliated.to_string()));
        session.values.push(("emergency state", emergency_state.into()));
        let floor = self.call.floor().map(|floor| floor.machine());
        self.priorities.machines(&self.id).chain([session]).chain(floor).collect()
    }
}
