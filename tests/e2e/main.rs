//! The real binary, over real sockets, on loopback or in network namespaces of the test's own.
//! Tests wait on events; none of them measures speed. They need a Unix shell and terminal.

#![cfg(unix)]

mod calls;
mod commands;
mod demo;
mod evidence;
mod hostile;
mod keys;
#[cfg(target_os = "linux")]
mod lab;
mod on_network;
mod radios;
mod released;
mod stress;
mod support;
#[cfg(target_os = "linux")]
mod talk_key;
mod terminal;
mod vectors;
mod walks;
#[cfg(target_os = "linux")]
mod wine;
