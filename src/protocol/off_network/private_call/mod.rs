//! The private call machine, P0 to P5: TS 24.379 clause 11.2.2. There is one for each peer.

mod call_type;
mod raises;
mod setup;

use std::{net::IpAddr, time::Duration};

use raises::PrivateRaises;

use super::{
    context::Context,
    floor::{Floor, Role},
};
use crate::{
    config::Departure,
    media::{Coding, Formats, codec},
    protocol::{
        Outcome, Refusal,
        time::{Moment, Timers, earliest},
        view::{MachineView, PrivateView},
    },
    vocabulary::{EventKind, Priority, PrivateState as State, Scope},
    wire::{
        CallId, UserId,
        monp::{CommencementMode, Message, PrivateAccept, PrivateParties, PrivateReject, RejectReason},
        sdp::{Cast, Description},
    },
};

const MACHINE: &str = "private";

/// How long an emergency, or its cancellation, is repeated: past a fade, and yet soon enough for
/// the group to hear of it within 2 s if the peer is gone.
const PATIENCE: Duration = Duration::from_millis(1500);
const PATIENT_GAP: Duration = Duration::from_millis(100);

/// A message that is being repeated.
struct Unanswered {
    message: Message,
    /// CFP1, CFP3, CFP4 or CFP6.
    count: u8,
    /// It may be repeated past the counter's limit until then.
    patient_until: Option<Moment>,
}

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr)]
#[strum(serialize_all = "UPPERCASE")]
enum Timer {
    Tfp1,
    Tfp2,
    Tfp3,
    Tfp4,
    Tfp5,
    Tfp6,
    Tfp7,
    Tfp8,
    Tfp9,
}

/// An emergency that the user asked for, and that the peer has not taken.
pub(super) struct Stranded {
    pub key_was_down: bool,
}

pub(super) struct PrivateCall {
    peer: UserId,
    address: IpAddr,
    state: State,
    /// An upgrade makes its sender the caller, whoever called first.
    parties: PrivateParties,
    mode: CommencementMode,
    was_answered_for_us: bool,
    has_rung: bool,
    priority: Priority,
    raises: PrivateRaises,
    /// Our raise is one that the user asked for, not one that follows from their alert.
    is_asked_for: bool,
    /// That raise has not reached the peer, and the client is to take it elsewhere.
    stranded: Option<Stranded>,
    /// Where the peer wants its media.
    media: Option<Description>,
    /// The same, from the offer or answer of an upgrade. It applies while the emergency lasts.
    emergency_media: Option<Description>,
    /// The offer asks for end-to-end security, which we have no keys to verify.
    secured: bool,
    /// The peer's request that crossed ours and lost, whose late copies must not replace the call.
    outranked: Option<CallId>,
    floor: Option<Floor>,
    /// Set on entering P4, for the client to take.
    just_connected: bool,
    timers: Timers<Timer>,
    /// Only one message is repeated at a time.
    unanswered: Option<Unanswered>,
}

impl PrivateCall {
    pub fn new(cx: &Context, peer: UserId, address: IpAddr) -> Self {
        Self {
            parties: PrivateParties {
                call_id: CallId(0),
                caller_id: cx.me.clone(),
                callee_id: peer.clone(),
                extension: None,
            },
            peer,
            address,
            state: State::Idle,
            mode: CommencementMode::Manual,
            was_answered_for_us: false,
            has_rung: false,
            priority: Priority::Basic,
            raises: PrivateRaises::default(),
            is_asked_for: false,
            stranded: None,
            media: None,
            emergency_media: None,
            secured: false,
            outranked: None,
            floor: None,
            just_connected: false,
            timers: Timers::new(),
            unanswered: None,
        }
    }

    pub fn peer(&self) -> &UserId {
        &self.peer
    }

    pub fn address(&self) -> IpAddr {
        self.address
    }

    /// A call in progress stays where it is.
    pub fn expect_peer_at(&mut self, address: IpAddr) {
        if !self.is_active() {
            self.address = address;
        }
    }

