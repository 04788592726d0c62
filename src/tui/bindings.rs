//! The one table of keys. Their handling, the help, the bottom line and the manual all come from it.

use super::{
    app::Tab,
    input::Code::{
        self, BackTab, Backspace, Char, Delete, Down, End, Enter, Esc, F1, Home, Left, PageDown, PageUp, Right, Up,
    },
    presentation::Direction,
};
use crate::vocabulary::Priority;

pub(super) const PAGE: isize = 10;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Action {
    Talk,
    Call,
    Raise(Priority),
    Downgrade,
    Alert,
    Silence,
    Respond,
    Leave,
    Yes,
    No,
    Broadcast,
    PickPrivate,
    Withdraw,
    /// By this many rows.
    Move(isize),
    /// The digit says which.
    SelectGroup,
    Mute,
    Replay,
    /// By this many percent.
    Volume(i16),
    PickSetup,
    /// By this many views.
    ChangeView(isize),
    Show(Tab),
    Close,
    Filter,
    Save,
    Mark,
    PickImpairment,
    Range,
    Beacon,
    ChangeMode,
    TypeCommand,
    Help,
    Quit,
    Freeze,
    Follow,
    Expand,
    GoToTrouble,
    ClearLost,
    Direct(Direction),
    PickChapter,
}

impl Action {
    /// Whether holding its key does it again and again.
    pub fn repeats(self) -> bool {
        matches!(self, Self::Move(_) | Self::Volume(_))
    }
}

/// Where a key applies.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Place {
    Anywhere,
    In(Tab),
    Demo,
}

pub(super) struct Binding {
    pub place: Place,
    pub keys: &'static [(Code, Action)],
    /// The keys, as the help and the manual name them.
    pub label: &'static str,
    /// A word for the bottom line, or nothing if it is left out there.
    pub hint: &'static str,
    pub help: &'static str,
    #[cfg_attr(not(test), expect(dead_code, reason = "a test writes it into the manual"))]
    pub manual: &'static str,
}

