//! The headers and bodies that make a SIP request an MCPTT one.

use super::context::{Context, Route};
use crate::{
    protocol::sip::Parties,
    vocabulary::Priority,
    wire::{
        GroupId,
        sip::{Draft, FEATURE_TAGS, ICSI, Part, Uri},
        xml::{Info, LocationReport, ResourceList, Xml},
    },
};

/// Where the server can reach us on this path.
pub(super) fn contact_uri(cx: &Context, route: &Route) -> Uri {
    let flow = route.ports.flow;
    Uri::at(&cx.names.user, flow.local, flow.transport)
}

pub(super) fn contact(cx: &Context, route: &Route) -> String {
    format!("<{}>;{FEATURE_TAGS}", contact_uri(cx, route))
}

/// Between us and `target`.
pub(super) fn parties(cx: &Context, route: &Route, target: &Uri) -> Parties {
    let from = cx.names.identity.clone();
    Parties { flow: route.ports.flow, from, to: target.clone(), target: target.clone(), contact: contact(cx, route) }
}

/// For a PUBLISH or a SUBSCRIBE, which go to the server and are about us.
pub(super) fn parties_about_us(cx: &Context, route: &Route) -> Parties {
    Parties { to: cx.names.identity.clone(), ..parties(cx, route, &cx.names.psi) }
}

/// What every request to the participating server begins with.
pub(super) fn to_service() -> Draft {
    Draft::default().header("P-Preferred-Service", ICSI)
}

/// The same, for one that is to reach other MCPTT clients.
pub(super) fn to_members() -> Draft {
    let service = FEATURE_TAGS.split_once(';').map_or("", |(_, icsi)| icsi);
    to_service()
        .header("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit")
        .header("Accept-Contact", format_args!("*;{service};require;explicit"))
}

pub(super) fn about_group(cx: &Context, group: &GroupId) -> Info {
    Info { request_uri: Some(group.to_string()), client_id: Some(cx.names.client_id.clone()), ..Info::default() }
}

/// What a request about a call says, whichever method carries it.
#[derive(Debug, Clone)]
pub(super) struct Purport {
    pub info: Info,
    /// The call's type, if it is granted.
    pub priority: Priority,
}

impl Purport {
    fn head(&self, cx: &Context) -> Draft {
        let server = &cx.settings.server;
        let resource_priority = match self.priority {
            Priority::Basic => &server.basic_priority,
            Priority::ImminentPeril => &server.imminent_peril_priority,
            Priority::Emergency => &server.emergency_priority,
        };
        to_members().header("Resource-Priority", resource_priority)
    }

    fn location(&self, cx: &Context) -> Option<Part> {
        (self.info.alert == Some(true)).then(|| LocationReport(cx.location()).part())
    }

    /// For an INVITE, after its SDP, or for a MESSAGE.
    pub fn draft(&self, cx: &Context) -> Draft {
        self.head(cx).part(self.info.part()).parts(self.location(cx))
    }

    /// For a REFER, whose list holds the group with the rest in its URI (TS 24.379 clause 10.1.1.2.2.1).
    pub fn refer_draft(&self, cx: &Context, group: &GroupId) -> Draft {
        let info = self.info.part();
        let entry = Uri::text_with_headers(group.as_str(), &[("Content-Type", &info.kind), ("body", &info.text)]);
        let list = Part { id: Some(LIST_ID.into()), ..ResourceList(vec![entry]).part() };
        let location = self.location(cx);
        self.head(cx)
            .header("Refer-To", format_args!("<cid:{LIST_ID}>"))
            .header("Require", "multiple-refer")
            .header_if_any("Content-ID", location.is_none().then(|| format!("<{LIST_ID}>")))
            .part(list)
            .parts(location)
    }
}

const LIST_ID: &str = "list@talkaround.local";
