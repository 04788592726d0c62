//! Mission-critical push-to-talk (MCPTT) over IP multicast or through a server, following 3GPP
//! TS 24.379 and TS 24.380. It is a test tool, not life-safety equipment.
//!
//! - [`engine`] runs a live client: [`Command`]s in, [`Event`]s out. Its page has an example.
//! - [`sim`] runs the same protocol for many clients in virtual time.
//! - [`wire`] reads and writes call control and floor control messages.
//! - [`config`] holds the settings.

#![deny(unsafe_code)]
#![warn(missing_docs)]

#[doc(hidden)]
pub mod cli;
pub mod config;
pub mod engine;
pub mod sim;
pub mod wire;

mod audio;
mod files;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod gps;
mod inspection;
#[cfg(test)]
mod layers;
#[cfg(test)]
mod manual;
mod media;
mod net;
mod os;
mod protection;
mod protocol;
mod radio;
mod ring;
mod server;
mod text;
mod trace;
mod tui;
mod utc;
mod vocabulary;

pub use vocabulary::{
    AlertState, BeaconState, BroadcastState, CallState, Cause, Command, Cue, Event, EventKind, FloorState, GpsState,
    LinkQuality, Mode, ParseCommandError, Port, Priority, PrivateState, RaiseState, RegistrationState, RepairCause,
    Scope, SessionState, TransferState,
};
