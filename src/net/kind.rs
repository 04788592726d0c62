//! What kind of network an interface leads to, from what each system says of it.

/// From least to most likely to have the other laptops on it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
pub(crate) enum Kind {
    #[strum(to_string = "loopback: reaches only this machine")]
    Loopback,
    #[strum(to_string = "a VPN or other tunnel")]
    Tunnel,
    #[strum(to_string = "a bridge for virtual machines or containers")]
    Virtual,
    #[strum(to_string = "mobile broadband, which carries no multicast")]
    Cellular,
    #[strum(to_string = "a local network")]
    Local,
    #[strum(to_string = "Wi-Fi")]
    Wireless,
}

/// Words in the descriptions of Windows drivers that claim to be Ethernet hardware. They are not translated.
const PRETENDERS: [&str; 3] = ["virtualbox", "vmware virtual", "loopback"];
const VPN_DRIVERS: [&str; 4] = ["vpn", "tap-", "anyconnect", "pangp"];

const TUNNEL_NAMES: [&str; 9] = ["tun", "tap", "utun", "wg", "tailscale", "zt", "ppp", "ipsec", "cscotun"];
const VIRTUAL_NAMES: [&str; 12] =
    ["docker", "br-", "virbr", "vmnet", "vboxnet", "lxc", "cni", "podman", "bridge", "awdl", "llw", "vethernet"];
const WIRELESS_NAMES: [&str; 3] = ["wl", "wi-fi", "wifi"];

/// An interface's type as Windows and macOS give it: a number from IANA's `ifType` list.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct IanaType(pub u32);

impl IanaType {
    fn kind(self) -> Option<Kind> {
        Some(match self.0 {
            6 => Kind::Local,
            24 => Kind::Loopback,
            23 | 53 | 131 => Kind::Tunnel,
            71 => Kind::Wireless,
            209 => Kind::Virtual,
            237 | 243 | 244 => Kind::Cellular,
            _ => return None,
        })
    }
}

/// What one system or another says of an interface.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(not(test), expect(dead_code, reason = "each system makes only its own"))]
pub(super) enum Report {
    Linux {
        /// `DEVTYPE`, which plain Ethernet lacks.
        device_type: Option<String>,
        /// For a bridge, whether any of its ports is.
        is_hardware: bool,
        is_tun_or_tap: bool,
    },
    Mac(IanaType),
    Windows {
        iana_type: IanaType,
        is_hardware: bool,
        description: String,
    },
}

impl Report {
    /// `None` if it does not settle the matter.
    fn kind(&self) -> Option<Kind> {
        match self {
            Self::Linux { is_tun_or_tap: true, .. } => Some(Kind::Tunnel),
            Self::Linux { device_type, is_hardware, .. } => match device_type.as_deref() {
                Some("wlan") => Some(Kind::Wireless),
                Some("wwan") => Some(Kind::Cellular),
                Some("wireguard" | "ppp") => Some(Kind::Tunnel),
                _ if *is_hardware => Some(Kind::Local),
                Some("bridge") => Some(Kind::Virtual),
                _ => None,
            },
            // Apple's own peer-to-peer links and those of virtual machines also call themselves Ethernet.
            Self::Mac(iana_type) => iana_type.kind().filter(|&kind| kind != Kind::Local),
            Self::Windows { iana_type, is_hardware, description } => {
                let description = description.to_lowercase();
                let mentions = |words: &[&str]| words.iter().any(|word| description.contains(word));
                Some(match iana_type.kind().unwrap_or(Kind::Local) {
                    Kind::Local if mentions(&VPN_DRIVERS) => Kind::Tunnel,
                    Kind::Local | Kind::Wireless if !is_hardware || mentions(&PRETENDERS) => Kind::Virtual,
                    kind => kind,
                })
            }
        }
    }
}

impl Kind {
    /// The name counts only where the system does not say, as for one end of a pair of virtual interfaces.
    pub(super) fn of(name: &str, report: Option<&Report>) -> Self {
        report.and_then(Report::kind).unwrap_or_else(|| Self::by_name(name))
    }

