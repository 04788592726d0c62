//! The floor participant: TS 24.380 clause 6.2.4. The server arbitrates.

mod hearing;
mod speech;

use std::{net::SocketAddr, sync::Arc, time::Duration};

use super::{context::Context, session::Media};
use crate::{
    media::{Frame, ModeRequest},
    protocol::{
        Moment, Outcome, Refusal,
        numbering::Numbering,
        time::Timers,
        view::{FloorView, MachineView},
    },
    vocabulary::{Cue, EventKind, FloorState, Priority, Scope},
    wire::{
        Body, Channel, GroupId, Signal, Ssrc, UserId,
        floor::{Field, Kind, Message, Revocation},
    },
};

const MACHINE: &str = "floor";

/// The user is warned this long before the server's limit.
const WARNING: Duration = Duration::from_secs(3);

/// We stop this long after the limit, if no Floor Revoke has come.
const OVERRUN: Duration = Duration::from_secs(1);

/// A message or a packet can be overtaken by this much.
const OVERTAKING: Duration = Duration::from_millis(300);

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr)]
enum State {
    #[strum(serialize = "start-stop")]
    StartStop,
    #[strum(serialize = "has-no-permission")]
    HasNoPermission,
    #[strum(serialize = "pending-request")]
    PendingRequest,
    #[strum(serialize = "has-permission")]
    HasPermission,
    #[strum(serialize = "pending-release")]
    PendingRelease,
    #[strum(serialize = "queued")]
    Queued,
}

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr)]
enum Timer {
    T100,
    T101,
    T103,
    T104,
    T132,
    #[strum(serialize = "warning")]
    Warning,
    #[strum(serialize = "limit")]
    Limit,
}

/// Another user who has the floor.
#[derive(Debug, Clone, Default)]
struct Talker {
    user: Option<UserId>,
    /// What the server says their speech bears.
    ssrc: Option<Ssrc>,
}

pub(super) struct Floor {
    group: GroupId,
    media: Media,
    /// Where the server sent from before a move.
    former: Option<Media>,
    state: State,
    since: Moment,
    call_type: Priority,
    /// Whether our user's own raise is on, so that a request of ours may pre-empt.
    is_urgent: bool,
    timers: Timers<Timer>,
    /// C100, C101 or C104, of which only one counts at a time.
    count: u8,
    talker: Option<Talker>,
    playing: Option<Ssrc>,
    /// The talker before, and when their burst ended.
    last_played: Option<(Ssrc, Option<UserId>, Moment)>,
    last_number: Option<u16>,
    position: Option<u8>,
    /// What our speech is to bear, and how long it may last.
    grant: (Ssrc, Option<Duration>),
    cut_off: Option<Moment>,
    numbering: Numbering,
    mode_request: ModeRequest,
    published: (FloorState, Option<UserId>),
}

impl Floor {
    pub fn start(cx: &mut Context, group: GroupId, media: Media, numbering: Numbering, call_type: Priority) -> Self {
        let has_asked = media.local.floor_options.implicit_request;
        let answer = media.remote.floor_options;
        let mut floor = Self {
            group,
            media,
            former: None,
            state: State::StartStop,
            since: cx.now.moment,
            call_type,
            is_urgent: false,
            timers: Timers::new(),
            count: 1,
            talker: None,
            playing: None,
            last_played: None,
            last_number: None,
            position: None,
            grant: (cx.ssrc, None),
            cut_off: None,
            numbering,
            mode_request: ModeRequest::Any,
            published: (FloorState::StartStop, None),
        };
        match (has_asked && answer.implicit_request, floor.is_pressed(cx)) {
            (_, true) if has_asked && answer.granted => floor.begin_talking(cx, "6.2.4.2.2"),
            (true, true) => {
                floor.enter(cx, "6.2.4.2.2", State::PendingRequest);
                floor.start_timer(cx, Timer::T101);
            }
            (true, false) => floor.let_go(cx, "6.2.4.4.8"),
            (false, true) => floor.ask(cx, "6.2.4.3.5"),
            (false, false) => floor.enter(cx, "6.2.4.2.3", State::HasNoPermission),
        }
        floor
    }

