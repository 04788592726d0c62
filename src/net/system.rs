//! What the operating system says of its interfaces, and allows of sockets.

use std::io;

use super::{
    interface::{self, Interface},
    kind::{Kind, Report},
};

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
        Kind::of(&found.name, report(&found.name, found.index.unwrap_or(0)).as_ref())
    }
}

#[cfg(not(any(windows, target_os = "macos")))]
fn report(name: &str, index: u32) -> Option<Report> {
    use std::{fs, path::Path};
    let folder = Path::new("/sys/class/net").join(name);
    let facts = fs::read_to_string(folder.join("uevent")).ok()?;
    let fact = |key| facts.lines().find_map(|line| line.strip_prefix(key));
    // In a network namespace, the folder may still show the machine's own interfaces.
    fact("IFINDEX=").filter(|number| number.parse() == Ok(index))?;
    let mut ports = fs::read_dir(folder.join("brif")).into_iter().flatten().flatten();
    let is_hardware = folder.join("device").exists() || ports.any(|port| port.path().join("../device").exists());
    let device_type = fact("DEVTYPE=").map(String::from);
    Some(Report::Linux { device_type, is_hardware, is_tun_or_tap: folder.join("tun_flags").exists() })
}

/// Asking is slow, and the interfaces are listed every second.
#[cfg(target_os = "macos")]
fn report(name: &str, index: u32) -> Option<Report> {
    use std::{collections::BTreeMap, sync::Mutex};
    static KNOWN: Mutex<BTreeMap<(String, u32), Option<Report>>> = Mutex::new(BTreeMap::new());
    let ask = || netdev::get_interfaces().into_iter().find(|interface| interface.index == index);
    let report = || Some(Report::Mac(super::kind::IanaType(ask()?.if_type.value())));
    KNOWN.lock().ok()?.entry((name.into(), index)).or_insert_with(report).clone()
}

#[cfg(windows)]
fn report(_: &str, index: u32) -> Option<Report> {
    let (number, is_hardware, description) = crate::os::windows::adapter(index)?;
    Some(Report::Windows { iana_type: super::kind::IanaType(number), is_hardware, description })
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
