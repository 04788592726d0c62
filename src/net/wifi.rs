//! The strength of a Wi-Fi adapter's signal, where the system gives it. Asking can be slow.

/// In dBm.
pub(crate) fn signal_strength(interface: &str) -> Option<i16> {
    ask(interface).filter(|dbm| (-120..0).contains(dbm))
}

#[cfg(not(any(windows, target_os = "macos")))]
fn ask(interface: &str) -> Option<i16> {
    in_linux_table(&std::fs::read_to_string("/proc/net/wireless").ok()?, interface)
}

/// The library for this is missing from some editions, and linking it would keep the program from starting there.
#[cfg(windows)]
fn ask(interface: &str) -> Option<i16> {
    let mut netsh = std::process::Command::new("netsh");
    let output = netsh.args(["wlan", "show", "interfaces"]).stdin(std::process::Stdio::null()).output().ok()?;
    in_windows_listing(&String::from_utf8_lossy(&output.stdout), interface)
}

#[cfg(target_os = "macos")]
#[expect(unsafe_code, reason = "the crate marks every call into CoreWLAN so")]
fn ask(_: &str) -> Option<i16> {
    // SAFETY: these take no arguments, and may be called from any thread. A Mac has one Wi-Fi adapter.
    let dbm = objc2::rc::autoreleasepool(|_| unsafe {
        objc2_core_wlan::CWWiFiClient::sharedWiFiClient().interface().map(|adapter| adapter.rssiValue())
    });
    dbm?.try_into().ok()
}

/// After the name come the status, the quality and the level. Old drivers give the level as an unsigned octet.
#[cfg(any(test, not(any(windows, target_os = "macos"))))]
fn in_linux_table(table: &str, interface: &str) -> Option<i16> {
    let row = table.lines().find_map(|line| line.trim_start().strip_prefix(interface)?.strip_prefix(':'))?;
    let level: i16 = row.split_whitespace().nth(2)?.trim_end_matches('.').parse().ok()?;
    Some(if level > 127 { level - 256 } else { level })
}

/// The labels are in the user's language, but only the signal is a percentage. It runs from -100 to -50 dBm.
#[cfg(any(test, windows))]
fn in_windows_listing(listing: &str, interface: &str) -> Option<i16> {
    let values = listing.lines().filter_map(|line| Some(line.split_once(':')?.1.trim()));
    let mut of_adapter = values.skip_while(|value| *value != interface);
    let percent: u8 = of_adapter.find_map(|value| value.strip_suffix('%')?.trim().parse().ok())?;
    Some(i16::from(percent) / 2 - 100)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_systems_words_give_the_level() {
        let table = "Inter-| sta-|   Quality\n face | tus | link level noise\nwlan10: 0000 70. 200. 0\n wlan1: 0000   43.  -67.  -256 0\n";
        assert_eq!(["wlan1", "wlan10", "eth0"].map(|name| in_linux_table(table, name)), [Some(-67), Some(-56), None]);
        let listing =
            "  Nom : Wi-Fi\r\n  Signal : 90%\r\n\r\n  Nom : Wi-Fi 2\r\n  SSID : a:b\r\n  Signal\u{a0}: 66 % \r\n";
        assert_eq!(["Wi-Fi 2", "Ethernet"].map(|name| in_windows_listing(listing, name)), [Some(-67), None]);
    }
}