    /// Returns the numbering, since our SSRC goes on into the next call.
    pub fn close(&mut self, cx: &mut Context) -> Numbering {
        self.talker = None;
        self.stop_playing(cx);
        self.enter(cx, "6.2.4.7.2", State::StartStop);
        self.numbering.clone()
    }

    /// The server is lost, so nothing that we know of the floor holds.
    pub fn reset(&mut self, cx: &mut Context) {
        self.talker = None;
        self.stop_playing(cx);
        self.enter(cx, "outage", State::HasNoPermission);
    }

    pub fn media(&self) -> &Media {
        &self.media
    }

    pub fn follow_media(&mut self, media: &Media) {
        if (&media.local, &media.remote) != (&self.media.local, &self.media.remote) {
            self.former = Some(std::mem::replace(&mut self.media, media.clone()));
        }
    }

    /// Whether it is from one of the ports that the server has named.
    pub fn is_from_server(&self, from: SocketAddr) -> bool {
        let mut named = [&self.media].into_iter().chain(&self.former).flat_map(|media| media.remote.media_endpoints());
        named.any(|(_, endpoint)| endpoint == from)
    }

    pub fn mode_request(&self) -> ModeRequest {
        self.mode_request
    }

    /// A raise of our own makes a request that is waiting worth making again.
    pub fn follow_call(&mut self, cx: &mut Context, call_type: Priority, is_urgent: bool) {
        let has_risen = is_urgent && (!self.is_urgent || call_type > self.call_type);
        self.call_type = call_type;
        self.is_urgent = is_urgent;
        if has_risen && self.is_pressed(cx) && self.state == State::Queued {
            self.ask(cx, "6.2.4.3.5");
        }
    }

    fn is_pressed(&self, cx: &Context) -> bool {
        cx.key_is_down(&self.group)
    }

    fn scope(&self) -> Scope {
        Scope::Group(self.group.clone())
    }

    // Changing state.

    fn enter(&mut self, cx: &mut Context, clause: &'static str, next: State) {
        cx.transition(&self.group, MACHINE, clause, self.state.into(), next.into());
        self.state = next;
        self.count = 1;
        self.cut_off = None;
        self.timers.keep_only(if self.talker.is_some() { &[Timer::T103] } else { &[] });
        if next != State::Queued {
            self.position = None;
        }
        self.publish(cx);
    }

    /// The standard has one state for listening and for silence. Events tell them apart, as off-network.
    pub fn state(&self) -> FloorState {
        match self.state {
            State::StartStop => FloorState::StartStop,
            State::HasNoPermission if self.talker.is_none() => FloorState::Silence,
            State::HasNoPermission => FloorState::HasNoPermission,
            State::PendingRequest => FloorState::PendingRequest,
            State::HasPermission => FloorState::HasPermission,
            State::PendingRelease => FloorState::PendingRelease,
            State::Queued => FloorState::Queued,
        }
    }

    fn publish(&mut self, cx: &mut Context) {
        let talker = match self.state {
            State::HasPermission => Some(cx.me.clone()),
            _ => self.talker.as_ref().and_then(|talker| talker.user.clone()),
        };
        if self.published != (self.state(), talker.clone()) {
            self.published = (self.state(), talker.clone());
            self.since = cx.now.moment;
            cx.emit(EventKind::Floor { scope: self.scope(), state: self.state(), talker });
        }
    }

    fn cue(&self, cx: &mut Context, cue: Cue, reason: Option<&'static str>) {
        let position = self.position.filter(|_| cue == Cue::Queued);
        cx.emit(EventKind::Cue { scope: self.scope(), cue, position, reason });
    }

    /// Tells the user that the press has failed or been cut short.
    fn end_press(&self, cx: &mut Context, cue: Cue, reason: Option<&'static str>) {
        cx.lift_key(&self.group);
        self.cue(cx, cue, reason);
    }

