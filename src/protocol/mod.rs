//! Call control (TS 24.379) and floor control (TS 24.380). It touches nothing: the time, a random
//! source and decoded messages are handed in.
//!
//! A radio knows it only as [`Calls`], of which [`off_network::Client`] is one kind.

mod calls;
mod numbering;
pub(crate) mod off_network;
mod refusal;
mod roster;
mod time;
pub(crate) mod view;

pub(crate) use calls::{Calls, Datagram, Host, NetworkChange, Output, Subscription, Summons, Talk};
pub(crate) use refusal::Refusal;
pub(crate) use time::{Moment, Now, earliest};

/// Whether a command was carried out.
type Outcome = Result<(), Refusal>;
