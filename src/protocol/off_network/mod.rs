//! Off-network call control (TS 24.379 clauses 10.2, 10.3, 11.2 and 12.2) and floor control
//! (TS 24.380 clause 7), one state machine to a module. [`Client`] owns them all.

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

pub(crate) use alert::{Alerter, OwnAlert, Response};
pub(crate) use client::Client;
pub(crate) use raises::SMALL_GROUP;
