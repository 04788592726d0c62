//! The network as this machine sees it.
//!
//! Only [`Sockets`], [`Paths`], [`Listeners`], [`system`] and [`wifi`] touch it. The rest are plain values, which the core
//! and the simulator use too.

mod arrival;
mod error;
mod flow;
mod header;
mod impairment;
pub(crate) mod interface;
mod kind;
mod listeners;
mod paths;
mod ports;
mod sockets;
mod stream;
pub(crate) mod system;
pub(crate) mod wifi;

pub(crate) use arrival::Arrival;
pub(crate) use error::{Action, Fault, SocketError};
pub(crate) use flow::{Flow, PathError, PathId, PathNews, PathOrder, PathPlan, PathPorts};
pub(crate) use header::Header;
pub(crate) use impairment::Impairment;
pub(crate) use interface::{Endpoints, Interface};
pub(crate) use listeners::Listeners;
pub(crate) use paths::Paths;
pub(crate) use sockets::Sockets;
