//! Off-network floor control messages: TS 24.380 clause 8.

mod field;
mod message;
mod notes;

pub use field::Field;
pub(crate) use field::{Indicator, QueueEntry};
pub use message::{Kind, Message};

#[cfg(test)]
mod tests;