    /// True once for each call, as it connects.
    pub fn take_connection(&mut self) -> bool {
        std::mem::take(&mut self.just_connected)
    }

    pub fn floor(&self) -> Option<&Floor> {
        self.floor.as_ref()
    }

    pub fn floor_mut(&mut self) -> Option<&mut Floor> {
        self.floor.as_mut()
    }

    pub fn state(&self) -> State {
        self.state
    }

    pub fn priority(&self) -> Priority {
        self.priority
    }

    pub fn is_active(&self) -> bool {
        matches!(self.state, State::Calling | State::InCall | State::Incoming)
    }

    pub fn has_own_raise(&self) -> bool {
        self.is_active() && self.raises.has_ours()
    }

    /// Whether the user has asked for an emergency of which the peer's radio has yet to show that it knows.
    pub fn is_raising(&self) -> bool {
        let has_reached_peer = self.has_rung && self.state == State::Calling;
        self.has_own_raise() && self.is_asked_for && self.raises.is_ours_unanswered() && !has_reached_peer
    }

    pub fn take_stranded_raise(&mut self) -> Option<Stranded> {
        self.stranded.take()
    }

    fn abandon_own_raise(&mut self, cx: &Context) {
        if self.has_own_raise() && self.is_asked_for {
            self.stranded = Some(Stranded { key_was_down: cx.key_is_down(&self.scope()) });
        }
        self.raises.end_ours();
    }

    /// Whether it answered by itself, and our user has raised nothing in it.
    pub fn is_unasked(&self) -> bool {
        self.was_answered_for_us && !self.has_own_raise()
    }

    pub fn is_ringing(&self) -> bool {
        self.timers.is_running(Timer::Tfp2)
    }

    pub fn scope(&self) -> Scope {
        Scope::Private(self.peer.clone())
    }

    pub fn is_media_from(&self, source: IpAddr) -> bool {
        self.is_active()
            && (source == self.address || self.present_media().is_some_and(|media| media.has_address(source)))
    }

    fn present_media(&self) -> Option<&Description> {
        self.emergency_media.as_ref().or(self.media.as_ref())
    }

    fn note(&self, cx: &mut Context, clause: &'static str) {
        cx.transition(self.scope(), MACHINE, clause, self.state.as_str(), self.state.as_str());
    }

    /// A change of state stops every timer and closes the floor.
    fn go(&mut self, cx: &mut Context, clause: &'static str, next: State, reason: Option<&'static str>) {
        cx.transition(self.scope(), MACHINE, clause, self.state.as_str(), next.as_str());
        if let Some(floor) = self.floor.take() {
            cx.lift_key(&self.scope());
            floor.close(cx);
        }
        if self.state == State::InCall {
            self.drop_type(cx);
        }
        self.state = next;
        self.emergency_media = None;
        self.timers.keep_only(&[]);
        self.publish(cx, reason);
    }

    fn publish(&self, cx: &mut Context, reason: Option<&'static str>) {
        let peer = self.peer.clone();
        let call_id = self.parties.call_id;
        cx.emit(EventKind::Private { peer, state: self.state, call_id, call_type: self.priority, reason });
    }

    fn finish(&mut self, cx: &mut Context, clause: &'static str, reason: &'static str) {
        self.abandon_own_raise(cx);
        self.go(cx, clause, State::Ended, Some(reason));
        self.timers.start(Timer::Tfp7, cx.after(cx.settings.timers.tfp7));
    }

    fn give_up(&mut self, cx: &mut Context, clause: &'static str) {
        self.break_off(cx, clause, "no answer");
    }

    /// The peer would go on sending to where we no longer are.
    pub fn lose_address(&mut self, cx: &mut Context) {
        if self.is_active() {
            self.break_off(cx, "outage", "our address changed");
        }
    }

