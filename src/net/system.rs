//! What the operating system says of its interfaces, and allows of sockets.

use std::io;

use super::interface::{self, Interface, Kind};

/// The interfaces that are up and have an address, best first.
pub(crate) fn interfaces() -> io::Result<Vec<Interface>> {
    let mut interfaces: Vec<Interface> = Vec::new();
    for found in if_addrs::get_if_addrs()?.into_iter().filter(if_addrs::Interface::is_oper_up) {
        match interfaces.iter_mut().find(|known| known.name == found.name) {
            Some(known) => known.addresses.push(found.ip()),
            None => interfaces.push(Interface {
                kind: kind_of(&found),
                index: found.index.unwrap_or(0),
                addresses: vec![found.ip()],
                name: found.name,
            }),
        }
    }
    Ok(interface::ranked(interfaces))
}

fn kind_of(found: &if_addrs::Interface) -> Kind {
    if found.is_loopback() {
        Kind::Loopback
    } else if found.is_p2p() {
        Kind::Tunnel
    } else {
        Kind::by_name(&found.name)
    }
}

/// Each group takes up to seven sockets, and macOS allows a process only 256 files unless it asks.
#[cfg(unix)]
pub(crate) fn raise_file_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    /// For 128 groups and everything else, and under the most that macOS grants.
    const ENOUGH: u64 = 4096;
    let limit = getrlimit(Resource::Nofile);
    let wanted = limit.maximum.map_or(ENOUGH, |hard| hard.min(ENOUGH));
    if limit.current.is_some_and(|soft| soft < wanted) {
        let _ = setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limit });
    }
}

#[cfg(not(unix))]
pub(crate) fn raise_file_limit() {}
