//! One request or response: reading it and building it.

use std::net::SocketAddr;

use sipx_sip::{CSeq, Header, HeaderName, Headers, Limits, Request, Response, StatusCode, Via};
use strum::VariantArray;

use super::{
    Address, Draft, Part, SessionExpires, Status, Uri, Warning,
    headers::{seconds, token},
};
use crate::wire::DecodeError;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "UPPERCASE")]
pub(crate) enum Method {
    Invite,
    Ack,
    Bye,
    Cancel,
    Register,
    Options,
    Subscribe,
    Notify,
    Publish,
    Refer,
    Info,
    Update,
    Message,
    Prack,
    #[strum(serialize = "SIP REQUEST")]
    Other,
}

impl Method {
    pub fn name(self) -> &'static str {
        self.into()
    }

    fn of(method: &sipx_sip::Method) -> Self {
        Self::VARIANTS.iter().copied().find(|each| each.name().as_bytes() == method.as_bytes()).unwrap_or(Self::Other)
    }
}

/// Whether octets begin as a SIP message does. SIP may use any port.
pub(crate) fn looks_like_sip(octets: &[u8]) -> bool {
    let first_line = octets[..octets.len().min(1024)].split(|&octet| octet == b'\r').next().unwrap_or_default();
    first_line.starts_with(b"SIP/2.0 ") || first_line.ends_with(b" SIP/2.0")
}

/// A SIP request or response.
#[derive(Debug, Clone)]
pub struct Message(Box<sipx_sip::Message>);

fn header_name(name: &'static str) -> HeaderName {
    HeaderName::parse(&name.into())
}

/// Adds the draft's headers, and returns its body.
fn fill(headers: &mut Headers, draft: &Draft) -> String {
    let mut add = |name, value: &str| {
        // A line break in a value would begin another header.
        if let Ok(header) = Header::build(header_name(name), value.replace(char::is_control, " ")) {
            headers.push(header);
        }
    };
    for (name, value) in &draft.headers {
        add(name, value);
    }
    let (content_type, body) = Part::join(&draft.parts).unzip();
    if let Some(content_type) = content_type {
        add("Content-Type", &content_type);
    }
    let body = body.unwrap_or_default();
    add("Content-Length", &body.len().to_string());
    body
}

