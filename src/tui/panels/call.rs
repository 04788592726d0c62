//! The call that has the focus: its type and its floor, large enough to read across a room.

use ratatui::{
    Frame,
    layout::{
        Constraint::{Fill, Length},
        Layout, Rect,
    },
    style::Style,
    text::{Line, Span},
    widgets::{Block, Paragraph},
};
use tui_big_text::{BigText, PixelSize};
use unicode_width::UnicodeWidthStr;

use super::raises;
use crate::{
    protocol::{
        Talk,
        view::{CallView, FloorView, GroupView, MachineView, RaiseView},
    },
    tui::{app::App, history::MERE_FORMALITY, style},
    vocabulary::{CallState, FloorState, Priority, PrivateState, Scope},
};

const BIG_ROWS: u16 = 4;
const BIG_COLUMNS: usize = 4;
const NAME: usize = 20;

/// The call and the floor in two rows each, and the box.
pub(super) const LEAST_HEIGHT: u16 = 6;

/// Something said once in a word and once in a sentence.
struct Sign {
    word: &'static str,
    sentence: String,
    style: Style,
}

/// The panel's height, given the room that it shares with the activity.
pub(super) fn height(available: u16) -> u16 {
    match available {
        26.. => 15,
        13.. => 12,
        _ => 7,
    }
}

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let call = call_sign(app);
    let floor = floor_sign(app);
    let title = title(app);
    // Where there is no room for both, the Machines view has the codes.
    let codes = Some(codes(app)).filter(|codes| title.width() + codes.width() + 4 <= area.width.into());
    let block = style::panel(&title).title_top(Line::raw(codes.unwrap_or_default()).right_aligned());
    let (call_rows, floor_rows) = match area.height {
        15.. => (BIG_ROWS + 2, BIG_ROWS + 2),
        12.. => (BIG_ROWS + 2, 3),
        _ => (2, 2),
    };
    let [top, bottom, figures] =
        Layout::vertical([Length(call_rows), Length(floor_rows), Fill(1)]).areas(block.inner(area));
    frame.render_widget(block, area);
    sign(frame, top, &call, lapse_line(app));
    sign(frame, bottom, &floor, advice(app));
    frame.render_widget(Line::styled(link_line(app, figures.width.into()), style::FAINT).centered(), figures);
}

/// The call's name, and how its speech goes.
fn title(app: &App) -> String {
    let view = &app.snapshot.view;
    let name = style::clip(&view.target.to_string(), NAME);
    let codec = view.floor_of(&view.target).and_then(|floor| floor.sound.ok());
    [name.as_str()].into_iter().chain(codec).chain(protection(app)).collect::<Vec<_>>().join(" · ")
}

/// A user with no keys at all needs no reminding that every call is clear.
fn protection(app: &App) -> Option<&'static str> {
    let view = &app.snapshot.view;
    let mut protected = view.groups.iter().filter(|group| group.is_protected).peekable();
    protected.peek()?;
    Some(if protected.any(|group| Some(&group.id) == view.target.group()) { "protected" } else { "CLEAR" })
}

/// The call and its floor in one line, above the other views.
pub(super) fn strip(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let call = call_sign(app);
    let floor = floor_sign(app);
    let scope = Span::styled(format!(" {} ", style::clip(&app.snapshot.view.target.to_string(), NAME)), style::STRONG);
    let call = Span::styled(format!(" {} ", call.word), call.style);
    let floor = Span::styled(format!(" {} ", floor.sentence), floor.style);
    frame.render_widget(Line::from(vec![scope, call, floor]), area);
}

fn sign(frame: &mut Frame<'_>, area: Rect, sign: &Sign, second_line: String) {
    frame.render_widget(Block::new().style(sign.style), area);
    let big = area.height >= BIG_ROWS + 2 && sign.word.len() * BIG_COLUMNS <= area.width.into();
    let [top, bottom] =
        Layout::vertical([Length(if big { BIG_ROWS } else { area.height.saturating_sub(1) / 2 }), Fill(1)]).areas(area);
    if big {
        frame.render_widget(
            BigText::builder().pixel_size(PixelSize::Quadrant).centered().lines(vec![sign.word.into()]).build(),
            top,
        );
    }
    frame.render_widget(
        Paragraph::new(vec![Line::styled(sign.sentence.clone(), style::STRONG), Line::raw(second_line)]).centered(),
        bottom,
    );
}

fn codes(app: &App) -> String {
    let view = &app.snapshot.view;
    let of_the_call = view.machines.iter().filter(|machine| machine.scope == view.target);
    let shown = of_the_call.filter(|machine| !["alert", "raises", "registration", "MEA"].contains(&machine.name));
    // A priority state is its variable and its number, and is shown once it has left the first.
    let code = |machine: &MachineView| match machine.state.split_once(' ') {
        Some(("1", _)) => None,
        Some((number, _)) => Some(format!("{} {number}", machine.name)),
        // The floor's state, which follows, says as much.
        None if machine.state == "active" => None,
        None => Some(machine.state.into()),
    };
    format!(" {} ", shown.filter_map(code).collect::<Vec<_>>().join(" · "))
}

