//! What each action of the table of keys does.

use std::time::Duration;

use super::{
    app::{App, Order, Tab},
    bindings::Action,
    input::{Case, Code, Key},
    overlay::{Overlay, Picker, Prompt, Purpose},
    question::Question,
    troubles::{
        Kind, Trouble, {self},
    },
};
use crate::vocabulary::{Command, Priority, PrivateState, Scope};

/// Pressing `r` again within this long goes one burst further back.
const REPLAY_AGAIN: Duration = Duration::from_secs(2);

/// A capital A this soon after the one that cancelled an alert is the same key, still held.
const CANCEL_AGAIN: Duration = Duration::from_secs(3);

const LOUDEST: u16 = 400;

impl App {
    pub(super) fn act(&mut self, action: Action, key: &Key, now: Duration) {
        match action {
            Action::Talk => {}
            Action::Call => self.command(Command::Call(Priority::Basic)),
            Action::Raise(priority) => self.command(Command::Upgrade(priority)),
            Action::Downgrade => self.ask_or(Question::before_downgrade(self, now), Command::DowngradeOwn),
            Action::Alert => self.alert(key.case, now),
            Action::Silence => self.command(Command::Silence),
            Action::Respond => self.respond(now),
            Action::Leave => self.ask_or(Question::before_leaving(self, now), Command::Leave),
            Action::Yes => self.command(Command::Accept),
            Action::No => self.ask_or(Question::before_declining(self, now), Command::Reject),
            Action::Quit => self.ask_or(Question::before_quitting(self, now), Command::Quit),
            Action::Broadcast => self.command(Command::Broadcast),
            Action::Withdraw => self.command(Command::Withdraw),
            Action::Move(rows) => self.navigate(rows, now),
            Action::SelectGroup => self.select_by_digit(key.code, now),
            Action::Mute => self.toggle_mute(now),
            Action::Range => self.toggle_range(now),
            Action::Replay => self.replay(now),
            Action::Volume(step) => self.change_volume(step, now),
            Action::PickPrivate => self.overlay = Some(Overlay::Picker(Picker::private_call(&self.snapshot))),
            Action::PickSetup => self.overlay = Some(Overlay::Picker(Picker::setup())),
            Action::PickImpairment => self.overlay = Some(Overlay::Picker(Picker::impairment())),
            Action::PickChapter => self.overlay = self.slide.as_ref().map(Picker::chapter).map(Overlay::Picker),
            Action::Help => (self.overlay, self.scroll) = (Some(Overlay::Help), 0),
            Action::ChangeView(views) => self.show(self.tab.after(views)),
            Action::Show(tab) => self.show(tab),
            Action::Close if self.overlay.is_some() => self.overlay = None,
            Action::Close => self.show(Tab::Call),
            Action::Filter => {
                self.show(Tab::Trace);
                self.prompt(Purpose::Filter);
            }
            Action::Save => self.prompt(Purpose::Save),
            Action::Mark => self.prompt(Purpose::Marker),
            Action::TypeCommand => self.prompt(Purpose::Command),
            Action::Freeze => self.trace.set_paused(!self.trace.is_paused()),
            Action::Follow => self.trace.set_paused(false),
            Action::Expand => self.trace.expanded = !self.trace.expanded,
            Action::GoToTrouble => self.go_to_trouble(now),
            Action::ClearLost => self.clear_lost(now),
            Action::Direct(direction) => self.orders.push(Order::Direct(direction)),
        }
    }

    fn ask_or(&mut self, question: Option<Question>, command: Command) {
        match question {
            Some(_) => self.question = question,
            None => self.command(command),
        }
    }

    fn show(&mut self, tab: Tab) {
        if tab != self.tab {
            self.selected_trouble = None;
        }
        self.tab = tab;
        self.scroll = 0;
        self.overlay = None;
    }

    fn prompt(&mut self, purpose: Purpose) {
        let mut prompt = Prompt::new(purpose);
        if purpose == Purpose::Filter {
            prompt.type_text(self.trace.filter());
        }
        self.overlay = Some(Overlay::Prompt(prompt));
    }

    /// The key raises an alert in either case. Only a capital that was surely meant cancels one unasked.
    fn alert(&mut self, case: Case, now: Duration) {
        let view = &self.snapshot.view;
        let is_on_anywhere = view.groups.iter().any(|group| group.own_alert.is_some());
        let is_on_here = view.group().own_alert.is_some();
        let has_just_cancelled = self.alert_cancelled.take().is_some_and(|at| now < at + CANCEL_AGAIN);
        match case {
            Case::Small if is_on_here && self.may_have_caps_lock => self.question = Some(Question::cancel_alert(now)),
            Case::Small if is_on_here => self.flash("your alert is already on; Shift-A cancels it", now),
            Case::Small => self.command(Command::Alert),
            _ if has_just_cancelled => {
                self.alert_cancelled = Some(now);
                self.flash("your alert is cancelled; a small a raises it again", now);
            }
            _ if !is_on_anywhere => self.command(Command::Alert),
            _ if self.may_have_caps_lock => self.question = Some(Question::cancel_alert(now)),
            _ => {
                self.alert_cancelled = Some(now);
                self.command(Command::CancelAlert);
            }
        }
    }

