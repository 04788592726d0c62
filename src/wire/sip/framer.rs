//! Cutting a TCP stream into messages (RFC 3261 clause 18.3).

use sipx_sip::{Limits, StreamParser};
use thiserror::Error;

/// After this nothing more of the stream can be read.
#[derive(Debug, Clone, PartialEq, Error)]
#[error("the stream is not SIP: {0}")]
pub(crate) struct FramingError(String);

#[derive(Debug)]
pub(crate) struct Framer(StreamParser);

impl Default for Framer {
    /// A stream's messages may be no longer than a datagram's.
    fn default() -> Self {
        Self(StreamParser::new(Limits::datagram()))
    }
}

impl Framer {
    /// The octets of each message that is now whole.
    pub fn push(&mut self, octets: &[u8]) -> Result<Vec<Vec<u8>>, FramingError> {
        let messages = self.0.push(octets).map_err(|error| FramingError(error.to_string()))?;
        Ok(messages.iter().map(|message| message.to_bytes().into()).collect())
    }

    /// Whether two empty lines have come, which ask for one in return (RFC 5626 clause 3.5.1).
    pub fn take_ping(&mut self) -> bool {
        self.0.take_keepalives() >= 2
    }
}
