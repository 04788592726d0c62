//! Each SIP session that a client has with the server, and where its media goes.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, VecDeque},
    net::SocketAddr,
    time::Duration,
};

use super::context::{Context, Refusal};
use crate::{
    media::{Coding, Formats, best_stream},
    net::Flow,
    protocol::{Moment, earliest, sip::DialogId},
    wire::{
        Channel, GroupId, UserId, mcpc,
        sdp::{Cast, Description, FloorOptions},
        sip::{DialogName, Message, Part, SDP, Status, Uri},
        xml::Info,
    },
};

/// After a move, media from the old addresses is taken for this long. A client talks on from them until it has
/// our answer, which it waits 4 s for.
const OVERLAP: Duration = Duration::from_secs(5);

const BETWEEN_REPORTS: Duration = Duration::from_millis(500);

/// So that a `Replaces` for one of them can be told from one for a dialog that never was.
const MOST_ENDED: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct LegId(u64);

/// What a client's SDP says.
#[derive(Debug, Clone)]
pub(super) struct Media {
    pub remote: Description,
    pub coding: Coding,
}

impl Media {
    /// If it offers the codec named `wanted`, that is the one taken.
    pub fn read(message: &Message, wanted: Option<&str>) -> Result<Self, Refusal> {
        let refusal = |text: &dyn std::fmt::Display| Refusal::because(Status::NOT_ACCEPTABLE, text);
        let sdp = message.part(SDP).ok_or_else(|| refusal(&"there is no SDP"))?;
        let remote = best_stream(&sdp, Cast::Private).map_err(|error| refusal(&error))?.taken_literally();
        if remote.floor.is_none() {
            return Err(refusal(&"the SDP has no floor control"));
        }
        let named = remote.formats.iter().filter_map(Coding::of).find(|coding| Some(coding.name()) == wanted);
        let best = Formats::in_call(&remote, false).best(Cast::Private).cloned();
        let coding =
            best.map(|best| named.unwrap_or(best)).ok_or_else(|| refusal(&"the SDP offers no clear AMR-WB or Opus"))?;
        Ok(Self { remote, coding })
    }

    /// Our answer to it, which has no option that it lacks.
    pub fn answer(&self, cx: &Context, flow: Flow, most_priority: u8) -> Description {
        let offered = self.remote.floor_options;
        let floor_options = FloorOptions {
            priority: offered.priority.map(|priority| priority.min(most_priority)),
            implicit_request: offered.implicit_request,
            granted: false,
            ssrc: offered.ssrc.map(|_| cx.ssrc),
        };
        let (queueing, sections) = (self.remote.queueing, self.remote.sections.clone());
        Description { queueing, floor_options, sections, ..cx.media_at(flow.local.ip()) }.offering(self.coding.answer())
    }
}

/// A Connect that has yet to be acknowledged, or the latest Disconnect.
#[derive(Debug)]
pub(super) struct Control {
    pub message: mcpc::Message,
    pub sends_left: u8,
    /// How many more times stray media may start it again. Some clients send keep-alives between calls.
    pub revivals_left: u8,
    /// An acknowledgement does not say what it is of, so before this it may be that of an earlier message.
    pub unambiguous_from: Moment,
    /// `None` once we have stopped repeating it.
    pub next: Option<Moment>,
}

pub(super) struct Leg {
    pub user: UserId,
    pub dialog: DialogId,
    pub flow: Flow,
    /// The client's Contact, which tells a leg that it has left behind from one on its present path.
    pub contact: Option<Uri>,
    /// Whether it is a pre-established session, which outlives its calls.
    pub is_standing: bool,
    pub local: Description,
    sdp_id: u16,
    sdp_version: u64,
    /// `None` until an invitation has been answered.
    media: Option<Media>,
    former: Option<(Description, Moment)>,
    /// The call that it is in, or is being brought into.
    pub group: Option<GroupId>,
    /// Whether the client has been answered about the group's type, in a way that leaving could undo.
    pub has_been_answered: bool,
    pub info_after_ack: Option<Info>,
    pub control: Option<Control>,
    pub last_control: Option<Moment>,
    last_report: Option<Moment>,
    /// When to give it up, unless it is replaced first.
    pub unreachable_until: Option<Moment>,
}

impl Leg {
    pub fn new(cx: &mut Context, user: UserId, flow: Flow, local: Description) -> Self {
        Self {
            user,
            dialog: DialogId::default(),
            flow,
            contact: None,
            is_standing: false,
            local,
            sdp_id: cx.random.u16(..),
            sdp_version: 1,
            media: None,
            former: None,
            group: None,
            has_been_answered: false,
            info_after_ack: None,
            control: None,
            last_control: None,
            last_report: None,
            unreachable_until: None,
        }
    }

    pub fn media(&self) -> Option<&Media> {
        self.media.as_ref()
    }

    /// From our port for this channel to the client's.
    pub fn media_flow(&self, channel: Channel) -> Option<Flow> {
        Some(Flow::udp(self.local.endpoint(channel)?, self.media.as_ref()?.remote.endpoint(channel)?))
    }

