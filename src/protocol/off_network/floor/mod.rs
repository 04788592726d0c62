//! Off-network floor control: TS 24.380 clause 7.2.3.
//!
//! The seven states are split by what we are doing: `listening`, `asking` and `holding`.

mod asking;
mod holding;
mod listening;
mod queue;
mod sending;
mod sources;
mod speech;

use holding::Rivals;
use queue::Queue;
use sources::{Sources, Strangers};
use speech::Alias;

use super::context::Context;
use crate::{
    config::Departure,
    media::{Coding, Formats, ModeRequest, best_stream},
    protocol::{
        Outcome, Refusal,
        numbering::Numbering,
        time::{Moment, Timers},
        view::{FloorView, MachineView, Silence},
    },
    vocabulary::{Cue, EventKind, FloorState as State, Priority, Scope},
    wire::{
        Channel, Ssrc, UserId,
        floor::{Kind, Message},
        sdp::{Cast, Description},
    },
};

const MACHINE: &str = "floor";

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr)]
enum Timer {
    T201,
    T203,
    T204,
    T205,
    T206,
    T207,
    T230,
    T233,
    #[strum(serialize = "give-up")]
    GiveUp,
}

/// How we come to be in a call.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Role {
    Originator,
    /// Joined a group call, where nobody need be talking.
    Listener,
    /// Answered a private call or joined a broadcast, where the other side talks first.
    Addressee,
}

pub(super) struct Floor {
    scope: Scope,
    media: Description,
    formats: Formats,
    /// What our peer in a private call last asked for.
    mode_request: ModeRequest,
    state: State,
    since: Moment,
    call_type: Priority,
    /// The call type by which our present burst ranks against requests.
    burst_type: Priority,
    /// The call type that our last request bore.
    asked_as: Priority,
    timers: Timers<Timer>,
    /// C201, C204 or C205, of which only one counts at a time.
    count: u8,
    sources: Sources,
    strangers: Strangers,
    alias: Option<Alias>,
    queue: Queue,
    position: Option<u8>,
    /// The Floor Granted being repeated.
    grant: Option<Message>,
    rivals: Rivals,
    numbering: Numbering,
    playing: Option<Ssrc>,
    talker: Option<UserId>,
    published: State,
}

impl Floor {
    /// Floor control for a call with this SDP, or a warning of why there can be none.
    pub fn for_group(cx: &mut Context, scope: Scope, sdp: &str, call_type: Priority, role: Role) -> Option<Self> {
        match best_stream(sdp, Cast::Group) {
            Ok(media) => Some(Self::start(cx, scope, media, call_type, role)),
            Err(reason) => {
                cx.warn(format!("{scope}: no sound or floor control, because {reason}"));
                cx.lift_key(&scope);
                None
            }
        }
    }

    pub fn start(cx: &mut Context, scope: Scope, media: Description, call_type: Priority, role: Role) -> Self {
        let mut floor = Self {
            numbering: cx.resume_numbering(&scope),
            formats: Formats::in_call(&media, scope.group().is_some_and(|id| cx.settings.keys.of(id).is_some())),
            mode_request: ModeRequest::Any,
            scope,
            media,
            state: State::StartStop,
            since: cx.now.moment,
            call_type,
            burst_type: call_type,
            asked_as: call_type,
            timers: Timers::new(),
            count: 0,
            sources: Sources::default(),
            strangers: Strangers::default(),
            alias: None,
            queue: Queue::default(),
            position: None,
            grant: None,
            rivals: Rivals::default(),
            playing: None,
            talker: None,
            published: State::StartStop,
        };
        if let Err(silence) = floor.sound() {
            cx.warn(format!("{}: no sound, because {silence}", floor.scope));
        }
        match (role, &floor.scope) {
            (Role::Originator, _) => floor.grant_ourselves(cx),
            (Role::Listener, _) => floor.enter(cx, "7.2.3.2.3", State::Silence),
            (Role::Addressee, Scope::Private(_)) => floor.enter(cx, "7.2.3.2.4", State::HasNoPermission),
            (Role::Addressee, _) => floor.enter(cx, "7.2.3.2.9", State::HasNoPermission),
        }
        if role == Role::Listener && cx.key_is_down(&floor.scope) {
            floor.ask(cx, "7.2.3.3.2");
        }
        floor
    }

    pub fn close(mut self, cx: &mut Context) {
        self.enter(cx, "7.2.3.9.2", State::StartStop);
        cx.put_aside(self.scope, self.numbering);
    }

    /// Forgets who was talking, because we have been deaf.
    pub fn reset(&mut self, cx: &mut Context) {
        cx.lift_key(&self.scope);
        if self.state != State::Silence {
            self.enter(cx, "outage", State::Silence);
        }
    }

