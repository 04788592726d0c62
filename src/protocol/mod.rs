//! Call control (TS 24.379) and floor control (TS 24.380). It touches nothing: the time, a random
//! source and decoded messages are handed in.
//!
//! A radio knows it only as [`Calls`], of which [`off_network::Client`] and [`on_network::Client`] are the two kinds.

mod calls;
mod handover;
mod numbering;
pub(crate) mod off_network;
pub(crate) mod on_network;
mod position;
mod refusal;
mod roster;
mod schedule;
pub(crate) mod sip;
mod time;
pub(crate) mod view;

pub(crate) use calls::{Calls, Datagram, Host, NetworkChange, Output, Subscription, Summons, Talk};
pub(crate) use handover::Handover;
pub(crate) use refusal::Refusal;
pub(crate) use schedule::Schedule;
pub(crate) use time::{Moment, Now, Timers, earliest};

/// Whether a command was carried out.
type Outcome = Result<(), Refusal>;
pub(crate) use position::Position;
pub(crate) use time::Age;
