//! Which operating system this is, and what to tell its user. Decisions that differ between systems take
//! an [`Os`], so that they are tested on any of them. Only `priority` and `windows` touch the system.

pub(crate) mod priority;
#[cfg(windows)]
pub(crate) mod windows;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Os {
    /// Or another Unix.
    Linux,
    Mac,
    Windows,
}

impl Os {
    pub const THIS: Self = if cfg!(windows) {
        Self::Windows
    } else if cfg!(target_os = "macos") {
        Self::Mac
    } else {
        Self::Linux
    };

    /// By default, at least.
    pub fn ignores_case_in_file_names(self) -> bool {
        self != Self::Linux
    }

    /// For when datagrams do not get in.
    pub fn firewall_cure(self) -> &'static str {
        match self {
            Self::Linux => "allow incoming UDP in the firewall (ufw, firewalld or nftables)",
            Self::Mac => {
                "in System Settings, allow this terminal under Privacy & Security, Local Network, and talkaround under \
                 Network, Firewall, Options"
            }
            Self::Windows => {
                "in Windows Security, Firewall, Allow an app, tick talkaround for both private and public networks; \
                 cancelling the first prompt blocks it"
            }
        }
    }

    pub fn silent_microphone_cure(self) -> &'static str {
        match self {
            Self::Linux => "unmute it in the system's sound settings, or choose another",
            Self::Mac => {
                "unmute it, or allow this terminal in System Settings under Privacy & Security, Microphone, and open \
                 the terminal again"
            }
            Self::Windows => "unmute it, or let desktop apps use it in Settings under Privacy & security, Microphone",
        }
    }

    pub fn normal_priority_cure(self) -> &'static str {
        match self {
            Self::Linux => "add `YOUR-LOGIN - rtprio 10` to /etc/security/limits.conf and log in again",
            Self::Mac => "close busy programs",
            Self::Windows => "start the Multimedia Class Scheduler service (`sc start MMCSS`)",
        }
    }

    pub fn taken_port_cure(self) -> &'static str {
        match self {
            Self::Linux => "another program holds the port and does not share it; find it with `ss -tulpn` and stop it",
            Self::Mac => "another program holds the port and does not share it; find it with `lsof -i` and stop it",
            Self::Windows => "another program holds the port; find it with `netstat -ano` and stop it",
        }
    }

    pub fn forbidden_port_cure(self) -> &'static str {
        match self {
            Self::Windows => {
                "another program holds the port (`netstat -ano`), or Hyper-V has reserved it \
                 (`netsh int ipv4 show excludedportrange protocol=udp`)"
            }
            _ => "ports under 1024 are for administrators; choose another",
        }
    }

    pub fn unreachable_host_cure(self) -> &'static str {
        match self {
            Self::Mac => "allow this terminal in System Settings under Privacy & Security, Local Network",
            _ => "check the link, or choose another with --interface",
        }
    }
}

/// Asks for timers that are good to a millisecond, for as long as the program runs.
pub(crate) fn sharpen_timers() {
    #[cfg(windows)]
    windows::sharpen_timers();
}
