//! Finds the machine that a user's command is meant for, and checks that the user may.

use std::net::IpAddr;

use super::{Client, Group};
use crate::{
    config::Departure,
    protocol::{
        Calls, Outcome, Refusal, Talk,
        off_network::{alert::Alerts, context::Key, group_call::may_lose_a_peril, raises::Whose},
        refusal::require,
    },
    text,
    vocabulary::{BroadcastState, CallState, Command, Cue, EventKind, FloorState, Priority, PrivateState, Scope},
    wire::{GroupId, UserId, monp::CommencementMode},
};

impl Client {
    pub(super) fn obey(&mut self, command: &Command) -> Outcome {
        if !matches!(command, Command::Group(_) | Command::Release | Command::Quit) {
            require!(self.cx, off_network)?;
        }
        let connected = self.focused_private().filter(|&index| self.private[index].state() == PrivateState::InCall);
        match (command, connected) {
            (Command::Press, _) => self.press(),
            (Command::Release, _) => {
                self.release();
                Ok(())
            }
            (Command::Withdraw, _) => {
                self.with_floor(&self.focus(), |floor, cx| floor.withdraw(cx)).ok_or(Refusal::NoCall)?
            }
            (Command::Position, _) => {
                self.with_floor(&self.focus(), |floor, cx| floor.ask_position(cx)).ok_or(Refusal::NoCall)?
            }
            (Command::Upgrade(Priority::Emergency), Some(index)) => self.private[index].upgrade(&mut self.cx),
            (Command::Upgrade(wanted), Some(_)) => self.raise_in_group(Refusal::NoPrivatePeril, *wanted),
            (Command::Call(wanted) | Command::Upgrade(wanted), _) => self.call(*wanted),
            (Command::Downgrade, _) => self.downgrade(Whose::OwnFirst),
            (Command::DowngradeAll, _) => self.downgrade(Whose::All),
            (Command::DowngradeOwn, _) => self.downgrade(Whose::Own),
            (Command::Alert, _) => self.alert(),
            (Command::CancelAlert, _) => {
                let index = self.prefer_selected(|group| group.alerts.own().is_some()).unwrap_or(self.selected);
                self.groups[index].alerts.cancel(&mut self.cx)
            }
            (Command::Dismiss, _) => self.change_alerts(Refusal::NoAlertToDismiss, Alerts::dismiss),
            (Command::Silence, _) => self.change_alerts(Refusal::NoAlertSounding, Alerts::silence),
            (Command::Clear(alerter), _) => {
                let alerter = self.find_alerter(alerter)?;
                self.change_alerts(Refusal::AlertNotLost, |alerts| alerts.clear(&alerter))
            }
            (Command::Respond(alerter), _) => self.respond(alerter),
            (Command::Leave, _) => self.leave(),
            (Command::Accept, _) => self.answer(true),
            (Command::Reject, _) => self.answer(false),
            (Command::Broadcast, _) => {
                self.groups[self.selected].broadcast.start(&mut self.cx)?;
                self.leave_private_focus();
                Ok(())
            }
            (Command::Private(peer, mode, priority), _) => self.call_privately(peer, *mode, *priority),
            (Command::Group(id), _) => self.select(id),
            (Command::Mute(muted), _) => {
                let group = &mut self.groups[self.selected];
                group.muted = *muted;
                self.cx.emit(EventKind::Muted { group: group.route.group.clone(), muted: *muted });
                Ok(())
            }
            (Command::Quit, _) => {
                self.leave_everything();
                Ok(())
            }
            _ => Err(Refusal::NotACallCommand),
        }
    }

    /// Takes to the selected group a raise that a private call cannot carry, for this reason (E1).
    pub(super) fn fall_back_to_group(&mut self, reason: Refusal, wanted: Priority) -> Outcome {
        if !self.cx.depart(Departure::FallBackToGroup) {
            return Err(reason);
        }
        let group = self.groups[self.selected].route.group.clone();
        if let Err(refusal) = self.call_group(wanted) {
            return Err(Refusal::NowhereToRaise { reason: reason.into(), wanted, group, refusal: refusal.into() });
        }
        self.cx.warn(format!("{reason}, so your {} goes to the group {}", wanted.in_words(), group.short()));
        Ok(())
    }