    fn break_off(&mut self, cx: &mut Context, clause: &'static str, reason: &'static str) {
        if cx.depart(Departure::ReleaseOnGivingUp) {
            // Our IE tells the peer that no user hung up.
            self.send_with_raises(cx, Message::PrivateRelease(self.parties.clone()));
        }
        self.finish(cx, clause, reason);
    }

    fn send(&self, cx: &mut Context, message: Message) {
        match message {
            Message::PrivateSetup(_) | Message::PrivateEmergencyCancel(_) | Message::PrivateEmergencyCancelAck(_)
                if self.raises.has_had_any() =>
            {
                self.send_with_raises(cx, message);
            }
            // Even in a basic call, so that a late copy is not taken to accept an upgrade.
            Message::PrivateAccept(_) => self.send_with_raises(cx, message),
            _ => cx.send_monp(self.address, &self.scope(), self.priority, message),
        }
    }

    fn send_with_raises(&self, cx: &mut Context, message: Message) {
        let extension = cx.depart(Departure::PrivateRaises).then(|| self.raises.extension());
        cx.send_monp(self.address, &self.scope(), self.priority, message.with_extension(extension));
    }

    /// Sends a message, and again at each expiry of `timer` until its counter's limit.
    fn send_until_answered(&mut self, cx: &mut Context, timer: Timer, message: Message) {
        let is_of_an_emergency = timer == Timer::Tfp6 || (timer != Timer::Tfp3 && self.priority == Priority::Emergency);
        let patient_until = is_of_an_emergency.then(|| cx.after(PATIENCE));
        self.unanswered = Some(Unanswered { message, count: 0, patient_until });
        self.resend(cx, timer);
    }

    /// Returns false, sending nothing, once it is time to give up.
    fn resend(&mut self, cx: &mut Context, timer: Timer) -> bool {
        let settings = &cx.settings.timers;
        let (mut gap, limit) = match timer {
            Timer::Tfp1 => (settings.tfp1, settings.cfp1),
            Timer::Tfp3 => (settings.tfp3, settings.cfp3),
            Timer::Tfp4 => (settings.tfp4, settings.cfp4),
            _ => (settings.tfp6, settings.cfp6),
        };
        let Some(mut unanswered) = self.unanswered.take() else { return false };
        if unanswered.count >= limit {
            let patience_left = unanswered.patient_until.map(|until| until.since(cx.now.moment)).unwrap_or_default();
            if patience_left.is_zero() || !cx.depart(Departure::PrivatePatience) {
                return false;
            }
            gap = PATIENT_GAP.min(patience_left);
        }
        self.send(cx, unanswered.message.clone());
        unanswered.count = unanswered.count.saturating_add(1);
        self.unanswered = Some(unanswered);
        self.timers.start(timer, cx.after(gap));
        true
    }

    fn own_sdp(&self, cx: &mut Context, queueing: bool) -> Option<String> {
        let theirs = self.present_media();
        let agreed = theirs.and_then(|media| Formats::of(&media.formats).best(Cast::Private).map(Coding::answer));
        let format = agreed.unwrap_or_else(|| codec::offer(&cx.settings.audio));
        let mut own = cx.host.facing(self.address)?.clone().offering(format);
        if let Some(theirs) = theirs {
            own.sections.clone_from(&theirs.sections);
        }
        own.queueing = queueing && cx.settings.floor.queueing;
        Some(own.write(own.address, cx.random.u16(..)))
    }

    fn acceptance(&self, cx: &mut Context) -> Message {
        let sdp = self.own_sdp(cx, self.present_media().is_some_and(|offer| offer.queueing)).unwrap_or_default();
        let PrivateParties { call_id, caller_id, callee_id, .. } = self.parties.clone();
        Message::PrivateAccept(PrivateAccept { call_id, caller_id, callee_id, sdp, extension: None })
    }

