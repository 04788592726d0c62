//! What two ends remember of each other (RFC 3261 clause 12). A run of requests that makes no
//! dialog, as REGISTERs do, is one whose remote tag never comes.

use std::{net::SocketAddr, time::Duration};

use super::Incoming;
use crate::{
    net::Flow,
    protocol::Moment,
    wire::sip::{DialogName, Draft, Message, Method, Refresher, SessionExpires, Uri},
};

/// RFC 4028 allows none under 90 s. A peer that asks for less gets it, within reason.
const SHORTEST_SESSION: Duration = Duration::from_secs(2);

/// Who is at each end of a new dialog.
#[derive(Debug, Clone)]
pub(crate) struct Parties {
    pub flow: Flow,
    pub from: Uri,
    pub to: Uri,
    pub target: Uri,
    /// The value of our Contact header.
    pub contact: String,
}

/// RFC 4028.
#[derive(Debug, Clone, Copy)]
pub(super) struct SessionTimer {
    pub interval: Duration,
    pub is_ours_to_refresh: bool,
}

impl SessionTimer {
    /// `we_are` the client or the server of the request that it was agreed in.
    pub fn agreed(header: SessionExpires, we_are: Refresher) -> Self {
        let refresher = header.refresher.unwrap_or(Refresher::Uac);
        Self { interval: header.interval.max(SHORTEST_SESSION), is_ours_to_refresh: refresher == we_are }
    }

    /// For a request of ours.
    pub fn header(self) -> SessionExpires {
        let refresher = if self.is_ours_to_refresh { Refresher::Uac } else { Refresher::Uas };
        SessionExpires { interval: self.interval, refresher: Some(refresher) }
    }

    /// Until we refresh it, or give up on the other end's doing so.
    pub fn wait(self) -> Duration {
        if self.is_ours_to_refresh { self.interval / 2 } else { self.interval }
    }
}

/// A 2xx to an INVITE, which is repeated until its ACK comes (RFC 3261 clause 13.3.1.4).
#[derive(Debug, Clone)]
pub(super) struct Unacknowledged {
    pub response: Message,
    pub flow: Flow,
    pub gap: Duration,
    pub until: Moment,
}

#[derive(Debug, Clone)]
pub(super) struct Dialog {
    pub parties: Parties,
    pub call_id: String,
    pub local_tag: String,
    pub remote_tag: Option<String>,
    routes: Vec<Uri>,
    local_sequence: u32,
    remote_sequence: Option<u32>,
    /// Whether an INVITE made it, so that it takes a BYE to end it.
    pub is_session: bool,
    /// Once closed, it is kept only for the requests of ours that are still under way.
    pub is_open: bool,
    pub timer: Option<SessionTimer>,
    pub unacknowledged: Option<Unacknowledged>,
}

fn record_routes(message: &Message) -> Vec<Uri> {
    message.addresses("Record-Route").into_iter().map(|address| address.uri).collect()
}

impl Dialog {
    pub fn ours(parties: Parties, call_id: String, local_tag: String) -> Self {
        Self {
            parties,
            call_id,
            local_tag,
            remote_tag: None,
            routes: Vec::new(),
            local_sequence: 0,
            remote_sequence: None,
            is_session: false,
            is_open: true,
            timer: None,
            unacknowledged: None,
        }
    }

    /// The one that accepting this request makes.
    pub fn theirs(Incoming { flow, message, .. }: &Incoming, contact: String, local_tag: String) -> Self {
        let uri = |name| message.uri(name).unwrap_or_else(|| Uri::at("", flow.remote, flow.transport));
        let parties = Parties { flow: *flow, from: uri("To"), to: uri("From"), target: uri("Contact"), contact };
        Self {
            remote_tag: Some(message.tag("From").unwrap_or_default()),
            routes: record_routes(message),
            remote_sequence: Some(message.sequence()),
            is_session: message.method() == Method::Invite,
            ..Self::ours(parties, message.call_id(), local_tag)
        }
    }

    /// By the 2xx to our first request.
    pub fn confirm(&mut self, response: &Message) {
        self.remote_tag = Some(response.to_tag().unwrap_or_default());
        self.routes = record_routes(response);
        self.routes.reverse();
        self.is_session = response.method() == Method::Invite;
        self.follow_contact(response);
    }

    pub fn follow_contact(&mut self, message: &Message) {
        if let Some(contact) = message.uri("Contact") {
            self.parties.target = contact;
        }
    }

    pub fn name(&self) -> Option<DialogName> {
        let remote_tag = self.remote_tag.clone()?;
        Some(DialogName { call_id: self.call_id.clone(), local_tag: self.local_tag.clone(), remote_tag })
    }

    /// Whether a request with our tag is from the other end. One may overtake the 2xx that gives its tag.
    pub fn is_from_peer(&self, request: &Message) -> bool {
        let has_the_tag = self.remote_tag.as_ref().is_none_or(|tag| *tag == request.tag("From").unwrap_or_default());
        has_the_tag && request.uri("From").is_some_and(|from| from.name() == self.parties.to.name())
    }

    /// Returns false if a later request has come already.
    pub fn take_sequence(&mut self, request: &Message) -> bool {
        let is_in_order = self.remote_sequence.is_none_or(|last| request.sequence() > last);
        if is_in_order {
            self.remote_sequence = Some(request.sequence());
        }
        is_in_order
    }

    pub fn next_sequence(&mut self) -> u32 {
        self.local_sequence += 1;
        self.local_sequence
    }

    pub fn request(&self, method: Method, sequence: u32, branch: u64, draft: &Draft) -> Message {
        let Parties { flow, from, to, target, contact } = &self.parties;
        let transport = flow.transport.to_string().to_uppercase();
        let sent_by = SocketAddr::new(flow.local.ip(), flow.local.port());
        let mut head = Draft::default()
            .header("Via", format_args!("SIP/2.0/{transport} {sent_by};branch=z9hG4bK{branch:016x};rport"))
            .header("Max-Forwards", 70);
        for route in &self.routes {
            head = head.header("Route", format_args!("<{route}>"));
        }
        let remote_tag = self.remote_tag.as_ref().filter(|tag| !tag.is_empty()).map(|tag| format!(";tag={tag}"));
        let head = head
            .header("From", format_args!("<{from}>;tag={}", self.local_tag))
            .header("To", format_args!("<{to}>{}", remote_tag.unwrap_or_default()))
            .header("Call-ID", &self.call_id)
            .header("CSeq", format_args!("{sequence} {}", method.name()))
            .header_if_any("Contact", takes_contact(method).then_some(contact));
        Message::request(method, target, &head.and(draft))
    }
}

/// Whether a request of this method, and its 2xx, say where their sender is.
pub(super) fn takes_contact(method: Method) -> bool {
    matches!(method, Method::Invite | Method::Update | Method::Subscribe | Method::Notify | Method::Refer)
}

/// RFC 3261 clause 9.1.
pub(super) fn cancel_of(invite: &Message) -> Option<Message> {
    let mut head = Draft::default().header("Max-Forwards", 70);
    for name in ["Via", "Route", "From", "To", "Call-ID"] {
        for value in invite.headers(name) {
            head = head.header(name, value);
        }
    }
    let head = head.header("CSeq", format_args!("{} CANCEL", invite.sequence()));
    Some(Message::request(Method::Cancel, &invite.target()?, &head))
}
