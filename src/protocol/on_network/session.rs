//! One SIP session with the server and its media, which follows the client from path to path
//! (TS 24.379 clause 14A.2, by `Replaces`).

use std::{sync::Arc, time::Duration};

use thiserror::Error;

use super::{
    context::{Context, Route},
    requests,
};
use crate::{
    config::CodecName,
    media::{Coding, Formats, best_stream, codec},
    net::Flow,
    protocol::{
        Moment,
        sip::{DialogId, Failure, Incoming, Outcome, PATIENCE, RequestId},
    },
    wire::{
        Channel, Ssrc,
        sdp::{Cast, Description, FloorOptions, Format, SdpError, Section},
        sip::{Draft, Message, Method, Part, SDP, Status, Uri},
    },
};

/// A move that takes longer has failed.
const MOVE_PATIENCE: Duration = Duration::from_secs(4);

/// How long the server has to hang up the leg that a move has replaced.
const REPLACED_LEG: Duration = Duration::from_secs(1);

/// Why an offer or an answer is of no use.
#[derive(Debug, Clone, PartialEq, Error)]
pub(super) enum Unusable {
    #[error("the server sent no SDP")]
    NoSdp,
    #[error(transparent)]
    Sdp(#[from] SdpError),
    #[error("the server does not offer {} that we can play", codec::names())]
    NoCodec,
}

/// Both ends' ports, and what passes between them.
#[derive(Debug, Clone)]
pub(super) struct Media {
    pub local: Description,
    pub remote: Description,
    /// As the server numbers them.
    pub formats: Formats,
    pub coding: Coding,
}

impl Media {
    fn agreed(local: &Description, message: &Message) -> Result<Self, Unusable> {
        let remote = best_stream(&message.part(SDP).ok_or(Unusable::NoSdp)?, Cast::Private)?.taken_literally();
        if remote.floor.is_none() {
            return Err(SdpError::NoFloorControl.into());
        }
        let coding = Formats::in_call(&remote, false).best(Cast::Private).ok_or(Unusable::NoCodec)?.clone();
        // What comes to us bears our own numbers, where they differ from the server's.
        let formats = Formats::of(&[&local.formats[..], &remote.formats].concat());
        Ok(Self { local: local.clone(), remote, formats, coding })
    }

    /// What the server wants floor messages to bear, if both ends have agreed to `mc_floor_ssrc`.
    pub fn floor_ssrc(&self) -> Option<Ssrc> {
        self.local.floor_options.ssrc.and(self.remote.floor_options.ssrc)
    }

    /// From our port for this channel to the server's.
    pub fn flow(&self, channel: Channel) -> Option<Flow> {
        Some(Flow::udp(self.local.endpoint(channel)?, self.remote.endpoint(channel)?))
    }
}

/// The format of the calls that we start.
pub(super) fn usual_format(cx: &Context) -> Format {
    codec::offer_or(CodecName::AmrWb, &cx.settings.audio)
}

/// An INVITE with `Replaces`, under way.
struct Move {
    to: Box<Session>,
    request: RequestId,
    is_old_leg_gone: bool,
}

pub(super) struct Session {
    dialog: DialogId,
    route: Arc<Route>,
    /// Which of each path's sets of media ports is this session's.
    slot: usize,
    local: Description,
    sdp_id: u16,
    sdp_version: u64,
    /// `None` until the server has answered.
    media: Option<Media>,
    /// The server's Contact, which names the call or the pre-established session.
    identity: Uri,
    moving: Option<Move>,
    /// When the server will have given it up, if its path is dead.
    abandoned_at: Option<Moment>,
}

/// What has become of a session that was to follow to another path.
pub(super) enum Fate {
    Kept,
    Lost(Failure),
}

fn ports(cx: &Context, route: &Route, slot: usize, format: Format) -> Description {
    let floor_options = FloorOptions {
        priority: Some(cx.settings.floor.priority).filter(|&priority| priority > 0),
        ssrc: cx.settings.server.floor_ssrc.then_some(cx.ssrc),
        ..FloorOptions::default()
    };
    Description { queueing: cx.settings.floor.queueing, floor_options, ..route.ports.media[slot].clone() }
        .offering(format)
}

impl Session {
    fn new(
        cx: &mut Context,
        dialog: DialogId,
        route: Arc<Route>,
        slot: usize,
        local: Description,
        identity: Uri,
    ) -> Self {
        let sdp_id = cx.random.u16(..);
        Self {
            dialog,
            route,
            slot,
            local,
            sdp_id,
            sdp_version: 1,
            media: None,
            identity,
            moving: None,
            abandoned_at: None,
        }
    }

