//! The ways in which a datagram can fail to be read.

use thiserror::Error;

/// Why a datagram could not be read.
#[derive(Debug, Clone, PartialEq, Eq, Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The datagram ends inside a mandatory field.
    #[error("cut short in {field}: {needed} octets needed, {left} left")]
    #[non_exhaustive]
    Truncated {
        /// The field being read.
        field: &'static str,
        /// Octets the field needs.
        needed: usize,
        /// Octets that were left.
        left: usize,
    },
    /// The named field holds a value the standard does not assign.
    #[error("{0} has the reserved value {1}")]
    Reserved(&'static str, u8),
    /// The named field must hold at least one octet.
    #[error("{0} is empty")]
    Empty(&'static str),
    /// The named field is not UTF-8.
    #[error("{0} is not UTF-8 text")]
    NotText(&'static str),
    /// The named mandatory field is absent.
    #[error("{0} is missing")]
    Missing(&'static str),
    /// Well-formed traffic of a kind that off-network MCPTT does not use.
    #[error("{0} is not used in off-network MCPTT")]
    Foreign(String),
    /// An RTP or RTCP header is wrong.
    #[error("{0}")]
    Header(String),
}