    /// The same, and the key goes with it.
    pub(super) fn raise_in_group(&mut self, reason: Refusal, wanted: Priority) -> Outcome {
        self.fall_back_to_group(reason, wanted)?;
        self.leave_private_focus();
        Ok(())
    }

    fn downgrade(&mut self, whose: Whose) -> Outcome {
        let has_own_in_group = self.groups[self.selected].call.has_own_raise(&self.cx.me);
        if let Some(index) = self.focused_private() {
            let call = &mut self.private[index];
            let prefers_own = match whose {
                Whose::Own => true,
                Whose::OwnFirst => has_own_in_group && self.cx.departs(Departure::RaiseSet),
                Whose::All => false,
            };
            let is_for_the_group = prefers_own && !call.has_own_raise();
            if call.state() == PrivateState::InCall && !is_for_the_group {
                return call.downgrade(&mut self.cx, whose);
            }
            // The standard cannot lower a call that is still ringing.
            if call.has_own_raise() && self.cx.depart(Departure::PrivateRaises) {
                return call.hang_up(&mut self.cx);
            }
        }
        if whose == Whose::Own && !has_own_in_group && self.groups[self.selected].call.priority() > Priority::Basic {
            return Err(Refusal::NoOwnRaise);
        }
        self.groups[self.selected].call.downgrade(&mut self.cx, whose)
    }

    fn alert(&mut self) -> Outcome {
        self.groups[self.selected].alerts.raise(&mut self.cx)?;
        let is_held_unasked = self.focused_private().is_some_and(|index| self.private[index].is_unasked());
        if is_held_unasked && self.cx.depart(Departure::KeepKey) {
            self.focus_on(None);
        }
        Ok(())
    }

    /// Makes a change in every group, which says whether there was anything to change.
    fn change_alerts(&mut self, if_nothing: Refusal, change: impl Fn(&mut Alerts) -> bool) -> Outcome {
        let mut any = false;
        for group in &mut self.groups {
            any |= change(&mut group.alerts);
        }
        if any { Ok(()) } else { Err(if_nothing) }
    }

    /// The listed alerter of this ID, or else of this bare name.
    fn find_alerter(&self, name: &UserId) -> Result<UserId, Refusal> {
        let alerters = || self.groups.iter().flat_map(|group| group.alerts.others()).map(|other| &other.user);
        let exact = alerters().find(|user| *user == name);
        match exact.or_else(|| alerters().find(|user| text::same_word(user.short(), name.short()))) {
            Some(alerter) => Ok(alerter.clone()),
            None if alerters().next().is_none() => Err(Refusal::NoAlerter),
            None => Err(text::unknown("alerter", name.short(), alerters().map(UserId::short)).into()),
        }
    }

    fn respond(&mut self, alerter: &UserId) -> Outcome {
        let alerter = self.find_alerter(alerter)?;
        if !self.cx.depart(Departure::Responses) {
            return Err(Refusal::NoResponses);
        }
        for group in &mut self.groups {
            group.alerts.respond(&mut self.cx, &alerter);
        }
        Ok(())
    }

    fn prefer_selected(&self, wanted: impl Fn(&Group) -> bool) -> Option<usize> {
        [self.selected].into_iter().chain(0..self.groups.len()).find(|&index| wanted(&self.groups[index]))
    }

    fn leave_private_focus(&mut self) {
        if self.private_focus.is_some() {
            self.focus_on(None);
        }
    }

    fn select(&mut self, id: &GroupId) -> Outcome {
        self.selected = self.cx.settings.place_of_group(id)?;
        self.focus_on(None);
        Ok(())
    }

    fn call(&mut self, asked: Priority) -> Outcome {
        self.call_group(asked)?;
        self.leave_private_focus();
        Ok(())
    }

