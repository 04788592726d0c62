//! Status codes and their names.

use std::fmt;

/// From 100 to 699.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Status(u16);

const NAMES: [&str; 40] = [
    "100 Trying",
    "180 Ringing",
    "183 Session Progress",
    "200 OK",
    "202 Accepted",
    "302 Moved Temporarily",
    "400 Bad Request",
    "401 Unauthorized",
    "403 Forbidden",
    "404 Not Found",
    "405 Method Not Allowed",
    "406 Not Acceptable",
    "407 Proxy Authentication Required",
    "408 Request Timeout",
    "410 Gone",
    "412 Conditional Request Failed",
    "413 Request Entity Too Large",
    "415 Unsupported Media Type",
    "420 Bad Extension",
    "421 Extension Required",
    "422 Session Interval Too Small",
    "423 Interval Too Brief",
    "469 Bad Info Package",
    "480 Temporarily Unavailable",
    "481 Call/Transaction Does Not Exist",
    "482 Loop Detected",
    "483 Too Many Hops",
    "486 Busy Here",
    "487 Request Terminated",
    "488 Not Acceptable Here",
    "489 Bad Event",
    "491 Request Pending",
    "500 Server Internal Error",
    "501 Not Implemented",
    "502 Bad Gateway",
    "503 Service Unavailable",
    "504 Server Time-out",
    "513 Message Too Large",
    "603 Decline",
    "606 Not Acceptable",
];

/// For the codes that have no name here.
const CLASSES: [&str; 6] = [
    "1xx Provisional",
    "2xx Success",
    "3xx Redirection",
    "4xx Request Failure",
    "5xx Server Failure",
    "6xx Global Failure",
];

impl Status {
    pub const RINGING: Self = Self(180);
    pub const OK: Self = Self(200);
    pub const BAD_REQUEST: Self = Self(400);
    pub const UNAUTHORIZED: Self = Self(401);
    pub const FORBIDDEN: Self = Self(403);
    pub const NOT_FOUND: Self = Self(404);
    pub const METHOD_NOT_ALLOWED: Self = Self(405);
    pub const PROXY_CHALLENGE: Self = Self(407);
    pub const TIMEOUT: Self = Self(408);
    pub const STALE_TAG: Self = Self(412);
    pub const BAD_EXTENSION: Self = Self(420);
    pub const SESSION_TOO_SHORT: Self = Self(422);
    pub const TOO_BRIEF: Self = Self(423);
    pub const UNAVAILABLE: Self = Self(480);
    pub const NO_SUCH_DIALOG: Self = Self(481);
    pub const BUSY: Self = Self(486);
    pub const TERMINATED: Self = Self(487);
    pub const NOT_ACCEPTABLE: Self = Self(488);
    pub const BAD_EVENT: Self = Self(489);
    pub const CROSSED: Self = Self(491);
    pub const SERVER_ERROR: Self = Self(500);
    pub const NOT_IMPLEMENTED: Self = Self(501);
    pub const OVERLOADED: Self = Self(503);
    pub const GATEWAY_TIMEOUT: Self = Self(504);
    pub const TOO_LARGE: Self = Self(513);
    pub const DECLINE: Self = Self(603);

    pub fn new(code: u16) -> Self {
        Self(code.clamp(100, 699))
    }

    pub fn code(self) -> u16 {
        self.0
    }

    pub fn is_final(self) -> bool {
        self.0 >= 200
    }

    pub fn is_success(self) -> bool {
        (200..300).contains(&self.0)
    }

    /// Such as `200 OK`.
    pub fn name(self) -> &'static str {
        let named = NAMES.into_iter().find(|name| name[..3].parse() == Ok(self.0));
        named.unwrap_or(CLASSES[usize::from(self.0 / 100 - 1)])
    }

    pub fn phrase(self) -> &'static str {
        &self.name()[4..]
    }

    pub(super) fn names() -> impl Iterator<Item = &'static str> {
        NAMES.into_iter().chain(CLASSES)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.0, self.phrase())
    }
}
