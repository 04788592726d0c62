//! One test burst: waiting for a free floor, sending its frames, and giving way. The frames are made
//! here, from a tone, so the microphone has no part in it.

use std::time::Duration;

use crate::{
    config,
    media::{Coding, Frame, ModeRequest, Tone, Transmitter},
    protocol::{Calls, Moment, Talk, view::View},
    vocabulary::{CallState, Command, FloorState, Priority, Scope},
    wire::{
        GroupId,
        beacon::{Mark, Role},
    },
};

/// How often an obstacle is looked at again.
const RETRY: Duration = Duration::from_millis(100);

/// Even a server on a poor path has answered by then.
const LONGEST_REQUEST: Duration = Duration::from_secs(3);

/// Why a burst was not sent, or not all of it.
#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr)]
pub(in crate::radio) enum Obstacle {
    #[strum(serialize = "a call is raised")]
    Raise,
    #[strum(serialize = "your alert is on")]
    OwnAlert,
    #[strum(serialize = "someone is talking")]
    Talker,
    #[strum(serialize = "you are in a private or broadcast call")]
    OtherCall,
    #[strum(serialize = "there is no call to send it in")]
    NoCall,
    #[strum(serialize = "the call has no sound")]
    NoSound,
    #[strum(serialize = "the floor was not granted")]
    NoFloor,
    #[strum(serialize = "the network is down")]
    NoNetwork,
}

/// What the radio is to do for it.
#[derive(Debug)]
pub(in crate::radio) enum Move {
    Command(Command),
    Speak(Frame),
    /// Leave the floor and its queue, if the key is down, and then say that the burst has ended thus.
    End(Result<(), Obstacle>),
}

/// How things stand outside the calls.
#[derive(Clone, Copy)]
pub(super) struct Air {
    pub has_network: bool,
    /// Nobody has been heard lately, or is expected.
    pub is_quiet: bool,
    /// The last burst was a test, so a floor that is still held is one whose release was lost.
    pub was_a_test: bool,
}

pub(super) struct Errand {
    pub role: Role,
    /// `None` for the selected one.
    group: Option<GroupId>,
    next_step: Moment,
    give_up: Moment,
    /// The commands that it needs are each given once.
    given: Vec<Command>,
    /// `None` until the key is down.
    frames_sent: Option<usize>,
    pressed: Moment,
    began: Option<Moment>,
}

/// The frames of the last burst, since encoding is slow.
#[derive(Default)]
pub(super) struct Recital(Option<(Coding, Tone, Vec<Frame>)>);

impl Recital {
    fn frames(&mut self, coding: &Coding, tone: Tone) -> &[Frame] {
        self.0.take_if(|(kept_coding, kept_tone, _)| kept_coding != coding || *kept_tone != tone);
        &self.0.get_or_insert_with(|| (coding.clone(), tone, encode(coding, tone).unwrap_or_default())).2
    }
}

/// With the default settings, so that it is the same burst whoever sends it.
fn encode(coding: &Coding, tone: Tone) -> Option<Vec<Frame>> {
    let mut transmitter = Transmitter::new(&config::Audio::default()).ok()?;
    transmitter.encode_as(coding.clone(), ModeRequest::Any).ok()?;
    transmitter.push(&tone.samples().collect::<Vec<_>>());
    transmitter.finish();
    Some(std::iter::from_fn(|| transmitter.next_frame()).collect())
}

/// What rules out a burst, even one that has begun.
fn graver_matter(view: &View) -> Option<Obstacle> {
    let is_raised = view.groups.iter().any(|group| group.priority() > Priority::Basic || group.has_own_raise)
        || view.private.iter().any(|call| call.priority > Priority::Basic);
    if is_raised {
        Some(Obstacle::Raise)
    } else if view.groups.iter().any(|group| group.own_alert.is_some()) {
        // The call that it started would be an emergency.
        Some(Obstacle::OwnAlert)
    } else {
        (!matches!(view.target, Scope::Group(_))).then_some(Obstacle::OtherCall)
    }
}

impl Errand {
    pub fn new(role: Role, group: Option<GroupId>, now: Moment, give_up: Moment) -> Self {
        Self { role, group, next_step: now, give_up, given: Vec::new(), frames_sent: None, pressed: now, began: None }
    }

