//! Digest authentication (RFC 3261 clause 22): answering a challenge, and checking an answer.

use sipx_sip::auth::{self, Algorithm, Credentials};

use super::{Message, Method, Status};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Challenge(auth::Challenge);

impl Challenge {
    /// The strongest that we can answer in a 401 or a 407.
    pub fn of(response: &Message) -> Option<Self> {
        let (header, from_proxy) = match response.status()? {
            Status::UNAUTHORIZED => ("WWW-Authenticate", false),
            Status::PROXY_CHALLENGE => ("Proxy-Authenticate", true),
            _ => return None,
        };
        let values = response.headers(header);
        let offered = values.iter().filter_map(|value| auth::Challenge::parse(value.as_bytes(), from_proxy));
        auth::strongest(offered.collect()).map(Self)
    }

    /// A `WWW-Authenticate` value. `is_stale` says that only the nonce was at fault.
    pub fn header_value(realm: &str, nonce: &str, is_stale: bool) -> String {
        let stale = if is_stale { ", stale=true" } else { "" };
        format!("Digest realm=\"{realm}\", nonce=\"{nonce}\", algorithm=MD5, qop=\"auth\"{stale}")
    }

    /// The header that answers it.
    pub fn header(&self) -> &'static str {
        if self.0.from_proxy { "Proxy-Authorization" } else { "Authorization" }
    }

    /// `count` is how many times its nonce has been used, this time included.
    pub fn answer(&self, user: &str, password: &str, method: &str, uri: &str, count: u32, cnonce: &str) -> String {
        auth::respond(&self.0, &Credentials::new(user, password), method, uri, count, cnonce)
    }
}

/// An `Authorization` value, made with `qop=auth`.
#[derive(Debug)]
pub(crate) struct Answer {
    pub user: String,
    pub realm: String,
    pub nonce: String,
    pub count: u32,
    algorithm: Algorithm,
    uri: String,
    cnonce: String,
    response: String,
}

/// The `name=value` pairs after the scheme, with quoted values unquoted.
fn parameters(value: &str) -> Vec<(String, String)> {
    let mut pairs = Vec::new();
    let mut pair = String::new();
    let mut is_quoted = false;
    let mut characters = crate::text::first_word(value).1.chars().chain([',']);
    while let Some(character) = characters.next() {
        match character {
            '"' => is_quoted = !is_quoted,
            '\\' if is_quoted => pair.extend(characters.next()),
            ',' if !is_quoted => {
                if let Some((name, value)) = std::mem::take(&mut pair).split_once('=') {
                    pairs.push((name.trim().to_ascii_lowercase(), value.trim().to_owned()));
                }
            }
            _ => pair.push(character),
        }
    }
    pairs
}

impl Answer {
    pub fn all_in(request: &Message) -> Vec<Self> {
        request.headers("Authorization").iter().filter_map(|value| Self::read(value)).collect()
    }

    fn read(value: &str) -> Option<Self> {
        let pairs = parameters(value);
        let get = |name: &str| pairs.iter().find(|(key, _)| key == name).map(|(_, value)| value.clone());
        Some(Self {
            user: get("username")?,
            realm: get("realm")?,
            nonce: get("nonce")?,
            count: u32::from_str_radix(&get("nc")?, 16).ok()?,
            algorithm: get("algorithm").map_or(Some(Algorithm::Md5), |name| Algorithm::parse(&name))?,
            uri: get("uri")?,
            cnonce: get("cnonce")?,
            response: get("response")?.to_ascii_lowercase(),
        })
    }

    /// Whether it was made with this password, for a request of this method.
    pub fn proves(&self, password: &str, method: Method) -> bool {
        let challenge = Challenge(auth::Challenge {
            realm: self.realm.clone(),
            nonce: self.nonce.clone(),
            opaque: None,
            algorithm: self.algorithm,
            qop_auth: true,
            stale: false,
            from_proxy: false,
        });
        let right = challenge.answer(&self.user, password, method.name(), &self.uri, self.count, &self.cnonce);
        Self::read(&right).is_some_and(|right| {
            // Every octet is compared, so that the time taken says nothing of where they differ.
            let difference = right.response.bytes().zip(self.response.bytes()).fold(0, |sum, (a, b)| sum | (a ^ b));
            difference == 0 && right.response.len() == self.response.len()
        })
    }
}