    fn send_reject(&self, cx: &mut Context, reason: RejectReason) {
        let masked = cx.settings.private.hide_failure && cx.settings.permissions.failure_restriction;
        let reason = if masked { RejectReason::Failed } else { reason };
        let PrivateParties { call_id, caller_id, callee_id, .. } = self.parties.clone();
        self.send(cx, Message::PrivateReject(PrivateReject { call_id, reason, caller_id, callee_id, extension: None }));
    }

    fn connect(&mut self, cx: &mut Context, clause: &'static str, role: Role) {
        self.go(cx, clause, State::InCall, None);
        self.establish_type(cx);
        self.just_connected = true;
        self.timers.start(Timer::Tfp5, cx.after(cx.settings.timers.tfp5));
        self.floor = self.media.clone().map(|media| Floor::start(cx, self.scope(), media, self.priority, role));
    }

    /// Hanging up is no downgrade, so an emergency that nobody has received goes elsewhere.
    pub fn leave(&mut self, cx: &mut Context) -> Outcome {
        if self.is_raising() && cx.departs(Departure::FallBackToGroup) {
            self.abandon_own_raise(cx);
        }
        self.hang_up(cx)
    }

    pub fn hang_up(&mut self, cx: &mut Context) -> Outcome {
        let clause = match self.state {
            State::Calling => "11.2.2.4.2.9",
            State::InCall => "11.2.2.4.5.1",
            State::Incoming if self.is_ringing() => {
                self.reject(cx);
                return Ok(());
            }
            _ => return Err(Refusal::BetweenStates),
        };
        self.go(cx, clause, State::Releasing, None);
        self.send_until_answered(cx, Timer::Tfp3, Message::PrivateRelease(self.parties.clone()));
        Ok(())
    }

    /// The client is stopping. A call that still rings is missed, since no user has declined it.
    pub fn abandon(&mut self, cx: &mut Context) {
        if self.is_ringing() {
            self.send_reject(cx, RejectReason::Failed);
            self.finish(cx, "11.2.2.4.4.2", "you quit while it rang");
        } else {
            let _ = self.hang_up(cx);
        }
    }

    /// Any private message but a SETUP REQUEST.
    pub fn receive(&mut self, cx: &mut Context, call_id: CallId, message: &Message) {
        if call_id != self.parties.call_id {
            return cx.ignore("it is of another call");
        }
        match (message, self.state) {
            (Message::PrivateRinging(_), State::Calling) => self.on_ringing(cx),
            (Message::PrivateAccept(accept), State::Calling) => self.on_answer(cx, accept),
            (Message::PrivateAccept(accept), State::InCall) => self.on_accept_in_call(cx, accept),
            (Message::PrivateReject(reject), State::Calling) => {
                self.finish(cx, "11.2.2.4.2.7", in_words(reject.reason));
                if reject.reason == RejectReason::MediaFailure && !Coding::offered(&cx.settings.audio).is_universal() {
                    cx.warn(format!("{}: a standard radio needs --set audio.codec=amr-wb", self.scope()));
                }
            }
            (Message::PrivateReject(_), State::InCall) => self.on_upgrade_rejected(cx),
            (Message::PrivateAcceptAck(_), _) => self.on_caller_heard(cx),
            (Message::PrivateRelease(release), _) => self.on_release(cx, release),
            (Message::PrivateReleaseAck(_), State::Releasing) => self.finish(cx, "11.2.2.4.5.5", "you hung up"),
            (Message::PrivateEmergencyCancel(cancel), State::InCall) => self.on_cancel(cx, cancel),
            (Message::PrivateEmergencyCancelAck(ack), State::InCall) => self.on_cancel_ack(cx, ack),
            _ => {}
        }
    }

