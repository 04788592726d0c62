//! The MCPTT Off-Network Protocol: TS 24.379 clause 15.

mod elements;
pub(crate) mod extension;
mod lua;
mod messages;
mod notes;
mod optional;

pub use elements::{CallType, CommencementMode, RejectReason};
pub(crate) use lua::dissector;
pub use messages::*;
pub(crate) use optional::IeiBase;

/// The UDP port of every MONP message (TS 24.379 clause 10.2.1.1).
pub const PORT: u16 = 8809;

#[cfg(test)]
mod tests;