    /// The row that the alerts view has selected.
    fn chosen_trouble(&self) -> Option<Trouble<'_>> {
        let mut all = troubles::all(&self.snapshot);
        let index = troubles::position(&all, self.selected_trouble.as_ref());
        (index < all.len()).then(|| all.swap_remove(index))
    }

    fn respond(&mut self, now: Duration) {
        let trouble = if self.tab == Tab::Alerts { self.chosen_trouble() } else { troubles::foremost(&self.snapshot) };
        let outcome = match trouble {
            None => Err("nobody else has an alert on"),
            Some(trouble) if *trouble.user == self.snapshot.view.me => Err("that is your own"),
            Some(Trouble { kind: Kind::Raise(_), .. }) => {
                Err("only an alert can be responded to; Enter goes to that call")
            }
            Some(trouble) => Ok(trouble.identity()),
        };
        match outcome {
            Ok(identity) => {
                self.command(Command::Respond(identity.user.clone()));
                self.selected_trouble = Some(identity).filter(|_| self.tab == Tab::Alerts);
            }
            Err(reason) => self.flash(reason, now),
        }
    }

    fn go_to_trouble(&mut self, now: Duration) {
        let command = match self.chosen_trouble().map(|trouble| trouble.place) {
            None => return self.flash("nobody is in trouble", now),
            Some(Scope::Group(group) | Scope::Broadcast(group)) => Some(Command::Group(group)),
            Some(Scope::Private(peer)) => {
                let mut calls = self.snapshot.view.private.iter();
                let is_connected = calls.any(|call| call.peer == peer && call.state == PrivateState::InCall);
                is_connected.then_some(Command::Private(peer, None, Priority::Basic))
            }
        };
        self.wishes.group.forget();
        self.orders.extend(command.map(Order::Command));
        self.show(Tab::Call);
    }

    fn clear_lost(&mut self, now: Duration) {
        let lost = self.chosen_trouble().filter(|trouble| trouble.kind == Kind::Lost);
        match lost.map(|trouble| Question::clear_lost(self, trouble.user, now)) {
            Some(question) => self.question = Some(question),
            None => self.flash("only a lost contact can be cleared", now),
        }
    }

    pub(super) fn navigate(&mut self, rows: isize, now: Duration) {
        match (&mut self.overlay, self.tab) {
            (Some(Overlay::Picker(picker)), _) => picker.step(rows),
            (Some(Overlay::Help), _) | (_, Tab::Machines | Tab::Links) => {
                self.scroll = self.scroll.saturating_add_signed(rows);
            }
            (_, Tab::Trace) => self.trace.scroll(rows),
            (_, Tab::Alerts) => {
                let all = troubles::all(&self.snapshot);
                let index = troubles::position(&all, self.selected_trouble.as_ref()).saturating_add_signed(rows);
                self.selected_trouble = all.get(index).or(all.last()).map(Trouble::identity);
            }
            (_, Tab::Call) => {
                let last = self.snapshot.view.groups.len() - 1;
                self.select(self.selected_group(now).saturating_add_signed(rows).min(last), now);
            }
        }
    }

    fn selected_group(&self, now: Duration) -> usize {
        self.wishes.group.or(self.snapshot.view.selected, now)
    }

    fn select_by_digit(&mut self, code: Code, now: Duration) {
        let Code::Char(digit @ '1'..='9') = code else { return };
        match usize::from(digit as u8 - b'1') {
            index if index < self.snapshot.view.groups.len() => self.select(index, now),
            _ => self.flash(format!("there is no group {digit}"), now),
        }
    }

    fn select(&mut self, index: usize, now: Duration) {
        if index != self.selected_group(now) {
            self.wishes.muted.forget();
        }
        self.wishes.group.set(index, now);
        self.command(Command::Group(self.snapshot.view.groups[index].id.clone()));
    }

    fn toggle_mute(&mut self, now: Duration) {
        let muted = !self.wishes.muted.or(self.snapshot.view.groups[self.selected_group(now)].muted, now);
        self.wishes.muted.set(muted, now);
        self.command(Command::Mute(muted));
    }

    fn toggle_range(&mut self, now: Duration) {
        let in_range = !self.wishes.in_range.or(self.snapshot.in_range, now);
        self.wishes.in_range.set(in_range, now);
        self.command(Command::Range(in_range));
    }

    fn change_volume(&mut self, step: i16, now: Duration) {
        let volume = self.wishes.volume.or(self.snapshot.audio.volume, now).saturating_add_signed(step).min(LOUDEST);
        self.wishes.volume.set(volume, now);
        self.flash(format!("volume {volume}%"), now);
        self.command(Command::Volume(volume));
    }

    fn replay(&mut self, now: Duration) {
        let (before, at) = self.replayed;
        let back = if now < at + REPLAY_AGAIN { before.saturating_add(1) } else { 1 };
        self.replayed = (back, now);
        self.flash(format!("replaying burst {back} back; r again for the one before"), now);
        self.command(Command::Replay(back));
    }
}
