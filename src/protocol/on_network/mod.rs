//! On-network call control (TS 24.379 clauses 7, 9, 10.1, 12.1 and 14A) and the floor participant
//! (TS 24.380 clause 6.2.4). [`Client`] owns it all.
//!
//! `access` keeps a registered path to the server. Each `group` keeps what its user wants, and asks
//! for it whenever there is a path and nothing else is under way, so nothing wanted is lost to an outage.

mod access;
mod client;
mod context;
mod floor;
mod group;
mod priorities;
mod requests;
mod session;
mod standing;

pub(crate) use client::Client;