    fn start_timer(&mut self, cx: &Context, timer: Timer) {
        let timers = &cx.settings.timers;
        let span = match timer {
            Timer::T100 => timers.t100,
            Timer::T101 => timers.t101,
            Timer::T103 => timers.t103,
            Timer::T104 => timers.t104,
            Timer::T132 => timers.t132,
            Timer::Warning => self.grant.1.unwrap_or_default().saturating_sub(WARNING),
            Timer::Limit => self.grant.1.unwrap_or_default() + OVERRUN,
        };
        self.timers.start(timer, cx.after(span));
    }

    // Sending.

    fn send(&self, cx: &mut Context, kind: Kind, fields: Vec<Field>) {
        let ssrc = self.media.floor_ssrc().unwrap_or(cx.ssrc);
        if let Some(flow) = self.media.flow(Channel::Control) {
            cx.send(cx.datagram(
                flow,
                Signal::ServerFloor(Message::new(kind, ssrc, fields)).into(),
                self.call_type,
                None,
            ));
        }
    }

    fn indicator(&self) -> Field {
        Field::Indicator(self.call_type.indicator())
    }

    fn send_request(&mut self, cx: &mut Context) {
        let priority = Some(cx.settings.floor.priority).filter(|&priority| priority > 0).map(Field::Priority);
        self.send(cx, Kind::Request, priority.into_iter().chain([self.indicator()]).collect());
        self.start_timer(cx, Timer::T101);
    }

    fn send_release(&mut self, cx: &mut Context) {
        self.send(cx, Kind::Release, vec![self.indicator()]);
        self.start_timer(cx, Timer::T100);
    }

    fn send_position_request(&mut self, cx: &mut Context) {
        self.send(cx, Kind::QueuePositionRequest, Vec::new());
        self.start_timer(cx, Timer::T104);
    }

    /// This is the only way out for speech, and it is shut unless we hold both the floor and the key.
    pub fn send_speech(&mut self, cx: &mut Context, frame: Frame) {
        let is_open = self.state == State::HasPermission && self.is_pressed(cx);
        if let Some(flow) = self.media.flow(Channel::Speech).filter(|_| is_open) {
            let rtp = self.numbering.packet(cx.now.moment, self.grant.0, &self.media.coding, frame);
            cx.send(cx.datagram(flow, Body::Speech(Arc::new(rtp)), self.call_type, Some(self.group.clone())));
        }
    }

    // The user.

    fn ask(&mut self, cx: &mut Context, clause: &'static str) {
        self.enter(cx, clause, State::PendingRequest);
        self.send_request(cx);
    }

    fn let_go(&mut self, cx: &mut Context, clause: &'static str) {
        self.enter(cx, clause, State::PendingRelease);
        self.send_release(cx);
    }

    /// A press that came while we were letting go has waited for this, lest its request overtake the release.
    fn rest(&mut self, cx: &mut Context, clause: &'static str) {
        self.enter(cx, clause, State::HasNoPermission);
        if self.is_pressed(cx) {
            self.ask(cx, "6.2.4.3.5");
        }
    }

    fn begin_talking(&mut self, cx: &mut Context, clause: &'static str) {
        self.talker = None;
        self.stop_playing(cx);
        self.enter(cx, clause, State::HasPermission);
        self.numbering.begin_burst();
        if self.grant.1.is_some() {
            self.start_timer(cx, Timer::Warning);
            self.start_timer(cx, Timer::Limit);
        }
        if let Some(key) = cx.key.clone() {
            let ms = cx.now.moment.since(key.since).as_micros() as f64 / 1000.0;
            self.cue(cx, Cue::Permit, None);
            cx.emit(EventKind::Access { scope: self.scope(), ms, call_setup: key.call_setup, queued: key.queued });
        }
    }

