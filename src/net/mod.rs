//! Interfaces, sockets, and deliberate damage to what passes through them.

mod impairment;
pub(crate) mod interface;
mod sockets;

pub(crate) use impairment::Impairment;
pub(crate) use interface::Interface;
pub(crate) use sockets::{Arrival, Sockets, explain};