    /// One that [`Self::invite`] is to set up.
    pub fn towards(cx: &mut Context, route: Arc<Route>, slot: usize, target: Uri, format: Format) -> Self {
        let dialog = cx.agent.open(requests::parties(cx, &route, &target));
        let local = ports(cx, &route, slot, format);
        Self::new(cx, dialog, route, slot, local, target)
    }

    /// Answers the server's INVITE, or refuses it.
    pub fn accept(cx: &mut Context, route: Arc<Route>, slot: usize, invite: &Incoming) -> Option<Self> {
        let own = ports(cx, &route, slot, usual_format(cx));
        let media = match Media::agreed(&Description { formats: Vec::new(), ..own.clone() }, &invite.message) {
            Ok(media) => media,
            Err(reason) => {
                cx.warn(format_args!("a call from the server was refused: {reason}"));
                cx.agent.respond(invite.ticket, Status::NOT_ACCEPTABLE, Draft::default());
                return None;
            }
        };
        let local = answer(own, &media);
        let sdp_id = cx.random.u16(..);
        let sdp = Part::new(SDP, local.write(local.address, sdp_id));
        let dialog = cx.agent.accept(invite.ticket, requests::contact(cx, &route), Draft::default().part(sdp))?;
        let identity = invite.message.uri("Contact").unwrap_or_else(|| cx.names.psi.clone());
        let media = Some(Media { local: local.clone(), ..media });
        Some(Self { sdp_id, media, ..Self::new(cx, dialog, route, slot, local, identity) })
    }

    pub fn dialog(&self) -> DialogId {
        self.dialog
    }

    pub fn slot(&self) -> usize {
        self.slot
    }

    pub fn identity(&self) -> &Uri {
        &self.identity
    }

    pub fn media(&self) -> Option<&Media> {
        self.media.as_ref()
    }

    /// Whether it is on the path that is in use.
    pub fn is_home(&self, cx: &Context) -> bool {
        cx.route.as_ref().is_some_and(|route| route.id == self.route.id) && self.moving.is_none()
    }

    /// Whether it has been set up, and has no move to make.
    pub fn is_settled(&self, cx: &Context) -> bool {
        self.media.is_some() && self.is_home(cx)
    }

    /// Whether an INVITE of ours can go in it now.
    pub fn is_free(&self, cx: &Context) -> bool {
        self.is_settled(cx) && !cx.agent.is_busy(self.dialog)
    }

    fn sdp(&mut self, local: Description) -> Draft {
        if self.local != local {
            self.sdp_version += 1;
            self.local = local;
        }
        Draft::default()
            .part(Part::new(SDP, self.local.write_version(self.local.address, self.sdp_id, self.sdp_version)))
    }

    /// The first INVITE or a later one, with our SDP before whatever `draft` holds.
    pub fn invite(&mut self, cx: &mut Context, draft: &Draft, asks_for_floor: bool) -> RequestId {
        let floor_options = FloorOptions { implicit_request: asks_for_floor, ..self.local.floor_options };
        let offer = self.sdp(Description { floor_options, ..self.local.clone() });
        cx.agent.request(self.dialog, Method::Invite, offer.and(draft))
    }

    /// The 2xx to an INVITE of ours. A later one that has no usable SDP leaves the media as it was.
    pub fn take_answer(&mut self, response: &Message) -> Result<(), Unusable> {
        if let Some(contact) = response.uri("Contact") {
            self.identity = contact;
        }
        match Media::agreed(&self.local, response) {
            Ok(media) => self.media = Some(media),
            Err(reason) if self.media.is_none() => return Err(reason),
            Err(_) => {}
        }
        Ok(())
    }

    /// Answers the server's re-INVITE. It is accepted whatever its SDP, since it may tell of an emergency.
    pub fn answer_again(&mut self, cx: &mut Context, invite: &Incoming) {
        let mut local = self.local.clone();
        if let Ok(media) = Media::agreed(&Description { formats: Vec::new(), ..local.clone() }, &invite.message) {
            local = answer(local, &media);
            self.media = Some(Media { local: local.clone(), ..media });
        }
        let sdp = self.sdp(local);
        cx.agent.respond(invite.ticket, Status::OK, sdp);
    }