    fn call_group(&mut self, asked: Priority) -> Outcome {
        let cx = &self.cx;
        let group = &self.groups[self.selected];
        let mut wanted = asked;
        if group.call.state() != CallState::InCall {
            // Our own alert makes the next call an emergency, with no need of the profile's leave.
            let is_promoted = group.alerts.own().is_some() && cx.settings.permissions.group_emergency_call;
            if is_promoted && (asked != Priority::ImminentPeril || !may_lose_a_peril(cx)) {
                wanted = Priority::Emergency;
            } else if asked == Priority::Emergency {
                require!(cx, group_emergency_call).and(require!(cx, emergency_call))?;
            } else if asked == Priority::ImminentPeril {
                require!(cx, group_imminent_peril_call).and(require!(cx, imminent_peril_call))?;
            }
            self.check_room(group, wanted)?;
        }
        self.groups[self.selected].call.call(&mut self.cx, wanted)
    }

    /// An emergency, whether asked for or waiting to be joined, is admitted past the call limit.
    /// So is the user's own imminent peril.
    fn check_room(&self, group: &Group, wanted: Priority) -> Outcome {
        let is_emergency = wanted.max(group.call.priority()) == Priority::Emergency;
        let is_own_raise = wanted > Priority::Basic && self.cx.departs(Departure::RaiseSet);
        if !is_emergency && !is_own_raise && group.call.state() != CallState::Probing && self.is_at_call_limit() {
            return Err(Refusal::TooManyCalls);
        }
        Ok(())
    }

    pub(super) fn press(&mut self) -> Outcome {
        if self.cx.key.is_some() {
            return Ok(());
        }
        let scope = self.focus();
        let group = &self.groups[self.selected];
        if matches!(scope, Scope::Broadcast(_)) && !group.broadcast.is_ours() {
            return Err(Refusal::NotOurBroadcast);
        }
        let passes_a_broadcast = matches!(scope, Scope::Group(_)) && group.broadcast.state() == BroadcastState::InCall;
        if passes_a_broadcast && !group.call.is_raised() {
            self.cx.depart(Departure::KeepKey);
        }
        let call_setup = matches!(scope, Scope::Group(_)) && group.call.state() != CallState::InCall;
        self.cx.key = Some(Key { scope: scope.clone(), since: self.cx.now.moment, call_setup, queued: false });
        let outcome = if call_setup {
            self.call(Priority::Basic)
        } else {
            self.with_floor(&scope, |floor, cx| floor.press(cx)).unwrap_or(Err(Refusal::NoSpeechPath))
        };
        outcome.inspect_err(|_| self.cx.lift_key(&scope))
    }

    /// With the key already up, this still frees a floor that strict mode holds in silence.
    fn release(&mut self) {
        let too_soon = self.talk() == Talk::Waiting;
        let scope = self.cx.key.take().map_or_else(|| self.focus(), |key| key.scope);
        if too_soon {
            self.cx.emit(EventKind::cue(scope.clone(), Cue::TooSoon));
        }
        self.with_floor(&scope, |floor, cx| floor.release(cx));
    }

    /// Leaves no talker waiting for us, and no listener waiting for our speech.
    fn vacate_floor(&mut self, scope: &Scope) {
        self.cx.lift_key(scope);
        self.with_floor(scope, |floor, cx| match floor.state() {
            FloorState::Queued => drop(floor.withdraw(cx)),
            _ => floor.release(cx),
        });
    }

    fn leave(&mut self) -> Outcome {
        let scope = self.focus();
        let floor = self.with_floor(&scope, |floor, _| floor.state());
        let is_awaited =
            matches!(floor, Some(FloorState::Queued | FloorState::PendingRequest | FloorState::HasPermission));
        if self.cx.key_is_down(&scope) || (is_awaited && self.cx.depart(Departure::NoSilentHolder)) {
            self.vacate_floor(&scope);
        }
        if let Some(index) = self.focused_private() {
            return self.private[index].leave(&mut self.cx);
        }
        let group = &mut self.groups[self.selected];
        if matches!(scope, Scope::Broadcast(_)) || group.broadcast.state() == BroadcastState::Asking {
            group.broadcast.leave(&mut self.cx);
            return Ok(());
        }
        let outcome = group.call.leave(&mut self.cx);
        if outcome.is_err() && group.broadcast.state() == BroadcastState::InCall {
            group.broadcast.leave(&mut self.cx);
            return Ok(());
        }
        outcome
    }

