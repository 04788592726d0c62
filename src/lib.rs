//! Off-network mission-critical push-to-talk.

pub mod cli;
pub mod config;
pub mod engine;
pub mod sim;
pub mod wire;

mod audio;
mod files;
mod media;
mod net;
mod protocol;
mod text;
mod trace;
mod tui;
mod vocabulary;

pub use vocabulary::{
    AlertState, BroadcastState, CallState, Cause, Command, Cue, Event, EventKind, FloorState, LinkQuality,
    ParseCommandError, Port, Priority, PrivateState, Scope,
};
