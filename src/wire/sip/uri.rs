//! SIP URIs, and how a name of any kind is put into one.

use std::{fmt, net::SocketAddr};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::wire::Transport;

/// All but `unreserved`, and the `+` of a telephone number (RFC 3261 clause 25.1).
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~').remove(b'+');

/// For a host that no URI can hold (RFC 2606).
const NO_HOST: &str = "invalid";

/// A URI that can go into a request line.
#[derive(Debug, Clone)]
pub(crate) struct Uri(pub(super) sipx_sip::Uri);

fn escaped(text: &str) -> impl fmt::Display {
    utf8_percent_encode(text, ESCAPED)
}

fn unescaped(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into()
}

/// What stands between an ID's scheme and its `@`.
pub(crate) fn name_of(id: &str) -> String {
    let rest = id.split_once(':').map_or(id, |(_, rest)| rest);
    unescaped(rest.rsplit_once('@').map_or(rest, |(name, _)| name))
}

/// What follows an ID's `@`, without any parameter.
pub(crate) fn host_of(id: &str) -> Option<&str> {
    id.rsplit_once('@')?.1.split([';', '?']).next()
}

impl Uri {
    pub fn parse(text: &str) -> Option<Self> {
        sipx_sip::Uri::parse(text.trim().to_owned().into()).ok().map(Self)
    }

    fn with_fallback(uri_at: impl Fn(&str) -> String, host: &str) -> Self {
        Self::parse(&uri_at(host)).or_else(|| Self::parse(&uri_at(NO_HOST))).expect("all else in it is escaped")
    }

    pub fn of_host(host: &str) -> Self {
        Self::with_fallback(|host| format!("sip:{host}"), host)
    }

    pub fn of_user(name: &str, host: &str) -> Self {
        if name.is_empty() {
            return Self::of_host(host);
        }
        Self::with_fallback(|host| format!("sip:{}@{host}", escaped(name)), host)
    }

    /// A user's or a group's ID, escaped where it needs it.
    pub fn of_id(id: &str) -> Self {
        Self::of_user(&name_of(id), host_of(id).unwrap_or(NO_HOST))
    }

    /// Where `name` can be reached.
    pub fn at(name: &str, address: SocketAddr, transport: Transport) -> Self {
        let plain = SocketAddr::new(address.ip(), address.port());
        Self::of_user(name, &format!("{plain};transport={transport}"))
    }

    /// The user part, or the whole of a URI that has none.
    pub fn name(&self) -> String {
        match self.0.decoded_user() {
            Some(user) => String::from_utf8_lossy(&user).into(),
            None => name_of(&self.to_string()),
        }
    }

    /// Without its parameters and headers.
    pub fn bare(&self) -> String {
        let text = self.to_string();
        let host_start = text.find('@').unwrap_or(0);
        let end = text[host_start..].find([';', '?']).map_or(text.len(), |at| host_start + at);
        text[..end].into()
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.0.equivalent(&other.0)
    }

    /// An ID followed by URI headers, as a REFER's list holds it (RFC 3261 clause 19.1.1).
    pub fn text_with_headers(id: &str, headers: &[(&str, &str)]) -> String {
        let pairs: Vec<_> = headers.iter().map(|(name, value)| format!("{name}={}", escaped(value))).collect();
        format!("{id}?{}", pairs.join("&"))
    }

    /// The reverse: the ID, and the value of one header.
    pub fn split_header<'a>(text: &'a str, name: &str) -> (&'a str, Option<String>) {
        let Some((id, headers)) = text.split_once('?') else { return (text, None) };
        let mut pairs = headers.split('&').filter_map(|pair| pair.split_once('='));
        (id, pairs.find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| unescaped(value)))
    }
}

impl PartialEq for Uri {
    fn eq(&self, other: &Self) -> bool {
        self.0.to_bytes() == other.0.to_bytes()
    }
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.0.to_bytes()))
    }
}