    pub fn holds_key(&self) -> bool {
        self.frames_sent.is_some()
    }

    /// After giving way. Returns whether it will: one that has begun, or whose time is over, does not.
    pub fn try_again(&mut self, now: Moment) -> bool {
        self.frames_sent = None;
        self.given.clear();
        self.next_step = now + RETRY;
        self.began.is_none() && now < self.give_up
    }

    pub fn deadline(&self) -> Moment {
        self.next_step
    }

    pub fn take_move(&mut self, calls: &dyn Calls, air: Air, recital: &mut Recital, now: Moment) -> Option<Move> {
        // The first frame leaves as soon as the floor is won.
        let has_just_won = self.frames_sent == Some(0) && calls.talk() != Talk::Waiting;
        if now < self.next_step && !has_just_won {
            return None;
        }
        let view = calls.view();
        if let Some(obstacle) = graver_matter(&view).or((!air.has_network).then_some(Obstacle::NoNetwork)) {
            return Some(Move::End(Err(obstacle)));
        }
        self.next_step = now + RETRY;
        match self.frames_sent {
            Some(sent) => self.go_on(sent, calls, recital, now),
            None => match self.next_command(&view, air) {
                Ok(command) => Some(self.give(command, now)),
                Err(obstacle) => (now >= self.give_up).then_some(Move::End(Err(obstacle))),
            },
        }
    }

    /// The call is joined before the key goes down, since only then is it known whether it is raised.
    fn next_command(&self, view: &View, air: Air) -> Result<Command, Obstacle> {
        let group = view.group();
        let is_floor_free = group.floor.as_ref().is_none_or(|floor| match floor.state {
            FloorState::Silence | FloorState::StartStop | FloorState::HasPermission => true,
            FloorState::HasNoPermission => air.was_a_test,
            _ => false,
        });
        let command = match &self.group {
            _ if view.talk != Talk::Off => return Err(Obstacle::Talker),
            Some(wanted) if *wanted != group.id => Command::Group(wanted.clone()),
            _ if matches!(group.state, CallState::Probing | CallState::Asking | CallState::AskingToConfirm) => {
                return Err(Obstacle::NoCall);
            }
            _ if group.state != CallState::InCall => Command::Call(Priority::Basic),
            _ if !air.is_quiet || !is_floor_free => return Err(Obstacle::Talker),
            _ => Command::Press,
        };
        if self.given.contains(&command) { Err(Obstacle::NoCall) } else { Ok(command) }
    }

    fn give(&mut self, command: Command, now: Moment) -> Move {
        if command == Command::Press {
            self.frames_sent = Some(0);
            self.pressed = now;
        }
        self.given.push(command.clone());
        Move::Command(command)
    }

    fn go_on(&mut self, sent: usize, calls: &dyn Calls, recital: &mut Recital, now: Moment) -> Option<Move> {
        let coding = match (calls.talk(), calls.coding()) {
            (Talk::Sending, Some((coding, _))) => coding,
            (Talk::Sending, None) => return Some(Move::End(Err(Obstacle::NoSound))),
            (Talk::Waiting, _) => {
                return (now >= self.pressed + LONGEST_REQUEST).then_some(Move::End(Err(Obstacle::NoFloor)));
            }
            (Talk::Queued | Talk::Off, _) => return Some(Move::End(Err(Obstacle::Talker))),
        };
        let tone = if matches!(self.role, Role::Beacon { .. }) { Tone::Beacon } else { Tone::BeaconAnswer };
        let frames = recital.frames(coding, tone);
        let Some(frame) = frames.get(sent) else {
            return Some(Move::End(if sent == 0 { Err(Obstacle::NoSound) } else { Ok(()) }));
        };
        self.frames_sent = Some(sent + 1);
        // By the first frame's time, so that lateness does not add up.
        self.next_step = *self.began.get_or_insert(now) + frame.span() * (sent as u32 + 1);
        let mark = Mark { packets: frames.len() as u8, role: self.role };
        Some(Move::Speak(Frame { beacon: Some(mark), ..frame.clone() }))
    }
}
