//! What each action of the table of keys does.

use std::time::Duration;

use super::{
    app::{App, Order, Tab},
    bindings::{Action, PAGE},
    input::{Case, Code, Key},
    overlay::{Overlay, Picker, Prompt, Purpose},
    question::Question,
    troubles::{self, Kind, Trouble},
    wanted::Wanted,
};
use crate::vocabulary::{Command, Priority, PrivateState, Scope};

/// Pressing `r` again within this long goes one burst further back.
const REPLAY_AGAIN: Duration = Duration::from_secs(2);

/// A capital A this soon after the one that cancelled an alert is the same key, still held.
const CANCEL_AGAIN: Duration = Duration::from_secs(3);

const BEACON_INTERVAL: Duration = Duration::from_secs(5);

const LOUDEST: u16 = 400;

/// What keys have asked for that the snapshot may not show yet.
#[derive(Default)]
struct Wishes {
    group: Wanted<usize>,
    muted: Wanted<bool>,
    in_range: Wanted<bool>,
    has_beacon: Wanted<bool>,
    volume: Wanted<u16>,
}

/// What one key press has to remember of those before it.
#[derive(Default)]
pub(super) struct Actions {
    wishes: Wishes,
    /// How far back the last replay went, and when.
    replayed: (u8, Duration),
    /// The last letter pressed was a capital.
    may_have_caps_lock: bool,
    /// When a key last cancelled our alert.
    alert_cancelled: Option<Duration>,
}

impl Actions {
    /// Follows every key that is not typed into a prompt.
    pub fn note_case(&mut self, key: &Key) {
        if matches!(key.code, Code::Char(letter) if letter.is_alphabetic()) {
            self.may_have_caps_lock = key.case != Case::Small;
        }
    }

    /// A typed command may change any setting that a key can.
    pub fn forget_wishes(&mut self) {
        self.wishes = Wishes::default();
    }

    pub fn act(&mut self, app: &mut App, action: Action, key: &Key, now: Duration) {
        match action {
            Action::Talk => {}
            Action::Call => app.command(Command::Call(Priority::Basic)),
            Action::Raise(priority) => app.command(Command::Upgrade(priority)),
            Action::Downgrade => ask_or(app, Question::before_downgrade(app, now), Command::DowngradeOwn),
            Action::Alert => self.alert(app, key.case, now),
            Action::Silence => app.command(Command::Silence),
            Action::Respond => respond(app, now),
            Action::Leave => ask_or(app, Question::before_leaving(app, now), Command::Leave),
            Action::Yes => app.command(Command::Accept),
            Action::No => ask_or(app, Question::before_declining(app, now), Command::Reject),
            Action::Quit => ask_or(app, Question::before_quitting(app, now), Command::Quit),
            Action::Broadcast => app.command(Command::Broadcast),
            Action::Withdraw => app.command(Command::Withdraw),
            Action::Move(rows) => self.navigate(app, rows, now),
            Action::SelectGroup => self.select_by_digit(app, key.code, now),
            Action::Mute => self.toggle_mute(app, now),
            Action::Range => self.toggle_range(app, now),
            Action::Beacon => self.toggle_beacon(app, now),
            Action::ChangeMode if app.snapshot.radio.has_server => app.question = Some(Question::change_mode(app, now)),
            Action::ChangeMode => app.flash("there is no server to go to; start with --server", now),
            Action::Replay => self.replay(app, now),
            Action::Volume(step) => self.change_volume(app, step, now),
            Action::PickPrivate => app.overlay = Some(Overlay::Picker(Picker::private_call(&app.snapshot))),
            Action::PickSetup => app.overlay = Some(Overlay::Picker(Picker::setup())),
            Action::PickImpairment => app.overlay = Some(Overlay::Picker(Picker::impairment())),
            Action::PickChapter => app.overlay = app.slide.as_ref().map(Picker::chapter).map(Overlay::Picker),
            Action::Help => (app.overlay, app.scroll) = (Some(Overlay::Help), 0),
            Action::ChangeView(views) => app.show(app.tab.after(views)),
            Action::Show(tab) => app.show(tab),
            Action::Close if app.overlay.is_some() => app.overlay = None,
            Action::Close => app.show(Tab::Call),
            Action::Filter => {
                app.show(Tab::Trace);
                prompt(app, Purpose::Filter);
            }
            Action::Save => prompt(app, Purpose::Save),
            Action::Mark => prompt(app, Purpose::Marker),
            Action::TypeCommand => prompt(app, Purpose::Command),
            Action::Freeze => app.trace.set_paused(!app.trace.is_paused()),
            Action::Follow => app.trace.set_paused(false),
            Action::Expand => app.trace.expanded = !app.trace.expanded,
            Action::GoToTrouble => self.go_to_trouble(app, now),
            Action::ClearLost => clear_lost(app, now),
            Action::Direct(direction) => app.orders.push(Order::Direct(direction)),
        }
    }