const fn bind(
    place: Place,
    keys: &'static [(Code, Action)],
    [label, hint, help]: [&'static str; 3],
    manual: &'static str,
) -> Binding {
    Binding { place, keys, label, hint, help, manual }
}

use Action::{ChangeView, Direct, Move, Raise, SelectGroup, Volume};
use Place::{Anywhere, Demo, In};

const DIGITS: [(Code, Action); 9] = {
    let mut digits = [(Char('1'), SelectGroup); 9];
    let mut index = 0;
    while index < digits.len() {
        digits[index].0 = Char((b'1' + index as u8) as char);
        index += 1;
    }
    digits
};

/// A key that applies in two places goes to the earlier row.
#[rustfmt::skip]
pub(super) const BINDINGS: &[Binding] = &[
    bind(In(Tab::Trace), &[(Char('f'), Action::Freeze)], ["f", "freeze", "freeze, or go on"],
        "Freeze the trace, or let it go on"),
    bind(In(Tab::Trace), &[(End, Action::Follow)], ["End", "live", "follow the newest"],
        "Follow the newest message"),
    bind(In(Tab::Trace), &[(Enter, Action::Expand)], ["Enter", "expand", "expand the message"],
        "Give the selected message the whole view"),
    bind(In(Tab::Alerts), &[(Enter, Action::GoToTrouble)], ["Enter", "go there", "go to its call"],
        "Go to the call of the selected alert or raise"),
    bind(In(Tab::Alerts), &[(Delete, Action::ClearLost), (Backspace, Action::ClearLost)], ["Del", "clear", "clear a lost contact"],
        "Clear the selected lost contact, after asking"),

    bind(Demo, &[(Char('h'), Direct(Direction::PauseOrResume))], ["h", "pause", "hold the story, or go on"],
        "Pause the story, or let it go on"),
    bind(Demo, &[(Char('.'), Direct(Direction::Step))], [".", "step", "step to the next caption"],
        "Step to the next caption"),
    bind(Demo, &[(Char(','), Direct(Direction::Repeat))], [",", "repeat", "repeat this chapter"],
        "Repeat this chapter"),
    bind(Demo, &[(Left, Direct(Direction::Previous)), (Right, Direct(Direction::Next))], ["← →", "skip", "chapter before, after"],
        "Go to the chapter before, or after"),
    bind(Demo, &[(Char('0'), Action::PickChapter)], ["0", "chapters", "list the chapters"],
        "Pick a chapter from the list"),

    bind(Anywhere, &[(Char(' '), Action::Talk)], ["Space", "talk", "talk; or hold the mouse"],
        "Talk; or hold the mouse on the call panel. With no call, this starts or joins one"),
    bind(Anywhere, &[(Char('e'), Raise(Priority::Emergency))], ["e", "emergency", "emergency; again renews"],
        "Raise or renew your emergency; with no call, start one"),
    bind(Anywhere, &[(Char('i'), Raise(Priority::ImminentPeril))], ["i", "peril", "imminent peril, likewise"],
        "The same for imminent peril"),
    bind(Anywhere, &[(Char('d'), Action::Downgrade)], ["d", "downgrade", "end yours; d y, others'"],
        "End your own raise. If you have none, ask whether to end the others'"),
    bind(Anywhere, &[(Char('a'), Action::Alert)], ["a", "alert", "alert; Shift-A cancels"],
        "Raise your emergency alert. Shift-A cancels it, and asks first if Caps Lock may be on"),
    bind(Anywhere, &[(Char('g'), Action::Respond)], ["g", "", "say that you are going"],
        "Respond: tell the selected or the newest alerter that you are coming"),
    bind(Anywhere, &[(Char('x'), Action::Silence)], ["x", "", "silence others' alerts"],
        "Silence others' alerts. It clears none"),
    bind(Anywhere, &[(Char('v'), Action::Show(Tab::Alerts))], ["v", "alerts", "view alerts and raises"],
        "Open the list of alerts and raises"),
    bind(Anywhere, &[(Char('c'), Action::Call)], ["c", "", "start or join a call"],
        "Start or join a call without talking"),
    bind(Anywhere, &[(Char('l'), Action::Leave)], ["l", "leave", "leave or hang up"],
        "Leave or hang up. It asks before hanging up on another's emergency"),
    bind(Anywhere, &[(Char('y'), Action::Yes), (Char('n'), Action::No)], ["y n", "", "answer, decline"],
        "Answer or decline a call or a question. It asks before declining an emergency"),
    bind(Anywhere, &[(Char('p'), Action::PickPrivate)], ["p", "private", "private call"],
        "Pick someone for a private call"),
    bind(Anywhere, &[(Char('b'), Action::Broadcast)], ["b", "", "broadcast"],
        "Start a broadcast call"),
    bind(Anywhere, &[(Char('w'), Action::Withdraw)], ["w", "", "leave the floor queue"],
        "Leave the floor queue"),
    bind(Anywhere, &[(Char('q'), Action::Quit)], ["q", "quit", "quit; Ctrl-C never asks"],
        "Release the floor, leave and quit. It asks if your alert or raise is on; Ctrl-C never asks"),
    bind(Anywhere, &[(Up, Move(-1)), (Down, Move(1)), (Char('k'), Move(-1)), (Char('j'), Move(1)), (PageUp, Move(-PAGE)),
        (PageDown, Move(PAGE)), (Home, Move(isize::MIN)), (End, Move(isize::MAX))], ["↑↓ j k", "", "select a group or a row"],
        "Select a group, or a row of a list. PgUp, PgDn, Home and End move further"),
    bind(Anywhere, &DIGITS, ["1-9", "", "select that group"],
        "Select that group"),
    bind(Anywhere, &[(Char('m'), Action::Mute)], ["m", "", "mute the group"],
        "Mute or unmute the selected group"),
    bind(Anywhere, &[(Char('r'), Action::Replay)], ["r", "replay", "replay; again for earlier"],
        "Replay the last burst; again within 2 s for the one before, up to eight"),
    bind(Anywhere, &[(Char('+'), Volume(10)), (Char('='), Volume(10)), (Char('-'), Volume(-10))], ["+ -", "", "volume"],
        "Volume; alarms go no lower than half"),
    bind(Anywhere, &[(Char('s'), Action::PickSetup)], ["s", "", "network and sound devices"],
        "Pick the interface, microphone or speaker"),
    bind(Anywhere, &[(Code::Tab, ChangeView(1)), (BackTab, ChangeView(-1))], ["Tab", "", "next view"],
        "Next view: trace, machines, links, oddities, alerts. Shift-Tab goes back"),
    bind(Anywhere, &[(Char('/'), Action::Filter)], ["/", "", "filter the trace"],
        "Open the trace and type a filter"),
    bind(Anywhere, &[(Char('>'), Action::Save)], [">", "", "save a log or a capture"],
        "Save what has happened so far as a log, a capture or both"),
    bind(Anywhere, &[(Char('t'), Action::Mark)], ["t", "", "type a marker for the log"],
        "Type a marker for the log and the trace"),
    bind(Anywhere, &[(Char('*'), Action::Beacon)], ["*", "", "beacons on, or off"],
        "Send a [beacon](field-testing.md#beacons) every 5 s, or stop"),
    bind(Anywhere, &[(Char('z'), Action::PickImpairment)], ["z", "", "impair the link"],
        "[Impair](field-testing.md#impairment) the link"),
    bind(Anywhere, &[(Char('o'), Action::Range)], ["o", "", "go out of range, or back"],
        "Simulate going out of range, or coming back"),
    bind(Anywhere, &[(Char('u'), Action::ChangeMode)], ["u", "", "on-network or off-network"],
        "Go [on-network](on-network.md) or off-network, after asking"),
    bind(Anywhere, &[(Char(':'), Action::TypeCommand)], [":", "", "type any headless command"],
        "Type any [`headless` command](scripting.md#lines) but `press`"),
    bind(Anywhere, &[(Char('?'), Action::Help), (F1, Action::Help)], ["?", "", "this help"],
        "Help"),
    bind(Anywhere, &[(Esc, Action::Close)], ["Esc", "", "close, or back to the call"],
        "Close whatever is open, or go back to the call"),
];

/// The rows that apply in this view.
pub(super) fn in_force(tab: Tab, is_demo: bool) -> impl Iterator<Item = &'static Binding> {
    BINDINGS.iter().filter(move |binding| match binding.place {
        Anywhere => true,
        In(view) => view == tab,
        Demo => is_demo,
    })
}