    /// Whether it is long enough since its last report was passed on.
    pub fn may_report(&mut self, now: Moment) -> bool {
        let may = self.last_report.is_none_or(|last| now.since(last) >= BETWEEN_REPORTS);
        if may {
            self.last_report = Some(now);
        }
        may
    }

    pub fn sdp(&self) -> Part {
        Part::new(SDP, self.local.write_version(self.local.address, self.sdp_id, self.sdp_version))
    }

    pub fn set_local(&mut self, local: Description) {
        if self.local != local {
            self.local = local;
            self.sdp_version += 1;
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        let repeat = self.control.as_ref().and_then(|control| control.next);
        earliest([repeat, self.unreachable_until, self.former.as_ref().map(|(_, until)| *until)])
    }
}

#[derive(Default)]
pub(super) struct Legs {
    legs: BTreeMap<LegId, Leg>,
    by_dialog: BTreeMap<DialogId, LegId>,
    by_user: BTreeSet<(UserId, LegId)>,
    /// Media is known by the ports in its sender's SDP, and by nothing else.
    by_source: HashMap<SocketAddr, LegId>,
    ended: VecDeque<DialogName>,
    count: u64,
}

impl Legs {
    pub fn add(&mut self, leg: Leg) -> LegId {
        self.count += 1;
        let id = LegId(self.count);
        self.by_dialog.insert(leg.dialog, id);
        self.by_user.insert((leg.user.clone(), id));
        self.legs.insert(id, leg);
        id
    }

    pub fn remove(&mut self, id: LegId) -> Option<Leg> {
        let leg = self.legs.remove(&id)?;
        self.by_dialog.remove(&leg.dialog);
        self.by_user.remove(&(leg.user.clone(), id));
        for description in
            leg.media.iter().map(|media| &media.remote).chain(leg.former.iter().map(|(former, _)| former))
        {
            self.forget_sources(id, description);
        }
        Some(leg)
    }

    pub fn get(&self, id: LegId) -> Option<&Leg> {
        self.legs.get(&id)
    }

    pub fn get_mut(&mut self, id: LegId) -> Option<&mut Leg> {
        self.legs.get_mut(&id)
    }

    pub fn all(&self) -> Vec<LegId> {
        self.legs.keys().copied().collect()
    }

    pub fn of_user(&self, user: &UserId) -> Vec<LegId> {
        self.by_user.range((user.clone(), LegId(0))..=(user.clone(), LegId(u64::MAX))).map(|(_, id)| *id).collect()
    }

    pub fn standing_of(&self, user: &UserId) -> Option<LegId> {
        self.of_user(user).into_iter().find(|id| self.legs[id].is_standing)
    }

    pub fn in_dialog(&self, dialog: DialogId) -> Option<LegId> {
        self.by_dialog.get(&dialog).copied()
    }

    pub fn sending_from(&self, source: SocketAddr) -> Option<LegId> {
        self.by_source.get(&source).copied()
    }

    pub fn group_of(&self, id: LegId) -> Option<&GroupId> {
        self.get(id)?.group.as_ref()
    }

    /// Whether another user's media is known by one of these ports.
    pub fn is_anothers(&self, user: &UserId, remote: &Description) -> bool {
        let mut owners = remote.media_endpoints().filter_map(|(_, port)| self.get(self.sending_from(port)?));
        owners.any(|owner| owner.user != *user)
    }

    pub fn set_media(&mut self, id: LegId, media: Media, now: Moment) {
        self.forget_former(id, None);
        let Some(leg) = self.legs.get_mut(&id) else { return };
        self.by_source.extend(media.remote.media_endpoints().map(|(_, port)| (port, id)));
        leg.former = leg.media.replace(media).map(|earlier| (earlier.remote, now + OVERLAP));
    }

    /// At once, or if its time is up by `now`.
    pub fn forget_former(&mut self, id: LegId, now: Option<Moment>) {
        let Some(leg) = self.legs.get_mut(&id) else { return };
        let Some((former, _)) = leg.former.take_if(|(_, until)| now.is_none_or(|now| *until <= now)) else { return };
        self.forget_sources(id, &former);
    }

    fn forget_sources(&mut self, id: LegId, description: &Description) {
        let present = self.get(id).and_then(Leg::media).map(|media| media.remote.clone());
        for (_, port) in description.media_endpoints() {
            let is_in_use = present.iter().flat_map(Description::media_endpoints).any(|(_, other)| other == port);
            if !is_in_use && self.sending_from(port) == Some(id) {
                self.by_source.remove(&port);
            }
        }
    }

    pub fn set_dialog(&mut self, id: LegId, dialog: DialogId) {
        if let Some(leg) = self.legs.get_mut(&id) {
            self.by_dialog.remove(&std::mem::replace(&mut leg.dialog, dialog));
            self.by_dialog.insert(dialog, id);
        }
    }

    pub fn note_ended(&mut self, name: Option<DialogName>) {
        self.ended.extend(name);
        self.ended.drain(..self.ended.len().saturating_sub(MOST_ENDED));
    }

    pub fn has_ended(&self, name: &DialogName) -> bool {
        self.ended.contains(name)
    }
}