    pub fn state(&self) -> State {
        self.state
    }

    pub fn scope(&self) -> &Scope {
        &self.scope
    }

    pub fn media(&self) -> &Description {
        &self.media
    }

    /// A private call's emergency has an offer and answer of its own.
    pub fn move_media(&mut self, media: Description) {
        self.formats = Formats::in_call(&media, false);
        self.media = media;
    }

    /// How our speech is to be coded; `None` if the call offers nothing that we have.
    pub fn coding(&self) -> Option<&Coding> {
        self.formats.best(if matches!(self.scope, Scope::Private(_)) { Cast::Private } else { Cast::Group })
    }

    pub fn mode_request(&self) -> ModeRequest {
        self.mode_request
    }

    /// The codec's name, or why there is none.
    fn sound(&self) -> Result<&'static str, Silence> {
        match self.coding() {
            Some(coding) => Ok(coding.name()),
            None if self.formats.is_sealed() => Err(Silence::NoKey),
            None => Err(Silence::NoCodec),
        }
    }

    pub fn call_type(&self) -> Priority {
        self.call_type
    }

    /// `ours` means that our user raised it, which raises a burst of ours in progress too.
    pub fn set_call_type(&mut self, cx: &mut Context, call_type: Priority, ours: bool) {
        self.call_type = call_type;
        self.burst_type = if ours { call_type } else { self.burst_type.min(call_type) };
        if ours && cx.key_is_down(&self.scope) {
            self.ask_again_if_raised(cx);
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.timers.deadline()
    }

    fn start_timer(&mut self, cx: &Context, timer: Timer) {
        let timers = &cx.settings.timers;
        let span = match timer {
            Timer::T201 => timers.t201,
            Timer::T203 => timers.t203,
            Timer::T204 => timers.t204,
            Timer::T205 => timers.t205,
            Timer::T206 => timers.t206,
            Timer::T207 => timers.t207,
            Timer::T230 => timers.t230,
            Timer::T233 => timers.t233,
            Timer::GiveUp => asking::PATIENCE.max(timers.t201 * timers.c201.into() * 2),
        };
        self.timers.start(timer, cx.after(span));
    }

    /// Records a procedure that leaves the state as it is.
    fn stay(&mut self, cx: &mut Context, clause: &'static str) {
        cx.transition(self.scope.clone(), MACHINE, clause, self.state.as_str(), self.state.as_str());
        self.publish(cx);
    }

    /// Changes state, leaving behind nothing that the next state has no use for (F13).
    fn enter(&mut self, cx: &mut Context, clause: &'static str, next: State) {
        cx.transition(self.scope.clone(), MACHINE, clause, self.state.as_str(), next.as_str());
        self.state = next;
        self.since = cx.now.moment;
        self.timers.keep_only(match next {
            State::HasNoPermission | State::PendingRequest | State::Queued => &[Timer::T203],
            _ => &[],
        });
        match next {
            State::StartStop | State::Silence => {
                self.sources.clear();
                self.stop_playing(cx);
            }
            State::HasPermission => self.stop_playing(cx),
            _ => {}
        }
        match next {
            State::Silence => self.start_timer(cx, Timer::T230),
            State::HasNoPermission | State::Queued if !self.timers.is_running(Timer::T203) => {
                self.start_timer(cx, Timer::T203)
            }
            _ => {}
        }
        if !matches!(next, State::HasPermission | State::PendingGranted) {
            self.queue.clear();
        }
        self.publish(cx);
    }

    fn publish(&mut self, cx: &mut Context) {
        let talker = match self.state {
            State::HasPermission => Some(&cx.me),
            _ => self.sources.speaker().and_then(|ssrc| cx.roster.user_of(ssrc)),
        };
        if self.published != self.state || self.talker.as_ref() != talker {
            if self.state == State::HasNoPermission {
                self.since = cx.now.moment;
            }
            self.published = self.state;
            self.talker = talker.cloned();
            cx.emit(EventKind::Floor { scope: self.scope.clone(), state: self.state, talker: self.talker.clone() });
        }
    }

    fn cue(&self, cx: &mut Context, cue: Cue) {
        let position = self.position.filter(|_| cue == Cue::Queued);
        cx.emit(EventKind::Cue { scope: self.scope.clone(), cue, position, reason: None });
    }

    /// Tells the user that the press has failed or been cut short.
    fn end_press(&self, cx: &mut Context, cue: Cue) {
        cx.lift_key(&self.scope);
        self.cue(cx, cue);
    }

    pub fn press(&mut self, cx: &mut Context) -> Outcome {
        match self.state {
            State::StartStop => self.ask(cx, "7.2.3.2.5"),
            State::Silence | State::PendingRelease => self.ask(cx, "7.2.3.3.2"),
            State::HasNoPermission => self.ask(cx, "7.2.3.4.2"),
            State::HasPermission => self.permit(cx),
            State::Queued if self.timers.is_running(Timer::T233) => self.take_turn(cx),
            State::Queued | State::PendingRequest => self.ask_again_if_raised(cx),
            State::PendingGranted => {
                self.stay(cx, "7.2.3.7.8");
                self.end_press(cx, Cue::Denied);
                return Err(Refusal::FloorIsPassing);
            }
        }
        Ok(())
    }

    /// Letting go is not a withdrawal from the queue.
    pub fn release(&mut self, cx: &mut Context) {
        match self.state {
            State::HasPermission => self.give_up_floor(cx, "7.2.3.5.5", "7.2.3.5.6"),
            State::PendingRequest => self.stop_asking(cx, "7.2.3.6.5"),
            _ => {}
        }
    }

    pub fn on_message(&mut self, cx: &mut Context, message: &Message) {
        let message = &*self.without_alias(message);
        let Some(user) = message.user() else { return };
        if message.kind != Kind::Deny && message.kind != Kind::QueuePositionInfo {
            cx.roster.name_source(message.subject_ssrc(), user);
        }
        let for_me = *user == cx.me;
        match self.state {
            State::StartStop | State::Silence | State::HasNoPermission | State::PendingRelease => {
                self.hear_while_listening(cx, message, user, for_me)
            }
            State::PendingRequest => self.hear_while_asking(cx, message, for_me),
            State::Queued => self.hear_while_queued(cx, message, for_me),
            State::HasPermission | State::PendingGranted => self.hear_while_holding(cx, message, user),
        }
    }

    pub fn advance(&mut self, cx: &mut Context) {
        while let Some(timer) = self.timers.take_expired(cx.now.moment) {
            cx.trigger = timer.into();
            match (timer, self.state) {
                (Timer::T201, _) => self.repeat_request(cx),
                (Timer::T203, State::HasNoPermission) => self.enter(cx, "7.2.3.4.4", State::Silence),
                (Timer::T203, State::Queued) => self.ask_again(cx),
                (Timer::T203, _) => {}
                (Timer::T204, _) => self.repeat_position_request(cx),
                (Timer::T205, _) => self.repeat_grant(cx),
                (Timer::T206, _) => self.warn_of_limit(cx),
                (Timer::T207, _) => {
                    self.end_press(cx, Cue::Limit);
                    self.give_up_floor(cx, "7.2.3.5.11", "7.2.3.5.10");
                }
                (Timer::T230, _) => self.enter(cx, "7.2.3.3.7", State::StartStop),
                (Timer::T233, State::Queued) => self.lose_turn(cx, "7.2.3.8.7", State::Silence),
                (Timer::T233, _) => self.give_up_floor(cx, "7.2.3.7.7", "7.2.3.7.6"),
                (Timer::GiveUp, _) => {
                    cx.depart(Departure::GiveUpAsking);
                    self.end_press(cx, Cue::NoAnswer);
                    self.stop_asking(cx, "F11");
                }
            }
        }
    }

    pub fn carries(&self, channel: Channel, destination: std::net::SocketAddr) -> bool {
        self.media.carries(channel, destination)
    }

    pub fn view(&self) -> FloorView {
        let queued = self.state == State::Queued;
        FloorView {
            state: self.state,
            since: self.since,
            talker: self.talker.clone(),
            position: self.position.filter(|_| queued),
            your_turn: queued && self.timers.is_running(Timer::T233),
            queue: self.queue.entries().iter().map(|entry| entry.user.clone()).collect(),
            cut_off: self.timers.expiry(Timer::T207),
            sound: self.sound(),
        }
    }

    pub fn machine(&self) -> MachineView {
        let ssrc = |ssrc: Option<Ssrc>| ssrc.map_or_else(|| "none".into(), |ssrc| ssrc.to_string());
        let values = vec![
            ("arbitrator", ssrc(self.sources.current())),
            ("candidate", ssrc(self.sources.candidate())),
            ("queued", self.queue.entries().len().to_string()),
            ("codec", self.sound().unwrap_or("none").into()),
            ("speech port", self.media.speech_port.to_string()),
        ];
        MachineView {
            name: MACHINE,
            scope: self.scope.clone(),
            state: self.state.as_str(),
            values,
            timers: self.timers.list(),
        }
    }
}