    /// The key raises an alert in either case. Only a capital that was surely meant cancels one unasked.
    fn alert(&mut self, app: &mut App, case: Case, now: Duration) {
        let view = &app.snapshot.view;
        let is_on_anywhere = view.groups.iter().any(|group| group.own_alert.is_some());
        let is_on_here = view.group().own_alert.is_some();
        let has_just_cancelled = self.alert_cancelled.take().is_some_and(|at| now < at + CANCEL_AGAIN);
        match case {
            Case::Small if is_on_here && self.may_have_caps_lock => app.question = Some(Question::cancel_alert(now)),
            Case::Small if is_on_here => app.flash("your alert is already on; Shift-A cancels it", now),
            Case::Small => app.command(Command::Alert),
            _ if has_just_cancelled && !is_on_anywhere => {
                self.alert_cancelled = Some(now);
                app.flash("your alert is cancelled; a small a raises it again", now);
            }
            _ if !is_on_anywhere => app.command(Command::Alert),
            _ if self.may_have_caps_lock => app.question = Some(Question::cancel_alert(now)),
            _ => {
                self.alert_cancelled = Some(now);
                app.command(Command::CancelAlert);
            }
        }
    }

    fn go_to_trouble(&mut self, app: &mut App, now: Duration) {
        let command = match chosen_trouble(app).map(|trouble| trouble.place) {
            None => return app.flash("nobody is in trouble", now),
            Some(Scope::Group(group) | Scope::Broadcast(group)) => Some(Command::Group(group)),
            Some(Scope::Private(peer)) => {
                let mut calls = app.snapshot.view.private.iter();
                let is_connected = calls.any(|call| call.peer == peer && call.state == PrivateState::InCall);
                is_connected.then_some(Command::Private(peer, None, Priority::Basic))
            }
        };
        self.wishes.group.forget();
        app.orders.extend(command.map(Order::Command));
        app.show(Tab::Call);
    }

    pub fn navigate(&mut self, app: &mut App, rows: isize, now: Duration) {
        match (&mut app.overlay, app.tab) {
            (Some(Overlay::Picker(picker)), _) => picker.step(rows),
            (Some(Overlay::Help), _) | (_, Tab::Machines | Tab::Links | Tab::Oddities) => {
                app.scroll = app.scroll.saturating_add_signed(rows);
            }
            // A page key moves within an expanded message, which may be many screens long.
            (_, Tab::Trace) if app.trace.expanded && rows.checked_abs() == Some(PAGE) => {
                app.trace.set_paused(true);
                app.scroll = app.scroll.saturating_add_signed(rows);
            }
            (_, Tab::Trace) => {
                app.scroll = 0;
                app.trace.scroll(rows);
            }
            (_, Tab::Alerts) => {
                let all = troubles::all(&app.snapshot);
                let index = troubles::position(&all, app.selected_trouble.as_ref()).saturating_add_signed(rows);
                app.selected_trouble = all.get(index).or(all.last()).map(Trouble::identity);
            }
            (_, Tab::Call) => {
                let last = app.snapshot.view.groups.len() - 1;
                self.select(app, self.selected_group(app, now).saturating_add_signed(rows).min(last), now);
            }
        }
    }

    fn selected_group(&self, app: &App, now: Duration) -> usize {
        self.wishes.group.or(app.snapshot.view.selected, now)
    }

