//! The real binary, over real sockets, on loopback or in network namespaces of the test's own.
//! Tests wait on events; none of them measures speed.

mod calls;
mod commands;
#[cfg(unix)]
mod demo;
mod evidence;
mod hostile;
mod keys;
#[cfg(target_os = "linux")]
mod lab;
mod on_network;
mod radios;
mod released;
#[cfg(unix)]
mod stress;
mod support;
#[cfg(unix)]
mod terminal;
mod vectors;
