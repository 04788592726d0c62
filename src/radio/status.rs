//! What the screen shows of a radio besides its calls.

use std::net::IpAddr;

use super::{BeaconStatus, GpsStatus, Mismatch};
use crate::inspection::Dossier;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Status {
    pub interface: String,
    /// Why nothing can be sent, if so.
    pub network_fault: Option<String>,
    /// Where another client is using our name.
    pub namesake: Option<IpAddr>,
    pub mismatches: Vec<Mismatch>,
    pub oddities: Vec<(IpAddr, Dossier)>,
    pub in_range: bool,
    pub impairment: String,
    /// Whether there is one to go to, in either mode.
    pub has_server: bool,
    pub beacon: Option<BeaconStatus>,
    pub is_sending_a_beacon: bool,
    pub gps: Option<GpsStatus>,
}
