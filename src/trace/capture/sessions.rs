//! Which ports carry which on-network call, learnt from SIP offers and answers. A server's ports serve
//! many calls, so it takes both ends to tell.

use std::{collections::HashMap, net::SocketAddr};

use super::{Endpoint, MOST_ENDPOINTS};
use crate::{
    media::{Formats, best_stream},
    wire::{
        Channel, GroupId,
        sdp::{Cast, Description},
        sip::{DialogName, Message, SDP, Status},
        xml::{Info, Xml},
    },
};

/// A pre-established session has no group until a Connect gives it one.
const NO_GROUP: &str = "session";

#[derive(Default)]
struct Session {
    group: Option<GroupId>,
    offer: Option<Description>,
    /// The sender and the receiver of each flow, and its channel.
    flows: Vec<(SocketAddr, SocketAddr, Channel)>,
    formats: Formats,
}

#[derive(Default)]
pub(super) struct Sessions {
    by_call_id: HashMap<String, Session>,
    /// With the Call-ID of each.
    endpoints: HashMap<(SocketAddr, SocketAddr), (Endpoint, String)>,
}

impl Sessions {
    pub fn endpoint(&self, from: SocketAddr, to: SocketAddr) -> Option<&Endpoint> {
        self.endpoints.get(&(from, to)).map(|(endpoint, _)| endpoint)
    }

    pub fn learn(&mut self, message: &Message) {
        let Some(media) = message.part(SDP).and_then(|sdp| best_stream(&sdp, Cast::Private).ok()) else { return };
        let media = media.taken_literally();
        if self.endpoints.len().max(self.by_call_id.len()) >= MOST_ENDPOINTS {
            *self = Self::default();
        }
        let replaced = message.header("Replaces").and_then(|value| DialogName::from_replaces(&value));
        let inherited = replaced.and_then(|(name, _)| self.by_call_id.get(&name.call_id)?.group.clone());
        let call_id: String = message.call_id().chars().take(200).collect();
        let session = self.by_call_id.entry(call_id.clone()).or_default();
        match (message.status(), &session.offer) {
            (None, _) => {
                session.group = Info::of(message)
                    .ok()
                    .flatten()
                    .and_then(|info| info.group())
                    .or(inherited)
                    .or(session.group.take());
                session.offer = Some(media);
            }
            (Some(status), Some(offer)) if Status::is_success(status) => {
                session.formats = Formats::of(&[&offer.formats[..], &media.formats].concat());
                session.flows.clear();
                for channel in [Channel::Reports, Channel::Speech, Channel::Control] {
                    if let Some((one, other)) = offer.endpoint(channel).zip(media.endpoint(channel)) {
                        session.flows.extend([(one, other, channel), (other, one, channel)]);
                    }
                }
                self.publish(&call_id);
            }
            _ => {}
        }
    }

    /// A Connect has come by this flow.
    pub fn connect(&mut self, from: SocketAddr, to: SocketAddr, group: &GroupId) {
        let Some((_, call_id)) = self.endpoints.get(&(from, to)).cloned() else { return };
        self.by_call_id.entry(call_id.clone()).and_modify(|session| session.group = Some(group.clone()));
        self.publish(&call_id);
    }

    fn publish(&mut self, call_id: &str) {
        let Some(Session { group, flows, formats, .. }) = self.by_call_id.get(call_id) else { return };
        let call: String = group.as_ref().map_or(NO_GROUP, GroupId::short).chars().take(100).collect();
        for &(from, to, channel) in flows {
            // Only speech is protected on-network.
            let may_be_protected = channel == Channel::Speech;
            let endpoint = Endpoint {
                channel,
                call: call.clone(),
                group: group.clone(),
                may_be_protected,
                formats: formats.clone(),
                is_on_network: true,
            };
            self.endpoints.insert((from, to), (endpoint, call_id.into()));
        }
    }
}