    pub fn press(&mut self, cx: &mut Context) {
        match self.state {
            State::HasNoPermission => self.ask(cx, "6.2.4.3.5"),
            State::Queued if self.timers.is_running(Timer::T132) => self.begin_talking(cx, "6.2.4.9.12"),
            State::Queued if self.is_urgent => self.ask(cx, "6.2.4.3.5"),
            _ => {}
        }
    }

    /// Letting go is not a withdrawal from the queue.
    pub fn release(&mut self, cx: &mut Context) {
        match self.state {
            State::HasPermission => self.let_go(cx, "6.2.4.5.3"),
            State::PendingRequest => self.let_go(cx, "6.2.4.4.8"),
            _ => {}
        }
    }

    pub fn withdraw(&mut self, cx: &mut Context) -> Outcome {
        if self.state != State::Queued {
            return Err(Refusal::NotQueued);
        }
        cx.lift_key(&self.group);
        self.let_go(cx, "6.2.4.9.6");
        Ok(())
    }

    pub fn ask_position(&mut self, cx: &mut Context) -> Outcome {
        if self.state != State::Queued {
            return Err(Refusal::NotQueued);
        }
        self.count = 1;
        self.send_position_request(cx);
        Ok(())
    }

    // Time.

    pub fn advance(&mut self, cx: &mut Context) {
        while let Some(timer) = self.timers.take_expired(cx.now.moment) {
            cx.trigger = timer.into();
            self.on_timer(cx, timer);
        }
    }

    fn on_timer(&mut self, cx: &mut Context, timer: Timer) {
        let timers = &cx.settings.timers;
        let sends = match timer {
            Timer::T100 => timers.c100,
            Timer::T101 => timers.c101,
            Timer::T104 => timers.c104,
            _ => 0,
        };
        let can_repeat = self.count < sends;
        self.count += u8::from(can_repeat);
        match timer {
            Timer::T100 if can_repeat => self.send_release(cx),
            Timer::T101 if can_repeat => self.send_request(cx),
            Timer::T104 if can_repeat => self.send_position_request(cx),
            Timer::T100 => self.rest(cx, "6.2.4.6.2"),
            Timer::T101 => {
                self.end_press(cx, Cue::NoAnswer, Some("the server does not answer your request"));
                self.enter(cx, "6.2.4.4.6", State::HasNoPermission);
            }
            Timer::T104 => {
                self.end_press(cx, Cue::TurnLost, None);
                self.let_go(cx, "6.2.4.9.11");
            }
            Timer::T103 => {
                self.talker = None;
                self.stop_playing(cx);
                self.publish(cx);
                // Floor Granted or Floor Idle should have come by now.
                if self.state == State::Queued && !self.timers.is_running(Timer::T104) {
                    self.send_position_request(cx);
                }
            }
            Timer::T132 => {
                self.cue(cx, Cue::TurnLost, None);
                self.send(cx, Kind::Release, vec![self.indicator()]);
                self.enter(cx, "6.2.4.9.13", State::HasNoPermission);
            }
            Timer::Warning => {
                self.cut_off = self.grant.1.map(|limit| self.since + limit);
                self.cue(cx, Cue::LimitWarning, None);
            }
            Timer::Limit => self.on_revoke(cx, Some(Revocation::TOO_LONG)),
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.timers.deadline()
    }

    pub fn view(&self) -> FloorView {
        FloorView {
            state: self.state(),
            since: self.since,
            talker: self.published.1.clone(),
            position: self.position,
            your_turn: self.timers.is_running(Timer::T132),
            queue: Vec::new(),
            cut_off: self.cut_off,
            sound: Ok(self.media.coding.name()),
        }
    }

    pub fn machine(&self) -> MachineView {
        let values = vec![
            ("codec", self.media.coding.name().into()),
            ("speech port", self.media.local.speech_port.to_string()),
            ("server's port", self.media.remote.speech_port.to_string()),
        ];
        MachineView { name: MACHINE, scope: self.scope(), state: self.state.into(), values, timers: self.timers.list() }
    }
}
