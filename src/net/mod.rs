//! The network as this machine sees it.
//!
//! Only [`Sockets`] and [`system`] touch it. The rest are plain values, which the core and the
//! simulator use too.

mod arrival;
mod error;
mod impairment;
pub(crate) mod interface;
mod sockets;
pub(crate) mod system;

pub(crate) use arrival::Arrival;
pub(crate) use error::{Action, Fault, SocketError};
pub(crate) use impairment::Impairment;
pub(crate) use interface::{Endpoints, Interface};
pub(crate) use sockets::Sockets;
