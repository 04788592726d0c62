//! Floor control messages: TS 24.380 clause 8.

mod field;
mod message;
mod notes;

pub use field::Field;
pub(crate) use field::{Denial, Indicator, NOT_QUEUED, QueueEntry, Revocation};
pub use message::{Kind, Message};

#[cfg(test)]
mod tests;
