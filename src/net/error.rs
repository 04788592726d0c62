//! A socket's failure, with its likely cure.

use std::{
    io::{self, ErrorKind},
    net::SocketAddr,
};

use thiserror::Error;

use crate::os::Os;

#[derive(Debug, Clone, PartialEq, Error)]
#[error("cannot {action} {address}: {detail}; {}", self.cure(Os::THIS))]
pub(crate) struct SocketError {
    pub action: Action,
    pub address: SocketAddr,
    pub fault: Fault,
    /// In the system's words.
    pub detail: String,
}

#[derive(Debug, Clone, Copy, PartialEq, strum::Display)]
pub(crate) enum Action {
    #[strum(to_string = "listen on")]
    Listen,
    #[strum(to_string = "send from")]
    Bind,
    #[strum(to_string = "send to")]
    Send,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Fault {
    PortTaken,
    AddressNotReady,
    Forbidden,
    HostUnreachable,
    NoRoute,
    TooManyFiles,
    Congested,
    Other,
}

/// The standard library has no kinds for these.
#[cfg(unix)]
const BY_NUMBER: [(i32, Fault); 3] =
    [(libc::EMFILE, Fault::TooManyFiles), (libc::ENFILE, Fault::TooManyFiles), (libc::ENOBUFS, Fault::Congested)];
/// `WSAEMFILE` and `WSAENOBUFS`.
#[cfg(not(unix))]
const BY_NUMBER: [(i32, Fault); 2] = [(10_024, Fault::TooManyFiles), (10_055, Fault::Congested)];

impl Fault {
    fn of(error: &io::Error) -> Self {
        match error.kind() {
            ErrorKind::AddrInUse => Self::PortTaken,
            ErrorKind::AddrNotAvailable => Self::AddressNotReady,
            ErrorKind::PermissionDenied => Self::Forbidden,
            ErrorKind::HostUnreachable => Self::HostUnreachable,
            ErrorKind::NetworkUnreachable => Self::NoRoute,
            ErrorKind::WouldBlock => Self::Congested,
            _ => {
                let known = BY_NUMBER.into_iter().find(|(number, _)| error.raw_os_error() == Some(*number));
                known.map_or(Self::Other, |(_, fault)| fault)
            }
        }
    }
}

impl SocketError {
    pub(super) fn new(action: Action, address: SocketAddr, error: &io::Error) -> Self {
        Self { action, address, fault: Fault::of(error), detail: error.to_string() }
    }

    fn cure(&self, os: Os) -> &'static str {
        match self.fault {
            Fault::PortTaken => os.taken_port_cure(),
            Fault::AddressNotReady => {
                "the interface does not have that address, or is still checking that it is unique"
            }
            Fault::Forbidden if self.action == Action::Listen => os.forbidden_port_cure(),
            Fault::Forbidden => "a firewall forbids it; allow UDP to this address",
            Fault::HostUnreachable => os.unreachable_host_cure(),
            Fault::NoRoute if self.address.is_ipv6() && os == Os::Linux => {
                "the interface has no IPv6 multicast route; on loopback, add one with `ip -6 route add local ff15::/16 dev lo table local`"
            }
            Fault::TooManyFiles if os == Os::Windows => "follow fewer groups",
            Fault::TooManyFiles => "raise the limit with `ulimit -n`, or follow fewer groups",
            Fault::Congested => "the link is busier than it can bear",
            Fault::NoRoute | Fault::Other => "check the link, or choose another with --interface",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_fault_has_the_cure_of_its_system() {
        let too_many_files = || io::Error::from_raw_os_error(BY_NUMBER[0].0);
        for (action, error, os, cure) in [
            (Action::Send, ErrorKind::HostUnreachable.into(), Os::Mac, "Local Network"),
            (Action::Send, ErrorKind::HostUnreachable.into(), Os::Linux, "check the link"),
            (Action::Listen, too_many_files(), Os::Mac, "ulimit"),
            (Action::Listen, ErrorKind::AddrInUse.into(), Os::Windows, "netstat"),
            (Action::Listen, ErrorKind::PermissionDenied.into(), Os::Windows, "Hyper-V"),
        ] {
            let error = SocketError::new(action, "239.1.2.3:8809".parse().unwrap(), &error);
            assert!(error.cure(os).contains(cure), "{}", error.cure(os));
            assert!(error.to_string().starts_with(&format!("cannot {action} 239.1.2.3:8809")), "{error}");
        }
    }
}
