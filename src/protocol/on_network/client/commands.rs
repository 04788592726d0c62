//! Finds the machine that a user's command is meant for, and checks that the user may.

use super::{Client, LAST_WORD};
use crate::{
    protocol::{
        Calls, Outcome, Refusal, Talk,
        on_network::{
            context::{Context, Key},
            floor::Floor,
            group::{Group, Whose},
        },
        refusal::require,
        view::Alerter,
    },
    text,
    vocabulary::{Command, Cue, EventKind, Priority, Scope, SessionState, TransferState},
    wire::{GroupId, UserId},
};

impl Client {
    pub(super) fn obey(&mut self, command: &Command) -> Outcome {
        match command {
            Command::Press => self.press(),
            Command::Release => {
                self.release();
                Ok(())
            }
            Command::Withdraw => self.with_floor(Floor::withdraw),
            Command::Position => self.with_floor(Floor::ask_position),
            Command::Call(priority) | Command::Upgrade(priority) => self.call(*priority),
            Command::Downgrade if !self.groups[self.selected].has_own_raise() => self.downgrade(Whose::All),
            Command::Downgrade | Command::DowngradeOwn => self.downgrade(Whose::Own),
            Command::DowngradeAll => self.downgrade(Whose::All),
            Command::Alert => self.alert(),
            Command::CancelAlert => self.cancel_alert(),
            Command::Silence => self.silence().then_some(()).ok_or(Refusal::NoAlertSounding),
            Command::Dismiss => (self.silence() | self.clear(|_| true)).then_some(()).ok_or(Refusal::NoAlertToDismiss),
            Command::Clear(name) => self.clear_named(name),
            Command::Leave => self.leave(),
            Command::Accept => self.answer(Group::join),
            Command::Reject if self.offers_fallback() => {
                self.has_declined_fallback = true;
                Ok(())
            }
            Command::Reject => self.answer(Group::leave),
            Command::Group(id) => self.select(id),
            Command::Mute(muted) => {
                let group = &mut self.groups[self.selected];
                group.is_muted = *muted;
                self.cx.emit(EventKind::Muted { group: group.id.clone(), muted: *muted });
                Ok(())
            }
            Command::Transfer(words) | Command::Interface(words) => self.transfer(words),
            Command::Private(peer, _, priority) => self.call_privately(peer, *priority),
            Command::Broadcast => Err(Refusal::OffNetworkOnly("broadcast calls")),
            Command::Respond(_) => Err(Refusal::OffNetworkOnly("responses to alerts")),
            Command::Quit => {
                self.stop();
                Ok(())
            }
            _ => Err(Refusal::NotACallCommand),
        }
    }

    fn with_floor(&mut self, act: impl FnOnce(&mut Floor, &mut Context) -> Outcome) -> Outcome {
        act(self.groups[self.selected].call.floor_mut().ok_or(Refusal::NoCall)?, &mut self.cx)
    }

    fn prefer_selected(&self, wanted: impl Fn(&Group) -> bool) -> Option<usize> {
        [self.selected].into_iter().chain(0..self.groups.len()).find(|&index| wanted(&self.groups[index]))
    }

    fn select(&mut self, id: &GroupId) -> Outcome {
        self.selected = self.cx.settings.place_of_group(id)?;
        self.cx.emit(EventKind::Selected { scope: self.focus() });
        Ok(())
    }

    fn transfer(&mut self, words: &str) -> Outcome {
        let outcome = if self.access.is_moving() {
            Err(Refusal::StillMoving)
        } else {
            self.access.transfer(&mut self.cx, words).map_err(Refusal::from)
        };
        outcome.inspect_err(|reason| {
            let reason = Some(reason.to_string());
            self.cx.emit(EventKind::Transfer { state: TransferState::Failed, interface: words.into(), reason });
        })
    }

    // Calls.

    fn call(&mut self, asked: Priority) -> Outcome {
        let cx = &self.cx;
        let group = &self.groups[self.selected];
        let is_in_call = group.call.state() == SessionState::Active;
        let is_new = !group.is_engaged();
        let is_promoted = is_new
            && cx.settings.permissions.group_emergency_call
            && self.groups.iter().any(Group::is_in_emergency_state);
        match asked {
            Priority::Basic if is_promoted => {}
            Priority::Basic if is_in_call => return Err(Refusal::AlreadyInCall),
            Priority::Basic => return self.join(),
            Priority::Emergency if is_in_call => {
                require!(cx, group_emergency_call).and(require!(cx, upgrade_emergency))?
            }
            Priority::Emergency => require!(cx, group_emergency_call).and(require!(cx, emergency_call))?,
            _ if is_in_call => require!(cx, group_imminent_peril_call).and(require!(cx, upgrade_imminent_peril))?,
            _ => require!(cx, group_imminent_peril_call).and(require!(cx, imminent_peril_call))?,
        }
        let wanted = if asked == Priority::Basic { Priority::Emergency } else { asked };
        self.groups[self.selected].raise(&mut self.cx, wanted)?;
        self.await_answer(wanted.in_words());
        Ok(())
    }

    fn join(&mut self) -> Outcome {
        if self.is_server_lost() {
            return Err(Refusal::ServerLost);
        }
        self.groups[self.selected].join(&mut self.cx);
        Ok(())
    }

