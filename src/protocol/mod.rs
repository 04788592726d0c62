//! Off-network call control (TS 24.379) and floor control (TS 24.380), with no I/O.
//!
//! A host, the engine or the simulator, gives a [`Client`] one input at a time along with the
//! time, takes its [`Output`]s, and calls [`Client::advance`] again at [`Client::deadline`].

mod alert;
mod broadcast;
mod call_type;
mod client;
mod context;
mod floor;
mod group_call;
mod listing;
mod private_call;
mod raises;
mod refusal;
mod roster;
mod time;
pub(crate) mod view;

pub(crate) use client::{Client, Talk};
pub(crate) use context::{Datagram, Host, Output};
pub(crate) use raises::SMALL_GROUP;
pub(crate) use refusal::Refusal;
pub(crate) use time::{Moment, Now};

/// Whether a command was carried out.
type Outcome = Result<(), Refusal>;