pub(super) fn action_of(code: Code, tab: Tab, is_demo: bool) -> Option<Action> {
    let mut keys = in_force(tab, is_demo).flat_map(|binding| binding.keys);
    keys.find(|(key, _)| *key == code).map(|&(_, action)| action)
}

/// How the screen names the key for an action.
pub(super) fn label_of(action: Action) -> &'static str {
    let binding = BINDINGS.iter().find(|binding| binding.keys.iter().any(|(_, each)| *each == action));
    binding.map_or("", |binding| binding.label)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_key_hides_another_but_end_in_the_trace() {
        for tab in Tab::ALL {
            let keys: Vec<_> = in_force(tab, true).flat_map(|binding| binding.keys).map(|(key, _)| *key).collect();
            let hidden = (0..keys.len()).filter(|&index| keys[..index].contains(&keys[index])).map(|index| keys[index]);
            assert_eq!(hidden.collect::<Vec<_>>(), if tab == Tab::Trace { &[End][..] } else { &[] });
            assert!(keys.iter().all(|key| !matches!(key, Char(letter) if letter.is_uppercase())));
        }
    }

    #[test]
    fn the_manual_lists_the_keys_of_the_table() {
        let mut table = String::from("| Key | Where | Action |\n|---|---|---|\n");
        let (general, special): (Vec<_>, Vec<_>) = BINDINGS.iter().partition(|binding| binding.place == Anywhere);
        for Binding { place, label, manual, .. } in general.into_iter().chain(special) {
            let place = match place {
                Anywhere => String::new(),
                In(tab) => tab.to_string(),
                Demo => "Demo".into(),
            };
            table += &format!("| `{label}` | {place} | {manual} |\n");
        }
        crate::manual::check_section("docs/using.md", "key table", &table);
    }
}