impl Message {
    /// The method of a request, or the code and the usual phrase of a response.
    pub fn name(&self) -> &'static str {
        self.status().map_or_else(|| self.method().name(), Status::name)
    }

    /// The octets as they travel.
    pub fn encode(&self) -> Vec<u8> {
        self.0.to_bytes().into()
    }

    pub(crate) fn names() -> impl Iterator<Item = &'static str> {
        Method::VARIANTS.iter().map(|method| method.name()).chain(Status::names())
    }

    /// What it returns has every header that a transaction and a dialog need.
    pub(crate) fn decode(octets: &[u8]) -> Result<Self, DecodeError> {
        let parsed = sipx_sip::parse_datagram(octets.to_vec().into(), &Limits::datagram())
            .map_err(|error| DecodeError::Header(format!("SIP: {error}")))?;
        use sipx_sip::Finding::{MalformedRequiredHeader, MissingRequiredHeader, RepeatedSingleValueHeader};
        match sipx_sip::validate(&parsed).into_iter().find(|finding| !finding.is_repairable()) {
            None => Ok(Self::from_parsed(parsed)),
            Some(MissingRequiredHeader(name)) => Err(DecodeError::Missing(name)),
            Some(MalformedRequiredHeader(name)) => Err(DecodeError::Header(format!("SIP: {name} cannot be read"))),
            Some(RepeatedSingleValueHeader(name)) => Err(DecodeError::Header(format!("SIP: {name} comes twice"))),
            Some(other) => Err(DecodeError::Header(format!("SIP: {other:?}"))),
        }
    }

    pub(crate) fn from_parsed(parsed: sipx_sip::Message) -> Self {
        Self(Box::new(parsed))
    }

    pub(crate) fn parsed(&self) -> &sipx_sip::Message {
        &self.0
    }

    // Building.

    pub(crate) fn request(method: Method, target: &Uri, draft: &Draft) -> Self {
        let mut request = Request::new(sipx_sip::Method::parse(&method.name().into()), target.0.clone());
        let body = fill(&mut request.headers, draft);
        request.set_body(body.into());
        Self::from_parsed(sipx_sip::Message::Request(request))
    }

    /// A response to this request, which came from `source`. It gets `tag` unless the request's To has one.
    pub(crate) fn response(&self, source: SocketAddr, status: Status, tag: &str, draft: &Draft) -> Self {
        let mut vias = self.headers("Via");
        if let Some(top) = vias.first_mut() {
            *top = stamped(top, source);
        }
        let mut copied = Draft::default();
        for via in vias {
            copied = copied.header("Via", via);
        }
        for route in self.headers("Record-Route") {
            copied = copied.header("Record-Route", route);
        }
        let to = self.header("To").unwrap_or_default();
        let copied = copied
            .header_if_any("From", self.header("From"))
            .header("To", if self.to_tag().is_some() { to } else { format!("{to};tag={tag}") })
            .header("Call-ID", self.call_id())
            .header_if_any("CSeq", self.header("CSeq"));

        let code = StatusCode::new(status.code()).expect("a status is within range");
        let mut response = Response::new(code, status.phrase());
        let body = fill(&mut response.headers, &copied.and(draft));
        response.set_body(body.into());
        Self::from_parsed(sipx_sip::Message::Response(response))
    }

    // The first line.

    /// That of the request, if it is a response.
    pub(crate) fn method(&self) -> Method {
        match self.parsed() {
            sipx_sip::Message::Request(request) => Method::of(&request.method),
            sipx_sip::Message::Response(_) => self.cseq().map_or(Method::Other, |cseq| Method::of(&cseq.method)),
        }
    }

    /// `None` if it is a request.
    pub(crate) fn status(&self) -> Option<Status> {
        self.0.as_response().map(|response| Status::new(response.status.code()))
    }

    /// `None` if it is a response.
    pub(crate) fn target(&self) -> Option<Uri> {
        self.0.as_request().map(|request| Uri(request.uri.clone()))
    }

    /// With the sender's own phrase.
    pub(crate) fn status_in_words(&self) -> Option<String> {
        let response = self.0.as_response()?;
        let phrase: String = String::from_utf8_lossy(&response.reason).chars().take(100).collect();
        Some(format!("{} {phrase}", response.status.code()).trim_end().into())
    }

    // Headers.

    pub(crate) fn headers(&self, name: &'static str) -> Vec<String> {
        let name = header_name(name);
        self.0.headers().get_all(&name).map(|header| String::from_utf8_lossy(&header.value()).into_owned()).collect()
    }

    pub(crate) fn header(&self, name: &'static str) -> Option<String> {
        self.0.headers().value(&header_name(name)).map(|value| String::from_utf8_lossy(&value).into_owned())
    }

    /// A header's value without its parameters, in lower case.
    pub(crate) fn token(&self, name: &'static str) -> Option<String> {
        self.header(name).map(|value| token(&value).to_ascii_lowercase())
    }

    /// The words of a header that lists them, such as `Require`.
    pub(crate) fn tokens(&self, name: &'static str) -> Vec<String> {
        let joined = self.headers(name).join(",").to_ascii_lowercase();
        joined.split(',').map(str::trim).filter(|word| !word.is_empty()).map(String::from).collect()
    }

    pub(crate) fn seconds(&self, name: &'static str) -> Option<u32> {
        seconds(token(&self.header(name)?))
    }

    pub(crate) fn addresses(&self, name: &'static str) -> Vec<Address> {
        self.headers(name).iter().flat_map(|value| Address::list(value)).collect()
    }

    pub(crate) fn uri(&self, name: &'static str) -> Option<Uri> {
        self.addresses(name).into_iter().next().map(|address| address.uri)
    }

    pub(crate) fn call_id(&self) -> String {
        self.header("Call-ID").unwrap_or_default()
    }

    pub(crate) fn tag(&self, name: &'static str) -> Option<String> {
        self.addresses(name).into_iter().next()?.tag
    }

    pub(crate) fn to_tag(&self) -> Option<String> {
        self.tag("To")
    }

    fn cseq(&self) -> Option<CSeq> {
        self.0.headers().typed()?.ok()
    }

    pub(crate) fn sequence(&self) -> u32 {
        self.cseq().map_or(0, |cseq| cseq.sequence)
    }

    pub(crate) fn session_expires(&self) -> Option<SessionExpires> {
        SessionExpires::read(&self.header("Session-Expires")?)
    }

    pub(crate) fn warnings(&self) -> Vec<Warning> {
        self.headers("Warning").iter().flat_map(|value| Warning::list(value)).take(4).collect()
    }

    pub(crate) fn warns_of(&self, number: u16) -> bool {
        self.warnings().iter().any(|warning| warning.number == Some(number))
    }

    // The body.

    pub(super) fn body(&self) -> String {
        String::from_utf8_lossy(self.0.body()).into()
    }

    pub(crate) fn parts(&self) -> Vec<Part> {
        Part::split(&self.header("Content-Type").unwrap_or_default(), &self.body())
    }

    /// The text of its first part of this type.
    pub(crate) fn part(&self, kind: &str) -> Option<String> {
        self.parts().into_iter().find(|part| part.kind == kind).map(|part| part.text)
    }
}

/// The top Via, with where its request really came from (RFC 3261 clause 18.2.1, RFC 3581).
fn stamped(value: &str, source: SocketAddr) -> String {
    let (top, others) =
        value.split_at_checked(sipx_sip::headers::via::first_hop_end(value.as_bytes())).unwrap_or((value, ""));
    let Ok(via) = Via::parse_one(top.as_bytes()) else { return value.into() };
    let wants_port = via.rport() == Some(None);
    let is_elsewhere = via.host.to_string().trim_matches(['[', ']']) != source.ip().to_string();
    let mut pieces: Vec<_> = top.split(';').map(String::from).collect();
    if let Some(rport) = pieces.iter_mut().find(|piece| piece.trim().eq_ignore_ascii_case("rport")) {
        *rport = format!("rport={}", source.port());
    }
    if via.received().is_none() && (wants_port || is_elsewhere) {
        pieces.push(format!("received={}", source.ip()));
    }
    pieces.join(";") + others
}

impl PartialEq for Message {
    fn eq(&self, other: &Self) -> bool {
        self.encode() == other.encode()
    }
}

impl Eq for Message {}