    /// A call for help is kept through an outage, but the user must know that nobody has it yet.
    fn await_answer(&mut self, what: &str) {
        self.awaited_until = Some(self.cx.after(LAST_WORD));
        if self.is_server_lost() {
            self.has_declined_fallback = false;
            self.cx.warn(format_args!(
                "your {what} has reached NOBODY: the server is lost; `mode off-network` takes it to the radios in range"
            ));
        }
    }

    /// An emergency is never lost for having been aimed at one person.
    fn call_privately(&mut self, _: &UserId, priority: Priority) -> Outcome {
        let reason = Refusal::OffNetworkOnly("private calls");
        if priority == Priority::Basic {
            return Err(reason);
        }
        self.call(priority)?;
        let group = self.groups[self.selected].id.short();
        self.cx.warn(format_args!("{reason}, so your {} goes to the group {group}", priority.in_words()));
        Ok(())
    }

    fn downgrade(&mut self, whose: Whose) -> Outcome {
        let cx = &self.cx;
        let group = &self.groups[self.selected];
        match (group.has_own_raise(), group.level(), whose) {
            (false, Priority::Basic, _) if group.is_engaged() => return Err(Refusal::AlreadyOfType(Priority::Basic)),
            (false, Priority::Basic, _) => return Err(Refusal::NoCallToDowngrade),
            (false, _, Whose::Own) => return Err(Refusal::NoOwnRaise),
            (.., Whose::All) if !group.has_others_raises(&cx.me) => {}
            (_, Priority::Emergency, Whose::All) => require!(cx, cancel_emergency)?,
            (_, Priority::ImminentPeril, Whose::All) => require!(cx, cancel_imminent_peril)?,
            _ => {}
        }
        self.groups[self.selected].lower(&mut self.cx, whose);
        self.awaited_until = Some(self.cx.after(LAST_WORD));
        Ok(())
    }

    fn leave(&mut self) -> Outcome {
        let group = &mut self.groups[self.selected];
        if !group.is_engaged() {
            return Err(Refusal::NoCallToLeave);
        }
        group.leave(&mut self.cx);
        Ok(())
    }

    fn answer(&mut self, act: fn(&mut Group, &mut Context)) -> Outcome {
        let index = self.prefer_selected(|group| group.call.is_ringing()).ok_or(Refusal::NobodyCalling)?;
        act(&mut self.groups[index], &mut self.cx);
        Ok(())
    }

    // The talk key.

    fn press(&mut self) -> Outcome {
        if self.cx.key.is_some() {
            return Ok(());
        }
        if self.is_server_lost() {
            return Err(Refusal::ServerLost);
        }
        let group = &mut self.groups[self.selected];
        let call_setup = group.call.floor().is_none();
        self.cx.key = Some(Key { group: group.id.clone(), since: self.cx.now.moment, call_setup, queued: false });
        match group.call.floor_mut() {
            Some(floor) => floor.press(&mut self.cx),
            None => self.call(Priority::Basic).inspect_err(|_| self.cx.key = None)?,
        }
        Ok(())
    }

    fn release(&mut self) {
        let is_too_soon = self.talk() == Talk::Waiting;
        let Some(key) = self.cx.key.take() else { return };
        if is_too_soon {
            self.cx.emit(EventKind::cue(Scope::Group(key.group.clone()), Cue::TooSoon));
        }
        if let Some(floor) =
            self.groups.iter_mut().find(|group| group.id == key.group).and_then(|it| it.call.floor_mut())
        {
            floor.release(&mut self.cx);
        }
    }

    // Alerts.

    fn alert(&mut self) -> Outcome {
        require!(self.cx, group_alert).and(require!(self.cx, alert))?;
        self.groups[self.selected].raise_alert(&mut self.cx)?;
        self.await_answer("ALERT");
        Ok(())
    }

    fn cancel_alert(&mut self) -> Outcome {
        let index = self.prefer_selected(|group| group.alerts.own().is_some()).ok_or(Refusal::NoAlertToCancel)?;
        require!(self.cx, cancel_alert)?;
        self.groups[index].alerts.want(&mut self.cx, false);
        self.awaited_until = Some(self.cx.after(LAST_WORD));
        Ok(())
    }

    /// Returns whether any was sounding.
    fn silence(&mut self) -> bool {
        let mut any = false;
        for alerter in self.groups.iter_mut().flat_map(|group| group.alerts.others_mut()) {
            any |= !std::mem::replace(&mut alerter.is_silenced, true);
        }
        any
    }

    /// Clears those of these alerters whose contact is lost. Returns whether there was one.
    fn clear(&mut self, is_meant: impl Fn(&Alerter) -> bool) -> bool {
        let mut any = false;
        for group in &mut self.groups {
            any |=
                group.alerts.others_mut().extract_if(.., |alerter| alerter.is_lost() && is_meant(alerter)).count() > 0;
        }
        any
    }

    fn clear_named(&mut self, name: &UserId) -> Outcome {
        let is_named = |alerter: &Alerter| alerter.user == *name || text::same_word(alerter.user.short(), name.short());
        let alerters: Vec<_> = self.groups.iter().flat_map(|group| group.alerts.others()).collect();
        if alerters.is_empty() {
            return Err(Refusal::NoAlerter);
        }
        if !alerters.iter().copied().any(is_named) {
            return Err(text::unknown("alerter", name.short(), alerters.iter().map(|it| it.user.short())).into());
        }
        self.clear(is_named).then_some(()).ok_or(Refusal::AlertNotLost)
    }
}