    /// An alert is left on, so that the others see contact lost rather than a cancellation.
    pub(super) fn leave_everything(&mut self) {
        let scopes: Vec<_> = self.floors().map(|floor| floor.scope().clone()).collect();
        for scope in &scopes {
            self.vacate_floor(scope);
        }
        for call in &mut self.private {
            call.abandon(&mut self.cx);
        }
        for group in &mut self.groups {
            if group.broadcast.state() == BroadcastState::InCall {
                group.broadcast.leave(&mut self.cx);
            }
            let _ = group.call.leave(&mut self.cx);
            group.call.hurry(&self.cx);
        }
    }

    /// Answers the most pressing prompt: a private call, then a group call, then a broadcast.
    fn answer(&mut self, yes: bool) -> Outcome {
        let group_call = self.prefer_selected(|group| group.call.is_asking());
        let broadcast = self.prefer_selected(|group| group.broadcast.state() == BroadcastState::Asking);
        let room = group_call.map_or(Ok(()), |index| self.check_room(&self.groups[index], Priority::Basic));
        let keeps_the_key = self.keeps_the_key();
        let ringing = self.private.iter_mut().filter(|call| call.is_ringing()).max_by_key(|call| call.priority());
        let cx = &mut self.cx;
        match (ringing, group_call, broadcast) {
            (Some(call), ..) if yes => {
                call.accept(cx);
                // Answering is the user's own choice, which connecting alone would not show.
                if keeps_the_key && call.is_active() {
                    let peer = call.peer().clone();
                    self.focus_on(Some(peer));
                }
            }
            (Some(call), ..) => call.reject(cx),
            (_, Some(index), _) if yes => room.map(|()| self.groups[index].call.accept(cx))?,
            (_, Some(index), _) => self.groups[index].call.reject(cx),
            (.., Some(index)) if yes => self.groups[index].broadcast.accept(cx),
            (.., Some(index)) => self.groups[index].broadcast.leave(cx),
            _ => return Err(Refusal::NobodyCalling),
        }
        Ok(())
    }

    fn call_privately(&mut self, peer: &UserId, mode: Option<CommencementMode>, asked: Priority) -> Outcome {
        let cx = &self.cx;
        require!(cx, private_call)?;
        if self.private.iter().any(|call| call.peer() == peer && call.state() == PrivateState::InCall) {
            self.focus_on(Some(peer.clone()));
            return if asked == Priority::Basic { Ok(()) } else { self.obey(&Command::Upgrade(asked)) };
        }
        if *peer == cx.me {
            return Err(Refusal::CallingOneself);
        }
        let alerting = self.groups.iter().any(|group| group.alerts.own().is_some());
        let priority = match asked {
            Priority::Basic if alerting && cx.settings.permissions.emergency_private_call => Priority::Emergency,
            Priority::Basic => Priority::Basic,
            _ => require!(cx, emergency_private_call).map(|()| Priority::Emergency)?,
        };
        let automatic = mode.map_or(cx.settings.private.automatic, |mode| mode == CommencementMode::Automatic);
        let mode = if automatic && cx.settings.permissions.automatic_commencement {
            CommencementMode::Automatic
        } else {
            require!(cx, manual_commencement).map(|()| CommencementMode::Manual)?
        };
        if priority == Priority::Basic && self.private_calls_besides(peer) >= cx.settings.private.max_calls.into() {
            return Err(Refusal::TooManyPrivateCalls);
        }
        let outcome = self.address_of(peer).and_then(|address| {
            let index = self.private_machine(peer, address);
            self.private[index].call(&mut self.cx, mode, priority, asked)
        });
        match outcome {
            Ok(()) => self.focus_on(Some(peer.clone())),
            Err(reason) if asked == Priority::Basic => return Err(reason),
            Err(reason) => self.raise_in_group(reason, asked)?,
        }
        Ok(())
    }

    fn address_of(&self, peer: &UserId) -> Result<IpAddr, Refusal> {
        let cx = &self.cx;
        let address = cx.roster.member(peer).map(|member| &member.address).or(cx.settings.contacts.get(peer));
        let address = *address.ok_or_else(|| Refusal::NoAddress(peer.clone()))?;
        if cx.host.facing(address).is_some_and(|own| own.address == address) {
            return Err(Refusal::SharedAddress { peer: peer.clone(), address });
        }
        Ok(address)
    }
}
