//! Off-network mission-critical push-to-talk.

pub mod cli;
pub mod config;
pub mod sim;
pub mod wire;

mod net;
mod protocol;
mod text;
mod vocabulary;

pub use vocabulary::{
    AlertState, BroadcastState, CallState, Cause, Command, Cue, Event, EventKind, FloorState, LinkQuality,
    ParseCommandError, Port, Priority, PrivateState, Scope,
};
