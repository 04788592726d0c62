//! Off-network call control (TS 24.379) and floor control (TS 24.380), with no I/O.
//!
//! A host, the engine or the simulator, gives a [`Client`] one input at a time along with the
//! time, takes its [`Output`]s, and calls [`Client::advance`] again at [`Client::deadline`].

mod off_network;
mod refusal;
mod time;
pub(crate) mod view;

pub(crate) use off_network::{Client, Datagram, Host, Output, SMALL_GROUP, Talk};
pub(crate) use refusal::Refusal;
pub(crate) use time::{Moment, Now};

/// Whether a command was carried out.
type Outcome = Result<(), Refusal>;