    fn on_release(&mut self, cx: &mut Context, release: &PrivateParties) {
        match self.state {
            State::Incoming => self.finish(cx, "11.2.2.4.4.8", "the caller gave up"),
            State::Ended => self.note(cx, "11.2.2.4.4.8"),
            State::InCall => {
                // A user who hangs up on an emergency that they know of ends it, as a downgrade would.
                let has_given_up = self.hear_raises(cx, release.extension.as_ref()).is_some();
                if self.raises.has_ours() && !self.raises.is_ours_unanswered() && !has_given_up {
                    self.raises.end_ours();
                    cx.warn(format!(
                        "{} hung up, which ends your emergency; raise it again if it still holds",
                        self.peer.short()
                    ));
                }
                self.finish(cx, "11.2.2.4.5.4", "they hung up");
            }
            State::Releasing if cx.depart(Departure::ResolveCrossings) => self.note(cx, "W18"),
            _ => return,
        }
        self.send(cx, Message::PrivateReleaseAck(self.parties.clone()));
    }

    pub fn deadline(&self) -> Option<Moment> {
        earliest([self.timers.deadline(), self.floor.as_ref().and_then(Floor::deadline)])
    }

    pub fn advance(&mut self, cx: &mut Context) {
        while let Some(timer) = self.timers.take_expired(cx.now.moment) {
            cx.trigger = timer.into();
            match timer {
                Timer::Tfp1 if self.state == State::InCall => self.repeat_upgrade(cx),
                Timer::Tfp1 => self.repeat_setup(cx),
                Timer::Tfp2 => {
                    self.send_reject(cx, RejectReason::Failed);
                    self.finish(cx, "11.2.2.4.4.2", "missed");
                }
                Timer::Tfp3 if self.resend(cx, timer) => self.note(cx, "11.2.2.4.5.2"),
                Timer::Tfp3 => self.finish(cx, "11.2.2.4.5.3", "you hung up"),
                Timer::Tfp4 if self.resend(cx, timer) => self.note(cx, self.by_mode("11.2.2.4.3.3", "11.2.2.4.4.4")),
                Timer::Tfp4 => self.give_up(cx, self.by_mode("11.2.2.4.3.5", "11.2.2.4.4.6")),
                Timer::Tfp5 if self.priority == Priority::Emergency && cx.depart(Departure::OutlastMaxDuration) => {
                    self.timers.start(timer, cx.after(cx.settings.timers.tfp8));
                }
                Timer::Tfp5 => self.finish(cx, "11.2.2.4.5.6", "maximum duration reached"),
                Timer::Tfp6 => self.repeat_cancel(cx),
                Timer::Tfp7 => self.go(cx, "11.2.2.4.5.7", State::Idle, None),
                Timer::Tfp8 => self.lapse(cx),
                Timer::Tfp9 => self.give_up(cx, "11.2.2.4.2.6"),
            }
        }
        if let Some(floor) = &mut self.floor {
            floor.advance(cx);
        }
    }

    fn by_mode(&self, automatic: &'static str, manual: &'static str) -> &'static str {
        if self.mode == CommencementMode::Automatic { automatic } else { manual }
    }

    pub fn view(&self, cx: &Context) -> PrivateView {
        let floor = self.floor.as_ref().map(Floor::view);
        PrivateView {
            peer: self.peer.clone(),
            state: self.state,
            priority: self.priority,
            raises: if self.is_active() { self.raises.view(&cx.me, &self.peer) } else { Vec::new() },
            ringing: self.is_ringing(),
            floor,
        }
    }

    pub fn machines(&self) -> impl Iterator<Item = MachineView> {
        let values = vec![
            ("call identifier", self.parties.call_id.to_string()),
            ("caller", self.parties.caller_id.short().into()),
            ("peer address", self.address.to_string()),
        ];
        let own = MachineView {
            name: MACHINE,
            scope: self.scope(),
            state: self.state.as_str(),
            values,
            timers: self.timers.list(),
        };
        [own, self.type_machine()].into_iter().chain(self.floor.as_ref().map(Floor::machine))
    }
}

fn in_words(reason: RejectReason) -> &'static str {
    match reason {
        RejectReason::Reject => "rejected",
        RejectReason::MediaFailure => "media failure",
        RejectReason::Busy => "busy",
        RejectReason::SecurityContextFailure => "security context failure",
        RejectReason::Failed => "failed",
    }
}
