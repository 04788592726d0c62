//! What can be wrong with a step, as it is read or as it runs.

use thiserror::Error;

use crate::{config::Invalid, text::Unknown, wire::DecodeError};

#[derive(Debug, Error)]
pub(in crate::sim) enum Mistake {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Unknown(#[from] Unknown),
    #[error("`{0}` is earlier than the step before, or over a week")]
    OutOfOrder(String),
    #[error("no {0} has been sent to copy")]
    NothingToCopy(&'static str),
    #[error("the forgery is malformed: {0}")]
    Malformed(#[from] DecodeError),
    #[error("{0} is too long")]
    TooLong(String),
}
