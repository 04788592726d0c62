//! A SIP user agent (RFC 3261), which the client and the lab server share: transactions, dialogs,
//! digest challenges and session timers. It knows nothing of MCPTT.
//!
//! Hand an [`Agent`] each message and the time. It gives [`News`] and the messages to send.

mod agent;
mod dialog;
mod login;
#[cfg(test)]
mod tests;
mod transactions;

use std::{fmt, time::Duration};

pub(crate) use agent::Agent;
pub(crate) use dialog::Parties;
pub(crate) use login::Login;
pub(crate) use transactions::TransactionId;

use crate::{
    net::Flow,
    wire::sip::{DialogName, Message, Status},
};

/// How long SIP waits for anything: 64 times T1.
pub(crate) const PATIENCE: Duration = Duration::from_secs(32);

/// The default is that of no dialog.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct DialogId(u64);

/// One request of ours, however many challenges it takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RequestId(u64);

/// A request that is waiting for our answer.
#[derive(Debug, Clone)]
pub(crate) struct Incoming {
    pub ticket: TransactionId,
    pub flow: Flow,
    /// `None` if it is outside any.
    pub dialog: Option<DialogId>,
    pub message: Message,
}

#[derive(Debug)]
pub(crate) enum News {
    Request(Incoming),
    /// A request that we had yet to answer has been cancelled, and has had its 487.
    Cancelled(TransactionId),
    /// A person is being asked.
    Ringing(RequestId),
    /// Each request gets exactly one.
    Answer(RequestId, Outcome),
    /// Our 2xx to an INVITE has arrived.
    Acknowledged(DialogId),
    /// Not by our choice.
    Ended(DialogId, Option<DialogName>, Ending),
}

/// A 2xx, or why there is none.
pub(crate) type Outcome = Result<Message, Failure>;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Failure {
    Refused(Message),
    NoAnswer,
    /// Its flow has broken.
    Unreachable,
    /// We hung up before it was answered.
    Withdrawn,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Ending {
    /// With the text of its Warning, if it had one.
    Bye(Option<String>),
    NotRefreshed,
    NotAcknowledged,
    /// The other end has answered 481 in it.
    Unknown,
}

impl Failure {
    pub fn status(&self) -> Option<Status> {
        if let Self::Refused(response) = self { response.status() } else { None }
    }

    /// Whether it only crossed another request, and can be sent again (RFC 3261 clause 14).
    pub fn has_crossed(&self) -> bool {
        let Self::Refused(response) = self else { return false };
        let says_when = response.status() == Some(Status::SERVER_ERROR) && response.header("Retry-After").is_some();
        says_when || response.status() == Some(Status::CROSSED)
    }

    /// Whether the dialog that it was sent in must be taken for dead (RFC 3261 clause 12.2.1.2).
    pub fn ends_dialog(&self) -> bool {
        *self == Self::NoAnswer || self.status() == Some(Status::NO_SUCH_DIALOG)
    }
}

/// As a client's user is told.
impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let response = match self {
            Self::Refused(response) => response,
            Self::NoAnswer => return f.write_str("the server did not answer"),
            Self::Unreachable => return f.write_str("the server cannot be reached"),
            Self::Withdrawn => return f.write_str("it was withdrawn"),
        };
        write!(f, "the server answered {}", response.status_in_words().unwrap_or_default())?;
        for warning in response.warnings() {
            write!(f, ", \"{warning}\"")?;
            if let Some(meaning) = warning.meaning() {
                write!(f, ": {meaning}")?;
            }
        }
        if matches!(self.status(), Some(Status::UNAUTHORIZED | Status::PROXY_CHALLENGE)) {
            f.write_str("; check server.password")?;
        }
        Ok(())
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bye(None) => f.write_str("the other end hung up"),
            Self::Bye(Some(text)) => write!(f, "the other end hung up: {text}"),
            Self::NotRefreshed => f.write_str("the session was not refreshed"),
            Self::Unknown => f.write_str("the other end has no such call"),
            Self::NotAcknowledged => f.write_str("our answer was never acknowledged"),
        }
    }
}