    /// For a REFER about it.
    pub fn refer(&self, cx: &mut Context, draft: &Draft) -> RequestId {
        let head = Draft::default()
            .header_if_any("Target-Dialog", cx.agent.name_of(self.dialog).map(|name| name.as_target_dialog()))
            .header("Refer-Sub", "false")
            .header("Supported", "norefersub");
        let route = cx.route.clone().unwrap_or_else(|| self.route.clone());
        cx.agent.request_alone(requests::parties(cx, &route, &self.identity), Method::Refer, head.and(draft))
    }

    /// Returns the request whose answer will show that the server knows.
    pub fn hang_up(self, cx: &mut Context) -> Option<RequestId> {
        if let Some(moving) = self.moving {
            moving.to.hang_up(cx);
        }
        let is_reachable = cx.is_live(&self.route);
        let request = cx.agent.hang_up(self.dialog, Draft::default());
        request.filter(|_| is_reachable)
    }

    // Moving.

    /// Begins a move, if it is on another path than the one in use.
    pub fn follow_route(&mut self, cx: &mut Context) -> Fate {
        let is_stranded = !cx.is_live(&self.route);
        if is_stranded && *self.abandoned_at.get_or_insert(cx.after(PATIENCE)) <= cx.now.moment {
            return Fate::Lost(Failure::Unreachable);
        }
        let Some(route) = cx.route.clone().filter(|route| route.id != self.route.id) else { return Fate::Kept };
        let can_move =
            self.moving.is_none() && cx.failed_move.is_none() && (is_stranded || !cx.agent.is_busy(self.dialog));
        let Some((name, media)) = cx.agent.name_of(self.dialog).zip(self.media.as_ref()).filter(|_| can_move) else {
            return Fate::Kept;
        };
        let mut to = Self::towards(cx, route, self.slot, self.identity.clone(), media.coding.answer());
        to.local.sections.clone_from(&self.local.sections);
        let draft = requests::to_members().header("Replaces", name.as_replaces()).header("Require", "replaces");
        let request = to.invite(cx, &draft, false);
        cx.agent.wait_only(request, MOVE_PATIENCE);
        self.moving = Some(Move { to: Box::new(to), request, is_old_leg_gone: false });
        Fate::Kept
    }

    pub fn is_moved_by(&self, request: RequestId) -> bool {
        self.moving.as_ref().is_some_and(|moving| moving.request == request)
    }

    pub fn finish_move(&mut self, cx: &mut Context, outcome: Outcome) -> Fate {
        let Some(Move { mut to, is_old_leg_gone, .. }) = self.moving.take() else { return Fate::Kept };
        let failure = match outcome {
            Ok(response) if to.take_answer(&response).is_ok() => {
                cx.agent.hang_up_after(self.dialog, REPLACED_LEG);
                *self = *to;
                return Fate::Kept;
            }
            Ok(response) => Failure::Refused(response),
            Err(failure) => failure,
        };
        let was_for_this_route = cx.route.as_ref().is_some_and(|route| route.id == to.route.id);
        to.hang_up(cx);
        let can_stay = cx.is_live(&self.route);
        if is_old_leg_gone || (!can_stay && matches!(failure, Failure::Refused(_))) {
            return Fate::Lost(failure);
        }
        if can_stay && was_for_this_route {
            cx.failed_move = Some(failure);
        }
        Fate::Kept
    }

    /// Whether the end of this dialog is the end of the session. During a move it may be only that of
    /// the leg that has been replaced.
    pub fn is_ended_by(&mut self, dialog: DialogId) -> bool {
        match &mut self.moving {
            Some(moving) if dialog == self.dialog => {
                moving.is_old_leg_gone = true;
                false
            }
            Some(moving) => dialog == moving.to.dialog,
            None => dialog == self.dialog,
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.abandoned_at
    }
}

/// Ours, as an answer to the server's offer. It has no option that the offer lacked.
fn answer(own: Description, offer: &Media) -> Description {
    let theirs = offer.remote.floor_options;
    let floor_options = FloorOptions {
        priority: theirs.priority.map(|most| own.floor_options.priority.unwrap_or(0).min(most)),
        ssrc: theirs.ssrc.and(own.floor_options.ssrc),
        ..FloorOptions::default()
    };
    let sections: Vec<Section> = offer.remote.sections.clone();
    Description { queueing: own.queueing && offer.remote.queueing, floor_options, sections, ..own }
        .offering(offer.coding.answer())
}