fn call_sign(app: &App) -> Sign {
    let view = &app.snapshot.view;
    let plain = |word, sentence: &str| Sign { word, sentence: sentence.into(), style: style::PLAIN };
    if let Some(call) = view.private_call(&view.target) {
        let peer = app.name_of(&call.peer);
        let urgent = call.priority > Priority::Basic;
        let stage = if call.state == PrivateState::InCall { "private call with" } else { "calling" };
        let sentence = format!("{}{stage} {peer}", if urgent { "EMERGENCY: " } else { "" });
        return Sign {
            word: if urgent { "EMERGENCY" } else { "PRIVATE" },
            sentence,
            style: style::band(call.priority),
        };
    }
    let group = view.groups.iter().find(|group| Some(&group.id) == view.target.group()).unwrap_or(view.group());
    if let (Scope::Broadcast(_), Some(originator)) = (&view.target, &group.broadcast.originator) {
        return Sign {
            word: "BROADCAST",
            sentence: format!("broadcast by {}", app.name_of(originator)),
            style: style::INFO_BAND,
        };
    }
    match (group.state, &group.call) {
        (CallState::InCall, Some(call)) if call.priority == Priority::Basic => {
            plain("BASIC", &format!("basic call, started by {}", app.name_of(&call.originator)))
        }
        (CallState::InCall, Some(call)) => Sign {
            word: if call.priority == Priority::Emergency { "EMERGENCY" } else { "PERIL" },
            sentence: format!("{} raised by {}", call.priority.in_words(), raisers(app, &group.raises)),
            style: style::band(call.priority),
        },
        (CallState::Probing, _) if view.server.is_some() => plain("CALLING", "asking the server"),
        (CallState::Probing, _) => plain("CALLING", "looking for a call to join"),
        (CallState::Asking | CallState::AskingToConfirm, _) => {
            plain("INCOMING", "a call is waiting: y joins, n declines")
        }
        (_, Some(call)) => Sign {
            style: style::FAINT,
            ..plain("LEFT", &format!("you are out of this {} call: c rejoins", call.priority.in_words()))
        },
        _ if group.priority() > Priority::Basic => {
            plain("NO CALL", &format!("the group is in {}: c calls, d ends it", group.priority().in_words()))
        }
        _ => Sign { style: style::FAINT, ..plain("IDLE", "no call") },
    }
}

/// Who has raised the call to its present type.
fn raisers(app: &App, raises: &[RaiseView]) -> String {
    let highest = raises.iter().take_while(|raise| raise.priority == raises[0].priority);
    let names: Vec<_> = highest.map(|raise| app.name_of(&raise.stamp.user)).collect();
    match names.as_slice() {
        [latest, _, _, ..] => format!("{latest} and {} others", names.len() - 1),
        _ => names.join(" and "),
    }
}

/// The raises that the panel speaks of.
pub(super) fn raises_shown(app: &App) -> &[RaiseView] {
    let view = &app.snapshot.view;
    if let Some(call) = view.private_call(&view.target) {
        return &call.raises;
    }
    let is_shown =
        |group: &&GroupView| view.target == Scope::Group(group.id.clone()) && group.state == CallState::InCall;
    view.groups.iter().find(is_shown).map_or(&[], |group| &group.raises)
}

fn lapse_line(app: &App) -> String {
    let view = &app.snapshot.view;
    let raises = raises_shown(app);
    let is_ours = |raise: &RaiseView| raise.stamp.user == view.me;
    match raises {
        [] => match &view.group().call {
            Some(CallView { id: Some(id), .. })
                if matches!(view.target, Scope::Group(_)) && view.group().state == CallState::InCall =>
            {
                format!("call {id}")
            }
            _ => String::new(),
        },
        // One's own raise comes first, wherever it is.
        _ if view.group().has_own_raise && matches!(view.target, Scope::Private(_)) && !raises.iter().any(is_ours) => {
            format!("d ends your own raise, in {}", style::group(&view.group().id))
        }
        [raise] => {
            let cure = if is_ours(raise) { "d ends it" } else { "d, y ends it" };
            let parts = [Some(raises::age(app, raise)), raises::lapse(app, raise), Some(cure.into())];
            parts.into_iter().flatten().collect::<Vec<_>>().join(" · ")
        }
        _ if raises.iter().any(is_ours) => format!("{} raises are on · d ends only yours", raises.len()),
        _ => format!("{} raises are on · d, y ends them all", raises.len()),
    }
}