    pub fn by_name(name: &str) -> Self {
        let name = name.to_lowercase();
        let begins_like = |prefixes: &[&str]| prefixes.iter().any(|prefix| name.starts_with(prefix));
        if name == "lo" {
            Self::Loopback
        } else if begins_like(&TUNNEL_NAMES) || name.contains("vpn") {
            Self::Tunnel
        } else if begins_like(&VIRTUAL_NAMES) {
            Self::Virtual
        } else if begins_like(&WIRELESS_NAMES) {
            Self::Wireless
        } else {
            Self::Local
        }
    }

    /// Whether moving to this from `other` would only make us seem well, and reach nobody.
    pub fn is_a_poor_substitute_for(self, other: Self) -> bool {
        self < other.min(Self::Local)
    }
}

#[cfg(test)]
mod tests {
    use Kind::*;

    use super::*;

    #[test]
    fn a_windows_laptop_is_read_by_type_whatever_its_language() {
        for (name, number, is_hardware, description, kind) in [
            ("WLAN", 71, true, "Intel(R) Wi-Fi 6 AX201 160MHz", Wireless),
            ("Беспроводная сеть", 71, true, "Realtek RTL8822CE 802.11ac PCIe Adapter", Wireless),
            ("Local Area Connection* 2", 71, false, "Microsoft Wi-Fi Direct Virtual Adapter #2", Virtual),
            ("Ethernet", 6, true, "Realtek USB GbE Family Controller", Local),
            ("Ethernet 2", 6, false, "VirtualBox Host-Only Ethernet Adapter", Virtual),
            ("VirtualBox Host-Only Network", 6, true, "VirtualBox Host-Only Ethernet Adapter", Virtual),
            ("Ethernet 3", 6, true, "Cisco AnyConnect Virtual Miniport Adapter for Windows x64", Tunnel),
            ("vEthernet (WSL)", 6, false, "Hyper-V Virtual Ethernet Adapter", Virtual),
            ("Bluetooth-Netzwerkverbindung", 6, false, "Bluetooth Device (Personal Area Network)", Virtual),
            ("office", 53, false, "WireGuard Tunnel", Tunnel),
            ("Mobilfunk", 243, true, "Generic Mobile Broadband Adapter", Cellular),
            ("Tunnel site cable", 6, true, "Intel(R) Ethernet Connection I219-LM", Local),
        ] {
            let report = Report::Windows { iana_type: IanaType(number), is_hardware, description: description.into() };
            assert_eq!(Kind::of(name, Some(&report)), kind, "{name}");
        }
    }

    #[test]
    fn a_mac_tells_its_wifi_from_a_cable() {
        for (name, number, kind) in [
            ("en0", 71, Wireless),
            ("en0", 6, Local),
            ("en5", 6, Local),
            ("awdl0", 6, Virtual),
            ("bridge100", u32::MAX, Virtual),
            ("utun3", 1, Tunnel),
        ] {
            assert_eq!(Kind::of(name, Some(&Report::Mac(IanaType(number)))), kind, "{name}");
        }
    }

    #[test]
    fn linux_is_believed_before_a_name() {
        for (name, device_type, is_hardware, is_tun_or_tap, kind) in [
            ("radio0", Some("wlan"), true, false, Wireless),
            ("br-lan", Some("bridge"), true, false, Local),
            ("mynet", Some("bridge"), false, false, Virtual),
            ("office", Some("wireguard"), false, false, Tunnel),
            ("eth9", None, false, true, Tunnel),
            ("tunnel-site", None, true, false, Local),
            ("wlan0", None, false, false, Wireless),
        ] {
            let report = Report::Linux { device_type: device_type.map(String::from), is_hardware, is_tun_or_tap };
            assert_eq!(Kind::of(name, Some(&report)), kind, "{name}");
        }
    }
}
