//! Interfaces, sockets, and deliberate damage to what passes through them.

mod impairment;

pub(crate) use impairment::Impairment;