fn floor_sign(app: &App) -> Sign {
    let snapshot = &app.snapshot;
    let floor = app.snapshot.view.focused_floor();
    let sign = |word, sentence: &str, style| Sign { word, sentence: sentence.into(), style };
    let elapsed = |floor: &FloorView| style::minutes(snapshot.now.since(floor.since));
    let talker =
        floor.and_then(|floor| floor.talker.as_ref()).map_or_else(|| "someone".into(), |talker| app.name_of(talker));
    match (snapshot.view.talk, floor) {
        _ if snapshot.radio.is_sending_a_beacon => sign("", "◇ sending a beacon, microphone off", style::PLAIN),
        (Talk::Sending, _) if snapshot.radio.network_fault.is_some() || !snapshot.radio.in_range => {
            sign("NOT SENT", "✗ nobody can hear you", style::CAUTION_BAND)
        }
        (Talk::Sending, _) if snapshot.audio.input.fault.is_some() => {
            sign("NO MIC", "✗ you have the floor, but no microphone", style::CAUTION_BAND)
        }
        (Talk::Sending, Some(floor)) => {
            let what = match &snapshot.view.focus {
                scope if *scope != snapshot.view.target => {
                    format!("still in {}", style::place(scope))
                }
                _ if snapshot.audio.input.name.eq_ignore_ascii_case("none") => "sending silence".into(),
                _ => "microphone live".into(),
            };
            let text = format!("● ON AIR  {what}  {}  {}", elapsed(floor), style::meter(snapshot.audio.input.level, 8));
            sign("ON AIR", &text, if floor.cut_off.is_some() { style::CAUTION_BAND } else { style::LIVE_BAND })
        }
        (Talk::Waiting, _) => sign("WAIT", "◌ asking for the floor", style::CAUTION_BAND),
        (_, Some(floor)) if floor.your_turn => sign("YOUR TURN", "▶ YOUR TURN: press to talk", style::CAUTION_BAND),
        (_, Some(floor)) => match floor.state {
            FloorState::HasNoPermission if snapshot.now.since(floor.since) < MERE_FORMALITY => {
                sign("", "○ nobody is talking", style::PLAIN)
            }
            FloorState::HasNoPermission | FloorState::Queued | FloorState::PendingRequest => sign(
                "LISTEN",
                &format!("◀ {talker} is talking  {}  {}", elapsed(floor), style::meter(snapshot.audio.output.level, 8)),
                style::PLAIN,
            ),
            FloorState::PendingGranted => sign("", &format!("handing the floor to {talker}"), style::PLAIN),
            FloorState::HasPermission => sign("", "you hold the floor, microphone off", style::PLAIN),
            FloorState::Silence | FloorState::StartStop | FloorState::PendingRelease => {
                sign("", "○ nobody is talking", style::PLAIN)
            }
        },
        (_, None) => sign("", "○ microphone off", style::PLAIN),
    }
}

fn advice(app: &App) -> String {
    let snapshot = &app.snapshot;
    let floor = app.snapshot.view.focused_floor();
    let latch = if app.talk_key.is_latched() { "latched: tap Space to stop" } else { "" };
    match floor {
        _ if app.talk_key.is_stranded() => "microphone off, Space still latched: tap to clear".into(),
        Some(FloorView { cut_off: Some(at), .. }) => {
            format!("talk limit in {} s", at.since(snapshot.now).as_secs() + 1)
        }
        Some(FloorView { sound: Err(silence), .. }) => format!("no sound: {silence}"),
        Some(FloorView { state: FloorState::Queued, position, .. }) => {
            let place =
                position.map_or_else(|| "in the queue".into(), |position| format!("number {position} in the queue"));
            format!(
                "you are {place}{}; w leaves it",
                if snapshot.view.talk == Talk::Queued { ", key down" } else { "" }
            )
        }
        Some(FloorView { queue, .. }) if !queue.is_empty() => {
            format!("waiting: {}  {latch}", queue.iter().map(|user| app.name_of(user)).collect::<Vec<_>>().join(", "))
        }
        _ if snapshot.view.talk != Talk::Off => latch.into(),
        _ if app.talk_key.has_releases() => "hold Space, or the mouse here, to talk".into(),
        _ => "tap or hold Space, or hold the mouse here".into(),
    }
}

/// As many whole figures as fit.
fn link_line(app: &App, width: usize) -> String {
    let view = &app.snapshot.view;
    let talker = view.focused_floor().and_then(|floor| floor.talker.as_ref());
    let quality = talker.and_then(|talker| app.history.links.get(talker)).map(|link| link.latest).unwrap_or_default();
    let call = view.group().call.as_ref().filter(|_| matches!(view.target, Scope::Group(_)));
    let buffer_ms = app.snapshot.audio.buffer_ms;
    // While speech plays, its figures need the room.
    let shows_address = buffer_ms.is_none() && view.target.group().is_some();
    let figures = [
        buffer_ms.map(|ms| format!("buffer {ms:.0} ms")),
        quality.jitter_ms.map(|ms| format!("jitter {ms:.0} ms")),
        quality.loss_percent.map(|loss| match quality.loss_after_repair_percent.filter(|&left| left < loss) {
            Some(left) => format!("loss {loss:.0}%, {left:.0}% left"),
            None => format!("loss {loss:.1}%"),
        }),
        call.map(|call| format!("PPPP {}", call.packet_priority)),
        view.group().address.filter(|_| shows_address).map(|address| address.to_string()),
    ];
    let mut shown: Vec<_> = figures.into_iter().flatten().collect();
    while shown.join(" · ").width() > width {
        shown.pop();
    }
    shown.join(" · ")
}