    fn select_by_digit(&mut self, app: &mut App, code: Code, now: Duration) {
        let Code::Char(digit @ '1'..='9') = code else { return };
        match usize::from(digit as u8 - b'1') {
            index if index < app.snapshot.view.groups.len() => self.select(app, index, now),
            _ => app.flash(format!("there is no group {digit}"), now),
        }
    }

    fn select(&mut self, app: &mut App, index: usize, now: Duration) {
        if index != self.selected_group(app, now) {
            self.wishes.muted.forget();
        }
        self.wishes.group.set(index, now);
        app.command(Command::Group(app.snapshot.view.groups[index].id.clone()));
    }

    fn toggle_mute(&mut self, app: &mut App, now: Duration) {
        let muted = !self.wishes.muted.or(app.snapshot.view.groups[self.selected_group(app, now)].muted, now);
        self.wishes.muted.set(muted, now);
        app.command(Command::Mute(muted));
    }

    fn toggle_range(&mut self, app: &mut App, now: Duration) {
        let in_range = !self.wishes.in_range.or(app.snapshot.radio.in_range, now);
        self.wishes.in_range.set(in_range, now);
        app.command(Command::Range(in_range));
    }

    fn toggle_beacon(&mut self, app: &mut App, now: Duration) {
        let is_on = !self.wishes.has_beacon.or(app.snapshot.radio.beacon.is_some(), now);
        self.wishes.has_beacon.set(is_on, now);
        app.command(Command::Beacon(is_on.then_some(BEACON_INTERVAL)));
    }

    fn change_volume(&mut self, app: &mut App, step: i16, now: Duration) {
        let volume = self.wishes.volume.or(app.snapshot.audio.volume, now).saturating_add_signed(step).min(LOUDEST);
        self.wishes.volume.set(volume, now);
        app.flash(format!("volume {volume}%"), now);
        app.command(Command::Volume(volume));
    }

    fn replay(&mut self, app: &mut App, now: Duration) {
        let (before, at) = self.replayed;
        let back = if now < at + REPLAY_AGAIN { before.saturating_add(1) } else { 1 };
        self.replayed = (back, now);
        app.flash(format!("replaying burst {back} back; r again for the one before"), now);
        app.command(Command::Replay(back));
    }
}

fn ask_or(app: &mut App, question: Option<Question>, command: Command) {
    match question {
        Some(_) => app.question = question,
        None => app.command(command),
    }
}

/// The row that the alerts view has selected.
fn chosen_trouble(app: &App) -> Option<Trouble<'_>> {
    let mut all = troubles::all(&app.snapshot);
    let index = troubles::position(&all, app.selected_trouble.as_ref());
    (index < all.len()).then(|| all.swap_remove(index))
}

fn clear_lost(app: &mut App, now: Duration) {
    let lost = chosen_trouble(app).filter(|trouble| trouble.kind == Kind::Lost);
    match lost.map(|trouble| Question::clear_lost(app, trouble.user, now)) {
        Some(question) => app.question = Some(question),
        None => app.flash("only a lost contact can be cleared", now),
    }
}

fn prompt(app: &mut App, purpose: Purpose) {
    let mut prompt = Prompt::new(purpose);
    if purpose == Purpose::Filter {
        prompt.type_text(app.trace.filter());
    }
    app.overlay = Some(Overlay::Prompt(prompt));
}

fn respond(app: &mut App, now: Duration) {
    let trouble = if app.tab == Tab::Alerts { chosen_trouble(app) } else { troubles::foremost(&app.snapshot) };
    let Some(identity) = trouble.as_ref().map(Trouble::identity) else {
        return app.flash("nobody else has an alert on", now);
    };
    let view = &app.snapshot.view;
    if identity.user == view.me {
        app.flash("that is your own", now);
    } else if view.groups.iter().flat_map(|group| &group.alerters).any(|alerter| alerter.user == identity.user) {
        app.command(Command::Respond(identity.user.clone()));
        app.selected_trouble = Some(identity).filter(|_| app.tab == Tab::Alerts);
    } else {
        app.flash("only an alert can be responded to; Enter goes to that call", now);
    }
}
